"""The ensemble Kalman update, for any quantity that the members hold.

With the members' predictions Y of the observations y, the covariance R of the observations' errors, and a localization
rho that falls with distance, member m of a quantity X changes by

    (rho o cov(X, Y)) (rho o cov(Y, Y) + R)^-1 (y + error_m - Y_m)

where o multiplies element by element. The members are split into groups, the *folds*, and the covariances are those of
the members outside m's fold. So no member is corrected with its own sampling noise (Houtekamer and Mitchell 1998), and
the spread needs no inflation.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import linalg

# In `best_blend`, combinations of the candidates with under this share of the greatest variance get no weight.
_LEAST_VARIANCE_SHARE = 1e-3


class EnsembleGain:
    """The part of one update that depends only on the observations. `increments` applies it to any quantity.

    `predicted` is Y and `innovations` is y + error_m - Y_m, both as (member, observation). `localization` and
    `error_covariance` are (observation, observation).
    """

    def __init__(
        self,
        predicted: np.ndarray,
        innovations: np.ndarray,
        localization: np.ndarray,
        error_covariance: np.ndarray,
        folds: int,
    ) -> None:
        members = len(predicted)
        bounds = np.linspace(0, members, min(folds, members // 2) + 1).astype(int)
        self._folds = [slice(start, stop) for start, stop in pairwise(bounds)]
        self._predicted_anomalies = anomalies = predicted - predicted.mean(axis=0)
        # (member, observation): (rho o cov(Y, Y) + R)^-1 (y + error_m - Y_m)
        self.weighted_innovations = np.empty_like(innovations)
        products = anomalies.T @ anomalies
        for fold in self._folds:
            covariance = localization * _covariance_without(fold, anomalies, anomalies, products) + error_covariance
            self.weighted_innovations[fold] = linalg.cho_solve(linalg.cho_factor(covariance), innovations[fold].T).T

    def increments(self, values: np.ndarray, localizations: Sequence[np.ndarray]) -> np.ndarray:
        """Return how the (member, quantity) `values` change with each (observation, quantity) localization.

        The result is (localization, member, quantity), in the precision of `values`.
        """
        anomalies = values - values.mean(axis=0)
        predicted_anomalies = self._predicted_anomalies.astype(values.dtype)
        weighted_innovations = self.weighted_innovations.astype(values.dtype)
        products = predicted_anomalies.T @ anomalies
        increments = np.empty((len(localizations), *values.shape), values.dtype)
        for fold in self._folds:
            covariance = _covariance_without(fold, predicted_anomalies, anomalies, products)
            for localization, increment in zip(localizations, increments):
                np.matmul(weighted_innovations[fold], covariance * localization, out=increment[fold])
        return increments


def _covariance_without(fold: slice, left: np.ndarray, right: np.ndarray, products: np.ndarray) -> np.ndarray:
    """Return the covariance between the columns of `left` and of `right`, over the members outside `fold`.

    Both are (member, quantity) with the mean 0 over all members. `products` is left.T @ right, which every fold reuses.
    """
    others = len(left) - len(left[fold])
    # The others' mean is minus the fold's sum over their number.
    to_remove = (left[fold] + left[fold].sum(axis=0) / others).T @ right[fold]
    covariance = np.subtract(products, to_remove, out=to_remove)
    covariance /= others - 1
    return covariance


def best_blend(anomalies: np.ndarray, candidates: np.ndarray, rings: np.ndarray) -> np.ndarray:
    """Return the weighted sum of candidate increments that leaves the members with the least spread.

    `anomalies` are the members' (member, ky, kx) spectra less their mean, and `candidates` are (candidate, member, ky,
    kx), both complex64. `rings` (ky, kx) numbers the rings of wavenumbers, each of which gets its own weights.

    A member's gain has not seen that member, just as it has not seen the truth. So what brings the members together
    also brings them nearest the truth, and an increment that is only sampling noise gets no weight.
    """
    # These views hold each real part beside its imaginary part.
    real_anomalies = anomalies.view(np.float32)
    real_candidates = (candidates - candidates.mean(axis=1, keepdims=True)).view(np.float32)
    ring_of_real = np.repeat(rings, 2)

    def product_by_ring(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return np.bincount(ring_of_real, np.einsum("mji,mji->ji", left, right).ravel())

    # In each ring, the weights w minimize |anomalies + sum(w candidates)|^2. These are its normal equations.
    matrices = np.array([[product_by_ring(left, right) for right in real_candidates] for left in real_candidates]).T
    right_sides = -np.array([product_by_ring(candidate, real_anomalies) for candidate in real_candidates]).T
    inverses = np.linalg.pinv(matrices, _LEAST_VARIANCE_SHARE, hermitian=True)
    weights = (inverses @ right_sides[..., None])[..., 0].astype(np.float32)  # (ring, candidate)
    return (weights.T[:, None, rings] * candidates).sum(axis=0)
