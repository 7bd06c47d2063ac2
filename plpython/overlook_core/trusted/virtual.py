"""Virtual storage: counting the source again for each query, and making sure that nothing has changed.

The fingerprint is what keeps the guarantee: noise is added only to the very counts that were published.
"""

import hmac

from overlook_core.errors import Refusal, SourceChanged, shown
from overlook_core.postgres import cache, locks, spi
from overlook_core.postgres.hazards import find_hazard, require_read_committed
from overlook_core.postgres.source import hold, inspect
from overlook_core.trusted import sealing
from overlook_core.trusted.counts import CellCounts
from overlook_core.trusted.keys import KeyedRelease
from overlook_core.trusted.records import Records
from overlook_core.trusted.scan import Scan, counts_query


def rescan(release: KeyedRelease, number: int) -> CellCounts:
    """Runs as overlook_owner. Gives the published counts, or refuses."""
    require_read_committed()
    (row,) = spi.query(
        """SELECT fingerprint, relation::oid::int8 FROM overlook_private.fingerprints
           JOIN overlook_private.releases ON id = release_id
           LEFT JOIN overlook_private.source_relations USING (source_id)
           WHERE release_id = $1 AND synopsis = $2""",
        ("uuid", release.id),
        ("int4", number),
    )
    if row["relation"] is None:
        raise _changed(release, "it has been dropped")

    def scan() -> CellCounts:
        (gate,) = spi.query("SELECT overlook_private.enter_gate($1) AS frozen", ("uuid", release.id))
        return spi.as_role(spi.SCANNER, lambda: _scan(release, row["relation"], gate["frozen"], number))

    try:
        counts = locks.when_free(
            lambda: spi.rolled_back(scan), f"the source of release {shown(release.name)}"
        )
    except Exception as error:
        if isinstance(error, Refusal) or spi.is_operational(error):
            raise
        # The server's own message could quote a row.
        raise _changed(release, f"the role {spi.SCANNER} can no longer read it") from None
    if not hmac.compare_digest(sealing.fingerprint(release.key, number, counts), row["fingerprint"]):
        raise _changed(release, "its rows are not those that were published")
    return counts


def _scan(release: KeyedRelease, relation: int, frozen: list[int], number: int) -> CellCounts:
    """The gate, in sql/37_gate.sql, guards only the frozen tables."""
    if relation not in frozen:
        raise _changed(release, "it has been dropped, or the release retracted")
    layout, source = release.layout, inspect(relation)
    for member in source.members:
        if member.oid not in frozen:
            raise _changed(release, f"{member.shown} has been added to it")
    if hazard := find_hazard(source, layout):
        raise _changed(release, hazard)
    if not hold(source, source.members):
        raise _changed(release, "it is being altered")
    scan = Scan.of(layout, layout.synopses[number])
    key = ("scan", release.id, number, *source.tables(), repr(source.columns))
    if (statement := cache.get(key)) is None:
        statement = counts_query(layout, source.local_rows(source.tables()), [scan])
        if layout.mechanism == 1 and "".join([*source.tables(), *layout.types]).isascii():
            statement = _as_mechanism_1_ran_it(statement)
        cache.put(key, statement, 4 * (len(statement) + len(repr(key))))
    return Records.from_scan(scan.fields, spi.run(statement)[0]["s0"]).cell_counts(scan.fields)


def _as_mechanism_1_ran_it(statement: str) -> str:
    """Outside UTF8 it misread the policy's accents, and only the same counts may get the same noise.
    With plain names, nothing but the values changes: the scan reads the tables that were checked."""
    (row,) = spi.query(
        "SELECT convert_from($1, getdatabaseencoding()) AS text", ("bytea", statement.encode())
    )
    return str(row["text"])


def _changed(release: KeyedRelease, reason: str) -> SourceChanged:
    return SourceChanged(
        f"the source of release {shown(release.name)} has changed: {reason}",
        "New counts under the old noise would leak. "
        "A curator can undo the change, or retract the release and publish again.",
    )
