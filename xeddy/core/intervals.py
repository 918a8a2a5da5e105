"""What stretch of time each step of a record stands for. `time_matching.py` pairs times by it.

A step is a *snapshot*, which holds at one instant, or a *mean* over an interval that includes its start and not its
end. A record says which in two ways, both of which stay with a DataArray, a selection and a store:

- The coordinates `time_start` and `time_end` hold each step's interval. Where they are equal, it is not known.
- The attribute `time_method` of `time` is a `TimeMethod`.

Where these say nothing, the *stamps*, which are the values of `time`, may still tell. Only dates have intervals.
"""

import datetime
from collections.abc import Hashable
from enum import StrEnum
from typing import NamedTuple

import numpy as np
import xarray as xr

from xeddy.core import times
from xeddy.core.grid_coordinates import load_coordinate
from xeddy.core.units import DAY
from xeddy.errors import InputError

START = "time_start"
END = "time_end"
METHOD = "time_method"

_LONG_NAMES = {START: "start of the interval that the step stands for", END: "end of that interval"}
_MID_MONTH_DAYS = (14, 15, 16, 17)
_SHORTEST_MONTH = 27 * DAY  # between two stamps, which may differ in their hours
# A stamp may lie this many seconds outside its interval, since both may have been rounded.
_STAMP_SLACK = 60.0


class TimeMethod(StrEnum):
    """How the values of a step were made from those in its interval."""

    SNAPSHOT = "point"
    MEAN = "mean"
    CLIMATOLOGY = "climatology"  # a mean over the same dates of many years, which holds in any year
    DAY_OF_YEAR = "climatology by day of year"  # the same, with days that are counted from 1 January


class Intervals(NamedTuple):
    """Stretches of time, in seconds as `times.in_seconds` counts them. An instant has the same start and end."""

    start: np.ndarray
    end: np.ndarray

    @property
    def length(self) -> np.ndarray:
        """The length of each interval."""
        return self.end - self.start

    @property
    def middle(self) -> np.ndarray:
        """The middle of each interval."""
        return self.start + self.length / 2

    def where_known(self, other: "Intervals") -> "Intervals":
        """Return these intervals, with those of `other` in place of any that is an instant or is missing."""
        is_known = self.length > 0
        return Intervals(np.where(is_known, self.start, other.start), np.where(is_known, self.end, other.end))

    def hold(self, stamps: np.ndarray) -> bool:
        """Say whether each interval holds its stamp. One that does not is left over from before the times changed."""
        return bool(((stamps >= self.start - _STAMP_SLACK) & (stamps <= self.end + _STAMP_SLACK)).all())


def time_axis(ds: xr.Dataset | xr.DataArray) -> xr.DataArray:
    """Return the times of `ds` along the dim "time", with their intervals, even if one time was selected."""
    if "time" in ds.dims:
        return ds["time"]
    return ds["time"].expand_dims("time").assign_coords(time=ds["time"].variable.set_dims(["time"]))["time"]


def is_climatology(time: xr.DataArray) -> bool:
    """Say whether the steps of a record hold in any year."""
    return time.attrs.get(METHOD) in (TimeMethod.CLIMATOLOGY, TimeMethod.DAY_OF_YEAR)


def of_steps(time: xr.DataArray) -> Intervals:
    """Return the interval that each step of a record stands for: the stated one, or else what the stamps tell."""
    stamps = times.in_seconds(time)
    calendar = times.calendar_of(time)
    method = time.attrs.get(METHOD)
    if calendar is None or method == TimeMethod.SNAPSHOT:
        return Intervals(stamps, stamps)
    if is_monthly(stamps, calendar):
        by_stamps = months_around(stamps, calendar)
    elif (longer := _quarters_or_years(stamps, calendar)) is not None:
        by_stamps = longer
    elif method == TimeMethod.MEAN and _is_daily(stamps):
        midnights = stamps // DAY * DAY
        by_stamps = Intervals(midnights, midnights + DAY)
    else:
        by_stamps = Intervals(stamps, stamps)
    stated = _stated(time)
    return by_stamps if stated is None else stated.where_known(by_stamps)


