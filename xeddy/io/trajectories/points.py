"""Reads a table of points in space and time, such as casts or tagged animals, keeping every row and column."""

from typing import Any

import numpy as np
import pandas as pd

from xeddy.core.units import DAY
from xeddy.errors import warn
from xeddy.io.notes import Notes
from xeddy.io.tables.columns import choose_columns
from xeddy.io.tables.table import Table
from xeddy.io.tables.time_zones import to_utc
from xeddy.io.trajectories.cleaning import describe_dropped
from xeddy.io.trajectories.conventions import VOCABULARY
from xeddy.io.trajectories.reader import TrajectoryInput, options_from_keywords, read_tables
from xeddy.io.trajectories.standard_columns import join_fixes, standardize_columns

POINT_ROLES = ("time", "lon", "lat", "x", "y")
# A number, NaN or an empty cell. Leading zeros and long runs of digits belong to labels, which a number would change.
_LOSSLESS_NUMBER = r"(-?(0|[1-9]\d{0,14})(\.\d*)?([eE][-+]?\d\d)?|[nN]a[nN])?"
# Most columns of text are told from their first cells, which saves matching the rest.
_CELLS_TO_TRY_FIRST = 100
_TIME_OF_DAY = r"\d:\d|\dT\d"
_YEAR_AND_MONTH = r"\d{4}[-/]\d\d?"


def read_points(
    source: TrajectoryInput, *, as_text: bool = False, **overrides: Any
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return two DataFrames with the same rows: the user's table, and the time and position read from each row.

    The second has `time`, `lon` and `lat` or `x` and `y` (NaT or NaN where unreadable), `time_as_given`, which is the
    cell that the time was read from, and `time_length`, the seconds in the day or month that it names, or 0 for an
    instant. In the first, the columns of a text file become numbers where that loses nothing, unless `as_text` is true.
    `overrides` are the keywords of `open_trajectories`.
    """
    options = options_from_keywords(**overrides)
    notes = Notes()
    user_tables = []
    points_by_table = []
    for table in read_tables(source, options, keep_all_columns=True):
        points = standardize_columns(table, options, notes, POINT_ROLES)
        time_column = choose_columns(table, VOCABULARY, options.named_columns, POINT_ROLES).get("time")
        points["time_as_given"] = None if time_column is None else table.rows[time_column].to_numpy()
        points["time"] = _with_months(points["time"], points["time_as_given"], options.timezone)
        points["time_length"] = _time_lengths(points["time"], points["time_as_given"], options.timezone)
        points_by_table.append(points)
        user_tables.append(rows_for_user(table, points["time"], as_text))
        if table.dropped.total():
            warn(f"Some lines of '{table.source}' are no rows, and were left out: {describe_dropped(table.dropped)}.")
    user_table = source if isinstance(source, pd.DataFrame) else pd.concat(user_tables, ignore_index=True)
    return user_table, join_fixes(points_by_table)


def _with_months(time: pd.Series, cells: pd.Series, timezone: str | None) -> pd.Series:
    """Give each unread row whose cell names a month, such as "2021-03", the start of that month in UTC."""
    if time.dtype.kind != "M" or time.notna().all():
        return time
    text = cells[time.isna()].astype(str).str.strip()
    months = text[text.str.fullmatch(_YEAR_AND_MONTH).fillna(False).astype(bool)].str.replace("/", "-")
    starts = to_utc(pd.to_datetime(months, format="%Y-%m", errors="coerce"), timezone)
    return time.fillna(pd.Series(starts, months.index))


def _time_lengths(time: pd.Series, cells: pd.Series, timezone: str | None) -> np.ndarray:
    """Return the seconds in the day or the month that each row names, or 0 if it has a time of day.

    `time` is in UTC, and was read from the `cells` and from any columns that go with them.
    """
    lengths = np.zeros(len(time))
    if time.dtype.kind != "M" or cells.dtype.kind == "M":
        return lengths
    local = time.dt.tz_localize("UTC").dt.tz_convert(timezone).dt.tz_localize(None) if timezone else time
    is_midnight = (local == local.dt.floor("D")).to_numpy()
    if not is_midnight.any():
        return lengths
    is_later = ~is_midnight & time.notna().to_numpy()
    if is_later.any() and not cells[is_later].head(_CELLS_TO_TRY_FIRST).astype(str).str.contains(_TIME_OF_DAY).any():
        # The times of day are in other columns, or are fractions of a number, so midnight is one of them.
        return lengths
    codes, distinct = pd.factorize(cells[is_midnight], use_na_sentinel=False)
    text = pd.Series([str(cell).strip() for cell in distinct])
    is_month = text.str.fullmatch(_YEAR_AND_MONTH).to_numpy(bool)[codes]
    has_time_of_day = text.str.contains(_TIME_OF_DAY).to_numpy(bool)[codes]
    days = np.where(is_month, local[is_midnight].dt.days_in_month, 1)
    lengths[is_midnight] = np.where(has_time_of_day, 0, days * DAY)
    return lengths


def rows_for_user(table: Table, time: pd.Series, as_text: bool) -> pd.DataFrame:
    """Return a table's rows as `read_points` hands them back.

    Text becomes numbers where that loses nothing, unless `as_text`. In any other table a time column that holds no
    dates yet is replaced by `time`, the time that was read from each row.
    """
    if table.is_text:
        return table.rows if as_text else table.rows.apply(_as_numbers_if_lossless)
    # A NetCDF file's times are numbers until they are read.
    time_column = table.roles.get("time", "time")
    if time_column not in table.rows or table.rows[time_column].dtype.kind == "M":
        return table.rows
    return table.rows.assign(**{str(time_column): time})


def _as_numbers_if_lossless(cells: pd.Series) -> pd.Series:
    """Return a column of text as numbers if every cell is a plain number or is missing, and else unchanged."""
    trimmed = cells.str.strip()
    for sample in (trimmed.iloc[:_CELLS_TO_TRY_FIRST], trimmed):
        if not sample.str.fullmatch(_LOSSLESS_NUMBER).all():
            return cells
    return pd.to_numeric(trimmed, errors="coerce")
