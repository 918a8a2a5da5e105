"""The closed contours around a single minimum, and the measures of their shape."""

from typing import NamedTuple

import numpy as np

from xeddy.detection import contours
from xeddy.kernels import heap
from xeddy.kernels.compiled import kernel, leaf_kernel
from xeddy.kernels.polygon import area_and_centre, space_evenly
from xeddy.kernels.stencil import Periodic, bilinear, value_at, wrap_index

_SPEED_LEVELS = 12


class Basin(NamedTuple):
    """Scratch for one frame's searches. `cells` lists a basin's cells, and `levels` the level at which each joins."""

    seen: np.ndarray
    cells: np.ndarray
    levels: np.ndarray
    path: np.ndarray
    passed: np.ndarray
    ring: np.ndarray
    queue: np.ndarray


@kernel
def new_basin(shape: tuple[int, int]) -> Basin:
    path, passed = contours.trace_buffers(shape)
    size = shape[0] * shape[1]
    seen, cells = np.empty(shape, np.int64), np.empty((size, 2), np.int64)
    seen[:] = -1
    return Basin(seen, cells, np.empty(size), path, passed, np.empty((51, 2)), np.empty((size, 3)))


@leaf_kernel
def flood(
    field: np.ndarray, j: int, i: int, mark: int, tolerance: float, most_cells: float, periodic: Periodic, basin: Basin
) -> tuple[int, float]:
    """Fill from a minimum up to where it spills into another, meets land or an edge, or has `most_cells`.

    A minimum less than `tolerance` deep does not count as another. `mark` must be new for each call.
    Returns the number of cells and that level. Only the basin and its rim are visited.
    """
    ny, nx = field.shape
    bottom = field[j, i]
    waiting = heap.push(basin.queue, 0, (bottom, float(j), float(i)))
    basin.seen[j, i], level, count, origin = mark, bottom, 0, j * nx + i
    while waiting:
        lowest, waiting = heap.pop(basin.queue, waiting)
        value, j, i = lowest[0], int(lowest[1]), int(lowest[2])
        # Of two equal minima the first takes the basin.
        if (
            value < level - tolerance
            or value < bottom
            or (value == bottom and wrap_index(j, ny) * nx + wrap_index(i, nx) < origin)
        ):
            break
        level = max(level, value)
        if count >= most_cells:
            break
        for k in range(9):
            row, column = j + k // 3 - 1, i + k % 3 - 1
            neighbour = value_at(field, row, column, periodic)
            if neighbour != neighbour:
                return count, level
            if basin.seen[wrap_index(row, ny), wrap_index(column, nx)] != mark:
                basin.seen[wrap_index(row, ny), wrap_index(column, nx)] = mark
                waiting = heap.push(basin.queue, waiting, (neighbour, float(row), float(column)))
        basin.cells[count, 0], basin.cells[count, 1], basin.levels[count] = j, i, level
        count += 1
    return count, level


@leaf_kernel
def trace_outline(field: np.ndarray, level: float, count: int, periodic: Periodic, basin: Basin) -> tuple[int, int]:
    """Trace the basin's contour at `level` into `basin.path`, and return its vertices and the cells inside.

    There are no vertices where it is not one simple ring: where it winds round the domain or has a hole.
    """
    inside = east = edges = 0
    while inside < count and basin.levels[inside] < level:
        j, i = basin.cells[inside, 0], basin.cells[inside, 1]
        east = inside if i > basin.cells[east, 1] else east
        if not value_at(field, j, i + 1, periodic) < level:
            edges += 1
        inside += 1
    j, i = basin.cells[east, 0], basin.cells[east, 1]
    if inside == 0 or value_at(field, j, i + 1, periodic) < level:
        return 0, inside
    vertices, passed, cut, winds, _ = contours.trace(field, level, j, i, periodic, basin.path, basin.passed)
    return 0 if cut or winds or passed != edges else vertices, inside


@leaf_kernel
def mean_along(field: np.ndarray, path: np.ndarray, count: int, dx: float, dy: float, periodic: Periodic) -> float:
    total = length = 0.0
    for k in range(count):
        before = k - 1 if k else count - 1
        side = np.sqrt(((path[k, 0] - path[before, 0]) * dy) ** 2 + ((path[k, 1] - path[before, 1]) * dx) ** 2)
        middle = bilinear(field, (path[k, 0] + path[before, 0]) / 2, (path[k, 1] + path[before, 1]) / 2, periodic)
        total, length = total + side * middle, length + side
    return total / length


