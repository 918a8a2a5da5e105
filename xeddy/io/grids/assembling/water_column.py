"""Builds the variables of a water column, on (member, time, depth, y, x), from those of its levels.

Each level is read exactly as if it alone had been asked for. Fixed levels are then stacked, and each stays a dask chunk
of its own, so a later selection of one reads no other. Terrain-following levels are interpolated to depths.
"""

import dataclasses
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from xeddy.core import blocks, depths, units
from xeddy.core.grid_coordinates import coordinate_values
from xeddy.errors import InputError
from xeddy.io.grids.assembling import terrain_levels
from xeddy.io.grids.assembling.companions import companion_variables
from xeddy.io.grids.assembling.flow import flow_variables
from xeddy.io.grids.assembling.frames import FrameReader
from xeddy.io.grids.assembling.levels import LevelChoice, depths_along, nearest_depths
from xeddy.io.grids.assembling.terrain_levels import TerrainLevels
from xeddy.io.grids.assembling.to_depths import depths_for_all_levels, to_depths
from xeddy.io.grids.dims import find_axes
from xeddy.io.grids.overrides import Overrides
from xeddy.io.grids.records import FieldsAndAxes, GeometryAndLand
from xeddy.io.notes import Notes

Variables = dict[Hashable, xr.Variable]

# No sea is deeper than this, in metres, so a greater value is a fill value.
_DEEPEST_SEA = 12_000.0


class WaterColumn(NamedTuple):
    """The ensemble's variables, of which those with levels have the dim "depth"."""

    variables: Variables
    depths: np.ndarray  # in metres, ascending


def needs_column(ds: xr.Dataset, fields: FieldsAndAxes, overrides: Overrides) -> bool:
    """Say whether `depth=` asks for several levels, or for one depth that lies between terrain-following levels."""
    if overrides.asks_for_column:
        return True
    dim = fields.primary_axes.level
    is_below_surface = any(overrides.depths_in_metres or ())
    return is_below_surface and dim is not None and terrain_levels.follow_terrain(ds, dim)


def read_water_column(
    reader_of: Callable[..., FrameReader],
    fields: FieldsAndAxes,
    located: GeometryAndLand,
    overrides: Overrides,
    notes: Notes,
) -> WaterColumn:
    """Return the flow and its companions at the depths that the user asked for.

    `reader_of` makes a `FrameReader` from its `LevelChoice`, and from its number of `levels_in_a_task`.
    """
    dim = fields.primary_axes.level
    if dim is None:
        raise InputError(
            f"'{fields.primary_name}' has no levels, so there is no water column to read. Give currents that have "
            "levels, or drop depth=."
        )
    if terrain_levels.follow_terrain(located.ds, dim):
        return _from_terrain_levels(reader_of, fields, located, overrides, notes)
    return _from_fixed_levels(reader_of, fields, located, overrides, notes)


def _from_fixed_levels(
    reader_of: Callable[..., FrameReader],
    fields: FieldsAndAxes,
    located: GeometryAndLand,
    overrides: Overrides,
    notes: Notes,
) -> WaterColumn:
    """Stack all of the levels, or the nearest one to each depth."""
    ds = located.ds
    dim = fields.primary_axes.level
    chosen = nearest_depths(ds, dim, overrides)
    notes.append(f"Using the levels of '{dim}' at {depths.describe(chosen)}.")

    def has_these_levels(other: Hashable) -> bool:
        other_depths = depths_along(ds, other, overrides)
        if other_depths is None:
            return ds.sizes[other] == ds.sizes[dim]
        return all(depths.are_same(depth, other_depths).any() for depth in chosen)

    choices = [dataclasses.replace(overrides, depth=float(depth)) for depth in chosen]
    reader = reader_of(LevelChoice(ds, fields, choices[0], Notes(quiet=True)))
    flat, on_levels = _read_levels(reader, choices, has_these_levels, fields, located, overrides, notes)
    stacked = {name: _stacked(levels, reader) for name, levels in on_levels.items()}
    return WaterColumn(stacked | flat, chosen)


def _stacked(levels: Sequence[xr.Variable], reader: FrameReader) -> xr.Variable:
    data = da.stack([reader.for_all_frames(level) for level in levels], axis=depths.COLUMN_DIMS.index(depths.DIM))
    return xr.Variable(depths.COLUMN_DIMS, data, levels[0].attrs)


