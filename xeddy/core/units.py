"""Reads units as files spell them, and lengths and durations as users type them.

An option such as a radius may be text with a unit, like "10 km", or a bare number, which is in SI. The functions that
read one take the option's `name` for their messages.
"""

import contextlib
import datetime
import functools
import math
import numbers
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from xeddy.core import udunits
from xeddy.errors import InputError, warn

Length = float | str
Duration = float | str | datetime.timedelta | np.timedelta64

DAY = 86400.0

_NUMBER_AND_UNIT = re.compile(r"\s*(?P<number>[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(?P<unit>.*?)\s*")
# A number in an option's unit that is not a power, as in "1 500 m" or "10-20 km". UDUNITS would multiply the two.
_SECOND_NUMBER = re.compile(r"(?:^|[\s.(/·]|(?<!\*)\*(?!\*))[-+]?\d")
# Sailors mean nautical miles by this, and UDUNITS nanometres.
_AMBIGUOUS_UNIT = "nm"
# The word that brings in the epoch of a time's units, as in "days since 2000-01-01".
_SINCE = re.compile(r"\s+(since|after|from|ref)\s+(?=[-+]?\d)", re.IGNORECASE)
_TO_ASCII = str.maketrans("⁻¹²·", "-12 ")
# People write these, and UDUNITS lacks them or reads them otherwise: "ms-1" would be per millisecond.
_RESPELLINGS = {
    r"^([ck]?m)s\^?-1$": r"\1 s-1",
    r"\bdeg\b": "degree",
    r"\bkn\b": "knot",
    r"\bhrs\b": "h",
    r"\bmins\b": "min",
    r"(?i) utc$": "",
    "#": "1",
}


@functools.lru_cache(maxsize=512)
def factor(units: str, target: str) -> float | None:
    """Return the factor that converts a value in `units` to `target`, such as 1000 from "km" to "m".

    The result is None if UDUNITS does not know the units, if they measure something else, or if they have an epoch.
    """
    text = units.strip().translate(_TO_ASCII)
    target_unit = udunits.parse(target.strip() or "1")
    if target_unit is None:
        return None
    for spelling in (text, text.lower()):
        for pattern, replacement in _RESPELLINGS.items():
            spelling = re.sub(pattern, replacement, spelling)
        unit = udunits.parse(spelling.strip())
        if unit is not None and unit.powers == target_unit.powers:
            return unit.scale / target_unit.scale
    return None


def stated_units(attrs: Mapping[Any, Any]) -> str | None:
    """Return the units that a variable's attributes state, or None. An epoch is always brought in by " since "."""
    for key, value in attrs.items():
        if str(key).lower() in ("units", "unit") and str(value).strip():
            return _SINCE.sub(" since ", str(value).strip())
    return None


def quantity(value: object, target: str, name: str, *, example: str, sign: str = "positive") -> float:
    """Read an option as a finite number in the SI unit `target`, or refuse it with a message that shows `example`.

    `sign` says which values are allowed: "positive", "non-negative" or "any".
    """
    number = _convert(value, target)
    if number is None or not math.isfinite(number):
        raise InputError(f'Cannot read {name}={value!r}. Give a number in {target}, or text like "{example}".')
    if (sign == "positive" and number <= 0) or (sign == "non-negative" and number < 0):
        raise InputError(f'{name} must be {sign}, but is {value!r}. Give a value like "{example}".')
    return number


def _convert(value: object, target: str) -> float | None:
    """Return a number, a timedelta or text with a unit as a number in `target`, or None if it is no such quantity."""
    if isinstance(value, bool):
        return None
    if isinstance(value, str):
        return _convert_text(value, target)
    # A month has no fixed length, an integer may be too large for a float, and an array may hold anything.
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        if isinstance(value, datetime.timedelta | np.timedelta64):
            return float(np.timedelta64(value) / np.timedelta64(1, "s")) if target == "s" else None
        if isinstance(value, numbers.Real) or getattr(value, "shape", None) == ():
            return float(np.asarray(value))
    return None


def _convert_text(text: str, target: str) -> float | None:
    """Return text such as "10 km" as a number in `target`, or None if it is not one number with such a unit."""
    match = _NUMBER_AND_UNIT.fullmatch(text)
    if match is None:
        return None
    unit = match["unit"]
    # The 1 of "1/s" is harmless.
    if _SECOND_NUMBER.search(unit.removeprefix("1/")) or unit.lower() == _AMBIGUOUS_UNIT:
        return None
    scale = factor(unit, target) if unit else 1.0
    return float(match["number"]) * scale if scale else None


def converts(value: object, target: str) -> bool:
    """Say whether an option can be read as a quantity in the unit `target`."""
    return _convert(value, target) is not None


def is_bare(value: object) -> bool:
    """Say whether an option is a number with no unit, which is then taken to be in SI."""
    if isinstance(value, str):
        match = _NUMBER_AND_UNIT.fullmatch(value)
        return match is not None and not match["unit"]
    return not isinstance(value, datetime.timedelta | np.timedelta64)


def warn_of_bare_number(number: float, name: str, taken_as: str, likely_unit: str) -> None:
    """Warn that a bare number is read in the unit `taken_as`, though the user probably meant `likely_unit`."""
    likely = f'{name}="{number:g} {likely_unit}"'
    warn(f"{name}={number:g} is taken as {number:g} {taken_as}. If that is not meant, write {likely}.")


def metres(value: object, name: str, *, sign: str = "positive", cell: float | None = None) -> float:
    """Read a length option in metres. A bare number under a tenth of the grid's `cell` size gets a warning.

    Examples
    --------
    >>> metres("10 km", "radius")
    10000.0
    """
    length = quantity(value, "m", name, example="10 km", sign=sign)
    if cell is not None and is_bare(value) and 0 < abs(length) < cell / 10:
        warn_of_bare_number(length, name, f"m, far below the grid's {cell / 1e3:.3g} km", "km")
    return length


def seconds(value: object, name: str, *, sign: str = "positive", step: float | None = None) -> float:
    """Read a duration option in seconds. A bare number under a hundredth of the time `step` gets a warning."""
    duration = quantity(value, "s", name, example="3 days", sign=sign)
    if step is not None and is_bare(value) and 0 < abs(duration) < step / 100:
        warn_of_bare_number(duration, name, f"seconds, far below the step of {step / DAY:.3g} day(s)", "days")
    return duration


def days(value: object, name: str) -> float:
    """Read, in days, an option that is compared with `lifetime`. A bare number counts days, as that variable does."""
    duration = seconds(value, name, sign="non-negative")
    return duration if is_bare(value) else duration / DAY


def amplitude(value: object, target: str, name: str) -> float:
    """Read a difference of height or of stream function in `target`. A bare height of 1 m or more gets a warning."""
    size = quantity(value, target, name, example=f"0.01 {target}", sign="non-negative")
    if target == "m" and is_bare(value) and size >= 1:
        warn_of_bare_number(size, name, "m, which is more than eddies reach", "cm")
    return size
