"""Splits delimited text into a table, as people save it: with any delimiter, titles, units, comments and empty rows.

`columns.py` defines a column's heading, name and role.
"""

import csv
import io
import operator
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from xeddy.errors import InputError
from xeddy.io.tables.columns import POSITION_NAMES, Vocabulary, find_candidates, has_position
from xeddy.io.tables.decoding import read_decoded
from xeddy.io.tables.table import Table, TableOptions, check_row_count

_DELIMITERS = ("\t", ",", ";", "|")
_MOST_LINES_ABOVE_HEADER = 200
_LONGEST_HEADER = 10_000  # characters
# A quoted cell that runs on for more lines than this lacks its closing quotation mark.
_MOST_LINES_IN_A_CELL = 20
_LETTER = re.compile(r"[^\W\d]")
_MISSING_VALUE = re.compile(r"|nan?|n/a|null|none|-+", re.IGNORECASE)

# Reasons for leaving a row out, worded to follow "3 with".
_TOO_MANY_CELLS = "more cells than the header has"
_CUT_SHORT = "a last line that is cut short"


class _Header(NamedTuple):
    """A text file's header. `line_number` counts from 1, and is 0 for a known layout that has no header."""

    line_number: int
    delimiter: str
    headings: list[str]


class _Body(NamedTuple):
    """The (row, column) text cells below a header, each row's line number, and the count of bad rows by reason."""

    cells: np.ndarray
    line_numbers: Sequence[int]
    dropped: Counter[str]


def read_text_table(path: str, vocabulary: Vocabulary, options: TableOptions) -> Table:
    """Read a delimited text file as a table of text cells, indexed by line number.

    The header is found by the column names of `vocabulary`, and by those that the user named.
    """
    text = read_decoded(path, options.encoding)
    line_count = max(text.count("\n"), text.count("\r"))
    # The header is not yet found, so the most lines that could lie above it are not counted as rows.
    check_row_count(line_count - _MOST_LINES_ABOVE_HEADER, path)
    lines = io.StringIO(text, newline=None).readlines()

    header = _find_header(lines[:_MOST_LINES_ABOVE_HEADER], vocabulary, options.named_columns, path)
    body = _split_regular_body(lines, header)
    if body is None:
        body = _split_irregular_body(lines, header, path)
    rows = pd.DataFrame(body.cells, body.line_numbers, header.headings, dtype=object, copy=False)
    table = Table(path, rows, is_text=True, has_semicolons=header.delimiter == ";", dropped=body.dropped)
    _take_units_from_first_row(table, vocabulary, options.named_columns)
    return table


def _find_header(lines: list[str], vocabulary: Vocabulary, named_columns: Mapping[str, str], path: str) -> _Header:
    """Find the header among the first `lines` of a file, and refuse a file in which no line names the positions."""
    for pattern, headings in vocabulary.headerless_layouts.items():
        if lines and re.fullmatch(pattern, lines[0]):
            return _Header(0, " ", list(headings))
    # A title may mention longitude and latitude too, so spaces delimit only if nothing else does.
    for delimiters in (_DELIMITERS, (" ",)):
        header = _best_header(lines, delimiters, vocabulary, named_columns)
        if header is not None:
            return header
    first_line = next((line.strip() for line in lines if line.strip()), "")
    beginning = f"begins '{first_line[:100]}'" if first_line else "is empty"
    raise InputError(
        f"Found no header with positions in '{path}', which {beginning}. "
        'It needs one, with the columns named if their names are unusual, as in lon="...", lat="...", time="...".'
    )


def _best_header(
    lines: list[str], delimiters: Sequence[str], vocabulary: Vocabulary, named_columns: Mapping[str, str]
) -> _Header | None:
    """Return the line and delimiter that give columns for the most roles, positions among them, or else None.

    In a tie the earlier line wins, and then the earlier of `delimiters`.
    """
    best_header = None
    most_roles = 0
    for line_number, line in enumerate(lines, start=1):
        # Numbers alone are no header, unless the user has named columns, which may be numbered.
        if not named_columns and not _LETTER.search(line):
            continue
        for delimiter in delimiters:
            if delimiter != " " and delimiter not in line:
                continue
            uncommented = line.lstrip("#% ")[:_LONGEST_HEADER]
            headings = [cell.strip() for cell in next(_csv_reader([uncommented], delimiter), [])]
            candidates = find_candidates(headings, vocabulary, named_columns)
            role_count = len([role for role in candidates if candidates[role]])
            if has_position(candidates) and role_count > most_roles:
                best_header = _Header(line_number, delimiter, headings)
                most_roles = role_count
    return best_header


