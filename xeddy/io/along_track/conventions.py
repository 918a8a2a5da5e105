"""The names that along-track products give to heights, flags and satellites, and the rules that recognize them.

A *name* here is a column's heading in lower case and without its unit, as `split_heading` gives it. A height's *kind*
is "sla" for an anomaly from the mean sea surface, or "adt" for a height above the geoid.
"""

import re
from collections.abc import Hashable, Iterable, Mapping
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import xarray as xr

from xeddy.io.tables.columns import FALLBACK_TIME_NAMES, POSITION_NAMES, PREFERRED_TIME_NAMES, Vocabulary

# Some products hold one height in several forms. The first that is present is used, which is the least filtered, since
# the mapping fits the noise itself.
COPERNICUS_HEIGHTS = ("sla_unfiltered", "adt_unfiltered", "sla_filtered", "adt_filtered")
# Of level 2's heights, the second takes its wet troposphere from a model, and so has no gaps near coasts.
SWOT_HEIGHTS = ("ssha_unfiltered", "ssha_filtered", "ssha_karin_2", "ssha_karin")
SENTINEL_3_HEIGHT = "ssha_01_ku"
PRODUCT_HEIGHTS = (*COPERNICUS_HEIGHTS, *SWOT_HEIGHTS, SENTINEL_3_HEIGHT)
ANOMALIES = ("sla", "ssha", "ssh_anomaly", "sea_level_anomaly", "sea_surface_height_anomaly")
ABSOLUTE_HEIGHTS = ("adt", "absolute_dynamic_topography")
HEIGHTS_OF_EITHER_KIND = (
    "ssh",
    "sea_surface_height",
    "sea_level",
    "surface_elevation",
    "elevation",
    "water_level",
    "height",
    "zos",
)
ANOMALY_STANDARD_NAMES = ("sea_surface_height_above_sea_level", "sea_surface_height_above_mean_sea_level")
ABSOLUTE_STANDARD_NAME = "sea_surface_height_above_geoid"
# A name such as "ssha_karin" is a height, unless it goes on to say that it describes one, as "ssha_karin_qual" does.
_HEIGHT_PREFIX = re.compile(r"(ssha?|sla|adt)_")
_DESCRIBES_A_HEIGHT = re.compile(r"qual|flag|err|uncert|std|rms|count|num")

# Copernicus's manual gives the uncorrected anomaly as sla + dac + ocean_tide + internal_tide - lwe. So these come with
# a product only to be undone, and its height already includes them. NASA-SSH's includes `oer`, its orbit error.
APPLIED_CORRECTIONS = ("lwe", "dac", "ocean_tide", "internal_tide", "oer")
# These heights of SWOT's level 2 lack the correction that comes with them; see `calibration.py`.
UNCALIBRATED_HEIGHTS = ("ssha_karin", "ssha_karin_2", "ssh_karin", "ssh_karin_2")
CROSSOVER_CORRECTION = "height_cor_xover"
CROSSOVER_FLAG = "height_cor_xover_qual"
CORRECTIONS = (*APPLIED_CORRECTIONS, CROSSOVER_CORRECTION)

# The CF attributes of each kind of height in the result.
HEIGHT_ATTRS = {
    "sla": {"standard_name": "sea_surface_height_above_sea_level", "long_name": "sea level anomaly", "units": "m"},
    "adt": {"standard_name": "sea_surface_height_above_geoid", "long_name": "dynamic topography", "units": "m"},
}

