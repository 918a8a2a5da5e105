"""Sorts the fixes into the smoother's steps: which floes are afloat in each step, and what is observed of them."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.integrate import cumulative_trapezoid

from xeddy.estimation.floes.parameters import FloeConstants
from xeddy.estimation.floes.paths import Clock, is_observed, run_slices, starts_run

# The launch time step of a floe that was launched in an earlier step.
ALREADY_AFLOAT = -1
# Times that differ by less than this share of a step count as equal.
STEP_TOLERANCE = 1e-6

# The columns of the fixes, in the order in which a floe's state holds them.
_POSE_COLUMNS = ("x", "y", "angle")


class FloeObservations(NamedTuple):
    """Observations within one step, with one array element for each observed number."""

    floe: np.ndarray  # its index among the floes of the step
    component: np.ndarray  # 0 for x, 1 for y and 2 for the angle
    time: np.ndarray  # in time steps since the step began, with a fraction
    value: np.ndarray  # in metres or radians, and not wrapped


class FloesInStep(NamedTuple):
    """The floes that are afloat during one step, and what is known of them.

    A track's first position and first angle are its *anchors*. They place the floe, and say nothing of the ocean.
    A floe's *last fix* is its last observed position up to the start of the step, or its first if it is new.
    """

    tracks: np.ndarray  # (floe,): in increasing order
    launch_time_step: np.ndarray  # (floe,): the time step at which it appears, or ALREADY_AFLOAT
    radius: np.ndarray  # (floe,): in metres, and 0 where it is unknown
    last_position: np.ndarray  # (floe, 2): x and y of the last fix
    wind: np.ndarray  # (time step + 1, floe): along x plus i times along y, in m/s
    seconds_since_fix: np.ndarray  # (time step + 1, floe): since the last fix
    wind_run: np.ndarray  # (time step + 1, floe): the wind's integral over those seconds, in metres
    anchors: FloeObservations
    observations: FloeObservations


class FloeSchedule:
    """The floes and observations of every step.

    `fixes` are screened tracks, and `clock.substeps` is the number of the ocean's time steps in one step.
    """

    def __init__(self, fixes: pd.DataFrame, clock: Clock, constants: FloeConstants) -> None:
        self._clock = clock
        self._fixes_by_track = {
            int(fixes["track"].iloc[rows.start]): fixes.iloc[rows] for rows in run_slices(fixes["track"].to_numpy())
        }
        table = pd.concat([_observation_table(fixes, column, clock, constants) for column in _POSE_COLUMNS])
        x_rows = table[table["component"] == _POSE_COLUMNS.index("x")]
        self._position_times = {track: rows["t"].to_numpy() for track, rows in x_rows.groupby("track")}
        self._table = table.sort_values("step", kind="stable", ignore_index=True)
        self._step_ranges = table.groupby("track")["step"].agg(first_step="min", last_step="max")

    @property
    def most_observations(self) -> int:
        """The greatest number of observations and anchors in any one step."""
        return int(np.bincount(self._table["step"]).max())

    def floes_in(self, step: int) -> FloesInStep:
        """Return the floes and observations of one step, counted from 0."""
        clock = self._clock
        ranges = self._step_ranges
        afloat = ranges[(ranges["first_step"] <= step) & (step <= ranges["last_step"])]
        tracks = afloat.index.to_numpy()
        seconds = step * clock.step + np.arange(clock.substeps + 1) * clock.substep

        last_fix_time = np.empty(tracks.size)
        last_position = np.empty((tracks.size, 2))
        radius = np.zeros(tracks.size)
        wind = np.empty((seconds.size, tracks.size), complex)
        wind_run = np.empty_like(wind)
        for floe, track in enumerate(tracks):
            fixes = self._fixes_by_track[track]
            last_fix_time[floe] = self._last_fix_time(track, seconds[0])
            last_position[floe] = [np.interp(last_fix_time[floe], fixes["t"], fixes[axis]) for axis in "xy"]
            if fixes["radius"].notna().any():
                radius[floe] = fixes["radius"].median()
            wind[:, floe], wind_run[:, floe] = _wind_and_its_run(fixes, seconds, last_fix_time[floe])

        is_new = (afloat["first_step"] == step).to_numpy()
        time_step_of_fix = np.clip((last_fix_time - seconds[0]) // clock.substep, 0, clock.substeps - 1)
        first_row, end_row = np.searchsorted(self._table["step"], [step, step + 1])
        rows = self._table.iloc[first_row:end_row]
        return FloesInStep(
            tracks=tracks,
            launch_time_step=np.where(is_new, time_step_of_fix, ALREADY_AFLOAT).astype(int),
            radius=radius,
            last_position=last_position,
            wind=wind,
            seconds_since_fix=seconds[:, None] - last_fix_time,
            wind_run=wind_run,
            anchors=self._as_observations(rows[rows["is_anchor"]], tracks, seconds[0]),
            observations=self._as_observations(rows[~rows["is_anchor"]], tracks, seconds[0]),
        )

    def _last_fix_time(self, track: int, step_start: float) -> float:
        """Return the time of a track's last observed position up to `step_start`, or of its first if there is none."""
        times = self._position_times[track]
        earlier_fixes = np.searchsorted(times, step_start + STEP_TOLERANCE * self._clock.step)
        return times[max(earlier_fixes - 1, 0)]

    def _as_observations(self, rows: pd.DataFrame, tracks: np.ndarray, step_start: float) -> FloeObservations:
        """Return rows of the table as the observations of a step that has these `tracks`."""
        clock = self._clock
        return FloeObservations(
            floe=np.searchsorted(tracks, rows["track"]),
            component=rows["component"].to_numpy(),
            time=np.clip((rows["t"].to_numpy() - step_start) / clock.substep, 0, clock.substeps),
            value=rows["value"].to_numpy(),
        )


