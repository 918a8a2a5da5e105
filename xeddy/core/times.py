"""True elapsed time on any calendar."""

import datetime
import re
import warnings
from typing import TypeAlias

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import units
from xeddy.errors import InputError

Date: TypeAlias = str | datetime.date | np.datetime64
# A time as users give one: a date, text for one, or a number on an axis that has no dates.
Moment: TypeAlias = Date | float | np.timedelta64 | cftime.datetime | xr.DataArray

# Other spellings of CF's calendars
_CALENDARS = {
    **dict.fromkeys(("360", "360_days", "360day", "thirty_day_months"), "360_day"),
    **dict.fromkeys(("365", "365_days", "365day", "no_leap"), "noleap"),
    **dict.fromkeys(("366", "366_days", "366day"), "all_leap"),
}


def decode(time: xr.Variable, *, override: str | None = None, origin: Date | None = None) -> xr.Variable:
    """Dates where the units or `origin` give an epoch; otherwise the numbers, with their units."""
    if time.dtype.kind == "m" and origin is not None:
        time = xr.Variable(time.dims, time.values / np.timedelta64(1, "s"), {"units": "seconds"})
    if time.dtype.kind in "US" or (time.dtype.kind == "O" and isinstance(time.values.flat[0], str)):
        dates = pd.to_datetime(time.values.ravel().astype(str), format="ISO8601", errors="coerce")
        return xr.Variable(time.dims, dates.to_numpy().reshape(time.shape))
    if time.dtype.kind not in "fiu":
        return xr.Variable(time.dims, time.values)
    stated = units.declared({"units": override} if override else time.attrs)
    values = time.values.astype(float) if time.dtype.kind == "f" else time.values
    if stated is None:
        return xr.Variable(time.dims, values)
    step, _, epoch = (part.strip() for part in stated.partition(" since "))
    epoch = epoch or ("" if origin is None else str(origin))
    if not epoch:
        return xr.Variable(time.dims, values, {"units": step})
    calendar = str(time.attrs.get("calendar", "standard")).lower().strip()
    calendar = _CALENDARS.get(calendar, calendar)
    try:
        return _decode_dates(xr.Variable(time.dims, values), step, epoch, calendar)
    except (ValueError, OverflowError) as error:
        raise InputError(
            f"Cannot read times in '{step} since {epoch}' on the '{calendar}' calendar. Mend the time's attribute "
            'calendar, or state its units, as in units={"time": "days since 2000-01-01"}.'
        ) from error


def _decode_dates(numbers: xr.Variable, step: str, epoch: str, calendar: str) -> xr.Variable:
    if step.lower() not in ("days", "hours", "minutes", "seconds") and not re.match("month|year", step):
        scale = units.factor(step, "s")
        if scale is not None:
            numbers, step = numbers * scale, "seconds"
    numbers.attrs = {"units": f"{step.lower()} since {epoch}", "calendar": calendar}
    with warnings.catch_warnings():
        # Falling back to cftime, for early years and model calendars, is what is wanted.
        warnings.simplefilter("ignore")
        return xr.Variable(numbers.dims, xr.coders.CFDatetimeCoder().decode(numbers).values)


def on_one_calendar(axes: list[xr.Variable]) -> list[xr.Variable]:
    """Dates from 1678 to 2261 decode to NumPy's, and others to cftime's. Beside those, these become cftime's too."""
    calendars = {axis.values[0].calendar for axis in axes if axis.dtype.kind == "O"}
    if len(calendars) != 1 or not calendars <= {"standard", "proleptic_gregorian"}:
        return axes
    (calendar,) = calendars
    return [
        axis.copy(data=cftime.num2date(in_seconds(axis), "seconds since 1970-01-01", calendar))
        if axis.dtype.kind == "M"
        else axis
        for axis in axes
    ]


def regular_dates(start: Date, count: int, seconds: float) -> np.ndarray:
    """`count` dates from `start`, `seconds` apart."""
    return np.array(start, "datetime64[ns]") + (np.arange(count) * seconds * 1e9).astype("timedelta64[ns]")


