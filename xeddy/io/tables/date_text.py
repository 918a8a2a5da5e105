"""Reads dates that are written as text, in ISO 8601 or in any spelling that dateutil knows."""

import re
from datetime import datetime

import numpy as np
import pandas as pd
from dateutil import parser

from xeddy.errors import InputError
from xeddy.io.date_limits import FIRST_YEAR, LAST_YEAR
from xeddy.io.tables.table import TableOptions
from xeddy.io.tables.time_zones import to_utc

_ISO_DATE = r"\d{4}-\d\d-\d\d"
_ENDS_WITH_ISO_ZONE = r"(?:Z|[T ]\d[\d:.]* ?[-+]\d\d?(?::?\d\d?)?)$"
# A year in full, or three fields as in 1/2/20 or 1-Feb-20.
_LOOKS_LIKE_A_DATE = re.compile(r"\d{4}|\d+[./-]\d+[./-]\d+|\d+[ -][A-Za-z]{3,}[ -]\d+")
# A weekday, a time of day or both may stand before the date.
_BEFORE_THE_DATE = r"^\D*(?:\d{1,2}:\d\d(?::[\d.]+)?\D+)?"
# A date such as 01/02/2020 or "Sat, 1.2.20", whose first two numbers are the day and the month in either order.
_DAY_AND_MONTH = (
    _BEFORE_THE_DATE + r"(?P<first>\d{1,2})(?P<separator>[./ -]) ?(?P<second>\d{1,2})[./ -] ?(?:\d{4}|\d{2})(?!\d)"
)
# A time such as "2020 01 02 06 30", whose fields after the date dateutil does not know.
_FIELDS_PARTED_BY_SPACES = re.compile(r"(\d{4} +\d\d? +\d\d?) +(\d\d?) +(\d\d?)(?: +(\d\d?))?")
_HOURS_EAST_OF_UTC = {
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
# dateutil takes what a cell lacks from a default date. A cell that gives the same date with both of these is complete.
_DEFAULT_DATE = datetime(2001, 1, 1)
_OTHER_DEFAULT_DATE = datetime(2003, 3, 3)


def read_text_dates(cells: pd.Series, source: str, options: TableOptions) -> np.ndarray:
    """Return trimmed text cells as `datetime64[ns]` in UTC, with NaT for each cell that holds no complete date."""
    # Many rows share a date, so each distinct text is parsed once.
    text_index, distinct = pd.factorize(cells)
    text = pd.Series(distinct, dtype=str)

    # pandas reads ISO 8601 quickly. Here it takes a time with no zone for UTC, which `to_utc` then corrects.
    iso_dates = pd.to_datetime(text.where(text.str.match(_ISO_DATE)), format="ISO8601", utc=True, errors="coerce")
    dates = np.where(
        text.str.contains(_ENDS_WITH_ISO_ZONE),
        to_utc(iso_dates, options.timezone),
        to_utc(iso_dates.dt.tz_localize(None), options.timezone),
    )

    not_iso = np.flatnonzero(iso_dates.isna().to_numpy())
    if not_iso.size:
        other_text = _with_leading_years_in_full(text.iloc[not_iso])
        dayfirst = options.dayfirst
        if dayfirst is None:
            with_day_and_month = other_text.index[other_text.str.match(_DAY_AND_MONTH)]
            dayfirst = _day_comes_first(cells[np.isin(text_index, with_day_and_month)], source)
        parsed = [_parse_date(cell, dayfirst, source) for cell in other_text]
        dates[not_iso] = _datetimes_to_utc(parsed, options.timezone)
    return dates[text_index]


def _with_leading_years_in_full(text: pd.Series) -> pd.Series:
    """Write dates such as 97-07-29 as 1997-07-29, if most of them begin with a number that can be no day."""
    first = text.str.extract(r"^([0-9]{2})[./-][0-9]{1,2}[./-][0-9]{1,2}\b", expand=False).dropna().astype(int)
    if (first > 31).sum() <= first.size / 2:
        return text
    in_full = first.map(parser.parserinfo().convertyear).astype(str) + text[first.index].str[2:]
    return in_full.reindex(text.index).fillna(text)


def _day_comes_first(cells: pd.Series, source: str) -> bool:
    """Say whether the day precedes the month in dates such as 01/02/2020. Refuse cells that do not settle it."""
    fields = cells.str.extract(_DAY_AND_MONTH).dropna()
    first = fields["first"].astype(int).to_numpy()
    second = fields["second"].astype(int).to_numpy()
    # Something like 99/99/9999 is no date, and says nothing of the order.
    is_date = (np.minimum(first, second) <= 12) & (np.maximum(first, second) <= 31)
    lines_with_day_first = fields.index[is_date & (first > 12)]
    lines_with_day_second = fields.index[is_date & (second > 12)]
    if lines_with_day_first.size and lines_with_day_second.size:
        raise InputError(
            f"'{source}' has both '{cells[lines_with_day_first[0]]}' and '{cells[lines_with_day_second[0]]}', "
            "so day and month change places. Write all dates one way."
        )
    if lines_with_day_first.size:
        return True
    if lines_with_day_second.size:
        return False
    # Nobody writes the month first with dots, and the order does not matter where the two numbers are equal.
    unclear_lines = fields.index[is_date & (first != second) & (fields["separator"] != ".").to_numpy()]
    if unclear_lines.size:
        line = unclear_lines[0]
        raise InputError(
            f"Line {line} of '{source}' has '{cells[line]}', and no date in it shows whether the day or "
            "the month comes first. Say dayfirst=True or dayfirst=False (--dayfirst or --no-dayfirst)."
        )
    return True


def _parse_date(cell: str, dayfirst: bool, source: str) -> datetime | None:
    """Parse one cell with dateutil. Return None if it is no date, or lacks the year, the month or the day."""
    if not _LOOKS_LIKE_A_DATE.search(cell):
        return None
    # dateutil reads "UTC+2" as two hours west, where people mean east.
    cell = re.sub(r"\b(?:UTC|GMT) ?(?=[-+]\d)", "", cell, flags=re.IGNORECASE)
    if fields := _FIELDS_PARTED_BY_SPACES.fullmatch(cell):
        cell = f"{fields[1]} {fields[2]}:{fields[3]}:{fields[4] or 0}"
    if re.match(_BEFORE_THE_DATE + r"\d{4}", cell):
        # After a leading year, the month always comes before the day.
        dayfirst = False

    def seconds_east_of_utc(zone_name: str | None, stated_seconds: int | None) -> int | None:
        if stated_seconds is not None or zone_name is None:
            return stated_seconds
        if zone_name not in _HOURS_EAST_OF_UTC:
            raise InputError(
                f"'{source}' has the time '{cell}', whose zone is unknown. Write it as an offset, as +02:00."
            )
        return _HOURS_EAST_OF_UTC[zone_name] * 3600

    try:
        date = parser.parse(cell, default=_DEFAULT_DATE, dayfirst=dayfirst, tzinfos=seconds_east_of_utc)
        other_date = parser.parse(cell, default=_OTHER_DEFAULT_DATE, dayfirst=dayfirst, tzinfos=seconds_east_of_utc)
        # This raises for an offset of a day or more.
        date.utcoffset()
    except InputError:
        # The error for an unknown zone is a ValueError too, and must reach the user.
        raise
    except (ValueError, ArithmeticError):
        return None
    # dateutil exchanges the day and the month where it must, whatever it was told of their order.
    numbers = re.match(_DAY_AND_MONTH, cell)
    has_month_in_place = numbers is None or int(numbers["second" if dayfirst else "first"]) == date.month
    is_within_limits = FIRST_YEAR <= date.year <= LAST_YEAR
    return date if has_month_in_place and is_within_limits and date == other_date else None


def _datetimes_to_utc(datetimes: list[datetime | None], timezone: str | None) -> np.ndarray:
    """Return datetimes as `datetime64[ns]` in UTC, with NaT for None. Those with no zone are in `timezone`."""
    dates = np.full(len(datetimes), np.datetime64("NaT", "ns"))
    known = {index: date for index, date in enumerate(datetimes) if date is not None}
    # pandas cannot convert times with a zone and times without one together.
    with_zone = {index: date for index, date in known.items() if date.tzinfo is not None}
    without_zone = {index: date for index, date in known.items() if date.tzinfo is None}
    if with_zone:
        dates[list(with_zone)] = to_utc(pd.to_datetime(pd.Series(with_zone), utc=True), timezone)
    if without_zone:
        dates[list(without_zone)] = to_utc(pd.to_datetime(pd.Series(without_zone)), timezone)
    return dates
