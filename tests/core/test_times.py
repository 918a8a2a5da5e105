"""The options `start` and `end` name periods, and include all of them."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xeddy import InputError
from xeddy.core import times


def six_hourly(calendar):
    """Return a time axis with four steps a day, from 30 January 2021 for five days."""
    dates = xr.date_range("2021-01-30", periods=20, freq="6h", calendar=calendar)
    return xr.Variable("time", np.asarray(dates))


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
@pytest.mark.parametrize(
    ("start", "end", "steps"),
    [
        ("2021-01-31", "2021-01-31", range(4, 8)),
        (datetime.date(2021, 1, 31), datetime.date(2021, 1, 31), range(4, 8)),
        (None, "2021-01", range(8)),
        ("2021-02", None, range(8, 20)),
        ("2021-01-30T05:00", "2021-01-30T12:00", range(1, 3)),
        ("1900-01-01", "2200-12-31", range(20)),
    ],
)
def test_a_day_or_a_month_is_included_whole(calendar, start, end, steps):
    assert range(20)[times.slice_between(six_hourly(calendar), start, end)] == steps


@pytest.mark.parametrize(
    "instant",
    [
        datetime.datetime(2021, 1, 31),
        np.datetime64("2021-01-31T00:00"),
        xr.DataArray(np.datetime64("2021-01-31", "ns")),
        pd.Timestamp("2021-01-31 02:00+02:00"),
    ],
)
def test_a_date_with_a_time_of_day_is_one_instant_in_utc(instant):
    assert times.read_period(instant) == (pd.Timestamp("2021-01-31"), pd.Timestamp("2021-01-31"))
    assert range(20)[times.slice_between(six_hourly("standard"), instant, instant)] == range(4, 5)


@pytest.mark.parametrize("start", ["soon", "", 20210131, "2021-02-30"])
def test_what_is_no_date_is_refused(start):
    with pytest.raises(InputError, match="Cannot read start"):
        times.slice_between(six_hourly("standard"), start, None)
