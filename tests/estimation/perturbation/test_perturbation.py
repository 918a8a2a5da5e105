"""The members that `perturb` draws have the stated spread and correlations, and depend only on their seed."""

import numpy as np
import pytest
import xarray as xr

import xeddy
from tests import flows
from tests.seeds import shifted
from xeddy.estimation.perturbation import blurring
from xeddy.estimation.perturbation.error_scales import LENGTH_SHARE


def flat_sea(lon, lat, days):
    """Return a sea level of 1 m everywhere, with an error in centimetres that grows northward."""
    ds = xr.Dataset(coords={"time": flows.dates(days), "lat": ("lat", lat, flows.LAT), "lon": ("lon", lon, flows.LON)})
    ds["adt"] = (
        (xr.ones_like(ds.time, float) * xr.ones_like(ds.lat) * xr.ones_like(ds.lon))
        .drop_attrs()
        .assign_attrs(units="m")
    )
    ds["err"] = (ds.adt * (1 + ds.lat / 50)).assign_attrs(units="cm")
    return ds


def test_the_noise_has_the_stated_spread_and_correlations():
    ds = flat_sea(np.arange(0, 8, 0.25), np.arange(58, 62, 0.125), 9)
    length = 4 * np.radians(flows.EARTH) / 8
    ensemble = ds.eddy.perturb(members=800, length_scale=length, time_scale="4 days", seed=shifted(0))
    noise = ((ensemble.ssh.values - 1) / (ds.err.values / 100)).astype(float)
    assert abs(noise.mean()) < 0.03
    for sample in (noise, noise[..., 0], noise[:, :, -1], noise[:, 3]):
        assert sample.std() == pytest.approx(1, abs=0.04)
    for axis in (1, 2, 3):
        for lag in (2, 4):
            along = np.moveaxis(noise, axis, 0)
            assert (along[lag:] * along[:-lag]).mean() == pytest.approx(np.exp(-((lag / 4) ** 2) / 2), abs=0.04)
    assert (ensemble.attrs["length_scale"], ensemble.attrs["time_scale"]) == (length, 4 * 86400)


def test_the_noise_is_continuous_across_the_seam():
    ds = flat_sea(np.arange(0, 360, 2.0), np.arange(20, 40, 2.0), 1)
    noise = ds.eddy.perturb(error="1 m", members=100, length_scale="800 km", seed=shifted(0)).ssh.values - 1
    assert (noise[..., 0] * noise[..., -1]).mean() == pytest.approx((noise[..., 0] * noise[..., 1]).mean(), abs=0.1)


@pytest.mark.parametrize("latitude", [0, 80])
def test_a_global_band_has_the_stated_spread_and_correlations_all_the_way_round(latitude):
    ds = flat_sea(np.arange(0, 360, 0.5), latitude + np.arange(-4, 4.1, 0.5), 1)
    cell = np.radians(flows.EARTH) / 2
    noise = ds.eddy.perturb(error="1 m", members=500, length_scale=2 * cell, seed=shifted(0)).ssh.values[:, 0] - 1
    lag = round(2 / np.cos(np.radians(latitude)))
    along = np.exp(-((lag * np.cos(np.radians(ds.lat.values)) / 2) ** 2) / 2).mean()
    # All rows are pooled, since one alone has too few independent cells. Under four seeds the first three were
    # within 0.006 of their targets, and the two at the seam within 0.041.
    assert noise.var() == pytest.approx(1, abs=0.02)
    assert (noise * np.roll(noise, lag, axis=2)).mean() == pytest.approx(along, abs=0.02)
    assert (noise[:, :-2] * noise[:, 2:]).mean() == pytest.approx(np.exp(-0.5), abs=0.02)
    assert noise[..., [0, -1]].var() == pytest.approx(1, abs=0.15)
    assert (noise[..., -lag:] * noise[..., :lag]).mean() == pytest.approx(along, abs=0.12)


@pytest.mark.parametrize("periodic", [True, False])
def test_a_width_for_each_row_is_the_same_as_for_each_cell(periodic):
    noise = np.random.default_rng(shifted(0)).standard_normal((30, 30), np.float32)
    size = 30 if periodic else 24
    width = np.linspace(0.7, 9, size)
    for quick, slow in (
        (
            blurring.across_rows(noise, width, periodic),
            blurring.cell_by_cell(noise, np.tile(width, (30, 1)).T, periodic),
        ),
        (
            blurring.along_rows(noise[:size], width, size, periodic).T,
            blurring.cell_by_cell(noise[:size].T, np.tile(width, (size, 1)), periodic),
        ),
    ):
        np.testing.assert_allclose(quick, slow, atol=2e-3)


def test_a_member_depends_only_on_the_seed(caplog):
    ds = xeddy.tutorial.altimetry(days=6, size=24, seed=shifted(0))
    many = ds.eddy.perturb(members=5, seed=shifted(7)).compute()
    few = ds.chunk(time=2, longitude=9).eddy.perturb(members=2, seed=shifted(7)).compute(scheduler="synchronous")
    xr.testing.assert_equal(few, many.isel(member=[0, 1]))
    xr.testing.assert_equal(ds.isel(time=[4]).eddy.perturb(members=5, seed=shifted(7)).compute(), many.isel(time=[4]))
    assert not np.allclose(ds.eddy.perturb(members=5, seed=shifted(8)).ssh, many.ssh, equal_nan=True)
    assert "km in the first) and 7 days" in caplog.text
    xr.testing.assert_allclose(many.eddy.geostrophic_velocity().u, many.u)
    np.testing.assert_array_equal(many.ssh[3].isnull(), ds.adt.isnull())


def test_the_default_length_follows_the_map_from_latitude_to_latitude(no_compute):
    ds = flat_sea(np.arange(0, 30, 0.125), np.arange(20, 60, 0.125), 1).rename(err="err_sla")
    north, south = (
        ds.eddy.perturb("10 cm", members=1, length_scale=length, seed=shifted(1)).ssh.values[0]
        for length in (50e3, 100e3)
    )
    share = (1 + np.tanh((ds.lat.values[:, None] - 40) / 2)) / 2
    ds["adt"] = ds.adt.copy(data=share * north + (1 - share) * south)
    lazy = ds.chunk()
    with no_compute():
        ensemble = lazy.eddy.perturb(members=6, seed=shifted(0))
    noise = (ensemble.ssh - ds.adt.values) / (ds.err_sla.values / 100)
    for latitudes, of_map in ((slice(20, 27), 100e3), (slice(53, 60), 50e3)):
        band = noise.sel(y=latitudes).values
        measured = np.radians(flows.EARTH) / 8 * band.std() / np.diff(band, axis=2).std()
        assert measured == pytest.approx(LENGTH_SHARE * of_map, rel=0.12)
    assert ensemble.attrs["error"] == "err_sla"


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda ds: ds, {"error": "sigma"}, "'err'"),
        (lambda ds: ds, {"members": 0}, "members"),
        (lambda ds: ds, {"time_scale": "5 km"}, "time_scale"),
        (lambda ds: ds.expand_dims(member=2), {}, "has 2 already"),
        (lambda ds: ds.assign(err=ds.err.assign_attrs(units="m2")), {}, "standard deviation"),
        (lambda ds: flows.turbulence(members=1), {}, "sea surface height"),
    ],
)
def test_bad_input_is_refused(change, options, message):
    with pytest.raises(xeddy.InputError, match=message):
        change(xeddy.tutorial.altimetry(days=2, size=16)).eddy.perturb(**options)
