"""The first pass of tracking, which links the blocks in order of time and gives each core its track's id."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from xeddy.core.grid import Grid
from xeddy.core.rows import Rows
from xeddy.core.steps import TimeSteps
from xeddy.tracking import long_steps, track_table
from xeddy.tracking.censoring import Sight, find_unseen_ends
from xeddy.tracking.cores import Cores, frame_of_each, frames_from, join_frames, unlinked_cores
from xeddy.tracking.links import link
from xeddy.tracking.options import TrackingOptions
from xeddy.tracking.track_table import TrackTable


class TrackingSetup(NamedTuple):
    """The constants that every task of tracking needs."""

    grid: Grid
    time: xr.DataArray  # of the whole record, for messages
    steps: TimeSteps  # of the whole record
    options: TrackingOptions


class CarryOver(NamedTuple):
    """What one member's block hands on to its next block."""

    cores: Cores  # of the last `max_gap + 1` frames, which later cores may link to
    water: np.ndarray  # (frame, byte): the packed mask of the cells with data in those frames
    next_track: int  # the next unused id
    open_tracks: TrackTable  # the tracks that a later block may continue
    has_data: np.ndarray  # for each step of the record so far, whether any cell has data
    follows_hole: np.ndarray  # for each of those steps, whether `long_steps.find_holes` found a hole before it


class MemberTracks(NamedTuple):
    """One member's tracks in one block, as far as they are known at the block's end."""

    table: TrackTable
    inherited_count: int  # this many rows, the first, are tracks that were open when the block began
    row_of_core: np.ndarray  # for each of the block's cores, its track's row in `table`


class LinkedBlock(NamedTuple):
    """One block after linking. The lists have an item for each of its members."""

    rows: Rows  # the frame and slot of each core, with no columns
    member_tracks: list[MemberTracks]
    carry_overs: list[CarryOver]


def link_block(rows: Rows, previous: LinkedBlock | None, first_step: int, setup: TrackingSetup) -> LinkedBlock:
    """Link the cores of the block that begins at `first_step`. `previous` is the same members' block before, if any."""
    member_tracks = []
    carry_overs = []
    block_steps = setup.steps.part(slice(first_step, first_step + rows.shape[1]))
    for member, water in enumerate(rows.water(setup.grid.shape)):
        cores = unlinked_cores(rows.of_member(member), setup.grid, with_outlines=setup.options.by_overlap)
        if member == 0:
            long_steps.warn_if_usual_step_is_too_long(cores, block_steps, setup.options.plausible_distance, setup.grid)
        earlier = _empty_carry_over(cores, water, setup) if previous is None else previous.carry_overs[member]
        tracks, carry_over = _link_member(cores, water, earlier, first_step, setup)
        member_tracks.append(tracks)
        carry_overs.append(carry_over)
    follows_hole = np.any([carry_over.follows_hole[first_step:] for carry_over in carry_overs], axis=0)
    long_steps.warn_of_holes(setup.time, first_step + np.flatnonzero(follows_hole))
    # These rows wait in memory for the backward pass, so they are made small.
    bare_rows = Rows(rows.shape, rows.frame.astype(np.int32), rows.slot.astype(np.int32), {}, {})
    return LinkedBlock(bare_rows, member_tracks, carry_overs)


def without_carry_overs(block: LinkedBlock) -> LinkedBlock:
    """Return only what the backward pass needs of a block, so that the rest can be freed."""
    return block._replace(carry_overs=[])


def _empty_carry_over(cores: Cores, water: np.ndarray, setup: TrackingSetup) -> CarryOver:
    """Return what the record's first block starts from: no frames, in arrays like its `cores` and `water`."""
    no_tracks = track_table.new_table(np.empty(0), np.empty(0), with_events=setup.options.by_overlap)
    return CarryOver(frames_from(cores, len(water)), water[:0], 0, no_tracks, np.empty(0, bool), np.empty(0, bool))


def _link_member(
    new_cores: Cores, new_water: np.ndarray, earlier: CarryOver, first_step: int, setup: TrackingSetup
) -> tuple[MemberTracks, CarryOver]:
    """Link one member's cores of a block to each other and to the `earlier` ones. `new_water` is (frame, byte).

    Return the block's tracks, which wait for the backward pass, and what the member's next block starts from.
    """
    grid = setup.grid
    options = setup.options
    cores = join_frames(earlier.cores, new_cores)
    water = np.ascontiguousarray(np.concatenate([earlier.water, new_water]))
    first_new_frame = len(earlier.water)
    step_of_frame = first_step - first_new_frame + np.arange(len(water), dtype=np.int32)

    steps = setup.steps.part(slice(step_of_frame[0], step_of_frame[-1] + 1))
    follows_hole = long_steps.find_holes(cores, steps, options.plausible_distance, grid)
    elapsed_days = steps.with_holes(follows_hole).elapsed(options.max_gap)
    reach = grid.chord(options.max_distance * elapsed_days)
    next_track, events = link(
        cores, first_new_frame, reach, options.min_overlap, grid.periods, grid.on_sphere, earlier.next_track
    )
    unseen = find_unseen_ends(cores, Sight(grid, water, options.plausible_distance * elapsed_days, first_new_frame))

    step_of_core = step_of_frame[frame_of_each(cores)]
    # A first core that was carried over has a lower id, and its track is in the table already.
    is_birth = cores.is_first & (cores.track >= earlier.next_track)
    new_tracks = track_table.new_table(cores.track[is_birth], step_of_core[is_birth], with_events=options.by_overlap)
    table = track_table.concatenate(earlier.open_tracks, new_tracks)
    row_of_core = track_table.rows_of(table, cores.track).astype(np.int32)
    track_table.record_cores(table, row_of_core, step_of_core)
    track_table.record_unseen_ends(table, unseen, step_of_frame)
    if options.by_overlap:
        track_table.record_events(table, events, step_of_frame)

    # The next block can link only to the last `max_gap + 1` frames.
    first_kept_frame = max(len(water) - options.max_gap - 1, 0)
    is_open = table["last_step"] >= step_of_frame[first_kept_frame]
    track_table.close_tracks(table, ~is_open)

    first_new_core = cores.starts[first_new_frame]
    tracks = MemberTracks(table, earlier.open_tracks["track"].size, row_of_core[first_new_core:])
    carry_over = CarryOver(
        cores=frames_from(cores, first_kept_frame),
        water=water[first_kept_frame:].copy(),
        next_track=next_track,
        open_tracks=track_table.copy_rows(table, is_open),
        has_data=np.concatenate([earlier.has_data, new_water.max(axis=1) > 0]),
        follows_hole=np.concatenate([earlier.follows_hole, follows_hole[first_new_frame:]]),
    )
    return tracks, carry_over
