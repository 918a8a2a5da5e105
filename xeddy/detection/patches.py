"""Works on the patch of 3 x 3 cells around a cell: finds minima in it, and interpolates by the quadratic through it."""

import math
from typing import NamedTuple

import numpy as np

from xeddy.kernels.compiled import inline_kernel, kernel, leaf_kernel
from xeddy.kernels.stencil import Periodic, value_at

# The quadratic's minimum is trusted only this near to the middle of the patch, in cells.
_FURTHEST_MINIMUM = 0.75
# Counting the patch's nine cells row by row from 0, this is the middle one.
_MIDDLE_CELL = 4


class _Derivatives(NamedTuple):
    """The first and second derivatives at the middle of a patch, per index step."""

    y: float
    x: float
    yy: float
    xx: float
    xy: float


@leaf_kernel
def fill_patch(field: np.ndarray, j: int, i: int, periodic: Periodic, patch: np.ndarray) -> None:
    """Copy the cell (j, i) and its eight neighbours into the (3, 3) `patch`. Past a closed edge they are NaN."""
    for row in range(3):
        for column in range(3):
            patch[row, column] = value_at(field, j + row - 1, i + column - 1, periodic)


@leaf_kernel
def middle_is_lowest(patch: np.ndarray) -> bool:
    """Say whether no neighbour is below the middle cell. Of equal cells the first counts, so a tie gives one core."""
    for cell in range(9):
        neighbour = patch[cell // 3, cell % 3]
        if neighbour < patch[1, 1] or (cell < _MIDDLE_CELL and neighbour == patch[1, 1]):
            return False
    return True


@leaf_kernel
def is_all_water(patch: np.ndarray) -> bool:
    """Say whether the patch touches neither land nor a closed edge."""
    total = 0.0
    for cell in range(9):
        total += patch[cell // 3, cell % 3]
    return not math.isnan(total)


@inline_kernel
def _derivatives(patch: np.ndarray) -> _Derivatives:
    y = (patch[2, 1] - patch[0, 1]) / 2
    x = (patch[1, 2] - patch[1, 0]) / 2
    yy = patch[2, 1] + patch[0, 1] - 2 * patch[1, 1]
    xx = patch[1, 2] + patch[1, 0] - 2 * patch[1, 1]
    xy = ((patch[2, 2] + patch[0, 0]) - (patch[2, 0] + patch[0, 2])) / 4
    return _Derivatives(y, x, yy, xx, xy)


@leaf_kernel
def offset_of_minimum(patch: np.ndarray) -> tuple[float, float]:
    """Return how many rows and columns the minimum of the quadratic through the patch lies from its middle."""
    fy, fx, fyy, fxx, fxy = _derivatives(patch)
    determinant = fyy * fxx - fxy**2
    if determinant > 0:
        dj = (fx * fxy - fy * fxx) / determinant
        di = (fy * fxy - fx * fyy) / determinant
        if abs(dj) <= _FURTHEST_MINIMUM and abs(di) <= _FURTHEST_MINIMUM:
            return dj, di
    # Along a narrow valley the quadratic has no nearby minimum, but the parabola along each axis has.
    dj = -fy / fyy if fyy > 0 else 0.0
    di = -fx / fxx if fxx > 0 else 0.0
    return dj, di


@leaf_kernel
def quadratic_value(patch: np.ndarray, dj: float, di: float) -> float:
    """Return the value of the quadratic through the patch, `dj` rows and `di` columns from its middle."""
    fy, fx, fyy, fxx, fxy = _derivatives(patch)
    return patch[1, 1] + fy * dj + fx * di + (fyy * dj**2 + fxx * di**2) / 2 + fxy * dj * di


@kernel
def interpolate(field: np.ndarray, row: np.ndarray, column: np.ndarray, periodic: Periodic) -> np.ndarray:
    """Interpolate a field quadratically to fractional indices. Beside land or an edge, use the nearest cell."""
    values = np.empty(row.size)
    patch = np.empty((3, 3))
    for k in range(row.size):
        j, i = int(np.rint(row[k])), int(np.rint(column[k]))
        fill_patch(field, j, i, periodic, patch)
        values[k] = quadratic_value(patch, row[k] - j, column[k] - i) if is_all_water(patch) else patch[1, 1]
    return values
