"""The smoother, which gives the distribution of each state from all the observations.

It is in adjoint form (Bryson-Frazier). That gives the distribution of the Rauch-Tung-Striebel smoother, but never
inverts a state covariance, which may be singular. The *adjoint* of a state is what the later observations say of it:
the smoother's mean is the filter's mean plus the filter's covariance times the adjoint.

`step.py` defines the symbols z, y, M and Q, and the free and the coupled rows. `filter.py` defines whitening.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from xeddy.estimation.gaussian.filter import FactoredGain, Filter
from xeddy.estimation.gaussian.step import Step

# `_quadratic_form` cuts its symmetric matrix into this many bands of columns.
_COLUMN_BANDS = 4


class StateCovariances(NamedTuple):
    """The filter's and the smoother's covariance of some rows of one state."""

    state_number: int  # the first state has the number 0
    filtered: np.ndarray
    smoothed: np.ndarray


def smooth_means(filtered: Filter) -> list[np.ndarray]:
    """Return the mean of each state, given all the observations."""
    intercepts = [step.intercept[:, None] for step in filtered.steps]
    innovations = [innovation[:, None] for innovation in filtered.innovations]
    states = smoothed_histories(filtered, filtered.means[0][:, None], intercepts, innovations)
    return [state[:, 0] for state in states]


def smoothed_histories(
    filtered: Filter, first_state: np.ndarray, forcings: Sequence[np.ndarray], innovations: Sequence[np.ndarray]
) -> list[np.ndarray]:
    """Run [z'; y] = M z + forcing from `first_state`, and add the smoother's response to whitened `innovations`.

    `forcings` and `innovations` have an array for each step, and the result has one for each state. Every array has
    one column for each history. With l the adjoint of z, which is 0 after the last step, and j that of [z'; y]:

        backward:  j = [l'; whitening^T (innovation - weights l')],    l = M^T j
        forward:   z_0 = first_state + initial_cov l_0,                [z'; y] = M z + forcing + Q j
    """
    adjoint = np.zeros((filtered.means[-1].size, first_state.shape[1]))
    joint_adjoints = []
    for step, gain, innovation in zip(reversed(filtered.steps), reversed(filtered.gains), reversed(innovations)):
        observed_adjoint = gain.whitening.T @ (innovation - gain.weights @ adjoint)
        joint_adjoints.append(np.concatenate([adjoint, observed_adjoint]))
        adjoint = step.apply_transpose(joint_adjoints[-1])

    states = [first_state + filtered.initial_cov @ adjoint]
    for step, forcing in zip(filtered.steps, forcings):
        joint = step.apply(states[-1]) + forcing + step.apply_noise_cov(joint_adjoints.pop())
        states.append(joint[: step.next_size])
    return states


def smooth_covariances(filtered: Filter, rows_of: Callable[[int], slice | np.ndarray]) -> Iterator[StateCovariances]:
    """Yield the covariances of the rows `rows_of(state_number)` of each state, from the last state to the first.

    The smoothed covariance is P - P N P, where P is the filter's covariance and N is the adjoint's.
    """
    last_size = filtered.means[-1].size
    adjoint_cov = np.zeros((last_size, last_size))
    for state_number, covariance in zip(reversed(range(len(filtered.means))), filtered.covariances_backward()):
        rows = rows_of(state_number)
        rows_with_state = covariance[rows]
        filter_cov = rows_with_state[:, rows]
        yield StateCovariances(state_number, filter_cov, filter_cov - _quadratic_form(rows_with_state, adjoint_cov))
        if state_number > 0:
            before = state_number - 1
            adjoint_cov = _earlier_adjoint_cov(adjoint_cov, filtered.steps[before], filtered.gains[before])


def _earlier_adjoint_cov(adjoint_cov: np.ndarray, step: Step, gain: FactoredGain) -> np.ndarray:
    """Return the covariance of the adjoint before `step`, from its covariance N after the step.

    It is M^T J M, where J = [[N, -N K], [-K^T N, whitening^T whitening + K^T N K]] and K is the Kalman gain.
    """
    free = step.free_size
    kalman_gain = gain.weights.T @ gain.whitening
    weighted_gain = adjoint_cov @ kalman_gain  # N K

    # The blocks of J.
    observed = gain.whitening.T @ gain.whitening + kalman_gain.T @ weighted_gain
    coupled = np.block([[adjoint_cov[free:, free:], -weighted_gain[free:]], [-weighted_gain[free:].T, observed]])
    free_with_coupled = np.concatenate([adjoint_cov[:free, free:], -weighted_gain[:free]], axis=1)

    # The result is symmetric, and building half of it needs one product with the coupling fewer.
    half = step.coupling.T @ (coupled / 2)
    half[:free] += step.transition.T @ free_with_coupled
    earlier = step.coupling.T @ np.ascontiguousarray(half.T)
    earlier = earlier + earlier.T

    transposed = step.transition.T.tocsr()
    earlier[:free, :free] += transposed @ np.ascontiguousarray((transposed @ adjoint_cov[:free])[:, :free].T)
    return earlier


def _quadratic_form(rows: np.ndarray, symmetric: np.ndarray) -> np.ndarray:
    """Return rows @ symmetric @ rows.T. It uses only the upper blocks of `symmetric`, and skips a fifth of the work."""
    edges = np.linspace(0, len(symmetric), _COLUMN_BANDS + 1).astype(int)
    half = np.empty(rows.shape)
    for start, stop in pairwise(edges):
        band = symmetric[:stop, start:stop].copy()
        # The block on the diagonal will be counted twice.
        band[start:] /= 2
        half[:, start:stop] = rows[:, :stop] @ band
    product = half @ rows.T
    return product + product.T
