"""Finds which points lie near which, on a plane, a torus or the sphere.

Points are (n, 3) arrays in metres: (x, y, 0) on a plane, and Earth-centred on the sphere, where no seam or pole is
special. `periods` holds the period of each of the three axes, or 0 if it does not wrap. The third never wraps.
`reach` is the greatest straight-line distance at which two points count as near.
"""

from typing import NamedTuple

import numpy as np

from xeddy.kernels.arrays import filled, grow, unsigned
from xeddy.kernels.compiled import inline_kernel, kernel


class Bins(NamedTuple):
    """Points sorted into a 2-D lattice of bins, over the two axes along which they spread most.

    The first four arrays have an element for each side of the lattice. The bin in place (a, b) has the number
    `n = a * counts[1] + b`, and holds the points `order[starts[n]:starts[n + 1]]`.
    """

    axes: np.ndarray  # the axis of the points that the side runs along
    origin: np.ndarray  # where the first bin begins
    width: np.ndarray  # the width of one bin
    counts: np.ndarray  # the number of bins
    starts: np.ndarray
    order: np.ndarray


@inline_kernel
def offset(a: float, b: float, period: float) -> float:
    """Return `b - a` along one axis, by the shortest way round if the axis has a period."""
    step = b - a
    if period > 0 and abs(step) > period / 2:
        return step - period * np.rint(step / period)
    return step


@inline_kernel
def _bin_index(value: float, origin: float, width: float, count: int, period: float) -> int:
    """Return the bin that holds `value` along one side of the lattice, or the nearest bin if it lies outside."""
    index = int(np.floor((value - origin) / width))
    if period > 0:
        return index % count
    return min(max(index, 0), count - 1)


@kernel
def sort_into_bins(points: np.ndarray, reach: float, periods: np.ndarray) -> Bins:
    """Sort finite points into bins no narrower than `reach`, so that a search that far visits nine bins at most."""
    # Measure the points along each axis.
    low = np.empty(3)
    extent = np.empty(3)
    thinnest_axis = 0
    for axis in range(3):
        least = most = points[0, axis] if len(points) else 0.0
        for point in range(len(points)):
            least = min(least, points[point, axis])
            most = max(most, points[point, axis])
        low[axis] = least
        extent[axis] = periods[axis] if periods[axis] > 0 else most - least
        if extent[axis] < extent[thinnest_axis]:
            thinnest_axis = axis

    # Lay the lattice over the other two axes, with at most four bins to a point.
    axes = np.empty(2, np.int64)
    origin = np.empty(2)
    width = np.empty(2)
    counts = np.empty(2, np.int64)
    for side in range(2):
        axis = (thinnest_axis + 1 + side) % 3
        axes[side] = axis
        counts[side] = max(1, int(min(extent[axis] / reach, 2 * np.sqrt(len(points)))))
        origin[side] = low[axis]
        width[side] = max(extent[axis] / counts[side], reach)

    # Sort by counting. `starts` holds each bin's size, then its end, and, once it is filled from the back, its start.
    bin_of_point = np.empty(len(points), np.int64)
    starts = filled(counts[0] * counts[1] + 1, 0)
    for point in range(len(points)):
        a = _bin_index(points[point, axes[0]], origin[0], width[0], counts[0], periods[axes[0]])
        b = _bin_index(points[point, axes[1]], origin[1], width[1], counts[1], periods[axes[1]])
        bin_of_point[point] = a * counts[1] + b
        starts[bin_of_point[point]] += 1
    for number in range(1, starts.size):
        starts[number] += starts[number - 1]
    order = np.empty(len(points), np.int64)
    for point in range(len(points) - 1, -1, -1):
        starts[bin_of_point[point]] -= 1
        order[starts[bin_of_point[point]]] = point
    return Bins(axes, origin, width, counts, starts, order)


@inline_kernel
def _bins_to_visit(index: int, count: int, period: float, reach_in_bins: float) -> tuple[int, int]:
    """Return the start and stop of the bins within reach of the bin `index`, along one side of the lattice.

    On a periodic side the range may run past either end, but it holds no bin twice.
    """
    span = 1 if reach_in_bins <= 1 else int(min(reach_in_bins, count)) + 1
    if not period > 0:
        return max(index - span, 0), min(index + span + 1, count)
    if count > 2 * span:
        return index - span, index + span + 1
    return 0, count


@inline_kernel
def _wrap_once(index: int, count: int) -> int:
    """Return `index % count` for an index that is less than one period out."""
    if index < 0:
        return index + count
    if index >= count:
        return index - count
    return index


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
    """Find the points within `reach` of the point `queries[query]`, and return how many there are.

    Their indices go to the start of `found`, and their distances to the start of `distances`. Both need room for all
    of `points`, which are the points that were sorted into `bins`.
    """
    axes, origin, width, counts, starts, order = bins
    a_query = _bin_index(queries[query, axes[0]], origin[0], width[0], counts[0], periods[axes[0]])
    b_query = _bin_index(queries[query, axes[1]], origin[1], width[1], counts[1], periods[axes[1]])
    a_start, a_stop = _bins_to_visit(a_query, counts[0], periods[axes[0]], reach / width[0])
    b_start, b_stop = _bins_to_visit(b_query, counts[1], periods[axes[1]], reach / width[1])
    x, y, z = queries[query, 0], queries[query, 1], queries[query, 2]
    period_x, period_y = periods[0], periods[1]
    near_count = 0
    for a in range(a_start, a_stop):
        first_bin_of_line = _wrap_once(a, counts[0]) * counts[1]
        for b in range(b_start, b_stop):
            number = first_bin_of_line + _wrap_once(b, counts[1])
            for position in range(starts[number], starts[number + 1]):
                point = unsigned(order[unsigned(position)])
                dx = offset(x, points[point, 0], period_x)
                dy = offset(y, points[point, 1], period_y)
                dz = points[point, 2] - z
                squared_distance = dx * dx + dy * dy + dz * dz
                # Every point is written down, and a far one is overwritten by the next. That spares the processor a
                # branch that it could not predict.
                found[unsigned(near_count)] = point
                distances[unsigned(near_count)] = squared_distance
                near_count += int(squared_distance <= reach * reach)
    for k in range(near_count):
        distances[k] = np.sqrt(distances[k])
    return near_count


@kernel
def pairs_within(
    queries: np.ndarray, points: np.ndarray, reach: float, periods: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find the points within `reach` of each of the points `queries`, and return `starts, indices, distances`.

    The points near query q are `indices[starts[q]:starts[q + 1]]`, and the same slice of `distances` says how far.
    """
    bins = sort_into_bins(points, reach, periods)
    near_points = np.empty(len(points), np.int64)
    near_distances = np.empty(len(points))
    starts = filled(len(queries) + 1, 0)
    indices = np.empty(2 * len(queries), np.int64)
    distances = np.empty(2 * len(queries))
    for query in range(len(queries)):
        near_count = search(queries, query, points, bins, reach, periods, near_points, near_distances)
        start = starts[query]
        stop = start + near_count
        if stop > indices.size:
            indices = grow(indices, stop)
            distances = grow(distances, stop)
        for k in range(near_count):
            indices[start + k] = near_points[k]
            distances[start + k] = near_distances[k]
        starts[query + 1] = stop
    return starts, indices[: starts[-1]], distances[: starts[-1]]
