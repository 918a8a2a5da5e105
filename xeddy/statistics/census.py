"""Maps, on coarse bins, of where eddies are found, where they are born and die, and how they move."""

from collections import Counter
from typing import NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from xeddy.core import blocks, provenance, units
from xeddy.core import catalog as schema
from xeddy.core.grid import Grid
from xeddy.core.grid_coordinates import LAT_ATTRS, LON_ATTRS
from xeddy.core.rows import Rows, compact_rows
from xeddy.core.scale_checks import length_on_grid
from xeddy.core.steps import time_steps_of
from xeddy.core.water import unpack_water
from xeddy.errors import InputError
from xeddy.statistics.binning import bin_centres, sum_into_bins
from xeddy.statistics.counts import count
from xeddy.statistics.inputs import chunked_with_grid, require_tracks
from xeddy.statistics.per_track import REUSED_IDS_MESSAGE

_DEFAULT_BIN_IN_CELLS = 4
# Track ids are 32-bit numbers, so they are all below this.
_TRACK_ID_LIMIT = 2**32


class _BinTotals(NamedTuple):
    """What is added up in each bin, over time."""

    cores: np.ndarray
    births: np.ndarray
    deaths: np.ndarray
    moves: np.ndarray  # the cores whose track goes on at the next time
    velocity_x: np.ndarray  # the sum of those moves' velocities in m/s, eastward or along x
    velocity_y: np.ndarray  # the same sum northward or along y


def census(
    catalog: xr.Dataset, *, bin_size: units.Length | None = None, polarity: int | str | None = None
) -> xr.Dataset:
    """Return lazy (member, y, x) maps of `frequency`, `births`, `deaths`, `propagation_u` and `propagation_v`.

    The bins are squares of whole cells, about `bin_size` wide. A bin that never has data is NaN.
    """
    chunked, grid = chunked_with_grid(catalog)
    require_tracks(chunked, "births, deaths and propagation")
    cells_per_bin = _cells_per_bin(bin_size, grid)
    sign = schema.polarity_sign(polarity)
    centre_rows = bin_centres(grid.shape[0], cells_per_bin)
    centre_columns = bin_centres(grid.shape[1], cells_per_bin)
    shape = (centre_rows.size, centre_columns.size)

    stacked = _stacked_totals(_with_censored_ends(chunked), grid, sign, cells_per_bin, shape)
    frames = _frames_with_data(chunked, grid, cells_per_bin, shape)
    totals = _BinTotals(*(np.where(frames > 0, total, np.nan) for total in stacked.swapaxes(0, 1)))
    moves = np.where(totals.moves > 0, totals.moves, np.nan)
    x_word, y_word = ("eastward", "northward") if grid.on_sphere else ("x", "y")

    def as_map(values: np.ndarray, long_name: str, unit: str) -> xr.Variable:
        return xr.Variable(("member", "y", "x"), values, {"long_name": long_name, "units": unit})

    variables = {
        "frequency": as_map(totals.cores / frames, "mean number of cores in the bin", "1"),
        "births": as_map(totals.births, "tracks that are seen to begin in the bin", "1"),
        "deaths": as_map(totals.deaths, "tracks that are seen to end in the bin", "1"),
        "propagation_u": as_map(totals.velocity_x / moves, f"mean {x_word} velocity of the cores", "m s-1"),
        "propagation_v": as_map(totals.velocity_y / moves, f"mean {y_word} velocity of the cores", "m s-1"),
    }
    coords = {"member": chunked["member"].variable, **_bin_coordinates(chunked, grid, centre_rows, centre_columns)}
    attrs = provenance.attributes(chunked.attrs, bin_size=cells_per_bin * grid.cell_size, polarity=sign)
    return schema.with_dims_of(xr.Dataset(variables, coords, attrs), catalog)


