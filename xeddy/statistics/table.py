"""A catalog as a table."""

import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import catalog as schema
from xeddy.errors import InputError, warn
from xeddy.statistics.lifetimes import REUSED_IDS, has_reused_ids


def to_dataframe(catalog: xr.Dataset) -> pd.DataFrame:
    """One row per eddy, in order of member, time and slot."""
    blocked = schema.chunk_catalog(catalog)
    # `where` spreads a criterion's per-frame values along the slots, which does no harm here.
    names = schema.eddy_variables(blocked)
    rows = schema.gather(schema.compact(blocked, names))
    member, time = np.divmod(rows.frame, rows.shape[1])
    labels = {
        dim: blocked[dim].values[index]
        for dim, index in (("member", member), ("time", time))
        if dim in catalog.dims or dim in catalog.coords
    }
    table = pd.DataFrame(labels | {name: rows.columns[name] for name in names})
    if {"track", "age", "lifetime"} <= set(names):
        in_time = np.lexsort((np.argsort(np.argsort(blocked["time"].values))[time], member))
        if has_reused_ids(table[["track", "age", "lifetime"]].assign(member=member).iloc[in_time]):
            warn(REUSED_IDS)
    return table


def events(catalog: xr.Dataset) -> pd.DataFrame:
    """One row for each track that splits off another or merges into another."""
    if "split_from" not in catalog:
        raise InputError('Splits and merges need tracks by overlap. Make them with ds.eddy.track(linking="overlap").')
    eddies = to_dataframe(catalog)
    labels = [name for name in ("member", "time") if name in eddies]
    place = [name for name in eddies if name.startswith("core_")]
    moments = {
        "split": ("split_from", eddies["age"] == 0),
        "merge": ("merged_into", eddies["age"] == eddies["lifetime"]),
    }
    parts = [
        eddies[now & (eddies[name] >= 0)].assign(event=kind, other=lambda own, name=name: own[name])
        for kind, (name, now) in moments.items()
    ]
    return pd.concat(parts).sort_index(kind="stable", ignore_index=True)[
        [*labels, "event", "track", "other", "polarity", *place]
    ]
