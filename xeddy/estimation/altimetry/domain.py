"""Turns the options and the observations' extent into the `Area` to map."""

import numbers
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

from xeddy.core import times, units
from xeddy.core.flow import EQUATORIAL_BAND
from xeddy.core.grid import EARTH_RADIUS, LAT_ATTRS, LON_ATTRS, Grid
from xeddy.errors import InputError
from xeddy.estimation.altimetry.area import Area
from xeddy.estimation.altimetry.settings import MappingSettings
from xeddy.io.grids import coastline, standard, surfaces
from xeddy.io.grids.overrides import check_region
from xeddy.io.notes import Notes

MOST_CELLS, MOST_STEPS = 2880 * 1440, 5000
# In degrees: tracks that leave no wider gap in longitude go round the globe.
_WIDEST_GAP = 30.0

Region = tuple[float, float, float, float]


def choose_area(table: pd.DataFrame, settings: MappingSettings, notes: Notes) -> Area:
    region = _extent(table) if settings.region is None else _in_degrees(settings.region)
    step = units.seconds(settings.step, "step", step=units.DAY)
    dates = _dates(table["time"], settings, step)
    lon, lat = _cell_centres(region, settings.resolution, settings.region is None)
    if (abs(lat) < EQUATORIAL_BAND).any():
        notes.tell(
            f"Within {EQUATORIAL_BAND:g} degrees of the equator u and v are NaN, and only ssh_contour finds eddies."
        )
    if settings.region is None:
        notes.tell("Mapping all of the tracks: region=({:g}, {:g}, {:g}, {:g}).".format(*region))
    blank = xr.DataArray(
        np.zeros((lat.size, lon.size), np.float32), {"lat": ("lat", lat, LAT_ATTRS), "lon": ("lon", lon, LON_ATTRS)}
    )
    ds = xr.Dataset(coords={**standard.read_field(blank).coords.variables, "time": dates})
    return Area(ds.assign(_surfaces(Grid.from_dataset(ds), settings, notes)), step)


def _in_degrees(region: Sequence[units.Length]) -> Region:
    check_region(region)
    try:
        west, east, south, north = (float(bound) for bound in region)
    except (ValueError, TypeError) as error:
        raise InputError(f"region={region} must be four numbers in degrees: west, east, south, north.") from error
    if not (-90 <= south < north <= 90 and max(abs(west), abs(east)) <= 720 and west != east):
        raise InputError(f"region={region} is no part of the Earth. Give west, east, south and north, in degrees.")
    return west, east, south, north


def _extent(table: pd.DataFrame) -> Region:
    """Whole degrees around the observations, in their convention of longitude."""
    degrees = np.unique(np.floor(table["lon"].to_numpy()) % 360)
    gaps = np.diff(degrees, append=degrees[0] + 360)
    low = -180.0 if table["lon"].min() < 0 else 0.0
    west, width = (degrees[(gaps.argmax() + 1) % gaps.size] - low) % 360 + low, 361 - gaps.max()
    if gaps.max() < _WIDEST_GAP:
        west, width = low, 360.0
    east = west + width if west + width <= low + 360 else west + width - 360
    south = float(min(np.floor(table["lat"].min()), 89))
    return float(west), float(east), south, float(max(np.ceil(table["lat"].max()), south + 1))


def _spacing(resolution: units.Length, latitude: float) -> tuple[float, float]:
    """Degrees of longitude and of latitude."""
    text = str(resolution).strip()
    if match := re.fullmatch(r"(\d*\.?\d+)(?:\s*/\s*([1-9]\d*))?\s*(?:°|deg|degrees?)?", text):
        number = float(match[1]) / float(match[2] or 1)
        # No map has cells of 100 degrees, so such a number is in metres.
        if 0 < number < 100:
            return number, number
    degrees = float(np.degrees(units.metres(resolution, "resolution") / EARTH_RADIUS))
    return degrees / np.cos(np.radians(latitude)), degrees


