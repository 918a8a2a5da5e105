"""The one rule for which step of a record answers for a time. `intervals.py` says what a step stands for.

The time that is asked for is an instant or an interval, such as a date with no hour. The answer is the first of these:

1. A step whose middle lies within that interval. Of several, a date takes the first, and a mean the most central.
2. A mean whose interval holds the middle of that time.
3. The nearest step, if it is within the `tolerance`. Without one, only a snapshot answers, for half a usual step.

So a hole in a record answers for nothing. Dates on different calendars are paired by their names.

| to pair a record with | call |
|---|---|
| another record | `match_steps` |
| the option `time` | `step_at` |
| the rows of a table | `steps_for` |
"""

from typing import NamedTuple

import cftime
import numpy as np
import xarray as xr

from xeddy.core import intervals, times, units
from xeddy.core.intervals import Intervals, TimeMethod
from xeddy.core.units import DAY
from xeddy.errors import InputError

NO_STEP = -1

# Times are compared with this much slack, in seconds, since they are rounded in floating point.
_ROUNDING = 1e-3
# A climatology is laid on a year of twelve months of 31 days, which has room for the dates of every calendar.
_LONGEST_MONTH = 31 * DAY
_CLIMATOLOGICAL_YEAR = 12 * _LONGEST_MONTH


class AskedTimes(NamedTuple):
    """Times for which steps are sought, in seconds as `times.in_seconds` counts them. NaN is a time that is missing."""

    intervals: Intervals
    preferred: np.ndarray  # of several steps within an interval, the one nearest to this answers
    calendar: str | None  # None if the times are no dates

    @classmethod
    def starting_at(cls, start: np.ndarray, length: np.ndarray | float, calendar: str | None) -> "AskedTimes":
        """Return instants, or days or months, from their starts and their lengths."""
        return cls(Intervals(start, start + length), start, calendar)

    def as_days_if_all_midnight(self) -> "AskedTimes":
        """Return instants as days if all are at midnight, which is what dates become in NumPy and pandas."""
        start = self.intervals.start
        if self.calendar is None or np.any(self.intervals.length > 0) or np.any(start % DAY > 0):
            return self
        return AskedTimes.starting_at(start, DAY, self.calendar)

    def moved_to(self, preferred: np.ndarray) -> "AskedTimes":
        """Return the times with their lengths kept, each moved so that its preferred instant is the given one."""
        shift = preferred - self.preferred
        return AskedTimes(Intervals(self.intervals.start + shift, self.intervals.end + shift), preferred, None)


def read_tolerance(tolerance: units.Duration | None, time: xr.DataArray) -> float | None:
    """Read the option `tolerance` in seconds, for the record with these times. None stays None."""
    if tolerance is None:
        return None
    return units.seconds(tolerance, "tolerance", sign="non-negative", step=2 * default_reach(time))


def default_reach(time: xr.DataArray) -> float:
    """Return how many seconds away a snapshot of this record answers, unless a tolerance is given."""
    return _usual_step(times.in_seconds(time)) / 2


def match_steps(record: xr.DataArray, other: xr.DataArray, tolerance: float | None = None) -> np.ndarray:
    """Return, for each of the times `other`, the step of the times `record` that answers for it, or `NO_STEP`.

    Both are 1-D, as `intervals.time_axis` gives them, and may be unsorted. `tolerance` is in seconds. Dates and plain
    numbers never answer for each other.
    """
    calendar = times.calendar_of(other)
    if (calendar is None) != (times.calendar_of(record) is None):
        return np.full(other.size, NO_STEP)
    are_numbered_alike = {record.dtype.kind, other.dtype.kind} <= set("fiu") and record.attrs == other.attrs
    if are_numbered_alike and np.isin(other.values, record.values).all():
        # Equal numbers are paired even if their units are unknown.
        return _nearest(record.values.astype(float), other.values.astype(float))

    steps = intervals.of_steps(other)
    if intervals.is_climatology(other):
        # Its intervals span many years, whose middle may be in any season.
        steps = Intervals(times.in_seconds(other), times.in_seconds(other))
    elif intervals.are_days_around_midnight(steps):
        steps = Intervals(steps.middle, steps.middle + DAY)
    asked = AskedTimes(steps, steps.middle, calendar)
    if tolerance is None and other.attrs.get(intervals.METHOD) != TimeMethod.SNAPSHOT:
        asked = asked.as_days_if_all_midnight()
    return steps_for(record, asked, tolerance)


