"""Recognizes the columns of a table by their headings.

Three words are used throughout this folder:

- A *heading* is a column's label as the table has it, such as "Longitude (deg E)".
- A *name* is a heading in lower case, without its unit and with underscores between its words, such as "longitude".
- A *role* is what a reader uses a column for, such as "lon". It is also the keyword by which users choose the column.
"""

import functools
import re
from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from xeddy.core import units
from xeddy.errors import InputError, quote_names
from xeddy.io.tables.table import Table

# Each tuple of names is in order of preference. A reader may put time names of its own before the fallback ones.
PREFERRED_TIME_NAMES = (
    "datetime",
    "date_time",
    "timestamp",
    "time_stamp",
    "epoch_time",
    "unix_time",
    "date",
    "time",
    "datenum",
    "t",
    "day_number",
    "day",
    "days",
)
FALLBACK_TIME_NAMES = ("doy", "day_index")
POSITION_NAMES = {
    "lon": ("longitude", "lon", "long", "lng", "core_lon"),
    "lat": ("latitude", "lat", "core_lat"),
    "x": ("x", "x_stere", "easting", "x_position", "projection_x_coordinate", "core_x"),
    "y": ("y", "y_stere", "northing", "y_position", "projection_y_coordinate", "core_y"),
}

_UNIT_IN_BRACKETS = re.compile(r"(.*?)\s*[(\[](.*)[)\]]")
# The suffixes that are no unit as they stand. "dd" means decimal degrees.
_UNITS_OF_SUFFIXES = {
    "dd": "deg",
    **dict.fromkeys(("m_s", "m_s_1", "ms_1", "m_per_s", "mps"), "m/s"),
    **dict.fromkeys(("cm_s", "cm_s_1"), "cm/s"),
    **dict.fromkeys(("km_h", "km_h_1", "km_hr", "kmh", "kph"), "km/h"),
    **dict.fromkeys(("kn", "kt", "kts"), "knots"),
}
# The name is as short as it can be, so that the unit of "u_wind_m_s" is "m_s" and not "s".
_UNIT_AS_SUFFIX = re.compile(
    r"(.+?)_(m|km|m2|km2|rad|radians|deg|degrees|days?|hours?|h|s|sec|seconds|utc|ms|knots|"
    + "|".join(_UNITS_OF_SUFFIXES)
    + ")"
)
# The name of a column with the minutes or the seconds of arc of a position, such as "lat_min".
PART_OF_DEGREE_NAME = re.compile(
    rf"(?P<coordinate>{'|'.join(POSITION_NAMES['lon'] + POSITION_NAMES['lat'])})_(?P<part>min|sec)(?:s|utes?|onds?)?"
)
_HEMISPHERE_AS_SUFFIX = re.compile(
    r"(lat|latitude|long?|longitude)_((?:deg_?|degrees_)?(?:[nsew]|north|south|east|west))"
)


@dataclass(frozen=True)
class Vocabulary:
    """The column names that one kind of table uses.

    Attributes
    ----------
    names
        For each role, the names that its column may have. The first that a table has is used. The roles include
        those of `POSITION_NAMES`.
    roles_needing_units
        The roles for which a column is recognized only if its units are stated.
    headerless_layouts
        The headings of text files that have no header, by a regular expression that matches their first line.
    """

    names: Mapping[str, tuple[str, ...]]
    roles_needing_units: tuple[str, ...] = ()
    headerless_layouts: Mapping[str, tuple[str, ...]] = field(default_factory=dict)


class HeadingParts(NamedTuple):
    """A heading's name, and its unit if it has one. The hemisphere in "lat_S" counts as a unit."""

    name: str
    unit: str | None


@functools.lru_cache(maxsize=1024, typed=True)
def split_heading(heading: Hashable) -> HeadingParts:
    """Split a heading such as "X (km)" or "time_days" into its name and its unit."""
    text = str(heading).strip().lstrip("#%").strip()
    bracketed_unit = None
    if match := _UNIT_IN_BRACKETS.fullmatch(text):
        text = match[1]
        bracketed_unit = match[2].strip()
    name = re.sub(r"[\W_]+", "_", text.lower()).strip("_")
    # "lat_sec" and "lat (min)" are parts of a latitude, and no latitudes in another unit.
    for whole_name in (name, f"{name}_{bracketed_unit}".lower()):
        if PART_OF_DEGREE_NAME.fullmatch(whole_name):
            return HeadingParts(whole_name, None)
    if match := _HEMISPHERE_AS_SUFFIX.fullmatch(name):
        return HeadingParts(match[1], bracketed_unit or match[2])
    if match := _UNIT_AS_SUFFIX.fullmatch(name):
        suffix = match[2]
        return HeadingParts(match[1], bracketed_unit or _UNITS_OF_SUFFIXES.get(suffix, suffix))
    return HeadingParts(name, bracketed_unit)


