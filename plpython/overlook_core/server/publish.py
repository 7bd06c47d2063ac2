"""Publishing: the curator counts the rows, then overlook_owner draws a key and stores the release."""

import json
import uuid
from functools import partial

from overlook_core import limits
from overlook_core.analysis.arguments import Arguments
from overlook_core.analysis.padding import row_bound
from overlook_core.errors import (
    InvalidArgument,
    ReleaseExists,
    SourceChanged,
    UnsupportedSource,
    shown,
)
from overlook_core.policy.layout import Layout
from overlook_core.policy.layout_format import dump_layout
from overlook_core.policy.periods import edge, ended_by
from overlook_core.postgres import spi
from overlook_core.postgres.source import Source, hold, inspect
from overlook_core.server import (
    binding,
    closing,
    enums,
    freezing,
    ledger,
    leftovers,
    managing,
    readers,
    releases,
    replacing,
    views,
)
from overlook_core.trusted.publishing import Counted


def require_lasting(source: Source) -> None:
    if source.root.temporary:
        message = f"{source.root.shown} is temporary, so no budget can be kept for it"
        raise UnsupportedSource(message, "Publish a permanent table or view.")


def checked_name(name: str | None, what: str, example: str) -> str:
    if not name or len(name.encode()) > limits.NAME_BYTES:
        raise InvalidArgument(
            f"{what} must be a name of 1 to {limits.NAME_BYTES} bytes", f"For example: '{example}'."
        )
    return name


def _require_new_name(name: str) -> None:
    if _is_taken(name):
        raise ReleaseExists(
            f"release {shown(name)} already exists",
            "Choose another name, or take this one over with replace => true (--replace).",
        )


def _is_taken(name: str) -> bool:
    """Runs as overlook_owner: the name of a release that the curator may not read is taken too."""
    return bool(spi.query("SELECT FROM overlook_private.releases WHERE name = $1", ("text", name)))


def _predecessor(name: str, arguments: Arguments) -> managing.Found | None:
    if arguments.get("replace") is not True:
        spi.as_role(spi.OWNER, partial(_require_new_name, name))
    if not spi.as_role(spi.OWNER, partial(_is_taken, name)):
        return None
    old = managing.retractable(name, "replace")
    if arguments.get("readers") is not None and not old.may_set_readers:
        raise managing.refusal("set the readers of", name)
    return old


def _periods(layout: Layout, arguments: Arguments) -> range | None:
    if layout.growth:
        return range(closing.due(layout, arguments.get("through"), arguments.get("zone", "UTC")))
    if arguments.get("through") is not None:
        raise InvalidArgument('through needs a policy with "growth"', "Add that, or leave through out.")
    return None


def _rehearse_replacing(source: Source, policy: str, old_id: str, name: str) -> binding.Bound:
    """Discovery keeps all that users' views need. So if they would break, that shows before it runs."""
    bound = binding.bind(source, policy, spi.as_role(spi.OWNER, partial(replacing.needs, old_id, name)))

    def hand_over() -> None:
        replacing.hand_over(old_id, name, bound.layout, enums.describe(bound.layout, [source.root.oid]))

    spi.rolled_back(partial(spi.as_role, spi.OWNER, hand_over))
    return bound


def publish(arguments: Arguments) -> str:
    """Runs as the curator."""
    name, source = checked_name(arguments["release"], "release", "flights"), inspect(arguments["source"])
    require_lasting(source)
    bound = binding.bind(source, arguments["policy"])
    layout = bound.layout
    roles, old = readers.checked(arguments.get("readers")), _predecessor(name, arguments)
    if bound.request:
        spi.as_role(spi.OWNER, partial(replacing.hold_quantized_view, name))
    if old and bound.request:
        bound = _rehearse_replacing(source, arguments["policy"], old.id, name)
        layout = bound.layout
    ledger.check_budget(source.root, layout.epsilon)
    periods, summary = _periods(layout, arguments), bound.report()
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
    if discovers := bool(bound.request):
        bound = binding.discover(source, bound, len(periods or ()))
        periods = periods and range(ended_by(bound.layout, edge(layout, periods.stop)))
        layout, summary = bound.layout, bound.report()
    if layout.storage == "virtual":
        freezing.freeze(source, release_id)
    counted = Counted(layout, source, periods) if periods is None or periods else None

    def store() -> list[int]:
        frozen = freezing.end_scans(old.id) if old else []  # before the lock, as it may wait
        ledger.lock()
        leftovers.sweep()
        summary["enums"] = enums.describe(layout, [source.root.oid])
        kept, before = None, None
        if old:
            if releases.id_of(name, curator) != old.id:
                raise SourceChanged(
                    f"release {shown(name)} was replaced just now", "Look at it, and try again."
                )
            kept, before = (
                replacing.hand_over(old.id, name, layout, summary["enums"], may_refuse=not discovers),
                readers.current(old.id),
            )
            managing.remove(old, curator)
        _require_new_name(name)
        audience = before if roles is None else roles
        source_id = ledger.spend(source.root, curator, (release_id, name), layout, audience)
        wanted = views.useful(bound.policy, layout)
        views.enter_views(summary, views.create_views(name, layout, summary["enums"], wanted, kept))
        spi.query(
            """INSERT INTO overlook_private.releases
                   (id, name, source_id, mechanism, policy, layout, summary, published_by)
               VALUES ($1, $2, $3, $4, $5, $6, $7, $8)""",
            ("uuid", release_id),
            ("text", name),
            ("uuid", source_id),
            ("int4", layout.mechanism),
            ("jsonb", bound.text),
            ("jsonb", dump_layout(layout)),
            ("jsonb", json.dumps(summary)),
            ("text", curator),
        )
        readers.store(release_id, name, curator, before, audience)
        if layout.storage == "virtual":
            freezing.begin_scans(source, release_id)
        if counted and periods:
            closing.store(release_id, name, layout, counted, periods, curator)
        elif counted:
            counted.store(release_id, name, partial(row_bound, layout, None))
        if old:
            leftovers.sweep()
        return frozen

    frozen = spi.as_role(spi.OWNER, store)
    if old:
        freezing.thaw(frozen, old.id)
    binding.tell_of_discovery(bound)
    if periods is not None:
        closing.warn_if_running_out(name, layout, periods.stop)
    return name
