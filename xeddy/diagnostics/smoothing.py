"""A high-pass filter that ignores land."""

import functools
from typing import NamedTuple

import numpy as np

from xeddy.core.grid import Grid
from xeddy.core.water import unpack_water
from xeddy.kernels.compiled import inline_kernel, leaf_kernel

_PASSES = 3


def high_pass(frames: np.ndarray, grid: Grid, wavelength: float) -> np.ndarray:
    """(frame, y, x) fields less their smooth part. A wave of `wavelength` keeps half its amplitude.

    The smooth part is a mean over water, weighted by a near-Gaussian of the same size in metres everywhere.
    Three running means along each axis make that kernel, at a cost that does not depend on its size.
    """
    result = np.empty(frames.shape)
    coasts = [np.packbits(frame == frame).tobytes() for frame in frames]
    smoother = _smoother_for(grid, wavelength)
    for number in sorted(range(len(frames)), key=coasts.__getitem__):
        frame, weight = frames[number], _weight_on_water(grid, wavelength, coasts[number])
        np.subtract(frame, smoother.smooth(np.where(frame == frame, frame, np.float64(0))) / weight, out=result[number])
    return result


class _Lines:
    """Three running means along each row, which reach as far as `reach` says in each cell."""

    def __init__(self, reach: np.ndarray, periodic: bool) -> None:
        self._reach, self._periodic = np.maximum(reach, 0.5, order="C"), periodic
        self._is_even = np.ptp(self._reach, axis=1) == 0
        # Margins carry what spills past a closed edge back in, so that the three passes make one symmetric kernel.
        widest = np.minimum(reach[:, [0, -1]].max(axis=1), 4 * reach.shape[1])
        self._margins = (widest.astype(int) + 1) * (not periodic)

    def smooth(self, field: np.ndarray) -> np.ndarray:
        result, scratch = np.empty(field.shape), np.empty((2, field.shape[1] + 2 * self._margins.max() + 1))
        rows = np.ascontiguousarray(field)
        _running_means(rows, self._reach, self._is_even, self._margins, self._periodic, scratch, result)
        return result


class _Smoother(NamedTuple):
    along_x: _Lines
    along_y: _Lines

    def smooth(self, field: np.ndarray) -> np.ndarray:
        return self.along_y.smooth(self.along_x.smooth(field).T).T


@functools.lru_cache(maxsize=2)
def _smoother_for(grid: Grid, wavelength: float) -> _Smoother:
    sigma = wavelength * np.sqrt(2 * np.log(2)) / (2 * np.pi)
    along_x, along_y = (np.broadcast_to(np.nan_to_num(sigma / side, nan=1.0), grid.shape) for side in grid.cell_sides)
    return _Smoother(_Lines(along_x, grid.periodic[1]), _Lines(along_y.T, grid.periodic[0]))


@functools.lru_cache(maxsize=4)
def _weight_on_water(grid: Grid, wavelength: float, packed_water: bytes) -> np.ndarray:
    """The share of the smoother's weight. Most frames have the same coasts, and so the same."""
    water = unpack_water(np.frombuffer(packed_water, np.uint8), grid.shape)
    return np.where(water, _smoother_for(grid, wavelength).smooth(water.astype(float)), np.nan)


@inline_kernel
def _integral(sums: np.ndarray, position: float, periodic: bool) -> float:
    """Of a row up to a fractional position, from its running sums."""
    size, turns = sums.size - 1, 0.0
    if not 0 <= position < size:
        turns = np.floor(position / size) if periodic else 0.0
        position = min(max(position - turns * size, 0.0), size - 1e-9)
    cell = int(position)
    return turns * sums[size] + sums[cell] + (position - cell) * (sums[cell + 1] - sums[cell])


@leaf_kernel
def _running_means(
    field: np.ndarray,
    reach: np.ndarray,
    is_even: np.ndarray,
    margins: np.ndarray,
    periodic: bool,
    scratch: np.ndarray,
    result: np.ndarray,
) -> None:
    size = field.shape[1]
    for j in range(len(field)):
        margin = margins[j]
        row, sums = scratch[0][: size + 2 * margin], scratch[1][: size + 2 * margin + 1]
        for i in range(row.size):
            row[i] = field[j, i - margin] if margin <= i < margin + size else 0.0
        # Where the reach is the same all along a row, only this many cells at each end need their own arithmetic.
        ends = int(reach[j, 0] + 0.5) + 1 if is_even[j] else row.size
        inner = max(row.size - 2 * ends, 0)
        for _ in range(_PASSES):
            sums[0] = total = 0.0
            for i in range(row.size):
                sums[i + 1] = total = total + row[i]
            _even_means(sums, reach[j, 0], row[ends : ends + inner])
            for k in range(row.size - inner):
                i = k if k < ends else k + inner
                own = reach[j, min(max(i - margin, 0), size - 1)]
                within = _integral(sums, i + 0.5 + own, periodic) - _integral(sums, i + 0.5 - own, periodic)
                row[i] = within / (2 * own)
        for i in range(size):
            result[j, i] = row[margin + i]


@inline_kernel
def _even_means(sums: np.ndarray, reach: float, means: np.ndarray) -> None:
    """Each is over some whole cells and a part of the next on both sides. The first such part is of cell 1."""
    whole = int(reach + 0.5)
    part, last, per_cell = reach + 0.5 - whole, sums[2 * whole + 1 :], 1 / (2 * reach)
    for i in range(means.size):
        means[i] = ((1 - part) * (last[i] - sums[i + 2]) + part * (last[i + 1] - sums[i + 1])) * per_cell
