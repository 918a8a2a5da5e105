"""Builds the dask arrays that read the input's variables onto the standard grid.

A frame is the (y, x) field of one member at one time, and a block is the frames of some members and times. The window
is the box of the input's cell centres that holds all cells of the standard grid. Only the window is read. A variable's
shift is where its first point lies, in cells from the first cell centre, along y and x.
"""

import copy
import itertools
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize

from xeddy.compat.xarray_internals import unchunk
from xeddy.core import blocks
from xeddy.core.grid import Grid
from xeddy.io.grids.assembling.block import BlockRecipe, assemble
from xeddy.io.grids.assembling.land_values import without_common_fills
from xeddy.io.grids.assembling.levels import LevelChoice
from xeddy.io.grids.assembling.packed_land import Packing
from xeddy.io.grids.dims import VariableAxes
from xeddy.io.grids.geometry import Axis
from xeddy.io.grids.models.model import Shift
from xeddy.io.grids.records import FieldsAndAxes, GeometryAndLand
from xeddy.io.lazy import as_indexer

_UNSHIFTED = (0.0, 0.0)
_STENCIL_REACH = 2  # the points on each side of a centre that interpolation uses
_HUGE_CHUNK = 4  # a chunk of the input is cut anew if it has over this many times the frames of a block


class FlowField(NamedTuple):
    """One variable of the flow, and what brings it onto the cell centres in SI."""

    name: str
    axes: VariableAxes
    shift: Shift
    scale: float


class _Window(NamedTuple):
    """The window along one axis."""

    start: int
    stop: int
    order: slice | np.ndarray  # this picks the cells of the standard axis from the window, in their order
    wraps: bool  # whether the window goes all the way round, as it also does for a region across the input's seam

    @classmethod
    def around(cls, axis: Axis) -> "_Window":
        """Return the smallest window that holds all cells of a standard axis."""
        start = int(axis.source.min())
        stop = int(axis.source.max()) + 1
        wraps = axis.period is not None or axis.uncut_size == stop - start
        return cls(start, stop, as_indexer(axis.source - start), wraps)

    @property
    def size(self) -> int:
        """The number of cells in the window."""
        return self.stop - self.start

    def points_to_read(self, shift: float, input_size: int) -> slice:
        """Return the points that are needed, of a variable with this shift and size, to give values on the window."""
        if self.wraps and input_size >= self.size:
            start = min(self.start, input_size - self.size)
            return slice(start, start + self.size)
        # Point k lies at k + shift, so centre i lies at the index i - shift among the points.
        margin = _STENCIL_REACH if shift else 0
        return slice(max(0, int(self.start - shift) - margin), min(input_size, int(self.stop - shift) + margin))


class _SelectedVariable(NamedTuple):
    """The part of a variable that is needed, still unread."""

    variable: xr.Variable
    selection: dict[Hashable, Any]  # what was taken along each dim that is not whole
    shift: Shift  # from the window's first centre