def _read_levels(
    reader: FrameReader,
    choices: Sequence[Overrides],
    has_these_levels: Callable[[Hashable], bool],
    fields: FieldsAndAxes,
    located: GeometryAndLand,
    overrides: Overrides,
    notes: Notes,
) -> tuple[Variables, dict[Hashable, list[xr.Variable]]]:
    """Return the variables that have no levels, and a list of each other one on the `choices` of level."""
    ds = located.ds
    flow_axes = {role: axes for role, axes in fields.axes.items() if role != "ssh" or role == fields.primary_role}
    flat_axes = {}
    companion_axes = {}
    for name, axes in located.companions.items():
        if axes.level is not None and has_these_levels(axes.level):
            companion_axes[name] = axes
        elif axes.level is None or ds.sizes[axes.level] == 1:
            flat_axes[name] = axes
        else:
            notes.append(f"Left out '{name}', whose levels are others than those of the currents.")
    if "psi" in flow_axes and flow_axes["psi"].level is None:
        notes.append(f"Left out '{fields.names['psi']}', which has no levels.")
        del flow_axes["psi"]
    for role in set(flow_axes) & {"u", "v"}:
        if flow_axes[role].level is None or not has_these_levels(flow_axes[role].level):
            raise InputError(f"'{fields.names['u']}' and '{fields.names['v']}' have different levels. Give both alike.")

    # What has no levels is read as it would be with no depth=.
    plain = dataclasses.replace(overrides, depth=None)
    surface = reader.on_level(LevelChoice(ds, fields, plain, Notes(quiet=True)))
    flow = flow_variables(surface, fields, located, overrides, notes)
    flat: Variables = {role: variable for role, variable in flow.items() if role == "ssh" and role not in flow_axes}
    flat |= companion_variables(surface, dataclasses.replace(located, companions=flat_axes), plain, flow["u"])

    fields = dataclasses.replace(fields, names={role: fields.names[role] for role in flow_axes})
    located = dataclasses.replace(located, companions=companion_axes)
    on_levels: dict[Hashable, list[xr.Variable]] = {}
    for choice in choices:
        level = reader.on_level(LevelChoice(ds, fields, choice, Notes(quiet=True)))
        flow = flow_variables(level, fields, located, overrides, Notes(quiet=True))
        for name, variable in (flow | companion_variables(level, located, overrides, flow["u"])).items():
            on_levels.setdefault(name, []).append(variable)
    return flat, on_levels


def _from_terrain_levels(
    reader_of: Callable[..., FrameReader],
    fields: FieldsAndAxes,
    located: GeometryAndLand,
    overrides: Overrides,
    notes: Notes,
) -> WaterColumn:
    """Read every level, and interpolate to the depths. Flags and counts cannot be interpolated, and are left out."""
    ds = located.ds
    dim = fields.primary_axes.level
    terrain = terrain_levels.read_terrain_levels(ds, dim)
    chosen = _depths_of_terrain(ds, terrain, overrides)
    notes.append(f"The terrain-following levels of '{dim}' were interpolated to {depths.describe(chosen)}.")

    choices = [dataclasses.replace(overrides, depth=None, level=level) for level in range(ds.sizes[dim])]
    reader = reader_of(LevelChoice(ds, fields, choices[0], Notes(quiet=True)), levels_in_a_task=len(choices))
    flat, on_levels = _read_levels(reader, choices, lambda other: other == dim, fields, located, overrides, notes)
    terms = [
        _term_in_metres(term, reader, fields, located, overrides)
        for term in (terrain.seabed, terrain.critical_depth, terrain.sea_level or 0.0)
    ]
    interpolated = {}
    for name, levels in on_levels.items():
        if levels[0].dtype.kind == "f":
            arrays = [reader.for_all_frames(level) for level in levels]
            data = to_depths(arrays, terms, terrain, chosen)
            interpolated[name] = xr.Variable(depths.COLUMN_DIMS, data, levels[0].attrs)
    return WaterColumn(interpolated | flat, chosen)


def _depths_of_terrain(ds: xr.Dataset, terrain: TerrainLevels, overrides: Overrides) -> np.ndarray:
    """Return the depths to interpolate to. They go by the whole input's seabed, so that every region has the same."""
    seabed = _first_map(ds, terrain.seabed) * _metres_per_unit(ds, terrain.seabed, overrides)
    seabed = np.where(seabed < _DEEPEST_SEA, seabed, -np.inf)
    deepest = float(seabed.max())
    if not deepest > 0:
        raise InputError(f"'{terrain.seabed}' must be the seabed's depth, positive down, and is nowhere above 0.")
    asked = overrides.depths_in_metres
    if asked is not None:
        if max(asked) > deepest:
            raise InputError(
                f"depth={max(asked):g} m is below the seabed, at most {deepest:g} m. Choose a smaller one."
            )
        return np.unique(asked)
    critical_depth = terrain.critical_depth
    if not isinstance(critical_depth, float):
        critical_depth = float(_first_map(ds, critical_depth).flat[seabed.argmax()])
    return depths_for_all_levels(terrain, deepest, critical_depth)


def _first_map(ds: xr.Dataset, name: Hashable) -> np.ndarray:
    """Read a variable of the grid. Joining files with xarray may have repeated it along time."""
    variable = ds.variables[name]
    return coordinate_values(variable.isel(dict.fromkeys(variable.dims[:-2], 0)))


def _metres_per_unit(ds: xr.Dataset, name: Hashable, overrides: Overrides) -> float:
    """Return the factor that takes a term of the levels' formula to metres, in which models write them."""
    if overrides.units_for(name) is None and units.stated_units(ds.variables[name].attrs) is None:
        return 1.0
    return overrides.scale(name, ds.variables[name], str(name), "m")


def _term_in_metres(
    term: Hashable, reader: FrameReader, fields: FieldsAndAxes, located: GeometryAndLand, overrides: Overrides
) -> da.Array:
    """Return a term of the levels' formula, which is a number or a variable's name, as a (member, time, y, x) array."""
    if isinstance(term, float):
        return da.full((1, 1, 1, 1), term)
    axes = find_axes(located.ds, term, fields.hints)
    if axes.plane != located.centres.plane:
        raise InputError(
            f"'{term}' is not on the cell centres, so it cannot give the depths of the levels there. Give one that is, "
            "or choose a level by its index, as in level=0."
        )
    values = reader.read_unchanged(term, axes, blank_fills=True).set_dims(blocks.DIMS).data
    scale = _metres_per_unit(located.ds, term, overrides)
    return values if scale == 1 else values * scale
