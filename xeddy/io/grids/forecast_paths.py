"""Reads the start of a forecast from the path of its file."""

import contextlib
import datetime
import re
from pathlib import PurePosixPath
from typing import NamedTuple

from xeddy.errors import InputError

# A date, perhaps with an hour, as in 20240103, 2024-01-03T06 and 2024010306.
_DATE = r"(\d{4})[-/]?(\d\d)[-/]?(\d\d)(?:[T/]{0,2}(\d\d)(?::?(\d\d))?(?::?\d\d)?)?"
_DATE_IN_NAME = re.compile(rf"(?<!\d){_DATE}(?!\d)")
# Mercator Ocean marks the day of the run with an R, and weather services mark the hour of a cycle with a Z.
_MARKED_START = re.compile(r"(?<![A-Za-z0-9])R(\d{8})(?!\d)|(?<!\d)(\d{8}T?\d\d)[Zz]")
# Eight digits that give a year outside these are some other number.
_YEARS = range(1800, 2200)


class NamedStart(NamedTuple):
    """A date in a path."""

    date: datetime.datetime
    is_marked: bool  # whether the path says that the date is a start; a bare date may as well be the file's first day


def start_in_name(path: str) -> NamedStart | None:
    """Return the marked start in a file's name, or else the earliest date there."""
    name = PurePosixPath(path.replace("\\", "/")).name
    marked = _MARKED_START.search(name)
    dates = _dates_in(marked[marked.lastindex or 0] if marked else name)
    return NamedStart(min(dates), marked is not None) if dates else None


def start_in_folders(path: str) -> NamedStart | None:
    """Return the last date among a file's folders, as in 20240103/ or 2024/01/03/T06Z/."""
    dates = _dates_in(str(PurePosixPath(path.replace("\\", "/")).parent))
    return NamedStart(dates[-1], is_marked=False) if dates else None


def start_by_pattern(path: str, pattern: str) -> NamedStart:
    """Return the date that the user's `start_pattern` finds in a path: in its first group, or in the whole match."""
    try:
        expression = re.compile(pattern)
    except re.error as error:
        raise InputError(f"start_pattern={pattern!r} is not a regular expression ({error}).") from error
    match = expression.search(path)
    dates = _dates_in(match[1 if expression.groups else 0] or "") if match else []
    if not dates:
        raise InputError(
            f"start_pattern={pattern!r} finds no date in '{path}'. Its group must hold one such as 20240103 or "
            "2024-01-03T06."
        )
    return NamedStart(dates[0], is_marked=True)


def _dates_in(text: str) -> list[datetime.datetime]:
    dates = []
    for match in _DATE_IN_NAME.finditer(text):
        year, month, day, hour, minute = (int(digits or 0) for digits in match.groups())
        with contextlib.suppress(ValueError):
            if year in _YEARS:
                dates.append(datetime.datetime(year, month, day, hour, minute))
    return dates
