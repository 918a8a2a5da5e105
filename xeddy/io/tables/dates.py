"""Reads the times of a table, whether they are in one column or spread over several.

This file decides which columns make up the time. `date_text.py`, `date_numbers.py` and `time_of_day.py` read the cells.
`columns.py` defines a column's heading and name. A *clock* is a time of day with no date, such as 06:30.
"""

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from xeddy.core import units
from xeddy.errors import InputError, quote_names
from xeddy.io.date_limits import as_nanoseconds
from xeddy.io.notes import Notes
from xeddy.io.tables import numerals
from xeddy.io.tables.columns import headings_by_name, split_heading
from xeddy.io.tables.date_numbers import elapsed_to_times, read_numeric_times
from xeddy.io.tables.date_text import read_text_dates
from xeddy.io.tables.table import Table, TableOptions
from xeddy.io.tables.time_of_day import CLOCK_NAMES, read_clock, read_time_of_day
from xeddy.io.tables.time_zones import to_utc

# A time of day that may be followed by AM or PM, a zone's name or an offset.
_CLOCK_TEXT = r"\d{1,2}:\d{2}(?::\d{2}(?:[.,]\d+)?)?\s*(?:[A-Za-z]*|[-+][\d:]+)"
# Larger numbers are fill values, which would overflow.
_LARGEST_YEAR = 1e4
# A record that crosses New Year may go on counting the days of its first year.
_LAST_DAY_OF_YEAR = 2 * 366


def read_times(
    table: Table, column: Hashable, options: TableOptions, notes: Notes, *, user_units: str | None, decimal: str
) -> np.ndarray:
    """Return each row's time as `datetime64[ns]` in UTC, or as float days if the table's dates are unknown.

    `column` is the heading of the time column, or None if none was recognized. Columns with the year, the month or the
    time of day are combined with it. `user_units` are the units that the user stated for it, and `decimal` is the
    table's decimal mark. A time that cannot be read is NaT or NaN.
    """
    headings = headings_by_name(table)
    name = None if column is None else split_heading(column).name
    has_day_column = "day" in headings or "doy" in headings
    is_only_a_clock = name == "time" and has_day_column and read_clock(table.rows[column], "time", decimal) is not None
    # A column "day" that the user chose counts days, and is no day of the month.
    is_only_a_day = name == "doy" or (name == "day" and "time" not in options.named_columns)
    clock_columns = {
        other_name: heading for other_name, heading in headings.items() if heading != column or is_only_a_clock
    }

    if "year" in headings and (column is None or is_only_a_clock or is_only_a_day):
        local_times = _read_year_month_and_day(table, headings, name, decimal)
        if not _has_time_of_day(local_times):
            local_times = _add_time_of_day(local_times, table, clock_columns, decimal)
        return to_utc(local_times, options.timezone)
    if column is None:
        raise InputError(
            f"Found no time in '{table.source}', which has {quote_names(table.rows)}. Name it, as in time=\"...\"."
        )
    if any(clock_name in headings and headings[clock_name] != column for clock_name in CLOCK_NAMES):
        # The zone can be applied only once the time of day has been added.
        without_zone = replace(options, timezone=None)
        dates = pd.Series(_read_time_column(table, column, without_zone, notes, user_units, decimal))
        if dates.dtype.kind == "M" and not _has_time_of_day(dates):
            return to_utc(_add_time_of_day(dates, table, clock_columns, decimal), options.timezone)
    return _read_time_column(table, column, options, notes, user_units, decimal)


def _has_time_of_day(times: pd.Series) -> bool:
    """Say whether any of the times is not at midnight."""
    return bool((times > times.dt.floor("D")).any())


def _add_time_of_day(dates: pd.Series, table: Table, headings: Mapping[str, Hashable], decimal: str) -> pd.Series:
    """Return `dates` plus the time of day that the columns with `headings` give, rounded to a millisecond."""
    seconds = read_time_of_day(table, headings, decimal)
    return dates + pd.to_timedelta(np.round(seconds, 3), "s")


