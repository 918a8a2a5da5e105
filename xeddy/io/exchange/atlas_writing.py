"""Writes the eddies of one member and one polarity as one file of an atlas.

`atlas_format.py` describes the file, its observations and the two outlines. An eddy's core is its centre.
"""

from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core.earth import EARTH_RADIUS
from xeddy.core.rows import slots_in_order
from xeddy.core.units import DAY
from xeddy.errors import InputError
from xeddy.io.exchange.atlas_format import ATLAS_VARIABLES, POINTS_PER_OUTLINE, TIME_UNITS, TITLES, AtlasVariable
from xeddy.kernels.polygon import space_evenly

# An eddy's two outlines, and the variable that holds the radius of each.
_RADIUS_OF_OUTLINE = {"boundary": "radius", "speed_contour": "speed_radius"}
# The eddies of one track agree on its first day to within this many days.
_BIRTH_TOLERANCE = 0.01

# py-eddy-tracker's commands expect whole seconds in 32 bits, which reach from 1950 to 2085.
_PACKED_TIME = AtlasVariable("time", "u4", TIME_UNITS, scale=1 / DAY)
_UNPACKED_TIME = AtlasVariable("time", "f8", TIME_UNITS)


def fits_packed_time(days: np.ndarray) -> bool:
    """Say whether times, in days since 1950, can be packed as py-eddy-tracker's commands expect."""
    return bool(days.min() >= 0 and days.max() * DAY < np.iinfo(_PACKED_TIME.dtype).max)


def write_atlas_file(path: Path, member: xr.Dataset, polarity: int, days: np.ndarray) -> None:
    """Write the eddies of one `polarity` from one computed `member` of a catalog, which is on (time, slot).

    `days` are the catalog's times, in days since 1950.
    """
    columns = _gather_observations(member, polarity, days)
    time_variable = _PACKED_TIME if fits_packed_time(days) else _UNPACKED_TIME
    atlas_variables = ATLAS_VARIABLES | {"time": time_variable}
    with netCDF4.Dataset(path, "w") as file:
        file.title = TITLES[polarity]
        file.rotation_type = -polarity
        file.source = "xeddy"
        file.track_array_variables = POINTS_PER_OUTLINE
        # This attribute is xeddy's own. The observations cannot show a time that has no eddy.
        file.record_days = days
        file.array_variables = "contour_lon_e,contour_lat_e,contour_lon_s,contour_lat_s"
        file.createDimension("obs", columns["time"].size)
        file.createDimension("NbSample", POINTS_PER_OUTLINE)
        for name, values in columns.items():
            # The track's number and the flags are written as they are.
            atlas_variable = atlas_variables.get(name, AtlasVariable(name, values.dtype.name, units=""))
            _write_variable(file, name, values, atlas_variable)


def _gather_observations(member: xr.Dataset, polarity: int, days: np.ndarray) -> dict[str, np.ndarray]:
    """Return the columns of an atlas file, by their names in a catalog, with a row for each observation."""
    step, slot = np.nonzero(member["polarity"].values == polarity)
    columns = {name: member[name].values[step, slot].astype(float) for name in ATLAS_VARIABLES if name in member}
    columns.setdefault("speed_radius", columns["radius"])
    # Until the gaps are filled, outlines are offsets from the core, so that they move with an interpolated core.
    offsets = {outline: _outline_offsets(columns, outline) for outline in _RADIUS_OF_OUTLINE}
    for outline, outline_offsets in offsets.items():
        columns[f"{outline}_lon"] = outline_offsets[..., 0]
        columns[f"{outline}_lat"] = outline_offsets[..., 1]

    if "track" in member:
        track = member["track"].values[step, slot]
        # On a model's calendar, ages and real dates do not keep step, so they cannot be compared.
        if member["time"].dtype.kind == "M":
            _refuse_shared_track_ids(track, birth_day=days[step] - member["age"].values[step, slot])
        columns = _fill_gaps(columns, track, step, days)
    else:
        columns["time"] = days[step]

    columns["core_lon"] %= 360
    for outline in _RADIUS_OF_OUTLINE:
        columns[f"{outline}_lon"] += columns["core_lon"][:, None]
        columns[f"{outline}_lat"] += columns["core_lat"][:, None]
    return columns


