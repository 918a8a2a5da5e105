"""Arithmetic on one axis of a grid: its spacing, and the conversions between indices and coordinates.

An axis is given by the ascending coordinates `values` of its cells' centres, and by its `period`, which is 0 if it does
not wrap around.
"""

import numpy as np

from xeddy.kernels import stencil

# The stencil of differences reaches so many cells to each side.
_STENCIL_REACH = 2


def spacing(values: np.ndarray, period: float) -> np.ndarray:
    """Return the coordinate's change per index step at each cell, by the same differences that fields get."""
    mean_step = (values[-1] - values[0]) / (values.size - 1)
    seam_is_even = not period or abs(period - mean_step * values.size) < 1e-3 * mean_step
    # Coordinates stored as float32 are even only to rounding, which differences would amplify.
    tolerance = min(0.01 * mean_step, 2e-7 * abs(values).max())
    unevenness = abs(values - values[0] - mean_step * np.arange(values.size)).max()
    if seam_is_even and unevenness <= tolerance:
        return np.full(values.size, mean_step)
    if not period:
        return _differences(values)
    padded = np.concatenate([values[-_STENCIL_REACH:] - period, values, values[:_STENCIL_REACH] + period])
    return _differences(padded)[_STENCIL_REACH:-_STENCIL_REACH]


def _differences(values: np.ndarray) -> np.ndarray:
    """Return the change per index step of a 1-D array. The stencil takes only 2-D fields, so it is given two rows."""
    along_x, _ = stencil.differences(np.stack([values, values]), (False, False))
    return along_x[0]


def coordinate_at(values: np.ndarray, period: float, indices: np.ndarray) -> np.ndarray:
    """Interpolate the coordinate at fractional indices. It runs on past both ends, and is not wrapped."""
    indices = np.where(np.isfinite(indices), indices, np.nan)
    if period:
        turns = np.floor(indices / values.size)
        indices = indices - turns * values.size
        values = np.append(values, values[0] + period)
    else:
        turns = 0.0
    # Unlike `np.clip`, these turn NaN into a valid index.
    cell = np.fmin(np.fmax(indices, 0), values.size - 2).astype(int)
    return values[cell] + (indices - cell) * np.diff(values)[cell] + turns * period


def index_of(values: np.ndarray, period: float, coordinates: np.ndarray) -> np.ndarray:
    """Return the fractional indices of `coordinates`. They wrap on a periodic axis, and run past the ends of others."""
    if period:
        coordinates = values[0] + (coordinates - values[0]) % period
        values = np.append(values, values[0] + period)
    cell = np.clip(np.searchsorted(values, coordinates) - 1, 0, values.size - 2)
    return cell + (coordinates - values[cell]) / (values[cell + 1] - values[cell])


def nearest_index(indices: np.ndarray, size: int, periodic: bool) -> np.ndarray:
    """Round fractional indices to cells of an axis of `size`. Past an end they wrap around, or else stop at it."""
    if periodic:
        return np.rint(indices).astype(int) % size
    return np.clip(np.rint(indices), 0, size - 1).astype(int)
