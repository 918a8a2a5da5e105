"""Lays a field that is given beside a catalog out on the catalog's members, times and blocks.

The field must be standard, as `read_field` returns it. It keeps its own grid and its own depths.
"""

from typing import Generic, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from xeddy.core import blocks, depths, intervals, time_matching, times
from xeddy.core.blocks import Data
from xeddy.core.grid import Grid
from xeddy.errors import InputError, quote_names, warn
from xeddy.io.lazy import as_indexer

# At most about this many cells of a grid are tried, to see whether another grid covers any.
_CELLS_TO_CHECK = 10_000


class FieldOfFrames(NamedTuple, Generic[Data]):
    """A field with one map for each frame of a catalog."""

    field: Data  # with the catalog's members or no such dim, and likewise its times
    has_time: np.ndarray  # (time,): false where the field has no map for a time, and another stands in


def grids_overlap(grid: Grid, field_grid: Grid) -> bool:
    """Say whether a field covers any of a catalog's grid, and refuse one whose places cannot be compared with it."""
    if field_grid.on_sphere != grid.on_sphere:
        raise InputError(
            "One of the field and the catalog is on the Earth and the other on a plane. A variable that is taken from "
            'a Dataset loses its grid mapping, unless that is a coordinate, as in ds.set_coords("crs").sst.'
        )
    # A small grid may lie between the cells that are tried of a large one, so each is tried on the other.
    return _covers_any(field_grid, grid) or _covers_any(grid, field_grid)


def _covers_any(grid: Grid, other: Grid) -> bool:
    _, centres = other.nodes
    stride = len(centres) // _CELLS_TO_CHECK + 1
    return bool(grid.contains(*grid.indices(other.positions_of(centres[::stride]))).any())


def on_frames_of(
    catalog: xr.Dataset, field: Data, tolerance: float | None, *, may_lack_times: bool
) -> FieldOfFrames[Data]:
    """Choose the field's member and time for each of the catalog's. `tolerance` is in seconds.

    A time for which the field has no map is an error, unless it `may_lack_times` and has one for some other.
    """
    if "member" in field.dims:
        members = field.get_index("member").get_indexer(catalog["member"].values)
        if (members < 0).any():
            of_field, of_catalog = (quote_names(ds["member"].values, 4) for ds in (field, catalog))
            raise InputError(
                f"The field lacks some of the catalog's values of member: it has {of_field}, and the catalog has "
                f"{of_catalog}. Select those that they share."
            )
        field = field.isel(member=as_indexer(members))
    if "time" not in field.dims:
        return FieldOfFrames(field, np.ones(catalog.sizes["time"], bool))
    steps = _steps_of_field(field["time"], catalog["time"], tolerance, may_lack_times=may_lack_times)
    has_time = steps != time_matching.NO_STEP
    # The nearest map that is needed anyway stands in, so that nothing more is read.
    stand_in = np.maximum.accumulate(np.where(has_time, np.arange(steps.size), np.argmax(has_time)))
    return FieldOfFrames(field.isel(time=as_indexer(steps[stand_in])), has_time)


def _steps_of_field(
    field_time: xr.DataArray, catalog_time: xr.DataArray, tolerance: float | None, *, may_lack_times: bool
) -> np.ndarray:
    """Return the field's step that answers for each time of the catalog, or `NO_STEP`."""
    if (times.calendar_of(catalog_time) is None) != (times.calendar_of(field_time) is None):
        raise InputError("Of the field and the catalog, only one has dates as its time. Give both alike.")
    steps = time_matching.match_steps(field_time, catalog_time, tolerance)
    is_unmatched = steps == time_matching.NO_STEP
    if not is_unmatched.any():
        return steps

    nearness = "for" if tolerance is None else f"within {tolerance / 3600:g} hours of"
    problem = (
        f"The field ({intervals.describe(field_time)}) lacks a time {nearness} {is_unmatched.sum()} of the catalog's "
        f"{steps.size} ({times.describe_span(catalog_time[is_unmatched])})."
    )
    if may_lack_times and not is_unmatched.all():
        warn(f"{problem} Those are left out.")
        return steps
    advice = 'Give a tolerance, as in tolerance="3 days", or select the times they share.'
    if field_time.size == 1:
        advice += ' If its one map holds for all of them, drop its time, as in field.squeeze("time", drop=True).'
    raise InputError(f"{problem} {advice}")


def in_blocks(field: xr.DataArray, sizes: tuple[int, int]) -> da.Array:
    """Return a field as a (member, time, depth, y, x) array, in blocks of `sizes` members and times.

    A dim that it lacks gets the size 1. Its chunks along depth stay, so that no task need hold a whole water column.
    """
    data = field.variable.chunk().set_dims(depths.COLUMN_DIMS).data
    return data.rechunk({0: sizes[0], 1: sizes[1], 3: -1, 4: -1})


def frames_of_block(block: blocks.Nested, shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """Return a block of `in_blocks` as (map, y, x), and the index of each frame's first map. The next are its levels.

    `shape` holds the block's numbers of members and times in the catalog. A field with only one of either serves all.
    """
    values = blocks.only_block(block)
    member_count, step_count, level_count = values.shape[:3]
    maps = np.ascontiguousarray(values, np.result_type(values.dtype, np.float32)).reshape(-1, *values.shape[3:])
    first_map = level_count * np.arange(member_count * step_count).reshape(member_count, step_count)
    return maps, np.array(np.broadcast_to(first_map, shape)).ravel()
