"""A table of what holds for each whole track of one member, which is filled in one block of time after another.

A track is open while a later block may still continue it. In the forward pass, each block adds what it sees to the open
tracks, and hands those on. In the backward pass, each block learns how they ended. So no task needs the whole record.

The table has a row for each track, in order of id. Steps count from the start of the record. Its columns are:

- `track`: the id.
- `first_step` and `last_step`: where the track was first and last seen.
- `start_unseen`: whether the eddy was out of sight before its first core, as `censoring.py` defines that.
- `unseen_after_step`: the latest step after which it was out of sight, or -1.

When linking by overlap, it also has the catalog's `split_from`, `merged_into`, `splits` and `merges`, and `merge_step`,
which is the step at which the track seemed to have merged, or -1.
"""

import numpy as np

from xeddy.tracking.censoring import UnseenEnds
from xeddy.tracking.cores import NO_TRACK
from xeddy.tracking.links import TrackEvents

TrackTable = dict[str, np.ndarray]

_NO_STEP = -1


def new_table(track: np.ndarray, first_step: np.ndarray, *, with_events: bool) -> TrackTable:
    """Return a table of tracks of which only the ids and the first steps are known."""
    size = track.size
    table = {
        "track": track.astype(np.int32),
        "first_step": first_step.astype(np.int32),
        "last_step": first_step.astype(np.int32),
        "start_unseen": np.zeros(size, bool),
        "unseen_after_step": np.full(size, _NO_STEP, np.int32),
    }
    if with_events:
        table |= {
            "split_from": np.full(size, NO_TRACK, np.int32),
            "merged_into": np.full(size, NO_TRACK, np.int32),
            "merge_step": np.full(size, _NO_STEP, np.int32),
            "splits": np.zeros(size, bool),
            "merges": np.zeros(size, bool),
        }
    return table


def concatenate(earlier: TrackTable, later: TrackTable) -> TrackTable:
    """Return the rows of `earlier` followed by those of `later`, whose ids must all be higher."""
    return {name: np.concatenate([earlier[name], later[name]]) for name in earlier}


def copy_rows(table: TrackTable, rows: np.ndarray | slice = slice(None)) -> TrackTable:
    """Return a copy of some rows of the table, or of all."""
    return {name: values[rows].copy() for name, values in table.items()}


def rows_of(table: TrackTable, track: np.ndarray) -> np.ndarray:
    """Return the row of each of the ids `track`, which must all be in the table."""
    return np.searchsorted(table["track"], track)


def record_cores(table: TrackTable, row_of_core: np.ndarray, step_of_core: np.ndarray) -> None:
    """Extend each track, in place, to the step of its latest core."""
    np.maximum.at(table["last_step"], row_of_core, step_of_core)


def record_unseen_ends(table: TrackTable, unseen: UnseenEnds, step_of_frame: np.ndarray) -> None:
    """Note, in place, which tracks were out of sight before their first core or after their latest."""
    table["start_unseen"][rows_of(table, unseen.start_track)] = True
    np.maximum.at(table["unseen_after_step"], rows_of(table, unseen.end_track), step_of_frame[unseen.end_frame])


def record_events(table: TrackTable, events: TrackEvents, step_of_frame: np.ndarray) -> None:
    """Note splits and merges in place. Of several for one track, the last counts. `close_tracks` confirms a merge."""
    children = rows_of(table, events.track[events.is_split])
    table["split_from"][children] = events.other_track[events.is_split]
    parents = rows_of(table, table["split_from"][children])
    table["splits"][parents] = True

    is_merge = ~events.is_split
    absorbed = rows_of(table, events.track[is_merge])
    table["merged_into"][absorbed] = events.other_track[is_merge]
    table["merge_step"][absorbed] = step_of_frame[events.frame[is_merge]]


def close_tracks(table: TrackTable, has_ended: np.ndarray) -> None:
    """Decide, in place, which of the tracks that have ended did so by merging into another."""
    if "merges" not in table:
        return
    # A track that seemed to merge, but was seen again after a gap, did not.
    has_merged = has_ended & (table["last_step"] < table["merge_step"])
    table["merged_into"][has_ended & ~has_merged] = NO_TRACK
    table["merges"] |= has_merged
    # The track that one merged into outlasts it, and so is still in the table.
    table["merges"][rows_of(table, table["merged_into"][has_merged])] = True


def with_final_rows(table: TrackTable, final: TrackTable) -> TrackTable:
    """Return a copy of `table` in which the rows of its open tracks are replaced by their `final` rows."""
    updated = copy_rows(table)
    rows = rows_of(table, final["track"])
    for name, values in final.items():
        updated[name][rows] = values
    return updated


def censoring_flags(table: TrackTable, has_data_before: np.ndarray, has_data_after: np.ndarray) -> TrackTable:
    """Return the columns `start_censored`, `end_censored` and `censored` of a table whose rows are all final.

    `has_data_before` and `has_data_after` say, for each step of the record, whether all the steps before it, or after
    it, that a link could reach exist and have data.
    """
    start = table["start_unseen"] | ~has_data_before[table["first_step"]]
    # A track that was seen again did not end where it was out of sight.
    end = (table["unseen_after_step"] == table["last_step"]) | ~has_data_after[table["last_step"]]
    return {"start_censored": start, "end_censored": end, "censored": start | end}
