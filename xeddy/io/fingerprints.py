"""Hashes that are the same in every process for the same input, and that change when the input does.

They name the dask arrays of an ensemble, and so let a run resume with an ensemble that was built anew.
"""

import itertools
import os
from collections.abc import Iterable

import xarray as xr
from dask.base import tokenize

from xeddy.errors import InputError
from xeddy.io import files
from xeddy.io.paths import local_path

# Past these sizes a fingerprint would delay the opening noticeably, so the input goes without one.
MOST_FILES_IN_A_STORE = 2000
MOST_BYTES_HASHED = 200e6

# Under this key of its encoding, an ensemble lists the files of the Dataset that it was made from. The names of
# xarray's own dask arrays stay the same when a store's chunks are written again, so a run looks at those files too.
SOURCES = "xeddy_sources"


def of_files(paths: Iterable[str]) -> str | None:
    """Return a hash of the files' sizes and dates, or None if that is not quick to get."""
    fingerprints = []
    for path in paths:
        try:
            if _is_slow_to_list(path):
                return None
            fingerprints.append((str(path), files.fingerprint(path)))
        except (OSError, InputError):
            # A server may let a file be read, and tell nothing about it.
            return None
    return tokenize(repr(fingerprints))


def of_dataset(ds: xr.Dataset) -> str | None:
    """Return a hash of a Dataset's values, or None if it is too large. A dask array counts by its name."""
    unchunked = [variable for variable in ds.variables.values() if variable.chunks is None]
    if sum(variable.nbytes for variable in unchunked) > MOST_BYTES_HASHED:
        return None
    # `data` reads a variable that is still in its file, whose own hash would differ at each opening.
    contents = {str(name): (variable.dims, variable.data, variable.attrs) for name, variable in ds.variables.items()}
    return tokenize(contents, ds.attrs)


def sources_of(ds: xr.Dataset) -> list[str]:
    """Return the files that a Dataset was opened from, as far as its encoding still tells."""
    encodings = [ds.encoding, *(variable.encoding for variable in ds.variables.values())]
    sources = {str(encoding["source"]) for encoding in encodings if "source" in encoding}
    return sorted(sources | set(ds.encoding.get(SOURCES, ())))


def _is_slow_to_list(path: str) -> bool:
    """Say whether a path is a store that lies behind a URL, or has very many chunks."""
    if "://" in path:
        return files.is_zarr(path)
    folder = local_path(path)
    if not folder.is_dir():
        return False
    names = (name for _, _, names in os.walk(folder) for name in names)
    return next(itertools.islice(names, MOST_FILES_IN_A_STORE, None), None) is not None
