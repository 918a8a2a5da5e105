"""Measures polygons, which are (vertex, 2) arrays of (row, column) whose last vertex joins the first.

Where a function takes `path` and `count`, the polygon is `path[:count]`, so that one long array can serve for many.
"""

import numpy as np

from xeddy.kernels.arrays import grow
from xeddy.kernels.compiled import inline_kernel, kernel, leaf_kernel

# Dividing by this in place of a length of zero gives 0, and not NaN.
_TINY_LENGTH = 1e-300


@leaf_kernel
def area_and_centre(path: np.ndarray, count: int) -> tuple[float, float, float]:
    """Return a polygon's signed area in cells, positive if it runs anticlockwise, and its centroid's row and column.

    The polygon is summed as a fan of triangles from its first vertex. With no area, its centroid is that vertex.
    """
    twice_area = 0.0
    row_moment = 0.0
    column_moment = 0.0
    for k in range(1, count - 1):
        j1, i1 = path[k, 0] - path[0, 0], path[k, 1] - path[0, 1]
        j2, i2 = path[k + 1, 0] - path[0, 0], path[k + 1, 1] - path[0, 1]
        twice_triangle = i1 * j2 - i2 * j1
        twice_area += twice_triangle
        row_moment += twice_triangle * (j1 + j2)
        column_moment += twice_triangle * (i1 + i2)
    if twice_area == 0:
        return 0.0, path[0, 0], path[0, 1]
    centre_row = path[0, 0] + row_moment / (3 * twice_area)
    centre_column = path[0, 1] + column_moment / (3 * twice_area)
    return twice_area / 2, centre_row, centre_column


@kernel
def crossings(polygon: np.ndarray, row: float, columns: np.ndarray) -> np.ndarray:
    """Return the sorted columns at which a polygon crosses a row. Consecutive pairs of them bound its inside.

    The result is the start of the scratch array `columns`, which needs room for one value for each vertex.
    """
    count = 0
    for k in range(len(polygon)):
        j1, i1 = polygon[k - 1, 0], polygon[k - 1, 1]
        j2, i2 = polygon[k, 0], polygon[k, 1]
        if (j1 <= row) != (j2 <= row):
            column = i1 + (row - j1) / (j2 - j1) * (i2 - i1)
            # There are few crossings, so each is inserted in its place.
            place = count
            while place > 0 and columns[place - 1] > column:
                columns[place] = columns[place - 1]
                place -= 1
            columns[place] = column
            count += 1
    return columns[:count]


@inline_kernel
def _side_length(path: np.ndarray, count: int, side: int, dy: float, dx: float) -> float:
    """Return the distance from the vertex `side` to the next, where a cell measures `dy` by `dx`."""
    following = side + 1 if side + 1 < count else 0
    along_y = (path[following, 0] - path[side, 0]) * dy
    along_x = (path[following, 1] - path[side, 1]) * dx
    return np.sqrt(along_y * along_y + along_x * along_x)


@leaf_kernel
def space_evenly(path: np.ndarray, count: int, dy: float, dx: float, result: np.ndarray) -> None:
    """Fill the (point, 2) `result` with points at equal steps along a polygon. The last point repeats the first.

    A cell measures `dy` by `dx`, and the points are in that unit: they are (row * dy, column * dx).
    """
    perimeter = 0.0
    for side in range(count):
        perimeter += _side_length(path, count, side, dy, dx)
    side = 0
    side_start = 0.0  # the distance along the polygon at which `side` begins
    side_length = _side_length(path, count, side, dy, dx)
    for point in range(len(result) - 1):
        distance = perimeter * point / (len(result) - 1)
        while side < count - 1 and side_start + side_length <= distance:
            side += 1
            side_start += side_length
            side_length = _side_length(path, count, side, dy, dx)
        fraction = (distance - side_start) / max(side_length, _TINY_LENGTH)
        following = side + 1 if side + 1 < count else 0
        result[point, 0] = dy * (path[side, 0] + fraction * (path[following, 0] - path[side, 0]))
        result[point, 1] = dx * (path[side, 1] + fraction * (path[following, 1] - path[side, 1]))
    result[-1, 0], result[-1, 1] = result[0, 0], result[0, 1]


@leaf_kernel
def contains(path: np.ndarray, count: int, row: float, column: float) -> bool:
    """Say whether a point lies inside a polygon: whether a ray along its row crosses an odd number of sides."""
    is_inside = False
    for k in range(count):
        previous = k - 1 if k > 0 else count - 1
        j1, i1 = path[previous, 0], path[previous, 1]
        j2, i2 = path[k, 0], path[k, 1]
        if (j1 <= row) != (j2 <= row) and column < i1 + (row - j1) / (j2 - j1) * (i2 - i1):
            is_inside = not is_inside
    return is_inside


@kernel
def append_polygon(vertices: np.ndarray, used: int, polygon: np.ndarray) -> tuple[np.ndarray, int]:
    """Copy `polygon` to just after the first `used` rows of `vertices`.

    Return `vertices`, or a longer copy of it if it had no room, and the new number of rows in use.
    """
    vertices = grow(vertices, used + len(polygon))
    for k in range(len(polygon)):
        vertices[used + k, 0], vertices[used + k, 1] = polygon[k, 0], polygon[k, 1]
    return vertices, used + len(polygon)
