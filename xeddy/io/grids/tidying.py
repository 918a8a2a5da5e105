"""What is mended in a Dataset before it is interpreted. Each layout is one function, and doing it twice is harmless."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xeddy.core.grid import coordinate_values
from xeddy.errors import InputError, listing
from xeddy.io import missing
from xeddy.io.along_track.conventions import is_along_track
from xeddy.io.grids import conventions
from xeddy.io.grids.axes import is_time
from xeddy.io.grids.coordinates import is_latitude, is_longitude

_PACKING = ("scale_factor", "add_offset", "_FillValue", "missing_value")


def tidy(ds: xr.Dataset) -> xr.Dataset:
    if reason := why_no_grid(ds):
        raise InputError(reason)
    if any(key in variable.attrs for variable in ds.data_vars.variables.values() for key in _PACKING):
        ds = xr.decode_cf(ds, decode_times=False, decode_timedelta=False)
    return _fields_without_invalid(_coordinates_without_time(_one_forecast(ds)))


def why_no_grid(ds: xr.Dataset) -> str | None:
    """What else `ds` is, with the way forward."""
    if is_along_track(ds):
        return (
            "These are a satellite's tracks, and not a grid. Map them first, with `xeddy map FILES`, or in Python with "
            "xeddy.map_sea_level(xeddy.open_along_track(files)). To take one swath as a grid, drop its time."
        )
    if nodes := [dim for dim in ds.dims if conventions.MESH_DIM.fullmatch(str(dim).lower())]:
        return (
            f"This is on an unstructured mesh (see {listing(nodes, 3)}), and xeddy needs a structured grid. "
            "Regrid it to longitude and latitude first: with xESMF, uxarray or `cdo remapnn`, or by "
            "scipy.interpolate.griddata from the nodes' positions. Keep land as NaN."
        )
    if _holds_trajectories(ds):
        return (
            "These are trajectories, and not a grid. Estimate the flow from them with `xeddy assimilate FILES`, or in "
            "Python with xeddy.assimilate(xeddy.open_trajectories(files))."
        )
    for name, (dim, place) in _places_along_time(ds).items():
        first, last = (coordinate_values(place.isel({dim: end})) for end in (0, -1))
        if not np.allclose(first, last, rtol=0, atol=1e-4, equal_nan=True):
            return (
                f"'{name}' changes with the time along '{dim}', so this is no fixed grid. Trajectories go to "
                "`xeddy assimilate`. Interpolate a moving grid onto a fixed one, or drop a swath's time."
            )
    return None


def _holds_trajectories(ds: xr.Dataset) -> bool:
    """By CF's or OceanSITES's word for it. A map that was made of trajectories may inherit that word."""
    words = [ds.attrs.get("featureType"), ds.attrs.get("data_type")]
    words += [own.attrs.get("cf_role") for own in ds.variables.values()]
    lines = {own.dims[0] for name, own in ds.variables.items() if own.ndim == 1 and _is_place(name, own)}
    lines |= {dim for dim in ds.dims if str(dim).lower() in ("x", "y")}
    has_map = any(len(lines & set(own.dims)) > 1 for own in ds.data_vars.variables.values())
    return any(word in str(words).lower() for word in ("trajectory", "oceansites")) and not has_map


def _is_place(name: object, variable: xr.Variable) -> bool:
    return is_longitude(name, variable) or is_latitude(name, variable)


def _fields_without_invalid(ds: xr.Dataset) -> xr.Dataset:
    """Not coordinates, whose stated range is often that of another convention of longitude."""
    fields = {name: own for name, own in ds.data_vars.variables.items() if own.ndim > 1 and not _is_place(name, own)}
    changed = {name: new for name, own in fields.items() if (new := missing.without_invalid(own)) is not own}
    return ds.assign(changed) if changed else ds


def _one_forecast(ds: xr.Dataset) -> xr.Dataset:
    """Times on (reference time, lead), where there is only one of either, lie along the other."""
    for name, time in ds.variables.items():
        if time.ndim == 2 and 1 in time.shape and is_time(ds, name):
            return ds.assign_coords({name: time.isel({time.dims[time.shape.index(1)]: 0})})
    return ds


def _places_along_time(ds: xr.Dataset) -> dict[Hashable, tuple[Hashable, xr.Variable]]:
    """Longitudes and latitudes that have a time dim beside others, with that dim."""
    clocks = {own.dims[0] for name, own in ds.variables.items() if own.ndim == 1 and own.size and is_time(ds, name)}
    places = {name: own for name, own in ds.variables.items() if own.ndim > 1 and _is_place(name, own)}
    return {name: (dim, own) for name, own in places.items() for dim in own.dims if dim in clocks}


def _coordinates_without_time(ds: xr.Dataset) -> xr.Dataset:
    return ds.assign_coords({name: own.isel({dim: 0}) for name, (dim, own) in _places_along_time(ds).items()})
