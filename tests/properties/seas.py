"""Small ensembles of sea level with land, gaps, uneven steps and seams, for Hypothesis to draw."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from hypothesis import strategies as st

from tests import flows

ROWS = 24
SOUTH = 28.0
DAYS = {
    "daily": [0, 1, 2, 3, 4, 5, 6, 7],
    "uneven": [0, 1, 2, 4, 5, 5.5, 7, 8],
    "hole": [0, 1, 2, 3, 200, 201, 202, 203],
}
_BUMP_WIDTH_IN_CELLS = 2.0


@dataclass(frozen=True)
class Sea:
    """The recipe of one ensemble, and of how its eddies are found and tracked."""

    seed: int
    members: int
    days: str  # a key of DAYS
    west: float  # the longitude of the first column
    signed_longitudes: bool  # -180 to 180, and not 0 to 360
    is_ring: bool  # whether it goes round the globe
    has_land: bool
    has_gaps: bool
    method: str
    linking: str
    max_gap: int

    @property
    def cell(self):
        """The side of a cell, in degrees. A ring is coarse, so that it stays small."""
        return 1.5 if self.is_ring else 0.25

    @property
    def columns(self):
        return 240 if self.is_ring else 32

    @property
    def times(self):
        return pd.Timestamp("2020-01-01") + pd.to_timedelta(DAYS[self.days], "D")

    def place(self, row, column):
        """Return the longitude and latitude of a fractional row and column."""
        return self.west + self.cell * np.asarray(column), SOUTH + self.cell * np.asarray(row)

    def longitudes_as_written(self, lon):
        return (lon + 180) % 360 - 180 if self.signed_longitudes else lon % 360


seas = st.builds(
    Sea,
    seed=st.integers(0, 2**16),
    members=st.integers(3, 5),
    days=st.sampled_from(list(DAYS)),
    # A small sea that starts at 176 or 356 has the date line or Greenwich in its middle.
    west=st.sampled_from([20.0, 176.0, 356.0]),
    signed_longitudes=st.booleans(),
    is_ring=st.sampled_from([False, False, False, True]),
    has_land=st.booleans(),
    has_gaps=st.booleans(),
    method=st.sampled_from(["ssh_contour", "okubo_weiss", "vector_geometry"]),
    linking=st.sampled_from(["distance", "overlap"]),
    max_gap=st.integers(0, 2),
)

# The (row, column) of an eddy that lasts throughout, and that most members have.
STEADY_EDDY = (11.3, 14.6)


def ocean_of(sea):
    """Return the sea's ensemble, with `ssh` on (member, time, lat, lon)."""
    random = np.random.default_rng(sea.seed)
    steps = len(sea.times)
    height = np.zeros((sea.members, steps, ROWS, sea.columns))

    height += _bump(sea, random, STEADY_EDDY, amplitude=0.3, is_alive=np.ones(steps, bool), drift=0.05)
    for place in _other_places(sea, random):
        birth = random.integers(-3, steps - 2)
        death = birth + random.integers(3, steps + 3)
        is_alive = (np.arange(steps) >= birth) & (np.arange(steps) <= death)
        amplitude = random.choice([-1, 1]) * random.uniform(0.1, 0.3)
        height += _bump(sea, random, place, amplitude=amplitude, is_alive=is_alive, drift=0.15)
    # A slope keeps the water between the eddies from being flat to the last digit, where rounding would make extrema.
    height += 0.5 + 1e-3 * np.arange(ROWS)[:, None]

    if sea.has_land:
        height[..., :4, :9] = np.nan
        height[..., 19:21, 14:17] = np.nan
        height[..., 9:11, -2:] = np.nan
    if sea.has_gaps:
        height[random.integers(sea.members), random.integers(1, steps - 1)] = np.nan
        height[random.integers(sea.members), random.integers(steps), 6:16, 10:20] = np.nan
        height[:, random.integers(steps), 14:, 22:30] = np.nan

    lon, lat = sea.place(np.arange(ROWS), np.arange(sea.columns))
    return xr.Dataset(
        {"ssh": (("member", "time", "lat", "lon"), height, {"units": "m"})},
        {
            "member": np.arange(sea.members),
            "time": sea.times,
            "lat": ("lat", lat, flows.LAT),
            "lon": ("lon", sea.longitudes_as_written(lon), flows.LON),
        },
    )


def _other_places(sea, random):
    """Return the (row, column) of the eddies around the steady one. In a ring, the last ones lie on the seam."""
    places = [(5, 13), (6, 23), (13, 6), (13, 23), (19, 9), (18, 20), (18, 27), (7, 29)]
    if sea.is_ring:
        places += [(6, 0), (16, 239)]
    return places + random.uniform(-1, 1, (len(places), 2))


def _bump(sea, random, place, *, amplitude, is_alive, drift):
    """Return the (member, time, y, x) height of one drifting eddy, on which the members disagree a little."""
    steps = is_alive.size
    start = np.add(place, random.normal(0, 0.5, (sea.members, 1, 2)))
    jitter = random.normal(0, 0.05, (sea.members, steps, 2))
    path = start + random.normal(0, drift, 2) * np.arange(steps)[:, None] + jitter
    is_seen = is_alive & (random.random((sea.members, steps)) < 0.9)

    north = np.arange(ROWS)[:, None] - path[..., 0, None, None]
    east = np.arange(sea.columns) - path[..., 1, None, None]
    if sea.is_ring:
        east = (east + sea.columns / 2) % sea.columns - sea.columns / 2
    shape = np.exp(-(north**2 + east**2) / (2 * _BUMP_WIDTH_IN_CELLS**2))
    size = amplitude * random.uniform(0.8, 1.2, (sea.members, 1))
    return (size * is_seen)[..., None, None] * shape
