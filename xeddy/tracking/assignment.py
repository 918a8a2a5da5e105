"""Optimal one-to-one matching on a sparse graph.

SciPy's solvers cannot be called from a kernel, and a call from Python for each frame would hold the
GIL for longer than finding the frame's eddies takes.
"""

import numpy as np

from xeddy.kernels.arrays import filled
from xeddy.kernels.compiled import kernel


@kernel
def best_matching(
    starts: np.ndarray, targets: np.ndarray, costs: np.ndarray, target_count: int, unlinked: float
) -> np.ndarray:
    """For each source its target or -1: the cheapest links in total, where a source with none costs `unlinked`.

    Source s may link to `targets[starts[s]:starts[s + 1]]`, at the same slice of `costs` (non-negative,
    and infinite where forbidden). This is the shortest augmenting path method. Each source also has a
    private target that stands for no link.
    """
    sources = starts.size - 1
    size = target_count + sources
    target_of, source_of = filled(sources, -1), filled(size, -1)
    source_price, target_price, distance = np.empty(size), np.empty(size), np.empty(size)
    settled, came_from, reached = filled(size, 0), np.empty(size, np.int64), np.empty(size, np.int64)
    for k in range(size):
        source_price[k], target_price[k], distance[k] = 0.0, 0.0, np.inf
    for first in range(sources):
        source, so_far, count = first, 0.0, 0
        while True:
            for edge in range(starts[source], starts[source + 1] + 1):
                real = edge < starts[source + 1]
                target = targets[edge] if real else target_count + source
                length = so_far + (costs[edge] if real else unlinked) - source_price[source] - target_price[target]
                if length < distance[target] and not settled[target]:
                    if distance[target] == np.inf:
                        reached[count], count = target, count + 1
                    distance[target], came_from[target] = length, source
            nearest = -1
            for k in range(count):
                if not settled[reached[k]] and (nearest < 0 or distance[reached[k]] < distance[nearest]):
                    nearest = reached[k]
            settled[nearest], so_far = True, distance[nearest]
            if source_of[nearest] < 0:
                break
            source = source_of[nearest]
        source_price[first] += so_far
        for k in range(count):
            target = reached[k]
            if settled[target] and target != nearest:
                source_price[source_of[target]] += so_far - distance[target]
                target_price[target] -= so_far - distance[target]
            distance[target], settled[target] = np.inf, False
        while nearest >= 0:
            source = came_from[nearest]
            source_of[nearest] = source
            nearest, target_of[source] = target_of[source], nearest
    for source in range(sources):
        target_of[source] = target_of[source] if target_of[source] < target_count else -1
    return target_of
