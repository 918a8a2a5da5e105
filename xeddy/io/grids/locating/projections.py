"""The geometry of a map, which has x and y in metres and a place on Earth, and the grid mapping that links the two."""

import re
from typing import Any

import numpy as np
import xarray as xr

from xeddy.core.grid_coordinates import plane_coordinate
from xeddy.io.grids import conventions
from xeddy.io.grids.coordinates import LonLat, unproject
from xeddy.io.grids.geometry import Axis, Geometry, cut_to_degrees, cut_to_lengths, region_is_in_degrees
from xeddy.io.grids.locating.cell_sides import coordinates_of_cells
from xeddy.io.grids.overrides import Overrides
from xeddy.io.grids.records import CellCentres
from xeddy.io.notes import Notes

GridMapping = dict[str, Any]  # the attributes by which CF describes a projection


def map_geometry(
    ds: xr.Dataset,
    centres: CellCentres,
    lon_lat: LonLat,
    mapping: GridMapping | None,
    y: Axis,
    x: Axis,
    overrides: Overrides,
    notes: Notes,
) -> Geometry:
    """Return the standard grid of a map, cut to a region in degrees or in lengths. A `mapping` is kept as `crs`."""
    if overrides.region is not None:
        if region_is_in_degrees(overrides.region):
            y, x = cut_to_degrees(y, x, lon_lat.lon, lon_lat.lat, overrides.region)
        else:
            y, x = cut_to_lengths(y, x, overrides.region)
    coords = {"y": plane_coordinate("y", y.values, y.period), "x": plane_coordinate("x", x.values, x.period)}
    coords |= coordinates_of_cells(ds, centres, lon_lat, y, x, notes)
    if mapping:
        coords["crs"] = xr.Variable((), 0, {key: _as_python(value) for key, value in mapping.items()})
    return Geometry(y, x, coords)


def lon_lat_of_map(mapping: GridMapping, y: Axis, x: Axis, input_shape: tuple[int, int]) -> LonLat:
    """Return the longitudes and latitudes of a map's cells, in the input's order of rows and columns."""
    in_standard_order = unproject(mapping, x.values, y.values)
    cells = np.ix_(y.source, x.source)
    lon = np.full(input_shape, np.nan)
    lat = np.full(input_shape, np.nan)
    lon[cells] = in_standard_order.lon
    lat[cells] = in_standard_order.lat
    return LonLat(lon, lat, in_standard_order.name)


def find_grid_mapping(ds: xr.Dataset, name: str) -> GridMapping | None:
    """Return the grid mapping of the variable `name`, or None if it has none or that is plain longitude and latitude.

    A variable that names no mapping takes any that the Dataset has, also as a PROJ string or an EPSG code.
    """
    named = named_grid_mappings(ds.variables[name])
    if named:
        candidates = [ds.variables[mapping].attrs for mapping in named if mapping in ds.variables]
    else:
        candidates = [*(variable.attrs for variable in ds.variables.values() if variable.size <= 1), ds.attrs]
    for attrs in candidates:
        has_projected_wkt = "PROJ" in str(attrs.get("crs_wkt", attrs.get("spatial_ref", "")))
        if has_projected_wkt or attrs.get("grid_mapping_name") not in (None, "latitude_longitude"):
            return dict(attrs)
        for key, value in attrs.items():
            if conventions.PROJECTION_ATTRIBUTE.fullmatch(str(key).lower()):
                mapping = _parse_projection(value)
                if mapping:
                    return mapping
    return None


def named_grid_mappings(variable: xr.Variable) -> list[str]:
    """Return the names in a variable's attribute `grid_mapping`, which is "crs" or as in "crs: x y other: lat lon"."""
    text = str(variable.encoding.get("grid_mapping") or variable.attrs.get("grid_mapping", ""))
    return re.findall(r"(\S+?)\s*:", text) or text.split()


def _parse_projection(value: Any) -> GridMapping | None:
    """Return the grid mapping that a PROJ string or an EPSG code stands for, or None if it is no map projection."""
    import pyproj

    try:
        crs = pyproj.CRS.from_user_input(value.item() if isinstance(value, np.generic) else value)
    except pyproj.exceptions.CRSError:
        return None
    return crs.to_cf() if crs.is_projected else None


def _as_python(value: object) -> object:
    """Return NumPy's numbers and arrays as Python's, which every file format can store as attributes."""
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
