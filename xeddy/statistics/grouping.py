"""Groups the cores of many members at one time into eddies."""

from typing import NamedTuple

import numpy as np

from xeddy.kernels import heap, neighbors
from xeddy.kernels.compiled import leaf_kernel


class _Scratch(NamedTuple):
    centre: np.ndarray  # (1, 3)
    found: np.ndarray  # cores, and their distances from it
    distances: np.ndarray
    place: np.ndarray  # of each member in those, or -1


@leaf_kernel
def _gather(
    points: np.ndarray,
    member: np.ndarray,
    group: np.ndarray,
    bins: neighbors.Bins,
    reach: float,
    periods: np.ndarray,
    scratch: _Scratch,
) -> tuple[int, float]:
    """Put each member's nearest free core within `reach` of `scratch.centre` at the front of `scratch.found`.

    Returns their number and their summed distance.
    """
    centre, found, distances, place = scratch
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
    total = 0.0
    for k in range(count):
        place[member[found[k]]], total = -1, total + distances[k]
    return count, total


@leaf_kernel
def _settle(
    seed: int,
    points: np.ndarray,
    member: np.ndarray,
    group: np.ndarray,
    bins: neighbors.Bins,
    reach: float,
    periods: np.ndarray,
    scratch: _Scratch,
) -> tuple[int, float]:
    """`_gather` around a seed core, and again around the mean of what it found unless that loses members."""
    centre, around_seed, count, spread = scratch.centre, 0, 0, 0.0
    for attempt in range(3):
        for axis in range(3):
            centre[0, axis] = points[seed, axis]
            for k in range(count if attempt == 1 else 0):
                step = neighbors.offset(points[seed, axis], points[scratch.found[k], axis], periods[axis])
                centre[0, axis] += step / count
        around_seed = count
        count, spread = _gather(points, member, group, bins, reach, periods, scratch)
        if attempt and count >= around_seed:
            break
    return count, spread


def group_cores(points: np.ndarray, member: np.ndarray, reach: float, periods: np.ndarray, fewest: int) -> np.ndarray:
    """Each core's group, or -1. A group has at least `fewest` cores, no two of them from one member.

    The place that most members agree on is taken first, and of equals the tightest, so the order of the
    members does not matter.
    """
    size, group = len(points), np.full(len(points), -1)
    if size:
        scratch = _Scratch(np.empty((1, 3)), np.empty(size, np.int64), np.empty(size), np.full(member.max() + 1, -1))
        bins = neighbors.sort_into_bins(points, reach, periods)
        _take_groups(points, member, group, bins, reach, periods, scratch, fewest, np.empty((size, 3)))
    return group


@leaf_kernel
def _take_groups(
    points: np.ndarray,
    member: np.ndarray,
    group: np.ndarray,
    bins: neighbors.Bins,
    reach: float,
    periods: np.ndarray,
    scratch: _Scratch,
    fewest: int,
    queue: np.ndarray,
) -> None:
    waiting = groups = 0
    for seed in range(len(points)):
        count, spread = _settle(seed, points, member, group, bins, reach, periods, scratch)
        if count >= fewest:
            waiting = heap.push(queue, waiting, (float(-count), spread, float(seed)))
    while waiting:
        promised, waiting = heap.pop(queue, waiting)
        seed = int(promised[2])
        if group[seed] >= 0:
            continue
        count, spread = _settle(seed, points, member, group, bins, reach, periods, scratch)
        offered = float(-count), spread, promised[2]
        if not heap.comes_before(promised, offered):
            for k in range(count):
                group[scratch.found[k]] = groups
            groups += 1
        if count >= fewest and group[seed] < 0:
            waiting = heap.push(queue, waiting, offered)
