"""Small generated datasets, for trying xeddy with no download.

Each is made from eddy-like fields and not from a model of the ocean, and starts on 1 June 2020.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import flow, provenance, streams, times
from xeddy.core.earth import EARTH_RADIUS, EARTH_ROTATION, GRAVITY
from xeddy.core.grid_coordinates import LAT_ATTRS, LON_ATTRS, plane_coordinate
from xeddy.core.units import DAY
from xeddy.io.grids.standard import read_column
from xeddy.models.floes import Floes

_FIRST_DATE = np.datetime64("2020-06-01", "ns")
# The phase of each Fourier mode turns at its own steady rate, drawn with this standard deviation in radians a day.
_PHASE_SPEED_STD = 0.08
# The wavelength of the gridded datasets' eddies.
_CELLS_PER_WAVELENGTH = 16

# The square of `ensemble`, on which `floes` also drift.
_SQUARE_SIDE = 400e3  # m
_SHARED_PSI_STD = 900  # m2/s
_MEMBER_DEPARTURE = 0.4  # as a share of the flow that the members have in common

# The map of `altimetry`.
_CELLS_PER_DEGREE = 8
_METRES_PER_DEGREE = 100e3  # roughly
_SINE_OF_LATITUDE = 0.6  # near 37 degrees
_TYPICAL_SPEED = 0.15  # m/s

# The two eddies of `water_column`. Each has its place east and north of the middle in m, the vorticity at its core in
# 1/s, and the depth in m at which that has fallen to 1/e.
_ANTICYCLONE = (-45e3, 20e3, -1.5e-5, 510.0)
_CYCLONE = (55e3, -30e3, 1.2e-5, 250.0)
_VORTEX_RADIUS = 25e3  # m
_WESTWARD_DRIFT = 3e3  # m a day
_EASTWARD_LEAN = 15  # m for each m of depth
_PLACE_STD = 2e3  # m, among the members
_RELATIVE_DEPTH_STD = 0.08
# The temperature rises by so many kelvin for each m2/s by which the stream function falls over a metre of depth.
_KELVIN_PER_SHEAR = 0.2

# The ice of `floes`.
_FRAM_STRAIT_LAT = 78
_WIND_STD = 4  # m/s, of each component
_ICE_SPEED_PER_WIND_SPEED = 0.015
_ICE_TURNING_ANGLE = -0.4  # radians, so to the right of the wind

# The region and the satellites of `along_track`. Places are in degrees, and heights in metres.
_TRACKS_WEST = -30.0
_TRACKS_SOUTH = 32.0
_TRACKS_SIDE = 6.0
_TRACK_LAT_STEP = 0.06
_SEA_LEVEL_STD = 0.08
_PASS_BIAS_STD = 0.01
_HEIGHT_NOISE_STD = 0.015
# Successive passes take these in turn. A slope is in degrees of longitude per degree of latitude.
_SATELLITES = ("j3", "s3a", "s3b")
_PASS_SLOPES = (0.5, -0.25, 0.25, -0.5, 0.25, -0.25)
_GOLDEN_FRACTION = 0.618034


def ensemble(*, members: int = 10, days: int = 20, size: int = 64, seed: int = 0) -> xr.Dataset:
    """Generate an ensemble of stream functions on a doubly periodic square, 400 km on a side.

    The members share most of their flow. Each adds a random field of its own, 0.4 times as strong as the shared one.

    Parameters
    ----------
    members : int, default 10
        The number of members.
    days : int, default 20
        The number of daily times, from 1 June 2020.
    size : int, default 64
        The number of cells along each side. Eddies keep their size in cells, so a larger grid has more and smaller
        ones.
    seed : int, default 0
        The seed of the random fields.

    Returns
    -------
    xarray.Dataset
        The stream function `psi` (m2/s) on `(member, time, y, x)`, in memory, with `x` and `y` in metres.

    See Also
    --------
    altimetry : Generate one map of sea level with its error, on longitude and latitude.
    xeddy.QGOcean : Simulate an ocean that obeys quasi-geostrophic dynamics.

    Examples
    --------
    The members differ by about 0.4 of the flow's own variation.

    >>> import xeddy
    >>> psi = xeddy.tutorial.ensemble().psi
    >>> spread = psi.std("member", ddof=1).mean()
    >>> round(float(spread / psi.mean("member").std()), 1)
    0.4
    """
    rng = np.random.default_rng(seed)
    peak_wavenumber = size / _CELLS_PER_WAVELENGTH
    shared = _random_eddy_fields(rng, days, size, peak_wavenumber)
    fields = [
        shared + _MEMBER_DEPARTURE * _random_eddy_fields(rng, days, size, peak_wavenumber) for _ in range(members)
    ]
    psi = (_SHARED_PSI_STD * np.stack(fields)).astype(np.float32)
    axis = np.arange(size) * _SQUARE_SIDE / size
    coords = {
        "member": np.arange(members),
        "time": times.regular_dates(_FIRST_DATE, days, DAY),
        "y": plane_coordinate("y", axis, _SQUARE_SIDE),
        "x": plane_coordinate("x", axis, _SQUARE_SIDE),
    }
    variables = {"psi": (("member", "time", "y", "x"), psi, flow.FIELD_ATTRIBUTES["psi"])}
    return xr.Dataset(variables, coords, provenance.attributes(seed=seed))


def altimetry(*, days: int = 10, size: int = 80, seed: int = 0) -> xr.Dataset:
    """Generate a look-alike of gridded altimetry, with its mapping error and an island.

    The grid has eight cells to a degree, and its south-western corner is at 10 E, 42 S.

    Parameters
    ----------
    days : int, default 10
        The number of daily maps, from 1 June 2020.
    size : int, default 80
        The number of cells along each side.
    seed : int, default 0
        The seed of the random sea level.

    Returns
    -------
    xarray.Dataset
        The absolute dynamic topography `adt` (m) and its standard error `err` (m) on `(time, latitude, longitude)`, in
        memory. Both are NaN on the island. The error lies in bands, as it does between the tracks of satellites.

    See Also
    --------
    along_track : Generate sea level along the tracks of satellites.
    ensemble : Generate an ensemble of stream functions.

    Examples
    --------
    Sea level varies by about 4 cm, and its error runs from 0.8 to 2 cm.

    >>> import xeddy
    >>> ds = xeddy.tutorial.altimetry()
    >>> round(float(ds.adt.std()), 2)
    0.04
    >>> round(float(ds.err.min()), 3), round(float(ds.err.max()), 3)
    (0.008, 0.02)
    """
    lon = 10 + np.arange(size) / _CELLS_PER_DEGREE
    lat = -42 + np.arange(size) / _CELLS_PER_DEGREE

    # Geostrophy gives the height that goes with the typical speed at the eddies' wavelength:
    # psi = speed / wavenumber, and height = f psi / g.
    side_in_degrees = size / _CELLS_PER_DEGREE
    peak_wavenumber = size / _CELLS_PER_WAVELENGTH
    psi_std = _TYPICAL_SPEED * side_in_degrees * _METRES_PER_DEGREE / (2 * np.pi * peak_wavenumber)
    height_std = psi_std * 2 * EARTH_ROTATION * _SINE_OF_LATITUDE / GRAVITY
    height = height_std * _random_eddy_fields(np.random.default_rng(seed), days, size, peak_wavenumber)

    # The island and the bands of error are drawn on coordinates that run from -1 to 1.
    east, north = np.meshgrid(np.linspace(-1, 1, size), np.linspace(-1, 1, size))
    is_island = np.hypot(east - 0.55, (north - 0.6) * 1.5) < 0.3
    error = 0.008 + 0.012 * np.cos(6 * (east + 0.4 * north)) ** 2
    height[:, is_island] = np.nan
    error[is_island] = np.nan

    dims = ("time", "latitude", "longitude")
    variables = {
        "adt": (dims, height, {"standard_name": "sea_surface_height_above_geoid", "units": "m"}),
        "err": (dims, np.tile(error, (days, 1, 1)), {"long_name": "mapping error", "units": "m"}),
    }
    coords = {
        "time": times.regular_dates(_FIRST_DATE, days, DAY),
        "latitude": ("latitude", lat, LAT_ATTRS),
        "longitude": ("longitude", lon, LON_ATTRS),
    }
    return xr.Dataset(variables, coords)


def water_column(*, members: int = 10, days: int = 5, seed: int = 0) -> xr.Dataset:
    """Generate an ensemble of currents and temperatures down to 1000 m, with one anticyclone and one cyclone.

    Both drift west by 3 km a day and lean east with depth. The anticyclone is warm, and twice as deep as the cold
    cyclone. The members differ in the eddies' places and depths.

    Parameters
    ----------
    members : int, default 10
        The number of members.
    days : int, default 5
        The number of daily times, from 1 June 2020.
    seed : int, default 0
        The seed of the members' differences.

    Returns
    -------
    xarray.Dataset
        `u` and `v` (m/s) and the temperature `thetao` (degrees Celsius) on `(member, time, depth, y, x)`, in memory,
        as `xeddy.open_ensemble` gives them with ``depth="all"``. The middle lies at 20 W, 35 N.

    See Also
    --------
    ensemble : Generate an ensemble of one level, with many eddies.

    Examples
    --------
    The fastest current at the surface and at 500 m, in cm/s:

    >>> import xeddy
    >>> ocean = xeddy.tutorial.water_column(members=1, days=1)
    >>> [round(100 * float(abs(ocean.u.sel(depth=depth)).max())) for depth in (0, 500)]
    [11, 5]
    """
    rng = np.random.default_rng(seed)
    depth = xr.DataArray(np.arange(0, 1001, 50.0), dims="depth", attrs={"units": "m", "positive": "down"})
    lon = xr.DataArray(-20 + np.linspace(-1.5, 1.5, 41), dims="lon", attrs=LON_ATTRS)
    lat = xr.DataArray(35 + np.linspace(-1, 1, 33), dims="lat", attrs=LAT_ATTRS)
    day = xr.DataArray(np.arange(days), dims="time")
    east = np.radians(lon + 20) * EARTH_RADIUS * np.cos(np.radians(lat))
    north = np.radians(lat - 35) * EARTH_RADIUS

    u = v = xr.DataArray(0.0)
    temperature = 4 + 16 * np.exp(-depth / 400)
    for core_east, core_north, vorticity, depth_scale in (_ANTICYCLONE, _CYCLONE):
        shift_east, shift_north, stretch = (
            xr.DataArray(draws, dims="member") for draws in rng.normal(size=(members, 3)).T
        )
        dx = east - (core_east + _PLACE_STD * shift_east - _WESTWARD_DRIFT * day + _EASTWARD_LEAN * depth)
        dy = north - (core_north + _PLACE_STD * shift_north)
        scale = depth_scale * (1 + _RELATIVE_DEPTH_STD * stretch)
        turning_rate = vorticity / 2 * np.exp(-((depth / scale) ** 2) - (dx**2 + dy**2) / (2 * _VORTEX_RADIUS**2))
        u = u - turning_rate * dy
        v = v + turning_rate * dx
        # By the thermal wind, the water is warm where an anticyclone weakens with depth.
        temperature = temperature - _KELVIN_PER_SHEAR * turning_rate * _VORTEX_RADIUS**2 * 2 * depth / scale**2

    fields = {"uo": (u, "m s-1"), "vo": (v, "m s-1"), "thetao": (temperature, "degree_Celsius")}
    dims = ("member", "time", "depth", "lat", "lon")
    variables = {
        name: (dims, field.transpose(*dims).values.astype(np.float32), {"units": unit})
        for name, (field, unit) in fields.items()
    }
    time = times.regular_dates(_FIRST_DATE, days, DAY)
    coords = {"member": np.arange(members), "time": time, "depth": depth, "lat": lat, "lon": lon}
    return read_column(xr.Dataset(variables, coords)).compute()


def floes(*, count: int = 30, days: int = 15, seed: int = 0) -> pd.DataFrame:
    """Generate a look-alike of daily satellite fixes of ice floes in Fram Strait, with the wind that also moves them.

    The floes start within a square of 200 km around 0 E, 78 N. They drift on the currents of one member of `ensemble`,
    and at 1.5% of the speed of a wind that is the same everywhere, 23 degrees to its right. Each position has an error
    of 250 m.

    Parameters
    ----------
    count : int, default 30
        The number of floes.
    days : int, default 15
        The number of days of drift, from 1 June 2020. Each floe has one fix more than this.
    seed : int, default 0
        The seed of the currents, the floes, the wind and the errors.

    Returns
    -------
    pandas.DataFrame
        A row for each fix, in order of floe and time, with `floe_id`, `time`, `longitude` and `latitude` (degrees), and
        the eastward and northward wind, `u_wind` and `v_wind` (m/s).

    See Also
    --------
    xeddy.assimilate : Estimate the currents from such a table.
    xeddy.Floes : Let floes drift on an ocean of your own.

    Examples
    --------
    >>> import xeddy
    >>> fixes = xeddy.tutorial.floes(count=3, days=2)
    >>> fixes[fixes.floe_id == 0].round({"longitude": 1, "latitude": 1, "u_wind": 1, "v_wind": 1})
       floe_id       time  longitude  latitude  u_wind  v_wind
    0        0 2020-06-01        1.1      77.1     5.1    -5.2
    1        0 2020-06-02        1.1      77.1     3.7    -2.6
    2        0 2020-06-03        1.1      77.0    -2.8     0.2
    """
    import pyproj

    rng = np.random.default_rng(seed)
    start_x, start_y = rng.uniform(_SQUARE_SIDE / 4, 3 * _SQUARE_SIDE / 4, (2, count))
    ice = replace(Floes.random(count, largest="10 km", seed=seed), x=start_x, y=start_y)
    fixes = ice.drift(ensemble(members=1, days=days + 1, seed=seed), seed=seed)

    # Vectors are complex numbers, x + iy. The wind is integrated over the days by the trapezoid rule.
    wind = _WIND_STD * (rng.standard_normal(days + 1) + 1j * rng.standard_normal(days + 1))
    daily_mean_wind = (wind[1:] + wind[:-1]) / 2
    summed_wind = np.append(0, np.cumsum(daily_mean_wind))
    wind_factor = _ICE_SPEED_PER_WIND_SPEED * np.exp(1j * _ICE_TURNING_ANGLE)
    wind_drift = wind_factor * DAY * summed_wind
    centre = _SQUARE_SIDE / 2 * (1 + 1j)
    moved_by_currents = (fixes["x_m"] + 1j * fixes["y_m"]).to_numpy()
    position = moved_by_currents + np.tile(wind_drift, count) - centre

    projection = pyproj.Proj(proj="stere", lon_0=0, lat_0=_FRAM_STRAIT_LAT)
    lon, lat = projection(position.real, position.imag, inverse=True)
    # Away from the central meridian, east and north are turned from the map's x and y.
    convergence = np.radians(lon * np.sin(np.radians(_FRAM_STRAIT_LAT)))
    local_wind = np.tile(wind, count) * np.exp(-1j * convergence)
    return fixes[["floe_id", "time"]].assign(
        longitude=lon, latitude=lat, u_wind=local_wind.real, v_wind=local_wind.imag
    )


def along_track(*, days: int = 20, seed: int = 0) -> xr.Dataset:
    """Generate a look-alike of three altimeters' sea level anomalies over six degrees of open ocean.

    The region is 30 to 24 W and 32 to 38 N, and there are two passes a day in all. The true anomaly has a standard
    deviation of 8 cm. Each observation has a noise of 1.5 cm, and each pass a bias of 1 cm.

    Parameters
    ----------
    days : int, default 20
        The number of days, from 1 June 2020.
    seed : int, default 0
        The seed of the sea level and its errors. The tracks are the same for every seed.

    Returns
    -------
    xarray.Dataset
        The anomaly `sla` (m) along `obs`, with the coordinates `time`, `lon`, `lat` (degrees) and `satellite`, as
        `open_along_track` returns it.

    See Also
    --------
    xeddy.map_sea_level : Map such observations, with their uncertainty.
    altimetry : Generate sea level that is already on a grid.

    Examples
    --------
    >>> import xeddy
    >>> tracks = xeddy.tutorial.along_track()
    >>> tracks.satellite.to_series().value_counts().sort_index().to_dict()
    {'j3': 1212, 's3a': 1214, 's3b': 1217}
    >>> round(float(tracks.sla.std()), 2)
    0.08
    """
    from xeddy.io.along_track.reader import open_along_track

    rng = streams.generator(seed, streams.Stream.TUTORIAL_TRACKS)
    sea_level = _SEA_LEVEL_STD * _random_eddy_fields(rng, days + 1, size=64, peak_wavenumber=3.5)
    pass_days = np.arange(0.1, days, 0.5)
    passes = [_observe_pass(sea_level, number, day, rng) for number, day in enumerate(pass_days)]
    return open_along_track(pd.concat(passes))


def _observe_pass(sea_level: np.ndarray, number: int, day: float, rng: np.random.Generator) -> pd.DataFrame:
    """Return the noisy observations of one northward pass, a second apart, as far as they lie within the region.

    `sea_level` is the true (day, y, x) anomaly. The pass's `number` chooses its satellite and its track.
    """
    from scipy import ndimage

    lat = np.arange(_TRACKS_SOUTH + _TRACK_LAT_STEP / 2, _TRACKS_SOUTH + _TRACKS_SIDE, _TRACK_LAT_STEP)
    # Steps of the golden ratio spread the passes evenly, as an orbit's do.
    middle_lon = _TRACKS_WEST + _TRACKS_SIDE * (number * _GOLDEN_FRACTION % 1)
    slope = _PASS_SLOPES[number % len(_PASS_SLOPES)]
    lon = middle_lon + slope * (lat - _TRACKS_SOUTH - _TRACKS_SIDE / 2)

    size = sea_level.shape[-1]
    row = (lat - _TRACKS_SOUTH) / _TRACKS_SIDE * size
    column = (lon - _TRACKS_WEST) / _TRACKS_SIDE * size
    sla = ndimage.map_coordinates(sea_level, (np.full(lat.size, day), row, column), order=1, mode="grid-wrap")
    sla += rng.normal(0, _PASS_BIAS_STD) + rng.normal(0, _HEIGHT_NOISE_STD, lat.size)

    time = _FIRST_DATE + (day * DAY + np.arange(lat.size)).astype("timedelta64[s]")
    satellite = _SATELLITES[number % len(_SATELLITES)]
    observations = pd.DataFrame({"time": time, "lon": lon, "lat": lat, "satellite": satellite, "sla": sla})
    return observations[(lon > _TRACKS_WEST) & (lon < _TRACKS_WEST + _TRACKS_SIDE)]


def _random_eddy_fields(rng: np.random.Generator, days: int, size: int, peak_wavenumber: float) -> np.ndarray:
    """Return slowly changing, doubly periodic random fields on (day, y, x), with unit variance.

    Most of the variance is near `peak_wavenumber`, which counts waves across the square.
    """
    wavenumber_y = np.fft.fftfreq(size, 1 / size)[:, None]
    wavenumber_x = np.fft.rfftfreq(size, 1 / size)
    wavenumber = np.hypot(wavenumber_y, wavenumber_x)
    amplitude = wavenumber * np.exp(-((wavenumber / peak_wavenumber) ** 2))
    first_modes = amplitude * (rng.standard_normal(wavenumber.shape) + 1j * rng.standard_normal(wavenumber.shape))
    phase_speed = rng.normal(0, _PHASE_SPEED_STD, wavenumber.shape)
    day = np.arange(days)[:, None, None]
    fields = np.fft.irfft2(first_modes * np.exp(1j * phase_speed * day), (size, size))
    return fields / fields.std()
