"""Finds the nearest eddy core to each of many points, however far away it is."""

import numpy as np

from xeddy.kernels import neighbors
from xeddy.kernels.compiled import inline_kernel, kernel
from xeddy.statistics.rounding import DISTANCE_MARGIN


@kernel
def find_nearest_cores(
    cores: np.ndarray,
    radii: np.ndarray,
    points: np.ndarray,
    bins: neighbors.Bins,
    periods: np.ndarray,
    nearest_chord: np.ndarray,
    nearest_radius: np.ndarray,
) -> None:
    """Fill in, for each point, the chord to the nearest core and the radius of that core's eddy, in metres.

    `cores` is (eddy, 3), `points` is (point, 3), and `bins` must be those of the points. If there is no core, the chord
    is infinite and the radius is 1, so that the distance in radii is infinite too.
    """
    order = bins.order
    period_x, period_y = periods[0], periods[1]
    candidates = np.empty(len(cores), np.int64)
    squared_to_anchor = np.empty(len(cores))
    for bin_index in range(bins.starts.size - 1):
        first, stop = bins.starts[bin_index], bins.starts[bin_index + 1]
        if first == stop:
            continue

        # Take one point of the bin as its anchor, with all the others within s of it and the nearest core at d. By the
        # triangle inequality, only the few cores within d + 2 s of the anchor can be the nearest to any of them.
        anchor = order[first]
        s_squared = 0.0
        for k in range(first, stop):
            s_squared = max(s_squared, _squared_distance(points, anchor, points, order[k], period_x, period_y))
        d_squared = np.inf
        for core in range(len(cores)):
            squared_to_anchor[core] = _squared_distance(points, anchor, cores, core, period_x, period_y)
            d_squared = min(d_squared, squared_to_anchor[core])
        squared_limit = (np.sqrt(d_squared) + 2 * np.sqrt(s_squared)) ** 2 * DISTANCE_MARGIN
        candidate_count = 0
        for core in range(len(cores)):
            if squared_to_anchor[core] <= squared_limit:
                candidates[candidate_count] = core
                candidate_count += 1

        for k in range(first, stop):
            point = order[k]
            least_squared = np.inf
            best = 0
            for candidate in range(candidate_count):
                squared = _squared_distance(points, point, cores, candidates[candidate], period_x, period_y)
                if squared < least_squared:
                    least_squared = squared
                    best = candidate
            nearest_chord[point] = np.sqrt(least_squared)
            nearest_radius[point] = radii[candidates[best]] if candidate_count else 1.0


@inline_kernel
def _squared_distance(a: np.ndarray, i: int, b: np.ndarray, j: int, period_x: float, period_y: float) -> float:
    """Return the squared distance between the 3-D points `a[i]` and `b[j]`, the short way across a periodic edge."""
    dx = neighbors.offset(a[i, 0], b[j, 0], period_x)
    dy = neighbors.offset(a[i, 1], b[j, 1], period_y)
    return dx * dx + dy * dy + (a[i, 2] - b[j, 2]) ** 2
