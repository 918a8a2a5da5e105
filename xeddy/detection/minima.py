"""Finds the local minima of a field, and lists them in a core table.

A core table is a float array with a row for each core and the columns below. Kernels fill one such array more quickly,
and compile sooner, than they would with an array for each quantity.
"""

import math

import numpy as np

from xeddy.detection import patches
from xeddy.kernels.compiled import kernel, leaf_kernel
from xeddy.kernels.stencil import Periodic

# `add_minima` fills these columns.
FRAME = 0  # the number of the core's frame
CELL_J = 1  # the row of the cell that holds the minimum
CELL_I = 2  # the column of that cell
ROW = 3  # the fractional row of the minimum
COLUMN = 4  # its fractional column
VALUE = 5  # the field's value there
# `add_vorticity` fills this one.
VORTICITY = 6
# `regions.add_regions` fills these.
AREA = 7  # the area inside the boundary, in m2
CLOSED = 8  # 1 if the boundary is a whole contour, and 0 if land or an edge cuts it
REGION = 9  # the first core that has this boundary, counted within the frame
START = 10  # the first row of the boundary in the array of all vertices
STOP = 11  # one past its last row
TABLE_WIDTH = 12


@kernel
def new_core_table(shape: tuple[int, int, int]) -> np.ndarray:
    """Make a table for the most minima that (frame, y, x) fields can hold. Untouched pages cost no memory."""
    frame_count, ny, nx = shape
    # No two minima touch, so each square of 2 x 2 cells holds one at most.
    most_per_frame = ((ny + 1) // 2) * ((nx + 1) // 2)
    return np.empty((frame_count * most_per_frame, TABLE_WIDTH))


@kernel
def new_scratch(nx: int) -> tuple[np.ndarray, np.ndarray]:
    """Make the scratch arrays `is_candidate` and `patch` of `add_minima`, for frames of `nx` columns."""
    return np.empty(nx, np.uint8), np.empty((3, 3))


@leaf_kernel
def add_minima(
    field: np.ndarray,
    region_field: np.ndarray,
    level: float,
    ceiling: float,
    frame: int,
    periodic: Periodic,
    is_candidate: np.ndarray,
    patch: np.ndarray,
    table: np.ndarray,
    count: int,
) -> tuple[int, int, int]:
    """Append the cores of one (y, x) frame to a core table that has `count` rows in use.

    A cell is a minimum if `field` there is below `ceiling` and no neighbour is lower. A minimum is a core if
    `region_field < level` there and all its neighbours are water. `region_field` is `field` itself, unless the
    criterion's threshold varies in space.

    Return the new number of rows in use, how many minima did not reach the level, and how many lay beside land or an
    edge.
    """
    ny, nx = field.shape
    weak_count = 0
    edge_count = 0
    for j in range(ny):
        # A loop with no branch first rules out most cells by their four nearest neighbours. At a closed edge the row
        # stands in for its missing neighbour.
        row = field[j]
        south = field[(j - 1) % ny if periodic[0] else max(j - 1, 0)]
        north = field[(j + 1) % ny if periodic[0] else min(j + 1, ny - 1)]
        for i in range(nx - 2):
            here = row[i + 1]
            has_lower = (row[i] < here) | (row[i + 2] < here) | (south[i + 1] < here) | (north[i + 1] < here)
            is_candidate[i + 1] = (here < ceiling) & ~has_lower
        is_candidate[0] = (row[0] < ceiling) & ~(row[1] < row[0])
        is_candidate[nx - 1] = (row[nx - 1] < ceiling) & ~(row[nx - 2] < row[nx - 1])

        for i in range(nx):
            if not is_candidate[i]:
                continue
            patches.fill_patch(field, j, i, periodic, patch)
            if not patches.middle_is_lowest(patch):
                continue
            if not region_field[j, i] < level:
                weak_count += 1
            elif not patches.is_all_water(patch):
                edge_count += 1
            else:
                dj, di = patches.offset_of_minimum(patch)
                table[count, FRAME] = frame
                table[count, CELL_J], table[count, CELL_I] = j, i
                table[count, ROW], table[count, COLUMN] = j + dj, i + di
                table[count, VALUE] = patches.quadratic_value(patch, dj, di)
                count += 1
    return count, weak_count, edge_count


@leaf_kernel
def add_vorticity(vorticity: np.ndarray, periodic: Periodic, patch: np.ndarray, cores: np.ndarray) -> None:
    """Interpolate one frame's (y, x) vorticity into `cores`, that frame's rows of a core table. `patch` is scratch.

    A core that has a neighbour with no vorticity takes the value of its own cell.
    """
    for core in range(len(cores)):
        j, i = int(cores[core, CELL_J]), int(cores[core, CELL_I])
        patches.fill_patch(vorticity, j, i, periodic, patch)
        interpolated = patches.quadratic_value(patch, cores[core, ROW] - j, cores[core, COLUMN] - i)
        cores[core, VORTICITY] = vorticity[j, i] if math.isnan(interpolated) else interpolated
