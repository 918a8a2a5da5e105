"""Builds the companions of the flow: the other variables on the cell centres, such as a temperature."""

from collections.abc import Hashable
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xeddy.core import blocks, units
from xeddy.errors import InputError
from xeddy.io.grids.assembling.frames import FlowField, FrameReader
from xeddy.io.grids.assembling.land_values import water_in
from xeddy.io.grids.overrides import Overrides
from xeddy.io.grids.records import GeometryAndLand

_KEPT_ATTRIBUTES = ("standard_name", "long_name", "flag_values", "flag_meanings")


def companion_variables(
    reader: FrameReader, located: GeometryAndLand, overrides: Overrides, u: xr.Variable
) -> dict[Hashable, xr.Variable]:
    """Return the companions on the reader's level, in their own units and with the dims that they have.

    `u` is the flow on that level. Where a depth was asked for, companions that have levels are NaN on land as it is.
    """
    is_standard = "xeddy_format" in located.ds.attrs
    companions = {}
    for name, axes in located.companions.items():
        try:
            if name in located.companion_shifts:
                # It passes for a stream function, whose values the reader leaves as they are.
                (data,) = reader.read_flow("psi", [FlowField(str(name), axes, located.companion_shifts[name], 1.0)])
                companion = xr.Variable(blocks.DIMS, data)
            else:
                companion = reader.read_unchanged(name, axes, blank_fills=not is_standard)
        except InputError:
            # Its levels are others than the flow's, and the chosen level or depth is not among them.
            continue
        if overrides.depth is not None and axes.level is not None and companion.dtype.kind == "f" and not is_standard:
            companion = _without_land(companion, u, reader, located)
        companion.attrs = _attributes(name, located, overrides)
        companions[name] = companion
    return companions


def _attributes(name: Hashable, located: GeometryAndLand, overrides: Overrides) -> dict[str, Any]:
    stored = located.ds.variables[name].attrs
    attrs = {key: stored[key] for key in _KEPT_ATTRIBUTES if key in stored}
    stated_units = overrides.units_for(name) or units.stated_units(stored)
    if stated_units:
        attrs["units"] = stated_units
    return attrs


def _without_land(companion: xr.Variable, u: xr.Variable, reader: FrameReader, located: GeometryAndLand) -> xr.Variable:
    """Return a companion with NaN where the mask has land, and in place of the zeros that models write there.

    A zero may also be a true value, so it goes only where the flow has no data. The flow's first frame tells that,
    since reading the flow for every frame would treble the work.
    """
    values = companion.set_dims(blocks.DIMS).data
    is_dry = da.zeros((1, 1, *u.shape[2:]), dtype=bool, chunks=-1)
    if located.zeros_may_be_land:
        is_dry = da.isnan(u.data[:1, :1])
    is_water = da.ones_like(is_dry)
    mask = located.mask
    if mask is not None:
        flags = reader.read_unchanged(mask.name, mask.axes).set_dims(blocks.DIMS).data[:1, :1]
        is_water = flags.map_blocks(water_in, is_nonzero_on_water=mask.is_nonzero_on_water, dtype=bool)
    blanked = da.map_blocks(_blank_land, values, is_dry, is_water, meta=blocks.meta_like(values))
    return xr.Variable(blocks.DIMS, blanked).squeeze([dim for dim in blocks.DIMS if dim not in companion.dims])


def _blank_land(values: np.ndarray, is_dry: np.ndarray, is_water: np.ndarray) -> np.ndarray:
    return np.where(~is_water | (is_dry & (values == 0)), values.dtype.type(np.nan), values)
