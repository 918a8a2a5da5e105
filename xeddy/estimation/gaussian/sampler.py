"""Whole trajectories from the posterior.

The sampler simulates the filter's error and corrects it with the smoother's backward pass (Durbin and Koopman 2002,
doi:10.1093/biomet/89.3.603). That gives the distribution of backward sampling, and factors no filter covariance.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from xeddy.estimation.gaussian.filter import Filter
from xeddy.estimation.gaussian.smoother import correct_trajectories
from xeddy.estimation.gaussian.step import Step


class Sampler:
    """Factors each step's noise once, for any number of draws.

    The order in which random numbers are used decides a seed's members, so it must not change.
    """

    def __init__(self, filtered: Filter) -> None:
        self._filtered = filtered
        self._initial_root = _square_root(filtered.initial_cov)
        self._residual_roots = [_square_root(_residual_cov(step)) for step in filtered.steps]

    def draw_fluctuations(self, generators: Sequence[np.random.Generator]) -> list[np.ndarray]:
        """Trajectories less the posterior mean: a (state, generator) array for each state."""

        def draw_white(size: int) -> np.ndarray:
            return np.stack([generator.standard_normal(size) for generator in generators], axis=1)

        error = start = self._initial_root @ draw_white(len(self._initial_root))
        noises, innovations = [], []
        for step, gain, residual_root in zip(self._filtered.steps, self._filtered.gains, self._residual_roots):
            free, rest = np.split(draw_white(step.intercept.size), [step.free_size])
            coupled = step.cross_cov @ (step.state_cov.inverse_root.T @ free) + residual_root @ rest
            noises.append(np.concatenate([step.state_cov.root @ free, coupled]))
            predicted, observed = np.split(step.apply(error) + noises[-1], [step.next_size])
            innovations.append(-gain.whitening @ observed)
            error = predicted + gain.weights.T @ innovations[-1]
        return correct_trajectories(self._filtered, start, noises, innovations)


def _residual_cov(step: Step) -> np.ndarray:
    """The coupled noise that the free noise leaves unexplained: coupled_cov - cross_cov state_cov^-1 cross_cov^T."""
    explained = step.state_cov.inverse_root @ step.cross_cov.T
    return step.coupled_cov - explained.T @ explained


def _square_root(covariance: np.ndarray) -> np.ndarray:
    """F with F F^T equal to a covariance that may be singular, and whose units may differ by row."""
    scale = np.sqrt(np.maximum(np.diag(covariance), 0))
    safe = np.where(scale > 0, scale, 1)
    correlation = covariance / np.outer(safe, safe)
    try:
        return scale[:, None] * np.linalg.cholesky(correlation + 1e-12 * np.eye(len(scale)))
    except np.linalg.LinAlgError:
        # The symmetric root, since eigenvectors alone may change sign from one machine to the next.
        values, vectors = linalg.eigh(correlation)
        return scale[:, None] * (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
