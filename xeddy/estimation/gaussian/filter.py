"""The Kalman filter, which gives the distribution of each state from the observations up to its own time.

An *innovation* is an observation less its prediction. It is *whitened* when it has been multiplied by the inverse
Cholesky factor of its covariance, which makes its numbers independent and of unit variance.

`step.py` defines the symbols z, y, M and Q, and the free and the coupled rows.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from xeddy.estimation.gaussian.step import Step

# Above this size in all, only some of the filter's covariances are kept, and the rest are recomputed for the smoother.
KEPT_COVARIANCE_BYTES = 2**30
BYTES_PER_NUMBER = 8


class FactoredGain(NamedTuple):
    """How one step's observations change the next state. The Kalman gain is `weights.T @ whitening`."""

    whitening: np.ndarray  # (observed, observed): the inverse Cholesky factor of the innovation's covariance
    weights: np.ndarray  # (observed, next state): the covariance of the whitened innovation with the next state


def advance_covariance(covariance: np.ndarray, step: Step) -> tuple[np.ndarray, FactoredGain]:
    """Return the filter's covariance after `step`, and the step's gain.

    With P the `covariance` before the step, the joint vector [z'; y] has the covariance M P M^T + Q. The result is
    that of z', conditioned on y.
    """
    free = step.free_size
    size = step.next_size
    # The coupled rows are this many rows of the next state, and then the observations.
    carried = size - free

    # The blocks of M P M^T + Q that have coupled rows.
    coupled_with_state = step.coupling @ covariance
    free_with_coupled = step.transition @ np.ascontiguousarray(coupled_with_state[:, :free].T) + step.cross_cov.T
    coupled = step.coupling @ np.ascontiguousarray(coupled_with_state.T) + step.coupled_cov
    coupled = (coupled + coupled.T) / 2

    # The covariance of the next state, before the observations are used.
    next_cov = np.empty((size, size))
    next_cov[:free, :free] = step.transition @ np.ascontiguousarray((step.transition @ covariance[:free])[:, :free].T)
    noise = step.state_cov.entries
    next_cov[noise.row, noise.col] += noise.data
    next_cov[:free, free:] = free_with_coupled[:, :carried]
    next_cov[free:, :free] = free_with_coupled[:, :carried].T
    next_cov[free:, free:] = coupled[:carried, :carried]
    if not step.observed.size:
        return next_cov, FactoredGain(np.empty((0, 0)), np.empty((0, size)))

    innovation_cov = coupled[carried:, carried:]
    whitening = np.linalg.inv(np.linalg.cholesky(innovation_cov))
    observed_with_next = np.concatenate([free_with_coupled[:, carried:].T, coupled[carried:, :carried]], axis=1)
    weights = whitening @ observed_with_next
    next_cov -= weights.T @ weights
    return next_cov, FactoredGain(whitening, weights)


class Filter:
    """A finished run of the Kalman filter over `steps`, from a first state N(`initial_mean`, `initial_cov`).

    There is one state more than there are steps. `means` has an item for each state, and `gains` and the whitened
    `innovations` have one for each step. `log_likelihood` is that of all the observations.

    With `keep_covariances`, the run holds on to covariances that `covariances_backward` would otherwise compute again.
    With `wanted_rows`, `covariances_backward` may yield only so many leading rows of each, which saves memory.
    `progress` wraps the loop over the steps.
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
        self.steps = list(steps)
        self.initial_cov = initial_cov
        self.means = [initial_mean]
        self.gains: list[FactoredGain] = []
        self.innovations: list[np.ndarray] = []
        self.log_likelihood = 0.0

        numbers_to_keep = sum(step.next_size * (wanted_rows or step.next_size) for step in steps)
        can_keep_all = BYTES_PER_NUMBER * numbers_to_keep <= KEPT_COVARIANCE_BYTES
        # A checkpoint is a kept covariance. One in every sqrt(steps) takes the least memory in the backward pass.
        self._checkpoint_spacing = 1 if can_keep_all else math.isqrt(len(steps)) + 1
        self._checkpoints: dict[int, np.ndarray] = {}

        covariance = initial_cov
        for state_number, step in enumerate(progress(self.steps), start=1):
            covariance, gain = advance_covariance(covariance, step)
            self._advance_mean(step, gain)
            if not keep_covariances or state_number % self._checkpoint_spacing != 0:
                continue
            if can_keep_all and wanted_rows:
                # No covariance will be recomputed from this one, so its other rows can go.
                self._checkpoints[state_number] = covariance[:wanted_rows].copy()
            else:
                self._checkpoints[state_number] = covariance

    def _advance_mean(self, step: Step, gain: FactoredGain) -> None:
        """Record the mean after `step`, with the step's gain, its innovation and its term of the likelihood."""
        predicted_state, predicted_observed = np.split(step.apply(self.means[-1]) + step.intercept, [step.next_size])
        innovation = gain.whitening @ (step.observed - predicted_observed)
        self.means.append(predicted_state + innovation @ gain.weights)
        self.gains.append(gain)
        self.innovations.append(innovation)
        # The whitening is triangular, so this sum is minus half the log determinant of the innovation's covariance.
        self.log_likelihood += np.log(np.diag(gain.whitening)).sum()
        self.log_likelihood -= (innovation @ innovation + innovation.size * np.log(2 * np.pi)) / 2

    def covariances_backward(self) -> Iterator[np.ndarray]:
        """Yield each state's covariance, from the last state to the first. Kept ones are freed as they are used."""
        checkpoints = {0: self.initial_cov} | (self._checkpoints or self._recompute_checkpoints())
        self._checkpoints = {}
        for state_number in sorted(checkpoints, reverse=True):
            covariances = [checkpoints.pop(state_number)]
            for step in self.steps[state_number : state_number + self._checkpoint_spacing - 1]:
                covariances.append(advance_covariance(covariances[-1], step)[0])
            yield from reversed(covariances)

    def _recompute_checkpoints(self) -> dict[int, np.ndarray]:
        """Run through the covariances again, and return those at the checkpoints by the number of their state."""
        checkpoints = {}
        covariance = self.initial_cov
        for state_number, step in enumerate(self.steps, start=1):
            covariance, _ = advance_covariance(covariance, step)
            if state_number % self._checkpoint_spacing == 0:
                checkpoints[state_number] = covariance
        return checkpoints
