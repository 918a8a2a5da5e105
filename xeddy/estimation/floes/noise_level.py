"""Fits the size of the floes' motion that a prior leaves unexplained.

That motion is the unresolved current, whose size is the `noise` and `spin_noise` of `FloeParameters`. A *leg* is a
floe's way from one observed fix to the next.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import optimize

from xeddy.core.units import DAY
from xeddy.estimation.floes.system import FloeStep, FloeSystem
from xeddy.estimation.priors.prior import Prior

# The likelihood of this many displacements settles a noise level to about 3%.
LEGS_FOR_FIT = 900
# How long a floe stays in an eddy that is just too small for a calibrated prior.
UNRESOLVED_EDDY_TIME = 2 * DAY

# The waves that a prior leaves out are taken to have this many times its highest wavenumber.
_UNRESOLVED_WAVENUMBER_RATIO = 1.25
# The search for a noise level ends when its logarithm is known to within this.
_LOG_TOLERANCE = 0.08
# The part of a record that is fitted starts this many steps before its first leg ends, so as to hold all of that leg.
_LEAD_STEPS = 4


def fit_noise(system: FloeSystem, fixed: Mapping[str, float]) -> FloeSystem:
    """Return the system with its `noise`, and with angles its `spin_noise`, fitted by the filter's likelihood.

    The drift and the mean flow are sized first, by `common_speeds`, and `noise_time` is set to `UNRESOLVED_EDDY_TIME`.
    The parameters in `fixed` keep those values.
    """
    by_moments = {"noise_time": UNRESOLVED_EDDY_TIME, **common_speeds(system)}
    system = system.with_parameters(**(by_moments | dict(fixed)))
    all_bounds = _noise_bounds(system, by_moments["drift_speed"])
    bounds_to_search = {name: bounds for name, bounds in all_bounds.items() if name not in fixed}
    if not bounds_to_search:
        return system

    # The noises are fitted one after the other, so the second needs a value while the first is fitted.
    first_guess = {name: max(lowest, highest / 30) for name, (lowest, highest) in bounds_to_search.items()}
    excerpt = _busiest_excerpt(system).with_parameters(**first_guess)
    steps = excerpt.build_steps()
    for name, bounds in bounds_to_search.items():
        excerpt = excerpt.with_parameters(**{name: _likeliest_value(excerpt, steps, name, bounds)})
    return replace(system, parameters=excerpt.parameters)


def _noise_bounds(system: FloeSystem, drift_speed: float) -> dict[str, tuple[float, float]]:
    """Return the lowest and highest value to try for `noise`, and for `spin_noise` if there are angles."""
    prior = system.prior
    lowest = max(prior.speed / 300, _felt_unresolved_speed(system))
    bounds = {"noise": (lowest, 3 * max(prior.speed, drift_speed, lowest))}
    if system.has_angles:
        fastest_spin = _times_highest_wavenumber(prior.speed, prior)
        bounds["spin_noise"] = fastest_spin / 1000, fastest_spin
    return bounds


def _times_highest_wavenumber(factor: float, prior: Prior) -> float:
    """Return `factor` times the prior's highest wavenumber along x. That wavenumber is in rad/m."""
    return factor * 2 * np.pi * prior.kx.max() / prior.domain.lengths[0]


def _likeliest_value(system: FloeSystem, steps: list[FloeStep], name: str, bounds: tuple[float, float]) -> float:
    """Return the value of the noise parameter `name`, within `bounds`, that makes the fixes of `steps` likeliest."""

    def cost(log_value: float) -> float:
        return -system.with_parameters(**{name: np.exp(log_value)}).run_filter(steps).log_likelihood

    best = optimize.minimize_scalar(cost, bounds=np.log(bounds), method="bounded", options={"xatol": _LOG_TOLERANCE})
    return float(np.exp(best.x))


def _felt_unresolved_speed(system: FloeSystem) -> float:
    """Return the rms of each component of the flow that the prior knows it leaves out, as the median floe feels it.

    This is a floor for the noise. The likelihood alone goes lower: real flow changes more smoothly from day to day
    than the prior's, and less noise makes up for that, at the price of an overconfident posterior.
    """
    radius = np.median(system.position_pieces.radius)
    wavenumber = _times_highest_wavenumber(_UNRESOLVED_WAVENUMBER_RATIO, system.prior)
    share_felt = abs(float(system.positions.disc_average(wavenumber * radius)))
    return system.prior.unresolved_speed / np.sqrt(2) * share_felt


def common_speeds(system: FloeSystem) -> dict[str, float]:
    """Estimate the speeds of a uniform drift and a uniform mean flow from the moments of the legs' velocities.

    `drift_speed` is the rms of what different floes share within one step, and `mean_speed` is the speed of the mean
    over all legs. Both are in m/s, and a little is added so that neither is 0.
    """
    legs = system.legs
    step = system.clock.step
    velocity = (legs.displacement[:, 0] + 1j * legs.displacement[:, 1]) / legs.duration
    anomaly = velocity - velocity.mean()
    step_of_leg = ((legs.start + legs.end) / 2 // step).astype(int)

    # The square of a step's sum, less the squares of its terms, is the sum of the products of two different legs.
    squared_sums = np.bincount(step_of_leg, anomaly.real) ** 2 + np.bincount(step_of_leg, anomaly.imag) ** 2
    legs_per_step = np.bincount(step_of_leg)
    pairs = (legs_per_step * (legs_per_step - 1)).sum()
    shared_variance = (squared_sums.sum() - (abs(anomaly) ** 2).sum()) / max(pairs, 1)
    # The drift lasts about a day, so a longer step averages some of it away.
    drift_speed = float(np.sqrt(max(shared_variance, 0) * max(1, step / DAY)))
    least_speed = system.prior.speed / 100
    return {"drift_speed": drift_speed + least_speed, "mean_speed": float(abs(velocity.mean())) + least_speed}


def _busiest_excerpt(system: FloeSystem) -> FloeSystem:
    """Return the system cut to the shortest period in which `LEGS_FOR_FIT` legs end, or whole if it has no more."""
    leg_ends = np.sort(system.legs.end)
    if leg_ends.size <= LEGS_FOR_FIT:
        return system
    clock = system.clock
    first_leg = np.argmin(leg_ends[LEGS_FOR_FIT:] - leg_ends[:-LEGS_FOR_FIT])
    first_state = max(0, int(leg_ends[first_leg] // clock.step) - _LEAD_STEPS)
    last_state = min(clock.steps, int(np.ceil(leg_ends[first_leg + LEGS_FOR_FIT] / clock.step)))
    steps = last_state - first_state
    fixes = system.fixes.assign(t=system.fixes["t"] - first_state * clock.step)
    fixes = fixes[fixes["t"].between(0, steps * clock.step)]
    return replace(system, fixes=fixes, clock=clock._replace(steps=steps))
