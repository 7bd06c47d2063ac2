"""Choosing a release's readers. Runs as overlook_owner. sql/34_readers.sql decides who may then read.

The ledger says whether a release is restricted. The readers are grants on an empty view in overlook_readers,
so PostgreSQL itself carries them through a role's rename, its DROP OWNED, and a dump. They are grants on its
column, to which no default privilege adds. If they are lost, the release stays closed.
"""

from collections.abc import Collection

from overlook_core import limits
from overlook_core.errors import InvalidArgument, LimitExceeded, shown
from overlook_core.postgres import spi
from overlook_core.postgres.quoting import identifier

_EXAMPLE = "For example: ARRAY['hr', 'finance']. NULL is every analyst."
_MAX_READERS = 1000  # a list of grants must fit in one row of a catalog


def checked(names: object) -> list[str] | None:
    """Roles' names as they are spelled, without SQL's quotes. Anyone can call this."""
    if names is None:
        return None
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise InvalidArgument("readers must be a flat list of roles, without NULL", _EXAMPLE)
    roles = sorted(set(names))
    if len(roles) > _MAX_READERS:
        raise LimitExceeded(
            f"a release can name at most {_MAX_READERS:,} readers",
            "Make them members of a role, and name that.",
        )
    found = spi.query(
        """SELECT rolname::text, EXISTS (
               SELECT FROM pg_roles AS member
               WHERE (NOT member.rolsuper OR member.oid = reader.oid)
                 AND pg_has_role(member.oid, reader.oid, 'USAGE')
                 AND pg_has_role(member.oid, 'overlook_analyst', 'USAGE')) AS has_analyst
           FROM pg_roles AS reader WHERE rolname::text = ANY ($1)""",
        ("text[]", [role for role in roles if len(role) <= limits.NAME_BYTES]),
    )
    has_analyst = {row["rolname"]: row["has_analyst"] for row in found}
    for role in roles:
        if role not in has_analyst:
            raise InvalidArgument(f"the role {shown(role)} in readers does not exist", _EXAMPLE)
        if role in (spi.OWNER, spi.SCANNER):
            raise InvalidArgument(f"the role {shown(role)} is internal, and cannot be a reader", _EXAMPLE)
    for role in roles:
        if not has_analyst[role]:
            spi.warn(
                f"neither the role {shown(role)} nor any of its members is an analyst",
                f"A reader needs that role too: GRANT overlook_analyst TO {identifier(role)};",
            )
    return roles


def current(release_id: str) -> list[str] | None:
    """Under today's names. None is every analyst."""
    (row,) = spi.query(
        """SELECT CASE WHEN restricted THEN ARRAY(
               SELECT pg_get_userbyid(grantee)::text FROM overlook_private.listed_roles
               WHERE list = release_id::text::name AND is_reader) END AS readers
           FROM overlook_private.audiences WHERE release_id = $1""",
        ("uuid", release_id),
    )
    readers: list[str] | None = row["readers"]
    return readers


def store(
    release_id: str, release: str, curator: str, before: list[str] | None, roles: list[str] | None
) -> None:
    """Follows the ledger's entry."""
    # The column bears the release's name, which DROP ROLE then shows.
    view, column = identifier("overlook_readers", release_id), identifier(release)
    is_new = spi.query("SELECT WHERE to_regclass($1) IS NULL", ("text", view))
    if before and not is_new:
        spi.run(f"REVOKE SELECT ({column}) ON {view} FROM {_listed(before)}")
    if roles is not None:
        if is_new:
            spi.run(f"CREATE VIEW {view} AS SELECT true AS {column} WHERE false")
            revoke_all(view)
        spi.run(f"GRANT REFERENCES ({column}) ON {view} TO {identifier(curator)}")  # who then oversees it
    if roles:
        spi.run(f"GRANT SELECT ({column}) ON {view} TO {_listed(roles)}")
    grant_views(release_id, before or ())


def grant_views(release_id: str, before: Collection[str] = ()) -> None:
    """This only decides which views a tool lists: the functions beneath them check the caller each time."""
    roles = current(release_id)
    for schema, wanted in {
        "overlook_views": ["overlook_analyst"] if roles is None else ["overlook_curator", *roles],
        "overlook_quantized": ["overlook_curator"],
    }.items():
        found = spi.query(
            """SELECT name FROM overlook_private.release_views
               WHERE release_id = $1 AND schema = $2 AND relation IS NOT NULL""",
            ("uuid", release_id),
            ("text", schema),
        )
        if views := ", ".join(identifier(schema, row["name"]) for row in found):
            spi.run(
                f"REVOKE SELECT ON {views} FROM {_listed(['overlook_analyst', 'overlook_curator', *before])}"
            )
            spi.run(f"GRANT SELECT ON {views} TO {_listed(wanted)}")


def grantees(view: str) -> list[str]:
    """As SQL names them."""
    found = spi.query(
        """SELECT DISTINCT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END AS grantee
           FROM pg_class, aclexplode(relacl) WHERE oid = $1::regclass AND grantee <> relowner""",
        ("text", view),
    )
    return [row["grantee"] for row in found]


def revoke_all(view: str) -> None:
    """Default privileges may have given a new view to others."""
    if others := grantees(view):
        spi.run(f"REVOKE ALL ON {view} FROM {', '.join(others)} CASCADE")


def _listed(roles: Collection[str]) -> str:
    return ", ".join(map(identifier, roles))