def _cells_per_bin(bin_size: units.Length | None, grid: Grid) -> int:
    """Return the number of cells along a bin's side, such that each axis has at least two bins."""
    if bin_size is None:
        cells = _DEFAULT_BIN_IN_CELLS
    else:
        cells = max(1, round(length_on_grid(bin_size, "bin_size", grid) / grid.cell_size))
    return min(cells, min(grid.shape) // 2)


def _bin_coordinates(
    catalog: xr.Dataset, grid: Grid, centre_rows: np.ndarray, centre_columns: np.ndarray
) -> dict[str, xr.Variable]:
    """Return y and x of the bins, and lon and lat if the grid has them. The centres are fractional indices of cells."""
    coords = {}
    for axis, centres in (("y", centre_rows), ("x", centre_columns)):
        values = np.interp(centres, np.arange(catalog.sizes[axis]), catalog[axis])
        coords[axis] = xr.Variable(axis, values, catalog[axis].attrs)
    if grid.lon is not None:
        rows, columns = np.meshgrid(centre_rows, centre_columns, indexing="ij")
        positions = grid.wrapped(grid.positions(rows.ravel(), columns.ravel()))
        coords["lon"] = xr.Variable(("y", "x"), positions["lon"].reshape(rows.shape), LON_ATTRS)
        coords["lat"] = xr.Variable(("y", "x"), positions["lat"].reshape(rows.shape), LAT_ATTRS)
        if grid.rectilinear_lonlat:
            coords["lon"] = coords["lon"].isel(y=0)
            coords["lat"] = coords["lat"].isel(x=0)
    return coords


def _with_censored_ends(chunked: xr.Dataset) -> xr.Dataset:
    """Return the catalog with `start_censored` and `end_censored`.

    These mark the starts and ends that could not be seen, and so are no births or deaths. If the catalog lacks them, a
    start or end is taken for censored if it lies beside an end of the record, a hole in the time axis (see
    `xeddy.core.steps`), or a frame with no data.
    """
    if "start_censored" in chunked and "end_censored" in chunked:
        return chunked
    has_data = count(chunked).notnull().data
    no_hole_between = np.diff(time_steps_of(chunked, warn=False).stretch) == 0
    has_data_before = np.roll(has_data, 1, axis=1) & np.append(False, no_hole_between)
    has_data_after = np.roll(has_data, -1, axis=1) & np.append(no_hole_between, False)
    polarity = chunked["polarity"].data

    def in_every_slot(flags: da.Array) -> xr.Variable:
        return xr.Variable(schema.DIMS, da.broadcast_to(flags[..., None], polarity.shape).rechunk(polarity.chunks))

    return chunked.assign(start_censored=in_every_slot(~has_data_before), end_censored=in_every_slot(~has_data_after))


def _stacked_totals(
    chunked: xr.Dataset, grid: Grid, sign: int | None, cells_per_bin: int, shape: tuple[int, int]
) -> da.Array:
    """Return the lazy (member, field of `_BinTotals`, y, x) totals over the whole record, on bins of that `shape`."""
    names = [*schema.position_columns(grid), "track", "age", "lifetime", "start_censored", "end_censored"]
    time_chunks = chunked["polarity"].data.chunks[1]
    seconds_to_next = np.append(np.diff(time_steps_of(chunked, warn=False).days), np.nan) * units.DAY
    per_block = da.blockwise(
        _totals_of_block,
        "mtqyx",
        *(compact_rows(chunked, names, polarity=sign), "mt"),
        *(compact_rows(_one_step_later(chunked, names), names, polarity=sign), "mt"),
        *(da.from_array(seconds_to_next, (time_chunks,)), "t"),
        *(blocks.as_graph_node(grid), None),
        new_axes={"q": len(_BinTotals._fields), "y": shape[0], "x": shape[1]},
        adjust_chunks={"t": 1},
        meta=np.empty((0, 0, 0, 0, 0)),
        cells_per_bin=cells_per_bin,
        shape=shape,
    )
    return per_block.sum(axis=1)


def _one_step_later(chunked: xr.Dataset, names: list[str]) -> xr.Dataset:
    """Return the variables `names`, in the same chunks, with each time holding the eddies of the next time."""
    eddies = chunked[["polarity", *names]].drop_vars(["water", "spread_ratio"], errors="ignore")
    # The last time is followed by a frame with no eddy.
    last = eddies.isel(time=[-1])
    empty_frame = last.assign(polarity=last["polarity"] * 0)
    shifted = xr.concat([eddies, empty_frame], "time", coords="minimal", compat="override").isel(time=slice(1, None))
    return shifted.assign_coords(time=chunked["time"]).chunk(time=chunked["polarity"].data.chunks[1])


def _totals_of_block(
    rows: Rows, next_rows: Rows, seconds_to_next: np.ndarray, grid: Grid, *, cells_per_bin: int, shape: tuple[int, int]
) -> np.ndarray:
    """Return one block's totals as (member, 1, field of `_BinTotals`, y, x).

    Each frame of `next_rows` holds the eddies that come one step, or `seconds_to_next`, after that frame of `rows`.
    """
    member_count, step_count = rows.shape
    member, step = np.divmod(rows.frame, step_count)
    age = rows.columns["age"]
    is_birth = (age == 0) & ~rows.columns["start_censored"]
    is_death = (age == rows.columns["lifetime"]) & ~rows.columns["end_censored"]

    _, moving, moved = np.intersect1d(_frame_and_track(rows), _frame_and_track(next_rows), return_indices=True)
    if (next_rows.columns["age"][moved] <= age[moving]).any():
        raise InputError(REUSED_IDS_MESSAGE)
    start = grid.points(rows.positions)[moving]
    displacement = grid.offsets(start, grid.points(next_rows.positions)[moved])
    x_direction, y_direction = grid.directions(start)
    seconds = seconds_to_next[step[moving]]

    row, column = grid.cells_at(rows.positions)
    bin_index = np.ravel_multi_index((member, row // cells_per_bin, column // cells_per_bin), (member_count, *shape))

    def add_up(cores: np.ndarray | slice, weights: np.ndarray | None = None) -> np.ndarray:
        """Count some of the cores in each bin, or sum their `weights`, as (member, 1, y, x)."""
        total = np.bincount(bin_index[cores], weights, minlength=member_count * shape[0] * shape[1])
        return total.reshape(member_count, 1, *shape)

    totals = _BinTotals(
        cores=add_up(slice(None)),
        births=add_up(is_birth),
        deaths=add_up(is_death),
        moves=add_up(moving),
        velocity_x=add_up(moving, (displacement * x_direction).sum(axis=1) / seconds),
        velocity_y=add_up(moving, (displacement * y_direction).sum(axis=1) / seconds),
    )
    return np.stack(totals, axis=2, dtype=float)


def _frame_and_track(rows: Rows) -> np.ndarray:
    """Return one number for each core, which is the same for two cores only if their frames and tracks are."""
    return rows.frame * _TRACK_ID_LIMIT + rows.columns["track"].astype(np.int64)


def _frames_with_data(chunked: xr.Dataset, grid: Grid, cells_per_bin: int, shape: tuple[int, int]) -> da.Array:
    """Return the lazy (member, y, x) number of frames in which each bin has data, or NaN if there is none.

    A frame in which only half of the bin's water has data counts half.
    """
    per_block = da.blockwise(
        _water_cells_in_bins,
        "mtqyx",
        *(schema.water_of(chunked, grid), "mtb"),
        new_axes={"q": 2, "y": shape[0], "x": shape[1]},
        adjust_chunks={"t": 1},
        meta=np.empty((0, 0, 0, 0, 0)),
        cells_per_bin=cells_per_bin,
        grid_shape=grid.shape,
    )
    summed_cells = per_block[:, :, 0].sum(axis=1)
    most_cells = per_block[:, :, 1].max(axis=1)
    return summed_cells / np.where(most_cells > 0, most_cells, np.nan)


def _water_cells_in_bins(packed_water: blocks.Nested, *, cells_per_bin: int, grid_shape: tuple[int, int]) -> np.ndarray:
    """Count each bin's cells with data, and return (member, 1, 2, y, x): the sum over a block's times, and the most."""
    by_member = []
    for frames in blocks.only_block(packed_water):
        # Most frames have the same mask, so each distinct one is unpacked once.
        repeats = Counter(frame.tobytes() for frame in frames)
        masks = (unpack_water(np.frombuffer(frame, np.uint8), grid_shape) for frame in repeats)
        cell_counts = [sum_into_bins(mask, cells_per_bin) for mask in masks]
        summed = np.tensordot(list(repeats.values()), cell_counts, axes=1)
        by_member.append([summed, np.max(cell_counts, axis=0)])
    return np.array(by_member)[:, None]
