"""Reduces a tracked catalog, which has a row for each core, to tables with a row for each track.

The tables have the columns `member` (counted within the block of members), `track`, `polarity`, `age` and `lifetime`.
"""

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import blocks
from xeddy.core.rows import Rows, compact_rows
from xeddy.errors import InputError

REUSED_IDS_MESSAGE = (
    "One track id stands for several eddies, as after xr.concat along time. "
    'Join catalogs with xeddy.concat(catalogs, "time"), or call .eddy.track() again.'
)


def has_reused_ids(cores: pd.DataFrame) -> bool:
    """Say whether one id stands for several tracks, which shows when its age fails to grow or its lifetime changes.

    `cores` has the columns `member`, `track`, `age` and `lifetime`, and each member's rows are in order of time.
    """
    changes = cores.groupby(["member", "track"])[["age", "lifetime"]].diff()
    return bool(((changes["age"] <= 0) | (changes["lifetime"].abs() > 0)).any())


def refuse_reused_ids(cores: pd.DataFrame) -> None:
    """Raise an InputError if `has_reused_ids` holds for the table."""
    if has_reused_ids(cores):
        raise InputError(REUSED_IDS_MESSAGE)


def tracks_present(chunked: xr.Dataset, sign: int | None) -> da.Array:
    """Return, for each block of members, a lazy table of the tracks that have any core in the chunked catalog.

    A track's row is that of its earliest core. `sign` chooses one polarity, or both if it is None.
    """
    rows = compact_rows(chunked, ["track", "age", "lifetime"], polarity=sign)
    end_cores = rows.map_blocks(_first_and_last_cores, meta=blocks.meta_like(rows))
    return da.blockwise(_one_row_per_track, "m", end_cores, "mt", meta=np.empty(0, object))


def _first_and_last_cores(rows: Rows) -> pd.DataFrame:
    """Return each track's first and last core within a block, which are enough to find ids reused in another."""
    cores = pd.DataFrame({"member": rows.frame // rows.shape[1], **rows.columns})
    refuse_reused_ids(cores)
    is_first = ~cores.duplicated(["member", "track"])
    is_last = ~cores.duplicated(["member", "track"], keep="last")
    return cores[is_first | is_last]


def _one_row_per_track(tables_in_time: list[pd.DataFrame]) -> pd.DataFrame:
    """Join what `_first_and_last_cores` gives for consecutive blocks, and keep each track's earliest core."""
    cores = pd.concat(tables_in_time, ignore_index=True)
    refuse_reused_ids(cores)
    return cores.drop_duplicates(["member", "track"])
