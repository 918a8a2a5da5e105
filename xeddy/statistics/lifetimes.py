"""One row for each track, and the survival curve (Kaplan and Meier 1958, doi:10.1080/01621459.1958.10501452)."""

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import catalog as schema
from xeddy.core import provenance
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
    names = ["track", "age", "lifetime", *(name for name in ("censored", "start_censored") if name in blocked)]
    rows = schema.compact(blocked, names, polarity=sign)
    days = da.from_array(steps_of(blocked, warn=False).days, rows.chunks[1:])
    ends = da.blockwise(_track_ends, "mt", rows, "mt", days, "t", meta=rows._meta)
    return da.blockwise(_join_ends, "m", ends, "mt", meta=np.empty(0, object))


def _track_ends(rows: Rows, days: np.ndarray) -> pd.DataFrame:
    """The first and last rows of each track in a block, which are enough to tell whether blocks fit together."""
    member, time = np.divmod(rows.frame, rows.shape[1])
    eddies = pd.DataFrame({"member": member, "born": days[time] - rows.columns["age"], **rows.columns})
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
    sign, lifetimes = schema.polarity_sign(polarity), steps_of(blocked, warn=False).days
    members = da.arange(blocked.sizes["member"], chunks=blocked["polarity"].data.chunks[:1])
    curves = da.blockwise(
        _curves,
        "mql",
        *(track_tables(blocked, sign), "m", members, "m"),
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
    return schema.with_dims_of(xr.DataArray(share, coords, dims, "survival", attrs), catalog)


def _curves(tracks: pd.DataFrame, members: np.ndarray, *, lifetimes: np.ndarray) -> np.ndarray:
    """(member, 2, lifetime): the surviving share, and the tracks at risk."""
    result = np.tile([[np.nan], [0.0]], (members.size, 1, lifetimes.size))
    for member, own in tracks.groupby("member"):
        own = own[_birth_was_seen(own)]
        lifetime, censored = own["lifetime"].to_numpy(float), own["censored"].to_numpy(bool)
        order, share = kaplan_meier(lifetime, censored, np.zeros(len(own), int))
        below, above = lifetimes * (1 - _SINGLE_PRECISION), lifetimes * (1 + _SINGLE_PRECISION)
        lost, died = np.sort(lifetime[censored]), np.sort(lifetime[~censored])
        at_risk = len(own) - np.searchsorted(lost, above, side="right") - np.searchsorted(died, below)
        result[member] = np.append(1.0, share)[np.searchsorted(lifetime[order], above, side="right")], at_risk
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
