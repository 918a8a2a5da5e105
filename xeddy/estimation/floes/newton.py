"""Newton's method within bounds, for a log likelihood that is dear and whose curvature is roughly known."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

_MOST_EVALUATIONS = 40
_LONGEST_STEP = 1.0  # in each parameter's logarithm
_ENOUGH = 0.02  # a gain in log likelihood that is not worth another evaluation


class Expansion(NamedTuple):
    cost: float
    gradient: np.ndarray
    curvature: np.ndarray  # positive definite


def minimize(
    expand: Callable[[np.ndarray], Expansion], start: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, float]:
    """The best place, and the cost there."""
    place, here, reach = start, expand(start), _LONGEST_STEP
    for _ in range(_MOST_EVALUATIONS):
        step = _best_step(here, np.maximum(low - place, -reach), np.minimum(high - place, reach))
        promised = -here.gradient @ step - step @ here.curvature @ step / 2
        if promised < _ENOUGH:
            return place + step, here.cost - promised
        there = expand(place + step)
        gained = here.cost - there.cost
        reach = min(2 * reach, _LONGEST_STEP) if gained > promised / 4 else abs(step).max() / 3
        if gained > 0:
            place, here = place + step, there
    return place, here.cost


def _best_step(here: Expansion, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    root = linalg.cholesky(here.curvature)
    target = -linalg.solve_triangular(root, here.gradient, trans="T")
    # The solver needs room between the bounds.
    return optimize.lsq_linear(root, target, (low, np.maximum(high, low + 1e-12)), "bvls").x
