"""Cuts trajectories into unbroken tracks, and leaves out what no current did: bad fixes and landfast floes.

`fixes` here is sorted by `id` and `t`, and has `x` and `y` on the plane, all in SI. A *move* is a floe's way from one
fix to the next of its track. An array that marks moves has an element for each fix, for the move that ends there.
`step` is the seconds between two estimated states of the flow. `__init__.py` defines a fix, a track and a leg.
"""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from xeddy.core.units import DAY
from xeddy.estimation.floes.parameters import FloeConstants
from xeddy.estimation.floes.paths import is_observed, run_slices, starts_run
from xeddy.io.notes import Notes

# No floe is faster than this, in m/s.
FASTEST = 3.0
# After a gap of this many steps, or of this many median intervals between fixes if longer, a floe's path is unknown.
LONGEST_GAP = 4.0
# Even where all fixes are far apart, no gap within a track is longer than this many steps.
LONGEST_USUAL_INTERVAL = 3 * LONGEST_GAP

# The fixes' errors may explain a distance of up to this many times `position_error`.
_MOST_POSITION_ERRORS = 6
# A median of fewer values than this is not trusted, and screens nothing out.
_FEWEST_FOR_MEDIAN = 10

# A mismatched fix lies this many times further off its path than the median fix. Turbulence stays well below this.
_MISMATCH_RATIO = 15.0

# An implausible move's velocity differs from its neighbours' by this many times the median of such differences, which
# turbulence stays well below too, and by this many times the median speed.
_DEVIATION_RATIO = 10.0
_SPEED_RATIO = 3
_FEWEST_LEGS_TO_COMPARE = 20
# A leg's neighbours are the nearest ones in these units of (x, y, t). They are close if their median distance is less
# than `_CLOSE_DISTANCE` in the same units.
_NEIGHBOURS = 7
_NEIGHBOUR_UNITS = (50e3, 50e3, DAY / 2)
_CLOSE_DISTANCE = 1.5

# A landfast floe is slower than this over a window of this length, or over its whole track if that is shorter.
_LANDFAST_SPEED = 500 / DAY
_LANDFAST_WINDOW = 10 * DAY
_SHORTEST_LANDFAST_WINDOW = DAY / 2
# Its rms distance from its mean position in that window is less than this many times `position_error`.
_LANDFAST_SCATTER = 2
# The ice as a whole moves if a quarter of the tracks are at some time faster than this.
_MOVING_ICE_SPEED = 4 * _LANDFAST_SPEED
# Times that differ by less than this many seconds are the same.
_SAME_TIME = 1e-3


def split_into_tracks(fixes: pd.DataFrame, step: float) -> pd.DataFrame:
    """Return the fixes with a column `track`, which numbers each run of one floe's fixes that has no long gap.

    A fix that is alone in its run is dropped.
    """
    interval = fixes.groupby("id")["t"].diff()
    longest = min(LONGEST_GAP * max(step, interval.median()), LONGEST_USUAL_INTERVAL * step)
    whole_floes = fixes.assign(track=pd.factorize(fixes["id"])[0])
    return _cut_tracks(whole_floes, (interval > longest).to_numpy())


def screen(fixes: pd.DataFrame, step: float, position_error: float, notes: Notes, *, on_ice: bool) -> pd.DataFrame:
    """Return the fixes as `split_into_tracks` does, without mismatched fixes and implausible moves.

    With `on_ice`, the moves of landfast floes go too. `notes` is told what was left out.
    """
    tracks = split_into_tracks(fixes, step)
    lone_fixes = len(fixes) - len(tracks)

    is_mismatched = _is_mismatched(tracks, position_error)
    tracks = _drop_lone_fixes(tracks[~is_mismatched])
    is_implausible = _is_too_fast(tracks, position_error) | _is_unlike_neighbours(tracks, step, position_error)
    tracks = _cut_tracks(tracks, is_implausible)
    is_landfast = _is_landfast(tracks, position_error) if on_ice else np.zeros(len(tracks), bool)
    landfast_floes = tracks["id"][is_landfast].nunique()
    tracks = _cut_tracks(tracks, is_landfast)

    notes.append(
        f"Using {len(tracks)} of {len(fixes)} fixes, from {tracks['id'].nunique()} of {fixes['id'].nunique()} floes."
    )
    if lone_fixes:
        notes.append(f"{lone_fixes} fixes have no other near them in time, and so give no displacement.")
    if is_mismatched.any() or is_implausible.any() or landfast_floes:
        notes.tell(
            f"Screened out {is_mismatched.sum()} mismatched fixes, {is_implausible.sum()} implausible steps, and "
            f"{is_landfast.sum()} steps of {landfast_floes} landfast floes."
        )
    return tracks


def _cut_tracks(fixes: pd.DataFrame, starts_track: np.ndarray) -> pd.DataFrame:
    """Start a new track at each fix that is marked in `starts_track`, and drop the fixes that are then alone."""
    track = np.cumsum(starts_track | starts_run(fixes["track"].to_numpy())) - 1
    has_company = np.bincount(track)[track] > 1
    return fixes.assign(track=track)[has_company].reset_index(drop=True)


def _drop_lone_fixes(fixes: pd.DataFrame) -> pd.DataFrame:
    """Drop each fix that is the only one of its track."""
    return _cut_tracks(fixes, np.zeros(len(fixes), bool))


