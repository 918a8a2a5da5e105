"""How much of the floes' motion a prior leaves unexplained."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import optimize

from xeddy.core.units import DAY
from xeddy.estimation.floes.paths import Legs, find_legs
from xeddy.estimation.floes.system import FloeStep, FloeSystem

# The likelihood of this many displacements settles a noise level to about 3%.
LEGS_FOR_FIT = 900
# How long a floe stays in an eddy just too small for a calibrated prior.
UNRESOLVED_EDDY_TIME = 2 * DAY


def fit_noise(system: FloeSystem, fixed: Mapping[str, float]) -> FloeSystem:
    """The system with its uniform drift and mean flow sized by moments, and its noise by marginal likelihood."""
    prior, legs = system.prior, find_legs(system.pieces[system.positions])
    by_moments = {"noise_time": UNRESOLVED_EDDY_TIME, **common_speeds(system)}
    system = system.with_parameters(**{**by_moments, **fixed})

    least = max(prior.speed / 300, _felt_unresolved_speed(system))
    searches = {"noise": (least, 3 * max(prior.speed, by_moments["drift_speed"], least))}
    if system.has_angles:
        fastest_spin = prior.speed * 2 * np.pi * prior.kx.max() / prior.domain.lengths[0]
        searches["spin_noise"] = fastest_spin / 1000, fastest_spin
    searches = {name: bounds for name, bounds in searches.items() if name not in fixed}
    if not searches:
        return system
    first_guess = {name: max(low, high / 30) for name, (low, high) in searches.items()}
    part = _busiest_part(system, legs).with_parameters(**first_guess)
    steps = part.build_steps()
    for name, bounds in searches.items():
        part = part.with_parameters(**{name: _likeliest_value(part, steps, name, bounds)})
    return replace(system, parameters=part.parameters)


def _likeliest_value(system: FloeSystem, steps: list[FloeStep], name: str, bounds: tuple[float, float]) -> float:
    def cost(log: float) -> float:
        return -system.with_parameters(**{name: np.exp(log)}).run_filter(steps).log_likelihood

    best = optimize.minimize_scalar(cost, bounds=np.log(bounds), method="bounded", options={"xatol": 0.08})
    return float(np.exp(best.x))


def _felt_unresolved_speed(system: FloeSystem) -> float:
    """Each component of what the prior knows it leaves out, as the median floe feels it.

    The likelihood alone goes lower: real flow changes more smoothly from day to day than the prior's, and
    less noise makes up for that, at the price of an overconfident posterior.
    """
    prior, radius = system.prior, np.median(system.pieces[system.positions].radius)
    just_beyond = 1.25 * 2 * np.pi * prior.kx.max() / prior.domain.lengths[0]
    return prior.unresolved_speed / np.sqrt(2) * abs(float(system.positions.disc_average(just_beyond * radius)))


def common_speeds(system: FloeSystem) -> dict[str, float]:
    """`drift_speed`, the rms of what different floes share at one time, and `mean_speed`, of what they always do."""
    legs, step, least = find_legs(system.pieces[system.positions]), system.clock.step, system.prior.speed / 100
    velocity = (legs.displacement[:, 0] + 1j * legs.displacement[:, 1]) / (legs.end - legs.start)
    anomaly, when = velocity - velocity.mean(), ((legs.start + legs.end) / 2 // step).astype(int)
    together = np.bincount(when, anomaly.real) ** 2 + np.bincount(when, anomaly.imag) ** 2
    count = np.bincount(when)
    shared = (together.sum() - (abs(anomaly) ** 2).sum()) / max((count * (count - 1)).sum(), 1)
    drift_speed = float(np.sqrt(max(shared, 0) * max(1, step / DAY)))
    return {"drift_speed": drift_speed + least, "mean_speed": float(abs(velocity.mean())) + least}


def _busiest_part(system: FloeSystem, legs: Legs) -> FloeSystem:
    """The shortest span of time that holds enough displacements."""
    ends, clock = np.sort(legs.end), system.clock
    if ends.size <= LEGS_FOR_FIT:
        return system
    best = np.argmin(ends[LEGS_FOR_FIT:] - ends[:-LEGS_FOR_FIT])
    first = max(0, int(ends[best] // clock.step) - 4)
    last = min(clock.steps, int(np.ceil(ends[best + LEGS_FOR_FIT] / clock.step)))
    fixes = system.fixes.assign(t=system.fixes["t"] - first * clock.step)
    fixes = fixes[fixes["t"].between(0, (last - first) * clock.step)]
    return replace(system, fixes=fixes, clock=clock._replace(steps=last - first))
