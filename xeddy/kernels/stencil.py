"""Differences and interpolation of a (y, x) field in index space, aware of land (NaN), edges and periodic axes."""

import math

import numpy as np

from xeddy.kernels.arrays import unsigned
from xeddy.kernels.compiled import inline_kernel, kernel, leaf_kernel

# Whether the grid wraps round along y, and whether it does along x.
Periodic = tuple[bool, bool]


@inline_kernel
def wrap_index(index: int, size: int) -> int:
    """Return `index % size`, and skip the slow division if the index is less than one period out."""
    if index < 0:
        index += size
    elif index >= size:
        index -= size
    return index if 0 <= index < size else index % size


@inline_kernel
def value_at(field: np.ndarray, j: int, i: int, periodic: Periodic) -> float:
    """Return the field's value in any cell (j, i). A periodic axis wraps round, and past any other edge it is NaN."""
    ny, nx = field.shape
    if unsigned(j) < unsigned(ny) and unsigned(i) < unsigned(nx):
        return np.float64(field[unsigned(j), unsigned(i)])
    if j < 0 or j >= ny:
        if not periodic[0]:
            return np.nan
        j = wrap_index(j, ny)
    if i < 0 or i >= nx:
        if not periodic[1]:
            return np.nan
        i = wrap_index(i, nx)
    return np.float64(field[j, i])


@inline_kernel
def bilinear(field: np.ndarray, row: float, column: float, periodic: Periodic) -> float:
    """Interpolate the field to a fractional index, from those of the four nearest cells that hold a value.

    The result is NaN if none of them does.
    """
    j, i = int(np.floor(row)), int(np.floor(column))
    weighted_sum = 0.0
    total_weight = 0.0
    for dj in range(2):
        for di in range(2):
            value = value_at(field, j + dj, i + di, periodic)
            if not math.isnan(value):
                weight = (1 - abs(row - j - dj)) * (1 - abs(column - i - di))
                weighted_sum += weight * value
                total_weight += weight
    return weighted_sum / total_weight


@kernel
def sample(field: np.ndarray, row: np.ndarray, column: np.ndarray, periodic: Periodic) -> np.ndarray:
    """Interpolate the field bilinearly to 1-D arrays of fractional indices. An index that is not finite gives NaN."""
    values = np.full(row.size, np.nan)
    for k in range(row.size):
        if np.isfinite(row[k] + column[k]):
            values[k] = bilinear(field, row[k], column[k], periodic)
    return values


@inline_kernel
def _fourth_order(before2: float, before: float, after: float, after2: float) -> float:
    """Return the centred difference of fourth order, from the two values on each side of a cell."""
    return (8 * (np.float64(after) - np.float64(before)) - (np.float64(after2) - np.float64(before2))) * (1 / 12)


@leaf_kernel
def difference_at(field: np.ndarray, j: int, i: int, dj: int, di: int, periodic: Periodic) -> float:
    """Return the field's change per index step in the cell (j, i), along the unit step (dj, di).

    The difference is of the highest order that the neighbours with values allow: centred and of fourth or second
    order, or else one-sided. It is NaN on land, and where neither neighbour has a value.
    """
    here = np.float64(field[j, i])
    before = value_at(field, j - dj, i - di, periodic)
    after = value_at(field, j + dj, i + di, periodic)
    before2 = value_at(field, j - 2 * dj, i - 2 * di, periodic)
    after2 = value_at(field, j + 2 * dj, i + 2 * di, periodic)
    if math.isnan(here):
        return np.nan
    if not (math.isnan(before) or math.isnan(after)):
        if math.isnan(before2) or math.isnan(after2):
            return (after - before) / 2
        return _fourth_order(before2, before, after, after2)

    if math.isnan(after):
        side = -1
        near, far = before, before2
    else:
        side = 1
        near, far = after, after2
    is_past_rows = not (periodic[0] or 0 <= j - side * dj < field.shape[0])
    is_past_columns = not (periodic[1] or 0 <= i - side * di < field.shape[1])
    is_at_edge = is_past_rows or is_past_columns
    # Second order is used only at a closed edge. Beside land it would amplify the coast's noise into a rim.
    if is_at_edge and not math.isnan(far):
        return side * (2 * (near - here) - (far - here) / 2)
    return side * (near - here)


@leaf_kernel
def row_differences(field: np.ndarray, j: int, periodic: Periodic, along_x: np.ndarray, along_y: np.ndarray) -> None:
    """Fill the 1-D `along_x` and `along_y` with the field's change per index step in each cell of row j.

    The values are those of `difference_at`. For speed, loops with no branch first apply the fourth-order stencil
    everywhere. The few cells where it met land or an edge come out as NaN, and are then done one by one.
    """
    ny, nx = field.shape
    row = field[j]
    for i in range(nx - 4):
        along_x[i + 2] = _fourth_order(row[i], row[i + 1], row[i + 3], row[i + 4])
    for i in (0, 1, nx - 2, nx - 1):
        along_x[i] = difference_at(field, j, i, 0, 1, periodic)

    if periodic[0] or 2 <= j < ny - 2:
        south2, south = field[wrap_index(j - 2, ny)], field[wrap_index(j - 1, ny)]
        north, north2 = field[wrap_index(j + 1, ny)], field[wrap_index(j + 2, ny)]
        for i in range(nx):
            along_y[i] = _fourth_order(south2[i], south[i], north[i], north2[i])
    else:
        for i in range(nx):
            along_y[i] = np.nan

    # Counting vectorizes, where a search that stops at the first NaN would not.
    nan_count = 0
    for i in range(nx):
        nan_count += int(math.isnan(along_x[i] + along_y[i] + row[i]))
    if nan_count == 0:
        return
    for i in range(nx):
        if math.isnan(row[i]):
            along_x[i] = along_y[i] = np.nan
        elif math.isnan(along_x[i] + along_y[i]):
            along_x[i] = difference_at(field, j, i, 0, 1, periodic)
            along_y[i] = difference_at(field, j, i, 1, 0, periodic)


@kernel
def differences(field: np.ndarray, periodic: Periodic) -> tuple[np.ndarray, np.ndarray]:
    """Return a (y, x) field's change per index step along x, and its change along y, both as (y, x) arrays."""
    along_x = np.empty(field.shape)
    along_y = np.empty(field.shape)
    for j in range(field.shape[0]):
        row_differences(field, j, periodic, along_x[j], along_y[j])
    return along_x, along_y


@inline_kernel
def cubic_weights(t: float) -> tuple[float, float, float, float]:
    """Return the weights of the values at -1, 0, 1 and 2 that give the cubic through them at the position `t`."""
    outer = t * (t - 1) * (1 / 6)
    inner = (t + 1) * (t - 2) / 2
    return outer * (2 - t), inner * (t - 1), -inner * t, outer * (t + 1)
