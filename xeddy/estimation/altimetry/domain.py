"""Chooses the cells and the times of a map, from the user's options and from the extent of the observations."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import times, units
from xeddy.core.earth import EARTH_RADIUS
from xeddy.core.flow import EQUATORIAL_BAND
from xeddy.core.grid import Grid
from xeddy.core.grid_coordinates import LAT_ATTRS, LON_ATTRS
from xeddy.errors import InputError
from xeddy.estimation.altimetry.area import MapArea
from xeddy.estimation.altimetry.land_and_water import read_land_and_water
from xeddy.estimation.altimetry.settings import MappingSettings
from xeddy.io.along_track import reader, sources
from xeddy.io.along_track.selection import Region, Selection, read_region, width_of
from xeddy.io.grids import standard
from xeddy.io.notes import Notes

MOST_CELLS = 2880 * 1440
MOST_STEPS = 5000
# Observations that leave no gap of so many degrees in longitude are taken to go round the globe.
_WIDEST_GAP = 30.0
# A resolution in degrees is a number or a fraction, such as "0.25", "1/8" or "1/8 degree".
_DEGREES = re.compile(r"(?P<numerator>\d*\.?\d+)(?:\s*/\s*(?P<denominator>[1-9]\d*))?\s*(?:°|deg|degrees?)?")
# No map has cells of so many degrees, so a bare resolution of this size or more is in metres.
_TOO_MANY_DEGREES = 100


def open_for_map(
    source: sources.AlongTrackInput, settings: MappingSettings, reading: Mapping[str, Any] | None = None
) -> xr.Dataset:
    """Read the along-track data that a map can use, with `open_along_track`'s options in `reading`.

    Files are cut as they are read, in such a way that the map is the one that all of their data would give.
    """
    if reader.is_ready_in_memory(source):
        return reader.read_selection(source, Selection(), **(reading or {}))
    selection = Selection(start=settings.start, end=settings.end, keeps_extent=True)
    if settings.region is not None:
        region = read_region(settings.region)
        _, _, south, north = region
        selection = replace(selection, region=region, cell=_read_resolution(settings.resolution, (south + north) / 2))
    return reader.read_selection(source, selection, **(reading or {}))


def choose_area(table: pd.DataFrame, settings: MappingSettings, notes: Notes) -> MapArea:
    """Return the area to map. What `settings` leaves open is chosen to hold all the observations in `table`."""
    region = _region_around(table) if settings.region is None else read_region(settings.region)
    step = units.seconds(settings.step, "step", step=units.DAY)
    dates = _choose_dates(table["time"], settings, step)
    lon, lat = _cell_centres(region, settings.resolution, region_is_default=settings.region is None)
    if (abs(lat) < EQUATORIAL_BAND).any():
        notes.tell(
            f"Within {EQUATORIAL_BAND:g} degrees of the equator u and v are NaN, and only ssh_contour finds eddies."
        )
    if settings.region is None:
        notes.tell("Mapping all of the tracks: region=({:g}, {:g}, {:g}, {:g}).".format(*region))

    # A blank field goes through the reader, so that the map has the coordinates that a file of it would get.
    blank = xr.DataArray(
        np.zeros((lat.size, lon.size), np.float32), {"lat": ("lat", lat, LAT_ATTRS), "lon": ("lon", lon, LON_ATTRS)}
    )
    ds = xr.Dataset(coords={**standard.read_field(blank).coords.variables, "time": dates})
    return MapArea(ds.assign(read_land_and_water(Grid.from_dataset(ds), settings, notes)), step)


def _region_around(table: pd.DataFrame) -> Region:
    """Return the smallest region of whole degrees that holds the observations, in their convention of longitude."""
    lowest_longitude = -180.0 if table["lon"].min() < 0 else 0.0
    observed_degrees = np.unique(np.floor(table["lon"].to_numpy()) % 360)
    gaps = np.diff(observed_degrees, append=observed_degrees[0] + 360)
    if gaps.max() < _WIDEST_GAP:
        west = lowest_longitude
        width = 360.0
    else:
        # The region is all of the circle but the widest gap. A step of n degrees leaves n - 1 of them empty.
        first_degree = observed_degrees[(gaps.argmax() + 1) % gaps.size]
        west = (first_degree - lowest_longitude) % 360 + lowest_longitude
        width = 361 - gaps.max()
    east = west + width
    if east > lowest_longitude + 360:
        east -= 360
    south = min(np.floor(table["lat"].min()), 89)
    north = max(np.ceil(table["lat"].max()), south + 1)
    return float(west), float(east), float(south), float(north)


def _read_resolution(resolution: units.Length, latitude: float) -> tuple[float, float]:
    """Return a cell's sides in degrees of longitude and of latitude. A length gives cells square at `latitude`."""
    match = _DEGREES.fullmatch(str(resolution).strip())
    if match:
        degrees = float(match["numerator"]) / float(match["denominator"] or 1)
        if 0 < degrees < _TOO_MANY_DEGREES:
            return degrees, degrees
    degrees = float(np.degrees(units.metres(resolution, "resolution") / EARTH_RADIUS))
    return degrees / np.cos(np.radians(latitude)), degrees


