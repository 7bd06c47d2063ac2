"""Logical replication that carries, or would carry, overlook-pg's tables out of a database."""

from overlook_pg.database import Connection
from overlook_pg.install.package import SCHEMAS

PUBLICATION_HARM = "sends overlook_private.keys to its subscribers, and stops those that lack our tables"
SLOT_ADVICE = "Have its consumer leave out the schema overlook_private, or publish from another database"

# Later versions add options, so they are read by name.
_OF_ALL_TABLES = """
    SELECT quote_ident(pubname), pubowner::regrole::text, concat_ws(', ',
        format('publish = %L', concat_ws(', ',
            CASE WHEN pubinsert THEN 'insert' END, CASE WHEN pubupdate THEN 'update' END,
            CASE WHEN pubdelete THEN 'delete' END, CASE WHEN pubtruncate THEN 'truncate' END)),
        CASE WHEN pubviaroot THEN 'publish_via_partition_root' END,
        CASE to_jsonb(pg_publication) ->> 'pubgencols' WHEN 's' THEN 'publish_generated_columns = stored' END)
    FROM pg_publication WHERE puballtables ORDER BY pubname
"""
_OTHER_SCHEMAS = """
    SELECT quote_ident(nspname) FROM pg_namespace
    WHERE nspname !~ '^pg_' AND nspname <> 'information_schema' AND nspname <> ALL (%s) ORDER BY nspname
"""
_UNFILTERED_SLOTS = """
    SELECT slot_name::text, plugin::text FROM pg_replication_slots
    WHERE database = current_database() AND plugin <> 'pgoutput' ORDER BY 1
"""


def publications_of_all_tables(connection: Connection) -> dict[str, str]:
    """Each with the SQL that narrows it to every schema but ours.

    That is one transaction: a subscriber stops for good at a change made while its publication is gone.
    """
    schemas = ", ".join(name for (name,) in connection.execute(_OTHER_SCHEMAS, [SCHEMAS]))
    scope = f" FOR TABLES IN SCHEMA {schemas}" if schemas else ""
    return {
        name: f"BEGIN; DROP PUBLICATION {name}; CREATE PUBLICATION {name}{scope} WITH ({options}); "
        f"ALTER PUBLICATION {name} OWNER TO {owner}; COMMIT;"
        for name, owner, options in connection.execute(_OF_ALL_TABLES)
    }


def unfiltered_slots(connection: Connection) -> list[str]:
    """Only the plugin pgoutput heeds publications. The others decode every table unless told not to."""
    return [
        f"the replication slot {slot} decodes every table with {plugin}, keys included"
        for slot, plugin in connection.execute(_UNFILTERED_SLOTS)
    ]
