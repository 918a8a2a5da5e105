"""Velocity from a stream function or from sea surface height."""

import dask.array as da
import numpy as np
import xarray as xr

from xeddy.core import blocks
from xeddy.core.grid import GRAVITY, Grid
from xeddy.errors import InputError, listing
from xeddy.kernels import stencil
from xeddy.kernels.compiled import kernel

EQUATORIAL_BAND = 5.0

FIELD_ATTRIBUTES = {
    "u": {"standard_name": "sea_water_x_velocity", "long_name": "velocity along x", "units": "m s-1"},
    "v": {"standard_name": "sea_water_y_velocity", "long_name": "velocity along y", "units": "m s-1"},
    "ssh": {"long_name": "sea surface height", "units": "m"},
    "psi": {"long_name": "stream function", "units": "m2 s-1"},
}


def height_of(ensemble: xr.Dataset) -> xr.DataArray:
    """A standard ensemble's `ssh`, for the calls that cannot do without one."""
    if "ssh" not in ensemble:
        raise InputError(
            "This needs the sea surface height, and found no single one in known units among "
            f'{listing(ensemble.data_vars)}. Name it, as in ds.eddy.standardize(ssh="adt", units={{"ssh": "m"}}).'
        )
    return ensemble["ssh"]


def geostrophic_factor(grid: Grid) -> np.ndarray:
    """g / f, which turns height into a local stream function. NaN near the equator."""
    coriolis = grid.coriolis
    assert grid.latitude is not None
    return GRAVITY / np.where(abs(grid.latitude) >= EQUATORIAL_BAND, coriolis, np.nan)


def velocity(field: da.Array, grid: Grid, *, geostrophic: bool) -> tuple[da.Array, da.Array]:
    """u = -c d(field)/dy and v = c d(field)/dx, where c is g / f for a height and 1 for a stream function."""
    if geostrophic:
        _ = grid.coriolis  # A missing latitude is reported now, not at compute time.
    results = blocks.apply_per_block(block_velocity, [field], blocks.share(grid), geostrophic)
    return blocks.field_from(results, 0, field.dtype), blocks.field_from(results, 1, field.dtype)


def block_velocity(block: np.ndarray, grid: Grid, geostrophic: bool) -> tuple[np.ndarray, np.ndarray]:
    """`velocity` for one (member, time, y, x) block."""
    frames = blocks.as_frames(block)
    u, v = np.empty_like(frames), np.empty_like(frames)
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
    count, ny, nx = frames.shape
    along_x, along_y = np.empty(nx), np.empty(nx)
    for frame in range(count):
        for j in range(ny):
            stencil.row_differences(frames[frame], j, periodic, along_x, along_y)
            for i in range(nx):
                eastward, northward = -along_y[i] * per_dy[j, i], along_x[i] * per_dx[j, i]
                # Half a vector is no velocity.
                u[frame, j, i] = eastward if northward == northward else np.nan
                v[frame, j, i] = northward if eastward == eastward else np.nan
