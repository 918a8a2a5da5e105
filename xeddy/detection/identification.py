"""Applies a criterion to every member and time of a standard ensemble, and builds the catalog or the mask.

One dask task finds the eddies in one block, which is some members and times of whole frames. It returns them as `Rows`,
a compact table with a row for each eddy. A separate, cheap step pads those rows to the catalog's (member, time, slot)
variables, in which each frame has the same number of slots and each eddy takes one.
"""

import dataclasses
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from xeddy.core import blocks, catalog, catalog_checks, depths, provenance
from xeddy.core.catalog import COLUMNS, Column
from xeddy.core.grid import Grid
from xeddy.core.kinds import Kind
from xeddy.core.rows import Rows, frame_variable, pad_column, slots_in_order
from xeddy.core.water import byte_count, pack_water
from xeddy.detection.criterion import Criterion, Eddies
from xeddy.detection.methods import Method, as_criterion
from xeddy.detection.outlines import outline_positions, paint_mask
from xeddy.errors import InputError, whole_number

# The usual number of vertices of an outline in a catalog.
VERTICES = 64
# The limit on `max_eddies`. A huge grid whose default number of slots is higher has that as its limit.
MOST_SLOTS = 1_000_000

# Every criterion's catalog has these variables, beside the core's position.
_COMMON_VARIABLES = ("polarity", "area", "radius", "closed", "cores", "vorticity")


class _SearchSettings(NamedTuple):
    """What each task needs to know, beside its block of fields and the grid."""

    criterion: Criterion
    field_names: tuple[str, ...]  # in the order in which the task gets their blocks
    slots: int | None  # the most eddies that a frame may have, or None for no limit
    vertices: int | None  # the number of vertices of each outline, or None for no outlines


def identify(
    ensemble: xr.Dataset, method: Method = "okubo_weiss", *, max_eddies: int | None = None, vertices: int | None = None
) -> xr.Dataset:
    """Return the lazy catalog of a chunked standard ensemble, with outlines if their number of `vertices` is given."""
    criterion = as_criterion(method, ensemble)
    slots = catalog.default_slots(Grid.from_dataset(ensemble))
    if max_eddies is not None:
        slots = whole_number(max_eddies, "max_eddies", minimum=1, maximum=max(slots, MOST_SLOTS))
    rows = eddy_rows(ensemble, criterion, slots, vertices)
    return as_catalog(rows, ensemble, criterion, slots, vertices)


def eddy_rows(ensemble: xr.Dataset, criterion: Criterion, slots: int | None, vertices: int | None) -> da.Array:
    """Return a dask array whose every block is the `Rows` of the eddies in that block of the ensemble.

    Computing it raises an InputError if a frame has more eddies than `slots`. The rows have outlines if their number of
    `vertices` is given.
    """
    return _apply_criterion(_catalog_block, ensemble, criterion, slots, vertices)


def as_catalog(
    rows: da.Array, ensemble: xr.Dataset, criterion: Criterion, slots: int, vertices: int | None
) -> xr.Dataset:
    """Pad the result of `eddy_rows` to a lazy catalog with `slots` slots, which records the criterion's parameters."""
    grid = Grid.from_dataset(ensemble)
    parameters = parameters_of(criterion)
    columns = {name: COLUMNS[name] for name in (*catalog.position_columns(grid), *_COMMON_VARIABLES)}
    columns |= criterion.variables
    variables = {name: pad_column(rows, name, column, slots) for name, column in columns.items()}
    if vertices is not None:
        for name, column in _outline_columns(criterion, grid).items():
            variables[name] = pad_column(rows, name, column, slots, {"vertex": vertices})
    for name, column in criterion.frame_variables.items():
        variables[name] = frame_variable(rows, name, column)
    # This is a checksum of the criterion in each frame, by which a join of unlike catalogs is noticed.
    variables[catalog_checks.CRITERION] = catalog_checks.criterion_variable(
        provenance.storable(parameters), rows.shape[:2]
    )
    coords: dict[Hashable, xr.Variable] = {
        **ensemble.coords.variables,
        **depths.core_depth_in(ensemble.attrs),
        # Members of a posterior carry a map of how well each place was observed.
        **catalog.spread_ratio_of(ensemble, rows.chunks[1]),
        # The cells that held data, packed eight to a byte. It is a coordinate, so that `where` leaves it alone.
        "water": frame_variable(rows, "water", catalog.WATER, {"water_byte": byte_count(grid.shape)}),
    }
    attrs = provenance.attributes(ensemble.attrs, Kind.CATALOG, **parameters)
    # The sizes are recorded so that a later cut of the grid, or a drop of members, is noticed.
    return catalog_checks.record_sizes(xr.Dataset(variables, coords, attrs))


def _outline_columns(criterion: Criterion, grid: Grid) -> dict[str, Column]:
    """Describe the variables that hold the criterion's outlines, such as `boundary_lon` and `boundary_lat`."""
    columns = {}
    for outline in criterion.outlines:
        for axis in grid.position_names:
            long_name = f"{axis} of the {outline.replace('_', ' ')}"
            columns[f"{outline}_{axis}"] = Column(long_name, catalog.POSITION_UNITS[axis], np.float32)
    return columns


