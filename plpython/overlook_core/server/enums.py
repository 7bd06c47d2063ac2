"""Copies of the sources' enums, for the noisy views. Runs as overlook_owner.

A view of the source's own enum would break with a renamed label, and keep the type from being dropped.
"""

from collections.abc import Collection
from typing import TypedDict

from overlook_core.policy.layout import Layout
from overlook_core.postgres import spi
from overlook_core.postgres.quoting import identifier, string
from overlook_core.server.names import unused_name

_LABELS = "ARRAY(SELECT enumlabel::text FROM pg_enum WHERE enumtypid = pg_type.oid ORDER BY enumsortorder)"


class Enum(TypedDict):
    name: str
    labels: list[str]


def describe(layout: Layout, relations: list[int]) -> dict[str, Enum]:
    """For each enum column, the first of its types in these relations that has all its values.

    One that is out of overlook_owner's reach is left out, and the views then give text.
    """
    described: dict[str, Enum] = {}
    for name, column in layout.columns.items():
        if layout.types[name] == "enum":
            found = spi.query(
                f"""WITH RECURSIVE declared(place, type) AS (
                        SELECT place, atttypid FROM unnest($1) WITH ORDINALITY AS given(id, place)
                        JOIN pg_attribute ON attrelid = id AND attname = $2::name
                        UNION ALL SELECT place, typbasetype FROM declared JOIN pg_type ON oid = type)
                    SELECT typname::text AS name, {_LABELS} AS labels FROM declared JOIN pg_type ON oid = type
                    WHERE typtype = 'e' AND {_LABELS} @> $3 AND has_schema_privilege(typnamespace, 'USAGE')
                      AND has_type_privilege(oid, 'USAGE') ORDER BY place LIMIT 1""",
                ("oid[]", relations),
                ("text", name),
                ("text[]", [column.quantizer.lower(cell) for cell in range(column.quantizer.cells)]),
            )
            for row in found:
                described[name] = Enum(name=row["name"], labels=row["labels"])
    return described


def copy_of(enum: Enum, taken: Collection[str]) -> str:
    """Releases share a copy that has the same labels, so that their views can be joined."""
    found = spi.query(
        f"""SELECT typname::text FROM pg_type
            WHERE typnamespace = 'overlook_views'::regnamespace AND typtype = 'e'
              AND pg_has_role(typowner, 'USAGE') AND {_LABELS} = $1 ORDER BY typname <> $2::name, typname""",
        ("text[]", enum["labels"]),
        ("text", enum["name"]),
    )
    name = identifier("overlook_views", found[0]["typname"] if found else unused_name(enum["name"], taken))
    if not found:
        spi.run(f"CREATE TYPE {name} AS ENUM ({', '.join(map(string, enum['labels']))})")
    return name
