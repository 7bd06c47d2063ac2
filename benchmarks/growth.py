"""The flights as a release that grows by a day at a time, against a fixed one."""

import statistics
from collections.abc import Iterator
from datetime import date, timedelta

from psycopg.types.json import Jsonb

from benchmarks import workloads
from benchmarks.bed import COLUMNS, Bed
from benchmarks.tables import Table, at_most
from benchmarks.timing import asking, milliseconds, side_by_side

FIXED = {
    "epsilon": 1,
    "delta": 1e-6,
    "columns": {name: COLUMNS[name] for name in ("dep_delay", "carrier", "origin")},
    "measures": {"dep_delay": {"min": -30, "max": 300}},
    "together": 2,
}
GROWING = FIXED | {
    "columns": FIXED["columns"] | {"time_hour": COLUMNS["time_hour"] | {"max": "2022-12-31"}},
    "growth": {"column": "time_hour"},
}


def run(bed: Bed) -> Iterator[Table]:
    curator, analyst = bed.db.curator, bed.db.analyst
    table = bed.table("daily", "SELECT * FROM flights ORDER BY time_hour")
    curator.execute("CREATE INDEX ON daily (time_hour)")
    bed.db.publish("fixed", table, FIXED)
    for name in ("growing", "young"):
        curator.execute(
            "SELECT overlook.publish(%s, 'daily', %s, through => '2013-01-02')", [name, Jsonb(GROWING)]
        )

    def refresh(name: str, day: int) -> float:
        through = date(2013, 1, 1) + timedelta(day)
        return milliseconds(asking(curator, lambda _: f"SELECT overlook.refresh('{name}', '{through}')"), 0)

    sizes, early, late = [], [], []
    for day in range(2, 366):
        late.append(refresh("growing", day))
        if day > 350:  # days 2 to 16 of the other, side by side
            early.append(refresh("young", day - 349))
        if day % 73 == 0:
            sizes.append([day, size := bed.stored_megabytes("growing"), 1024 * size / day])
    margins = [
        analyst.execute("SELECT ci_high - count FROM private_count(%s)", [name]).fetchone()[0]
        for name in ("growing", "fixed")
    ]
    charts = [asking(analyst, workloads.private(name, "dep_delay")) for name in ("growing", "fixed")]
    pairs = {
        "margin of the all-time count": ("a fixed release", *margins, 9),
        "ms of a day's refresh": (
            "around day 10",
            *(statistics.median(each[-10:]) for each in (late, early)),
            2,
        ),
        "ms of a histogram": ("a fixed release", *side_by_side(300, *charts), 3),
    }
    rows = [
        [name, ours, against, other, *at_most(ours / other, target)]
        for name, (against, ours, other, target) in pairs.items()
    ]
    yield Table("After 365 daily periods", ["what", "ours", "against", "its", "ratio", "target"], rows)
    yield Table("Stored size of a growing release", ["periods", "MB", "kB a period"], sizes)
