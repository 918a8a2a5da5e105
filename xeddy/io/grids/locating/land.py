"""Finds the variables that say which cells to leave out: the land mask, quality flags, and masks of dry ground.

`plane` is the pair of the y dim and the x dim of the cell centres. `grids/__init__.py` defines a role.
"""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xeddy.core import alignment
from xeddy.errors import InputError, quote_names
from xeddy.io import missing
from xeddy.io.grids import conventions
from xeddy.io.grids.coordinates import Plane, is_longitude
from xeddy.io.grids.dims import AxisHints, find_axes
from xeddy.io.grids.overrides import Overrides
from xeddy.io.grids.records import FieldsAndAxes, LandMask, QualityFlag
from xeddy.io.lazy import as_indexer

GIVEN_MASK = "given water mask"  # the name under which an array given as `mask=` joins the Dataset

# A mask of dry ground is zero where a cell is dry. This is in the form of `QualityFlag.bad_values`.
_BAD_IF_ZERO = [(missing.ALL_BITS, 0)]


def aligned_mask(mask: xr.DataArray, ds: xr.Dataset) -> xr.Variable:
    """Return a copy of an array given as `mask=`, without attributes. It must have the data's coordinates."""
    for dim in mask.dims:
        if dim in mask.indexes and dim in ds.indexes and {mask[dim].dtype.kind, ds[dim].dtype.kind} <= set("fiu"):
            axis = ds.variables[dim]
            indices = alignment.find_points(axis.values, mask[dim].values, is_longitude=is_longitude(dim, axis))
            if indices is not None and mask.sizes[dim] == axis.size:
                mask = mask.isel({dim: as_indexer(indices)}).assign_coords({dim: axis})
    try:
        _, mask = xr.align(ds, mask, join="exact", copy=False)
    except ValueError as error:
        raise InputError("mask= is on other coordinates than the data. Put it on the same ones.") from error
    return xr.Variable(mask.dims, mask.data).copy()


def find_mask(ds: xr.Dataset, plane: Plane, hints: AxisHints, overrides: Overrides) -> LandMask | None:
    """Return the land mask on `plane`: the user's, else a known water mask, else the only one there is, else None."""
    if overrides.mask is False:
        return None
    on_plane = [name for name, variable in ds.variables.items() if set(plane) <= set(variable.dims)]
    named = GIVEN_MASK if isinstance(overrides.mask, xr.DataArray) else overrides.mask
    name: Hashable | None
    if not isinstance(named, str):
        name = _choose_mask([name for name in on_plane if _is_mask(name, ds.variables[name])])
    elif named in on_plane:
        name = named
    else:
        raise InputError(
            f'There is no variable on {quote_names(plane)} for mask="{named}". Choose from {quote_names(on_plane)}.'
        )
    if name is None:
        return None
    return LandMask(name, find_axes(ds, name, hints), is_nonzero_on_water(name, ds.variables[name]))


def _is_mask(name: Hashable, variable: xr.Variable) -> bool:
    """Say whether a variable is a land or water mask by its name or standard name. A mask of eddies is not one."""
    if "cyclonic" in str(variable.attrs.get("flag_meanings", "")):
        return False
    standard_name = variable.attrs.get("standard_name")
    return str(name).lower() in conventions.ALL_MASKS or standard_name in ("sea_binary_mask", "land_binary_mask")


def _choose_mask(masks: list[Hashable]) -> Hashable | None:
    """Return the name among `masks` that is the first of the known water masks, or else the only one."""
    for known in conventions.WATER_MASKS:
        for name in masks:
            if str(name).lower() == known:
                return name
    if len(masks) > 1:
        raise InputError(f'Found the masks {quote_names(masks)}. Choose one, as in mask="{masks[0]}", or mask=False.')
    return masks[0] if masks else None


def is_nonzero_on_water(name: Hashable, mask: xr.Variable) -> bool:
    """Say whether a mask is nonzero on water: by its CF flags, else by its name or standard name. By default it is."""
    meanings = str(mask.attrs.get("flag_meanings", "")).lower().split()
    meaning_of = dict(zip(np.atleast_1d(mask.attrs.get("flag_values", range(len(meanings)))), meanings))
    if "land" in meaning_of.get(0, ""):
        return True
    if "land" in meaning_of.get(1, ""):
        return False
    # A known water mask stays one whatever its standard name says, since some models get that wrong.
    standard_name = mask.attrs.get("standard_name")
    if str(name).lower() in conventions.WATER_MASKS or standard_name == "sea_binary_mask":
        return True
    return str(name).lower() not in conventions.LAND_MASKS and standard_name != "land_binary_mask"


def find_flags(
    ds: xr.Dataset, plane: Plane, fields: FieldsAndAxes, overrides: Overrides
) -> dict[str, list[QualityFlag]]:
    """Return the quality flags and the masks of dry ground for each role. Those of u and v are both under "u"."""
    names_by_role = {role: [name] for role, name in fields.names.items() if role != "v"}
    if overrides.mask is False:
        return {role: [] for role in names_by_role}
    if "v" in fields.names:
        names_by_role["u"].append(fields.names["v"])
    drying = {str(name): _BAD_IF_ZERO for name in ds.variables if str(name).lower() in conventions.DRYING_MASKS}
    flags = {}
    for role, names in names_by_role.items():
        listed = [flag for name in names for flag in missing.quality_flags(ds, name)]
        bad_values = {flag: missing.bad_flags(ds.variables[flag]) for flag in listed} | drying
        flags[role] = [
            QualityFlag(flag, find_axes(ds, flag, fields.hints), bad)
            for flag, bad in bad_values.items()
            if set(plane) <= set(ds.variables[flag].dims)
        ]
    return flags
