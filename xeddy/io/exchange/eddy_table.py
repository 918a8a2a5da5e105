"""Reads a table of eddies, with a row for each eddy at each time, as a catalog.

A table has no grid, so the catalog's is a placeholder that only tells a sphere from a plane.
"""

from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import provenance, units
from xeddy.core.catalog import COLUMNS, DIMS, Column
from xeddy.core.grid_coordinates import LAT_ATTRS, LON_ATTRS, plane_coordinate
from xeddy.core.kinds import Kind
from xeddy.core.rows import slots_in_order
from xeddy.errors import InputError, logger, quote_names, warn
from xeddy.io import files
from xeddy.io.exchange.atlas_reading import MOST_SLOTS
from xeddy.io.notes import Notes
from xeddy.io.tables import numerals
from xeddy.io.tables.columns import headings_by_name, split_heading
from xeddy.io.tables.table import Table, TableOptions
from xeddy.io.trajectories.points import POINT_ROLES, rows_for_user
from xeddy.io.trajectories.reader import read_tables
from xeddy.io.trajectories.standard_columns import join_fixes, standardize_columns

# This variable of the catalog holds each eddy's row in the user's table.
TABLE_ROW = "table_row"

# The words for each polarity. Numbers are read as xeddy writes them, with +1 for a cyclone.
_POLARITY_WORDS = {
    **dict.fromkeys(("cyclonic", "cyclone", "cyclones", "cyclo", "cyc", "c", "ce"), 1),
    **dict.fromkeys(("anticyclonic", "anticyclone", "anticyclones", "anticyclo", "anti", "acyc", "a", "ae", "ace"), -1),
}
# The factor on the numbers in each column that may hold the polarity. Atlases count an anticyclone as +1.
_POLARITY_COLUMNS = {"polarity": 1, "cyclonic_type": -1}
# The names that a column of each size may have, and the flags of an eddy that was only interpolated along its track.
_SIZE_NAMES = {"radius": ("radius", "effective_radius"), "speed_radius": ("speed_radius",), "amplitude": ("amplitude",)}
_INTERPOLATED_NAMES = ("interpolated", "virtual", "observation_flag")
_YES = ("true", "yes", "t", "y")
# In a table of longitudes and latitudes, a median size outside these metres is probably in the other unit.
_USUAL_SIZES = {"radius": (500, np.inf, "km"), "speed_radius": (500, np.inf, "km"), "amplitude": (0, 1.5, "cm")}


class EddyTable(NamedTuple):
    """A table of eddies, as a catalog and as the user has it."""

    catalog: xr.Dataset  # in memory, with positions, polarity, any sizes, and `TABLE_ROW`
    rows: pd.DataFrame


def read_eddy_table(source: pd.DataFrame | files.Paths) -> EddyTable:
    """Read a DataFrame or text files that have a time, a position and a polarity in each row."""
    options = TableOptions()
    user_rows = []
    eddies_by_table = []
    for table in read_tables(source, options, keep_all_columns=True):
        if table.rows.empty:
            raise InputError(f"'{table.source}' has no rows, so it covers no time. Give a table with eddies.")
        eddies = standardize_columns(table, options, Notes(), POINT_ROLES)
        user_rows.append(rows_for_user(table, eddies["time"], as_text=False))
        eddies = eddies.assign(**_read_polarity_and_sizes(table))
        _warn_of_unusual_sizes(eddies, table)
        if "member" in table.rows:
            eddies["member"] = user_rows[-1]["member"].to_numpy()
        eddies_by_table.append(eddies)
    eddies = _usable_rows(join_fixes(eddies_by_table))
    return EddyTable(_as_catalog(eddies), pd.concat(user_rows, ignore_index=True))


def _read_polarity_and_sizes(table: Table) -> dict[str, np.ndarray]:
    """Return the table's `polarity`, its flag `interpolated`, and whichever sizes it has, in metres."""
    headings = headings_by_name(table)
    polarity_name = next((name for name in _POLARITY_COLUMNS if name in headings), None)
    if polarity_name is None:
        raise InputError(
            f"'{table.source}' has no column 'polarity' among {quote_names(table.rows)}. Add one that says "
            '"cyclonic" or "anticyclonic", or +1 for a cyclone and -1 for an anticyclone.'
        )
    sizes = {size: _heading_of_size(table, names) for size, names in _SIZE_NAMES.items()}
    sizes = {size: heading for size, heading in sizes.items() if heading is not None}
    decimal = numerals.find_decimal_mark(table, sizes.values())

    columns = {"polarity": _read_polarity(table, headings[polarity_name], _POLARITY_COLUMNS[polarity_name])}
    columns["interpolated"] = np.zeros(len(table.rows), bool)
    for name in set(_INTERPOLATED_NAMES) & set(headings):
        words, numbers = _words_and_numbers(table.rows[headings[name]])
        columns["interpolated"] |= words.isin(_YES).to_numpy() | (numbers > 0)
    for size, heading in sizes.items():
        unit = _unit_of_size(table, heading)
        columns[size] = numerals.read_numbers(table.rows[heading], decimal, unit) * (units.factor(unit, "m") or np.nan)
    return columns


def _warn_of_unusual_sizes(eddies: pd.DataFrame, table: Table) -> None:
    """Warn of a size that no eddy in the ocean has, since a table often leaves its units unsaid."""
    for size, (least, greatest, likely_unit) in _USUAL_SIZES.items():
        if "lon" not in eddies or size not in eddies or eddies[size].isna().all():
            continue
        median = eddies[size].abs().median()
        if not least <= median <= greatest:
            warn(
                f"The median {size} in '{table.source}' is read as {median:.3g} m. If the column is in {likely_unit}, "
                f"call it '{size}_{likely_unit}'."
            )


