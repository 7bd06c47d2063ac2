"""What a curator does to a release that exists: choosing its readers, and retracting it.

Nothing here loads the release, so a damaged one can be retracted.
"""

from typing import NamedTuple

from overlook_core.errors import NotAllowed, SourceChanged, shown
from overlook_core.policy.layout import Layout
from overlook_core.postgres import spi
from overlook_core.postgres.source import Source, inspect
from overlook_core.server import freezing, ledger, leftovers, readers, releases


class Found(NamedTuple):
    id: str
    name: str
    source_id: str
    source: str
    relation: int | None
    may_retract: bool
    may_set_readers: bool
    published_by: str


def find(name: str | None) -> Found:
    """Among the releases that the current user may read."""
    curator = spi.current_user()

    def look() -> Found:
        (row,) = spi.query(
            """SELECT releases.id::text, releases.name, releases.source_id::text, sources.name AS source,
                      pg_class.oid::int8 AS relation,
                      oversees OR published_by = role OR has_table_privilege(role, pg_class.oid, 'SELECT')
                          AS may_retract,
                      oversees OR published_by = role AND NOT restricted AS may_set_readers, published_by
               FROM overlook_private.releases
               JOIN overlook_private.rights ON release_id = releases.id AND role = $2
               JOIN overlook_private.named_sources AS sources ON sources.id = releases.source_id
               LEFT JOIN pg_class ON pg_class.oid = relation WHERE releases.id = $1""",
            ("uuid", releases.id_of(name, curator)),
            ("name", curator),
        )
        return Found(**row)

    return spi.as_role(spi.OWNER, look)


def source_of(release: Found, layout: Layout, names: list[str], hint: str) -> Source:
    """As it is now, if it still has these columns and the current user can read them."""
    if not release.relation:
        raise SourceChanged(f"the source {release.source} has been dropped", hint)
    source = inspect(release.relation)
    for name in names:
        if name not in source.columns or source.columns[name].type != layout.types[name]:
            message = f"column {shown(name)} of {release.source} has been renamed, dropped or retyped"
            raise SourceChanged(message, hint)
    source.column_types(names)
    return source


def refusal(action: str, name: str) -> NotAllowed:
    return NotAllowed(
        f"permission denied to {action} {shown(name)}",
        "That is for whoever published it, a curator who can read its source, or a superuser.",
    )


def set_readers(name: str | None, names: object) -> str:
    curator = spi.current_user()
    spi.as_role(spi.OWNER, ledger.lock)
    release = find(name)
    if not release.may_set_readers:
        raise refusal("set the readers of", release.name)
    roles = readers.checked(names)

    def change() -> None:
        before = readers.current(release.id)
        ledger.record("set_readers", curator, release.source_id, (release.id, release.name), readers=roles)
        readers.store(release.id, release.name, curator, before, roles)

    spi.as_role(spi.OWNER, change)
    return release.name


def dependents(name: str | None) -> list[spi.Row]:
    release = find(name)
    return spi.as_role(spi.OWNER, lambda: leftovers.dependents(leftovers.views_of(release.id)))


def retractable(name: str | None, action: str) -> Found:
    release = find(name)
    if not release.may_retract:
        raise refusal(action, release.name)
    return release


def remove(release: Found, curator: str) -> bool:
    """Runs as overlook_owner, with the ledger's lock. False if it was gone already."""
    if found := spi.query(
        "DELETE FROM overlook_private.releases WHERE id = $1 RETURNING id", ("uuid", release.id)
    ):
        ledger.record("retract", curator, release.source_id, (release.id, release.name))
    return bool(found)


def retract(name: str | None) -> str:
    release, curator = retractable(name, "retract"), spi.current_user()

    def destroy() -> list[int]:
        frozen = freezing.end_scans(release.id)  # before the lock, as it may wait
        ledger.lock()
        views = leftovers.views_of(release.id)
        if remove(release, curator):
            leftovers.sweep(views)
        return frozen

    freezing.thaw(spi.as_role(spi.OWNER, destroy), release.id)
    return release.name
