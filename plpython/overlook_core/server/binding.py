"""From a policy and a source to a layout, by way of discovery if the policy has "auto".

Whatever can be refused is refused in a rehearsal, before a row is read, and replacing.py refuses nothing
after it. So whether a publish succeeds does not depend on what discovery found, and trying again gives nobody
a second look.
"""

from fractions import Fraction
from typing import Any, NamedTuple

from overlook_core.analysis.report import report
from overlook_core.choosing.catalog import COLUMNS_QUERY, Column
from overlook_core.choosing.plan import Planner, wanted_for
from overlook_core.choosing.request import Needs, Request, has_auto
from overlook_core.choosing.survey import MOST_SHARE, survey
from overlook_core.errors import InvalidPolicy, LimitExceeded, shown, suggestion
from overlook_core.policy.bind import build_layout
from overlook_core.policy.fields import dump_json, invalid
from overlook_core.policy.layout import Layout
from overlook_core.policy.parse import Policy, load_policy, parse_document
from overlook_core.policy.periods import edge, ended_by
from overlook_core.postgres import spi
from overlook_core.postgres.source import Source, published_type
from overlook_core.server import freezing, views
from overlook_core.trusted.discovery import Discovery


class Bound(NamedTuple):
    text: str
    policy: Policy
    layout: Layout
    summary: dict[str, Any] | None = None  # the report, if it has been made
    request: Request | None = None  # if this is only the rehearsal of a policy with "auto"

    def report(self) -> dict[str, Any]:
        return self.summary or report(self.layout)


def bind(source: Source, text: str | None, needs: Needs | None = None) -> Bound:
    """Checks a policy against a source, with the current user's rights. Reads no row."""
    document = load_policy(text or "null")
    if not has_auto(document):
        policy = parse_document(document)
        return Bound(text or "null", policy, _layout(source, policy, Fraction(0)))
    table = [Column.of(list(row.values())) for row in spi.query(COLUMNS_QUERY, ("oid", source.root.oid))]
    if not any(column.is_readable for column in table):
        source.column_types([])  # refuses
    (row,) = spi.query("SELECT (extract(epoch FROM now()) * 1000000)::int8 AS now")
    request = Request(document, table, row["now"], needs or Needs())
    policy = parse_document(rehearsal := request.rehearsal())
    return Bound(dump_json(rehearsal), policy, _layout(source, policy, MOST_SHARE), request=request)


def discover(source: Source, rehearsed: Bound, closed: int) -> Bound:
    """Of a growing release, it reads the first so many periods, which must be `closed` with it."""
    request, frame = rehearsed.request, rehearsed.layout
    if request is None:
        return rehearsed
    discovery, through = Discovery(source, frame, closed), edge(frame, closed) if frame.growth else 0
    with_views = [
        each for each in request.needs.sets if frame.columns.keys() >= {*each} and views.fits(frame, each)
    ]
    findings = survey(discovery, wanted_for(request, frame))
    for proposal in Planner(request, frame, findings, float(1 - discovery.spent), through).proposals():
        try:
            policy = parse_document(load_policy(text := dump_json(proposal.policy)))
            layout = _layout(source, policy, discovery.spent)
            summary = report(layout)
        except (InvalidPolicy, LimitExceeded):
            continue
        if not all(views.fits(layout, each) for each in with_views):
            continue
        discovery.settle(layout, ended_by(layout, through) if layout.growth else 0)
        summary["discovery"] = {
            "epsilon": float(layout.discovery),
            "people": findings.people,
            "threshold": findings.threshold,
            "left_out": proposal.left_out,
            "notes": proposal.notes,
        }
        return Bound(text, policy, layout, summary)
    raise AssertionError("the last proposal is a part of the rehearsal, which was accepted")


def _layout(source: Source, policy: Policy, discovery: Fraction) -> Layout:
    type_names = source.column_types(policy.column_names())
    for name in policy.columns:
        published_type(type_names[name], f"column {shown(name)}")
    for name in filter(None, (each.distinct for each in policy.distinct)):
        source.require_comparable(name, "distinct", sortable=False)
    if policy.privacy_unit:
        source.require_comparable(policy.privacy_unit.column, "privacy_unit", sortable=True)
    scales = {name: source.columns[name].scale for name in type_names}
    layout = build_layout(policy, type_names, scales, discovery)
    for name, column in layout.columns.items():
        if type_names[name] == "enum":
            found = spi.query(
                "SELECT enumlabel FROM pg_enum WHERE enumtypid = $1", ("oid", source.columns[name].base_oid)
            )
            labels = [row["enumlabel"] for row in found]
            for value in {column.quantizer.lower(cell) for cell in range(column.quantizer.cells)}.difference(
                labels
            ):
                problem = f"lists {shown(value)}, which is not a label of the enum"
                raise invalid(f"columns.{name}.values", problem, suggestion(value, labels, "labels"))
    if layout.storage == "virtual":
        freezing.check_source(source, layout)
    return layout


def tell_of_discovery(bound: Bound) -> None:
    """Only once the release is stored: until then, nothing that was found is paid for."""
    if found := (bound.summary or {}).get("discovery"):
        for name, reason in found["left_out"].items():
            spi.note(f"discovery: left out {shown(name)}: {reason}", None)
        for line in found["notes"]:
            spi.note(f"discovery: {line}", None)
