"""Converts the columns of a table of along-track data to xeddy's names and units, keeping every row.

`io/tables/columns.py` defines a column's heading, name and role. `product` is always one input's table with its
attributes, and a height's *kind* is "sla" (an anomaly) or "adt" (a height above the geoid).
"""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from xeddy.core import units
from xeddy.errors import InputError, quote_names
from xeddy.io.along_track import calibration, conventions
from xeddy.io.along_track.flags import read_flags
from xeddy.io.along_track.product import AlongTrackOptions, AlongTrackTable
from xeddy.io.notes import Notes
from xeddy.io.tables import numerals
from xeddy.io.tables.columns import find_candidates, split_heading
from xeddy.io.tables.dates import read_times
from xeddy.io.tables.degrees import is_off_the_globe, read_degrees
from xeddy.io.tables.table import Table, TableOptions

# What products write for a missing height without declaring it. Any number larger than `_HUGE` is missing too.
_FILL_VALUES = (-999, -9999, -99999, 999, 9999, 99999, 32767, -32767, -32768, 2147483647)
_HUGE = 1e15
# In millimetres, 999 is a height that the sea has. A fill value below this many metres must betray itself otherwise.
_LARGEST_REAL_HEIGHT = 3.0
# It does so by filling at least so many rows, and more rows than all the heights within so many metres of it.
_FEWEST_REPEATED_FILLS = 4
_NEARBY_HEIGHT = 0.1


def standardize_columns(product: AlongTrackTable, options: AlongTrackOptions, notes: Notes) -> tuple[pd.DataFrame, str]:
    """Return a DataFrame with a row for each of the table's, and the kind of its height, "sla" or "adt".

    The columns are `time` (UTC), `lon` and `lat` (degrees), `height` (m), `satellite`, and `is_flagged`, which is true
    where a quality flag rejects the height. A value that is unreadable or impossible is NaN or NaT.
    """
    table = product.table
    columns = table.roles or _find_time_and_position(table, options.named_columns)
    height_column, kind = _choose_height(product, options, notes)
    _note_height(product, height_column, kind, notes)
    decimal = options.decimal or numerals.find_decimal_mark(table, [columns["lon"], columns["lat"], height_column])

    rows = _read_places(table, columns, options, decimal, notes)
    heights = _read_heights(table, height_column, kind, options, decimal, notes)
    satellites = _read_satellites(product, options.satellite, rows["time"].to_numpy(), notes)
    is_flagged = read_flags(product, height_column, options.flag, decimal, notes)
    if product.names[height_column] in conventions.UNCALIBRATED_HEIGHTS:
        correction_column = product.find_column(conventions.CROSSOVER_CORRECTION)
        if correction_column is None:
            calibration.report_missing_correction(product, height_column, notes)
        else:
            correction = _read_heights(table, correction_column, kind, options, decimal, notes)
            heights = calibration.calibrate(heights, correction, is_flagged, height_column, notes)
    return rows.assign(height=heights, satellite=satellites, is_flagged=is_flagged), kind


def read_places(product: AlongTrackTable, options: AlongTrackOptions) -> pd.DataFrame:
    """Return only the columns `time`, `lon` and `lat` of `standardize_columns`, for which no height is needed."""
    table = product.table
    columns = table.roles or _find_time_and_position(table, options.named_columns)
    decimal = options.decimal or numerals.find_decimal_mark(table, [columns["lon"], columns["lat"]])
    return _read_places(table, columns, options, decimal, Notes(quiet=True))


def _read_places(
    table: Table, columns: Mapping[str, Hashable], options: TableOptions, decimal: str, notes: Notes
) -> pd.DataFrame:
    """Return each row's `time`, `lon` and `lat`. `columns` holds their headings."""
    rows = pd.DataFrame({"time": _read_dates(table, columns.get("time"), options, decimal, notes)})
    for role in ("lon", "lat"):
        stated_units = table.units.get(columns[role]) or split_heading(columns[role]).unit
        rows[role] = read_degrees(table, role, columns[role], decimal, stated_units)
    rows.loc[is_off_the_globe(rows["lon"].to_numpy(), rows["lat"].to_numpy()), ["lon", "lat"]] = np.nan
    return rows


def _find_time_and_position(table: Table, named_columns: Mapping[str, str]) -> dict[str, Hashable]:
    """Return the headings for "lon" and "lat", and for "time" if one column holds it. Ambiguity is refused."""
    candidates = find_candidates(table.rows.columns, conventions.VOCABULARY, named_columns)
    columns = {}
    for role in ("lon", "lat", "time"):
        if role == "time" and not candidates[role] and role not in named_columns:
            # The time may be spread over several columns, which `read_times` finds.
            continue
        if len(candidates[role]) != 1:
            raise InputError(
                f"Found no single column for {role} in '{table.source}', which has {quote_names(table.rows)}. "
                f'Name it, as in {role}="...".'
            )
        columns[role] = candidates[role][0]
    return columns


def _read_dates(table: Table, column: Hashable, options: TableOptions, decimal: str, notes: Notes) -> np.ndarray:
    """Return each row's time as `datetime64[ns]` in UTC, and refuse times that are numbers with no known origin."""
    times = read_times(table, column, options, notes, user_units=options.units.get("time"), decimal=decimal)
    if times.size and times.dtype.kind != "M":
        raise InputError(f"The times of '{table.source}' are not dates. Give the date of their zero as time_origin=.")
    return times.astype("datetime64[ns]")


