from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

from tests.estimation.oceans import DAY, small_prior
from xeddy.estimation.floes import basis
from xeddy.estimation.floes.observations import Angles, Positions
from xeddy.estimation.floes.preparation import fit_model, read_fixes
from xeddy.estimation.floes.settings import AssimilationSettings
from xeddy.io.notes import Notes

# Stored fixes of a simulated floe, since how fast the error falls between a few substeps depends on the path.
ONE_FLOE = pd.DataFrame(
    {
        "floe_id": 0,
        "time": pd.Timestamp("2000-01-01") + pd.to_timedelta([5, 24, 55, 72, 96], "h"),
        "x_m": [66500.0, 66280.0, 66440.0, 66890.0, 69040.0],
        "y_m": [93700.0, 87800.0, 81150.0, 77870.0, 73940.0],
    }
)


def continuous_filter(system):
    """Return the last mean of the eddies' amplitudes and the log likelihood, for a system of one floe.

    It takes exact steps of the joint linear equations along the floe's path. Their state is the modes' state, then x
    and y of the floe's position, velocity and unresolved current, and then the constant 1.
    """
    prior, parameters, modes, pieces = system.prior, system.parameters, system.basis.modes, system.position_pieces
    n = modes.state_size
    size = n + 7
    eddies = slice(2 * prior.kx.size)
    other_modes = slice(eddies.stop, 2 * modes.size)
    drives = slice(other_modes.stop, n)
    position, velocity, unresolved = slice(n, n + 2), slice(n + 2, n + 4), slice(n + 4, n + 6)
    identity = np.eye(size)

    drift = np.zeros((size, size))
    rotations = [[[rate.real, -rate.imag], [rate.imag, rate.real]] for rate in [*modes.rate, *modes.drive_rate]]
    drift[:n, :n] = linalg.block_diag(*rotations)
    drift[unresolved, unresolved] = -np.eye(2) / parameters.noise_time
    variances = np.zeros(size)
    variances[: other_modes.stop] = np.repeat(modes.variance / 2, 2)
    variances[unresolved] = parameters.noise**2
    noise = np.diag(-2 * np.diag(drift) * variances)
    mean = identity[-1]
    covariance = np.diag(variances)
    if prior.smoothness == 2:
        # The drives are in units of the amplitude per day, which keeps the matrices well scaled.
        drift[eddies, drives] = np.eye(eddies.stop) / DAY
        noise[eddies, eddies] = 0
        noise[drives, drives] = np.diag(np.repeat((prior.noise * DAY) ** 2 / 2, 2))
        block = np.ix_(np.r_[eddies, drives], np.r_[eddies, drives])
        covariance[block] = linalg.solve_continuous_lyapunov(drift[block], -noise[block])

    log_likelihood = 0.0
    waves = system.basis.waves_at(pieces.x, pieces.y, pieces.wind)
    for piece, dt in enumerate(pieces.duration):
        factors = waves[piece] * modes.direction
        current = identity[unresolved].copy()
        current[:, eddies] = basis.real_rows(factors)[:, eddies]
        current[:, -1] = (factors @ modes.mean).real
        direct = np.zeros((2, size))
        direct[:, other_modes] = basis.real_rows(factors)[:, other_modes]
        if piece == 0:
            birth = identity.copy()
            birth[velocity] = current
            mean = birth @ mean
            covariance = birth @ covariance @ birth.T
            covariance[position, position] += 250**2 * np.eye(2)
            covariance[velocity, velocity] += pieces.slip[0] ** 2 / 2 * np.eye(2)
        drift[position] = direct + identity[velocity]
        drift[velocity] = pieces.drag_rate[piece] * (current - identity[velocity])
        half = linalg.expm(drift * dt / 2)
        mean = half @ half @ mean
        covariance = half @ (half @ covariance @ half.T + noise * dt) @ half.T
        if pieces.ends_leg[piece]:
            innovation = pieces.observed_change[piece] - mean[position]
            innovation_cov = covariance[position, position] + 250**2 * np.eye(2)
            gain = covariance[:, position] @ np.linalg.inv(innovation_cov)
            log_likelihood -= innovation @ np.linalg.solve(innovation_cov, innovation) / 2
            log_likelihood -= np.linalg.slogdet(2 * np.pi * innovation_cov)[1] / 2
            mean = mean + gain @ innovation
            covariance = covariance - gain @ innovation_cov @ gain.T
    return mean[eddies], log_likelihood


@pytest.mark.parametrize("smoothness", [1, 2])
def test_the_floe_system_converges_to_its_continuous_equations(smoothness):
    """One floe with irregular fixes, against fine exact steps of the joint linear system along the same path."""
    prior = small_prior(1, smoothness=smoothness)
    settings = AssimilationSettings(prior=prior, step=DAY, noise=0.01)
    system = fit_model(read_fixes(ONE_FLOE, settings, Notes()), settings, Notes()).system

    def with_substeps(count):
        return replace(system, clock=system.clock._replace(substeps=count))

    fine = with_substeps(192)
    exact, log_likelihood = continuous_filter(fine)
    finals = [with_substeps(count).run_filter().means[-1][: exact.size] for count in (2, 8, 192)]
    errors = [np.linalg.norm(final - exact) / np.linalg.norm(exact) for final in finals]
    # The errors are 0.032, 0.0050 and 0.00023 at first order, and 0.040, 0.0078 and 0.00035 at second.
    assert errors[0] > 4 * errors[1] > 8 * errors[2]
    assert errors[2] < 1e-3
    assert fine.run_filter().log_likelihood == pytest.approx(log_likelihood, abs=5e-3)


@pytest.mark.parametrize("z", [0.5, 2.0, 6.0])
def test_the_disc_averages_equal_sums_over_a_disc(z):
    """For the stream function cos(z x) or sin(z x), on a disc of unit radius."""
    x, y = np.meshgrid(*[np.linspace(-1, 1, 1201)] * 2)
    x, y = x[np.hypot(x, y) < 1], y[np.hypot(x, y) < 1]
    assert Positions.disc_average(z) == pytest.approx(np.cos(z * x).mean(), abs=1e-3)
    spin = (x * -z * np.sin(z * x)).sum() / (x**2 + y**2).sum()
    assert Angles.disc_average(z) == pytest.approx(spin / (-(z**2) / 2), abs=1e-3)
