"""How far up and down each eddy reaches, as a dask graph.

Each level's cores are found by a task of their own, which keeps only a small table. So memory holds the currents of a
few levels, however many there are. One task for each block then follows the eddies through those tables.
"""

from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from xeddy.core import blocks, depths, provenance, units
from xeddy.core.catalog import POSITION_UNITS, VERTICAL_COLUMNS, Column
from xeddy.core.grid import Grid
from xeddy.core.kinds import kind_of
from xeddy.core.rows import Rows
from xeddy.errors import InputError
from xeddy.measurement import additions
from xeddy.measurement.additions import Addition, Eddies
from xeddy.measurement.columns import ColumnSettings, columns_of_block
from xeddy.measurement.currents import currents_of_frames, level_of_catalog
from xeddy.measurement.level_cores import LevelCores, cores_of_level

DEFAULT_MIN_SHARE = 0.1


def vertical_structure(catalog: xr.Dataset, column: xr.Dataset, *, min_share: float = DEFAULT_MIN_SHARE) -> xr.Dataset:
    """Return the lazy catalog with `VERTICAL_COLUMNS` and profiles, from a standard ensemble that has depths."""
    share = units.quantity(min_share, "1", "min_share", example="0.1", sign="non-negative")
    if share > 1:
        raise InputError(
            f"min_share is a share of the greatest vorticity, so it cannot be {min_share}. Give one like 0.1."
        )
    follow_columns = partial(columns_of_eddies, column=column, min_share=share)
    result = additions.measured(catalog, Grid.from_dataset(column), follow_columns)
    result.attrs = provenance.attributes(result.attrs, kind_of(catalog), min_share=share)
    return result


def columns_of_eddies(eddies: Eddies, *, column: xr.Dataset, min_share: float = DEFAULT_MIN_SHARE) -> Addition:
    """Return the lazy vertical structure of the eddies."""
    grid = Grid.from_dataset(column)
    metres = column[depths.DIM].values
    settings = ColumnSettings(grid, metres, level_of_catalog(eddies.catalog, column), min_share)
    currents = currents_of_frames(eddies, column)
    levels = da.blockwise(
        _cores_of_levels,
        "mtd",
        *(currents.u, "mtdyx"),
        *(currents.v, "mtdyx"),
        *(blocks.as_graph_node(grid), None),
        meta=np.empty((0, 0, 0), object),
    )
    rows = da.blockwise(
        _follow_block,
        "mt",
        *(eddies.rows, "mt"),
        *(levels, "mtd"),
        *(currents.has_time, "t"),
        *(blocks.as_graph_node(settings), None),
        adjust_chunks=dict(zip("mt", eddies.rows.chunks)),
        align_arrays=False,
        meta=blocks.meta_like(eddies.rows),
    )
    profiles = {
        f"profile_{axis}": Column(f"{axis} of the core on each level", POSITION_UNITS[axis])
        for axis in grid.position_names
        if axis in eddies.grid.position_names
    }
    profiles["profile_radius"] = Column("radius within which rotation exceeds strain on each level", "m")
    profiles["profile_vorticity"] = Column("relative vorticity at the core on each level", "s-1")
    return Addition(rows, VERTICAL_COLUMNS, profiles, metres)


def _cores_of_levels(u: blocks.Nested, v: blocks.Nested, grid: Grid) -> list[LevelCores]:
    """Find the cores of each level in a (member, time, depth, y, x) block."""
    u_block, v_block = blocks.only_block(u), blocks.only_block(v)
    return [cores_of_level(u_block[:, :, level], v_block[:, :, level], grid) for level in range(u_block.shape[2])]


def _follow_block(rows: Rows, chunks: list[list[LevelCores]], has_time: np.ndarray, settings: ColumnSettings) -> Rows:
    """Return a block's rows with their vertical structure. `chunks` holds the cores of each chunk of levels."""
    levels = [cores for chunk in chunks for cores in chunk]
    step_count = rows.shape[1]
    frames_of_ocean = levels[0].starts.size - 1
    # The eddies of all members are followed through the frames of an ocean that has only one.
    frame = rows.frame % frames_of_ocean
    in_order = np.argsort(frame, kind="stable")
    followed = in_order[has_time[frame[in_order] % step_count]]
    columns = {name: values[followed] for name, values in rows.columns.items()}
    found = columns_of_block(Rows(rows.shape, frame[followed], rows.slot[followed], columns, {}), levels, settings)

    variables = {}
    for name, values in found.items():
        empty = np.array(False) if values.dtype == bool else np.array(np.nan, np.float32)
        variables[name] = np.full((frame.size, *values.shape[1:]), empty)
        variables[name][followed] = values
    return Rows(rows.shape, rows.frame, rows.slot, variables, {})
