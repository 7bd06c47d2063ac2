"""Closing the periods of a growing release: which are due, and storing their counts."""

from functools import partial

from overlook_core.analysis.padding import row_bound
from overlook_core.errors import InvalidArgument, shown
from overlook_core.policy import clock
from overlook_core.policy.fields import written
from overlook_core.policy.layout import Layout
from overlook_core.policy.periods import edge_text, ended_by, period_column
from overlook_core.postgres import spi
from overlook_core.trusted.publishing import Counted

_FEW_PERIODS, _FEW_DAYS = 3, 31


def due(layout: Layout, through: object, zone: str) -> int:
    """How many periods may be closed now. A column without a time zone goes by the caller's,
    but never by one that is ahead of every place on earth."""
    assert layout.growth
    column = period_column(layout)
    kind = column.quantizer.type
    (row,) = spi.query(
        """SELECT (extract(epoch FROM least(now() AT TIME ZONE $1, now() AT TIME ZONE 'UTC-14'))
                   * 1000000)::int8 AS now""",
        ("text", "UTC" if kind.name == "timestamptz" else zone),
    )
    periods = ended_by(layout, row["now"] - layout.growth.wait)
    if through is None:
        return periods
    try:
        wanted = ended_by(layout, kind.parse(through))
    except ValueError:
        raise InvalidArgument(f"through cannot be {written(through)}", f"Give {kind.expected}.") from None
    if wanted > ended_by(layout, row["now"]):
        raise InvalidArgument(
            f"a period in the future cannot be closed: through reaches {edge_text(layout, wanted)}",
            "Leave through out to close all that is due.",
        )
    if wanted > periods:
        spi.note(
            f"the periods from {edge_text(layout, periods)} on still wait for late rows",
            'They are due when the policy\'s "wait" has passed.',
        )
    return min(wanted, periods)


def store(release_id: str, name: str, layout: Layout, counted: Counted, periods: range, curator: str) -> None:
    """Runs as overlook_owner, with the ledger's lock."""
    # Under an old snapshot we may have missed a closing. ON CONFLICT then raises a serialization failure.
    (_,) = spi.query(
        """INSERT INTO overlook_private.closings (release_id, first_period, end_period, through, closed_by)
           VALUES ($1, $2, $3, $4, $5) ON CONFLICT DO NOTHING RETURNING id""",
        ("uuid", release_id),
        ("int4", periods.start),
        ("int4", periods.stop),
        ("text", edge_text(layout, periods.stop)),
        ("text", curator),
    )
    counted.store(release_id, name, partial(row_bound, layout, periods))


def warn_if_running_out(name: str, layout: Layout, closed: int) -> None:
    column = period_column(layout)
    left, length = column.tree.cells - closed, clock.parse_step(column.step).usual_length
    if left <= _FEW_PERIODS or (left * length <= _FEW_DAYS * clock.DAY and left <= column.tree.cells / 4):
        spi.warn(
            f"release {shown(name)} is running out of periods: {left} left, "
            f"and the last ends at {edge_text(layout, column.tree.cells)}",
            f'To go on, publish again with a later "max" for {shown(column.name)}, and replace => true.',
        )
