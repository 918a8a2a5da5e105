"""Modes of second order."""

import numpy as np
import pytest
import xarray as xr
from scipy import linalg

import xeddy
from tests.estimation.oceans import DAY, error, small_prior, twin
from tests.seeds import shifted
from xeddy.estimation.floes.basis import eddy_modes
from xeddy.estimation.floes.likelihood import span_correlation
from xeddy.estimation.priors.evolution import Evolution, autocorrelation
from xeddy.estimation.priors.spectrum import Spectrum, parametric_prior


@pytest.mark.parametrize("drive_rate", [-0.3 + 0.2j, -0.1 - 0.4j, -40 + 0j])
def test_the_closed_forms_equal_matrix_exponentials(drive_rate):
    rate = -0.1 - 0.4j
    evolution = Evolution(np.array([rate]), np.array([2.0]), np.array([drive_rate]))
    drift = np.array([[rate, 1], [0, drive_rate]])
    steady = linalg.solve_continuous_lyapunov(drift, -np.diag([0, 1 + 0j]))
    steady *= 2 / steady[0, 0].real
    step = linalg.expm(1.5 * drift)
    noise = evolution.noise_cov(1.5)
    root = noise.root().blocks()[0][0]
    np.testing.assert_allclose(evolution.transition(1.5).blocks()[0][0], step, atol=1e-12)
    np.testing.assert_allclose(evolution.equilibrium().blocks()[0][0], steady)
    np.testing.assert_allclose(noise.blocks()[0][0], steady - step @ steady @ step.conj().T)
    np.testing.assert_allclose(root @ root.conj().T, noise.blocks()[0][0])
    assert autocorrelation(evolution.rate, evolution.drive_rate, 1.5) == pytest.approx((step @ steady)[0, 0] / 2)


def test_calibration_recovers_a_simulated_prior_which_first_order_cannot():
    true = small_prior(2, smoothness=2)
    run = true.simulate("40000 days", seed=shifted(0), shape=(8, 8))[["psi"]]
    first = xeddy.calibrate(run, 2, smoothness=1)
    second = xeddy.calibrate(run, 2, smoothness=2)
    lags = np.arange(30)[:, None] * DAY
    wanted = autocorrelation(true.rate, true.drive_rate, lags)
    # The mean difference is 0.009 to 0.013 over eight seeds.
    assert abs(autocorrelation(second.rate, second.drive_rate, lags) - wanted).mean() < 0.02
    np.testing.assert_allclose(second.variance, true.variance, rtol=0.12)
    true_daily_change = np.mean(1 - wanted[1].real)
    second_order_change = np.mean(1 - autocorrelation(second.rate, second.drive_rate, DAY).real)
    first_order_change = np.mean(1 - np.exp(first.rate * DAY).real)
    assert second_order_change == pytest.approx(true_daily_change, rel=0.15)
    assert first_order_change > 2.5 * true_daily_change


def test_the_correlation_of_two_spans_is_the_mean_of_the_autocorrelation():
    small = small_prior(1)
    prior = parametric_prior(small.domain, small.kx, small.ky, Spectrum(0.05, 10e3, 3, 4 * DAY), 2)
    spans = np.array([[0, 1], [0.5, 3], [7, 8]]) * DAY
    moments = [start + (np.arange(300) + 0.5) / 300 * (end - start) for start, end in spans]
    means = [
        [autocorrelation(prior.rate[0], prior.drive_rate[0], abs(s[:, None] - t)).real.mean() for s in moments]
        for t in moments
    ]
    np.testing.assert_allclose(span_correlation(spans, eddy_modes(prior)), means, atol=1e-5)
    assert prior.speed == pytest.approx(0.05)
    assert "decorrelation time: 4 days" in repr(prior)


@pytest.fixture(scope="module")
def estimated():
    prior = small_prior(2, smoothness=2)
    truth, fixes = twin(prior, floes=6, days=12)
    return truth, fixes, xeddy.assimilate(fixes, prior)


