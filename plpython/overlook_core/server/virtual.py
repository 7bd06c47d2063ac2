"""Virtual storage: counting the source again for each query, and making sure that nothing has changed.

The fingerprint is what keeps the guarantee: noise is added only to the very counts that were published.
The trigger merely spares a curator from breaking a release by accident.
"""

import hmac

from overlook_core.errors import InvalidArgument, NotAllowed, Refusal, SourceChanged, UnsupportedSource, shown
from overlook_core.policy.layout import Layout
from overlook_core.server import cache, spi
from overlook_core.server.replies import is_operational
from overlook_core.server.source import Member, Source, hold, inspect
from overlook_core.server.stored import StoredRelease
from overlook_core.trusted import sealing
from overlook_core.trusted.counts import CellCounts
from overlook_core.trusted.native import identifier, string
from overlook_core.trusted.scan import counts_query

_TRIGGER_PREFIX = "overlook_frozen_"


def _hazard(source: Source, layout: Layout) -> str | None:
    """Why a scan might run code of a curator's, or fail to read the rows that were published."""
    for member in source.members:
        if member.kind not in "rpm":
            return f"{member.shown} is a {'view' if member.kind == 'v' else 'foreign table'}"
        if member.row_security:
            return f"{member.shown} has row-level security"
        if member.has_expressions:
            return (
                f"{member.shown} has a partial index, or an index, statistics or partitions on an expression"
            )
    for name, type_name in layout.types.items():
        if name not in source.columns:
            return f"column {shown(name)} has been renamed or dropped"
        if source.columns[name].type != type_name:
            return f"the type of column {shown(name)} has changed"
        if type_name == "other" or source.columns[name].computed_on_read:
            return f"column {shown(name)} is a virtual generated column, or has a type that is not supported"
    return None


def _require_read_committed() -> None:
    """An older snapshot would show us catalogs, or rows, other than those that the scan goes on to use."""
    if spi.query("SELECT current_setting('transaction_isolation') AS level")[0]["level"] in (
        "repeatable read",
        "serializable",
    ):
        raise InvalidArgument(
            "virtual storage needs the READ COMMITTED isolation level",
            "Run this outside REPEATABLE READ and SERIALIZABLE transactions, "
            "or publish with snapshot storage.",
        )


def check_source(source: Source, layout: Layout) -> None:
    if hazard := _hazard(source, layout):
        raise UnsupportedSource(
            f"virtual storage cannot be used: {hazard}", 'Remove "storage" to use a snapshot.'
        )
    for member in source.members:
        if not member.owned:
            message = f"virtual storage freezes {member.shown}, so you must own it"
            raise NotAllowed(message, 'Publish as its owner, or remove "storage" to use a snapshot.')


def freeze(source: Source, release_id: str) -> None:
    """Runs as the curator. Creating a trigger waits for writers, so the scan that follows is final."""
    _require_read_committed()
    trigger = _trigger(release_id)
    for member in source.members:
        _grant_schema(member)
        spi.run(f"GRANT SELECT ON {member.sql} TO {spi.SCANNER}")
        if member.kind != "m":
            spi.run(
                f"CREATE TRIGGER {trigger} BEFORE INSERT OR UPDATE OR DELETE OR TRUNCATE ON {member.sql} "
                f"FOR EACH STATEMENT EXECUTE FUNCTION overlook._refuse_write({string(release_id)})"
            )
            spi.run(f"ALTER TABLE ONLY {member.sql} ENABLE ALWAYS TRIGGER {trigger}")


def _grant_schema(member: Member) -> None:
    (rights,) = spi.query(
        """SELECT has_schema_privilege('overlook_scanner', $1, 'USAGE') AS has,
                  has_schema_privilege($1, 'USAGE WITH GRANT OPTION') AS may_grant""",
        ("text", member.schema),
    )
    grant = f"GRANT USAGE ON SCHEMA {identifier(member.schema)} TO {spi.SCANNER}"
    if not rights["has"]:
        if not rights["may_grant"]:
            raise NotAllowed(
                f"virtual storage cannot reach {member.shown}", f"Have the schema's owner run: {grant};"
            )
        spi.run(grant)


def thaw(source: Source, release_id: str) -> None:
    """Tidies up what the retracting curator owns. A trigger that is left lets writes through."""
    for member in filter(lambda member: member.owned, source.members):
        if member.kind in "rp":
            spi.run(f"DROP TRIGGER IF EXISTS {_trigger(release_id)} ON {member.sql}")
        still_virtual = spi.query(
            """SELECT FROM pg_trigger WHERE tgrelid = $1 AND starts_with(tgname, $2)
               UNION ALL SELECT FROM overlook.releases WHERE relation::oid = $1 AND storage = 'virtual'""",
            ("oid", member.oid),
            ("text", _TRIGGER_PREFIX),
        )
        if not still_virtual:
            spi.run(f"REVOKE SELECT ON {member.sql} FROM {spi.SCANNER}")


def _trigger(release_id: str) -> str:
    return _TRIGGER_PREFIX + release_id.replace("-", "")


def rescan(release: StoredRelease, number: int) -> CellCounts:
    """Runs as overlook_owner. Gives the published counts, or refuses."""
    _require_read_committed()
    (row,) = spi.query(
        """SELECT fingerprint, relation::oid::int8 FROM overlook_private.fingerprints
           JOIN overlook_private.releases ON id = release_id
           LEFT JOIN overlook_private.source_relations USING (source_id)
           WHERE release_id = $1 AND synopsis = $2""",
        ("uuid", release.id),
        ("int4", number),
    )
    if row["relation"] is None:
        raise _changed(release, "it has been dropped")
    try:
        with spi.releasing_locks():
            spi.query("SELECT FROM overlook_private.scan_gate")  # see sql/36_ddl.sql
            counts = spi.as_role(spi.SCANNER, lambda: _scan(release, row["relation"], number))
    except Exception as error:
        if isinstance(error, Refusal) or is_operational(error):
            raise
        # The server's own message could quote a row.
        raise _changed(release, f"the role {spi.SCANNER} can no longer read it") from None
    if not hmac.compare_digest(sealing.fingerprint(release.key, number, counts), row["fingerprint"]):
        raise _changed(release, "its rows are not those that were published")
    return counts


def _scan(release: StoredRelease, relation: int, number: int) -> CellCounts:
    layout, source = release.layout, inspect(relation)
    if hazard := _hazard(source, layout):
        raise _changed(release, hazard)
    if not hold(source, source.members):
        raise _changed(release, "it is being altered")
    key = ("scan", release.id, number, *source.tables(), repr(source.columns))
    if (statement := cache.get(key)) is None:
        statement = counts_query(layout, source.local_rows(source.tables()), [layout.synopses[number]])
        cache.put(key, statement, 4 * (len(statement) + len(repr(key))))
    return CellCounts.from_pairs(spi.run(statement)[0]["s0"])


def _changed(release: StoredRelease, reason: str) -> SourceChanged:
    return SourceChanged(
        f"the source of release {shown(release.name)} has changed: {reason}",
        "New counts under the old noise would leak. "
        "A curator can undo the change, or retract the release and publish again.",
    )
