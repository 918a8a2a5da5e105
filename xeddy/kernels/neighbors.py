"""Which points lie near which, on a plane, a torus or the sphere.

Points are (n, 3) arrays in metres: (x, y, 0) on a plane, and Earth-centred on the sphere, where no
seam or pole is special. `periods` holds each axis's period, or 0, as the last always is.
"""

from typing import NamedTuple

import numpy as np

from xeddy.kernels.arrays import filled, grow
from xeddy.kernels.compiled import inline_kernel, kernel


class Bins(NamedTuple):
    """Points sorted into a lattice over the two axes along which they spread most."""

    axes: np.ndarray
    origin: np.ndarray
    width: np.ndarray
    counts: np.ndarray
    starts: np.ndarray
    order: np.ndarray


@inline_kernel
def offset(a: float, b: float, period: float) -> float:
    """The shortest way from `a` to `b` along one axis."""
    step = b - a
    return step - period * np.rint(step / period) if period > 0 and abs(step) > period / 2 else step


@inline_kernel
def _bin_index(value: float, origin: float, width: float, count: int, period: float) -> int:
    index = int(np.floor((value - origin) / width))
    return index % count if period > 0 else min(max(index, 0), count - 1)


@kernel
def sort_into_bins(points: np.ndarray, reach: float, periods: np.ndarray) -> Bins:
    """Bins no narrower than `reach`, so that a search that far visits nine at most. Points must be finite."""
    low, extent, thinnest = np.empty(3), np.empty(3), 0
    for axis in range(3):
        least = most = points[0, axis] if len(points) else 0.0
        for k in range(len(points)):
            least, most = min(least, points[k, axis]), max(most, points[k, axis])
        low[axis], extent[axis] = least, periods[axis] if periods[axis] > 0 else most - least
        thinnest = axis if extent[axis] < extent[thinnest] else thinnest
    axes, origin, width, count = np.empty(2, np.int64), np.empty(2), np.empty(2), np.empty(2, np.int64)
    for side in range(2):
        axes[side] = axis = (thinnest + 1 + side) % 3
        count[side] = max(1, int(min(extent[axis] / reach, 2 * np.sqrt(len(points)))))
        origin[side], width[side] = low[axis], max(extent[axis] / count[side], reach)
    home, starts = np.empty(len(points), np.int64), filled(count[0] * count[1] + 1, 0)
    for k in range(len(points)):
        a = _bin_index(points[k, axes[0]], origin[0], width[0], count[0], periods[axes[0]])
        b = _bin_index(points[k, axes[1]], origin[1], width[1], count[1], periods[axes[1]])
        home[k] = a * count[1] + b
        starts[home[k]] += 1
    for cell in range(1, starts.size):
        starts[cell] += starts[cell - 1]
    order = np.empty(len(points), np.int64)
    for k in range(len(points) - 1, -1, -1):
        starts[home[k]] -= 1
        order[starts[home[k]]] = k
    return Bins(axes, origin, width, count, starts, order)


@inline_kernel
def _bin_range(index: int, count: int, period: float, reach_in_bins: float) -> tuple[int, int]:
    span = 1 if reach_in_bins <= 1 else int(min(reach_in_bins, count)) + 1
    if period > 0 and count > 2 * span:
        return index - span, index + span + 1
    return (0, count) if period > 0 else (max(index - span, 0), min(index + span + 1, count))


@inline_kernel
def search(
    queries: np.ndarray,
    query: int,
    points: np.ndarray,
    bins: Bins,
    reach: float,
    periods: np.ndarray,
    found: np.ndarray,
    distances: np.ndarray,
) -> int:
    """Put the points within `reach` of one query into `found` and `distances`, and return how many."""
    axes, origin, width, count, starts, order = bins
    a = _bin_index(queries[query, axes[0]], origin[0], width[0], count[0], periods[axes[0]])
    b = _bin_index(queries[query, axes[1]], origin[1], width[1], count[1], periods[axes[1]])
    a_first, a_stop = _bin_range(a, count[0], periods[axes[0]], reach / width[0])
    b_first, b_stop = _bin_range(b, count[1], periods[axes[1]], reach / width[1])
    x, y, z, period_x, period_y = queries[query, 0], queries[query, 1], queries[query, 2], periods[0], periods[1]
    total, index = 0, np.uint64
    for a in range(a_first, a_stop):
        line = (a + count[0] if a < 0 else a - count[0] if a >= count[0] else a) * count[1]
        for b in range(b_first, b_stop):
            cell = line + (b + count[1] if b < 0 else b - count[1] if b >= count[1] else b)
            for position in range(starts[cell], starts[cell + 1]):
                # Written whether it is near or not, since a branch on that could not be predicted.
                point, at = index(order[index(position)]), index(total)
                along_x, along_y = offset(x, points[point, 0], period_x), offset(y, points[point, 1], period_y)
                squared = along_x * along_x + along_y * along_y + (points[point, 2] - z) * (points[point, 2] - z)
                found[at], distances[at] = point, squared
                total += squared <= reach * reach
    for k in range(total):
        distances[k] = np.sqrt(distances[k])
    return total


@kernel
def pairs_within(
    queries: np.ndarray, points: np.ndarray, reach: float, periods: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each query q, the points `index[starts[q]:starts[q + 1]]` within `reach`, and their distances."""
    bins = sort_into_bins(points, reach, periods)
    found, distances = np.empty(len(points), np.int64), np.empty(len(points))
    starts = filled(len(queries) + 1, 0)
    index, distance = np.empty(2 * len(queries), np.int64), np.empty(2 * len(queries))
    for query in range(len(queries)):
        total = search(queries, query, points, bins, reach, periods, found, distances)
        start = starts[query]
        if start + total > index.size:
            index, distance = grow(index, start + total), grow(distance, start + total)
        for k in range(total):
            index[start + k], distance[start + k] = found[k], distances[k]
        starts[query + 1] = start + total
    return starts, index[: starts[-1]], distance[: starts[-1]]
