"""Smooths independent noise along one axis with the weights exp(-(cells / width)^2), keeping its unit variance.

The noise may have margins beyond a closed edge. On a longitude-latitude grid a width is the same all along a row, which
is ten times quicker than a width for each cell.
"""

import numpy as np

from xeddy.kernels.compiled import inline_kernel, leaf_kernel

REACH = 2.5  # in widths; a weight there is 0.2% of the largest
_COLUMNS_AT_ONCE = 64


def _taps(width: np.ndarray, size: int, periodic: bool) -> np.ndarray:
    """How many cells count on each side, of `size` with their margins."""
    return np.minimum(REACH * width + 1, (size - 1) // 2 if periodic else size).astype(int)


def _weights(width: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """(row, cells away)."""
    away = np.arange(taps.max() + 1)
    return np.exp(-((away / width[:, None]) ** 2), where=away <= taps[:, None], out=np.zeros((width.size, away.size)))


def along_rows(noise: np.ndarray, width: np.ndarray, columns: int, periodic: bool) -> np.ndarray:
    """With one `width` for each row, to (row, `columns`)."""
    taps, margin = _taps(width, noise.shape[1], periodic), (noise.shape[1] - columns) // 2
    weights, extra = _weights(width, taps), taps.max()
    padded = np.ascontiguousarray(np.pad(noise, ((0, 0), (extra, extra)), "wrap" if periodic else "constant"))
    result = np.zeros((len(noise), columns), np.float32)
    _add_along_rows(padded, extra + margin, weights.astype(np.float32), taps, result)
    # What lies on each side of a cell, up to where the noise ends.
    squares = np.cumsum(weights**2, axis=1).astype(np.float32) - 0.5
    side = squares[:, [-1] if periodic else np.minimum(margin + np.arange(columns), extra)]
    return result / np.sqrt(side + side[:, ::-1])


def across_rows(noise: np.ndarray, width: np.ndarray, periodic: bool) -> np.ndarray:
    """With one `width` for each row of the result."""
    taps = _taps(width, len(noise), periodic)
    away = np.arange(-taps.max(), taps.max() + 1)
    source = (len(noise) - width.size) // 2 + np.arange(width.size)[:, None] + away
    weights = _weights(width, taps).take(abs(away).astype(int), axis=1) * (
        periodic | ((source >= 0) & (source < len(noise)))
    )
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    result = np.zeros((width.size, noise.shape[1]), np.float32)
    _add_across_rows(np.ascontiguousarray(noise), source % len(noise), weights.astype(np.float32, "C"), result)
    return result


@inline_kernel
def _add(weight: float, source: np.ndarray, total: np.ndarray) -> None:
    for i in range(total.size):
        total[i] += weight * source[i]


@leaf_kernel
def _add_along_rows(padded: np.ndarray, first: int, weights: np.ndarray, taps: np.ndarray, result: np.ndarray) -> None:
    for j in range(len(result)):
        for away in range(-taps[j], taps[j] + 1):
            _add(weights[j, abs(away)], padded[j][first + away :], result[j])


@leaf_kernel
def _add_across_rows(noise: np.ndarray, source: np.ndarray, weights: np.ndarray, result: np.ndarray) -> None:
    for j in range(len(result)):
        for k in range(weights.shape[1]):
            if weights[j, k]:
                _add(weights[j, k], noise[source[j, k]], result[j])


def cell_by_cell(noise: np.ndarray, width: np.ndarray, periodic: bool) -> np.ndarray:
    """Across rows, with a `width` for each cell of the result."""
    result = np.empty(width.shape, np.float32)
    # A few columns at a time, so that the long kernels beside a pole cost nothing elsewhere.
    for first in range(0, width.shape[1], _COLUMNS_AT_ONCE):
        own = np.s_[:, first : first + _COLUMNS_AT_ONCE]
        widths, smooth = width[own].copy(), np.empty(result[own].shape, np.float32)
        taps, scratch = _taps(widths.max(axis=1), len(noise), periodic), np.empty((5, widths.shape[1]))
        _smooth_columns(noise[own].copy(), np.exp(-1 / widths**2), taps, periodic, scratch, smooth)
        result[own] = smooth
    return result


@leaf_kernel
def _smooth_columns(
    noise: np.ndarray, nearest: np.ndarray, taps: np.ndarray, periodic: bool, scratch: np.ndarray, result: np.ndarray
) -> None:
    """The weight k rows away is `nearest` to the power k^2, which is found by recurrence."""
    rows, columns = result.shape
    margin = (len(noise) - rows) // 2
    total, squares, weight, ratio, decay = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    for j in range(rows):
        for i in range(columns):
            total[i], squares[i], weight[i] = noise[j + margin, i], 1.0, 1.0
            ratio[i], decay[i] = nearest[j, i], nearest[j, i] * nearest[j, i]
        for k in range(1, taps[j] + 1):
            for i in range(columns):
                weight[i] = weight[i] * ratio[i] if weight[i] > 1e-4 else 0.0
                ratio[i] = ratio[i] * decay[i] if weight[i] > 0 else 0.0
            for source in range(j + margin - k, j + margin + k + 1, 2 * k):
                if periodic or 0 <= source < len(noise):
                    row = noise[source % len(noise)]
                    for i in range(columns):
                        total[i] += weight[i] * row[i]
                        squares[i] += weight[i] * weight[i]
        for i in range(columns):
            result[j, i] = total[i] / np.sqrt(squares[i])
