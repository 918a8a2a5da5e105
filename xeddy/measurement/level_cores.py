"""Finds every place on one level of the ocean around which the water turns, however weakly.

Such a core is a negative minimum of the Okubo-Weiss parameter W. There is no threshold, since the flow weakens many
times over with depth, and a core is judged only against the others of its own column.
"""

import math
from typing import NamedTuple

import numpy as np

from xeddy.core import blocks
from xeddy.core.grid import Grid, Metric
from xeddy.core.water import pack_water
from xeddy.detection import minima
from xeddy.detection.okubo_weiss_search import drop_rounding_noise
from xeddy.diagnostics.gradients import fill_deformation
from xeddy.kernels.compiled import inline_kernel, kernel, leaf_kernel
from xeddy.kernels.stencil import Periodic, value_at


class LevelCores(NamedTuple):
    """The cores of one level in a block's frames. Frame f has the cores `starts[f]:starts[f + 1]`.

    A block keeps these for all of its levels at once, so they are in single precision.
    """

    starts: np.ndarray
    row: np.ndarray  # fractional
    column: np.ndarray
    vorticity: np.ndarray  # 1/s
    radius: np.ndarray  # metres: that of a circle as large as the region around the core in which W is negative
    water: np.ndarray  # (frame, byte): the packed flags of the cells that hold data


def cores_of_level(u: np.ndarray, v: np.ndarray, grid: Grid) -> LevelCores:
    """Find the cores in the (member, time, y, x) velocities of one level."""
    u_frames = blocks.as_frames(u)
    v_frames = blocks.as_frames(v)
    frame_count = len(u_frames)
    cores = _search_frames(u_frames, v_frames, grid.metric, grid.periodic)
    return LevelCores(
        starts=np.searchsorted(cores[:, minima.FRAME], np.arange(frame_count + 1)),
        row=cores[:, minima.ROW].astype(np.float32),
        column=cores[:, minima.COLUMN].astype(np.float32),
        vorticity=cores[:, minima.VORTICITY].astype(np.float32),
        radius=np.sqrt(cores[:, minima.AREA] / np.pi).astype(np.float32),
        water=pack_water(u).reshape(frame_count, -1),
    )


@kernel
def _search_frames(u: np.ndarray, v: np.ndarray, metric: Metric, periodic: Periodic) -> np.ndarray:
    """Return the core table (see `xeddy.detection.minima`) of (frame, y, x) velocities, filled up to its areas."""
    frame_count, ny, nx = u.shape
    okubo_weiss = np.empty((ny, nx))
    vorticity = np.empty((ny, nx))
    gradient_scratch = np.empty((4, nx))
    is_candidate, patch = minima.new_scratch(nx)
    table = minima.new_core_table((frame_count, ny, nx))
    count = 0
    for frame in range(frame_count):
        fill_deformation(u[frame], v[frame], metric, periodic, False, gradient_scratch, okubo_weiss, vorticity)
        first = count
        count, _, _ = minima.add_minima(
            okubo_weiss, okubo_weiss, 0.0, 0.0, frame, periodic, is_candidate, patch, table, count
        )
        minima.add_vorticity(vorticity, periodic, patch, table[first:count])
        count -= drop_rounding_noise(u[frame], v[frame], metric, table[first:count])
        for core in range(first, count):
            j, i = int(table[core, minima.CELL_J]), int(table[core, minima.CELL_I])
            table[core, minima.AREA] = _turning_area(okubo_weiss, vorticity, j, i, periodic) * metric.area[j, i]
    return table[:count]


@leaf_kernel
def _turning_area(okubo_weiss: np.ndarray, vorticity: np.ndarray, j: int, i: int, periodic: Periodic) -> float:
    """Return the area, in cells, of the region around the cell (j, i) in which W is negative.

    The region is measured along eight rays, each of which stands for an eighth of a circle. Unlike a whole contour,
    rays take in little of a neighbour that the region touches.
    """
    squared_lengths = 0.0
    for dj in range(-1, 2):
        for di in range(-1, 2):
            if dj != 0 or di != 0:
                steps = _steps_to_zero(okubo_weiss, vorticity, j, i, dj, di, periodic)
                squared_lengths += steps**2 * (dj * dj + di * di)
    return math.pi * squared_lengths / 8


@leaf_kernel
def _steps_to_zero(
    okubo_weiss: np.ndarray, vorticity: np.ndarray, j: int, i: int, dj: int, di: int, periodic: Periodic
) -> float:
    """Return how many steps of (dj, di) lead from the cell (j, i) to where W is zero, or to the coast."""
    # A ray may go right round a periodic domain.
    most_steps = max(okubo_weiss.shape[0], okubo_weiss.shape[1])
    for step in range(1, most_steps):
        row, column = j + step * dj, i + step * di
        if value_at(okubo_weiss, row, column, periodic) < 0:
            continue
        outer = _excess_of_strain(okubo_weiss, vorticity, row, column, periodic)
        inner = _excess_of_strain(okubo_weiss, vorticity, row - dj, column - di, periodic)
        share = outer / (outer - inner)
        return step - (0.5 if math.isnan(share) else share)
    return most_steps


@inline_kernel
def _excess_of_strain(okubo_weiss: np.ndarray, vorticity: np.ndarray, j: int, i: int, periodic: Periodic) -> float:
    """Return the strain less the size of the vorticity. It is zero where W is, and three times straighter there."""
    spin = abs(value_at(vorticity, j, i, periodic))
    return math.sqrt(abs(value_at(okubo_weiss, j, i, periodic) + spin**2)) - spin
