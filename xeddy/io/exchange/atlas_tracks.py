"""Finds the tracks of an atlas, with their lifetimes, splits and merges.

In most atlases `track` numbers one eddy's path. In py-eddy-tracker's *networks* it numbers a family of eddies that
split and merge, and `segment` numbers each path within that family. `previous_obs` and `next_obs` then give the row
from which each observation came and to which it goes, or -1. The *index* is the table of `atlas_reading.py`, with a
row for each observation.
"""

import numpy as np
import pandas as pd

from xeddy.core.catalog import COLUMNS
from xeddy.core.units import DAY
from xeddy.errors import warn
from xeddy.io.exchange.atlas_opening import AtlasFile

_NO_TRACK = int(COLUMNS["track"].fill)
# This network holds all the eddies that belong to no network.
_UNTRACKED_NETWORK = 0
# For each event: the atlas's variable that links the rows, the sign of time along a link, and the index's column.
_LINKS = (("previous_obs", -1, "split_from"), ("next_obs", 1, "merged_into"))


def add_track_columns(index: pd.DataFrame, atlas_files: list[AtlasFile], all_times: np.ndarray) -> pd.DataFrame:
    """Return the index with track ids that are distinct across files, and with ages, lifetimes, censoring and events.

    A track is censored if it is present at the first or the last of `all_times`, since it may have lived longer. An
    atlas that has no tracks keeps its index as it is.
    """
    if not any("track" in file.ds for file in atlas_files):
        return index
    path_in_file = np.concatenate([_number_paths(file) for file in atlas_files])
    track = index.groupby([index["file"], path_in_file]).ngroup()
    index = index.assign(track=track)
    if index.duplicated(["track", "time"]).any():
        warn(
            "Some tracks of the atlas have two eddies at one time, as in networks that are not yet cut into segments. "
            "The tracks are left out. Make new ones with .eddy.track()."
        )
        return index.drop(columns="track")

    first_seen = index["time"].groupby(track).transform("min")
    last_seen = index["time"].groupby(track).transform("max")
    start_censored = first_seen == all_times[0]
    end_censored = last_seen == all_times[-1]
    index = index.assign(
        age=(index["time"] - first_seen).dt.total_seconds() / DAY,
        lifetime=(last_seen - first_seen).dt.total_seconds() / DAY,
        start_censored=start_censored,
        end_censored=end_censored,
        censored=start_censored | end_censored,
    )
    return _add_events(index, atlas_files)


def _number_paths(file: AtlasFile) -> np.ndarray:
    """Return a number for each observation that it shares with those of the same eddy. An untracked one is alone."""
    ds = file.ds
    alone = -1 - np.arange(ds.sizes["obs"])
    if "track" not in ds:
        return alone
    labels = pd.DataFrame({name: ds[name].values for name in ("track", "segment") if name in ds})
    is_tracked = labels.notna().all(axis=1)
    if "segment" in ds:
        is_tracked &= labels["track"] != _UNTRACKED_NETWORK
    return np.where(is_tracked, labels.groupby(list(labels), dropna=False).ngroup(), alone)


def _add_events(index: pd.DataFrame, atlas_files: list[AtlasFile]) -> pd.DataFrame:
    """Return the index with `split_from`, `merged_into`, `splits` and `merges`, if every file of tracks has links."""
    with_tracks = {number: file for number, file in enumerate(atlas_files) if "track" in file.ds}
    if not all(link in file.ds for file in with_tracks.values() for link, _, _ in _LINKS):
        return index
    track = index["track"].to_numpy()
    events = {}
    for link, direction, column in _LINKS:
        other_of_track = np.full(track.max() + 1, _NO_TRACK)
        for number, file in with_tracks.items():
            pairs = _linked_tracks(index[index["file"] == number], file, link, direction)
            if pairs is None:
                warn(
                    f"'{link}' in '{file.path}' points to the wrong rows, as it does once a file has been cut. "
                    "Splits and merges are left out. Open the whole file, with start= and end=."
                )
                return index
            other_of_track[pairs[0]] = pairs[1]
        events[column] = other_of_track[track]
    splits = np.isin(track, events["split_from"])
    merges = np.isin(track, events["merged_into"]) | (events["merged_into"] != _NO_TRACK)
    return index.assign(**events, splits=splits, merges=merges)


def _linked_tracks(
    index: pd.DataFrame, file: AtlasFile, link: str, direction: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the tracks that `link` leads out of and those that it leads into, or None if it cannot be right.

    `index` has the rows of `file`. Every link must stay in its network, and go in the `direction` of time.
    """
    target_of_row = np.nan_to_num(file.ds[link].values, nan=-1).astype(np.int64)
    row = np.flatnonzero(target_of_row >= 0)
    target = target_of_row[row]
    if (target >= len(index)).any():
        return None
    network = file.ds["track"].values
    time = index["time"].to_numpy().astype(np.int64)
    if (network[target] != network[row]).any() or (direction * (time[target] - time[row]) <= 0).any():
        return None
    track = index["track"].to_numpy()
    leaves_track = track[target] != track[row]
    return track[row[leaves_track]], track[target[leaves_track]]
