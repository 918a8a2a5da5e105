"""Finds the step of a catalog that answers for each of a table's points, by the rule of `core/time_matching.py`."""

import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import time_matching, times, units
from xeddy.core.time_matching import NO_STEP, AskedTimes
from xeddy.errors import InputError


def steps_of_points(fixes: pd.DataFrame, time: xr.DataArray, tolerance: float | None) -> np.ndarray:
    """Return the step of `time` for each of the `fixes` of `read_points`, or `NO_STEP`. `tolerance` is in seconds."""

    def steps_for(asked: AskedTimes) -> np.ndarray:
        # A tolerance is measured from the instant that a row states, even if all rows state midnight.
        return time_matching.steps_for(time, asked.as_days_if_all_midnight() if tolerance is None else asked, tolerance)

    is_unread = fixes["time"].isna().to_numpy()
    steps = np.full(len(fixes), NO_STEP)
    if not is_unread.all():
        steps = steps_for(_read_times(fixes, time))
    has_model_calendar = time.dtype.kind == "O"
    if has_model_calendar and is_unread.any():
        # Dates such as 30 February, or the year 5 of a control run, can be read only on the model's calendar.
        start, length = times.periods_on_calendar(fixes["time_as_given"][is_unread], time.values[0].calendar)
        steps[is_unread] = steps_for(AskedTimes.starting_at(start, length, times.calendar_of(time)))
    return steps


def _read_times(fixes: pd.DataFrame, time: xr.DataArray) -> AskedTimes:
    """Return the points' real dates or numbers of days, and refuse them if the catalog's `time` has the other kind."""
    points_have_dates = fixes["time"].dtype.kind == "M"
    catalog_has_dates = times.calendar_of(time) is not None
    if points_have_dates and not catalog_has_dates:
        raise InputError("The points have dates, and the catalog has none. Give time_origin= for the one without.")
    if catalog_has_dates and not points_have_dates:
        raise InputError(
            "The points have day numbers, and the catalog has dates. Give time_origin= for the one without."
        )
    if not points_have_dates:
        return AskedTimes.starting_at(fixes["time"].to_numpy(float) * units.DAY, 0.0, None)
    start = times.in_seconds(xr.Variable("point", fixes["time"].to_numpy()))
    return AskedTimes.starting_at(start, fixes["time_length"].to_numpy(float), times.REAL_CALENDAR)
