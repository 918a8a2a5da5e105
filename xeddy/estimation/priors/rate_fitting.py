"""Finds the complex rates of modes from their measured autocorrelation.

A rate is -damping + i phase. Here time is counted in steps of the run, so rates are per step. `correlation` is always
(lag, mode), with lags of 0, 1, 2, ... steps. All modes are fitted at once, each to its own column.
`evolution.py` has the equations of first-order modes, which have one rate, and of second-order modes, which have two.
"""

import numpy as np

from xeddy.estimation.priors.evolution import autocorrelation

# A mode that is damped faster than this is forgotten within one step.
HIGHEST_DAMPING = 5.0

_ITERATIONS = 40
# The integral that stands in for 0, which a mode that never changes has.
_TINY_INTEGRAL = 1e-3

# The lattice of first-order rates that is searched. Its weakest damping loses this share over all the lags.
_LATTICE_LEAST_DECAY = 0.03
_LATTICE_HIGHEST_DAMPING = 3
_LATTICE_DAMPINGS = 24
_LATTICE_PHASES_PER_LAG = 8
_LATTICE_MOST_PHASES = 1024
# Only this share of each Gauss-Newton step is taken.
_STEP_SHARE = 0.5

# The starts of the second-order fit: the slow damping, the fast damping, and the gap between the two phases, each in
# units of the first-order damping.
_SECOND_ORDER_STARTS = ((1.5, 2.5, 0), (1, 20, 0), (1, 2, 2), (1, 2, -2))
_DIFFERENCE_STEP = 1e-6
# Marquardt's parameter: its first value, what divides it after a good step, and what multiplies it after a bad one.
_FIRST_MARQUARDT = 1e-2
_MARQUARDT_FALL = 3
_MARQUARDT_RISE = 4
# Keeps the normal equations solvable where an unknown has no effect.
_RIDGE = 1e-6


def rate_from_integral(correlation: np.ndarray) -> np.ndarray:
    """Return the (mode,) first-order rates whose autocorrelations have the same integrals as the measured ones."""
    # Over all lags, exp(rate lag) has the integral -1 / rate.
    integral = np.trapezoid(correlation, axis=0)
    return -1 / np.where(integral == 0, _TINY_INTEGRAL, integral)


def fit_first_order(correlation: np.ndarray) -> np.ndarray:
    """Return the (mode,) rates for which exp(rate lag) fits the autocorrelation best, by least squares.

    A search over a lattice of rates finds the right valley, and Gauss-Newton steps descend it.
    """
    lag = np.arange(len(correlation))[:, None]
    rate = _best_lattice_rate(correlation, lag)
    for _ in range(_ITERATIONS):
        curve = np.exp(lag * rate)
        slope = lag * curve
        rate = rate + _STEP_SHARE * (slope.conj() * (correlation - curve)).sum(axis=0) / (abs(slope) ** 2).sum(axis=0)
        rate = np.clip(rate.real, -HIGHEST_DAMPING, 0.0) + 1j * rate.imag
    return rate


def _best_lattice_rate(correlation: np.ndarray, lag: np.ndarray) -> np.ndarray:
    """Return, for each mode, the rate on a coarse lattice for which exp(rate lag) is nearest to its autocorrelation."""
    dampings = np.geomspace(_LATTICE_LEAST_DECAY / lag.size, _LATTICE_HIGHEST_DAMPING, _LATTICE_DAMPINGS)
    phases = np.linspace(-np.pi, np.pi, min(_LATTICE_PHASES_PER_LAG * lag.size, _LATTICE_MOST_PHASES) + 1)
    lattice = (-dampings[:, None] + 1j * phases).ravel()
    curves = np.exp(lag * lattice)
    # This is the sum of |curve - correlation|^2, without the term that is the same for every curve.
    distance = (abs(curves) ** 2).sum(axis=0)[:, None] - 2 * (curves.conj().T @ correlation).real
    return lattice[np.argmin(distance, axis=0)]


def fit_second_order(
    correlation: np.ndarray, first_order_rate: np.ndarray, damping_bounds: tuple[float, float]
) -> np.ndarray:
    """Return the (2, mode) rates of the second-order modes that fit the autocorrelation best, the slower one first.

    The fit starts from several ways of splitting each `first_order_rate` in two, and keeps the best end. Its
    *unknowns* are (4, mode): the logarithms of the two dampings, and then the two phases.
    """
    log_bounds = np.log(damping_bounds)
    damping = -first_order_rate.real
    phase = first_order_rate.imag
    ends = []
    for slow, fast, phase_gap in _SECOND_ORDER_STARTS:
        log_dampings = np.clip(np.log([slow * damping, fast * damping]), *log_bounds)
        start = np.array([*log_dampings, phase, phase + phase_gap * damping])
        ends.append(_levenberg_marquardt(start, correlation, log_bounds))

    best_start = np.argmin([(_residuals(end, correlation) ** 2).sum(axis=0) for end in ends], axis=0)
    best_unknowns = np.array(ends)[best_start, :, np.arange(damping.size)].T
    rates = _as_rates(best_unknowns)
    is_slower_first = rates[0].real >= rates[1].real
    return np.where(is_slower_first, rates, np.flip(rates, axis=0))


def _as_rates(unknowns: np.ndarray) -> np.ndarray:
    """Return the (2, mode) rates that two logarithms of dampings and two phases stand for."""
    log_dampings, phases = np.split(unknowns, 2)
    return -np.exp(log_dampings) + 1j * phases


def _residuals(unknowns: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """Return the second-order autocorrelation less the measured one, as (2 lag, mode) with the real parts first."""
    rate, drive_rate = _as_rates(unknowns)
    lag = np.arange(len(correlation))[:, None]
    difference = autocorrelation(rate, drive_rate, lag) - correlation
    return np.concatenate([difference.real, difference.imag])


def _levenberg_marquardt(unknowns: np.ndarray, correlation: np.ndarray, log_bounds: np.ndarray) -> np.ndarray:
    """Return the (4, mode) unknowns after steps that lower their squared residuals, with dampings kept in bounds."""
    identity = np.eye(len(unknowns))
    marquardt = np.full(unknowns.shape[1], _FIRST_MARQUARDT)
    for _ in range(_ITERATIONS):
        residuals = _residuals(unknowns, correlation)
        nudged = [_residuals(unknowns + nudge[:, None], correlation) for nudge in _DIFFERENCE_STEP * identity]
        jacobian = (np.array(nudged) - residuals) / _DIFFERENCE_STEP  # (unknown, residual, mode)
        gradient = np.einsum("ilm,lm->mi", jacobian, residuals)
        normal_matrix = np.einsum("ilm,jlm->mij", jacobian, jacobian)
        normal_matrix += marquardt[:, None, None] * (normal_matrix + _RIDGE) * identity
        step = np.linalg.solve(normal_matrix, gradient[..., None])[..., 0].T

        log_dampings, phases = np.split(unknowns - step, 2)
        trial = np.concatenate([np.clip(log_dampings, *log_bounds), np.clip(phases, -np.pi, np.pi)])
        is_better = (_residuals(trial, correlation) ** 2).sum(axis=0) < (residuals**2).sum(axis=0)
        unknowns = np.where(is_better, trial, unknowns)
        marquardt = np.where(is_better, marquardt / _MARQUARDT_FALL, marquardt * _MARQUARDT_RISE)
    return unknowns
