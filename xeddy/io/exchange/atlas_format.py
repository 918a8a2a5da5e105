"""The layout of a META-style eddy atlas, as py-eddy-tracker reads and writes it.

An atlas is a pair of NetCDF files, one for each polarity. A file has one *observation*, which is one eddy at one time,
at each index of its dimension `obs`. The points of an outline lie along its dimension `NbSample`.

An eddy has two outlines: its boundary, which an atlas calls the effective contour, and its speed contour, on which the
mean speed is highest. xeddy's polarity is +1 for a cyclone and -1 for an anticyclone.
"""

from typing import NamedTuple

import numpy as np

EPOCH = np.datetime64("1950-01-01", "ns")
TIME_UNITS = "days since 1950-01-01 00:00:00"
POINTS_PER_OUTLINE = 50
# Each file's title, which is also its name, by xeddy's polarity. An atlas's own `rotation_type` has the opposite sign.
TITLES = {1: "Cyclonic", -1: "Anticyclonic"}


class AtlasVariable(NamedTuple):
    """How an atlas stores one variable. If it has a `scale`, it is packed into integers as (value - offset) / scale.

    py-eddy-tracker's commands read the raw integers, so the packing is part of the format.
    """

    name: str
    dtype: str
    units: str
    scale: float | None = None
    offset: float = 0.0


# The key is the variable's name in a catalog.
ATLAS_VARIABLES = {
    "core_lon": AtlasVariable("longitude", "f4", "degrees_east"),
    "core_lat": AtlasVariable("latitude", "f4", "degrees_north"),
    "area": AtlasVariable("effective_area", "f4", "m^2"),
    "radius": AtlasVariable("effective_radius", "u2", "m", scale=50.0),
    "speed_radius": AtlasVariable("speed_radius", "u2", "m", scale=50.0),
    "amplitude": AtlasVariable("amplitude", "u2", "m", scale=1e-4),
    "mean_speed": AtlasVariable("speed_average", "u2", "m/s", scale=1e-4),
    "boundary_lon": AtlasVariable("effective_contour_longitude", "i2", "degrees_east", scale=0.01, offset=180.0),
    "speed_contour_lon": AtlasVariable("speed_contour_longitude", "i2", "degrees_east", scale=0.01, offset=180.0),
    "boundary_lat": AtlasVariable("effective_contour_latitude", "i2", "degrees_north", scale=0.01),
    "speed_contour_lat": AtlasVariable("speed_contour_latitude", "i2", "degrees_north", scale=0.01),
}
