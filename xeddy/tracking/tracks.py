"""Tracks as a dask graph.

Each member's blocks are linked in a chain that passes on only the last few frames of cores. A second chain runs
back through them with the lifetimes. No task sees more than one block, and the result cannot depend on where the
blocks are cut.
"""

from typing import NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from xeddy.core import blocks, provenance, units
from xeddy.core import catalog as schema
from xeddy.core.catalog import COLUMNS, Rows
from xeddy.core.grid import Grid
from xeddy.core.kinds import kind_of
from xeddy.core.steps import Steps, steps_of
from xeddy.errors import InputError, warn
from xeddy.kernels.neighbors import pairs_within
from xeddy.tracking import lives
from xeddy.tracking.censoring import find_unseen
from xeddy.tracking.links import NO_TRACK, Cores, link
from xeddy.tracking.lives import Lives
from xeddy.tracking.rules import Rules

TRACK_COLUMNS = ("track", "lifetime", "age", "censored", "start_censored", "end_censored")
EVENT_COLUMNS = ("split_from", "merged_into", "splits", "merges")
# What a consensus says of its members' lifetimes, which its own tracks replace.
_MEMBERS_LIFETIMES = ("lifetime_q05", "lifetime_q95", "censored_share")

# Steps longer than this many days are checked for being too long, in frames with at least this many cores.
_LONG_STEP, _FEWEST_CORES = 1.5, 6


class _Job(NamedTuple):
    grid: Grid
    steps: Steps
    rules: Rules


class _Tail(NamedTuple):
    """What one member's next block needs of those before."""

    cores: Cores
    water: np.ndarray
    next_track: int
    open_tracks: Lives
    has_data: np.ndarray  # for each step so far


class _Findings(NamedTuple):
    """One member's part of a block."""

    tracks: Lives
    inherited: int  # how many of them, the first, were open before it
    row: np.ndarray  # in `tracks`, of each core


class _Hindsight(NamedTuple):
    """What one member's block needs of those after."""

    open_tracks: Lives
    # Whether the times before, and after, each step of the record have data.
    seen_before: np.ndarray
    seen_after: np.ndarray


class _Linked(NamedTuple):
    """One block after linking. The lists have an item for each of its members."""

    rows: Rows  # with no columns
    findings: list[_Findings]
    tails: list[_Tail]


def track(
    catalog: xr.Dataset,
    *,
    linking: str = "distance",
    max_distance: units.Length | None = None,
    min_overlap: float | None = None,
    max_gap: int = 0,
) -> xr.Dataset:
    """`catalog` with `TRACK_COLUMNS`; and, linking by overlap, with `EVENT_COLUMNS`."""
    blocked = schema.chunk_catalog(without_tracks(catalog))
    grid = Grid.from_dataset(blocked)
    rules = Rules.from_options(grid, linking, max_distance, min_overlap, max_gap)
    steps = steps_of(blocked, rules.max_gap)
    needed, names = schema.position_columns(grid), list(TRACK_COLUMNS)
    if "radius" in blocked:
        needed.append("radius")
    if linking == "overlap":
        if "vertex" not in blocked.dims:
            raise InputError('linking="overlap" needs outlines. Track from the fields, or from ds.eddy.boundaries().')
        needed += [f"boundary_{name}" for name in grid.position_names]
        names += EVENT_COLUMNS
    job = _Job(grid, steps, rules._replace(max_gap=min(rules.max_gap, steps.days.size)))
    rows = _tracked_rows(schema.compact(blocked, needed, water=True), job)
    result = blocked.assign(
        {name: schema.pad_column(rows, name, COLUMNS[name], blocked.sizes["slot"]) for name in names}
    )
    result.attrs = provenance.attributes(blocked.attrs, kind_of(catalog), **rules._asdict())
    return schema.with_dims_of(result, catalog)


def without_tracks(catalog: xr.Dataset) -> xr.Dataset:
    bare = catalog.drop_vars([*TRACK_COLUMNS, *EVENT_COLUMNS, *_MEMBERS_LIFETIMES], errors="ignore").copy()
    bare.attrs = {name: value for name, value in catalog.attrs.items() if name not in Rules._fields}
    return bare


