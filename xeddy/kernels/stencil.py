"""Differences and interpolation in index space, aware of land (NaN), edges and periodic axes."""

import numpy as np

from xeddy.kernels.compiled import inline_kernel, kernel, leaf_kernel

Periodic = tuple[bool, bool]  # along y, along x


@inline_kernel
def wrap_index(index: int, size: int) -> int:
    """`index % size`, without the slow division for an index less than one period out."""
    index = index + size if index < 0 else index - size if index >= size else index
    return index if 0 <= index < size else index % size


@inline_kernel
def value_at(field: np.ndarray, j: int, i: int, periodic: Periodic) -> float:
    """The field at any whole index: wrapped on a periodic axis, NaN past an edge."""
    ny, nx = field.shape
    # As unsigned numbers, negative indices fail the same one test, and indexing skips its check for them.
    if np.uint64(j) < np.uint64(ny) and np.uint64(i) < np.uint64(nx):
        return np.float64(field[np.uint64(j), np.uint64(i)])
    if j < 0 or j >= ny:
        j = wrap_index(j, ny) if periodic[0] else -1
    if i < 0 or i >= nx:
        i = wrap_index(i, nx) if periodic[1] else -1
    return np.nan if j < 0 or i < 0 else np.float64(field[j, i])


@inline_kernel
def bilinear(field: np.ndarray, row: float, column: float, periodic: Periodic) -> float:
    """The field at a fractional index, from those of the four nearest cells that hold a value."""
    j, i = int(np.floor(row)), int(np.floor(column))
    total = weights = 0.0
    for dj in range(2):
        for di in range(2):
            value = value_at(field, j + dj, i + di, periodic)
            if value == value:
                weight = (1 - abs(row - j - dj)) * (1 - abs(column - i - di))
                total += weight * value
                weights += weight
    return total / weights


@kernel
def sample(field: np.ndarray, row: np.ndarray, column: np.ndarray, periodic: Periodic) -> np.ndarray:
    """`bilinear` at many points."""
    values = np.full(row.size, np.nan)
    for k in range(row.size):
        if np.isfinite(row[k] + column[k]):
            values[k] = bilinear(field, row[k], column[k], periodic)
    return values


@leaf_kernel
def careful_difference(field: np.ndarray, j: int, i: int, dj: int, di: int, periodic: Periodic) -> float:
    """The highest-order difference along (dj, di) that the valid neighbours allow."""
    here = np.float64(field[j, i])
    before, after = value_at(field, j - dj, i - di, periodic), value_at(field, j + dj, i + di, periodic)
    before2 = value_at(field, j - 2 * dj, i - 2 * di, periodic)
    after2 = value_at(field, j + 2 * dj, i + 2 * di, periodic)
    if here != here:
        return np.nan
    if before == before and after == after:
        if before2 == before2 and after2 == after2:
            return (8 * (after - before) - (after2 - before2)) * (1 / 12)
        return (after - before) / 2
    side, near, far = (1, after, after2) if after == after else (-1, before, before2)
    at_edge = not (0 <= j - side * dj < field.shape[0] and 0 <= i - side * di < field.shape[1])
    # Second order at an open edge. Beside land it would amplify the coast's noise into a rim.
    return side * (2 * (near - here) - (far - here) / 2 if at_edge and far == far else near - here)


@leaf_kernel
def row_differences(field: np.ndarray, j: int, periodic: Periodic, along_x: np.ndarray, along_y: np.ndarray) -> None:
    """Fill `along_x` and `along_y` with row j's change per index step.

    Branch-free loops apply the fourth-order stencil everywhere. The few cells where it met land or an
    edge come out as NaN and are then redone with care.
    """
    ny, nx = field.shape
    f = np.float64
    row = field[j]
    for i in range(nx - 4):
        along_x[i + 2] = (8 * (f(row[i + 3]) - f(row[i + 1])) - (f(row[i + 4]) - f(row[i]))) * (1 / 12)
    for i in (0, 1, nx - 2, nx - 1):
        along_x[i] = careful_difference(field, j, i, 0, 1, periodic)
    if periodic[0] or 2 <= j < ny - 2:
        south2, south = field[wrap_index(j - 2, ny)], field[wrap_index(j - 1, ny)]
        north, north2 = field[wrap_index(j + 1, ny)], field[wrap_index(j + 2, ny)]
        for i in range(nx):
            along_y[i] = (8 * (f(north[i]) - f(south[i])) - (f(north2[i]) - f(south2[i]))) * (1 / 12)
    else:
        for i in range(nx):
            along_y[i] = np.nan
    incomplete = 0
    for i in range(nx):
        incomplete += np.isnan(along_x[i] + along_y[i] + row[i])
    if incomplete:
        for i in range(nx):
            if row[i] != row[i]:
                along_x[i] = along_y[i] = np.nan
            elif np.isnan(along_x[i] + along_y[i]):
                along_x[i] = careful_difference(field, j, i, 0, 1, periodic)
                along_y[i] = careful_difference(field, j, i, 1, 0, periodic)


@kernel
def differences(field: np.ndarray, periodic: Periodic) -> tuple[np.ndarray, np.ndarray]:
    """One frame's change per index step, along x and along y."""
    along_x, along_y = np.empty(field.shape), np.empty(field.shape)
    for j in range(field.shape[0]):
        row_differences(field, j, periodic, along_x[j], along_y[j])
    return along_x, along_y


@inline_kernel
def cubic_weights(t: float) -> tuple[float, float, float, float]:
    """Of the points at -1, 0, 1 and 2, for the cubic through them at `t`."""
    outer, inner = t * (t - 1) * (1 / 6), (t + 1) * (t - 2) / 2
    return outer * (2 - t), inner * (t - 1), -inner * t, outer * (t + 1)