# These are zero where a value is good. Copernicus's plain `flag` tells where a value came from, and not its quality.
QUALITY_FLAGS = ("nasa_flag", "quality_flag", "qual_flag", "validation_flag")
# These flags reject only the values listed, since their others mean that all is well or that nothing is known.
BAD_FLAG_VALUES = {
    # Level 2 is not edited, and keeps heights over land, lakes and ice, in rain, and from badly fitted echoes.
    **dict.fromkeys(
        ("surface_classification_flag", "ancillary_surface_classification_flag", "surf_class_01"), (1, 2, 3, 4, 5, 6)
    ),
    **dict.fromkeys(("ice_flag", "dynamic_ice_flag", "rad_sea_ice_flag"), (1, 2)),
    **dict.fromkeys(("rain_flag", "rain_flag_01_ku"), (1, 2, 4)),
    **dict.fromkeys(("range_ocean_qual", "range_ocean_qual_01_ku"), (1,)),
    # Copernicus's tables have the scale of its in situ data, on which 0 is unchecked and 1 is good.
    **dict.fromkeys(("value_qc", "valueqc"), (3, 4, 9)),
}
SATELLITE_COLUMNS = (
    *("satellite", "sat", "mission", "platform", "altimeter", "satellite_id", "sensor"),
    *("platform_id", "platformid"),
)
UNKNOWN_SATELLITE = "unknown"

VOCABULARY = Vocabulary(
    {
        **POSITION_NAMES,
        # Sentinel-3's level 2 marks the variables of each second with "_01".
        "time": (*PREFERRED_TIME_NAMES, *FALLBACK_TIME_NAMES, "time_01"),
        "lon": (*POSITION_NAMES["lon"], "lon_01"),
        "lat": (*POSITION_NAMES["lat"], "lat_01"),
        # This role only helps to tell a text file's header from a title that also lists the time and the position.
        "label": (*SATELLITE_COLUMNS, "platform_code", "track", "track_id", "id", "name"),
    }
)

# A file name such as "dt_med_j3_phy_l3_2021.nc", whose third word is the satellite.
_COPERNICUS_FILE = re.compile(r"(?:dt|nrt)_[a-z]+_(?P<satellite>[a-z0-9]+)(?:_lr|_hr)?_(?:phy|sla|adt)")
# Copernicus's code for a mission, or the mission's full name, as a word of its own.
_MISSION = re.compile(
    r"(?<![a-z0-9])(j[123][ng]?|s3[ab]|s6[ab]|h2[a-d]g?|c2n?|alg?|tpn?|e[12]g?|enn?|g2|swo[nt]|jason[-_ ]?[123]|"
    r"sentinel[-_ ]?[36][ab]?|cryosat[-_ ]?2?|saral|altika|envisat|topex|hy[-_ ]?2[a-d])(?![a-z0-9])"
)
_SATELLITE_ATTRIBUTES = ("platform", "mission", "mission_name", "satellite")
_VAGUE_SATELLITES = ("", "satellite", "satellites", "altimeter", "unknown", "n/a")
# NASA-SSH is made from a series whose files are named after all of its missions. These are the days on which each took
# over. Around those days two flew a minute apart on one track, so the exact day matters little.
_MERGED_SERIES = "merged_topex"
_FIRST_DAYS_OF_REFERENCE_MISSIONS = {
    "topex": "1992-09-23",
    "jason-1": "2002-05-14",
    "jason-2": "2008-07-12",
    "jason-3": "2016-03-18",
    "s6a": "2022-04-07",
}


def candidate_heights(names: Mapping[Hashable, str], standard_names: Mapping[Hashable, str]) -> list[Hashable]:
    """Return the headings of the columns that are likeliest to hold the height. There may be none, or several.

    `names` holds each column's name, and `standard_names` the CF standard names that there are, both by heading.
    """
    preferred_names: tuple[str, ...] = PRODUCT_HEIGHTS
    if _is_nasa_ssh(names.values()):
        preferred_names = ("ssh", *preferred_names)
    for preferred_name in preferred_names:
        if preferred_name in names.values():
            return [heading for heading, name in names.items() if name == preferred_name]
    certain = [heading for heading, name in names.items() if _is_certain_height(name, standard_names.get(heading))]
    # A height comes before those that are named after it, as "ssha" does before "ssha_smoothed" and "ssha_mle3".
    prefixes = tuple(f"{names[heading]}_" for heading in certain)
    certain = [heading for heading in certain if not names[heading].startswith(prefixes)]
    return certain or [heading for heading, name in names.items() if _is_possible_height(name)]


