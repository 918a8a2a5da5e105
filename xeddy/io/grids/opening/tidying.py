"""Mends the quirks of one gridded file, so that the later stages need not know of them."""

from collections.abc import Hashable

import xarray as xr

from xeddy.io import missing
from xeddy.io.grids.coordinates import is_lon_or_lat
from xeddy.io.grids.dims import is_time
from xeddy.io.grids.time_bounds import with_time_of_coverage


def tidy(ds: xr.Dataset) -> xr.Dataset:
    """Return `ds` unpacked, with a 1-D time, coordinates that have no time dim, and NaN for invalid values."""
    ds = missing.without_stale_attributes(ds)
    if any(key in variable.attrs for variable in ds.data_vars.variables.values() for key in missing.PACKING_ATTRIBUTES):
        ds = xr.decode_cf(ds, decode_times=False, decode_timedelta=False)
    ds = with_time_of_coverage(ds)
    ds = _flatten_forecast_times(ds)
    ds = _drop_time_from_coordinates(ds)
    return _blank_invalid_values(ds)


def coordinates_along_time(ds: xr.Dataset) -> dict[Hashable, Hashable]:
    """Return the time dim of each longitude and latitude that has one beside other dims, by the coordinate's name."""
    time_dims = {
        variable.dims[0]
        for name, variable in ds.variables.items()
        if len(variable.dims) == 1 and variable.size and is_time(ds, name)
    }
    return {
        name: dim
        for name, variable in ds.variables.items()
        for dim in variable.dims
        if dim in time_dims and variable.ndim > 1 and is_lon_or_lat(name, variable)
    }


def _flatten_forecast_times(ds: xr.Dataset) -> xr.Dataset:
    """Make 1-D any times on (start of forecast, lead time) that have only one start, or only one lead time."""
    flattened = {}
    for name, time in ds.variables.items():
        if len(time.dims) == 2 and 1 in time.shape and is_time(ds, name):
            single_dim = time.dims[time.shape.index(1)]
            flattened[name] = time.isel({single_dim: 0})
    return ds.assign_coords(flattened) if flattened else ds


def _drop_time_from_coordinates(ds: xr.Dataset) -> xr.Dataset:
    """Keep only the first step of longitudes and latitudes that are repeated at every time."""
    fixed = {name: ds.variables[name].isel({time_dim: 0}) for name, time_dim in coordinates_along_time(ds).items()}
    return ds.assign_coords(fixed) if fixed else ds


def _blank_invalid_values(ds: xr.Dataset) -> xr.Dataset:
    """Put NaN, lazily, where a field is outside its valid range or was never written."""
    changed = {}
    for name, variable in ds.data_vars.variables.items():
        # The stated range of a coordinate is often that of another convention of longitude.
        if variable.ndim > 1 and not is_lon_or_lat(name, variable):
            blanked = missing.without_invalid(variable)
            if blanked is not variable:
                changed[name] = blanked
    return ds.assign(changed) if changed else ds