def _choose_height(product: AlongTrackTable, options: AlongTrackOptions, notes: Notes) -> tuple[Hashable, str]:
    """Return the heading of the column of heights and their kind, as the user chose them or as the names tell."""
    if options.sla is not None:
        return product.require_column("sla", options.sla), "sla"
    if options.adt is not None:
        return product.require_column("adt", options.adt), "adt"

    standard_names = {heading: str(attrs.get("standard_name")) for heading, attrs in product.variable_attrs.items()}
    candidates = conventions.candidate_heights(product.names, standard_names)
    if len(candidates) != 1:
        raise _no_single_height_error(product, candidates)
    heading = candidates[0]
    kind = conventions.kind_of_height(product.names[heading], standard_names.get(heading), product.names.values())
    if kind is None:
        notes.tell(f"Taking '{heading}' as an anomaly. If it is the height above the geoid, say adt=\"{heading}\".")
        return heading, "sla"
    return heading, kind


def _no_single_height_error(product: AlongTrackTable, candidates: list[Hashable]) -> InputError:
    """Return the error for a table in which no column, or more than one, may hold the height."""
    if candidates:
        fault = f"{len(candidates)} possible heights, {quote_names(candidates)}"
        example = candidates[-1]
    else:
        fault = f"no known height among {quote_names(product.names)}"
        example = "..."
    return InputError(
        f"'{product.table.source}' has {fault}. "
        f'Name one, as in sla="{example}" for an anomaly, or adt="{example}" for a height above the geoid.'
    )


def _note_height(product: AlongTrackTable, height_column: Hashable, kind: str, notes: Notes) -> None:
    """Record which column is the height, and that the corrections listed beside it were not applied again."""
    notes.append(f"The {conventions.HEIGHT_ATTRS[kind]['long_name']} is '{height_column}'.")
    corrections = [name for name in conventions.APPLIED_CORRECTIONS if name in product.names.values()]
    if corrections and product.names[height_column] not in conventions.UNCALIBRATED_HEIGHTS:
        notes.append(
            f"No correction was applied: the product's height is already corrected for {quote_names(corrections)}."
        )


def _read_heights(
    table: Table, column: Hashable, kind: str, options: TableOptions, decimal: str, notes: Notes
) -> np.ndarray:
    """Return a column of heights in metres, with NaN for fill values."""
    heights = numerals.read_numbers(table.rows[column], decimal, split_heading(column).unit)
    metres_per_unit = _metres_per_unit(table, column, kind, options, notes)
    heights = np.where(abs(heights) > _HUGE, np.nan, heights)
    for fill in _FILL_VALUES:
        is_fill = heights == fill
        may_be_real = abs(fill) * metres_per_unit < _LARGEST_REAL_HEIGHT
        if not may_be_real or _is_too_common(heights * metres_per_unit, is_fill):
            heights[is_fill] = np.nan
    return heights * metres_per_unit


def _is_too_common(heights: np.ndarray, has_value: np.ndarray) -> bool:
    """Say whether the one value in the rows `has_value` is too common among `heights`, in metres, to be measured.

    A few fill values that pass this test are found later, as spikes.
    """
    count = has_value.sum()
    if count < _FEWEST_REPEATED_FILLS or has_value.all():
        return False
    is_nearby = abs(heights[~has_value] - heights[has_value][0]) < _NEARBY_HEIGHT
    return bool(count > is_nearby.sum())


def _metres_per_unit(table: Table, column: Hashable, kind: str, options: TableOptions, notes: Notes) -> float:
    """Return the factor that turns a column of heights into metres. The user's units override the table's."""
    user_units = options.first_stated_units(column, kind, "height")
    stated_units = user_units or table.units.get(column) or split_heading(column).unit
    for unit in ("cm", "mm"):
        # `split_heading` does not take these suffixes for units.
        if stated_units is None and str(column).lower().endswith(f"_{unit}"):
            stated_units = unit
    if stated_units is None:
        notes.append(f"'{column}' states no units, and is taken as metres.")
        return 1.0
    factor = units.factor(stated_units, "m")
    if factor is None:
        raise InputError(
            f"'{column}' in '{table.source}' has the units '{stated_units}', which are no length. "
            'State them, as in units="cm".'
        )
    return factor


def _read_satellites(product: AlongTrackTable, chosen: str | None, times: np.ndarray, notes: Notes) -> np.ndarray | str:
    """Return the name of each row's satellite if a column holds it, and otherwise one name for the whole table.

    `chosen` is the user's `satellite=`, which is a column's heading or else the name itself.
    """
    column = product.find_satellite_column(chosen)
    if column is None:
        satellite = chosen or conventions.satellite_of_file(product.attrs, product.table.source, times)
        if isinstance(satellite, str) and satellite == conventions.UNKNOWN_SATELLITE:
            notes.append('Nothing names the satellite, so it is "unknown". Give satellite= to name it.')
        return satellite
    label_index, distinct_labels = pd.factorize(product.table.rows[column], use_na_sentinel=False)
    satellites = numerals.trim(pd.Series(distinct_labels, dtype=object)).replace("", conventions.UNKNOWN_SATELLITE)
    return satellites.to_numpy()[label_index]
