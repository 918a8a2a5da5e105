"""Small generated datasets, for trying xeddy with no download."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import flow, provenance, streams
from xeddy.core.grid import EARTH_ROTATION, GRAVITY, LAT_ATTRS, LON_ATTRS, plane_coordinate
from xeddy.core.units import DAY
from xeddy.models.floes import Floes


def _turbulence(rng: np.random.Generator, days: int, size: int, peak: float) -> np.ndarray:
    """(day, y, x) periodic fields of unit variance, with most of it near the wavenumber `peak`."""
    waves = np.hypot(np.fft.fftfreq(size, 1 / size)[:, None], np.fft.rfftfreq(size, 1 / size))
    amplitude = waves * np.exp(-((waves / peak) ** 2))
    start = amplitude * (rng.standard_normal(waves.shape) + 1j * rng.standard_normal(waves.shape))
    turning = rng.normal(0, 0.08, waves.shape)
    fields = np.fft.irfft2(start * np.exp(1j * turning * np.arange(days)[:, None, None]), (size, size))
    return fields / fields.std()


def _dates(days: int) -> np.ndarray:
    return np.datetime64("2020-06-01", "ns") + np.arange(days) * np.timedelta64(int(DAY), "s")


def ensemble(*, members: int = 10, days: int = 20, size: int = 64, seed: int = 0) -> xr.Dataset:
    """Stream functions on a periodic 400 km square, whose members share most of their flow.

    Examples
    --------
    >>> dict(ensemble(members=3, days=2).psi.sizes)
    {'member': 3, 'time': 2, 'y': 64, 'x': 64}
    """
    rng, peak = np.random.default_rng(seed), size / 16
    common = _turbulence(rng, days, size, peak)
    psi = 900 * np.stack([common + 0.4 * _turbulence(rng, days, size, peak) for _ in range(members)])
    axis = np.arange(size) * 400e3 / size
    return xr.Dataset(
        {"psi": (("member", "time", "y", "x"), psi.astype(np.float32), flow.FIELD_ATTRIBUTES["psi"])},
        {"member": np.arange(members), "time": _dates(days)}
        | {name: plane_coordinate(name, axis, 400e3) for name in "yx"},
        provenance.attributes(seed=seed),
    )


def altimetry(*, days: int = 10, size: int = 80, seed: int = 0) -> xr.Dataset:
    """A look-alike of gridded altimetry: the height `adt`, its error `err` and an island.

    Examples
    --------
    >>> list(altimetry().data_vars)
    ['adt', 'err']
    """
    lon, lat = 10 + np.arange(size) / 8, -42 + np.arange(size) / 8
    across, up = np.meshgrid(*[np.linspace(-1, 1, size)] * 2)
    water = np.where(np.hypot(across - 0.55, (up - 0.6) * 1.5) < 0.3, np.nan, 1.0)
    speed = 0.15 * size / 8 * 100e3 / (2 * np.pi * size / 16)
    height = (
        speed * 2 * EARTH_ROTATION * 0.6 / GRAVITY * _turbulence(np.random.default_rng(seed), days, size, size / 16)
    )
    error = 0.008 + 0.012 * np.cos(6 * (across + 0.4 * up)) ** 2
    dims = ("time", "latitude", "longitude")
    return xr.Dataset(
        {
            "adt": (dims, height * water, {"standard_name": "sea_surface_height_above_geoid", "units": "m"}),
            "err": (dims, np.tile(error * water, (days, 1, 1)), {"long_name": "mapping error", "units": "m"}),
        },
        {"time": _dates(days), "latitude": ("latitude", lat, LAT_ATTRS), "longitude": ("longitude", lon, LON_ATTRS)},
    )


def floes(*, count: int = 30, days: int = 15, seed: int = 0) -> pd.DataFrame:
    """A look-alike of daily satellite fixes of ice floes in Fram Strait, with the wind that also moves them.

    Examples
    --------
    >>> list(floes(count=3, days=2).columns)
    ['floe_id', 'time', 'longitude', 'latitude', 'u_wind', 'v_wind']
    """
    import pyproj

    rng = np.random.default_rng(seed)
    start = rng.uniform(100e3, 300e3, (2, count))
    ice = replace(Floes.random(count, largest="10 km", seed=seed), x=start[0], y=start[1])
    fixes = ice.drift(ensemble(members=1, days=days + 1, seed=seed), seed=seed)
    wind = 4 * (rng.standard_normal(days + 1) + 1j * rng.standard_normal(days + 1))
    blown = 0.015 * np.exp(-0.4j) * DAY * np.append(0, np.cumsum(wind[1:] + wind[:-1]) / 2)
    place = (fixes["x_m"] + 1j * fixes["y_m"]).to_numpy() + np.tile(blown, count) - 200e3 * (1 + 1j)
    lon, lat = pyproj.Proj(proj="stere", lon_0=0, lat_0=78)(place.real, place.imag, inverse=True)
    wind = np.tile(wind, count) * np.exp(-1j * np.radians(lon * np.sin(np.radians(78))))
    return fixes[["floe_id", "time"]].assign(longitude=lon, latitude=lat, u_wind=wind.real, v_wind=wind.imag)


def along_track(*, days: int = 20, seed: int = 0) -> xr.Dataset:
    """A look-alike of three altimeters' tracks over six degrees of open ocean, as `open_along_track` returns them.

    Examples
    --------
    >>> sorted(set(along_track(days=3).satellite.values))
    ['j3', 's3a', 's3b']
    """
    from scipy import ndimage

    from xeddy.io.along_track.reader import open_along_track

    rng, size, side, west, south = streams.generator(seed, streams.Stream.TUTORIAL_TRACKS), 64, 6.0, -30.0, 32.0
    height = 0.08 * _turbulence(rng, days + 1, size, peak=3.5)
    lat = np.arange(south + 0.03, south + side, 0.06)
    passes = []
    for number, day in enumerate(np.arange(0.1, days, 0.5)):
        # Steps of the golden ratio spread the passes evenly, as an orbit's do.
        crossing = west + side * (number * 0.618034 % 1)
        lon = crossing + (0.5, -0.25, 0.25, -0.5, 0.25, -0.25)[number % 6] * (lat - south - side / 2)
        cells = np.full(lat.size, day), (lat - south) / side * size, (lon - west) / side * size
        sla = ndimage.map_coordinates(height, cells, order=1, mode="grid-wrap")
        sla += rng.normal(0, 0.01) + rng.normal(0, 0.015, lat.size)
        time = _dates(1)[0] + (day * DAY + np.arange(lat.size)).astype("timedelta64[s]")
        own = pd.DataFrame({"time": time, "lon": lon, "lat": lat, "satellite": ("j3", "s3a", "s3b")[number % 3]})
        passes.append(own.assign(sla=sla)[(lon > west) & (lon < west + side)])
    return open_along_track(pd.concat(passes))
