"""The smoother: each state, given all the observations.

It is in adjoint form (Bryson-Frazier). That gives the distribution of the Rauch-Tung-Striebel smoother, but never
inverts a state covariance, which may be singular.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from xeddy.estimation.gaussian.filter import Filter, Gain
from xeddy.estimation.gaussian.step import Step


class Covariances(NamedTuple):
    """Of a part of one state."""

    number: int  # of the state, from 0
    filtered: np.ndarray
    smoothed: np.ndarray


def smooth_means(filtered: Filter) -> list[np.ndarray]:
    """The mean of each state."""
    intercepts = [step.intercept[:, None] for step in filtered.steps]
    innovations = [innovation[:, None] for innovation in filtered.innovations]
    states = correct_trajectories(filtered, filtered.means[0][:, None], intercepts, innovations)
    return [state[:, 0] for state in states]


def correct_trajectories(
    filtered: Filter, start: np.ndarray, inputs: Sequence[np.ndarray], innovations: Sequence[np.ndarray]
) -> list[np.ndarray]:
    """The trajectories [z'; y] = M z + input from `start`, plus the smoother's response to whitened `innovations`.

    Every array has one column for each trajectory. With the adjoint l, which is 0 after the last step:

        backward:  j = [l'; whitening^T (innovation - weights l')],    l = M^T j
        forward:   z_0 = start + initial_cov l_0,                      [z'; y] = M z + input + Q j
    """
    adjoint = np.zeros((filtered.means[-1].size, start.shape[1]))
    joints = []
    for step, gain, innovation in zip(filtered.steps[::-1], filtered.gains[::-1], innovations[::-1]):
        joints.append(np.concatenate([adjoint, gain.whitening.T @ (innovation - gain.weights @ adjoint)]))
        adjoint = step.apply_transpose(joints[-1])
    states = [start + filtered.initial_cov @ adjoint]
    for step, own_input in zip(filtered.steps, inputs):
        joint = step.apply(states[-1]) + own_input + step.apply_noise_cov(joints.pop())
        states.append(joint[: step.next_size])
    return states


def smooth_covariances(filtered: Filter, part: Callable[[int], slice | np.ndarray]) -> Iterator[Covariances]:
    """From the last state to the first, the covariances of the rows `part(number)` of each.

    The smoothed one is P - P N P, where P is the filter's and N is the adjoint's.
    """
    adjoint_cov = np.zeros((filtered.means[-1].size,) * 2)
    for number, covariance in zip(range(len(filtered.steps), -1, -1), filtered.covariances_backward()):
        rows = covariance[part(number)]
        own = rows[:, part(number)]
        yield Covariances(number, own, own - _quadratic_form(rows, adjoint_cov))
        if number > 0:
            adjoint_cov = _earlier_adjoint_cov(adjoint_cov, filtered.steps[number - 1], filtered.gains[number - 1])


def _earlier_adjoint_cov(adjoint_cov: np.ndarray, step: Step, gain: Gain) -> np.ndarray:
    """M^T J M, where J = [[N, -N K], [-K^T N, whitening^T whitening + K^T N K]] and K is the Kalman gain."""
    k = step.free_size
    kalman = gain.weights.T @ gain.whitening
    pulled = adjoint_cov @ kalman
    observed = gain.whitening.T @ gain.whitening + kalman.T @ pulled
    coupled = np.block([[adjoint_cov[k:, k:], -pulled[k:]], [-pulled[k:].T, observed]])
    # Half of the symmetric result, which then needs one product with the coupling fewer.
    half = step.coupling.T @ (coupled / 2)
    half[:k] += step.transition.T @ np.concatenate([adjoint_cov[:k, k:], -pulled[:k]], axis=1)
    earlier = step.coupling.T @ np.ascontiguousarray(half.T)
    earlier = earlier + earlier.T
    transposed = step.transition.T.tocsr()
    earlier[:k, :k] += transposed @ np.ascontiguousarray((transposed @ adjoint_cov[:k])[:, :k].T)
    return earlier


def _quadratic_form(rows: np.ndarray, symmetric: np.ndarray) -> np.ndarray:
    """rows @ symmetric @ rows.T, from one triangle of `symmetric` and in blocks, which skips a fifth of the work."""
    edges = np.linspace(0, len(symmetric), 5).astype(int)
    half = np.empty(rows.shape)
    for start, stop in zip(edges, edges[1:]):
        column = symmetric[:stop, start:stop].copy()
        column[start:] /= 2
        half[:, start:stop] = rows[:, :stop] @ column
    product = half @ rows.T
    return product + product.T
