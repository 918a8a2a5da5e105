"""The height-contour and vector-geometry criteria, and a user's own."""

import numpy as np
import pytest
import xarray as xr

import xeddy
from benchmarks import atlases
from tests import flows
from tests.flows import SPIN
from tests.seeds import shifted
from xeddy.core.grid import Grid
from xeddy.diagnostics.smoothing import high_pass

UNFILTERED = xeddy.SSHContour(filter_wavelength=None)


def sea(bumps, lon=None, lat=None):
    """Return a map of sea level with Gaussian bumps, each given as (lon, lat, radius, height)."""
    lon = np.arange(-10, 10, 0.125) if lon is None else lon
    lat = np.arange(32, 48, 0.125) if lat is None else lat
    height = np.full((lat.size, lon.size), 0.5)
    for bump_lon, bump_lat, radius, bump_height in bumps:
        distance = flows.separation(lon, lat[:, None], bump_lon, bump_lat)
        height += bump_height * np.exp(-(distance**2) / (2 * radius**2))
    return xr.Dataset(
        {"adt": (("lat", "lon"), height, {"units": "m"})},
        {"lon": ("lon", lon, flows.LON), "lat": ("lat", lat, flows.LAT)},
    )


@pytest.mark.parametrize("lat", [40, -40])
@pytest.mark.parametrize("height", [0.2, -0.2])
def test_a_gaussian_bump_on_the_seam_matches_its_closed_form(lat, height):
    ds = sea([(359.95, lat, 80e3, height)], np.arange(0, 360, 0.125), lat + np.arange(-5, 5, 0.125))
    (eddy,) = ds.eddy.identify(UNFILTERED).eddy.to_dataframe().itertuples()
    to_psi = 9.80665 / (2 * 7.292115e-5 * np.sin(np.radians(lat)))
    assert (eddy.core_lon, eddy.core_lat, eddy.polarity) == pytest.approx((359.95, lat, -np.sign(height)), abs=0.01)
    assert eddy.amplitude == pytest.approx(0.2 * (1 - np.exp(-(eddy.radius**2) / (2 * 80e3**2))), rel=0.005)
    assert eddy.amplitude > 0.195
    assert eddy.speed_radius == pytest.approx(80e3, rel=0.02)
    assert eddy.mean_speed == pytest.approx(abs(to_psi) * 0.2 / 80e3 * np.exp(-0.5), rel=0.02)
    assert eddy.vorticity == pytest.approx(-2 * to_psi * height / 80e3**2, rel=0.02)
    assert eddy.shape_error < 0.05


def test_two_extrema_are_two_eddies_that_end_at_their_saddle():
    ds = sea([(-1.2, 40, 60e3, 0.2), (1.2, 40, 60e3, 0.15)])
    eddies = ds.eddy.identify(UNFILTERED).eddy.to_dataframe()
    ridge = ds.adt.sel(lat=40, lon=slice(-1.2, 1.2))
    np.testing.assert_allclose(eddies.amplitude, np.array([ridge[0], ridge[-1]]) - float(ridge.min()), rtol=0.03)


def test_limits_reject_and_are_counted():
    weak_bump = (-5, 40, 60e3, 0.01)
    long_ridge = [(lon, 36, 25e3, 0.1 - 0.002 * abs(lon)) for lon in np.arange(-6, 6.1, 0.25)]
    ds = sea([weak_bump, *long_ridge])
    catalog = ds.eddy.identify(xeddy.SSHContour(None, min_amplitude="2 cm", max_shape_error=0.3))
    assert (catalog.eddy.count().item(), catalog.rejected_shape.item()) == (0, 1)
    assert catalog.rejected_weak.item() >= 1


def test_the_filter_halves_its_wavelength_and_ignores_land():
    grid = Grid.from_dataset(flows.plane([[]], periodic=True).eddy.standardize())
    wave = np.sin(2 * np.pi * grid.x / 200e3) + np.zeros((1, 128, 1))
    np.testing.assert_allclose(high_pass(wave, grid, 200e3), wave / 2, atol=0.02)
    assert abs(high_pass(wave, grid, 2000e3) - wave).max() < 0.01
    assert np.nanmax(abs(high_pass(np.where(wave > 0.5, np.nan, 3.0), grid, 200e3))) < 1e-12


