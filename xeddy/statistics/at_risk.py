"""Finds the ages at which each track is at risk, which are those at which its death would have been recorded.

A survival curve is right only if being at risk does not depend on dying. So where a death would go unseen, the tracks
that survive are not at risk either. `visibility.py` says where that is. At each time of the catalog, a track is at risk
for the ages that it has passed since the time before, if all of these hold:

- Its birth was seen, so that its age is known.
- It has had a core in the catalog, at this time or an earlier one, and has not yet ended.
- A death would be seen at this time, at the place of its latest core, and that lies in the selected region, if any.

So a track that enters a selected region or period counts from the age that it then has, and one that leaves counts no
further. A track that is missed for a time stays at risk. So does one whose later cores a filter on size has removed,
because eddies shrink before they die, and to lose sight of them then would hide their deaths.

The result is a tally, which counts spans of age by `member`, `first_age`, `last_age` and `dies`. A span holds both of
its ends, and `dies` says whether the track was seen to die at the last. The blocks of each member form a chain, in
which each hands on the tally and the tracks that are still alive, so memory does not grow with the record.
"""

from typing import NamedTuple

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from xeddy.core import blocks, surroundings
from xeddy.core import catalog as schema
from xeddy.core.grid import Grid
from xeddy.core.rows import Rows, compact_rows
from xeddy.errors import InputError
from xeddy.statistics.per_track import REUSED_IDS_MESSAGE
from xeddy.statistics.visibility import Frames, TrackingRule, Visibility

# Lifetimes and ages are stored in single precision, and so are known to this relative error.
RELATIVE_ROUNDING = 1e-6
_TALLY_KEYS = ["member", "first_age", "last_age", "dies"]
# A step counts as a whole number of the shortest steps if it is within this share of the shortest.
_STEP_TOLERANCE = 1e-3


class _TrackCores(NamedTuple):
    """Some cores of one member, in order of track and then of time. Every array has an entry for each core."""

    track: np.ndarray
    step: np.ndarray  # in the whole record
    age: np.ndarray
    lifetime: np.ndarray
    birth_was_seen: np.ndarray
    end_censored: np.ndarray
    is_in_region: np.ndarray
    radius: np.ndarray  # 0 where it is unknown
    point: np.ndarray  # (core, 3)
    previous_point: np.ndarray  # (core, 3): the track's point before this one, or this one where there is none

    def take(self, index: np.ndarray) -> "_TrackCores":
        """Return the cores that `index` selects."""
        return _TrackCores(*(values[index] for values in self))


class _CarryOver(NamedTuple):
    """What a block hands on to the next block of the same members."""

    tally: pd.Series  # of all the times so far
    latest_cores: list[_TrackCores]  # for each member, of the tracks that were alive in the block


def tally_ages_at_risk(chunked: xr.Dataset, sign: int | None) -> da.Array:
    """Return a lazy tally for each block of members of the chunked catalog. `sign` chooses a polarity, or both."""
    # The border of a selected region hid nothing from tracking, so what could be seen is judged on the whole grid.
    whole = surroundings.whole_catalog(chunked).assign(is_in_region=chunked["polarity"].variable != 0)
    rule = TrackingRule.of_catalog(whole, Grid.from_dataset(whole))
    rows = _rows_of(whole, rule, sign)
    shared_rule = blocks.as_graph_node(rule)
    token = tokenize(rows, shared_rule)
    frames = f"frames-{token}"
    carried = f"at-risk-{token}"
    tallies = f"tally-{token}"
    member_blocks, time_blocks = rows.numblocks
    first_steps = np.cumsum([0, *rows.chunks[1]]).tolist()
    block_of_step = np.repeat(np.arange(time_blocks), rows.chunks[1])

    graph: blocks.Graph = {}
    for t in range(time_blocks):
        steps_in_reach = slice(max(first_steps[t] - rule.max_gap - 1, 0), first_steps[t + 1] + rule.max_gap + 1)
        nearby_blocks = np.unique(block_of_step[steps_in_reach]).tolist()
        for m in range(member_blocks):
            graph[frames, m, t] = (Frames.of_block, (rows.name, m, t), shared_rule.key)
            graph[carried, m, t] = (
                _add_block,
                (carried, m, t - 1) if t > 0 else None,
                (rows.name, m, t),
                first_steps[t],
                [(frames, m, other) for other in nearby_blocks],
                first_steps[nearby_blocks[0]],
                shared_rule.key,
            )
    for m in range(member_blocks):
        graph[tallies, m] = (_tally_of, (carried, m, time_blocks - 1))
    layers = HighLevelGraph.from_collections(tallies, graph, dependencies=[rows, shared_rule])
    return da.Array(layers, tallies, rows.chunks[:1], meta=np.empty(0, object))


