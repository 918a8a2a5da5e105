"""Boundaries as the level contour around each core."""

from typing import NamedTuple

import numpy as np

from xeddy.core.grid import Grid
from xeddy.detection import contours
from xeddy.detection.criterion import Eddies, Outlines
from xeddy.detection.minima import AREA, CLOSED, COLUMN, DEPTH, FRAME, REGION, ROW, START, STOP, VORTICITY, I, J
from xeddy.kernels.arrays import grow
from xeddy.kernels.compiled import inline_kernel, kernel, leaf_kernel
from xeddy.kernels.neighbors import offset
from xeddy.kernels.polygon import append_polygon, area_and_centre, contains
from xeddy.kernels.stencil import Periodic, value_at, wrap_index

_OUTSIDE = 0  # the group of a cell that lies in no region
_UNCLAIMED = -1  # the owner of a cell that no core has reached yet
_NO_CONTOUR = contours.Contour(0, 0, False, True, 0)  # as of a region that winds round the domain
_NEIGHBOURS = ((0, 1), (1, 0), (0, -1), (-1, 0), (1, 1), (1, -1), (-1, 1), (-1, -1))


class Workspace(NamedTuple):
    """Scratch arrays that are reused from frame to frame."""

    path: np.ndarray
    passed: np.ndarray
    cells: np.ndarray  # of one region, as (row, column) that run on past a periodic edge
    group: np.ndarray  # (y, x): cells join into a region only where this is equal
    owner: np.ndarray  # (y, x): the first core of each cell's region
    alone: np.ndarray  # (y, x): the field as one region sees it


class Rules(NamedTuple):
    by_rotation: bool  # a region turns one way only
    split: bool  # each core gets its own part of a region
    outlines: bool  # polygons are kept


class Shapes(NamedTuple):
    """The polygons so far, in the first `used` rows of `vertices`, and the `cells` of `Eddies`."""

    vertices: np.ndarray
    used: int
    cells: np.ndarray


@kernel
def workspace(shape: tuple[int, int]) -> Workspace:
    path, passed = contours.trace_buffers(shape)
    cells = np.empty((shape[0] * shape[1], 2), np.int64)
    group, owner, alone = np.empty(shape, np.int32), np.empty(shape, np.int32), np.empty(shape)
    return Workspace(path, passed, cells, group, owner, alone)


@kernel
def no_shapes() -> Shapes:
    return Shapes(np.empty((0, 2)), 0, np.empty((0, 3), np.int64))


@kernel
def add_regions(
    excess: np.ndarray,
    level: float,
    vorticity: np.ndarray,
    rules: Rules,
    cell_area: np.ndarray,
    periodic: Periodic,
    work: Workspace,
    table: np.ndarray,
    first_eddy: int,
    shapes: Shapes,
) -> Shapes:
    """Fill in the region of `excess < level` around each core of one frame, and add its shape to `shapes`.

    Its boundary is its outer contour. A region that winds round the domain has none, and is measured by its cells.
    """
    _group_cells(excess, level, vorticity, rules.by_rotation, work.group)
    if rules.split:
        _split_groups(excess, periodic, work, table)
    work.owner[:] = _UNCLAIMED
    vertices, used, cells = shapes
    for core in range(len(table)):
        eddy = table[core]
        first = work.owner[int(eddy[J]), int(eddy[I])]
        if first != _UNCLAIMED:
            for column in (AREA, CLOSED, REGION, START, STOP):
                eddy[column] = table[first, column]
            continue
        size, contour = 0, _NO_CONTOUR
        # An outline starts at its region's furthest east, which only flooding finds.
        if not rules.outlines:
            contour = _trace_plain_region(excess, level, core, periodic, work, table)
        if contour.vertices == 0:
            size, contour = _trace_region(excess, level, core, rules.by_rotation, periodic, work, table)
        eddy[REGION], eddy[START] = core, used
        if contour.winds:
            eddy[AREA], eddy[CLOSED] = 0.0, False
            known = len(cells)
            cells = grow(cells, known + size)[: known + size]
            for k in range(size):
                j, i = work.cells[k, 0] % excess.shape[0], work.cells[k, 1] % excess.shape[1]
                eddy[AREA] += cell_area[j, i]
                cells[known + k, 0], cells[known + k, 1], cells[known + k, 2] = first_eddy + core, j, i
        else:
            eddy[AREA] = contours.true_area(work.path, contour.vertices, cell_area, periodic)
            eddy[CLOSED] = not contour.is_cut
            if rules.outlines:
                vertices, used = append_polygon(vertices, used, work.path[: contour.vertices])
        eddy[STOP] = used
    return Shapes(vertices, used, cells)


@leaf_kernel
def _group_cells(excess: np.ndarray, level: float, vorticity: np.ndarray, by_rotation: bool, group: np.ndarray) -> None:
    """Inside cells get their sense of rotation as their group, or all get the same."""
    for j in range(excess.shape[0]):
        for i in range(excess.shape[1]):
            sense = -1 if by_rotation and vorticity[j, i] < 0 else 1
            group[j, i] = sense if excess[j, i] < level else _OUTSIDE


