"""Vorticity, strain and the Okubo-Weiss parameter, with the metric terms of an orthogonal grid."""

import numpy as np
import xarray as xr

from xeddy.core import blocks
from xeddy.core.grid import Grid, Metric
from xeddy.kernels import stencil
from xeddy.kernels.compiled import inline_kernel, kernel, leaf_kernel

QUANTITIES = {
    "okubo_weiss": {"long_name": "Okubo-Weiss parameter", "units": "s-2"},
    "vorticity": {"long_name": "relative vorticity", "units": "s-1"},
    "strain": {"long_name": "strain rate", "units": "s-1"},
    "normal_strain": {"long_name": "normal strain rate", "units": "s-1"},
    "shear_strain": {"long_name": "shear strain rate", "units": "s-1"},
}


def gradient_field(ensemble: xr.Dataset, name: str) -> xr.DataArray:
    """One of `QUANTITIES` for a standard ensemble."""
    u, v = ensemble["u"], ensemble["v"]
    grid = blocks.share(Grid.from_dataset(ensemble))
    results = blocks.apply_per_block(_gradient_block, [u.data, v.data], grid, list(QUANTITIES).index(name))
    return xr.DataArray(blocks.field_from(results, 0, u.dtype), u.coords, u.dims, name, QUANTITIES[name])


def _gradient_block(u: np.ndarray, v: np.ndarray, grid: Grid, quantity: int) -> tuple[np.ndarray]:
    return (gradient_frames(blocks.as_frames(u), blocks.as_frames(v), grid, quantity).reshape(u.shape),)


def gradient_frames(u: np.ndarray, v: np.ndarray, grid: Grid, quantity: int | str) -> np.ndarray:
    """One of `QUANTITIES` for (frame, y, x) arrays."""
    index = list(QUANTITIES).index(quantity) if isinstance(quantity, str) else quantity
    return _gradient_frames(u, v, grid.metric, grid.periodic, index)


@inline_kernel
def _velocity_gradient(
    u: float, v: float, steps: np.ndarray, metric: Metric, j: int, i: int
) -> tuple[float, float, float, float]:
    """du/dx, du/dy, dv/dx and dv/dy, from the same four changes per index step."""
    return (
        steps[0, i] * metric.per_dx[j, i] + v * metric.bend_x[j, i],
        steps[1, i] * metric.per_dy[j, i] - v * metric.bend_y[j, i],
        steps[2, i] * metric.per_dx[j, i] - u * metric.bend_x[j, i],
        steps[3, i] * metric.per_dy[j, i] + u * metric.bend_y[j, i],
    )


@leaf_kernel
def fill_deformation(
    u: np.ndarray,
    v: np.ndarray,
    metric: Metric,
    periodic: stencil.Periodic,
    strain: bool,
    steps: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
) -> None:
    """Fill two frames with the Okubo-Weiss parameter and vorticity, or with normal and shear `strain`.

    `steps` is (4, x) scratch.
    """
    for j in range(u.shape[0]):
        stencil.row_differences(u, j, periodic, steps[0], steps[1])
        stencil.row_differences(v, j, periodic, steps[2], steps[3])
        for i in range(u.shape[1]):
            ux, uy, vx, vy = _velocity_gradient(u[j, i], v[j, i], steps, metric, j, i)
            # Strain squared minus vorticity squared, without subtracting one large number from another.
            first[j, i] = ux - vy if strain else (ux - vy) ** 2 + 4 * vx * uy
            second[j, i] = vx + uy if strain else vx - uy


@kernel
def _gradient_frames(
    u: np.ndarray, v: np.ndarray, metric: Metric, periodic: stencil.Periodic, quantity: int
) -> np.ndarray:
    result = np.empty_like(u)
    steps, first, second = np.empty((4, u.shape[2])), np.empty(u.shape[1:]), np.empty(u.shape[1:])
    chosen = second if quantity in (1, 4) else first
    for frame in range(len(u)):
        fill_deformation(u[frame], v[frame], metric, periodic, quantity >= 2, steps, first, second)
        for j in range(u.shape[1]):
            for i in range(u.shape[2]):
                result[frame, j, i] = np.hypot(first[j, i], second[j, i]) if quantity == 2 else chosen[j, i]
    return result
