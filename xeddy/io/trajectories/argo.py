"""What is peculiar to the Argo programme's profile, trajectory and index files, and to tables made from them.

The source is the Argo user's manual (doi:10.13155/29825). `io/tables/columns.py` defines a column's heading and name.
"""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from xeddy.io.notes import Notes
from xeddy.io.tables import numerals
from xeddy.io.tables.columns import headings_by_name, split_heading
from xeddy.io.tables.table import Table
from xeddy.io.trajectories.conventions import ARGO_TIME_NAME

TIME_UNITS = "days since 1950-01-01"
# The variables that a Dataset's table needs beside its times and positions.
FLAG_NAMES = ("position_qc", "juld_qc", "juld_adjusted_qc", "time_qc")

# Argo's flags have no CF attributes. In its reference table 2 these are probably bad, bad and missing. The others are
# unchecked (0), good (1), probably good (2), changed (5) and estimated (8), as a position under ice is.
_BAD_FLAGS = (3, 4, 9)
# A table with one of these columns is Argo's. In another, "position_qc" may be on any scale.
_TELLING_NAMES = ("platform_number", ARGO_TIME_NAME)
# The index of profiles names a float only in the path of a file, as in "aoml/13857/profiles/R13857_001.nc".
_FLOAT_IN_PATH = r"(?:^|/)(\d+)/profiles/[^/]+\.nc$"


def with_adjusted_times(ds: xr.Dataset) -> xr.Dataset:
    """Return a trajectory file with JULD and its flag replaced wherever it has a time corrected for clock drift."""
    if "JULD" not in ds.variables or "JULD_ADJUSTED" not in ds.variables:
        return ds
    is_adjusted = ds.variables["JULD_ADJUSTED"].notnull().values
    if not is_adjusted.any():
        return ds
    replaced = {}
    for name, adjusted_name in (("JULD", "JULD_ADJUSTED"), ("JULD_QC", "JULD_ADJUSTED_QC")):
        if name in ds.variables and adjusted_name in ds.variables:
            values = np.where(is_adjusted, ds[adjusted_name].values, ds[name].values)
            replaced[name] = ds.variables[name].to_base_variable().copy(data=values)
    return ds.assign(replaced)


def blank_flagged_fixes(fixes: pd.DataFrame, table: Table, time_column: Hashable, notes: Notes) -> None:
    """Put NaT or NaN, in place, for the times and positions that Argo's flags reject. `fixes` has the table's rows."""
    headings = headings_by_name(table)
    if not any(name in headings for name in _TELLING_NAMES):
        return
    columns_by_flag = {"position_qc": ["lon", "lat"], f"{split_heading(time_column).name}_qc": ["time"]}
    for flag_name, columns in columns_by_flag.items():
        if flag_name not in headings or columns[0] not in fixes:
            continue
        flags = numerals.read_numbers(table.rows[headings[flag_name]], ".")
        is_bad = np.isin(flags, _BAD_FLAGS) & fixes[columns[0]].notna().to_numpy()
        if is_bad.any():
            fixes[columns] = fixes[columns].mask(pd.Series(is_bad), axis=0)
            notes.tell(f"'{headings[flag_name]}' marks {is_bad.sum()} rows of '{table.source}' as bad.")


def floats_in_index(table: Table) -> np.ndarray | None:
    """Return the number of each row's float, as text, if the table is an index of profiles, and otherwise None."""
    heading = headings_by_name(table).get("file")
    if heading is None:
        return None
    floats = numerals.trim(table.rows[heading]).str.extract(_FLOAT_IN_PATH, expand=False)
    return floats.fillna("").to_numpy() if floats.notna().any() else None
