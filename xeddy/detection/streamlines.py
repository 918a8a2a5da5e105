"""Finds the fastest closed streamline around a core, from the velocity alone.

The velocity is integrated to a stream function on a square of cells around the core, whose contours are then the
streamlines. The square reaches `half_width` cells to each side of the core.
"""

import math

import numpy as np

from xeddy.detection import basins
from xeddy.kernels.compiled import kernel, leaf_kernel
from xeddy.kernels.stencil import Periodic, value_at

_FIRST_HALF_WIDTH = 10
_LAST_HALF_WIDTH = 160
# A streamline this near to the square's edge, in cells, may have a faster one outside it.
_EDGE_MARGIN = 3
# The outermost streamline lies this share of the basin's depth below its top, where it is sure to close.
_TOP_INSET = 0.01
_NOT_PERIODIC = (False, False)


@kernel
def fastest_streamline(
    slope_x: np.ndarray,
    slope_y: np.ndarray,
    speed: np.ndarray,
    j: int,
    i: int,
    spin: float,
    dx: float,
    dy: float,
    periodic: Periodic,
) -> np.ndarray:
    """Return the (vertex, 2) closed streamline of greatest mean speed around the cell (j, i), or an empty array.

    `slope_x` and `slope_y` are the stream function's change per index step, and `speed` is in m/s, all on (y, x).
    `spin` is +1 if the flow turns anticlockwise and -1 if clockwise. A cell measures `dx` by `dy` metres. The square
    is doubled for as long as the streamline comes near to its edge.
    """
    half_width = _FIRST_HALF_WIDTH
    while True:
        psi = _stream_function_around(slope_x, slope_y, j, i, half_width, spin, periodic)
        bottom_j, bottom_i = _lowest_near_middle(psi)
        basin = basins.new_basin_scratch(psi.shape)
        cell_count, top = basins.flood(psi, bottom_j, bottom_i, 0, 0.0, np.inf, _NOT_PERIODIC, basin)
        if cell_count == 0:
            return np.empty((0, 2))
        top -= _TOP_INSET * (top - basin.levels[0])
        square_speed = _cut_square(speed, j, i, half_width, periodic)
        level = basins.fastest_level(psi, square_speed, top, cell_count, dx, dy, _NOT_PERIODIC, basin)
        vertex_count, _ = basins.trace_level(psi, level, cell_count, _NOT_PERIODIC, basin)

        streamline = np.empty((vertex_count, 2))
        furthest_from_core = 0.0
        for k in range(vertex_count):
            dj, di = basin.path[k, 0] - half_width, basin.path[k, 1] - half_width
            streamline[k, 0], streamline[k, 1] = dj + j, di + i
            furthest_from_core = max(furthest_from_core, abs(dj), abs(di))
        if furthest_from_core < half_width - _EDGE_MARGIN or half_width >= _LAST_HALF_WIDTH:
            return streamline
        half_width *= 2


@kernel
def _stream_function_around(
    slope_x: np.ndarray, slope_y: np.ndarray, j: int, i: int, half_width: int, spin: float, periodic: Periodic
) -> np.ndarray:
    """Return the stream function on the square around the cell (j, i), times `spin`, which makes the core a minimum.

    The flow may diverge, so integrating along x and then y differs from integrating along y and then x. This takes the
    mean of the two. Where land blocks one of the paths, the other serves alone.
    """
    square_x = _cut_square(slope_x, j, i, half_width, periodic)
    square_y = _cut_square(slope_y, j, i, half_width, periodic)
    x_then_y = _integrate_from_middle(square_x, square_y)
    y_then_x = _integrate_from_middle(square_y.T.copy(), square_x.T.copy()).T
    psi = np.empty(square_x.shape)
    for row in range(len(psi)):
        for column in range(len(psi)):
            one, other = x_then_y[row, column], y_then_x[row, column]
            if math.isnan(one):
                psi[row, column] = spin * other
            elif math.isnan(other):
                psi[row, column] = spin * one
            else:
                psi[row, column] = spin * ((one + other) / 2)
    return psi


@kernel
def _cut_square(field: np.ndarray, j: int, i: int, half_width: int, periodic: Periodic) -> np.ndarray:
    """Return a copy of the field on the square around the cell (j, i), with NaN past a closed edge."""
    square = np.empty((2 * half_width + 1, 2 * half_width + 1))
    for row in range(len(square)):
        for column in range(len(square)):
            square[row, column] = value_at(field, j + row - half_width, i + column - half_width, periodic)
    return square


@kernel
def _integrate_from_middle(along_rows: np.ndarray, along_columns: np.ndarray) -> np.ndarray:
    """Integrate two slopes on a square by trapezoids: from its middle along the middle row, then along each column."""
    size = len(along_rows)
    middle = size // 2
    integral = np.empty(along_rows.shape)
    integral[middle, middle] = 0.0
    for step in (1, -1):
        for distance in range(1, middle + 1):
            i = middle + step * distance
            change = step * (along_rows[middle, i] + along_rows[middle, i - step]) / 2
            integral[middle, i] = integral[middle, i - step] + change
    for step in (1, -1):
        for distance in range(1, middle + 1):
            j = middle + step * distance
            for i in range(size):
                change = step * (along_columns[j, i] + along_columns[j - step, i]) / 2
                integral[j, i] = integral[j - step, i] + change
    return integral


@leaf_kernel
def _lowest_near_middle(square: np.ndarray) -> tuple[int, int]:
    """Return the row and column of the lowest of the 3 x 3 cells in the middle of a square."""
    middle = len(square) // 2
    lowest = np.inf
    lowest_j = lowest_i = middle
    for j in range(middle - 1, middle + 2):
        for i in range(middle - 1, middle + 2):
            if square[j, i] < lowest:
                lowest = square[j, i]
                lowest_j, lowest_i = j, i
    return lowest_j, lowest_i
