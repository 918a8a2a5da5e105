"""Joins the tiles in which MITgcm's `mnc` package writes one field, without reading them."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from xeddy.errors import InputError
from xeddy.io.grids.stack import stack_lazily
from xeddy.io.notes import Notes

_TILE_IN_NAME = re.compile(r"\.t\d+(?=\.nc$)")
# The dim of faces that goes with each dim of centres. It has one point more.
_AXES = {"X": "Xp1", "Y": "Yp1"}


def join_tiles(opened: dict[str, xr.Dataset], notes: Notes) -> dict[str, xr.Dataset]:
    """The files, with each set of tiles as one. Each process of a run writes into a folder of its own."""
    whole, sets = {}, defaultdict(list)
    for path, ds in opened.items():
        if "tile_number" in ds.attrs and _TILE_IN_NAME.search(path) and {"X", "Y"} <= set(ds.variables):
            folder = Path(path).parent
            sets[
                str(
                    (folder.parent if re.search(r"_\d{4,}$", folder.name) else folder)
                    / _TILE_IN_NAME.sub("", Path(path).name)
                )
            ].append(ds)
        else:
            whole[path] = ds
    for path, tiles in sets.items():
        whole[path] = _join_lattice(path, tiles)
        if len(tiles) > 1:
            notes.append(f"Joined {len(tiles)} tiles of '{Path(path).name}'.")
    return whole


def _join_lattice(path: str, tiles: Sequence[xr.Dataset]) -> xr.Dataset:
    by_corner = {(float(tile["Y"][0]), float(tile["X"][0])): tile for tile in tiles}
    rows, columns = (sorted(set(starts)) for starts in zip(*by_corner))
    if not len(tiles) == len(by_corner) == len(rows) * len(columns):
        raise InputError(
            f"The {len(tiles)} tiles of '{path}' do not fill a rectangle once. Give all the tiles of one run, and of "
            "one face of a cubed sphere."
        )
    return _join_line([_join_line([by_corner[y, x] for x in columns], "X", path) for y in rows], "Y", path)


def _join_line(tiles: Sequence[xr.Dataset], centres: str, path: str) -> xr.Dataset:
    faces, steps = _AXES[centres], np.diff(np.concatenate([tile[centres].values for tile in tiles]))
    if (steps[1:] > 2 * steps[:-1]).any():
        raise InputError(f"Some tiles of '{path}' are missing along {centres}. Add them.")
    joined = {}
    for name, first in tiles[0].variables.items():
        dim = next((dim for dim in (centres, faces) if dim in first.dims), None)
        pieces = [tile.variables[name].to_base_variable() for tile in tiles]
        # Neighbours both hold the face between them.
        pieces[:-1] = [piece.isel({faces: slice(-1)}, missing_dims="ignore") for piece in pieces[:-1]]
        joined[name] = first if dim is None else stack_lazily(pieces, dim).transpose(*first.dims)
    return xr.Dataset(joined, attrs=tiles[0].attrs)
