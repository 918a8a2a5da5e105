"""Draws Gaussian fields of unit variance that are correlated in space and in time, on any grid.

Their correlation is exp(-((distance / length scale)^2 + (lag / time scale)^2) / 2). Fields of white noise are drawn at
fixed, evenly spaced times, the knots, each from a seed of its own. A frame, which is one member's field at one time, is
a weighted sum of the fields at the knots near it, blurred in space. It depends only on the seed, its member and its
time, and so never on the chunking.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from xeddy.core.grid import Grid
from xeddy.estimation.perturbation import blurring
from xeddy.estimation.perturbation.blurring import REACH
from xeddy.kernels.keyed_noise import fill_normal

_KNOTS_PER_TIME_SCALE = 1.5


class _BlurWidths(NamedTuple):
    """A length scale in cells along each axis. Each array broadcasts to (y, x), and has one column if it can."""

    along_x: np.ndarray
    along_y: np.ndarray


def noise_with_one_length(
    seed: int, member: int, seconds: np.ndarray, grid: Grid, length_scale: float, time_scale: float
) -> np.ndarray:
    """Return one member's (time, y, x) noise at the times `seconds`, with the same length scale everywhere."""
    widths = _widths_in_cells(grid, length_scale)
    shape = _shape_with_margins(grid, widths)

    # Knots are usually fewer than frames, so it is they that are blurred.
    def blurred_knot(knot: int) -> np.ndarray:
        return _blur(_white_noise(seed, member, knot, shape), grid, widths)

    return np.array(list(_sum_nearby_knots(blurred_knot, seconds / time_scale)))


def noise_with_varying_length(
    seed: int,
    member: int,
    seconds: np.ndarray,
    grid: Grid,
    lengths: Sequence[np.ndarray],
    longest: np.ndarray,
    time_scale: float,
) -> np.ndarray:
    """Return one member's (time, y, x) noise at the times `seconds`, with a length scale for each time and place.

    Each of `lengths` broadcasts to (y, x), varies slowly over it, and is at most `longest`.
    """
    # The margins must be the same in every frame. These hold nearly all of the weight, even at the longest length.
    shape = _shape_with_margins(grid, _widths_in_cells(grid, longest / 2))
    frames = _sum_nearby_knots(lambda knot: _white_noise(seed, member, knot, shape), seconds / time_scale)
    return np.array([_blur(white, grid, _widths_in_cells(grid, length)) for white, length in zip(frames, lengths)])


def _sum_nearby_knots(field_at_knot: Callable[[int], np.ndarray], times_in_scales: np.ndarray) -> Iterator[np.ndarray]:
    """Yield for each time a weighted sum of the independent fields at the knots near it, with their variance."""
    reach = REACH * _KNOTS_PER_TIME_SCALE
    fields: dict[int, np.ndarray] = {}
    for time_in_knots in times_in_scales * _KNOTS_PER_TIME_SCALE:
        knots = np.arange(int(np.ceil(time_in_knots - reach)), int(np.floor(time_in_knots + reach)) + 1)
        weights = np.exp(-(((knots - time_in_knots) / _KNOTS_PER_TIME_SCALE) ** 2))
        weights = (weights / np.linalg.norm(weights)).astype(np.float32)
        # The fields that the time before used are kept if they are still in reach.
        fields = {knot: fields[knot] if knot in fields else field_at_knot(knot) for knot in knots.tolist()}
        frame = np.zeros_like(fields[knots[0]])
        for field, weight in zip(fields.values(), weights):
            frame += weight * field
        yield frame


def _white_noise(seed: int, member: int, knot: int, shape: tuple[int, int]) -> np.ndarray:
    """Return the field of independent standard normal numbers that belongs to one member at one knot."""
    # A knot before 1970 has a negative number, which no seed may have.
    key = np.random.SeedSequence((seed, member, knot % 2**64)).generate_state(1, np.uint64)[0]
    noise = np.empty(shape, np.float32)
    fill_normal(key, 0, noise.reshape(-1))
    return noise


def _widths_in_cells(grid: Grid, length: float | np.ndarray) -> _BlurWidths:
    """Convert a length scale in metres to cells. A cell of unknown size gets a typical width."""

    def in_cells(cell_side: np.ndarray) -> np.ndarray:
        width = _as_column_if_possible(length) / _as_column_if_possible(cell_side)
        return np.where(np.isnan(width), np.median(length) / grid.cell_size, width)

    dx, dy = grid.cell_sides
    return _BlurWidths(in_cells(dx), in_cells(dy))


def _as_column_if_possible(values: float | np.ndarray) -> np.ndarray:
    """Return `values` as a 2-D array, cut to its first column if all columns are the same."""
    values = np.atleast_2d(values)
    first_column = values[:, :1]
    return first_column if (values == first_column).all() else values


def _shape_with_margins(grid: Grid, widths: _BlurWidths) -> tuple[int, int]:
    """Return the (y, x) shape of the white noise, which has a margin beyond each edge that is not periodic.

    Noise from beyond an edge keeps the correlation there the same as inside.
    """
    ny, nx = grid.shape
    periodic_y, periodic_x = grid.periodic
    at_south_and_north = np.broadcast_to(widths.along_y, grid.shape)[[0, -1], :]
    at_west_and_east = np.broadcast_to(widths.along_x, grid.shape)[:, [0, -1]]
    margin_y = 0 if periodic_y else _margin(at_south_and_north, ny)
    margin_x = 0 if periodic_x else _margin(at_west_and_east, nx)
    return ny + 2 * margin_y, nx + 2 * margin_x


def _margin(widths_at_edges: np.ndarray, size: int) -> int:
    """Return the cells that the blur typically reaches beyond an edge, but at most twice the axis's `size`."""
    return int(min(REACH * np.median(widths_at_edges) + 1, 2 * size))


def _blur(white: np.ndarray, grid: Grid, widths: _BlurWidths) -> np.ndarray:
    """Blur white noise that has margins along x and then along y, into a (y, x) field of unit variance."""
    ny, nx = grid.shape
    periodic_y, periodic_x = grid.periodic
    along_x = np.broadcast_to(widths.along_x, (ny, widths.along_x.shape[1]))
    along_y = np.broadcast_to(widths.along_y, (ny, widths.along_y.shape[1]))
    # The rows of the margins are blurred along x too, with the widths of the nearest row of the grid.
    margin_y = (len(white) - ny) // 2
    along_x = along_x[np.clip(np.arange(len(white)) - margin_y, 0, ny - 1)]

    has_one_width_per_row = along_x.shape[1] == 1 and along_y.shape[1] == 1
    if has_one_width_per_row:
        blurred_in_x = blurring.along_rows(white, along_x[:, 0], nx, periodic_x)
        return blurring.across_rows(blurred_in_x, along_y[:, 0], periodic_y)
    blurred_in_x = blurring.cell_by_cell(white.T, np.broadcast_to(along_x, (len(white), nx)).T, periodic_x).T
    return blurring.cell_by_cell(blurred_in_x, np.broadcast_to(along_y, grid.shape), periodic_y)