def _rows_of(chunked: xr.Dataset, rule: TrackingRule, sign: int | None) -> da.Array:
    """Return the lazy `Rows` of the chunked catalog, with its water and the columns that `_cores_of` reads."""
    if "end_censored" not in chunked:
        if "censored" not in chunked:
            raise InputError("The catalog lacks the variable 'censored'. Keep it when you select or drop.")
        chunked = chunked.assign(end_censored=chunked["censored"])
    names = ["track", "age", "lifetime", "end_censored", "is_in_region"]
    names += [name for name in ("start_censored", "censored", "radius") if name in chunked]
    if rule.metres_per_day is not None:
        names += schema.position_columns(rule.grid)
    return compact_rows(chunked, names, polarity=sign, water=True)


def _tally_of(carry_over: _CarryOver) -> pd.Series:
    return carry_over.tally


def _add_block(
    earlier: _CarryOver | None,
    rows: Rows,
    first_step: int,
    nearby: list[Frames],
    first_nearby_step: int,
    rule: TrackingRule,
) -> _CarryOver:
    """Add the block that begins at `first_step` to the `earlier` ones. `nearby` holds its frames and those around."""
    days = rule.steps.days
    block = slice(first_step, first_step + rows.shape[1])
    spans = []
    latest_cores = []
    for member in range(rows.shape[0]):
        cores = _cores_of(rows.of_member(member), first_step, rule)
        cores = _in_order_of_tracks([cores] if earlier is None else [earlier.latest_cores[member], cores])
        visibility = Visibility(nearby, member, first_nearby_step, rule)
        spans.append(_spans_at_risk(cores, block, visibility, days).assign(member=member))
        is_latest = ~np.isin(np.arange(cores.track.size), _continued_rows(cores))
        # A track that ended in this block is handed on too, so that the next block notices if its id is used again.
        latest_cores.append(cores.take(is_latest & (_final_step(cores, days) >= first_step)))
    tally = pd.concat(spans).groupby(_TALLY_KEYS).size()
    if earlier is not None:
        tally = pd.concat([earlier.tally, tally]).groupby(level=_TALLY_KEYS).sum()
    return _CarryOver(tally, latest_cores)


def _cores_of(rows: Rows, first_step: int, rule: TrackingRule) -> _TrackCores:
    """Return the cores of one member's `rows`, still in order of time, and each as if it had none before it."""
    columns = rows.columns
    step = first_step + rows.frame
    age = columns["age"].astype(float)
    if "start_censored" in columns:
        start_censored = columns["start_censored"]
    else:
        # A catalog that does not say which end is censored still shows the tracks that begin with the record.
        begins_with_record = rule.steps.days[step] <= age * (1 + RELATIVE_ROUNDING)
        start_censored = columns.get("censored", True) & begins_with_record
    has_places = rule.metres_per_day is not None
    points = rule.grid.points(rows.positions).astype(float) if has_places else np.zeros((step.size, 3))
    return _TrackCores(
        track=columns["track"],
        step=step,
        age=age,
        lifetime=columns["lifetime"].astype(float),
        birth_was_seen=~start_censored,
        end_censored=columns["end_censored"],
        is_in_region=columns["is_in_region"],
        radius=np.nan_to_num(columns.get("radius", np.zeros(step.size))).astype(float),
        point=points,
        previous_point=points,
    )


