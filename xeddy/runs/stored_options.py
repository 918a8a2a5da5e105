"""The form in which an output folder keeps the options of its run, for a later append.

Numbers, text, dates and paths are kept as JSON, and a URL without its login and query. An array or a function is not
kept. It leaves a mark, with a checksum by which an append can tell that it was given another.
"""

import datetime
import functools
import numbers
import os
import zlib
from collections.abc import Mapping
from typing import Any

import cftime
import numpy as np
import xarray as xr

from xeddy.core import units
from xeddy.errors import InputError, without_secrets

_MARK = "<given in Python"


def as_json(value: object) -> Any:
    """Return an option as JSON can hold it, and as xeddy reads it again."""
    if isinstance(value, Mapping) and not isinstance(value, xr.Dataset):
        return {str(name): as_json(item) for name, item in value.items()}
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1):
        return [as_json(item) for item in value]
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return f"{units.seconds(value, 'a duration', sign='any')!r} s"
    if isinstance(value, datetime.date | np.datetime64 | cftime.datetime):
        return str(value)
    if isinstance(value, str | os.PathLike):
        return without_secrets(str(os.fspath(value)))
    if isinstance(value, np.generic | np.ndarray | xr.DataArray) and value.ndim == 0:
        return as_json(value.item())
    if isinstance(value, int | float | None):
        return value
    return f"{_MARK}, checksum {zlib.crc32(_contents(value))}>"


def restored(name: str, stored: Any, given: Any) -> Any:
    """Return the earlier value of the option `name`. If it left only a mark, the same must be `given` again."""
    if not (isinstance(stored, str) and stored.startswith(_MARK)):
        return stored
    if as_json(given) != stored:
        raise InputError(
            f"The earlier run was given a Python object as {name}=, which its output cannot hold, and this one has "
            f"other settings ('{name}'). Append with xeddy.run, and give the same {name}= again."
        )
    return given


def _contents(value: object) -> bytes:
    """Return what must stay the same of an array or a function, and does so in any process."""
    # An array with more dims than a map runs along time, and so rightly differs from one append to the next.
    if isinstance(value, xr.DataArray) and value.ndim == 2 and "time" not in value.dims:
        return value.values.astype(float).tobytes()
    return repr(_numbers_in(value)).encode() if callable(value) else b""


def _numbers_in(function: Any) -> list[Any]:
    """Return the numbers that a function holds itself, such as its threshold. Global variables are not seen."""
    if isinstance(function, functools.partial):
        held = [*function.args, *function.keywords.values(), *_numbers_in(function.func)]
    elif hasattr(function, "__code__"):
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
        # Whole numbers are left out of the code's own, since Python's versions differ in which they list.
        held = [*enclosed, *defaults, *(item for item in function.__code__.co_consts if isinstance(item, float))]
    else:
        held = []
    return [float(item) for item in held if isinstance(item, numbers.Real)]
