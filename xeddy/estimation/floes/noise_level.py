"""With a given prior: how much of the floes' motion it leaves unexplained."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import optimize

from xeddy.core.units import DAY
from xeddy.estimation.floes import forcing
from xeddy.estimation.floes.fitting import step_displacements
from xeddy.estimation.floes.paths import Pieces
from xeddy.estimation.floes.system import FloeSystem

# The likelihood of this many displacements settles a noise level to about 3%.
STEPS_FOR_FIT = 900
# How long a floe stays in an eddy just too small for a calibrated prior.
UNRESOLVED_EDDY_TIME = 2 * DAY


def with_fitted_noise(system: FloeSystem, fixed: Mapping[str, float]) -> FloeSystem:
    """The system with its uniform drift and mean flow sized by moments, and its noise by marginal likelihood."""
    drift, mean = _common_motion(system.channels[0], system.clock.step)
    speed = system.prior.speed
    system = system.with_parameters(
        **{
            "noise_time": UNRESOLVED_EDDY_TIME,
            "drift_speed": drift + speed / 100,
            "mean_speed": mean + speed / 100,
            **fixed,
        }
    )
    least = max(speed / 300, _felt_unresolved_speed(system))
    searches = {"noise": (least, 3 * max(speed, drift, least))}
    if len(system.channels) > 1:
        spin = speed * 2 * np.pi * system.prior.kx.max() / system.prior.domain.lengths[0]
        searches["spin_noise"] = spin / 1000, spin
    searches = {name: bounds for name, bounds in searches.items() if name not in fixed}
    if not searches:
        return system
    sample = _busiest_part(system).with_parameters(
        **{name: max(low, high / 30) for name, (low, high) in searches.items()}
    )
    intervals = sample.intervals()
    for name, bounds in searches.items():

        def cost(log: float, name: str = name, sample: FloeSystem = sample) -> float:
            return -sample.with_parameters(**{name: np.exp(log)}).chain(intervals).log_likelihood

        best = optimize.minimize_scalar(cost, bounds=np.log(bounds), method="bounded", options={"xatol": 0.08})
        sample = sample.with_parameters(**{name: float(np.exp(best.x))})
    return replace(system, parameters=sample.parameters)


def _felt_unresolved_speed(system: FloeSystem) -> float:
    """Each component of what the prior knows it leaves out, as the median floe feels it.

    The likelihood alone goes lower: real flow changes more smoothly from day to day than the prior's, and
    less noise makes up for that, at the price of an overconfident posterior.
    """
    prior, radius = system.prior, float(np.median(system.channels[0].radius))
    just_beyond = 1.25 * 2 * np.pi * prior.kx.max() / prior.domain.lengths[0]
    return prior.unresolved_speed / np.sqrt(2) * abs(float(forcing.disc_average(just_beyond * radius)))


def _common_motion(pieces: Pieces, step: float) -> tuple[float, float]:
    """The rms of the velocity that different floes share at one time, and of what they share throughout."""
    moved, start, end = step_displacements(pieces)
    velocity = (moved[:, 0] + 1j * moved[:, 1]) / (end - start)
    anomaly, when = velocity - velocity.mean(), ((start + end) / 2 // step).astype(int)
    together = np.bincount(when, anomaly.real) ** 2 + np.bincount(when, anomaly.imag) ** 2
    count = np.bincount(when)
    shared = (together.sum() - (abs(anomaly) ** 2).sum()) / max((count * (count - 1)).sum(), 1)
    return float(np.sqrt(max(shared, 0) * max(1, step / DAY))), float(abs(velocity.mean()))


def _busiest_part(system: FloeSystem) -> FloeSystem:
    """The shortest span of time that holds enough displacements."""
    ends, clock = np.sort(step_displacements(system.channels[0])[2]), system.clock
    if ends.size <= STEPS_FOR_FIT:
        return system
    best = np.argmin(ends[STEPS_FOR_FIT:] - ends[:-STEPS_FOR_FIT])
    first = max(0, int(ends[best] // clock.step) - 4)
    last = min(clock.intervals, int(np.ceil(ends[best + STEPS_FOR_FIT] / clock.step)))
    fixes = system.fixes.assign(t=system.fixes["t"] - first * clock.step)
    fixes = fixes[fixes["t"].between(0, (last - first) * clock.step)]
    return replace(system, fixes=fixes, clock=clock._replace(intervals=last - first))
