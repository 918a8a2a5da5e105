"""A table's times, from dates in any spelling or from counts of days."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, replace
from datetime import datetime
from typing import NamedTuple

import numpy as np
import pandas as pd
from dateutil import parser

from xeddy.core import units
from xeddy.core.times import Date
from xeddy.errors import InputError, listing
from xeddy.io.notes import Notes
from xeddy.io.trajectories import numerals
from xeddy.io.trajectories.columns import Table, split_heading

_DAY_AND_MONTH = r"^(?:[A-Za-z]+,? )?(\d{1,2})([./-]) ?(\d{1,2})[./-] ?(?:\d{4}|\d{2})(?!\d)"
_HAS_A_DATE = re.compile(r"\d{4}|\d+[./-]\d+[./-]\d+|\d+[ -][A-Za-z]{3,}[ -]\d+")
_TIME_OF_DAY = r"\d{1,2}:\d{2}(?::\d{2}(?:[.,]\d+)?)?\s*(?:[A-Za-z]*|[-+][\d:]+)"
_CLOCKS, _HOURS = ("time", "time_of_day", "hhmm", "hhmmss", "utc", "gmt"), ("hour", "hours", "hr", "hh")
_ZONE_HOURS = {
    "UTC": 0,
    "GMT": 0,
    "CET": 1,
    "CEST": 2,
    "EST": -5,
    "EDT": -4,
    "PST": -8,
    "PDT": -7,
    "AKST": -9,
    "AKDT": -8,
}


class _Serial(NamedTuple):
    """Bare numbers that, between `low` and `high`, can only be one thing."""

    low: float
    high: float
    unit: str
    in_1970: float
    meaning: str


_SERIALS = (
    _Serial(2e4, 8e4, "days", 25569, "a spreadsheet's dates"),
    _Serial(7e5, 7.7e5, "days", 719529, "MATLAB's datenum"),
    _Serial(3e8, 5e9, "seconds", 0, "Unix time"),
    _Serial(3e11, 5e12, "milliseconds", 0, "Unix time in milliseconds"),
)


@dataclass(frozen=True)
class TimeOptions:
    units: str | None
    time_origin: Date | None
    dayfirst: bool | None
    timezone: str | None
    decimal: str


def read_times(table: Table, column: Hashable, chosen: bool, options: TimeOptions, notes: Notes) -> np.ndarray:
    """UTC as datetime64, or float days where no date is known. `chosen` says that the user named the column."""
    others = {split_heading(heading)[0]: heading for heading in table.rows.columns}
    name, has_day = None if column is None else split_heading(column)[0], bool({"day", "doy", "pos_doy"} & set(others))
    is_only_a_clock = name == "time" and has_day and _seconds_of_day(table.rows[column], options.decimal) is not None
    if "year" in others and (
        name is None or is_only_a_clock or name in ("doy", "pos_doy") or (name == "day" and not chosen)
    ):
        dates = _from_parts(table, others, name, options.decimal)
    elif column is None:
        raise InputError(
            f"Found no time in '{table.source}', which has {listing(table.rows)}. Name it, as in time=\"...\"."
        )
    elif not any(own in others and others[own] != column for own in (*_CLOCKS, *_HOURS)):
        return _from_column(table, column, others, options, notes)
    else:
        # The zone applies once the time of day is added.
        dates = pd.Series(_from_column(table, column, others, replace(options, timezone=None), notes))
        if dates.dtype.kind != "M" or (dates > dates.dt.floor("D")).any():
            return _from_column(table, column, others, options, notes)
    if name != "pos_doy" and not (dates > dates.dt.floor("D")).any():
        apart = {own: heading for own, heading in others.items() if heading != column or is_only_a_clock}
        dates = dates + pd.to_timedelta(np.round(_time_of_day(table, apart, options.decimal), 3), "s")
    return _in_utc(dates, options)


def _time_of_day(table: Table, headings: dict[str, Hashable], decimal: str) -> np.ndarray:
    """In seconds, from one column such as 06:00 or 0600, or from those of the hour, minute and second."""
    for name in (*_CLOCKS, *_HOURS):
        if name in headings and (seconds := _seconds_of_day(table.rows[headings[name]], decimal, name)) is not None:
            return seconds
    total = np.zeros(len(table.rows))
    for names, scale in ((_HOURS, 3600), (("minute", "minutes", "min"), 60), (("second", "seconds", "sec"), 1)):
        heading = next((headings[own] for own in names if own in headings), None)
        if heading is None:
            break
        total += scale * numerals.parse(table.rows[heading], decimal)
    if not total.any() and "time" in headings and numerals.trim(table.rows[headings["time"]]).str.contains(r"\d").any():
        raise InputError(
            f"'{table.source}' has dates, and beside them '{headings['time']}', which is no time of day that xeddy can "
            "read. Write it like 06:30, or rename that column."
        )
    return total


def _seconds_of_day(cells: pd.Series, decimal: str, name: str = "time") -> np.ndarray | None:
    """None for a column that holds no clock times."""
    text = numerals.trim(cells)
    parts = text.str.extract(r"^(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:UTC|Z|GMT)?$")
    if parts[0].notna().sum() > (text != "").sum() / 2:
        hours, minutes, seconds = (
            numerals.parse(parts[part].fillna("").str.replace(",", "."), ".") for part in range(3)
        )
        return 3600 * hours + 60 * minutes + np.nan_to_num(seconds)
    numbers = numerals.parse(cells, decimal)
    known = numbers[np.isfinite(numbers)]
    if not known.size or (known % 1).any() or known.min() < 0 or (name in _HOURS and known.max() <= 24):
        return None
    has_seconds = name == "hhmmss" or known.max() > 2400 or text.str.len().max() == 6
    digits = (
        numbers
        if has_seconds
        else 100 * numbers
        if known.max() > 24 or text.str.len().max() > 2 or name == "hhmm"
        else 1e4 * numbers
    )
    hours, minutes, seconds = digits // 10_000, digits // 100 % 100, digits % 100
    return None if np.nanmax([hours - 24, minutes - 59, seconds - 59]) > 0 else 3600 * hours + 60 * minutes + seconds


def _from_column(
    table: Table, column: Hashable, others: dict[str, Hashable], options: TimeOptions, notes: Notes
) -> np.ndarray:
    cells = table.rows[column]
    if cells.dtype.kind == "M":
        return _in_utc(cells, options)
    if cells.dtype.kind == "m":
        return _counts_to_times(cells.dt.total_seconds().to_numpy(), "seconds", options.time_origin, options)
    counts = numerals.parse(cells, options.decimal)
    if numerals.is_text(cells):
        cells = numerals.trim(cells)
        if np.isfinite(counts).sum() < cells.str.contains(r"\d").sum() / 2:
            clock = numerals.trim(table.rows[others["time"]]) if others.get("time", column) != column else None
            if clock is not None and clock.str.fullmatch(_TIME_OF_DAY).mean() > 0.5:
                cells = (cells.str.replace(r"[ T]00:00(:00)?$", "", regex=True) + " " + clock).where(clock != "", "")
            return _from_text(cells, table.source, options)
    return _from_numbers(counts, table, column, options, notes)


def _from_parts(table: Table, headings: dict[str, Hashable], chosen: str | None, decimal: str) -> pd.Series:
    """Dates from a year and a day, which may have a fraction."""
    parts = {
        "month" if name == "mon" else name: numerals.parse(table.rows[heading], decimal)
        for name, heading in headings.items()
        if name in ("year", "month", "mon", "day", "doy", "pos_doy")
    }
    day = chosen if chosen in parts else next((name for name in ("pos_doy", "day", "doy") if name in parts), None)
    if day is None:
        raise InputError(f"'{table.source}' has a year but no day. Name a column of whole times, as in time=\"...\".")
    year = parts["year"]
    if day == "pos_doy" and "doy" in parts:
        # The year is that of the report, whose position may be from the year before.
        year = year + np.rint((parts["doy"] - parts["pos_doy"]) / 366)
    month = parts.get("month", 1) if day == "day" else 1
    milliseconds = np.rint((parts[day] - 1) * units.DAY * 1e3)
    # Fill values would overflow.
    is_real = (abs(year) < 1e4) & (month >= 1) & (month <= 12) & (abs(milliseconds) < 1e15)
    months = np.where(is_real, 12 * (np.floor(year) - 1970) + np.floor(month) - 1, 0).astype("datetime64[M]")
    dates = months + np.where(is_real, milliseconds, 0).astype("timedelta64[ms]")
    return pd.Series(_as_nanoseconds(np.where(is_real, dates, np.datetime64("NaT"))))


def _in_utc(times: pd.Series, options: TimeOptions) -> np.ndarray:
    if times.dt.tz is None and options.timezone:
        try:
            times = times.dt.tz_localize(options.timezone, ambiguous="NaT", nonexistent="NaT")
        except (KeyError, ValueError) as error:
            raise InputError(f'Unknown timezone={options.timezone!r}. Give one like "Europe/Oslo".') from error
    return _as_nanoseconds((times if times.dt.tz is None else times.dt.tz_convert(None)).to_numpy())


def _as_nanoseconds(dates: np.ndarray) -> np.ndarray:
    """NaT for those that do not fit."""
    fits = (dates >= np.datetime64("1678")) & (dates < np.datetime64("2262"))
    return np.where(fits, dates, np.datetime64("NaT")).astype("datetime64[ns]")


def _from_text(cells: pd.Series, source: str, options: TimeOptions) -> np.ndarray:
    codes, distinct = pd.factorize(cells)
    text = pd.Series(distinct, dtype=str)
    aware = text.str.contains(r"(?:Z|:\d\d(?:\.\d+)? ?[-+]\d\d(?::?\d\d)?)$")
    iso = pd.to_datetime(text.where(text.str.match(r"\d{4}-\d\d-\d\d")), format="ISO8601", utc=True, errors="coerce")
    result = np.where(aware, _in_utc(iso, options), _in_utc(iso.dt.tz_localize(None), options))
    rest = np.flatnonzero(iso.isna().to_numpy())
    dayfirst = _day_comes_first(cells[np.isin(codes, rest)], source) if options.dayfirst is None else options.dayfirst
    parsed = [_parse_date(cell, dayfirst, source) for cell in text.iloc[rest]]
    for has_zone in (True, False):
        own = [at for at, date in enumerate(parsed) if date is not None and (date.tzinfo is not None) == has_zone]
        if own:
            result[rest[own]] = _in_utc(pd.to_datetime(pd.Series([parsed[at] for at in own]), utc=has_zone), options)
    return result[codes]


def _parse_date(cell: str, dayfirst: bool, source: str) -> datetime | None:
    if not _HAS_A_DATE.search(cell):
        return None
    # dateutil reads "UTC+2" as two hours west, where people mean east.
    cell = re.sub(r"\b(?:UTC|GMT) ?(?=[-+]\d)", "", cell)
    dayfirst = dayfirst and not re.match(r"\d{4}", cell)

    def zone(name: str | None, seconds: int | None) -> int | None:
        if seconds is not None or name is None:
            return seconds
        if name not in _ZONE_HOURS:
            raise InputError(
                f"'{source}' has the time '{cell}', whose zone is unknown. Write it as an offset, as +02:00."
            )
        return _ZONE_HOURS[name] * 3600

    try:
        dates = [parser.parse(cell, default=datetime(2000 + n, n, n), dayfirst=dayfirst, tzinfos=zone) for n in (1, 3)]
    except InputError:
        raise
    except (ValueError, OverflowError):
        return None
    # Where the two differ, the cell lacks a year, month or day.
    return dates[0] if dates[0] == dates[1] else None


def _day_comes_first(cells: pd.Series, source: str) -> bool:
    found = cells.str.extract(_DAY_AND_MONTH).dropna()
    first, second = found[0].astype(int), found[2].astype(int)
    if (first > 12).any() != (second > 12).any():
        return bool((first > 12).any())
    if (first > 12).any():
        a, b = (cells[found.index[(part > 12).to_numpy()][0]] for part in (first, second))
        raise InputError(
            f"'{source}' has both '{a}' and '{b}', so day and month change places. Write all dates one way."
        )
    unclear = found.index[((first != second) & (found[1] != ".")).to_numpy()]
    if unclear.size:
        raise InputError(
            f"Line {unclear[0]} of '{source}' has '{cells[unclear[0]]}', and no date in it shows whether the day or "
            "the month comes first. Say dayfirst=True or dayfirst=False (--dayfirst or --no-dayfirst)."
        )
    # Nobody writes the month first with dots.
    return True


def _from_numbers(counts: np.ndarray, table: Table, column: Hashable, options: TimeOptions, notes: Notes) -> np.ndarray:
    name, unit = split_heading(column)
    stated = options.units or table.units.get(column) or unit or ""
    step, _, epoch = stated.partition(" since ")
    if units.factor(step, "s") is not None:
        return _counts_to_times(counts, step, epoch or options.time_origin, options)
    if options.units:
        raise InputError(f'Cannot read the time units "{stated}". Give some like "hours" or "days since 2020-01-01".')
    known = counts[np.isfinite(counts)]
    if not known.size or "day" in name or options.time_origin is not None:
        return _counts_to_times(counts, "days", options.time_origin, options)
    for digits, layout in ((8, "%Y%m%d"), (10, "%Y%m%d%H"), (12, "%Y%m%d%H%M"), (14, "%Y%m%d%H%M%S")):
        if ((abs(known // 10 ** (digits - 4) - 1980) < 80) & (known % 1 == 0)).all():
            text = pd.Series([f"{count:.0f}" for count in counts])
            return _in_utc(pd.to_datetime(text, format=layout, errors="coerce"), options)
    for serial in _SERIALS:
        if serial.low < known.min() and known.max() < serial.high:
            notes.tell(f"Reading the numbers in '{column}' as {serial.meaning}.")
            return _counts_to_times(counts - serial.in_1970, serial.unit, "1970-01-01", options)
    notes.tell(f'Reading the numbers in {column!r} as days. If they are not, say so, as in units={{"time": "hours"}}.')
    return counts


def _counts_to_times(counts: np.ndarray, step: str, origin: Date | None, options: TimeOptions) -> np.ndarray:
    scale = units.factor(step, "s") or units.DAY
    if origin is None:
        return counts * (scale / units.DAY)
    try:
        # Days in floating point carry noise of microseconds, and spreadsheets round them to less.
        elapsed = pd.to_timedelta(np.round(counts * scale, 0 if scale >= units.DAY else 3), "s")
        return _in_utc(pd.Series(pd.Timestamp(origin) + elapsed), options)
    except (ValueError, OverflowError) as error:
        raise InputError(f"Cannot count {step} from '{origin}'. Check the time units and time_origin.") from error
