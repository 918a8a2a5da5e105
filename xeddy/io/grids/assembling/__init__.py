"""Stage 5, the ensemble: selects the times and the levels, and builds the dask arrays that will read the fields.

`grids/__init__.py` defines the flow. A *companion* is any other variable on the cell centres, such as a temperature.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from xeddy.core import cf, depths, intervals, provenance, times
from xeddy.core.grid_coordinates import SPREAD_RATIO_ATTRS
from xeddy.core.kinds import Kind
from xeddy.core.source import SURFACE_LAYER, Level
from xeddy.errors import InputError, quote_names
from xeddy.io.grids.assembling import water_column
from xeddy.io.grids.assembling.companions import companion_variables
from xeddy.io.grids.assembling.flow import flow_variables
from xeddy.io.grids.assembling.frames import FrameReader
from xeddy.io.grids.assembling.levels import LevelChoice
from xeddy.io.grids.assembling.source import read_source
from xeddy.io.grids.dims import read_member_labels
from xeddy.io.grids.overrides import Overrides
from xeddy.io.grids.reading import Reading
from xeddy.io.grids.records import FieldsAndAxes, GeometryAndLand, JoinedDataset
from xeddy.io.grids.time_bounds import read_time_axis
from xeddy.io.notes import Notes


def assemble_ensemble(
    joined: JoinedDataset, fields: FieldsAndAxes, located: GeometryAndLand, overrides: Overrides, notes: Notes
) -> Reading:
    """Return the lazy standard ensemble, with the way back to the input's dims."""
    ds = located.ds
    primary = fields.primary_axes
    time = read_time_axis(ds, primary.time_coordinate, fields.primary_name, overrides)
    time_indices = _choose_times(time, overrides, notes)
    members = read_member_labels(ds, primary.member_coordinate)
    if located.mask is not None:
        land_value = "zero" if located.mask.is_nonzero_on_water else "not zero"
        notes.append(f"Land is where '{located.mask.name}' is {land_value}.")
    reader_of = functools.partial(FrameReader, located, fields, members.size, time_indices, joined.token)
    level: Level | None
    if water_column.needs_column(ds, fields, overrides):
        variables, level = _variables_at_depths(reader_of, fields, located, overrides, notes)
    else:
        variables, level = _variables_of_one_level(reader_of, fields, located, overrides, notes)
    source = read_source(ds, fields, level)
    coords: dict[Any, xr.Variable] = {
        "member": xr.Variable("member", members),
        **intervals.time_coordinates(time[time_indices]),
        **located.geometry.coords,
    }
    if located.spread_ratio_axes is not None:
        reader = reader_of(LevelChoice(ds, fields, Overrides(), Notes(quiet=True)))
        ratio = reader.read_unchanged("spread_ratio", located.spread_ratio_axes)
        if "time" not in ratio.dims:
            ratio = ratio.set_dims(("time", *ratio.dims))
        coords["spread_ratio"] = xr.Variable(ratio.dims, ratio.data, SPREAD_RATIO_ATTRS)
    attrs = _attributes(ds, overrides, notes) | source.as_attribute()
    ensemble = cf.with_cf_metadata(variables.assign_coords(coords).assign_attrs(attrs))

    # A result lies on the centres, so it goes back onto their dims, even where the flow has others.
    y_dim, x_dim = located.centres.plane
    original_dims = {"member": primary.member, "time": primary.time, "y": y_dim, "x": x_dim}
    centre_dim_of = {primary.y: y_dim, primary.x: x_dim}
    original_order = tuple(centre_dim_of.get(dim, dim) for dim in ds.variables[fields.primary_name].dims)
    return Reading(ensemble, joined.ds, original_dims, original_order, time_indices, located.geometry)


def _variables_of_one_level(
    reader_of: Callable[..., FrameReader],
    fields: FieldsAndAxes,
    located: GeometryAndLand,
    overrides: Overrides,
    notes: Notes,
) -> tuple[xr.Dataset, Level | None]:
    """Return the flow and its companions on one of the input's levels, and that level if the input states any."""
    levels = LevelChoice(located.ds, fields, overrides, notes)
    reader = reader_of(levels)
    variables = flow_variables(reader, fields, located, overrides, notes)
    is_below_surface = levels.level is not None and levels.level.is_below_surface
    if is_below_surface and fields.primary_axes.level and "psi" in fields.axes and not fields.axes["psi"].level:
        notes.append(f"Left out '{fields.names['psi']}', which is not of that level.")
        del variables["psi"]
    return xr.Dataset(variables | companion_variables(reader, located, overrides, variables["u"])), levels.level


def _variables_at_depths(
    reader_of: Callable[..., FrameReader],
    fields: FieldsAndAxes,
    located: GeometryAndLand,
    overrides: Overrides,
    notes: Notes,
) -> tuple[xr.Dataset, Level]:
    """Return the flow and its companions in a water column, whose level is unknown, or at one depth of it."""
    variables, metres = water_column.read_water_column(reader_of, fields, located, overrides, notes)
    column = xr.Dataset(variables, {depths.DIM: depths.coordinate(metres)})
    if overrides.asks_for_column:
        return column, Level()
    depth = float(metres[0])
    return column.isel({depths.DIM: 0}, drop=True), Level(depth > SURFACE_LAYER, depth)


def _choose_times(time: xr.DataArray, overrides: Overrides, notes: Notes) -> np.ndarray:
    """Return the indices of the times from `start=` to `end=` in order of time, and refuse missing or repeated ones."""
    if not time.size:
        raise InputError("The time axis is empty. Check the selection that made it.")
    if time.isnull().any():
        raise InputError("The time axis has missing values. Drop those steps, or give them their times.")
    order = np.argsort(time.values, kind="stable")
    ordered = time[order]
    repeated = ordered[1:][ordered.values[1:] == ordered.values[:-1]]
    if repeated.size:
        raise InputError(
            f"The time axis repeats {quote_names(dict.fromkeys(times.labels(repeated)), 3)}. Drop the repeated "
            'times, as in ds.drop_duplicates("time"), or put them along a member dim if they are members.'
        )
    if (np.diff(order) < 0).any():
        notes.append("The times were sorted.")
    if overrides.start is None and overrides.end is None:
        return order
    return order[intervals.steps_between(ordered, overrides.start, overrides.end)]


def _attributes(ds: xr.Dataset, overrides: Overrides, notes: Notes) -> dict[str, Any]:
    """Return the ensemble's attributes. Those of the input are kept only if xeddy wrote them."""
    inherited = ds.attrs if "xeddy_format" in ds.attrs else {}
    sentences = dict.fromkeys([*inherited.get("understood", "").splitlines(), *notes])
    # This makes mask=False hold when the ensemble is read again.
    zeros_are_water = True if overrides.mask is False else None
    return provenance.attributes(
        inherited, Kind.ENSEMBLE, understood="\n".join(sentences), zeros_are_water=zeros_are_water
    )
