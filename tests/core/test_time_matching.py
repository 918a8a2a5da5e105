"""Which step of a record answers for a time, by the calendar's own days and months."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xeddy import InputError
from xeddy.core import intervals
from xeddy.core.time_matching import NO_STEP, match_steps, step_at

CALENDARS = ["standard", "noleap", "360_day"]
HOUR = 3600.0


def axis(start, periods, freq, calendar="standard", shift_in_days=0.0, **attrs):
    dates = xr.date_range(start, periods=periods, freq=freq, calendar=calendar) + datetime.timedelta(shift_in_days)
    return xr.Dataset(coords={"time": ("time", np.asarray(dates), attrs)})["time"]


@pytest.mark.parametrize("calendar", CALENDARS)
@pytest.mark.parametrize("hour", [0, 12, 23])
@pytest.mark.parametrize("day", ["2021-03-03", datetime.date(2021, 3, 3), np.datetime64("2021-03-03")])
def test_a_date_is_that_day_and_a_missing_day_has_no_answer(calendar, hour, day):
    days = axis("2021-03-01", 6, "D", calendar, hour / 24)
    assert step_at(days, day) == 2
    assert step_at(days[[2]], day) == 0
    for others in (days.drop_isel(time=2), days[:2], days[3:]):
        with pytest.raises(InputError, match="no step"):
            step_at(others, day)


@pytest.mark.parametrize("of_days", CALENDARS)
@pytest.mark.parametrize("of_months", CALENDARS)
@pytest.mark.parametrize(("freq", "shift"), [("MS", 0), ("MS", 14.5), ("ME", 0)])
def test_a_monthly_mean_is_its_month_wherever_it_is_stamped(of_days, of_months, freq, shift):
    months = axis("2020-01-01", 6, freq, of_months, shift).drop_isel(time=3)
    days = axis("2019-12-20", 220, "D", of_days)
    step_of_month = {1: 0, 2: 1, 3: 2, 5: 3, 6: 4}
    assert match_steps(months, days).tolist() == [step_of_month.get(month, NO_STEP) for month in days.dt.month.values]


@pytest.mark.parametrize(("method", "step"), [("mean", 1), ("point", 2)])
def test_an_evening_belongs_to_the_mean_of_its_day_or_to_the_nearest_snapshot(method, step):
    assert step_at(axis("2021-03-01", 4, "D", time_method=method), "2021-03-02 18:00") == step


def test_snapshots_answer_for_half_a_step_or_within_the_tolerance():
    record = axis("2021-03-01", 41, "6h")[[0, 1, 40]]
    asked = axis("2021-03-01 02:00", 4, "3h")
    assert match_steps(record, asked).tolist() == [0, 1, 1, NO_STEP]
    assert match_steps(record, asked, 1 * HOUR).tolist() == [NO_STEP, 1, NO_STEP, NO_STEP]
    assert match_steps(record, asked, 5 * HOUR).tolist() == [0, 1, 1, 1]


def test_a_date_that_a_daily_record_s_calendar_lacks_has_no_answer():
    steps = match_steps(axis("2020-02-27", 5, "D", "noleap"), axis("2020-02-28", 3, "D"))
    assert steps.tolist() == [1, NO_STEP, 2]


def test_a_monthly_mean_takes_the_middle_of_a_daily_record():
    days = axis("2021-03-01", 61, "D", shift_in_days=0.25)
    assert days[match_steps(days, axis("2021-03-01", 2, "MS"))].dt.day.values.tolist() == [16, 16]


def test_intervals_that_were_left_behind_by_a_change_of_times_are_not_used():
    months = intervals.labelled_axis(axis("2021-01-01", 3, "MS").variable, None, None)
    moved = months.assign_coords(time=months.values + pd.Timedelta(days=365))["time"]
    assert step_at(moved, "2022-02-20") == 1


@pytest.mark.parametrize("calendar", CALENDARS)
@pytest.mark.parametrize(("freq", "shift"), [("MS", 0), ("MS", 14.5), ("ME", 0)])
@pytest.mark.parametrize(
    ("start", "end", "steps"),
    [("2021-02", "2021-03", range(1, 3)), ("2021-03-05", "2021-03-06", range(2, 3)), (None, "2021", range(12))],
)
def test_start_and_end_take_the_same_months_wherever_they_are_stamped(calendar, freq, shift, start, end, steps):
    assert range(14)[intervals.steps_between(axis("2021-01-01", 14, freq, calendar, shift), start, end)] == steps


@pytest.mark.parametrize("calendar", CALENDARS)
def test_a_numpy_day_is_included_whole(calendar):
    day = np.datetime64("2021-03-02")
    assert range(12)[intervals.steps_between(axis("2021-03-01", 12, "6h", calendar), day, day)] == range(4, 8)


@pytest.mark.parametrize("method", ["mean", "point"])
def test_a_map_from_noon_to_noon_is_of_the_day_of_its_midnight(method):
    maps = axis("2021-03-01", 3, "D")
    maps = maps.assign_coords(time_start=maps - pd.Timedelta(hours=12), time_end=maps + pd.Timedelta(hours=12))
    at_noon = axis("2021-02-28 12:00", 5, "D", time_method=method)
    assert match_steps(at_noon, maps).tolist() == [1, 2, 3]


@pytest.mark.parametrize("calendar", CALENDARS)
@pytest.mark.parametrize("freq", ["YS", "YE", "QS", "QE", "QS-DEC"])
def test_a_quarter_or_a_year_answers_for_the_days_that_resample_put_in_it(calendar, freq):
    days = axis("2019-03-01", 80, "11D", calendar)
    last_day_of_period = days.copy(data=np.arange(days.size)).resample(time=freq).max()
    expected = np.searchsorted(last_day_of_period.values, np.arange(days.size))
    periods = intervals.labelled_axis(last_day_of_period["time"].variable, None, None)
    np.testing.assert_array_equal(match_steps(periods, days), expected)
    np.testing.assert_array_equal(match_steps(periods[[1]], days), np.where(expected == 1, 0, NO_STEP))
