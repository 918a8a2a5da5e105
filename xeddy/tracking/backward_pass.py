"""The second pass of tracking, which goes back through the blocks and tells each how its open tracks ended.

A block's open tracks are those that a later block may continue, and its inherited tracks are those that were open in
the block before. `track_table.py` lists what is known of each track.
"""

from typing import NamedTuple

import numpy as np

from xeddy.core.rows import Rows
from xeddy.tracking import track_table
from xeddy.tracking.forward_pass import LinkedBlock, MemberTracks, TrackingSetup
from xeddy.tracking.track_table import TrackTable

# The variables that linking by overlap adds to a catalog.
EVENT_COLUMNS = ("split_from", "merged_into", "splits", "merges")


class TrackEndings(NamedTuple):
    """What one member's block needs to know of the blocks after it."""

    final_rows: TrackTable  # of the tracks that were still open at the block's end
    # For each step of the record, these say whether the `max_gap + 1` steps before it, and after it, all have data.
    has_data_before: np.ndarray
    has_data_after: np.ndarray


def endings_of_last_block(last_block: LinkedBlock, setup: TrackingSetup) -> list[TrackEndings]:
    """Close the tracks that are open when the record ends, and return their endings for each member."""
    endings = []
    for carry_over in last_block.carry_overs:
        table = track_table.copy_rows(carry_over.open_tracks)
        track_table.close_tracks(table, np.ones(table["track"].size, bool))
        steps = setup.steps.with_holes(carry_over.follows_hole)
        has_data_before, has_data_after = steps.surrounded_by_data(carry_over.has_data, setup.options.max_gap + 1)
        endings.append(TrackEndings(table, has_data_before, has_data_after))
    return endings


def endings_of_previous_block(block: LinkedBlock, endings: list[TrackEndings]) -> list[TrackEndings]:
    """From a block and its `endings`, return for each member the endings of the tracks that the block inherited."""
    earlier_endings = []
    for tracks, member_endings in zip(block.member_tracks, endings):
        table = track_table.with_final_rows(tracks.table, member_endings.final_rows)
        inherited = track_table.copy_rows(table, slice(tracks.inherited_count))
        earlier_endings.append(member_endings._replace(final_rows=inherited))
    return earlier_endings


def tracked_rows(block: LinkedBlock, endings: list[TrackEndings], first_step: int, setup: TrackingSetup) -> Rows:
    """Return the cores of the block that begins at `first_step`, with the columns that `track` adds to a catalog."""
    rows = block.rows
    days = setup.steps.days
    by_member = [
        _columns_of_member(tracks, member_endings, days) for tracks, member_endings in zip(block.member_tracks, endings)
    ]
    columns = {name: np.concatenate([member[name] for member in by_member]) for name in by_member[0]}
    step_of_core = first_step + rows.frame % rows.shape[1]
    columns["age"] = days[step_of_core] - columns.pop("birth_day")
    return rows._replace(frame=rows.frame.astype(np.int64), columns=columns)


def _columns_of_member(tracks: MemberTracks, endings: TrackEndings, days: np.ndarray) -> dict[str, np.ndarray]:
    """Return, for each of one member's cores, its track's id, events, censoring, `birth_day` and `lifetime`."""
    table = track_table.with_final_rows(tracks.table, endings.final_rows)
    per_track = {name: table[name] for name in ("track", *EVENT_COLUMNS) if name in table}
    per_track |= track_table.censoring_flags(table, endings.has_data_before, endings.has_data_after)
    per_track["birth_day"] = days[table["first_step"]]
    per_track["lifetime"] = days[table["last_step"]] - per_track["birth_day"]
    return {name: values[tracks.row_of_core] for name, values in per_track.items()}
