"""Freezing the source of a virtual release.

The trigger merely spares a curator from breaking a release by accident. The fingerprint keeps the guarantee.
"""

from overlook_core.errors import NotAllowed, UnsupportedSource
from overlook_core.policy.layout import Layout
from overlook_core.postgres import spi
from overlook_core.postgres.hazards import find_hazard, require_read_committed
from overlook_core.postgres.quoting import identifier, string
from overlook_core.postgres.source import Member, Source

_TRIGGER_PREFIX = "overlook_frozen_"


def check_source(source: Source, layout: Layout) -> None:
    if hazard := find_hazard(source, layout):
        raise UnsupportedSource(
            f"virtual storage cannot be used: {hazard}", 'Remove "storage" to use a snapshot.'
        )
    for member in source.members:
        if not member.owned:
            message = f"virtual storage freezes {member.shown}, so you must own it"
            raise NotAllowed(message, 'Publish as its owner, or remove "storage" to use a snapshot.')


def freeze(source: Source, release_id: str) -> None:
    """Runs as the curator. Creating a trigger waits for writers, so the scan that follows is final."""
    require_read_committed()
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
