"""What holds for each whole track of one member, worked out a block of time after another.

A track is open while a later block may still continue it. Going forward, each block adds what it sees to the open
tracks, and hands those on. Going back, each block learns how they ended. So no step needs the whole record.
"""

import numpy as np

from xeddy.tracking.censoring import Unseen
from xeddy.tracking.links import MERGE, NO_TRACK, SPLIT

# Columns with a row for each track, in order of "track". Steps count from the start of the record.
Lives = dict[str, np.ndarray]

_NO_STEP = -1


def new_lives(track: np.ndarray, first: np.ndarray, *, with_events: bool) -> Lives:
    """Of tracks that begin at the steps `first`."""
    fills = {"start_unseen": np.False_, "unseen_after": np.int32(_NO_STEP)}
    if with_events:
        fills |= dict.fromkeys(("split_from", "merged_into"), np.int32(NO_TRACK))
        fills |= {"merge_step": np.int32(_NO_STEP), "splits": np.False_, "merges": np.False_}
    lives = {"track": track.astype(np.int32), "first": first.astype(np.int32), "last": first.astype(np.int32)}
    return lives | {name: np.full(track.size, fill) for name, fill in fills.items()}


def join(earlier: Lives, later: Lives) -> Lives:
    return {name: np.concatenate([earlier[name], later[name]]) for name in earlier}


def take(lives: Lives, rows: np.ndarray | slice) -> Lives:
    return {name: values[rows].copy() for name, values in lives.items()}


def rows_of(lives: Lives, track: np.ndarray) -> np.ndarray:
    return np.searchsorted(lives["track"], track)


def add_sightings(lives: Lives, rows: np.ndarray, step: np.ndarray, unseen: Unseen) -> None:
    """Of cores that belong to these rows."""
    np.maximum.at(lives["last"], rows, step)
    lives["start_unseen"][rows_of(lives, unseen.start_track)] = True
    np.maximum.at(lives["unseen_after"], rows_of(lives, unseen.end_track), unseen.end_step)


def add_events(lives: Lives, events: np.ndarray) -> None:
    """`events` are as `link` returns them. Of several for one track, the last counts."""
    _, _, own, other = events[events[:, 0] == SPLIT].T
    rows = rows_of(lives, own)
    lives["split_from"][rows] = other
    lives["splits"][rows_of(lives, lives["split_from"][rows])] = True
    _, step, own, other = events[events[:, 0] == MERGE].T
    rows = rows_of(lives, own)
    lives["merged_into"][rows], lives["merge_step"][rows] = other, step


def close(lives: Lives, has_ended: np.ndarray) -> None:
    """Decide the merges of the tracks that have ended. What they merged into outlasts them, so it is in `lives`."""
    if "merges" in lives:
        # A track that seemed to merge, but was seen again after a gap, did not.
        has_merged = has_ended & (lives["last"] < lives["merge_step"])
        lives["merged_into"][has_ended & ~has_merged] = NO_TRACK
        lives["merges"] |= has_merged
        lives["merges"][rows_of(lives, lives["merged_into"][has_merged])] = True


def settle(lives: Lives, final: Lives) -> Lives:
    """`lives` with the `final` rows of its open tracks."""
    settled, rows = take(lives, slice(None)), rows_of(lives, final["track"])
    for name, values in final.items():
        settled[name][rows] = values
    return settled


def censoring(lives: Lives, seen_before: np.ndarray, seen_after: np.ndarray) -> Lives:
    """For settled lives. The other two say whether the times before, and after, each step have data."""
    start = lives["start_unseen"] | ~seen_before[lives["first"]]
    # A track that was seen again did not end where it was out of sight.
    end = (lives["unseen_after"] == lives["last"]) | ~seen_after[lives["last"]]
    return {"start_censored": start, "end_censored": end, "censored": start | end}