def step_at(record: xr.DataArray, wanted: times.Moment) -> int:
    """Return the step of the times `record` that answers for the option `time`, and refuse it if there is none."""
    calendar = times.calendar_of(record)
    if calendar is not None:
        first, stop = times.period_in_seconds(wanted, record, "time")
        step = steps_for(record, AskedTimes.starting_at(np.array([first]), stop - first, calendar))[0]
    elif record.dtype.kind == "m":
        seconds = units.seconds(np.asarray(wanted)[()], "time", sign="any")
        step = steps_for(record, AskedTimes.starting_at(np.array([seconds]), 0.0, None))[0]
    else:
        # A number is in the record's own units, which may be unknown.
        number = np.array([units.quantity(wanted, "", "time", example="3", sign="any")])
        numbers = record.values.astype(float)
        reach = _usual_step(numbers) / 2 if numbers.size > 1 else 0.0
        step = _answer(Intervals(numbers, numbers), AskedTimes.starting_at(number, 0.0, None), reach)[0]
    if step == NO_STEP:
        raise InputError(
            f"There is no step at time={wanted!s}. Choose one of the record's: {intervals.describe(record)}."
        )
    return int(step)


def steps_for(record: xr.DataArray, asked: AskedTimes, tolerance: float | None = None) -> np.ndarray:
    """Return the step of the times `record` that answers for each asked time, or `NO_STEP`.

    Either both are dates or neither is. `tolerance` is in seconds.
    """
    steps = intervals.of_steps(record)
    calendar = times.calendar_of(record)
    if calendar is None or asked.calendar is None:
        return _answer(steps, asked, tolerance)
    if intervals.is_climatology(record):
        return _answer_in_any_year(record, steps, asked, tolerance)
    if calendar == asked.calendar:
        return _answer(steps, asked, tolerance)

    renamed, is_lacking = _on_calendar(asked.preferred, asked.calendar, calendar)
    found = _answer(steps, asked.moved_to(renamed), tolerance)
    # A date that the record's calendar lacks, such as 30 February, is answered only by a step that reaches past a day.
    reach = default_reach(record) if tolerance is None else tolerance
    reaches_past_a_day = (steps.length[found] > DAY) | (reach >= DAY)
    return np.where(is_lacking & ~reaches_past_a_day, NO_STEP, found)


def _answer(steps: Intervals, asked: AskedTimes, tolerance: float | None) -> np.ndarray:
    """Apply the rule to steps and times that are counted alike."""
    wanted = asked.intervals
    centres = steps.middle
    # An interval lacks its end, so its middle is just before halfway: a day belongs to the midnight that begins it.
    middle = np.where(wanted.length > 0, wanted.middle - 2 * _ROUNDING, wanted.start)

    def lies_within(step: np.ndarray) -> np.ndarray:
        return (centres[step] >= wanted.start) & (centres[step] < wanted.end)

    def holds_middle(step: np.ndarray) -> np.ndarray:
        return (steps.start[step] <= middle) & (middle < steps.end[step])

    def distance(step: np.ndarray, instant: np.ndarray) -> np.ndarray:
        return np.maximum(steps.start[step] - instant, instant - steps.end[step])

    before, after = _either_side(centres, asked.preferred)
    most_preferred = _nearest(centres, asked.preferred)
    most_central = _nearest(centres, middle)
    # Means may differ in length, so the one that holds a time need not have the nearest centre.
    last_begun, next_begun = _either_side(steps.start, middle)
    is_next_nearer = distance(next_begun, middle) < distance(last_begun, middle)
    nearest = np.where(is_next_nearer, next_begun, last_begun) if steps.length.any() else most_central

    gap = np.minimum(distance(nearest, middle), distance(nearest, asked.preferred))
    if tolerance is None:
        usual_step = _usual_step(centres)
        # If a daily record has no step within a day, that day is in a hole or beyond the record.
        is_near = (steps.length[nearest] == 0) & (gap <= usual_step / 2 + _ROUNDING) & (wanted.length < usual_step)
    else:
        is_near = gap <= tolerance + _ROUNDING
    choices = [
        *((lies_within(step), step) for step in (most_preferred, after, before)),
        *((holds_middle(step), step) for step in (most_central, last_begun)),
        (is_near, nearest),
    ]
    return np.select([fits for fits, _ in choices], [step for _, step in choices], NO_STEP)


