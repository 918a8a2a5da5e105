"""Vorticity, strain and the Okubo-Weiss parameter, with the metric terms of an orthogonal grid."""

import numpy as np
import xarray as xr

from xeddy.core import blocks
from xeddy.core.grid import Grid, Metric
from xeddy.kernels import stencil
from xeddy.kernels.compiled import leaf_kernel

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
    results = blocks.apply_per_block(_gradient_block, [u.data, v.data], grid, name)
    return xr.DataArray(blocks.field_from(results, 0, u.dtype), u.coords, u.dims, name, QUANTITIES[name])


def _gradient_block(u: np.ndarray, v: np.ndarray, grid: Grid, quantity: str) -> tuple[np.ndarray]:
    return (gradient_frames(blocks.as_frames(u), blocks.as_frames(v), grid, quantity).reshape(u.shape),)


def gradient_frames(u: np.ndarray, v: np.ndarray, grid: Grid, quantity: str) -> np.ndarray:
    """One of `QUANTITIES` for (frame, y, x) arrays."""
    result = np.empty_like(u)
    steps, first, second = np.empty((4, u.shape[2])), np.empty(u.shape[1:]), np.empty(u.shape[1:])
    needs_strain = quantity not in ("okubo_weiss", "vorticity")
    filled = {"okubo_weiss": first, "vorticity": second, "normal_strain": first, "shear_strain": second}
    for frame in range(len(u)):
        fill_deformation(u[frame], v[frame], grid.metric, grid.periodic, needs_strain, steps, first, second)
        result[frame] = np.hypot(first, second) if quantity == "strain" else filled[quantity]
    return result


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
            ux = steps[0, i] * metric.per_dx[j, i] + v[j, i] * metric.bend_x[j, i]
            uy = steps[1, i] * metric.per_dy[j, i] - v[j, i] * metric.bend_y[j, i]
            vx = steps[2, i] * metric.per_dx[j, i] - u[j, i] * metric.bend_x[j, i]
            vy = steps[3, i] * metric.per_dy[j, i] + u[j, i] * metric.bend_y[j, i]
            # Strain squared minus vorticity squared, without subtracting one large number from another.
            first[j, i] = ux - vy if strain else (ux - vy) ** 2 + 4 * vx * uy
            second[j, i] = vx + uy if strain else vx - uy
