"""Finds the closed contours around a single minimum of a field.

Think of the field as a landscape, and pour water into the minimum. Its basin is the cells that are flooded before the
water spills into another minimum, or reaches land or an edge. Every level below that has a contour around this minimum
alone.
"""

import math
from typing import NamedTuple

import numpy as np

from xeddy.detection import contours
from xeddy.kernels import heap
from xeddy.kernels.compiled import kernel, leaf_kernel
from xeddy.kernels.stencil import Periodic, value_at, wrap_index

# The contour of greatest mean speed is sought among this many levels.
_SPEED_LEVELS = 12
_NEVER_SEEN = -1


class BasinScratch(NamedTuple):
    """The working arrays of a search for basins, which hold the latest basin and are reused for the next."""

    seen_by: np.ndarray  # (y, x): the mark of the latest flood that put each cell in its queue
    cells: np.ndarray  # (cell, 2): the basin's unwrapped (j, i), in the order in which they were flooded
    levels: np.ndarray  # (cell,): the water's level when each of them was flooded, which never falls
    path: np.ndarray  # (vertex, 2): the latest contour, as `contours.trace` fills it
    run_ends: np.ndarray  # (run, 2): the east ends of its runs, as `contours.trace` fills them
    queue: np.ndarray  # (cell, 3): a heap of (value, j, i) for the dry cells on the basin's rim


@kernel
def new_basin_scratch(shape: tuple[int, int]) -> BasinScratch:
    """Make the working arrays for a field of this (y, x) shape."""
    size = shape[0] * shape[1]
    seen_by = np.empty(shape, np.int64)
    seen_by[:] = _NEVER_SEEN
    cells = np.empty((size, 2), np.int64)
    levels = np.empty(size)
    path, run_ends = contours.trace_buffers(shape)
    return BasinScratch(seen_by, cells, levels, path, run_ends, np.empty((size, 3)))


@leaf_kernel
def flood(
    field: np.ndarray,
    j: int,
    i: int,
    mark: int,
    least_depth: float,
    most_cells: float,
    periodic: Periodic,
    basin: BasinScratch,
) -> tuple[int, float]:
    """Flood the basin of the minimum in the cell (j, i). Return its number of cells, and the level at which it is full.

    The lowest cell on the rim is always flooded next, so only the basin and its rim are visited. The flood stops where
    it spills into another minimum, meets land or an edge, or has `most_cells`. Another minimum is swallowed if it lies
    no more than `least_depth` below the water's level, and above this one.

    The cells go to `basin.cells` and `basin.levels`. `mark` is a number from 0 up that no earlier flood has used with
    this `basin`, which saves clearing `basin.seen_by`.
    """
    ny, nx = field.shape
    bottom = field[j, i]
    bottom_cell = j * nx + i
    level = bottom
    cell_count = 0
    queue_size = heap.push(basin.queue, 0, (bottom, float(j), float(i)))
    basin.seen_by[j, i] = mark
    while queue_size > 0:
        lowest, queue_size = heap.pop(basin.queue, queue_size)
        value = lowest[0]
        j, i = int(lowest[1]), int(lowest[2])
        if value < level - least_depth or value < bottom:
            break
        # Of two equal minima, the one that comes first in the array takes the basin.
        if value == bottom and wrap_index(j, ny) * nx + wrap_index(i, nx) < bottom_cell:
            break
        level = max(level, value)
        if cell_count >= most_cells:
            break
        for neighbour in range(9):
            near_j, near_i = j + neighbour // 3 - 1, i + neighbour % 3 - 1
            near_value = value_at(field, near_j, near_i, periodic)
            if math.isnan(near_value):
                return cell_count, level
            wrapped_j, wrapped_i = wrap_index(near_j, ny), wrap_index(near_i, nx)
            if basin.seen_by[wrapped_j, wrapped_i] != mark:
                basin.seen_by[wrapped_j, wrapped_i] = mark
                queue_size = heap.push(basin.queue, queue_size, (near_value, float(near_j), float(near_i)))
        basin.cells[cell_count, 0], basin.cells[cell_count, 1] = j, i
        basin.levels[cell_count] = level
        cell_count += 1
    return cell_count, level


@leaf_kernel
def trace_level(
    field: np.ndarray, level: float, cell_count: int, periodic: Periodic, basin: BasinScratch
) -> tuple[int, int]:
    """Trace the contour of `level` in a flooded basin of `cell_count` cells, and put it in `basin.path`.

    Return its number of vertices, and the number of the basin's cells inside it. The number of vertices is 0 unless the
    contour is one simple ring, which it is not if it has a hole, is cut by land or winds round the domain.
    """
    inside_count = 0
    furthest_east = 0
    run_count = 0
    while inside_count < cell_count and basin.levels[inside_count] < level:
        j, i = basin.cells[inside_count, 0], basin.cells[inside_count, 1]
        if i > basin.cells[furthest_east, 1]:
            furthest_east = inside_count
        if not value_at(field, j, i + 1, periodic) < level:
            run_count += 1
        inside_count += 1
    j, i = basin.cells[furthest_east, 0], basin.cells[furthest_east, 1]
    if inside_count == 0 or value_at(field, j, i + 1, periodic) < level:
        return 0, inside_count
    contour = contours.trace(field, level, j, i, periodic, basin.path, basin.run_ends)
    # A run of inside cells along a row that does not end at the outer contour ends at a hole.
    has_holes = contour.run_count != run_count
    if contour.is_cut or contour.winds_round or has_holes:
        return 0, inside_count
    return contour.vertex_count, inside_count


@leaf_kernel
def fastest_level(
    field: np.ndarray,
    speed: np.ndarray,
    top: float,
    cell_count: int,
    dx: float,
    dy: float,
    periodic: Periodic,
    basin: BasinScratch,
) -> float:
    """Return the level, up to `top`, whose contour in a flooded basin has the greatest mean of the (y, x) `speed`.

    It tries evenly spaced levels from `top` down, and refines the best by the parabola through its mean speed and those
    of the levels on both sides. A cell measures `dx` by `dy` metres. This overwrites `basin.path`.
    """
    spacing = (top - basin.levels[0]) / _SPEED_LEVELS
    best_step = 0
    best_speed = 0.0
    # These are the mean speeds one level outside and inside the best. A speed of 0 stands for no contour.
    outer_speed = 0.0
    inner_speed = 0.0
    previous_speed = 0.0
    for step in range(_SPEED_LEVELS):
        vertex_count, _ = trace_level(field, top - step * spacing, cell_count, periodic, basin)
        mean_speed = contours.mean_along(speed, basin.path, vertex_count, dx, dy, periodic) if vertex_count else 0.0
        if math.isnan(mean_speed):
            mean_speed = 0.0
        if mean_speed > best_speed:
            best_step = step
            best_speed = mean_speed
            outer_speed = previous_speed
            inner_speed = 0.0
        elif step == best_step + 1:
            inner_speed = mean_speed
        previous_speed = mean_speed

    curvature = outer_speed - 2 * best_speed + inner_speed
    if outer_speed != 0 and inner_speed != 0 and curvature < 0:
        refined_level = top - (best_step + (outer_speed - inner_speed) / (2 * curvature)) * spacing
        vertex_count, _ = trace_level(field, refined_level, cell_count, periodic, basin)
        if vertex_count > 0:
            return refined_level
    return top - best_step * spacing
