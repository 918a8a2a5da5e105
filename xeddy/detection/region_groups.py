"""Gives each cell a group, which decides what cells may join into one region (see `regions.py`).

Two cells that touch at a side or corner are in the same region if they are in the same group.
"""

import numpy as np

from xeddy.detection.minima import CELL_I, CELL_J
from xeddy.kernels.arrays import unsigned
from xeddy.kernels.compiled import inline_kernel, leaf_kernel
from xeddy.kernels.stencil import Periodic, value_at, wrap_index

OUTSIDE = 0  # the group of a cell that lies in no region
UNCLAIMED = -1  # the owner of a cell that no core has reached yet

_NEIGHBOURS = ((0, 1), (1, 0), (0, -1), (-1, 0), (1, 1), (1, -1), (-1, 1), (-1, -1))


@leaf_kernel
def group_cells(field: np.ndarray, level: float, vorticity: np.ndarray, by_rotation: bool, group: np.ndarray) -> None:
    """Fill the (y, x) `group` with 1 where `field < level`, and with `OUTSIDE` elsewhere.

    With `by_rotation`, inside cells that turn clockwise get -1.
    """
    for j in range(field.shape[0]):
        for i in range(field.shape[1]):
            inside_group = -1 if by_rotation and vorticity[j, i] < 0 else 1
            group[j, i] = inside_group if field[j, i] < level else OUTSIDE


@inline_kernel
def group_at(group: np.ndarray, j: int, i: int, periodic: Periodic) -> int:
    """Return the group of any cell (j, i). A periodic axis wraps round, and past any other edge it is `OUTSIDE`."""
    ny, nx = group.shape
    if unsigned(j) < unsigned(ny) and unsigned(i) < unsigned(nx):
        return group[unsigned(j), unsigned(i)]
    if (periodic[0] or 0 <= j < ny) and (periodic[1] or 0 <= i < nx):
        return group[wrap_index(j, ny), wrap_index(i, nx)]
    return OUTSIDE


@leaf_kernel
def split_among_cores(
    field: np.ndarray, cores: np.ndarray, periodic: Periodic, group: np.ndarray, owner: np.ndarray, queue: np.ndarray
) -> None:
    """Change `group` so that each of one frame's cores has a group to itself, and so a region to itself.

    All cores spread outward together, breadth first, each within its old group. In a first pass a core takes only the
    cells that drain to it, which are those whose lowest neighbour it holds. In a second pass the nearest core takes
    each cell that is left. `owner` (y, x) and `queue` (cell, 2) are scratch.
    """
    ny, nx = field.shape
    owner[:] = UNCLAIMED
    for core in range(len(cores)):
        j, i = int(cores[core, CELL_J]), int(cores[core, CELL_I])
        queue[core, 0], queue[core, 1] = j, i
        owner[j, i] = core
    queued = len(cores)
    for only_draining in (True, False):
        done = 0
        while done < queued:
            j, i = queue[done, 0], queue[done, 1]
            for dj, di in _NEIGHBOURS:
                near_j, near_i = wrap_index(j + dj, ny), wrap_index(i + di, nx)
                if group_at(group, j + dj, i + di, periodic) != group[j, i] or owner[near_j, near_i] != UNCLAIMED:
                    continue
                if not only_draining or field[j, i] <= _lowest_around(field, group, near_j, near_i, periodic):
                    owner[near_j, near_i] = owner[j, i]
                    queue[queued, 0], queue[queued, 1] = near_j, near_i
                    queued += 1
            done += 1
    group[:] = OUTSIDE
    for k in range(queued):
        j, i = queue[k, 0], queue[k, 1]
        # The groups count from 1, since 0 is `OUTSIDE`.
        group[j, i] = owner[j, i] + 1


@leaf_kernel
def _lowest_around(field: np.ndarray, group: np.ndarray, j: int, i: int, periodic: Periodic) -> float:
    """Return the field's lowest value in the cell (j, i) and those of its eight neighbours that are in its group."""
    lowest = field[j, i]
    for dj, di in _NEIGHBOURS:
        if group_at(group, j + dj, i + di, periodic) == group[j, i]:
            lowest = min(lowest, value_at(field, j + dj, i + di, periodic))
    return lowest
