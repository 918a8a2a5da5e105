"""Blurs independent noise along one axis with the weights exp(-(cells / width)^2), and keeps its unit variance.

Unless the axis is periodic, the noise may have a margin of extra cells at both ends, which the result lacks. On a
longitude-latitude grid the width is the same all along a row. `along_rows` and `across_rows` use that, and are ten
times quicker than `cell_by_cell`, which takes a width for each cell.

The result has the correlation exp(-(cells / width)^2 / 2). Those weights give it only if the cells resolve them, so a
narrow blur takes the square root of that correlation's spectrum instead.
"""

import functools

import numpy as np

from xeddy.kernels.compiled import inline_kernel, leaf_kernel

# Cells more than so many widths away are left out. A weight there is 0.2% of the largest.
REACH = 2.5
# Under this width in cells, Gaussian weights would miss the correlation of neighbours by more than 0.007.
NARROW_WIDTH = 1.1
# The weights of a narrow blur reach so many cells. They are tabulated for so many widths, from so many wavenumbers.
_NARROW_REACH = 4
_TABULATED_WIDTHS = 1024
_WAVENUMBERS = 64
_COLUMNS_AT_ONCE = 64
# A weight under this ends its recurrence, before it reaches the denormal numbers, which are slow.
_NEGLIGIBLE_WEIGHT = 1e-4


def _reach_in_cells(width: np.ndarray, size: int, periodic: bool) -> np.ndarray:
    """Return how many cells count on each side, for each width, on an axis that has `size` cells with its margins."""
    # On a periodic axis the two sides must not meet.
    most = (size - 1) // 2 if periodic else size
    return np.minimum(np.where(width < NARROW_WIDTH, _NARROW_REACH, REACH * width + 1), most).astype(int)


@functools.cache
def _table_of_narrow_weights() -> np.ndarray:
    """Return the (width, distance in cells) weights for evenly spaced widths under `NARROW_WIDTH`. Each starts at 1."""
    width = (np.arange(_TABULATED_WIDTHS) + 0.5) * NARROW_WIDTH / _TABULATED_WIDTHS
    lag = np.fft.fftfreq(_WAVENUMBERS, 1 / _WAVENUMBERS)
    spectrum = np.fft.rfft(np.exp(-((lag / width[:, None]) ** 2) / 2)).real
    weights = np.fft.irfft(np.sqrt(spectrum))[:, : _NARROW_REACH + 1]
    return (weights / weights[:, :1]).astype(np.float32)


def _narrow_weights(width: np.ndarray) -> np.ndarray:
    """Return the (..., distance in cells) weights for widths under `NARROW_WIDTH`. Others get those of the widest."""
    entry = np.minimum(width / NARROW_WIDTH * _TABULATED_WIDTHS, _TABULATED_WIDTHS - 1).astype(int)
    return _table_of_narrow_weights()[entry]


