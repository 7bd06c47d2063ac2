"""Notices that say where plain SQL on cells may differ from the same SQL on rows by more than the noise."""

from collections.abc import Iterator

from overlook_core import limits
from overlook_core.analysis import filters, requests
from overlook_core.analysis.arguments import Arguments
from overlook_core.analysis.freshness import stays_closed
from overlook_core.analysis.intervals import margins
from overlook_core.analysis.pieces import is_wide
from overlook_core.analysis.ranges import Ranges
from overlook_core.analysis.release import Release, cap_notice
from overlook_core.errors import shown
from overlook_core.policy.layout import Column, Measure
from overlook_core.policy.periods import period_column
from overlook_core.policy.quantizers import Categories, Quantizer
from overlook_core.policy.types import Value

_AS_LOWER_BOUND = "Every row counts as the lower bound of its cell"


class Remarks:
    """Each remark has a `kind`, and is about a `column` and perhaps a `quoted` part of the query."""

    def __init__(self, release: Release, arguments: Arguments) -> None:
        self._release, self._arguments = release, arguments
        self._missing_rows: dict[str, int] = {}

    def notices(self, remark: Arguments) -> Iterator[str]:
        kind, quoted = remark.get("kind"), str(remark.get("quoted", ""))
        if kind == "text":
            yield quoted
            return
        if kind == "release":
            yield from self._about_release(remark)
            return
        column = self._release.layout.column(remark.get("column"))
        found = requests.fact(self._arguments, remark, "if") if "if" in remark else True
        if found is None or found is False:
            return
        match kind:
            case "compared":
                yield from self._compared(column, quoted, requests.objects(remark, "comparisons"))
            case "split":
                yield _cut(column, quoted, "cuts", None if found is True else found)
            case "lower":
                yield _lower_bounds(column, quoted)
            case "unsure":
                yield _cut(column, quoted, "may cut")
            case "nowhere":
                yield f"{quoted} matches no cell within {_range(column)}. {self._unseen(column)}"
            case "missing" | "open":
                yield from self.beyond(column, always=kind == "missing")
            case _:
                raise requests.malformed()

    def _about_release(self, remark: Arguments) -> Iterator[str]:
        """`bounds` has the comparisons that every row meets, by column."""
        layout, bounds = self._release.layout, requests.objects(remark, "bounds")
        if layout.growth:
            own = [each for each in bounds if each.get("column") == layout.growth.column]
            if not any(map(self._stays_closed, own)):
                self._release.note_open_periods()
        if layout.privacy_unit and remark.get("capped"):
            yield cap_notice(layout).replace("the", "The", 1) + "."

    def _stays_closed(self, comparison: Arguments) -> bool:
        layout, raws = self._release.layout, requests.constants(self._arguments, comparison)
        is_valid = requests.values(period_column(layout).quantizer, raws) is not None
        sign, given = comparison["sign"], [raw for raw in raws if raw is not None]
        return is_valid and all(stays_closed(layout, {sign: raw}) for raw in given)

    def _compared(self, column: Column, quoted: str, comparisons: list[Arguments]) -> Iterator[str]:
        quantizer, outside, cut, unsure = column.quantizer, False, None, False
        for comparison in comparisons:
            values = requests.values(quantizer, requests.constants(self._arguments, comparison))
            unsure |= values is None and is_wide(quantizer)
            for value in values or ():
                sign, value = _as_on_edges(quantizer, comparison["sign"], value)
                is_open_period = self._is_period(column) and value > quantizer.lower(0)  # said elsewhere
                outside |= filters.reaches_outside(quantizer, sign, value) and not is_open_period
                cut = filters.cut_cell(quantizer, sign, value) if cut is None else cut
                if isinstance(quantizer, Categories) and quantizer.clamp and value == quantizer.values[-1]:
                    yield from self.beyond(column, always=False)
        if outside:
            yield f"{quoted} reaches outside {_range(column)}. {self._unseen(column)}"
        if cut is not None and not (outside and quantizer.clamp):
            yield _cut(column, quoted, "cuts", quantizer.type.text(quantizer.lower(cut)))
        elif unsure:
            yield _cut(column, quoted, "may cut")

    def _is_period(self, column: Column) -> bool:
        growth = self._release.layout.growth
        return growth is not None and growth.column == column.name

    def _unseen(self, column: Column) -> str:
        if self._is_period(column):
            return "Rows out there are not counted."
        if column.quantizer.clamp:
            return f"Rows out there {_clamped(column)}."
        return f"Rows out there are in the missing cell, where {shown(column.name)} reads as NULL."

    def beyond(self, column: Column, always: bool) -> Iterator[str]:
        """Of the values outside the cells. Unless `always`, only if the missing cell shows some."""
        if self._is_period(column):
            if always:
                yield f"Rows are counted only within {_range(column)}, and none where it is NULL."
        elif column.quantizer.clamp:
            if not always:
                yield f"Values outside {_range(column)} {_clamped(column)}."
        elif (rows := self._rows_missing_in(column)) or always:
            size = f" (about {rows:,} rows in all)" if rows else ""
            yield (
                f"Values outside {_range(column)} read as NULL: they share its missing cell with the true"
                f" NULLs{size}."
            )

    def _rows_missing_in(self, column: Column) -> int:
        """0 where noise could explain them."""
        if column.name not in self._missing_rows:
            within = {column.name: Ranges.of([(column.tree.cells, column.tree.cells + 1)])}
            estimates = self._release.route(within)
            rows = int(estimates.counts({}, within))
            is_sure = rows > 0 and rows > margins(estimates.cumulants({}, within), limits.MAX_CONFIDENCE)
            self._missing_rows[column.name] = rows if is_sure else 0
        return self._missing_rows[column.name]


