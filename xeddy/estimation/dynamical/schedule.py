"""Which floes are afloat in each step of the smoother, and what is seen of them then."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.integrate import cumulative_trapezoid

from xeddy.estimation.floes.parameters import Constants
from xeddy.estimation.floes.paths import Clock, is_observed, run_slices, starts_run

ANGLE = 2  # the axis that follows x and y

_ROUNDING = 1e-6  # of a step


class Sightings(NamedTuple):
    """One array element for each number that is observed."""

    floe: np.ndarray  # among those of the step
    axis: np.ndarray
    when: np.ndarray  # in time steps since the step began
    value: np.ndarray


class Stretch(NamedTuple):
    """One step. A floe's first position and first angle are *anchors*: they place it, and say nothing of the ocean."""

    tracks: np.ndarray  # (floe,), in increasing order
    begins: np.ndarray  # (floe,): the time step at which it appears, or -1
    radius: np.ndarray  # (floe,): 0 where it is unknown
    last_place: np.ndarray  # (floe, 2): its last fix before this step, or else its first
    wind: np.ndarray  # (time step + 1, floe)
    # Likewise: the seconds since that fix, and the wind's integral over them.
    elapsed: np.ndarray
    wind_run: np.ndarray
    anchors: Sightings
    sightings: Sightings


class Schedule:
    """`fixes` are screened tracks. `clock.substeps` is the number of the ocean's time steps in one step."""

    def __init__(self, fixes: pd.DataFrame, clock: Clock, constants: Constants) -> None:
        self._clock = clock
        self._tracks = {
            int(fixes["track"].iloc[rows.start]): fixes.iloc[rows] for rows in run_slices(fixes["track"].to_numpy())
        }
        rows = pd.concat([_rows(fixes, axis, name, clock, constants) for axis, name in enumerate(("x", "y", "angle"))])
        self._positions = {track: own["t"].to_numpy() for track, own in rows[rows["axis"] == 0].groupby("track")}
        self._rows = rows.sort_values("step", kind="stable", ignore_index=True)
        self._spans = rows.groupby("track")["step"].agg(["min", "max"])

    @property
    def most_sightings(self) -> int:
        """In any one step."""
        return int(np.bincount(self._rows["step"]).max())

    def sightings_in(self, number: int) -> int:
        return int((~self._rows_in(number)["is_anchor"]).sum())

    def _rows_in(self, number: int) -> pd.DataFrame:
        return self._rows.iloc[slice(*np.searchsorted(self._rows["step"], [number, number + 1]))]

    def __getitem__(self, number: int) -> Stretch:
        clock, spans = self._clock, self._spans
        spans = spans[(spans["min"] <= number) & (number <= spans["max"])]
        tracks, is_new = spans.index.to_numpy(), (spans["min"] == number).to_numpy()
        seconds = number * clock.step + np.arange(clock.substeps + 1) * clock.substep
        since, radius, last_place = np.empty(tracks.size), np.empty(tracks.size), np.empty((tracks.size, 2))
        wind, wind_run = np.empty((2, seconds.size, tracks.size), complex)
        for floe, track in enumerate(tracks):
            own, seen = self._tracks[track], self._positions[track]
            time, blowing = own["t"].to_numpy(), own["wind_x"].to_numpy() + 1j * own["wind_y"].to_numpy()
            since[floe] = seen[max(np.searchsorted(seen, seconds[0] + _ROUNDING * clock.step) - 1, 0)]
            last_place[floe] = [np.interp(since[floe], time, own[axis]) for axis in "xy"]
            radius[floe] = own["radius"].median() if own["radius"].notna().any() else 0.0
            wind[:, floe] = np.interp(seconds, time, blowing)
            run = np.interp([since[floe], *seconds], time, cumulative_trapezoid(blowing, time, initial=0))
            wind_run[:, floe] = run[1:] - run[0]
        first_step = np.clip((since - seconds[0]) // clock.substep, 0, clock.substeps - 1)
        begins, elapsed = np.where(is_new, first_step, -1).astype(int), seconds[:, None] - since

        rows = self._rows_in(number)
        anchors, sightings = (
            Sightings(
                np.searchsorted(tracks, own["track"]),
                own["axis"].to_numpy(),
                np.clip((own["t"].to_numpy() - seconds[0]) / clock.substep, 0, clock.substeps),
                own["value"].to_numpy(),
            )
            for own in (rows[rows["is_anchor"]], rows[~rows["is_anchor"]])
        )
        return Stretch(tracks, begins, radius, last_place, wind, elapsed, wind_run, anchors, sightings)


def _rows(fixes: pd.DataFrame, axis: int, name: str, clock: Clock, constants: Constants) -> pd.DataFrame:
    """The observed values of one column, each with the step that uses it."""
    fixes = fixes.dropna(subset=name)
    fixes = fixes[fixes.groupby("track")["t"].transform("size") > 1]
    fixes = fixes[is_observed(fixes, clock.step, constants)]
    is_anchor, steps = starts_run(fixes["track"].to_numpy()), fixes["t"].to_numpy() / clock.step
    # At a state's own time an anchor begins the next step, and any other fix ends the last one.
    step = np.where(is_anchor, np.floor(steps + _ROUNDING), np.ceil(steps - _ROUNDING) - 1)
    rows = fixes[["track", "t"]].assign(axis=axis, value=fixes[name], is_anchor=is_anchor)
    return rows.assign(step=np.clip(step, 0, clock.steps - 1).astype(int))


def at_sightings(series: np.ndarray, sightings: Sightings) -> np.ndarray:
    """(..., sighting): a (..., time step, floe, axis) series, linear between its time steps."""
    before = np.minimum(sightings.when.astype(int), series.shape[-3] - 2)
    later = sightings.when - before
    first, second = (series[..., step, sightings.floe, sightings.axis] for step in (before, before + 1))
    return (1 - later) * first + later * second
