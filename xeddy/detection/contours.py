"""Extrema and the contours around them, in index space."""

from typing import NamedTuple

import numpy as np

from xeddy.kernels.compiled import inline_kernel, kernel, leaf_kernel
from xeddy.kernels.polygon import area_and_centre
from xeddy.kernels.stencil import Periodic, bilinear, value_at


class Contour(NamedTuple):
    """What `trace` found."""

    vertices: int  # how many it put in `path`
    passed: int  # how many it put in `cells`
    is_cut: bool  # by land or an edge
    winds: bool  # round a periodic domain
    enclosed: int  # how many cells it surrounds; negative for a hole


class _Derivatives(NamedTuple):
    y: float
    x: float
    yy: float
    xx: float
    xy: float


@leaf_kernel
def neighbourhood(field: np.ndarray, j: int, i: int, periodic: Periodic, patch: np.ndarray) -> None:
    """Fill the 3 x 3 `patch` around a cell."""
    for dj in range(3):
        for di in range(3):
            patch[dj, di] = value_at(field, j + dj - 1, i + di - 1, periodic)


@leaf_kernel
def is_lowest(patch: np.ndarray) -> bool:
    """Whether no valid neighbour is lower. Of equal cells the first counts, so a tie gives one core."""
    for k in range(9):
        neighbour = patch[k // 3, k % 3]
        if neighbour < patch[1, 1] or (k < 4 and neighbour == patch[1, 1]):
            return False
    return True


@leaf_kernel
def is_whole(patch: np.ndarray) -> bool:
    """Whether the patch touches neither land nor an edge."""
    total = 0.0
    for k in range(9):
        total += patch[k // 3, k % 3]
    return total == total


@inline_kernel
def _derivatives(patch: np.ndarray) -> _Derivatives:
    return _Derivatives(
        (patch[2, 1] - patch[0, 1]) / 2,
        (patch[1, 2] - patch[1, 0]) / 2,
        patch[2, 1] + patch[0, 1] - 2 * patch[1, 1],
        patch[1, 2] + patch[1, 0] - 2 * patch[1, 1],
        ((patch[2, 2] + patch[0, 0]) - (patch[2, 0] + patch[0, 2])) / 4,
    )


@leaf_kernel
def refined_minimum(patch: np.ndarray) -> tuple[float, float]:
    """The (row, column) offset of the minimum of the quadratic through a 3 x 3 patch."""
    fy, fx, fyy, fxx, fxy = _derivatives(patch)
    determinant = fyy * fxx - fxy**2
    if determinant > 0:
        dj, di = (fx * fxy - fy * fxx) / determinant, (fy * fxy - fx * fyy) / determinant
        if abs(dj) <= 0.75 and abs(di) <= 0.75:
            return dj, di
    # Along a narrow valley the quadratic has no nearby minimum, but each axis alone has.
    return -fy / fyy if fyy > 0 else 0.0, -fx / fxx if fxx > 0 else 0.0


@leaf_kernel
def value_near(patch: np.ndarray, dj: float, di: float) -> float:
    """The quadratic through a 3 x 3 patch, at an offset from its middle."""
    fy, fx, fyy, fxx, fxy = _derivatives(patch)
    return patch[1, 1] + fy * dj + fx * di + (fyy * dj**2 + fxx * di**2) / 2 + fxy * dj * di


@kernel
def values_at(field: np.ndarray, row: np.ndarray, column: np.ndarray, periodic: Periodic) -> np.ndarray:
    """A field at fractional indices: quadratic where its neighbourhood is whole, else the nearest cell's."""
    values, patch = np.empty(row.size), np.empty((3, 3))
    for k in range(row.size):
        j, i = int(np.rint(row[k])), int(np.rint(column[k]))
        neighbourhood(field, j, i, periodic, patch)
        values[k] = value_near(patch, row[k] - j, column[k] - i) if is_whole(patch) else patch[1, 1]
    return values


@leaf_kernel
def trace(
    field: np.ndarray, level: float, j: int, i: int, periodic: Periodic, path: np.ndarray, cells: np.ndarray
) -> Contour:
    """Follow the contour of `field < level` that passes just east of the inside cell (j, i).

    This is marching squares with the inside on the left, where inside cells join at corners. `path` gets
    the vertices, and `cells` the inside cells that the contour passes east of.
    """
    ny, nx = field.shape
    j0, i0, dj, di = j, i, 0, 1
    count, passed, enclosed, cut = 0, 0, 0, False
    index = np.uint64  # Unsigned indices skip numba's check for negative ones.
    # The turns cannot be predicted, so each step is bit arithmetic rather than a branch.
    while True:
        if index(j - 1) < index(ny - 2) and index(i - 1) < index(nx - 2):
            inside, outside = field[index(j), index(i)], field[index(j + dj), index(i + di)]
            ahead, diagonal = (field[index(j + di), index(i - dj)], field[index(j + dj + di), index(i + di - dj)])
        else:
            inside, outside = value_at(field, j, i, periodic), value_at(field, j + dj, i + di, periodic)
            ahead = value_at(field, j + di, i - dj, periodic)
            diagonal = value_at(field, j + dj + di, i + di - dj, periodic)
        fraction = (level - inside) / (outside - inside)
        if fraction != fraction:
            fraction, cut = 0.5, True
        path[index(count), 0], path[index(count), 1] = j + fraction * dj, i + fraction * di
        cells[index(passed), 0], cells[index(passed), 1] = j, i
        count, passed = count + 1, passed + 1 if di == 1 else passed
        enclosed += di * i + int(di == 1)
        right, straight = -int(diagonal < level), -int(ahead < level)
        onward, straight = right | straight, straight & ~right
        j, i = j + (right & dj) + (onward & di), i + (right & di) - (onward & dj)
        dj, di = ((straight & dj) + (~onward & di) - (right & di), (straight & di) - (~onward & dj) + (right & dj))
        if (j - j0) | (i - i0) | (di - 1) == 0:
            return Contour(count, passed, cut, False, enclosed)
        if (abs(j - j0) >= ny or abs(i - i0) >= nx) and di == 1 and (j - j0) % ny == 0 and (i - i0) % nx == 0:
            return Contour(count, passed, cut, True, 0)


@kernel
def trace_buffers(shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """`path` and `cells` for the longest contour that a frame can hold. Untouched pages cost no memory."""
    longest = 2 * (shape[0] + 1) * (shape[1] + 1)
    return np.empty((longest, 2)), np.empty((longest, 2), np.int64)


@leaf_kernel
def true_area(path: np.ndarray, count: int, cell_area: np.ndarray, periodic: Periodic) -> float:
    """A polygon's signed area in m2. The cell area at its centroid is exact where that varies linearly."""
    cells, row, column = area_and_centre(path, count)
    scale = bilinear(cell_area, row, column, periodic)
    return cells * (scale if scale == scale else bilinear(cell_area, path[0, 0], path[0, 1], periodic))
