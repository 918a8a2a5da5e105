"""Tracks as a dask graph.

Each member's blocks are linked in a chain that passes on only the last few frames of cores. One small
table of tracks then gives every block its lifetimes. No field and no whole catalog is ever gathered, and
the result cannot depend on where the blocks are cut.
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
from xeddy.errors import InputError, one_of, whole_number
from xeddy.tracking.links import MERGE, SPLIT, Cores, link

_TRACK_COLUMNS = ("track", "lifetime", "age", "censored")
_EVENT_COLUMNS = ("split_from", "merged_into", "splits", "merges")
_PARAMETERS = ("linking", "max_distance", "min_overlap")


class _Rules(NamedTuple):
    """One of `max_distance` and `min_overlap` is given, and decides how cores are linked."""

    steps: Steps
    max_gap: int
    max_distance: float | None
    min_overlap: float | None


class _Linked(NamedTuple):
    """One block after linking. The lists have an item for each of its members."""

    rows: Rows
    tails: list[Cores]
    next_track: list[int]


def track(
    catalog: xr.Dataset,
    *,
    linking: str = "distance",
    max_distance: units.Length | None = None,
    min_overlap: float | None = None,
    max_gap: int = 0,
) -> xr.Dataset:
    """`catalog` with `track`, `lifetime`, `age` and `censored`; and, linking by overlap, with splits and merges."""
    one_of(linking, "linking", ("distance", "overlap"))
    by_overlap, max_gap = linking == "overlap", whole_number(max_gap, "max_gap", minimum=0)
    if (max_distance if by_overlap else min_overlap) is not None:
        raise InputError(
            f'{"max_distance" if by_overlap else "min_overlap"} does not apply to linking="{linking}". Drop it.'
        )
    distance = units.metres("10 km" if max_distance is None else max_distance, "max_distance")
    share = units.quantity(0.05 if min_overlap is None else min_overlap, "1", "min_overlap", example="0.05")
    if share > 1:
        raise InputError(f"min_overlap is a share, so it cannot be {min_overlap}. Give one like 0.05.")
    blocked = schema.chunk_catalog(catalog.drop_vars([*_TRACK_COLUMNS, *_EVENT_COLUMNS], errors="ignore"))
    grid, steps = Grid.from_dataset(blocked), steps_of(blocked, max_gap)
    if by_overlap and "vertex" not in blocked.dims:
        raise InputError('linking="overlap" needs outlines. Track from the fields, or from ds.eddy.boundaries().')
    needed, names = schema.position_columns(grid), list(_TRACK_COLUMNS)
    rules = _Rules(steps, min(max_gap, steps.days.size), max_distance=distance, min_overlap=None)
    if by_overlap:
        needed += [f"boundary_{name}" for name in grid.position_names]
        names += _EVENT_COLUMNS
        rules = rules._replace(max_distance=None, min_overlap=share)
    rows = _tracked_rows(schema.compact(blocked, needed), grid, rules)
    result = blocked.assign(
        {name: schema.pad_column(rows, name, COLUMNS[name], blocked.sizes["slot"]) for name in names}
    )
    inherited = {name: value for name, value in catalog.attrs.items() if name not in _PARAMETERS}
    limit = {"min_overlap": share} if by_overlap else {"max_distance": distance}
    result.attrs = provenance.attributes(inherited, kind_of(catalog), linking=linking, max_gap=max_gap, **limit)
    return schema.with_dims_of(result, catalog)


def _tracked_rows(cores: da.Array, grid: Grid, rules: _Rules) -> da.Array:
    shared = blocks.share(grid), blocks.share(rules)
    on_grid, by_rules = (value.key for value in shared)
    linked, bare, table, name = (f"{step}-{tokenize(cores, *shared)}" for step in ("link", "linked", "ends", "tracks"))
    firsts = np.cumsum([0, *cores.chunks[1]]).tolist()
    graph: blocks.Graph = {}
    for m in range(cores.numblocks[0]):
        for t in range(cores.numblocks[1]):
            previous = (linked, m, t - 1) if t else None
            graph[linked, m, t] = (_link_block, (cores.name, m, t), previous, firsts[t], on_grid, by_rules)
            graph[bare, m, t] = (_rows_of, (linked, m, t))
            graph[name, m, t] = (_with_lifetimes, (bare, m, t), (table, m), firsts[t], by_rules)
        graph[table, m] = (_track_tables, [(bare, m, t) for t in range(cores.numblocks[1])], by_rules)
    layers = HighLevelGraph.from_collections(name, graph, dependencies=[cores, *shared])
    return da.Array(layers, name, cores.chunks, meta=np.empty((0, 0), object))


def _rows_of(linked: _Linked) -> Rows:
    return linked.rows


def _geometry(rows: Rows, grid: Grid, rules: _Rules) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The `points`, `span` and `rings` of `Cores`."""
    points = grid.points(rows.positions).astype(float, copy=False)
    two_cells = grid.chord(2 * grid.cell_size_at(points)) * (1 + 1e-9)
    if rules.min_overlap is None:
        return points, two_cells, np.empty((len(points), 0, 3))
    outlines = grid.points({name: rows.columns[f"boundary_{name}"].astype(float) for name in grid.position_names})
    rings = np.nan_to_num(outlines - points[:, None])
    return points, np.maximum(2 * np.linalg.norm(rings, axis=-1).max(axis=1), two_cells), rings


