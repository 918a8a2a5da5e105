"""Gaussian fields of unit variance, correlated in space and time, on any grid.

White noise is drawn at evenly spaced knots in time, each from its own seed, and smoothed. A frame depends
only on its member and its time, so never on the chunking.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from xeddy.core.grid import Grid
from xeddy.kernels.compiled import leaf_kernel

_KNOTS_PER_TIME_SCALE = 1.5
_COLUMNS_AT_ONCE = 16
_REACH = 2.5  # in correlation scales; a weight there is 0.2% of the largest


def correlated_noise(
    seed: int, member: int, seconds: np.ndarray, grid: Grid, length_scale: float, time_scale: float
) -> np.ndarray:
    """(time, y, x) with the correlation exp(-((distance / length_scale)^2 + (lag / time_scale)^2) / 2)."""
    widths = _widths(grid, length_scale)
    margins = _margins(grid, widths)

    def knot(number: int) -> np.ndarray:
        return _smooth(_white((seed, member, number), grid, margins), grid, widths)

    return np.array(list(_between_knots(knot, seconds / time_scale)))


def varying_noise(
    seed: int,
    member: int,
    seconds: np.ndarray,
    grid: Grid,
    lengths: Sequence[np.ndarray],
    longest: np.ndarray,
    time_scale: float,
) -> np.ndarray:
    """The same, with a length scale for each time that varies slowly over (y, x), and is at most `longest`."""
    # Margins must not change from frame to frame. These hold nearly all of the weight even at the longest.
    margins = _margins(grid, _widths(grid, longest / 2))
    frames = _between_knots(lambda number: _white((seed, member, number), grid, margins), seconds / time_scale)
    return np.array([_smooth(white, grid, _widths(grid, length)) for white, length in zip(frames, lengths)])


def _between_knots(knot: Callable[[int], np.ndarray], time_scales: np.ndarray) -> Iterator[np.ndarray]:
    """For each time, in time scales, the weighted sum of the independent fields at the knots near it."""
    knots: dict[int, np.ndarray] = {}
    for position in time_scales * _KNOTS_PER_TIME_SCALE:
        reach = _REACH * _KNOTS_PER_TIME_SCALE
        near = np.arange(int(np.ceil(position - reach)), int(np.floor(position + reach)) + 1)
        weights = np.exp(-(((near - position) / _KNOTS_PER_TIME_SCALE) ** 2))
        knots = {number: knots[number] if number in knots else knot(number % 2**64) for number in near.tolist()}
        frame = np.zeros_like(knots[near[0]])
        for field, weight in zip(knots.values(), (weights / np.linalg.norm(weights)).astype(np.float32)):
            frame += weight * field
        yield frame


def _widths(grid: Grid, length: float | np.ndarray) -> list[np.ndarray]:
    """In cells: along x as (x, y), and along y as (y, x)."""
    along_x, along_y = (
        np.broadcast_to(np.nan_to_num(length / side, nan=np.median(length) / grid.cell_size), grid.shape)
        for side in grid.cell_sides
    )
    return [np.ascontiguousarray(along_x.T), np.ascontiguousarray(along_y)]


def _margins(grid: Grid, widths: list[np.ndarray]) -> list[int]:
    """Along x and y. Noise from beyond a closed edge keeps the correlation there the same as inside."""
    return [
        0 if periodic else int(min(_REACH * np.median(width[[0, -1]]) + 1, 2 * len(width)))
        for width, periodic in zip(widths, grid.periodic[::-1])
    ]


def _white(key: tuple[int, ...], grid: Grid, margins: list[int]) -> np.ndarray:
    """(x, y), with margins."""
    shape = [size + 2 * margin for size, margin in zip(grid.shape[::-1], margins)]
    return np.random.default_rng(key).standard_normal(shape, np.float32)


def _smooth(white: np.ndarray, grid: Grid, widths: list[np.ndarray]) -> np.ndarray:
    margin_y = (white.shape[1] - grid.y.size) // 2
    along_x = np.pad(widths[0], ((0, 0), (margin_y, margin_y)), "edge")
    halfway = np.ascontiguousarray(_smooth_rows(white, along_x, grid.periodic[1]).T)
    return _smooth_rows(halfway, widths[1], grid.periodic[0])


def _smooth_rows(noise: np.ndarray, width: np.ndarray, periodic: bool) -> np.ndarray:
    """Smooth independent rows of unit variance along the first axis, keeping that variance.

    `width` is the correlation scale in cells at each output point. `noise` may have margins of extra rows.
    """
    result = np.empty(width.shape, np.float32)
    # A few columns at a time, so that the long kernels beside a pole cost nothing elsewhere.
    for first in range(0, width.shape[1], _COLUMNS_AT_ONCE):
        own = np.s_[:, first : first + _COLUMNS_AT_ONCE]
        widths, smooth = width[own].copy(), np.empty(result[own].shape, np.float32)
        taps = np.minimum(_REACH * widths.max(axis=1) + 1, (len(width) - 1) // 2 if periodic else len(noise))
        scratch = np.empty((5, widths.shape[1]))
        _smooth_columns(noise[own].copy(), np.exp(-1 / widths**2), taps.astype(int), periodic, scratch, smooth)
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