def _usual_step(stamps: np.ndarray) -> float:
    """Return the median step, or a day if there is none. Of two middle steps it is the shorter: one may be a hole."""
    steps = np.diff(np.unique(stamps))
    return float(np.quantile(steps, 0.5, method="lower")) if steps.size else DAY


def _either_side(axis: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the index of the last value of `axis` up to each wanted one, and of the next. Both stop at the ends."""
    order = np.argsort(axis, kind="stable")
    passed = np.searchsorted(axis[order], wanted, side="right")
    return order[np.maximum(passed - 1, 0)], order[np.minimum(passed, axis.size - 1)]


def _nearest(axis: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return the nearest time's index in `axis`. A tie goes to the earlier, unless only the later shares the day."""
    before, after = _either_side(axis, wanted)
    lead = abs(wanted - axis[before]) - abs(axis[after] - wanted)
    day = wanted // DAY
    only_later_shares_day = (axis[after] // DAY == day) & (axis[before] // DAY != day)
    return np.where((lead > 0) | ((lead == 0) & only_later_shares_day), after, before)


# Other calendars, and climatologies


def _distinct_days(seconds: np.ndarray, calendar: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct dates among times, and the index of each time's date. A missing time gets any date."""
    days, index = np.unique(np.nan_to_num(seconds) // DAY, return_inverse=True)
    return times.dates_at(days * DAY, calendar), index


def _on_calendar(seconds: np.ndarray, calendar: str, new_calendar: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the times of the same name on another calendar, and which of them it lacks.

    A date that it lacks becomes the last day of that month.
    """
    dates, index = _distinct_days(seconds, calendar)
    midnights = np.full(dates.size, np.nan)
    is_lacking = np.zeros(dates.size, bool)
    for number, date in enumerate(dates):
        first_of_month = cftime.datetime(date.year, date.month, 1, calendar=new_calendar, has_year_zero=True)
        day = min(date.day, first_of_month.daysinmonth)
        midnights[number] = times.in_seconds(xr.Variable((), np.array(first_of_month)))[0] + (day - 1) * DAY
        is_lacking[number] = day < date.day
    return midnights[index] + seconds % DAY, is_lacking[index]


def _time_of_year(seconds: np.ndarray, calendar: str, method: str) -> np.ndarray:
    """Return the seconds since the start of the climatological year."""
    dates, index = _distinct_days(seconds, calendar)
    if method == TimeMethod.DAY_OF_YEAR:
        midnights = [(date.dayofyr - 1) * DAY for date in dates]
    else:
        midnights = [(date.month - 1) * _LONGEST_MONTH + (date.day - 1) * DAY for date in dates]
    return np.array(midnights)[index] + seconds % DAY


def _answer_in_any_year(
    record: xr.DataArray, steps: Intervals, asked: AskedTimes, tolerance: float | None
) -> np.ndarray:
    """Apply the rule to a climatology, by the time of year alone."""
    method = record.attrs[intervals.METHOD]
    calendar = times.calendar_of(record)
    assert calendar is not None and asked.calendar is not None
    start = _time_of_year(steps.start, calendar, method)
    end = _time_of_year(steps.end, calendar, method)
    end = np.where((end <= start) & (steps.length > 0), end + _CLIMATOLOGICAL_YEAR, end)
    # The years before and after are there for the steps that reach over New Year.
    years = _CLIMATOLOGICAL_YEAR * np.array([[-1], [0], [1]])
    three_years = Intervals((start + years).ravel(), (end + years).ravel())
    found = _answer(three_years, asked.moved_to(_time_of_year(asked.preferred, asked.calendar, method)), tolerance)
    return np.where(found == NO_STEP, NO_STEP, found % record.size)
