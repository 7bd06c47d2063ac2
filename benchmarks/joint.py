"""The margins of the demo's release, and the joint estimate against the best that is possible."""

import math
import statistics
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from benchmarks.bed import Bed
from benchmarks.tables import Table, at_most
from overlook_core.analysis.ranges import Ranges
from overlook_core.policy.round_edges import default_edges
from overlook_core.policy.tree import Tree
from overlook_pg.sandbox.flights import demo_policy
from tests.core.simulated import bound, layout_of, release_of

TARGETS = {3: [40, 42, 68, 100, 180, 6], 2: [40, 42, 46, None, 125, 6]}
# The sizes of the 14 columns of the Adult census data, a usual benchmark for marginals.
ADULT = [100, 100, 100, 99, 85, 42, 16, 15, 9, 7, 6, 5, 2, 2]
KEYS = 100
OLD_TREE = Tree(1440, (12, 12), (16, 15, 15))  # what releases of mechanism 1 have


def run(bed: Bed) -> Iterator[Table]:
    rows = []
    for together, targets in TARGETS.items():
        bed.db.publish(name := f"together_{together}", bed.small, demo_policy() | {"together": together})
        margins = _margins(bed, name, together).items()
        rows += [
            [together, what, *at_most(margin, limit)]
            for (what, margin), limit in zip(margins, targets, strict=True)
            if limit
        ]
    yield Table("99% margins of the demo's policy", ["together", "of", "margin", "target"], rows)
    header = ["columns", "weights", "RMSE", "lower bound", "ratio", "target"]
    flat = {"the demo's five flat ones": [105, 24, 16, 12, 3], "Adult's 14": ADULT}
    yield Table(
        "Flat columns", header, [[name, *row] for name, sizes in flat.items() for row in _flat(sizes)]
    )
    yield Table(
        "1,440 cells under pure epsilon", ["workload", "RMSE", "mechanism 1", "ratio", "target"], _pure()
    )


def _margins(bed: Bed, release: str, together: int) -> dict[str, float]:
    def margin(call: str, *arguments: object) -> float:
        query = f"SELECT exp(avg(ln((ci_high - ci_low) / 2.0))) FROM {call}"
        return float(bed.db.analyst.execute(query, [release, *arguments]).fetchone()[0])

    def middle_bucket(column: str) -> str:
        query = "SELECT low, high FROM private_histogram(%s, %s)"
        buckets = bed.db.analyst.execute(query, [release, column]).fetchall()
        low, high = buckets[len(buckets) // 2]
        return (
            f'{{"{column}": "{low}"}}' if low == high else f'{{"{column}": {{">=": "{low}", "<": "{high}"}}}}'
        )

    names, mean = list(demo_policy()["columns"]), statistics.geometric_mean
    edges = np.sort(np.random.default_rng(0).choice(np.arange(-60, 1380), (300, 2)))
    ranges = [f'{{"dep_delay": {{">=": {low}, "<=": {high}}}}}' for low, high in edges]
    triples = combinations(names, 3) if together == 3 else ()
    filtered = [
        margin("private_heatmap(%s, %s, %s, filter => %s)", x, y, middle_bucket(z)) for x, y, z in triples
    ]
    return {
        "the row count": margin("private_count(%s)"),
        "one column": mean(margin("private_histogram(%s, %s)", name) for name in names),
        "two columns": mean(margin("private_heatmap(%s, %s, %s)", *pair) for pair in combinations(names, 2)),
        "three columns": mean(filtered) if filtered else math.nan,
        "a random range of dep_delay": statistics.mean(
            margin("private_count(%s, %s)", each) for each in ranges
        ),
        "the mean delay of carrier FL": margin("private_mean(%s, 'dep_delay', %s)", '{"carrier": "FL"}'),
    }


def _flat(sizes: list[int]) -> Iterator[list[object]]:
    """The bound is that of the singular values, which for marginals has a closed form."""
    cells = {f"c{place}": size for place, size in enumerate(sizes)}
    columns = {name: {"values": list(range(size))} for name, size in cells.items()}
    layout = bound({"epsilon": 1, "delta": 1e-6, "columns": columns, "together": 2})
    sets = {
        names: math.prod(map(cells.get, names)) for size in range(3) for names in combinations(cells, size)
    }
    squares = dict.fromkeys(sets, 0.0)
    for key in range(KEYS):
        release = release_of(layout, key)
        for names in sets:
            kept = {name: Ranges.between(np.arange(cells[name] + 1)) for name in names}
            squares[names] += np.mean(release.route(names).counts(kept, {}) ** 2) / KEYS
    weightings = {
        "the planner's": {names: (30, 30, 4)[len(names)] for names in sets},
        "each cell of each pair alike": {names: size * (len(names) == 2) for names, size in sets.items()},
    }
    for title, weights in weightings.items():
        singular_values = sum(
            math.prod(cells[name] - 1 for name in part)
            * math.sqrt(sum(weights[each] / sets[each] ** 2 for each in sets if set(part) <= set(each)))
            for part in sets
        )
        total = sum(weights.values())
        ours = math.sqrt(sum(weights[names] * squares[names] for names in sets) / total)
        least = singular_values / math.sqrt(2 * layout.rho * total)
        ratio, verdict = at_most(ours / least, 1.2)
        yield [title, ours, least, ratio, verdict if title == "the planner's" else None]


def _pure() -> list[list[object]]:
    layout = layout_of(1440)
    column = layout.columns["a"]
    old = layout._replace(mechanism=1, columns={"a": column._replace(tree=OLD_TREE)})
    ends = np.sort(np.random.default_rng(0).integers(0, 1440, (2, 5000)), axis=0)
    workloads = {
        "the default histogram": (Ranges.between(default_edges(column.quantizer, column.step)), 0.5),
        "random ranges": (Ranges(ends[0], ends[1] + 1), 1.1),
    }
    rows = []
    for name, (ranges, target) in workloads.items():
        routes = (release_of(each, 0).route("a") for each in (layout, old))
        now, then = (
            math.sqrt(each.cumulants({"a": each.power_sums("a", ranges)}, {})[0].mean()) for each in routes
        )
        rows.append([name, now, then, *at_most(now / then, target)])
    return rows
