"""Derives the length scale of a finished map's error from the map itself.

A map resolves the waves that its observations pin down, and its error lies in the waves just shorter than those. So the
error's length scale is a fixed share of the map's own, L. For a field with the correlation exp(-(r / L)^2 / 2),

    L^2 = 4 mean(gradient^2) / mean(Laplacian^2)

Each time's map is measured alone, so that a part of a record gives the same members as the whole. Lengths are in
metres, as arrays that broadcast to (y, x).
"""

import numpy as np
from scipy import ndimage

from xeddy.core.grid import Grid
from xeddy.core.units import DAY
from xeddy.diagnostics.gradients import gradient_frames

# These two were measured on exact draws of real and simulated maps.
LENGTH_SHARE = 0.555  # the error's length scale over the map's
TIME_SCALE = 7 * DAY
# A derived length is trusted within this factor of what is usual at its latitude.
_TRUSTED_FACTOR = 3.0
_USUAL_CELLS_WITHOUT_LATITUDE = 3
# The means are taken with a Gaussian weight in latitude, of this standard deviation in degrees.
_POOLING_DEGREES = 5.0
_WHOLE_DEGREES_POLE_TO_POLE = 181


def _latitude(grid: Grid) -> np.ndarray:
    """Return the grid's latitude, with 0 for cells that have none."""
    assert grid.latitude is not None
    return np.nan_to_num(grid.latitude)


def usual_length(grid: Grid) -> np.ndarray:
    """Return the usual length scale of the error in a map from a few satellites. Eddies grow towards the equator."""
    if grid.latitude is None:
        return np.full((1, 1), _USUAL_CELLS_WITHOUT_LATITUDE * grid.cell_size)
    return 20e3 + 60e3 * np.cos(np.radians(_latitude(grid))) ** 4


def longest_length(grid: Grid) -> np.ndarray:
    """Return the longest length scale that can be derived from any map on this grid."""
    return _TRUSTED_FACTOR * usual_length(grid)


def derive_length_of_height(height: np.ndarray, grid: Grid) -> np.ndarray:
    """Return the length scale of the error in one (y, x) map of height."""
    dx = _inner_cells(np.broadcast_to(grid.cell_sides[0], grid.shape))
    dy = _inner_cells(np.broadcast_to(grid.cell_sides[1], grid.shape))
    # These are the slopes between each inner cell and its four neighbours.
    middle = _inner_cells(height)
    east = (height[1:-1, 2:] - middle) / dx
    west = (middle - height[1:-1, :-2]) / dx
    north = (height[2:, 1:-1] - middle) / dy
    south = (middle - height[:-2, 1:-1]) / dy
    squared_gradient = (east**2 + west**2 + north**2 + south**2) / 2
    laplacian = (east - west) / dx + (north - south) / dy
    return _length_by_latitude(squared_gradient, laplacian**2, grid)


def derive_length_of_currents(u: np.ndarray, v: np.ndarray, grid: Grid) -> np.ndarray:
    """Return the length scale of the error in one (y, x) map of currents.

    The speed is the size of a stream function's gradient, and the vorticity is that stream function's Laplacian.
    """
    if grid.latitude is None:
        return usual_length(grid)
    vorticity = _inner_cells(gradient_frames(u[None], v[None], grid, "vorticity")[0])
    squared_speed = np.where(np.isfinite(vorticity), _inner_cells(u**2 + v**2), np.nan)
    return _length_by_latitude(squared_speed, vorticity**2, grid)


def _inner_cells(field: np.ndarray) -> np.ndarray:
    """Return a (y, x) field without its outermost rows and columns."""
    return field[1:-1, 1:-1]


def _length_by_latitude(squared_gradient: np.ndarray, squared_laplacian: np.ndarray, grid: Grid) -> np.ndarray:
    """Return the error's length scale from a map's squared derivatives in the inner cells, pooled by latitude.

    Cells where the gradient is NaN are left out. Where the map is featureless, the usual length stands in.
    """
    from_south_pole = _latitude(grid) + 90
    is_known = np.isfinite(squared_gradient)
    whole_degree = _inner_cells(np.broadcast_to(np.rint(from_south_pole).astype(int), grid.shape))[is_known]

    def pooled(values: np.ndarray) -> np.ndarray:
        sums = np.bincount(whole_degree, values[is_known], _WHOLE_DEGREES_POLE_TO_POLE).astype(float)
        smooth = ndimage.gaussian_filter1d(sums, _POOLING_DEGREES)
        return np.interp(from_south_pole, np.arange(_WHOLE_DEGREES_POLE_TO_POLE), smooth)

    with np.errstate(divide="ignore", invalid="ignore"):
        length = LENGTH_SHARE * 2 * np.sqrt(pooled(squared_gradient) / pooled(squared_laplacian))
    usual = usual_length(grid)
    length = np.where(np.isfinite(length), length, usual)
    return np.clip(length, usual / _TRUSTED_FACTOR, longest_length(grid))
