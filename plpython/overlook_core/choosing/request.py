"""The parts of a policy that are "auto", and the policy with those filled in."""

import time
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

from overlook_core import limits
from overlook_core.choosing import catalog, cells
from overlook_core.choosing.catalog import Column
from overlook_core.choosing.rulers import month_of
from overlook_core.errors import LimitExceeded, UnknownColumn, shown, spelled_out, suggestion
from overlook_core.policy import clock
from overlook_core.policy.fields import invalid, written
from overlook_core.policy.specs import Spec

AUTO = "auto"
Document = dict[str, Any]  # a policy as JSON, which may yet be invalid

_YEARS_AHEAD = 10
_FIRST_PERIOD = clock.month_start(12 * 1920)  # so that days stay within the limit on periods
_ANY_RANGE: Spec = {"min": Decimal(0), "max": Decimal(1)}


def _object(raw: object) -> dict[str, Any]:
    return raw if isinstance(raw, dict) else {}


def _list(raw: object) -> list[Any]:
    return raw if isinstance(raw, list) else []


def _names(entries: object, *keys: str) -> list[Any]:
    return [name for entry in _list(entries) for key in keys for name in _list(_object(entry).get(key))]


def has_auto(document: object) -> bool:
    policy = _object(document)
    parts = [policy.get(key) for key in ("columns", "measures", "together")]
    parts += [*_object(parts[0]).values(), *_object(parts[1]).values()]
    parts += [_object(each).get("by") for each in _list(policy.get("distinct"))]
    return AUTO in [*parts, _object(policy.get("privacy_unit")).get("max_rows")]


class Choices(NamedTuple):
    columns: Mapping[str, Spec]
    measures: Mapping[str, Spec]
    max_rows: int = 1
    together: int = 1
    groupings: Mapping[str, Decimal | None] = {}  # what "by": "auto" stands for, each with any epsilon
    synopses: Sequence[Document] = ()  # beside those of `together`


class Needs(NamedTuple):
    """What users' views ask of a release that is being replaced, with its entries to fall back on."""

    columns: Mapping[str, Spec] = {}
    measures: Mapping[str, Spec] = {}
    sets: Sequence[Sequence[str]] = ()  # of columns that are asked together


