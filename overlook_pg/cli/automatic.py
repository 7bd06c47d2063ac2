"""The options that stand in for a policy file, and what the commands say of discovery."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from overlook_pg.cli.options import bad_option, exact_number, listed_names
from overlook_pg.cli.policy_input import read_finished_policy
from overlook_pg.cli.reports import cost_text, counted, protected
from overlook_pg.curator.summary import Report

if TYPE_CHECKING:
    from overlook_pg.curator.source import Source
    from overlook_pg.database import Connection

UNPAID = (
    'What was found here for "auto" is not paid for. Writing it into a policy reveals more than its '
    'epsilon says. Publish with "auto", which finds it again within the budget.'
)
_PANEL = "Without a policy file"


def _option(name: str, metavar: str, help: str) -> object:
    return typer.Option(name, metavar=metavar, help=help, rich_help_panel=_PANEL)


PolicyFile = Annotated[
    Path | None, typer.Option("--policy", metavar="FILE", help="The policy, as JSON. Default: find one.")
]
Epsilon = Annotated[str | None, _option("--epsilon", "E", "The cost. Smaller is more private; 1 is common.")]
Delta = Annotated[str | None, _option("--delta", "D", "Default: 1e-8.")]
Person = Annotated[str | None, _option("--person", "COLUMN", "Protect all the rows of one value together.")]
Columns = Annotated[str | None, _option("--columns", "A,B", "Only these columns. Default: all that suit.")]
Together = Annotated[int | None, _option("--together", "N", "Columns in one question. Default: by size.")]
Grow = Annotated[str | None, _option("--grow", "COLUMN", "Keep up with the table, period by period.")]
Period = Annotated[str | None, _option("--period", "STEP", 'The periods of --grow. Default: "1 month".')]


class Wishes(NamedTuple):
    epsilon: str | None
    delta: str | None
    person: str | None
    columns: str | None
    together: int | None
    grow: str | None
    period: str | None

    def read(self, file: Path | None) -> str | None:
        """The file's policy, if there is one. What is wrong with the options is said before connecting."""
        given = [f"--{name}" for name, value in self._asdict().items() if value is not None]
        if file is not None and given:
            raise bad_option(
                f"{given[0]} cannot be used with --policy", "Put it in the policy, or leave the file out."
            )
        if file is not None:
            return read_finished_policy(file)
        if self.epsilon is None:
            raise typer.BadParameter("give --epsilon E to have a policy found, or --policy FILE")
        if self.period is not None and self.grow is None:
            raise bad_option("--period needs --grow", "Name the column of dates or times: --grow created_at.")
        exact_number(self.epsilon, "--epsilon", "1 or 0.5")
        return None

    def policy(self, connection: "Connection", source: "Source") -> str:
        from overlook_pg.curator.automatic import automatic_policy
        from overlook_pg.curator.json_text import compact_json

        epsilon = exact_number(str(self.epsilon), "--epsilon", "1 or 0.5")
        delta = None if self.delta is None else exact_number(self.delta, "--delta", "1e-8")
        names = None if self.columns is None else listed_names(self.columns, "--columns", "column")
        return compact_json(
            automatic_policy(
                connection, source, epsilon, delta, self.person, names, self.together, self.grow, self.period
            )
        )


def plan_lines(report: Report) -> Iterator[str]:
    """From overlook.check_policy, for a policy with "auto"."""
    auto, unit, growth = report["auto"], report["privacy_unit"], report["growth"]
    cost = cost_text(report["epsilon"], report["delta"])
    yield f"This costs {cost} in all, and protects {protected(report)}."
    parts = {
        f"the cells of {', '.join(auto['columns'])}": auto["columns"],
        f"the bounds for means of {', '.join(auto['measures'])}": auto["measures"],
        "how many rows of each person to keep": auto["max_rows"],
    }
    if sought := [part for part, wanted in parts.items() if wanted]:
        yield "Part of that goes to finding, privately:"
        yield from (f"  {part}" for part in sought)
    if written := [each["name"] for each in (*report["columns"], *report["measures"])]:
        yield f"As the policy gives them: {', '.join(dict.fromkeys(written))}."
    if growth and growth.get("step"):
        yield f"It grows by {growth['column']}, in periods of {growth['step']}. Only closed ones are read."
    if unit and growth:
        yield f"The cost is paid again for each period in which one {unit['column']} has rows."
    yield from left_out_lines(auto["left_out"])


def people_warnings(report: Report) -> list[str]:
    names = report.get("auto", {}).get("like_people")
    if not names:
        return []
    return [
        f"{' and '.join(names)} look{'s' * (len(names) == 1)} like a person, and this protects single rows. "
        f"If one person can have several, name their column: --person {names[0]}"
    ]


def left_out_lines(left_out: Mapping[str, str]) -> Iterator[str]:
    by_reason = defaultdict(list)
    for name, reason in left_out.items():
        by_reason[reason].append(name)
    for reason, names in by_reason.items():
        yield f"Left out {', '.join(names)}: {reason}."


def discovery_lines(report: Report) -> list[str]:
    """Of a release, or of overlook.preview_policy."""
    if not (found := report.get("discovery")):
        return []
    share = Decimal(found["epsilon"]) / Decimal(report["epsilon"])
    who = "people" if report["privacy_unit"] else "rows"
    return [
        *left_out_lines(found["left_out"]),
        *found["notes"],
        f"Discovery took {share:.0%} of the budget, and saw what some {found['threshold']:,} {who} share.",
    ]


def published_line(report: Report) -> str:
    together = report.get("together") or 1
    parts = f"{counted(len(report['columns']), 'column')} and {counted(len(report['measures']), 'measure')}"
    return f"It has {parts}." + (f" Any {together} can be asked together." if together > 1 else "")
