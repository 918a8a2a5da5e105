"""Quantiles over the members that have an eddy. Values are (eddy, member), with NaN where a member has none."""

import numpy as np

from xeddy.statistics.lifetimes import kaplan_meier

QUANTILES = {"_q05": 0.05, "": 0.5, "_q95": 0.95}


def quantiles(name: str, values: np.ndarray) -> dict[str, np.ndarray]:
    """The median under `name`, and the others under its suffixes. It is `np.nanquantile`, many times faster."""
    ranked, eddy = np.sort(values, axis=1), np.arange(len(values))
    last, result = np.maximum((~np.isnan(values)).sum(axis=1) - 1, 0), {}
    for suffix, level in QUANTILES.items():
        whole, fraction = np.divmod(level * last, 1)
        low, high = ranked[eddy, whole.astype(int)], ranked[eddy, np.minimum(whole + 1, last).astype(int)]
        result[name + suffix] = low + fraction * (high - low)
    return result


def lifetime_quantiles(lifetime: np.ndarray, censored: np.ndarray | None) -> dict[str, np.ndarray]:
    """Likewise, with `censored_share` where it is known which lifetimes are lower bounds."""
    result = quantiles("lifetime", lifetime)
    if censored is None:
        return result
    eddy, member = np.nonzero(~np.isnan(lifetime))
    lifetime, is_bound, size = lifetime[eddy, member], censored[eddy, member] > 0, np.bincount(eddy)
    result["censored_share"] = np.bincount(eddy, is_bound) / size
    # Lower bounds need the survival curve. Where that never falls far enough, the longest bound stands in.
    order, surviving = kaplan_meier(lifetime, is_bound, eddy)
    for suffix, level in QUANTILES.items():
        outlived = np.bincount(eddy[surviving > 1 - level + 1e-9], minlength=size.size)
        estimate = lifetime[order[np.cumsum(size) - size + np.minimum(outlived, size - 1)]]
        result[f"lifetime{suffix}"] = np.where(result["censored_share"] > 0, estimate, result[f"lifetime{suffix}"])
    return result
