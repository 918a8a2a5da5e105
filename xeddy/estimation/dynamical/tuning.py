"""The smoother's fixed numbers, chosen on simulated QG oceans. They scale with the prior's eddies, to suit others too.

An *eddy length* is one over the prior's rms wavenumber, and a *turnover* is that length over the prior's rms speed. In
the default `QGOcean` they are about 9 km and 2 days.

The *misfit* is the mean of the squared innovations over their expected variance. It is near 1 if the members' spread is
right, and higher if they are too sure.
"""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from xeddy.estimation.priors.prior import Prior, mode_energies


@dataclass(frozen=True)
class Tuning:
    """The smoother's fixed numbers. A stored posterior keeps a copy, under the names that `stored_values` gives."""

    # In turnovers: the free run in which the initial ensemble grows its small scales and its lower layer.
    spin_up: float = 33.0
    # In turnovers: the span of fixes from which the linear smoother makes the initial ensemble.
    initial_span: float = 8.0
    # Only this many members are spun up. The others are shifted copies of them.
    spun_up_members: int = 10
    # The fixes of the initial span are used twice, so the initial spread is widened by this factor.
    initial_inflation: float = 1.1

    # The members are split into this many folds, and each member's gain comes from those outside its fold. A gain that
    # had seen the member itself would shrink the spread too far.
    folds: int = 8
    # In eddy lengths: the widths of the Gaussian localization of the floes, of the present ocean and of the past one.
    # The ocean's update is the best blend of those with several widths.
    floe_localization: float = 5.7
    ocean_localizations: tuple[float, ...] = (1.8, 3.5, 7.0)
    past_localizations: tuple[float, ...] = (3.0, 7.0)
    # In turnovers: how far into the past an observation changes the estimate.
    lag: float = 14.0
    # An innovation of more than this many standard deviations is an outlier, whose observation gets a larger error.
    outlier_threshold: float = 3.5
    # One of more than this many is a jump: a mismatched floe, or a turn that was missed. It only repositions its floe.
    jump_threshold: float = 8.0

    # The model noise: the share of a draw from the prior that is added in one turnover.
    model_noise: float = 0.02
    # In turnovers: the memory of the running mean of the misfit.
    misfit_memory: float = 5.0
    # The noise is multiplied by 1 + noise_per_misfit (that mean - allowed_misfit), kept from 1 to max_noise_factor.
    allowed_misfit: float = 1.1
    noise_per_misfit: float = 6.0
    max_noise_factor: float = 6.0

    # The errors of treating a floe as a disc: in its velocity, as a share of the prior's speed, and in its rate of
    # turning, in radians per turnover.
    shape_speed_error: float = 0.03
    shape_spin_error: float = 0.06


# The fields that have another name in stores. Those names are part of the released format.
_STORED_NAMES = {
    "initial_span": "first_look",
    "initial_inflation": "first_inflation",
    "floe_localization": "floe_reach",
    "ocean_localizations": "reaches",
    "past_localizations": "past_reaches",
    "outlier_threshold": "outlier",
    "jump_threshold": "jump",
    "model_noise": "noise",
    "max_noise_factor": "most_noise",
    "shape_speed_error": "shape_speed",
    "shape_spin_error": "shape_spin",
}


def stored_values(tuning: Tuning) -> dict[str, Any]:
    """Return the tuning's values under the names that they have in a stored posterior."""
    return {_STORED_NAMES.get(name, name): value for name, value in asdict(tuning).items()}


def eddy_length(prior: Prior) -> float:
    """Return one over the prior's rms wavenumber, weighted by energy, in metres."""
    k_squared = (2 * np.pi / prior.domain.lengths[0]) ** 2 * (prior.kx**2 + prior.ky**2)
    return float(np.average(k_squared, weights=mode_energies(prior)) ** -0.5)


def turnover_time(prior: Prior) -> float:
    """Return the seconds in which the prior's rms speed covers one eddy length."""
    return eddy_length(prior) / prior.speed