def _tracked_rows(cores: da.Array, job: _Job) -> da.Array:
    shared = blocks.share(job)
    token, count = tokenize(cores, shared), cores.numblocks[1]
    linked, bare, hindsight, name = (f"{step}-{token}" for step in ("link", "linked", "hindsight", "tracks"))
    firsts = np.cumsum([0, *cores.chunks[1]]).tolist()
    graph: blocks.Graph = {}
    for m in range(cores.numblocks[0]):
        for t in range(count):
            previous = (linked, m, t - 1) if t else None
            graph[linked, m, t] = (_link_block, (cores.name, m, t), previous, firsts[t], shared.key)
            graph[bare, m, t] = (_without_tails, (linked, m, t))
            graph[name, m, t] = (_with_lifetimes, (bare, m, t), (hindsight, m, t), firsts[t], shared.key)
            if t:
                graph[hindsight, m, t - 1] = (_look_back, (bare, m, t), (hindsight, m, t))
        graph[hindsight, m, count - 1] = (_end_record, (linked, m, count - 1), shared.key)
    layers = HighLevelGraph.from_collections(name, graph, dependencies=[cores, shared])
    return da.Array(layers, name, cores.chunks, meta=np.empty((0, 0), object))


def _without_tails(linked: _Linked) -> _Linked:
    return linked._replace(tails=[])


def _link_block(rows: Rows, previous: _Linked | None, first_step: int, job: _Job) -> _Linked:
    findings, tails = [], []
    for member, water in enumerate(rows.water(job.grid.shape)):
        cores = _unlinked_cores(rows.of_member(member), job)
        if member == 0:
            _warn_if_step_is_too_long(cores, job)
        own, tail = _link_member(cores, water, None if previous is None else previous.tails[member], first_step, job)
        findings.append(own)
        tails.append(tail)
    return _Linked(Rows(rows.shape, rows.frame.astype(np.int32), rows.slot.astype(np.int32), {}, {}), findings, tails)


def _unlinked_cores(rows: Rows, job: _Job) -> Cores:
    grid = job.grid
    points = grid.points(rows.positions).astype(float, copy=False)
    two_cells = grid.chord(2 * grid.cell_size_at(points)) * (1 + 1e-9)
    rings, width = np.empty((len(points), 0, 3)), two_cells
    if job.rules.linking == "overlap":
        outlines = grid.points({name: rows.columns[f"boundary_{name}"].astype(float) for name in grid.position_names})
        rings = np.nan_to_num(outlines - points[:, None])
        width = np.maximum(2 * np.linalg.norm(rings, axis=-1).max(axis=1), two_cells)
    return Cores(
        starts=np.searchsorted(rows.frame, np.arange(rows.shape[1] + 1)),
        points=points,
        polarity=rows.columns["polarity"],
        radius=np.nan_to_num(rows.columns.get("radius", np.zeros(len(points)))).astype(float),
        two_cells=two_cells,
        rings=rings,
        width=width,
        track=np.full(len(points), NO_TRACK, np.int32),
        is_first=np.zeros(len(points), bool),
        is_continued=np.zeros(len(points), bool),
        came_from=points.copy(),
        went_to=points.copy(),
    )


