"""How fast each eddy drifts along its track, and how its swirl compares with that drift.

From one day to the next a core mostly jitters, so the drift is its displacement over a longer window of time, divided
by that time. The track is taken to be straight between its cores. The window is centred on the core, and is moved
inwards near an end of the track. A track that is shorter than the window is used whole.
"""

import functools
from typing import NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from xeddy.core import blocks, provenance, surroundings, times, units
from xeddy.core import catalog as schema
from xeddy.core.catalog import Column
from xeddy.core.grid import Grid
from xeddy.core.kinds import kind_of
from xeddy.core.rows import Rows, compact_rows, join_blocks, pad_column
from xeddy.errors import InputError
from xeddy.tracking.swirl import swirl_speed

MOTION_COLUMNS = ("drift_u", "drift_v", "nonlinearity")
# The attribute that holds the window, in seconds.
WINDOW = "drift_window"


class _Windows(NamedTuple):
    """What each task needs to know of the whole record."""

    grid: Grid
    length: float  # the window, in seconds
    seconds: np.ndarray  # (time,), from the first time
    # For each step of the record, these are the first and the last step whose cores its window can need.
    first_step: np.ndarray
    last_step: np.ndarray


def motion(catalog: xr.Dataset, window: units.Duration = "7 days") -> xr.Dataset:
    """Return the tracked catalog with the lazy variables `MOTION_COLUMNS`."""
    chunked = schema.chunk_catalog(catalog)
    if "track" not in chunked:
        raise InputError(
            "A drift needs tracks. Call motion() on the result of ds.eddy.track(). A consensus that is made from that "
            "has the members' median drift."
        )
    length = units.seconds(window, "window", step=units.DAY)
    moving = surroundings.changed_throughout(chunked, functools.partial(_with_motion, length=length))
    moving.attrs = provenance.attributes(moving.attrs, kind_of(catalog), **{WINDOW: length})
    return schema.with_dims_of(moving, catalog)


def _with_motion(chunked: xr.Dataset, *, length: float) -> xr.Dataset:
    """Add `MOTION_COLUMNS` to a chunked catalog, for a window of `length` seconds."""
    grid = Grid.from_dataset(chunked)
    cores = compact_rows(chunked, [*schema.position_columns(grid), "track", "age"])
    rows = _drift_graph(cores, _windows_of(chunked, grid, length))

    x_word, y_word = ("eastward", "northward") if grid.on_sphere else ("x", "y")
    slots = chunked.sizes["slot"]
    drift_u = pad_column(rows, "drift_u", Column(f"{x_word} velocity of the core", "m s-1"), slots)
    drift_v = pad_column(rows, "drift_v", Column(f"{y_word} velocity of the core", "m s-1"), slots)
    drift_speed = pad_column(rows, "drift_speed", Column("speed of the core", "m s-1"), slots)
    swirl = swirl_speed(chunked)
    nonlinearity = drift_speed.copy(data=da.map_blocks(_ratio, swirl.data, drift_speed.data, dtype=np.float32))
    nonlinearity.attrs = Column(f"{swirl.attrs['long_name']}, over the speed of the drift", "1").attrs
    return chunked.assign(drift_u=drift_u, drift_v=drift_v, nonlinearity=nonlinearity)


