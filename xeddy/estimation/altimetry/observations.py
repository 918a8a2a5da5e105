"""Averages along each pass, which is what the mapping uses."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import times
from xeddy.core.grid import EARTH_RADIUS, earth_centred, lon_lat
from xeddy.io.along_track.passes import along_passes, unbroken_runs

# Three points of a one-second product. Eddies that a map can show are far larger.
SHORTEST_AVERAGE = 20e3


class Observations(NamedTuple):
    """In order of time."""

    seconds: np.ndarray
    lon: np.ndarray
    lat: np.ndarray
    anomaly: np.ndarray
    scatter: np.ndarray  # the standard deviation that the instrument's white noise leaves in the average
    passes: np.ndarray
    numbers: np.ndarray  # name each one's own noise

    @property
    def points(self) -> np.ndarray:
        return earth_centred(self.lon, self.lat)

    def take(self, rows: np.ndarray | slice) -> "Observations":
        return Observations(*(column[rows] for column in self))


def average(table: pd.DataFrame, cell: float) -> tuple[Observations, dict[str, float]]:
    """Averages of `height` along tracks, and over squares of a swath; and each satellite's white noise.

    `cell` is the map's resolution in metres.
    """
    ordered = along_passes(table)
    noise = white_noise(ordered)
    points = earth_centred(ordered["lon"].to_numpy(), ordered["lat"].to_numpy())
    along = ordered.groupby("pass")["spacing"].cumsum().to_numpy() // max(cell, SHORTEST_AVERAGE)
    in_swath = ordered["in_swath"].to_numpy()
    keys = np.column_stack([ordered["pass"], np.where(in_swath, _square_numbers(ordered, cell), along)])
    columns = {"seconds": times.in_seconds(xr.Variable("obs", ordered["time"].to_numpy()))}
    columns |= dict(zip("xyz", points.T)) | {"height": ordered["height"].to_numpy()}
    columns["noise"] = ordered["satellite"].map(noise).to_numpy(float)
    groups = pd.DataFrame(columns).groupby(list(keys.T.astype(np.int64)))
    means = groups.mean().assign(count=groups.size()).sort_values("seconds", kind="stable")
    observations = Observations(
        means["seconds"].to_numpy(),
        *lon_lat(means[["x", "y", "z"]].to_numpy()),
        means["height"].to_numpy(),
        (means["noise"] / np.sqrt(means["count"])).to_numpy(),
        means.index.get_level_values(0).to_numpy(),
        np.arange(len(means)),
    )
    return observations, noise


def _square_numbers(table: pd.DataFrame, side: float) -> np.ndarray:
    degrees = np.degrees(side / EARTH_RADIUS)
    row = (table["lat"].to_numpy() + 90) // degrees
    column = table["lon"].to_numpy() % 360 * np.cos(np.radians((row + 0.5) * degrees - 90)) // degrees
    return row * (360 // degrees + 1) + column


def white_noise(ordered: pd.DataFrame) -> dict[str, float]:
    """Of one point of each satellite, from differences between neighbours so high in order that no eddy shows."""
    height, run = ordered["height"].to_numpy(), unbroken_runs(ordered)
    # The fourth difference of white noise has 70 times its variance.
    squares = pd.Series(np.diff(height, 4) ** 2 / 70, ordered["satellite"].to_numpy()[4:])[run[4:] == run[:-4]]
    measured = np.sqrt(squares.groupby(level=0).mean())
    return {str(name): float(measured.get(name, 0.0)) for name in ordered["satellite"].unique()}
