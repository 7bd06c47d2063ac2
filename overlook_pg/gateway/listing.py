"""The releases as rows of the catalogs, for one session at one moment.

A release stands in for its source, under the source's own OID, so comments and casts to regclass hold.
Unless that already shows it as API_SCHEMA.RELEASE, it is listed there too, under an invented OID.
"""

import json
import re
import zlib
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

from overlook_pg.gateway.messages import ResultColumn
from overlook_pg.gateway.relay import OWN, Relay, preparing
from overlook_pg.rewriter import list_releases
from overlook_pg.rewriter.tree import identifier

# Tools show these as a table's number of rows, and the source's exact one must not pass for the release's.
_STATISTICS = ["pg_stat_all_tables", "pg_stat_user_tables"]
# Each catalog that says something about a table, and its column that names the table.
RELATIONS = {
    "pg_class": "oid",
    "pg_attribute": "attrelid",
    "pg_attrdef": "adrelid",
    "pg_constraint": "conrelid",
    "pg_index": "indrelid",
    "pg_inherits": "inhparent",
    "pg_trigger": "tgrelid",
    "pg_policy": "polrelid",
    "pg_rewrite": "ev_class",
    "pg_statistic_ext": "stxrelid",
    "pg_partitioned_table": "partrelid",
    "pg_foreign_table": "ftrelid",
    **dict.fromkeys(_STATISTICS, "relid"),
}
VIEWS = {
    **dict.fromkeys(["pg_tables", "pg_views", "pg_matviews", "pg_indexes"], "pg_catalog"),
    **dict.fromkeys(["tables", "columns", "table_privileges", "column_privileges"], "information_schema"),
    **dict.fromkeys(["role_table_grants", "role_column_grants"], "information_schema"),
}

_FIRST_INVENTED_OID = 2_000_000_000  # some tools keep an OID in a signed integer
_TYPES_AT_ONCE = 1000
_FACTS = """
    SELECT json_build_object(
        'schema', json_build_array(api.oid::bigint, api_schema), 'owner', owner::bigint,
        'grant', makeaclitem(me.oid, owner, 'SELECT', false)::text,
        'releases', (SELECT json_object_agg(release, json_build_object(
            'source', CASE WHEN source.oid IS NOT NULL THEN json_build_array(source.oid::bigint,
                relnamespace::bigint, nspname, relname, pg_table_is_visible(source.oid)) END,
            'columns', (SELECT json_object_agg(attname, json_build_array(
                            attnum, attcollation::bigint, atttypid::bigint, atttypmod))
                        FROM pg_attribute WHERE attrelid = source.oid AND attnum > 0),
            'is_taken', EXISTS (
                SELECT FROM pg_class WHERE relname = release::name AND relnamespace = api.oid),
            'is_visible', to_regclass(quote_ident(release)) IS NULL))
            FROM overlook.releases LEFT JOIN pg_class AS source ON source.oid = relation
            LEFT JOIN pg_namespace ON pg_namespace.oid = relnamespace))
    FROM overlook.installation JOIN pg_namespace AS api ON nspname = api_schema,
         pg_roles AS me, LATERAL (SELECT 'overlook_owner'::regrole::oid) AS owners(owner)
    WHERE me.rolname = current_user
"""
_TYPES = """
    SELECT json_object_agg(oid, json_build_object(
        'attlen', typlen, 'attbyval', typbyval, 'attalign', typalign, 'attstorage', typstorage,
        'attcollation', typcollation::bigint))
    FROM pg_type WHERE oid = ANY ('{%s}'::oid[])
"""
_FLAGS = "hasindex isshared hasrules hastriggers hassubclass rowsecurity forcerowsecurity ispartition"
_ZEROS = (
    "type oftype filenode tablespace pages allvisible allfrozen toastrelid checks rewrite frozenxid minmxid"
)
_ANY_TABLE = {
    **{f"rel{name}": False for name in _FLAGS.split()},
    **{f"rel{name}": 0 for name in _ZEROS.split()},
    **{"relkind": "r", "relpersistence": "p", "relreplident": "d", "relispopulated": True},
    **{"relam": 2, "reltuples": -1},
}
_ANY_COLUMN = {
    **dict.fromkeys(["attnotnull", "atthasdef", "atthasmissing", "attisdropped"], False),
    **dict.fromkeys(["attidentity", "attgenerated", "attcompression"], ""),
    **{"attislocal": True, "attinhcount": 0, "attndims": 0, "attcacheoff": -1, "attstattarget": -1},
}


class Table(NamedTuple):
    oid: int
    namespace: int
    schema: str
    name: str
    is_visible: bool
    columns: list[dict[str, Any]]

    @property
    def written_name(self) -> str:
        return identifier(self.name) if self.is_visible else identifier(self.schema, self.name)

    def spellings(self) -> Iterator[str]:
        yield str(self.oid)
        for name in _spellings(self.name):
            yield from (f"{schema}.{name}" for schema in _spellings(self.schema))
            if self.is_visible:
                yield name


