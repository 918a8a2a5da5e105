"""MITgcm and ECCO: a C-grid with u and v on the western and southern faces, which may be written in tiles."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from xeddy.errors import InputError
from xeddy.io.grids.models.model import CellSideNames, DimNames, FieldNames, GridNames, OceanModel, VelocityNames
from xeddy.io.grids.stack import stack_lazily
from xeddy.io.notes import Notes

_TILE_NUMBER_IN_NAME = re.compile(r"\.t\d+(?=\.nc$)")
_PROCESS_FOLDER = re.compile(r"_\d{4,}$")
# Each dim of cell centres has a dim of faces, which is one point longer.
_FACE_DIM = {"X": "Xp1", "Y": "Yp1"}


def join_tiles(datasets: dict[str, xr.Dataset], notes: Notes) -> dict[str, xr.Dataset]:
    """Return the open files by path, with each set of tiles that the `mnc` package wrote as one unread Dataset."""
    whole_files = {}
    tiles_by_path = defaultdict(list)
    for path, ds in datasets.items():
        if "tile_number" in ds.attrs and _TILE_NUMBER_IN_NAME.search(path) and {"X", "Y"} <= set(ds.variables):
            tiles_by_path[_path_without_tile(path)].append(ds)
        else:
            whole_files[path] = ds
    for path, tiles in tiles_by_path.items():
        whole_files[path] = _join_rectangle(tiles, path)
        if len(tiles) > 1:
            notes.append(f"Joined {len(tiles)} tiles of '{Path(path).name}'.")
    return whole_files


def _path_without_tile(path: str) -> str:
    """Return the path that all tiles of one file share: "run/state.nc" for "run/mnc_0002/state.t017.nc"."""
    folder = Path(path).parent
    # Each process of a run writes into a folder of its own.
    if _PROCESS_FOLDER.search(folder.name):
        folder = folder.parent
    return str(folder / _TILE_NUMBER_IN_NAME.sub("", Path(path).name))


def _join_rectangle(tiles: Sequence[xr.Dataset], path: str) -> xr.Dataset:
    """Join tiles into rows, and the rows into one Dataset. `path` names them in messages."""
    by_corner = {(float(tile["Y"][0]), float(tile["X"][0])): tile for tile in tiles}
    row_starts = sorted({y for y, _ in by_corner})
    column_starts = sorted({x for _, x in by_corner})
    if not len(tiles) == len(by_corner) == len(row_starts) * len(column_starts):
        raise InputError(
            f"The {len(tiles)} tiles of '{path}' do not fill a rectangle once. Give all the tiles of one run, and of "
            "one face of a cubed sphere."
        )
    rows = [_join_along([by_corner[y, x] for x in column_starts], "X", path) for y in row_starts]
    return _join_along(rows, "Y", path)


def _join_along(tiles: Sequence[xr.Dataset], centre_dim: str, path: str) -> xr.Dataset:
    """Join tiles that follow each other along `centre_dim`, which is "X" or "Y"."""
    steps = np.diff(np.concatenate([tile[centre_dim].values for tile in tiles]))
    if (steps[1:] > 2 * steps[:-1]).any():
        raise InputError(f"Some tiles of '{path}' are missing along {centre_dim}. Add them.")
    face_dim = _FACE_DIM[centre_dim]
    joined = {}
    for name, first in tiles[0].variables.items():
        dim = centre_dim if centre_dim in first.dims else face_dim
        if dim not in first.dims:
            joined[name] = first
            continue
        *earlier, last = [tile.variables[name].to_base_variable() for tile in tiles]
        # Neighbouring tiles both hold the face between them.
        earlier = [piece.isel({face_dim: slice(-1)}, missing_dims="ignore") for piece in earlier]
        joined[name] = stack_lazily([*earlier, last], dim).transpose(*first.dims)
    return xr.Dataset(joined, attrs=tiles[0].attrs)


MITGCM = OceanModel(
    name="MITgcm",
    fields=FieldNames(
        velocities=(VelocityNames("uvel", "vvel"), VelocityNames("evel", "nvel", rank=1)),
        heights=("etan", "eta"),
        east_north=("evel$",),
        along_grid=("^uvel$",),
    ),
    dims=DimNames(
        x=("xg", "xp1", "i_g"),
        y=("yg", "yp1", "j_g"),
        level=(r"zmd\d+",),
        shifts=dict.fromkeys(("xg", "xp1", "i_g", "yg", "yp1", "j_g"), -0.5),
    ),
    grid=GridNames(
        centres=("xc", "yc"),
        plane_x=("xc",),
        plane_y=("yc",),
        cell_sides=(CellSideNames("dxf", "dyf"),),
        water_masks=("maskc", "hfacc"),
    ),
    join_tiles=join_tiles,
)
