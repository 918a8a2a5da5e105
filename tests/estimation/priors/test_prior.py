import numpy as np
import pytest
import xarray as xr

import xeddy
from tests.estimation.oceans import DAY, small_prior
from tests.seeds import shifted


@pytest.fixture(scope="module")
def run():
    prior = small_prior(2, (200e3, 300e3))
    return prior, prior.simulate(40000 * DAY, seed=shifted(0), shape=(6, 8))


@pytest.mark.parametrize(("method", "tolerance"), [("fit", 0.2), ("integral", 0.45)])
@pytest.mark.parametrize("variables", [["psi"], ["u", "v"]])
def test_calibration_recovers_what_was_simulated(run, method, tolerance, variables):
    prior, ds = run
    calibrated = xeddy.calibrate(ds[variables].roll(x=3, roll_coords=True), max_wavenumber=2, method=method)
    assert (abs(calibrated.rate - prior.rate) < tolerance * abs(prior.rate)).all()
    np.testing.assert_allclose(calibrated.variance, prior.variance, rtol=0.1)
    assert (abs(calibrated.mean - prior.mean) < 0.1 * np.sqrt(prior.variance)).all()
    assert calibrated.domain.lengths == (200e3, 300e3)
    assert calibrated.unresolved_speed < 1e-12


def test_calibration_measures_what_it_leaves_out(run):
    prior, ds = run
    coarse = xeddy.calibrate(ds, max_wavenumber=1)
    kept = coarse.simulate(0, seed=shifted(0), shape=(6, 8))
    assert kept.psi.shape == (1, 6, 8)
    steady = (ds.u.mean("time") ** 2 + ds.v.mean("time") ** 2).mean()
    assert prior.speed**2 * 0.95 < coarse.speed**2 + coarse.unresolved_speed**2 < (prior.speed**2 + steady) * 1.05


def test_signs_u_is_minus_dpsi_dy():
    ds = small_prior().simulate(0, seed=shifted(1), shape=(96, 96))
    derived = ds[["psi"]].eddy.standardize()
    for name in "uv":
        np.testing.assert_allclose(derived[name][0], ds[name], atol=1e-5)


def test_storage(tmp_path):
    prior = small_prior()
    prior.to_zarr(tmp_path / "prior.zarr")
    xr.testing.assert_identical(
        xeddy.open_prior(tmp_path / "prior.zarr").simulate(DAY, seed=shifted(0)), prior.simulate(DAY, seed=shifted(0))
    )
    with pytest.raises(xeddy.InputError, match="overwrite=True"):
        prior.to_zarr(tmp_path / "prior.zarr")
    with pytest.raises(xeddy.InputError, match="already exists"):
        prior.to_zarr(tmp_path, overwrite=True)
    with pytest.raises(xeddy.InputError, match="not a posterior"):
        xeddy.open_posterior(tmp_path / "prior.zarr")


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda ds: ds.isel(x=slice(20)), {}, "periodic"),
        (lambda ds: ds, {"max_wavenumber": 16}, "max_wavenumber=15"),
        (lambda ds: ds.drop_isel(time=5), {}, "evenly spaced times"),
        (lambda ds: ds.where(ds.x > 0), {}, "missing values"),
    ],
)
def test_an_unfit_run_is_refused(change, options, message):
    with pytest.raises(xeddy.InputError, match=message):
        xeddy.calibrate(change(small_prior().simulate("20 days", seed=shifted(0))), **options)
