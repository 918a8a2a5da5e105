"""Arrays that are read only when they are used, without dask.

They are built as xarray documents for its backends. A selection on such an array reads nothing, and is passed on to
the file once the values are needed.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from xarray.backends import BackendArray
from xarray.core import indexing

Key = tuple[Any, ...]  # what to take along each dim of an array


def lazy_array(
    read: Callable[[Key], np.ndarray], shape: tuple[int, ...], dtype: np.dtype, *, takes_lists: bool = False
) -> indexing.LazilyIndexedArray:
    """Return data for an `xr.Variable`, whose values at a key are `read(key)`.

    The key has an integer or an ascending slice for each dim, or also an array of indices if `takes_lists`. `read` must
    be picklable, so that the array can be sent to a cluster's workers.
    """
    support = indexing.IndexingSupport.OUTER if takes_lists else indexing.IndexingSupport.BASIC
    return indexing.LazilyIndexedArray(_ReadOnDemand(read, shape, dtype, support))


def as_indexer(indices: np.ndarray) -> slice | np.ndarray:
    """Return consecutive indices as a slice, which reaches the files and copies nothing, and others unchanged."""
    step = int(indices[1] - indices[0]) if indices.size > 1 else 1
    if abs(step) != 1 or (np.diff(indices) != step).any():
        return indices
    stop = int(indices[-1]) + step
    return slice(int(indices[0]), None if stop < 0 else stop, step)


class _ReadOnDemand(BackendArray):
    """An array that turns each of xarray's selections into a call of `read`."""

    def __init__(
        self,
        read: Callable[[Key], np.ndarray],
        shape: tuple[int, ...],
        dtype: np.dtype,
        support: indexing.IndexingSupport,
    ) -> None:
        self.read = read
        self.shape = shape
        self.dtype = dtype
        self.support = support

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, self.support, self.read)
