"""The ensemble Kalman update, for any quantity that the members hold.

With the members' predictions Y of the observations y, and a taper rho that falls with distance, member m of X gains

    (rho o cov(X, Y)) (rho o cov(Y, Y) + R)^-1 (y + error_m - Y_m)

where o multiplies element by element. The covariances are those of the members outside m's fold, so that no member
is judged by its own sampling noise (Houtekamer and Mitchell 1998), and the spread needs no inflation.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg


class Gain:
    """`predicted` and `misfits`, y + error_m - Y_m, are (member, observation). The other two are square."""

    def __init__(
        self, predicted: np.ndarray, misfits: np.ndarray, taper: np.ndarray, error_cov: np.ndarray, folds: int
    ) -> None:
        members = len(predicted)
        bounds = np.linspace(0, members, min(folds, members // 2) + 1).astype(int)
        self._folds = [slice(start, stop) for start, stop in zip(bounds, bounds[1:])]
        self._anomalies = predicted - predicted.mean(axis=0)
        self.weights = np.empty_like(misfits)  # (member, observation): all that follows cov(X, Y) above
        products = self._anomalies.T @ self._anomalies
        for fold in self._folds:
            covariance = taper * _covariance_without(fold, self._anomalies, self._anomalies, products) + error_cov
            self.weights[fold] = linalg.cho_solve(linalg.cho_factor(covariance), misfits[fold].T).T

    def increments(self, values: np.ndarray, tapers: Sequence[np.ndarray]) -> np.ndarray:
        """(taper, member, quantity): what (member, quantity) `values` gain with each (observation, quantity) taper."""
        values = values - values.mean(axis=0)
        anomalies, weights = self._anomalies.astype(values.dtype), self.weights.astype(values.dtype)
        products, increments = anomalies.T @ values, np.empty((len(tapers), *values.shape), values.dtype)
        for fold in self._folds:
            covariance = _covariance_without(fold, anomalies, values, products)
            for taper, own in zip(tapers, increments):
                np.matmul(weights[fold], covariance * taper, out=own[fold])
        return increments


def _covariance_without(fold: slice, left: np.ndarray, right: np.ndarray, products: np.ndarray) -> np.ndarray:
    """Of the other members. Over all members `left` and `right` have the mean 0, and `products` is left.T @ right."""
    others = len(left) - len(left[fold])
    # The others' mean is minus the fold's sum over their number.
    covariance = (left[fold] + left[fold].sum(axis=0) / others).T @ right[fold]
    np.subtract(products, covariance, out=covariance)
    covariance /= others - 1
    return covariance


def best_blend(anomalies: np.ndarray, changes: np.ndarray, rings: np.ndarray) -> np.ndarray:
    """The weighted sum of (change, member, ky, kx) spectra that leaves the least spread, in each ring of waves.

    A member's gain has not seen that member, just as it has not seen the truth. So what brings the members together
    also brings them nearest the truth, and a change that is only sampling noise gets no weight.
    """
    centred = (changes - changes.mean(axis=1, keepdims=True)).view(np.float32)

    def by_ring(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return np.bincount(np.repeat(rings, 2), np.einsum("mji,mji->ji", left, right).ravel())

    normal = np.array([[by_ring(left, right) for right in centred] for left in centred])
    shrinking = -np.array([by_ring(change, anomalies.view(np.float32)) for change in centred])
    weights = (np.linalg.pinv(normal.T, 1e-3, hermitian=True) @ shrinking.T[..., None])[..., 0].astype(np.float32)
    return (weights.T[:, None, rings] * changes).sum(axis=0)


def gaussian_taper(first: np.ndarray, second: np.ndarray, reach: float, period: float) -> np.ndarray:
    """(first, second), along one periodic axis. Summing over images keeps a tapered covariance positive."""
    images = np.arange(-2, 3) * period
    apart = (first[:, None] - second + period / 2) % period - period / 2
    total = np.exp(-((apart[..., None] + images) ** 2) / (2 * reach**2)).sum(axis=-1)
    return total / np.exp(-(images**2) / (2 * reach**2)).sum()


def taper_between(places: np.ndarray, reach: float, period: float) -> np.ndarray:
    """(place, place), for places as (place, 2)."""
    along_x, along_y = (gaussian_taper(axis, axis, reach, period) for axis in places.T)
    return along_x * along_y


def taper_to_grid(places: np.ndarray, size: int, reach: float, period: float) -> np.ndarray:
    """(place, cell) in single precision, on a square grid that starts at the origin."""
    cells = np.arange(size) * period / size
    along_x, along_y = (gaussian_taper(axis, cells, reach, period).astype(np.float32) for axis in places.T)
    return (along_y[:, :, None] * along_x[:, None, :]).reshape(len(places), -1)
