"""Delimited text as people save it: any encoding or delimiter, with titles, units and empty rows."""

import codecs
import csv
import io
import operator
import re
from collections.abc import Mapping, Sequence

import fsspec
import numpy as np
import pandas as pd

from xeddy.errors import InputError
from xeddy.io.trajectories import columns
from xeddy.io.trajectories.columns import Table

MOST_BYTES = 2**30

_DELIMITERS = (",", ";", "\t", "|", " ")
_LINES_ABOVE_HEADER = 200
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: str, named: Mapping[str, str], encoding: str | None) -> Table:
    text = _decode(_read_bytes(path), path, encoding)
    if max(text.count("\n"), text.count("\r")) > columns.MOST_ROWS + _LINES_ABOVE_HEADER:
        raise columns.too_many_rows(path)
    lines = io.StringIO(text, newline=None).readlines()
    above, delimiter, headings = _find_header(lines[:_LINES_ABOVE_HEADER], named, path)
    table = Table(path, pd.DataFrame(), is_text=True, semicolons=delimiter == ";")
    width, body = len(headings), lines[above + 1 :]
    if (cells := _plain_cells(body, delimiter, width)) is not None:
        numbers: Sequence[int] = range(above + 2, len(lines) + 1)
    else:
        rows, numbers = _sifted_rows(lines, above, delimiter, width, table)
        cells = np.array(rows, object)
    table.rows = pd.DataFrame(cells.reshape(-1, width), numbers, headings, dtype=object, copy=False)
    _take_units_row(table, named)
    return table


def _plain_cells(lines: list[str], delimiter: str, width: int) -> np.ndarray | None:
    """The quick way, where each line is a full row with no quoting or padding."""
    text = "".join(lines).removesuffix("\n").replace("\n", delimiter)
    if delimiter == " " or '"' in text or f"{delimiter} " in delimiter + text:
        return None
    if set(map(operator.methodcaller("count", delimiter), lines)) != {width - 1}:
        return None
    cells = text.split(delimiter)
    return np.fromiter(cells, object, len(cells)) if all(map(str.strip, set(cells[::width]))) else None


def _sifted_rows(
    lines: list[str], above: int, delimiter: str, width: int, table: Table
) -> tuple[list[list[str]], list[int]]:
    """Without comments and empty rows. Those that cannot be used are counted in `table`."""
    path, rows = table.source, []
    numbers: list[int] = []
    reader = _reader(lines[above + 1 :], delimiter)
    try:
        for cells in reader:
            if "\n" in "".join(cells) and reader.line_num - (numbers[-1] - above - 1 if numbers else 0) > 20:
                raise csv.Error("a quotation mark is never closed")
            if not "".join(cells).strip() or (cells[0].startswith("#") and len(cells) < width):
                continue
            if "".join(cells[width:]).strip():
                table.dropped["more cells than the header has"] += 1
            elif len(cells) < width and above + 1 + reader.line_num == len(lines) and not lines[-1].endswith("\n"):
                table.dropped["the last line is cut short"] += 1
            else:
                rows.append(cells[:width] + [""] * (width - len(cells)))
                numbers.append(above + 1 + reader.line_num)
    except csv.Error as error:
        raise InputError(
            f"Cannot read '{path}' after line {numbers[-1] if numbers else above + 1}: {error}. Mend it."
        ) from error
    if table.dropped["more cells than the header has"] > len(rows):
        raise InputError(
            f"Most rows of '{path}' have more cells than its header. If commas are both the delimiter and the "
            "decimal mark, save it again with semicolons between the cells."
        )
    return rows, numbers


def _read_bytes(path: str) -> bytes:
    try:
        with fsspec.open(str(path), "rb", compression="infer", expand=False) as file:
            contents = file.read(MOST_BYTES + 1)
    except (OSError, EOFError) as error:
        raise InputError(f"Cannot read '{path}' ({error}). Check the file.") from error
    if len(contents) > MOST_BYTES:
        raise InputError(
            f"'{path}' is larger than {MOST_BYTES // 2**30} GB, which is the limit. Cut it to what you need."
        )
    return contents


def _decode(contents: bytes, path: str, encoding: str | None) -> str:
    if contents.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"'{path}' is a spreadsheet or an archive. Save the table as CSV.")
    head = contents[:400]
    encoding = encoding or next((name for mark, name in _MARKS if contents.startswith(mark)), None)
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = contents.decode(encoding or "utf-8")
    except (UnicodeDecodeError, LookupError) as error:
        if encoding:
            raise InputError(f"Cannot read '{path}' as {encoding} ({error}). Give the right encoding=.") from error
        # Numbers and dates are the same in every legacy code page; only labels could differ.
        text = contents.decode("cp1252", errors="backslashreplace")
    return text.replace("\ufeff", "").rstrip("\x00\x1a")


def _reader(lines: list[str], delimiter: str) -> "csv._reader.Reader":  # type: ignore[name-defined]
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _find_header(lines: list[str], named: Mapping[str, str], path: str) -> tuple[int, str, list[str]]:
    """The number of lines above the header, the delimiter and the headings."""
    for pattern, known in columns.HEADLESS.items():
        if lines and re.fullmatch(pattern, lines[0]):
            return -1, " ", list(known)
    # A title may mention longitude and latitude too, so spaces delimit only if nothing else does.
    for delimiters in (_DELIMITERS[:-1], _DELIMITERS[-1:]):
        candidates = []
        for number, line in enumerate(lines):
            # Numbers alone are no header, unless the user named columns so.
            for delimiter in delimiters if named or re.search(r"[^\W\d]", line) else ():
                if delimiter != " " and delimiter not in line:
                    continue
                headings = [cell.strip() for cell in next(_reader([line.lstrip("#% ")[:10000]], delimiter), [])]
                found = columns.recognize(headings, named)
                if columns.has_position(found):
                    candidates.append((-sum(map(bool, found.values())), number, delimiter, headings))
        if candidates:
            return min(candidates)[1:]
    first = next((line.strip() for line in lines if line.strip()), "")
    raise InputError(
        f"Found no header with positions in '{path}', "
        + (f"which begins '{first[:100]}'. " if first else "which is empty. ")
        + 'It needs one, with the columns named if their names are unusual, as in lon="...", lat="...", time="...".'
    )


def _take_units_row(table: Table, named: Mapping[str, str]) -> None:
    """Remove a first row that holds units, as ERDDAP writes, and keep them."""
    if table.rows.empty:
        return
    found = columns.recognize(table.rows.columns, named)
    first = dict(zip(table.rows.columns, (cell.strip() for cell in table.rows.iloc[0])))
    positions = [first[column] for role in ("lon", "lat", "x", "y") for column in found[role]]
    missing = re.compile(r"|nan?|n/a|null|none|-+", re.IGNORECASE)
    if not any(re.search(r"\d", cell) for cell in positions) and not all(map(missing.fullmatch, positions)):
        table.units = {column: cell.strip("()[] ") for column, cell in first.items() if not missing.fullmatch(cell)}
        table.rows = table.rows.iloc[1:]