def _split_regular_body(lines: list[str], header: _Header) -> _Body | None:
    """Split the lines below the header quickly, if each is a full row with no quoting or padding. Else return None."""
    delimiter = header.delimiter
    width = len(header.headings)
    body_lines = lines[header.line_number :]
    text = "".join(body_lines).removesuffix("\n").replace("\n", delimiter)
    has_padding = text.startswith(" ") or f"{delimiter} " in text
    if delimiter == " " or '"' in text or has_padding:
        return None
    delimiters_per_line = set(map(operator.methodcaller("count", delimiter), body_lines))
    if delimiters_per_line != {width - 1}:
        return None
    cells = text.split(delimiter)
    # A row whose first cell is blank may be an empty row, which only `_split_irregular_body` skips.
    first_column = set(cells[::width])
    if not all(map(str.strip, first_column)):
        return None
    line_numbers = range(header.line_number + 1, len(lines) + 1)
    return _Body(np.fromiter(cells, object, len(cells)).reshape(-1, width), line_numbers, Counter())


def _split_irregular_body(lines: list[str], header: _Header, path: str) -> _Body:
    """Split the lines below the header with the csv module, skipping comments and empty rows.

    A short row is filled out with empty cells. A row that is too long, or that the file's end cuts short, is dropped.
    """
    width = len(header.headings)
    rows = []
    line_numbers = []
    dropped = Counter[str]()
    last_good_line = header.line_number
    reader = _csv_reader(lines[header.line_number :], header.delimiter)
    try:
        for cells in reader:
            line_number = header.line_number + reader.line_num
            row_text = "".join(cells)
            if "\n" in row_text and line_number - last_good_line > _MOST_LINES_IN_A_CELL:
                raise csv.Error("a quotation mark is never closed")
            is_short = len(cells) < width
            if not row_text.strip() or (is_short and cells[0].startswith("#")):
                continue
            if "".join(cells[width:]).strip():
                dropped[_TOO_MANY_CELLS] += 1
            elif is_short and line_number == len(lines) and not lines[-1].endswith("\n"):
                dropped[_CUT_SHORT] += 1
            else:
                rows.append(cells[:width] + [""] * (width - len(cells)))
                line_numbers.append(line_number)
                last_good_line = line_number
    except csv.Error as error:
        raise InputError(f"Cannot read '{path}' after line {last_good_line}: {error}. Mend it.") from error
    if dropped[_TOO_MANY_CELLS] > len(rows):
        raise InputError(
            f"Most rows of '{path}' have more cells than its header. If commas are both the delimiter and the "
            "decimal mark, save it again with semicolons between the cells."
        )
    return _Body(np.array(rows, object).reshape(-1, width), line_numbers, dropped)


def _csv_reader(lines: list[str], delimiter: str) -> "csv._reader.Reader":  # type: ignore[name-defined]
    """Return a reader of the cells of `lines`. Where a space is the delimiter, so is any run of spaces and tabs."""
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _take_units_from_first_row(table: Table, vocabulary: Vocabulary, named_columns: Mapping[str, str]) -> None:
    """If the table's first row holds units, as ERDDAP writes them, move it from `table.rows` to `table.units`.

    Such a row has words, and no digits, where the positions should be.
    """
    if table.rows.empty:
        return
    candidates = find_candidates(table.rows.columns, vocabulary, named_columns)
    first_row = {heading: cell.strip() for heading, cell in zip(table.rows.columns, table.rows.iloc[0])}
    position_cells = [first_row[heading] for role in POSITION_NAMES for heading in candidates[role]]
    if any(re.search(r"\d", cell) for cell in position_cells):
        return
    if all(_MISSING_VALUE.fullmatch(cell) for cell in position_cells):
        return
    table.units = {
        heading: cell.strip("()[] ") for heading, cell in first_row.items() if not _MISSING_VALUE.fullmatch(cell)
    }
    table.rows = table.rows.iloc[1:]
