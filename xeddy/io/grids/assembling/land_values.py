"""Tells land from the values in a block: those of a mask, undeclared fill values, and patches of exact zeros.

Functions that take `u` and `v` also serve a scalar field, which is passed as both. The kernels test for NaN by
`value != value`. `frames.py` explains the terms frame and block.
"""

from typing import NamedTuple

import numpy as np

from xeddy.errors import InputError
from xeddy.kernels.compiled import kernel, leaf_kernel

# No quantity is this large in any unit.
_ABSURD = 1e15
# No speed in m/s or height in m is likely to reach the first of these, and none can reach the second.
_UNLIKELY_IN_SI = 9.0
_IMPOSSIBLE_IN_SI = 500.0
_RUNS_OF_NINES = np.array(
    [9.99, 9.999, 99, 99.9, 99.99, 99.999, 999, 999.9, 999.99, 999.999, 9999, 9999.9, 99999, 999999], np.float32
)
_COMMON_FILLS = (-999, -9999, -99999)
# Packed masks decode to almost 0 and almost 1, and partial cells to small fractions.
_LEAST_WATER = 1e-3
_NEIGHBOURS = ((0, 1), (1, 0), (0, -1), (-1, 0))


class FillLimits(NamedTuple):
    """The sizes, in a field's own units, from which its values are taken for undeclared fill values."""

    suspect: float  # from here on, a run of nines such as 99.9 is a fill value
    impossible: float  # from here on, any value is


def fill_limits(role: str, scale: float) -> FillLimits:
    """Return the limits for the role "u", "ssh" or "psi", of a field that `scale` takes to SI."""
    if role == "psi":
        # A stream function in m2/s is routinely in the thousands, so even 9999 may be a true value.
        return FillLimits(_ABSURD / scale, _ABSURD / scale)
    return FillLimits(_UNLIKELY_IN_SI / scale, _IMPOSSIBLE_IN_SI / scale)


def water_in(mask: np.ndarray, *, is_nonzero_on_water: bool) -> np.ndarray:
    """Return where the values of a mask mark water. NaN counts as zero."""
    if is_nonzero_on_water:
        return abs(mask) > _LEAST_WATER
    return ~(abs(mask) > 0.5)


def check_mask_not_inverted(frames: np.ndarray, water: np.ndarray) -> None:
    """Refuse a mask that keeps only empty cells and removes those that hold data."""
    holds_data = np.isfinite(frames) & (frames != 0)
    if not (holds_data & water).any() and (holds_data & ~water).any():
        raise InputError(
            "The land mask removes every cell that holds data, so it is probably the wrong way round. "
            "Pass one that is true on water, as in mask=(ds.mask == 0), or pass mask=False."
        )


@kernel
def count_suspect_cells(u: np.ndarray, v: np.ndarray, large: float) -> int:
    """Count the cells that are zero, reach the size `large` or lack one component.

    Usually there are none, and the caller then need not copy and clean the block.
    """
    u, v = u.reshape(-1), v.reshape(-1)
    total = 0
    for k in range(u.size):
        is_still = (u[k] == 0) & (v[k] == 0)
        is_large = (abs(u[k]) >= large) | (abs(v[k]) >= large)
        lacks_one = (u[k] != u[k]) != (v[k] != v[k])
        # With no branch, the loop is vectorized.
        total += is_still | is_large | lacks_one
    return total


def without_fills(field: np.ndarray, limits: FillLimits) -> np.ndarray:
    """Return a copy of a field of the flow with NaN for undeclared fill values."""
    field = field.copy()
    suspects = np.flatnonzero(abs(field) >= limits.suspect)
    sizes = abs(field.flat[suspects])
    is_run_of_nines = np.isin(np.minimum(sizes, _ABSURD).astype(np.float32), _RUNS_OF_NINES)
    field.flat[suspects[(sizes >= limits.impossible) | is_run_of_nines]] = np.nan
    return field


def without_common_fills(values: np.ndarray) -> np.ndarray:
    """Return a quantity of unknown size, in which 999 may be a true value, with NaN for unmistakable fill values."""
    return np.where((abs(values) >= _ABSURD) | np.isin(values, _COMMON_FILLS), np.nan, values)


@kernel
def share_gaps(u: np.ndarray, v: np.ndarray) -> None:
    """Put NaN in both components, in place, where either is missing."""
    u, v = u.reshape(-1), v.reshape(-1)
    for k in range(u.size):
        if u[k] != u[k] or v[k] != v[k]:
            u[k] = v[k] = np.nan


