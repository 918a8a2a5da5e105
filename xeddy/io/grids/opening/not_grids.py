"""Recognizes data that are not on a fixed, structured grid, and says what the user can do with them."""

import numpy as np
import xarray as xr

from xeddy.core.grid_coordinates import coordinate_values
from xeddy.errors import quote_names
from xeddy.io.along_track.conventions import is_along_track
from xeddy.io.grids import conventions
from xeddy.io.grids.coordinates import is_lon_or_lat
from xeddy.io.grids.opening.tidying import coordinates_along_time

_LARGEST_MOVE = 1e-4  # a coordinate that changes by no more than this many degrees is fixed


def why_not_a_grid(ds: xr.Dataset) -> str | None:
    """Return a message that says what `ds` is and how to go on, or None if it may be on a fixed, structured grid."""
    if is_along_track(ds):
        return (
            "These are a satellite's tracks, and not a grid. Map them first, with `xeddy map FILES`, or in Python with "
            "xeddy.map_sea_level(xeddy.open_along_track(files)). To take one swath as a grid, drop its time."
        )
    mesh_dims = [dim for dim in ds.dims if conventions.MESH_DIM.fullmatch(str(dim).lower())]
    if mesh_dims:
        return (
            f"This is on an unstructured mesh (see {quote_names(mesh_dims, 3)}), and xeddy needs a structured grid. "
            "Regrid it to longitude and latitude first: with xESMF, uxarray or `cdo remapnn`, or by "
            "scipy.interpolate.griddata from the nodes' positions. Keep land as NaN."
        )
    if _holds_trajectories(ds):
        return (
            "These are trajectories, and not a grid. Estimate the flow from them with `xeddy assimilate FILES`, or in "
            "Python with xeddy.assimilate(xeddy.open_trajectories(files))."
        )
    for name, time_dim in coordinates_along_time(ds).items():
        first = coordinate_values(ds.variables[name].isel({time_dim: 0}))
        last = coordinate_values(ds.variables[name].isel({time_dim: -1}))
        if not np.allclose(first, last, rtol=0, atol=_LARGEST_MOVE, equal_nan=True):
            return (
                f"'{name}' changes with the time along '{time_dim}', so this is no fixed grid. Trajectories go to "
                "`xeddy assimilate`. Interpolate a moving grid onto a fixed one, or drop a swath's time."
            )
    return None


def _holds_trajectories(ds: xr.Dataset) -> bool:
    """Say whether the attributes of CF or OceanSITES call `ds` trajectories, and it holds no map.

    A map that was made from trajectories may have inherited those attributes.
    """
    labels = [ds.attrs.get("featureType"), ds.attrs.get("data_type")]
    labels += [variable.attrs.get("cf_role") for variable in ds.variables.values()]
    if not any(word in str(labels).lower() for word in ("trajectory", "oceansites")):
        return False
    horizontal_dims = {dim for dim in ds.dims if str(dim).lower() in ("x", "y")}
    for name, variable in ds.variables.items():
        if variable.ndim == 1 and is_lon_or_lat(name, variable):
            horizontal_dims.add(variable.dims[0])
    has_map = any(len(horizontal_dims & set(variable.dims)) > 1 for variable in ds.data_vars.variables.values())
    return not has_map
