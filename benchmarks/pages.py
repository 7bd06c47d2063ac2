"""A zoom on the analyst's page, on the demo's release."""

from collections.abc import Iterator

from benchmarks import page_zoom
from benchmarks.bed import Bed
from benchmarks.tables import Table, at_most


def run(bed: Bed) -> Iterator[Table]:
    found = page_zoom.measure(bed.db.dsn("analyst"))
    rows = [
        [chart, found[f"{prefix}p95_ms"], *at_most(found[f"{prefix}median_ms"], page_zoom.TARGET_MS)]
        for chart, prefix in [("histogram", ""), ("heat map", "heatmap_")]
    ]
    yield Table("A zoom in the browser", ["chart", "95th percentile, ms", "median, ms", "target"], rows)
