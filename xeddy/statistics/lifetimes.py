"""One row for each track, and the survival curve (Kaplan and Meier 1958, doi:10.1080/01621459.1958.10501452)."""

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import blocks, provenance
from xeddy.core import catalog as schema
from xeddy.core.catalog import Rows
from xeddy.core.steps import steps_of
from xeddy.errors import InputError
from xeddy.statistics.probability import member_blocks

REUSED_IDS = (
    "One track id stands for several eddies, as after xr.concat along time. "
    'Join catalogs with xeddy.concat(catalogs, "time"), or call .eddy.track() again.'
)
_SINGLE_PRECISION = 1e-6  # of a stored lifetime or age


def require_tracks(catalog: xr.Dataset, purpose: str) -> None:
    if "track" not in catalog:
        raise InputError(f"{purpose} tracks. Call this on the result of ds.eddy.track().")


def has_reused_ids(eddies: pd.DataFrame) -> bool:
    """For rows in order of time within each member: whether a track fails to grow older, or changes its lifetime."""
    changes = eddies.groupby([name for name in ("member", "track") if name in eddies])[["age", "lifetime"]].diff()
    return bool(((changes["age"] <= 0) | (changes["lifetime"].abs() > 0)).any())


def track_tables(blocked: xr.Dataset, sign: int | None) -> da.Array:
    """For each block of members, a DataFrame with a row for each track that is present.

    It has `member` (within the block), `lifetime`, `born` (in days from the catalog's first time), and `censored`
    and `start_censored` where the catalog has them.
    """
    rows, days = _track_rows(blocked, sign)
    ends = da.blockwise(_track_ends, "mt", rows, "mt", days, "t", meta=blocks.meta_like(rows))
    return da.blockwise(_join_ends, "m", ends, "mt", meta=np.empty(0, object))


def _track_rows(blocked: xr.Dataset, sign: int | None) -> tuple[da.Array, da.Array]:
    """Each block's `Rows`, and its times in days."""
    names = ["track", "age", "lifetime", *(name for name in ("censored", "start_censored") if name in blocked)]
    rows = schema.compact(blocked, names, polarity=sign)
    return rows, da.from_array(steps_of(blocked, warn=False).days, rows.chunks[1:])


def _as_table(rows: Rows, days: np.ndarray) -> pd.DataFrame:
    member, time = np.divmod(rows.frame, rows.shape[1])
    return pd.DataFrame({"member": member, "born": days[time] - rows.columns["age"], **rows.columns})


def _track_ends(rows: Rows, days: np.ndarray) -> pd.DataFrame:
    """The first and last rows of each track in a block, which are enough to tell whether blocks fit together."""
    eddies = _as_table(rows, days)
    if has_reused_ids(eddies):
        raise InputError(REUSED_IDS)
    keys = ["member", "track"]
    return eddies[~eddies.duplicated(keys) | ~eddies.duplicated(keys, keep="last")]


def _join_ends(parts: list[pd.DataFrame]) -> pd.DataFrame:
    ends = pd.concat(parts, ignore_index=True)
    if has_reused_ids(ends):
        raise InputError(REUSED_IDS)
    return ends.drop_duplicates(["member", "track"])