def _stated(time: xr.DataArray) -> Intervals | None:
    """Return the intervals in a record's coordinates, or None if it has none that fit its stamps."""
    if START not in time.coords or END not in time.coords:
        return None
    edges = [load_coordinate(time[name].variable) for name in (START, END)]
    if any(edge.size != time.size or times.calendar_of(edge) != times.calendar_of(time) for edge in edges):
        return None
    stamps = times.in_seconds(time)
    stated = Intervals(*(times.in_seconds(edge) for edge in edges)).where_known(Intervals(stamps, stamps))
    return stated if stated.hold(stamps) or is_climatology(time) else None


def is_monthly(stamps: np.ndarray, calendar: str) -> bool:
    """Say whether stamps mark months: one to a month, at the same place in each, and two of them a month apart."""
    if stamps.size < 2 or not _SHORTEST_MONTH <= np.diff(np.sort(stamps)).min() <= 32 * DAY:
        return False
    dates = times.dates_at(stamps, calendar)
    days = {date.day for date in dates}
    are_last_days = all(date.day == date.daysinmonth for date in dates)
    return len(days) == 1 or days <= set(_MID_MONTH_DAYS) or are_last_days


def _quarters_or_years(stamps: np.ndarray, calendar: str) -> Intervals | None:
    """Return the quarters or years that stamps begin, or whose last days they are, as `resample` labels them."""
    if stamps.size < 2 or np.diff(np.sort(stamps)).min() < 3 * _SHORTEST_MONTH:
        return None
    dates = times.dates_at(stamps, calendar)
    months_apart = np.diff(np.sort([12 * date.year + date.month for date in dates]))
    month_count = months_apart.min()
    if month_count not in (3, 12) or np.any(months_apart % month_count):
        return None
    start, end = months_around(stamps, calendar)
    # Yearly steps in any other month may be that month of each year, chosen from a longer record.
    if all(date.day == 1 and (month_count == 3 or date.month == 1) for date in dates):
        for _ in range(month_count - 1):
            end = months_around(end, calendar).end
    elif all(date.day == date.daysinmonth and (month_count == 3 or date.month == 12) for date in dates):
        for _ in range(month_count - 1):
            start = months_around(start - DAY, calendar).start
    else:
        return None
    return Intervals(start, end)


def _is_daily(stamps: np.ndarray) -> bool:
    """Say whether stamps mark days: all at midnight or all at noon, and the nearest two a day apart."""
    if set(stamps % DAY) not in ({0}, {DAY / 2}):
        return False
    return stamps.size == 1 or np.diff(np.sort(stamps)).min() == DAY


def are_days_around_midnight(steps: Intervals) -> bool:
    """Say whether all intervals run from noon to noon, as those of maps of sea level do. Each is its midnight's day."""
    return bool(((steps.length == DAY) & (steps.middle % DAY == 0)).all())


