"""Errors of a map of currents, drawn as a stream function so that they have no divergence."""

import numpy as np
from scipy import ndimage

from xeddy.core import flow
from xeddy.core.grid import Grid

# The weights of the fourth-order difference that `flow.block_velocity` takes.
_STENCIL = np.array([1, -8, 0, 8, -1]) / 12


def velocity_errors(
    noise: np.ndarray, spread: np.ndarray, length: np.ndarray | float, grid: Grid
) -> tuple[np.ndarray, np.ndarray]:
    """The errors of u and v in one frame, each with the standard deviation `spread`.

    `noise` has unit variance and the correlation exp(-(distance / length)^2 / 2), on land too.
    """
    variance = sum(_variance_of_slope(side, length) for side in grid.cell_sides) / 2
    psi = noise * _smoothed(np.broadcast_to(spread, grid.shape), length, grid) / np.sqrt(variance)
    u, v = flow.block_velocity(psi[None, None], grid, geostrophic=False)
    return u[0, 0], v[0, 0]


def _variance_of_slope(side: np.ndarray, length: np.ndarray | float) -> np.ndarray:
    """1 / length^2 where cells are small. Differences over larger ones give less."""
    products = np.correlate(_STENCIL, _STENCIL, "full")
    terms = [product * np.expm1(-((lag * side / length) ** 2) / 2) for lag, product in enumerate(products, start=-4)]
    return np.sum(terms, axis=0) / side**2


def _smoothed(spread: np.ndarray, length: np.ndarray | float, grid: Grid) -> np.ndarray:
    """Continued over land and smoothed, since a jump in the stream function's size would be a jet."""
    known = np.isfinite(spread)
    if not known.any() or np.ptp(spread[known]) == 0:
        return np.full(grid.shape, spread[known].max(initial=0))
    nearest = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
    cells = [np.nanmedian(length / side) for side in grid.cell_sides[::-1]]
    edges = ["wrap" if periodic else "nearest" for periodic in grid.periodic]
    return np.sqrt(ndimage.gaussian_filter(spread[tuple(nearest)].astype(float) ** 2, cells, mode=edges))
