"""Says which of the members' cores are one eddy at each time, and how probable it is.

At every time the eddy is one of the groups of `agreement.py`, with that group's probability, or else it is absent:

- Where the consensus has the eddy's id, it is that group.
- At any other time it is the group under `min_probability` that holds most of the eddy's tracks, if they make up a
  quarter of that group. Its tracks are those that it has at its nearest times in the consensus, before and after.

A place may choose a group under `min_probability`. That group takes the id of the consensus's eddy that is nearest in
time, of those that hold a quarter of its tracks and are absent at its own time. With no such eddy it is followed alone.
"""

from dataclasses import replace
from typing import NamedTuple

import dask
import dask.array as da
import numpy as np
from dask.delayed import Delayed

from xeddy.core import blocks
from xeddy.core import catalog as schema
from xeddy.core.grid import Grid
from xeddy.core.rows import Rows, compact_rows, join_members
from xeddy.errors import InputError
from xeddy.statistics.agreement import MEMBER_SLOT, NO_SLOT, group_into_eddies, members_with_data_at, values_by_member
from xeddy.statistics.consensus_graph import ConsensusBlock, build_consensus_graph
from xeddy.statistics.consensus_plan import ConsensusPlan
from xeddy.statistics.eddy_at_place import eddy_at_place
from xeddy.statistics.interiors import interior_variables
from xeddy.statistics.rounding import SHARE_MARGIN

_ENOUGH_TRACKS = 0.25  # as a share of the members in a group


class EddyGroups(NamedTuple):
    """The followed eddy at the times of one block."""

    slot: np.ndarray  # (time, member): the slot of each member's core, or NO_SLOT
    probability: np.ndarray  # (time,): 0 where the eddy is absent, and NaN where no member has data at its place


class _Sighting(NamedTuple):
    """One group of cores that is known to be the eddy."""

    step: int  # of the whole record
    position: dict[str, np.ndarray]  # of its centre, as arrays of size 1
    polarity: int
    probability: float
    slot: np.ndarray  # (member,), or NO_SLOT
    track: np.ndarray  # (member,), or NaN


def groups_of_id(plan: ConsensusPlan, eddy_id: int) -> da.Array:
    """Return a lazy array along time whose chunks are the `EddyGroups` of the consensus's eddy with that id."""
    per_block = [_task(_sightings_of_id)(block, first_step, eddy_id) for block, first_step in _consensus_blocks(plan)]
    return _groups_at_all_times(plan, _task(_sightings_of_known_id)(per_block, eddy_id), place=None)


def groups_at_place(plan: ConsensusPlan, place: dict[str, np.ndarray], step: int, sign: int | None) -> da.Array:
    """Return the same for the eddy at a place and a time `step`. A `sign` chooses one polarity."""
    names = [name for name in interior_variables(plan.catalog, plan.grid) if name in plan.catalog]
    cores = compact_rows(plan.catalog.isel(time=[step]), [*names, "track"], polarity=sign, water=True)
    chosen = _task(_sighting_at_place)(
        list(cores.to_delayed().ravel()),
        blocks.as_graph_node(plan.grid),
        place,
        step,
        plan.radius,
        plan.min_probability,
    )
    consensus = _consensus_blocks(plan)
    eddy_id = _task(_best_id)([_task(_ids_for)(chosen, block, first_step) for block, first_step in consensus])
    per_block = [_task(_sightings_of_id)(block, first_step, eddy_id) for block, first_step in consensus]
    return _groups_at_all_times(plan, _task(_sightings_with_chosen)(per_block, chosen), place)


def _task(function: object) -> Delayed:
    """Return a lazy function whose results are named by its arguments, so that dask computes each of them once."""
    return dask.delayed(function, pure=True)


def _consensus_blocks(plan: ConsensusPlan) -> list[tuple[Delayed, int]]:
    """Return each lazy `ConsensusBlock` with its first step. Variables that the ids do not depend on are left out."""
    needed = {"polarity", "radius", *schema.position_columns(plan.grid)}
    unused = [name for name in plan.core_variables if name not in needed]
    catalog = plan.catalog.drop_vars([*unused, "spread_ratio"], errors="ignore")
    with_ids = build_consensus_graph(replace(plan, catalog=catalog)).with_ids
    assert with_ids is not None
    first_steps = np.cumsum([0, *with_ids.chunks[1]]).tolist()
    return list(zip(with_ids.to_delayed(optimize_graph=False).ravel(), first_steps))


