"""The cheapest one-to-one matching of sources to targets on a sparse graph, by shortest augmenting paths.

Sources are added one at a time. For each, Dijkstra's method finds the cheapest path to a free target that alternates
between new links and existing ones, and the links along that path are then flipped. Every source and target has a price
(its dual variable), which is subtracted from the costs of its edges and keeps them all non-negative.

SciPy's solvers cannot be called from a kernel, and a call from Python for each frame would hold the GIL for longer than
finding the frame's eddies takes.
"""

from typing import NamedTuple

import numpy as np

from xeddy.kernels.arrays import filled
from xeddy.kernels.compiled import inline_kernel, kernel

UNMATCHED = -1


class _Matching(NamedTuple):
    """The links so far, and the prices."""

    target_of: np.ndarray  # for each source, its target or UNMATCHED
    source_of: np.ndarray  # for each target, its source or UNMATCHED
    source_price: np.ndarray
    target_price: np.ndarray


class _PathSearch(NamedTuple):
    """The working arrays of Dijkstra's method."""

    path_cost: np.ndarray  # for each target, the cost of the cheapest known path to it; infinite if not reached
    is_settled: np.ndarray  # for each target, whether that cost is final
    came_from: np.ndarray  # for each target, the source before it on that path
    reached: np.ndarray  # its first entries list the targets that were reached


@kernel
def best_matching(
    starts: np.ndarray, targets: np.ndarray, costs: np.ndarray, target_count: int, unlinked_cost: float
) -> np.ndarray:
    """Return each source's target, or `UNMATCHED`, such that the total cost is least.

    Source s may link to `targets[starts[s]:starts[s + 1]]`, at the same slice of `costs`. Costs are non-negative, and
    infinite where a link is forbidden. A source that is left without a target costs `unlinked_cost`.
    """
    source_count = starts.size - 1
    # Source s also has the private target `target_count + s`, which stands for no link.
    size = target_count + source_count
    matching = _Matching(filled(source_count, UNMATCHED), filled(size, UNMATCHED), np.empty(size), np.empty(size))
    search = _PathSearch(np.empty(size), filled(size, 0), np.empty(size, np.int64), np.empty(size, np.int64))
    for k in range(size):
        matching.source_price[k] = 0.0
        matching.target_price[k] = 0.0
        search.path_cost[k] = np.inf

    for source in range(source_count):
        free_target, reached_count = _find_cheapest_path(
            source, starts, targets, costs, target_count, unlinked_cost, matching, search
        )
        _update_prices(source, free_target, reached_count, matching, search)
        _flip_path(free_target, matching, search)

    target_of = matching.target_of
    for source in range(source_count):
        if target_of[source] >= target_count:
            target_of[source] = UNMATCHED
    return target_of


@inline_kernel
def _find_cheapest_path(
    new_source: int,
    starts: np.ndarray,
    targets: np.ndarray,
    costs: np.ndarray,
    target_count: int,
    unlinked_cost: float,
    matching: _Matching,
    search: _PathSearch,
) -> tuple[int, int]:
    """Search from `new_source` until a free target is settled. Return it, and the number of targets reached."""
    path_cost, is_settled, came_from, reached = search
    source = new_source
    cost_so_far = 0.0
    reached_count = 0
    while True:
        private_edge = starts[source + 1]
        for edge in range(starts[source], private_edge + 1):
            if edge == private_edge:
                target = target_count + source
                edge_cost = unlinked_cost
            else:
                target = targets[edge]
                edge_cost = costs[edge]
            cost = cost_so_far + edge_cost - matching.source_price[source] - matching.target_price[target]
            if cost < path_cost[target] and not is_settled[target]:
                if path_cost[target] == np.inf:
                    reached[reached_count] = target
                    reached_count += 1
                path_cost[target] = cost
                came_from[target] = source

        cheapest = -1
        for k in range(reached_count):
            if not is_settled[reached[k]] and (cheapest < 0 or path_cost[reached[k]] < path_cost[cheapest]):
                cheapest = reached[k]
        is_settled[cheapest] = True
        cost_so_far = path_cost[cheapest]
        source = matching.source_of[cheapest]
        if source == UNMATCHED:
            return cheapest, reached_count


@inline_kernel
def _update_prices(
    new_source: int, free_target: int, reached_count: int, matching: _Matching, search: _PathSearch
) -> None:
    """Move the prices so that the path to `free_target` costs nothing, and clear `search` for the next source."""
    total = search.path_cost[free_target]
    matching.source_price[new_source] += total
    for k in range(reached_count):
        target = search.reached[k]
        if search.is_settled[target] and target != free_target:
            remainder = total - search.path_cost[target]
            matching.source_price[matching.source_of[target]] += remainder
            matching.target_price[target] -= remainder
        search.path_cost[target] = np.inf
        search.is_settled[target] = False


@inline_kernel
def _flip_path(free_target: int, matching: _Matching, search: _PathSearch) -> None:
    """Go back along the path from `free_target`, and link each target to the source from which it was reached."""
    target = free_target
    while target != UNMATCHED:
        source = search.came_from[target]
        released_target = matching.target_of[source]
        matching.source_of[target] = source
        matching.target_of[source] = target
        target = released_target