def kaplan_meier(lifetime: np.ndarray, censored: np.ndarray, group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The order that sorts tracks by `group` and lifetime, and in that order the share that outlives each.

    A track that is censored at a lifetime might have ended just then or not, so it does not count at that lifetime.
    """
    order = np.lexsort((~censored, lifetime, group))
    group = group[order]
    at_risk = np.searchsorted(group, group, side="right") - np.arange(group.size)
    surviving = np.where(censored[order], 1.0, 1 - 1 / at_risk)
    return order, pd.Series(surviving).groupby(group).cumprod().to_numpy()


def survival(catalog: xr.Dataset, *, polarity: int | str | None = None) -> xr.DataArray:
    """(member, lifetime), with the coordinate `at_risk`."""
    blocked, _ = member_blocks(catalog)
    require_tracks(blocked, "A survival curve needs")
    sign = schema.polarity_sign(polarity)
    tallies = track_tables(blocked, sign).map_blocks(_tally, meta=np.empty(0, object))
    return schema.with_dims_of(_survival_from(tallies, blocked, sign), catalog)


def survival_of_whole_tracks(catalog: xr.Dataset) -> xr.DataArray:
    """`survival` of a catalog as `track` made it. Each track then has its first core, so none need be remembered."""
    blocked, _ = member_blocks(catalog)
    rows, days = _track_rows(blocked, None)
    births = da.blockwise(_tally_births, "mt", rows, "mt", days, "t", meta=blocks.meta_like(rows))
    tallies = da.reduction(
        births, _add_tallies, _add_tallies, axis=1, concatenate=False, dtype=object, meta=blocks.meta_like(rows)
    )
    return _survival_from(tallies, blocked, None)


def _tally(tracks: pd.DataFrame) -> pd.Series:
    """How many tracks were seen to be born, by member, lifetime and `censored`."""
    return tracks[_birth_was_seen(tracks)].groupby(["member", "lifetime", "censored"]).size()


def _tally_births(rows: Rows, days: np.ndarray) -> pd.Series:
    return _tally(_as_table(rows, days)[rows.columns["age"] == 0])


def _add_tallies(parts: pd.Series | list[pd.Series], **_: object) -> pd.Series:
    return pd.concat(parts).groupby(level=[0, 1, 2]).sum() if isinstance(parts, list) else parts


def _survival_from(tallies: da.Array, blocked: xr.Dataset, sign: int | None) -> xr.DataArray:
    lifetimes = steps_of(blocked, warn=False).days
    members = da.arange(blocked.sizes["member"], chunks=blocked["polarity"].data.chunks[:1])
    curves = da.blockwise(
        _curves,
        "mql",
        *(tallies, "m", members, "m"),
        new_axes={"q": 2, "l": lifetimes.size},
        meta=np.empty((0, 0, 0)),
        lifetimes=lifetimes,
    )
    share, at_risk, dims = curves[:, 0], curves[:, 1].astype(int), ("member", "lifetime")
    coords = {
        "member": blocked["member"].variable,
        "lifetime": xr.Variable("lifetime", lifetimes, schema.COLUMNS["lifetime"].attrs),
        "at_risk": xr.Variable(dims, at_risk, {"long_name": "tracks that were seen to outlive it or to end at it"}),
    }
    attrs = provenance.attributes(long_name="share of eddies that outlive the lifetime", units="1", polarity=sign)
    return xr.DataArray(share, coords, dims, "survival", attrs)


def _curves(tally: pd.Series, members: np.ndarray, *, lifetimes: np.ndarray) -> np.ndarray:
    """(member, 2, lifetime): the surviving share, and the tracks at risk. It is `kaplan_meier` for counted tracks."""
    result = np.tile([[np.nan], [0.0]], (members.size, 1, lifetimes.size))
    below, above = lifetimes * (1 - _SINGLE_PRECISION), lifetimes * (1 + _SINGLE_PRECISION)
    table = tally.reset_index(name="tracks").sort_values(["lifetime", "censored"], ascending=[True, False])
    for member, own in table.groupby("member"):
        lifetime, tracks = own["lifetime"].to_numpy(float), own["tracks"].to_numpy()
        lost = np.where(own["censored"], tracks, 0)
        died = tracks - lost
        share = np.append(1.0, np.cumprod(1 - died / np.cumsum(tracks[::-1])[::-1]))
        shorter, no_longer = np.searchsorted(lifetime, below), np.searchsorted(lifetime, above, side="right")
        gone = np.append(0, np.cumsum(lost))[no_longer] + np.append(0, np.cumsum(died))[shorter]
        result[member] = share[no_longer], tracks.sum() - gone
    return result


def _birth_was_seen(tracks: pd.DataFrame) -> pd.Series:
    """A track that was there already is of unknown age, and likelier to be a long one, so it cannot be used."""
    if "censored" not in tracks:
        raise InputError("The catalog lacks the variable 'censored'. Keep it when you select or drop.")
    rounding = _SINGLE_PRECISION * (tracks["age"] + 1)
    # A catalog that does not say which end is censored still shows the tracks that begin with the record.
    is_unseen = (
        tracks["start_censored"] if "start_censored" in tracks else tracks["censored"] & (tracks["born"] <= rounding)
    )
    return ~is_unseen & (tracks["born"] >= -rounding)


def median_lifetime(curves: xr.DataArray) -> tuple[float, bool]:
    """In days, from the members' mean curve; and whether it is only a lower bound."""
    share, known = curves.mean("member").values, (curves["at_risk"] > 0).any("member").values
    if (share <= 0.5).any():
        return float(curves["lifetime"][np.argmax(share <= 0.5)]), False
    return float(curves["lifetime"].values[known].max(initial=0)), True
