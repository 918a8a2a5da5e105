"""Localization: weights that fall with distance, and remove a small ensemble's spurious covariances between far places.

The weight is a Gaussian with the standard deviation `width`, on a doubly periodic square with the side `period`. All
lengths are in metres.
"""

import numpy as np


def localization_between(places: np.ndarray, width: float, period: float) -> np.ndarray:
    """Return the (place, place) weights between each two of the (place, 2) `places`."""
    x, y = places.T
    return _periodic_gaussian(x, x, width, period) * _periodic_gaussian(y, y, width, period)


def localization_to_grid(places: np.ndarray, size: int, width: float, period: float) -> np.ndarray:
    """Return the (place, cell) weights from `places` to size x size cells that start at the origin, as float32."""
    x, y = places.T
    cells = np.arange(size) * period / size
    along_x = _periodic_gaussian(x, cells, width, period).astype(np.float32)
    along_y = _periodic_gaussian(y, cells, width, period).astype(np.float32)
    return (along_y[:, :, None] * along_x[:, None, :]).reshape(len(places), -1)


def _periodic_gaussian(first: np.ndarray, second: np.ndarray, width: float, period: float) -> np.ndarray:
    """Return the (first, second) weights between positions on one periodic axis, with 1 at no distance."""
    # Summing over the periodic images keeps a localized covariance positive definite.
    images = np.arange(-2, 3) * period
    distance = (first[:, None] - second + period / 2) % period - period / 2
    total = np.exp(-((distance[..., None] + images) ** 2) / (2 * width**2)).sum(axis=-1)
    return total / np.exp(-(images**2) / (2 * width**2)).sum()
