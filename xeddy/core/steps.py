"""The time steps of a catalog: how far apart they are, and where the record has holes.

A hole is a step so much longer than usual that no eddy can be followed across it. The holes cut the record into
unbroken stretches.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from xeddy import errors
from xeddy.core import times
from xeddy.core.units import DAY
from xeddy.errors import InputError

# A step is a hole only if it is longer than both of these. One missing month in a monthly record is no hole.
HOLE_IN_USUAL_STEPS = 2.5
HOLE_IN_DAYS = 10.0
_MOST_HOLES_LISTED = 5


class TimeSteps(NamedTuple):
    """The times of a record, and the unbroken stretches into which its holes cut it."""

    days: np.ndarray  # (time,): days since the first time
    stretch: np.ndarray  # (time,): the number of the stretch that each time lies in

    @property
    def usual(self) -> float:
        """The median step in days, or 0 if there is only one time."""
        return _median_step(self.days)

    def elapsed(self, steps: np.ndarray, max_gap: int) -> np.ndarray:
        """Return the days that have passed at each of the time indices `steps` since each of the times just before.

        The result is (step, gap), where `gap` is the number of times that are skipped, from 0 to `max_gap`. It is NaN
        where the earlier time would lie across a hole or before the record's start.
        """
        later = steps[:, None]
        earlier = later - 1 - np.arange(max_gap + 1)
        is_in_record = earlier >= 0
        earlier = np.maximum(earlier, 0)
        is_joined = is_in_record & (self.stretch[earlier] == self.stretch[later])
        return np.where(is_joined, self.days[later] - self.days[earlier], np.nan)

    def surrounded_by_data(self, has_data: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Say for each time whether the `count` times before it, and the `count` times after it, are all observed.

        A time counts as observed if `has_data` is true for it and it lies in the same stretch. The result is two
        (time,) arrays of flags: one for before, and one for after.
        """
        observed_stretch = np.pad(np.where(has_data, self.stretch, np.nan), count, constant_values=np.nan)
        windows = np.lib.stride_tricks.sliding_window_view(observed_stretch, count)
        before = windows[: self.days.size]
        after = windows[count + 1 :]
        return (before == self.stretch[:, None]).all(axis=1), (after == self.stretch[:, None]).all(axis=1)


def time_steps_of(catalog: xr.Dataset, max_gap: int = 0, *, warn: bool = True) -> TimeSteps:
    """Return the time steps of a catalog, and warn of any holes if `warn`.

    A track may skip `max_gap` times, so a step that only lacks that many times is no hole.
    """
    if "time" not in catalog.coords:
        raise InputError("The catalog has no time coordinate. Keep it when you select or drop.")
    seconds = times.in_seconds(catalog["time"])
    days = (seconds - seconds[0]) / DAY
    step_lengths = np.diff(days)
    if not (step_lengths > 0).all():
        raise InputError('The catalog\'s times are unsorted or repeated. Put them in order with .sortby("time").')
    # Skipping `max_gap` times makes a step `max_gap + 1` long, and half a step more allows for uneven times.
    most_usual_steps = max(HOLE_IN_USUAL_STEPS, max_gap + 1.5)
    is_hole = step_lengths > max(most_usual_steps * _median_step(days), HOLE_IN_DAYS)
    if warn and is_hole.any():
        _warn_of_holes(catalog["time"], np.flatnonzero(is_hole))
    return TimeSteps(days, np.concatenate([[0], np.cumsum(is_hole)]))


def _median_step(days: np.ndarray) -> float:
    """Return the median difference between successive times, or 0 if there is only one time.

    Of two middle values the lower is taken, so that the result is a step that the record really has.
    """
    if days.size < 2:
        return 0.0
    return float(np.quantile(np.diff(days), 0.5, method="lower"))


def _warn_of_holes(time: xr.DataArray, last_before_holes: np.ndarray) -> None:
    """Warn of the first few holes, given the index of the last time before each."""
    listed = [times.describe_span(time[index : index + 2]) for index in last_before_holes[:_MOST_HOLES_LISTED]]
    unlisted = last_before_holes.size - len(listed)
    more = f" and {unlisted} more" if unlisted else ""
    errors.warn(f"The time axis has a hole from {', from '.join(listed)}{more}. Tracks and trajectories end there.")