def zeros_that_are_land(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Return where (frame, y, x) fields are exactly zero because of land.

    Water is also exactly still at a vortex's centre, on the axis of a shear, and where a field fades below its storage
    precision. So a patch of zeros is land only if the flow around it is well above that precision, and the patch is
    either two cells thick or breaks the flow abruptly.
    """
    # At first this marks every zero. Each frame that has any is then replaced by its land.
    land = (u == 0) & (v == 0)
    patch = np.empty((u.shape[1] * u.shape[2], 2), np.int32)
    for frame in np.flatnonzero(land.any(axis=(1, 2))):
        is_zero = land[frame].copy()
        land[frame] = False
        # Zeros with only NaN around them are land, but a frame with no flow at all is still water.
        if (~is_zero & ~np.isnan(u[frame])).any():
            _mark_land(u[frame], v[frame], is_zero, np.zeros_like(is_zero), patch, land[frame])
    return land


@leaf_kernel
def _mark_land(
    u: np.ndarray, v: np.ndarray, is_zero: np.ndarray, visited: np.ndarray, patch: np.ndarray, land: np.ndarray
) -> None:
    """Set `land` in each patch of zeros of one frame that is land. `visited` and `patch` are work space."""
    precision = _storage_precision(u, v, is_zero)
    for j in range(is_zero.shape[0]):
        for i in range(is_zero.shape[1]):
            if is_zero[j, i] and not visited[j, i]:
                cells = patch[: _collect_patch(is_zero, visited, j, i, patch)]
                if _patch_is_land(u, v, is_zero, cells, precision):
                    for k in range(len(cells)):
                        land[cells[k, 0], cells[k, 1]] = True


@leaf_kernel
def _storage_precision(u: np.ndarray, v: np.ndarray, is_zero: np.ndarray) -> float:
    """Return the size below which a value may be rounding: three packing steps, or a millionth of the largest value."""
    largest = 0.0
    smallest_change = np.inf
    for j in range(is_zero.shape[0]):
        for i in range(1, is_zero.shape[1]):
            size = abs(u[j, i]) + abs(v[j, i])
            if size > largest:
                largest = size
            change = abs(u[j, i] - u[j, i - 1]) + abs(v[j, i] - v[j, i - 1])
            if 0 < change < smallest_change and not (is_zero[j, i] or is_zero[j, i - 1]):
                smallest_change = change
    # The smallest change between neighbours is the packing step, unless it is too coarse to be one.
    packing_step = smallest_change if smallest_change < 0.01 * largest else 0.0
    return max(1e-6 * largest, 3 * packing_step)


@leaf_kernel
def _collect_patch(is_zero: np.ndarray, visited: np.ndarray, j: int, i: int, patch: np.ndarray) -> int:
    """Write the row and column of every zero that is connected to the cell (j, i) into `patch`, and count them."""
    patch[0, 0], patch[0, 1] = j, i
    visited[j, i] = True
    count = 1
    searched = 0
    while searched < count:
        for dj, di in _NEIGHBOURS:
            j, i = patch[searched, 0] + dj, patch[searched, 1] + di
            if 0 <= j < is_zero.shape[0] and 0 <= i < is_zero.shape[1] and is_zero[j, i] and not visited[j, i]:
                patch[count, 0], patch[count, 1] = j, i
                visited[j, i] = True
                count += 1
        searched += 1
    return count


@leaf_kernel
def _patch_is_land(u: np.ndarray, v: np.ndarray, is_zero: np.ndarray, cells: np.ndarray, precision: float) -> bool:
    """Say whether a patch of zeros is land, from the flow on its rim, which is the cells with data that adjoin it.

    `cells` holds the row and column of each zero, and `precision` is from `_storage_precision`.
    """
    ny, nx = is_zero.shape
    is_thick = False
    rim_count = 0
    # These are sums over the rim: of the speed, of the velocity, and of its change to the next cell outwards.
    speed = net_u = net_v = outward_change = 0.0
    for k in range(len(cells)):
        j, i = cells[k, 0], cells[k, 1]
        if j + 1 < ny and i + 1 < nx and is_zero[j + 1, i] and is_zero[j, i + 1] and is_zero[j + 1, i + 1]:
            is_thick = True
        for dj, di in _NEIGHBOURS:
            j1, i1 = j + dj, i + di
            if 0 <= j1 < ny and 0 <= i1 < nx and not is_zero[j1, i1] and u[j1, i1] == u[j1, i1]:
                rim_count += 1
                speed += np.hypot(u[j1, i1], v[j1, i1])
                net_u += u[j1, i1]
                net_v += v[j1, i1]
                j2, i2 = j1 + dj, i1 + di
                if 0 <= j2 < ny and 0 <= i2 < nx and not is_zero[j2, i2] and u[j2, i2] == u[j2, i2]:
                    outward_change += np.hypot(u[j2, i2] - u[j1, i1], v[j2, i2] - v[j1, i1])
    if rim_count == 0:
        return True
    # Around still water the flow grows smoothly and points all ways. Past a rock it jumps, and keeps its direction.
    is_abrupt = speed > 2 * outward_change and np.hypot(net_u, net_v) > speed / 2
    return speed > rim_count * precision and (is_thick or is_abrupt)
