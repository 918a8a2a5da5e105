"""Reads times that are written as numbers: time elapsed since an origin, or the digits of a date as in 20200405."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from xeddy.core import units
from xeddy.core.times import Date
from xeddy.errors import InputError
from xeddy.io.notes import Notes
from xeddy.io.tables import numerals
from xeddy.io.tables.columns import split_heading
from xeddy.io.tables.table import Table, TableOptions
from xeddy.io.tables.time_zones import to_utc


class _SerialDateSystem(NamedTuple):
    """A program's way of counting time. Numbers that all lie between `low` and `high` are taken to be its own."""

    description: str
    unit: str
    value_at_1970: float
    low: float
    high: float


_SERIAL_DATE_SYSTEMS = (
    _SerialDateSystem("a spreadsheet's dates", "days", value_at_1970=25569, low=2e4, high=8e4),
    _SerialDateSystem("MATLAB's datenum", "days", value_at_1970=719529, low=7e5, high=7.7e5),
    _SerialDateSystem("Unix time", "seconds", value_at_1970=0, low=3e8, high=5e9),
    _SerialDateSystem("Unix time in milliseconds", "milliseconds", value_at_1970=0, low=3e11, high=5e12),
)

_DATE_FORMATS_BY_DIGIT_COUNT = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
# Whole numbers are taken for the digits of dates if their first four digits lie strictly between these.
_YEAR_DIGITS_ABOVE = 1900
_YEAR_DIGITS_BELOW = 2060


def read_numeric_times(
    numbers: np.ndarray, table: Table, column: Hashable, user_units: str | None, options: TableOptions, notes: Notes
) -> np.ndarray:
    """Return the `numbers` of a time column as `datetime64[ns]` in UTC, or as float days if no origin is known.

    Their units are `user_units`, or else those that the table states. Numbers with no units are days, unless their
    size shows them to be the digits of dates or a program's serial dates.
    """
    name, heading_unit = split_heading(column)
    stated_units = user_units or table.units.get(column) or heading_unit or ""
    unit, _, origin = stated_units.partition(" since ")
    if units.factor(unit, "s") is not None:
        return elapsed_to_times(numbers, unit, origin or options.time_origin, options.timezone)
    if user_units:
        raise InputError(
            f'Cannot read the time units "{user_units}". Give some like "hours" or "days since 2020-01-01".'
        )

    # A fill value must not hide what kind of numbers the others are.
    without_fills = np.where(numerals.is_fill_value(numbers), np.nan, numbers)
    readable = without_fills[np.isfinite(without_fills)]
    if not readable.size or "day" in name or options.time_origin is not None:
        return elapsed_to_times(numbers, "days", options.time_origin, options.timezone)
    date_format = _format_of_date_digits(readable)
    if date_format is not None:
        digits = pd.Series([f"{number:.0f}" for number in without_fills])
        return to_utc(pd.to_datetime(digits, format=date_format, errors="coerce"), options.timezone)
    for system in _SERIAL_DATE_SYSTEMS:
        if system.low < readable.min() and readable.max() < system.high:
            notes.tell(f"Reading the numbers in '{column}' as {system.description}.")
            return elapsed_to_times(without_fills - system.value_at_1970, system.unit, "1970-01-01", options.timezone)
    notes.tell(f'Reading the numbers in {column!r} as days. If they are not, say so, as in units={{"time": "hours"}}.')
    return numbers


def elapsed_to_times(elapsed: np.ndarray, unit: str, origin: Date | None, timezone: str | None) -> np.ndarray:
    """Return the UTC times that lie `elapsed` units after `origin`. With no origin, return `elapsed` in days.

    Times are rounded to a second if `unit` is a day or longer, and else to a millisecond.
    """
    seconds_per_unit = units.factor(unit, "s") or units.DAY
    if origin is None:
        return elapsed * (seconds_per_unit / units.DAY)
    # Days in floating point carry noise of microseconds, and spreadsheets keep fewer digits still.
    decimals_of_a_second = 0 if seconds_per_unit >= units.DAY else 3
    try:
        offsets = pd.to_timedelta(np.round(elapsed * seconds_per_unit, decimals_of_a_second), "s")
        return to_utc(pd.Series(pd.Timestamp(origin) + offsets), timezone)
    except (ValueError, OverflowError) as error:
        raise InputError(f"Cannot count {unit} from '{origin}'. Check the time units and time_origin.") from error


def _format_of_date_digits(numbers: np.ndarray) -> str | None:
    """Return the `strptime` format of finite numbers such as 20200405 or 2020040512, or None if they are not such."""
    if (numbers % 1).any():
        return None
    for digit_count, date_format in _DATE_FORMATS_BY_DIGIT_COUNT.items():
        years = numbers // 10 ** (digit_count - 4)
        if ((years > _YEAR_DIGITS_ABOVE) & (years < _YEAR_DIGITS_BELOW)).all():
            return date_format
    return None
