import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.integrate import solve_ivp

import xeddy
from tests import flows
from tests.flows import SPIN
from tests.seeds import shifted

DAY = 86400.0


@pytest.mark.parametrize("frames", [1, 4])
@pytest.mark.parametrize("sign", [1, -1])
def test_ftle_of_a_steady_saddle_is_its_strain_rate(frames, sign):
    ds = flows.plane([[]] * frames, 64)
    ds["u"] += 4e-6 * (ds.x - 201e3)
    ds["v"] -= 4e-6 * (ds.y - 201e3)
    ftle = ds.eddy.ftle(sign * 2.5 * DAY).isel(time=0 if sign > 0 else -1)
    np.testing.assert_allclose(ftle[24:40, 24:40], 4e-6, rtol=1e-5)
    assert np.isnan(ftle[32, -1] if sign > 0 else ftle[-1, 32])


def test_ftle_of_the_double_gyre_equals_direct_integration():
    def velocity(t, x, y):
        a = 0.25 * np.sin(np.pi * t / 5)
        f = a * x**2 + (1 - 2 * a) * x
        u = -0.1 * np.pi * np.sin(np.pi * f) * np.cos(np.pi * y)
        v = 0.1 * np.pi * np.cos(np.pi * f) * np.sin(np.pi * y) * (2 * a * x + 1 - 2 * a)
        return u, v

    t, y, x = np.linspace(0, 5, 51), np.linspace(0, 1, 41), np.linspace(0, 2, 81)
    fields = velocity(t[:, None, None], x, y[:, None])
    coords = {
        name: (name, values, {"units": unit}) for name, values, unit in (("time", t, "s"), ("y", y, "m"), ("x", x, "m"))
    }
    ds = xr.Dataset({name: (("time", "y", "x"), field, flows.SPEED) for name, field in zip("uv", fields)}, coords)
    start = np.array(np.meshgrid(x, y))
    ends = solve_ivp(
        lambda t, z: np.ravel(velocity(t, *z.reshape(2, -1))), (0, 5), start.ravel(), rtol=1e-9, atol=1e-11
    ).y[:, -1]
    gradient = np.moveaxis([np.gradient(end, y, x) for end in ends.reshape(start.shape)], (0, 1), (-2, -1))
    expected = np.log(np.linalg.norm(gradient, 2, axis=(-2, -1))) / 5
    assert abs(ds.eddy.ftle(5)[0].values - expected)[3:-3, 3:-3].mean() < 1e-3


def test_rigid_rotation_of_the_sphere_stretches_nothing():
    ds = flows.lonlat(np.arange(0, 360, 3.0), np.arange(-75, 76, 3.0), [(30, 70, np.inf, 4e-6)])
    assert abs(ds.eddy.ftle("5 days").sel(lat=slice(-30, 30))).max() < 2e-8
    speed = np.hypot(ds.uo, ds.vo).sel(lat=slice(-30, 30))
    np.testing.assert_allclose(
        ds.eddy.lagrangian_descriptor("5 days").sel(lat=slice(-30, 30)), speed * 5 * DAY, rtol=1e-4
    )


def test_particles_wrap_around_and_beach():
    ds = flows.plane([[]] * 3, 32, periodic=True)
    ds["u"] += xr.DataArray([0.5, 1.0, 1.5], dims="time")
    ds["u"][:, 10, 4] = np.nan
    length = ds.eddy.lagrangian_descriptor("2 days")
    np.testing.assert_allclose(length[0, 20], 2 * DAY)
    assert np.flatnonzero(length[0, 10].isnull()).tolist() == [*range(5), *range(22, 32)]
    assert length[1:].isnull().all()


@pytest.mark.parametrize("duration", ["2.5 days", "-3 days"])
def test_fields_are_lazy_and_do_not_depend_on_chunks(duration, no_compute):
    ds = flows.turbulence(days=7, size=32, seed=shifted(0))
    with no_compute():
        lazy = ds.chunk(time=2, member=1).eddy.lavd(duration)
    xr.testing.assert_identical(lazy.compute(), ds.eddy.lavd(duration))
    assert lazy.notnull().all(["member", "y", "x"]).sum() == 4
    with pytest.raises(xeddy.InputError, match="6 days"):
        ds.eddy.ftle("7 days")


def test_no_trajectory_crosses_a_hole():
    ds = flows.turbulence(1, 6, 32, shifted(0))
    ds = ds.assign_coords(time=flows.dates(3).append(flows.dates(3) + pd.Timedelta(days=100)))
    with pytest.warns(xeddy.InputWarning, match="hole"):
        assert ds.eddy.ftle("1 day").notnull().all(["y", "x"]).values[0].tolist() == [True, True, False] * 2


def test_lavd_finds_a_translating_vortex_and_rejects_shear():
    time = flows.dates(25, "6h")
    ds = flows.plane([[(380e3 + 0.05 * 21600 * step, 200e3, 25e3, SPIN)] for step in range(25)], 96, True, time)
    ds["u"] += 0.05
    (eddy,) = ds.eddy.identify(xeddy.LAVD("6 days")).eddy.to_dataframe().itertuples()
    assert (eddy.core_x, eddy.core_y) == pytest.approx((380e3, 200e3), abs=500)
    assert (eddy.polarity, eddy.lavd) == pytest.approx((1, SPIN * 6 * DAY), rel=0.02)
    assert 25e3 < eddy.radius < 40e3
    shear = flows.plane([[]] * 5, 64, periodic=True)
    shear["u"] += 0.3 * np.sin(2 * np.pi * shear.y / flows.SIDE) ** 3 + 0.01
    assert shear.astype("f4").eddy.identify("lavd").eddy.count().max() == 0
