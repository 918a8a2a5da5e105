"""Any text gives a value, a gap or an `InputError`, and a value in any supported spelling comes back right."""

import contextlib
import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from xeddy import InputError
from xeddy.io.notes import Notes
from xeddy.io.tables import numerals
from xeddy.io.tables.dates import read_times
from xeddy.io.tables.degrees import read_degrees
from xeddy.io.tables.table import Table, TableOptions

quick = settings(max_examples=25)

NO_BREAK_SPACE = "\N{NO-BREAK SPACE}"
MINUS = "\N{MINUS SIGN}"
ARABIC_DIGITS = "\N{ARABIC-INDIC DIGIT ONE}\N{ARABIC-INDIC DIGIT TWO}"
# Wholly random text seldom gets past a parser's first check, so most is put together from these.
NUMBERS = "0 1 2 12 13 24 31 60 99 999 1677 2020 2262 9999 99999 20200405 1e400 1e18 nan inf"
MARKS = ". , : - + / ' \" ° ( ) _ e T Z N S E W d May PM UTC CET 2020-04-05 12:30 1/2/20"
ODD_CHARACTERS = [" ", "\n", "\0", NO_BREAK_SPACE, MINUS, ARABIC_DIGITS, "\N{SUPERSCRIPT TWO}"]
PIECES = [*NUMBERS.split(), *MARKS.split(), *ODD_CHARACTERS]
any_cell = st.lists(st.sampled_from(PIECES), max_size=8).map("".join) | st.text(max_size=12)
any_cells = st.lists(any_cell, min_size=1, max_size=5)
paddings = st.sampled_from(["{}", " {} ", f"{{}}{NO_BREAK_SPACE}", '="{}"', "'{}"])


def table_of(**columns):
    return Table("the table", pd.DataFrame(columns, dtype=object), is_text=True)


def times_of(table, column, **options):
    return read_times(table, column, TableOptions(**options), Notes(quiet=True), user_units=None, decimal=".")


@quick
@given(any_cells)
def test_any_text_is_a_number_or_a_gap(cells):
    table = table_of(x=cells)
    with contextlib.suppress(InputError):
        numbers = numerals.read_numbers(table.rows["x"], numerals.find_decimal_mark(table, ["x"]))
        assert numbers.shape == (len(cells),)
        assert not np.isinf(numbers).any()


@quick
@given(
    hundredths=st.integers(-(10**11), 10**11),
    marks=st.sampled_from([".", ",", ".,", ",.", ". ", ", ", f",{NO_BREAK_SPACE}", ".'"]),
    negative=st.sampled_from(["-{}", MINUS + "{}", "({})", "{}-"]),
    padding=paddings,
)
def test_a_number_comes_back(hundredths, marks, negative, padding):
    decimal, thousands = marks[0], marks[1:]
    text = f"{abs(hundredths) / 100:,.2f}".translate({ord("."): decimal, ord(","): thousands})
    table = table_of(x=[padding.format(negative.format(text) if hundredths < 0 else text)])
    assert numerals.read_numbers(table.rows["x"], numerals.find_decimal_mark(table, ["x"])) == hundredths / 100


@quick
@given(any_cells, st.sampled_from(["lat", "lat_min", "ns"]), st.sampled_from(".,"))
@example([f"{ARABIC_DIGITS} 30"], "lat", ".")
def test_any_text_is_a_latitude_or_a_gap(cells, heading, decimal):
    table = table_of(**{"lat": ["12"] * len(cells), heading: cells})
    with contextlib.suppress(InputError):
        assert not (abs(read_degrees(table, "lat", "lat", decimal, None)) > 90).any()


DEGREE_SPELLINGS = [
    "{sign}{degrees:.8f}",
    "{degrees:.8f}°{letter}",
    "{letter} {degrees:.8f}",
    "{sign}{d}:{m:02}:{s:02}",
    "{d}°{m}'{s}\"{letter}",
    "{d}d {m}' {s}'' {letter}",
    "{letter}{d:03} {minutes:.6f}",
    "{d}-{minutes:09.6f}{letter}",
    "{sign}{d}° {minutes:.6f}'",
]


