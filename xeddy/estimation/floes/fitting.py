"""Fits a parametric prior, the drift, the mean flow and the noise to floes, by marginal likelihood.

`likelihood.py` has the likelihood and `newton.py` the optimizer. The unknowns are the logarithms of the parameters.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from xeddy.core.units import DAY
from xeddy.estimation.floes import likelihood
from xeddy.estimation.floes.likelihood import LOG_NUDGE, NudgedSystems
from xeddy.estimation.floes.newton import Expansion, minimize
from xeddy.estimation.floes.system import FloeSystem
from xeddy.estimation.priors.spectrum import Spectrum, parametric_prior

# The floes' rms speed scales the hyperpriors, and is taken to be at least this, in m/s.
_LEAST_FLOE_SPEED = 1e-3


class _Hyperprior(NamedTuple):
    """What is believed of one parameter before the fit: a log-normal distribution, and hard limits.

    The distribution matters only where floes are few.
    """

    median: float
    lowest: float
    highest: float
    log_std: float = 1.0


class PriorFit(NamedTuple):
    """The outcome of a fit with modes of one order."""

    spectrum: Spectrum
    system: FloeSystem  # with the prior of that spectrum, and the other fitted parameters
    cost: float  # minus the logarithm of the likelihood times the hyperpriors


def fit_priors(unfitted: FloeSystem, fixed: Mapping[str, float], orders: Sequence[int]) -> list[PriorFit]:
    """Return the most probable parameters for each smoothness in `orders`. Each fit starts where the one before ended.

    The prior of `unfitted` gives only the domain and the wavenumbers. The parameters in `fixed` keep those values.
    """
    prior = unfitted.prior
    hyperpriors = {name: belief for name, belief in _hyperpriors(unfitted).items() if name not in fixed}
    median, lowest, highest, log_std = np.array(list(hyperpriors.values())).T

    def values_at(logs: np.ndarray) -> dict[str, float]:
        return dict(zip(hyperpriors, np.exp(logs).tolist())) | dict(fixed)

    def spectrum_at(logs: np.ndarray) -> Spectrum:
        values = values_at(logs)
        return Spectrum._make(values[name] for name in Spectrum._fields)

    def system_at(logs: np.ndarray, order: int) -> FloeSystem:
        trial_prior = parametric_prior(prior.domain, prior.kx, prior.ky, spectrum_at(logs), order)
        other_values = {name: value for name, value in values_at(logs).items() if name not in Spectrum._fields}
        return replace(unfitted, prior=trial_prior).with_parameters(**other_values)

    blocks = likelihood.build_blocks(system_at(np.log(median), order=1))

    def expand(logs: np.ndarray, order: int) -> Expansion:
        z_scores = (logs - np.log(median)) / log_std
        terms = [Expansion(z_scores @ z_scores / 2, z_scores / log_std, np.diag(log_std**-2))]
        nudged = [
            NudgedSystems(system_at(logs + nudge, order), system_at(logs - nudge, order))
            for nudge in LOG_NUDGE * np.eye(logs.size)
        ]
        system = system_at(logs, order)
        terms += [likelihood.expand_cost(block, system, nudged) for block in blocks]
        return Expansion._make(sum(values) for values in zip(*terms))

    fits = []
    logs = np.log(np.clip(median, lowest, highest))
    for order in orders:
        logs, cost = minimize(partial(expand, order=order), logs, np.log(lowest), np.log(np.maximum(lowest, highest)))
        fits.append(PriorFit(spectrum_at(logs), system_at(logs, order), cost))
    return fits


def _hyperpriors(system: FloeSystem) -> dict[str, _Hyperprior]:
    """Return the hyperprior of each parameter that can be fitted, in SI, scaled to the floes' speed and the domain."""
    leg_speeds = np.linalg.norm(system.legs.displacement, axis=1) / system.legs.duration
    speed = max(float(np.sqrt(np.mean(leg_speeds**2))), _LEAST_FLOE_SPEED)
    domain = system.prior.domain
    wavelength = domain.lengths[0] / system.prior.kx.max()  # the shortest
    large_length = _Hyperprior(median=100e3, lowest=50e3, highest=1000e3)
    return {
        "speed": _Hyperprior(speed / 2, speed / 100, speed * 5),
        "length_scale": _Hyperprior(wavelength / 2, wavelength / 8, domain.longer_side / 4, log_std=0.7),
        "slope": _Hyperprior(3.0, 1.0, 8.0, log_std=0.4),
        "time_scale": _Hyperprior(10 * DAY, 2 * DAY, 200 * DAY, log_std=0.8),
        "noise": _Hyperprior(speed / 5, speed / 300, speed * 2),
        "drift_speed": _Hyperprior(speed / 3, speed / 300, speed * 5, log_std=1.5),
        "drift_length": large_length,
        "drift_time": _Hyperprior(DAY, DAY / 4, 2 * DAY),
        "mean_speed": _Hyperprior(speed / 2, speed / 100, speed * 5),
        "mean_length": large_length,
    }
