"""The survival curve: the share of eddies that outlive each lifetime.

A track is censored if its end went unseen, so that its lifetime is only a lower bound. The estimator of Kaplan and
Meier (1958, doi:10.1080/01621459.1958.10501452) counts such a track for as long as it was seen. The tracks at risk at
a lifetime are those that were seen to outlive it or to end at it.
"""

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import blocks, provenance
from xeddy.core import catalog as schema
from xeddy.core.steps import time_steps_of
from xeddy.errors import InputError
from xeddy.statistics.inputs import chunked_with_grid, member_indices, require_tracks
from xeddy.statistics.per_track import tracks_born, tracks_present

# Lifetimes and ages are stored in single precision, and so are known to this relative error.
_RELATIVE_ROUNDING = 1e-6
# Tracks are counted by these, since nothing else about them changes the curve.
_TALLY_KEYS = ["member", "lifetime", "censored"]


def kaplan_meier(
    lifetime: np.ndarray, censored: np.ndarray, group: np.ndarray, weights: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Estimate a survival curve for each `group` of tracks. Every argument has an entry for each track.

    Return the order that sorts the tracks by group and then by lifetime, and in that order the share of the group that
    outlives each track. With `weights`, each entry stands for that many equal tracks.

    A track that is censored at a lifetime might have ended just then or not, so it does not count at that lifetime.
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
    tallies = tracks_present(chunked, sign).map_blocks(_tally_tracks, meta=np.empty(0, object))
    return schema.with_dims_of(_curves_from_tallies(tallies, chunked, sign), catalog)


def survival_of_whole_tracks(catalog: xr.Dataset) -> xr.DataArray:
    """Return what `survival` does, in less memory, for a catalog from which nothing was removed after tracking.

    Every track then has its first core, so it can be counted there, and no track has to be remembered.
    """
    chunked, _ = chunked_with_grid(catalog)
    births = tracks_born(chunked)
    meta = blocks.meta_like(births)
    per_block = births.map_blocks(_tally_tracks, meta=meta)
    tallies = da.reduction(per_block, _add_tallies, _add_tallies, axis=1, concatenate=False, dtype=object, meta=meta)
    return _curves_from_tallies(tallies, chunked, sign=None)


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


def _tally_tracks(tracks: pd.DataFrame) -> pd.Series:
    """Count the tracks whose birth was seen, by `_TALLY_KEYS`. `tracks` is a table from `per_track.py`."""
    return tracks[_birth_was_seen(tracks)].groupby(_TALLY_KEYS).size()


def _birth_was_seen(tracks: pd.DataFrame) -> pd.Series:
    """Say for each track whether it was seen to begin, within the catalog's times.

    A track that was there already is of unknown age, and likelier to be a long one, so the curve cannot use it.
    """
    if "censored" not in tracks:
        raise InputError("The catalog lacks the variable 'censored'. Keep it when you select or drop.")
    rounding = _RELATIVE_ROUNDING * (tracks["age"] + 1)
    if "start_censored" in tracks:
        start_is_unseen = tracks["start_censored"]
    else:
        # A catalog that does not say which end is censored still shows the tracks that begin with the record.
        start_is_unseen = tracks["censored"] & (tracks["birth_day"] <= rounding)
    return ~start_is_unseen & (tracks["birth_day"] >= -rounding)


def _add_tallies(tallies: pd.Series | list[pd.Series], **_: object) -> pd.Series:
    """Add up a list of tallies. `da.reduction` also passes each tally on its own, which is returned as it is."""
    if not isinstance(tallies, list):
        return tallies
    return pd.concat(tallies).groupby(level=_TALLY_KEYS).sum()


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
        "at_risk": xr.Variable(dims, at_risk, {"long_name": "tracks that were seen to outlive it or to end at it"}),
    }
    attrs = provenance.attributes(long_name="share of eddies that outlive the lifetime", units="1", polarity=sign)
    return xr.DataArray(surviving, coords, dims, "survival", attrs)


def _curves_of_block(tally: pd.Series, members: np.ndarray, *, lifetimes: np.ndarray) -> np.ndarray:
    """Return a (member, 2, lifetime) array: the surviving share, and then the number of tracks at risk.

    The share is NaN for a member that has no track in the tally.
    """
    tracks = tally.reset_index(name="count")
    member = tracks["member"].to_numpy(int)
    lifetime = tracks["lifetime"].to_numpy(float)
    is_censored = tracks["censored"].to_numpy(bool)
    count = tracks["count"].to_numpy(int)
    order, surviving_each = kaplan_meier(lifetime, is_censored, member, count)

    surviving = np.full((members.size, lifetimes.size), np.nan)
    at_risk = np.zeros((members.size, lifetimes.size))
    for m in np.unique(member):
        is_of_member = member[order] == m
        rows = order[is_of_member]
        # For each of `lifetimes`, these are the numbers of the member's rows that are shorter, and that are no longer.
        shorter = np.searchsorted(lifetime[rows], lifetimes * (1 - _RELATIVE_ROUNDING))
        no_longer = np.searchsorted(lifetime[rows], lifetimes * (1 + _RELATIVE_ROUNDING), side="right")
        surviving[m] = np.append(1.0, surviving_each[is_of_member])[no_longer]

        censored_so_far = np.append(0, np.cumsum(np.where(is_censored[rows], count[rows], 0)))
        died_so_far = np.append(0, np.cumsum(np.where(is_censored[rows], 0, count[rows])))
        at_risk[m] = count[rows].sum() - censored_so_far[no_longer] - died_so_far[shorter]
    return np.stack([surviving, at_risk], axis=1)
