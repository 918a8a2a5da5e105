"""Land, whether a mask marks it or it is written as zeros or as an undeclared fill value."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xeddy.errors import InputError, listing
from xeddy.io.grids import conventions
from xeddy.io.grids.coordinates import Plane
from xeddy.io.grids.overrides import Overrides
from xeddy.io.notes import Notes
from xeddy.kernels.compiled import kernel, leaf_kernel

ABSURD = 1e15
# In SI. From the first size on a run of nines is a fill value, and from the second on any value is.
LIMITS = {"u": (9.0, 500.0), "ssh": (9.0, 500.0), "psi": (ABSURD, ABSURD)}
_NINES = np.array(
    [9.99, 9.999, 99, 99.9, 99.99, 99.999, 999, 999.9, 999.99, 999.999, 9999, 9999.9, 99999, 999999], np.float32
)
_SIDES = ((0, 1), (1, 0), (0, -1), (-1, 0))


def find_mask(ds: xr.Dataset, plane: Plane, overrides: Overrides, notes: Notes) -> tuple[Hashable, bool] | None:
    """The name of the land mask, and whether it is nonzero on water."""
    if overrides.mask is False:
        return None
    gridded = [name for name, variable in ds.variables.items() if set(plane) <= set(variable.dims)]
    if isinstance(overrides.mask, str):
        if overrides.mask not in gridded:
            raise InputError(
                f'There is no variable on {listing(plane)} for mask="{overrides.mask}". Choose from {listing(gridded)}.'
            )
        found: list[Hashable] = [overrides.mask]
    else:
        found = [name for name in gridded if _is_mask(name, ds.variables[name])]
        models = [name for known in conventions.WATER_MASKS for name in found if str(name).lower() == known]
        found = models[:1] or found
    if len(found) > 1:
        raise InputError(f'Found the masks {listing(found)}. Choose one, as in mask="{found[0]}", or mask=False.')
    if not found:
        return None
    marks_water = is_nonzero_on_water(found[0], ds.variables[found[0]])
    notes.append(f"Land is where '{found[0]}' is {'zero' if marks_water else 'not zero'}.")
    return found[0], marks_water


def _is_mask(name: Hashable, variable: xr.Variable) -> bool:
    if "cyclonic" in str(variable.attrs.get("flag_meanings", "")):
        return False
    names = conventions.WATER_MASKS + conventions.LAND_MASKS + conventions.PLAIN_MASKS
    standard_name = variable.attrs.get("standard_name")
    return str(name).lower() in names or standard_name in ("sea_binary_mask", "land_binary_mask")


def is_nonzero_on_water(name: Hashable, variable: xr.Variable) -> bool:
    meanings = str(variable.attrs.get("flag_meanings", "")).lower().split()
    flags = dict(zip(np.atleast_1d(variable.attrs.get("flag_values", range(len(meanings)))), meanings))
    if "land" in flags.get(0, "") or "land" in flags.get(1, ""):
        return "land" in flags.get(0, "")
    standard_name = variable.attrs.get("standard_name")
    if str(name).lower() in conventions.WATER_MASKS or standard_name == "sea_binary_mask":
        return True
    return str(name).lower() not in conventions.LAND_MASKS and standard_name != "land_binary_mask"


def water_in(mask: np.ndarray, marks_water: bool) -> np.ndarray:
    # Packed masks decode to almost 0 and almost 1, and partial cells to small fractions.
    return abs(mask) > 1e-3 if marks_water else ~(abs(mask) > 0.5)


def check_sense(frames: np.ndarray, water: np.ndarray) -> None:
    """Refuse a mask that keeps only empty cells and removes those that hold data."""
    holds_data = np.isfinite(frames) & (frames != 0)
    if not (holds_data & water).any() and (holds_data & ~water).any():
        raise InputError(
            "The land mask removes every cell that holds data, so it is probably the wrong way round. "
            "Pass one that is true on water, as in mask=(ds.mask == 0), or pass mask=False."
        )


@kernel
def suspect_cells(u: np.ndarray, v: np.ndarray, large: float) -> int:
    """How many cells are zero, large or missing in one component only. Usually none, which saves a copy."""
    u, v = u.reshape(-1), v.reshape(-1)
    total = 0
    for k in range(u.size):
        a, b = u[k], v[k]
        total += ((a == 0) & (b == 0)) | (abs(a) >= large) | (abs(b) >= large) | ((a != a) != (b != b))
    return total


def without_fills(field: np.ndarray, suspect: float, impossible: float) -> np.ndarray:
    """A copy with NaN for undeclared fill values. The two sizes are `LIMITS` in the field's own units."""
    field = field.copy()
    large = np.flatnonzero(abs(field) >= suspect)
    size = abs(field.flat[large])
    field.flat[large[(size >= impossible) | np.isin(np.minimum(size, ABSURD).astype(np.float32), _NINES)]] = np.nan
    return field


