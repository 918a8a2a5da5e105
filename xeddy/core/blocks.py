"""Cuts the work on an ensemble into dask tasks.

An ensemble's fields have the dims (member, time, y, x), and two terms describe their parts throughout xeddy:

- A **frame** is one member at one time: a whole (y, x) map.
- A **block** is one dask chunk: some members at some times, with all of their frames whole.

No frame is ever cut, because an eddy may lie anywhere in it, and so a task needs nothing from its neighbours. The
chunking of an array is then just a pair of numbers, the members and the times in a block, which functions here call
`sizes`.
"""

import math
import operator
from collections.abc import Callable, Hashable, Sequence, Sized
from typing import Any, TypeAlias, TypeVar

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.callbacks import Callback
from dask.delayed import Delayed
from numpy.typing import DTypeLike

from xeddy.core import progress

DIMS = ("member", "time", "y", "x")

# This is 8 MB in float32: enough to hide a task's overhead, and small beside a worker's memory.
CELLS_PER_CHUNK = 2**21
# Chunks that come with the data are kept, unless they are this many times larger than the ideal...
_TOO_LARGE = 4
# ...or this many times smaller, and more in number than `_MANY_CHUNKS`.
_TOO_SMALL = 16
_MANY_CHUNKS = 512

Data = TypeVar("Data", xr.Dataset, xr.DataArray)
# `da.blockwise` wraps a block in one list for each axis that the result lacks. `only_block` unwraps it.
Nested: TypeAlias = "np.ndarray | list[Nested]"
# A dask graph gives each key a function and its arguments.
Graph = dict[tuple[str | int, ...], tuple[object, ...]]


