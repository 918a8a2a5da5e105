"""Computes velocity from a stream function, or from sea surface height by geostrophy."""

import dask.array as da
import numpy as np
import xarray as xr

from xeddy.core import blocks
from xeddy.core.earth import GRAVITY
from xeddy.core.grid import Grid
from xeddy.core.source import source_of
from xeddy.errors import InputError, quote_names
from xeddy.kernels import stencil
from xeddy.kernels.compiled import kernel

# Within so many degrees of the equator, geostrophy does not hold.
EQUATORIAL_BAND = 5.0

FIELD_ATTRIBUTES = {
    "u": {"standard_name": "sea_water_x_velocity", "long_name": "velocity along x", "units": "m s-1"},
    "v": {"standard_name": "sea_water_y_velocity", "long_name": "velocity along y", "units": "m s-1"},
    "ssh": {"long_name": "sea surface height", "units": "m"},
    "psi": {"long_name": "stream function", "units": "m2 s-1"},
}


def has_height(ensemble: xr.Dataset) -> bool:
    """Say whether a standard ensemble has a height that belongs to its currents, as sea level does at the surface."""
    return "ssh" in ensemble and not source_of(ensemble.attrs).height_is_above


def height_of(ensemble: xr.Dataset) -> xr.DataArray:
    """Return the sea surface height of a standard ensemble, or raise an `InputError` that says how to name one."""
    if "ssh" not in ensemble:
        raise InputError(
            "This needs the sea surface height, and found no single one in known units among "
            f'{quote_names(ensemble.data_vars)}. Name it, as in ds.eddy.standardize(ssh="adt", units={{"ssh": "m"}}).'
        )
    if not has_height(ensemble):
        level = source_of(ensemble.attrs).level
        raise InputError(
            f"This needs the sea surface height, which does not give the currents at {level}. Use those currents, as "
            'in SSHContour(variable="equivalent_height") or perturb(error="5 cm/s"), or open the surface.'
        )
    return ensemble["ssh"]


def geostrophic_factor(grid: Grid) -> np.ndarray:
    """Return g / f in m/s, which turns height into a local stream function.

    The array broadcasts to (y, x), and is NaN near the equator.
    """
    coriolis = grid.coriolis
    assert grid.latitude is not None
    return GRAVITY / np.where(abs(grid.latitude) >= EQUATORIAL_BAND, coriolis, np.nan)


def velocity(field: da.Array, grid: Grid, *, geostrophic: bool) -> tuple[da.Array, da.Array]:
    """Return the lazy u = -c d(field)/dy and v = c d(field)/dx of a (member, time, y, x) field, in m/s.

    If `geostrophic`, the field is a height and c is g / f. Otherwise it is a stream function and c is 1.
    """
    if geostrophic:
        _ = grid.coriolis  # This reports a missing latitude at once, and not when the result is computed.
    results = blocks.apply_per_block(block_velocity, [field], blocks.as_graph_node(grid), geostrophic)
    return blocks.field_from_results(results, 0, field.dtype), blocks.field_from_results(results, 1, field.dtype)


def block_velocity(block: np.ndarray, grid: Grid, geostrophic: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return u and v, as `velocity` defines them, for a (member, time, y, x) array in memory."""
    frames = blocks.as_frames(block)
    u = np.empty_like(frames)
    v = np.empty_like(frames)
    _rotated_gradient(frames, grid.metric.per_dx, grid.metric.per_dy, grid.periodic, u, v)
    if geostrophic:
        factor = geostrophic_factor(grid).astype(frames.dtype)
        u *= factor
        v *= factor
    return u.reshape(block.shape), v.reshape(block.shape)


@kernel
def _rotated_gradient(
    frames: np.ndarray, per_dx: np.ndarray, per_dy: np.ndarray, periodic: stencil.Periodic, u: np.ndarray, v: np.ndarray
) -> None:
    """Fill `u` with -d/dy and `v` with d/dx of the (frame, y, x) array `frames`."""
    count, ny, nx = frames.shape
    change_along_x = np.empty(nx)
    change_along_y = np.empty(nx)
    for frame in range(count):
        for j in range(ny):
            stencil.row_differences(frames[frame], j, periodic, change_along_x, change_along_y)
            for i in range(nx):
                u_here = -change_along_y[i] * per_dy[j, i]
                v_here = change_along_x[i] * per_dx[j, i]
                # Where one component is unknown, the other alone is no velocity.
                u[frame, j, i] = np.nan if np.isnan(v_here) else u_here
                v[frame, j, i] = np.nan if np.isnan(u_here) else v_here
