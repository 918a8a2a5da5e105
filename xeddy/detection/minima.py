"""Cores as the minima of a field."""

import numpy as np

from xeddy.detection import contours
from xeddy.kernels.compiled import kernel, leaf_kernel
from xeddy.kernels.stencil import Periodic

# The columns of a table with a row for each core. `regions` fills those from AREA on.
FRAME, J, I, ROW, COLUMN, DEPTH, VORTICITY, AREA, CLOSED, REGION, START, STOP = range(12)  # noqa: E741
TABLE_WIDTH = 12


@kernel
def core_table(shape: tuple[int, int, int]) -> np.ndarray:
    """Room for the most minima that the frames can hold. Untouched pages cost no memory."""
    return np.empty((shape[0] * ((shape[1] + 1) // 2) * ((shape[2] + 1) // 2), TABLE_WIDTH))


@leaf_kernel
def add_minima(
    field: np.ndarray,
    excess: np.ndarray,
    level: float,
    ceiling: float,
    frame: int,
    periodic: Periodic,
    flags: np.ndarray,
    patch: np.ndarray,
    table: np.ndarray,
    count: int,
) -> tuple[int, int, int]:
    """Append to `table` the minima of `field` at which `excess < level`.

    Returns the new row count, and how many minima below `ceiling` were too shallow or beside land or an edge.
    `flags` (x,) and `patch` (3, 3) are scratch.
    """
    ny, nx = field.shape
    shallow = at_edge = 0
    for j in range(ny):
        row = field[j]
        # At a closed edge the row stands in for its missing neighbour.
        south = field[(j - 1) % ny if periodic[0] else max(j - 1, 0)]
        north = field[(j + 1) % ny if periodic[0] else min(j + 1, ny - 1)]
        for i in range(nx - 2):
            here = row[i + 1]
            beaten = (row[i] < here) | (row[i + 2] < here) | (south[i + 1] < here) | (north[i + 1] < here)
            flags[i + 1] = (here < ceiling) & ~beaten
        flags[0] = (row[0] < ceiling) & ~(row[1] < row[0])
        flags[nx - 1] = (row[nx - 1] < ceiling) & ~(row[nx - 2] < row[nx - 1])
        for i in range(nx):
            if not flags[i]:
                continue
            contours.neighbourhood(field, j, i, periodic, patch)
            if not contours.is_lowest(patch):
                continue
            if not excess[j, i] < level:
                shallow += 1
            elif not contours.is_whole(patch):
                at_edge += 1
            else:
                dj, di = contours.refined_minimum(patch)
                table[count, FRAME], table[count, J], table[count, I] = frame, j, i
                table[count, ROW], table[count, COLUMN] = j + dj, i + di
                table[count, DEPTH] = contours.value_near(patch, dj, di)
                count += 1
    return count, shallow, at_edge


@leaf_kernel
def add_vorticity(vorticity: np.ndarray, periodic: Periodic, patch: np.ndarray, table: np.ndarray) -> None:
    """Fill the vorticity column of one frame's rows."""
    for core in range(len(table)):
        j, i = int(table[core, J]), int(table[core, I])
        contours.neighbourhood(vorticity, j, i, periodic, patch)
        refined = contours.value_near(patch, table[core, ROW] - j, table[core, COLUMN] - i)
        table[core, VORTICITY] = refined if refined == refined else vorticity[j, i]
