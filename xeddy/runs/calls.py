"""Writes a call from Python as a report shows it, in the place of a command line."""

import os
from collections.abc import Iterable, Mapping

import pandas as pd
import xarray as xr

from xeddy.errors import without_secrets


def describe_call(function: str, arguments: Iterable[object], keywords: Mapping[str, object]) -> str:
    """Return a call of one of xeddy's functions as text, with no data and no secrets in it."""
    texts = [_describe_value(value) for value in arguments]
    texts += [f"{name}={_describe_value(value)}" for name, value in keywords.items()]
    return f"xeddy.{function}({', '.join(texts)})"


def _describe_value(value: object) -> str:
    if isinstance(value, str | os.PathLike):
        return repr(without_secrets(str(os.fspath(value))))
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_describe_value, value))}]"
    if isinstance(value, xr.Dataset | xr.DataArray | pd.DataFrame):
        return f"<{type(value).__name__}>"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{str(key)!r}: {_describe_value(item)}" for key, item in value.items()) + "}"
    # A function goes by its name.
    return getattr(value, "__name__", None) or " ".join(repr(value).split())
