"""Opens one file or Zarr store of an atlas. `atlas_format.py` describes what it holds."""

from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr
import zarr

from xeddy.errors import InputError
from xeddy.io import files, urls
from xeddy.io.lazy import Key, lazy_array
from xeddy.io.paths import Url


class AtlasFile(NamedTuple):
    """One file of an atlas, opened with its times undecoded."""

    path: str
    ds: xr.Dataset


def open_atlas_file(path: str) -> AtlasFile:
    """Open a NetCDF file or a Zarr store without reading its data."""
    try:
        return AtlasFile(path, files.open_file(path))
    except InputError:
        ds = _open_store_without_dims(path) if files.is_zarr(path) else None
        if ds is None:
            raise
        return AtlasFile(path, ds)


def _open_store_without_dims(path: str) -> xr.Dataset | None:
    """Open a Zarr store of py-eddy-tracker's, or return None if it is not one.

    xarray refuses such a store, because it does not name its dims. Zarr's own filters unpack its values, and its fill
    value of 0 marks nothing as missing.
    """
    try:
        address, storage_options = urls.store_arguments(Url.of(path))
        group = zarr.open_group(address, mode="r", storage_options=storage_options)
        arrays = dict(group.arrays())
    except (OSError, ValueError, KeyError):
        return None
    if "time" not in arrays:
        return None
    variables = {}
    for name, array in arrays.items():
        if array.ndim in (1, 2) and array.shape[:1] == arrays["time"].shape:
            data = lazy_array(partial(_read_part, array), array.shape, array.dtype)
            # Outlines and speed profiles need not have the same number of points.
            dims = ("obs", f"{name}_point")[: array.ndim]
            variables[name] = xr.Variable(dims, data, dict(array.attrs))
    return xr.Dataset(variables, attrs=dict(group.attrs))


def _read_part(array: zarr.Array, key: Key) -> np.ndarray:
    return np.asarray(array[key])
