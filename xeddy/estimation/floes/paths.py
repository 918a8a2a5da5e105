"""Cuts floes' tracks into short pieces, along each of which the flow and the drag are taken to be constant.

A *fix* is one measured position of a floe, perhaps with its *angle*, which is its orientation. A *track* here is an
unbroken run of one floe's fixes. The flow is estimated at regular times, its *states*, which are one *step* apart.
The filter *observes* about one fix of a track in each step, and a *leg* is the floe's way from one observed fix to the
next. A *piece* is the part of a leg that lies in one *substep*, which is an equal part of a step.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from xeddy.estimation.floes.parameters import FloeConstants
from xeddy.kernels.compiled import kernel

HOUR = 3600.0
# A time that misses a whole number of steps, substeps or hours by less than this share of one is taken to be on it.
ROUNDING = 1e-6


class Clock(NamedTuple):
    """The times of the estimate. States are estimated at 0, `step`, 2 `step`, ... `steps` * `step` seconds.

    The flow is sampled `substeps` times in each step.
    """

    step: float
    steps: int
    substeps: int = 6

    @property
    def substep(self) -> float:
        """The length of a substep, in seconds."""
        return self.step / self.substeps


class Pieces(NamedTuple):
    """Pieces of tracks, with one array element for each, in order of track and time. All values are in SI.

    The pieces are cut for one observed quantity, which is either the position or the angle.
    """

    track: np.ndarray
    substep: np.ndarray  # the substep that the piece lies in, counted from the start of the record
    start: np.ndarray  # in seconds from the first state
    duration: np.ndarray
    x: np.ndarray  # in the piece's middle, as are y, wind and acceleration
    y: np.ndarray
    wind: np.ndarray  # the wind along x, plus i times the wind along y
    acceleration: np.ndarray  # the size of the observed quantity's second derivative; NaN in a track of one leg
    radius: np.ndarray  # of the floe; 0 where it is unknown
    drag_rate: np.ndarray  # how fast the floe takes up the water's velocity; infinite with no inertia
    slip: np.ndarray  # the typical difference between the water's velocity and the floe's
    begins_track: np.ndarray  # whether the piece is its track's first
    ends_track: np.ndarray
    ends_leg: np.ndarray
    observed_change: np.ndarray  # (piece, component): the fix that ends the piece's leg, less the track's first fix
    withheld: np.ndarray  # whether the track is predicted, and never observed

    @property
    def end(self) -> np.ndarray:
        """The time at which each piece ends."""
        return self.start + self.duration

    @property
    def middle(self) -> np.ndarray:
        """The time half-way through each piece."""
        return self.start + self.duration / 2

    def take(self, index: np.ndarray) -> "Pieces":
        """Return the pieces at `index`."""
        return Pieces._make(values[index] for values in self)


class Legs(NamedTuple):
    """The legs of some `Pieces`, with one array element for each leg."""

    first_piece_of_track: np.ndarray
    first_piece: np.ndarray
    last_piece: np.ndarray
    displacement: np.ndarray  # (leg, component)
    start: np.ndarray  # in seconds from the first state
    end: np.ndarray

    @property
    def duration(self) -> np.ndarray:
        """The seconds that each leg lasts."""
        return self.end - self.start

    def take(self, index: np.ndarray) -> "Legs":
        """Return the legs at `index`."""
        return Legs._make(values[index] for values in self)


def find_legs(pieces: Pieces) -> Legs:
    """Return the legs that the pieces of whole tracks make up."""
    last = np.flatnonzero(pieces.ends_leg)
    first = np.append(0, last[:-1] + 1)
    track_starts = np.flatnonzero(pieces.begins_track)
    change_before = np.where(pieces.begins_track[first, None], 0, pieces.observed_change[first - 1])
    return Legs(
        first_piece_of_track=track_starts[np.searchsorted(track_starts, last, side="right") - 1],
        first_piece=first,
        last_piece=last,
        displacement=pieces.observed_change[last] - change_before,
        start=pieces.start[first],
        end=pieces.end[last],
    )


def starts_run(values: np.ndarray) -> np.ndarray:
    """Mark the first element of each run of equal values."""
    starts = np.ones(values.size, bool)
    starts[1:] = values[1:] != values[:-1]
    return starts


def ends_run(values: np.ndarray) -> np.ndarray:
    """Mark the last element of each run of equal values."""
    ends = np.ones(values.size, bool)
    ends[:-1] = values[:-1] != values[1:]
    return ends


def run_slices(values: np.ndarray) -> list[slice]:
    """Return a slice for each run of equal values."""
    bounds = [*np.flatnonzero(starts_run(values)), values.size]
    return [slice(start, stop) for start, stop in pairwise(bounds)]


def is_observed(fixes: pd.DataFrame, step: float, constants: FloeConstants) -> np.ndarray:
    """Mark the fixes that the filter observes, in a table that is sorted by `track` and `t`.

    They are each track's two ends and its fix nearest to each state, unless two of these are too close in time. Then
    the later one is dropped, or the earlier one if the later ends the track.
    """
    time = fixes["t"].to_numpy()
    track = fixes["track"].to_numpy()
    nearest_state = np.rint(time / step)
    # In this order, the first fix of each track and state is the one nearest to that state.
    order = np.lexsort((abs(time - nearest_state * step), nearest_state, track))
    is_nearest = np.zeros(time.size, bool)
    is_nearest[order] = starts_run(track[order]) | starts_run(nearest_state[order])
    return _keep_spaced(time, track, is_nearest, constants.least_spacing * step)


@kernel
def _keep_spaced(time: np.ndarray, track: np.ndarray, is_candidate: np.ndarray, least_gap: float) -> np.ndarray:
    """Mark each track's two ends, and those candidates between them that keep marked fixes `least_gap` apart."""
    is_kept = np.zeros(time.size, np.bool_)
    track_start = 0
    last_kept = 0
    for fix in range(time.size):
        begins_track = fix == 0 or track[fix] != track[fix - 1]
        ends_track = fix == time.size - 1 or track[fix] != track[fix + 1]
        is_far_enough = time[fix] - time[last_kept] >= least_gap
        if begins_track:
            is_kept[fix] = True
            track_start = fix
            last_kept = fix
        elif ends_track:
            is_kept[fix] = True
            if not is_far_enough and last_kept != track_start:
                is_kept[last_kept] = False
        elif is_candidate[fix] and is_far_enough:
            is_kept[fix] = True
            last_kept = fix
    return is_kept


