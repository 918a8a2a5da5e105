"""Gaussian fields of unit variance, correlated in space and time, on any grid.

White noise is drawn at evenly spaced knots in time, each from its own seed, and smoothed. A frame depends
only on its member and its time, so never on the chunking.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from xeddy.core.grid import Grid
from xeddy.estimation.perturbation import blurring
from xeddy.estimation.perturbation.blurring import REACH
from xeddy.kernels.keyed_noise import fill_normal

_KNOTS_PER_TIME_SCALE = 1.5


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
        reach = REACH * _KNOTS_PER_TIME_SCALE
        near = np.arange(int(np.ceil(position - reach)), int(np.floor(position + reach)) + 1)
        weights = np.exp(-(((near - position) / _KNOTS_PER_TIME_SCALE) ** 2))
        knots = {number: knots[number] if number in knots else knot(number % 2**64) for number in near.tolist()}
        frame = np.zeros_like(knots[near[0]])
        for field, weight in zip(knots.values(), (weights / np.linalg.norm(weights)).astype(np.float32)):
            frame += weight * field
        yield frame


def _widths(grid: Grid, length: float | np.ndarray) -> list[np.ndarray]:
    """In cells, along x and along y, as arrays that broadcast to (y, x)."""
    widths = [_by_row_if_even(length) / _by_row_if_even(side) for side in grid.cell_sides]
    return [np.where(own == own, own, np.median(length) / grid.cell_size) for own in widths]


def _by_row_if_even(values: float | np.ndarray) -> np.ndarray:
    values = np.atleast_2d(values)
    return values[:, :1] if (values == values[:, :1]).all() else values


def _margins(grid: Grid, widths: list[np.ndarray]) -> list[int]:
    """Along x and y. Noise from beyond a closed edge keeps the correlation there the same as inside."""
    along_x, along_y = (np.broadcast_to(own, grid.shape) for own in widths)
    return [
        0 if periodic else int(min(REACH * np.median(width[[0, -1]]) + 1, 2 * len(width)))
        for width, periodic in zip((along_x.T, along_y), grid.periodic[::-1])
    ]


def _white(keys: tuple[int, ...], grid: Grid, margins: list[int]) -> np.ndarray:
    """(y, x), with margins."""
    noise = np.empty([size + 2 * margin for size, margin in zip(grid.shape, margins[::-1])], np.float32)
    fill_normal(np.random.SeedSequence(keys).generate_state(1, np.uint64)[0], 0, noise.reshape(-1))
    return noise


def _smooth(white: np.ndarray, grid: Grid, widths: list[np.ndarray]) -> np.ndarray:
    """Each pass keeps the unit variance of its input."""
    (ny, nx), margin_y = grid.shape, (len(white) - grid.y.size) // 2
    along_x, along_y = (np.broadcast_to(own, (ny, own.shape[1])) for own in widths)
    along_x = along_x[np.clip(np.arange(len(white)) - margin_y, 0, ny - 1)]
    if along_x.shape[1] == along_y.shape[1] == 1:
        halfway = blurring.along_rows(white, along_x[:, 0], nx, grid.periodic[1])
        return blurring.across_rows(halfway, along_y[:, 0], grid.periodic[0])
    halfway = blurring.cell_by_cell(white.T, np.broadcast_to(along_x, (len(white), nx)).T, grid.periodic[1])
    return blurring.cell_by_cell(halfway.T, np.broadcast_to(along_y, grid.shape), grid.periodic[0])