def _link_block(rows: Rows, previous: _Linked | None, first_step: int, grid: Grid, rules: _Rules) -> _Linked:
    members, times = rows.shape
    points, span, rings = _geometry(rows, grid, rules)
    starts = np.searchsorted(rows.frame, np.arange(members * times + 1))
    ids, tails, next_tracks, events = np.empty(len(points), np.int32), [], [], []
    for member, own in enumerate(_by_member(rows)):
        unlinked = np.full(own.stop - own.start, -1, np.int32)
        own_starts = starts[member * times : (member + 1) * times + 1] - own.start
        cores = Cores(
            own_starts, points[own], rows.columns["polarity"][own], span[own], rings[own], unlinked, unlinked > 0
        )
        carried, next_track = 0, 0
        if previous is not None:
            tail, next_track = previous.tails[member], previous.next_track[member]
            carried = tail.starts.size - 1
            joined_starts = np.concatenate([tail.starts[:-1], cores.starts + tail.starts[-1]])
            cores = Cores(joined_starts, *(np.concatenate(pair) for pair in zip(tail[1:], cores[1:])))
        days = rules.steps.elapsed(first_step - carried, first_step + times, rules.max_gap)
        reach = np.nan_to_num(grid.chord((rules.max_distance or 0.0) * days), nan=-1.0)
        next_track, found = link(
            cores, carried, reach, rules.min_overlap or 0.0, grid.periods, grid.on_sphere, next_track
        )
        ids[own] = cores.track[cores.starts[carried] :]
        kept = cores.starts[-min(rules.max_gap + 2, cores.starts.size) :]
        tails.append(Cores(kept - kept[0], *(column[kept[0] :].copy() for column in cores[1:])))
        next_tracks.append(next_track)
        events.append(np.column_stack([np.full(len(found), member), found + np.array([0, first_step - carried, 0, 0])]))
    frame_values = {"valid": rows.frame_values["valid"], "events": np.concatenate(events)}
    bare = Rows(rows.shape, rows.frame.astype(np.int32), rows.slot.astype(np.int32), {"track": ids}, frame_values)
    return _Linked(bare, tails, next_tracks)


def _by_member(rows: Rows) -> list[slice]:
    bounds = np.searchsorted(rows.frame, np.arange(rows.shape[0] + 1) * rows.shape[1])
    return [slice(start, stop) for start, stop in zip(bounds, bounds[1:])]


def _track_tables(parts: list[Rows], rules: _Rules) -> list[dict[str, np.ndarray]]:
    """For each member, what holds for each whole track, its `first` and `last` steps among it."""
    observed = np.concatenate([part.frame_values["valid"] for part in parts], axis=1)
    events = np.concatenate([part.frame_values["events"] for part in parts])
    joined = np.diff(rules.steps.stretch) == 0
    firsts = np.cumsum([0, *(part.shape[1] for part in parts)])
    ranges = [_by_member(part) for part in parts]
    tables = []
    for member, seen in enumerate(observed):
        ids = [part.columns["track"][own[member]] for part, own in zip(parts, ranges)]
        count = max(int(block.max(initial=-1)) for block in ids) + 1
        first, last = np.full(count, seen.size, np.int32), np.zeros(count, np.int32)
        for part, own, block, start in zip(parts, ranges, ids, firsts):
            step = (part.frame[own[member]] - member * part.shape[1] + start).astype(np.int32)
            np.minimum.at(first, block, step)
            np.maximum.at(last, block, step)
        seen_before, seen_after = np.append(False, seen[:-1] & joined), np.append(seen[1:] & joined, False)
        table = {"first": first, "last": last, "censored": ~(seen_before[first] & seen_after[last])}
        tables.append(table | (_event_columns(events[events[:, 0] == member, 1:], last) if rules.min_overlap else {}))
    return tables


def _event_columns(events: np.ndarray, last: np.ndarray) -> dict[str, np.ndarray]:
    kind, step, own, other = events.T
    # A track that seemed to merge, but was seen again after a gap, did not.
    real = {"split_from": kind == SPLIT, "merged_into": (kind == MERGE) & (last[own] < step)}
    columns: dict[str, np.ndarray] = {}
    for (name, chosen), flag in zip(real.items(), ("splits", "merges")):
        columns[name] = np.full(last.size, -1, np.int32)
        columns[name][own[chosen]] = other[chosen]
        columns[flag] = np.isin(np.arange(last.size), columns[name])
    columns["merges"] |= columns["merged_into"] >= 0
    return columns


def _with_lifetimes(rows: Rows, tables: list[dict[str, np.ndarray]], first_step: int, rules: _Rules) -> Rows:
    ids, days, members = rows.columns["track"], rules.steps.days, _by_member(rows)
    columns = {
        name: np.concatenate([table[name][ids[own]] for table, own in zip(tables, members)]) for name in tables[0]
    }
    born, died = days[columns.pop("first")], days[columns.pop("last")]
    columns |= {"track": ids, "lifetime": died - born, "age": days[first_step + rows.frame % rows.shape[1]] - born}
    return Rows(rows.shape, rows.frame.astype(np.int64), rows.slot, columns, {})