def _observation_table(fixes: pd.DataFrame, column: str, clock: Clock, constants: FloeConstants) -> pd.DataFrame:
    """Return a row for each value of one column that `is_observed` picks, with the step that uses it.

    The columns are `track`, `t`, `component`, `value`, `is_anchor` and `step`.
    """
    fixes = fixes.dropna(subset=column)
    fixes = fixes[fixes.groupby("track")["t"].transform("size") > 1]
    fixes = fixes[is_observed(fixes, clock.step, constants)]
    is_anchor = starts_run(fixes["track"].to_numpy())
    time_in_steps = fixes["t"].to_numpy() / clock.step
    # Exactly between two steps, an anchor belongs to the later one and an observation to the earlier one.
    step = np.where(is_anchor, np.floor(time_in_steps + STEP_TOLERANCE), np.ceil(time_in_steps - STEP_TOLERANCE) - 1)
    return fixes[["track", "t"]].assign(
        component=_POSE_COLUMNS.index(column),
        value=fixes[column],
        is_anchor=is_anchor,
        step=np.clip(step, 0, clock.steps - 1).astype(int),
    )


def _wind_and_its_run(fixes: pd.DataFrame, seconds: np.ndarray, since: float) -> tuple[np.ndarray, np.ndarray]:
    """Return one track's complex wind at the times `seconds`, and its integral from the time `since` to each."""
    time = fixes["t"].to_numpy()
    wind = fixes["wind_x"].to_numpy() + 1j * fixes["wind_y"].to_numpy()
    integral = cumulative_trapezoid(wind, time, initial=0)
    return np.interp(seconds, time, wind), np.interp(seconds, time, integral) - np.interp(since, time, integral)


def at_observations(series: np.ndarray, observations: FloeObservations) -> np.ndarray:
    """Interpolate a (..., time step, floe, component) series to the observations, and return (..., observation)."""
    earlier_time_step = np.minimum(observations.time.astype(int), series.shape[-3] - 2)
    fraction = observations.time - earlier_time_step
    earlier = series[..., earlier_time_step, observations.floe, observations.component]
    later = series[..., earlier_time_step + 1, observations.floe, observations.component]
    return (1 - fraction) * earlier + fraction * later
