"""The scales of a finished map's error, from the map itself.

A map resolves the waves that its observations pin down, and its error lies in those just shorter. So the error's
length scale is a fixed share of the shortest that the map holds. For the correlation exp(-(r / L)^2 / 2),

    L^2 = 4 mean(gradient^2) / mean(Laplacian^2)

Each frame is measured alone, so that a part of a record gives the same members as the whole.
"""

import numpy as np
from scipy import ndimage

from xeddy.core.grid import Grid
from xeddy.core.units import DAY
from xeddy.diagnostics.gradients import gradient_frames

# Both are from exact draws of real and simulated maps. The share is the error's scale over the map's.
LENGTH_SHARE, TIME_SCALE = 0.555, 7 * DAY
# The map's own length is trusted within this factor of what is usual at its latitude.
_TRUSTED_FACTOR = 3.0
_CELLS_WITH_NO_LATITUDE = 3
_BAND = 5.0  # in degrees of latitude: the width of the Gaussian over which derivatives are pooled


def _latitude(grid: Grid) -> np.ndarray:
    assert grid.latitude is not None
    return np.nan_to_num(grid.latitude)


def usual_length(grid: Grid) -> np.ndarray:
    """The error's scale in a map from a few satellites. Eddies grow towards the equator."""
    if grid.latitude is None:
        return np.full((1, 1), _CELLS_WITH_NO_LATITUDE * grid.cell_size)
    return 20e3 + 60e3 * np.cos(np.radians(_latitude(grid))) ** 4


def longest_length(grid: Grid) -> np.ndarray:
    return _TRUSTED_FACTOR * usual_length(grid)


def derive_length(height: np.ndarray, grid: Grid) -> np.ndarray:
    """For one (y, x) frame, as an array that broadcasts to it."""
    dx, dy = (np.broadcast_to(side, grid.shape)[1:-1, 1:-1] for side in grid.cell_sides)
    middle = height[1:-1, 1:-1]
    east, west = (height[1:-1, 2:] - middle) / dx, (middle - height[1:-1, :-2]) / dx
    north, south = (height[2:, 1:-1] - middle) / dy, (middle - height[:-2, 1:-1]) / dy
    gradient = (east**2 + west**2 + north**2 + south**2) / 2
    laplacian = ((east - west) / dx + (north - south) / dy) ** 2

    return _pooled_length(gradient, laplacian, grid)


def derive_length_of_currents(u: np.ndarray, v: np.ndarray, grid: Grid) -> np.ndarray:
    """Likewise from a velocity, which is the gradient of a stream function whose Laplacian is the vorticity."""
    if grid.latitude is None:
        return usual_length(grid)
    vorticity = gradient_frames(u[None], v[None], grid, "vorticity")[0, 1:-1, 1:-1]
    return _pooled_length((u**2 + v**2)[1:-1, 1:-1] + 0 * vorticity, vorticity**2, grid)


def _pooled_length(gradient: np.ndarray, laplacian: np.ndarray, grid: Grid) -> np.ndarray:
    """From their squares in the inner cells."""
    latitude, known = _latitude(grid) + 90, np.isfinite(gradient)
    degree = np.broadcast_to(np.rint(latitude).astype(int), grid.shape)[1:-1, 1:-1][known]
    gradient, laplacian = (
        np.interp(
            latitude,
            np.arange(181),
            ndimage.gaussian_filter1d(np.bincount(degree, own[known], 181).astype(float), _BAND),
        )
        for own in (gradient, laplacian)
    )
    usual = usual_length(grid)
    with np.errstate(divide="ignore", invalid="ignore"):
        length = LENGTH_SHARE * 2 * np.sqrt(gradient / laplacian)
    return np.clip(np.where(np.isfinite(length), length, usual), usual / _TRUSTED_FACTOR, longest_length(grid))
