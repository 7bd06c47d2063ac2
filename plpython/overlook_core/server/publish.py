"""Publishing: the curator counts the rows, then overlook_owner draws a key and stores the release."""

import json
import uuid
from collections.abc import Callable
from functools import partial

from overlook_core import limits
from overlook_core.analysis.report import report, row_count_slack
from overlook_core.arrays import NodeCounts
from overlook_core.errors import (
    InvalidArgument,
    ReleaseExists,
    SourceChanged,
    UnsupportedSource,
    shown,
    suggestion,
)
from overlook_core.policy.bind import build_layout
from overlook_core.policy.fields import invalid
from overlook_core.policy.layout import Layout
from overlook_core.policy.layout_format import dump_layout
from overlook_core.policy.parse import Policy, parse_policy
from overlook_core.postgres import spi
from overlook_core.postgres.source import Source, hold, inspect, published_type
from overlook_core.server import enums, freezing, ledger, leftovers, readers, releases, views
from overlook_core.trusted.publishing import Counted


def bind(source: Source, policy: Policy) -> Layout:
    """Checks a policy against a source, with the current user's rights."""
    type_names = source.column_types(policy.column_names())
    for name in policy.columns:
        published_type(type_names[name], f"column {shown(name)}")
    for name in filter(None, (each.distinct for each in policy.distinct)):
        source.require_comparable(name, "distinct", sortable=False)
    if policy.privacy_unit:
        source.require_comparable(policy.privacy_unit.column, "privacy_unit", sortable=True)
    layout = build_layout(policy, type_names, {name: source.columns[name].scale for name in type_names})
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


def require_lasting(source: Source) -> None:
    if source.root.temporary:
        message = f"{source.root.shown} is temporary, so no budget can be kept for it"
        raise UnsupportedSource(message, "Publish a permanent table or view.")


def _require_new_name(name: str) -> None:
    """Runs as overlook_owner: the name of a release that the curator may not read is taken too."""
    if spi.query("SELECT FROM overlook_private.releases WHERE name = $1", ("text", name)):
        raise ReleaseExists(
            f"release {shown(name)} already exists", "A release never changes. Choose another name."
        )


def publish(name: str | None, source_oid: object, policy_text: str | None, reader_names: object) -> str:
    """Runs as the curator."""
    if not name or len(name.encode()) > limits.NAME_BYTES:
        raise InvalidArgument(
            f"release must be a name of 1 to {limits.NAME_BYTES} bytes", "For example: 'flights'."
        )
    source = inspect(source_oid)
    require_lasting(source)
    policy = parse_policy(policy_text or "null")
    layout = bind(source, policy)
    roles = readers.checked(reader_names)
    spi.as_role(spi.OWNER, partial(_require_new_name, name))
    ledger.check_budget(source.root, layout.epsilon)
    summary = report(layout)
    for warning in summary["warnings"]:
        spi.warn(warning, "overlook.check_policy shows what a policy costs and the intervals to expect.")
    if spi.query("SELECT WHERE row_security_active($1)", ("oid", source.root.oid)):
        spi.warn(
            f"row-level security applies to {source.root.shown}",
            "The release counts only the rows that you can see.",
        )

    release_id, curator = str(uuid.uuid4()), spi.current_user()
    if not hold(source, [source.root]):
        raise SourceChanged(f"{source.root.shown} was altered or replaced just now", "Publish again.")
    if layout.storage == "virtual":
        freezing.freeze(source, release_id)
    counted = Counted(layout, source)

    def store() -> None:
        ledger.lock()
        _require_new_name(name)
        source_id = ledger.spend(source.root, curator, (release_id, name), layout, roles)
        leftovers.sweep()
        summary["enums"] = enums.describe(layout, [source.root.oid])
        names = views.create_views(name, layout, summary["enums"], views.useful(policy, layout))
        for entry, view in zip(summary["synopses"], names, strict=True):
            entry["view"] = view
        spi.query(
            """INSERT INTO overlook_private.releases
                   (id, name, source_id, mechanism, policy, layout, summary, published_by)
               VALUES ($1, $2, $3, $4, $5, $6, $7, $8)""",
            ("uuid", release_id),
            ("text", name),
            ("uuid", source_id),
            ("int4", layout.mechanism),
            ("jsonb", policy_text),
            ("jsonb", dump_layout(layout)),
            ("jsonb", json.dumps(summary)),
            ("text", curator),
        )
        readers.store(release_id, name, curator, None, roles)
        if layout.storage == "virtual":
            freezing.begin_scans(source, release_id)
        counted.store(release_id, partial(_row_bound, layout))

    spi.as_role(spi.OWNER, store)
    return name


def _row_bound(layout: Layout, nodes_of: Callable[[int], NodeCounts]) -> int:
    """What any analyst can work out: the noisy row count, plus so much that the true one is surely less."""
    if all(synopsis.distinct for synopsis in layout.synopses):
        return 0
    return int(releases.for_analysis(layout, nodes_of).route([]).counts({}, {})) + row_count_slack(layout)