def _read_time_column(
    table: Table, column: Hashable, options: TableOptions, notes: Notes, user_units: str | None, decimal: str
) -> np.ndarray:
    """Read one column of datetimes, timedeltas, text or numbers. The arguments and the result are `read_times`'s."""
    cells = table.rows[column]
    if cells.dtype.kind == "M":
        return to_utc(cells, options.timezone)
    if cells.dtype.kind == "m":
        return elapsed_to_times(cells.dt.total_seconds().to_numpy(), "seconds", options.time_origin, options.timezone)
    numbers = numerals.read_numbers(cells, decimal)
    if numerals.is_text(cells):
        text = numerals.trim(cells)
        is_mostly_not_numbers = np.isfinite(numbers).sum() < text.str.contains(r"\d").sum() / 2
        if is_mostly_not_numbers:
            return read_text_dates(_append_clock_text(text, table, column), table.source, options)
    return read_numeric_times(numbers, table, column, user_units, options, notes)


def _append_clock_text(dates: pd.Series, table: Table, column: Hashable) -> pd.Series:
    """Append to each date's text the time of day in a separate column named "time", if the table has one.

    The two are joined as text because the time may carry AM or PM, or a zone. A row with no time of day becomes "".
    """
    clock_column = headings_by_name(table).get("time", column)
    if clock_column == column:
        return dates
    clock = numerals.trim(table.rows[clock_column])
    is_mostly_clock_times = clock.str.fullmatch(_CLOCK_TEXT).mean() > 0.5
    if not is_mostly_clock_times:
        return dates
    without_midnight = dates.str.replace(r"[ T]00:00(:00)?$", "", regex=True)
    return (without_midnight + " " + clock).where(clock != "", "")


def _read_year_month_and_day(
    table: Table, headings: Mapping[str, Hashable], time_name: str | None, decimal: str
) -> pd.Series:
    """Return local times from columns of the year, month and day, or of the year and the day of the year ("doy").

    The day may have a fraction. `headings` are keyed by name, and `time_name` is the name of the time column, which
    decides between "day" and "doy" where the table has both. A date that no calendar has, such as 31 February, is NaT.
    """
    if "day" in headings and time_name != "doy":
        day_name = "day"
    elif "doy" in headings:
        day_name = "doy"
    else:
        raise InputError(f"'{table.source}' has a year but no day. Name a column of whole times, as in time=\"...\".")
    year = numerals.read_numbers(table.rows[headings["year"]], decimal)
    day = numerals.read_numbers(table.rows[headings[day_name]], decimal)
    month_columns = [heading for name, heading in headings.items() if name in ("month", "mon")]
    has_month = day_name == "day" and bool(month_columns)
    month = numerals.read_numbers(table.rows[month_columns[-1]], decimal) if has_month else np.ones(len(table.rows))

    is_valid = (abs(year) < _LARGEST_YEAR) & np.isin(month, range(1, 13))
    months_since_1970 = 12 * (np.floor(np.where(is_valid, year, 1970)) - 1970) + np.where(is_valid, month, 1) - 1
    month_starts = months_since_1970.astype("datetime64[M]")
    if has_month:
        next_month_starts = month_starts + np.timedelta64(1, "M")
        days_in_month = (next_month_starts - month_starts.astype("datetime64[D]")).astype(int)
        is_valid &= (day >= 1) & (day < days_in_month + 1)
    else:
        is_valid &= (day >= 0) & (day <= _LAST_DAY_OF_YEAR)
    milliseconds = np.rint((np.where(is_valid, day, 1) - 1) * units.DAY * 1e3)
    times = month_starts + milliseconds.astype("timedelta64[ms]")
    return pd.Series(as_nanoseconds(np.where(is_valid, times, np.datetime64("NaT", "D"))))
