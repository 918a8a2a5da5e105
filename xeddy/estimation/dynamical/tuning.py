"""The smoother's fixed numbers, chosen on QG twins. They scale with the prior's eddies, and so suit other oceans.

An *eddy length* is one over the prior's rms wavenumber, and a *turnover* is that over its rms speed. In the paper's
ocean they are about 9 km and 2 days.
"""

from dataclasses import dataclass

import numpy as np

from xeddy.estimation.priors.prior import Prior, mode_energies


@dataclass(frozen=True)
class Tuning:
    # In turnovers: the free run that grows small scales and the lower layer, and the fixes that the start has seen.
    spin_up: float = 33.0
    first_look: float = 8.0
    spun_up_members: int = 10
    # Those fixes are used again, which this much extra spread makes up for.
    first_inflation: float = 1.1

    # Each member's gain comes from the members outside its fold. A gain from its own would shrink the spread too far.
    folds: int = 8
    # In eddy lengths: the Gaussians that limit how far a fix reaches. The ocean's update is the best blend of several.
    floe_reach: float = 5.7
    reaches: tuple[float, ...] = (1.8, 3.5, 7.0)
    past_reaches: tuple[float, ...] = (3.0, 7.0)
    # In turnovers: how far back a fix is used.
    lag: float = 14.0
    # A fix further than this many standard deviations from the forecast gets a larger error. Past `jump` of them
    # it is a mismatch or a turn that was missed, and only places its floe anew.
    outlier: float = 3.5
    jump: float = 8.0

    # The share of a draw from the prior that is added in one turnover.
    noise: float = 0.02
    # The misfit is the mean square of the forecasts' errors over their variance. It is remembered for so many
    # turnovers, and past the allowed level it raises the noise by this factor per unit, up to the greatest factor.
    misfit_memory: float = 5.0
    allowed_misfit: float = 1.1
    noise_per_misfit: float = 6.0
    most_noise: float = 6.0

    # The error of a wide floe's drag law, as shares of the prior's speed and of one radian a turnover.
    shape_speed: float = 0.03
    shape_spin: float = 0.06


def eddy_length(prior: Prior) -> float:
    squared = (2 * np.pi / prior.domain.lengths[0]) ** 2 * (prior.kx**2 + prior.ky**2)
    return float(np.average(squared, weights=mode_energies(prior)) ** -0.5)


def turnover(prior: Prior) -> float:
    return eddy_length(prior) / prior.speed
