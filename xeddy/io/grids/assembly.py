"""Reads fields onto the standard grid, one block of frames at a time."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xeddy.core import blocks
from xeddy.core.grid import Grid
from xeddy.io.grids import land, staggering
from xeddy.io.grids.axes import Axes
from xeddy.io.grids.geometry import Axis, Geometry
from xeddy.io.grids.stack import unchunk
from xeddy.io.grids.staggering import Shift

_UNSHIFTED = (0.0, 0.0)


@dataclass(frozen=True)
class Source:
    """A variable of the input, and what brings it onto the cell centres in SI."""

    variable: xr.Variable
    axes: Axes
    level: int | None = None
    shift: Shift = _UNSHIFTED
    scale: float = 1.0


@dataclass(frozen=True, eq=False)
class Recipe:
    """What `_assemble` does to each block. `rows` and `columns` order the window's cells."""

    shape: tuple[int, int]
    rows: slice | np.ndarray
    columns: slice | np.ndarray
    periodic: tuple[bool, bool]
    shifts: tuple[Shift, ...]
    scales: tuple[float, ...]
    dtype: np.dtype
    role: str = "psi"
    marks_water: bool = True
    zeros_may_be_land: bool = True
    east_north_on: Grid | None = None


def as_indexer(index: np.ndarray) -> slice | np.ndarray:
    """A slice where one will do, since slices reach the files and copy nothing."""
    step = int(index[1] - index[0]) if index.size > 1 else 1
    if abs(step) != 1 or (np.diff(index) != step).any():
        return index
    stop = int(index[-1]) + step
    return slice(int(index[0]), None if stop < 0 else stop, step)


class Assembler:
    """Turns sources into (member, time, y, x) dask arrays that share one chunking."""

    def __init__(self, geometry: Geometry, times: np.ndarray, members: int, primary: Source) -> None:
        self.geometry, self.times = geometry, as_indexer(times)
        self.shape = (members, times.size, geometry.y.values.size, geometry.x.values.size)
        self.windows = [range(axis.source.min(), axis.source.max() + 1) for axis in (geometry.y, geometry.x)]
        self.cells = len(self.windows[0]) * len(self.windows[1])
        self.sizes = self._chunk_sizes(primary)

    def _select(self, source: Source) -> tuple[xr.Variable, Shift]:
        """The part of a source that is needed, still unread, and its shift from the window's centres."""
        variable, axes = source.variable, source.axes
        if variable.chunks is not None and self._is_badly_chunked(variable, axes):
            variable = unchunk(variable)
        selection: dict[Hashable, Any] = dict.fromkeys(axes.spare, 0)
        selection |= {axes.level: source.level, axes.time: self.times}
        shift = []
        for dim, window, axis, offset in zip((axes.y, axes.x), self.windows, self.geometry[:2], source.shift):
            selection[dim] = _source_window(window, axis, offset, variable.sizes[dim])
            shift.append(offset + selection[dim].start - window.start)
        selection = {
            dim: index
            for dim, index in selection.items()
            if dim is not None and not (isinstance(index, slice) and _is_whole(index, variable.sizes[dim]))
        }
        return variable.isel(selection) if selection else variable, (shift[0], shift[1])

    def _is_badly_chunked(self, variable: xr.Variable, axes: Axes) -> bool:
        largest = {dim: max(sizes) for dim, sizes in variable.chunksizes.items()}
        frames = np.prod([size for dim, size in largest.items() if dim not in (axes.y, axes.x)])
        return bool(frames > 4 * blocks.frames_per_chunk(variable.sizes[axes.y] * variable.sizes[axes.x]))

    def _chunk_sizes(self, primary: Source) -> tuple[int, int]:
        variable, axes = self._select(primary)[0], primary.axes
        if variable.chunks is not None:
            own = tuple(max(variable.chunksizes.get(dim, (1,))) for dim in (axes.member, axes.time))
            return blocks.sensible_sizes(own, self.shape[:2], self.cells)
        stored = primary.variable.encoding.get("preferred_chunks", {})
        on_disk = tuple(int(np.max(stored.get(dim, 1))) for dim in (axes.member, axes.time))
        return blocks.chunk_sizes(self.shape[:2], self.cells, multiples_of=on_disk)

    def _read(self, source: Source, *, broadcast: bool = True) -> tuple[da.Array, Shift]:
        variable, shift = self._select(source)
        axes = source.axes
        dims = (axes.member or "no member", axes.time or "no time", axes.y, axes.x)
        data = blocks.chunk_variable(variable, dims, self.sizes)
        return blocks.broadcast_frames(data, self.shape[:2], self.sizes) if broadcast else data, shift

    def _order(self) -> list[slice | np.ndarray]:
        return [as_indexer(axis.source - window.start) for axis, window in zip(self.geometry[:2], self.windows)]

    def flow(self, sources: Sequence[Source], mask: Source | None, **options: Any) -> list[da.Array]:
        """One scalar field, or the two components of a velocity, with NaN on land."""
        arrays, shifts = zip(*(self._read(source) for source in sources))
        dtype = np.result_type(*(array.dtype for array in arrays))
        rows, columns = self._order()
        recipe = Recipe(
            (len(self.windows[0]), len(self.windows[1])),
            rows,
            columns,
            periodic=(_wraps(self.geometry.y, self.windows[0]), _wraps(self.geometry.x, self.windows[1])),
            shifts=shifts,
            scales=tuple(source.scale for source in sources),
            dtype=np.dtype(np.float32 if dtype.itemsize <= 4 and dtype.kind == "f" else np.float64),
        )
        if mask is not None:
            arrays = (*arrays, self._read(mask, broadcast=False)[0])
        results = blocks.apply_per_block(_assemble, arrays, blocks.share(replace(recipe, **options)))
        return [blocks.field_from(results, index, recipe.dtype, self.shape[2:]) for index in range(len(sources))]

    def other(self, source: Source, *, may_have_fills: bool = False) -> xr.Variable:
        """A variable on the centres that only comes along, with the dims that it has."""
        data = self._read(source, broadcast=False)[0]
        if may_have_fills and data.dtype.kind == "f":
            data = data.map_blocks(land.without_common_fills, meta=blocks.meta_like(data))
        for axis, index in zip((2, 3), self._order()):
            if not (isinstance(index, slice) and _is_whole(index, data.shape[axis])):
                data = data[(slice(None),) * axis + (index,)].rechunk({axis: -1})
        present = (source.axes.member is not None, source.axes.time is not None, True, True)
        dims = [dim for dim, has in zip(blocks.DIMS, present) if has]
        return xr.Variable(dims, data if all(present) else data[tuple(slice(None) if has else 0 for has in present)])


