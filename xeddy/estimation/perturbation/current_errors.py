"""Turns noise into errors of a map of currents. They come from a stream function, and so have no divergence."""

import numpy as np
from scipy import ndimage

from xeddy.core import flow
from xeddy.core.grid import Grid

# These are the weights of the fourth-order difference that `flow.block_velocity` takes.
_STENCIL = np.array([1, -8, 0, 8, -1]) / 12


def velocity_errors(
    noise: np.ndarray, std: np.ndarray, length: np.ndarray | float, grid: Grid
) -> tuple[np.ndarray, np.ndarray]:
    """Return the (y, x) errors of u and of v in one frame, each with the standard deviation `std` in m/s.

    `noise` has unit variance and the correlation exp(-(distance / length)^2 / 2), on land too.
    """
    dx, dy = grid.cell_sides
    slope_variance = (_variance_of_slope(dx, length) + _variance_of_slope(dy, length)) / 2
    # The velocity is the slope of psi, so this scaling gives it the standard deviation `std`.
    psi = noise * _smooth_std(np.broadcast_to(std, grid.shape), length, grid) / np.sqrt(slope_variance)
    u, v = flow.block_velocity(psi[None, None], grid, geostrophic=False)
    return u[0, 0], v[0, 0]


def _variance_of_slope(cell_side: np.ndarray, length: np.ndarray | float) -> np.ndarray:
    """Return the variance, in 1/m2, of the slope that the stencil finds in noise of unit variance along one axis.

    It is 1 / length^2 where the cells are small. Differences over larger cells give less.
    """
    weight_products = np.correlate(_STENCIL, _STENCIL, "full")
    lags = range(1 - _STENCIL.size, _STENCIL.size)
    # The products sum to 0, so taking 1 from each correlation changes nothing but the loss of digits.
    terms = [product * np.expm1(-((lag * cell_side / length) ** 2) / 2) for lag, product in zip(lags, weight_products)]
    return np.sum(terms, axis=0) / cell_side**2


def _smooth_std(std: np.ndarray, length: np.ndarray | float, grid: Grid) -> np.ndarray:
    """Continue a (y, x) standard deviation over land, and smooth it over `length`.

    A jump in the size of the stream function would show as a jet.
    """
    is_known = np.isfinite(std)
    if not is_known.any() or np.ptp(std[is_known]) == 0:
        return np.full(grid.shape, std[is_known].max(initial=0))
    rows, columns = ndimage.distance_transform_edt(~is_known, return_distances=False, return_indices=True)
    variance = std[rows, columns].astype(float) ** 2
    dx, dy = grid.cell_sides
    length_in_cells = [np.nanmedian(length / dy), np.nanmedian(length / dx)]
    edges = ["wrap" if periodic else "nearest" for periodic in grid.periodic]
    return np.sqrt(ndimage.gaussian_filter(variance, length_in_cells, mode=edges))
