"""Measures how far a contour is from being a circle, and from being convex.

The contour is the first `count` rows of `path`, which hold its vertices anticlockwise as (row, column).
"""

import numpy as np

from xeddy.kernels import heap
from xeddy.kernels.compiled import inline_kernel, kernel, leaf_kernel
from xeddy.kernels.polygon import area_and_centre, space_evenly

# A circle is fitted to this many points of a contour.
CIRCLE_POINTS = 50


@leaf_kernel
def shape_error(path: np.ndarray, count: int, dx: float, dy: float, points: np.ndarray) -> float:
    """Return the area between a contour and its least-squares circle, over that circle's area (Kurian et al. 2011).

    A cell measures `dx` by `dy` metres. `points` is a scratch array of shape (`CIRCLE_POINTS` + 1, 2).
    """
    space_evenly(path, count, dy, dx, points)
    centre_x, centre_y, squared_radius = _fit_circle(points)
    # The contour is cut into thin triangles from the circle's centre. The part of a triangle that lies in the circle
    # goes as the square of the radius over the square of the triangle's length. That length reaches to the middle of
    # the far side, ((x1 + x2) / 2, (y1 + y2) / 2), which gives the factor 4.
    contour_area = 0.0
    shared_area = 0.0
    for k in range(len(points) - 1):
        x1, y1 = points[k, 1] - centre_x, points[k, 0] - centre_y
        x2, y2 = points[k + 1, 1] - centre_x, points[k + 1, 0] - centre_y
        triangle_area = (x1 * y2 - x2 * y1) / 2
        contour_area += triangle_area
        shared_area += triangle_area * min(1.0, 4 * squared_radius / ((x1 + x2) ** 2 + (y1 + y2) ** 2))
    # The area between the two is the sum of their areas, less twice what they share.
    return (contour_area - 2 * shared_area) / (np.pi * squared_radius) + 1


@inline_kernel
def _fit_circle(points: np.ndarray) -> tuple[float, float, float]:
    """Return the centre's x and y and the squared radius of the circle that fits (point, 2) rows of (y, x) best.

    The last point repeats the first, and is left out. With x and y taken from the points' mean, the centre (a, b) is
    the least-squares solution of a x + b y + constant = (x^2 + y^2) / 2.
    """
    count = len(points) - 1
    mean_x = mean_y = 0.0
    for k in range(count):
        mean_y += points[k, 0]
        mean_x += points[k, 1]
    mean_y /= count
    mean_x /= count
    # These are sums of products, in which r stands for (x^2 + y^2) / 2.
    xx = xy = yy = xr = yr = 0.0
    for k in range(count):
        y, x = points[k, 0] - mean_y, points[k, 1] - mean_x
        r = (x * x + y * y) / 2
        xx += x * x
        xy += x * y
        yy += y * y
        xr += x * r
        yr += y * r
    determinant = xx * yy - xy**2
    a = (xr * yy - yr * xy) / determinant
    b = (yr * xx - xr * xy) / determinant
    return a + mean_x, b + mean_y, a**2 + b**2 + (xx + yy) / count


@kernel
def convexity_deficiency(path: np.ndarray, count: int) -> float:
    """Return the area that a contour's convex hull adds to it, over the contour's area.

    The hull is a monotone chain. The vertices are sorted from west to east. One sweep through them builds the hull's
    southern side, and a sweep back builds its northern side. Each drops the vertices at which it would not turn left.
    """
    queue = np.empty((count, 3))
    for vertex in range(count):
        heap.push(queue, vertex, (path[vertex, 1], path[vertex, 0], float(vertex)))
    west_to_east = np.empty(count, np.int64)
    for place in range(count):
        entry, _ = heap.pop(queue, count - place)
        west_to_east[place] = entry[2]

    hull = np.empty((2 * count, 2))
    hull_size = 0
    for is_sweep_back in (False, True):
        sweep_start = hull_size
        for place in range(count):
            vertex = west_to_east[count - 1 - place if is_sweep_back else place]
            row, column = path[vertex, 0], path[vertex, 1]
            while hull_size >= sweep_start + 2:
                j1, i1 = hull[hull_size - 2, 0], hull[hull_size - 2, 1]
                j2, i2 = hull[hull_size - 1, 0], hull[hull_size - 1, 1]
                turns_left = (i2 - i1) * (row - j1) > (j2 - j1) * (column - i1)
                if turns_left:
                    break
                hull_size -= 1
            hull[hull_size, 0], hull[hull_size, 1] = row, column
            hull_size += 1
        # Each sweep ends on the vertex with which the other begins.
        hull_size -= 1
    return area_and_centre(hull, hull_size)[0] / area_and_centre(path, count)[0] - 1
