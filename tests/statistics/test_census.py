import numpy as np
import pytest
import xarray as xr

from tests import flows
from tests.flows import FIXED, SPIN, catalog_of
from tests.seeds import shifted


@pytest.mark.parametrize("chunks", [{}, {"time": 2}])
def test_frequency_births_deaths_and_propagation(chunks):
    frames = [[(20, 20, 1)] for _ in range(10)]
    for day in range(2, 8):
        frames[day].append((110 + 8 * day, 210 - 2 * day, -1))
    tracks = catalog_of([frames, [[]] * 10]).chunk(chunks).eddy.track()
    maps = tracks.eddy.census("50 km").isel(member=0).compute()
    assert (maps.frequency[0, 0], maps.frequency.sum()) == pytest.approx((1, 1.6))
    assert np.argwhere(maps.births.values).tolist() == [[4, 2]]
    assert np.argwhere(maps.deaths.values).tolist() == [[3, 3]]
    assert (maps.propagation_u[4, 2], maps.propagation_v[4, 2], maps.propagation_u[0, 0]) == pytest.approx(
        (8 / 86.4, -2 / 86.4, 0)
    )
    assert tracks.eddy.census(polarity="cyclonic").births.sum() == 0
    assert tracks.eddy.distribution(bins=[0, 5, 6]).values.tolist() == [[0, 1, 1], [0, 0, 0]]


def test_propagation_on_the_sphere_is_east_and_north():
    frames = [(359.9 + 0.1 * day, -60, 150e3) for day in range(4)]
    tracks = flows.lonlat(np.arange(0, 360, 0.5), np.arange(-66, -54, 0.25), frames).eddy.track(FIXED)
    maps = tracks.eddy.census()
    assert float(maps.propagation_u.mean()) == pytest.approx(np.radians(0.1) * flows.EARTH / 2 / 86400, rel=0.1)
    assert abs(maps.propagation_v).max() < 1e-3


def test_a_size_distribution_counts_every_eddy():
    catalog = flows.turbulence(seed=shifted(0)).eddy.identify()
    np.testing.assert_array_equal(catalog.eddy.distribution("radius").sum("bin"), catalog.eddy.count().sum("time"))


def test_composites_scale_by_radius(no_compute):
    ds = flows.plane(
        [[(5e3, 100e3, 14e3, SPIN), (250e3, 280e3, 28e3, SPIN)], [(200e3, 200e3, 20e3, -SPIN)]], periodic=True
    )
    with no_compute():
        around = ds.chunk(time=1).eddy.identify(FIXED).eddy.composite(ds.chunk().eddy.vorticity())
    s = (around.x**2 + around.y**2) * flows.vortex_area(1) / np.pi
    expected = SPIN * around.polarity * (1 - s / 2) * np.exp(-s / 2)
    assert abs(around["mean"] - expected).max() < 0.03 * SPIN
    assert around.samples.max(["member", "x", "y"]).values.tolist() == [2, 1]


def test_a_composite_of_a_field_on_another_grid():
    catalog = flows.lonlat(np.arange(340, 360, 0.25), np.arange(30, 45, 0.25), [(350, 38, 150e3)]).eddy.identify(FIXED)
    lon = xr.DataArray(np.arange(-30.0, 10), dims="longitude")
    lat = xr.DataArray(np.arange(50.0, 20, -1), dims="latitude")
    field = (lat + 0 * lon).assign_coords(longitude=lon, latitude=lat)
    around = catalog.eddy.composite(field)["mean"].sel(member=0, polarity=1)
    assert around.sel(x=0, y=1) == pytest.approx(38 + np.degrees(catalog.radius.max().item() / flows.EARTH), abs=0.02)
