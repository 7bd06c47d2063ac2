"""Freezing the source of a virtual release.

The trigger merely spares a curator from breaking a release by accident. The fingerprint keeps the guarantee.
"""

from functools import partial

from overlook_core.errors import NotAllowed, SourceChanged, UnsupportedSource
from overlook_core.policy.layout import Layout
from overlook_core.postgres import locks, spi
from overlook_core.postgres.hazards import find_hazard, require_read_committed
from overlook_core.postgres.quoting import identifier, string
from overlook_core.postgres.source import Member, Source, inspect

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
        if member.kind == "m":
            _wait_for_ddl(member)
        else:
            spi.run(
                f"CREATE TRIGGER {trigger} BEFORE INSERT OR UPDATE OR DELETE OR TRUNCATE ON {member.sql} "
                f"FOR EACH STATEMENT EXECUTE FUNCTION overlook._refuse_write({string(release_id)})"
            )
            spi.run(f"ALTER TABLE ONLY {member.sql} ENABLE ALWAYS TRIGGER {trigger}")
    if inspect(source.root.oid) != source:
        raise SourceChanged(f"{source.root.shown} was altered just now", "Publish again.")


def _wait_for_ddl(view: Member) -> None:
    """DDL that began before the release would not stop at the gate. A table's trigger waits for it. A
    materialized view takes no trigger and no LOCK, but writing its comment again waits too."""
    (row,) = spi.query("SELECT obj_description($1, 'pg_class') AS comment", ("oid", view.oid))
    spi.run(f"COMMENT ON MATERIALIZED VIEW {view.sql} IS {string(row['comment'] or '')}")


def begin_scans(source: Source, release_id: str) -> None:
    """Runs as overlook_owner."""
    spi.query(
        "INSERT INTO overlook_private.frozen_tables SELECT $1, unnest($2)",
        ("uuid", release_id),
        ("oid[]", [member.oid for member in source.members]),
    )


def end_scans(release_id: str) -> list[int]:
    """Runs as overlook_owner. Returns the tables that were frozen, once no scan relies on that."""
    found = spi.query(
        "DELETE FROM overlook_private.frozen_tables WHERE release_id = $1 RETURNING relation::oid::int8",
        ("uuid", release_id),
    )
    if found:
        spi.query("SELECT overlook_private.empty_gate()")
    return [row["relation"] for row in found]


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


def thaw(tables: list[int], release_id: str) -> None:
    """Tidies up what the retracting curator owns, unless it is in use. A trigger that is left lets writes
    through, and an install drops it."""
    if not tables:
        return
    still_frozen = spi.as_role(
        spi.OWNER, lambda: spi.query("SELECT relation::oid::int8 FROM overlook_private.frozen_tables")
    )
    owned = spi.query(
        """SELECT oid::regclass::text AS name, relkind, oid = ANY ($2) AS still_frozen FROM pg_class
           WHERE oid = ANY ($1) AND pg_has_role(relowner, 'USAGE')
             AND has_schema_privilege(relnamespace, 'USAGE')""",
        ("oid[]", tables),
        ("oid[]", [row["relation"] for row in still_frozen]),
    )
    if free := ", ".join(table["name"] for table in owned if not table["still_frozen"]):
        locks.attempt(partial(spi.run, f"REVOKE SELECT ON {free} FROM {spi.SCANNER}"), locks.A_MOMENT)
    if drops := [
        f"DROP TRIGGER IF EXISTS {_trigger(release_id)} ON {table['name']}"
        for table in owned
        if table["relkind"] != "m"
    ]:
        locks.attempt(partial(spi.run, "; ".join(drops)), locks.A_MOMENT)


def drop_idle_triggers() -> None:
    """Runs as a superuser."""
    for row in spi.query(
        """SELECT tgname::text, tgrelid::regclass::text AS name FROM pg_trigger JOIN overlook_private.ledger
           ON tgname = $1 || replace(release_id::text, '-', '') AND action = 'retract'""",
        ("text", _TRIGGER_PREFIX),
    ):
        locks.attempt(partial(spi.run, f"DROP TRIGGER {row['tgname']} ON {row['name']}"))


def _trigger(release_id: str) -> str:
    return _TRIGGER_PREFIX + release_id.replace("-", "")
