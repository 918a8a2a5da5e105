"""Checks that all files which hold a variable have it on the same grid and in the same units.

`core/alignment.py` has the rule of when two grids are the same.
"""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import xarray as xr

from xeddy.core import alignment, units
from xeddy.errors import InputError
from xeddy.io.grids.coordinates import is_lon_or_lat, is_longitude
from xeddy.io.grids.dims import scalar_levels
from xeddy.io.grids.joining.pieces import FRAME_DIMS, FilePiece

_SAMPLES_PER_DIM = 4


def with_columns_in_one_order(pieces: list[FilePiece]) -> list[FilePiece]:
    """Reorder, without reading them, global files whose columns start at another meridian than an earlier file's."""
    first_files: list[xr.Dataset] = []  # the first that has each set of longitudes
    reordered = []
    for piece in pieces:
        ds = piece.ds
        for name, variable in piece.ds.variables.items():
            if variable.ndim == 1 and variable.dtype.kind in "fiu" and is_longitude(name, variable):
                matches = (_with_longitudes_of(first, ds, name) for first in first_files)
                match = next((match for match in matches if match is not None), None)
                if match is None:
                    first_files.append(ds)
                else:
                    ds = match
        reordered.append(replace(piece, ds=ds))
    return reordered


def _with_longitudes_of(first: xr.Dataset, ds: xr.Dataset, name: Hashable) -> xr.Dataset | None:
    """Return `ds` with its 1-D longitude `name` in the order of that of `first`, or None if their places differ."""
    lon = ds.variables[name]
    if name not in first.variables or first.variables[name].sizes != lon.sizes:
        return None
    columns = alignment.find_points(first.variables[name].values, lon.values, is_longitude=True)
    if columns is None:
        return None
    if (np.diff(columns) == 1).all():
        return ds
    (dim,) = lon.dims
    # The dim's own coordinate may just count the columns.
    labels = {key: first.variables[key] for key in (name, dim) if key in first.variables}
    return ds.isel({dim: columns}).assign_coords(labels)


def check_same_grid(name: Hashable, pieces: list[FilePiece]) -> None:
    """Refuse files in which the variable `name` differs in shape, units, level or coordinates."""
    check_same_shape(name, pieces)
    first, *others = pieces
    coordinates = coordinates_of(name, first)
    for other in others:
        _check_same_units(name, first, other)
        _check_same_level(first, other)
        for key, coordinate in coordinates.items():
            if key not in other.ds.variables or not are_same_points(key, coordinate, other.ds.variables[key]):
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


def are_same_points(name: Hashable, first: xr.Variable, second: xr.Variable) -> bool:
    """Say whether two coordinates have the same dims and the same places. `name` is theirs. 2-D ones are sampled."""
    if dict(first.sizes) != dict(second.sizes):
        return False
    if first.ndim > 1:
        # Reading every file's 2-D coordinates whole would cost as much as reading a field from each.
        sample = {dim: slice(None, None, max(1, size // _SAMPLES_PER_DIM)) for dim, size in first.sizes.items()}
        first = first.isel(sample)
        second = second.isel(sample).transpose(*first.dims)
    return alignment.are_same_points(first.values, second.values, is_longitude=is_longitude(name, first))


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


def _check_same_level(first: FilePiece, second: FilePiece) -> None:
    """Refuse two files that were each cut to one level, and to different ones."""
    for key in scalar_levels(first.ds):
        if key in second.ds.variables and not second.ds.variables[key].ndim:
            levels = first.ds.variables[key].values, second.ds.variables[key].values
            if not alignment.are_same_points(*levels):
                raise InputError(
                    f"'{key}' is {levels[0]:g} in '{first.path}' and {levels[1]:g} in '{second.path}'. "
                    "Give the files of one level."
                )


def _spatial_sizes(name: Hashable, piece: FilePiece) -> dict[Hashable, int]:
    """Return the sizes of a variable's dims, other than member and time."""
    return {dim: size for dim, size in piece.ds.variables[name].sizes.items() if dim not in FRAME_DIMS}


def _different_grids(first: FilePiece, second: FilePiece, detail: str) -> InputError:
    """Return the error for two files that are on different grids, where `detail` says how they differ."""
    return InputError(
        f"'{first.path}' and '{second.path}' are on different grids: {detail}. Regrid them, or open them apart."
    )
