"""Reads a mean dynamic topography or a land mask, and interpolates it from its own grid onto a sea level map's.

Each is given as a path, a Dataset or a DataArray. The map's grid is regular in longitude and latitude. A cell of that
grid is *covered* if it lies within the topography's or the mask's own grid, on water or not.
"""

import os

import numpy as np
import xarray as xr

from xeddy.core import units
from xeddy.core.grid import Grid
from xeddy.errors import InputError, quote_names
from xeddy.io import files
from xeddy.io.grids import conventions
from xeddy.io.grids.locating.land import is_nonzero_on_water
from xeddy.io.grids.opening.tidying import tidy
from xeddy.io.grids.standard import read_field
from xeddy.io.notes import Notes

_TOPOGRAPHY_NAMES = ("mdt", "mean_dynamic_topography", "mdot")
_COORDINATE_PREFIXES = ("lon", "lat", *conventions.COORDINATES_OF_ANY_POINT)
_HIGHEST_TOPOGRAPHY = 4.0  # metres
_PACKING_ERROR = 1e-3  # how far a packed mask may decode from 0 and 1
_LEAST_WEIGHT = 0.5  # the share of an interpolated value's weight that must come from cells with a value


def read_topography(source: object, grid: Grid, notes: Notes) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean dynamic topography in metres with NaN on land, and the cells that it covers, both on (y, x)."""
    field = _with_valid_values(_choose_field(source, "mdt", _TOPOGRAPHY_NAMES))
    if np.array_equal(np.unique(field.fillna(0)), [0, 1]):
        raise InputError("mdt= holds only 0 and 1, so it is a mask and no topography. Give it as mask=.")
    stated_units = units.stated_units(field.attrs)
    scale = units.factor(stated_units, "m") if stated_units else 1.0
    values, covered = _regrid(field, grid, "mdt")
    largest = np.nanmax(abs(values), initial=0)
    if scale is None or largest * scale > _HIGHEST_TOPOGRAPHY:
        described_units = f"the units {stated_units!r}" if stated_units else "no units"
        raise InputError(
            f"mdt= has {described_units} and values up to {largest:.3g}, "
            "which is no mean dynamic topography. Give a DataArray with its units attribute set, and NaN on land."
        )
    assumption = "" if stated_units else ", taken as metres"
    notes.append(f"The mean topography is '{field.name}'{assumption}.")
    return values * scale, covered


def read_mask(source: object, grid: Grid, notes: Notes) -> tuple[np.ndarray, np.ndarray]:
    """Return the cells that a mask calls water, and the cells that it covers, both on (y, x)."""
    mask = _with_valid_values(_choose_field(source, "mask", conventions.ALL_MASKS))
    is_water, land_rule = _find_water(mask)
    water_share, covered = _regrid(mask.copy(data=is_water.astype(np.float32)).drop_attrs(deep=False), grid, "mask")
    notes.append(f"Land is where the mask {land_rule}.")
    return water_share >= 0.5, covered


def _find_water(mask: xr.DataArray) -> tuple[np.ndarray, str]:
    """Return where a mask marks water on its own grid, and words that end the sentence "Land is where the mask"."""
    values = mask.values.astype(float)
    land_value = _land_flag(mask, "flag_values")
    if land_value is not None:
        return np.isfinite(values) & (values != land_value), "flags it"
    land_bits = _land_flag(mask, "flag_masks")
    if land_bits is not None:
        is_land = (np.nan_to_num(values).astype(int) & int(land_bits)) > 0
        return np.isfinite(values) & ~is_land, "flags it"
    if (values < -_PACKING_ERROR).any() or (values > 1 + _PACKING_ERROR).any():
        raise InputError(
            f"mask= holds values from {np.nanmin(values):.3g} to {np.nanmax(values):.3g}, and must be true on water. "
            "Make it so, as in mask=elevation < 0, or mask=field.notnull()."
        )
    is_set = values >= 0.5
    if is_nonzero_on_water(mask.name, mask.variable):
        return is_set, "is zero"
    return ~is_set, "is not zero"


def _land_flag(mask: xr.DataArray, attribute: str) -> float | None:
    """Return the number that means "land" in a mask's CF attribute `flag_values` or `flag_masks`, if there is one."""
    flags = np.atleast_1d(mask.attrs.get(attribute, []))
    # A comparison, as in mask == 1, keeps the flags of the numbers that it was made from.
    if flags.dtype.kind not in "fiu" or mask.dtype.kind == "b":
        return None
    meanings = str(mask.attrs.get("flag_meanings", "")).lower().split()
    return next((flag for flag, meaning in zip(flags, meanings) if meaning == "land"), None)