def test_the_smoother_and_its_members_equal_dense_conditioning(estimated):
    truth, _, posterior = estimated
    filtered = posterior._backend._model.run_filter()
    # Every state and observation, as a mean and a linear function of independent noises
    sizes = np.cumsum([len(filtered.initial_cov), *(step.intercept.size for step in filtered.steps)])
    noise = linalg.block_diag(
        filtered.initial_cov, *(step.apply_noise_cov(np.eye(step.intercept.size)) for step in filtered.steps)
    )
    state = np.eye(sizes[0], sizes[-1] + 1)
    eddies = 2 * posterior.prior.kx.size
    amplitudes, observations = [state[:eddies]], []
    for step, first in zip(filtered.steps, sizes):
        joint = step.apply(state) + np.eye(step.intercept.size, sizes[-1] + 1, first)
        joint[:, -1] += step.intercept
        state, observed = np.split(joint, [step.next_size])
        amplitudes.append(state[:eddies])
        observations.append(observed)
    wanted, seen = np.concatenate(amplitudes), np.concatenate(observations)
    across = wanted[:, :-1] @ noise @ seen[:, :-1].T
    gain = np.linalg.solve(seen[:, :-1] @ noise @ seen[:, :-1].T, across.T).T
    mean = gain @ (np.concatenate([step.observed for step in filtered.steps]) - seen[:, -1])
    covariance = wanted[:, :-1] @ noise @ wanted[:, :-1].T - gain @ across.T

    prior = posterior.prior
    # These are both parts of mode 3, at each of the 13 times.
    rows = (eddies * np.arange(13)[:, None] + [6, 7]).ravel()
    mode = posterior.mode(int(prior.kx[3]), int(prior.ky[3]), members=1000, seed=shifted(0))
    np.testing.assert_allclose(
        (mode["mean"] - [prior.mean[3].real, prior.mean[3].imag]).values.ravel(), mean[rows], rtol=1e-6
    )
    np.testing.assert_allclose(mode["std"].values.ravel() ** 2, np.diag(covariance)[rows], rtol=1e-6)
    exact = covariance[np.ix_(rows, rows)]
    change = np.eye(26)[2:] - np.eye(26)[:-2]  # from one day to the next
    drawn = np.cov(mode.samples.values.reshape(1000, -1).T)
    np.testing.assert_allclose(np.diag(drawn), np.diag(exact), rtol=0.2)
    np.testing.assert_allclose(np.diag(change @ drawn @ change.T), np.diag(change @ exact @ change.T), rtol=0.2)
    assert error(posterior, truth) < 0.6


def test_a_second_order_posterior_is_stored_in_a_format_that_first_order_readers_refuse(estimated, tmp_path):
    _, fixes, posterior = estimated
    posterior.to_zarr(tmp_path / "posterior.zarr")
    posterior.prior.to_zarr(tmp_path / "prior.zarr")
    opened = xeddy.open_posterior(tmp_path / "posterior.zarr")
    drawn = posterior.sample(2, seed=shifted(0))
    xr.testing.assert_allclose(opened.sample(2, seed=shifted(0)), drawn)
    np.testing.assert_array_equal(xeddy.open_prior(tmp_path / "prior.zarr").variance, posterior.prior.variance)
    assert [xr.open_zarr(tmp_path / name).xeddy_format for name in ("posterior.zarr", "prior.zarr")] == [2, 2]
    assert drawn.xeddy_format == 1
    steps = opened.predict(fixes)
    assert (steps.dx - steps.predicted_dx).std() < 0.3 * steps.dx.std()


@pytest.mark.parametrize("smoothness", [1, 2])
def test_with_no_prior_the_true_order_is_the_likelier(smoothness):
    small = small_prior(2)
    prior = parametric_prior(small.domain, small.kx, small.ky, Spectrum(0.05, 15e3, 3, 8 * DAY), smoothness)
    fixes = twin(prior, floes=30, days=12, position_error="50 m")[1].drop(columns=["angle_rad", "area_m2"])
    posterior = xeddy.assimilate(fixes, shortest_wavelength="70 km", position_error="50 m")
    # Over six seeds the true order wins by 1 to 25 in log likelihood if it is 1, and by 107 to 140 if it is 2.
    assert posterior.prior.smoothness == smoothness
    assert f"(smoothness={smoothness}) are the likelier" in repr(posterior)


def test_a_smoothness_that_cannot_be_is_refused(estimated):
    truth, fixes, posterior = estimated
    with pytest.raises(xeddy.InputError, match="1 or 2"):
        xeddy.assimilate(fixes, smoothness=3)
    with pytest.raises(xeddy.InputError, match="The prior has smoothness 2"):
        xeddy.assimilate(fixes, posterior.prior, smoothness=1)
    with pytest.raises(xeddy.InputError, match='method="fit"'):
        xeddy.calibrate(truth, 2, method="integral", smoothness=2)
