"""Maps of where eddies are, are born, die and go."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from xeddy.core import blocks, provenance, units
from xeddy.core import catalog as schema
from xeddy.core.catalog import Rows
from xeddy.core.grid import LAT_ATTRS, LON_ATTRS, Grid
from xeddy.core.steps import steps_of
from xeddy.core.water import unpack_water
from xeddy.errors import InputError
from xeddy.statistics.chance import sum_into_bins
from xeddy.statistics.counts import count
from xeddy.statistics.lifetimes import REUSED_IDS, require_tracks
from xeddy.statistics.probability import member_blocks

_USUAL_BIN_IN_CELLS = 4


def census(
    catalog: xr.Dataset, *, bin_size: units.Length | None = None, polarity: int | str | None = None
) -> xr.Dataset:
    """(member, y, x) on bins of whole cells."""
    blocked, grid = member_blocks(catalog)
    require_tracks(blocked, "Births, deaths and propagation need")
    cells = _USUAL_BIN_IN_CELLS
    if bin_size is not None:
        cells = max(1, round(units.metres(bin_size, "bin_size", cell=grid.cell_size) / grid.cell_size))
    cells, sign = min(cells, min(grid.shape) // 2), schema.polarity_sign(polarity)
    centres = [
        (np.arange(0, size, cells) + np.minimum(np.arange(0, size, cells) + cells, size) - 1) / 2 for size in grid.shape
    ]
    shape = (centres[0].size, centres[1].size)
    blocked = _with_censored_ends(blocked)
    names = [*schema.position_columns(grid), "track", "age", "lifetime", "start_censored", "end_censored"]
    steps = blocked["polarity"].data.chunks[1]
    following = blocked[["polarity", *names]].drop_vars(["water", "spread_ratio"], errors="ignore")
    # The last time is followed by no eddy.
    after_last = following.isel(time=[-1]).assign(polarity=lambda ds: ds["polarity"] * 0)
    following = xr.concat([following, after_last], "time", coords="minimal", compat="override").isel(
        time=slice(1, None)
    )
    following = following.assign_coords(time=blocked["time"]).chunk(time=steps)
    seconds = np.append(np.diff(steps_of(blocked, warn=False).days), np.nan) * units.DAY
    stacked = da.blockwise(
        _census_block,
        "mtqyx",
        *(schema.compact(blocked, names, polarity=sign), "mt", schema.compact(following, names, polarity=sign), "mt"),
        *(da.from_array(seconds, (steps,)), "t", blocks.share(grid), None),
        new_axes={"q": len(_Sums._fields), "y": shape[0], "x": shape[1]},
        adjust_chunks={"t": 1},
        meta=np.empty((0,) * 5),
        cells=cells,
        shape=shape,
    ).sum(axis=1)
    frames = _observed_frames(blocked, grid, cells, shape)
    sums = _Sums(*(np.where(frames > 0, own, np.nan) for own in stacked.swapaxes(0, 1)))
    moves = np.where(sums.moves > 0, sums.moves, np.nan)
    directions = ("eastward", "northward") if grid.on_sphere else ("x", "y")
    variables = {
        "frequency": (sums.cores / frames, "mean number of cores in the bin", "1"),
        "births": (sums.births, "tracks that are seen to begin in the bin", "1"),
        "deaths": (sums.deaths, "tracks that are seen to end in the bin", "1"),
        "propagation_u": (sums.along_x / moves, f"mean {directions[0]} velocity of the cores", "m s-1"),
        "propagation_v": (sums.along_y / moves, f"mean {directions[1]} velocity of the cores", "m s-1"),
    }
    result = xr.Dataset(
        {
            name: (("member", "y", "x"), data, {"long_name": text, "units": unit})
            for name, (data, text, unit) in variables.items()
        },
        {"member": blocked["member"].variable, **_bin_coordinates(blocked, grid, centres)},
        provenance.attributes(blocked.attrs, bin_size=cells * grid.cell_size, polarity=sign),
    )
    return schema.with_dims_of(result, catalog)


def _bin_coordinates(catalog: xr.Dataset, grid: Grid, centres: Sequence[np.ndarray]) -> dict[str, xr.Variable]:
    coords = {
        axis: xr.Variable(axis, np.interp(index, np.arange(catalog.sizes[axis]), catalog[axis]), catalog[axis].attrs)
        for axis, index in zip("yx", centres)
    }
    if grid.lon is not None:
        rows, columns = np.meshgrid(*centres, indexing="ij")
        placed = grid.wrapped(grid.positions(rows.ravel(), columns.ravel()))
        for name, attrs, other in (("lon", LON_ATTRS, "y"), ("lat", LAT_ATTRS, "x")):
            sheet = xr.Variable(("y", "x"), placed[name].reshape(rows.shape), attrs)
            coords[name] = sheet.isel({other: 0}) if grid.rectilinear_lonlat else sheet
    return coords


class _Sums(NamedTuple):
    """What is added up in each bin."""

    cores: np.ndarray
    births: np.ndarray
    deaths: np.ndarray
    moves: np.ndarray
    along_x: np.ndarray  # the sum of those moves' velocities
    along_y: np.ndarray


def _with_censored_ends(blocked: xr.Dataset) -> xr.Dataset:
    """Where a catalog does not say which end is censored, it is one beside a hole or a frame with no data."""
    if "start_censored" in blocked and "end_censored" in blocked:
        return blocked
    has_data, joined = count(blocked).notnull().data, np.diff(steps_of(blocked, warn=False).stretch) == 0
    seen_before, seen_after = (
        np.roll(has_data, 1, axis=1) & np.append(False, joined),
        np.roll(has_data, -1, axis=1) & np.append(joined, False),
    )
    slots = blocked["polarity"].data
    unseen = {
        name: (schema.DIMS, da.broadcast_to(~seen[..., None], slots.shape).rechunk(slots.chunks))
        for name, seen in (("start_censored", seen_before), ("end_censored", seen_after))
    }
    return blocked.assign(unseen)


def _census_block(
    rows: Rows, following: Rows, seconds: np.ndarray, grid: Grid, *, cells: int, shape: tuple[int, int]
) -> np.ndarray:
    """(member, 1, sum, y, x). `following` has each frame's next, which comes `seconds` later."""
    member, time = np.divmod(rows.frame, rows.shape[1])
    row, column = (index // cells for index in grid.cells_at(rows.positions))
    keys = [own.frame * 2**32 + own.columns["track"].astype(np.int64) for own in (rows, following)]
    _, here, there = np.intersect1d(keys[0], keys[1], return_indices=True)
    age, lifetime = rows.columns["age"], rows.columns["lifetime"]
    if (following.columns["age"][there] <= age[here]).any():
        raise InputError(REUSED_IDS)
    start = grid.points(rows.positions)[here]
    step = grid.offsets(start, grid.points(following.positions)[there])
    along_x, along_y = ((step * direction).sum(axis=1) / seconds[time[here]] for direction in grid.directions(start))
    place, size = (member * shape[0] + row) * shape[1] + column, rows.shape[0] * shape[0] * shape[1]
    sums = _Sums(
        cores=np.bincount(place, minlength=size),
        births=np.bincount(place[(age == 0) & ~rows.columns["start_censored"]], minlength=size),
        deaths=np.bincount(place[(age == lifetime) & ~rows.columns["end_censored"]], minlength=size),
        moves=np.bincount(place[here], minlength=size),
        along_x=np.bincount(place[here], along_x, size),
        along_y=np.bincount(place[here], along_y, size),
    )
    return np.stack([own.reshape(-1, 1, *shape) for own in sums], axis=2, dtype=float)


def _observed_frames(blocked: xr.Dataset, grid: Grid, cells: int, shape: tuple[int, int]) -> da.Array:
    """(member, y, x): the frames in which each bin had data, or NaN. One with half of the bin's water counts half."""
    sum_and_most = da.blockwise(
        _water_in_bins,
        "mtqyx",
        *(schema.water_of(blocked, grid), "mtb"),
        new_axes={"q": 2, "y": shape[0], "x": shape[1]},
        adjust_chunks={"t": 1},
        meta=np.empty((0,) * 5),
        cells=cells,
        grid_shape=grid.shape,
    )
    total, most = sum_and_most[:, :, 0].sum(axis=1), sum_and_most[:, :, 1].max(axis=1)
    return total / np.where(most > 0, most, np.nan)


def _water_in_bins(nested: blocks.Nested, *, cells: int, grid_shape: tuple[int, int]) -> np.ndarray:
    """(member, 1, 2, y, x): the sum and the greatest, over a block's times, of each bin's cells with data."""
    result = []
    for frames in blocks.only_block(nested):
        distinct = Counter(frame.tobytes() for frame in frames)
        counts = [sum_into_bins(unpack_water(np.frombuffer(frame, np.uint8), grid_shape), cells) for frame in distinct]
        result.append([np.tensordot(list(distinct.values()), counts, 1), np.max(counts, axis=0)])
    return np.array(result)[:, None]
