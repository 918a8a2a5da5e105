"""A table of the members' tracks that make up each eddy of a consensus.

One member may give several tracks to an eddy in turn. The table has a row for each `eddy_id`, `member` and `track`. Its
column `times` counts the times at which that track is part of that eddy. The columns `lifetime` and `censored` hold the
track's own values. Any other variable is summed over those times, and `count_column` names the column that says at how
many of them it had a value.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

_KEYS = ["eddy_id", "member", "track"]
_OF_WHOLE_TRACK = ("lifetime", "censored")


def count_column(name: str) -> str:
    """Return the name of the column that counts the values in the sum `name`."""
    return f"values of {name}"


def tally_member_tracks(eddy_id: np.ndarray, member_values: dict[str, np.ndarray]) -> pd.DataFrame:
    """Return the table for some rows of a consensus, from their ids and their members' (row, member) values.

    `member_values` must hold `track`, which is NaN where a member lacks the eddy.
    """
    row, member = np.nonzero(~np.isnan(member_values["track"]))
    columns = {"eddy_id": eddy_id[row], "member": member, "times": 1}
    for name, values in member_values.items():
        columns[name] = values[row, member]
        if name not in (*_KEYS, *_OF_WHOLE_TRACK):
            columns[count_column(name)] = ~np.isnan(values[row, member])
    return _one_row_per_track(pd.DataFrame(columns))


def merge_member_tracks(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Return the tables of several spans of time as one."""
    return _one_row_per_track(pd.concat(tables))


def main_tracks(member_tracks: pd.DataFrame) -> pd.DataFrame:
    """Keep, for each eddy and member, the track that is part of the eddy most often, or the earliest of equals."""
    longest_first = member_tracks.sort_values(["times", "track"], ascending=[False, True])
    return longest_first.drop_duplicates(["eddy_id", "member"])


def _one_row_per_track(table: pd.DataFrame) -> pd.DataFrame:
    """Combine the rows that have the same eddy, member and track."""
    aggregations = {name: "first" if name in _OF_WHOLE_TRACK else "sum" for name in table if name not in _KEYS}
    return table.groupby(_KEYS, as_index=False).agg(aggregations)
