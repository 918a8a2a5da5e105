"""`open_ensemble`, the public way to read gridded files."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from xeddy.io.files import Paths
from xeddy.io.grids.overrides import Overrides
from xeddy.io.grids.standard import interpret


def open_ensemble(
    paths: Paths | xr.Dataset,
    *,
    member_pattern: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
    **overrides: Any,
) -> xr.Dataset:
    """Open NetCDF files or Zarr stores as one lazy ensemble on (member, time, y, x).

    The fields, dims, grid and land are recognized from CF attributes and from the names that ocean models and data
    products use. Each guess has an override. No field is read here, so the selections `depth`, `level`, `region`,
    `start` and `end` reach the files.

    Parameters
    ----------
    paths : str, path, list of them, or xarray.Dataset
        A file, store, folder, glob or fsspec URL, or a list of them. The files may be split by member, time and
        variable, and the model's grid file may be among them. A Dataset that is open already will do too.
    member_pattern : str, optional
        A regular expression whose first group names the member in each path. It is needed only where the paths do not
        make that plain.
    storage_options : dict, optional
        Options for fsspec, such as ``{"anon": True}``.
    **overrides
        Any of the options below. By default each is recognized from the input.
    u, v, ssh, psi : str, optional
        The variables that hold the velocity components, the sea surface height and the stream function.
    x, y, lon, lat, time : str, optional
        The variables that hold these coordinates.
    member : str or list of str, optional
        The member dim, or the endings of the variables that are members, such as ``["glor", "oras"]``.
    time_origin : str or date, optional
        The date from which a time axis with no epoch counts.
    depth : float, str or list of them, optional
        Take the level nearest to this depth, in metres or as text such as "200 m". Terrain-following levels are
        interpolated to it. "all", or a list of depths, gives the water column. The default is the level nearest the
        surface.
    level : int, optional
        Take the level with this index.
    region : sequence of four floats or str, optional
        Keep the cells in (west, east, south, north), in degrees, or in lengths on a plane or a map.
    start, end : str or date, optional
        The first and the last time to keep.
    periodic : bool or {"x", "y", "xy"}, optional
        The axes that wrap around.
    mask : str, xarray.DataArray or False, optional
        The name of the land mask, an array that is true on water, or False to take every number as water.
    units : str or dict, optional
        The units of the flow, or units by variable or role, such as ``{"u": "cm/s", "x": "km", "time": "days"}``.
    grid : str, path or xarray.Dataset, optional
        The model's grid file, which gives coordinates, cell sizes and land.
    latitude : float, optional
        The latitude of a plane in degrees north, for the Coriolis parameter and the hemisphere.
    vectors : {"grid", "geographic"}, optional
        Whether the velocities on a turned grid point along its axes, or east and north.

    Returns
    -------
    xarray.Dataset
        Dask arrays on (member, time, y, x), with NaN on land: the velocities `u` and `v` along x and y in m/s, and
        `ssh` in m and `psi` in m2/s where the input has them. Other variables on the same cells come along. The
        attribute `understood` says what was recognized, a sentence to a line. A water column is on (member, time,
        depth, y, x), with `depth` in metres, positive down, and NaN under the seabed. One depth of it, as in
        ``ocean.sel(depth=200, method="nearest")``, is an ordinary ensemble.

    Raises
    ------
    InputError
        If a file cannot be opened, the files do not fit together, or something cannot be recognized. The message
        names the override to use.

    See Also
    --------
    xarray.Dataset.eddy.standardize : Read a Dataset that is open already, by the same rules.
    open_trajectories : Read floes and drifters.
    open_along_track : Read along-track altimetry.

    Examples
    --------
    Here each of two members is a file of sea surface height, from which the velocities are derived.

    >>> import tempfile, xeddy
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for member in (1, 2):
    ...         xeddy.tutorial.altimetry(days=3, size=24, seed=member).to_netcdf(f"{folder}/mem{member}.nc")
    ...     ensemble = xeddy.open_ensemble(folder, start="2020-06-02").compute()
    >>> dict(ensemble.u.sizes)
    {'member': 2, 'time': 2, 'y': 24, 'x': 24}
    >>> print(ensemble.attrs["understood"])
    Joined 2 files.
    The members are in separate files: 'mem1' and 'mem2'.
    Velocities are geostrophic, from the height 'adt'.
    """
    options = Overrides(**overrides)
    return interpret(paths, options, member_pattern=member_pattern, storage_options=storage_options).ensemble
