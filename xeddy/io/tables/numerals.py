"""Reads numbers as people and spreadsheets write them: padded, grouped in thousands, or with a decimal comma."""

import contextlib
import re
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from xeddy.errors import InputError
from xeddy.io.tables.table import Table

# The ="..." or the leading apostrophe that marks text in a spreadsheet.
_TEXT_MARKS = '^(?:="|\')|"$'
# A space, a quotation mark, an apostrophe, or any character that is not printable ASCII.
_MAY_NEED_TRIMMING = re.compile(r"[^\x21\x23-\x26\x28-\x7e]")
# East Asian keyboards type full-width digits, letters and signs, which lie at a fixed distance from ASCII's.
_FULL_WIDTH_TO_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
# No-break and thin spaces look like a space, and a zero-width one like nothing.
_SPACES_TO_ASCII = {**dict.fromkeys((0xA0, 0x2007, 0x2009, 0x202F, 0x3000), " "), 0x200B: None}
_FULL_WIDTH_COMMA = "\uff0c"
_MINUS_SIGNS = "[\u2212\u2013]"
# Spaces and apostrophes group thousands, and a degree sign may follow a number.
_SPACES_APOSTROPHES_AND_DEGREE_SIGNS = "[\\s'\u2019\u00b0\u00ba]"
# Between two digits they must part groups of three, or else the cell holds two numbers, as "65.5 15" does.
_MARK_BETWEEN_DIGITS = rf"\d{_SPACES_APOSTROPHES_AND_DEGREE_SIGNS}+\d"
_DIGITS_IN_THREES = (
    "\\D*(?:[1-9]\\d{0,2}(?:[ '\u2019]\\d{3})+|\\d+)"
    r"(?:[.,](?:(?:\d{3} )+\d{1,3}|\d*))?(?:[eE][-+]?\d+)?[^\d.,]*"
)
# Points may group its thousands, or commas may, as in 1.234,5 and 1,234.5.
_NUMBER_WITH_COMMA = r"[-+]?(?:(?:\d*|\d{1,3}(?:\.\d{3})+),\d+|\d+,|\d{1,3}(?:,\d{3})+(?:\.\d*)?)(?:[eE][-+]?\d+)?"
# A point that is not followed by exactly three digits cannot group thousands.
_NUMBER_WITH_DECIMAL_POINT = r"[-+]?\d*\.(?:\d{1,2}|\d{4,})"
_PYTHON_NUMBER = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_THOUSANDS_MARKS = {".": ",", ",": "."}  # by decimal mark
_NINES = [float("9" * digits + fraction) for digits in range(2, 15) for fraction in ("", ".9", ".99", ".999")]
# The decimal mark is told from at most this many cells of each column.
_MOST_SAMPLED_CELLS = 5000


def is_text(cells: pd.Series) -> bool:
    """Say whether a column holds strings or other objects, as opposed to numbers or dates."""
    return cells.dtype.kind in "OUST"


def trim(cells: pd.Series) -> pd.Series:
    """Return cells as text, without the padding and quoting that spreadsheets add. A missing cell becomes ""."""
    # Most columns need nothing, and one search shows that. Joining fails where a cell is not a string.
    with contextlib.suppress(TypeError):
        if not _MAY_NEED_TRIMMING.search("".join(cells.tolist())):
            return cells.astype(str)
    text = decode_bytes(cells).astype(object).where(cells.notna(), "").astype(str)
    text = text.str.translate(_SPACES_TO_ASCII).str.strip().str.replace(_TEXT_MARKS, "", regex=True)
    return text.str.translate(_FULL_WIDTH_TO_ASCII)


def decode_bytes(cells: pd.Series) -> pd.Series:
    """Return cells with text in place of bytes, without the blanks and zeros that pad NetCDF's arrays of characters."""
    if cells.dtype.kind not in "OS" or isinstance(cells.dtype, pd.StringDtype | pd.CategoricalDtype):
        return cells
    values = cells.tolist()
    if not any(isinstance(value, bytes) for value in values):
        return cells
    text = [value.decode(errors="replace").strip(" \0") if isinstance(value, bytes) else value for value in values]
    return pd.Series(text, cells.index, dtype=object)


