"""Checks that all files which hold a variable have it on the same grid and in the same units."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xeddy.core import units
from xeddy.errors import InputError
from xeddy.io.grids.coordinates import is_lon_or_lat
from xeddy.io.grids.joining.pieces import FRAME_DIMS, FilePiece

_SAMPLES_PER_DIM = 4
# Single precision rounds one coordinate in several ways, so these differences are allowed.
_RELATIVE_TOLERANCE = 3e-7
_TOLERANCE_IN_CELLS = 0.005  # for a 1-D axis
_TOLERANCE_IN_DEGREES = 1e-4  # for any other coordinate


def check_same_grid(name: Hashable, pieces: list[FilePiece]) -> None:
    """Refuse files in which the variable `name` differs in shape, units or coordinates."""
    check_same_shape(name, pieces)
    first, *others = pieces
    coordinates = coordinates_of(name, first)
    for other in others:
        _check_same_units(name, first, other)
        for key, coordinate in coordinates.items():
            if key not in other.ds.variables or not are_same_points(coordinate, other.ds.variables[key]):
                raise _different_grids(first, other, f"their '{key}' differs")


def check_same_shape(name: Hashable, pieces: list[FilePiece]) -> None:
    """Refuse files in which the variable `name` differs in any dim but member and time."""
    first, *others = pieces
    expected = _spatial_sizes(name, first)
    for other in others:
        sizes = _spatial_sizes(name, other)
        if sizes != expected:
            raise _different_grids(first, other, f"'{name}' has {expected} and {sizes}")


def coordinates_of(name: Hashable, piece: FilePiece) -> dict[Hashable, xr.Variable]:
    """Return the numeric coordinates that say where a variable lies: those of its dims, and longitude and latitude."""
    spatial_dims = set(piece.ds.variables[name].dims) - FRAME_DIMS
    return {
        key: variable
        for key, variable in piece.ds.variables.items()
        if variable.dims
        and set(variable.dims) <= spatial_dims
        and variable.dtype.kind in "fiu"
        and (key in spatial_dims or is_lon_or_lat(key, variable))
    }


def are_same_points(first: xr.Variable, second: xr.Variable) -> bool:
    """Say whether two coordinates have the same dims and, up to rounding, the same values. 2-D ones are sampled."""
    if dict(first.sizes) != dict(second.sizes):
        return False
    if first.ndim > 1:
        # Reading every file's 2-D coordinates whole would cost as much as reading a field from each.
        sample = {dim: slice(None, None, max(1, size // _SAMPLES_PER_DIM)) for dim, size in first.sizes.items()}
        first = first.isel(sample)
        second = second.isel(sample).transpose(*first.dims)
    values = first.values
    tolerance = _TOLERANCE_IN_DEGREES
    if values.ndim == 1 and values.size > 1:
        tolerance = np.nan_to_num(_TOLERANCE_IN_CELLS * abs(np.diff(values)).min())
    return bool(np.allclose(values, second.values, rtol=_RELATIVE_TOLERANCE, atol=tolerance, equal_nan=True))


def _check_same_units(name: Hashable, first: FilePiece, second: FilePiece) -> None:
    """Refuse two files in which the variable `name` has different units. Other spellings of one unit are fine."""
    first_units = units.stated_units(first.ds.variables[name].attrs)
    second_units = units.stated_units(second.ds.variables[name].attrs)
    if first_units == second_units:
        return
    if first_units is None or second_units is None or units.factor(second_units, first_units) != 1:
        raise InputError(
            f"'{name}' is in '{first_units}' in '{first.path}' and in '{second_units}' in '{second.path}'. "
            "Convert the files to the same units."
        )


def _spatial_sizes(name: Hashable, piece: FilePiece) -> dict[Hashable, int]:
    """Return the sizes of a variable's dims, other than member and time."""
    return {dim: size for dim, size in piece.ds.variables[name].sizes.items() if dim not in FRAME_DIMS}


def _different_grids(first: FilePiece, second: FilePiece, detail: str) -> InputError:
    """Return the error for two files that are on different grids, where `detail` says how they differ."""
    return InputError(
        f"'{first.path}' and '{second.path}' are on different grids: {detail}. Regrid them, or open them apart."
    )