def _outline_offsets(columns: dict[str, np.ndarray], outline: str) -> np.ndarray:
    """Return (eddy, point, 2) degrees of longitude and latitude from each core to evenly spaced points of an outline.

    If an eddy has no speed contour, its boundary stands in for it. An eddy with no outline gets a circle.
    """
    core_lon = columns["core_lon"][:, None]
    core_lat = columns["core_lat"][:, None]
    radius = columns[_RADIUS_OF_OUTLINE[outline]]
    radius = np.where(np.isnan(radius), np.nan_to_num(columns["radius"]), radius)
    angle = np.linspace(0, 2 * np.pi, POINTS_PER_OUTLINE)
    radius_in_degrees = np.degrees(radius / EARTH_RADIUS)[:, None]
    circle_lon = radius_in_degrees * np.cos(angle) / np.cos(np.radians(core_lat))
    circle_lat = radius_in_degrees * np.sin(angle)
    offsets = np.stack([circle_lon, circle_lat], axis=-1)

    is_circle = np.ones(len(offsets), bool)
    for name in (outline, "boundary"):
        if f"{name}_lon" not in columns:
            continue
        vertices = np.stack([columns[f"{name}_lon"] - core_lon, columns[f"{name}_lat"] - core_lat], axis=-1)
        for eddy in np.flatnonzero(is_circle & np.isfinite(vertices).all(axis=(1, 2))):
            # This overwrites the eddy's circle. With both scales 1.0, the spacing is even in degrees.
            space_evenly(vertices[eddy], len(vertices[eddy]), 1.0, 1.0, offsets[eddy])
            is_circle[eddy] = False
    return offsets


def _refuse_shared_track_ids(track: np.ndarray, birth_day: np.ndarray) -> None:
    """Refuse eddies that have one track id but disagree on the day when that track began."""
    births = pd.Series(birth_day).groupby(track)
    if (births.max() - births.min() > _BIRTH_TOLERANCE).any():
        raise InputError("One id stands for several tracks, as after joining catalogs. Call .eddy.track() again.")


def _fill_gaps(
    columns: dict[str, np.ndarray], track: np.ndarray, step: np.ndarray, days: np.ndarray
) -> dict[str, np.ndarray]:
    """Return the columns in order of track and time, with a row added for each time that a track skips.

    `track` and `step` are each eddy's track id and index into `days`. An added row interpolates numbers linearly in
    time, and repeats the last outlines. The result also has `time`, `track` (numbered from 0 with no holes),
    `observation_number` (from 0 within each track) and `observation_flag` (1 on added rows).
    """
    order = np.lexsort((step, track))
    _, track = np.unique(track[order], return_inverse=True)
    step = step[order]

    # Each eddy gives its own row, and one more for each step that is skipped before the next eddy of its track.
    track_goes_on = np.diff(track, append=-1) == 0
    rows_per_eddy = np.where(track_goes_on, np.diff(step, append=0), 1)
    eddy_before = np.repeat(np.arange(step.size), rows_per_eddy)
    eddy_after = np.minimum(eddy_before + 1, step.size - 1)
    steps_into_gap = slots_in_order(eddy_before)
    is_added = steps_into_gap > 0

    day = days[step[eddy_before] + steps_into_gap]
    day_before = days[step[eddy_before]]
    day_after = days[step[eddy_after]]
    share_of_gap = np.divide(day - day_before, day_after - day_before, out=np.zeros(day.size), where=is_added)

    filled = {}
    for name, values in columns.items():
        before = values[order[eddy_before]]
        is_outline = values.ndim == 2
        if is_outline:
            filled[name] = before
            continue
        change = np.nan_to_num(values[order[eddy_after]] - before)
        if name == "core_lon":
            change = (change + 180) % 360 - 180
        filled[name] = before + share_of_gap * change
    filled["time"] = day
    filled["track"] = track[eddy_before].astype("u4")
    filled["observation_number"] = slots_in_order(track[eddy_before]).astype("u2")
    filled["observation_flag"] = is_added.astype("i1")
    return filled


def _write_variable(file: netCDF4.Dataset, name: str, values: np.ndarray, atlas_variable: AtlasVariable) -> None:
    """Write one column, packed if the format asks for that. `name` is its name in the catalog, for messages.

    Packing refuses a value that the integers cannot hold. It turns NaN into the integer 0, and declares that as the
    fill value. py-eddy-tracker ignores fill values, and would take any other for a very large eddy.
    """
    dims = ("obs",) if values.ndim == 1 else ("obs", "NbSample")
    scale = atlas_variable.scale
    fill = 0 if scale is not None and np.isnan(values).any() else None
    variable = file.createVariable(atlas_variable.name, atlas_variable.dtype, dims, zlib=True, fill_value=fill)
    variable.set_auto_maskandscale(False)
    if atlas_variable.units:
        variable.units = atlas_variable.units
    if scale is None:
        variable[:] = values.astype(atlas_variable.dtype)
        return

    offset = atlas_variable.offset
    variable.setncatts({"scale_factor": scale, "add_offset": offset})
    packed = np.rint(np.nan_to_num((values - offset) / scale))
    if fill is not None:
        # A known value that rounds to 0 would be read as missing.
        packed[(packed == fill) & ~np.isnan(values)] = 1
    limits = np.iinfo(atlas_variable.dtype)
    if ((packed < limits.min) | (packed >= limits.max)).any():
        raise InputError(
            f"An atlas holds {name} up to {limits.max * scale + offset:g} {atlas_variable.units}, and this "
            f"catalog has {np.nanmax(values):g}. Leave such eddies out with catalog.where(...)."
        )
    variable[:] = packed.astype(atlas_variable.dtype)
