"""A high-pass and a low-pass filter that ignore land.

Their smoothing kernel is nearly Gaussian, and has the same size in metres everywhere. It is made of three running means
along each axis, whose cost does not depend on the kernel's size. Three means that each reach one half-width to either
side have that half-width as their standard deviation.
"""

import functools
from typing import NamedTuple

import numpy as np

from xeddy.core.grid import Grid
from xeddy.core.water import unpack_water
from xeddy.kernels.compiled import inline_kernel, leaf_kernel

_PASSES = 3
# A window this narrow is the cell alone, and leaves the field as it is.
_LEAST_HALF_WIDTH = 0.5
# A row's margin is at most about so many times its length. That bounds the work where cells are tiny, as beside a pole.
_WIDEST_MARGIN_IN_ROWS = 4
# A position this far short of a row's end, in cells, still lies in its last cell.
_JUST_INSIDE = 1e-9


def high_pass(frames: np.ndarray, grid: Grid, wavelength: float) -> np.ndarray:
    """Return (frame, y, x) fields less their smooth part. A wave of `wavelength` metres keeps half its amplitude.

    The smooth part is a weighted mean over water alone: the smoothed field, with 0 on land, divided by the smoothed
    mask of water. Land is NaN in the input and in the result.
    """
    result = np.empty(frames.shape)
    packed_water = [np.packbits(~np.isnan(frame)).tobytes() for frame in frames]
    smoother = _smoother_for(grid, wavelength)
    # Frames with the same coasts are taken together, so that they find their weight in the cache.
    for number in sorted(range(len(frames)), key=lambda number: packed_water[number]):
        frame = frames[number]
        zero_on_land = np.where(np.isnan(frame), np.float64(0), frame)
        weight = _weight_on_water(grid, wavelength, packed_water[number])
        np.subtract(frame, smoother.smooth(zero_on_land) / weight, out=result[number])
    return result


def low_pass(block: np.ndarray, grid: Grid, wavelength: float) -> tuple[np.ndarray]:
    """Return in a tuple the smooth part, which `high_pass` removes, of a (member, time, y, x) block."""
    frames = block.reshape(-1, *grid.shape)
    smooth = frames - high_pass(frames, grid, wavelength)
    return (smooth.reshape(block.shape).astype(block.dtype),)


class _RowSmoother:
    """Smooths each row of a 2-D field by three running means. `half_width` gives their reach in each cell, in cells."""

    def __init__(self, half_width: np.ndarray, periodic: bool) -> None:
        row_count, row_length = half_width.shape
        self._half_width = np.maximum(half_width, _LEAST_HALF_WIDTH, order="C")
        self._periodic = periodic
        self._is_uniform = np.ptp(self._half_width, axis=1) == 0
        # Margins carry what spills past a closed edge back in, so that the three passes make one symmetric kernel.
        if periodic:
            self._margins = np.zeros(row_count, int)
        else:
            at_ends = np.maximum(half_width[:, 0], half_width[:, -1])
            self._margins = np.minimum(at_ends, _WIDEST_MARGIN_IN_ROWS * row_length).astype(int) + 1

    def smooth(self, field: np.ndarray) -> np.ndarray:
        """Return the smoothed field, which counts as 0 past a closed edge."""
        result = np.empty(field.shape)
        scratch = np.empty((2, field.shape[1] + 2 * self._margins.max() + 1))
        field = np.ascontiguousarray(field)
        _smooth_rows(field, self._half_width, self._is_uniform, self._margins, self._periodic, scratch, result)
        return result


class _FrameSmoother(NamedTuple):
    """Smooths a (y, x) field along x and then along y."""

    along_x: _RowSmoother
    along_y: _RowSmoother

    def smooth(self, field: np.ndarray) -> np.ndarray:
        return self.along_y.smooth(self.along_x.smooth(field).T).T


@functools.lru_cache(maxsize=2)
def _smoother_for(grid: Grid, wavelength: float) -> _FrameSmoother:
    """Make the smoother that halves the amplitude of a wave of `wavelength` metres."""
    # A Gaussian multiplies a wave of wavenumber k by exp(-(k sigma)^2 / 2).
    sigma = wavelength * np.sqrt(2 * np.log(2)) / (2 * np.pi)
    dx, dy = grid.cell_sides
    half_width_x = np.broadcast_to(np.nan_to_num(sigma / dx, nan=1.0), grid.shape)
    half_width_y = np.broadcast_to(np.nan_to_num(sigma / dy, nan=1.0), grid.shape)
    periodic_y, periodic_x = grid.periodic
    return _FrameSmoother(_RowSmoother(half_width_x, periodic_x), _RowSmoother(half_width_y.T, periodic_y))