@inline_kernel
def _group_at(group: np.ndarray, j: int, i: int, periodic: Periodic) -> int:
    ny, nx = group.shape
    if np.uint64(j) < np.uint64(ny) and np.uint64(i) < np.uint64(nx):
        return group[np.uint64(j), np.uint64(i)]
    if (periodic[0] or 0 <= j < ny) and (periodic[1] or 0 <= i < nx):
        return group[wrap_index(j, ny), wrap_index(i, nx)]
    return _OUTSIDE


@leaf_kernel
def _split_groups(excess: np.ndarray, periodic: Periodic, work: Workspace, table: np.ndarray) -> None:
    """Give each core a group of its own: first the cells that drain to it, and then the nearest of those left."""
    ny, nx = excess.shape
    group, owner, queue = work.group, work.owner, work.cells
    owner[:] = _UNCLAIMED
    for core in range(len(table)):
        queue[core, 0], queue[core, 1] = int(table[core, J]), int(table[core, I])
        owner[queue[core, 0], queue[core, 1]] = core
    size = len(table)
    for only_draining in (True, False):
        done = 0
        while done < size:
            j, i = queue[done, 0], queue[done, 1]
            for dj, di in _NEIGHBOURS:
                row, column = wrap_index(j + dj, ny), wrap_index(i + di, nx)
                if _group_at(group, j + dj, i + di, periodic) != group[j, i] or owner[row, column] != _UNCLAIMED:
                    continue
                if not only_draining or excess[j, i] <= _lowest_around(excess, group, row, column, periodic):
                    owner[row, column], queue[size, 0], queue[size, 1] = owner[j, i], row, column
                    size += 1
            done += 1
    group[:] = _OUTSIDE
    for k in range(size):
        group[queue[k, 0], queue[k, 1]] = owner[queue[k, 0], queue[k, 1]] + 1


@leaf_kernel
def _lowest_around(excess: np.ndarray, group: np.ndarray, j: int, i: int, periodic: Periodic) -> float:
    lowest = excess[j, i]
    for dj, di in _NEIGHBOURS:
        if _group_at(group, j + dj, i + di, periodic) == group[j, i]:
            lowest = min(lowest, value_at(excess, j + dj, i + di, periodic))
    return lowest


@leaf_kernel
def _trace_plain_region(
    excess: np.ndarray, level: float, core: int, periodic: Periodic, work: Workspace, table: np.ndarray
) -> contours.Contour:
    """A short cut for most regions: those with no hole, that touch no other. For the rest it finds no contour."""
    ny, nx = excess.shape
    group, owner, ends = work.group, work.owner, work.passed
    j, i = int(table[core, J]), int(table[core, I])
    own, east = group[j, i], i
    while east - i < nx and _group_at(group, j, east + 1, periodic) == own:
        east += 1
    if own == _OUTSIDE or value_at(excess, j, east + 1, periodic) < level:
        return _NO_CONTOUR
    contour = contours.trace(excess, level, j, east, periodic, work.path, ends)
    if contour.enclosed <= 0:
        return _NO_CONTOUR
    # It is plain if the runs of its own group that end at the contour fill all that this encloses.
    size, cells = 0, work.cells
    for end in range(contour.passed):
        j, i = ends[end, 0], ends[end, 1]
        while _group_at(group, j, i, periodic) == own:
            cells[size, 0], cells[size, 1] = wrap_index(j, ny), wrap_index(i, nx)
            size, i = size + 1, i - 1
    if size != contour.enclosed:
        return _NO_CONTOUR
    for k in range(size):
        owner[cells[k, 0], cells[k, 1]] = core
    return contour


@leaf_kernel
def _trace_region(
    excess: np.ndarray,
    level: float,
    core: int,
    by_rotation: bool,
    periodic: Periodic,
    work: Workspace,
    table: np.ndarray,
) -> tuple[int, contours.Contour]:
    """Put a core's region in `work.cells` and its outer contour in `work.path`. Returns its size, and the contour."""
    ny, nx = excess.shape
    cells = work.cells
    while True:
        size, east, east_edges = _flood(excess, level, core, periodic, work, table)
        if east_edges == 0:
            return size, _NO_CONTOUR
        contour = contours.trace(work.alone, level, cells[east, 0], cells[east, 1], periodic, work.path, work.passed)
        # In a region that winds round the domain, the contour found may be that of a hole.
        if contour.winds or area_and_centre(work.path, contour.vertices)[0] < 0:
            return size, _NO_CONTOUR
        has_holes = contour.passed < east_edges
        if not (by_rotation and has_holes and _open_ring(core, contour.vertices, periodic, work, table)):
            return size, contour
        for k in range(size):
            work.owner[work.cells[k, 0] % ny, work.cells[k, 1] % nx] = _UNCLAIMED


