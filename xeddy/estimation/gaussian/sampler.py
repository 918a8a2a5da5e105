"""Draws whole histories of the state, given all the observations.

The sampler simulates the filter's error and corrects it with the smoother's backward pass (Durbin and Koopman 2002,
doi:10.1093/biomet/89.3.603). That gives the distribution of backward sampling, and never needs a Cholesky factor of
the filter's covariance.

`step.py` defines the words used here. In short, a step's *joint* vector is the next state followed by the observations.
Its first rows are *free*, and evolve on their own with noise of the covariance `state_cov`. The rest are *coupled*.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from xeddy.estimation.gaussian.filter import Filter
from xeddy.estimation.gaussian.smoother import smoothed_histories
from xeddy.estimation.gaussian.step import Step

# Added to the diagonal of a correlation matrix, so that a singular one has a Cholesky factor.
_JITTER = 1e-12


class Sampler:
    """Draws from the posterior of a filtered model. It factors each step's noise once, for any number of draws.

    The order in which random numbers are used decides a seed's members, so it must not change.
    """

    def __init__(self, filtered: Filter) -> None:
        self._filtered = filtered
        self._initial_root = _square_root(filtered.initial_cov)
        self._residual_roots = [_square_root(_residual_cov(step)) for step in filtered.steps]

    def draw_fluctuations(self, generators: Sequence[np.random.Generator]) -> list[np.ndarray]:
        """Draw one history with each generator, less the posterior's mean.

        The result has a (length of the state, generator) array for each time.
        """
        filtered = self._filtered
        first_error = self._initial_root @ _white_noise(generators, len(self._initial_root))
        error = first_error
        noises = []
        innovations = []
        for step, gain, residual_root in zip(filtered.steps, filtered.gains, self._residual_roots):
            noise = _draw_step_noise(step, residual_root, generators)
            # `error` is the simulated filter's estimate less the simulated truth. An innovation is the observation less
            # its prediction, so it has the opposite sign to the error of that prediction.
            state_error, observed_error = np.split(step.apply(error) + noise, [step.next_size])
            innovation = -gain.whitening @ observed_error
            error = state_error + gain.weights.T @ innovation
            noises.append(noise)
            innovations.append(innovation)
        return smoothed_histories(filtered, first_error, noises, innovations)


def _white_noise(generators: Sequence[np.random.Generator], size: int) -> np.ndarray:
    """Return (size, generator) independent standard normal numbers."""
    return np.stack([generator.standard_normal(size) for generator in generators], axis=1)


def _draw_step_noise(step: Step, residual_root: np.ndarray, generators: Sequence[np.random.Generator]) -> np.ndarray:
    """Return (joint row, generator) draws of a step's noise. `residual_root` is a root of `_residual_cov(step)`."""
    white_of_free, white_of_residual = np.split(_white_noise(generators, step.intercept.size), [step.free_size])
    free = step.state_cov.root @ white_of_free
    # Part of the coupled rows' noise follows from that of the free rows, and the residual is independent of it.
    explained_by_free = step.cross_cov @ (step.state_cov.inverse_root.T @ white_of_free)
    coupled = explained_by_free + residual_root @ white_of_residual
    return np.concatenate([free, coupled])


def _residual_cov(step: Step) -> np.ndarray:
    """Return the covariance of the coupled rows' noise, given that of the free rows.

    It is coupled_cov - cross_cov state_cov^-1 cross_cov^T.
    """
    explained = step.state_cov.inverse_root @ step.cross_cov.T
    return step.coupled_cov - explained.T @ explained


def _square_root(covariance: np.ndarray) -> np.ndarray:
    """Return an F for which F F^T is `covariance`. That may be singular, and its units may differ by row."""
    std = np.sqrt(np.maximum(np.diag(covariance), 0))
    divisor = np.where(std > 0, std, 1)
    correlation = covariance / np.outer(divisor, divisor)
    try:
        return std[:, None] * np.linalg.cholesky(correlation + _JITTER * np.eye(len(std)))
    except np.linalg.LinAlgError:
        # The symmetric root, since eigenvectors alone may change sign from one machine to the next.
        eigenvalues, eigenvectors = linalg.eigh(correlation)
        return std[:, None] * (eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))) @ eigenvectors.T
