"""Decodes times, measures elapsed time on any calendar, and reads the times that users give as options.

A time axis holds one of four things, which NumPy's `dtype.kind` tells apart:

| kind | values |
|---|---|
| "M" | NumPy's dates |
| "O" | cftime's dates, for model calendars and for years that NumPy cannot hold |
| "m" | timedeltas, such as a forecast's lead |
| "f", "i", "u" | plain numbers, with or without units |
"""

import datetime
import numbers
import re
import warnings
from typing import Any, TypeAlias

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import units
from xeddy.errors import InputError

Date: TypeAlias = str | datetime.date | np.datetime64
# A time as users give one: a date, text for one, or a number on an axis that has no dates.
Moment: TypeAlias = Date | float | np.timedelta64 | cftime.datetime | xr.DataArray

# Files use these spellings for CF's calendars.
_CALENDAR_SPELLINGS = {
    **dict.fromkeys(("360", "360_days", "360day", "thirty_day_months"), "360_day"),
    **dict.fromkeys(("365", "365_days", "365day", "no_leap"), "noleap"),
    **dict.fromkeys(("366", "366_days", "366day"), "all_leap"),
}
REAL_CALENDAR = "proleptic_gregorian"  # that of NumPy's dates
# A year, a month or a day, with an optional time of day after the day.
_CALENDAR_DATE = re.compile(r"(\d{1,4})(?:-(\d\d?)(?:-(\d\d?)(?:[T ](\d\d?)(?::(\d\d)(?::(\d\d)(?:\.\d*)?)?)?)?)?)?")


# Decoding


def decode(time: xr.Variable, *, override: str | None = None, origin: Date | None = None) -> xr.Variable:
    """Turn a file's time variable into dates, if its units or `origin` give an epoch.

    Otherwise the numbers are returned, with their units if they have any. `override` replaces the file's units. Text is
    read as ISO 8601 dates, and gives NaT where it is none.
    """
    if time.dtype.kind == "m" and origin is not None:
        time = xr.Variable(time.dims, time.values / np.timedelta64(1, "s"), {"units": "seconds"})
    is_text = time.dtype.kind in "US" or (time.dtype.kind == "O" and isinstance(time.values.flat[0], str))
    if is_text:
        dates = pd.to_datetime(time.values.ravel().astype(str), format="ISO8601", errors="coerce")
        return xr.Variable(time.dims, dates.to_numpy().reshape(time.shape))
    if time.dtype.kind not in "fiu":
        return xr.Variable(time.dims, time.values)

    stated = units.stated_units({"units": override} if override else time.attrs)
    values = time.values.astype(float) if time.dtype.kind == "f" else time.values
    if stated is None:
        return xr.Variable(time.dims, values)
    unit, _, epoch = stated.partition(" since ")
    unit = unit.strip()
    epoch = epoch.strip()
    if not epoch and origin is not None:
        epoch = str(origin)
    if not epoch:
        return xr.Variable(time.dims, values, {"units": unit})

    calendar = str(time.attrs.get("calendar", "standard")).lower().strip()
    calendar = _CALENDAR_SPELLINGS.get(calendar, calendar)
    try:
        return _decode_dates(xr.Variable(time.dims, values), unit, epoch, calendar)
    except (ValueError, OverflowError) as error:
        raise InputError(
            f"Cannot read times in '{unit} since {epoch}' on the '{calendar}' calendar. Mend the time's attribute "
            'calendar, or state its units, as in units={"time": "days since 2000-01-01"}.'
        ) from error


def _decode_dates(elapsed: xr.Variable, unit: str, epoch: str, calendar: str) -> xr.Variable:
    """Return the dates that lie `elapsed` times `unit` after `epoch`."""
    # xarray knows few spellings, so others are converted to seconds. Months and years have no fixed length.
    is_left_to_xarray = unit.lower() in ("days", "hours", "minutes", "seconds") or unit.startswith(("month", "year"))
    if not is_left_to_xarray:
        seconds_per_unit = units.factor(unit, "s")
        if seconds_per_unit is not None:
            elapsed = elapsed * seconds_per_unit
            unit = "seconds"
    elapsed.attrs = {"units": f"{unit.lower()} since {epoch}", "calendar": calendar}
    with warnings.catch_warnings():
        # xarray warns when it falls back to cftime, for early years and model calendars, but that is what is wanted.
        warnings.simplefilter("ignore")
        return xr.Variable(elapsed.dims, xr.coders.CFDatetimeCoder().decode(elapsed).values)