@pytest.mark.parametrize("latitude", [None, -50])
def test_a_stream_function_serves_as_well(latitude):
    plane = flows.plane([[]], 64)
    psi = -300 * np.exp(-((plane.x - 2e5) ** 2 + (plane.y - 2e5) ** 2) / (2 * 30e3**2))
    catalog = (
        xr.Dataset({"psi": psi.assign_attrs(units="m2/s")})
        .eddy.standardize(latitude=latitude)
        .eddy.identify(UNFILTERED)
    )
    (eddy,) = catalog.eddy.to_dataframe().itertuples()
    assert (eddy.polarity, catalog.amplitude.units) == (np.sign(latitude or 1), "m2 s-1")
    assert (eddy.amplitude, eddy.vorticity) == pytest.approx((300, 600 / 30e3**2), rel=0.02)


def test_real_eddies_agree_with_the_atlases(data):
    day = atlases.global_day(data)
    season = atlases.mediterranean(data)[0]
    assert min(day["found"], season["found"]) >= 0.9
    assert min(day["confirmed"], season["confirmed"]) >= 0.8
    assert all(abs(day[name] - 1) < 0.1 for name in ("amplitude", "radius", "speed_radius"))


@pytest.mark.parametrize("radius", [15e3, 50e3])
@pytest.mark.parametrize("sign", [1, -1])
def test_vector_geometry_finds_a_vortex_and_its_fastest_streamline(radius, sign):
    ds = flows.plane([[(398e3, 131.3e3, radius, sign * SPIN)]], periodic=True)
    eddies = ds.eddy.identify("vector_geometry").eddy.to_dataframe()
    (eddy,) = eddies[eddies.mean_speed > 0.01].itertuples()
    assert (eddy.core_x, eddy.core_y) == pytest.approx((398e3, 131.3e3), abs=200)
    assert (eddy.polarity, eddy.closed) == (sign, True)
    assert (eddy.radius, eddy.mean_speed) == pytest.approx((radius, SPIN / 2 * radius * np.exp(-0.5)), rel=0.03)


def test_vector_geometry_rejects_saddles_shear_and_sources():
    ds = flows.plane([[]] * 3, 32)
    x, y = 1e-6 * (ds.x - 201e3), 1e-6 * (ds.y - 203e3)
    for frame, (u, v) in enumerate(((y, x), (y, 0 * x), (x, y))):
        ds["u"][frame] += u
        ds["v"][frame] += v
    assert ds.eddy.identify("vector_geometry").eddy.count().max() == 0


def test_a_plain_function_is_a_criterion():
    def rotating(frame):
        return frame.okubo_weiss + 0.2 * SPIN**2

    ds = flows.plane([[(2e3, 200e3, 25e3, SPIN), (200e3, 100e3, 20e3, -SPIN)]] * 2, periodic=True)
    catalog = ds.eddy.track(rotating)
    expected = ds.eddy.track(flows.FIXED)
    flows.assert_same_eddies(catalog.drop_vars("value"), expected)
    assert catalog.attrs["method"] == "rotating"
    regions = flows.table(ds.eddy.identify(lambda frame: rotating(frame) < 0))
    np.testing.assert_allclose(regions.area, flows.table(expected).area, rtol=0.05)
    np.testing.assert_allclose(regions.core_y, flows.table(expected).core_y, atol=2e3)
    with pytest.raises(xeddy.InputError, match="must return"):
        ds.eddy.identify(lambda frame: 3)


@pytest.mark.parametrize("method", ["ssh_contour", "vector_geometry", "lavd"])
def test_every_criterion_is_lazy_invariant_and_feeds_all_statistics(method, no_compute, tmp_path):
    ds = xeddy.tutorial.ensemble(members=2, days=5, seed=shifted(0)).astype(float)
    ds["psi"][1, 0] = np.nan
    with no_compute():
        lazy = ds.chunk(time=2).eddy.track(method)
        lazy.eddy.consensus()
    tracks = ds.eddy.track(method)
    xr.testing.assert_identical(lazy.compute(), tracks)
    flows.assert_same_eddies(
        ds.roll(x=9, y=31).eddy.track(method), tracks, ignore=("core_x", "core_y", "shape_error"), rtol=2e-3
    )
    assert tracks.eddy.probability().max() == 1
    ds.eddy.boundaries(method).to_netcdf(tmp_path / "outlines.nc")
    assert abs(ds.eddy.mask(method)[0, 0]).sum() * (flows.SIDE / 64) ** 2 == pytest.approx(
        float(tracks.area[0, 0].sum()), rel=0.1
    )