def _is_whole(index: slice, size: int) -> bool:
    return index.indices(size) == (0, size, 1)


def _wraps(axis: Axis, window: range) -> bool:
    """Whether the window goes all the way round, as it does for a region across the input's seam."""
    return axis.period is not None or axis.cut_from == len(window)


def _source_window(window: range, axis: Axis, shift: float, size: int) -> slice:
    if _wraps(axis, window) and size >= len(window):
        start = int(np.clip(window.start, 0, size - len(window)))
        return slice(start, start + len(window))
    margin = 2 if shift else 0
    return slice(max(0, int(window.start - shift) - margin), min(size, int(window.stop - shift) + margin))


def _assemble(*arguments: Any) -> tuple[np.ndarray, ...]:
    *arrays, recipe = arguments
    count, frames = len(recipe.scales), arrays[0].shape[:2]
    fields = [blocks.as_frames(array.astype(recipe.dtype, copy=False)) for array in arrays[:count]]
    water = None
    if len(arrays) > count:
        water = land.water_in(arrays[count], recipe.marks_water)
        water = blocks.as_frames(np.broadcast_to(water, (*frames, *recipe.shape)))
    if any(any(shift) or field.shape[1:] != recipe.shape for shift, field in zip(recipe.shifts, fields)):
        fields = _colocate(fields, water, recipe)
    else:
        fields = _without_land(fields, water, recipe)
    fields = [field[:, recipe.rows][:, :, recipe.columns] for field in fields]
    fields = [field if scale == 1 else field * recipe.dtype.type(scale) for field, scale in zip(fields, recipe.scales)]
    if recipe.east_north_on is not None:
        (east, north), (cos, sin) = (fields, (part.astype(recipe.dtype) for part in recipe.east_north_on.bearing))
        fields = [east * cos + north * sin, north * cos - east * sin]
    return tuple(field.reshape(*frames, *field.shape[1:]) for field in fields)


def _without_land(fields: list[np.ndarray], water: np.ndarray | None, recipe: Recipe) -> list[np.ndarray]:
    suspect, impossible = (limit / max(map(abs, recipe.scales)) for limit in land.LIMITS[recipe.role])
    if water is None and not land.suspect_cells(fields[0], fields[-1], suspect):
        return fields
    fields = [land.without_fills(field, suspect, impossible) for field in fields]
    land.share_gaps(fields[0], fields[-1])
    if water is not None:
        land.check_sense(fields[0], water)
    elif recipe.zeros_may_be_land:
        water = ~land.zeros_that_are_land(fields[0], fields[-1])
    if water is not None:
        for field in fields:
            field[~water] = np.nan
    return fields


def _colocate(fields: list[np.ndarray], water: np.ndarray | None, recipe: Recipe) -> list[np.ndarray]:
    # A component alone is zero along whole lines of open water, so only a scalar is searched for land yet.
    alone = replace(recipe, zeros_may_be_land=recipe.zeros_may_be_land and len(fields) == 1)
    fields = [_without_land([field], None, alone)[0] for field in fields]
    if water is None and recipe.zeros_may_be_land and len(fields) == 2:
        means = [staggering.still_cells(field, recipe.shape, shift) for field, shift in zip(fields, recipe.shifts)]
        water = ~land.zeros_that_are_land(*means)
    if water is None:
        water = np.ones((len(fields[0]), *recipe.shape), bool)
    fields = [
        staggering.to_centres(field, water, shift, recipe.periodic) for field, shift in zip(fields, recipe.shifts)
    ]
    land.share_gaps(fields[0], fields[-1])
    return fields
