"""From a table of heights to a fitted model."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import times
from xeddy.core.grid import EARTH_RADIUS
from xeddy.core.units import DAY
from xeddy.errors import InputError, warn
from xeddy.estimation.altimetry import tiles
from xeddy.estimation.altimetry.area import Area
from xeddy.estimation.altimetry.covariance import Constants, Covariance
from xeddy.estimation.altimetry.fitting import Regions, fit_regions
from xeddy.estimation.altimetry.model import SeaLevelModel
from xeddy.estimation.altimetry.observations import average
from xeddy.io.notes import Notes

FEWEST_OBSERVATIONS, MOST_TILES = 50, 200_000
# Observations this near to the map are used too.
_DISTANCE_BEYOND, _TIME_BEYOND = 300e3, 45 * DAY
# With none this near in time, the dates are surely a mistake.
_LONGEST_GAP = 10 * DAY


def fit_model(table: pd.DataFrame, kind: str, area: Area, given: Mapping[str, float], notes: Notes) -> SeaLevelModel:
    constants, removes_mdt = Constants(), kind == "adt" and area.mdt is not None
    # The mean topography is known on the map alone.
    table = table[
        select_rows(
            table,
            area,
            beyond=not removes_mdt,
            fewest=1 if len(given) == len(Covariance._fields) else FEWEST_OBSERVATIONS,
        )
    ]
    if removes_mdt:
        table = table.assign(height=table["height"] - area.mdt_at(table["lon"].to_numpy(), table["lat"].to_numpy()))
    if len(given) < len(Covariance._fields) and table["height"].std() < 1e-4:
        warn("The heights hardly vary, so the fitted spread is tiny. Check the variable that was read, and its units.")
    offset = float(table["height"].mean())
    cell = EARTH_RADIUS * np.radians(area.grid.y[1] - area.grid.y[0])
    observations, white_noise = average(table.assign(height=table["height"] - offset), cell)
    notes.append(f"Used {len(table):,} observations in and around the map, as {observations.lon.size:,} averages.")
    notes.append(
        "White noise of one point: "
        + ", ".join(f"{name} {100 * std:.1f} cm" for name, std in white_noise.items())
        + "."
    )
    regions = fit_regions(observations, given, constants)
    _tell_covariance(regions, given, notes)
    if kind == "sla" and area.mdt is None:
        notes.tell(
            "With no mean topography (mdt=), this is a map of the anomaly: it lacks standing eddies, and meanders of "
            "a mean current look like eddies."
        )
    patches = tiles.cut_into_patches(area, observations, regions, constants)
    windows = tiles.cut_into_windows(area, regions, constants)
    if len(patches) * len(windows) > MOST_TILES:
        raise InputError(
            f"That map would have {len(patches) * len(windows):,} tiles, and the limit is {MOST_TILES:,}. Map fewer "
            "days at a time with start= and end=, or a smaller region=."
        )
    return SeaLevelModel(area, observations, kind, offset, white_noise, regions, patches, windows, constants)


def select_rows(
    table: pd.DataFrame, area: Area, *, beyond: bool = True, fewest: int = FEWEST_OBSERVATIONS
) -> np.ndarray:
    """Which rows lie on the map's water or just outside the map, during or near its times."""
    grid, lon, lat = area.grid, table["lon"].to_numpy(), table["lat"].to_numpy()
    seconds = times.in_seconds(xr.Variable("obs", table["time"].to_numpy()))
    lag = np.maximum(area.seconds[0] - seconds, seconds - area.seconds[-1])
    is_mapped = area.cells_of(lon, lat)[2]
    if not is_mapped.any():
        raise InputError(
            f"None of the {len(table):,} observations lies on the region's water. They span longitudes {lon.min():.1f} "
            f"to {lon.max():.1f} and latitudes {lat.min():.1f} to {lat.max():.1f}. Check region=."
        )
    if not (is_mapped & (lag <= max(area.step, _LONGEST_GAP))).any():
        covered = table["time"][is_mapped]
        raise InputError(
            f"No observation lies within {_LONGEST_GAP / DAY:g} days of {times.span(area.ds['time'])}. "
            f"Those in the region cover {covered.min():%Y-%m-%d} to {covered.max():%Y-%m-%d}. Change start= and end=."
        )
    if (count := int((is_mapped & (lag <= _TIME_BEYOND)).sum())) < fewest:
        raise InputError(
            f"Too few observations ({count}) lie in the region to fit a covariance, which takes at least {fewest}. "
            "Give more tracks, or a larger region=."
        )
    whole = tiles.Patch(tiles.Span(0, grid.y.size, 0), tiles.Span(0, grid.x.size, 0), _DISTANCE_BEYOND, _TIME_BEYOND)
    on_land = area.ds["land"].values[grid.cells_at({"lon": lon, "lat": lat})] & ~is_mapped
    is_beside = (whole.distance(grid, lon, lat) <= 1) & ~(
        on_land & grid.contains(*grid.indices({"lon": lon, "lat": lat}))
    )
    return (is_mapped | (is_beside & beyond)) & (lag <= _TIME_BEYOND)


def _tell_covariance(regions: Regions, given: Mapping[str, float], notes: Notes) -> None:
    source = "Covariance" if len(given) == len(Covariance._fields) else "Fitted covariance"
    if len(regions.covariances) == 1:
        notes.tell(f"{source}: {regions.typical.describe()}.")
        return
    low, high = (Covariance(*values) for values in np.quantile(regions.covariances, [0, 1], axis=0))
    notes.tell(
        f"{source}, the median of {len(regions.covariances)} regions: {regions.typical.describe()}. Eddies range from "
        f"{100 * low.eddy_std:.1f} to {100 * high.eddy_std:.1f} cm, and from {low.length_scale / 1e3:.0f} to "
        f"{high.length_scale / 1e3:.0f} km; see posterior.covariance."
    )
