"""How work is cut into dask blocks of whole frames."""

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

# 8 MB in float32: enough to hide a task's overhead, and small beside a worker's memory.
CELLS_PER_CHUNK = 2**21

Data = TypeVar("Data", xr.Dataset, xr.DataArray)
Nested: TypeAlias = "np.ndarray | list[Nested]"  # a block, in a list for each axis that dask contracts
Graph = dict[tuple[str | int, ...], tuple[object, ...]]  # each key's function and arguments


def frames_per_chunk(cells_per_frame: int) -> int:
    return max(1, CELLS_PER_CHUNK // cells_per_frame)


def chunk_sizes(shape: Sequence[int], cells_per_frame: int, multiples_of: Sequence[int] = (1, 1)) -> tuple[int, int]:
    """Members and times per chunk: time first, since tracks run along it, and whole stored chunks if they fit."""
    target = frames_per_chunk(cells_per_frame)
    members, times = (min(stored, size) for stored, size in zip(multiples_of, shape))
    if members * times > 4 * target:
        return sensible_sizes((members, times), shape, cells_per_frame)
    stored_chunks = -(-shape[1] // times)
    pieces = -(-stored_chunks // max(1, target // (members * times)))
    times = min(shape[1], times * -(-stored_chunks // pieces))
    return min(shape[0], members * max(1, target // (members * times))), times


def sensible_sizes(own: Sequence[int], shape: Sequence[int], cells_per_frame: int) -> tuple[int, int]:
    """The members and times per chunk of `own`, unless they make huge or countless tiny tasks."""
    (members, times), target = own, frames_per_chunk(cells_per_frame)
    frames = members * times
    if frames > 4 * target:
        return _divisor_near(members, max(1, target // times)), _divisor_near(times, target)
    if frames * 16 <= target and shape[0] * shape[1] > 512 * frames:
        return members, min(shape[1], times * (target // frames))
    return members, times


def _divisor_near(size: int, target: int) -> int:
    """About `target`, dividing `size` where it can, so that no piece spans two of the old chunks."""
    pieces = -(-size // target)
    return next((size // n for n in range(pieces, 2 * pieces) if size % n == 0), -(-size // pieces))


class _Reader:
    """Lets dask slice a Variable that is in memory or on disk, without copying or hashing it."""

    def __init__(self, variable: xr.Variable) -> None:
        self.variable = variable
        self.shape, self.dtype, self.ndim = variable.shape, variable.dtype, variable.ndim

    def __getitem__(self, key: tuple[slice, ...]) -> np.ndarray:
        return self.variable[key].values


def chunk_variable(variable: xr.Variable, dims: Sequence[Hashable], sizes: tuple[int, int]) -> da.Array:
    """`variable` on `dims` = (member, time, ...), whole along all but those two. A missing dim gets size 1."""
    chunks = {dims[0]: sizes[0], dims[1]: sizes[1]}
    if variable.chunks is None:
        pieces = tuple(chunks.get(dim, -1) for dim in variable.dims)
        meta = np.empty((0,) * variable.ndim, variable.dtype)
        data = da.from_array(_Reader(variable), pieces, name=False, meta=meta, fancy=False, asarray=False)
    else:
        data = variable.data.rechunk(tuple(chunks.get(dim, -1) for dim in variable.dims))
    order = [variable.dims.index(dim) for dim in dims if dim in variable.dims]
    if order != sorted(order):
        data = data.transpose(order)
    if variable.ndim == len(dims):
        return data
    return data[tuple(slice(None) if dim in variable.dims else None for dim in dims)]


def broadcast_frames(data: da.Array, shape: Sequence[int], sizes: tuple[int, int]) -> da.Array:
    """`data` repeated along a member or time axis of size 1, to `shape` = (members, times)."""
    if data.shape[:2] == tuple(shape):
        return data
    full = (*shape, *data.shape[2:])
    return da.broadcast_to(data, full, da.core.normalize_chunks((*sizes, *data.shape[2:]), full))


def meta_like(data: da.Array) -> np.ndarray:
    """Return the empty array that tells dask that a result has the dims and dtype of `data`."""
    return np.empty((0,) * data.ndim, data.dtype)


def share(value: object) -> Delayed:
    """`value` as one node of the graph, where a plain argument would be copied into every task."""
    return dask.delayed(value, name=f"shared-{dask.base.tokenize(value)}", traverse=False)


def apply_per_block(function: Callable[..., object], arrays: Sequence[da.Array], *constants: object) -> da.Array:
    """`function(*blocks, *constants)` for each (member, time) block, as a dask array of any objects.

    The result has the dims of the first array. A size-1 member or time axis of the others broadcasts.
    """
    index = "mtyx"[: arrays[0].ndim]
    arguments = [item for array in arrays for item in (array, "mtyx"[: array.ndim])]
    arguments += [item for constant in constants for item in (constant, None)]
    meta = np.empty((0,) * len(index), object)
    name = getattr(function, "func", function).__name__.strip("_")
    return da.blockwise(function, index, *arguments, meta=meta, align_arrays=False, token=name)


def field_from(results: da.Array, index: int, dtype: DTypeLike, shape: tuple[int, int] | None = None) -> da.Array:
    """The (member, time, y, x) field that is item `index` of each block's result."""
    sizes = None if shape is None else dict(zip("yx", shape))
    meta = np.empty((0, 0, 0, 0), dtype)
    return da.blockwise(operator.getitem, "mtyx", results, "mtyx", index, None, meta=meta, adjust_chunks=sizes)


def as_result(data: da.Array) -> da.Array:
    """`data` under a name of its own, for a variable from which another of the same Dataset is computed.

    `dask.compute(dataset)` would otherwise fuse it into that other one, and then miss it.
    """
    return data.map_blocks(np.asarray, meta=meta_like(data))


def only_block(nested: object) -> Any:
    """The one block that dask wraps in a list for each contracted axis."""
    while isinstance(nested, list):
        (nested,) = nested
    return nested


def as_frames(block: np.ndarray) -> np.ndarray:
    """A (member, time, y, x) block as the contiguous (frame, y, x) array that kernels take."""
    return np.ascontiguousarray(block).reshape(-1, *block.shape[2:])


def is_lazy(data: xr.Dataset | xr.DataArray) -> bool:
    variables = data.data_vars.values() if isinstance(data, xr.Dataset) else [data]
    return any(variable.chunks is not None for variable in variables)


def compute_unless_lazy(result: Data, source: xr.Dataset | xr.DataArray) -> Data:
    """`result`, computed unless `source` is chunked, as xarray's own methods behave."""
    if is_lazy(source):
        return result
    with progress.meter("Computing") as update:

        def after_task(key: object, value: object, graph: object, state: dict[str, Sized], worker: object) -> None:
            done = len(state["finished"])
            update(done, done + sum(len(state[name]) for name in ("ready", "waiting", "running")))

        with Callback(posttask=after_task):
            return result.compute()
