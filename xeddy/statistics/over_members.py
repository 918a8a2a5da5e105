"""Quantiles over the members that have an eddy. Inputs are (eddy, member), with NaN where a member lacks the eddy."""

from collections.abc import Mapping

import numpy as np

from xeddy.statistics.lifetimes import kaplan_meier
from xeddy.statistics.rounding import SHARE_MARGIN

# Each suffix of a variable's name, and the level of its quantile.
QUANTILES = {"_q05": 0.05, "": 0.5, "_q95": 0.95}


def quantiles(name: str, values: np.ndarray) -> dict[str, np.ndarray]:
    """Return each eddy's `QUANTILES` of `values`, under `name` with their suffixes.

    The numbers are those of `np.nanquantile`, which is many times slower.
    """
    ranked = np.sort(values, axis=1)  # NaN comes last
    eddy = np.arange(len(values))
    last_rank = np.maximum(np.count_nonzero(~np.isnan(values), axis=1) - 1, 0)
    columns = {}
    for suffix, level in QUANTILES.items():
        rank, fraction = np.divmod(level * last_rank, 1)
        below = ranked[eddy, rank.astype(int)]
        above = ranked[eddy, np.minimum(rank + 1, last_rank).astype(int)]
        # The nonlinearity of an eddy that stands still is infinite, and infinities have no difference.
        is_between = (fraction > 0) & (above > below)
        step = np.subtract(above, below, out=np.zeros_like(below), where=is_between)
        columns[name + suffix] = below + fraction * step
    return columns


def lifetime_statistics(member_values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return each eddy's `QUANTILES` of the members' `lifetime`, or nothing if they have no such variable.

    A lifetime is censored if it is only a lower bound (see `lifetimes.py`). If the members also have `censored`, the
    result has `censored_share`, and an eddy with any such lifetime takes its quantiles from their Kaplan-Meier curve.
    """
    if "lifetime" not in member_values:
        return {}
    columns = quantiles("lifetime", member_values["lifetime"])
    if "censored" not in member_values:
        return columns

    eddy, member = np.nonzero(~np.isnan(member_values["lifetime"]))
    lifetime = member_values["lifetime"][eddy, member]
    is_censored = member_values["censored"][eddy, member] > 0
    member_count = np.bincount(eddy)
    columns["censored_share"] = np.bincount(eddy, is_censored) / member_count

    order, surviving = kaplan_meier(lifetime, is_censored, eddy)
    sorted_lifetime = lifetime[order]
    first_of_eddy = np.cumsum(member_count) - member_count
    for suffix, level in QUANTILES.items():
        # The quantile is the first lifetime at which the curve falls to 1 - level. If it never falls that far, the
        # longest lifetime stands in. `eddy` is sorted already, so it is also in the order of `surviving`.
        rank = np.bincount(eddy[surviving > 1 - level + SHARE_MARGIN], minlength=member_count.size)
        estimate = sorted_lifetime[first_of_eddy + np.minimum(rank, member_count - 1)]
        name = f"lifetime{suffix}"
        columns[name] = np.where(columns["censored_share"] > 0, estimate, columns[name])
    return columns
