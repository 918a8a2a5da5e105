"""Reads a table of points in space and time, such as casts or tagged animals, keeping every row and column."""

from typing import Any

import pandas as pd

from xeddy.errors import warn
from xeddy.io.notes import Notes
from xeddy.io.tables.columns import choose_columns
from xeddy.io.tables.table import Table
from xeddy.io.trajectories.cleaning import describe_dropped
from xeddy.io.trajectories.conventions import VOCABULARY
from xeddy.io.trajectories.reader import TrajectoryInput, options_from_keywords, read_tables
from xeddy.io.trajectories.standard_columns import join_fixes, standardize_columns

_POINT_ROLES = ("time", "lon", "lat", "x", "y")
# A number, NaN or an empty cell. Leading zeros and long runs of digits belong to labels, which a number would change.
_LOSSLESS_NUMBER = r"(-?(0|[1-9]\d{0,14})(\.\d*)?([eE][-+]?\d\d)?|[nN]a[nN])?"
# Most columns of text are told from their first cells, which saves matching the rest.
_CELLS_TO_TRY_FIRST = 100


def read_points(
    source: TrajectoryInput, *, as_text: bool = False, **overrides: Any
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return two DataFrames with the same rows: the user's table, and the time and position read from each row.

    The second has `time`, `lon` and `lat` or `x` and `y` (NaT or NaN where unreadable), and `time_as_given`, which is
    the cell that the time was read from. In the first, the columns of a text file become numbers where that loses
    nothing, unless `as_text` is true. `overrides` are the keywords of `open_trajectories`.
    """
    options = options_from_keywords(**overrides)
    notes = Notes()
    user_tables = []
    points_by_table = []
    for table in read_tables(source, options, keep_all_columns=True):
        points = standardize_columns(table, options, notes, _POINT_ROLES)
        time_column = choose_columns(table, VOCABULARY, options.named_columns, _POINT_ROLES).get("time")
        points["time_as_given"] = None if time_column is None else table.rows[time_column].to_numpy()
        points_by_table.append(points)
        user_tables.append(_rows_for_user(table, points["time"], as_text))
        if table.dropped.total():
            warn(f"Some lines of '{table.source}' are no rows, and were left out: {describe_dropped(table.dropped)}.")
    user_table = source if isinstance(source, pd.DataFrame) else pd.concat(user_tables, ignore_index=True)
    return user_table, join_fixes(points_by_table)


def _rows_for_user(table: Table, time: pd.Series, as_text: bool) -> pd.DataFrame:
    """Return a table's rows as `read_points` hands them back.

    Text becomes numbers where that loses nothing, unless `as_text`. In any other table the time column is replaced by
    `time`, the time that was read from each row.
    """
    if table.is_text:
        return table.rows if as_text else table.rows.apply(_as_numbers_if_lossless)
    # A NetCDF file's times are numbers until they are read.
    time_column = table.roles.get("time", "time")
    if time_column not in table.rows:
        return table.rows
    return table.rows.assign(**{str(time_column): time})


def _as_numbers_if_lossless(cells: pd.Series) -> pd.Series:
    """Return a column of text as numbers if every cell is a plain number or is missing, and else unchanged."""
    trimmed = cells.str.strip()
    for sample in (trimmed.iloc[:_CELLS_TO_TRY_FIRST], trimmed):
        if not sample.str.fullmatch(_LOSSLESS_NUMBER).all():
            return cells
    return pd.to_numeric(trimmed, errors="coerce")