def in_seconds(time: xr.DataArray | xr.Variable) -> np.ndarray:
    """Seconds since 1970 on the axis's own calendar, or since its zero where it has no dates."""
    values = np.atleast_1d(time.values)
    if values.dtype.kind in "Mm":
        zero = np.datetime64(0, "s") if values.dtype.kind == "M" else np.timedelta64(0, "s")
        return (values - zero) / np.timedelta64(1, "s")
    if values.dtype.kind == "O":
        epoch = values[0].replace(year=1970, month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
        return np.array([(value - epoch).total_seconds() for value in values])
    stated = units.declared(time.attrs)
    scale = units.factor(stated.partition(" since ")[0], "s") if stated else None
    if scale is None and values.size > 1:
        found = f"the unknown units '{stated}'" if stated else "no units"
        raise InputError(
            f"The time axis holds plain numbers with {found}, so elapsed time is unknown. "
            'State them, as in ds.eddy.standardize(units={"time": "days"}).'
        )
    return values * (scale or 1.0)


def usual_step(time: xr.DataArray | xr.Variable) -> float:
    """The median step in seconds, and a day where there is only one time."""
    return float(np.median(np.diff(in_seconds(time)))) if time.size > 1 else units.DAY


def labels(time: xr.DataArray | xr.Variable) -> list[str]:
    """Times as text for people, with no time of day where all are midnight."""
    values = np.atleast_1d(time.values)
    if values.dtype.kind == "M":
        text = [str(value).replace("T", " ") for value in values.astype("datetime64[s]")]
    elif values.dtype.kind == "m":
        text = [f"day {value / units.DAY:g}" for value in in_seconds(time)]
    else:
        text = [f"{value} {time.attrs.get('units', '')}".strip() for value in values]
    if all(label.endswith(" 00:00:00") for label in text):
        return [label.removesuffix(" 00:00:00") for label in text]
    return text


def span(time: xr.DataArray | xr.Variable) -> str:
    """The first and last time, as text."""
    first, last = labels(time[[0, -1]])
    return first if first == last else f"{first} to {last}"


def nearest_index(time: xr.DataArray, wanted: Moment) -> int:
    """The step nearest to `wanted`, which must lie within half a usual step (or the day that it names)."""
    if time.dtype.kind in "MO":
        axis = in_seconds(time)
        target = in_seconds(xr.Variable((), _as_date(time.values[0], wanted)))[0]
    elif time.dtype.kind == "m":
        axis, target = in_seconds(time), units.seconds(np.asarray(wanted)[()], "time", sign="any")
    else:
        axis, target = time.values.astype(float), units.quantity(wanted, "", "time", example="3", sign="any")
    index = int(np.argmin(abs(axis - target)))
    tolerance = np.median(np.diff(np.sort(axis))) / 2 if axis.size > 1 else 1e-6
    if isinstance(wanted, str) and re.fullmatch(r"\d+-\d+-\d+", wanted):
        same_day = np.flatnonzero((axis >= target) & (axis < target + units.DAY))
        if same_day.size:
            return int(same_day[np.argmin(axis[same_day])])
    if abs(axis[index] - target) > tolerance:
        raise InputError(f"There is no step at time={wanted!s}. Choose one of the record's: {span(time)}.")
    return index


def tolerance_in_seconds(tolerance: units.Duration | None, time: xr.DataArray) -> float:
    """By default half the usual step of `time`."""
    step = float(np.median(np.diff(np.sort(in_seconds(time))))) if time.size > 1 else units.DAY
    return step / 2 if tolerance is None else units.seconds(tolerance, "tolerance", sign="non-negative", step=step)


def nearest_steps(axis: np.ndarray, wanted: np.ndarray, tolerance: float) -> np.ndarray:
    """For each of `wanted`, the index of the nearest of `axis`, or -1 past `tolerance`. Of two it is the earlier."""
    order = np.argsort(axis)[: max(np.isfinite(axis).sum(), 1)]
    nearest = order[np.searchsorted((axis[order][1:] + axis[order][:-1]) / 2, wanted)]
    return np.where(abs(axis[nearest] - wanted) <= tolerance + 1e-3, nearest, -1)


def on_real_calendar(time: xr.DataArray) -> np.ndarray:
    """`in_seconds`, with a model calendar's dates taken by their names. 30 February is NaN."""
    if time.dtype.kind != "O":
        return in_seconds(time)
    dates = pd.to_datetime([date.isoformat() for date in time.values], format="ISO8601", errors="coerce")
    return in_seconds(xr.Variable("time", dates.to_numpy()))


def seconds_on_calendar(cells: pd.Series, calendar: str) -> np.ndarray:
    """`in_seconds` of cftime dates, or of text such as "0005-02-30 12:00", on a model calendar. Others are NaN."""

    def seconds(cell: object) -> float:
        try:
            numbers = [int(number) for number in re.split(r"[-T :]", str(cell).strip().partition(".")[0])]
            date = cftime.datetime(*numbers, calendar=calendar)
        except (ValueError, TypeError):
            return np.nan
        return float(in_seconds(xr.Variable((), np.array(date)))[0])

    codes, distinct = pd.factorize(cells.astype(str), use_na_sentinel=False)
    return np.array([seconds(cell) for cell in distinct])[codes]


def _as_date(like: np.datetime64 | cftime.datetime, wanted: Moment) -> np.ndarray:
    wanted = wanted.values[()] if isinstance(wanted, xr.DataArray) else wanted
    try:
        if isinstance(like, cftime.datetime):
            if isinstance(wanted, np.datetime64 | datetime.date):
                wanted = pd.Timestamp(wanted).isoformat()
            if isinstance(wanted, str):
                wanted = xr.date_range(wanted, periods=1, calendar=like.calendar, use_cftime=True)[0]
            return np.array(like + (wanted - like))
        if isinstance(wanted, int | float):
            raise TypeError
        return np.array(pd.Timestamp(wanted).to_datetime64())
    except (ValueError, TypeError) as error:
        raise InputError(f'Cannot read time={wanted!r} as a date. Write it like "2002-02-01".') from error


def slice_between(time: xr.Variable, start: Moment | None, end: Moment | None) -> slice:
    """The steps of a sorted axis from `start` to `end`, both included. A bare date means its whole day."""
    try:
        if time.dtype.kind in "fiu":
            start, end = (None if bound is None else float(np.asarray(bound)) for bound in (start, end))
        window = xr.IndexVariable("time", time.values).to_index().slice_indexer(start, end)
    except (ValueError, TypeError, KeyError) as error:
        raise InputError(
            f"Cannot read start={start!r}, end={end!r} as times. Write them like the record's: {span(time)}."
        ) from error
    if not time.values[window].size:
        raise InputError(f"No time lies between start={start} and end={end}. The record covers {span(time)}.")
    return window