def _in_order_of_tracks(in_order_of_time: list[_TrackCores]) -> _TrackCores:
    """Join and sort cores, and give each its track's previous point. An id that names several tracks is refused."""
    cores = _TrackCores(*(np.concatenate(parts) for parts in zip(*in_order_of_time)))
    cores = cores.take(np.argsort(cores.track, kind="stable"))
    old = _continued_rows(cores)
    new = old + 1
    if ((cores.age[new] <= cores.age[old]) | (cores.lifetime[new] != cores.lifetime[old])).any():
        raise InputError(REUSED_IDS_MESSAGE)
    cores.previous_point[new] = cores.point[old]
    return cores


def _continued_rows(cores: _TrackCores) -> np.ndarray:
    """Return the rows of the cores whose track has a later core, which is in the next row."""
    return np.flatnonzero(np.diff(cores.track) == 0)


def _final_step(cores: _TrackCores, days: np.ndarray) -> np.ndarray:
    """Return for each core the first step by which its track has reached its lifetime, which may be past the record."""
    last_day = days[cores.step] + (cores.lifetime - cores.age)
    return np.maximum(np.searchsorted(days, last_day - RELATIVE_ROUNDING * cores.lifetime), cores.step)


def _spans_at_risk(cores: _TrackCores, block: slice, visibility: Visibility, days: np.ndarray) -> pd.DataFrame:
    """Return `first_age`, `last_age` and `dies` for each track at each step of the `block` at which it is at risk."""
    # A core stands for its track until the next core, or else until the track or the block ends.
    continued = _continued_rows(cores)
    final_step = _final_step(cores, days)
    start = np.maximum(cores.step, block.start)
    stop = np.minimum(final_step + 1, block.stop)
    stop[continued] = cores.step[continued + 1]
    step_count = np.maximum(stop - start, 0)
    row = np.repeat(np.arange(step_count.size), step_count)
    step = start[row] + np.arange(row.size) - np.repeat(np.cumsum(step_count) - step_count, step_count)
    is_final = step == final_step[row]
    latest = cores.take(row)

    age = latest.age + (days[step] - days[latest.step])
    is_newborn = age == 0
    is_at_risk = latest.birth_was_seen.copy()
    is_at_risk[is_newborn] = visibility.shows_birth(
        step[is_newborn], latest.point[is_newborn], latest.radius[is_newborn]
    )
    is_at_risk &= visibility.shows_death(step, latest.point, latest.previous_point, latest.radius)
    is_at_risk &= latest.is_in_region & ~(is_final & latest.end_censored)

    # A track that was not in the catalog at the time before could not have been seen to die since then. So it is at
    # risk at its present age alone, and only if that is an age at which all tracks can die, as it is with even steps.
    is_first_core = (step == latest.step) & ~np.isin(row, continued + 1)
    is_entering = is_first_core | ~visibility.follows_a_time(step)
    is_alive = age <= latest.lifetime * (1 + RELATIVE_ROUNDING)
    is_at_risk &= ~is_entering | is_newborn | (is_alive & _has_even_steps(days))

    previous_age = age - (days[step] - days[step - 1])
    first_age = np.where(is_entering, age * (1 - RELATIVE_ROUNDING), previous_age + 2 * RELATIVE_ROUNDING * age)
    last_age = np.where(is_final, latest.lifetime, age)
    # In single precision, ages that differ only by rounding share a row of the tally.
    spans = {"first_age": first_age.astype(np.float32), "last_age": last_age.astype(np.float32), "dies": is_final}
    return pd.DataFrame({name: values[is_at_risk] for name, values in spans.items()})


def _has_even_steps(days: np.ndarray) -> bool:
    """Say whether every step lasts a whole number of the shortest, as in a daily record that may lack some days."""
    step_lengths = np.diff(days)
    in_shortest_steps = step_lengths / step_lengths.min(initial=np.inf)
    return bool((abs(in_shortest_steps - np.rint(in_shortest_steps)) < _STEP_TOLERANCE).all())