def _as_on_edges(quantizer: Quantizer, sign: str, value: Value) -> tuple[str, Value]:
    """PostgreSQL compares a real as a double, so an edge such as 0.7 lies a little off the constant 0.7."""
    if quantizer.type.name != "real" or isinstance(value, float):
        return sign, value
    if (cell := quantizer.cell_of(value)) == quantizer.cells:
        return sign, value
    edge = quantizer.lower(cell)
    stored = quantizer.type.stored(edge)
    if stored != quantizer.type.stored(value):
        return sign, value
    if stored != float(value):
        below, above = ("<", ">=") if stored > float(value) else ("<=", ">")
        sign = {"<": below, "<=": below, ">": above, ">=": above}.get(sign, sign)
    return sign, edge


def lower_bounds(column: Column, quoted: str) -> Iterator[str]:
    if is_wide(column.quantizer):
        yield _lower_bounds(column, quoted)


def _lower_bounds(column: Column, quoted: str) -> str:
    return (
        f"{quoted} uses the lower bound of each cell of {shown(column.name)}, and the cells are wider than"
        " one value. Its interval, if it has one, allows for their width."
    )


def clamping(measure: Measure) -> str:
    low, high = (measure.type.text(each) for each in (measure.low, measure.high))
    return (
        f"Values of {shown(measure.name)} are clamped to [{low}, {high}]:"
        " one outside that range counts as its nearer end."
    )


def _cut(column: Column, quoted: str, verb: str, cell: object = None) -> str:
    name = shown(column.name)
    if isinstance(column.quantizer, Categories):
        return f"{quoted} {verb} through a cell of {name}: values that are not listed {_clamped(column)}."
    example = "" if cell is None else f", such as the one from {cell}"
    if not quoted:
        return f"The cells of {name} are wider than one value{example}. {_AS_LOWER_BOUND}."
    edges = f"Its cells are {column.step} wide" if column.step else "overlook.column_cells lists its cells"
    return f"{quoted} {verb} through a cell of {name}{example}. {_AS_LOWER_BOUND}. {edges}."


def _range(column: Column) -> str:
    name, quantizer = shown(column.name), column.quantizer
    if isinstance(quantizer, Categories):
        return f"the listed values of {name}"
    text, (high, included) = quantizer.type.text, quantizer.upper(quantizer.cells - 1)
    end = "" if high is None else f" {'through' if included else 'up to'} {text(high)}"
    return f"the range of {name} (from {text(quantizer.lower(0))}{end})"


def _clamped(column: Column) -> str:
    quantizer = column.quantizer
    if isinstance(quantizer, Categories):
        return f"count as {shown(quantizer.type.text(quantizer.lower(quantizer.cells - 1)))}"
    return "count in its first or last cell"
