"""Opens NetCDF files behind fsspec URLs, as Datasets that can be sent to a cluster's workers."""

import contextlib
import functools
import threading
import uuid
import weakref
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple, Self

import fsspec
import numpy as np
import xarray as xr

from xeddy.io.lazy import Key, lazy_array

_MOST_OPEN_FILES = 16
# An open file has a single read position, so threads must take turns.
_READ_LOCK = threading.RLock()


class Url(str):
    """A path that carries the `storage_options` which fsspec needs to reach it."""

    options: Mapping[str, Any]

    @classmethod
    def of(cls, path: str, options: Mapping[str, Any] | None) -> Self:
        """Return `path` with these storage options attached."""
        url = cls(path)
        url.options = dict(options or {})
        return url


def options_of(path: object) -> dict[str, Any]:
    """Return the storage options of a `Url`. Any other path has none."""
    return dict(getattr(path, "options", {}))


def with_inner_path(url: str, inner_path: str) -> str:
    """Return `url`, changed to point at another file of the same file system.

    In a chain such as "zip://a.nc::all.zip", the first link that has a path of its own names the file.
    """
    links = url.split("::")
    file_link = next((index for index, link in enumerate(links) if "://" in link), len(links) - 1)
    protocol = links[file_link].rpartition("://")[0]
    if protocol and "://" not in inner_path:
        links[file_link] = f"{protocol}://{inner_path}"
    else:
        links[file_link] = inner_path
    return "::".join(links)


def open_netcdf(url: str, engine: str) -> xr.Dataset:
    """Return the file at `url`, unread and undecoded.

    Its variables hold the URL and no open file, so each process opens the file for itself.
    """
    address = _FileAddress(url, engine, opening_id=uuid.uuid4().hex)
    with _READ_LOCK:
        ds = _open_cached(address).ds.copy()
    for name, variable in ds.variables.items():
        if name not in ds.indexes:
            data = lazy_array(functools.partial(_read_variable, address, name), variable.shape, variable.dtype)
            ds[name] = xr.Variable(variable.dims, data, variable.attrs, variable.encoding)
    ds.set_close(None)
    return ds


class _FileAddress(NamedTuple):
    """All that a process needs to open a file. `opening_id` keeps a later opening from seeing a stale cached file."""

    url: str
    engine: str
    opening_id: str


class _OpenRemoteFile:
    """An open file and its Dataset. Both are closed once this object leaves the cache, or at exit."""

    def __init__(self, url: str, engine: str) -> None:
        # The file system is kept, since it closes an archive once nothing holds it.
        self.filesystem, inner_path = fsspec.core.url_to_fs(str(url), **options_of(url))
        with contextlib.ExitStack() as stack:
            file = stack.enter_context(self.filesystem.open(inner_path, "rb"))
            self.ds = stack.enter_context(xr.open_dataset(file, engine=engine, decode_cf=False, cache=False))
            weakref.finalize(self, stack.pop_all().close)


@functools.lru_cache(maxsize=_MOST_OPEN_FILES)
def _open_cached(address: _FileAddress) -> _OpenRemoteFile:
    """Open a file, unless this process has it open already."""
    return _OpenRemoteFile(address.url, address.engine)


def _read_variable(address: _FileAddress, name: Hashable, key: Key) -> np.ndarray:
    """Read a part of one variable of a remote file."""
    with _READ_LOCK:
        return _open_cached(address).ds.variables[name][key].values