def _link_member(
    cores: Cores, water: np.ndarray, tail: _Tail | None, first_step: int, job: _Job
) -> tuple[_Findings, _Tail]:
    grid, rules = job.grid, job.rules
    has_data, with_events = water.max(axis=1) > 0, rules.linking == "overlap"
    carried, first_track = 0, 0
    inherited = lives.new_lives(np.empty(0), np.empty(0), with_events=with_events)
    if tail is not None:
        carried, first_track, inherited = len(tail.water), tail.next_track, tail.open_tracks
        starts = np.concatenate([tail.cores.starts[:-1], cores.starts + tail.cores.starts[-1]])
        cores = Cores(starts, *(np.concatenate(pair) for pair in zip(tail.cores[1:], cores[1:])))
        water, has_data = np.concatenate([tail.water, water]), np.concatenate([tail.has_data, has_data])
    water = np.array(water)
    steps = first_step - carried + np.arange(len(water), dtype=np.int32)
    days = job.steps.elapsed(steps, rules.max_gap)
    reach = grid.chord(rules.max_distance * days)
    next_track, events = link(cores, carried, reach, rules.min_overlap, grid.periods, grid.on_sphere, first_track)
    events[:, 1] = steps[events[:, 1]]
    unseen = find_unseen(cores, water, carried, rules.plausible_distance * days, grid)

    step, born = np.repeat(steps, np.diff(cores.starts)), cores.is_first & (cores.track >= first_track)
    tracks = lives.join(inherited, lives.new_lives(cores.track[born], step[born], with_events=with_events))
    row = lives.rows_of(tracks, cores.track).astype(np.int32)
    lives.add_sightings(tracks, row, step, unseen._replace(end_step=steps[unseen.end_step]))
    if with_events:
        lives.add_events(tracks, events)
    frames = min(rules.max_gap + 1, len(water))
    is_open = tracks["last"] >= steps[-frames]
    lives.close(tracks, ~is_open)

    kept = cores.starts[-frames - 1 :]
    last_cores = Cores(kept - kept[0], *(column[kept[0] :].copy() for column in cores[1:]))
    return (
        _Findings(tracks, inherited["track"].size, row[cores.starts[carried] :]),
        _Tail(last_cores, water[-frames:].copy(), next_track, lives.take(tracks, is_open), has_data),
    )


def _warn_if_step_is_too_long(cores: Cores, job: _Job) -> None:
    """Warn where, in the fullest frame, most eddies have another of their polarity within the reach of one step."""
    days, fullest = job.steps.usual, int(np.argmax(np.diff(cores.starts)))
    own = slice(cores.starts[fullest], cores.starts[fullest + 1])
    if days <= _LONG_STEP or own.stop - own.start < _FEWEST_CORES:
        return
    reach, crowded = job.rules.plausible_distance * days, 0
    for sign in (1, -1):
        points = cores.points[own][cores.polarity[own] == sign]
        neighbours = np.diff(pairs_within(points, points, job.grid.chord(reach), job.grid.periods)[0]) - 1
        crowded += int((neighbours > 0).sum())
    if crowded > (own.stop - own.start) / 2:
        warn(
            f"In a step of {days:.3g} days an eddy may move {reach / 1e3:.0f} km, which is past its neighbours. A link "
            "could be any of them, so these tracks and lifetimes mean nothing. Track fields that are a few days "
            "apart at most, or lower max_distance if the eddies hardly move."
        )


def _end_record(last: _Linked, job: _Job) -> list[_Hindsight]:
    result = []
    for tail in last.tails:
        tracks = lives.take(tail.open_tracks, slice(None))
        lives.close(tracks, np.ones(tracks["track"].size, bool))
        result.append(_Hindsight(tracks, *job.steps.surrounded_by_data(tail.has_data, job.rules.max_gap + 1)))
    return result


def _look_back(linked: _Linked, hindsight: list[_Hindsight]) -> list[_Hindsight]:
    """From that of a block, to that of the block before."""
    return [
        later._replace(open_tracks=lives.take(lives.settle(own.tracks, later.open_tracks), slice(own.inherited)))
        for own, later in zip(linked.findings, hindsight)
    ]


def _with_lifetimes(linked: _Linked, hindsight: list[_Hindsight], first_step: int, job: _Job) -> Rows:
    parts, rows, days = [], linked.rows, job.steps.days
    for own, later in zip(linked.findings, hindsight):
        tracks = lives.settle(own.tracks, later.open_tracks)
        table = {name: tracks[name] for name in ("track", *EVENT_COLUMNS) if name in tracks}
        table |= lives.censoring(tracks, later.seen_before, later.seen_after)
        table |= {"born": days[tracks["first"]], "lifetime": days[tracks["last"]] - days[tracks["first"]]}
        parts.append({name: values[own.row] for name, values in table.items()})
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    columns["age"] = days[first_step + rows.frame % rows.shape[1]] - columns.pop("born")
    return rows._replace(frame=rows.frame.astype(np.int64), columns=columns)