class FrameReader:
    """Turns variables of the input into (member, time, y, x) dask arrays, all with the same blocks.

    It reads one level. If a later task needs several at once, `levels_in_a_task` makes the blocks that much smaller.
    """

    def __init__(
        self,
        located: GeometryAndLand,
        fields: FieldsAndAxes,
        member_count: int,
        time_indices: np.ndarray,
        token: str | None,
        levels: LevelChoice,
        levels_in_a_task: int = 1,
    ) -> None:
        geometry = located.geometry
        self._located = located
        self._levels = levels
        self._token = token
        self._read_numbers = itertools.count()
        self._time_indexer = as_indexer(time_indices)
        self._frame_counts = (member_count, time_indices.size)
        self._grid_shape = (geometry.y.values.size, geometry.x.values.size)
        self._rows = _Window.around(geometry.y)
        self._columns = _Window.around(geometry.x)
        self._block_sizes = self._choose_block_sizes(fields.primary_name, fields.primary_axes, levels_in_a_task)

    def on_level(self, levels: LevelChoice) -> "FrameReader":
        """Return a reader of another level, with the same blocks."""
        reader = copy.copy(self)
        reader._levels = levels
        return reader

    def for_all_frames(self, variable: xr.Variable) -> da.Array:
        """Return a variable that was read as a (member, time, y, x) array, repeated along any dim that it lacks."""
        return blocks.broadcast_frames(variable.set_dims(blocks.DIMS).data, self._frame_counts, self._block_sizes)

    def read_flow(self, role: str, components: Sequence[FlowField], turn_onto: Grid | None = None) -> list[da.Array]:
        """Return a height, a stream function or both velocity components on the centres, in SI, with NaN on land.

        Velocities that point east and north are turned onto the axes of the grid `turn_onto`, if that is given.
        """
        arrays = []
        shifts = []
        for component in components:
            selected = self._select(component.name, component.axes, component.shift)
            array = self._as_blocks(component.name, component.axes, selected)
            arrays.append(blocks.broadcast_frames(array, self._frame_counts, self._block_sizes))
            shifts.append(selected.shift)
        input_dtype = np.result_type(*(array.dtype for array in arrays))
        is_single_precision = input_dtype.kind == "f" and input_dtype.itemsize <= 4
        mask = self._located.mask
        if mask is not None:
            arrays.append(self._as_blocks(mask.name, mask.axes, self._select(mask.name, mask.axes)))
        has_levels = components[0].axes.level is not None
        mask_has_levels = mask is not None and mask.axes.level is not None
        seabed_is_unmarked = has_levels and self._levels.may_lie_under_seabed and not mask_has_levels
        recipe = BlockRecipe(
            role=role,
            window_shape=(self._rows.size, self._columns.size),
            rows=self._rows.order,
            columns=self._columns.order,
            periodic=(self._rows.wraps, self._columns.wraps),
            shifts=tuple(shifts),
            scales=tuple(component.scale for component in components),
            packings=tuple(Packing.of(self._located.ds.variables[component.name]) for component in components),
            dtype=np.dtype(np.float32 if is_single_precision else np.float64),
            mask_is_nonzero_on_water=mask is None or mask.is_nonzero_on_water,
            zeros_may_be_land=self._located.zeros_may_be_land,
            zeros_may_be_seabed=self._located.zeros_may_be_land and seabed_is_unmarked,
            turn_onto=turn_onto,
        )
        results = blocks.apply_per_block(assemble, arrays, blocks.as_graph_node(recipe))
        return [
            blocks.field_from_results(results, index, recipe.dtype, self._grid_shape)
            for index in range(len(components))
        ]

    def read_unchanged(self, name: Hashable, axes: VariableAxes, *, blank_fills: bool = False) -> xr.Variable:
        """Return a variable that is on the centres already, with a member or time dim only if it has one.

        Its values stay as they are, but for undeclared fill values such as -9999 if `blank_fills`.
        """
        data = self._as_blocks(name, axes, self._select(name, axes))
        if blank_fills and data.dtype.kind == "f":
            data = data.map_blocks(without_common_fills, meta=blocks.meta_like(data))
        if not _takes_all(self._rows.order, data.shape[2]):
            data = data[:, :, self._rows.order].rechunk({2: -1})
        if not _takes_all(self._columns.order, data.shape[3]):
            data = data[:, :, :, self._columns.order].rechunk({3: -1})
        variable = xr.Variable(blocks.DIMS, data)
        lacking = {name: 0 for name, dim in (("member", axes.member), ("time", axes.time)) if dim is None}
        return variable.isel(lacking) if lacking else variable

    def _choose_block_sizes(self, name: str, axes: VariableAxes, levels_in_a_task: int) -> tuple[int, int]:
        """Return the members and times in a block, to suit the chunks of the variable `name` in dask or on disk."""
        cells = self._rows.size * self._columns.size * levels_in_a_task
        frame_dims = (axes.member, axes.time)
        variable = self._select(name, axes).variable
        if variable.chunks is not None:
            in_dask = [max(variable.chunksizes.get(dim, (1,))) for dim in frame_dims]
            return blocks.adjust_chunk_sizes(in_dask, self._frame_counts, cells)
        stored_chunks = self._located.ds.variables[name].encoding.get("preferred_chunks", {})
        on_disk = [int(np.max(stored_chunks.get(dim, 1))) for dim in frame_dims]
        return blocks.chunk_sizes(self._frame_counts, cells, multiples_of=on_disk)

    def _select(self, name: Hashable, axes: VariableAxes, shift: Shift = _UNSHIFTED) -> _SelectedVariable:
        """Select the chosen times and level of a variable, and its points in and around the window."""
        variable = self._located.ds.variables[name]
        if _has_huge_chunks(variable, axes):
            variable = unchunk(variable)
        rows = self._rows.points_to_read(shift[0], variable.sizes[axes.y])
        columns = self._columns.points_to_read(shift[1], variable.sizes[axes.x])
        selection: dict[Hashable, Any] = dict.fromkeys(axes.spare, 0)
        if axes.level is not None:
            selection[axes.level] = self._levels.index_along(axes.level)
        for dim, indexer in ((axes.time, self._time_indexer), (axes.y, rows), (axes.x, columns)):
            if dim is not None and not _takes_all(indexer, variable.sizes[dim]):
                selection[dim] = indexer
        window_shift = (shift[0] + rows.start - self._rows.start, shift[1] + columns.start - self._columns.start)
        return _SelectedVariable(variable.isel(selection) if selection else variable, selection, window_shift)

    def _as_blocks(self, name: Hashable, axes: VariableAxes, selected: _SelectedVariable) -> da.Array:
        """Return a selected variable as a (member, time, y, x) dask array. A dim that it lacks gets size 1."""
        dims = (axes.member or "no member", axes.time or "no time", axes.y, axes.x)
        variable = selected.variable
        if self._token is not None and variable.chunks is None:
            sizes = dict(zip(dims, self._block_sizes))
            chunks = {dim: sizes.get(dim, -1) for dim in variable.dims}
            variable = variable.chunk(chunks, name=self._dask_name(name, selected))
        return blocks.chunk_variable(variable, dims, self._block_sizes)

    def _dask_name(self, name: Hashable, selected: _SelectedVariable) -> str:
        """Return a name for the blocks of a variable that is the same in every process, and changes with its values."""
        # The token is a hash of the files and the options. A grid or a mask may be in memory, so its values are hashed.
        values = np.ascontiguousarray(selected.variable.values) if name in self._located.added_names else None
        selection = {str(dim): indexer for dim, indexer in selected.selection.items()}
        # A flag is read both to be applied and to be kept. Under one name, dask would fuse the kept one away.
        number = next(self._read_numbers)
        return f"read-{tokenize(self._token, number, str(name), selection, self._block_sizes, values)}"


def _takes_all(indexer: slice | np.ndarray, size: int) -> bool:
    """Say whether an indexer is a slice that takes a whole dim of this size, in its order."""
    return isinstance(indexer, slice) and indexer.indices(size) == (0, size, 1)


def _has_huge_chunks(variable: xr.Variable, axes: VariableAxes) -> bool:
    """Say whether a variable is in dask chunks that hold far more frames than a block should."""
    if variable.chunks is None:
        return False
    frames = np.prod([max(sizes) for dim, sizes in variable.chunksizes.items() if dim not in axes.plane])
    return bool(frames > _HUGE_CHUNK * blocks.frames_per_chunk(variable.sizes[axes.y] * variable.sizes[axes.x]))
