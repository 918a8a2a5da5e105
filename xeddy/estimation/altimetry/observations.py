"""Averages the measured heights along each pass. These averages are the observations that the mapping uses."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import times
from xeddy.core.earth import EARTH_RADIUS, earth_centred, lon_lat
from xeddy.io.along_track.passes import sort_into_passes, unbroken_runs

# These metres hold three points of a one-second product. The eddies that a map can show are far larger.
SHORTEST_AVERAGE = 20e3

# White noise is measured from differences of so high an order that no eddy shows in them.
_DIFFERENCE_ORDER = 4
# Those differences have so many times the noise's variance: 1 + 4^2 + 6^2 + 4^2 + 1.
_VARIANCE_OF_DIFFERENCE = 70


class AveragedHeights(NamedTuple):
    """Averages of the heights along passes, in order of time. Each field is an (observation,) array.

    A posterior stores each field under its name, after "obs_".
    """

    seconds: np.ndarray  # since 1970
    lon: np.ndarray
    lat: np.ndarray
    anomaly: np.ndarray  # the average of the heights, in metres; `fit_model` has taken the mean level from them
    scatter: np.ndarray  # the standard deviation that the instrument's white noise leaves in the average
    passes: np.ndarray  # the number of the pass that each average is from
    numbers: np.ndarray  # each average's own number, which gives it the same random noise in every tile

    @property
    def points(self) -> np.ndarray:
        """The (observation, 3) places, in metres from the Earth's centre."""
        return earth_centred(self.lon, self.lat)

    def take(self, rows: np.ndarray | slice) -> "AveragedHeights":
        """Return the observations with these indices."""
        return AveragedHeights(*(column[rows] for column in self))


def seconds_of(table: pd.DataFrame) -> np.ndarray:
    """Return a table's column "time" as seconds since 1970."""
    return times.in_seconds(xr.Variable("obs", table["time"].to_numpy()))


def average_heights(table: pd.DataFrame, cell_size: float) -> tuple[AveragedHeights, dict[str, float]]:
    """Average a table's column "height" along each pass, or over squares where the pass is a wide swath.

    `cell_size` is the map's resolution in metres. Beside the averages, this returns the standard deviation of the
    white noise in one measurement of each satellite, by name.
    """
    ordered = sort_into_passes(table)
    white_noise = _measure_white_noise(ordered)

    distance_along_pass = ordered.groupby("pass")["spacing"].cumsum().to_numpy()
    segment = distance_along_pass // max(cell_size, SHORTEST_AVERAGE)
    bin_in_pass = np.where(ordered["in_swath"].to_numpy(), _number_of_square(ordered, cell_size), segment)

    # Places are averaged as points, so that the date line is no special case.
    x, y, z = earth_centred(ordered["lon"].to_numpy(), ordered["lat"].to_numpy()).T
    measurements = pd.DataFrame(
        {
            "seconds": seconds_of(ordered),
            "x": x,
            "y": y,
            "z": z,
            "height": ordered["height"].to_numpy(),
            "noise": ordered["satellite"].map(white_noise).to_numpy(float),
        }
    )
    bins = measurements.groupby([ordered["pass"].to_numpy(np.int64), bin_in_pass.astype(np.int64)])
    means = bins.mean().assign(count=bins.size()).sort_values("seconds", kind="stable")
    lon, lat = lon_lat(means[["x", "y", "z"]].to_numpy())
    observations = AveragedHeights(
        seconds=means["seconds"].to_numpy(),
        lon=lon,
        lat=lat,
        anomaly=means["height"].to_numpy(),
        scatter=(means["noise"] / np.sqrt(means["count"])).to_numpy(),
        passes=means.index.get_level_values(0).to_numpy(),
        numbers=np.arange(len(means)),
    )
    return observations, white_noise


def _number_of_square(table: pd.DataFrame, side: float) -> np.ndarray:
    """Cover the globe with squares of `side` metres, and return the number of the square under each row of `table`."""
    degrees = np.degrees(side / EARTH_RADIUS)
    row = (table["lat"].to_numpy() + 90) // degrees
    latitude_of_row = (row + 0.5) * degrees - 90
    column = table["lon"].to_numpy() % 360 * np.cos(np.radians(latitude_of_row)) // degrees
    most_columns = 360 // degrees + 1
    return row * most_columns + column


def _measure_white_noise(ordered: pd.DataFrame) -> dict[str, float]:
    """Return the standard deviation of the white noise in one measurement of each satellite, in metres.

    `ordered` is what `sort_into_passes` returns. A satellite that never has five neighbouring points in a row gets 0.
    """
    differences = np.diff(ordered["height"].to_numpy(), _DIFFERENCE_ORDER)
    satellites = ordered["satellite"].to_numpy()[_DIFFERENCE_ORDER:]
    run = unbroken_runs(ordered)
    is_within_run = run[_DIFFERENCE_ORDER:] == run[:-_DIFFERENCE_ORDER]
    variances = pd.Series(differences**2 / _VARIANCE_OF_DIFFERENCE, satellites)[is_within_run]
    std = np.sqrt(variances.groupby(level=0).mean())
    return {str(name): float(std.get(name, 0.0)) for name in ordered["satellite"].unique()}
