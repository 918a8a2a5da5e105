"""Vorticity, strain and the Okubo-Weiss parameter, with the metric terms of an orthogonal grid."""

import numpy as np
import xarray as xr

from xeddy.core import blocks
from xeddy.core.grid import Grid, Metric
from xeddy.kernels import stencil
from xeddy.kernels.compiled import leaf_kernel

# The quantities that come from the velocity gradient, and the attributes of each.
QUANTITIES = {
    "okubo_weiss": {"long_name": "Okubo-Weiss parameter", "units": "s-2"},
    "vorticity": {"long_name": "relative vorticity", "units": "s-1"},
    "strain": {"long_name": "strain rate", "units": "s-1"},
    "normal_strain": {"long_name": "normal strain rate", "units": "s-1"},
    "shear_strain": {"long_name": "shear strain rate", "units": "s-1"},
}


def gradient_field(ensemble: xr.Dataset, name: str) -> xr.DataArray:
    """Return the one of `QUANTITIES` called `name`, as a lazy (member, time, y, x) field of a standard ensemble."""
    u, v = ensemble["u"], ensemble["v"]
    grid = blocks.as_graph_node(Grid.from_dataset(ensemble))
    results = blocks.apply_per_block(_gradient_block, [u.data, v.data], grid, name)
    return xr.DataArray(blocks.field_from_results(results, 0, u.dtype), u.coords, u.dims, name, QUANTITIES[name])


def _gradient_block(u: np.ndarray, v: np.ndarray, grid: Grid, quantity: str) -> tuple[np.ndarray]:
    """Compute one of `QUANTITIES` for a (member, time, y, x) block, in a tuple for `blocks.field_from_results`."""
    frames = gradient_frames(blocks.as_frames(u), blocks.as_frames(v), grid, quantity)
    return (frames.reshape(u.shape),)


def gradient_frames(u: np.ndarray, v: np.ndarray, grid: Grid, quantity: str) -> np.ndarray:
    """Compute one of `QUANTITIES` from (frame, y, x) velocities in m/s. The result has the shape and dtype of `u`."""
    result = np.empty_like(u)
    scratch = np.empty((4, u.shape[2]))
    first = np.empty(u.shape[1:])
    second = np.empty(u.shape[1:])
    as_strain = quantity not in ("okubo_weiss", "vorticity")
    output_of = {"okubo_weiss": first, "vorticity": second, "normal_strain": first, "shear_strain": second}
    for frame in range(len(u)):
        fill_deformation(u[frame], v[frame], grid.metric, grid.periodic, as_strain, scratch, first, second)
        result[frame] = np.hypot(first, second) if quantity == "strain" else output_of[quantity]
    return result


@leaf_kernel
def fill_deformation(
    u: np.ndarray,
    v: np.ndarray,
    metric: Metric,
    periodic: stencil.Periodic,
    as_strain: bool,
    scratch: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
) -> None:
    """Fill the (y, x) arrays `first` and `second` with two measures of one frame's velocity gradient.

    With `as_strain` they get the normal strain and the shear strain. Otherwise they get the Okubo-Weiss parameter and
    the vorticity. `scratch` is a (4, x) array. The terms with `metric.bend_x` and `metric.bend_y` are the metric terms,
    which allow for the turning of the grid's axes.
    """
    u_along_x, u_along_y = scratch[0], scratch[1]
    v_along_x, v_along_y = scratch[2], scratch[3]
    for j in range(u.shape[0]):
        stencil.row_differences(u, j, periodic, u_along_x, u_along_y)
        stencil.row_differences(v, j, periodic, v_along_x, v_along_y)
        for i in range(u.shape[1]):
            du_dx = u_along_x[i] * metric.per_dx[j, i] + v[j, i] * metric.bend_x[j, i]
            du_dy = u_along_y[i] * metric.per_dy[j, i] - v[j, i] * metric.bend_y[j, i]
            dv_dx = v_along_x[i] * metric.per_dx[j, i] - u[j, i] * metric.bend_x[j, i]
            dv_dy = v_along_y[i] * metric.per_dy[j, i] + u[j, i] * metric.bend_y[j, i]
            if as_strain:
                first[j, i] = du_dx - dv_dy
                second[j, i] = dv_dx + du_dy
            else:
                # This is strain squared minus vorticity squared, without subtracting one large number from another.
                first[j, i] = (du_dx - dv_dy) ** 2 + 4 * dv_dx * du_dy
                second[j, i] = dv_dx - du_dy
