"""Polygons as (vertex, 2) arrays."""

import numpy as np

from xeddy.kernels.arrays import grow
from xeddy.kernels.compiled import inline_kernel, kernel, leaf_kernel


@leaf_kernel
def area_and_centre(path: np.ndarray, count: int) -> tuple[float, float, float]:
    """A polygon's signed area in cells, positive if anticlockwise, and its centroid's row and column."""
    area = row = column = 0.0
    for k in range(1, count - 1):
        j1, i1 = path[k, 0] - path[0, 0], path[k, 1] - path[0, 1]
        j2, i2 = path[k + 1, 0] - path[0, 0], path[k + 1, 1] - path[0, 1]
        twice = i1 * j2 - i2 * j1
        area, row, column = area + twice, row + twice * (j1 + j2), column + twice * (i1 + i2)
    if area == 0:
        return 0.0, path[0, 0], path[0, 1]
    return area / 2, path[0, 0] + row / (3 * area), path[0, 1] + column / (3 * area)


@kernel
def crossings(polygon: np.ndarray, row: float, found: np.ndarray) -> np.ndarray:
    """The sorted columns at which a polygon crosses a row. Consecutive pairs bound its inside."""
    count = 0
    for k in range(len(polygon)):
        j1, i1, j2, i2 = polygon[k - 1, 0], polygon[k - 1, 1], polygon[k, 0], polygon[k, 1]
        if (j1 <= row) != (j2 <= row):
            column, at = i1 + (row - j1) / (j2 - j1) * (i2 - i1), count
            while at and found[at - 1] > column:
                found[at], at = found[at - 1], at - 1
            found[at], count = column, count + 1
    return found[:count]


@inline_kernel
def _side_length(path: np.ndarray, count: int, side: int, dy: float, dx: float) -> float:
    following = side + 1 if side + 1 < count else 0
    up, across = (path[following, 0] - path[side, 0]) * dy, (path[following, 1] - path[side, 1]) * dx
    return np.sqrt(up * up + across * across)


@leaf_kernel
def space_evenly(path: np.ndarray, count: int, dy: float, dx: float, result: np.ndarray) -> None:
    """Fill `result` with points at equal steps along a polygon, scaled by `dy` and `dx`. The last repeats the first."""
    perimeter = 0.0
    for side in range(count):
        perimeter += _side_length(path, count, side, dy, dx)
    side, passed, length = 0, 0.0, _side_length(path, count, 0, dy, dx)
    for k in range(len(result) - 1):
        target = perimeter * k / (len(result) - 1)
        while side < count - 1 and passed + length <= target:
            side, passed, length = side + 1, passed + length, _side_length(path, count, side + 1, dy, dx)
        share, following = (target - passed) / max(length, 1e-300), side + 1 if side + 1 < count else 0
        result[k, 0] = dy * (path[side, 0] + share * (path[following, 0] - path[side, 0]))
        result[k, 1] = dx * (path[side, 1] + share * (path[following, 1] - path[side, 1]))
    result[-1, 0], result[-1, 1] = result[0, 0], result[0, 1]


@leaf_kernel
def contains(path: np.ndarray, count: int, row: float, column: float) -> bool:
    """Whether a point lies inside the polygon of the first `count` vertices of `path`."""
    is_inside = False
    for k in range(count):
        before = k - 1 if k else count - 1
        j1, i1, j2, i2 = path[before, 0], path[before, 1], path[k, 0], path[k, 1]
        if (j1 <= row) != (j2 <= row) and column < i1 + (row - j1) / (j2 - j1) * (i2 - i1):
            is_inside = not is_inside
    return is_inside


@kernel
def append_polygon(vertices: np.ndarray, used: int, polygon: np.ndarray) -> tuple[np.ndarray, int]:
    """`vertices`, grown if need be, with `polygon` after its `used` rows; and the rows now used."""
    vertices = grow(vertices, used + len(polygon))
    for k in range(len(polygon)):
        vertices[used + k, 0], vertices[used + k, 1] = polygon[k, 0], polygon[k, 1]
    return vertices, used + len(polygon)
