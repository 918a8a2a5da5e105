"""The axes of a grid whose x and y are lengths, and the geometry of a plane, which has no longitudes.

The argument `plane` is something else: the pair of the y dim and the x dim.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr

from xeddy.core import units
from xeddy.core.grid_coordinates import LAT_ATTRS, period_of, plane_coordinate
from xeddy.errors import InputError
from xeddy.io.grids import conventions
from xeddy.io.grids.coordinates import Plane, is_latitude, plane_values, spanned_dims
from xeddy.io.grids.geometry import Axis, Geometry, cut_to_lengths, sorted_axis
from xeddy.io.grids.locating.projections import named_grid_mappings
from xeddy.io.grids.overrides import Overrides
from xeddy.io.notes import Notes

_SAME_ROWS = 1e-6  # a 2-D coordinate is an axis if its rows differ by no more than this share of their range
_SAME_PLACE = 0.01  # in cells


class PlaneCoordinate(NamedTuple):
    """The input's 1-D coordinate along x or y."""

    name: Hashable
    variable: xr.Variable
    is_length: bool  # whether it has units of length


def find_coordinate(ds: xr.Dataset, plane: Plane, axis: str, overrides: Overrides) -> PlaneCoordinate | None:
    """Return the 1-D coordinate along "x" or "y": the first candidate that is a length, else the first, else None.

    The candidates are, in order, the variable that the user named, the dim's own, and those with usual names.
    """
    dim = plane[1] if axis == "x" else plane[0]
    usual_names = (axis, *conventions.PLANE_COORDINATES[axis])
    names = [getattr(overrides, axis), dim]
    for name, variable in ds.variables.items():
        if str(name).lower() in usual_names or variable.attrs.get("standard_name") == f"projection_{axis}_coordinate":
            names.append(name)

    candidates = []
    for name in names:
        if name not in ds.variables or not {dim} <= spanned_dims(ds.variables[name]) <= set(plane):
            continue
        attrs = ds.variables[name].attrs
        values = _as_axis(plane_values(ds.variables[name], plane), axis)
        if values is not None:
            stated_units = overrides.units_for(name, axis, "x") or units.stated_units(attrs)
            is_length = stated_units not in (None, "1") and units.factor(str(stated_units), "m") is not None
            candidates.append(PlaneCoordinate(name, xr.Variable(dim, values, attrs), is_length))
    candidates = [candidate for candidate in candidates if candidate.is_length] or candidates
    return candidates[0] if candidates else None


def _as_axis(values: np.ndarray, axis: str) -> np.ndarray | None:
    """Return 1-D or (y, x) values as a 1-D axis along "x" or "y", or None if they vary along the other axis too."""
    if values.ndim == 1:
        return values
    lines = values if axis == "x" else values.T
    return lines[0] if abs(lines - lines[0]).max() <= _SAME_ROWS * np.ptp(lines[0]) else None


def axis_in_metres(coordinate: PlaneCoordinate | None, axis: str, dim: Hashable, overrides: Overrides) -> Axis:
    """Return the standard "x" or "y" in metres. It is periodic if `periodic=` or the attribute `modulo` says so."""
    if coordinate is None:
        raise InputError(
            f"The dim '{dim}' has no coordinate, so the size of a cell is unknown. Add one in metres, "
            "name the coordinates with x= and y= or lon= and lat=, or give the model's grid file as grid=."
        )
    scale = overrides.scale(coordinate.name, coordinate.variable, axis, "m")
    ascending = sorted_axis(coordinate.variable.values * scale, coordinate.name)
    called_periodic = overrides.periodic_along(axis)
    modulo = coordinate.variable.attrs.get("modulo")
    if called_periodic is False or (called_periodic is None and modulo is None):
        return ascending

    values, source = ascending.values, ascending.source
    extent = values[-1] - values[0]
    period_from_spacing = extent * values.size / (values.size - 1)
    try:
        period = float(str(modulo)) * scale
    except ValueError:
        period = period_from_spacing
    if abs(extent - period) < _SAME_PLACE * (values[1] - values[0]):
        # The last point repeats the first.
        values, source = values[:-1], source[:-1]
    if values[-1] - values[0] > period:
        raise InputError(
            f"'{coordinate.name}' spans more than its modulo of {modulo}. Give the period in the coordinate's own "
            "units, or remove the attribute and say periodic=True."
        )
    if period_of(values, period):
        return Axis(values, source, period)
    # The axis covers only a part of its stated period, so it wraps only if the user says so.
    return Axis(values, source, period_from_spacing if called_periodic else None)


def plane_geometry(
    ds: xr.Dataset, flow_name: str, plane: Plane, y: Axis, x: Axis, overrides: Overrides, notes: Notes
) -> Geometry:
    """Return the standard grid of a plane, cut to the region, with a latitude if the user or the input gives one."""
    if overrides.region is not None:
        y, x = cut_to_lengths(y, x, overrides.region)
    coords = {"y": plane_coordinate("y", y.values, y.period), "x": plane_coordinate("x", x.values, x.period)}
    latitude = _find_latitude(ds, plane, overrides)
    if latitude is None:
        mappings = named_grid_mappings(ds.variables[flow_name])
        if mappings:
            raise InputError(
                f"The grid mapping '{mappings[0]}' is missing or names no projection, so the hemisphere is unknown. "
                "Keep that variable when you select, or give the plane's latitude=."
            )
        notes.append("The plane has no latitude, so it is taken to be northern: anticlockwise is cyclonic.")
    elif latitude.ndim == 0:
        coords["lat"] = xr.Variable((), latitude, LAT_ATTRS)
    else:
        coords["lat"] = xr.Variable("y", latitude[y.source], LAT_ATTRS)
    return Geometry(y, x, coords)


def _find_latitude(ds: xr.Dataset, plane: Plane, overrides: Overrides) -> np.ndarray | None:
    """Return the latitude of a plane, as one value or as one for each row, or None if it has none."""
    if overrides.latitude is not None:
        return np.array(float(overrides.latitude))
    for name, variable in ds.variables.items():
        if spanned_dims(variable) <= {plane[0]} and is_latitude(name, variable):
            return plane_values(variable, plane)
    return None
