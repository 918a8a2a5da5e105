"""Turns noise into errors of a map of currents. They come from a stream function, and so have no divergence.

Differences over coarse cells see unequal shares of the stream function's slope along x, along y and at an edge. In such
cells each component is scaled to the stated size on its own, which leaves some divergence between cells.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from xeddy.core import flow
from xeddy.core.grid import Grid

# A length scale of so many cells is resolved. This is just under 3, so that rounding does not decide for exactly 3.
RESOLVED_CELLS = 2.999

# These are the weights of the differences that `flow.block_velocity` takes: inside, beside an edge and on it.
_STENCIL = np.array([1, -8, 0, 8, -1]) / 12
_STENCIL_BESIDE_EDGE = np.array([-1, 0, 1]) / 2
_STENCIL_ON_EDGE = np.array([-3, 4, -1]) / 2


class ErrorScaling(NamedTuple):
    """What turns any member's noise at one time into errors of the stated size. All broadcast to (y, x)."""

    std: np.ndarray  # the stated standard deviation in m/s, smoothed
    slope_std: np.ndarray  # that of the noise's slope in 1/m, pooled over both axes
    u_factor: np.ndarray  # corrects u in coarse cells, and is 1 in the others
    v_factor: np.ndarray


def error_scaling(std: np.ndarray, length: np.ndarray | float, grid: Grid) -> ErrorScaling:
    """Return the scaling that gives each component the (y, x) standard deviation `std` in m/s.

    It is for noise of unit variance and the correlation exp(-(distance / length)^2 / 2), on land too.
    """
    dx, dy = grid.cell_sides
    variance_along_x = _variance_of_slope(dx, length)
    variance_along_y = _variance_of_slope(dy, length)
    slope_variance = (variance_along_x + variance_along_y) / 2
    is_coarse = length < RESOLVED_CELLS * np.fmax(dx, dy)
    u_factor = np.where(is_coarse, np.sqrt(slope_variance / _with_edges(variance_along_y, length, grid, axis=0)), 1)
    v_factor = np.where(is_coarse, np.sqrt(slope_variance / _with_edges(variance_along_x, length, grid, axis=1)), 1)
    smooth_std = _smooth_std(np.broadcast_to(std, grid.shape), length, grid)
    return ErrorScaling(smooth_std, np.sqrt(slope_variance), u_factor, v_factor)


def velocity_errors(noise: np.ndarray, scaling: ErrorScaling, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Return the (y, x) errors of u and of v in one frame, in m/s."""
    # The velocity is the slope of psi, so this gives it the stated standard deviation.
    psi = noise * scaling.std / scaling.slope_std
    u, v = flow.block_velocity(psi[None, None], grid, geostrophic=False)
    u *= scaling.u_factor
    v *= scaling.v_factor
    return u[0, 0], v[0, 0]


def _with_edges(inner_variance: np.ndarray, length: np.ndarray | float, grid: Grid, *, axis: int) -> np.ndarray:
    """Return the variance of the slope along y (`axis` 0) or x, with that of the shorter stencils at open edges."""
    if grid.periodic[axis]:
        return inner_variance
    dx, dy = grid.cell_sides
    cell_side = np.broadcast_to(dy if axis == 0 else dx, grid.shape)
    lengths = np.broadcast_to(length, grid.shape)
    variance = np.broadcast_to(inner_variance, grid.shape).copy()
    for lines, stencil in (([1, -2], _STENCIL_BESIDE_EDGE), ([0, -1], _STENCIL_ON_EDGE)):
        cells: tuple[Any, Any] = np.s_[lines, :] if axis == 0 else np.s_[:, lines]
        variance[cells] = _variance_of_slope(cell_side[cells], lengths[cells], stencil)
    return variance


def _variance_of_slope(cell_side: np.ndarray, length: np.ndarray | float, stencil: np.ndarray = _STENCIL) -> np.ndarray:
    """Return the variance, in 1/m2, of the slope that the `stencil` finds in noise of unit variance along one axis.

    It is 1 / length^2 where the cells are small. Differences over larger cells give less.
    """
    weight_products = np.correlate(stencil, stencil, "full")
    lags = range(1 - stencil.size, stencil.size)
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
