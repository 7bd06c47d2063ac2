"""The root mean square error of ours and of each peer at epsilon 1, on the same rows and ranges.

`boxes` has the shape (axes, 2, queries): each query's first cell and end, on each axis.
"""

import math
from collections.abc import Callable
from itertools import product

import numpy as np

from overlook_core.analysis.intervals import variance_and_fourth_cumulant
from overlook_core.analysis.ranges import Ranges, badic_decomposition
from overlook_core.arrays import Floats, Ints
from tests.core.simulated import counts_of, layout_of, release_of

# Gives the estimate of every cell under a numbered key.
Mechanism = Callable[[int], Floats]


def simulated(mechanism: Mechanism, truth: Ints, workloads: list[Ints], keys: int) -> list[float]:
    squares = np.zeros(len(workloads))
    for key in range(keys):
        running = np.pad(mechanism(key) - truth, [(1, 0)] * truth.ndim)
        for axis in range(truth.ndim):
            running = running.cumsum(axis)
        for place, boxes in enumerate(workloads):
            errors = sum(
                (-1) ** sum(corner) * running[tuple(boxes[axis, side] for axis, side in enumerate(corner))]
                for corner in product((0, 1), repeat=truth.ndim)
            )
            squares[place] += np.mean(np.square(errors, dtype=float))
    return np.sqrt(squares / keys).tolist()


def ours(truth: Ints) -> Mechanism:
    """The server's own code."""
    layout, counts = layout_of(*truth.shape), counts_of(np.pad(truth, [(0, 1)] * truth.ndim))
    cells = {name: Ranges.between(np.arange(size + 1)) for name, size in zip("ab", truth.shape, strict=False)}
    return lambda key: release_of(layout, key, counts).route(cells).counts(cells, {})


def opendp(truth: Ints) -> Mechanism:
    import opendp.prelude as dp

    dp.enable_features("contrib")
    branching = dp.t.choose_branching_factor(len(truth))
    tree = dp.t.make_b_ary_tree(
        dp.vector_domain(dp.atom_domain(T=int)), dp.l1_distance(T=int), len(truth), branching
    )
    release = tree >> dp.m.then_laplace(float(tree.map(1))) >> dp.t.make_consistent_b_ary_tree(branching)
    assert math.isclose(release.map(1), 1)
    return lambda _: np.array(release(truth.astype(np.int32)))


def flat(boxes: Ints) -> float:
    """Discrete Laplace noise on each cell. Its error, like the paper's, has a closed form."""
    return math.sqrt(variance_and_fourth_cumulant(1)[0] * np.prod(boxes[:, 1] - boxes[:, 0], axis=0).mean())


def paper(shape: tuple[int, ...], boxes: Ints, branching: int) -> float:
    """Algorithm 1: Laplace noise on each node of the corrected b-adic decomposition."""
    scale = math.prod(next(h for h in range(1, 64) if branching**h >= cells) for cells in shape)
    nodes = [[len(badic_decomposition(*span, branching)) for span in axis.T.tolist()] for axis in boxes]
    return scale * math.sqrt(2 * np.prod(nodes, axis=0).mean())