def cut_into_pieces(fixes: pd.DataFrame, columns: Sequence[str], clock: Clock, constants: FloeConstants) -> Pieces:
    """Return the pieces between the fixes that have values in `columns`, which are ("x", "y") or ("angle",).

    `fixes` is sorted by `track` and `t`, and has `x`, `y`, `wind_x`, `wind_y`, `radius`, `angle` and `withheld`. A
    withheld track is a single leg, whose inner fixes only shape its path. The pieces are those of floes with no
    inertia, and `drag.add_inertia` adds it.
    """
    columns = list(columns)
    fixes = fixes.dropna(subset=columns)
    fixes = fixes[fixes.groupby("track")["t"].transform("size") > 1]
    track_of_fix = fixes["track"].to_numpy()
    is_track_end = starts_run(track_of_fix) | ends_run(track_of_fix)
    is_leg_end = np.where(fixes["withheld"], is_track_end, is_observed(fixes, clock.step, constants))
    leg_ends = fixes[is_leg_end]

    cuts = _cut_legs_at_substeps(leg_ends["t"].to_numpy(), leg_ends["track"].to_numpy(), clock)
    track = leg_ends["track"].to_numpy()[cuts.fix_before]
    path = _interpolate_paths(fixes, is_leg_end, columns, track, (cuts.start + cuts.end) / 2, constants)
    by_track = leg_ends.groupby("track")
    change_since_first = (leg_ends[columns] - by_track[columns].transform("first")).to_numpy()
    radius = np.nan_to_num(by_track["radius"].transform("median").to_numpy())
    return Pieces(
        track=track,
        substep=np.minimum(cuts.substep, clock.steps * clock.substeps - 1),
        start=cuts.start,
        duration=cuts.end - cuts.start,
        x=path["x"],
        y=path["y"],
        wind=path["wind_x"] + 1j * path["wind_y"],
        acceleration=path["acceleration"],
        radius=radius[cuts.fix_before],
        drag_rate=np.full(track.size, np.inf),
        slip=np.zeros(track.size),
        begins_track=starts_run(track),
        ends_track=ends_run(track),
        ends_leg=cuts.ends_leg,
        observed_change=change_since_first[cuts.fix_before + 1],
        withheld=leg_ends["withheld"].to_numpy()[cuts.fix_before],
    )


