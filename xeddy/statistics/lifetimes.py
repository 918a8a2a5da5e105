"""The survival curve: the share of eddies that outlive each lifetime.

The estimator of Kaplan and Meier (1958, doi:10.1080/01621459.1958.10501452) is the product, over the ages at which
tracks were seen to die, of one minus the deaths over the tracks at risk. `at_risk.py` says which tracks those are.
"""

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import catalog as schema
from xeddy.core import provenance
from xeddy.core.steps import time_steps_of
from xeddy.statistics.at_risk import RELATIVE_ROUNDING, tally_ages_at_risk
from xeddy.statistics.inputs import chunked_with_grid, member_indices, require_tracks


def kaplan_meier(
    lifetime: np.ndarray, censored: np.ndarray, group: np.ndarray, weights: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Estimate a survival curve for each `group` of tracks. Every argument has an entry for each track.

    Return the order that sorts the tracks by group and then by lifetime, and in that order the share of the group that
    outlives each track. With `weights`, each entry stands for that many equal tracks.

    Every track is at risk from its birth. One that is `censored`, so that its lifetime is only a lower bound, might
    have ended just then or not, and does not count at that lifetime.
    """
    order = np.lexsort((~censored, lifetime, group))
    group = group[order]
    weights = np.ones(order.size, int) if weights is None else weights[order]
    # The tracks at risk are those from an entry to the end of its group.
    running_total = np.cumsum(weights)
    last_of_group = np.searchsorted(group, group, side="right") - 1
    at_risk = running_total[last_of_group] - running_total + weights
    share_that_survives = np.where(censored[order], 1.0, 1 - weights / at_risk)
    return order, pd.Series(share_that_survives).groupby(group).cumprod().to_numpy()


def survival(catalog: xr.Dataset, *, polarity: int | str | None = None) -> xr.DataArray:
    """Return each member's lazy survival curve on (member, lifetime), with the coordinate `at_risk`."""
    chunked, _ = chunked_with_grid(catalog)
    require_tracks(chunked, "a survival curve")
    sign = schema.polarity_sign(polarity)
    tallies = tally_ages_at_risk(chunked, sign)
    return schema.with_dims_of(_curves_from_tallies(tallies, chunked, sign), catalog)


def median_lifetime(curves: xr.DataArray) -> tuple[float, bool]:
    """Return the median lifetime in days of the members' mean survival curve, and whether it is only a lower bound.

    If the curve never falls to a half, that bound is the longest lifetime at which any track is at risk.
    """
    lifetimes = curves["lifetime"].values
    half_have_died = curves.mean("member").values <= 0.5
    if half_have_died.any():
        return float(lifetimes[np.argmax(half_have_died)]), False
    is_observed = (curves["at_risk"] > 0).any("member").values
    return float(lifetimes[is_observed].max(initial=0)), True


def median_lifetimes(curves: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Return what `median_lifetime` does for each member, lazily if the curves are lazy. With no track it is NaN."""
    lifetimes = curves["lifetime"]
    at_half = lifetimes.where(curves <= 0.5).fillna(np.inf).min("lifetime")
    longest = lifetimes.where(curves["at_risk"] > 0).fillna(-np.inf).max("lifetime")
    is_lower_bound = (at_half == np.inf) & (longest >= 0)
    median = at_half.where(~is_lower_bound, longest)
    return median.where(np.isfinite(median)), is_lower_bound


def _curves_from_tallies(tallies: da.Array, chunked: xr.Dataset, sign: int | None) -> xr.DataArray:
    """Return the result of `survival`, from a lazy tally for each block of members of the chunked catalog."""
    # A curve is given at the time from the record's start to each of its steps.
    lifetimes = time_steps_of(chunked, warn=False).days
    stacked = da.blockwise(
        _curves_of_block,
        "mql",
        *(tallies, "m"),
        *(member_indices(chunked), "m"),
        new_axes={"q": 2, "l": lifetimes.size},
        meta=np.empty((0, 0, 0)),
        lifetimes=lifetimes,
    )
    surviving = stacked[:, 0]
    at_risk = stacked[:, 1].astype(int)
    dims = ("member", "lifetime")
    coords = {
        "member": chunked["member"].variable,
        "lifetime": xr.Variable("lifetime", lifetimes, schema.COLUMNS["lifetime"].attrs),
        "at_risk": xr.Variable(dims, at_risk, {"long_name": "tracks of that age whose death would have been seen"}),
    }
    attrs = provenance.attributes(long_name="share of eddies that outlive the lifetime", units="1", polarity=sign)
    return xr.DataArray(surviving, coords, dims, "survival", attrs)


def _curves_of_block(tally: pd.Series, members: np.ndarray, *, lifetimes: np.ndarray) -> np.ndarray:
    """Return a (member, 2, lifetime) array: the surviving share, and then the number of tracks at risk.

    The share is NaN for a member that has no track in the tally.
    """
    surviving = np.full((members.size, lifetimes.size), np.nan)
    at_risk = np.zeros((members.size, lifetimes.size))
    for member, spans in tally.reset_index(name="count").groupby("member"):
        deaths = spans[spans["dies"]].groupby("last_age")["count"].sum()
        death_ages = deaths.index.to_numpy(float)
        after_each_death = np.cumprod(1 - deaths.to_numpy() / _count_at_risk(spans, death_ages))
        deaths_so_far = np.searchsorted(death_ages, lifetimes * (1 + RELATIVE_ROUNDING), side="right")
        surviving[member] = np.append(1.0, after_each_death)[deaths_so_far]
        at_risk[member] = _count_at_risk(spans, lifetimes)
    return np.stack([surviving, at_risk], axis=1)


def _count_at_risk(spans: pd.DataFrame, ages: np.ndarray) -> np.ndarray:
    """Count the tracks at risk at each of the `ages`, from one member's rows of a tally."""
    begun = spans.groupby("first_age")["count"].sum()
    ended = spans.groupby("last_age")["count"].sum()
    begun_so_far = np.searchsorted(begun.index.to_numpy(float), ages, side="right")
    ended_before = np.searchsorted(ended.index.to_numpy(float) * (1 + RELATIVE_ROUNDING), ages)
    return np.append(0, np.cumsum(begun))[begun_so_far] - np.append(0, np.cumsum(ended))[ended_before]