def _is_nasa_ssh(names: Iterable[str]) -> bool:
    """Say whether a table with these column names is of the product NASA-SSH."""
    return "nasa_flag" in names


def _is_certain_height(name: str, standard_name: str | None) -> bool:
    """Say whether a column's name or CF standard name shows it to be an anomaly or an absolute height."""
    if name in ANOMALIES or name in ABSOLUTE_HEIGHTS:
        return True
    # A mean topography has the same standard name as a measured height.
    is_mean = name.startswith(("mdt", "mean"))
    return standard_name in (*ANOMALY_STANDARD_NAMES, ABSOLUTE_STANDARD_NAME) and not is_mean


def _is_possible_height(name: str) -> bool:
    """Say whether a column's name suggests a height, though less surely than those of `_is_certain_height`."""
    if name in HEIGHTS_OF_EITHER_KIND:
        return True
    return bool(_HEIGHT_PREFIX.match(name)) and not _DESCRIBES_A_HEIGHT.search(name)


def kind_of_height(name: str, standard_name: str | None, all_names: Iterable[str]) -> str | None:
    """Return "sla" or "adt" for a column of heights, or None if nothing tells. `all_names` are all columns' names."""
    if name in ABSOLUTE_HEIGHTS or name.startswith("adt_"):
        return "adt"
    if name in ANOMALIES or name.startswith(("sla_", "ssha_")) or standard_name in ANOMALY_STANDARD_NAMES:
        return "sla"
    if standard_name == ABSOLUTE_STANDARD_NAME:
        return "adt"
    # NASA-SSH's plain `ssh` is relative to a mean sea surface.
    return "sla" if _is_nasa_ssh(all_names) else None


def satellite_of_file(attrs: Mapping[Any, Any], path: str, times: np.ndarray) -> str | np.ndarray:
    """Return the satellite that a file is from, or `UNKNOWN_SATELLITE`. A series of missions gives one for each time.

    It is taken from the name of a Copernicus file, else from the global `attrs`, else from any mission in the name.
    """
    file_name = PurePosixPath(path).name.lower()
    if match := _COPERNICUS_FILE.match(file_name):
        return match["satellite"]
    for key in _SATELLITE_ATTRIBUTES:
        satellite = str(attrs.get(key, "")).strip()
        if satellite.lower() not in _VAGUE_SATELLITES:
            return satellite
    source_files = str(attrs.get("source_files", "")).lower()
    if _MERGED_SERIES in source_files:
        handovers = np.array(list(_FIRST_DAYS_OF_REFERENCE_MISSIONS.values())[1:], times.dtype)
        return np.array(list(_FIRST_DAYS_OF_REFERENCE_MISSIONS), object)[np.searchsorted(handovers, times, "right")]
    for text in (source_files, file_name):
        if missions := _MISSION.findall(text):
            return missions[-1]
    return UNKNOWN_SATELLITE


def is_along_track(ds: xr.Dataset) -> bool:
    """Say whether `ds` holds heights at places that change with time, along a line or a swath."""
    variables = {str(name).lower(): variable for name, variable in ds.variables.items()}
    lon = variables.get("longitude", variables.get("lon"))
    lat = variables.get("latitude", variables.get("lat"))
    time = variables.get("time")
    if lon is None or lat is None or time is None:
        return False
    moves_with_time = bool(time.dims) and set(time.dims) <= set(lon.dims)
    if not moves_with_time or lon.dims != lat.dims or lon.ndim > 2:
        return False
    names = {name: str(name).lower() for name in ds.data_vars}
    standard_names = {name: str(ds[name].attrs.get("standard_name")) for name in ds.data_vars}
    return any(set(ds[name].dims) == set(lon.dims) for name in candidate_heights(names, standard_names))