@leaf_kernel
def _flood(
    excess: np.ndarray, level: float, core: int, periodic: Periodic, work: Workspace, table: np.ndarray
) -> tuple[int, int, int]:
    """Claim the cells of a core's group that join it at a side or corner, a run along a row at a time.

    In and around them it fills `work.alone`, with the cells of other regions mirrored to above `level`. Two regions
    that touch then get the same boundary. Returns how many cells, which is furthest east, and how many runs end.
    """
    ny, nx = excess.shape
    cells, group, owner, alone = work.cells, work.group, work.owner, work.alone
    j, i = int(table[core, J]), int(table[core, I])
    own = group[j, i]
    size = _claim_run(j, i, own, core, periodic, group, owner, cells, 0)
    done = furthest = east_edges = 0
    while done < size:
        j, west = cells[done, 0], cells[done, 1]
        east, done = west, done + 1
        while done < size and cells[done, 0] == j and cells[done, 1] == east + 1:
            east, done = east + 1, done + 1
        first, last = (west - 1, east + 1) if periodic[1] else (max(west - 1, 0), min(east + 1, nx - 1))
        for near_j in range(j - 1, j + 2):
            if not (periodic[0] or 0 <= near_j < ny):
                continue
            row, column = np.uint64(wrap_index(near_j, ny)), np.uint64(wrap_index(first, nx))
            for i in range(first, last + 1):
                if (group[row, column] == own) & (owner[row, column] != core) & (own != _OUTSIDE):
                    size = _claim_run(near_j, i, own, core, periodic, group, owner, cells, size)
                value = excess[row, column]
                alone[row, column] = value if owner[row, column] == core else max(value, 2 * level - value)
                column = np.uint64(0) if column == np.uint64(nx - 1) else column + np.uint64(1)
        if not value_at(alone, j, east + 1, periodic) < level:
            furthest = done - 1 if east_edges == 0 or east > cells[furthest, 1] else furthest
            east_edges += 1
    return size, furthest, east_edges


@inline_kernel
def _claim_run(
    j: int,
    i: int,
    own: int,
    core: int,
    periodic: Periodic,
    group: np.ndarray,
    owner: np.ndarray,
    cells: np.ndarray,
    size: int,
) -> int:
    """Append to the `size` rows of `cells` the run of the group `own` through (j, i). Returns the new size."""
    ny, nx = group.shape
    row, west, east = np.uint64(wrap_index(j, ny)), i, i
    if own != _OUTSIDE:
        while east - west < nx - 1 and (periodic[1] or west > 0) and group[row, wrap_index(west - 1, nx)] == own:
            west -= 1
        while east - west < nx - 1 and (periodic[1] or east < nx - 1) and group[row, wrap_index(east + 1, nx)] == own:
            east += 1
    for i in range(west, east + 1):
        owner[row, np.uint64(wrap_index(i, nx))], cells[size, 0], cells[size, 1] = core, j, i
        size += 1
    return size


@leaf_kernel
def _open_ring(core: int, vertices: int, periodic: Periodic, work: Workspace, table: np.ndarray) -> bool:
    """If the outline in `work.path` surrounds a core that turns the other way, cut the region from there outward.

    Returns whether any cell was cut out.
    """
    ny, nx = work.group.shape
    for other in range(len(table)):
        if (table[other, VORTICITY] < 0) == (table[core, VORTICITY] < 0):
            continue
        dj = int(offset(table[core, J], table[other, J], float(ny) if periodic[0] else 0.0))
        di = int(offset(table[core, I], table[other, I], float(nx) if periodic[1] else 0.0))
        j, i = int(table[core, J]) + dj, int(table[core, I]) + di
        # Straight away from the region's own core.
        step_j, step_i = (0, 1 if di > 0 else -1) if abs(di) >= abs(dj) else (1 if dj > 0 else -1, 0)
        is_cut = False
        while contains(work.path, vertices, j, i):
            if work.owner[j % ny, i % nx] == core and work.group[j % ny, i % nx] != _OUTSIDE:
                work.group[j % ny, i % nx], is_cut = _OUTSIDE, True
            j, i = j + step_j, i + step_i
        if is_cut:
            return True
    return False


def as_eddies(
    table: np.ndarray, shapes: Shapes, rules: Rules, grid: Grid, depth_name: str, frame_values: dict[str, np.ndarray]
) -> Eddies:
    """A filled table as `Eddies`, with the field's value at the core under `depth_name`."""
    columns = table.T
    frame = columns[FRAME].astype(np.int64)
    # A region is named by its first core, counted within the frame.
    region = np.searchsorted(frame, np.arange(frame.max(initial=0) + 1))[frame] + columns[REGION].astype(np.int64)
    spin = np.where(columns[VORTICITY] < 0, -1, 1).astype(np.int8)
    values = {
        "polarity": spin * grid.hemisphere(columns[ROW], columns[COLUMN]),
        "area": columns[AREA],
        "closed": columns[CLOSED].astype(bool),
        "cores": np.bincount(region)[region],
        "vorticity": columns[VORTICITY],
        depth_name: columns[DEPTH],
    }
    outlines = {}
    if rules.outlines:
        outlines["boundary"] = Outlines(columns[START].astype(int), columns[STOP].astype(int), shapes.vertices)
    return Eddies(frame, columns[ROW], columns[COLUMN], values, frame_values, outlines, shapes.cells)
