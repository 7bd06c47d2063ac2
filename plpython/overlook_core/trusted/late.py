"""Rows that came after their period was closed. Only for the role that counted them."""

from overlook_core.policy.layout import Layout
from overlook_core.policy.periods import period_column
from overlook_core.postgres import spi
from overlook_core.postgres.source import Source
from overlook_core.trusted import snapshots
from overlook_core.trusted.counts import add_up
from overlook_core.trusted.keys import read_keys
from overlook_core.trusted.records import Records
from overlook_core.trusted.scan import Scan, count_all, in_periods

# Beyond the fewest, periods are looked at only while that is cheap: a refresh must not slow down with age.
_FEWEST_PERIODS, _MOST_CLOSINGS, _MOST_ROWS = 7, 32, 10_000


def late_rows(
    release_id: str, name: str, layout: Layout, source: Source, everywhere: bool
) -> tuple[int, range]:
    """How many more rows the latest closed periods have than they had then, and which periods those are."""
    column = period_column(layout)

    def by_period(records: Records) -> list[int]:
        totals: list[int] = add_up(
            records.numbers[column.key].astype(int), records.counts, column.size
        ).tolist()
        return totals

    def counted() -> tuple[list[int], range]:
        release = read_keys(release_id, name, layout)
        batches = release.batches[0 if everywhere else -_MOST_CLOSINGS :]
        (records,) = snapshots.read_records(
            release._replace(batches=batches), snapshots.ALL_ROWS, [column], [column]
        )
        return by_period(records), range(batches[0].first, batches[-1].end)

    then, periods = spi.as_role(spi.OWNER, counted)
    rows = 0
    for period in () if everywhere else reversed(periods):
        rows += then[period]
        if rows > _MOST_ROWS and periods.stop - period > _FEWEST_PERIODS:
            periods = range(period + 1, periods.stop)
            break
    uncapped, recent = layout._replace(privacy_unit=None), in_periods(layout, source.rows(), periods)
    (records,) = count_all(uncapped, recent, [Scan([column])], lambda statement: spi.run(statement)[0])
    return sum(max(now - before, 0) for now, before in zip(by_period(records), then, strict=True)), periods