def without_common_fills(values: np.ndarray) -> np.ndarray:
    """For a quantity of unknown size, in which 999 may be a true value."""
    return np.where((abs(values) >= ABSURD) | np.isin(values, (-999, -9999, -99999)), np.nan, values)


@kernel
def share_gaps(u: np.ndarray, v: np.ndarray) -> None:
    """Put NaN in both components where either is missing."""
    u, v = u.reshape(-1), v.reshape(-1)
    for k in range(u.size):
        if u[k] != u[k] or v[k] != v[k]:
            u[k] = v[k] = np.nan


def zeros_that_are_land(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Where (frame, y, x) fields are exactly zero because of land. Pass a scalar field twice.

    Water is also exactly still at a vortex's centre, on the axis of a shear, and where a field fades
    below its storage precision. So a patch of zeros is land only if the flow around it is well above
    that precision, and the patch is either two cells thick or breaks the flow abruptly.
    """
    land = (u == 0) & (v == 0)
    patch = np.empty((u.shape[1] * u.shape[2], 2), np.int32)
    for frame in np.flatnonzero(land.any(axis=(1, 2))):
        zero = land[frame].copy()
        flows = (~zero & (u[frame] == u[frame])).any()
        # Zeros with only NaN around them are land, but a frame that is all zeros is still water.
        land[frame] = False
        if flows:
            _mark_land(u[frame], v[frame], zero, np.zeros_like(zero), patch, land[frame])
    return land


@leaf_kernel
def _mark_land(
    u: np.ndarray, v: np.ndarray, zero: np.ndarray, seen: np.ndarray, patch: np.ndarray, land: np.ndarray
) -> None:
    noise = _precision(u, v, zero)
    for j in range(zero.shape[0]):
        for i in range(zero.shape[1]):
            if zero[j, i] and not seen[j, i]:
                cells = patch[: _flood(zero, seen, j, i, patch)]
                if _is_land(u, v, zero, cells, noise):
                    for k in range(len(cells)):
                        land[cells[k, 0], cells[k, 1]] = True


@leaf_kernel
def _precision(u: np.ndarray, v: np.ndarray, zero: np.ndarray) -> float:
    """The size below which a value may be rounding: three packing steps, or a millionth of the largest."""
    largest, step = 0.0, np.inf
    for j in range(zero.shape[0]):
        for i in range(1, zero.shape[1]):
            size = abs(u[j, i]) + abs(v[j, i])
            largest = size if size > largest else largest
            change = abs(u[j, i] - u[j, i - 1]) + abs(v[j, i] - v[j, i - 1])
            if 0 < change < step and not (zero[j, i] or zero[j, i - 1]):
                step = change
    return max(1e-6 * largest, 3 * step if step < 0.01 * largest else 0.0)


@leaf_kernel
def _flood(zero: np.ndarray, seen: np.ndarray, j: int, i: int, patch: np.ndarray) -> int:
    patch[0, 0], patch[0, 1], seen[j, i] = j, i, True
    done, size = 0, 1
    while done < size:
        for dj, di in _SIDES:
            j, i = patch[done, 0] + dj, patch[done, 1] + di
            if 0 <= j < zero.shape[0] and 0 <= i < zero.shape[1] and zero[j, i] and not seen[j, i]:
                patch[size, 0], patch[size, 1], seen[j, i] = j, i, True
                size += 1
        done += 1
    return size


@leaf_kernel
def _is_land(u: np.ndarray, v: np.ndarray, zero: np.ndarray, cells: np.ndarray, noise: float) -> bool:
    ny, nx = zero.shape
    thick = False
    rim = 0
    size = growth = net_u = net_v = 0.0
    for k in range(len(cells)):
        j, i = cells[k, 0], cells[k, 1]
        thick |= j + 1 < ny and i + 1 < nx and zero[j + 1, i] and zero[j, i + 1] and zero[j + 1, i + 1]
        for dj, di in _SIDES:
            j1, i1, j2, i2 = j + dj, i + di, j + 2 * dj, i + 2 * di
            if 0 <= j1 < ny and 0 <= i1 < nx and not zero[j1, i1] and u[j1, i1] == u[j1, i1]:
                rim += 1
                size += np.hypot(u[j1, i1], v[j1, i1])
                net_u, net_v = net_u + u[j1, i1], net_v + v[j1, i1]
                if 0 <= j2 < ny and 0 <= i2 < nx and not zero[j2, i2] and u[j2, i2] == u[j2, i2]:
                    growth += np.hypot(u[j2, i2] - u[j1, i1], v[j2, i2] - v[j1, i1])
    if rim == 0:
        return True
    abrupt = size > 2 * growth and np.hypot(net_u, net_v) > size / 2
    return size > rim * noise and (thick or abrupt)