@functools.lru_cache(maxsize=4)
def _weight_on_water(grid: Grid, wavelength: float, packed_water: bytes) -> np.ndarray:
    """Return the share of the smoothing kernel that falls on water around each cell, with NaN on land.

    `packed_water` is the mask of water, with eight cells to a byte. Most frames have the same, so the result is cached.
    """
    water = unpack_water(np.frombuffer(packed_water, np.uint8), grid.shape)
    return np.where(water, _smoother_for(grid, wavelength).smooth(water.astype(float)), np.nan)


@leaf_kernel
def _smooth_rows(
    field: np.ndarray,
    half_width: np.ndarray,
    is_uniform: np.ndarray,
    margins: np.ndarray,
    periodic: bool,
    scratch: np.ndarray,
    result: np.ndarray,
) -> None:
    """Fill `result` with each row of `field` after three running means.

    Row j is first padded with `margins[j]` zeros at both ends. A mean is the difference of the row's running sums at
    the two ends of its window, over the window's width. `is_uniform[j]` says that all the row's windows are equally
    wide, which allows a quicker loop for those that do not reach its ends.
    """
    size = field.shape[1]
    for j in range(len(field)):
        margin = margins[j]
        row = scratch[0][: size + 2 * margin]
        sums = scratch[1][: row.size + 1]
        for i in range(row.size):
            row[i] = field[j, i - margin] if margin <= i < margin + size else 0.0
        # The quick loop does the `middle_cells`, and leaves `end_cells` at each end.
        end_cells = int(half_width[j, 0] + 0.5) + 1 if is_uniform[j] else row.size
        middle_cells = max(row.size - 2 * end_cells, 0)
        for _ in range(_PASSES):
            total = 0.0
            sums[0] = total
            for i in range(row.size):
                total += row[i]
                sums[i + 1] = total
            _fill_uniform_means(sums, half_width[j, 0], row[end_cells : end_cells + middle_cells])
            for k in range(row.size - middle_cells):
                i = k if k < end_cells else k + middle_cells
                # A cell of the margin takes the window of the nearest real cell.
                reach = half_width[j, min(max(i - margin, 0), size - 1)]
                window_sum = _sum_up_to(sums, i + 0.5 + reach, periodic) - _sum_up_to(sums, i + 0.5 - reach, periodic)
                row[i] = window_sum / (2 * reach)
        for i in range(size):
            result[j, i] = row[margin + i]


@inline_kernel
def _sum_up_to(sums: np.ndarray, position: float, periodic: bool) -> float:
    """Return a row's integral from its start to a fractional position, where cell i spans the positions i to i + 1.

    `sums[i]` is the sum of the first i cells. Past its ends a periodic row repeats, and any other is 0.
    """
    size = sums.size - 1
    whole_periods = 0.0
    if not 0 <= position < size:
        if periodic:
            whole_periods = np.floor(position / size)
        position = min(max(position - whole_periods * size, 0.0), size - _JUST_INSIDE)
    cell = int(position)
    return whole_periods * sums[size] + sums[cell] + (position - cell) * (sums[cell + 1] - sums[cell])


@inline_kernel
def _fill_uniform_means(sums: np.ndarray, half_width: float, means: np.ndarray) -> None:
    """Fill `means` with the means over equally wide windows, from a row's running sums.

    A window covers some whole cells, and a `fraction` of one more cell on each side. That of `means[0]` begins in
    cell 1. The mean blends the sum over the whole cells with the sum that takes in both further cells.
    """
    whole_cells = int(half_width + 0.5)
    fraction = half_width + 0.5 - whole_cells
    sums_at_window_end = sums[2 * whole_cells + 1 :]
    per_cell = 1 / (2 * half_width)
    for i in range(means.size):
        narrow_sum = sums_at_window_end[i] - sums[i + 2]
        wide_sum = sums_at_window_end[i + 1] - sums[i + 1]
        means[i] = ((1 - fraction) * narrow_sum + fraction * wide_sum) * per_cell