def read_numbers(cells: pd.Series, decimal: str, unit: str | None = None, *, is_position: bool = False) -> np.ndarray:
    """Return a column as floats, with NaN for each cell that holds no finite number.

    `decimal` is the decimal mark. A cell may end with the column's `unit`, as in "2 km". Only in a position may it
    end with a point of the compass, as in "12.5S", since elsewhere "12.5 s" is no negative number.
    """
    if not is_text(cells):
        return _nan_for_infinite(cells.to_numpy(float, na_value=np.nan))
    if decimal == ".":
        numbers = read_plain_numbers(cells)
        if numbers is not None:
            return numbers
    text = _strip_decoration(trim(cells).str.removesuffix(unit or ""))
    if is_position:
        text = text.str.replace(r"^([\d.,]+)[SWsw]$", r"-\1", regex=True)
        text = text.str.replace(r"^([\d.,]+)[NEne]$", r"\1", regex=True)
    is_grouped = text.str.fullmatch(_grouped_number_pattern(decimal))
    text = text.where(~is_grouped, text.str.replace(_THOUSANDS_MARKS[decimal], ""))
    text = text.str.replace(",", ".")
    is_readable = text.str.fullmatch(_PYTHON_NUMBER)
    return _nan_for_infinite(np.array(text.where(is_readable, "nan"), float))


def is_fill_value(numbers: np.ndarray) -> np.ndarray:
    """Return where numbers are all nines, as -999, 9999 and -99.9 are, with which tables mark a missing value."""
    return np.isin(abs(numbers), _NINES)


def read_plain_numbers(cells: pd.Series) -> np.ndarray | None:
    """Return text cells as floats if each is empty or a number as Python writes it, and None otherwise.

    This is much quicker than the general way of `read_numbers`.
    """
    # Python reads "12_5" as 125.
    if "_" in _joined(cells):
        return None
    text = cells.to_numpy(object)
    try:
        try:
            numbers = text.astype(float)
        except ValueError:
            numbers = np.where(text == "", "nan", text).astype(float)
    except (ValueError, TypeError):
        return None
    return _nan_for_infinite(numbers)


def find_decimal_mark(table: Table, numeric_columns: Iterable[Hashable]) -> str:
    """Return "." or ",", as told by those cells of the `numeric_columns` that can be read in one way only.

    With no comma in any number, the mark is ".". A table whose only evidence is numbers such as "1,234" is refused,
    unless semicolons delimit its cells, in which case the mark is ",".
    """
    stride = len(table.rows) // _MOST_SAMPLED_CELLS + 1
    columns = [table.rows[heading] for heading in numeric_columns]
    samples = [cells.iloc[::stride] for cells in columns if is_text(cells)]
    if not any(comma in _joined(cells) for cells in samples for comma in (",", _FULL_WIDTH_COMMA)):
        return "."
    text = pd.concat([_strip_decoration(cells) for cells in samples]).str.rstrip("NSEWnsew")
    with_comma = text[text.str.fullmatch(_NUMBER_WITH_COMMA)]
    if with_comma.empty:
        return "."
    decimal_comma_count = (~with_comma.str.fullmatch(_grouped_number_pattern(decimal="."))).sum()
    decimal_point_count = text.str.fullmatch(_NUMBER_WITH_DECIMAL_POINT).sum()
    if decimal_comma_count:
        # One slip of the hand must not turn every 12.345 into 12345.
        return "," if decimal_comma_count >= decimal_point_count else "."
    has_a_second_mark = with_comma.str.contains(r"\.|,.*,").any()
    if has_a_second_mark or decimal_point_count:
        return "."
    if table.has_semicolons:
        return ","
    raise InputError(
        f"Line {with_comma.index[0]} of '{table.source}' has '{with_comma.iloc[0]}', where the comma may mark decimals "
        'or thousands. Say which, with decimal="," or decimal=".".'
    )


def _joined(cells: pd.Series) -> str:
    """Return all the cells of a column as one text, which is quick to search."""
    try:
        return "".join(cells.tolist())
    except TypeError:
        return "".join(map(str, cells.tolist()))


def _grouped_number_pattern(decimal: str) -> str:
    """Return a regular expression for a number whose thousands are grouped, such as 1,234.5 or 1.234,5."""
    thousands = re.escape(_THOUSANDS_MARKS[decimal])
    return rf"[-+]?[1-9]\d{{0,2}}(?:{thousands}\d{{3}})+(?:{re.escape(decimal)}\d*)?"


def _strip_decoration(cells: pd.Series) -> pd.Series:
    """Return cells without spaces and degree signs, and with every way of writing a sign turned into the usual one."""
    text = trim(cells).str.replace(_MINUS_SIGNS, "-", regex=True)
    is_parted = text.str.contains(_MARK_BETWEEN_DIGITS)
    if is_parted.any():
        text = text.where(~is_parted | text.str.fullmatch(_DIGITS_IN_THREES), "")
    text = text.str.replace(_SPACES_APOSTROPHES_AND_DEGREE_SIGNS, "", regex=True)
    text = text.str.replace(r"^\((.*)\)$", r"-\1", regex=True)  # (12.5), as accountants write -12.5
    return text.str.replace(r"^([\d.,]+)-$", r"-\1", regex=True)  # 12.5-


def _nan_for_infinite(numbers: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(numbers), numbers, np.nan)
