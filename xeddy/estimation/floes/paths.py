"""Cuts floes' tracks into short pieces, along each of which the flow and the drag are taken to be constant.

A track is an unbroken run of one floe's fixes, and a leg is its way from one observed fix to the next.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from xeddy.estimation.floes.parameters import Constants
from xeddy.kernels.compiled import kernel

_ROUNDING = 1e-6  # of a substep


class Clock(NamedTuple):
    """States are estimated at 0, `step`, 2 `step`, ... seconds. The flow is sampled `substeps` times in each step."""

    step: float
    steps: int
    substeps: int = 6

    @property
    def substep(self) -> float:
        return self.step / self.substeps


class Pieces(NamedTuple):
    """One array element for each piece, in order of track and time. A piece ends at a fix or with its substep."""

    track: np.ndarray
    substep: np.ndarray  # the one that it lies in, counted from the start of the record
    start: np.ndarray  # in seconds
    duration: np.ndarray
    x: np.ndarray  # in its middle, as are y, wind and acceleration
    y: np.ndarray
    wind: np.ndarray  # along x plus i times along y
    acceleration: np.ndarray  # the size of the observed quantity's second derivative; NaN in a track of two fixes
    radius: np.ndarray  # a floe of unknown size is a point
    drag_rate: np.ndarray  # per second
    slip: np.ndarray  # the typical difference between the water's velocity and the floe's
    begins_track: np.ndarray
    ends_track: np.ndarray
    ends_leg: np.ndarray
    value: np.ndarray  # (piece, component): the fix that ends its leg, minus the track's first
    withheld: np.ndarray

    @property
    def end(self) -> np.ndarray:
        return self.start + self.duration

    @property
    def middle(self) -> np.ndarray:
        return self.start + self.duration / 2

    def take(self, index: np.ndarray) -> "Pieces":
        return Pieces(*(values[index] for values in self))


class Legs(NamedTuple):
    """One array element for each leg."""

    track_first: np.ndarray  # the first piece of its track
    first: np.ndarray  # its own first piece
    last: np.ndarray
    displacement: np.ndarray  # (leg, component)
    start: np.ndarray  # in seconds
    end: np.ndarray


def find_legs(pieces: Pieces) -> Legs:
    last = np.flatnonzero(pieces.ends_leg)
    first = np.append(0, last[:-1] + 1)
    beginnings = np.flatnonzero(pieces.begins_track)
    track_first = beginnings[np.searchsorted(beginnings, last, side="right") - 1]
    before = np.where(pieces.begins_track[first, None], 0, pieces.value[first - 1])
    return Legs(track_first, first, last, pieces.value[last] - before, pieces.start[first], pieces.end[last])


def is_observed(fixes: pd.DataFrame, step: float, constants: Constants) -> np.ndarray:
    """Which fixes the filter sees: each track's ends, and the one nearest each state, unless two are too close."""
    time, track = fixes["t"].to_numpy(), fixes["track"].to_numpy()
    state = np.rint(time / step)
    order = np.lexsort((abs(time - state * step), state, track))
    is_nearest = np.zeros(time.size, bool)
    is_nearest[order] = starts_run(track[order]) | starts_run(state[order])
    return _is_spaced(time, track, is_nearest, constants.least_spacing * step)


def starts_run(values: np.ndarray) -> np.ndarray:
    """True for the first of each run of equal values."""
    starts = np.ones(values.size, bool)
    starts[1:] = values[1:] != values[:-1]
    return starts


def run_slices(values: np.ndarray) -> list[slice]:
    """Where each run of equal values lies."""
    bounds = [*np.flatnonzero(starts_run(values)), values.size]
    return [slice(start, stop) for start, stop in zip(bounds, bounds[1:])]


@kernel
def _is_spaced(time: np.ndarray, track: np.ndarray, candidate: np.ndarray, least: float) -> np.ndarray:
    kept = np.zeros(time.size, np.bool_)
    first = previous = 0
    for fix in range(time.size):
        if fix == 0 or track[fix] != track[fix - 1]:
            kept[fix], first, previous = True, fix, fix
        elif fix == time.size - 1 or track[fix] != track[fix + 1]:
            kept[previous] = previous == first or time[fix] - time[previous] >= least
            kept[fix] = True
        elif candidate[fix] and time[fix] - time[previous] >= least:
            kept[fix], previous = True, fix
    return kept


