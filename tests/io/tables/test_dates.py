"""Times are read in any spelling, from one column or from several."""

import numpy as np
import pandas as pd
import pytest

from tests.io.tables.samples import SAMPLE_TABLE, assert_holds_sample, times_to_the_minute
from xeddy import InputError


def sample_with_times(times):
    """Return the sample table as CSV text, with its times replaced."""
    return SAMPLE_TABLE.assign(time=times).to_csv(index=False)


@pytest.mark.parametrize(
    "text",
    [
        sample_with_times(SAMPLE_TABLE.time.dt.strftime("%d/%m/%Y %H:%M")),
        sample_with_times(SAMPLE_TABLE.time.dt.strftime("%m/%d/%y %I:%M %p")),
        sample_with_times(SAMPLE_TABLE.time.dt.strftime("%d %b %Y %H:%M")),
        sample_with_times(SAMPLE_TABLE.time.dt.strftime("%Y%m%d%H%M")),
        sample_with_times(SAMPLE_TABLE.time.dt.tz_localize("UTC").dt.tz_convert("Europe/Oslo")),
        sample_with_times((SAMPLE_TABLE.time + pd.Timedelta(hours=2)).dt.strftime("%d.%m.%Y %H:%M CEST")),
        sample_with_times((SAMPLE_TABLE.time - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)),
        sample_with_times((SAMPLE_TABLE.time - pd.Timestamp("1970")) // pd.Timedelta(seconds=1)),
        SAMPLE_TABLE.assign(date=SAMPLE_TABLE.time.dt.date, time=SAMPLE_TABLE.time.dt.time).to_csv(index=False),
        SAMPLE_TABLE.assign(year=2020, doy=(SAMPLE_TABLE.time - pd.Timestamp("2019-12-31")) / pd.Timedelta(days=1))
        .drop(columns="time")
        .to_csv(),
    ],
)
def test_dates_as_people_write_them(open_text, text):
    assert_holds_sample(open_text(text))


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("Date,Time", "20201124,06:00", "20201125,18:00"),
        ("Date,Time", "2020-11-24,0600", "2020-11-25,1800"),
        ("Date,Time", "2020-11-24,060000", "2020-11-25,180000"),
        ("Date,Hour", "2020-11-24,6", "2020-11-25,18"),
        ("Year,Month,Day,hhmm", "2020,11,24,0600", "2020,11,25,1800"),
        ("Year,Month,Day,Time", "2020,11,24,06:00", "2020,11,25,18:00"),
        ("Epoch Time", "1606197600", "1606327200"),
    ],
)
def test_the_time_of_day_is_kept(open_lines, header, first, second):
    ds = open_lines(f"{header},Lat,Lon", f"{first},65.1,2.1", f"{second},65.2,2.2")
    assert times_to_the_minute(ds) == ["2020-11-24T06:00", "2020-11-25T18:00"]


def test_an_unclear_order_of_day_and_month_names_its_override(open_text):
    text = "id,date,x,y\n1,01/02/2020,0,0\n1,02/02/2020,5,5\n"
    with pytest.raises(InputError, match=r"Line 2.*01/02/2020.*dayfirst"):
        open_text(text)
    assert open_text(text, dayfirst=False).time[0] == np.datetime64("2020-01-02")


def test_only_dates_from_1678_to_2261_are_read(open_lines):
    days = ["1677-12-31", "1678-01-01", "2261-12-31", "2262-01-01"]
    ds = open_lines("time,x,y", *(f"{day},0,0" for day in days))
    assert times_to_the_minute(ds) == ["1678-01-01T00:00", "2261-12-31T00:00"]


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("year,month,day", "2020,2,29.25", "2021,2,29"),
        ("year,month,day", "2020,2,29.25", "2020,3,0"),
        ("year,doy", "2020,60.25", "2020,-999"),
        ("year,month,day,hour", "2020,2,29,6", "2020,3,1,99"),
        ("year,month,day,hour,minute", "2020,2,29,6,0", "2020,3,1,6,-999"),
        ("date,hhmm", "2020-02-29,0600", "2020-03-01,-999"),
        ("date,utc", "2020-02-29,06:00", "2020-03-01,99:99"),
        ("date", "20200229060000", "99999999999999"),
        ("date", "43890.25", "-999"),
        ("date", "29/02/2020 06:00", "99/99/9999"),
    ],
)
def test_an_impossible_time_costs_its_row_and_no_other(open_lines, header, good, bad):
    ds = open_lines(f"{header},lat,lon", f"{good},65.1,2.1", f"{bad},65.2,2.2")
    assert times_to_the_minute(ds) == ["2020-02-29T06:00"]
    assert "1 with no readable time" in ds.attrs["understood"]


def test_a_stated_order_of_day_and_month_is_kept_to(open_lines):
    ds = open_lines("date,x,y", "01/02/2020,0,0", "01/13/2020,0,0", dayfirst=True)
    assert times_to_the_minute(ds) == ["2020-02-01T00:00"]


@pytest.mark.parametrize("date", ["06:00 01/02/2020", "01 02 2020"])
def test_an_unclear_order_is_noticed_in_any_spelling(open_lines, date):
    with pytest.raises(InputError, match="dayfirst"):
        open_lines("date,x,y", f"{date},0,0")


def test_a_short_year_may_come_first(open_lines):
    ds = open_lines("date,x,y", "99-11-30,0,0", "99-12-01,0,0", "00-01-02,0,0")
    assert times_to_the_minute(ds) == ["1999-11-30T00:00", "1999-12-01T00:00", "2000-01-02T00:00"]
