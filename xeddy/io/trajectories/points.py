"""A table of points in space and time, with every row and column kept as the user has them."""

from typing import Any

import pandas as pd
import xarray as xr

from xeddy.errors import warn
from xeddy.io.notes import Notes
from xeddy.io.trajectories import reader
from xeddy.io.trajectories.columns import Table, roles_of
from xeddy.io.trajectories.reader import Trajectories

_ROLES = ("time", "lon", "lat", "x", "y")
# Leading zeros and long runs of digits belong to labels, which a number would change.
_PLAIN_NUMBER = r"(-?(0|[1-9]\d{0,14})(\.\d*)?([eE][-+]?\d\d)?|[nN]a[nN])?"


def read_points(source: Trajectories, *, as_text: bool = False, **overrides: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The user's own table; and for each of its rows `time_as_given`, `time` and the place, if readable."""
    options, notes = reader.Options.of(**overrides), Notes()
    tables, fixes = [], []
    for table in reader.read_tables(source, options, keep_all=True):
        fixes.append(reader.standard_columns(table, options, notes, _ROLES))
        column = roles_of(table, options.named, _ROLES).get("time")
        fixes[-1]["time_as_given"] = None if column is None else table.rows[column].to_numpy()
        tables.append(_as_given(table, source, fixes[-1]["time"], as_text))
        if table.dropped.total():
            reasons = "; ".join(f"{count} with {reason}" for reason, count in table.dropped.items() if count)
            warn(f"Some lines of '{table.source}' are no rows, and were left out: {reasons}.")
    own = source if isinstance(source, pd.DataFrame) else pd.concat(tables, ignore_index=True)
    return own, reader.join_tables(fixes)


def _as_given(table: Table, source: Trajectories, time: pd.Series, as_text: bool) -> pd.DataFrame:
    if isinstance(source, xr.Dataset | pd.DataFrame) or not table.is_text:
        # A NetCDF file's times are numbers until they are read.
        column = table.roles.get("time", "time")
        return table.rows.assign(**{str(column): time}) if column in table.rows else table.rows
    return table.rows if as_text else table.rows.apply(_as_numbers_if_lossless)


def _as_numbers_if_lossless(cells: pd.Series) -> pd.Series:
    trimmed = cells.str.strip()
    if not (trimmed[:100].str.fullmatch(_PLAIN_NUMBER).all() and trimmed.str.fullmatch(_PLAIN_NUMBER).all()):
        return cells
    return pd.to_numeric(trimmed, errors="coerce")
