"""A release's noisy views and its quantized view. Neither keeps the source from changing."""

from collections.abc import Collection, Sequence
from itertools import count

from overlook_core import limits
from overlook_core.policy.layout import Layout, Synopsis
from overlook_core.postgres import spi
from overlook_core.postgres.quoting import identifier, string
from overlook_core.postgres.source import Source


def _unused_name(wanted: str, taken: Collection[str]) -> str:
    """PostgreSQL would cut a long name silently, and two could then collide."""
    for suffix in (f"_{number}" if number > 1 else "" for number in count(1)):
        name = wanted.encode()[: limits.NAME_BYTES - len(suffix)].decode(errors="ignore") + suffix
        if name not in taken:
            break
    return name


def _create(view: str, query: str, reader: str, comment: str) -> None:
    spi.run(f"CREATE VIEW {view} AS {query}")
    # Default privileges may have given it to others.
    for row in spi.query(
        """SELECT DISTINCT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END AS grantee
           FROM pg_class, aclexplode(relacl) WHERE oid = $1::regclass AND grantee <> relowner""",
        ("text", view),
    ):
        spi.run(f"REVOKE ALL ON {view} FROM {row['grantee']}")
    spi.run(f"GRANT SELECT ON {view} TO {reader}")
    spi.run(f"COMMENT ON VIEW {view} IS {string(comment)}")


def create_views(release: str, layout: Layout, source: Source) -> list[str | None]:
    """Runs as overlook_owner. Returns the name of each synopsis's noisy view."""
    taken = {
        row["name"]
        for row in spi.query(
            "SELECT relname AS name FROM pg_class WHERE relnamespace = 'overlook_views'::regnamespace"
        )
    }
    names: list[str | None] = []
    for synopsis in layout.synopses:
        if synopsis.distinct or layout.cells(synopsis) > limits.VIEW_CELLS:
            names.append(None)
            continue
        name = _unused_name(
            "_".join([release, *(["by", *synopsis.columns] if synopsis.columns else ["total"])]), taken
        )
        comment = "Noisy counts, one row for each cell. NULL is the missing cell. Add up with sum(count)."
        _create(
            identifier("overlook_views", name),
            _noisy_query(release, layout, synopsis, source),
            "overlook_analyst",
            comment,
        )
        taken.add(name)
        names.append(name)
    if layout.columns:
        columns = ", ".join(
            f"{identifier(name)} {column.quantizer.type.sql}" for name, column in layout.columns.items()
        )
        query = f"SELECT * FROM overlook._quantized_rows({string(release)}) AS quantized({columns})"
        comment = (
            "The source's current rows, each value replaced by its cell's lower bound. "
            "No noise: not for analysts."
        )
        _create(identifier("overlook_quantized", release), query, "overlook_curator", comment)
    return names


def _noisy_query(release: str, layout: Layout, synopsis: Synopsis, source: Source) -> str:
    columns = [
        f"{axis}::{_own_type(layout, source, name)} AS "
        + identifier(_unused_name(name, ["count", *(other for other in synopsis.columns if other != name)]))
        for axis, name in zip("xyz", synopsis.columns, strict=False)
    ]
    names = ", ".join(map(string, synopsis.columns))
    cells = f"overlook.cells({string(release)}, ARRAY[{names}]::text[])"
    return f"SELECT {', '.join([*columns, 'count'])} FROM {cells}"


def _own_type(layout: Layout, source: Source, name: str) -> str:
    """An enum stays one unless it is out of reach, or its cast from text is someone's own function."""
    if layout.types[name] == "enum":
        for row in spi.query(
            """SELECT oid::regtype::text AS name FROM pg_type
               WHERE oid = $1 AND has_schema_privilege(typnamespace, 'USAGE')
                 AND has_type_privilege(oid, 'USAGE') AND NOT EXISTS (SELECT FROM pg_cast
                 WHERE casttarget = $1)""",
            ("oid", source.columns[name].base_oid),
        ):
            return str(row["name"])
    return layout.columns[name].quantizer.type.sql


def drop_views(release: str, noisy: Sequence[str]) -> None:
    """With whatever was built on them: an analyst's view must not be able to block a retraction."""
    views = [
        identifier("overlook_quantized", release),
        *(identifier("overlook_views", name) for name in noisy),
    ]
    spi.run(f"DROP VIEW IF EXISTS {', '.join(views)} CASCADE")
