"""Dropping views that no release has any more, without waiting for their readers. Runs as overlook_owner.

A view that an open transaction has read cannot be dropped. It is left over, answers nothing, and goes with a
later publish, retraction or install.
"""

from functools import partial

from overlook_core.postgres import locks, spi
from overlook_core.postgres.hazards import has_old_snapshot

# A view's rule stands for the view. What only belongs to a dependent, as its row type does, is not named.
_DEPENDENTS = """
    WITH RECURSIVE doomed(catalog, id, part, named) AS (
        SELECT 'pg_class'::regclass::oid, unnest($1), 0, false
        UNION SELECT CASE WHEN ev_class IS NULL THEN classid ELSE 'pg_class'::regclass::oid END,
                     coalesce(ev_class, objid), objsubid, deptype = 'n'
        FROM doomed JOIN pg_depend ON (refclassid, refobjid) = (catalog, id) AND part IN (0, refobjsubid)
        LEFT JOIN pg_rewrite AS rule
               ON classid = 'pg_rewrite'::regclass AND rule.oid = objid AND rulename = '_RETURN')
    SELECT DISTINCT type AS kind, identity AS name FROM doomed, pg_identify_object(catalog, id, part)
    WHERE named AND NOT (catalog = 'pg_class'::regclass AND id = ANY ($1)) ORDER BY 2, 1"""


def dependents(views: list[int]) -> list[spi.Row]:
    """The kind and name of all that DROP VIEW ... CASCADE would take along."""
    return spi.query(_DEPENDENTS, ("oid[]", views))


def listed(objects: list[spi.Row]) -> str:
    return ", ".join(f"{row['kind']} {row['name']}" for row in objects)


def views_of(release_id: str) -> list[int]:
    found = spi.query(
        "SELECT relation::int8 FROM overlook_private.release_views WHERE release_id = $1 AND relation <> 0",
        ("uuid", release_id),
    )
    return [row["relation"] for row in found]


def find() -> dict[int, str]:
    """Each view of ours that belongs to no release, with its name as SQL."""
    found = spi.query(
        """SELECT oid::int8, oid::regclass::text AS name FROM pg_class
           WHERE relnamespace = ANY ('{overlook_views,overlook_quantized,overlook_readers}'::regnamespace[])
             AND relkind = 'v' AND relowner = 'overlook_owner'::regrole
             AND oid NOT IN (SELECT relation FROM overlook_private.release_views WHERE relation <> 0)"""
    )
    return {row["oid"]: row["name"] for row in found}


def sweep(just_retracted: list[int] | None = None) -> None:
    """Needs the ledger's lock. Users' own objects go too: they must not be able to block a retraction."""
    fresh = just_retracted or []
    # An old snapshot may not show the release that has since taken a view over.
    views = {oid: name for oid, name in find().items() if oid in fresh or not has_old_snapshot()}
    if views:
        before = dependents(list(views))
        if not (fresh and locks.attempt(partial(_drop, *views.values()), locks.A_MOMENT)):
            for name in views.values():
                locks.attempt(partial(_drop, name))
        left = find()
        remaining = dependents(list(left))
        if gone := [each for each in before if each not in remaining]:
            spi.warn(
                f"dropped with the views of a retracted release: {listed(gone)}",
                "What is built on a release's views cannot outlive them.",
            )
        if in_use := [oid for oid in fresh if oid in left]:
            names = [{"kind": "view", "name": left[oid]} for oid in in_use] + dependents(in_use)
            spi.warn(
                f"in use by an open transaction, and so not dropped yet: {listed(names)}",
                "The release is gone all the same. The next publish, retraction or install drops them.",
            )
    _drop_unused_enums()


def _drop(*views: str) -> None:
    spi.run(f"DROP VIEW IF EXISTS {', '.join(views)} CASCADE")


def _drop_unused_enums() -> None:
    """One that a user's table or cast has come to use stays."""
    for row in spi.query(
        """SELECT oid::regtype::text AS name FROM pg_type
           WHERE typnamespace = 'overlook_views'::regnamespace AND typtype = 'e'
             AND typowner = 'overlook_owner'::regrole AND NOT EXISTS (
                 SELECT FROM pg_depend WHERE refclassid = 'pg_type'::regclass
                 AND refobjid IN (pg_type.oid, typarray) AND deptype = 'n')"""
    ):
        if not has_old_snapshot():
            locks.attempt(partial(spi.run, f"DROP TYPE {row['name']}"))
