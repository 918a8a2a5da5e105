"""Leaves out mismatched fixes and landfast floes, and cuts trajectories into unbroken tracks."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from xeddy.core.units import DAY
from xeddy.estimation.floes.parameters import Constants
from xeddy.estimation.floes.paths import is_observed, run_slices, starts_run
from xeddy.io.notes import Notes

FASTEST = 3.0  # m/s
LONGEST_GAP = 4.0  # in steps; past it the path between two fixes is unknown
LONGEST_USUAL_INTERVAL = 3 * LONGEST_GAP  # likewise, where all fixes are that far apart
# In medians of the same measure. Turbulence alone stays well below these.
_SPIKE, _STRAY = 15.0, 10.0
_LANDFAST_SPEED, _LANDFAST_TIME = 500 / DAY, 10 * DAY


def split_into_tracks(fixes: pd.DataFrame, step: float) -> pd.DataFrame:
    """`fixes`, sorted by `id` and `t`, with `track` numbering the runs that have no long gap."""
    interval = fixes.groupby("id")["t"].diff()
    longest = min(LONGEST_GAP * max(step, interval.median()), LONGEST_USUAL_INTERVAL * step)
    return _cut_tracks(fixes.assign(track=pd.factorize(fixes["id"])[0]), (interval > longest).to_numpy())


def screen(fixes: pd.DataFrame, step: float, position_error: float, notes: Notes, *, on_ice: bool) -> pd.DataFrame:
    """`split_into_tracks`, without what no current did."""
    total, floes = len(fixes), fixes["id"].nunique()
    fixes = split_into_tracks(fixes, step)
    alone = total - len(fixes)

    spikes = _is_spike(fixes, position_error)
    fixes = _cut_tracks(fixes[~spikes], np.zeros(len(fixes) - spikes.sum(), bool))
    strays = _ends_stray_step(fixes, step, position_error)
    fixes = _cut_tracks(fixes, strays)
    landfast = _ends_landfast_step(fixes, position_error) if on_ice else np.zeros(len(fixes), bool)
    stuck = fixes["id"][landfast].nunique()
    fixes = _cut_tracks(fixes, landfast)

    notes.append(f"Using {len(fixes)} of {total} fixes, from {fixes['id'].nunique()} of {floes} floes.")
    if alone:
        notes.append(f"{alone} fixes have no other near them in time, and so give no displacement.")
    if spikes.any() or strays.any() or stuck:
        notes.tell(
            f"Screened out {spikes.sum()} mismatched fixes, {strays.sum()} implausible steps, and "
            f"{landfast.sum()} steps of {stuck} landfast floes."
        )
    return fixes


def _cut_tracks(fixes: pd.DataFrame, before: np.ndarray) -> pd.DataFrame:
    """Start a new track at each fix marked in `before`, and drop the fixes that are left alone."""
    track = np.cumsum(before | starts_run(fixes["track"].to_numpy())) - 1
    return fixes.assign(track=track)[np.bincount(track)[track] > 1].reset_index(drop=True)


def _displacements(fixes: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The complex displacement and the duration of the step that ends at each fix, or NaN."""
    change = fixes.groupby("track")[["x", "y", "t"]].diff()
    return (change["x"] + 1j * change["y"]).to_numpy(), change["t"].to_numpy()


def _median_or_infinity(values: np.ndarray) -> float:
    return float(np.nanmedian(values)) if np.isfinite(values).sum() >= 10 else np.inf


def _is_spike(fixes: pd.DataFrame, position_error: float) -> np.ndarray:
    """Fixes far off the line between their neighbours, from which the track comes straight back."""
    arriving, before = _displacements(fixes)
    leaving, after = np.roll(arriving, -1), np.roll(before, -1)
    off = abs(arriving * after - leaving * before) / (before + after)
    # Curvature takes a true path off the line by an amount that grows with both intervals.
    usual = np.maximum(_median_or_infinity(off / (before * after)) * before * after, position_error)
    comes_back = abs(arriving + leaving) < np.minimum(abs(arriving), abs(leaving))
    impossible = np.minimum(abs(arriving) / before, abs(leaving) / after) > FASTEST
    worst = np.nan_to_num(off / usual)
    alone = (worst >= np.roll(worst, 1)) & (worst >= np.roll(worst, -1))
    return comes_back & ((impossible & (off > 6 * position_error)) | (alone & (worst > _SPIKE)))


def _ends_stray_step(fixes: pd.DataFrame, step: float, position_error: float) -> np.ndarray:
    """The ends of steps that are too fast for any floe, or far from what the floes around them did."""
    moved, duration = _displacements(fixes)
    strays = abs(moved) > FASTEST * duration + 6 * position_error
    sparse = fixes[is_observed(fixes, step, Constants())]
    moved, duration = _displacements(sparse)
    ends = np.flatnonzero(np.isfinite(duration))
    if ends.size < 20:
        return strays
    velocity = moved[ends] / duration[ends]
    places = sparse[["x", "y", "t"]].to_numpy()[ends] / [50e3, 50e3, DAY / 2]
    distance, near = (part[:, 1:] for part in KDTree(places).query(places, 8))
    deviation = abs(velocity - np.median(velocity[near].real, axis=1) - 1j * np.median(velocity[near].imag, axis=1))
    # With no floes close by, only the spread of all velocities says what is plausible.
    alike = np.where(
        np.median(distance, axis=1) < 1.5, _median_or_infinity(deviation), _median_or_infinity(abs(velocity))
    )
    allowed = np.maximum(_STRAY * alike, 3 * _median_or_infinity(abs(velocity))) + 6 * position_error / duration[ends]
    for end in ends[deviation > allowed]:
        strays[sparse.index[end - 1] + 1 : sparse.index[end] + 1] = True
    return strays


def _ends_landfast_step(fixes: pd.DataFrame, position_error: float) -> np.ndarray:
    """The ends of steps in which a floe stays put, for its whole track or for days, among floes that move."""
    place, time = (fixes["x"] + 1j * fixes["y"]).to_numpy(), fixes["t"].to_numpy()
    landfast, speeds = np.zeros(len(fixes), bool), []
    for track in run_slices(fixes["track"].to_numpy()):
        own, clock = place[track], time[track]
        window = min(_LANDFAST_TIME, clock[-1] - clock[0])
        stops = np.searchsorted(clock, clock + window - 1e-3)
        starts = np.flatnonzero(stops < own.size)
        speed = abs(own[stops[starts]] - own[starts]) / window
        speeds.append(speed.max())
        for start in starts[(speed < _LANDFAST_SPEED) & (window > DAY / 2)]:
            run = own[start : stops[start] + 1]
            if np.sqrt(np.mean(abs(run - run.mean()) ** 2)) < 2 * position_error:
                landfast[track][start + 1 : stops[start] + 1] = True
    return landfast & bool(speeds and np.quantile(speeds, 0.75) > 4 * _LANDFAST_SPEED)