class _PieceTimes(NamedTuple):
    """Where in time legs are cut, with one array element for each piece."""

    fix_before: np.ndarray  # the fix at which the piece's leg starts; the next fix ends the leg
    substep: np.ndarray
    start: np.ndarray  # in seconds
    end: np.ndarray
    ends_leg: np.ndarray


def _cut_legs_at_substeps(time: np.ndarray, track: np.ndarray, clock: Clock) -> _PieceTimes:
    """Cut the time from each fix to the next of its track wherever a substep ends. Each leg gets one piece at least."""
    leg_starts = np.flatnonzero(track[1:] == track[:-1])
    first_substep = np.floor(time[leg_starts] / clock.substep + ROUNDING).astype(int)
    stop_substep = np.ceil(time[leg_starts + 1] / clock.substep - ROUNDING).astype(int)
    pieces_per_leg = np.maximum(stop_substep - first_substep, 1)
    first_piece = np.cumsum(pieces_per_leg) - pieces_per_leg

    leg = np.repeat(np.arange(leg_starts.size), pieces_per_leg)
    place_in_leg = np.arange(leg.size) - first_piece[leg]
    substep = first_substep[leg] + place_in_leg
    ends_leg = place_in_leg == pieces_per_leg[leg] - 1
    fix_before = leg_starts[leg]
    start = np.where(place_in_leg == 0, time[fix_before], substep * clock.substep)
    end = np.where(ends_leg, time[fix_before + 1], (substep + 1) * clock.substep)
    return _PieceTimes(fix_before, substep, start, end, ends_leg)


def _interpolate_paths(
    fixes: pd.DataFrame,
    is_leg_end: np.ndarray,
    columns: list[str],
    track: np.ndarray,
    time: np.ndarray,
    constants: FloeConstants,
) -> dict[str, np.ndarray]:
    """Return `x`, `y`, `wind_x`, `wind_y` and the `acceleration` of `columns`, at each point (`track`, `time`).

    Values are interpolated linearly between all the fixes. A track of several legs also gets a cubic spline through
    the fixes marked in `is_leg_end`. That gives the acceleration, and the position too, unless the track
    has `constants.dense_fixes` times as many fixes as that, and so needs no spline between them.
    """
    fix_values = {name: fixes[name].to_numpy() for name in ("x", "y", "wind_x", "wind_y")}
    fix_time = fixes["t"].to_numpy()
    # The spline's columns are the position, and then the observed quantity.
    spline_values = fixes[["x", "y", *columns]].to_numpy()
    path = {name: np.full(time.size, np.nan) for name in (*fix_values, "acceleration")}
    for track_fixes, points in zip(run_slices(fixes["track"].to_numpy()), run_slices(track)):
        for name, values in fix_values.items():
            path[name][points] = np.interp(time[points], fix_time[track_fixes], values[track_fixes])
        knots = track_fixes.start + np.flatnonzero(is_leg_end[track_fixes])
        if knots.size < 3:
            continue
        spline = CubicSpline(fix_time[knots], spline_values[knots])
        path["acceleration"][points] = np.linalg.norm(spline(time[points], nu=2)[:, 2:], axis=1)
        if fix_time[track_fixes].size < constants.dense_fixes * knots.size:
            path["x"][points], path["y"][points] = spline(time[points])[:, :2].T
    return path