@leaf_kernel
def fastest_level(
    field: np.ndarray, speed: np.ndarray, top: float, count: int, dx: float, dy: float, periodic: Periodic, basin: Basin
) -> float:
    """The level, up to `top`, whose contour has the greatest mean speed."""
    step = (top - basin.levels[0]) / _SPEED_LEVELS
    best, greatest, outer, inner, previous = 0, 0.0, 0.0, 0.0, 0.0
    for k in range(_SPEED_LEVELS):
        vertices, _ = trace_outline(field, top - k * step, count, periodic, basin)
        mean = mean_along(speed, basin.path, vertices, dx, dy, periodic) if vertices else 0.0
        mean = mean if mean == mean else 0.0
        if mean > greatest:
            best, greatest, outer, inner = k, mean, previous, 0.0
        elif k == best + 1:
            inner = mean
        previous = mean
    if outer == 0 or inner == 0:
        return top - best * step
    bend = outer - 2 * greatest + inner
    refined = top - (best + (outer - inner) / (2 * bend)) * step
    return refined if bend < 0 and trace_outline(field, refined, count, periodic, basin)[0] else top - best * step


@leaf_kernel
def shape_error(path: np.ndarray, count: int, dx: float, dy: float, ring: np.ndarray) -> float:
    """The area between a polygon and its least-squares circle, over that circle's area (Kurian et al. 2011)."""
    space_evenly(path, count, dy, dx, ring)
    points = len(ring) - 1
    mean_x = mean_y = xx = xy = yy = xr = yr = 0.0
    for k in range(points):
        mean_y, mean_x = mean_y + ring[k, 0], mean_x + ring[k, 1]
    mean_y, mean_x = mean_y / points, mean_x / points
    for k in range(points):
        y, x = ring[k, 0] - mean_y, ring[k, 1] - mean_x
        half_square = (x * x + y * y) / 2
        xx, xy, yy, xr, yr = xx + x * x, xy + x * y, yy + y * y, xr + x * half_square, yr + y * half_square
    x0, y0 = (xr * yy - yr * xy) / (xx * yy - xy**2), (yr * xx - xr * xy) / (xx * yy - xy**2)
    squared_radius = x0**2 + y0**2 + (xx + yy) / points
    area = shared = 0.0
    x0, y0 = x0 + mean_x, y0 + mean_y
    for k in range(points):
        x1, y1, x2, y2 = ring[k, 1] - x0, ring[k, 0] - y0, ring[k + 1, 1] - x0, ring[k + 1, 0] - y0
        sliver = (x1 * y2 - x2 * y1) / 2
        area, shared = area + sliver, shared + sliver * min(1.0, 4 * squared_radius / ((x1 + x2) ** 2 + (y1 + y2) ** 2))
    return (area - 2 * shared) / (np.pi * squared_radius) + 1


@kernel
def convexity_deficiency(path: np.ndarray, count: int) -> float:
    """The area that a polygon's convex hull adds to it, over its own."""
    queue, order = np.empty((count, 3)), np.empty(count, np.int64)
    for k in range(count):
        heap.push(queue, k, (path[k, 1], path[k, 0], float(k)))
    for k in range(count):
        order[k] = heap.pop(queue, count - k)[0][2]
    hull, size = np.empty((2 * count, 2)), 0
    for sweep in range(2):
        floor = size + 2
        for place in range(count):
            k = order[count - 1 - place if sweep else place]
            while size >= floor and (
                (hull[size - 1, 1] - hull[size - 2, 1]) * (path[k, 0] - hull[size - 2, 0])
                <= (hull[size - 1, 0] - hull[size - 2, 0]) * (path[k, 1] - hull[size - 2, 1])
            ):
                size -= 1
            hull[size, 0], hull[size, 1] = path[k, 0], path[k, 1]
            size += 1
        size -= 1
    return area_and_centre(hull, size)[0] / area_and_centre(path, count)[0] - 1
