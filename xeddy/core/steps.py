"""The time steps of a catalog: how far apart they are, and where the record has holes.

The usual step at a time is the median of the steps around it, so it does not depend on times that lie far away. A long
step is one that lacks more of the usual times than a track may skip. A hole is a long step across which no eddy can be
followed, because it lasts over `HOLE_IN_DAYS`, or because tracking finds the eddies too close together to be told
apart after it. The holes cut the record into unbroken stretches.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from xeddy import errors
from xeddy.core import times
from xeddy.core.units import DAY
from xeddy.errors import InputError

# A step is long only if it is longer than both of these. One missing month in a monthly record makes no long step.
LONG_IN_USUAL_STEPS = 2.5
LONG_IN_DAYS = 1.5
HOLE_IN_DAYS = 10.0
# The usual step is the median of a step and of so many on each side of it.
_NEIGHBOURING_STEPS = 7
_MOST_STEPS_LISTED = 5


class TimeSteps(NamedTuple):
    """The times of a record, and the unbroken stretches into which its holes cut it. Every array is on (time,)."""

    days: np.ndarray  # days since the first time
    stretch: np.ndarray  # the number of the stretch that each time lies in
    usual_days: np.ndarray  # the usual step around each time, or 0 if there is only one time
    longest_days: np.ndarray  # the longest step to each time that would be no hole
    follows_long_step: np.ndarray  # whether the step to each time is long, and yet not known to be a hole

    @property
    def usual(self) -> float:
        """The median step of the whole record in days, or 0 if there is only one time."""
        if self.days.size < 2:
            return 0.0
        return float(np.quantile(np.diff(self.days), 0.5, method="lower"))

    def part(self, steps: slice) -> "TimeSteps":
        """Return some consecutive times. Their days still count from the start of the record."""
        return TimeSteps(*(values[steps] for values in self))

    def with_holes(self, follows_hole: np.ndarray) -> "TimeSteps":
        """Return these times with one more hole before each time for which `follows_hole` is true."""
        return self._replace(stretch=self.stretch + np.cumsum(follows_hole))

    def elapsed(self, max_gap: int) -> np.ndarray:
        """Return the days that have passed at each time since each of the times just before.

        The result is (time, gap), where `gap` is the number of times that are skipped, from 0 to `max_gap`. It is NaN
        where no track can join the two times: before the first time, across a hole, and across steps that together
        last as long as a hole, with a usual step allowed for each skipped time.
        """
        gap = np.arange(max_gap + 1)
        earlier = np.arange(self.days.size)[:, None] - 1 - gap
        is_in_record = earlier >= 0
        earlier = np.maximum(earlier, 0)
        days = self.days[:, None] - self.days[earlier]
        is_in_stretch = self.stretch[earlier] == self.stretch[:, None]
        longest = np.maximum(self.longest_days[:, None], self.longest_days[earlier])
        usual = np.maximum(self.usual_days[:, None], self.usual_days[earlier])
        return np.where(is_in_record & is_in_stretch & (days <= longest + gap * usual), days, np.nan)

    def surrounded_by_data(self, has_data: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Say for each time whether the `count` times before it, and the `count` times after it, are all observed.

        A time counts as observed if `has_data` is true for it and a track could join the two times. The result is two
        (time,) arrays of flags: one for before, and one for after.
        """
        can_join = ~np.isnan(self.elapsed(count - 1))
        gap = np.arange(count)
        step = np.arange(self.days.size)[:, None]
        earlier = np.maximum(step - 1 - gap, 0)
        is_in_record = step + 1 + gap < self.days.size
        later = np.where(is_in_record, step + 1 + gap, 0)
        before = can_join & has_data[earlier]
        after = is_in_record & can_join[later, gap] & has_data[later]
        return before.all(axis=1), after.all(axis=1)


def time_steps_of(catalog: xr.Dataset, max_gap: int = 0, *, warn: bool = True) -> TimeSteps:
    """Return the time steps of a catalog, and warn of any holes if `warn`.

    A track may skip `max_gap` times, so a step that only lacks that many times is not long.
    """
    if "time" not in catalog.coords:
        raise InputError("The catalog has no time coordinate. Keep it when you select or drop.")
    seconds = times.in_seconds(catalog["time"])
    days = (seconds - seconds[0]) / DAY
    step_lengths = np.diff(days, prepend=0)
    if not (step_lengths[1:] > 0).all():
        raise InputError('The catalog\'s times are unsorted or repeated. Put them in order with .sortby("time").')
    usual_days = _usual_steps(step_lengths)
    # Skipping `max_gap` times makes a step `max_gap + 1` long, and half a step more allows for uneven times.
    long_days = np.maximum(max(LONG_IN_USUAL_STEPS, max_gap + 1.5) * usual_days, LONG_IN_DAYS)
    longest_days = np.maximum(long_days, HOLE_IN_DAYS)
    follows_hole = step_lengths > longest_days
    if warn and follows_hole.any():
        holes = describe_steps(catalog["time"], np.flatnonzero(follows_hole))
        errors.warn(f"The time axis has a hole {holes}. Tracks and trajectories end there.")
    follows_long_step = (step_lengths > long_days) & ~follows_hole
    return TimeSteps(days, np.cumsum(follows_hole), usual_days, longest_days, follows_long_step)


def count_usual_steps(days: np.ndarray) -> np.ndarray:
    """Return the number of steps from the first of `days` to each, as if the record lacked none of its usual times.

    A step of up to `LONG_IN_DAYS` counts as one, however close together other times are, as those of overpasses may be.
    """
    step_lengths = abs(np.diff(days, prepend=days[0]))
    usual_days = _usual_steps(step_lengths)
    in_usual_steps = np.divide(step_lengths, usual_days, out=np.ones(days.size), where=usual_days > 0)
    counts = np.where(step_lengths > LONG_IN_DAYS, np.maximum(np.floor(in_usual_steps + 0.5), 1), 1)
    return np.cumsum(counts, dtype=np.int64) - 1


def describe_steps(time: xr.DataArray, later_steps: np.ndarray) -> str:
    """Name the first few steps for a message, as "from ... to ...", given the index of the time that ends each."""
    listed = [times.describe_span(time[step - 1 : step + 1]) for step in later_steps[:_MOST_STEPS_LISTED]]
    unlisted = later_steps.size - len(listed)
    more = f" and {unlisted} more" if unlisted else ""
    return f"from {', from '.join(listed)}{more}"


def _usual_steps(step_lengths: np.ndarray) -> np.ndarray:
    """Return the usual step at each time, from the length of the step to each time. The first length is not used.

    Of two middle values the lower is taken, so that the result is a step that the record really has.
    """
    if step_lengths.size < 2:
        return np.zeros(step_lengths.size)
    padded = np.pad(step_lengths[1:], (_NEIGHBOURING_STEPS + 1, _NEIGHBOURING_STEPS), constant_values=np.nan)
    ranked = np.sort(np.lib.stride_tricks.sliding_window_view(padded, 2 * _NEIGHBOURING_STEPS + 1))  # NaN comes last
    middle = (np.count_nonzero(~np.isnan(ranked), axis=1) - 1) // 2
    return ranked[np.arange(len(ranked)), middle]
