"""The names that along-track products give to heights, flags and satellites."""

import re
from collections.abc import Hashable, Iterable, Mapping
from pathlib import PurePosixPath
from typing import Any

import xarray as xr

from xeddy.io.grids.conventions import words

# Products that hold one height in several forms. The first that is present is used: the least filtered, since the
# mapping fits the noise itself.
COPERNICUS_HEIGHTS = words("sla_unfiltered adt_unfiltered sla_filtered adt_filtered")
SWOT_HEIGHTS = words("ssha_unfiltered ssha_filtered")
ANOMALIES = words("sla ssha ssh_anomaly sea_level_anomaly sea_surface_height_anomaly")
ABSOLUTE_HEIGHTS = words("adt absolute_dynamic_topography")
# These may be either.
PLAIN_HEIGHTS = words("ssh sea_surface_height sea_level surface_elevation elevation water_level height zos")
ANOMALY_STANDARD_NAMES = words("sea_surface_height_above_sea_level sea_surface_height_above_mean_sea_level")
ABSOLUTE_STANDARD_NAME = "sea_surface_height_above_geoid"

# Zero where a value is good. Copernicus's plain `flag` tells where a value came from, and not its quality.
QUALITY_FLAGS = words("nasa_flag quality_flag qual_flag validation_flag")
SATELLITE_COLUMNS = words("satellite sat mission platform altimeter satellite_id sensor")

_COPERNICUS_FILE = re.compile(r"(?:dt|nrt)_[a-z]+_([a-z0-9]+)(?:_lr|_hr)?_(?:phy|sla|adt)")
_MISSION = re.compile(
    r"(?<![a-z0-9])(j[123][ng]?|s3[ab]|s6[ab]|h2[a-d]g?|c2n?|alg?|tpn?|e[12]g?|enn?|g2|swo[nt]|jason[-_ ]?[123]|"
    r"sentinel[-_ ]?[36][ab]?|cryosat[-_ ]?2?|saral|altika|envisat|topex|hy[-_ ]?2[a-d])(?![a-z0-9])"
)
_VAGUE_PLATFORMS = ("", "satellite", "satellites", "altimeter", "unknown", "n/a")
UNKNOWN_SATELLITE = "unknown"


def candidate_heights(names: Mapping[Hashable, str], standard_names: Mapping[Hashable, str]) -> list[Hashable]:
    """The columns that may hold the height. `names` gives each column's name in lower case, without its unit."""
    if "nasa_flag" in names.values() and "ssh" in names.values():
        return [column for column, name in names.items() if name == "ssh"]
    for known in COPERNICUS_HEIGHTS + SWOT_HEIGHTS:
        if found := [column for column, name in names.items() if name == known]:
            return found
    found = [
        column
        for column, name in names.items()
        if name in ANOMALIES + ABSOLUTE_HEIGHTS
        or (
            standard_names.get(column) in (*ANOMALY_STANDARD_NAMES, ABSOLUTE_STANDARD_NAME)
            and not name.startswith(("mdt", "mean"))
        )
    ]
    return found or [
        column
        for column, name in names.items()
        if name in PLAIN_HEIGHTS
        or (re.match(r"(ssha?|sla|adt)_", name) and not re.search(r"qual|flag|err|uncert|std|rms|count|num", name))
    ]


def kind_of_height(name: str, standard_name: str | None, beside: Iterable[str]) -> str | None:
    """ "sla" or "adt", or None where nothing tells."""
    if name in ABSOLUTE_HEIGHTS or name.startswith("adt_"):
        return "adt"
    if name in ANOMALIES or name.startswith(("sla_", "ssha_")) or standard_name in ANOMALY_STANDARD_NAMES:
        return "sla"
    if standard_name == ABSOLUTE_STANDARD_NAME:
        return "adt"
    # NASA-SSH is relative to a mean sea surface.
    return "sla" if "nasa_flag" in beside else None


def satellite_of(attrs: Mapping[Any, Any], source: str) -> str:
    """From a Copernicus file's name, else from the attributes, else from any mission in the name."""
    file_name = PurePosixPath(source).name.lower()
    if match := _COPERNICUS_FILE.match(file_name):
        return match[1]
    for key in ("platform", "mission", "mission_name", "satellite"):
        if (stated := str(attrs.get(key, "")).strip()).lower() not in _VAGUE_PLATFORMS:
            return stated
    # NASA-SSH lists the missions of its whole series, the latest last.
    for text in (str(attrs.get("source_files", "")).lower(), file_name):
        if missions := _MISSION.findall(text):
            return missions[-1]
    return UNKNOWN_SATELLITE


def is_along_track(ds: xr.Dataset) -> bool:
    """Whether `ds` holds heights at places that change with time, along a line or a swath."""
    by_name = {str(name).lower(): variable for name, variable in ds.variables.items()}
    lon, lat = (by_name.get(long, by_name.get(long[:3])) for long in ("longitude", "latitude"))
    time = by_name.get("time")
    if lon is None or lat is None or time is None or lon.dims != lat.dims or not time.dims or lon.ndim > 2:
        return False
    names = {name: str(name).lower() for name in ds.data_vars}
    heights = candidate_heights(names, {name: str(ds[name].attrs.get("standard_name")) for name in names})
    return set(time.dims) <= set(lon.dims) and any(set(ds[name].dims) == set(lon.dims) for name in heights)
