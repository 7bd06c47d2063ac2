"""What an install puts right about the stored releases."""

import json

from overlook_core.errors import NotAllowed, Refusal, shown
from overlook_core.postgres import spi
from overlook_core.postgres.quoting import identifier, string
from overlook_core.server import enums, freezing, ledger, leftovers, readers, releases, views

# Format 1 gave a view the source's own enum.
_BORROWING = """
    SELECT name, relation::int8, set_aside FROM overlook_private.release_views
    WHERE release_id = $1 AND set_aside IS NOT NULL AND EXISTS (
        SELECT FROM pg_attribute JOIN pg_type ON pg_type.oid = atttypid
        WHERE attrelid = relation AND typtype = 'e' AND typnamespace <> 'overlook_views'::regnamespace)"""


def repair() -> None:
    if not spi.query("SELECT FROM pg_roles WHERE rolname = current_user AND rolsuper"):
        raise NotAllowed("only a superuser may repair an installation", "Run `overlook install` as one.")
    spi.as_role(spi.OWNER, _repair_releases)
    freezing.drop_idle_triggers()


def _repair_releases() -> None:
    ledger.lock()
    leftovers.sweep()
    for release in spi.query("SELECT id::text, name FROM overlook_private.releases ORDER BY name"):
        try:
            with spi.atomically():
                _repair_views(release["id"], release["name"])
        except Exception as error:  # one damaged release must not stand in the way of the others
            if spi.is_operational(error):
                raise
            reason = error.message if isinstance(error, Refusal) else str(error)
            spi.warn(
                f"the views of release {shown(release['name'])} could not be restored: {reason}",
                "Remove the cause and install again, or retract the release.",
            )
        readers.grant_views(release["id"])
    _warn_of_lost_readers()


def _repair_views(release_id: str, name: str) -> None:
    borrowing = spi.query(_BORROWING, ("uuid", release_id))
    (row,) = spi.query(
        """SELECT summary::text, relation::oid::int8 AS source, EXISTS (
               SELECT FROM overlook_private.release_views
               WHERE release_id = id AND expected AND relation IS NULL) AS lost
           FROM overlook_private.releases LEFT JOIN overlook_private.source_relations USING (source_id)
           WHERE id = $1""",
        ("uuid", release_id),
    )
    if not borrowing and not row["lost"]:
        return
    layout, summary = releases.layout_of(release_id, name), json.loads(row["summary"])
    described = summary.get("enums")
    if described is None:
        described = enums.describe(layout, [*leftovers.views_of(release_id), row["source"]])
    for view in borrowing:
        spi.run(f"ALTER VIEW {identifier('overlook_views', view['name'])} RENAME TO {view['set_aside']}")
    views.restore_views(name, layout, described, views.stored_views(summary))
    for view in borrowing:
        _succeed(view)


def _succeed(view: spi.Row) -> None:
    """The new view gets the grants of the old. That one stays only for what users have built on it."""
    old, new = (identifier("overlook_views", view[each]) for each in ("set_aside", "name"))
    for grantee in readers.grantees(old):
        spi.run(f"GRANT SELECT ON {new} TO {grantee}")
    if built := leftovers.dependents([view["relation"]]):
        spi.warn(
            f"these still depend on the source's enum, through the earlier form of {new}: "
            + leftovers.listed(built),
            "They go on working until that enum changes. Create them again to free them of it.",
        )
    else:
        spi.run(f"DROP VIEW {old}")


def _warn_of_lost_readers() -> None:
    for row in spi.query(
        """SELECT name, (SELECT readers::text FROM overlook_private.ledger
                         WHERE release_id = id ORDER BY entry DESC LIMIT 1) AS readers
           FROM overlook_private.releases JOIN overlook_private.audiences ON release_id = id
           WHERE restricted AND id::text::name NOT IN (SELECT list FROM overlook_private.listed_roles)
           ORDER BY name"""
    ):
        spi.warn(
            f"release {shown(row['name'])} has lost its readers, as in a restore without privileges",
            "No analyst can read it. If the names are still right: "
            f"SELECT overlook.set_readers({string(row['name'])[1:]}, {string(row['readers'])});",
        )
