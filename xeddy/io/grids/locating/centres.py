"""Chooses the points that serve as cell centres, on which all results are given.

`grids/__init__.py` defines flow, role and shift. `plane` is the pair of the y dim and the x dim.
"""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xeddy.core.earth import earth_centred, lon_lat
from xeddy.io.grids import conventions
from xeddy.io.grids.coordinates import LonLat, Plane, is_longitude, listed_coordinates
from xeddy.io.grids.dims import find_axes
from xeddy.io.grids.locating.lon_lat import find_lon_lat
from xeddy.io.grids.locating.shifts import FieldPoints, find_shift, measure_shift
from xeddy.io.grids.models import MODELS
from xeddy.io.grids.models.model import OceanModel
from xeddy.io.grids.overrides import Overrides
from xeddy.io.grids.records import CellCentres, FieldsAndAxes
from xeddy.io.notes import Notes

_DERIVED = "centres"  # the name of coordinates that were worked out from those of u and v
_FLOWS_ALONG = {"u": "x", "v": "y"}


def find_centres(ds: xr.Dataset, fields: FieldsAndAxes, overrides: Overrides, notes: Notes) -> CellCentres:
    """Return the cell centres, and how far each field lies from them.

    They are the flow's own points, unless u and v lie on different points, as they do on a C-grid.
    """
    points = {role: _points_of(ds, fields, role, overrides) for role in fields.names}
    has_velocities = fields.primary_role == "u"
    lie_apart = has_velocities and _lie_apart(points["u"], points["v"])
    if lie_apart:
        plane = _centre_plane(ds, fields)
        centres = FieldPoints(plane, _centre_lon_lat(ds, plane, points, overrides))
    else:
        centres = points[fields.primary_role]
    shifts = {
        role: find_shift(ds, fields.names[role], points[role], centres, flows_along=_FLOWS_ALONG.get(role, ""))
        for role in points
    }

    coordinates = centres.lon_lat
    if has_velocities and not lie_apart and coordinates is not None and coordinates.lon.ndim == 2:
        model = _model_that_hides_staggering(ds, fields.primary_name, overrides)
        if model is not None and model.hidden_staggering is not None:
            coordinates = _named_centres(ds, centres.plane, overrides) or coordinates
            shifts = dict.fromkeys(points, (0.0, 0.0))
            shifts["u"] = model.hidden_staggering.u_shift
            shifts["v"] = model.hidden_staggering.v_shift
            notes.tell(
                f"Taking u and v to be on {model.name}'s cell faces, and '{coordinates.name}' to be at the centres. "
                "If they are the U points' instead, give grid=, or open the files with xeddy.open_ensemble."
            )

    at_corners = coordinates is not None and str(coordinates.name).lower() in conventions.CORNER_COORDINATES
    result = CellCentres(centres.plane, coordinates, shifts, at_corners)
    if result.is_staggered:
        notes.append("The velocities are staggered, and were interpolated to the cell centres.")
    return result


def _points_of(ds: xr.Dataset, fields: FieldsAndAxes, role: str, overrides: Overrides) -> FieldPoints:
    """Return the points that one field lies on, going first by the coordinates that it lists."""
    preferred = listed_coordinates(ds.variables[fields.names[role]])
    if role in ("u", "v"):
        # A B-grid has its velocities at the corners, so those coordinates come before the centres'.
        preferred += conventions.CORNER_COORDINATES
    preferred += conventions.CENTRE_COORDINATES
    plane = fields.axes[role].plane
    return FieldPoints(plane, find_lon_lat(ds.variables, plane, preferred, overrides))


def _lie_apart(u: FieldPoints, v: FieldPoints) -> bool:
    """Say whether the two velocity components have different dims or different coordinates."""
    return u.plane != v.plane or u.coordinate_name != v.coordinate_name


def _model_that_hides_staggering(ds: xr.Dataset, u_name: str, overrides: Overrides) -> OceanModel | None:
    """Return the model that staggers u and v though they seem to share their points, or None if there is none.

    The model is known by its `marks`, which are names of its variables and dims.
    """
    u = ds.variables[u_name]
    named_eastward = overrides.vectors is None and conventions.EAST_NORTH.search(u_name.lower())
    # Velocities that were turned to east and north have been moved to the centres as well.
    if overrides.vectors == "geographic" or named_eastward or "eastward" in str(u.attrs.get("standard_name", "")):
        return None
    names = {str(name).lower() for name in (*u.dims, *ds.variables)}
    for model in MODELS:
        if model.hidden_staggering is not None and names.intersection(model.hidden_staggering.marks):
            return model
    return None


def _centre_plane(ds: xr.Dataset, fields: FieldsAndAxes) -> Plane:
    """Return the y and x dims of a C-grid's cell centres.

    They are the height's, else those that a model is known to use, else those of the centres' longitude. Failing all
    these they are u's y and v's x, since each component is staggered only along its own direction.
    """
    if "ssh" in fields.axes:
        return fields.axes["ssh"].plane
    for plane in conventions.CENTRE_PLANES:
        if set(plane) <= set(ds.dims):
            return plane
    for name, variable in ds.variables.items():
        if variable.ndim == 2 and _is_centre_name(name) and is_longitude(name, variable):
            return find_axes(ds, name, fields.hints).plane
    return fields.axes["u"].y, fields.axes["v"].x


def _is_centre_name(name: Hashable) -> bool:
    return str(name).lower() in conventions.CENTRE_COORDINATES


def _named_centres(ds: xr.Dataset, plane: Plane, overrides: Overrides) -> LonLat | None:
    """Return the coordinates on `plane` that have one of the usual names for those of the cell centres."""
    variables = {name: variable for name, variable in ds.variables.items() if _is_centre_name(name)}
    return find_lon_lat(variables, plane, conventions.CENTRE_COORDINATES, overrides)


def _centre_lon_lat(
    ds: xr.Dataset, plane: Plane, points: dict[str, FieldPoints], overrides: Overrides
) -> LonLat | None:
    """Return the coordinates of a C-grid's cell centres: stated ones, else the height's, else derived from u and v."""
    u, v = points["u"], points["v"]
    named = _named_centres(ds, plane, overrides)
    # A plain "lon" that is one component's own coordinate is not that of the centres.
    if named is not None and (u.plane != v.plane or named.name not in (u.coordinate_name, v.coordinate_name)):
        return named
    if "ssh" in points and points["ssh"].lon_lat is not None:
        return points["ssh"].lon_lat
    if u.lon_lat is None or v.lon_lat is None:
        return find_lon_lat(ds.variables, plane, [], overrides)
    if u.lon_lat.lon.ndim == 1:
        return find_lon_lat(ds.variables, plane, [], overrides) or LonLat(v.lon_lat.lon, u.lon_lat.lat, _DERIVED)
    return _between_u_points(u.lon_lat, v.lon_lat, column_count=ds.sizes[plane[1]])


def _between_u_points(u: LonLat, v: LonLat, column_count: int) -> LonLat:
    """Return the centres of a curvilinear C-grid, by interpolating along the rows of u to the columns of v."""
    _, v_shift_along_x = measure_shift(v, reference=u, flows_along="xy")
    positions = earth_centred(u.lon, u.lat)
    columns = np.arange(column_count) + v_shift_along_x
    before = np.floor(columns).astype(int).clip(0, positions.shape[1] - 2)
    weight = (columns - before)[None, :, None]
    lon, lat = lon_lat(positions[:, before] * (1 - weight) + positions[:, before + 1] * weight)
    if np.nanmax(u.lon) > 180:
        lon = lon % 360
    return LonLat(lon, lat, _DERIVED)
