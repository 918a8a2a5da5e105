from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg

from tests.estimation.oceans import DAY, small_prior, twin
from xeddy.estimation.floes import basis
from xeddy.estimation.floes.observations import Angles, Positions
from xeddy.estimation.floes.preparation import fit_model, read_fixes
from xeddy.estimation.floes.settings import AssimilationSettings
from xeddy.io.notes import Notes

POSITIONS = ["floe_id", "time", "x_m", "y_m"]


@pytest.mark.parametrize("smoothness", [1, 2])
def test_the_floe_system_converges_to_its_continuous_equations(smoothness):
    """One floe with irregular fixes, against fine exact steps of the joint linear system along the same path."""
    prior = small_prior(1, smoothness=smoothness)
    hours = np.array([5, 24, 55, 72, 96])
    fixes = twin(prior, 1, 4, step="1 hour")[1].iloc[hours][POSITIONS]
    settings = AssimilationSettings(prior=prior, step=DAY, noise=0.01)
    system = fit_model(read_fixes(fixes, settings, Notes()), settings, Notes()).system

    def with_substeps(count):
        return replace(system, clock=system.clock._replace(substeps=count))

    fine = with_substeps(192)
    modes, pieces, parameters = fine.basis.modes, fine.pieces[fine.positions], fine.parameters
    n, amplitudes, eddies = modes.state_size, 2 * modes.size, 2 * prior.kx.size
    drift, noise = np.zeros((2, n + 7, n + 7))
    drift[:n, :n] = linalg.block_diag(
        *([[r.real, -r.imag], [r.imag, r.real]] for r in [*modes.rate, *modes.drive_rate])
    )
    drift[n + 4 : n + 6, n + 4 : n + 6] = -np.eye(2) / parameters.noise_time
    stationary = np.concatenate(
        [np.repeat(modes.variance / 2, 2), np.zeros(n - amplitudes + 4), [parameters.noise**2] * 2, [0]]
    )
    noise[np.diag_indices(n + 7)] = -2 * np.diag(drift) * stationary
    mean, covariance, likelihood = np.eye(n + 7)[-1], np.diag(stationary), 0.0
    if smoothness == 2:
        # The drives are in units of the amplitude per day, which keeps the matrices well scaled.
        drift[:eddies, amplitudes:n] = np.eye(eddies) / DAY
        noise[:eddies, :eddies], noise[amplitudes:n, amplitudes:n] = (
            0,
            np.diag(np.repeat((prior.noise * DAY) ** 2 / 2, 2)),
        )
        own = np.ix_(*[np.r_[:eddies, amplitudes:n]] * 2)
        covariance[own] = linalg.solve_continuous_lyapunov(drift[own], -noise[own])
    waves = fine.basis.waves_at(pieces.x, pieces.y, pieces.wind)
    for k, dt in enumerate(pieces.duration):
        factors, felt, direct = waves[k] * modes.direction, np.zeros((2, n + 7)), np.zeros((2, n + 7))
        felt[:, :eddies], direct[:, eddies:amplitudes] = np.split(basis.real_rows(factors), [eddies], axis=1)
        felt[:, -1] = (factors @ modes.mean).real
        if k == 0:
            birth = np.eye(n + 7)
            birth[n + 2 : n + 4] = felt + np.eye(n + 7)[n + 4 : n + 6]
            mean, covariance = birth @ mean, birth @ covariance @ birth.T
            covariance[n : n + 4, n : n + 4] += np.diag([250**2] * 2 + [pieces.slip[0] ** 2 / 2] * 2)
        drift[n : n + 2] = direct + np.eye(n + 7)[n + 2 : n + 4]
        drift[n + 2 : n + 4] = pieces.drag_rate[k] * (
            felt + np.eye(n + 7)[n + 4 : n + 6] - np.eye(n + 7)[n + 2 : n + 4]
        )
        half = linalg.expm(drift * dt / 2)
        mean, covariance = half @ half @ mean, half @ (half @ covariance @ half.T + noise * dt) @ half.T
        if pieces.ends_leg[k]:
            spread, residual = covariance[n : n + 2, n : n + 2] + 250**2 * np.eye(2), pieces.value[k] - mean[n : n + 2]
            gain = covariance[:, n : n + 2] @ np.linalg.inv(spread)
            likelihood -= (residual @ np.linalg.solve(spread, residual) + np.linalg.slogdet(2 * np.pi * spread)[1]) / 2
            mean, covariance = mean + gain @ residual, covariance - gain @ spread @ gain.T
    finals = [with_substeps(count).run_filter().means[-1][:eddies] for count in (2, 8, 192)]
    errors = [np.linalg.norm(final - mean[:eddies]) / np.linalg.norm(mean[:eddies]) for final in finals]
    assert errors[0] > 4 * errors[1] > 8 * errors[2]
    assert errors[2] < 1e-3
    assert fine.run_filter().log_likelihood == pytest.approx(likelihood, abs=5e-3)


@pytest.mark.parametrize("z", [0.5, 2.0, 6.0])
def test_the_disc_averages_equal_sums_over_a_disc(z):
    """For the stream function cos(z x) or sin(z x), on a disc of unit radius."""
    x, y = np.meshgrid(*[np.linspace(-1, 1, 1201)] * 2)
    x, y = x[np.hypot(x, y) < 1], y[np.hypot(x, y) < 1]
    assert Positions.disc_average(z) == pytest.approx(np.cos(z * x).mean(), abs=1e-3)
    spin = (x * -z * np.sin(z * x)).sum() / (x**2 + y**2).sum()
    assert Angles.disc_average(z) == pytest.approx(spin / (-(z**2) / 2), abs=1e-3)