class Listing:
    def __init__(self, relay: Relay) -> None:
        self._relay = relay
        self._definitions: dict[str, str] = {}
        self._facts = json.loads(relay.value(_FACTS) or "{}")
        self._tables = list(self._find_tables()) if self._facts.get("releases") else []

    @property
    def is_empty(self) -> bool:
        return not self._tables

    def relation(self, name: str, system_columns: bool) -> str:
        """A SELECT that takes the place of a catalog."""
        oids = "'{" + ",".join(str(table.oid) for table in self._tables) + "}'::pg_catalog.oid[]"
        system_columns &= name not in _STATISTICS  # which are views
        select = f"SELECT *{', xmin, tableoid' * system_columns} FROM pg_catalog.{name}"
        select += f" WHERE {RELATIONS[name]} <> ALL ({oids})"
        if name == "pg_class":
            indexes = f"SELECT indexrelid FROM pg_catalog.pg_index WHERE indrelid = ANY ({oids})"
            select += f" AND oid <> ALL (ARRAY({indexes}))"
            common = _ANY_TABLE | {"relowner": self._facts["owner"], "relacl": [self._facts["grant"]]}
            rows = [
                {
                    "oid": each.oid,
                    "relname": each.name,
                    "relnamespace": each.namespace,
                    "relnatts": len(each.columns),
                }
                for each in self._tables
            ]
        elif name == "pg_attribute":
            common = _ANY_COLUMN
            rows = [column | {"attrelid": table.oid} for table in self._tables for column in table.columns]
        else:
            return select + (f" AND inhrelid <> ALL ({oids})" if name == "pg_inherits" else "")
        # Keys that this version's catalog lacks are ignored. The LIMIT tells the planner how many rows come.
        system = f", '2'::xid, 'pg_catalog.{name}'::regclass::oid" * system_columns
        base = f"pg_catalog.jsonb_populate_record(NULL::pg_catalog.{name}, {_jsonb(common)})"
        invented = f"pg_catalog.jsonb_populate_recordset({base}, {_jsonb(rows)})"
        return f"{select} UNION ALL (SELECT *{system} FROM {invented} LIMIT {len(rows)})"

    def definition(self, view: str) -> str:
        if view not in self._definitions:
            select = f"SELECT pg_catalog.pg_get_viewdef('{VIEWS[view]}.{view}'::regclass)"
            # The view's owner may read pg_authid. All that it takes from there, pg_roles shows anyone.
            self._definitions[view] = (
                self._relay.value(select).rstrip("; \n").replace("pg_authid", "pg_roles")
            )
        return self._definitions[view]

    def constant(self, name: str) -> str:
        return _jsonb(self._constants[name])

    @cached_property
    def _constants(self) -> dict[str, object]:
        return {
            "oids": {spelling: table.oid for table in self._tables for spelling in table.spellings()},
            "names": {table.oid: table.written_name for table in self._tables},
            "visible": [str(table.oid) for table in self._tables if table.is_visible],
            "attributes": {
                table.oid: [str(column[key]) for column in table.columns for key in ("attname", "attnum")]
                for table in self._tables
            },
        }

    def _find_tables(self) -> Iterator[Table]:
        facts = self._facts["releases"]
        releases = [release for release in list_releases(self._relay.value) if release.name in facts]
        types = self._types({column.sql_type for release in releases for column in release.columns.values()})
        sources = Counter(each["source"][0] for each in facts.values() if each["source"])
        invented: set[int] = set()
        for release in releases:
            known = facts[release.name]
            columns = [{"attname": name} | types[column.sql_type] for name, column in release.columns.items()]
            if known["source"]:
                source = Table._make([*known["source"], _as_in_source(columns, known["columns"] or {})])
                if source.name == release.name or sources[source.oid] == 1:
                    yield source
            if not known["is_taken"]:
                oid = _FIRST_INVENTED_OID + zlib.crc32(release.name.encode()) % 100_000_000
                while oid in invented:
                    oid += 1
                invented.add(oid)
                numbered = [column | {"attnum": number} for number, column in enumerate(columns, 1)]
                yield Table._make([oid, *self._facts["schema"], release.name, known["is_visible"], numbered])

    def _types(self, names: set[str]) -> dict[str, dict[str, Any]]:
        """Each type's part of a row of pg_attribute."""
        listed, described = sorted(names), list[ResultColumn]()
        for start in range(0, len(listed), _TYPES_AT_ONCE):
            select = "SELECT " + ", ".join(f"NULL::{name}" for name in listed[start : start + _TYPES_AT_ONCE])
            described += self._relay.describe(OWN, *preparing(select.encode(self._relay.codec))).columns
        traits = json.loads(
            self._relay.value(_TYPES % ",".join(str(each.type) for each in described)) or "{}"
        )
        return {
            name: {"atttypid": each.type, "atttypmod": each.typmod} | traits[str(each.type)]
            for name, each in zip(listed, described, strict=True)
        }


def _as_in_source(columns: list[dict[str, Any]], source: dict[str, list[int]]) -> list[dict[str, Any]]:
    """With the source's numbers, by which comments are kept. A column that it has lost comes last."""
    numbered = []
    for last, column in enumerate(columns, len(source) + 1):
        number, collation, kind, typmod = source.get(column["attname"], (last, 0, 0, -1))
        own = column["attcollation"]
        declared = {"atttypmod": typmod} if kind == column["atttypid"] else {}
        numbered.append(column | declared | {"attnum": number, "attcollation": own and (collation or own)})
    return numbered


def _spellings(name: str) -> list[str]:
    quoted = '"' + name.replace('"', '""') + '"'
    return [quoted, name] if re.fullmatch(r"[^\sA-Z.\"\d][^\sA-Z.\"]*", name) else [quoted]


def _jsonb(value: object) -> str:
    text = json.dumps(value, separators=(",", ":"), ensure_ascii=False)
    return "E'" + text.replace("\\", "\\\\").replace("'", "''") + "'::pg_catalog.jsonb"
