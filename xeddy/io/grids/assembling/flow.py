"""Builds the ensemble's `u` and `v`, and its `ssh` and `psi` where the input has them.

`grids/__init__.py` defines flow, role and the standard grid.
"""

from collections.abc import Hashable

import dask.array as da
import numpy as np
import xarray as xr

from xeddy.core import blocks, flow
from xeddy.core.grid import Grid
from xeddy.errors import quote_names
from xeddy.io import missing
from xeddy.io.grids.assembling.frames import FlowField, FrameReader
from xeddy.io.grids.assembling.vectors import point_east_and_north
from xeddy.io.grids.overrides import Overrides
from xeddy.io.grids.records import FieldsAndAxes, GeometryAndLand, QualityFlag
from xeddy.io.notes import Notes


def flow_variables(
    reader: FrameReader, fields: FieldsAndAxes, located: GeometryAndLand, overrides: Overrides, notes: Notes
) -> dict[Hashable, xr.Variable]:
    """Return the lazy (member, time, y, x) variables of the flow in SI, with `u` and `v` along the grid's axes."""
    grid = Grid.from_dataset(xr.Dataset(coords=located.geometry.coords))
    arrays: dict[str, da.Array] = {}
    for role in ("ssh", "psi"):
        if role in fields.names:
            field = _flow_field(role, fields, located, overrides, notes)
            components = reader.read_flow(role, [field])
            arrays[role] = _without_flagged(components, [field.name], located.flags[role], reader, notes)[0]

    if fields.primary_role == "u":
        arrays["u"], arrays["v"] = _read_velocities(reader, grid, fields, located, overrides, notes)
    else:
        is_height = fields.primary_role == "ssh"
        arrays["u"], arrays["v"] = flow.velocity(arrays[fields.primary_role], grid, geostrophic=is_height)

    mapping = {"grid_mapping": "crs"} if "crs" in located.geometry.coords else {}
    return {
        role: xr.Variable(blocks.DIMS, arrays[role], attrs | mapping)
        for role, attrs in flow.FIELD_ATTRIBUTES.items()
        if role in arrays
    }


def _read_velocities(
    reader: FrameReader, grid: Grid, fields: FieldsAndAxes, located: GeometryAndLand, overrides: Overrides, notes: Notes
) -> list[da.Array]:
    """Return the input's velocities as components along the standard grid's x and y."""
    u = _flow_field("u", fields, located, overrides, notes)
    v = _flow_field("v", fields, located, overrides, notes)
    is_curvilinear = grid.lon is not None and grid.lon.ndim == 2
    must_turn = is_curvilinear and point_east_and_north(u.name, grid, located, overrides, notes)
    if located.geometry.is_mirrored and not must_turn:
        # The rows were reversed, so the input's v points against the standard y.
        v = FlowField(v.name, v.axes, v.shift, -v.scale)
    components = reader.read_flow("u", [u, v], turn_onto=grid if must_turn else None)
    return _without_flagged(components, [u.name, v.name], located.flags["u"], reader, notes)


def _flow_field(
    role: str, fields: FieldsAndAxes, located: GeometryAndLand, overrides: Overrides, notes: Notes
) -> FlowField:
    """Return how to read the variable of one role, and note any conversion of its units."""
    name = fields.names[role]
    target_units = flow.FIELD_ATTRIBUTES[role]["units"]
    is_flow = role in ("u", "v", fields.primary_role)
    scale = overrides.scale(name, located.ds.variables[name], role, target_units, is_flow=is_flow)
    if scale != 1:
        notes.append(f"'{name}' was multiplied by {scale:g} to give {target_units}.")
    return FlowField(name, fields.axes[role], located.centres.shifts[role], scale)


def _without_flagged(
    arrays: list[da.Array], names: list[str], flags: list[QualityFlag], reader: FrameReader, notes: Notes
) -> list[da.Array]:
    """Return the arrays, which are called `names` in the input, with NaN where any of `flags` marks a cell as bad."""
    if flags:
        flag_names = quote_names(flag.name for flag in flags)
        notes.tell(f"Cells of {quote_names(names)} are left out where {flag_names} mark them. mask=False keeps them.")
    for flag in flags:
        values = reader.read_unchanged(flag.name, flag.axes).set_dims(blocks.DIMS).data
        is_bad = values.map_blocks(missing.is_flagged, flag.bad_values, meta=np.empty((0, 0, 0, 0), bool))
        arrays = [da.where(is_bad, array.dtype.type(np.nan), array) for array in arrays]
    return arrays