class Request:
    """All that is settled before a row is read. `now` is in microseconds."""

    def __init__(self, document: Document, table: Sequence[Column], now: int, needs: Needs) -> None:
        if document.get("delta") is None:
            hint = 'Add "delta": 1e-8. Finding values privately cannot be done with epsilon alone.'
            raise invalid("the policy", 'has "auto" but no "delta"', hint)
        self.document, self.table, self.now = document, {column.name: column for column in table}, now
        unit, self._growth = _object(document.get("privacy_unit")), _object(document.get("growth"))
        self.person: Any = unit.get("column")
        self.period: Any = self._growth.get("column")
        self.finds_max_rows = unit.get("max_rows") == AUTO
        self.needs, self.left_out = needs, dict[str, str]()
        self._named_columns = [
            *needs.columns,
            *_names(document.get("synopses"), "columns"),
            *_names(document.get("distinct"), "by"),
        ]
        self.columns, self.measures = self._columns(), self._measures()
        self.chooses_synopses = document.get("together") == AUTO or (
            document.get("columns") == AUTO and not {"together", "synopses"} & document.keys()
        )
        if (number := len({*self.columns, *self.measures})) > limits.AUTO_COLUMNS:
            raise LimitExceeded(
                f'"auto" stands for {number} columns, more than the limit of {limits.AUTO_COLUMNS}',
                'Each costs a share. Name those that matter, with --columns A,B or as {"a": "auto"}.',
            )
        self.period_step = self._period_step() if self.period in self.columns else None

    def _written(self, key: str) -> list[str]:
        names = [name for name, spec in _object(self.document.get(key)).items() if spec == AUTO]
        for name in names:
            self.require(name)
        return [name for name in self.table if name in names]

    def require(self, name: object) -> None:
        if isinstance(name, str) and name not in self.table:
            hint = suggestion(name, list(self.table), "columns")
            raise UnknownColumn(f"column {spelled_out(name)} does not exist in the source", hint)

    def _columns(self) -> list[str]:
        if self.document.get("columns") != AUTO:
            return self._written("columns")
        self.require(self.period)
        for name, column in self.table.items():
            if name != self.period and name not in self._named_columns and (reason := self._why_not(column)):
                self.left_out[name] = reason
        return [name for name in self.table if name not in self.left_out]

    def _why_not(self, column: Column) -> str | None:
        if column.name == self.person:
            return "it tells people apart"
        if not column.is_readable:
            return "you may not read it"
        if column.family is None:
            return f"a policy cannot hold the type {column.declared_type}"
        return None if cells.public_spec(column) and not column.is_key else catalog.why_identifying(column)

    def _measures(self) -> list[str]:
        if self.document.get("measures") != AUTO:
            return self._written("measures")
        named = [*_names(self.document.get("synopses"), "measures"), *self.needs.measures]
        return [
            name
            for name, column in self.table.items()
            if name in named or (catalog.is_quantity(column) and not self._why_not(column))
        ]

    def _period_step(self) -> str:
        text = self._growth.get("step", "1 month")
        if self.table[self.period].family not in catalog.MOMENTS:
            problem = (
                f"names {shown(self.period)}, which has the type {self.table[self.period].declared_type}"
            )
            raise invalid("growth.column", problem, "Grow by a date, timestamp or timestamptz column.")
        try:
            if not clock.DAY <= clock.parse_step(text).usual_length <= 366 * clock.DAY:
                raise ValueError
        except ValueError:
            hint = 'Give from "1 day" to "1 year". Or else write the column\'s "min", "max" and "step".'
            raise invalid("growth.step", f"cannot be {written(text)}", hint) from None
        return str(text)

    def distinct_by_auto(self) -> int:
        return sum(_object(each).get("by") == AUTO for each in _list(self.document.get("distinct")))

    def leaves_shares_open(self) -> bool:
        """Whether the policy says nothing of synopses or their epsilons."""
        own = any("epsilon" in _object(each) for each in _list(self.document.get("distinct")))
        return self.chooses_synopses and "synopses" not in self.document and not own

    def horizon(self) -> int:
        return clock.month_start((month_of(self.now) // 12 + _YEARS_AHEAD + 1) * 12)

    def periods_from(self, moment: int) -> Spec:
        """Whatever their start, the periods are the same ones. So the unit is known before discovery."""
        step = clock.parse_step(self.period_step)
        first, last = (
            cells.step_start(each, step) for each in (max(moment, _FIRST_PERIOD), self.horizon() - 1)
        )
        return {"min": cells.time_text(first), "max": cells.time_text(last), "step": self.period_step}

    def like_people(self) -> list[str]:
        return (
            []
            if self.person
            else [name for name, each in self.table.items() if catalog.looks_like_a_person(each)]
        )

    def describe(self, rehearsed: dict[str, Any]) -> dict[str, Any]:
        """From the rehearsal's report, what holds whatever is found."""
        auto = {"columns": self.columns, "measures": self.measures}
        written = {key: [each for each in rehearsed[key] if each["name"] not in auto[key]] for key in auto}
        unit = (
            rehearsed["privacy_unit"] | {"max_rows": AUTO}
            if self.finds_max_rows
            else rehearsed["privacy_unit"]
        )
        growth = rehearsed["growth"]
        if self.period_step:
            growth = growth | {"periods": None, "step": self.period_step}
        rest = {"max_rows": self.finds_max_rows, "left_out": self.left_out, "like_people": self.like_people()}
        return (
            rehearsed
            | written
            | {"synopses": [], "privacy_unit": unit, "growth": growth, "auto": auto | rest}
        )

    def _stand_in(self, name: str) -> Spec:
        """Cells that suit the column's type, and say nothing of its rows."""
        column = self.table[name]
        if name == self.period:
            return self.periods_from(_FIRST_PERIOD)
        if name in self.needs.columns:
            return self.needs.columns[name]
        if spec := cells.public_spec(column):
            return spec
        if column.family in catalog.MOMENTS:
            return {"boundaries": ["0001-01-01"]}
        if column.family in catalog.NUMBERS:
            return {"boundaries": [Decimal(0)], "clamp": True}
        return {"boundaries": [""]}

    def rehearsal(self) -> Document:
        """With the least that discovery could choose. Whatever would be refused is refused in this."""
        columns = {name: self._stand_in(name) for name in self.columns}
        measures = {name: self.needs.measures.get(name, _ANY_RANGE) for name in self.measures}
        return self.filled(Choices(columns, measures))

    def last_resort(self) -> Document:
        """The part of the rehearsal that is true to the table."""
        columns = {
            name: self._stand_in(name) for name in self.columns if name in (self.period, *self.needs.columns)
        }
        return self.filled(
            Choices(
                columns, {name: spec for name, spec in self.needs.measures.items() if name in self.measures}
            )
        )

    def _needed_synopses(self, policy: Document) -> list[Document]:
        sets = {tuple(sorted(set(each) - {self.period})) for each in self.needs.sets}
        known = set(_object(policy.get("columns")))
        return [{"columns": list(each)} for each in sorted(sets) if len(each) > 1 and known.issuperset(each)]

    def filled(self, choices: Choices) -> Document:
        """Columns and measures that were not chosen go, with the entries that name them."""
        policy = dict(self.document)
        gone = {
            "columns": [name for name in self.columns if name not in choices.columns],
            "measures": [name for name in self.measures if name not in choices.measures],
        }
        for key, chosen in (("columns", choices.columns), ("measures", choices.measures)):
            if policy.get(key) == AUTO or isinstance(policy.get(key), dict):
                kept = {name: spec for name, spec in _object(policy[key]).items() if spec != AUTO}
                policy[key] = kept | dict(chosen)
        if self.finds_max_rows:
            policy["privacy_unit"] = policy["privacy_unit"] | {"max_rows": Decimal(choices.max_rows)}
        if self.period_step:
            policy["growth"] = {key: value for key, value in self._growth.items() if key != "step"}
        if self.chooses_synopses:
            policy.pop("together", None)
            if policy.get("storage") != "virtual":
                policy["together"] = Decimal(choices.together)
            if (entries := [*choices.synopses, *self._needed_synopses(policy)]) and "synopses" not in policy:
                policy["synopses"] = entries
        if isinstance(policy.get("distinct"), list):
            policy["distinct"] = [
                each for entry in policy["distinct"] for each in _by_each(entry, choices.groupings)
            ]
        if any(gone.values()):
            _drop_entries(policy, gone["columns"], gone["measures"])
        if policy.get("columns") == {} and not {"synopses", "together"} & policy.keys():
            policy["synopses"] = [{"columns": []}]
        if policy.get("measures") == {}:
            del policy["measures"]
        return policy


def without_table(document: Document) -> Request:
    """As if the table had just the columns that the policy names, and those were numbers."""
    period = _object(document.get("growth")).get("column")
    names = [*_object(document.get("columns")), *_object(document.get("measures")), period]
    names += [
        *_names(document.get("synopses"), "columns", "measures"),
        *_names(document.get("distinct"), "by"),
    ]
    families = {name: "date" if name == period else "number" for name in names if isinstance(name, str)}
    table = [Column(name, family, family, None, [], [], [], False, True) for name, family in families.items()]
    return Request(document, table, time.time_ns() // 1000, Needs())


def _by_each(entry: object, groupings: Mapping[str, Decimal | None]) -> list[Any]:
    if not isinstance(entry, dict) or entry.get("by") != AUTO:
        return [entry]
    if "epsilon" in entry:
        raise invalid("distinct", 'cannot have both "by": "auto" and "epsilon"', "Remove one of them.")
    total = {key: value for key, value in entry.items() if key != "by"}
    shares = {name: {"epsilon": own} if own else {} for name, own in groupings.items()}
    return [total, *(total | {"by": [name]} | share for name, share in shares.items())]


def _drop_entries(policy: Document, columns: list[str], measures: list[str]) -> None:
    """The rehearsal has shown that the entries are well formed."""
    for key, naming in (("synopses", "columns"), ("distinct", "by")):
        if key in policy:
            policy[key] = [dict(each) for each in policy[key] if not set(each.get(naming, ())) & set(columns)]
    for entry in policy.get("synopses", ()):
        if "measures" in entry:
            entry["measures"] = [name for name in entry["measures"] if name not in measures]
    if policy.get("synopses") == [] and not policy.get("distinct"):  # else those may claim all of epsilon
        del policy["synopses"]
    entries = [*policy.get("synopses", ()), *policy.get("distinct", ())]
    claimed = sum(each.get("epsilon", 0) for each in entries)
    if "synopses" in policy and all("epsilon" in each for each in entries) and claimed < policy["epsilon"]:
        del entries[0]["epsilon"]  # so that it takes what the dropped entries leave
