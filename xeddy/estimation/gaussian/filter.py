"""The Kalman filter: each state, given the observations up to its own time."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from xeddy.estimation.gaussian.step import Step

# Above this, filter covariances are kept at checkpoints only and recomputed for the smoother.
KEPT_COVARIANCE_BYTES = 2**30


class Gain(NamedTuple):
    """How one step's observations change the next state. The Kalman gain is `weights.T @ whitening`."""

    whitening: np.ndarray  # (observed, observed): the inverse Cholesky factor of the innovation's covariance
    weights: np.ndarray  # (observed, next state): the covariance of the whitened innovation with the next state


def advance_covariance(covariance: np.ndarray, step: Step) -> tuple[np.ndarray, Gain]:
    """The next filter covariance and its gain: M P M^T + Q, conditioned on its rows for y."""
    k, size = step.free_size, step.next_size
    carried = size - k
    coupled_with_state = step.coupling @ covariance
    free_with_coupled = step.transition @ np.ascontiguousarray(coupled_with_state[:, :k].T) + step.cross_cov.T
    coupled = step.coupling @ np.ascontiguousarray(coupled_with_state.T) + step.coupled_cov
    coupled = (coupled + coupled.T) / 2

    predicted = np.empty((size, size))
    predicted[:k, :k] = step.transition @ np.ascontiguousarray((step.transition @ covariance[:k])[:, :k].T)
    noise = step.state_cov.entries
    predicted[noise.row, noise.col] += noise.data
    predicted[:k, k:] = free_with_coupled[:, :carried]
    predicted[k:, :k] = free_with_coupled[:, :carried].T
    predicted[k:, k:] = coupled[:carried, :carried]
    if not step.observed.size:
        return predicted, Gain(np.empty((0, 0)), np.empty((0, size)))

    whitening = np.linalg.inv(np.linalg.cholesky(coupled[carried:, carried:]))
    observed_with_next = np.concatenate([free_with_coupled[:, carried:].T, coupled[carried:, :carried]], axis=1)
    weights = whitening @ observed_with_next
    predicted -= weights.T @ weights
    return predicted, Gain(whitening, weights)


class Filter:
    """The filter, run over `steps` from a first state N(`initial_mean`, `initial_cov`).

    There is one state more than there are steps. `keep_covariances` holds on to what the smoother's
    covariances would otherwise compute again, and `progress` wraps the loop over the steps. With `wanted_rows`, only
    so many leading rows of the kept covariances can be relied on, which saves memory.
    """

    def __init__(
        self,
        initial_mean: np.ndarray,
        initial_cov: np.ndarray,
        steps: Sequence[Step],
        *,
        keep_covariances: bool = False,
        wanted_rows: int | None = None,
        progress: Callable[[Sequence[Step]], Iterable[Step]] = iter,
    ) -> None:
        self.steps, self.initial_cov = list(steps), initial_cov
        self.means = [initial_mean]
        self.gains: list[Gain] = []
        self.innovations: list[np.ndarray] = []  # whitened
        self.log_likelihood = 0.0
        all_fit = sum(8 * step.next_size * (wanted_rows or step.next_size) for step in steps) <= KEPT_COVARIANCE_BYTES
        self._stride = 1 if all_fit else math.isqrt(len(steps)) + 1
        self._checkpoints: dict[int, np.ndarray] = {}

        covariance = initial_cov
        for number, step in enumerate(progress(self.steps), start=1):
            covariance, gain = advance_covariance(covariance, step)
            if keep_covariances and number % self._stride == 0:
                self._checkpoints[number] = covariance[:wanted_rows].copy() if all_fit and wanted_rows else covariance
            predicted, expected = np.split(step.apply(self.means[-1]) + step.intercept, [step.next_size])
            innovation = gain.whitening @ (step.observed - expected)
            self.means.append(predicted + innovation @ gain.weights)
            self.gains.append(gain)
            self.innovations.append(innovation)
            self.log_likelihood += np.log(np.diag(gain.whitening)).sum()
            self.log_likelihood -= (innovation @ innovation + innovation.size * np.log(2 * np.pi)) / 2

    def covariances_backward(self) -> Iterator[np.ndarray]:
        """Each state's covariance, from the last to the first. What was kept is freed as it is used."""
        checkpoints = {0: self.initial_cov} | (self._checkpoints or self._recompute_checkpoints())
        self._checkpoints = {}
        for first in sorted(checkpoints, reverse=True):
            run = [checkpoints.pop(first)]
            for step in self.steps[first : first + self._stride - 1]:
                run.append(advance_covariance(run[-1], step)[0])
            yield from reversed(run)

    def _recompute_checkpoints(self) -> dict[int, np.ndarray]:
        checkpoints, covariance = {}, self.initial_cov
        for number, step in enumerate(self.steps, start=1):
            covariance = advance_covariance(covariance, step)[0]
            if number % self._stride == 0:
                checkpoints[number] = covariance
        return checkpoints
