"""A mean topography or a land mask, from its own grid onto a map's."""

import os

import numpy as np
import xarray as xr

from xeddy.core import units
from xeddy.core.grid import Grid
from xeddy.errors import InputError, listing
from xeddy.io import files
from xeddy.io.grids import conventions, land
from xeddy.io.grids.standard import read_field
from xeddy.io.notes import Notes

_TOPOGRAPHY_NAMES = conventions.words("mdt mean_dynamic_topography mdot")
_MASK_NAMES = conventions.WATER_MASKS + conventions.LAND_MASKS + conventions.PLAIN_MASKS
_HIGHEST_TOPOGRAPHY = 4.0


def read_topography(source: object, grid: Grid, notes: Notes) -> tuple[np.ndarray, np.ndarray]:
    """(y, x) in metres, with NaN on land; and the cells that the source reaches."""
    field = _choose_field(source, "mdt", _TOPOGRAPHY_NAMES)
    if np.array_equal(np.unique(field.fillna(0)), [0, 1]):
        raise InputError("mdt= holds only 0 and 1, so it is a mask and no topography. Give it as mask=.")
    stated = units.declared(field.attrs)
    scale = units.factor(stated, "m") if stated else 1.0
    values, covered = _onto(field, grid, "mdt")
    largest = np.nanmax(abs(values), initial=0)
    if scale is None or largest * scale > _HIGHEST_TOPOGRAPHY:
        raise InputError(
            f"mdt= has {f'the units {stated!r}' if stated else 'no units'} and values up to {largest:.3g}, "
            "which is no mean dynamic topography. Give a DataArray with its units attribute set, and NaN on land."
        )
    notes.append(f"The mean topography is '{field.name}'{'' if stated else ', taken as metres'}.")
    return values * scale, covered


def read_mask(source: object, grid: Grid, notes: Notes) -> tuple[np.ndarray, np.ndarray]:
    """(y, x): the water, and the cells that the source reaches."""
    field = _choose_field(source, "mask", _MASK_NAMES)
    is_water, rule = _water_in(field)
    share, covered = _onto(field.copy(data=is_water.astype(np.float32)).drop_attrs(deep=False), grid, "mask")
    notes.append(f"Land is where the mask {rule}.")
    return share >= 0.5, covered


def _water_in(mask: xr.DataArray) -> tuple[np.ndarray, str]:
    """And the rule for land, in words."""
    values, meanings = mask.values.astype(float), str(mask.attrs.get("flag_meanings", "")).lower().split()
    for key in ("flag_values", "flag_masks"):
        flags = np.atleast_1d(mask.attrs.get(key, []))
        on_land = [flag for flag, meaning in zip(flags, meanings) if meaning == "land"]
        if on_land and flags.dtype.kind in "fiu":
            is_land = (
                values == on_land[0]
                if key == "flag_values"
                else np.nan_to_num(values).astype(int) & int(on_land[0]) > 0
            )
            return np.isfinite(values) & ~is_land, "flags it"
    if (values < -1e-3).any() or (values > 1 + 1e-3).any():
        raise InputError(
            f"mask= holds values from {np.nanmin(values):.3g} to {np.nanmax(values):.3g}, and must be true on water. "
            "Make it so, as in mask=elevation < 0, or mask=field.notnull()."
        )
    if land.is_nonzero_on_water(mask.name, mask.variable):
        return values >= 0.5, "is zero"
    return ~(values >= 0.5), "is not zero"


def _choose_field(source: object, option: str, names: tuple[str, ...]) -> xr.DataArray:
    if isinstance(source, str | os.PathLike):
        with files.open_file(files.expand(source)[0]) as ds:
            return _choose_field(ds, option, names).load()
    if isinstance(source, xr.Dataset):
        gridded = [name for name, own in source.data_vars.items() if own.squeeze().ndim == 2]
        found = [name for name in gridded if str(name).lower() in names] or gridded
        if len(found) != 1:
            raise InputError(
                f"{option}= has no single field on a grid; it has {listing(source.data_vars)}. "
                f'Give the one that you mean as a DataArray, or name it "{option}".'
            )
        places = [name for name in source.data_vars if str(name).lower().startswith(("lon", "lat", "nav_l"))]
        return source.set_coords([name for name in places if name != found[0]])[found[0]]
    if not isinstance(source, xr.DataArray):
        raise InputError(
            f"{option}= must be a file or a DataArray on longitude and latitude, but is {type(source).__name__}."
        )
    return source


def _onto(field: xr.DataArray, grid: Grid, option: str) -> tuple[np.ndarray, np.ndarray]:
    """Bilinear among the cells that have a value, and NaN where those weigh less than half."""
    field = field.squeeze(drop=True)
    if field.ndim != 2:
        raise InputError(f"{option}= has the dims {field.dims}, and must be one map. Select or average the others.")
    try:
        standard = read_field(field.astype(float))
    except InputError as error:
        raise InputError(
            f"{option}= is not on a grid of longitude and latitude. Give it the coordinates lon and lat, in degrees."
        ) from error
    own, values = Grid.from_dataset(standard), standard.compute(scheduler="synchronous").values
    if not own.on_sphere:
        raise InputError(f"{option}= has no longitude and latitude. Give it those coordinates.")
    lon, lat = np.meshgrid(grid.x, grid.y)
    row, column = own.indices({"lon": lon.ravel(), "lat": lat.ravel()})
    total, weight = np.zeros((2, row.size))
    for up, across in np.ndindex(2, 2):
        j, i = np.floor(row) + up, np.floor(column) + across
        share = (1 - abs(row - j)) * (1 - abs(column - i))
        i = i % own.x.size if own.period_x else np.clip(i, 0, own.x.size - 1)
        corner = values[np.clip(j, 0, own.y.size - 1).astype(int), i.astype(int)]
        total, weight = total + share * np.nan_to_num(corner), weight + share * np.isfinite(corner)
    covered = own.contains(row, column)
    result = np.where(covered & (weight >= 0.5), total / np.maximum(weight, 0.5), np.nan)
    return result.reshape(grid.shape), covered.reshape(grid.shape)
