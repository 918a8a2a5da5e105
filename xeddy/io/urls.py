"""NetCDF files behind fsspec, as Datasets that can be sent to a cluster's workers."""

import contextlib
import functools
import threading
import uuid
import weakref
from collections.abc import Hashable, Mapping
from typing import Any, Self

import fsspec
import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

# One open file is one position in it, so its reads take turns.
_READING = threading.RLock()


class Url(str):
    """A path with the `storage_options` that reach it."""

    options: Mapping[str, Any]

    @classmethod
    def of(cls, path: str, options: Mapping[str, Any] | None) -> Self:
        url = cls(path)
        url.options = dict(options or {})
        return url


def options_of(path: object) -> dict[str, Any]:
    return dict(getattr(path, "options", {}))


def with_inner_path(url: str, inner: str) -> str:
    """`url`, pointing at another file. In a chain, the first link with a path of its own names the file."""
    links = url.split("::")
    first = next((number for number, link in enumerate(links) if "://" in link), len(links) - 1)
    protocol = links[first].rpartition("://")[0]
    links[first] = inner if "://" in inner or not protocol else f"{protocol}://{inner}"
    return "::".join(links)


def open_netcdf(url: str, engine: str) -> xr.Dataset:
    """Not yet decoded. Its variables hold the URL and no open file, so each process opens its own."""
    opening = url, engine, uuid.uuid4().hex
    with _READING:
        ds = _opened(*opening).ds.copy()
    for name, variable in ds.variables.items():
        if name not in ds.indexes:
            ds[name] = xr.Variable(
                variable.dims,
                indexing.LazilyIndexedArray(_Remote(opening, name, variable)),
                variable.attrs,
                variable.encoding,
            )
    ds.set_close(None)
    return ds


class _OpenFile:
    """Closed once it leaves the cache, or at exit."""

    def __init__(self, url: str, engine: str) -> None:
        # The file system is kept, since it closes an archive once nothing holds it.
        self.filesystem, inner = fsspec.core.url_to_fs(str(url), **options_of(url))
        with contextlib.ExitStack() as stack:
            file = stack.enter_context(self.filesystem.open(inner, "rb"))
            self.ds = stack.enter_context(xr.open_dataset(file, engine=engine, decode_cf=False, cache=False))
            weakref.finalize(self, stack.pop_all().close)


@functools.lru_cache(maxsize=16)
def _opened(url: str, engine: str, _token: str) -> _OpenFile:
    return _OpenFile(url, engine)


class _Remote(BackendArray):
    def __init__(self, opening: tuple[str, str, str], name: Hashable, like: xr.Variable) -> None:
        self.opening, self.name, self.shape, self.dtype = opening, name, like.shape, like.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        with _READING:
            return _opened(*self.opening).ds.variables[self.name][key].values
