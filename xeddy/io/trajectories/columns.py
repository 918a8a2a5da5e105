"""The names by which the columns of a trajectory table are recognized, and what a table is."""

import functools
import re
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass, field

import pandas as pd

from xeddy.core import units
from xeddy.errors import InputError, listing
from xeddy.io.grids.conventions import words

MOST_ROWS = 5_000_000

# For each role the first name that is present wins. Case, spaces and a unit after the name do not matter.
NAMES = {
    "id": words(
        "floe_id floeid floe buoy_id buoyid buoy drifter_id drifter trajectory_id trajectory traj track_id track "
        "id platform_id platform_code platform wmo imei d_number drifter_number buoy_number serial_number "
        "spotter_id device_id tag_id name"
    ),
    "time": words(
        "datetime date_time timestamp time_stamp epoch_time unix_time date time datenum t day_number day days "
        "pos_doy doy day_index"
    ),
    "lon": words("longitude lon long lng"),
    "lat": words("latitude lat"),
    "x": words("x x_stere easting x_position projection_x_coordinate"),
    "y": words("y y_stere northing y_position projection_y_coordinate"),
    "angle": words("angle orientation rotation_angle theta"),
    "area": words("area floe_area"),
    "u_wind": words("u_wind wind_u uwind u10 eastward_wind iwinde_0layer"),
    "v_wind": words("v_wind wind_v vwind v10 northward_wind iwindn_0layer"),
}
# These are used only where their units are stated: Ice Floe Tracker's plain `area` counts pixels.
NEED_UNITS = ("angle", "area")

# Tables with no header, by the look of their first line: the Global Drifter Program's buoydata files.
HEADLESS = {
    r"\s*\d+\s+\d\d?\s+\d\d?\.\d{3}\s+(19|20)\d\d(\s+\S+){9}\s*": words(
        "id month day year lat lon temperature ve vn speed lat_variance lon_variance temperature_variance"
    )
}

_UNIT_IN_BRACKETS = re.compile(r"(.*?)\s*[(\[](.*)[)\]]")
_UNIT_AS_SUFFIX = re.compile(
    r"(.+)_(m|km|m2|km2|rad|radians|deg|degrees|dd|days?|hours?|h|s|sec|seconds|utc|ms|m_s|km_h|knots)"
)
_HEMISPHERE_AS_SUFFIX = re.compile(
    r"(lat|latitude|long?|longitude)_((?:deg_?|degrees_)?(?:[nsew]|north|south|east|west))"
)
_SUFFIX_UNITS = {"ms": "m/s", "m_s": "m/s", "km_h": "km/h", "dd": "deg"}


@dataclass
class Table:
    """Rows from one source, as text or numbers, indexed by line. `dropped` counts rows left out, by reason."""

    source: str
    rows: pd.DataFrame
    units: dict[Hashable, str] = field(default_factory=dict)
    roles: dict[str, Hashable] = field(default_factory=dict)
    is_text: bool = False
    semicolons: bool = False
    dropped: Counter[str] = field(default_factory=Counter)


def too_many_rows(source: str) -> InputError:
    return InputError(
        f"'{source}' takes the input past {MOST_ROWS:,} rows, which is the limit. Give fewer files, "
        "or cut the table to the region and season that you need."
    )


@functools.lru_cache(maxsize=1024, typed=True)
def split_heading(heading: Hashable) -> tuple[str, str | None]:
    """A column's plain name and its unit, from a heading such as "X (km)" or "time_days"."""
    text, unit = str(heading).strip().lstrip("#%").strip(), None
    if match := _UNIT_IN_BRACKETS.fullmatch(text):
        text, unit = match[1], match[2].strip()
    name = re.sub(r"[\W_]+", "_", text.lower()).strip("_")
    if match := _HEMISPHERE_AS_SUFFIX.fullmatch(name):
        return match[1], unit or match[2]
    if match := _UNIT_AS_SUFFIX.fullmatch(name):
        in_wind = match[1] in NAMES["u_wind"] + NAMES["v_wind"]
        return match[1], unit or (_SUFFIX_UNITS.get(match[2], match[2]) if in_wind or match[2] != "ms" else "ms")
    return name, unit


def recognize(
    headings: Iterable[Hashable], named: Mapping[str, str], stated: Iterable[Hashable] = ()
) -> dict[str, list[Hashable]]:
    """For each role, the columns that fit it best. `named` holds overrides, and `stated` columns with known units."""
    parsed = [(heading, *split_heading(heading)) for heading in headings]
    found: dict[str, list[Hashable]] = {}
    for role, names in NAMES.items():
        if role in named:
            exact: list[Hashable] = [heading for heading, _, _ in parsed if heading == named[role]]
            loose = [heading for heading, _, _ in parsed if str(heading).strip().lower() == named[role].strip().lower()]
            found[role] = exact or loose
            continue
        usable = [
            (heading, name) for heading, name, unit in parsed if unit or heading in stated or role not in NEED_UNITS
        ]
        present = {name for _, name in usable}
        best = next((name for name in names if name in present), None)
        found[role] = [heading for heading, name in usable if name == best]
    return found


def has_position(found: Mapping[str, list[Hashable]]) -> bool:
    return bool((found.get("lon") and found.get("lat")) or (found.get("x") and found.get("y")))


def roles_of(table: Table, named: Mapping[str, str], wanted: Collection[str] = tuple(NAMES)) -> dict[str, Hashable]:
    """The one column for each of the `wanted` roles that the table has."""
    found = recognize(table.rows.columns, named, table.units)
    found |= {role: [column] for role, column in table.roles.items() if role not in named}
    found = {role: candidates for role, candidates in found.items() if role in wanted}
    for role, candidates in found.items():
        if role in named and not candidates:
            raise InputError(
                f"'{table.source}' has no column for {role}=\"{named[role]}\". It has {listing(table.rows)}."
            )
        # The same quantity in two units is no ambiguity.
        if len(candidates) > 1 and not all(_converts(split_heading(name)[1]) for name in candidates):
            raise InputError(
                f"'{table.source}' has {len(candidates)} candidates for {role}, {listing(candidates)}. "
                f'Choose one, as in {role}="{candidates[0]}", or give them different names.'
            )
    if not has_position(found):
        raise InputError(
            f"Found no positions in '{table.source}', which has {listing(table.rows)}. "
            'Name them, as in lon="...", lat="..." or x="...", y="...".'
        )
    return {role: candidates[0] for role, candidates in found.items() if candidates}


def _converts(unit: str | None) -> bool:
    return unit is not None and any(units.factor(unit, target) for target in ("m", "m2", "radian"))
