"""Joins variables without reading them, so that a later selection reads only the files that it needs."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from xeddy.errors import InputError
from xeddy.io.lazy import Key, lazy_array


def stack_lazily(pieces: Sequence[xr.Variable], dim: Hashable) -> xr.Variable:
    """Join variables end to end along `dim`, as `Variable.concat` does, but without reading them or using dask.

    A piece that lacks `dim` counts as one step along it. The result has `dim` first, and the first piece's attributes.
    Pieces that are dask arrays already are joined by dask.
    """
    if any(piece.chunks is not None for piece in pieces):
        return xr.Variable.concat(pieces, dim)
    first = pieces[0]
    stack = _Stack(pieces, dim)
    encoding = {key: value for key, value in first.encoding.items() if key != "source"}
    data = lazy_array(stack.read, stack.shape, stack.dtype)
    return xr.Variable((dim, *stack.other_dims), data, first.attrs, encoding)


class _Stack:
    """Unread variables that lie end to end along `dim`, and agree in their other dims."""

    def __init__(self, pieces: Sequence[xr.Variable], dim: Hashable) -> None:
        self.pieces = list(pieces)
        self.dim = dim
        self.other_dims = [other for other in pieces[0].dims if other != dim]
        lengths = [piece.sizes.get(dim, 1) for piece in pieces]
        self.stops = np.cumsum(lengths)
        self.starts = self.stops - lengths
        self.shape = (sum(lengths), *(pieces[0].sizes[other] for other in self.other_dims))
        self.dtype = np.result_type(*{piece.dtype for piece in pieces})

    def read(self, key: Key) -> np.ndarray:
        """Read the values at `key`, which has an integer or a slice for each dim, from the pieces that hold them."""
        along_stack, *along_others = key
        is_slice = isinstance(along_stack, slice)
        step = along_stack.step if is_slice else None
        selection = dict(zip(self.other_dims, along_others))
        kept_dims = [dim for dim, index in selection.items() if isinstance(index, slice)]
        positions = np.atleast_1d(np.arange(self.shape[0])[along_stack])
        piece_of_position = np.searchsorted(self.stops, positions, side="right")
        arrays = []
        for number in dict.fromkeys(piece_of_position.tolist()):
            within_piece = positions[piece_of_position == number] - self.starts[number]
            selection[self.dim] = slice(within_piece[0], within_piece[-1] + 1, step)
            loaded = _load(self.pieces[number].isel(selection, missing_dims="ignore"))
            arrays.append(loaded.set_dims([self.dim, *kept_dims]).values.astype(self.dtype, copy=False))
        if not arrays:
            # The selection is empty, so only its shape matters.
            return np.broadcast_to(np.zeros((), self.dtype), self.shape)[key]
        joined = arrays[0] if len(arrays) == 1 else np.concatenate(arrays)
        return joined if is_slice else joined[0]


def _load(piece: xr.Variable) -> xr.Variable:
    """Read a variable into memory, and name its file if that fails."""
    try:
        return xr.Variable(piece.dims, piece.values)
    except (OSError, RuntimeError) as error:
        if "source" not in piece.encoding:
            raise
        raise InputError(
            f"Cannot read the data in '{piece.encoding['source']}' ({error}). "
            "The file is damaged or gone: fetch it again, or leave it out."
        ) from error
