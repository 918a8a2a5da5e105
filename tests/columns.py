"""Gaussian vortices that change with depth, on fixed levels and on the terrain-following levels of ROMS."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from tests import flows

WEST = 10.0
CELL = 0.05  # degrees
CELLS = 48
FLAT_SEABED = 2000.0
LEVELS = np.arange(0, 1501, 25.0)
CRITICAL_DEPTH = 100.0


class Vortex(NamedTuple):
    """Functions of depth: the share of the greatest vorticity, the radius, and the core's place east, in metres."""

    strength: Callable
    radius: Callable = lambda depth: 20e3
    east: Callable = lambda depth: 0.0


# Its vorticity has fallen to a tenth at 400 sqrt(ln 10) = 607 m.
BOWL = Vortex(lambda z: np.exp(-((z / 400) ** 2)), lambda z: 24e3 * np.exp(-z / 1500), lambda z: 25 * z)
# It has a tenth of its vorticity 200 sqrt(ln 10) = 303 m above 800 m, and as far below.
LENS = Vortex(lambda z: np.exp(-(((z - 800) / 200) ** 2)))
PILLAR = Vortex(lambda z: 1 + 0 * z)


def centre(latitude):
    """Return the longitude and latitude of the vortex's core at the surface, which is not a cell's centre."""
    return WEST + 0.46 * CELLS * CELL, latitude + 0.3 * CELL


def slope(lon, latitude):
    """Return a seabed that is 600 m deep under the core, and rises by 5 m for each km east."""
    east = np.radians(lon - centre(latitude)[0]) * flows.EARTH * np.cos(np.radians(latitude))
    return np.maximum(600 - 0.005 * east, 20)


def _axes(latitude):
    return WEST + CELL * np.arange(CELLS), latitude + CELL * (np.arange(CELLS) - CELLS // 2)


def _velocity(vortex, lon, lat, depth, latitude):
    """Return the eastward and northward velocity of a cyclone."""
    lon0, lat0 = centre(latitude)
    metres_per_degree = np.radians(flows.EARTH)
    dx = (lon - lon0) * metres_per_degree * np.cos(np.radians(lat)) - vortex.east(depth)
    dy = (lat - lat0) * metres_per_degree
    spin = np.sign(latitude) * flows.SPIN * vortex.strength(depth)
    rate = spin / 2 * np.exp(-(dx**2 + dy**2) / (2 * vortex.radius(depth) ** 2))
    return -rate * dy, rate * dx


def temperature(depth):
    return 20 - depth / 100


def on_fixed_levels(vortex, latitude=35.0, seabed=None, levels=LEVELS):
    """Return `uo`, `vo` and `thetao` on (time, depth, lat, lon), with NaN under the seabed."""
    lon, lat = _axes(latitude)
    depth = levels[:, None, None]
    is_water = depth <= (FLAT_SEABED if seabed is None else seabed(lon, latitude))
    u, v = _velocity(vortex, lon, lat[:, None], depth, latitude)
    fields = {"uo": (u, flows.EAST), "vo": (v, flows.NORTH), "thetao": (temperature(depth) + 0 * u, {"units": "degC"})}
    dims = ("time", "depth", "lat", "lon")
    return xr.Dataset(
        {name: (dims, np.where(is_water, values, np.nan)[None], attrs) for name, (values, attrs) in fields.items()},
        {
            "time": flows.dates(1),
            "depth": ("depth", levels, {"units": "m", "positive": "down"}),
            "lat": ("lat", lat, flows.LAT),
            "lon": ("lon", lon, flows.LON),
        },
    )


def roms_heights(vtransform, s, stretching, seabed, sea_level):
    """Return the (level, y, x) heights of the levels, as the ROMS manual writes them."""
    s, stretching = s[:, None, None], stretching[:, None, None]
    if vtransform == 1:
        resting = CRITICAL_DEPTH * s + (seabed - CRITICAL_DEPTH) * stretching
        return resting + sea_level * (1 + resting / seabed)
    share = (CRITICAL_DEPTH * s + seabed * stretching) / (CRITICAL_DEPTH + seabed)
    return sea_level + (sea_level + seabed) * share


def on_roms_levels(vortex, latitude=35.0, seabed=None, vtransform=2, level_count=40):
    """Return a C-grid with `u`, `v`, `temp` and `zeta`, which has no `formula_terms`."""
    s = (np.arange(level_count) + 0.5) / level_count - 1
    stretching = np.sinh(2 * s) / np.sinh(2)

    def on_points(lon, lat):
        lon, lat = np.meshgrid(lon, lat)
        h = 1500 + 100 * np.sin(3 * lon) * np.cos(2 * lat) if seabed is None else seabed(lon, latitude)
        zeta = 0.8 * np.sin(lon + lat)
        return lon, lat, h, zeta, -roms_heights(vtransform, s, stretching, h, zeta)

    lon, lat = _axes(latitude)
    lon_rho, lat_rho, h, zeta, depth = on_points(lon, lat)
    lon_u, lat_u, _, _, depth_u = on_points(lon[:-1] + CELL / 2, lat)
    lon_v, lat_v, _, _, depth_v = on_points(lon, lat[:-1] + CELL / 2)
    u, _ = _velocity(vortex, lon_u, lat_u, depth_u, latitude)
    _, v = _velocity(vortex, lon_v, lat_v, depth_v, latitude)
    rho = ("eta_rho", "xi_rho")
    return xr.Dataset(
        {
            "u": (("ocean_time", "s_rho", "eta_u", "xi_u"), u[None], {"long_name": "u-momentum", **flows.SPEED}),
            "v": (("ocean_time", "s_rho", "eta_v", "xi_v"), v[None], {"long_name": "v-momentum", **flows.SPEED}),
            "temp": (("ocean_time", "s_rho", *rho), temperature(depth)[None], {"units": "Celsius"}),
            "zeta": (("ocean_time", *rho), zeta[None], {"units": "meter"}),
            "h": (rho, h, {"units": "meter"}),
            "Cs_r": ("s_rho", stretching),
            "hc": CRITICAL_DEPTH,
            "Vtransform": vtransform,
        },
        {
            "ocean_time": flows.dates(1).values,
            "s_rho": s,
            "lon_rho": (rho, lon_rho, flows.LON),
            "lat_rho": (rho, lat_rho, flows.LAT),
        },
    )
