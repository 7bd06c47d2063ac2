"""What an installation means for the jobs that already work on a database."""

from overlook_pg.database import Connection
from overlook_pg.errors import OverlookError, translated
from overlook_pg.install import package, replication

EXCLUDE_OUR_SCHEMAS = f"--exclude-schema='({'|'.join(package.SCHEMAS)})'"
_MISREAD = """
    SELECT release FROM overlook.releases
    WHERE mechanism = 1 AND getdatabaseencoding() NOT IN ('UTF8', 'SQL_ASCII')
      AND policy::text !~ '^[[:ascii:]]*$'
    ORDER BY release"""


def refuse_publications_of_all_tables(connection: Connection) -> None:
    if publications := replication.publications_of_all_tables(connection):
        raise OverlookError(
            f"a publication FOR ALL TABLES would take in overlook-pg's tables: {', '.join(publications)}",
            "Install in another database, and reach this one's tables with `overlook attach`. Or name the "
            f"schemas to publish, which keeps the subscribers going: {' '.join(publications.values())}",
            "Its subscribers lack those tables and would stop. If they had them, they would get the keys. "
            "Nothing was changed.",
        )


def cautions(connection: Connection) -> list[str]:
    """What to tell whoever has just installed."""
    with translated():
        publications = replication.publications_of_all_tables(connection)
        slots = replication.unfiltered_slots(connection)
        misread = connection.execute(_MISREAD).fetchall()
    return [
        *(
            f'the release "{name}" was published by a version that misread accents outside UTF8. It keeps '
            "its answers, which miscount the accented values of its policy. "
            "A curator should publish it again, with --replace."
            for (name,) in misread
        ),
        *(
            f"the publication {name} {replication.PUBLICATION_HARM}. Narrow it: {narrowing}"
            for name, narrowing in publications.items()
        ),
        *(f"{slot}. {replication.SLOT_ADVICE}." for slot in slots),
        "pg_dump of this whole database needs a superuser, or pg_read_all_data with BYPASSRLS.\n"
        "For any other login, even the database's owner, it fails, "
        "or with --enable-row-security it silently leaves out the keys.\n"
        f"Such a job goes on, without the releases, with: pg_dump {EXCLUDE_OUR_SCHEMAS}",
    ]
