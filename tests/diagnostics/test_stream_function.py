"""The stream function, contours and perturbations of currents that come with no height."""

import numpy as np
import pytest

import xeddy
from tests import flows
from tests.flows import SIDE, SPIN
from tests.seeds import shifted


def test_it_recovers_psi_around_an_island_and_in_a_separate_basin(no_compute):
    ds = flows.plane([[(200e3, 200e3, 40e3, SPIN)]], size=96)
    squared = (ds.y - 200e3) ** 2 + (ds.x - 200e3) ** 2
    exact = -SPIN / 2 * 40e3**2 * np.exp(-squared / (2 * 40e3**2)) - 0.1 * ds.y
    water = (squared > 20e3**2) & (abs(ds.x - 320e3) > 5e3)
    ds = ds.assign(u=(ds.u + 0.1).assign_attrs(ds.u.attrs)).where(water)
    with no_compute():
        psi = ds.chunk().eddy.stream_function()
    assert psi.dims == ds.u.dims
    assert (psi.notnull() == water).all() and psi.divergent_share < 1e-5
    for basin in (ds.x < 320e3, ds.x > 320e3):
        assert (psi - exact).where(basin).std() < 2e-4 * exact.std()


def test_the_divergent_share_is_what_is_left_out():
    ds = flows.plane([[(0, 0, 30e3, SPIN)]], periodic=True)
    # Turning a vortex's vectors by a quarter makes a pure source.
    mixed = ds.copy(data={"u": (ds.u + 0.5 * ds.v).values, "v": (ds.v - 0.5 * ds.u).values})
    psi = mixed.eddy.stream_function()
    assert float(psi.divergent_share[0]) == pytest.approx(0.25 / 1.25, abs=1e-3)
    np.testing.assert_allclose(psi, ds.eddy.stream_function(), atol=1)


def test_contours_of_currents_have_the_heights_amplitudes():
    # The eddies are constructed, since a random one near the limit on amplitude may be in only one catalog.
    ds = xeddy.tutorial.altimetry(days=1)[["adt"]]
    bumps = [(11.5, -40, 0.1), (12.5, -36.5, -0.08), (13.5, -34, 0.06), (14.5, -39, -0.12), (17, -38, 0.15)]
    height = 0 * ds.adt.values
    for lon, lat, bump_height in bumps:
        distance = flows.separation(ds.longitude.values, ds.latitude.values[:, None], lon, lat)
        height += bump_height * np.exp(-(distance**2) / (2 * 45e3**2))
    ds = ds.copy(data={"adt": height}).eddy.standardize()
    criterion = xeddy.SSHContour(min_amplitude="2 cm")
    catalog = ds[["u", "v"]].eddy.identify(criterion)
    assert catalog.attrs["variable"] == "equivalent_height" and catalog.divergent_share < 0.01
    of_currents = catalog.eddy.to_dataframe().sort_values("core_lon")
    of_height = ds.eddy.identify(criterion).eddy.to_dataframe().sort_values("core_lon")
    assert len(of_height) >= len(bumps)
    np.testing.assert_array_equal(of_currents.polarity, of_height.polarity)
    np.testing.assert_allclose(of_currents.amplitude, of_height.amplitude, rtol=0.05)


def test_with_no_latitude_the_contours_are_of_psi():
    catalog = flows.plane([[(SIDE / 2, SIDE / 2, 20e3, SPIN)]]).eddy.identify(xeddy.SSHContour(filter_wavelength=None))
    (eddy,) = catalog.eddy.to_dataframe().itertuples()
    assert (eddy.polarity, catalog.amplitude.units) == (1, "m2 s-1")
    assert eddy.amplitude == pytest.approx(SPIN / 2 * 20e3**2, rel=0.05)


@pytest.mark.parametrize("length", [None, "4 km", "20 km"])
def test_a_velocity_error_gives_members_of_that_spread_with_no_divergence(length):
    ds = flows.plane([[(0, 0, 30e3, SPIN)]], periodic=True)
    error = ds.eddy.perturb("5 cm/s", members=20, length_scale=length, seed=shifted(0)).compute() - ds
    assert [float(error[name].std()) for name in "uv"] == pytest.approx([0.05, 0.05], rel=0.04)

    def slope(field, dim):
        return 8 * (field.roll({dim: -1}) - field.roll({dim: 1})) - field.roll({dim: -2}) + field.roll({dim: 2})

    assert (slope(error.u, "x") + slope(error.v, "y")).std() < 1e-4 * slope(error.u, "x").std()


def test_a_velocity_error_may_be_a_variable():
    ds = flows.plane([[(0, 0, 30e3, SPIN)]])
    doubt = np.where(ds.x < SIDE / 2, 2.0, 6.0) + np.where(ds.y > 20e3, 0, np.nan)[:, None]
    ds["doubt"] = ("y", "x"), doubt, {"units": "cm s-1"}
    spread = ds.eddy.perturb("doubt", members=30, seed=shifted(0)).u.compute().std("member", ddof=1, skipna=False)
    assert spread.sel(y=slice(20e3)).isnull().all()
    assert [float(spread.sel(x=x).mean()) for x in (slice(150e3), slice(250e3, None))] == pytest.approx(
        [0.02, 0.06], rel=0.06
    )
    with pytest.raises(xeddy.InputError, match="cm/s"):
        ds.eddy.perturb("2 cm")
