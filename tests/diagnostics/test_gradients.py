import numpy as np
import pytest
import xarray as xr

import xeddy
from tests import flows


def test_the_differences_are_fourth_order():
    def error(size):
        ds = flows.plane([[(200e3, 200e3, 40e3, flows.SPIN)]], size)
        return abs(ds.eddy.vorticity().sel(x=200e3, y=200e3).item() / flows.SPIN - 1)

    assert error(32) / error(64) == pytest.approx(16, rel=0.1)


def test_a_linear_flow_is_exact_up_to_land_and_edges():
    ds = flows.plane([[]], 16)
    ds["u"] += 1e-6 * ds.x + 2e-6 * ds.y + 0.1
    ds["v"] += 5e-6 * ds.x - 3e-6 * ds.y
    ds["u"][0, 5:8, 6:9] = np.nan
    water = ds.u.notnull()
    for field, expected in (
        (ds.eddy.vorticity(), 3e-6),
        (ds.eddy.strain(component="normal"), 4e-6),
        (ds.eddy.strain(component="shear"), 7e-6),
        (ds.eddy.strain(), np.hypot(4e-6, 7e-6)),
        (ds.eddy.okubo_weiss(), (16 + 49 - 9) * 1e-12),
    ):
        np.testing.assert_allclose(field, xr.full_like(ds.u, expected).where(water), rtol=1e-9)


def test_solid_body_rotation_of_the_sphere_has_no_strain():
    lon, lat = np.arange(0, 360, 2.0), np.arange(-79, 80, 2.0)
    axis = (40, 25)
    ds = flows.lonlat(lon, lat, [(*axis, np.inf, 2e-6)])
    along_axis = flows.unit_vector(lon, lat[:, None]) @ flows.unit_vector(*axis)
    np.testing.assert_allclose(ds.eddy.vorticity()[0, 2:-2], 2e-6 * along_axis[2:-2], atol=1e-11)
    assert ds.eddy.strain()[0, 2:-2].max() < 1e-11
    assert ds.eddy.strain().max() < 2e-9


def test_a_stream_function_gives_its_laplacian_as_vorticity():
    ds = xeddy.tutorial.ensemble(members=1, days=1)
    ds["psi"] = ds.psi.copy(data=(0 * ds.psi + 1e3 * np.sin(2 * np.pi * (2 * ds.x + ds.y) / 400e3)).values)
    expected = -5 * (2 * np.pi / 400e3) ** 2 * ds.psi
    np.testing.assert_allclose(ds.eddy.vorticity(), expected, atol=1e-3 * float(expected.max()))


def test_fields_come_back_on_the_callers_own_dims():
    ds = flows.lonlat(np.arange(170, 190, 0.5), np.arange(30, 45, 0.5), [(180, 38, 200e3), (181, 38, 200e3)])
    reordered = (
        ds.assign_coords(lon=(ds.lon + 180) % 360 - 180).sortby("lon").isel(lat=slice(None, None, -1), time=[1, 0])
    )
    reordered = reordered.transpose("lon", "time", "lat")
    reordered["ow"] = reordered.eddy.okubo_weiss()
    assert reordered.ow.dims == ("lon", "time", "lat")
    back = reordered.ow.assign_coords(lon=reordered.lon % 360).sortby(["time", "lat", "lon"]).transpose(*ds.uo.dims)
    np.testing.assert_allclose(back, ds.eddy.okubo_weiss())


@pytest.mark.parametrize("hemisphere", [1, -1])
def test_geostrophic_velocity_of_a_sloping_sea(hemisphere):
    lat = hemisphere * np.arange(0.5, 40, 1.0)
    ds = xr.Dataset(coords={"lat": ("lat", lat, flows.LAT), "lon": ("lon", np.arange(10.0), flows.LON)})
    ds["adt"] = (0.01 * ds.lat + 0.02 * ds.lon + 1).assign_attrs(units="m")
    velocity = ds.eddy.geostrophic_velocity()
    per_degree = 9.80665 / (2 * 7.292115e-5 * np.sin(np.radians(ds.lat))) / np.radians(flows.EARTH)
    per_degree = per_degree.where(abs(ds.lat) > 5)
    np.testing.assert_allclose(velocity.u.isel(lon=3), -0.01 * per_degree)
    np.testing.assert_allclose(velocity.v.isel(lon=3), 0.02 * per_degree / np.cos(np.radians(ds.lat)))


@pytest.mark.parametrize(("pattern", "least"), [("global-2019/nrt*.nc", 0.99), ("med-2018/*.nc", 0.97)])
def test_velocities_from_real_height_match_the_products_own(data, pattern, least):
    ensemble = xeddy.open_ensemble(data / pattern)
    derived = ensemble.eddy.geostrophic_velocity()
    assert xr.corr(derived.u, ensemble.u) > least
    assert xr.corr(derived.v, ensemble.v) > least
