"""Which synopses answer a set of columns, and how much noise each brings.

In a joint estimate, each subset of the columns has its own source, so that the total corrects each column,
each column its pairs, and each pair its triples. Mechanism 1 and virtual storage use one synopsis alone.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from functools import cache, lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from overlook_core.analysis.estimator import ALONE, FORWARD, Rule
from overlook_core.analysis.intervals import node_cumulants
from overlook_core.analysis.weights import level_count
from overlook_core.arrays import Floats
from overlook_core.errors import NotPublished, shown
from overlook_core.policy.layout import MEASURE, MEASURE_TREE, Layout
from overlook_core.policy.shape import level_costs
from overlook_core.policy.tree import Tree

_KEPT_ROUTES, _KEPT_SOURCES = 256, 1024
_LISTED_SETS = 40

Names = frozenset[str]


class Route(NamedTuple):
    trees: dict[str, Tree]  # by axis, in the order in which they are estimated
    rules: dict[str, Rule]
    sources: dict[Names, int]  # for each set of axes that are not at their root, widest first: its synopsis
    cumulants: Floats  # of one node's noise, for each combination of the axes' levels
    measure: str | None
    joint: bool


def _subsets(names: Sequence[str]) -> Iterator[Names]:
    for size in reversed(range(len(names) + 1)):
        yield from map(frozenset, combinations(names, size))


class Router:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._joint = layout.mechanism > 1 and layout.storage == "snapshot"
        self._power = 2 if layout.rho is None else 1  # a variance goes as 1 / share^power
        self._axes = {number: frozenset(each.axes) for number, each in enumerate(layout.synopses)}
        self._period = frozenset([layout.growth.column] if layout.growth else [])
        self._routes: dict[tuple[Names, str | None], Route] = {}
        # Routes share most of their sources.
        self._best_source = lru_cache(_KEPT_SOURCES)(self._best_source_afresh)
        self._axis_variance = cache(self._axis_variance_afresh)
        self._node_cumulants = cache(self._node_cumulants_afresh)
        self._unit_variances = [1 / self._raised(float(each.epsilon)) for each in layout.synopses]

    def route(self, columns: Collection[str], measure: str | None = None) -> Route:
        key = frozenset(columns), measure
        if key not in self._routes:
            wanted = self._period.union(
                (self.layout.column(name).name for name in columns), [MEASURE] * bool(measure)
            )
            if (number := self._source(wanted, measure)) is None:
                raise self._not_published(key[0], measure)
            if len(self._routes) >= _KEPT_ROUTES:
                self._routes.clear()
            self._routes[key] = self._together(wanted, measure) if self._joint else self.alone(number)
        return self._routes[key]

    def has(self, columns: Collection[str], measure: str | None = None) -> bool:
        return self._source(frozenset([*columns, *[MEASURE] * bool(measure)]), measure) is not None

    def _source(self, wanted: Names, measure: str | None) -> int | None:
        return self._best_source(wanted, measure if MEASURE in wanted else None)

    def _best_source_afresh(self, wanted: Names, measure: str | None) -> int | None:
        """The least noisy synopsis that has all the axes; of equals, the first."""
        synopses = self.layout.synopses
        candidates = [
            number
            for number, axes in self._axes.items()
            if wanted <= axes and synopses[number].measure == measure and not synopses[number].distinct
        ]

        def variance(number: int) -> float:
            # Only +, * and /, which round alike on every machine: a replica must choose the same synopsis.
            total = self._unit_variances[number]
            for name in synopses[number].grouping:
                total *= self._axis_variance(self.layout.columns[name].tree, summed_out=name not in wanted)
            return total

        return min(candidates, key=variance, default=None)

    def _raised(self, share: float) -> float:
        return share * share if self._power == 2 else share

    def _axis_variance_afresh(self, tree: Tree, summed_out: bool) -> float:
        costs = (
            [0.0] * (tree.height - 1) + [tree.sizes[-1]]
            if summed_out
            else level_costs(tree.cells, tree.fan_outs)
        )
        total, whole = float(summed_out), sum(tree.shares)
        for cost, share in zip(costs, tree.shares, strict=True):
            total += (cost * whole * whole if self._power == 2 else cost * whole) / self._raised(share)
        return total

    def _not_published(self, wanted: Names, measure: str | None) -> NotPublished:
        counted = [
            [name for name in each.columns if name != each.period]
            for each in self.layout.synopses
            if not each.distinct and each.measure == measure
        ]
        sets = sorted(counted, key=lambda names: -len(wanted.intersection(names)))
        named = [*map(shown, sorted(wanted)), *([f"the measure {shown(measure)}"] if measure else [])]
        message = (
            f"no synopsis has {' and '.join(named) or 'row counts'}{' together' if len(named) > 1 else ''}"
        )
        if not sets:
            return NotPublished(message, "This release has only distinct counts.")
        if (most := self._any_up_to(sets)) and len(sets) > len(self.layout.columns) + 1:
            sets = [names for names in sets if len(names) > most]
            hint = "Beside a measure, a" if measure else "A"
            hint += f" query can name any {most} of the columns, filter included"
            hint += ", or those within one of: " if sets else "."
        else:
            hint = "The columns that a query names, filter included, must lie within one of: "
        if self._period:
            hint = f"The period, {shown(min(self._period))}, can always be named as well. {hint}"
        listed = ", ".join(f"({', '.join(names)})" for names in sets[:_LISTED_SETS])
        return NotPublished(
            message, hint + (listed + (", ..." if len(sets) > _LISTED_SETS else "") + "." if sets else "")
        )

    def _any_up_to(self, sets: Sequence[Sequence[str]]) -> int:
        """The largest size of which every set of columns is there."""
        sizes, columns = [len(names) for names in sets], len(self.layout.columns) - len(self._period)
        return max((size for size in set(sizes) if sizes.count(size) == math.comb(columns, size)), default=0)

    def _node_cumulants_afresh(self, number: int) -> Floats:
        synopsis = self.layout.synopses[number]
        return node_cumulants(self.layout.trees(synopsis), self.layout.noise(synopsis))

    def alone(self, number: int) -> Route:
        synopsis = self.layout.synopses[number]
        trees = dict(zip(synopsis.axes, self.layout.trees(synopsis), strict=True))
        cumulants = _with_rounding(list(trees.values()), self._node_cumulants(number))
        rules = dict.fromkeys(trees, ALONE)
        return Route(trees, rules, {frozenset(trees): number}, cumulants, synopsis.measure, joint=False)

    def _together(self, wanted: Names, measure: str | None) -> Route:
        everything = {name: column.tree for name, column in self.layout.columns.items()} | {
            MEASURE: MEASURE_TREE
        }
        # One order for every question, or their roundings would differ. Flat axes shrink the work the most.
        rooted = sorted(
            filter((wanted - self._period).__contains__, everything),
            key=lambda name: everything[name].height > 1,
        )
        names = [*self._period, *rooted]
        trees = {name: everything[name] for name in names}
        # Each node takes of the root's correction in proportion to its variance.
        rules = {name: Rule(self._raised(float(tree.portions[-2]))) for name, tree in trees.items()}
        rules |= dict.fromkeys(self._period, FORWARD)
        parts = (part | self._period for part in _subsets(rooted))
        sources = {part: self._source(part, measure) or 0 for part in parts}
        cumulants = np.zeros((2, *(level_count(trees[name], rules[name]) for name in names)))
        route = Route(trees, rules, sources, cumulants, measure, joint=True)
        self._fill(route, frozenset(), [])
        _add_joint_rounding(route)
        return route

    def _fill(self, route: Route, present: Names, levels: list[list[int]]) -> None:
        """Puts each source's cumulants at its nodes' levels. `levels` has the axes settled so far."""
        names = list(route.trees)
        if len(levels) == len(names):
            block = np.ix_([0, 1], *levels)
            route.cumulants[block] = self._source_cumulants(route, present).reshape(2, *map(len, levels))
            return
        name, later = names[len(levels)], names[len(levels) + 1 :]
        height, sources = route.trees[name].height, route.sources
        if not route.rules[name].rooted or all(
            sources[present | part | {name}] == sources[present | part] for part in _subsets(later)
        ):
            # The root is just the sum of the top nodes, and changes nothing.
            self._fill(route, present | {name}, [*levels, list(range(height + 1))])
        else:
            self._fill(route, present | {name}, [*levels, [*range(height - 1), height + 2, height + 3]])
            self._fill(route, present, [*levels, [height + 4]])

    def _source_cumulants(self, route: Route, present: Names) -> Floats:
        """With the source's other axes summed out, and these in the route's order."""
        synopsis = self.layout.synopses[route.sources[present]]
        trees, cumulants = self.layout.trees(synopsis), self._node_cumulants(route.sources[present])
        for place, (name, tree) in reversed(list(enumerate(zip(synopsis.axes, trees, strict=True), start=1))):
            if name not in present:
                cumulants = tree.sizes[-1] * cumulants.take([-2], place) + cumulants.take([-1], place)
                cumulants = cumulants.squeeze(place)
        kept = [name for name in synopsis.axes if name in present]
        cumulants = cumulants.transpose(0, *(kept.index(name) + 1 for name in route.trees if name in present))
        if route.measure and MEASURE not in present:  # a measure's root is the count, times a row's weight
            square = float(self.layout.measures[route.measure].units) ** 2
            # A count that is as good as exact would, at that weight, still swamp the fourth cumulant.
            cumulants = cumulants * (cumulants[0] > 1e-12)
            return np.array([cumulants[0] * square, cumulants[1] * square * square])
        return cumulants


# The constants below come from simulating the worst cells. Rounding moves an edge by up to half a count, and
# not at all where the siblings' noise is zero.
_ROUNDING_PER_VARIANCE, _MOST_ROUNDING, _ROUNDING_TAILS = 0.4, 0.15, 0.3


def _with_rounding(trees: Sequence[Tree], cumulants: Floats) -> Floats:
    """Adds each axis's level for rounding, where one synopsis is estimated alone."""
    first = next((place for place, tree in enumerate(trees) if tree.height > 1), len(trees))
    for place, tree in enumerate(trees):
        leaves = cumulants[0].take([0], place)
        variance = np.minimum(_ROUNDING_PER_VARIANCE * max(tree.fan_outs, default=0) * leaves, _MOST_ROUNDING)
        if place > first:
            # A later tree rounds sums over the first one's nodes, about half a sibling group at a time.
            np.moveaxis(variance, first, 0)[:-1] /= trees[first].fan_outs[0] / 2
        cumulants = np.concatenate([cumulants, np.array([variance, _ROUNDING_TAILS * variance])], place + 1)
    return cumulants


def _add_joint_rounding(route: Route) -> None:
    """An axis rounds once for each of its edges and those of the earlier axes, and each node of the later."""
    noise, at, siblings = route.cumulants[0].copy(), [], 1
    for place, (name, tree) in enumerate(route.trees.items()):
        corrected = route.rules[name].rooted and route.cumulants[0].take(-1, place).any()
        at.append(tree.height + 1)
        group = max([*tree.fan_outs, (tree.sizes[-1] + 1) * bool(corrected)])
        siblings *= max(group, 1)
        noise = noise.max(axis=0)
        most = (
            max(_MOST_ROUNDING, (tree.height - 1 + corrected) / 16)
            if group and route.rules[name].rooted
            else 0
        )
        variance = np.minimum(_ROUNDING_PER_VARIANCE * siblings * noise, most)
        route.cumulants[0][tuple(at)], route.cumulants[1][tuple(at)] = variance, _ROUNDING_TAILS * variance
