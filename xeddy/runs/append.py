"""The output that later times are appended to, and the reuse of its stored chunks in the new output."""

import os
import shutil
from collections.abc import Sequence
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr
import zarr

from xeddy.core import cf
from xeddy.errors import InputError
from xeddy.io.exchange.writing import write_zarr
from xeddy.runs.append_record import AppendRecord

CATALOG, PROBABILITY = "catalog.zarr", "probability.zarr"


class EarlierOutput:
    """The output folder of an earlier run. It is only read: the new output is built beside it, and then replaces it."""

    def __init__(self, folder: Path) -> None:
        if not ((folder / CATALOG).is_dir() and (folder / PROBABILITY).is_dir()):
            raise InputError(
                f"'{folder}' lacks {CATALOG} or {PROBABILITY}, so there is nothing to append to. Check the output's "
                "path, or drop --append (in Python, append=True)."
            )
        self.folder = folder
        self.record = AppendRecord(folder / CATALOG)
        self.catalog = xr.open_zarr(folder / CATALOG)
        self.step_count: int = self.catalog.sizes["time"]

    def probability_steps_per_chunk(self) -> int:
        """Return how many time steps a stored chunk of the probability map holds."""
        return xr.open_zarr(self.folder / PROBABILITY)["probability"].encoding["chunks"][0]

    def reuse_chunks(self, product: str, new_store: Path, names: Sequence[str]) -> int:
        """Link the full chunks of these variables into `new_store`, and return how many time steps they hold.

        A link costs nothing, whatever the chunk's size. Nothing may be written to those steps afterwards, since the
        files belong to the earlier output too.
        """
        old_store = self.folder / product
        old_arrays = {name: zarr.open_array(old_store / name, mode="r") for name in names}
        for name, array in old_arrays.items():
            if _storage_of(array) != _storage_of(zarr.open_array(new_store / name, mode="r")):
                return 0
        chunk_lengths = {array.chunks[_time_axis(array)] for array in old_arrays.values()}
        if len(chunk_lengths) > 1:
            return 0
        steps_per_chunk = chunk_lengths.pop()
        full_chunks = self.step_count // steps_per_chunk
        for name, array in old_arrays.items():
            chunk_counts = list(array.cdata_shape)
            chunk_counts[_time_axis(array)] = full_chunks
            for index in np.ndindex(*chunk_counts):
                chunk_file = Path(name, array.metadata.encode_chunk_key(index))
                _link(old_store / chunk_file, new_store / chunk_file)
        return full_chunks * steps_per_chunk

    def write_longer_catalog(self, catalog: xr.Dataset, new_store: Path, changed: Sequence[str]) -> None:
        """Store a `catalog` of all the times. At the earlier times, only the `changed` variables are written anew."""
        catalog = cf.with_cf_metadata(with_grid_in_memory(self._in_stored_chunks(catalog)))
        write_zarr(catalog, new_store, compute=False)
        sources, targets, regions = [], [], []
        for name, variable in catalog.variables.items():
            if variable.chunks is None:
                continue
            reused = 0 if name in changed else self.reuse_chunks(CATALOG, new_store, [str(name)])
            region = tuple(slice(reused, None) if dim == "time" else slice(None) for dim in variable.dims)
            sources.append(variable.data[region])
            targets.append(zarr.open_array(new_store / str(name), mode="r+"))
            regions.append(region)
        da.store(sources, targets, lock=False, regions=regions)

    def _in_stored_chunks(self, catalog: xr.Dataset) -> xr.Dataset:
        """Chunk each lazy variable along members and time as the earlier catalog stores it."""
        catalog = catalog.drop_encoding()
        for name, variable in catalog.variables.items():
            if variable.chunks is not None and name in self.catalog.variables:
                stored = dict(zip(self.catalog[name].dims, self.catalog[name].encoding["chunks"]))
                chunks = {dim: stored[dim] if dim in ("member", "time") else -1 for dim in variable.dims}
                variable.data = variable.chunk(chunks).data
        return catalog


def with_grid_in_memory(ds: xr.Dataset) -> xr.Dataset:
    """Load the grid's coordinates, so that they are written when the rest of the store is still left empty."""
    loaded = {
        name: xr.Variable(coord.dims, coord.values, coord.attrs)
        for name, coord in ds.coords.items()
        if set(coord.dims) <= {"y", "x"} and name not in ("y", "x")
    }
    return ds.assign_coords(loaded)


def _time_axis(array: zarr.Array) -> int:
    return getattr(array.metadata, "dimension_names", ()).index("time")


def _storage_of(array: zarr.Array) -> tuple[object, ...]:
    """Return all that two arrays must share for a chunk's file to mean the same in both."""
    return array.metadata.zarr_format, array.chunks, array.dtype, array.compressors, str(array.fill_value)


def _link(source: Path, target: Path) -> None:
    """Make a hard link, or a copy where the file system has no links."""
    # Zarr stores no chunk that holds only the fill value.
    if source.exists():
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            os.link(source, target)
        except OSError:
            shutil.copyfile(source, target)
