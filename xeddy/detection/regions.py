"""Cores as the minima of a field, and boundaries as the level contour around each."""

from typing import NamedTuple

import numpy as np

from xeddy.core.grid import Grid
from xeddy.detection import contours
from xeddy.detection.criterion import Eddies, Outlines
from xeddy.kernels.compiled import kernel, leaf_kernel
from xeddy.kernels.neighbors import grow
from xeddy.kernels.stencil import Periodic, value_at, wrap_index

# The columns of the table that `add_regions` fills, a row for each core.
FRAME, J, I, ROW, COLUMN, DEPTH, VORTICITY, AREA, CLOSED, REGION, START, STOP = range(12)  # noqa: E741
TABLE_WIDTH = 12
# The region of a core that has no contour, until `add_winding_regions` gives it one.
_NO_CONTOUR = -1
# The columns of the workspace's table, a row for each contour. A hole has a negative area, and a cell beyond it.
_SIGNED_AREA, _IS_CLOSED, _BEYOND_J, _BEYOND_I, _FIRST_VERTEX, _STOP_VERTEX = range(6)


class Workspace(NamedTuple):
    """Scratch arrays that are reused from frame to frame."""

    path: np.ndarray
    cells: np.ndarray
    owner: np.ndarray  # the contour that passes east of each cell
    contour: np.ndarray
    is_minimum: np.ndarray
    patch: np.ndarray


@kernel
def workspace(shape: tuple[int, int]) -> Workspace:
    path, cells = contours.trace_buffers(shape)
    owner = np.empty(shape, np.int32)
    contour = np.empty((shape[0] * shape[1], 6))
    return Workspace(path, cells, owner, contour, np.zeros(shape[1], np.uint8), np.empty((3, 3)))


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
    work: Workspace,
    table: np.ndarray,
    count: int,
) -> tuple[int, int, int]:
    """Append to `table` the minima of `field` at which `excess < level`.

    Returns the new row count, and how many minima below `ceiling` were too shallow or beside land or an edge.
    """
    ny, nx = field.shape
    shallow = at_edge = 0
    flags, patch = work.is_minimum, work.patch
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
def add_vorticity(vorticity: np.ndarray, periodic: Periodic, work: Workspace, table: np.ndarray) -> None:
    """Fill the vorticity column of one frame's rows."""
    for core in range(len(table)):
        j, i = int(table[core, J]), int(table[core, I])
        contours.neighbourhood(vorticity, j, i, periodic, work.patch)
        refined = contours.value_near(work.patch, table[core, ROW] - j, table[core, COLUMN] - i)
        table[core, VORTICITY] = refined if refined == refined else vorticity[j, i]


@leaf_kernel
def _cell_beyond_hole(
    excess: np.ndarray, level: float, hole: np.ndarray, count: int, periodic: Periodic
) -> tuple[int, int]:
    """The inside cell just east of a hole. Walking through the hole might meet another region instead."""
    east = 0
    for k in range(count):
        east = k if hole[k, 1] > hole[east, 1] else east
    j, i = int(np.rint(hole[east, 0])), int(np.floor(hole[east, 1]))
    if not value_at(excess, j, i, periodic) < level:
        i += 1
    return j % excess.shape[0], i % excess.shape[1]