def months_around(seconds: np.ndarray, calendar: str) -> Intervals:
    """Return the month of the calendar in which each time lies."""
    dates = times.dates_at(seconds, calendar)
    start = (seconds // DAY - [date.day - 1 for date in dates]) * DAY
    return Intervals(start, start + DAY * np.array([date.daysinmonth for date in dates]))


# Intervals as coordinates


def as_coordinates(time: xr.Variable, intervals: Intervals) -> dict[Hashable, xr.Variable]:
    """Return `time_start` and `time_end` for a 1-D axis of dates, in its own type of date."""
    stamps = times.in_seconds(time)
    coords: dict[Hashable, xr.Variable] = {}
    for name, seconds in ((START, intervals.start), (END, intervals.end)):
        milliseconds = np.rint((seconds - stamps) * 1e3)
        if time.dtype.kind == "M":
            offsets = milliseconds.astype("timedelta64[ms]")
        else:
            offsets = np.array([datetime.timedelta(milliseconds=value) for value in milliseconds])
        coords[name] = xr.Variable("time", time.values + offsets, {"long_name": _LONG_NAMES[name]})
    return coords


def labelled_axis(time: xr.Variable, stated: Intervals | None, method: str | None) -> xr.DataArray:
    """Return a 1-D time axis with its method, and with the intervals that are `stated` or that its stamps mark.

    Months, quarters and years are written down here because a later selection may have too few stamps to tell them.
    """
    calendar = times.calendar_of(time)
    if calendar is None or method is None:
        labelled = time
    else:
        labelled = xr.Variable("time", time.values, time.attrs | {METHOD: str(method)})
    axis = xr.Dataset(coords={"time": labelled})["time"]
    if calendar is None or method == TimeMethod.SNAPSHOT:
        return axis
    if stated is not None:
        return axis.assign_coords(as_coordinates(time, stated))
    stamps = times.in_seconds(time)
    if is_monthly(stamps, calendar) or _quarters_or_years(stamps, calendar) is not None:
        return axis.assign_coords(as_coordinates(time, of_steps(axis)))
    return axis


def time_coordinates(ds: xr.Dataset | xr.DataArray) -> dict[Hashable, xr.Variable]:
    """Return the coordinates of `ds` that a result along its times must carry, in memory."""
    return {name: load_coordinate(ds[name].variable) for name in ("time", START, END) if name in ds.coords}


def ready_to_join(records: list[xr.Dataset]) -> list[xr.Dataset]:
    """Give intervals to all of the records if any has them, so that they can be joined along time."""
    labelled = [record["time"] for record in records if START in record.coords]
    if not labelled:
        return records
    stamps_end_months = all(_has_months_that_end_at_stamps(time) for time in labelled)
    ready = []
    for record in records:
        time = record["time"]
        steps = of_steps(time)
        if stamps_end_months and START not in record.coords and time.attrs.get(METHOD) != TimeMethod.SNAPSHOT:
            # One record is stamped in one way, and this part of it has only lost its bounds.
            stamps = times.in_seconds(time)
            months = _months_before(time)
            steps = months if np.array_equal(months.end, stamps) else steps
        ready.append(record.assign_coords(as_coordinates(time.variable, steps)))
    return ready


def _months_before(time: xr.DataArray) -> Intervals:
    """Return the month that holds the last second before each date."""
    calendar = times.calendar_of(time)
    assert calendar is not None
    return months_around(times.in_seconds(time) - 1, calendar)


def _has_months_that_end_at_stamps(time: xr.DataArray) -> bool:
    """Say whether each step is a month that is stamped on the first of the next, as CESM's are."""
    steps = of_steps(time)
    end_at_stamps = steps.length.all() and np.array_equal(steps.end, times.in_seconds(time))
    return bool(end_at_stamps) and np.array_equal(steps, _months_before(time))


# The options `start` and `end`


def steps_between(time: xr.DataArray, start: times.Moment | None, end: times.Moment | None) -> slice:
    """Return the slice of a sorted record from the option `start` to the option `end`, both included.

    Snapshots are taken as in `times.slice_between`. A mean is taken if its middle, or a whole day of it, lies between
    the two. An option with a time of day also takes the mean that it cuts, or whose stamp it is.
    """
    if times.calendar_of(time) is None or not (steps := of_steps(time)).length.any() or is_climatology(time):
        return times.slice_between(time.variable, start, end)
    stamps = times.in_seconds(time)
    is_taken = np.ones(time.size, bool)
    if start is not None:
        first, stop = times.period_in_seconds(start, time, "start")
        if first == stop:
            is_taken &= (stamps >= first) | (steps.end > first)
        else:
            is_taken &= (steps.middle >= first) | (steps.end >= first + DAY)
    if end is not None:
        first, stop = times.period_in_seconds(end, time, "end")
        if first == stop:
            is_taken &= (stamps <= stop) | (steps.start < stop)
        else:
            is_taken &= (steps.middle < stop) | (steps.start <= stop - DAY)
    taken = np.flatnonzero(is_taken)
    if not taken.size:
        raise InputError(f"No time lies between start={start} and end={end}. The record covers {describe(time)}.")
    return slice(taken[0], taken[-1] + 1)


def describe(time: xr.DataArray) -> str:
    """Return the first and the last time that a record stands for, as text such as "2021-01-01 to 2021-03-31"."""
    if is_climatology(time):
        return f"a climatology of {time.size} steps"
    if times.calendar_of(time) is None or not (steps := of_steps(time)).length.any():
        return times.describe_span(time)
    if not np.any(np.concatenate(steps) % DAY):
        # People name the last day of a span, and not the midnight after it.
        steps = Intervals(steps.start, np.maximum(steps.start, steps.end - DAY))
    edges = as_coordinates(time.variable, steps)
    return times.describe_span(xr.Variable("time", np.array([edges[START].values.min(), edges[END].values.max()])))
