"""Finds the companions of the flow: other variables on the same cells, such as an error estimate or a temperature.

`grids/__init__.py` defines flow, role and shift.
"""

from collections.abc import Hashable

import xarray as xr

from xeddy.core.grid_coordinates import GRID_COORDINATES
from xeddy.errors import InputError
from xeddy.io.grids import conventions
from xeddy.io.grids.coordinates import is_lon_or_lat, listed_coordinates
from xeddy.io.grids.dims import VariableAxes, find_axes
from xeddy.io.grids.locating.lon_lat import find_lon_lat
from xeddy.io.grids.locating.shifts import FieldPoints, find_shift
from xeddy.io.grids.models.model import Shift
from xeddy.io.grids.overrides import FLOW_ROLES, Overrides
from xeddy.io.grids.records import CellCentres, FieldsAndAxes, LandMask


def find_companions(
    ds: xr.Dataset, fields: FieldsAndAxes, centres: CellCentres, mask: LandMask | None
) -> dict[Hashable, VariableAxes]:
    """Return the axes of each numeric variable on the cell centres that is no part of the flow, grid or mask."""
    taken_names: set[Hashable] = {*fields.names.values(), *FLOW_ROLES, *GRID_COORDINATES}
    if mask is not None:
        taken_names.add(mask.name)
    # A variable may have the centres' dims and still lie on a staggered field's points, as its coordinates then show.
    staggered_coordinates = [
        set(listed_coordinates(ds.variables[name])) for role, name in fields.names.items() if any(centres.shifts[role])
    ]
    primary = fields.primary_axes
    companions = {}
    for name, variable in ds.data_vars.variables.items():
        if name in taken_names or variable.dtype.kind not in "fiub" or not set(centres.plane) <= set(variable.dims):
            continue
        listed = set(listed_coordinates(variable))
        is_staggered = bool(listed) and any(listed <= coordinates for coordinates in staggered_coordinates)
        if is_staggered or is_lon_or_lat(name, variable):
            continue
        try:
            axes = find_axes(ds, name, fields.hints)
        except InputError:
            # A companion that cannot be understood must not stop the flow from being read.
            continue
        if axes.member in (None, primary.member) and axes.time in (None, primary.time):
            companions[name] = axes
    return companions


def find_tracers_of_b_grid(
    ds: xr.Dataset, fields: FieldsAndAxes, centres: CellCentres, overrides: Overrides
) -> dict[Hashable, Shift]:
    """Return the shift of each variable with levels that lies half a cell off the velocities along both axes.

    On a B-grid, results are given on the velocity points, and temperature and salinity lie between those.
    """
    if centres.is_staggered:
        return {}
    primary = fields.primary_axes
    shifts = {}
    for name, variable in ds.data_vars.variables.items():
        if name in fields.names.values() or variable.dtype.kind != "f" or variable.ndim < 3:
            continue
        try:
            axes = find_axes(ds, name, fields.hints)
            if axes.level is None or (axes.member, axes.time) != (primary.member, primary.time):
                continue
            preferred = [*listed_coordinates(variable), *conventions.CENTRE_COORDINATES]
            points = FieldPoints(axes.plane, find_lon_lat(ds.variables, axes.plane, preferred, overrides))
            shift = find_shift(ds, str(name), points, FieldPoints(centres.plane, centres.lon_lat))
        except InputError:
            continue
        if all(abs(along_axis) == 0.5 for along_axis in shift):
            shifts[name] = shift
    return shifts
