"""Finds a field's shift: where its first point lies, in cells from the first cell centre, along y and along x.

On a C-grid whose first u lies on the eastern face of the first cell, the shift of u is (0, 0.5). If only
every third point of that grid was kept, it is (0, 1/6). So a velocity may have any shift along its own direction, and
every other shift is a multiple of half a cell.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr

from xeddy.core.earth import earth_centred
from xeddy.core.grid_coordinates import coordinate_values
from xeddy.errors import InputError
from xeddy.io.grids import conventions
from xeddy.io.grids.coordinates import LonLat, Plane
from xeddy.io.grids.locating.lon_lat import sample_cells
from xeddy.io.grids.models.model import Shift

# In cells. A field is on another grid if its shift exceeds the first of these, or if over a quarter of its points
# stray from that shift by more than the second.
_LARGEST_SHIFT = 2
_LARGEST_SCATTER = 0.2
# A velocity's shift is taken as it is measured if it lies further than this from a multiple of half a cell.
_ROUNDING = 0.05
# The COMODO convention states the shift of a dim in this attribute.
_SHIFT_ATTRIBUTE = "c_grid_axis_shift"


class FieldPoints(NamedTuple):
    """The points that a field lies on: its horizontal dims, and their coordinates if it has any in degrees."""

    plane: Plane
    lon_lat: LonLat | None

    @property
    def coordinate_name(self) -> Hashable | None:
        """The name of the points' longitude, if they have one."""
        return None if self.lon_lat is None else self.lon_lat.name


def find_shift(ds: xr.Dataset, name: str, points: FieldPoints, centres: FieldPoints, *, flows_along: str = "") -> Shift:
    """Return the shift of the field `name`, which lies on `points`: from longitude and latitude, else from its dims.

    `flows_along` is "x" for u, and "y" for v.
    """
    if points.lon_lat is not None and centres.lon_lat is not None:
        field, centre = points.lon_lat, centres.lon_lat
        if field.lon.ndim == centre.lon.ndim == 1:
            return _shift_of_lon_lat_axes(field, centre, name, flows_along)
        if field.lon.ndim == centre.lon.ndim == 2 and field.name != centre.name:
            return measure_shift(field, reference=centre, flows_along=flows_along)
    along_y = _shift_of_dim(ds, name, points.plane[0], centres.plane[0], is_along_flow="y" in flows_along)
    along_x = _shift_of_dim(ds, name, points.plane[1], centres.plane[1], is_along_flow="x" in flows_along)
    return along_y, along_x


def measure_shift(points: LonLat, reference: LonLat, flows_along: str) -> Shift:
    """Return the shift of some points from those of `reference`, where both have 2-D coordinates.

    `flows_along` names the axes along which either of them holds a velocity, of "x" and "y".
    """
    cells = sample_cells(reference.lon, reference.lat, np.minimum(reference.lon.shape, points.lon.shape))
    offset = earth_centred(points.lon[cells.indices], points.lat[cells.indices]) - cells.position
    shifts = []
    for axis, step in (("y", cells.step_along_y), ("x", cells.step_along_x)):
        with np.errstate(invalid="ignore", divide="ignore"):
            in_cells = (offset * step).sum(-1) / (step**2).sum(-1)
        shifts.append(_common_shift(in_cells[np.isfinite(in_cells)], points.name, is_along_flow=axis in flows_along))
    return shifts[0], shifts[1]


def _shift_of_lon_lat_axes(field: LonLat, centres: LonLat, name: str, flows_along: str) -> Shift:
    """Return the shift of the field `name` where it and the centres have 1-D longitudes and latitudes."""
    field_lon = np.unwrap(field.lon, period=360)
    centre_lon = np.unwrap(centres.lon, period=360)
    turns_apart = np.round((field_lon[0] - centre_lon[0]) / 360)
    along_y = _shift_of_axis(field.lat, centres.lat, name, is_along_flow="y" in flows_along)
    along_x = _shift_of_axis(field_lon - 360 * turns_apart, centre_lon, name, is_along_flow="x" in flows_along)
    return along_y, along_x


def _shift_of_axis(values: np.ndarray, centres: np.ndarray, name: str, *, is_along_flow: bool) -> float:
    """Return the shift of the field `name` along one axis, from its 1-D coordinate and that of the centres."""
    count = min(values.size, centres.size - 1)
    with np.errstate(invalid="ignore", divide="ignore"):
        shifts = (values[:count] - centres[:count]) / np.diff(centres)[:count]
        return _common_shift(shifts, name, is_along_flow=is_along_flow)


def _shift_of_dim(ds: xr.Dataset, name: str, dim: Hashable, centre_dim: Hashable, *, is_along_flow: bool) -> float:
    """Return the shift of the field `name` along `dim`: from the dims' coordinates, else their sizes, else the name."""
    if dim == centre_dim:
        return 0.0
    stated = ds[dim].attrs.get(_SHIFT_ATTRIBUTE)
    if dim in ds.variables and centre_dim in ds.variables:
        values = coordinate_values(ds.variables[dim])
        centres = coordinate_values(ds.variables[centre_dim])
        if not (_only_counts(values) and _only_counts(centres)):
            return _shift_of_axis(values, centres, name, is_along_flow=is_along_flow)
        # Counting coordinates say where each dim was cut, but not on which side of a centre its faces are.
        if stated is not None:
            return float(stated) + values[0] - centres[0]
    extra_points = ds.sizes[dim] - ds.sizes[centre_dim]
    if abs(extra_points) == 1:
        # One face more encloses the centres, so the shift is -0.5. One fewer lies between them, so it is +0.5.
        return -extra_points / 2
    if stated is None:
        stated = conventions.DIM_SHIFTS.get(str(dim).lower())
    if extra_points == 0 and stated is not None:
        return float(stated)
    raise InputError(
        f"Cannot tell where the dim '{dim}' of '{name}' lies relative to '{centre_dim}'. Give both dims "
        "coordinates, or give the grid file as grid=."
    )


def _only_counts(values: np.ndarray) -> bool:
    """Say whether a coordinate holds consecutive whole numbers."""
    return bool((np.diff(values) == 1).all() and values[0] % 1 == 0)


def _common_shift(shifts: np.ndarray, name: Hashable, *, is_along_flow: bool) -> float:
    """Return the shift on which many points agree, and refuse them if they do not."""
    measured = np.median(shifts) if shifts.size else np.nan
    shift = np.round(2 * measured) / 2
    if is_along_flow and abs(measured) < 0.5 and abs(measured - shift) > _ROUNDING:
        # Rounding keeps the shift the same in every file of one grid.
        shift = np.round(measured, 3)
    if not abs(shift) <= _LARGEST_SHIFT or np.quantile(abs(shifts - shift), 0.75) > _LARGEST_SCATTER:
        raise InputError(
            f"The points of '{name}' are neither the cell centres nor half a cell from them, so the fields "
            "(or grid=) are on different grids. Give the grid file of this very domain, or regrid them."
        )
    return float(shift)
