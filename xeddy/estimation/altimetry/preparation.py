"""Makes a fitted model from a table of heights: selects them, averages them, fits their covariance and cuts tiles."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from xeddy.core import times
from xeddy.core.earth import EARTH_RADIUS
from xeddy.core.scale_checks import LONGEST_GAP, longer_side, warn_if_larger_than_domain, warn_of_unobserved_times
from xeddy.core.units import DAY
from xeddy.errors import InputError, warn
from xeddy.estimation.altimetry.area import MapArea
from xeddy.estimation.altimetry.covariance import Covariance, MappingConstants
from xeddy.estimation.altimetry.fitting import fit_regions
from xeddy.estimation.altimetry.model import SeaLevelModel
from xeddy.estimation.altimetry.observations import average_heights, seconds_of
from xeddy.estimation.altimetry.regions import RegionalCovariances
from xeddy.estimation.altimetry.tiles import FadingRange, Patch
from xeddy.estimation.altimetry.tiling import cut_into_patches, cut_into_windows
from xeddy.io.along_track.selection import DISTANCE_BEYOND, TIME_BEYOND
from xeddy.io.notes import Notes

FEWEST_OBSERVATIONS_TO_FIT = 50
MOST_TILES = 200_000
# Heights with a smaller standard deviation, in metres, are likely the wrong variable or in the wrong units.
_LEAST_PLAUSIBLE_STD = 1e-4


def fit_model(table: pd.DataFrame, kind: str, area: MapArea, fixed: Mapping[str, float], notes: Notes) -> SeaLevelModel:
    """Fit the model of sea level in `area` to a table with the columns time, lon, lat, satellite and height.

    `kind` says whether the heights are "sla" or "adt". `fixed` holds the parameters of `Covariance` that the user gave,
    and the others are fitted.
    """
    constants = MappingConstants()
    needs_fit = len(fixed) < len(Covariance._fields)
    removes_mdt = kind == "adt" and area.mdt is not None
    fewest = FEWEST_OBSERVATIONS_TO_FIT if needs_fit else 1
    # The mean topography is known only on the map, so it cannot be removed from observations outside.
    is_used = _select_rows(table, area, use_outside=not removes_mdt, fewest=fewest)
    table = table[is_used]
    warn_of_unobserved_times(area.ds["time"].variable, area.seconds, seconds_of(table))
    # The large scales and the passes' errors are left out, since they are meant to reach beyond a small map.
    if "length_scale" in fixed:
        warn_if_larger_than_domain(fixed["length_scale"], "length_scale", longer_side(area.grid))
    heights = table["height"]
    if removes_mdt:
        heights = heights - area.mdt_at(table["lon"].to_numpy(), table["lat"].to_numpy())
    if needs_fit and heights.std() < _LEAST_PLAUSIBLE_STD:
        warn("The heights hardly vary, so the fitted spread is tiny. Check the variable that was read, and its units.")

    offset = float(heights.mean())
    cell_size = EARTH_RADIUS * np.radians(area.grid.y[1] - area.grid.y[0])
    observations, white_noise = average_heights(table.assign(height=heights - offset), cell_size)
    notes.append(f"Used {len(table):,} observations in and around the map, as {observations.lon.size:,} averages.")
    noise_by_satellite = ", ".join(f"{name} {100 * std:.1f} cm" for name, std in white_noise.items())
    notes.append(f"White noise of one point: {noise_by_satellite}.")

    regions = fit_regions(observations, fixed, constants)
    notes.tell(_describe_covariance(regions, "Fitted covariance" if needs_fit else "Covariance"))
    if kind == "sla" and area.mdt is None:
        notes.tell(
            "With no mean topography (mdt=), this is a map of the anomaly: it lacks standing eddies, and meanders of "
            "a mean current look like eddies."
        )

    patches = cut_into_patches(area, observations, regions, constants)
    windows = cut_into_windows(area, regions, constants)
    tiles = len(patches) * len(windows)
    if tiles > MOST_TILES:
        raise InputError(
            f"That map would have {tiles:,} tiles, and the limit is {MOST_TILES:,}. Map fewer "
            "days at a time with start= and end=, or a smaller region=."
        )
    return SeaLevelModel(area, observations, kind, offset, white_noise, regions, patches, windows, constants)


def _select_rows(table: pd.DataFrame, area: MapArea, *, use_outside: bool, fewest: int) -> np.ndarray:
    """Flag the rows that lie on the map's water, or just outside the map if `use_outside`, during or near its times.

    A table with fewer than `fewest` such rows on the water is refused.
    """
    lon = table["lon"].to_numpy()
    lat = table["lat"].to_numpy()
    seconds = seconds_of(table)
    seconds_outside = np.maximum(area.seconds[0] - seconds, seconds - area.seconds[-1])
    is_on_water = area.is_on_water(lon, lat)
    if not is_on_water.any():
        raise InputError(
            f"None of the {len(table):,} observations lies on the region's water. They span longitudes {lon.min():.1f} "
            f"to {lon.max():.1f} and latitudes {lat.min():.1f} to {lat.max():.1f}. Check region=."
        )
    if not (is_on_water & (seconds_outside <= max(area.step, LONGEST_GAP))).any():
        observed = table["time"][is_on_water]
        raise InputError(
            f"No observation lies within {LONGEST_GAP / DAY:g} days of {times.describe_span(area.ds['time'])}. "
            f"Those in the region cover {observed.min():%Y-%m-%d} to {observed.max():%Y-%m-%d}. Change start= and end=."
        )
    is_near_in_time = seconds_outside <= TIME_BEYOND
    count = int((is_on_water & is_near_in_time).sum())
    if count < fewest:
        raise InputError(
            f"Too few observations ({count}) lie in the region to fit a covariance, which takes at least {fewest}. "
            "Give more tracks, or a larger region=."
        )
    if not use_outside:
        return is_on_water & is_near_in_time
    return (is_on_water | _is_near_map_and_off_its_land(area, lon, lat)) & is_near_in_time


def _is_near_map_and_off_its_land(area: MapArea, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Flag the places within `DISTANCE_BEYOND` of the map's rectangle, but for those on a cell of its land."""
    grid = area.grid
    ny, nx = grid.shape
    # A patch measures distance in its length scale, so with this one a place is near if it is at most 1 away.
    whole_map = Patch(
        FadingRange(0, ny, 0), FadingRange(0, nx, 0), length_scale=DISTANCE_BEYOND, time_scale=TIME_BEYOND
    )
    indices = grid.indices({"lon": lon, "lat": lat})
    is_on_land = grid.contains(*indices) & area.ds["land"].values[grid.cells_of(*indices)]
    return (whole_map.scales_away(grid, lon, lat) <= 1) & ~is_on_land


def _describe_covariance(regions: RegionalCovariances, title: str) -> str:
    """Return a note that gives the covariance, and on a map of several regions the range of their eddies."""
    if len(regions.covariances) == 1:
        return f"{title}: {regions.typical.describe()}."
    lowest = Covariance(*np.min(regions.covariances, axis=0))
    highest = Covariance(*np.max(regions.covariances, axis=0))
    return (
        f"{title}, the median of {len(regions.covariances)} regions: {regions.typical.describe()}. Eddies range from "
        f"{100 * lowest.eddy_std:.1f} to {100 * highest.eddy_std:.1f} cm, and from {lowest.length_scale / 1e3:.0f} to "
        f"{highest.length_scale / 1e3:.0f} km; see posterior.covariance."
    )
