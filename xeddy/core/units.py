"""Units as files spell them, and lengths and durations as users type them."""

import contextlib
import datetime
import functools
import math
import numbers
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from xeddy.errors import InputError, warn

Length = float | str
Duration = float | str | datetime.timedelta | np.timedelta64

DAY = 86400.0

# The usual spellings need not wait for UDUNITS to load.
_USUAL = {
    "m": {"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3},
    "s": {"s": 1.0, "seconds": 1.0, "hours": 3600.0, "day": DAY, "days": DAY},
    "m s-1": {"m s-1": 1.0, "m/s": 1.0},
    "m2 s-1": {"m2 s-1": 1.0},
}
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*")
_EPOCH = re.compile(r"\s+(since|after|from|ref)\s+(?=[-+]?\d)", re.IGNORECASE)
# What people write and UDUNITS lacks, or reads otherwise: "ms-1" would be per millisecond.
_SPELLINGS = {
    r"^([ck]?m)s\^?-1$": r"\1 s-1",
    r"\bdeg\b": "degree",
    r"\bkn\b": "knot",
    r"\bhrs\b": "h",
    r"\bmins\b": "min",
}


@functools.lru_cache(maxsize=512)
def factor(units: str, target: str) -> float | None:
    """The number of `target` in one `units` by UDUNITS, or None where they are unknown or of another kind."""
    if units in _USUAL.get(target, ()):
        return _USUAL[target][units]
    import cf_units

    text = units.strip().translate(str.maketrans("⁻¹²·", "-12 "))
    for spelling in (text, text.lower()) if text and not _EPOCH.search(text) else ():
        for pattern, replacement in _SPELLINGS.items():
            spelling = re.sub(pattern, replacement, spelling)
        # By their ratio, since UDUNITS would also convert a unit into its reciprocal.
        with cf_units.suppress_errors(), contextlib.suppress(ValueError):
            return float((cf_units.Unit(spelling) / cf_units.Unit(target or "1")).convert(1.0, "1"))
    return None


def declared(attrs: Mapping[Any, Any]) -> str | None:
    """A variable's units, under whichever of the usual attribute names holds them."""
    for key, value in attrs.items():
        if str(key).lower() in ("units", "unit") and str(value).strip():
            return _EPOCH.sub(" since ", str(value).strip())
    return None


def quantity(value: object, target: str, name: str, *, example: str, sign: str = "positive") -> float:
    """An option in SI. `sign` is "positive", "non-negative" or "any"."""
    number = _in_si(value, target)
    if number is None or not math.isfinite(number):
        raise InputError(f'Cannot read {name}={value!r}. Give a number in {target}, or text like "{example}".')
    if (sign == "positive" and number <= 0) or (sign == "non-negative" and number < 0):
        raise InputError(f'{name} must be {sign}, but is {value!r}. Give a value like "{example}".')
    return number


def _in_si(value: object, target: str) -> float | None:
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return float(np.timedelta64(value) / np.timedelta64(1, "s")) if target == "s" else None
    if isinstance(value, str):
        match = _QUANTITY.fullmatch(value)
        scale = match and (factor(match[2], target) if match[2] else 1.0)
        return float(match[1]) * scale if match and scale else None
    if isinstance(value, numbers.Real) or getattr(value, "shape", None) == ():
        return None if isinstance(value, bool) else float(np.asarray(value))
    return None


def converts(value: object, target: str) -> bool:
    """Whether an option can be read as a quantity in `target`."""
    return _in_si(value, target) is not None


def is_bare(value: object) -> bool:
    """Whether an option is a number with no unit, which is then taken to be in SI."""
    if isinstance(value, str):
        return bool((match := _QUANTITY.fullmatch(value)) and not match[2])
    return not isinstance(value, datetime.timedelta | np.timedelta64)


def doubt_bare(number: float, name: str, taken_as: str, likely_unit: str) -> None:
    likely = f'{name}="{number:g} {likely_unit}"'
    warn(f"{name}={number:g} is taken as {number:g} {taken_as}. If that is not meant, write {likely}.")


def metres(value: object, name: str, *, sign: str = "positive", cell: float | None = None) -> float:
    """A length option in metres. A bare number that is far below the `cell` size gets a warning.

    Examples
    --------
    >>> metres("10 km", "radius")
    10000.0
    """
    length = quantity(value, "m", name, example="10 km", sign=sign)
    if cell is not None and is_bare(value) and 0 < abs(length) < cell / 10:
        doubt_bare(length, name, f"m, far below the grid's {cell / 1e3:.3g} km", "km")
    return length


def seconds(value: object, name: str, *, sign: str = "positive", step: float | None = None) -> float:
    """A duration option in seconds. A bare number that is far below the time `step` gets a warning."""
    duration = quantity(value, "s", name, example="3 days", sign=sign)
    if step is not None and is_bare(value) and 0 < abs(duration) < step / 100:
        doubt_bare(duration, name, f"seconds, far below the step of {step / DAY:.3g} day(s)", "days")
    return duration


def days(value: object, name: str) -> float:
    """An option that is compared with `lifetime`, in days. Like that variable, a bare number counts days."""
    duration = seconds(value, name, sign="non-negative")
    return duration if is_bare(value) else duration / DAY


def amplitude(value: object, target: str, name: str) -> float:
    """A difference of height or of stream function. A bare height of a metre or more gets a warning."""
    size = quantity(value, target, name, example=f"0.01 {target}", sign="non-negative")
    if target == "m" and is_bare(value) and size >= 1:
        doubt_bare(size, name, "m, which is more than eddies reach", "cm")
    return size
