"""A table of the members' tracks that make up each eddy of a consensus.

One member may give several tracks to an eddy in turn. The table has a row for each `eddy_id`, `member` and `track`. Its
column `times` counts the times at which that track is part of that eddy. Any of `SIZE_VARIABLES` is summed over those
times, and any other column, such as `lifetime`, holds the track's own value.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

SIZE_VARIABLES = ("radius", "amplitude")
_KEYS = ["eddy_id", "member", "track"]


def tally_member_tracks(eddy_id: np.ndarray, member_values: dict[str, np.ndarray]) -> pd.DataFrame:
    """Return the table for some rows of a consensus, from their ids and their members' (row, member) values.

    `member_values` must hold `track`, which is NaN where a member lacks the eddy.
    """
    row, member = np.nonzero(~np.isnan(member_values["track"]))
    columns = {"eddy_id": eddy_id[row], "member": member, "times": 1}
    columns |= {name: values[row, member] for name, values in member_values.items()}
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
    summed = ("times", *SIZE_VARIABLES)
    aggregations = {name: "sum" if name in summed else "first" for name in table if name not in _KEYS}
    return table.groupby(_KEYS, as_index=False).agg(aggregations)
