"""Newton's method within bounds, for a log likelihood that is costly and whose curvature is only roughly known."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

_MOST_EVALUATIONS = 40
# The longest step in any one unknown. The unknowns are logarithms of parameters.
_LONGEST_STEP = 1.0
# A gain in log likelihood below this is not worth another evaluation.
_NEGLIGIBLE_GAIN = 0.02
# After a step that gains more than this share of what the expansion predicted, longer steps are allowed.
_GOOD_SHARE = 0.25
# The solver of a step needs this much room between its bounds.
_LEAST_ROOM = 1e-12


class Expansion(NamedTuple):
    """A cost at one point, with its gradient and a positive definite estimate of its second derivatives there."""

    cost: float
    gradient: np.ndarray
    curvature: np.ndarray


def minimize(
    expand: Callable[[np.ndarray], Expansion], start: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return the point between `low` and `high` with the least cost, and that cost. `expand` evaluates a point.

    Each step stays within a trust radius, which grows after a good step and shrinks after a poor one. A last step
    that promises a negligible gain is taken without an evaluation, and the cost is then the expansion's prediction.
    """
    point = start
    expansion = expand(start)
    trust_radius = _LONGEST_STEP
    for _ in range(_MOST_EVALUATIONS):
        step = _best_step(expansion, np.maximum(low - point, -trust_radius), np.minimum(high - point, trust_radius))
        predicted_gain = -expansion.gradient @ step - step @ expansion.curvature @ step / 2
        if predicted_gain < _NEGLIGIBLE_GAIN:
            return point + step, expansion.cost - predicted_gain
        trial = expand(point + step)
        gain = expansion.cost - trial.cost
        was_good = gain > _GOOD_SHARE * predicted_gain
        trust_radius = min(2 * trust_radius, _LONGEST_STEP) if was_good else abs(step).max() / 3
        if gain > 0:
            point = point + step
            expansion = trial
    return point, expansion.cost


def _best_step(expansion: Expansion, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return the step between `low` and `high` that minimizes the quadratic expansion, by bounded least squares."""
    root = linalg.cholesky(expansion.curvature)
    target = -linalg.solve_triangular(root, expansion.gradient, trans="T")
    return optimize.lsq_linear(root, target, (low, np.maximum(high, low + _LEAST_ROOM)), "bvls").x
