"""Reads longitudes and latitudes as tables write them: in decimals or with minutes, and signed or with a hemisphere.

`columns.py` defines a column's heading, name and role. `decimal` is the table's decimal mark, "." or ",".
"""

import re
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from xeddy.errors import InputError
from xeddy.io.tables import numerals
from xeddy.io.tables.columns import PART_OF_DEGREE_NAME, POSITION_NAMES, headings_by_name, split_heading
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
_LARGEST_DEGREES = {"lon": 720, "lat": 90}
_PARTS_PER_DEGREE = {"min": 60, "sec": 3600}


def read_degrees(table: Table, role: str, column: Hashable, decimal: str, stated_units: str | None) -> np.ndarray:
    """Return a column in degrees east (if `role` is "lon") or north (if it is "lat"), with NaN where unreadable.

    `column` is the column's heading. Minutes and seconds may be in its cells or in columns of their own. The hemisphere
    may be in its cells, in its `stated_units` or in a column of its own.
    """
    unit = (stated_units or "").lower()
    degrees = _read_cells(table.rows[column], role, decimal, split_heading(column).unit)
    if unit.startswith("rad"):
        degrees = degrees * np.degrees(1)
    # Fill values must have no say in whether the column has fractions or signs.
    degrees = np.where(abs(degrees) > _LARGEST_DEGREES[role], np.nan, degrees)
    part_columns = _find_minute_and_second_columns(table, role)
    degrees = _add_minutes_and_seconds(degrees, table, part_columns, decimal)

    if _names_hemisphere(unit, _NEGATIVE_HEMISPHERE[role]):
        # If no number is positive, the numbers already have the hemisphere's sign.
        return -degrees if (degrees > 0).any() else degrees
    signs = _read_hemisphere_column(table, role, [column, *part_columns.values()])
    if signs is None:
        return degrees
    if (degrees[signs > 0] < 0).any():
        raise InputError(
            f"'{column}' in '{table.source}' is negative beside the hemisphere {_POSITIVE_HEMISPHERE[role]}. Mend it."
        )
    return signs * abs(degrees)


def is_off_the_globe(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Return, for each position in degrees, whether it is impossible and so must be a fill value. NaN is not."""
    return (abs(lat) > _LARGEST_DEGREES["lat"]) | (abs(lon) > _LARGEST_DEGREES["lon"])


def _read_cells(cells: pd.Series, role: str, decimal: str, unit: str | None) -> np.ndarray:
    """Return signed decimal degrees from cells that may hold minutes, seconds and a hemisphere's letter."""
    if not numerals.is_text(cells):
        return numerals.read_numbers(cells, decimal)
    if decimal == ".":
        degrees = numerals.read_plain_numbers(cells)
        if degrees is not None:
            return degrees
    text = numerals.trim(cells)
    # The hemisphere may be in either case, and so may the "d" that stands for a degree sign.
    upper_case = text.str.upper()
    fields = upper_case.str.replace("D", "d").str.extract(_DEGREES_WITH_MINUTES, flags=re.ASCII)
    has_minutes = fields["degrees"].notna()
    # `read_numbers` understands "65.25S" but not "S65.25".
    letter_last = text.str.replace(r"^([NSEWnsew])\s*(\d.*)$", r"\2\1", regex=True)
    without_minutes = numerals.read_numbers(letter_last, decimal, unit, is_position=True)
    degrees = np.where(has_minutes, _to_decimal_degrees(fields), without_minutes)
    # Such letters show that the longitude and the latitude have changed places.
    other_letters = "NS" if role == "lon" else "EW"
    is_other_coordinate = upper_case.str.contains(rf"^[{other_letters}]|[^A-Z][{other_letters}]$")
    return np.where(is_other_coordinate, np.nan, degrees)


def _to_decimal_degrees(fields: pd.DataFrame) -> pd.Series:
    """Combine the groups of `_DEGREES_WITH_MINUTES`.

    The result is NaN where minutes or seconds reach 60, and where the signs before and after the number disagree.
    """
    degrees = fields["degrees"].astype(float)
    minutes = fields["minutes"].str.replace(",", ".").astype(float)
    seconds = fields["seconds"].str.replace(",", ".").astype(float).fillna(0)
    signs = fields["prefix"] + fields["suffix"]
    is_negative = signs.str.contains("[-\u2212SW]", na=False)
    is_contradictory = is_negative & signs.str.contains("[NE]", na=False)
    signed = np.where(is_negative, -1, 1) * (degrees + minutes / 60 + seconds / 3600)
    return signed.where((minutes < 60) & (seconds < 60) & ~is_contradictory)


def _find_minute_and_second_columns(table: Table, role: str) -> dict[str, Hashable]:
    """Return the headings of columns such as "lat_min" and "lat_sec", under the keys "min" and "sec"."""
    headings = headings_by_name(table)
    part_columns = {}
    for name, heading in headings.items():
        match = PART_OF_DEGREE_NAME.fullmatch(name)
        # Beside "lat_max", "lat_min" is a minimum.
        if match and match["coordinate"] in POSITION_NAMES[role] and f"{match['coordinate']}_max" not in headings:
            part_columns[match["part"]] = heading
    return part_columns


def _add_minutes_and_seconds(
    degrees: np.ndarray, table: Table, part_columns: Mapping[str, Hashable], decimal: str
) -> np.ndarray:
    """Return whole `degrees` with the minutes and seconds of `part_columns`, or NaN where those reach 60."""
    # Degrees with a fraction need no minutes.
    if not part_columns or (degrees % 1 > 0).any():
        return degrees
    size = abs(degrees)
    is_negative = np.signbit(degrees)
    for part, heading in part_columns.items():
        count = numerals.read_numbers(table.rows[heading], decimal)
        size = size + np.where(abs(count) < 60, abs(count), np.nan) / _PARTS_PER_DEGREE[part]
        # Within a degree of zero, the minutes may carry the sign.
        is_negative |= (degrees == 0) & (count < 0)
    return np.where(is_negative, -size, size)


def _names_hemisphere(unit: str, hemisphere: str) -> bool:
    """Say whether a unit in lower case, such as "degrees_west" or "w", names the `hemisphere`."""
    return re.fullmatch(rf"(deg(rees?)?|\u00b0)?[\s_]*({hemisphere}|{hemisphere[0]})", unit) is not None


def _read_hemisphere_column(table: Table, role: str, columns: list[Hashable]) -> np.ndarray | None:
    """Return +1 or -1 for each row (NaN if unreadable) from a column of hemispheres, or None if the table has none.

    East and north are +1. Such a column either has a name that says so, or comes right after one of `columns`.
    """
    positive = _POSITIVE_HEMISPHERE[role]
    negative = _NEGATIVE_HEMISPHERE[role]
    signs = {positive: 1.0, positive[0]: 1.0, negative: -1.0, negative[0]: -1.0}
    next_indices = [list(table.rows.columns).index(column) + 1 for column in columns]
    for index, heading in enumerate(table.rows.columns):
        if index not in next_indices and not _HEMISPHERE_NAME.fullmatch(split_heading(heading).name):
            continue
        cells = table.rows.iloc[:, index]
        if not numerals.is_text(cells):
            continue
        sample = [cell.lower() for cell in numerals.trim(cells.iloc[:_CELLS_TO_INSPECT]).tolist() if cell]
        hemispheres = [cell for cell in sample if cell in signs]
        if len(hemispheres) > _LEAST_HEMISPHERE_SHARE * len(sample):
            return numerals.trim(cells).str.lower().map(signs).to_numpy(float)
    return None
