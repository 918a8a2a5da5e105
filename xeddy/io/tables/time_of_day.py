"""Reads a time of day that a table keeps apart from the date.

A column's *name* is its heading in lower case and without its unit. `decimal` is the table's decimal mark.
"""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from xeddy.errors import InputError
from xeddy.io.tables import numerals
from xeddy.io.tables.table import Table

_HOUR_NAMES = ("hour", "hours", "hr", "hh")
_MINUTE_NAMES = ("minute", "minutes", "min")
_SECOND_NAMES = ("second", "seconds", "sec")
# The names of columns that may hold a whole time of day, in order of preference.
CLOCK_NAMES = ("time", "time_of_day", "hhmm", "hhmmss", "utc", "gmt", *_HOUR_NAMES)
# Numbers under these names can be nothing but a time of day, so they must not be passed over.
_SURE_CLOCK_NAMES = ("time", "time_of_day", "hhmm", "hhmmss")

_LEAST_CLOCK_SHARE = 0.95
_CLOCK_WITH_COLONS = r"^(?P<hours>\d\d?):(?P<minutes>\d\d)(?::(?P<seconds>\d\d(?:[.,]\d+)?))?\s*(?:UTC|Z|GMT)?$"


def read_time_of_day(table: Table, headings: Mapping[str, Hashable], decimal: str) -> np.ndarray:
    """Return each row's seconds since midnight, or zeros if the table has no time of day.

    The time comes from one column such as 06:00 or 0600, or else from the columns of the hour, minute and second.
    `headings` are those of the columns that may be used, keyed by name. A time that no clock shows is NaN.
    """
    for name in CLOCK_NAMES:
        if name in headings:
            seconds = read_clock(table.rows[headings[name]], name, decimal)
            if seconds is not None:
                return seconds
    seconds = _add_hour_minute_and_second(table, headings, decimal)
    if seconds.any():
        return seconds
    for name in _SURE_CLOCK_NAMES:
        if name in headings and numerals.trim(table.rows[headings[name]]).str.contains(r"\d").any():
            raise InputError(
                f"'{table.source}' has dates, and beside them '{headings[name]}', which is no time of day that "
                "xeddy can read. Write it like 06:30, or rename that column."
            )
    return seconds


def read_clock(cells: pd.Series, name: str, decimal: str) -> np.ndarray | None:
    """Return the seconds since midnight of a column such as 06:30 or 0630, or None if it holds no such times.

    `name` is the column's name, which helps to tell whether digits mean hh, hhmm or hhmmss.
    """
    text = numerals.trim(cells)
    fields = text.str.extract(_CLOCK_WITH_COLONS)
    mostly_has_colons = fields["hours"].notna().sum() > (text != "").sum() / 2
    if not mostly_has_colons:
        return _read_clock_digits(numerals.read_numbers(cells, decimal), text, name)

    def read_field(field: str) -> np.ndarray:
        return numerals.read_numbers(fields[field].fillna("").str.replace(",", "."), ".")

    return _seconds_since_midnight(read_field("hours"), read_field("minutes"), np.nan_to_num(read_field("seconds")))


def _read_clock_digits(numbers: np.ndarray, text: pd.Series, name: str) -> np.ndarray | None:
    """Return the seconds since midnight of times written as hh, hhmm or hhmmss, or None if they cannot be such times.

    `numbers` and `text` are the same cells. The text keeps the leading zeros, which tell 0006 from 6.
    """
    numbers = np.where((numbers < 0) | numerals.is_fill_value(numbers), np.nan, numbers)
    is_readable = np.isfinite(numbers)
    readable = numbers[is_readable]
    if not readable.size or (readable % 1).any():
        return None
    largest = readable.max()
    if name in _HOUR_NAMES and largest < 100:
        # These are plain hours, whose minutes may be in a column of their own.
        return None
    most_digits = text[is_readable].str.len().max()
    # Digits that stop at the minute or the hour are filled out to hhmmss with zeros.
    if name == "hhmmss" or (name != "hhmm" and (largest > 2400 or most_digits == 6)):
        hhmmss = numbers
    elif name == "hhmm" or largest > 24 or most_digits > 2:
        hhmmss = 100 * numbers
    else:
        hhmmss = 10_000 * numbers
    seconds = _seconds_since_midnight(hhmmss // 10_000, hhmmss // 100 % 100, hhmmss % 100)
    # A count of minutes or seconds looks like a clock in six rows out of ten, so nearly all rows must fit.
    fits_a_clock = np.isfinite(seconds[is_readable]).mean() >= _LEAST_CLOCK_SHARE
    return seconds if fits_a_clock else None


def _add_hour_minute_and_second(table: Table, headings: Mapping[str, Hashable], decimal: str) -> np.ndarray:
    """Return seconds since midnight from separate columns. Minutes count only beside hours, seconds beside minutes."""
    fields = np.zeros((3, len(table.rows)))
    for index, names in enumerate((_HOUR_NAMES, _MINUTE_NAMES, _SECOND_NAMES)):
        present = [headings[name] for name in names if name in headings]
        if not present:
            break
        fields[index] = numerals.read_numbers(table.rows[present[0]], decimal)
    return _seconds_since_midnight(*fields)


def _seconds_since_midnight(hours: np.ndarray, minutes: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """Add up the fields of a time of day, with NaN where one is out of range. 24:00 and a leap second are allowed."""
    is_in_range = (hours >= 0) & (hours <= 24) & (minutes >= 0) & (minutes < 60) & (seconds >= 0) & (seconds < 61)
    return 3600 * np.where(is_in_range, hours, np.nan) + 60 * np.where(is_in_range, minutes, np.nan) + seconds
