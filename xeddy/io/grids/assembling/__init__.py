"""Stage 5, the ensemble: selects the times and the level, and builds the dask arrays that will read the fields.

`grids/__init__.py` defines the flow. A *companion* is any other variable on the cell centres, such as a temperature.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xeddy.core import cf, intervals, provenance, times, units
from xeddy.core.grid_coordinates import SPREAD_RATIO_ATTRS
from xeddy.core.kinds import Kind
from xeddy.errors import InputError, quote_names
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

_KEPT_ATTRIBUTES = ("standard_name", "long_name", "flag_values", "flag_meanings")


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
    levels = LevelChoice(ds, fields, overrides, notes)

    reader = FrameReader(located, fields, members.size, time_indices, levels, joined.token)
    variables = flow_variables(reader, fields, located, overrides, notes)
    source = read_source(ds, fields, levels.level)
    if source.level.is_below_surface and primary.level and "psi" in fields.axes and not fields.axes["psi"].level:
        notes.append(f"Left out '{fields.names['psi']}', which is not of that level.")
        del variables["psi"]
    variables |= _companion_variables(reader, located, overrides)
    coords: dict[Hashable, xr.Variable] = {
        "member": xr.Variable("member", members),
        **intervals.time_coordinates(time[time_indices]),
        **located.geometry.coords,
    }
    if located.spread_ratio_axes is not None:
        ratio = reader.read_unchanged("spread_ratio", located.spread_ratio_axes)
        if "time" not in ratio.dims:
            ratio = ratio.set_dims(("time", *ratio.dims))
        coords["spread_ratio"] = xr.Variable(ratio.dims, ratio.data, SPREAD_RATIO_ATTRS)
    attrs = _attributes(ds, overrides, notes) | source.as_attribute()
    ensemble = cf.with_cf_metadata(xr.Dataset(variables, coords, attrs))

    # A result lies on the centres, so it goes back onto their dims, even where the flow has others.
    y_dim, x_dim = located.centres.plane
    original_dims = {"member": primary.member, "time": primary.time, "y": y_dim, "x": x_dim}
    centre_dim_of = {primary.y: y_dim, primary.x: x_dim}
    original_order = tuple(centre_dim_of.get(dim, dim) for dim in ds.variables[fields.primary_name].dims)
    return Reading(ensemble, joined.ds, original_dims, original_order, time_indices, located.geometry)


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


def _companion_variables(
    reader: FrameReader, located: GeometryAndLand, overrides: Overrides
) -> dict[Hashable, xr.Variable]:
    """Return the other variables on the cell centres, in their own units and with the dims that they have."""
    is_standard = "xeddy_format" in located.ds.attrs
    companions = {}
    for name, axes in located.companions.items():
        try:
            companion = reader.read_unchanged(name, axes, blank_fills=not is_standard)
        except InputError:
            # Its levels are others than the flow's, and the chosen level or depth is not among them.
            continue
        attrs = located.ds.variables[name].attrs
        companion.attrs = {key: attrs[key] for key in _KEPT_ATTRIBUTES if key in attrs}
        stated_units = overrides.units_for(name) or units.stated_units(attrs)
        if stated_units:
            companion.attrs["units"] = stated_units
        companions[name] = companion
    return companions


def _attributes(ds: xr.Dataset, overrides: Overrides, notes: Notes) -> dict[str, Any]:
    """Return the ensemble's attributes. Those of the input are kept only if xeddy wrote them."""
    inherited = ds.attrs if "xeddy_format" in ds.attrs else {}
    sentences = dict.fromkeys([*inherited.get("understood", "").splitlines(), *notes])
    # This makes mask=False hold when the ensemble is read again.
    zeros_are_water = True if overrides.mask is False else None
    return provenance.attributes(
        inherited, Kind.ENSEMBLE, understood="\n".join(sentences), zeros_are_water=zeros_are_water
    )
