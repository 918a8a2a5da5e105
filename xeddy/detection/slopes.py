"""The slope and the Laplacian of a height or a stream function, which give an eddy's speed and its vorticity."""

from typing import NamedTuple

import numpy as np

from xeddy.core.grid import Grid
from xeddy.detection import contour_table
from xeddy.kernels import stencil
from xeddy.kernels.compiled import leaf_kernel


class Slopes(NamedTuple):
    """The gradient of one frame, as (y, x) arrays in the field's units per metre."""

    along_x: np.ndarray
    along_y: np.ndarray
    magnitude: np.ndarray


def measure_slopes(field: np.ndarray, grid: Grid, slopes: Slopes) -> None:
    """Fill the arrays of `slopes` with the gradient of a (y, x) field."""
    _fill_slopes(field, grid.metric.per_dx, grid.metric.per_dy, grid.periodic, slopes)


def laplacian_at_cores(slopes: Slopes, table: np.ndarray, grid: Grid) -> np.ndarray:
    """Return the divergence of the slope at the cores of a contour table, in the field's units per square metre."""
    core_cells = np.rint(table[:, [contour_table.ROW, contour_table.COLUMN]]).astype(int, order="C")
    laplacian = np.empty(grid.shape)
    _fill_laplacian(slopes, grid.metric.per_dx, grid.metric.per_dy, grid.periodic, core_cells, laplacian)
    return contour_table.at_cores(laplacian, table, grid)


@leaf_kernel
def _fill_slopes(
    field: np.ndarray, per_dx: np.ndarray, per_dy: np.ndarray, periodic: stencil.Periodic, slopes: Slopes
) -> None:
    """Difference a field row by row into `slopes`. `per_dx` and `per_dy` are the (y, x) cells per metre."""
    along_x, along_y, magnitude = slopes
    for j in range(len(field)):
        stencil.row_differences(field, j, periodic, along_x[j], along_y[j])
        for i in range(field.shape[1]):
            slope_x = along_x[j, i] * per_dx[j, i]
            slope_y = along_y[j, i] * per_dy[j, i]
            along_x[j, i] = slope_x
            along_y[j, i] = slope_y
            magnitude[j, i] = np.sqrt(slope_x * slope_x + slope_y * slope_y)


@leaf_kernel
def _fill_laplacian(
    slopes: Slopes,
    per_dx: np.ndarray,
    per_dy: np.ndarray,
    periodic: stencil.Periodic,
    core_cells: np.ndarray,
    laplacian: np.ndarray,
) -> None:
    """Fill the (y, x) `laplacian` only in the 3 x 3 cells around each (j, i) of `core_cells`. No other is needed."""
    ny, nx = laplacian.shape
    for core in range(len(core_cells)):
        for neighbour in range(9):
            j = (core_cells[core, 0] + neighbour // 3 - 1) % ny
            i = (core_cells[core, 1] + neighbour % 3 - 1) % nx
            second_x = stencil.difference_at(slopes.along_x, j, i, 0, 1, periodic) * per_dx[j, i]
            second_y = stencil.difference_at(slopes.along_y, j, i, 1, 0, periodic) * per_dy[j, i]
            laplacian[j, i] = second_x + second_y
