"""Numbers as people and spreadsheets write them."""

import contextlib
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from xeddy.errors import InputError

_PADDING = '^[\\s\u00a0\u200b]*(?:="|\')?|"?[\\s\u00a0\u200b]*$'
_NOT_PLAIN = re.compile(r"[^\x21\x23-\x26\x28-\x7e]")  # a space, a quotation mark, or not ASCII
_NARROWED = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}  # full-width digits, letters and signs
_GROUPED = r"[-+]?[1-9]\d{0,2}(?:%s\d{3})+"


def is_text(column: pd.Series) -> bool:
    return column.dtype.kind in "OUST"


def trim(column: pd.Series) -> pd.Series:
    """Cells as text, without the padding and quoting that spreadsheets add."""
    with contextlib.suppress(TypeError):
        if not _NOT_PLAIN.search("".join(column.tolist())):
            return column.astype(str)
    text = column.astype(object).where(column.notna(), "").astype(str)
    return text.str.replace(_PADDING, "", regex=True).str.translate(_NARROWED)


def _strip_decoration(column: pd.Series) -> pd.Series:
    text = trim(column).str.replace("[\u2212\u2013]", "-", regex=True)
    text = text.str.replace("[\\s\u00a0\u202f\u2009'\u2019\u00b0\u00ba]", "", regex=True)
    text = text.str.replace(r"^\((.*)\)$", r"-\1", regex=True).str.replace(r"^([\d.,]+)[-SWsw]$", r"-\1", regex=True)
    return text.str.replace(r"^([\d.,]+)[NEne]$", r"\1", regex=True)


def _joined(column: pd.Series) -> str:
    try:
        return "".join(column.tolist())
    except TypeError:
        return "".join(map(str, column.tolist()))


def decimal_mark(numeric: Iterable[pd.Series], source: str, semicolons: bool) -> str:
    """The decimal mark of a table's numeric columns, from the cells that can be read in one way only."""
    samples = [column.iloc[:: len(column) // 5000 + 1] for column in numeric if is_text(column)]
    if not any("," in own or "\uff0c" in own for own in map(_joined, samples)):
        return "."
    text = pd.concat(map(_strip_decoration, samples))
    with_comma = text[text.str.fullmatch(r"[-+]?[\d.,]*,[\d.,]*(?:[eE][-+]?\d+)?")]
    if with_comma.empty:
        return "."
    grouped = with_comma.str.fullmatch(_GROUPED % "," + r"(?:\.\d*)?")
    if not grouped.all():
        return ","
    if with_comma.str.contains(r"\.|,.*,").any() or text.str.fullmatch(r"[-+]?\d*\.(?:\d{1,2}|\d{4,})").any():
        return "."
    if semicolons:
        return ","
    raise InputError(
        f"Line {with_comma.index[0]} of '{source}' has '{with_comma.iloc[0]}', where the comma may mark decimals "
        'or thousands. Say which, with decimal="," or decimal=".".'
    )


def as_plain_numbers(column: pd.Series) -> np.ndarray | None:
    """None unless every cell is empty or a number as Python writes it."""
    cells = column.to_numpy(object)
    try:
        try:
            values = cells.astype(float)
        except ValueError:
            values = np.where(cells == "", "nan", cells).astype(float)
    except (ValueError, TypeError):
        return None
    return np.where(np.isfinite(values), values, np.nan)


def parse(column: pd.Series, decimal: str, unit: str | None = None) -> np.ndarray:
    """Floats, and NaN for a cell that holds no number. A cell may repeat its column's `unit`."""
    if not is_text(column):
        values = column.to_numpy(float, na_value=np.nan)
        return np.where(np.isfinite(values), values, np.nan)
    if decimal == "." and (plain := as_plain_numbers(column)) is not None:
        return plain
    text, separator = _strip_decoration(trim(column).str.removesuffix(unit or "")), "." if decimal == "," else ","
    grouped = text.str.fullmatch(_GROUPED % ("\\" + separator) + rf"(?:\{decimal}\d*)?")
    text = text.where(~grouped, text.str.replace(separator, "")).str.replace(",", ".")
    readable = text.str.fullmatch(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
    return parse(pd.Series(np.array(text.where(readable, "nan"), float)), decimal)