def _sighting(groups: Rows, tracks: np.ndarray, row: int, first_step: int) -> _Sighting:
    """Return one row of `groups`, whose (group, member) `tracks` are given, in copies that let the block be freed."""
    return _Sighting(
        step=first_step + int(groups.frame[row]),
        position={axis: values[[row]] for axis, values in groups.positions.items()},
        polarity=int(groups.columns["polarity"][row]),
        probability=float(groups.columns["probability"][row]),
        slot=groups.columns[MEMBER_SLOT][row].copy(),
        track=tracks[row].copy(),
    )


# The eddy in the consensus


def _sightings_of_id(block: ConsensusBlock, first_step: int, eddy_id: int | None) -> list[_Sighting]:
    """Return the block's eddies that have this id."""
    rows = np.flatnonzero(block.track_columns["eddy_id"] == eddy_id)
    return [_sighting(block.agreed, block.member_values["track"], row, first_step) for row in rows.tolist()]


def _sightings_of_known_id(per_block: list[list[_Sighting]], eddy_id: int) -> list[_Sighting]:
    """Join the blocks' sightings, and refuse an id that has none."""
    if not any(per_block):
        raise InputError(
            f"No eddy has eddy_id={eddy_id}. Take one from histories() or consensus() of this catalog, and give the "
            "same radius and min_probability."
        )
    return _sightings_with_chosen(per_block, None)


def _sightings_with_chosen(per_block: list[list[_Sighting]], chosen: _Sighting | None) -> list[_Sighting]:
    """Join the blocks' sightings and the group that a place chose, in order of time and with one to a time."""
    by_step = {sighting.step: sighting for sightings in per_block for sighting in sightings}
    if chosen is not None:
        by_step[chosen.step] = chosen
    return [by_step[step] for step in sorted(by_step)]


# The eddy at a place


def _sighting_at_place(
    member_rows: list[Rows], grid: Grid, place: dict[str, np.ndarray], step: int, radius: float, min_probability: float
) -> _Sighting | None:
    """Return the group at a place, if there is one. `member_rows` hold the one time `step`."""
    cores = join_members(member_rows)
    groups = group_into_eddies(cores, grid, radius, min_probability=0)
    in_consensus = groups.columns["probability"] >= min_probability - SHARE_MARGIN
    row = eddy_at_place(groups, in_consensus, cores, grid.points(place).astype(float), grid, radius)
    if row is None:
        return None
    return _sighting(groups, values_by_member(groups, cores, ["track"])["track"], row, step)


class _IdCandidates(NamedTuple):
    """What one block of the consensus says of the id of a chosen group."""

    ranked: list[tuple[int, int, int]]  # (steps away, minus the shared tracks, id) of each eddy that may be the same
    other_ids: list[int]  # of the other eddies at the group's own time


def _ids_for(chosen: _Sighting | None, block: ConsensusBlock, first_step: int) -> _IdCandidates:
    """List the block's eddies that hold enough of the tracks of the `chosen` group."""
    if chosen is None:
        return _IdCandidates([], [])
    ids = block.track_columns["eddy_id"]
    steps_away = abs(first_step + block.agreed.frame - chosen.step)
    shared = (block.member_values["track"] == chosen.track).sum(axis=1)
    may_be_same = shared >= _ENOUGH_TRACKS * np.count_nonzero(chosen.slot != NO_SLOT)
    may_be_same &= block.agreed.columns["polarity"] == chosen.polarity
    ranked = zip(steps_away[may_be_same].tolist(), (-shared[may_be_same]).tolist(), ids[may_be_same].tolist())
    return _IdCandidates(list(ranked), ids[(steps_away == 0) & ~may_be_same].tolist())


