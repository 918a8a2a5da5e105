"""Applies a criterion to every member and time of a standard ensemble."""

import dataclasses
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from xeddy.core import blocks, catalog, catalog_checks, provenance
from xeddy.core.catalog import COLUMNS, Column, Rows
from xeddy.core.grid import Grid
from xeddy.core.kinds import Kind
from xeddy.core.water import byte_count, pack_water
from xeddy.detection import polygons
from xeddy.detection.criterion import Criterion, Eddies
from xeddy.detection.methods import Method, as_criterion
from xeddy.errors import InputError, whole_number

VERTICES = 64
MOST_SLOTS = 1_000_000  # unless the grid's own default is more

_COMMON = ("polarity", "area", "radius", "closed", "cores", "vorticity")


class _Job(NamedTuple):
    criterion: Criterion
    names: tuple[str, ...]
    slots: int | None
    vertices: int | None


def identify(
    ensemble: xr.Dataset, method: Method = "okubo_weiss", *, max_eddies: int | None = None, vertices: int | None = None
) -> xr.Dataset:
    """The catalog, with outlines if their number of `vertices` is given."""
    criterion = as_criterion(method, ensemble)
    slots = catalog.usual_slots(Grid.from_dataset(ensemble))
    slots = (
        slots
        if max_eddies is None
        else whole_number(max_eddies, "max_eddies", minimum=1, maximum=max(slots, MOST_SLOTS))
    )
    return as_catalog(eddy_rows(ensemble, criterion, slots, vertices), ensemble, criterion, slots, vertices)


def eddy_rows(ensemble: xr.Dataset, criterion: Criterion, slots: int | None, vertices: int | None) -> da.Array:
    """The `Rows` of each block. More eddies in a frame than `slots` raise an error."""
    return _apply_criterion(_catalog_block, ensemble, criterion, slots, vertices)


def as_catalog(
    rows: da.Array, ensemble: xr.Dataset, criterion: Criterion, slots: int, vertices: int | None
) -> xr.Dataset:
    grid = Grid.from_dataset(ensemble)
    columns = {name: COLUMNS[name] for name in (*catalog.position_columns(grid), *_COMMON)}
    columns |= criterion.variables
    variables = {name: catalog.pad_column(rows, name, column, slots) for name, column in columns.items()}
    for outline in criterion.outlines if vertices is not None else ():
        for axis in grid.position_names:
            name = f"{outline}_{axis}"
            column = Column(f"{axis} of the {outline.replace('_', ' ')}", catalog.POSITION_UNITS[axis], np.float32)
            variables[name] = catalog.pad_column(rows, name, column, slots, vertices=vertices)
    for name, column in criterion.frame_variables.items():
        variables[name] = catalog.frame_variable(rows, name, column)
    variables[catalog_checks.CRITERION] = catalog_checks.criterion_variable(
        provenance.storable(parameters_of(criterion)), rows.shape[:2]
    )
    # A coordinate, so that `where` leaves it alone.
    water = catalog.frame_variable(rows, "water", catalog.WATER, {"water_byte": byte_count(grid.shape)})
    attrs = provenance.attributes(ensemble.attrs, Kind.CATALOG, **parameters_of(criterion))
    coords: dict[Hashable, xr.Variable] = {
        **ensemble.coords.variables,
        **catalog.spread_ratio_of(ensemble, rows.chunks[1]),
        "water": water,
    }
    return catalog_checks.record_sizes(xr.Dataset(variables, coords, attrs))


def mask(ensemble: xr.Dataset, method: Method = "okubo_weiss") -> xr.DataArray:
    """The polarity inside eddies, and 0 elsewhere."""
    criterion = as_criterion(method, ensemble)
    data = blocks.field_from(_apply_criterion(_mask_block, ensemble, criterion, slots=None, vertices=None), 0, np.int8)
    attrs = provenance.attributes(catalog.POLARITY_FLAGS, long_name="eddy polarity", **parameters_of(criterion))
    return xr.DataArray(data, ensemble.coords, blocks.DIMS, "eddy_mask", attrs)


def parameters_of(criterion: Criterion) -> dict[str, Any]:
    values: dict[str, Any] = vars(criterion) if dataclasses.is_dataclass(criterion) else {}
    values = {name: value for name, value in values.items() if name != "name"}
    return {"method": criterion.name} | values


def _apply_criterion(
    function: Callable[..., Any], ensemble: xr.Dataset, criterion: Criterion, slots: int | None, vertices: int | None
) -> da.Array:
    fields = criterion.fields(ensemble)
    sizes = next(iter(fields.values())).data.chunksize[:2]
    arrays = [blocks.chunk_variable(field.variable, blocks.DIMS, sizes) for field in fields.values()]
    if dataclasses.is_dataclass(criterion) and not isinstance(criterion, type):
        # An array among the parameters has become a field, and must not also ride in the graph.
        small = {name: 1.0 for name, value in vars(criterion).items() if isinstance(value, xr.DataArray)}
        criterion = dataclasses.replace(criterion, **small) if small else criterion
    job = blocks.share(_Job(criterion, tuple(fields), slots, vertices))
    return blocks.apply_per_block(function, arrays, blocks.share(Grid.from_dataset(ensemble)), job)


def _find_eddies(arrays: Sequence[np.ndarray], grid: Grid, job: _Job, *, outlines: bool) -> Eddies:
    frames = arrays[0].shape[:2]
    whole = [a if a.shape[:2] == frames else np.broadcast_to(a, (*frames, *a.shape[2:])) for a in arrays]
    return job.criterion.find(dict(zip(job.names, map(blocks.as_frames, whole))), grid, outlines=outlines)


def _mask_block(*arguments: Any) -> tuple[np.ndarray]:
    *arrays, grid, job = arguments
    members, times = arrays[0].shape[:2]
    painted = polygons.paint_mask(_find_eddies(arrays, grid, job, outlines=True), members * times, grid)
    return (np.where(np.isfinite(arrays[0]), painted.reshape(arrays[0].shape), np.int8(0)),)


def _catalog_block(*arguments: Any) -> Rows:
    *arrays, grid, job = arguments
    shape = arrays[0].shape[:2]
    eddies = _find_eddies(arrays, grid, job, outlines=job.vertices is not None)
    slot = catalog.slots_in_order(eddies.frame)
    needed = int(slot.max(initial=-1)) + 1
    if job.slots is not None and needed > job.slots:
        raise InputError(
            f"A frame has {needed} eddies, and the catalog has {job.slots} slots. "
            f"Pass max_eddies={needed + needed // 2 + 1} or more."
        )
    cores = grid.wrapped(grid.positions(eddies.row, eddies.column))
    columns = {f"core_{name}": values for name, values in cores.items()} | {**eddies.values}
    columns["radius"] = np.sqrt(columns["area"] / np.pi)
    for outline, found in eddies.outlines.items() if job.vertices is not None else ():
        positions = polygons.outline_positions(found, cores, job.vertices, grid)
        columns |= {f"{outline}_{name}": values.astype(np.float32) for name, values in positions.items()}
    frame_values = {
        name: eddies.frame_values[name].astype(column.dtype).reshape(shape)
        for name, column in job.criterion.frame_variables.items()
    }
    return Rows(shape, eddies.frame, slot, columns, frame_values | {"water": pack_water(arrays[0])})
