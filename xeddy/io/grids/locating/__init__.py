"""Stage 4, geometry and land: finds where the cells lie, which of them are land, and what else is known on them.

`grids/__init__.py` defines the standard grid, a map, and the two meanings of plane.
"""

import xarray as xr

from xeddy.errors import InputError
from xeddy.io.grids.coordinates import unproject
from xeddy.io.grids.dims import find_axes
from xeddy.io.grids.geometry import SMALLEST_SIDE, Geometry, take_cells
from xeddy.io.grids.locating import land, planes, projections
from xeddy.io.grids.locating.centres import find_centres
from xeddy.io.grids.locating.companions import find_companions, find_tracers_of_b_grid
from xeddy.io.grids.locating.curvilinear import curvilinear_geometry
from xeddy.io.grids.locating.grid_file import variables_from_grid_file
from xeddy.io.grids.locating.lon_lat import is_left_handed
from xeddy.io.grids.locating.rectilinear import rectilinear_geometry
from xeddy.io.grids.overrides import Overrides
from xeddy.io.grids.records import CellCentres, FieldsAndAxes, GeometryAndLand, JoinedDataset
from xeddy.io.notes import Notes


def find_geometry_and_land(
    joined: JoinedDataset, fields: FieldsAndAxes, overrides: Overrides, notes: Notes
) -> GeometryAndLand:
    """Attach the grid file, and then find the cell centres, the standard grid, the land and the other variables."""
    ds = joined.ds
    added = {}
    if joined.grid_file is not None:
        added = variables_from_grid_file(joined.grid_file, ds, fields, overrides, notes)
    if isinstance(overrides.mask, xr.DataArray):
        added[land.GIVEN_MASK] = land.aligned_mask(overrides.mask, ds)
    if added:
        ds = ds.drop_vars(list(added), errors="ignore").assign_coords(added)

    centres = find_centres(ds, fields, overrides, notes)
    geometry = _find_geometry(ds, fields.primary_name, centres, overrides, notes)
    mask = land.find_mask(ds, centres.plane, fields.hints, overrides)
    companions = find_companions(ds, fields, centres, mask)
    tracer_shifts = {} if overrides.depth is None else find_tracers_of_b_grid(ds, fields, centres, overrides)
    companions |= {name: find_axes(ds, name, fields.hints) for name in tracer_shifts}
    return GeometryAndLand(
        ds=ds,
        added_names=set(added),
        centres=centres,
        geometry=geometry,
        mask=mask,
        flags=land.find_flags(ds, centres.plane, fields, overrides),
        zeros_may_be_land=overrides.mask is not False and not ds.attrs.get("zeros_are_water"),
        companions=companions,
        companion_shifts=tracer_shifts,
        spread_ratio_axes=find_axes(ds, "spread_ratio", fields.hints) if "spread_ratio" in ds.coords else None,
    )


def _find_geometry(
    ds: xr.Dataset, flow_name: str, centres: CellCentres, overrides: Overrides, notes: Notes
) -> Geometry:
    """Return the standard grid of the variable `flow_name`, which is rectilinear, curvilinear, a map or a plane."""
    y_dim, x_dim = centres.plane
    if min(ds.sizes[y_dim], ds.sizes[x_dim]) < SMALLEST_SIDE:
        raise InputError(
            f"'{flow_name}' has {ds.sizes[y_dim]} x {ds.sizes[x_dim]} cells, and a grid needs at least "
            f"{SMALLEST_SIDE} cells along each axis. Select or fetch a larger region."
        )
    lon_lat = centres.lon_lat
    if lon_lat is not None and lon_lat.lon.ndim == 1:
        return rectilinear_geometry(ds, flow_name, lon_lat, overrides)

    mapping = projections.find_grid_mapping(ds, flow_name)
    if lon_lat is None and mapping and mapping.get("grid_mapping_name") == "rotated_latitude_longitude":
        lon_lat = unproject(mapping, ds[x_dim].values, ds[y_dim].values)
    y_coordinate = planes.find_coordinate(ds, centres.plane, "y", overrides)
    x_coordinate = planes.find_coordinate(ds, centres.plane, "x", overrides)
    has_lengths = all(found is not None and found.is_length for found in (y_coordinate, x_coordinate))
    if lon_lat is not None and not has_lengths:
        return curvilinear_geometry(ds, centres, lon_lat, overrides, notes)

    y = planes.axis_in_metres(y_coordinate, "y", y_dim, overrides)
    x = planes.axis_in_metres(x_coordinate, "x", x_dim, overrides)
    if lon_lat is None and mapping:
        lon_lat = projections.lon_lat_of_map(mapping, y, x, (ds.sizes[y_dim], ds.sizes[x_dim]))
    if lon_lat is None:
        return planes.plane_geometry(ds, flow_name, centres.plane, y, x, overrides, notes)
    # The x and y of a mirrored map cannot be the standard ones, so only its longitudes and latitudes are used.
    if is_left_handed(take_cells(lon_lat.lon, y, x), take_cells(lon_lat.lat, y, x)):
        return curvilinear_geometry(ds, centres, lon_lat, overrides, notes)
    return projections.map_geometry(ds, centres, lon_lat, mapping, y, x, overrides, notes)
