"""A high-pass filter that ignores land."""

import numpy as np

from xeddy.core.grid import Grid
from xeddy.kernels.compiled import inline_kernel, leaf_kernel

_PASSES = 3


def high_pass(frames: np.ndarray, grid: Grid, wavelength: float) -> np.ndarray:
    """(frame, y, x) fields less their smooth part. A wave of `wavelength` keeps half its amplitude.

    The smooth part is a mean over water, weighted by a near-Gaussian of the same size in metres everywhere.
    Three running means along each axis make that kernel, at a cost that does not depend on its size.
    """
    sigma = wavelength * np.sqrt(2 * np.log(2)) / (2 * np.pi)
    along_x, along_y = (np.broadcast_to(np.nan_to_num(sigma / side, nan=1.0), grid.shape) for side in grid.cell_sides)
    along_x, along_y = along_x.copy(), along_y.T.copy()

    def smooth(field: np.ndarray) -> np.ndarray:
        halfway = np.ascontiguousarray(_running_means(field, along_x, grid.periodic[1]).T)
        return _running_means(halfway, along_y, grid.periodic[0]).T

    result, water, weight = np.empty(frames.shape), None, None
    for frame, filtered in zip(frames, result):
        if water is None or not np.array_equal(water, frame == frame):
            water = frame == frame
            weight = np.where(water, smooth(water.astype(float)), np.nan)
        filtered[:] = frame - smooth(np.where(water, frame, 0).astype(float)) / weight
    return result


@inline_kernel
def _integral(sums: np.ndarray, position: float, periodic: bool) -> float:
    """Of a row up to a fractional position, from its running sums."""
    size, turns = sums.size - 1, 0.0
    if not 0 <= position < size:
        turns = np.floor(position / size) if periodic else 0.0
        position = min(max(position - turns * size, 0.0), size - 1e-9)
    cell = int(position)
    return turns * sums[size] + sums[cell] + (position - cell) * (sums[cell + 1] - sums[cell])


def _running_means(field: np.ndarray, reach: np.ndarray, periodic: bool) -> np.ndarray:
    # Margins carry what spills past a closed edge back in, so that the three passes make one symmetric kernel.
    size, result = field.shape[1], np.empty_like(field)
    margins = (np.minimum(reach[:, [0, -1]].max(axis=1), 4 * size).astype(int) + 1) * (not periodic)
    _fill_running_means(field, reach, margins, periodic, np.empty((2, size + 2 * margins.max() + 1)), result)
    return result


@leaf_kernel
def _fill_running_means(
    field: np.ndarray, reach: np.ndarray, margins: np.ndarray, periodic: bool, scratch: np.ndarray, result: np.ndarray
) -> None:
    size = field.shape[1]
    for j in range(len(field)):
        margin = margins[j]
        row, sums = scratch[0][: size + 2 * margin], scratch[1][: size + 2 * margin + 1]
        for i in range(row.size):
            row[i] = field[j, i - margin] if margin <= i < margin + size else 0.0
        for _ in range(_PASSES):
            sums[0] = total = 0.0
            for i in range(row.size):
                sums[i + 1] = total = total + row[i]
            for i in range(row.size):
                own = max(reach[j, min(max(i - margin, 0), size - 1)], 0.5)
                within = _integral(sums, i + 0.5 + own, periodic) - _integral(sums, i + 0.5 - own, periodic)
                row[i] = within / (2 * own)
        for i in range(size):
            result[j, i] = row[margin + i]