def cut_into_pieces(fixes: pd.DataFrame, columns: Sequence[str], clock: Clock, constants: Constants) -> Pieces:
    """The pieces between the fixes that have `columns`, for floes with no inertia. `drag.add_inertia` adds it.

    `fixes` is sorted by `track` and `t`, and has `x`, `y`, `wind_x`, `wind_y`, `radius`, `angle` and `withheld`.
    A withheld track is a single leg, whose inner fixes only shape its path.
    """
    columns = list(columns)
    fixes = fixes.dropna(subset=columns)
    fixes = fixes[fixes.groupby("track")["t"].transform("size") > 1]
    observed = is_observed(fixes, clock.step, constants)
    is_first = starts_run(fixes["track"].to_numpy())
    observed = np.where(fixes["withheld"], is_first | np.roll(is_first, -1), observed)
    used = fixes[observed]
    time, track = used["t"].to_numpy(), used["track"].to_numpy()

    leg_starts = np.flatnonzero(track[1:] == track[:-1])
    first_substep = np.floor(time[leg_starts] / clock.substep + _ROUNDING).astype(int)
    stop_substep = np.ceil(time[leg_starts + 1] / clock.substep - _ROUNDING).astype(int)
    counts = np.maximum(stop_substep - first_substep, 1)
    leg = np.repeat(np.arange(counts.size), counts)
    place_in_leg = np.arange(leg.size) - (np.cumsum(counts) - counts)[leg]
    substep, ends_leg = first_substep[leg] + place_in_leg, place_in_leg == counts[leg] - 1
    fix_before, fix_after = leg_starts[leg], leg_starts[leg] + 1
    start = np.where(place_in_leg == 0, time[fix_before], substep * clock.substep)
    end = np.where(ends_leg, time[fix_after], (substep + 1) * clock.substep)

    path = _interpolate_paths(fixes, observed, columns, track[fix_before], (start + end) / 2, constants)
    since_first = (used[columns] - used.groupby("track")[columns].transform("first")).to_numpy()
    begins_track = starts_run(track[fix_before])
    return Pieces(
        track=track[fix_before],
        substep=np.minimum(substep, clock.steps * clock.substeps - 1),
        start=start,
        duration=end - start,
        x=path["x"],
        y=path["y"],
        wind=path["wind_x"] + 1j * path["wind_y"],
        acceleration=path["acceleration"],
        radius=np.nan_to_num(used.groupby("track")["radius"].transform("median").to_numpy()[fix_before]),
        drag_rate=np.full(leg.size, np.inf),
        slip=np.zeros(leg.size),
        begins_track=begins_track,
        ends_track=np.roll(begins_track, -1),
        ends_leg=ends_leg,
        value=since_first[fix_after],
        withheld=used["withheld"].to_numpy()[fix_before],
    )


def _interpolate_paths(
    fixes: pd.DataFrame,
    observed: np.ndarray,
    columns: list[str],
    track: np.ndarray,
    times: np.ndarray,
    constants: Constants,
) -> dict[str, np.ndarray]:
    """`x`, `y`, `wind_x`, `wind_y` and the `acceleration` of `columns`, on each `track` at each of `times`."""
    known = {name: fixes[name].to_numpy() for name in ("x", "y", "wind_x", "wind_y")}
    time, curves = fixes["t"].to_numpy(), fixes[["x", "y", *columns]].to_numpy()
    path = {name: np.full(times.size, np.nan) for name in (*known, "acceleration")}
    for own_fixes, own in zip(run_slices(fixes["track"].to_numpy()), run_slices(track)):
        for name, values in known.items():
            path[name][own] = np.interp(times[own], time[own_fixes], values[own_fixes])
        knots = own_fixes.start + np.flatnonzero(observed[own_fixes])
        if knots.size > 2:
            spline = CubicSpline(time[knots], curves[knots])
            path["acceleration"][own] = np.linalg.norm(spline(times[own], 2)[:, 2:], axis=1)
            if time[own_fixes].size < constants.dense_fixes * knots.size:
                path["x"][own], path["y"][own] = spline(times[own])[:, :2].T
    return path
