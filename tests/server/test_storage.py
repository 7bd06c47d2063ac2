"""What the stored counts give away, and what happens when they are damaged."""

from tests.server.helpers import counts, publish_digits, publish_query, refused, rows, value

SIZES = """SELECT count(*), sum(pg_column_size(sealed)) FROM overlook_private.counts
           JOIN overlook_private.releases ON id = release_id WHERE name = %s"""


def sizes(db, cells, values):
    name, query = (
        f"t{cells}_{len(values)}",
        f"SELECT ({values})::int8 AS x FROM generate_series(1, 20000) AS n",
    )
    publish_query(db, name, query, {"x": {"min": 0, "max": cells - 1, "step": 1}}, 1)
    return rows(db.admin, SIZES, name)


def test_their_size_does_not_tell_how_many_cells_are_in_use(db):
    for cells in (30_000, 2**40):
        assert sizes(db, cells, "n") == sizes(db, cells, "n * 0") == sizes(db, cells, "-n")


def test_they_are_encrypted(db):
    publish_query(db, "t", "SELECT 1 AS x", {"x": {"min": 0, "max": 9999, "step": 1}})
    sealed = value(db.admin, "SELECT sealed FROM overlook_private.counts")
    assert sealed.count(0) < len(sealed) / 100


def test_counts_in_several_chunks_cached_or_not(db):
    query = "SELECT n::int8 * 1000 AS x FROM generate_series(0, 299999) AS n"
    publish_query(db, "t", query, {"x": {"min": 0, "max": 2**40, "step": 1}})
    db.admin.execute(
        """UPDATE overlook_private.code
           SET source = replace(source, '_CACHED_CELLS = 2**21', '_CACHED_CELLS = 1')"""
    )
    ask = "SELECT count FROM private_histogram('t', 'x', ARRAY[0, 5000, 299000000, 400000000])"
    # The curator's connection loaded the code before the change.
    assert rows(db.curator, ask) == rows(db.analyst, ask) == [(5,), (298_995,), (1000,)]


def test_damaged_or_lost_counts_are_refused(db):
    publish_digits(db)
    db.admin.execute("""ALTER TABLE overlook_private.counts DISABLE TRIGGER immutable;
                        UPDATE overlook_private.counts
                        SET sealed = set_byte(sealed, 9, get_byte(sealed, 9) # 1)""")
    with refused("OV012", "damaged"):
        counts(db.analyst)
    db.admin.execute("DELETE FROM overlook_private.counts")
    with refused("OV012", "damaged"):
        counts(db.analyst)


def test_a_release_that_cannot_be_loaded_says_why_and_can_be_retracted(db):
    spec = {"boundaries": ["2013-01-01"], "timezone": "Europe/Paris"}
    publish_query(db, "t", "SELECT now() AS x", {"x": spec})
    db.admin.execute("""ALTER TABLE overlook_private.releases DISABLE TRIGGER immutable;
                        UPDATE overlook_private.releases
                        SET layout = replace(layout::text, 'Paris', 'Gone')::jsonb""")
    with refused("OV012", "Europe/Gone", hint="tzdata"):
        counts(db.analyst)
    assert value(db.connect("curator"), "SELECT overlook.retract('t')") == "t"
