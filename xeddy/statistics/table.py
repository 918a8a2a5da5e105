"""A catalog's eddies, and its splits and merges, as pandas tables."""

import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import catalog as schema
from xeddy.core import depths
from xeddy.core.rows import compact_rows, gather_rows
from xeddy.errors import InputError, warn
from xeddy.statistics.per_track import REUSED_IDS_MESSAGE, has_reused_ids
from xeddy.tracking.cores import NO_TRACK


def to_dataframe(catalog: xr.Dataset) -> pd.DataFrame:
    """Compute a table with a row for each eddy in each frame, in order of member, time and slot."""
    chunked = schema.chunk_catalog(catalog)
    # After `Dataset.where`, values for whole frames have a slot dim too and become columns, which does no harm.
    names = schema.eddy_variables(chunked)
    rows = gather_rows(compact_rows(chunked, names))
    member, step = np.divmod(rows.frame, rows.shape[1])
    labels = {
        dim: chunked[dim].values[index]
        for dim, index in (("member", member), ("time", step))
        if dim in catalog.dims or dim in catalog.coords
    }
    table = pd.DataFrame(labels | {name: rows.columns[name] for name in names} | depths.as_column(catalog))

    if {"track", "age", "lifetime"} <= set(names):
        # The user may have put the times in another order.
        rank_of_step = np.argsort(np.argsort(chunked["time"].values))
        in_order_of_time = np.lexsort((rank_of_step[step], member))
        if has_reused_ids(table[["track", "age", "lifetime"]].assign(member=member).iloc[in_order_of_time]):
            warn(REUSED_IDS_MESSAGE)
    return table


def events(catalog: xr.Dataset) -> pd.DataFrame:
    """Compute a table with a row for each `track` that splits off an `other`, or merges into it.

    A split has the time and place of the track's first core, and a merge those of its last.
    """
    if "split_from" not in catalog:
        raise InputError('Splits and merges need tracks by overlap. Make them with ds.eddy.track(linking="overlap").')
    eddies = to_dataframe(catalog)
    splits = eddies[(eddies["age"] == 0) & (eddies["split_from"] > NO_TRACK)]
    merges = eddies[(eddies["age"] == eddies["lifetime"]) & (eddies["merged_into"] > NO_TRACK)]
    splits = splits.assign(event="split", other=splits["split_from"])
    merges = merges.assign(event="merge", other=merges["merged_into"])
    table = pd.concat([splits, merges]).sort_index(kind="stable", ignore_index=True)

    labels = [name for name in ("member", "time") if name in eddies]
    position = [name for name in eddies if name.startswith("core_")]
    return table[[*labels, "event", "track", "other", "polarity", *position]]
