"""Traces one contour of a field by marching squares, and measures it.

A cell is inside if the field there is below the contour's level. A traced contour is the first `count` rows of `path`,
which hold its vertices as unwrapped (row, column).
"""

import math
from typing import NamedTuple

import numpy as np

from xeddy.kernels.arrays import unsigned
from xeddy.kernels.compiled import inline_kernel, kernel, leaf_kernel
from xeddy.kernels.polygon import area_and_centre
from xeddy.kernels.stencil import Periodic, bilinear, value_at


class TracedContour(NamedTuple):
    """What `trace` learnt about a contour."""

    vertex_count: int  # how many rows of `path` it filled
    run_count: int  # how many rows of `run_ends` it filled
    is_cut: bool  # whether land or a closed edge stands in for part of it
    winds_round: bool  # whether it goes round a periodic domain, and so encloses nothing
    enclosed_cells: int  # how many cells it surrounds, as a negative number if it is the rim of a hole


@kernel
def trace_buffers(shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """Make `path` and `run_ends` for the longest contour that a frame can hold. Untouched pages cost no memory."""
    longest = 2 * (shape[0] + 1) * (shape[1] + 1)
    return np.empty((longest, 2)), np.empty((longest, 2), np.int64)


@leaf_kernel
def trace(
    field: np.ndarray, level: float, j: int, i: int, periodic: Periodic, path: np.ndarray, run_ends: np.ndarray
) -> TracedContour:
    """Follow the contour of `level` that passes just east of the inside cell (j, i), until it comes back there.

    The contour keeps the inside on its left, and inside cells that touch at a corner count as joined. Each vertex lies
    between an inside cell (j, i) and the outside cell one step (dj, di) from it, where the field, taken as linear,
    meets the level. If the outside cell is land or lies past an edge, the vertex is half-way.

    `path` gets the vertices. `run_ends` gets the inside cells that the contour passes east of, each of which is the
    east end of a run of inside cells along a row.
    """
    ny, nx = field.shape
    j_start, i_start = j, i
    dj, di = 0, 1
    vertex_count = 0
    run_count = 0
    enclosed_cells = 0
    is_cut = False
    while True:
        # The contour travels along (di, -dj). `ahead` is next to the inside cell that way, and `diagonal` is next to
        # the outside cell.
        # As an unsigned number -1 is huge, so one comparison tests both ends of an axis.
        is_clear_of_edges = unsigned(j - 1) < unsigned(ny - 2) and unsigned(i - 1) < unsigned(nx - 2)
        if is_clear_of_edges:
            inside = field[unsigned(j), unsigned(i)]
            outside = field[unsigned(j + dj), unsigned(i + di)]
            ahead = field[unsigned(j + di), unsigned(i - dj)]
            diagonal = field[unsigned(j + dj + di), unsigned(i + di - dj)]
        else:
            inside = value_at(field, j, i, periodic)
            outside = value_at(field, j + dj, i + di, periodic)
            ahead = value_at(field, j + di, i - dj, periodic)
            diagonal = value_at(field, j + dj + di, i + di - dj, periodic)

        fraction = (level - inside) / (outside - inside)
        if math.isnan(fraction):
            fraction = 0.5
            is_cut = True
        path[unsigned(vertex_count), 0] = j + fraction * dj
        path[unsigned(vertex_count), 1] = i + fraction * di
        vertex_count += 1

        # Every cell is written down, and one that ends no run is overwritten by the next. That spares a branch.
        run_ends[unsigned(run_count), 0] = j
        run_ends[unsigned(run_count), 1] = i
        runs_ended = 1 if di == 1 else 0
        run_count += runs_ended
        # The east end of a run adds i + 1 and its west end takes away i, which together give its length.
        enclosed_cells += di * i + runs_ended

        j, i, dj, di = _next_crossing(j, i, dj, di, ahead < level, diagonal < level)
        if (j == j_start) & (i == i_start) & (di == 1):
            return TracedContour(vertex_count, run_count, is_cut, False, enclosed_cells)
        is_a_period_away = abs(j - j_start) >= ny or abs(i - i_start) >= nx
        if is_a_period_away and di == 1 and (j - j_start) % ny == 0 and (i - i_start) % nx == 0:
            return TracedContour(vertex_count, run_count, is_cut, True, 0)


@inline_kernel
def _next_crossing(
    j: int, i: int, dj: int, di: int, ahead_is_inside: bool, diagonal_is_inside: bool
) -> tuple[int, int, int, int]:
    """Take one step of `trace`, and return the new inside cell (j, i) and the step (dj, di) to its outside cell.

        if                                 the contour      (j, i) moves by       (dj, di) becomes
        the diagonal cell is inside        turns right      (dj + di, di - dj)    (-di, dj)
        else the cell ahead is inside      goes straight    (di, -dj)             (dj, di)
        else                               turns left       (0, 0)                (di, -dj)

    The processor cannot predict the turns, so masks choose the row in place of an `if`. The mask of the chosen row has
    all its bits set, so that `mask & x` is x, and the other masks are 0.
    """
    right = -int(diagonal_is_inside)
    straight = -int(ahead_is_inside) & ~right
    moves = right | straight
    left = ~moves
    next_j = j + (right & dj) + (moves & di)
    next_i = i + (right & di) - (moves & dj)
    next_dj = (straight & dj) + (left & di) - (right & di)
    next_di = (straight & di) - (left & dj) + (right & dj)
    return next_j, next_i, next_dj, next_di


@leaf_kernel
def enclosed_area(path: np.ndarray, count: int, cell_area: np.ndarray, periodic: Periodic) -> float:
    """Return the area inside a contour in m2, which is positive if it runs anticlockwise.

    It is the area in cells times the (y, x) `cell_area` at the centroid, which is exact where that varies linearly.
    Where `cell_area` is unknown at the centroid, its value at the first vertex stands in.
    """
    area_in_cells, row, column = area_and_centre(path, count)
    area_per_cell = bilinear(cell_area, row, column, periodic)
    if math.isnan(area_per_cell):
        area_per_cell = bilinear(cell_area, path[0, 0], path[0, 1], periodic)
    return area_in_cells * area_per_cell


@leaf_kernel
def mean_along(field: np.ndarray, path: np.ndarray, count: int, dx: float, dy: float, periodic: Periodic) -> float:
    """Return the mean of a field along a contour, weighted by length. A cell measures `dx` by `dy` metres."""
    integral = 0.0
    perimeter = 0.0
    for k in range(count):
        previous = k - 1 if k > 0 else count - 1
        j1, i1 = path[previous, 0], path[previous, 1]
        j2, i2 = path[k, 0], path[k, 1]
        side_length = np.sqrt(((j2 - j1) * dy) ** 2 + ((i2 - i1) * dx) ** 2)
        integral += side_length * bilinear(field, (j2 + j1) / 2, (i2 + i1) / 2, periodic)
        perimeter += side_length
    return integral / perimeter
