"""Converts the columns of a table of fixes to xeddy's names and units, keeping every row.

A fix is one observed position with its time. `io/tables/columns.py` defines a column's heading, name and role.
"""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from xeddy.core import units
from xeddy.errors import InputError
from xeddy.io.notes import Notes
from xeddy.io.tables import numerals
from xeddy.io.tables.columns import choose_columns, headings_by_name, split_heading
from xeddy.io.tables.dates import read_times
from xeddy.io.tables.degrees import is_off_the_globe, read_degrees
from xeddy.io.tables.table import Table, TableOptions
from xeddy.io.trajectories import argo
from xeddy.io.trajectories.conventions import ARGO_TIME_NAME, POSITION_DAY_NAME, VARIABLE_ATTRS, VOCABULARY

# The second component of each vector, and its first. Neither is of use alone, and the first's units serve for both.
_FIRST_COMPONENTS = {"lat": "lon", "y": "x", "v_wind": "u_wind"}

# A fix at 0 N, 0 E stands for no fix, if the table's median latitude is more than this many degrees from the equator.
_FAR_FROM_EQUATOR = 10
_PLANE_FILL_VALUES = (-999, -9999, -99999, -999e3, -9999e3)  # m, so the last two are fill values of columns in km
_LARGEST_PLANE_COORDINATE = 1e9  # m
_FASTEST_WIND = 90.0  # m/s


def standardize_columns(
    table: Table, options: TableOptions, notes: Notes, wanted_roles: Collection[str]
) -> pd.DataFrame:
    """Return a DataFrame with a row for each of the table's, and a column for each of the `wanted_roles` that it has.

    `time` is in UTC, or in days where no date is known. `id` is text, and is the file's name if no column holds it.
    The other columns have the units of `VARIABLE_ATTRS`. What is unreadable, impossible or flagged is NaN or NaT.
    """
    columns = _choose_usable_columns(table, options, wanted_roles)
    numeric_roles = [role for role in VARIABLE_ATTRS if role in columns]
    decimal = options.decimal or numerals.find_decimal_mark(table, [columns[role] for role in numeric_roles])

    fixes = pd.DataFrame({"time": _read_fix_times(table, columns.get("time"), options, decimal, notes)})
    if "id" in columns:
        fixes["id"] = numerals.trim(table.rows[columns["id"]]).to_numpy()
    elif "id" in wanted_roles:
        floats = argo.floats_in_index(table)
        fixes["id"] = Path(table.source).stem if floats is None else floats
    for role in numeric_roles:
        fixes[role] = _read_variable(table, role, columns, options, decimal, notes)
    _blank_fill_values(fixes)
    argo.blank_flagged_fixes(fixes, table, columns.get("time"), notes)
    notes.append("Columns: " + ", ".join(f"{role} is '{heading}'" for role, heading in columns.items()) + ".")
    return fixes


def join_fixes(fixes_by_table: list[pd.DataFrame]) -> pd.DataFrame:
    """Concatenate results of `standardize_columns`, and refuse those whose times or positions differ in kind."""
    kinds = {(fixes["time"].dtype.kind, "lon" in fixes) for fixes in fixes_by_table}
    if len(kinds) > 1:
        raise InputError(
            "Some files have dates and others day numbers, or some have lon and lat and others only x and y. "
            "Give time_origin= for the day numbers, or open the two kinds apart."
        )
    return pd.concat(fixes_by_table, ignore_index=True)


def _choose_usable_columns(table: Table, options: TableOptions, wanted_roles: Collection[str]) -> dict[str, Hashable]:
    """Return the heading for each role, leaving out any vector that has only one of its components."""
    named_columns = options.named_columns
    columns = choose_columns(table, VOCABULARY, named_columns, wanted_roles, options.units)
    # Later steps prefer longitude and latitude, so these must go if the user has asked for x and y.
    names_plane = "x" in named_columns or "y" in named_columns
    names_degrees = "lon" in named_columns or "lat" in named_columns
    if names_plane and not names_degrees:
        columns.pop("lon", None)
        columns.pop("lat", None)
    for second, first in _FIRST_COMPONENTS.items():
        if first not in columns or second not in columns:
            columns.pop(first, None)
            columns.pop(second, None)
    return columns


def _read_fix_times(table: Table, column: Hashable, options: TableOptions, decimal: str, notes: Notes) -> np.ndarray:
    """Return the time of each fix as `datetime64[ns]` in UTC, or as float days if no date is known."""
    user_units = options.first_stated_units(column, "time")
    has_origin = bool(user_units) or column in table.units or options.time_origin is not None
    if split_heading(column).name == ARGO_TIME_NAME and not has_origin:
        # Such numbers have the size of a spreadsheet's dates, which count from 1900.
        user_units = argo.TIME_UNITS
        notes.append(f"Any numbers in '{column}' are Argo's {user_units}.")
    if column is not None and POSITION_DAY_NAME in headings_by_name(table):
        table, column = _date_rows_by_position(table, column, decimal)
    return read_times(table, column, options, notes, user_units=user_units, decimal=decimal)


def _date_rows_by_position(table: Table, time_column: Hashable, decimal: str) -> tuple[Table, Hashable]:
    """Return a table of buoy reports whose year and day are those of the positions, and the heading of its time.

    A row of the International Arctic Buoy Programme has the year, day ("doy") and hour of a report, and the day on
    which its position was taken ("pos_doy"). A table with a better time column than those is returned as it is.
    """
    has_year = "year" in headings_by_name(table)
    time_name = split_heading(time_column).name
    # The hour and minute are the report's. They are left out, so that they are not added to the position's day.
    if time_name == POSITION_DAY_NAME and has_year:
        return Table(table.source, pd.DataFrame(_read_position_date(table, decimal), copy=False)), "doy"
    if time_name == POSITION_DAY_NAME:
        return replace(table, rows=table.rows[[time_column]]), time_column
    # A column named "time" may hold only a time of day, which then belongs to the position's day.
    if time_name == "time" and has_year:
        report_date = [heading for heading in table.rows if split_heading(heading).name in ("year", "day", "doy")]
        rows = table.rows.drop(columns=report_date).assign(**_read_position_date(table, decimal))
        return replace(table, rows=rows), time_column
    return table, time_column