def _moves(fixes: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return the displacement x + i y and the duration of the move that ends at each fix. A track's first has NaN."""
    change = fixes.groupby("track")[["x", "y", "t"]].diff()
    return (change["x"] + 1j * change["y"]).to_numpy(), change["t"].to_numpy()


def _median_or_infinity(values: np.ndarray) -> float:
    """Return the median of the known values, or infinity if they are too few to set a limit by."""
    return float(np.nanmedian(values)) if np.isfinite(values).sum() >= _FEWEST_FOR_MEDIAN else np.inf


def _is_mismatched(fixes: pd.DataFrame, position_error: float) -> np.ndarray:
    """Mark the fixes that lie far off the line between their neighbours, and from which the track comes straight back.

    Such a fix is usually of another floe, which the tracking took for this one.
    """
    arriving, time_before = _moves(fixes)
    leaving = np.roll(arriving, -1)
    time_after = np.roll(time_before, -1)
    comes_back = abs(arriving + leaving) < np.minimum(abs(arriving), abs(leaving))
    # This is the fix's distance from where linear interpolation between its neighbours would put it.
    offset = abs(arriving * time_after - leaving * time_before) / (time_before + time_after)

    is_too_fast = np.minimum(abs(arriving) / time_before, abs(leaving) / time_after) > FASTEST
    is_impossible = is_too_fast & (offset > _MOST_POSITION_ERRORS * position_error)

    # Curvature takes a true path off the line by an amount that grows with both intervals.
    usual_curvature = _median_or_infinity(offset / (time_before * time_after))
    usual_offset = np.maximum(usual_curvature * time_before * time_after, position_error)
    ratio = np.nan_to_num(offset / usual_offset)
    # A bad fix gives its two neighbours large offsets too.
    is_worst_nearby = (ratio >= np.roll(ratio, 1)) & (ratio >= np.roll(ratio, -1))
    is_outlier = is_worst_nearby & (ratio > _MISMATCH_RATIO)
    return comes_back & (is_impossible | is_outlier)


def _is_too_fast(fixes: pd.DataFrame, position_error: float) -> np.ndarray:
    """Mark the moves that are too fast for any floe."""
    displacement, duration = _moves(fixes)
    return abs(displacement) > FASTEST * duration + _MOST_POSITION_ERRORS * position_error


def _is_unlike_neighbours(fixes: pd.DataFrame, step: float, position_error: float) -> np.ndarray:
    """Mark every move of the legs whose velocity is far from that of the legs around them.

    A leg runs from one observed fix to the next. The index of `fixes` must count its rows.
    """
    is_unlike = np.zeros(len(fixes), bool)
    observed = fixes[is_observed(fixes, step, FloeConstants())]
    displacement, duration = _moves(observed)
    leg_ends = np.flatnonzero(np.isfinite(duration))
    if leg_ends.size < _FEWEST_LEGS_TO_COMPARE:
        return is_unlike
    velocity = displacement[leg_ends] / duration[leg_ends]

    places = observed[["x", "y", "t"]].to_numpy()[leg_ends] / _NEIGHBOUR_UNITS
    # The nearest leg of all is the leg itself, so the neighbours start with the second.
    distance, neighbours = KDTree(places).query(places, k=range(2, _NEIGHBOURS + 2))
    around = velocity[neighbours]
    deviation = abs(velocity - np.median(around.real, axis=1) - 1j * np.median(around.imag, axis=1))

    # With no floes close by, only the spread of all velocities says what is plausible.
    median_speed = _median_or_infinity(abs(velocity))
    has_close_neighbours = np.median(distance, axis=1) < _CLOSE_DISTANCE
    usual_deviation = np.where(has_close_neighbours, _median_or_infinity(deviation), median_speed)
    allowed = np.maximum(_DEVIATION_RATIO * usual_deviation, _SPEED_RATIO * median_speed)
    allowed += _MOST_POSITION_ERRORS * position_error / duration[leg_ends]
    for leg_end in leg_ends[deviation > allowed]:
        first_fix, last_fix = observed.index[leg_end - 1], observed.index[leg_end]
        is_unlike[first_fix + 1 : last_fix + 1] = True
    return is_unlike


def _is_landfast(fixes: pd.DataFrame, position_error: float) -> np.ndarray:
    """Mark the moves in which a floe stays put, for its whole track or for `_LANDFAST_WINDOW`.

    No move is marked unless the ice as a whole moves, by the test of `_MOVING_ICE_SPEED`.
    """
    position = (fixes["x"] + 1j * fixes["y"]).to_numpy()
    time = fixes["t"].to_numpy()
    stays_put = np.zeros(len(fixes), bool)
    top_speeds = []
    for track in run_slices(fixes["track"].to_numpy()):
        stays_put[track], top_speed = _find_stillness(position[track], time[track], position_error)
        top_speeds.append(top_speed)
    if top_speeds and np.quantile(top_speeds, 0.75) > _MOVING_ICE_SPEED:
        return stays_put
    return np.zeros(len(fixes), bool)


def _find_stillness(position: np.ndarray, time: np.ndarray, position_error: float) -> tuple[np.ndarray, float]:
    """Mark the moves of one track that lie in a window of time in which it stays put. Return its top speed too.

    `position` is x + i y. A window starts at each fix, and a speed is the net displacement over a window's length.
    """
    window = min(_LANDFAST_WINDOW, time[-1] - time[0])
    last_fix = np.searchsorted(time, time + window - _SAME_TIME)
    first_fixes = np.flatnonzero(last_fix < time.size)
    speed = abs(position[last_fix[first_fixes]] - position[first_fixes]) / window

    stays_put = np.zeros(time.size, bool)
    if window > _SHORTEST_LANDFAST_WINDOW:
        for first in first_fixes[speed < _LANDFAST_SPEED]:
            in_window = position[first : last_fix[first] + 1]
            scatter = np.sqrt(np.mean(abs(in_window - in_window.mean()) ** 2))
            if scatter < _LANDFAST_SCATTER * position_error:
                stays_put[first + 1 : last_fix[first] + 1] = True
    return stays_put, speed.max()