def mask(ensemble: xr.Dataset, method: Method = "okubo_weiss") -> xr.DataArray:
    """Return a lazy (member, time, y, x) field that holds the polarity inside eddies, and 0 elsewhere."""
    criterion = as_criterion(method, ensemble)
    results = _apply_criterion(_mask_block, ensemble, criterion, slots=None, vertices=None)
    attrs = provenance.attributes(catalog.POLARITY_FLAGS, long_name="eddy polarity", **parameters_of(criterion))
    return xr.DataArray(
        blocks.field_from_results(results, index=0, dtype=np.int8), ensemble.coords, blocks.DIMS, "eddy_mask", attrs
    )


def parameters_of(criterion: Criterion) -> dict[str, Any]:
    """Return what a result records of a criterion: its name under "method", and its fields if it is a dataclass."""
    parameters: dict[str, Any] = {"method": criterion.name}
    if dataclasses.is_dataclass(criterion):
        parameters |= {name: value for name, value in vars(criterion).items() if name != "name"}
    return parameters


def _apply_criterion(
    function: Callable[..., Any], ensemble: xr.Dataset, criterion: Criterion, slots: int | None, vertices: int | None
) -> da.Array:
    """Return the lazy `function(*field_blocks, grid, settings)` for each block of the criterion's fields."""
    fields = criterion.fields(ensemble)
    first_field = next(iter(fields.values()))
    chunk_sizes = first_field.data.chunksize[:2]
    arrays = [blocks.chunk_variable(field.variable, blocks.DIMS, chunk_sizes) for field in fields.values()]
    settings = _SearchSettings(_without_arrays(criterion), tuple(fields), slots, vertices)
    return blocks.apply_per_block(
        function, arrays, blocks.as_graph_node(Grid.from_dataset(ensemble)), blocks.as_graph_node(settings)
    )


def _without_arrays(criterion: Criterion) -> Criterion:
    """Return the criterion with the placeholder 1.0 for each parameter that is a DataArray.

    Such a parameter reaches the tasks as one of the fields, and must not also be sent to them whole. The placeholder
    only has to pass the criterion's own checks, since `find` takes the values from that field.
    """
    if not dataclasses.is_dataclass(criterion) or isinstance(criterion, type):
        return criterion
    placeholders = {name: 1.0 for name, value in vars(criterion).items() if isinstance(value, xr.DataArray)}
    return dataclasses.replace(criterion, **placeholders) if placeholders else criterion


def _find_eddies(
    field_blocks: Sequence[np.ndarray], grid: Grid, settings: _SearchSettings, *, outlines: bool
) -> Eddies:
    """Run the criterion on (member, time, y, x) blocks. A field with only one member or time is repeated to match."""
    members_and_times = field_blocks[0].shape[:2]
    fields = {}
    for name, block in zip(settings.field_names, field_blocks):
        if block.shape[:2] != members_and_times:
            block = np.broadcast_to(block, (*members_and_times, *block.shape[2:]))
        fields[name] = blocks.as_frames(block)
    return settings.criterion.find(fields, grid, outlines=outlines)


def _mask_block(*arguments: Any) -> tuple[np.ndarray]:
    """Compute one block of `mask`, from a block of each field, the grid and the `_SearchSettings`."""
    *field_blocks, grid, settings = arguments
    first_field = field_blocks[0]
    eddies = _find_eddies(field_blocks, grid, settings, outlines=True)
    frame_count = first_field.shape[0] * first_field.shape[1]
    polarity = paint_mask(eddies, frame_count, grid).reshape(first_field.shape)
    # An island inside an eddy's outline is no part of the eddy.
    return (np.where(np.isfinite(first_field), polarity, np.int8(0)),)


def _catalog_block(*arguments: Any) -> Rows:
    """Compute one block of `eddy_rows`, from a block of each field, the grid and the `_SearchSettings`."""
    *field_blocks, grid, settings = arguments
    first_field = field_blocks[0]
    members_and_times = first_field.shape[:2]
    eddies = _find_eddies(field_blocks, grid, settings, outlines=settings.vertices is not None)
    slot = slots_in_order(eddies.frame)
    slots_needed = int(slot.max(initial=-1)) + 1
    if settings.slots is not None and slots_needed > settings.slots:
        raise InputError(
            f"A frame has {slots_needed} eddies, and the catalog has {settings.slots} slots. "
            f"Pass max_eddies={slots_needed + slots_needed // 2 + 1} or more."
        )
    frame_values = {
        name: eddies.frame_values[name].astype(column.dtype).reshape(members_and_times)
        for name, column in settings.criterion.frame_variables.items()
    }
    frame_values["water"] = pack_water(first_field)
    return Rows(members_and_times, eddies.frame, slot, _eddy_columns(eddies, grid, settings.vertices), frame_values)


def _eddy_columns(eddies: Eddies, grid: Grid, vertices: int | None) -> dict[str, np.ndarray]:
    """Return the eddies' values for each of the catalog's variables, with indices turned into coordinates."""
    core_positions = grid.wrapped(grid.positions(eddies.row, eddies.column))
    columns = {f"core_{axis}": values for axis, values in core_positions.items()}
    columns |= eddies.values
    columns["radius"] = np.sqrt(columns["area"] / np.pi)
    if vertices is not None:
        for name, outlines in eddies.outlines.items():
            for axis, values in outline_positions(outlines, core_positions, vertices, grid).items():
                columns[f"{name}_{axis}"] = values.astype(np.float32)
    return columns
