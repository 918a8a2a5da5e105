"""A field's value in each eddy: at the core, inside, and against the water around it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import dask.array as da
import numpy as np
import xarray as xr

from xeddy.core import blocks, depths, time_matching, units, water
from xeddy.core.catalog import Column
from xeddy.core.grid import Grid
from xeddy.core.rows import Rows
from xeddy.core.sharing import SentWithoutCaches
from xeddy.measurement import additions, sampling
from xeddy.measurement.additions import Addition, Eddies
from xeddy.measurement.footprints import Footprints, lazy_footprints
from xeddy.statistics import fields

_OFF_GRID = -1


@dataclass(frozen=True, eq=False)
class _Grids(SentWithoutCaches):
    """The grids of the catalog and of the field."""

    catalog: Grid
    field: Grid

    def __dask_tokenize__(self) -> tuple[str, str]:
        return self.catalog.__dask_tokenize__(), self.field.__dask_tokenize__()

    @cached_property
    def cell_area(self) -> np.ndarray:
        """The (y, x) area of the field's cells."""
        return np.broadcast_to(np.multiply(*self.field.cell_sides), self.field.shape)

    @cached_property
    def catalog_cell(self) -> np.ndarray:
        """The flat index of the catalog's cell under each flat index of the field's, or `_OFF_GRID`."""
        cells, centres = self.field.nodes
        row, column = self.catalog.indices(self.field.positions_of(centres))
        is_on_grid = self.catalog.contains(row, column)
        under = np.full(self.cell_area.size, _OFF_GRID, np.int32)
        on_grid = self.catalog.cells_of(row[is_on_grid], column[is_on_grid])
        under[cells[is_on_grid]] = np.ravel_multi_index(on_grid, self.catalog.shape)
        return under


def measure(
    catalog: xr.Dataset, named_fields: Mapping[str, xr.DataArray], *, tolerance: units.Duration | None = None
) -> xr.Dataset:
    """Return the lazy catalog with the variables of `columns_for` each of the standard fields."""
    for name, field in named_fields.items():
        measure_one = partial(values_in_eddies, name=name, field=field, tolerance=tolerance)
        catalog = additions.measured(catalog, Grid.from_dataset(field), measure_one)
    return catalog


def columns_for(name: str, unit: str | None) -> dict[str, Column]:
    """Describe the variables that measuring the field `name` adds to a catalog."""
    unit_of_integral = "m2" if unit in (None, "1") else f"{unit} m2"
    ring = f"{sampling.RING_START:g} to {sampling.RING_END:g} radii"
    return {
        f"{name}_core": Column(f"{name} at the core", unit),
        f"{name}_mean": Column(f"mean of {name} inside the eddy", unit),
        f"{name}_integral": Column(f"integral of {name} over the eddy's area that has values", unit_of_integral),
        f"{name}_anomaly": Column(f"mean of {name} inside the eddy, less that from {ring}", unit),
        f"{name}_coverage": Column(f"share of the eddy's area in which {name} has values", "1"),
    }


def values_in_eddies(
    eddies: Eddies, *, name: str, field: xr.DataArray, tolerance: units.Duration | None = None
) -> Addition:
    """Return the lazy values of one standard field in the eddies. They are profiles if it has depths."""
    field_grid = Grid.from_dataset(field)
    seconds = time_matching.read_tolerance(tolerance, field["time"]) if "time" in field.dims else None
    field, has_time = fields.on_frames_of(eddies.catalog, field, seconds, may_lack_times=True)
    columns = columns_for(name, units.stated_units(field.attrs))
    rows = eddies.rows
    tables = da.blockwise(
        _sample_block,
        "mtd",
        *(rows, "mt"),
        *(lazy_footprints(rows, field_grid), "mt"),
        *(fields.in_blocks(field, rows.chunksize), "mtdyx"),
        *(blocks.as_graph_node(_Grids(eddies.grid, field_grid)), None),
        adjust_chunks=dict(zip("mt", rows.chunks)),
        align_arrays=False,
        meta=np.empty((0, 0, 0), object),
    )
    has_depth = depths.DIM in field.dims
    measured = da.blockwise(
        _as_columns,
        "mt",
        *(rows, "mt"),
        *(tables, "mtd"),
        *(additions.flags_in_blocks(has_time, rows), "t"),
        meta=blocks.meta_like(rows),
        names=tuple(columns),
        has_depth=has_depth,
    )
    if has_depth:
        return Addition(measured, numbers={}, profiles=columns, depths=field[depths.DIM].values)
    return Addition(measured, numbers=columns, profiles={})


def _sample_block(rows: Rows, footprints: Footprints, field: blocks.Nested, grids: _Grids) -> np.ndarray:
    """Return the (eddy, column, level) tables of `sample_eddies`, from a (member, time, depth, y, x) block."""
    level_count = blocks.only_block(field).shape[2]
    maps, first_map = fields.frames_of_block(field, rows.shape)
    if (maps == 0).any():
        maps = maps[first_map[:, None] + np.arange(level_count)]
        _blank_zeros_on_land(maps, rows, grids)
        first_map = level_count * np.arange(len(maps))
        maps = maps.reshape(-1, *grids.field.shape)
    tables = [
        sampling.sample_eddies(maps, first_map + level, footprints, grids.cell_area, grids.field.periodic)
        for level in range(level_count)
    ]
    return np.stack(tables, axis=2)


def _blank_zeros_on_land(maps: np.ndarray, rows: Rows, grids: _Grids) -> None:
    """Put NaN in place of the zeros that models write on land, in the (frame, level, y, x) `maps` of a block.

    A zero may also be a true value, so it goes only where the catalog has no data.
    """
    packed_water = rows.water(grids.catalog.shape).reshape(len(maps), -1)
    for frame, levels in enumerate(maps.reshape(*maps.shape[:2], -1)):
        level, cell = np.nonzero(levels == 0)
        under = grids.catalog_cell[cell]
        is_land = (under != _OFF_GRID) & ~water.has_data_at(packed_water[frame], np.maximum(under, 0))
        levels[level[is_land], cell[is_land]] = np.nan


def _as_columns(
    rows: Rows, tables: list[np.ndarray], has_time: np.ndarray, *, names: tuple[str, ...], has_depth: bool
) -> Rows:
    """Return a block's rows with the columns `names`, which are in the order of `columns_for`."""
    table = np.concatenate(tables, axis=2)
    lacks_time = ~has_time[rows.frame % rows.shape[1]]
    table[lacks_time] = np.nan
    table[lacks_time, sampling.COVERAGE] = 0
    mean = table[:, sampling.MEAN]
    coverage = table[:, sampling.COVERAGE]
    area = np.pi * rows.columns["radius"].astype(float)[:, None] ** 2
    values = [table[:, sampling.CORE], mean, mean * coverage * area, mean - table[:, sampling.SURROUNDINGS], coverage]
    columns = {name: (column if has_depth else column[:, 0]).astype(np.float32) for name, column in zip(names, values)}
    return Rows(rows.shape, rows.frame, rows.slot, columns, {})
