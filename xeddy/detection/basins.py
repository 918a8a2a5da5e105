"""The closed contours around a single minimum, and the measures of their shape."""

import heapq
from typing import NamedTuple

import numpy as np

from xeddy.detection import contours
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


@kernel
def new_basin(shape: tuple[int, int]) -> Basin:
    path, passed = contours.trace_buffers(shape)
    size = shape[0] * shape[1]
    return Basin(np.full(shape, -1), np.empty((size, 2), np.int64), np.empty(size), path, passed, np.empty((51, 2)))


@kernel
def flood(
    field: np.ndarray, j: int, i: int, mark: int, tolerance: float, most_cells: float, periodic: Periodic, basin: Basin
) -> tuple[int, float]:
    """Fill from a minimum up to where it spills into another, meets land or an edge, or has `most_cells`.

    A minimum less than `tolerance` deep does not count as another. `mark` must be new for each call.
    Returns the number of cells and that level. Only the basin and its rim are visited.
    """
    ny, nx = field.shape
    queue, bottom = [(field[j, i], j, i)], field[j, i]
    basin.seen[j, i], level, count, origin = mark, bottom, 0, (j, i)
    while queue:
        value, j, i = heapq.heappop(queue)
        # Of two equal minima the first takes the basin.
        if (
            value < level - tolerance
            or value < bottom
            or (value == bottom and (wrap_index(j, ny), wrap_index(i, nx)) < origin)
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
                heapq.heappush(queue, (neighbour, row, column))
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
    vertices, passed, cut, winds = contours.trace(field, level, j, i, periodic, basin.path, basin.passed)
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


@kernel
def fastest_level(
    field: np.ndarray, speed: np.ndarray, top: float, count: int, dx: float, dy: float, periodic: Periodic, basin: Basin
) -> float:
    """The level, up to `top`, whose contour has the greatest mean speed."""
    step, means = (top - basin.levels[0]) / _SPEED_LEVELS, np.zeros(_SPEED_LEVELS + 1)
    for k in range(_SPEED_LEVELS):
        vertices, _ = trace_outline(field, top - k * step, count, periodic, basin)
        mean = mean_along(speed, basin.path, vertices, dx, dy, periodic) if vertices else 0.0
        means[k] = mean if mean == mean else 0.0
    best = int(np.argmax(means))
    if best == 0 or means[best - 1] == 0 or means[best + 1] == 0:
        return top - best * step
    bend = means[best - 1] - 2 * means[best] + means[best + 1]
    refined = top - (best + (means[best - 1] - means[best + 1]) / (2 * bend)) * step
    return refined if bend < 0 and trace_outline(field, refined, count, periodic, basin)[0] else top - best * step


@kernel
def shape_error(path: np.ndarray, count: int, dx: float, dy: float, ring: np.ndarray) -> float:
    """The area between a polygon and its least-squares circle, over that circle's area (Kurian et al. 2011)."""
    space_evenly(path[:count] * np.array([dy, dx]), ring)
    y, x = ring[:-1, 0] - ring[:-1, 0].mean(), ring[:-1, 1] - ring[:-1, 1].mean()
    xx = xy = yy = xr = yr = 0.0
    for k in range(x.size):
        half_square = (x[k] ** 2 + y[k] ** 2) / 2
        xx, xy, yy, xr, yr = (
            xx + x[k] ** 2,
            xy + x[k] * y[k],
            yy + y[k] ** 2,
            xr + x[k] * half_square,
            yr + y[k] * half_square,
        )
    x0, y0 = (xr * yy - yr * xy) / (xx * yy - xy**2), (yr * xx - xr * xy) / (xx * yy - xy**2)
    squared_radius = x0**2 + y0**2 + (xx + yy) / x.size
    area = shared = 0.0
    for k in range(x.size):
        x1, y1, x2, y2 = x[k - 1] - x0, y[k - 1] - y0, x[k] - x0, y[k] - y0
        sliver = (x1 * y2 - x2 * y1) / 2
        area, shared = area + sliver, shared + sliver * min(1.0, 4 * squared_radius / ((x1 + x2) ** 2 + (y1 + y2) ** 2))
    return (area - 2 * shared) / (np.pi * squared_radius) + 1


@kernel
def convexity_deficiency(path: np.ndarray, count: int) -> float:
    """The area that a polygon's convex hull adds to it, over its own."""
    order = np.argsort(path[:count, 1] + 1e-9 * path[:count, 0])
    hull, size = np.empty((2 * count, 2)), 0
    for sweep in (order, order[::-1].copy()):
        floor = size + 2
        for k in sweep:
            while size >= floor and (
                (hull[size - 1, 1] - hull[size - 2, 1]) * (path[k, 0] - hull[size - 2, 0])
                <= (hull[size - 1, 0] - hull[size - 2, 0]) * (path[k, 1] - hull[size - 2, 1])
            ):
                size -= 1
            hull[size, 0], hull[size, 1] = path[k, 0], path[k, 1]
            size += 1
        size -= 1
    return area_and_centre(hull, size)[0] / area_and_centre(path, count)[0] - 1
