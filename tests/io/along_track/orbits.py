"""Swaths and tracks on a circular orbit like SWOT's, under which the Earth turns."""

import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core.earth import EARTH_RADIUS, lon_lat

START = np.datetime64("2024-01-01T03:00", "ns")
PERIOD = 6170.0
HALVES = np.r_[-60:-9:5, 10:61:5].astype(float)  # the pixels' distances from nadir, in km
DIMS = ("num_lines", "num_pixels")


def swath(seconds, across=HALVES):
    """Return the times and the places of a swath. The satellite crosses the equator northward at second 0."""
    tilt = np.radians(77.6)
    angle = 2 * np.pi * np.asarray(seconds) / PERIOD
    nadir = np.stack([np.cos(angle), np.sin(angle) * np.cos(tilt), np.sin(angle) * np.sin(tilt)], axis=-1)
    sideways = np.outer(across, [0, -np.sin(tilt), np.cos(tilt)]) * 1e3 / EARTH_RADIUS
    lon, lat = lon_lat(nadir[:, None] + sideways)
    lon = (lon - np.asarray(seconds)[:, None] / 240) % 360
    time = START + np.rint(np.asarray(seconds) * 1e3).astype("timedelta64[ms]")
    coords = {"time": (DIMS[0], time), "longitude": (DIMS, lon), "latitude": (DIMS, lat), "across": (DIMS[1], across)}
    return xr.Dataset(coords=coords, attrs={"platform": "SWOT"})


def pixels(seconds, across=HALVES):
    """Return a swath as a table with a row for each pixel, and the number of its half orbit."""
    rows = swath(seconds, across).to_dataframe().reset_index(drop=True)
    half_orbit = np.floor((rows["time"] - START) / pd.Timedelta(seconds=PERIOD / 2) + 0.5)
    return rows.rename(columns={"longitude": "lon", "latitude": "lat"}).assign(satellite="SWOT", half_orbit=half_orbit)