def _cell_centres(region: Region, resolution: units.Length, is_guessed: bool) -> tuple[np.ndarray, np.ndarray]:
    west, east, south, north = region
    width = 360.0 if east - west >= 360 else (east - west) % 360 or 360.0
    dlon, dlat = _spacing(resolution, (south + north) / 2)
    # The cells cover the region, and may reach a little past its eastern and northern sides.
    nx, ny = int(np.ceil(width / dlon - 1e-6)), int(np.ceil((north - south) / dlat - 1e-6))
    ny -= south + (ny - 0.5) * dlat >= 90
    if nx * ny > MOST_CELLS:
        raise InputError(
            f"That map would have {ny:,} x {nx:,} cells, and the limit is {MOST_CELLS:,} (the globe at 1/8 degree). "
            f"Give a coarser resolution=, or {'a' if is_guessed else 'a smaller'} region=."
        )
    if min(nx, ny) < 3:
        raise InputError(
            f"region={region} holds {ny} x {nx} cells of resolution={resolution}. Give a larger region, or a finer "
            'resolution: in degrees, or a length such as "10 km".'
        )
    lon = west + (np.arange(nx) + 0.5) * (360 / nx if nx * dlon >= 360 or width == 360 else dlon)
    if east < west:
        low = -180 if east < 0 else 0
        lon = (lon - low) % 360 + low
    return lon, south + (np.arange(ny) + 0.5) * dlat


def _as_timestamp(given: object) -> pd.Timestamp:
    """In UTC."""
    if isinstance(given, xr.DataArray):
        given = given.values[()]
    if isinstance(given, numbers.Real) or (date := pd.Timestamp(given)) is pd.NaT:
        raise TypeError
    return date.tz_convert(None) if date.tzinfo else date


def _dates(observed: pd.Series, settings: MappingSettings, step: float) -> np.ndarray:
    try:
        start = observed.min().floor("D") if settings.start is None else _as_timestamp(settings.start)
        last = f"{observed.max():%Y-%m-%d}" if settings.end is None else settings.end
        # A bare date means its whole day, and a bare month its whole month.
        is_bare = re.fullmatch(r"\d+-\d+(-\d+)?", str(last))
        end = pd.Period(str(last)).end_time.floor("s") if is_bare else _as_timestamp(last)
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


def _surfaces(grid: Grid, settings: MappingSettings, notes: Notes) -> dict[str, xr.Variable]:
    """`water`, `land` and, where it is given, `mdt`."""
    variables, covered = {}, np.ones(grid.shape, bool)
    if settings.mdt is not None:
        mdt, covered = surfaces.read_topography(settings.mdt, grid, notes)
    if settings.mask is False or (isinstance(settings.mask, str) and settings.mask.lower() == "none"):
        water = np.ones(grid.shape, bool)
    elif settings.mask is not None:
        water, has_mask = surfaces.read_mask(settings.mask, grid, notes)
        covered = covered & has_mask
    elif settings.mdt is not None:
        water = np.isfinite(mdt)
        notes.append("Land is where the mean topography has no value.")
        if water[covered].all() and (on_land := 1 - coastline.water_on(grid).mean()) > 0.02:
            notes.tell(
                f"The mean topography has a value everywhere, so there is no land, though {on_land:.0%} of the region "
                "is. If its land is written as zeros, make those NaN, or give mask=."
            )
    else:
        water = coastline.water_on(grid)
        notes.append("Land, lakes included, is that of the GLOBE 1 km mask.")
    land, water = covered & ~water, covered & water
    if settings.mdt is not None and water.any() and np.isfinite(mdt).any():
        # A mask's coast may lie a little beyond the topography's.
        distance, nearest = ndimage.distance_transform_edt(np.isnan(mdt), return_indices=True)
        covered, water = covered & ~(water & (distance > 2)), water & (distance <= 2)
        attrs = {"long_name": "mean dynamic topography", "units": "m"}
        variables["mdt"] = xr.Variable(("y", "x"), np.where(water, mdt[tuple(nearest)], np.nan), attrs)
    if not water.any() or (settings.mdt is not None and "mdt" not in variables):
        raise InputError(
            "The region has no water: it is land, or lies beyond the mask or the mean topography. Check region=, "
            "mask= and mdt=. For a lake, say mask=False."
        )
    if not covered.all():
        notes.tell(f"{1 - covered.mean():.1%} of the map has no mask or no mean topography, and so no data.")
    return variables | {"water": xr.Variable(("y", "x"), water), "land": xr.Variable(("y", "x"), land)}
