"""Reads longitudes and latitudes as tables write them: in decimals or with minutes, and signed or with a hemisphere.

`columns.py` defines a column's heading, name and role. `decimal` is the table's decimal mark, "." or ",".
"""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from xeddy.errors import InputError
from xeddy.io.tables import numerals
from xeddy.io.tables.columns import POSITION_NAMES, split_heading
from xeddy.io.tables.table import Table

_POSITIVE_HEMISPHERE = {"lon": "east", "lat": "north"}
_NEGATIVE_HEMISPHERE = {"lon": "west", "lat": "south"}
# The names of columns that hold a hemisphere, such as "ns", "hemisphere" and "lat_dir".
_HEMISPHERE_NAME = re.compile(r"n_?s|e_?w|s_?n|w_?e|.*hemi.*|(lat|lon)\w*_(dir\w*|ref|sign|ns|ew)")
# A column holds hemispheres if more than this share of its first cells do.
_CELLS_TO_INSPECT = 200
_LEAST_HEMISPHERE_SHARE = 0.9

# A cell such as "S 65 15.0", "65d15'00''S" or "-65:15:00".
_DEGREES_WITH_MINUTES = (
    r"^(?P<prefix>[-+\u2212NSEW]?)\s*"
    r"(?P<degrees>\d{1,3})(?:\s*[\u00b0\u00ba:d]\s*|[\s-]+)"
    r"(?P<minutes>\d\d?(?:[.,]\d*)?)"
    r"(?:(?:\s*['\u2032\u2019:]\s*|\s+)(?P<seconds>\d+(?:[.,]\d*)?))?"
    r"[\s'\"\u2032\u2033\u2019\u201d]*"
    r"(?P<suffix>[NSEW]?)$"
)

# A longitude may be counted on past a full turn, but a number beyond two turns is a fill value.
_LARGEST_LONGITUDE = 720


def read_degrees(table: Table, role: str, column: Hashable, decimal: str, stated_units: str | None) -> np.ndarray:
    """Return a column in degrees east (if `role` is "lon") or north (if it is "lat"), with NaN where unreadable.

    `column` is the column's heading. Minutes and seconds may be in its cells or in columns of their own. The hemisphere
    may be in its cells, in its `stated_units` or in a column of its own.
    """
    unit = (stated_units or "").lower()
    degrees = _read_cells(table.rows[column], decimal, split_heading(column).unit)
    if unit.startswith("rad"):
        degrees = degrees * np.degrees(1)
    degrees = _add_minute_and_second_columns(degrees, table, role, column, decimal)

    if _names_hemisphere(unit, _NEGATIVE_HEMISPHERE[role]):
        # If no number is positive, the numbers already have the hemisphere's sign.
        return -degrees if (degrees > 0).any() else degrees
    signs = _read_hemisphere_column(table, role, column)
    if signs is None:
        return degrees
    if (degrees[signs > 0] < 0).any():
        raise InputError(
            f"'{column}' in '{table.source}' is negative beside the hemisphere {_POSITIVE_HEMISPHERE[role]}. Mend it."
        )
    return signs * abs(degrees)


def is_off_the_globe(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Return, for each position in degrees, whether it is impossible and so must be a fill value. NaN is not."""
    return (abs(lat) > 90) | (abs(lon) > _LARGEST_LONGITUDE)


def _read_cells(cells: pd.Series, decimal: str, unit: str | None) -> np.ndarray:
    """Return signed decimal degrees from cells that may hold minutes, seconds and a hemisphere's letter."""
    if not numerals.is_text(cells):
        return numerals.read_numbers(cells, decimal)
    if decimal == ".":
        degrees = numerals.read_plain_numbers(cells)
        if degrees is not None:
            return degrees
    text = numerals.trim(cells)
    # The hemisphere may be in either case, and so may the "d" that stands for a degree sign.
    fields = text.str.upper().str.replace("D", "d").str.extract(_DEGREES_WITH_MINUTES)
    has_minutes = fields["degrees"].notna()
    # `read_numbers` understands "65.25S" but not "S65.25".
    letter_last = text.str.replace(r"^([NSEW])\s*(\d.*)$", r"\2\1", regex=True)
    return np.where(has_minutes, _to_decimal_degrees(fields), numerals.read_numbers(letter_last, decimal, unit))


def _to_decimal_degrees(fields: pd.DataFrame) -> pd.Series:
    """Combine the groups of `_DEGREES_WITH_MINUTES`. The result is NaN where minutes or seconds reach 60."""
    degrees = pd.to_numeric(fields["degrees"])
    minutes = pd.to_numeric(fields["minutes"].str.replace(",", "."))
    seconds = pd.to_numeric(fields["seconds"].str.replace(",", ".")).fillna(0)
    is_negative = (fields["prefix"] + fields["suffix"]).str.contains("[-\u2212SW]", na=False)
    signed = np.where(is_negative, -1, 1) * (degrees + minutes / 60 + seconds / 3600)
    return signed.where((minutes < 60) & (seconds < 60))


def _add_minute_and_second_columns(
    degrees: np.ndarray, table: Table, role: str, column: Hashable, decimal: str
) -> np.ndarray:
    """Return `degrees` with the minutes and seconds that the table keeps in columns such as "lat_min"."""
    coordinate = "|".join(POSITION_NAMES[role])
    other_columns = {split_heading(heading): heading for heading in table.rows.columns if heading != column}
    for (name, unit), heading in other_columns.items():
        # In "lat (min)" and "lat_sec", the last word has been taken for a unit.
        full_name = name if unit is None else f"{name}_{unit}"
        match = re.fullmatch(rf"(?:{coordinate})_(min|sec)(?:s|utes?|onds?)?", full_name)
        if match is None:
            continue
        is_minutes = match[1] == "min"
        if is_minutes and (degrees % 1 > 0).any():
            # Degrees with a fraction need no minutes.
            continue
        per_degree = 60 if is_minutes else 3600
        degrees = degrees + np.copysign(numerals.read_numbers(table.rows[heading], decimal), degrees) / per_degree
    return degrees


def _names_hemisphere(unit: str, hemisphere: str) -> bool:
    """Say whether a unit in lower case, such as "degrees_west" or "w", names the `hemisphere`."""
    return re.fullmatch(rf"(deg(rees?)?|\u00b0)?[\s_]*({hemisphere}|{hemisphere[0]})", unit) is not None


def _read_hemisphere_column(table: Table, role: str, column: Hashable) -> np.ndarray | None:
    """Return +1 or -1 for each row (NaN if unreadable) from a column of hemispheres, or None if the table has none.

    East and north are +1. Such a column either has a name that says so, or comes right after `column`.
    """
    positive = _POSITIVE_HEMISPHERE[role]
    negative = _NEGATIVE_HEMISPHERE[role]
    signs = {positive: 1.0, positive[0]: 1.0, negative: -1.0, negative[0]: -1.0}
    next_index = list(table.rows.columns).index(column) + 1
    for index, heading in enumerate(table.rows.columns):
        if index != next_index and not _HEMISPHERE_NAME.fullmatch(split_heading(heading).name):
            continue
        cells = table.rows.iloc[:, index]
        if not numerals.is_text(cells):
            continue
        sample = [cell.lower() for cell in numerals.trim(cells.iloc[:_CELLS_TO_INSPECT]).tolist() if cell]
        hemispheres = [cell for cell in sample if cell in signs]
        if len(hemispheres) > _LEAST_HEMISPHERE_SHARE * len(sample):
            return numerals.trim(cells).str.lower().map(signs).to_numpy(float)
    return None
