"""Measures how well `map_sea_level` predicts withheld satellites, beside a data challenge's optimal interpolation."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import linalg
from scipy.spatial.distance import cdist

import xeddy
from benchmarks.measure import Result, real_data
from xeddy.estimation.validation import height_skill

MAP = {"region": (0, 20, 30, 45), "start": "2021-01-15", "end": "2021-03-15"}
# These are the settings of the Mediterranean mapping challenge of Metref et al.
SCALES = np.array([1.0, 1.0, 7.0])  # in degrees of longitude, degrees of latitude, and days
NOISE = 0.05  # the noise's standard deviation over the signal's
POINTS_PER_MEAN = 5


def mediterranean() -> xr.Dataset:
    """Return 90 days of four real satellites over the western and central Mediterranean."""
    return xeddy.open_along_track(real_data() / "along-track-med" / "*_l3_*.nc")


def optimal_interpolation(seen: pd.DataFrame, wanted: pd.DataFrame) -> pd.Series:
    """Predict the heights at the rows of `wanted` from those of `seen`, by the challenge's method.

    The heights are averaged along the track, and each day is solved with the means within two time scales of it.
    """

    def scaled(table: pd.DataFrame) -> np.ndarray:
        return np.column_stack([table.lon, table.lat, (table.time - seen.time.min()) / pd.Timedelta(days=1)]) / SCALES

    runs = seen.groupby(["satellite", seen.groupby("satellite").cumcount() // POINTS_PER_MEAN])
    means = runs[["time", "lon", "lat", "sla"]].mean()
    # A mean that joins the ends of two passes lies on neither.
    means = means[runs.time.max() - runs.time.min() < pd.Timedelta(minutes=1)]
    places = scaled(means)
    predicted = []
    for _, day in wanted.groupby(wanted.time.dt.floor("D")):
        near = abs(places[:, 2] - scaled(day)[:, 2].mean()) < 2
        covariance = np.exp(-cdist(places[near], places[near], "sqeuclidean")) + NOISE**2 * np.eye(near.sum())
        weights = linalg.solve(covariance, means.sla[near], assume_a="pos")
        predicted.append(pd.Series(np.exp(-cdist(scaled(day), places[near], "sqeuclidean")) @ weights, day.index))
    return pd.concat(predicted)


def run() -> list[Result]:
    """Withhold each satellite in turn, and return the errors inside the map, away from its edges."""
    tracks = mediterranean()
    heights = xeddy.cross_validate(tracks, **MAP)
    is_mapped_day = heights.time.dt.floor("D").between(MAP["start"], MAP["end"])
    heights = heights[is_mapped_day & heights.lon.between(2, 19) & heights.lat.between(31, 44)]
    results = []
    for satellite, withheld in heights.groupby("satellite"):
        skill = height_skill(withheld)
        detail = f"{skill['heights']} heights of {100 * skill['observed']:.2f} cm; "
        detail += f"90% intervals cover {skill['coverage']:.1%}"
        target = "at most 2.55" if satellite == "j3" else ""
        results.append(Result(f"{satellite} withheld, rms error in cm", 100 * skill["error"], target, detail))
    table = tracks.to_dataframe()
    jason = heights[heights.satellite == "j3"]
    error = optimal_interpolation(table[table.satellite != "j3"], jason) - jason.observed
    rms_error = np.sqrt((error**2).mean())
    results.append(Result("j3 withheld, rms error in cm of the challenge's interpolation", 100 * rms_error, "", ""))
    return results
