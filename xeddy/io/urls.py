"""Reaches files behind fsspec URLs, and opens them as Datasets that can be sent to a cluster's workers."""

import contextlib
import functools
import re
import threading
import uuid
import weakref
from collections.abc import Hashable, Iterator
from http import HTTPStatus
from typing import Any, NamedTuple
from urllib.parse import parse_qsl

import fsspec
import numpy as np
import xarray as xr

from xeddy.errors import InputError, without_secrets
from xeddy.io.lazy import Key, lazy_array
from xeddy.io.paths import Url, is_url

_WEB = ("http://", "https://")
_URL_IN_TEXT = re.compile(r"\w+://\S+")
_MOST_OPEN_FILES = 16
# An open file has a single read position, so threads must take turns.
_READ_LOCK = threading.RLock()


def locate(path: str) -> tuple[fsspec.AbstractFileSystem, str]:
    """Return the file system that holds `path`, and the path within it. That may hold secrets."""
    url = Url.of(path)
    try:
        return fsspec.core.url_to_fs(url.address, **url.options)
    except (ImportError, ValueError) as error:
        raise InputError(f"Cannot reach '{url}': {reason_of(error)}. Install what that kind of URL needs.") from None


def split_query(inner_path: str) -> tuple[str, str]:
    """Split a web address before its "?". Any other path has no query, and a "?" in it is a wildcard."""
    if not inner_path.startswith(_WEB):
        return inner_path, ""
    before, mark, query = inner_path.partition("?")
    return before, mark + query


def extended(inner_path: str, ending: str) -> str:
    """Return a path with `ending` added to its name, which comes before any query."""
    before, query = split_query(inner_path)
    return f"{before.rstrip('/')}{ending}{query}"


def store_arguments(store: Url) -> tuple[str, dict[str, Any] | None]:
    """Return the address and the storage options with which Zarr reaches a store.

    Zarr adds each file's name to the end of the address, so a query has to travel among the options.
    """
    chain, link_mark, last_link = store.address.rpartition("::")
    address, query = split_query(last_link)
    options = dict(store.options)
    if query:
        parameters = {"params": parse_qsl(query[1:], keep_blank_values=True)}
        protocol = store.server[0]
        options |= {protocol: options.get(protocol, {}) | parameters} if chain else parameters
    return chain + link_mark + address, options or None


def opendap_description(url: Url) -> bytes | None:
    """Return the variables and sizes that an OPeNDAP server lists for `url`, or None if it is no such dataset."""
    if not url.address.startswith(_WEB):
        return None
    filesystem, inner_path = locate(url)
    address = extended(inner_path.partition("#")[0], ".dds")
    if not filesystem.exists(address):
        return None
    with filesystem.open(address, "rb", block_size=0) as file:
        is_description = file.read(len(b"Dataset")) == b"Dataset"
    return filesystem.cat_file(address) if is_description else None


def reason_of(error: BaseException) -> str:
    """Return what an error says, in one line and without the secrets of any URL in it."""
    text = getattr(error, "strerror", None) or str(error).partition("\n")[0] or type(error).__name__
    return _URL_IN_TEXT.sub(lambda url: without_secrets(url[0]), text)


@contextlib.contextmanager
def reaching(path: str) -> Iterator[None]:
    """Turn a server's refusal, or its silence, into an `InputError`. Any other error passes."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        message = _explain(Url.of(path), error) if is_url(path) else None
        if message is None:
            raise
        # A traceback of the cause would show the whole address.
        raise InputError(message) from None


def _explain(url: Url, error: BaseException) -> str | None:
    """Return the message for a failure to reach `url`, or None if the error is of another kind."""
    import aiohttp

    # fsspec reports most failures as a missing file, with the real one as the cause.
    cause = error.__cause__ if isinstance(error, FileNotFoundError) and error.__cause__ else error
    status = cause.status if isinstance(cause, aiohttp.ClientResponseError) else None
    if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
        return (
            f"The server refuses '{url}' (HTTP {status}). Give a valid login or token, in the URL or in "
            "storage_options=, or download the file."
        )
    if status is not None and status != HTTPStatus.NOT_FOUND:
        return f"The server answers '{url}' with the error HTTP {status}. Check the address, or try again later."
    if status is None and isinstance(cause, aiohttp.ClientError | ConnectionError | TimeoutError | PermissionError):
        return f"Cannot reach '{url}' ({reason_of(cause)}). Check the address, the login and the network."
    if isinstance(error, FileNotFoundError) or status is not None:
        return f"Found no file at '{url}'. Check the path."
    return None


def open_netcdf(url: Url, engine: str) -> xr.Dataset:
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

    url: Url
    engine: str
    opening_id: str


class _OpenRemoteFile:
    """An open file and its Dataset. Both are closed once this object leaves the cache, or at exit."""

    def __init__(self, url: Url, engine: str) -> None:
        # The file system is kept, since it closes an archive once nothing holds it.
        self.filesystem, inner_path = locate(url)
        with contextlib.ExitStack() as stack:
            file = stack.enter_context(self.filesystem.open(inner_path, "rb"))
            if engine == "netcdf4":
                # This engine takes no open file, so it is given all the bytes.
                import netCDF4

                file = xr.backends.NetCDF4DataStore(netCDF4.Dataset("in memory", memory=file.read()))
                engine = "store"
            self.ds = stack.enter_context(xr.open_dataset(file, engine=engine, decode_cf=False, cache=False))
            weakref.finalize(self, stack.pop_all().close)


@functools.lru_cache(maxsize=_MOST_OPEN_FILES)
def _open_cached(address: _FileAddress) -> _OpenRemoteFile:
    """Open a file, unless this process has it open already."""
    return _OpenRemoteFile(address.url, address.engine)


def _read_variable(address: _FileAddress, name: Hashable, key: Key) -> np.ndarray:
    """Read a part of one variable of a remote file."""
    with _READ_LOCK, reaching(address.url):
        return _open_cached(address).ds.variables[name][key].values