def _ratio(swirl: np.ndarray, drift: np.ndarray) -> np.ndarray:
    """Divide the speeds. An eddy that stands still is infinitely nonlinear."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return (swirl / drift).astype(np.float32)


def _windows_of(chunked: xr.Dataset, grid: Grid, length: float) -> _Windows:
    """Work out which steps the window of each step can need."""
    seconds = times.in_seconds(chunked["time"])
    seconds = seconds - seconds[0]
    if (np.diff(seconds) <= 0).any():
        raise InputError('The times must be in order, with none repeated. Sort them with sortby("time").')
    # A window that is moved inwards lies wholly on one side of its core, and may end in a gap of the track.
    gap = int(chunked.attrs.get("max_gap", 0))
    first_step = np.searchsorted(seconds, seconds - length, side="right") - 1 - gap
    last_step = np.searchsorted(seconds, seconds + length) + gap
    return _Windows(grid, length, seconds, first_step.clip(min=0), last_step.clip(max=seconds.size - 1))


def _drift_graph(cores: da.Array, windows: _Windows) -> da.Array:
    """From the `Rows` of each (member, time) block, return lazy `Rows` that hold the drift.

    Each task gets its own block, and the blocks before and after it that its windows reach into.
    """
    shared_windows = blocks.as_graph_node(windows)
    name = f"drift-{tokenize(cores, shared_windows)}"
    starts = np.cumsum([0, *cores.chunks[1]])
    block_of_step = np.repeat(np.arange(cores.numblocks[1]), cores.chunks[1])

    graph: blocks.Graph = {}
    for m, t in np.ndindex(cores.numblocks):
        first = block_of_step[windows.first_step[starts[t]]]
        last = block_of_step[windows.last_step[starts[t + 1] - 1]]
        nearby = [(cores.name, m, other) for other in range(first, last + 1)]
        first_steps = (int(starts[t]), int(starts[first]))
        graph[name, m, t] = (_drift_of_block, (cores.name, m, t), nearby, *first_steps, shared_windows.key)
    layers = HighLevelGraph.from_collections(name, graph, dependencies=[cores, shared_windows])
    return da.Array(layers, name, cores.chunks, meta=np.empty((0, 0), object))


def _drift_of_block(rows: Rows, nearby: list[Rows], first_step: int, first_nearby_step: int, windows: _Windows) -> Rows:
    """Return a block's rows with their drift. `nearby` holds successive blocks, of which `rows` is one."""
    joined = join_blocks([nearby])
    member, step = np.divmod(joined.frame, joined.shape[1])
    step += first_nearby_step
    drift = _drift_of_cores(joined, member, step, windows)
    drift_u, drift_v = drift[(step >= first_step) & (step < first_step + rows.shape[1])].T
    return rows._replace(columns={"drift_u": drift_u, "drift_v": drift_v, "drift_speed": np.hypot(drift_u, drift_v)})


def _drift_of_cores(rows: Rows, member: np.ndarray, step: np.ndarray, windows: _Windows) -> np.ndarray:
    """Return the (row, 2) drift in m/s, east and north or along x and y. It is NaN for a track of one core."""
    if step.size == 0:
        return np.empty((0, 2))
    order = np.lexsort((step, rows.columns["track"], member))
    step = step[order]
    points = windows.grid.points(rows.positions).astype(float)[order]
    # An age that does not grow shows that another track has the same id, as in catalogs that xarray joined.
    goes_on = (np.diff(member[order]) == 0) & (np.diff(rows.columns["track"][order]) == 0)
    goes_on &= np.diff(rows.columns["age"][order]) > 0
    track = np.append(0, np.cumsum(~goes_on))

    # The tracks are laid end to end on one axis of time, so that one interpolation serves them all. Their moves are
    # added up, so that a path runs on past a periodic edge.
    track_origin = track * (windows.seconds[-1] + 1)
    clock = track_origin + windows.seconds[step]
    moves = np.where(goes_on[:, None], windows.grid.offsets(points[:-1], points[1:]), 0)
    path = np.concatenate([np.zeros((1, 3)), np.cumsum(moves, axis=0)])

    earliest = clock[np.searchsorted(clock, track_origin + windows.seconds[windows.first_step[step]])]
    latest = clock[np.searchsorted(clock, track_origin + windows.seconds[windows.last_step[step]], side="right") - 1]
    start = np.maximum(np.minimum(clock - windows.length / 2, latest - windows.length), earliest)
    end = np.minimum(start + windows.length, latest)
    displacement = np.column_stack([np.interp(end, clock, axis) - np.interp(start, clock, axis) for axis in path.T])
    velocity = displacement / np.where(end > start, end - start, np.nan)[:, None]

    drift = np.empty((step.size, 2))
    drift[order] = np.column_stack([(velocity * unit).sum(axis=1) for unit in windows.grid.directions(points)])
    return drift
