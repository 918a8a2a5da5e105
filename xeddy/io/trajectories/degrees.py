"""Longitudes and latitudes as tables write them: with minutes and seconds, and with the hemisphere apart."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from xeddy.errors import InputError
from xeddy.io.trajectories import numerals
from xeddy.io.trajectories.columns import NAMES, Table, split_heading

# For each role, the positive hemisphere and the negative one.
_HEMISPHERES = {"lon": ("east", "west"), "lat": ("north", "south")}
_HEMISPHERE_HEADING = re.compile(r"n_?s|e_?w|s_?n|w_?e|.*hemi.*|(lat|lon)\w*_(dir\w*|ref|sign|ns|ew)")
_NUMBER = r"\d+(?:[.,]\d*)?"
_WITH_MINUTES = (
    rf"^(?P<before>[-+\u2212NSEW]?)\s*(?P<degrees>\d{{1,3}})(?:\s*[\u00b0\u00ba:d]\s*|[\s-]+)(?P<minutes>\d\d?(?:[.,]\d*)?)"
    rf"(?:(?:\s*['\u2032\u2019:]\s*|\s+)(?P<seconds>{_NUMBER}))?[\s'\"\u2032\u2033\u2019\u201d]*(?P<after>[NSEW]?)$"
)


def read_degrees(table: Table, role: str, column: Hashable, decimal: str, stated: str | None) -> np.ndarray:
    """East or north. `role` is "lon" or "lat", and `stated` the column's units."""
    cells, unit = table.rows[column], (stated or "").lower()
    degrees = _from_cells(cells, decimal, split_heading(column)[1]) * (np.degrees(1) if unit.startswith("rad") else 1)
    others = {split_heading(heading): heading for heading in table.rows.columns if heading != column}
    for (name, own_unit), heading in others.items():
        part = re.fullmatch(
            rf"(?:{'|'.join(NAMES[role])})_(min|sec)(?:s|utes?|onds?)?", f"{name}_{own_unit}".removesuffix("_None")
        )
        if part and not np.nanmax(degrees % 1 * (part[1] == "min"), initial=0):
            degrees = degrees + np.copysign(numerals.parse(table.rows[heading], decimal), degrees) / (
                60 if part[1] == "min" else 3600
            )
    negative = _HEMISPHERES[role][1]
    if re.fullmatch(rf"(deg(rees?)?|\u00b0)?[\s_]*({negative}|{negative[0]})", unit):
        # Numbers that are negative already have the hemisphere in them.
        return degrees if np.nanmax(degrees, initial=-1) <= 0 else -degrees
    signs = _hemisphere_signs(table, role, column)
    if signs is not None and (degrees[signs > 0] < 0).any():
        raise InputError(
            f"'{column}' in '{table.source}' is negative beside the hemisphere {_HEMISPHERES[role][0]}. Mend it."
        )
    return degrees if signs is None else signs * abs(degrees)


def _from_cells(cells: pd.Series, decimal: str, unit: str | None) -> np.ndarray:
    if not numerals.is_text(cells):
        return numerals.parse(cells, decimal)
    if decimal == "." and (plain := numerals.as_plain_numbers(cells)) is not None:
        return plain
    text = numerals.trim(cells).str.upper().str.replace("D", "d")
    parts = text.str.extract(_WITH_MINUTES)
    whole, minutes, seconds = (
        pd.to_numeric(parts[name].str.replace(",", ".")) for name in ("degrees", "minutes", "seconds")
    )
    sign = np.where((parts["before"] + parts["after"]).str.contains("[-\u2212SW]", na=False), -1, 1)
    sixtieths = (sign * (whole + minutes / 60 + seconds.fillna(0) / 3600)).where((minutes < 60) & ~(seconds >= 60))
    letter_last = numerals.trim(cells).str.replace(r"^([NSEW])\s*(\d.*)$", r"\2\1", regex=True)
    return np.where(whole.notna(), sixtieths, numerals.parse(letter_last, decimal, unit))


def _hemisphere_signs(table: Table, role: str, column: Hashable) -> np.ndarray | None:
    """From a column of letters that is named for that, or that closely follows the numbers."""
    signs = {spelling: sign for word, sign in zip(_HEMISPHERES[role], (1.0, -1.0)) for spelling in (word, word[0])}
    place = list(table.rows.columns).index(column)
    for number, heading in enumerate(table.rows.columns):
        if number != place + 1 and not _HEMISPHERE_HEADING.fullmatch(split_heading(heading)[0]):
            continue
        if numerals.is_text(cells := table.rows.iloc[:, number]):
            first = [cell.lower() for cell in numerals.trim(cells[:200]).tolist() if cell]
            if sum(cell in signs for cell in first) > 0.9 * len(first):
                return numerals.trim(cells).str.lower().map(signs).to_numpy(float)
    return None