def _weights(width: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Return the (row, distance in cells) weights for each row's `width`. They are 0 beyond the row's `reach`."""
    distance = np.arange(reach.max() + 1)
    weights = np.exp(-((distance / width[:, None]) ** 2))
    is_narrow = width < NARROW_WIDTH
    weights[is_narrow, : _NARROW_REACH + 1] = _narrow_weights(width[is_narrow])[:, : distance.size]
    return np.where(distance <= reach[:, None], weights, 0)


def along_rows(noise: np.ndarray, width: np.ndarray, columns: int, periodic: bool) -> np.ndarray:
    """Blur each row of `noise` with its own `width`, and return the middle `columns` of the result."""
    reach = _reach_in_cells(width, noise.shape[1], periodic)
    weights = _weights(width, reach)
    margin = (noise.shape[1] - columns) // 2
    padding = reach.max()
    padded = np.ascontiguousarray(np.pad(noise, ((0, 0), (padding, padding)), "wrap" if periodic else "constant"))
    blurred = np.zeros((len(noise), columns), np.float32)
    _add_along_rows(padded, padding + margin, weights.astype(np.float32), reach, blurred)

    # A cell's variance is the sum of its squared weights on both sides, as far as the noise goes. Its own weight of 1
    # counts half for each side.
    variance_within = np.cumsum(weights**2, axis=1).astype(np.float32) - 0.5
    cells_to_the_left = [padding] if periodic else np.minimum(margin + np.arange(columns), padding)
    from_left = variance_within[:, cells_to_the_left]
    from_right = np.flip(from_left, axis=1)
    return blurred / np.sqrt(from_left + from_right)


def across_rows(noise: np.ndarray, width: np.ndarray, periodic: bool) -> np.ndarray:
    """Blur each column of `noise`, and return as many of the middle rows as `width` has. Each has its own width."""
    reach = _reach_in_cells(width, len(noise), periodic)
    offsets = np.arange(-reach.max(), reach.max() + 1)
    margin = (len(noise) - width.size) // 2
    source_rows = margin + np.arange(width.size)[:, None] + offsets
    weights = _weights(width, reach).take(abs(offsets).astype(int), axis=1)
    if not periodic:
        weights[(source_rows < 0) | (source_rows >= len(noise))] = 0
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    blurred = np.zeros((width.size, noise.shape[1]), np.float32)
    _add_across_rows(np.ascontiguousarray(noise), source_rows % len(noise), weights.astype(np.float32, "C"), blurred)
    return blurred


@inline_kernel
def _add_multiple(weight: float, source: np.ndarray, total: np.ndarray) -> None:
    """Add to `total` the start of `source`, times `weight`."""
    for i in range(total.size):
        total[i] += weight * source[i]


@leaf_kernel
def _add_along_rows(
    padded: np.ndarray, first_column: int, weights: np.ndarray, reach: np.ndarray, blurred: np.ndarray
) -> None:
    """Add to each row of `blurred` weighted, shifted copies of that row of `padded`, from its `first_column` on."""
    for j in range(len(blurred)):
        for offset in range(-reach[j], reach[j] + 1):
            _add_multiple(weights[j, abs(offset)], padded[j][first_column + offset :], blurred[j])


@leaf_kernel
def _add_across_rows(noise: np.ndarray, source_rows: np.ndarray, weights: np.ndarray, blurred: np.ndarray) -> None:
    """Add to row j of `blurred` the rows `source_rows[j]` of `noise`, times `weights[j]`."""
    for j in range(len(blurred)):
        for k in range(weights.shape[1]):
            if weights[j, k]:
                _add_multiple(weights[j, k], noise[source_rows[j, k]], blurred[j])


def cell_by_cell(noise: np.ndarray, width: np.ndarray, periodic: bool) -> np.ndarray:
    """Blur each column of `noise` with a `width` for each cell. The result has the (row, column) shape of `width`."""
    blurred = np.empty(width.shape, np.float32)
    # A few columns are taken at a time, so that the long reach beside a pole costs nothing elsewhere.
    for first in range(0, width.shape[1], _COLUMNS_AT_ONCE):
        columns = slice(first, first + _COLUMNS_AT_ONCE)
        strip_width = width[:, columns].copy()
        strip_noise = noise[:, columns].copy()
        is_narrow = strip_width < NARROW_WIDTH
        strip = np.empty(strip_width.shape, np.float32)
        if not is_narrow.all():
            reach = _reach_in_cells(strip_width.max(axis=1), len(noise), periodic)
            scratch = np.empty((5, strip_width.shape[1]))
            _blur_columns(strip_noise, np.exp(-1 / strip_width**2), reach, periodic, scratch, strip)
        if is_narrow.any():
            np.copyto(strip, _blur_narrowly(strip_noise, strip_width, periodic), where=is_narrow)
        blurred[:, columns] = strip
    return blurred


def _blur_narrowly(noise: np.ndarray, width: np.ndarray, periodic: bool) -> np.ndarray:
    """Return what `cell_by_cell` does, in the cells whose `width` is under `NARROW_WIDTH`."""
    weights = _narrow_weights(width)
    reach = int(_reach_in_cells(np.zeros(()), len(noise), periodic))
    margin = (len(noise) - len(width)) // 2
    total = np.zeros(width.shape, np.float32)
    variance = np.zeros(width.shape, np.float32)
    for offset in range(-reach, reach + 1):
        source_rows = margin + np.arange(len(width)) + offset
        has_noise = periodic | ((source_rows >= 0) & (source_rows < len(noise)))
        weight = weights[..., abs(offset)] * has_noise[:, None]
        total += weight * noise[source_rows % len(noise)]
        variance += weight**2
    return total / np.sqrt(variance)


@leaf_kernel
def _blur_columns(
    noise: np.ndarray,
    first_weight: np.ndarray,
    reach: np.ndarray,
    periodic: bool,
    scratch: np.ndarray,
    blurred: np.ndarray,
) -> None:
    """Fill `blurred` with the blurred columns of `noise`. `first_weight` is each cell's weight for the next row.

    With w that weight, the weight k rows away is w^(k^2). It is found with no exponential: each weight is the one
    before times a ratio, w^(2k - 1), and each ratio is the one before times w^2. `scratch` is five rows to work in.
    """
    rows, columns = blurred.shape
    margin = (len(noise) - rows) // 2
    total = scratch[0]
    sum_of_squares = scratch[1]
    weight = scratch[2]
    ratio = scratch[3]
    ratio_of_ratios = scratch[4]
    for j in range(rows):
        centre = j + margin
        for i in range(columns):
            total[i] = noise[centre, i]
            sum_of_squares[i] = 1.0
            weight[i] = 1.0
            ratio[i] = first_weight[j, i]
            ratio_of_ratios[i] = first_weight[j, i] * first_weight[j, i]
        for k in range(1, reach[j] + 1):
            for i in range(columns):
                weight[i] = weight[i] * ratio[i] if weight[i] > _NEGLIGIBLE_WEIGHT else 0.0
                ratio[i] = ratio[i] * ratio_of_ratios[i] if weight[i] > 0 else 0.0
            for source in (centre - k, centre + k):
                if periodic or 0 <= source < len(noise):
                    row = noise[source % len(noise)]
                    for i in range(columns):
                        total[i] += weight[i] * row[i]
                        sum_of_squares[i] += weight[i] * weight[i]
        for i in range(columns):
            blurred[j, i] = total[i] / np.sqrt(sum_of_squares[i])