def headings_by_name(table: Table) -> dict[str, Hashable]:
    """Return a table's headings, keyed by their names. Of two headings with one name, the later is kept."""
    return {split_heading(heading).name: heading for heading in table.rows.columns}


def find_candidates(
    headings: Iterable[Hashable],
    vocabulary: Vocabulary,
    named_columns: Mapping[str, str],
    with_stated_units: Collection[Hashable] = (),
) -> dict[str, list[Hashable]]:
    """Return, for each role of `vocabulary`, the headings that fit it best. There may be none, or several.

    `named_columns` holds the headings that the user chose, which replace the vocabulary's names for their roles.
    `with_stated_units` are the headings and the roles whose units are stated somewhere else than in a heading.
    """
    parts = [(heading, split_heading(heading)) for heading in headings]
    all_columns = [(heading, name) for heading, (name, _) in parts]
    columns_with_units = [(heading, name) for heading, (name, unit) in parts if unit or heading in with_stated_units]
    candidates = {}
    for role, usual_names in vocabulary.names.items():
        if role in named_columns:
            candidates[role] = _matching_headings([heading for heading, _ in parts], named_columns[role])
        elif role in vocabulary.roles_needing_units and role not in with_stated_units:
            candidates[role] = _headings_with_best_name(columns_with_units, usual_names)
        else:
            candidates[role] = _headings_with_best_name(all_columns, usual_names)
    return candidates


def _matching_headings(headings: list[Hashable], chosen: str) -> list[Hashable]:
    """Return the headings that equal `chosen`, or else those that differ from it only in case and padding."""
    exact: list[Hashable] = [heading for heading in headings if heading == chosen]
    return exact or [heading for heading in headings if str(heading).strip().lower() == chosen.strip().lower()]


def _headings_with_best_name(columns: list[tuple[Hashable, str]], usual_names: tuple[str, ...]) -> list[Hashable]:
    """Return the headings that have the earliest of `usual_names`. `columns` are (heading, name) pairs."""
    present = {name for _, name in columns}
    for usual_name in usual_names:
        if usual_name in present:
            return [heading for heading, name in columns if name == usual_name]
    return []


def has_position(candidates: Mapping[str, list[Hashable]]) -> bool:
    """Say whether the result of `find_candidates` has both longitude and latitude, or both x and y."""
    has_degrees = candidates.get("lon") and candidates.get("lat")
    has_plane_coordinates = candidates.get("x") and candidates.get("y")
    return bool(has_degrees or has_plane_coordinates)


def choose_columns(
    table: Table,
    vocabulary: Vocabulary,
    named_columns: Mapping[str, str],
    wanted_roles: Collection[str],
    user_units: Collection[Hashable] = (),
) -> dict[str, Hashable]:
    """Return the heading of one column for each of the `wanted_roles` that the table has.

    The user's choice comes first, then the source's metadata, then the vocabulary. A table is refused if it lacks a
    column that the user named, has two equally good columns for a role, or has no positions. `user_units` are the
    headings and the roles whose units the user stated.
    """
    candidates = find_candidates(table.rows.columns, vocabulary, named_columns, {*table.units, *user_units})
    candidates |= {role: [heading] for role, heading in table.roles.items() if role not in named_columns}
    candidates = {role: headings for role, headings in candidates.items() if role in wanted_roles}
    for role, headings in candidates.items():
        if role in named_columns and not headings:
            raise InputError(
                f"'{table.source}' has no column for {role}=\"{named_columns[role]}\". "
                f"It has {quote_names(table.rows)}."
            )
        # The same quantity in two units, as in x_m and x_km, is no ambiguity.
        if len(headings) > 1 and not all(_has_geometric_unit(heading) for heading in headings):
            raise InputError(
                f"'{table.source}' has {len(headings)} candidates for {role}, {quote_names(headings)}. "
                f'Choose one, as in {role}="{headings[0]}", or give them different names.'
            )
    if not has_position(candidates):
        raise InputError(
            f"Found no positions in '{table.source}', which has {quote_names(table.rows)}. "
            'Name them, as in lon="...", lat="..." or x="...", y="...".'
        )
    return {role: headings[0] for role, headings in candidates.items() if headings}


def _has_geometric_unit(heading: Hashable) -> bool:
    """Say whether a heading states a unit of length, area or angle."""
    unit = split_heading(heading).unit
    return unit is not None and any(units.factor(unit, si_unit) for si_unit in ("m", "m2", "radian"))