def _best_id(per_block: list[_IdCandidates]) -> int | None:
    """Return the id of the candidate that is nearest in time, and of equals the one that shares most tracks."""
    other_ids = {eddy_id for block in per_block for eddy_id in block.other_ids}
    candidates = [candidate for block in per_block for candidate in block.ranked if candidate[-1] not in other_ids]
    return min(candidates)[-1] if candidates else None


# The eddy at all times


def _groups_at_all_times(plan: ConsensusPlan, sightings: Delayed, place: dict[str, np.ndarray] | None) -> da.Array:
    """Return the lazy `EddyGroups` of each block of time, given the lazy list of the eddy's sightings."""
    cores = compact_rows(plan.catalog, [*schema.position_columns(plan.grid), "track"], water=True)
    steps = da.arange(plan.catalog.sizes["time"], chunks=(cores.chunks[1],))
    return da.blockwise(
        _groups_in_block,
        "t",
        *(cores, "mt"),
        *(steps, "t"),
        *(sightings, None),
        *(blocks.as_graph_node(plan.grid), None),
        meta=np.empty(0, object),
        place=place,
        radius=plan.radius,
        min_probability=plan.min_probability,
    )


def _groups_in_block(
    member_rows: list[Rows],
    steps: np.ndarray,
    sightings: list[_Sighting],
    grid: Grid,
    *,
    place: dict[str, np.ndarray] | None,
    radius: float,
    min_probability: float,
) -> EddyGroups:
    """Find the eddy at each of a block's `steps`. `place` is where it was sought, if it has no sightings."""
    cores = join_members(member_rows)
    packed_water = cores.water(grid.shape)
    slot = np.full((steps.size, cores.shape[0]), NO_SLOT)
    probability = np.empty(steps.size)
    sighted_steps = [sighting.step for sighting in sightings]
    for t, step in enumerate(steps.tolist()):
        following = int(np.searchsorted(sighted_steps, step))
        around = sorted(sightings[max(following - 1, 0) : following + 1], key=lambda seen: abs(seen.step - step))
        group = None
        if around and around[0].step == step:
            group = around[0]
        elif around:
            group = _unlikely_group(_cores_at(cores, t, around[0].polarity), around, grid, radius, min_probability)

        if group is not None:
            slot[t] = group.slot
            probability[t] = group.probability
        else:
            position = around[0].position if around else place
            assert position is not None
            has_data = members_with_data_at(packed_water, np.array([t]), position, grid)
            probability[t] = 0.0 if has_data.any() else np.nan
    return EddyGroups(slot, probability)


def _cores_at(cores: Rows, step: int, polarity: int) -> Rows:
    """Return the cores of one polarity at one of the block's steps, as a block of their own."""
    member_count, step_count = cores.shape
    kept = np.flatnonzero((cores.frame % step_count == step) & (cores.columns["polarity"] == polarity))
    columns = {name: values[kept] for name, values in cores.columns.items()}
    frame_values = {name: values[:, step : step + 1] for name, values in cores.frame_values.items()}
    return Rows((member_count, 1), cores.frame[kept] // step_count, cores.slot[kept], columns, frame_values)


def _unlikely_group(
    cores: Rows, around: list[_Sighting], grid: Grid, radius: float, min_probability: float
) -> _Sighting | None:
    """Return the group under `min_probability` that continues the sightings `around` the one time of `cores`."""
    member = cores.frame
    is_on_track = np.any([cores.columns["track"] == sighting.track[member] for sighting in around], axis=0)
    if not is_on_track.any():
        return None
    groups = group_into_eddies(cores, grid, radius, min_probability=0)
    flagged = cores._replace(columns=cores.columns | {"is_on_track": is_on_track})
    by_member = values_by_member(groups, flagged, ["track", "is_on_track"])
    shared = np.nansum(by_member["is_on_track"], axis=1)
    # A more probable group is another eddy of the consensus, with an id of its own.
    is_unlikely = groups.columns["probability"] < min_probability - SHARE_MARGIN
    shared[~is_unlikely | (shared < _ENOUGH_TRACKS * groups.columns["members"])] = 0
    return _sighting(groups, by_member["track"], int(np.argmax(shared)), first_step=0) if shared.any() else None
