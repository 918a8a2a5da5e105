"""Groups the cores of many members at one time into eddies."""

import heapq

import numpy as np

from xeddy.kernels import neighbors
from xeddy.kernels.compiled import kernel


@kernel
def _gather(
    centre: np.ndarray,
    points: np.ndarray,
    member: np.ndarray,
    group: np.ndarray,
    bins: neighbors.Bins,
    reach: float,
    periods: np.ndarray,
    scratch: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> tuple[int, float]:
    """Put each member's nearest free core within `reach` at the front of `scratch[0]`.

    Returns their number and their summed distance.
    """
    found, distances, place = scratch
    count = 0
    for k in range(neighbors.search(centre, 0, points, bins, reach, periods, found, distances)):
        core, distance = found[k], distances[k]
        if group[core] >= 0:
            continue
        at = place[member[core]]
        if at < 0:
            place[member[core]], found[count], distances[count] = count, core, distance
            count += 1
        elif distance < distances[at]:
            found[at], distances[at] = core, distance
    for k in range(count):
        place[member[found[k]]] = -1
    return count, distances[:count].sum()


@kernel
def _settle(
    seed: int,
    points: np.ndarray,
    member: np.ndarray,
    group: np.ndarray,
    bins: neighbors.Bins,
    reach: float,
    periods: np.ndarray,
    scratch: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> tuple[int, float]:
    """`_gather` around a seed core, and again around the mean of what it found unless that loses members."""
    count, _ = _gather(points[seed : seed + 1], points, member, group, bins, reach, periods, scratch)
    centre = points[seed : seed + 1].copy()
    for k in range(count):
        for axis in range(3):
            centre[0, axis] += neighbors.offset(points[seed, axis], points[scratch[0][k], axis], periods[axis]) / count
    recentred, recentred_spread = _gather(centre, points, member, group, bins, reach, periods, scratch)
    if recentred >= count:
        return recentred, recentred_spread
    return _gather(points[seed : seed + 1], points, member, group, bins, reach, periods, scratch)


@kernel
def group_cores(points: np.ndarray, member: np.ndarray, reach: float, periods: np.ndarray, fewest: int) -> np.ndarray:
    """Each core's group, or -1. A group has at least `fewest` cores, no two of them from one member.

    The place that most members agree on is taken first, and of equals the tightest, so the order of the
    members does not matter.
    """
    group = np.full(len(points), -1)
    if not len(points):
        return group
    bins = neighbors.sort_into_bins(points, reach, periods)
    scratch = np.empty(len(points), np.int64), np.empty(len(points)), np.full(member.max() + 1, -1)
    queue = [(0, 0.0, 0) for _ in range(0)]
    for seed in range(len(points)):
        count, spread = _settle(seed, points, member, group, bins, reach, periods, scratch)
        if count >= fewest:
            queue.append((-count, spread, seed))
    heapq.heapify(queue)
    groups = 0
    while queue:
        promised, promised_spread, seed = heapq.heappop(queue)
        if group[seed] >= 0:
            continue
        count, spread = _settle(seed, points, member, group, bins, reach, periods, scratch)
        if (-count, spread) <= (promised, promised_spread):
            group[scratch[0][:count]] = groups
            groups += 1
        if count >= fewest and group[seed] < 0:
            heapq.heappush(queue, (-count, spread, seed))
    return group
