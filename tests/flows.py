"""Flows whose eddies are known in closed form, and helpers that build and compare catalogs."""

import numpy as np
import xarray as xr
from scipy.optimize import brentq

import xeddy

EARTH = 6371e3  # the Earth's radius, in metres
SIDE = 400e3  # the side of the square plane, in metres
SPEED = {"units": "m s-1"}
EAST = {"standard_name": "eastward_sea_water_velocity", **SPEED}
NORTH = {"standard_name": "northward_sea_water_velocity", **SPEED}
LON = {"units": "degrees_east"}
LAT = {"units": "degrees_north"}

SPIN = 1e-5  # the usual vorticity at a vortex's core, in 1/s
# This criterion's level does not depend on the domain: it is -0.2 times the square of SPIN.
FIXED = xeddy.OkuboWeiss(sigma=SPIN**2)


def dates(count, freq="D"):
    return xr.date_range("2020-01-01", periods=count, freq=freq)


def vortex_area(radius, level=0.2):
    """Return the area inside the contour OW = -level * SPIN^2 of a Gaussian vortex.

    Its OW is -SPIN^2 (1 - s) exp(-s), where s = (r / radius)^2.
    """
    return np.pi * radius**2 * brentq(lambda s: (1 - s) * np.exp(-s) - level, 0, 1)


def plane_velocity(x, y, vortices, period=None):
    """Return u and v at (x, y) of Gaussian vortices, each given as (x, y, radius, core vorticity)."""
    u, v = np.zeros((2, *np.broadcast_shapes(x.shape, y.shape)))
    for x0, y0, radius, spin in vortices:
        dx, dy = x - x0, y - y0
        if period:
            dx, dy = (dx + period / 2) % period - period / 2, (dy + period / 2) % period - period / 2
        rate = spin / 2 * np.exp(-(dx**2 + dy**2) / (2 * radius**2))
        u, v = u - rate * dy, v + rate * dx
    return u, v


def _axis_attributes(periodic):
    return {"units": "m", "modulo": SIDE} if periodic else {"units": "m"}


def plane(frames, size=128, periodic=False, time=None):
    """Return a (time, y, x) Dataset of u and v on a square, from a list of Gaussian vortices for each frame."""
    axis = np.arange(size) * SIDE / size
    period = SIDE if periodic else None
    velocities = [plane_velocity(axis, axis[:, None], vortices, period) for vortices in frames]
    u, v = zip(*velocities)
    attrs = _axis_attributes(periodic)
    return xr.Dataset(
        {"u": (("time", "y", "x"), np.array(u), SPEED), "v": (("time", "y", "x"), np.array(v), SPEED)},
        {"time": dates(len(frames)) if time is None else time, "y": ("y", axis, attrs), "x": ("x", axis, attrs)},
    )


def unit_vector(lon, lat):
    """Return the (..., 3) unit vectors from the Earth's centre towards positions in degrees."""
    lon, lat = np.broadcast_arrays(np.radians(lon), np.radians(lat))
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def separation(lon, lat, lon0, lat0):
    """Return the great-circle distance between positions in degrees, in metres."""
    return 2 * EARTH * np.arcsin(np.linalg.norm(unit_vector(lon, lat) - unit_vector(lon0, lat0), axis=-1) / 2)


def sphere_vector(lon, lat, lon0, lat0, radius, spin=SPIN):
    """Return the Earth-centred (..., 3) velocity at (lon, lat) of a Gaussian vortex centred on (lon0, lat0)."""
    rate = spin / 2 * np.exp(-(separation(lon, lat, lon0, lat0) ** 2) / (2 * radius**2))
    return EARTH * rate[..., None] * np.cross(unit_vector(lon0, lat0), unit_vector(lon, lat))


def east_north(lon, lat, *vortex):
    """Return the eastward and northward velocity of a Gaussian vortex (lon, lat, radius, core vorticity)."""
    vector = sphere_vector(lon, lat, *vortex)
    return (vector * unit_vector(lon + 90, 0 * lat)).sum(-1), (vector * unit_vector(lon, lat + 90)).sum(-1)


def lonlat(lon, lat, frames):
    """Return a (time, lat, lon) Dataset of uo and vo, from one vortex (lon, lat, radius, vorticity) for each frame."""
    velocities = [east_north(lon, lat[:, None], *vortex) for vortex in frames]
    u, v = zip(*velocities)
    dims = ("time", "lat", "lon")
    return xr.Dataset(
        {"uo": (dims, np.array(u), EAST), "vo": (dims, np.array(v), NORTH)},
        {"time": dates(len(frames)), "lat": ("lat", lat, LAT), "lon": ("lon", lon, LON)},
    )


def turbulence(members=2, days=3, size=48, seed=0):
    """Return a standard periodic ensemble of random velocities alone. Pass it `seed=shifted(...)`."""
    return (
        xeddy.tutorial.ensemble(members=members, days=days, size=size, seed=seed)
        .eddy.standardize()[["u", "v"]]
        .drop_attrs(deep=False)
    )


def table(catalog):
    """Return a catalog's eddies as a DataFrame, in an order that does not depend on their slots."""
    rows = catalog.eddy.to_dataframe()
    dims = [dim for dim in ("member", "time") if dim in rows]
    return rows.sort_values([*dims, "vorticity"], ignore_index=True)


def assert_same_eddies(a, b, ignore=(), rtol=1e-4):
    """Assert that two catalogs hold the same eddies, and some, whatever their slots and track ids."""
    a, b = table(a), table(b)
    assert len(a) == len(b) > 0
    for name in set(a) - {"member", "time", "track", *ignore}:
        np.testing.assert_allclose(a[name].astype(float), b[name].astype(float), rtol=rtol, err_msg=name)


def catalog_of(cores, periodic=False, time=None):
    """Build a catalog from nested lists [member][time] of (x, y, polarity), with x and y in km, on 2 km cells."""
    slots = max(1, *(len(frame) for member in cores for frame in member))
    values = np.full((len(cores), len(cores[0]), slots, 3), np.nan)
    for member, frames in enumerate(cores):
        for step, frame in enumerate(frames):
            values[member, step, : len(frame)] = np.reshape(frame, (-1, 3))
    dims = ("member", "time", "slot")
    axis = np.arange(200) * 2e3
    attrs = _axis_attributes(periodic)
    return xr.Dataset(
        {
            "core_x": (dims, values[..., 0] * 1e3),
            "core_y": (dims, values[..., 1] * 1e3),
            "polarity": (dims, np.nan_to_num(values[..., 2]).astype(np.int8)),
        },
        {
            "member": np.arange(len(cores)),
            "time": dates(len(cores[0])) if time is None else time,
            "y": ("y", axis, attrs),
            "x": ("x", axis, attrs),
        },
    )