@kernel
def add_regions(
    excess: np.ndarray,
    level: float,
    cell_area: np.ndarray,
    periodic: Periodic,
    work: Workspace,
    table: np.ndarray,
    outlines: bool,
    vertices: np.ndarray,
    used: int,
) -> tuple[np.ndarray, int]:
    """Fill in the outer contour of `excess < level` around each core of one frame.

    From the core it walks east to a contour, and steps over any that is only a hole. Each contour is
    traced once, so the cost follows perimeters and not areas. With `outlines`, polygons are appended to the
    `used` rows of `vertices`. A region that winds round the domain gets no contour.
    """
    ny, nx = excess.shape
    path, cells, owner, contour = work.path, work.cells, work.owner, work.contour
    owner[:] = -1
    traced = 0
    for core in range(len(table)):
        j, i, walked, found = int(table[core, J]), int(table[core, I]), 0, _NO_CONTOUR
        while walked < 2 * nx:
            if value_at(excess, j, i + 1, periodic) < level:
                i, walked = wrap_index(i + 1, nx), walked + 1
                continue
            if owner[j, i] < 0:
                count, passed, cut, winds = contours.trace(excess, level, j, i, periodic, path, cells)
                for k in range(passed):
                    owner[wrap_index(cells[k, 0], ny), wrap_index(cells[k, 1], nx)] = traced
                contour[traced, _SIGNED_AREA] = (
                    np.nan if winds else contours.true_area(path, count, cell_area, periodic)
                )
                contour[traced, _IS_CLOSED] = not cut
                if contour[traced, _SIGNED_AREA] < 0:
                    contour[traced, _BEYOND_J], contour[traced, _BEYOND_I] = _cell_beyond_hole(
                        excess, level, path, count, periodic
                    )
                contour[traced, _FIRST_VERTEX] = contour[traced, _STOP_VERTEX] = used
                if outlines and contour[traced, _SIGNED_AREA] >= 0:
                    vertices = grow(vertices, used + count)
                    vertices[used : used + count] = path[:count]
                    used += count
                    contour[traced, _STOP_VERTEX] = used
                traced += 1
            hit = owner[j, i]
            if not contour[hit, _SIGNED_AREA] < 0:
                found = hit if contour[hit, _SIGNED_AREA] >= 0 else _NO_CONTOUR
                break
            beyond = int(contour[hit, _BEYOND_I])
            j, i, walked = int(contour[hit, _BEYOND_J]), beyond, walked + max(1, (beyond - i) % nx)
        table[core, REGION] = found
        table[core, AREA], table[core, CLOSED] = np.nan, False
        table[core, START] = table[core, STOP] = 0
        if found != _NO_CONTOUR:
            table[core, AREA], table[core, CLOSED] = contour[found, _SIGNED_AREA], contour[found, _IS_CLOSED]
            table[core, START], table[core, STOP] = contour[found, _FIRST_VERTEX], contour[found, _STOP_VERTEX]
    return vertices, used


@kernel
def add_winding_regions(
    excess: np.ndarray,
    level: float,
    cell_area: np.ndarray,
    periodic: Periodic,
    table: np.ndarray,
    first: int,
    members: np.ndarray,
) -> np.ndarray:
    """Measure by their cells the regions that have no contour, and append (eddy, row, column) to `members`."""
    for core in range(len(table)):
        if table[core, REGION] != _NO_CONTOUR:
            continue
        cells = contours.connected_cells(excess, level, int(table[core, J]), int(table[core, I]), periodic)
        inside, area = np.zeros(excess.shape, np.bool_), 0.0
        longer = np.empty((len(members) + len(cells), 3), np.int64)
        longer[: len(members)] = members
        for k in range(len(cells)):
            inside[cells[k, 0], cells[k, 1]] = True
            area += cell_area[cells[k, 0], cells[k, 1]]
            at = len(members) + k
            longer[at, 0], longer[at, 1], longer[at, 2] = first + core, cells[k, 0], cells[k, 1]
        members = longer
        for other in range(core, len(table)):
            if inside[int(table[other, J]), int(table[other, I])]:
                # A label that no contour has.
                table[other, REGION], table[other, AREA] = excess.size + core, area
    return members


def as_eddies(
    table: np.ndarray,
    vertices: np.ndarray | None,
    cells: np.ndarray,
    grid: Grid,
    depth_name: str,
    frame_values: dict[str, np.ndarray],
) -> Eddies:
    """A filled table as `Eddies`, with the field's value at the core under `depth_name`."""
    columns = table.T
    frame = columns[FRAME].astype(np.int64)
    region = frame * 2**32 + columns[REGION].astype(np.int64)
    _, shared, sharing = np.unique(region, return_inverse=True, return_counts=True)
    spin = np.where(columns[VORTICITY] < 0, -1, 1).astype(np.int8)
    values = {
        "polarity": spin * grid.hemisphere(columns[ROW], columns[COLUMN]),
        "area": columns[AREA],
        "closed": columns[CLOSED].astype(bool),
        "cores": sharing[shared],
        "vorticity": columns[VORTICITY],
        depth_name: columns[DEPTH],
    }
    outlines = {}
    if vertices is not None:
        outlines["boundary"] = Outlines(columns[START].astype(int), columns[STOP].astype(int), vertices)
    return Eddies(frame, columns[ROW], columns[COLUMN], values, frame_values, outlines, cells)