def _choose_field(source: object, option: str, usual_names: tuple[str, ...]) -> xr.DataArray:
    """Return the field that the user gave as `option`, which is "mdt" or "mask".

    Of a file or a Dataset, that is the 2-D variable with one of the `usual_names`, or else the only 2-D variable.
    """
    if isinstance(source, xr.DataArray):
        return source
    if isinstance(source, str | os.PathLike):
        with files.open_file(files.expand(source)[0]) as ds:
            return _choose_field(ds, option, usual_names).load()
    if not isinstance(source, xr.Dataset):
        raise InputError(
            f"{option}= must be a file or a DataArray on longitude and latitude, but is {type(source).__name__}."
        )
    maps = [name for name, field in source.data_vars.items() if field.squeeze().ndim == 2]
    candidates = [name for name in maps if str(name).lower() in usual_names] or maps
    if len(candidates) != 1:
        raise InputError(
            f"{option}= has no single field on a grid; it has {quote_names(source.data_vars)}. "
            f'Give the one that you mean as a DataArray, or name it "{option}".'
        )
    chosen = candidates[0]
    coordinates = [
        name for name in source.data_vars if name != chosen and str(name).lower().startswith(_COORDINATE_PREFIXES)
    ]
    return source.set_coords(coordinates)[chosen]


def _with_valid_values(field: xr.DataArray) -> xr.DataArray:
    """Return a field unpacked and with NaN for invalid values, while its encoding still tells that it is a file's."""
    name = field.name or "field"
    return tidy(field.to_dataset(name=name))[name].rename(field.name)


def _regrid(field: xr.DataArray, grid: Grid, option: str) -> tuple[np.ndarray, np.ndarray]:
    """Return a field interpolated onto `grid`, and the cells of `grid` that it covers. `option` names it in errors."""
    field = field.squeeze(drop=True)
    if field.ndim != 2:
        raise InputError(f"{option}= has the dims {field.dims}, and must be one map. Select or average the others.")
    try:
        standard = read_field(field.astype(float))
    except InputError as error:
        raise InputError(
            f"{option}= is not on a grid of longitude and latitude. Give it the coordinates lon and lat, in degrees."
        ) from error
    field_grid = Grid.from_dataset(standard)
    if not field_grid.on_sphere:
        raise InputError(f"{option}= has no longitude and latitude. Give it those coordinates.")
    lon, lat = np.meshgrid(grid.x, grid.y)
    row, column = field_grid.indices({"lon": lon.ravel(), "lat": lat.ravel()})
    values = standard.compute(scheduler="synchronous").values
    covered = field_grid.contains(row, column)
    interpolated = np.where(covered, _bilinear(values, row, column, wraps=bool(field_grid.period_x)), np.nan)
    return interpolated.reshape(grid.shape), covered.reshape(grid.shape)


def _bilinear(values: np.ndarray, row: np.ndarray, column: np.ndarray, *, wraps: bool) -> np.ndarray:
    """Interpolate (y, x) values at fractional indices, among the cells that have a value. `wraps` is along x.

    The result is NaN where those cells carry less than half of the weight.
    """
    ny, nx = values.shape
    total = np.zeros(row.size)
    total_weight = np.zeros(row.size)
    for up, across in np.ndindex(2, 2):
        j = np.floor(row) + up
        i = np.floor(column) + across
        weight = (1 - abs(row - j)) * (1 - abs(column - i))
        j = np.clip(j, 0, ny - 1)
        i = i % nx if wraps else np.clip(i, 0, nx - 1)
        corner = values[j.astype(int), i.astype(int)]
        total += weight * np.nan_to_num(corner)
        total_weight += np.where(np.isfinite(corner), weight, 0.0)
    return np.where(total_weight >= _LEAST_WEIGHT, total / np.maximum(total_weight, _LEAST_WEIGHT), np.nan)