def _read_position_date(table: Table, decimal: str) -> dict[str, np.ndarray]:
    """Return the "year" and the day of the year ("doy") on which each position of a buoy's reports was taken."""
    headings = headings_by_name(table)
    year = numerals.read_numbers(table.rows[headings["year"]], decimal)
    position_day = numerals.read_numbers(table.rows[headings[POSITION_DAY_NAME]], decimal)
    if "doy" in headings:
        # The year is the report's, and a report of early January may have a position from the year before.
        report_day = numerals.read_numbers(table.rows[headings["doy"]], decimal)
        # The two days are then almost a year apart, so the rounded quotient is -1. Usually it is 0.
        year = year + np.rint((report_day - position_day) / 366)
    return {"year": year, "doy": position_day}


def _read_variable(
    table: Table, role: str, columns: Mapping[str, Hashable], options: TableOptions, decimal: str, notes: Notes
) -> np.ndarray:
    """Return the numbers of one role in the units of `VARIABLE_ATTRS`. `columns` holds each role's heading."""
    column = columns[role]
    heading_unit = split_heading(column).unit
    if role in ("u_wind", "v_wind") and heading_unit == "ms":
        # A heading such as "u_wind_ms" means metres per second, and not milliseconds.
        heading_unit = "m/s"
    user_units = options.first_stated_units(column, role, _FIRST_COMPONENTS.get(role, role))
    stated_units = user_units or table.units.get(column) or heading_unit
    if role in ("lon", "lat"):
        return read_degrees(table, role, column, decimal, stated_units)

    is_position = role in ("x", "y")
    numbers = numerals.read_numbers(table.rows[column], decimal, heading_unit, is_position=is_position)
    if not is_position:
        _tell_of_unreadable_cells(table, column, numbers, notes)
    if stated_units is not None or role in VOCABULARY.roles_needing_units:
        return numbers * _conversion_factor(table, role, column, stated_units)
    if role == "x" and "lon" not in columns:
        notes.tell(
            f"Taking '{column}' and '{columns['y']}' to be in metres. If they are not, say so, as in units=\"km\"."
        )
    return numbers


def _tell_of_unreadable_cells(table: Table, column: Hashable, numbers: np.ndarray, notes: Notes) -> None:
    """Tell of cells that hold digits but gave no number. Their rows are kept, so nothing else counts them."""
    cells = table.rows[column]
    if not numerals.is_text(cells):
        return
    missing_cells = numerals.trim(cells[np.isnan(numbers)])
    unreadable = missing_cells[missing_cells.str.contains(r"\d")]
    if len(unreadable):
        notes.tell(f"Cannot read {len(unreadable)} cells of '{column}', such as '{unreadable.iloc[0]}'. They are NaN.")


def _conversion_factor(table: Table, role: str, column: Hashable, stated_units: str | None) -> float:
    """Return the factor from a column's units to its role's, and refuse units that are missing or of another kind."""
    standard_units = VARIABLE_ATTRS[role]["units"]
    if stated_units:
        factor = units.factor(stated_units.replace("\N{DEGREE SIGN}", "deg"), standard_units)
        if factor is not None:
            return factor
        fault = f"the units '{stated_units}', which do not convert to {standard_units}"
    else:
        fault = "no units"
    raise InputError(
        f"'{column}' in '{table.source}' has {fault}. State them, as in units={{\"{role}\": \"{standard_units}\"}}."
    )


def _blank_fill_values(fixes: pd.DataFrame) -> None:
    """Put NaN, in place, for the impossible positions, winds and areas with which products mark missing values."""
    if "lon" in fixes:
        lon = fixes["lon"].to_numpy()
        lat = fixes["lat"].to_numpy()
        is_fill = is_off_the_globe(lon, lat)
        is_at_zero = (lon == 0) & (lat == 0)
        if is_at_zero.any() and fixes["lat"].abs().median() > _FAR_FROM_EQUATOR:
            is_fill |= is_at_zero
        _blank_vector(fixes, ("lon", "lat"), is_fill)
    if "x" in fixes:
        x = fixes["x"].to_numpy()
        y = fixes["y"].to_numpy()
        is_fill = (x == y) & np.isin(x, _PLANE_FILL_VALUES)
        is_too_far = np.fmax(abs(x), abs(y)) > _LARGEST_PLANE_COORDINATE
        _blank_vector(fixes, ("x", "y"), is_fill | is_too_far)
    if "u_wind" in fixes:
        speed = np.hypot(fixes["u_wind"].to_numpy(), fixes["v_wind"].to_numpy())
        _blank_vector(fixes, ("u_wind", "v_wind"), np.isnan(speed) | (speed >= _FASTEST_WIND))
    if "area" in fixes:
        fixes["area"] = fixes["area"].where(fixes["area"] > 0)


def _blank_vector(fixes: pd.DataFrame, components: tuple[str, str], is_blanked: np.ndarray) -> None:
    """Put NaN, in place, in both `components` of the rows where `is_blanked` is true."""
    if is_blanked.any():
        for name in components:
            fixes[name] = np.where(is_blanked, np.nan, fixes[name].to_numpy())
