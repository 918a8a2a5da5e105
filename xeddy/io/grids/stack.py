"""Joins variables without reading them, so that selections reach the files."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from xeddy.errors import InputError


class _Stack(BackendArray):
    """Pieces with the same dims, end to end along a leading dim that they need not have."""

    def __init__(self, pieces: Sequence[xr.Variable], dims: tuple[Hashable, ...]) -> None:
        self.pieces, self.dims = list(pieces), dims
        self.stops = np.cumsum([piece.sizes.get(dims[0], 1) for piece in pieces])
        self.shape = (int(self.stops[-1]), *(pieces[0].sizes[dim] for dim in dims[1:]))
        self.dtype = np.result_type(*{piece.dtype for piece in pieces})

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        wanted = np.atleast_1d(np.arange(self.shape[0])[key[0]])
        rest = dict(zip(self.dims[1:], key[1:]))
        kept = [dim for dim, index in rest.items() if isinstance(index, slice)]
        owners = np.searchsorted(self.stops, wanted, side="right")
        parts = []
        for owner in dict.fromkeys(owners.tolist()):
            piece = self.pieces[owner]
            local = wanted[owners == owner] - (self.stops[owner - 1] if owner else 0)
            along = slice(local[0], local[-1] + 1, getattr(key[0], "step", None))
            part = _load(piece.isel({self.dims[0]: along, **rest}, missing_dims="ignore"))
            parts.append(part.set_dims([self.dims[0], *kept]).values.astype(self.dtype, copy=False))
        if not parts:
            return np.broadcast_to(np.zeros((), self.dtype), self.shape)[key]
        joined = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return joined if isinstance(key[0], slice) else joined[0]


def _load(piece: xr.Variable) -> xr.Variable:
    try:
        return xr.Variable(piece.dims, piece.values)
    except (OSError, RuntimeError) as error:
        if "source" not in piece.encoding:
            raise
        raise InputError(
            f"Cannot read the data in '{piece.encoding['source']}' ({error}). "
            "The file is damaged or gone: fetch it again, or leave it out."
        ) from error


def stack_lazily(pieces: Sequence[xr.Variable], dim: Hashable) -> xr.Variable:
    """Like `Variable.concat`, but lazy without dask."""
    first = pieces[0]
    if any(piece.chunks is not None for piece in pieces):
        return xr.Variable.concat(pieces, dim)
    dims = (dim, *(other for other in first.dims if other != dim))
    encoding = {key: value for key, value in first.encoding.items() if key != "source"}
    return xr.Variable(dims, indexing.LazilyIndexedArray(_Stack(pieces, dims)), first.attrs, encoding)


def unchunk(variable: xr.Variable) -> xr.Variable:
    """A variable that xarray opened in dask chunks, back on its file, so that it can be cut anew.

    Rechunking would read each old chunk whole, and one chunk may be the entire file.
    """
    source = variable.data.dask.get(f"original-{variable.data.name}")
    source = getattr(source, "value", source)
    if not isinstance(source, indexing.ImplicitToExplicitIndexingAdapter):
        return variable
    return xr.Variable(variable.dims, source.array, variable.attrs, variable.encoding)