def on_one_calendar(axes: list[xr.Variable]) -> list[xr.Variable]:
    """Give the time axes of several files one type of date, so that they can be joined.

    On the real calendar, dates from 1678 to 2261 decode to NumPy's type and others to cftime's. If both occur, all
    become cftime's. Any other mixture is returned as it is.
    """
    calendars = {axis.values[0].calendar for axis in axes if axis.dtype.kind == "O"}
    if calendars not in ({"standard"}, {"proleptic_gregorian"}):
        return axes
    (calendar,) = calendars
    converted = []
    for axis in axes:
        if axis.dtype.kind == "M":
            axis = axis.copy(data=cftime.num2date(in_seconds(axis), "seconds since 1970-01-01", calendar))
        converted.append(axis)
    return converted


def regular_dates(start: Date, count: int, seconds: float) -> np.ndarray:
    """Return `count` dates that begin at `start` and lie `seconds` apart."""
    return np.array(start, "datetime64[ns]") + (np.arange(count) * seconds * 1e9).astype("timedelta64[ns]")


# Elapsed time


def in_seconds(time: xr.DataArray | xr.Variable) -> np.ndarray:
    """Return each time as seconds since 1970 on the axis's own calendar, or since its zero if it has no dates."""
    values = np.atleast_1d(time.values)
    if values.dtype.kind == "M":
        return (values - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "s")
    if values.dtype.kind == "O":
        epoch = values[0].replace(year=1970, month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
        return np.array([(value - epoch).total_seconds() for value in values])
    stated = units.stated_units(time.attrs)
    seconds_per_unit = units.factor(stated.partition(" since ")[0], "s") if stated else None
    # No time elapses on an axis of one value, so its units do not matter.
    if seconds_per_unit is None and values.size > 1:
        problem = f"the unknown units '{stated}'" if stated else "no units"
        raise InputError(
            f"The time axis holds plain numbers with {problem}, so elapsed time is unknown. "
            'State them, as in ds.eddy.standardize(units={"time": "days"}).'
        )
    return values * (seconds_per_unit or 1.0)


def usual_step(time: xr.DataArray | xr.Variable) -> float:
    """Return the median step of a sorted time axis in seconds, or a day if there is only one time."""
    if time.size < 2:
        return units.DAY
    return float(np.median(np.diff(in_seconds(time))))


def calendar_of(time: xr.DataArray | xr.Variable) -> str | None:
    """Return the calendar of a time axis, or None if it has no dates."""
    if time.dtype.kind == "M":
        return REAL_CALENDAR
    if time.dtype.kind != "O" or not time.size:
        return None
    first = time.values.flat[0]
    calendar = getattr(first, "calendar", None)
    # The standard calendar is Julian before the reform of 1582.
    return REAL_CALENDAR if calendar == "standard" and first.year > 1582 else calendar


def dates_at(seconds: np.ndarray, calendar: str) -> np.ndarray:
    """Return cftime's dates for times as `in_seconds` counts them."""
    return np.asarray(cftime.num2date(seconds, "seconds since 1970-01-01", calendar))


def periods_on_calendar(cells: pd.Series, calendar: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the start and the length of each of a table's dates, in seconds as `in_seconds` counts them.

    The cells are cftime's dates, or text such as "0005-02-30 12:00". Any other cell gives NaN.
    """
    codes, distinct = pd.factorize(cells.astype(str), use_na_sentinel=False)
    # A bare number in a table is no year.
    periods = [_period_on_calendar(str(text), calendar) if "-" in str(text) else None for text in distinct]
    first, stop = np.array([period or (np.nan, np.nan) for period in periods]).T
    return first[codes], (stop - first)[codes]


def _period_on_calendar(text: str, calendar: str) -> tuple[float, float] | None:
    """Return the start and the end of a year, a month, a day or an instant in seconds, or None if `text` is none."""
    match = _CALENDAR_DATE.fullmatch(text.strip())
    if match is None:
        return None
    fields = [int(field) for field in match.groups() if field is not None]
    try:
        first = cftime.datetime(*fields, *[1] * (3 - len(fields)), calendar=calendar)
    except ValueError:
        return None
    if len(fields) == 1:
        stop = first.replace(year=first.year + 1)
    else:
        stop = first + datetime.timedelta(days={2: first.daysinmonth, 3: 1}.get(len(fields), 0))
    first_seconds, stop_seconds = in_seconds(xr.Variable("time", np.array([first, stop])))
    return first_seconds, stop_seconds


# Times as text


def labels(time: xr.DataArray | xr.Variable) -> list[str]:
    """Return each time as text for people. The time of day is left out if all are at midnight."""
    values = np.atleast_1d(time.values)
    if values.dtype.kind == "M":
        texts = [str(value).replace("T", " ") for value in values.astype("datetime64[s]")]
    elif values.dtype.kind == "m":
        texts = [f"day {value / units.DAY:g}" for value in in_seconds(time)]
    else:
        texts = [f"{value} {time.attrs.get('units', '')}".strip() for value in values]
    if all(text.endswith(" 00:00:00") for text in texts):
        return [text.removesuffix(" 00:00:00") for text in texts]
    return texts


def describe_span(time: xr.DataArray | xr.Variable) -> str:
    """Return the first and last time as text, such as "2021-01-01 to 2021-03-31"."""
    first, last = labels(time[[0, -1]])
    return first if first == last else f"{first} to {last}"


# The options `time`, `start` and `end`


def period_in_seconds(wanted: Moment, time: xr.DataArray, option: str) -> tuple[float, float]:
    """Return the start and the end of the period that an option names, as `in_seconds` counts the dates `time`.

    A year, a month or a day lacks its end; see `read_period`. Anything shorter is an instant, whose two are equal.
    """
    label = _as_label(wanted)
    try:
        if time.dtype.kind == "M":
            first, last = read_period(label.isoformat() if isinstance(label, cftime.datetime) else label)
            days = round((last - first).total_seconds() / units.DAY)
            return first.timestamp(), first.timestamp() + days * units.DAY
        example = time.values[0]
        period = _period_on_calendar(label, example.calendar) if isinstance(label, str) else None
        if period is not None:
            return period
        instant = in_seconds(xr.Variable((), _as_date_like(example, label)))[0]
    except (ValueError, TypeError) as error:
        raise InputError(f'Cannot read {option}={wanted!r} as a date. Write it like "2002-02-01".') from error
    return instant, instant


def _as_date_like(example: cftime.datetime, wanted: Moment) -> np.ndarray:
    """Return a date as a 0-d array, on the calendar of `example`. What is none raises a `ValueError` or `TypeError`."""
    if isinstance(wanted, np.datetime64 | datetime.date):
        wanted = pd.Timestamp(wanted).isoformat()
    if isinstance(wanted, str):
        wanted = xr.date_range(wanted, periods=1, calendar=example.calendar, use_cftime=True)[0]
    # The subtraction refuses a date of another calendar, and anything that is no date.
    return np.array(example + (wanted - example))


def read_period(bound: Moment) -> tuple[pd.Timestamp, pd.Timestamp]:
    """Return the first and the last instant, in UTC, of the period that an option such as `end` names.

    Text names as long a period as it leaves open: "2021-01" is a whole month, and "2021-01-15" a whole day. A
    `datetime.date` is a whole day too, and so is a `numpy.datetime64` in days, months or years. Any other date is one
    instant. What is no date raises a `ValueError` or a `TypeError`, for the caller to word.
    """
    label = _as_label(bound)
    if isinstance(label, numbers.Real):
        raise TypeError("A number is no date.")
    first = pd.Timestamp(label)
    if first is pd.NaT:
        raise ValueError("The date is missing.")
    if first.tzinfo:
        first = first.tz_convert(None)
    # pandas reads these two words as the present instant.
    if not isinstance(label, str) or label in ("now", "today"):
        return first, first
    period = pd.Period(label)
    return first, first + (period.end_time - period.start_time)


def _as_label(bound: Moment | None) -> Any:
    """Return an option in a form that an index of times takes. A date with no time of day becomes its text."""
    if isinstance(bound, xr.DataArray):
        return bound.values[()]
    if isinstance(bound, datetime.date) and not isinstance(bound, datetime.datetime):
        return bound.isoformat()
    if isinstance(bound, np.datetime64) and np.datetime_data(bound.dtype)[0] in ("Y", "M", "D"):
        return str(bound)
    return bound


def slice_between(time: xr.Variable, start: Moment | None, end: Moment | None) -> slice:
    """Return the slice of a sorted time axis from the option `start` to the option `end`, both included.

    A date with no time of day means that whole day; see `read_period`. None leaves that side open. Each time is an
    instant here, as a fix's is. For the steps of a record, use `intervals.steps_between`.
    """
    try:
        index = xr.IndexVariable("time", time.values).to_index()
        if time.dtype.kind in "fiu":
            first = None if start is None else float(np.asarray(start))
            last = None if end is None else float(np.asarray(end))
        elif time.dtype.kind == "M" and index.is_monotonic_increasing:
            first = None if start is None else read_period(start)[0]
            last = None if end is None else read_period(end)[1]
        else:
            # Only the index itself can read a timedelta, or a date of a model calendar such as 30 February.
            first, last = (
                pd.Timestamp(label).isoformat() if isinstance(label, np.datetime64 | datetime.datetime) else label
                for label in (_as_label(start), _as_label(end))
            )
        window = index.slice_indexer(first, last)
    except (ValueError, TypeError, KeyError) as error:
        raise InputError(
            f"Cannot read start={start!r}, end={end!r} as times. Write them like the record's: {describe_span(time)}."
        ) from error
    if not time.values[window].size:
        raise InputError(f"No time lies between start={start} and end={end}. The record covers {describe_span(time)}.")
    return window
