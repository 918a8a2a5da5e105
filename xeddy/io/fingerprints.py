"""Hashes that are the same in every process for the same input, and that change when the input does.

They name the dask arrays of an ensemble, and so let a run resume with an ensemble that was built anew.
"""

import itertools
import os
from collections.abc import Iterable
from pathlib import Path

import xarray as xr
from dask.base import tokenize

from xeddy.io import files

# Past these sizes a fingerprint would delay the opening noticeably, so the input goes without one.
MOST_FILES_IN_A_STORE = 2000
MOST_BYTES_HASHED = 200e6


def of_files(paths: Iterable[str]) -> str | None:
    """Return a hash of the files' sizes and dates, or None if that is not quick to get."""
    fingerprints = []
    for path in paths:
        try:
            if _is_slow_to_list(path):
                return None
            fingerprints.append((str(path), files.fingerprint(path)))
        except OSError:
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


def _is_slow_to_list(path: str) -> bool:
    """Say whether a path is a store that lies behind a URL, or has very many chunks."""
    if "://" in path:
        return files.is_zarr(path)
    if not Path(path).is_dir():
        return False
    names = (name for _, _, names in os.walk(path) for name in names)
    return next(itertools.islice(names, MOST_FILES_IN_A_STORE, None), None) is not None