@quick
@given(
    arcseconds=st.integers(-180 * 3600, 180 * 3600),
    spelling=st.sampled_from(DEGREE_SPELLINGS),
    decimal=st.sampled_from(".,"),
    case=st.sampled_from([str, str.lower]),
    padding=paddings,
)
@example(-1800, "{letter} {degrees:.8f}", ".", str.lower, "{}")
def test_a_longitude_comes_back(arcseconds, spelling, decimal, case, padding):
    size = abs(arcseconds)
    sign, letter = ("-", "W") if arcseconds < 0 else ("", "E")
    parts = {"d": size // 3600, "m": size // 60 % 60, "s": size % 60, "minutes": size % 3600 / 60}
    text = case(spelling.format(sign=sign, letter=letter, degrees=size / 3600, **parts)).replace(".", decimal)
    lon = read_degrees(table_of(lon=[padding.format(text)]), "lon", "lon", decimal, None)
    assert lon == pytest.approx(arcseconds / 3600, abs=1e-7)


@quick
@given(
    cells=any_cells,
    heading=st.sampled_from(["date", "date", "time", "hhmm", "hour"]),
    timezone=st.sampled_from([None, "Europe/Oslo"]),
    time_origin=st.sampled_from([None, "2020-01-01"]),
)
@example(["9999-12-31 23:30"], "date", "Europe/Oslo", None)
@example(["1 May 2020 12:30+99"], "date", None, None)
@example(["1e18"], "hour", None, None)
def test_any_text_is_a_time_or_a_gap(cells, heading, timezone, time_origin):
    table = table_of(**{"date": ["2020-04-05"] * len(cells), heading: cells})
    with contextlib.suppress(InputError):
        assert times_of(table, "date", timezone=timezone, time_origin=time_origin).shape == (len(cells),)


@quick
@given(st.lists(any_cell | st.integers(-40, 40).map(str), min_size=2, max_size=2), st.integers(1, 99999))
@example(["2", "31"], 2020)
@example(["2", "-999"], 2020)
def test_a_year_month_and_day_are_that_date_or_a_gap(cells, year):
    table = table_of(year=[str(year)], month=cells[:1], day=cells[1:])
    time = pd.Timestamp(times_of(table, "day", timezone="UTC")[0])
    if time is not pd.NaT:
        month, day = numerals.read_numbers(pd.Series(cells), ".")
        assert (time.year, time.month, time.day) == (year, month, int(day))


DATE_SPELLINGS = [
    *("%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%SZ", "%Y/%m/%d %H:%M", "%Y %m %d %H %M", "%Y%m%d%H%M%S", "%Y%m%dT%H%M"),
    *("%Y%m%d %H%M", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d.%m.%Y %H:%M", "%d-%b-%Y %H:%M", "%B %d, %Y %H:%M"),
    *("%a, %d %b %Y %H:%M:%S GMT", "%a %Y-%m-%d %H:%M", "%H:%M %Y-%m-%d", "%H:%M:%S %d/%m/%Y", "%d %m %Y %H:%M"),
]
minutes = st.datetimes(datetime.datetime(1901, 1, 1), datetime.datetime(2059, 12, 31)).map(
    lambda time: time.replace(second=0, microsecond=0)
)


@quick
@given(minutes, st.sampled_from(DATE_SPELLINGS), paddings, st.sampled_from([" ", NO_BREAK_SPACE]))
@example(datetime.datetime(2020, 4, 5), "%H:%M %Y-%m-%d", "{}", " ")
def test_a_time_comes_back(time, spelling, padding, space):
    table = table_of(date=[padding.format(time.strftime(spelling).replace(" ", space))])
    assert times_of(table, "date", dayfirst=not spelling.startswith("%m")) == np.datetime64(time)


@quick
@given(
    time=minutes,
    hours_east=st.integers(-12, 14),
    spelling=st.sampled_from(["%Y-%m-%dT%H:%M{:+03}:00", "%Y-%m-%dT%H%M{:+03}00", "%d %b %Y %H:%M UTC{:+}"]),
)
@example(datetime.datetime(2020, 4, 5), 2, "%Y-%m-%dT%H%M{:+03}00")
def test_a_stated_offset_overrides_the_timezone(time, hours_east, spelling):
    text = (time + datetime.timedelta(hours=hours_east)).strftime(spelling.format(hours_east))
    assert times_of(table_of(date=[text]), "date", timezone="Asia/Tokyo") == np.datetime64(time)