def _words_and_numbers(cells: pd.Series) -> tuple[pd.Series, np.ndarray]:
    """Return a column of flags in two ways: as words in lower case, and as numbers with NaN for a word."""
    words = numerals.trim(cells).str.lower()
    return words, numerals.read_numbers(words.str.replace(",", "."), ".")


def _read_polarity(table: Table, heading: Hashable, sign_of_numbers: int) -> np.ndarray:
    """Return +1 for a cyclone, -1 for an anticyclone and NaN for an empty cell, and refuse anything else."""
    words, numbers = _words_and_numbers(table.rows[heading])
    polarity = words.str.replace(r"[\s_-]", "", regex=True).map(_POLARITY_WORDS).to_numpy(float)
    polarity = np.where(np.isnan(polarity), sign_of_numbers * numbers, polarity)
    is_unknown = (abs(polarity) != 1) & (words != "").to_numpy()
    if is_unknown.any():
        raise InputError(
            f"The column '{heading}' of '{table.source}' holds {quote_names(words[is_unknown].unique(), 3)}, which "
            'names no polarity. Write "cyclonic" or "anticyclonic".'
        )
    if np.isfinite(numbers).any():
        # Both conventions are in use, and the wrong one would only show as a forecast with no skill.
        cyclone = f"{sign_of_numbers:+d}"
        logger.warning(f"Taking {cyclone} in the column '{heading}' for a cyclone. If it is not, change the signs.")
    return polarity


def _heading_of_size(table: Table, names: Iterable[str]) -> Hashable | None:
    """Return the heading of the column that has one of these names, with or without a unit of length after it."""
    for name in names:
        for heading in table.rows.columns:
            if split_heading(heading).name in (name, f"{name}_cm", f"{name}_mm"):
                return heading
    return None


def _unit_of_size(table: Table, heading: Hashable) -> str:
    """Return the unit that the table states for a size, or else metres."""
    name, unit = split_heading(heading)
    if name.endswith(("_cm", "_mm")):
        return name[-2:]
    return unit or table.units.get(heading, "m")


def _usable_rows(eddies: pd.DataFrame) -> pd.DataFrame:
    """Leave out the rows that lack a time, a position or a polarity, and say how many those are."""
    position = ["lon", "lat"] if "lon" in eddies else ["x", "y"]
    is_usable = eddies[["time", *position, "polarity"]].notna().all(axis=1)
    if not is_usable.any():
        raise InputError("No row of the table has a time, a position and a polarity that can be read. Check those.")
    if not is_usable.all():
        warn(f"Left out {(~is_usable).sum()} of the table's {len(eddies)} rows, for want of a time, place or polarity.")
    if eddies["interpolated"].any():
        logger.warning(f"Left out the {eddies['interpolated'].sum()} rows that the table marks as interpolated.")
    return eddies[is_usable]


def _as_catalog(eddies: pd.DataFrame) -> xr.Dataset:
    """Lay the rows out on (member, time, slot). The index of `eddies` is their row in the user's table."""
    step, all_times = pd.factorize(eddies["time"], sort=True)
    member, labels = pd.factorize(eddies.get("member", pd.Series(0, eddies.index)), sort=True, use_na_sentinel=False)
    eddies = eddies.assign(frame=member * all_times.size + step, **{TABLE_ROW: eddies.index})
    eddies = eddies[~eddies["interpolated"]].sort_values("frame", kind="stable")
    frame = eddies["frame"].to_numpy()
    slot = slots_in_order(frame)
    shape = (labels.size, all_times.size, int(slot.max(initial=0)) + 1)
    if np.prod(shape) > MOST_SLOTS:
        raise InputError(f"The table makes a catalog of {shape}, past the limit of {MOST_SLOTS:,} slots. Cut it.")

    columns = {f"core_{axis}": (axis, COLUMNS[f"core_{axis}"]) for axis in ("x", "y", "lon", "lat") if axis in eddies}
    columns["polarity"] = ("polarity", COLUMNS["polarity"])
    columns[TABLE_ROW] = (TABLE_ROW, Column("row of the table", None, np.int64, 0))
    columns |= {size: (size, Column(size.replace("_", " "), "m", np.float64)) for size in _SIZE_NAMES if size in eddies}
    variables = {}
    for name, (heading, column) in columns.items():
        padded = np.full((shape[0] * shape[1], shape[2]), column.fill, column.dtype)
        padded[frame, slot] = eddies[heading]
        variables[name] = xr.Variable(DIMS, padded.reshape(shape), column.attrs)

    time = xr.Variable("time", np.asarray(all_times), {} if all_times.dtype.kind == "M" else {"units": "day"})
    coords = {"member": np.asarray(labels), "time": time, **_placeholder_grid(on_sphere="lon" in eddies)}
    catalog = xr.Dataset(variables, coords, provenance.attributes({}, Kind.CATALOG))
    return catalog if "member" in eddies else catalog.isel(member=0, drop=True)


def _placeholder_grid(*, on_sphere: bool) -> dict[str, xr.Variable]:
    two_cells = np.array([0.0, 1.0])
    if not on_sphere:
        return {axis: plane_coordinate(axis, two_cells) for axis in ("x", "y")}
    return {
        "x": xr.Variable("x", two_cells, {"units": "degrees_east"}),
        "y": xr.Variable("y", two_cells, {"units": "degrees_north"}),
        "lon": xr.Variable("x", two_cells, LON_ATTRS),
        "lat": xr.Variable("y", two_cells, LAT_ATTRS),
    }
