"""What `xeddy identify` keeps so that `--append` can add later times, and the reuse of that.

It lies in a group of its own inside catalog.zarr, which xarray passes over.
"""

import json
import os
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
import zarr

from xeddy.core import catalog as schema
from xeddy.core import cf
from xeddy.core.catalog import Rows
from xeddy.errors import InputError
from xeddy.io.exchange.writing import write_zarr

_GROUP, _VERSION = "for_appending", 1
_ROWS_PER_CHUNK = 2**15


class Keeper:
    """Writes that group into a new store."""

    def __init__(self, store: Path) -> None:
        self._group = zarr.open_group(store / _GROUP, mode="w")
        self._arrays: dict[str, zarr.Array] = {}

    def add_agreed(self, agreed: Rows, first_step: int) -> None:
        """The spans must come in order."""
        for name, values in {"step": first_step + agreed.frame, **agreed.columns}.items():
            if name not in self._arrays:
                rest = values.shape[1:]
                self._arrays[name] = self._group.create_array(
                    f"agreed/{name}", shape=(0, *rest), chunks=(_ROWS_PER_CHUNK, *rest), dtype=values.dtype
                )
            if len(values):
                self._arrays[name].append(values)

    def finish(self, options: Mapping[str, Any] | None, commands: Sequence[str], maps: Mapping[int, bytes]) -> None:
        """With no `options`, nothing can be appended."""
        self._group.create_array("maps", data=np.frombuffer(b"".join(maps.values()), np.uint8))
        sizes = [[step, len(picture)] for step, picture in maps.items()]
        self._group.attrs.update(version=_VERSION, options=json.dumps(options), commands=list(commands), maps=sizes)


class Earlier:
    """The output that is appended to."""

    def __init__(self, folder: Path) -> None:
        self.folder, path = folder, folder / "catalog.zarr" / _GROUP
        if not ((folder / "catalog.zarr").is_dir() and (folder / "probability.zarr").is_dir()):
            raise InputError(
                f"'{folder}' lacks catalog.zarr or probability.zarr, so there is nothing to append to. Check --output, "
                "or drop --append."
            )
        attrs: dict[str, Any] = dict(zarr.open_group(path, mode="r").attrs) if path.is_dir() else {}
        if attrs.get("version") != _VERSION or json.loads(attrs["options"]) is None:
            raise InputError(
                f"'{folder}' was not written by `xeddy identify` of this release, so its settings are unknown. Run "
                "that once on all the times, with --overwrite. Catalogs can also be joined by xeddy.concat."
            )
        self.options: dict[str, Any] = json.loads(attrs["options"])
        self.commands: list[str] = attrs["commands"]
        self.catalog = xr.open_zarr(folder / "catalog.zarr")
        self.times = self.catalog.sizes["time"]
        self._path, self._map_sizes = path, attrs["maps"]
        self._agreed = dict(zarr.open_group(path / "agreed", mode="r").arrays())
        self._steps = np.asarray(self._agreed.pop("step")[:])

    def agreed(self, span: slice) -> Rows:
        rows = slice(*np.searchsorted(self._steps, [span.start, span.stop]).tolist())
        frame, columns = (
            self._steps[rows] - span.start,
            {name: np.asarray(own[rows]) for name, own in self._agreed.items()},
        )
        return Rows((1, span.stop - span.start), frame, schema.slots_in_order(frame), columns, {})

    @property
    def maps(self) -> dict[int, bytes]:
        steps, sizes = zip(*self._map_sizes)
        joined = np.asarray(zarr.open_array(self._path / "maps", mode="r")[:])
        return {step: part.tobytes() for step, part in zip(steps, np.split(joined, np.cumsum(sizes)))}

    def chunked_alike(self, product: str, ds: xr.Dataset) -> xr.Dataset:
        """`ds` with each lazy variable in the chunks of its namesake, along members and time."""
        old, ds = xr.open_zarr(self.folder / product), ds.drop_encoding()
        for name, variable in ds.variables.items():
            if variable.chunks is not None and name in old.variables:
                sizes = dict(zip(old[name].dims, old[name].encoding["chunks"]))
                variable.data = variable.chunk(
                    {dim: sizes[dim] if dim in schema.DIMS[:2] else -1 for dim in variable.dims}
                ).data
        return ds

    def reuse(self, product: str, store: Path, names: Sequence[str]) -> int:
        """Link these arrays' finished chunks into a new store, at no cost in their size. Returns the times they hold.

        Nothing may be written to those times, since the files are the earlier output's too.
        """
        pairs = [[zarr.open_array(path / name, mode="r") for path in (self.folder / product, store)] for name in names]
        axes = [getattr(old.metadata, "dimension_names", ()).index("time") for old, _ in pairs]
        lengths = {old.chunks[axis] for (old, _), axis in zip(pairs, axes)}
        if len(lengths) > 1 or any(_layout(old) != _layout(new) for old, new in pairs):
            return 0
        finished = self.times // max(lengths)
        for name, (old, _), axis in zip(names, pairs, axes):
            for index in np.ndindex(*old.cdata_shape[:axis], finished, *old.cdata_shape[axis + 1 :]):
                key = Path(name, old.metadata.encode_chunk_key(index))
                _link(self.folder / product / key, store / key)
        return finished * max(lengths)

    def write_catalog(self, catalog: xr.Dataset, store: Path, changed: Sequence[str]) -> None:
        """`catalog` has all times. Of the earlier ones, only the `changed` variables are written anew."""
        catalog = cf.described(with_grid_in_memory(self.chunked_alike("catalog.zarr", catalog)))
        write_zarr(catalog, store, compute=False)
        sources, targets, regions = [], [], []
        for name, variable in catalog.variables.items():
            if variable.chunks is not None:
                done = 0 if name in changed else self.reuse("catalog.zarr", store, [str(name)])
                regions.append(tuple(slice(done if dim == "time" else None, None) for dim in variable.dims))
                sources.append(variable.data[regions[-1]])
                targets.append(zarr.open_array(store / str(name), mode="r+"))
        da.store(sources, targets, lock=False, regions=regions)


def _layout(array: zarr.Array) -> tuple[object, ...]:
    return array.chunks, array.dtype, array.compressors, str(array.fill_value)


def _link(source: Path, target: Path) -> None:
    # Zarr stores no chunk that holds only the fill value.
    if source.exists():
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            os.link(source, target)
        except OSError:
            shutil.copyfile(source, target)


def with_grid_in_memory(ds: xr.Dataset) -> xr.Dataset:
    """So that the grid's coordinates are written with an empty store."""
    return ds.assign_coords(
        {
            name: xr.Variable(coord.dims, coord.values, coord.attrs)
            for name, coord in ds.coords.items()
            if {*coord.dims} <= {"y", "x"} and name not in ("y", "x")
        }
    )