def frames_per_chunk(cells_per_frame: int) -> int:
    """Return the ideal number of frames in a block."""
    return max(1, CELLS_PER_CHUNK // cells_per_frame)


def chunk_sizes(shape: Sequence[int], cells_per_frame: int, multiples_of: Sequence[int] = (1, 1)) -> tuple[int, int]:
    """Choose the members and times per block, for data of `shape` = (members, times) that is not yet in dask.

    Blocks grow along time first, since eddy tracks run along it. `multiples_of` is the (members, times) of a chunk of
    the file. A block holds whole such chunks, unless a single one is too large.
    """
    ideal_frames = frames_per_chunk(cells_per_frame)
    stored_members = min(multiples_of[0], shape[0])
    stored_times = min(multiples_of[1], shape[1])
    stored_frames = stored_members * stored_times
    if stored_frames > _TOO_LARGE * ideal_frames:
        return adjust_chunk_sizes((stored_members, stored_times), shape, cells_per_frame)

    # The file's chunks along time are dealt evenly, so that the last block is not left nearly empty.
    stored_chunks = math.ceil(shape[1] / stored_times)
    blocks_along_time = math.ceil(stored_chunks / max(1, ideal_frames // stored_frames))
    times = min(shape[1], stored_times * math.ceil(stored_chunks / blocks_along_time))
    members = min(shape[0], stored_members * max(1, ideal_frames // (stored_members * times)))
    return members, times


def adjust_chunk_sizes(sizes: Sequence[int], shape: Sequence[int], cells_per_frame: int) -> tuple[int, int]:
    """Choose the members and times per block, for data of `shape` = (members, times) that is chunked by `sizes`.

    The sizes are kept, unless they would make huge tasks or countless tiny ones.
    """
    members, times = sizes
    frames = members * times
    ideal_frames = frames_per_chunk(cells_per_frame)
    if frames > _TOO_LARGE * ideal_frames:
        return _divisor_near(members, max(1, ideal_frames // times)), _divisor_near(times, ideal_frames)
    if frames * _TOO_SMALL <= ideal_frames and shape[0] * shape[1] > _MANY_CHUNKS * frames:
        return members, min(shape[1], times * (ideal_frames // frames))
    return members, times


def _divisor_near(size: int, target: int) -> int:
    """Return a length of at most `target` to cut a chunk of `size` into.

    The length divides `size`, so that no new chunk spans two of the old ones, unless that would double the pieces.
    """
    fewest_pieces = math.ceil(size / target)
    for pieces in range(fewest_pieces, 2 * fewest_pieces):
        if size % pieces == 0:
            return size // pieces
    return math.ceil(size / fewest_pieces)


class _SliceableVariable:
    """An adapter that lets dask slice a Variable in memory or on disk, without copying or hashing it."""

    def __init__(self, variable: xr.Variable) -> None:
        self.variable = variable
        self.shape = variable.shape
        self.dtype = variable.dtype
        self.ndim = variable.ndim

    def __getitem__(self, key: tuple[slice, ...]) -> np.ndarray:
        return self.variable[key].values


def chunk_variable(variable: xr.Variable, dims: Sequence[Hashable], sizes: tuple[int, int]) -> da.Array:
    """Return `variable` as a dask array on `dims` = (member, time, ...), in blocks of `sizes` members and times.

    The array is whole along all other dims. A dim that the variable lacks gets the size 1.
    """
    size_of_dim = {dims[0]: sizes[0], dims[1]: sizes[1]}
    chunks = tuple(size_of_dim.get(dim, -1) for dim in variable.dims)
    if variable.chunks is None:
        meta = np.empty((0,) * variable.ndim, variable.dtype)
        data = da.from_array(_SliceableVariable(variable), chunks, name=False, meta=meta, fancy=False, asarray=False)
    else:
        data = variable.data.rechunk(chunks)
    order = [variable.dims.index(dim) for dim in dims if dim in variable.dims]
    if order != sorted(order):
        data = data.transpose(order)
    if variable.ndim == len(dims):
        return data
    return data[tuple(slice(None) if dim in variable.dims else np.newaxis for dim in dims)]


def broadcast_frames(data: da.Array, shape: Sequence[int], sizes: tuple[int, int]) -> da.Array:
    """Repeat `data` along a member or time axis of size 1, to `shape` = (members, times) in blocks of `sizes`."""
    if data.shape[:2] == tuple(shape):
        return data
    frame_shape = data.shape[2:]
    full_shape = (*shape, *frame_shape)
    return da.broadcast_to(data, full_shape, da.core.normalize_chunks((*sizes, *frame_shape), full_shape))


def meta_like(data: da.Array) -> np.ndarray:
    """Return the empty array that tells dask that a result has the dims and dtype of `data`."""
    return np.empty((0,) * data.ndim, data.dtype)


def axis_letters(data: da.Array) -> str:
    """Return the letters by which `da.blockwise` knows the axes of `data`: one for each of `DIMS` that it has."""
    return "mtyx"[: data.ndim]


def as_graph_node(value: object) -> Delayed:
    """Return `value` as one node of a dask graph. As a plain argument it would be copied into every task."""
    return dask.delayed(value, name=f"shared-{dask.base.tokenize(value)}", traverse=False)


def apply_per_block(function: Callable[..., object], arrays: Sequence[da.Array], *constants: object) -> da.Array:
    """Call `function(*blocks, *constants)` lazily, with the matching block of each of the `arrays`.

    The result is a dask array with the dims of the first array, whose chunks are whatever objects the function returns.
    In the other arrays, a member or time axis of size 1 broadcasts.
    """
    arguments: list[object] = []
    for array in arrays:
        arguments += [array, axis_letters(array)]
    for constant in constants:
        arguments += [constant, None]
    meta = np.empty((0,) * arrays[0].ndim, object)
    # A `functools.partial` has no name but that of its `func`.
    task_name = getattr(function, "func", function).__name__.strip("_")
    return da.blockwise(function, axis_letters(arrays[0]), *arguments, meta=meta, align_arrays=False, token=task_name)


def field_from_results(
    results: da.Array, index: int, dtype: DTypeLike, shape: tuple[int, int] | None = None
) -> da.Array:
    """Return one (member, time, y, x) field, where the function of `apply_per_block` gives several for each block.

    `index` says which of them. `shape` is the field's (y, x), where that differs from the input's.
    """
    new_sizes = None if shape is None else {"y": shape[0], "x": shape[1]}
    meta = np.empty((0, 0, 0, 0), dtype)
    return da.blockwise(operator.getitem, "mtyx", results, "mtyx", index, None, meta=meta, adjust_chunks=new_sizes)


def with_new_name(data: da.Array) -> da.Array:
    """Return `data` under a new dask name, for a variable from which another of the same Dataset is computed.

    `dask.compute(dataset)` would otherwise fuse this variable's tasks into the other's, and then fail to find them.
    """
    return data.map_blocks(np.asarray, meta=meta_like(data))


def only_block(nested: object) -> Any:
    """Return the one block inside the lists that `da.blockwise` makes for the axes that its result lacks."""
    while isinstance(nested, list):
        (nested,) = nested
    return nested


def as_frames(block: np.ndarray) -> np.ndarray:
    """Return a (member, time, y, x) block as the contiguous (frame, y, x) array that kernels take."""
    return np.ascontiguousarray(block).reshape(-1, *block.shape[2:])


def is_lazy(data: xr.Dataset | xr.DataArray) -> bool:
    """Say whether any data variable is a dask array. Coordinates do not count."""
    variables = data.data_vars.values() if isinstance(data, xr.Dataset) else [data]
    return any(variable.chunks is not None for variable in variables)


def compute_unless_lazy(result: Data, source: xr.Dataset | xr.DataArray) -> Data:
    """Compute `result`, unless the `source` that it was made from is lazy. That is how xarray's own methods behave.

    A long computation shows its progress.
    """
    if is_lazy(source):
        return result
    with progress.meter("Computing") as update:

        def after_task(key: object, value: object, graph: object, state: dict[str, Sized], worker: object) -> None:
            done = len(state["finished"])
            left = len(state["ready"]) + len(state["waiting"]) + len(state["running"])
            update(done, done + left)

        with Callback(posttask=after_task):
            return result.compute()
