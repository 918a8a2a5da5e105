"""Places the times of a forecast after its start."""

import datetime
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xeddy.core import intervals, times
from xeddy.core.units import DAY
from xeddy.errors import InputError
from xeddy.io.grids.forecast_axes import follows_start

_MEAN_MONTH = 365.2425 / 12 * DAY
_MINUTE = 60.0


def seconds_after_start(start: Hashable, time: xr.DataArray) -> np.ndarray:
    """Return the seconds from a forecast's `start` to each of its times, and refuse a start that does not fit them."""
    seconds = times.in_seconds(time)
    elapsed = np.round((seconds - _start_in_seconds(start, time)) / _MINUTE) * _MINUTE
    if not follows_start(elapsed, times.usual_step(time)):
        raise InputError(
            f"The forecast under the start {start!s} covers {intervals.describe(time)}, which does not follow on from "
            "that start. Each key must be the time at which its forecast began, as xeddy.open_forecasts gives it."
        )
    return elapsed


def _start_in_seconds(start: Hashable, time: xr.DataArray) -> float:
    """Return a start as `times.in_seconds` counts the forecast's times."""
    given = np.asarray(np.timedelta64(start) if isinstance(start, datetime.timedelta) else start)
    is_number = given.dtype.kind in "fium"
    if is_number == (times.calendar_of(time) is not None):
        kinds = ("a number", "dates") if is_number else ("no number", "numbers")
        raise InputError(
            f"The start {start!s} is {kinds[0]}, and the times of its forecast are {kinds[1]}. Each key must be the "
            "time at which its forecast began, and the forecast's times those at which its fields hold."
        )
    if is_number:
        return float(times.in_seconds(xr.Variable((), given, time.attrs))[0])
    return times.period_in_seconds(start, time, "the start")[0]


def as_leads(elapsed: np.ndarray, time: xr.DataArray) -> np.ndarray:
    """Return elapsed seconds as leads in days. Months differ in length, so monthly leads count mean half months."""
    calendar = times.calendar_of(time)
    if calendar is not None and intervals.is_monthly(times.in_seconds(time), calendar):
        elapsed = np.round(2 * elapsed / _MEAN_MONTH) * _MEAN_MONTH / 2
    return elapsed / DAY


def time_of_start(elapsed: np.ndarray, time: xr.DataArray) -> xr.DataArray:
    """Return the start as a time axis of one instant, in the kind of time that the forecast has."""
    first = time.values[:1]
    attrs = {}
    if time.dtype.kind in "Mm":
        start = first - np.timedelta64(int(elapsed[0]), "s")
    elif time.dtype.kind == "O":
        start = first - datetime.timedelta(seconds=elapsed[0])
    else:
        start = times.in_seconds(time)[:1] - elapsed[0]
        attrs = {"units": "s"}
    return xr.Dataset(coords={"time": ("time", start, attrs)})["time"]