def _cell_centres(
    region: Region, resolution: units.Length, *, region_is_default: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the longitudes and the latitudes of the cells' centres.

    The cells start at the region's western and southern sides, and may reach a little past the other two.
    """
    west, east, south, north = region
    width = width_of(region)
    dlon, dlat = _read_resolution(resolution, (south + north) / 2)
    # The slack keeps rounding from adding a cell to a side that holds a whole number of them.
    nx = int(np.ceil(width / dlon - 1e-6))
    ny = int(np.ceil((north - south) / dlat - 1e-6))
    northernmost_centre = south + (ny - 0.5) * dlat
    if northernmost_centre >= 90:
        ny -= 1

    if nx * ny > MOST_CELLS:
        raise InputError(
            f"That map would have {ny:,} x {nx:,} cells, and the limit is {MOST_CELLS:,} (the globe at 1/8 degree). "
            f"Give a coarser resolution=, or {'a' if region_is_default else 'a smaller'} region=."
        )
    if min(nx, ny) < 3:
        raise InputError(
            f"region={region} holds {ny} x {nx} cells of resolution={resolution}. Give a larger region, or a finer "
            'resolution: in degrees, or a length such as "10 km".'
        )

    if nx * dlon >= 360 or width == 360:
        # Cells that go round the globe must fill it exactly.
        dlon = 360 / nx
    lon = west + (np.arange(nx) + 0.5) * dlon
    if east < west:
        # The region crosses the seam of the user's longitudes, which run from -180 to 180 or from 0 to 360.
        lowest_longitude = -180 if east < 0 else 0
        lon = (lon - lowest_longitude) % 360 + lowest_longitude
    return lon, south + (np.arange(ny) + 0.5) * dlat


def _choose_dates(observed: pd.Series, settings: MappingSettings, step: float) -> np.ndarray:
    """Return the map's times, `step` seconds apart. By default they cover all the days of the `observed` times."""
    try:
        start, _ = times.read_period(observed.min().date() if settings.start is None else settings.start)
        _, end = times.read_period(observed.max().date() if settings.end is None else settings.end)
        end = end.floor("s")
        count = int((end - start).total_seconds() // step) + 1
    except (ValueError, TypeError) as error:
        raise InputError(
            f'Cannot read start={settings.start!r}, end={settings.end!r} as dates. Write them like "2021-01-15".'
        ) from error
    if count < 1:
        raise InputError(
            f"The map would start on {start} and end on {end}. Give start= before end=; the tracks cover "
            f"{observed.min():%Y-%m-%d} to {observed.max():%Y-%m-%d}."
        )
    if count > MOST_STEPS:
        raise InputError(
            f"That map would have {count:,} times, and the limit is {MOST_STEPS:,}. Change start=, end= or step=."
        )
    return times.regular_dates(start.to_datetime64(), count, step)
