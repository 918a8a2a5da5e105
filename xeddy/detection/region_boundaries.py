"""Finds the cells and the outer contour of the region around one core (see `regions.py`).

`trace_region` does so for any region, and `trace_simple_region` is a short cut for the commonest kind. `cores` is one
frame's rows of a core table (see `minima.py`), and `core` is the number of one of them. A run is an unbroken line of a
region's cells along one row.
"""

from typing import NamedTuple

import numpy as np

from xeddy.detection import contours
from xeddy.detection.contours import TracedContour
from xeddy.detection.minima import CELL_I, CELL_J, VORTICITY
from xeddy.detection.region_groups import OUTSIDE, UNCLAIMED, group_at
from xeddy.kernels.arrays import unsigned
from xeddy.kernels.compiled import inline_kernel, kernel, leaf_kernel
from xeddy.kernels.neighbors import offset
from xeddy.kernels.polygon import area_and_centre, contains
from xeddy.kernels.stencil import Periodic, value_at, wrap_index

# A region that winds round a periodic domain has no outer contour.
NO_CONTOUR = TracedContour(vertex_count=0, run_count=0, is_cut=False, winds_round=True, enclosed_cells=0)


class RegionScratch(NamedTuple):
    """The working arrays of a search for regions, which are reused from core to core and from frame to frame."""

    path: np.ndarray  # (vertex, 2): the latest contour, as `contours.trace` fills it
    run_ends: np.ndarray  # (run, 2): the east ends of its runs, as `contours.trace` fills them
    cells: np.ndarray  # (cell, 2): the (j, i) of the latest region's cells
    group: np.ndarray  # (y, x): each cell's group (see `region_groups.py`)
    owner: np.ndarray  # (y, x): the core that claimed each cell, which is its region's first core
    isolated_field: np.ndarray  # (y, x): in and around the latest region, the field with other regions taken out


@kernel
def new_region_scratch(shape: tuple[int, int]) -> RegionScratch:
    """Make the working arrays for frames of this (y, x) shape."""
    path, run_ends = contours.trace_buffers(shape)
    cells = np.empty((shape[0] * shape[1], 2), np.int64)
    group = np.empty(shape, np.int32)
    owner = np.empty(shape, np.int32)
    return RegionScratch(path, run_ends, cells, group, owner, np.empty(shape))


@leaf_kernel
def trace_simple_region(
    field: np.ndarray, level: float, cores: np.ndarray, core: int, periodic: Periodic, scratch: RegionScratch
) -> TracedContour:
    """Trace a core's region and claim its cells, if the region has no hole and touches no other. Most are like that.

    This walks east from the core to the region's rim and traces the contour there into `scratch.path`, with no flood
    fill. For any other region it claims nothing, and returns `NO_CONTOUR`.
    """
    ny, nx = field.shape
    group = scratch.group
    cells = scratch.cells
    j, i = int(cores[core, CELL_J]), int(cores[core, CELL_I])
    core_group = group[j, i]
    east = i
    while east - i < nx and group_at(group, j, east + 1, periodic) == core_group:
        east += 1
    if core_group == OUTSIDE or value_at(field, j, east + 1, periodic) < level:
        return NO_CONTOUR
    contour = contours.trace(field, level, j, east, periodic, scratch.path, scratch.run_ends)
    if contour.enclosed_cells <= 0:
        return NO_CONTOUR

    # The region is simple if the runs of its group that end at the contour fill all that the contour encloses.
    cell_count = 0
    for run in range(contour.run_count):
        j, i = scratch.run_ends[run, 0], scratch.run_ends[run, 1]
        while group_at(group, j, i, periodic) == core_group:
            cells[cell_count, 0], cells[cell_count, 1] = wrap_index(j, ny), wrap_index(i, nx)
            cell_count += 1
            i -= 1
    if cell_count != contour.enclosed_cells:
        return NO_CONTOUR
    for k in range(cell_count):
        scratch.owner[cells[k, 0], cells[k, 1]] = core
    return contour


@leaf_kernel
def trace_region(
    field: np.ndarray,
    level: float,
    cores: np.ndarray,
    core: int,
    by_rotation: bool,
    periodic: Periodic,
    scratch: RegionScratch,
) -> tuple[int, TracedContour]:
    """Claim the cells of a core's region, and trace its outer contour. Return the number of cells, and the contour.

    The unwrapped cells go to `scratch.cells`, and the vertices to `scratch.path`. The contour starts at the region's
    furthest east, where it cannot be the rim of a hole. With `by_rotation`, a region that forms a ring around a core
    that turns the other way is cut open and traced again, so that no boundary holds both polarities.
    """
    ny, nx = field.shape
    cells = scratch.cells
    while True:
        cell_count, furthest_east, run_count = _flood(field, level, cores, core, periodic, scratch)
        if run_count == 0:
            return cell_count, NO_CONTOUR
        j, i = cells[furthest_east, 0], cells[furthest_east, 1]
        contour = contours.trace(scratch.isolated_field, level, j, i, periodic, scratch.path, scratch.run_ends)
        # A region that winds round the domain has no furthest east, so the contour may be that of a hole after all.
        # Such a contour runs clockwise, and so has a negative area.
        if contour.winds_round or area_and_centre(scratch.path, contour.vertex_count)[0] < 0:
            return cell_count, NO_CONTOUR
        # A run that does not end at the outer contour ends at a hole.
        has_holes = contour.run_count < run_count
        if not (by_rotation and has_holes):
            return cell_count, contour
        was_cut = _cut_ring_open(cores, core, contour.vertex_count, periodic, scratch)
        if not was_cut:
            return cell_count, contour
        for k in range(cell_count):
            scratch.owner[cells[k, 0] % ny, cells[k, 1] % nx] = UNCLAIMED


@leaf_kernel
def _flood(
    field: np.ndarray, level: float, cores: np.ndarray, core: int, periodic: Periodic, scratch: RegionScratch
) -> tuple[int, int, int]:
    """Claim all cells of a core's region by a flood fill, a run at a time, and list them in `scratch.cells`.

    That list is also the queue: each run in it is taken in turn, and the unclaimed runs that touch it are appended.
    In and around the region this fills `scratch.isolated_field`. That is the field with the cells of other regions
    mirrored to above `level`, so that two regions that touch get the same boundary between them.

    Return the number of cells, the place in the list of the run's end that lies furthest east, and the number of runs
    that have an east end. A run all round a periodic row has none.
    """
    ny, nx = field.shape
    cells = scratch.cells
    group = scratch.group
    owner = scratch.owner
    isolated_field = scratch.isolated_field
    j, i = int(cores[core, CELL_J]), int(cores[core, CELL_I])
    core_group = group[j, i]
    cell_count = _claim_run(j, i, core_group, core, periodic, group, owner, cells, 0)
    done = 0
    furthest_east = 0
    run_count = 0
    while done < cell_count:
        # Take the next run from the queue.
        j, west = cells[done, 0], cells[done, 1]
        east = west
        done += 1
        while done < cell_count and cells[done, 0] == j and cells[done, 1] == east + 1:
            east += 1
            done += 1

        # Visit the run and every cell that touches it.
        first_i = west - 1 if periodic[1] else max(west - 1, 0)
        last_i = east + 1 if periodic[1] else min(east + 1, nx - 1)
        for near_j in range(j - 1, j + 2):
            if not (periodic[0] or 0 <= near_j < ny):
                continue
            # (row, column) is the cell (near_j, near_i), wrapped into the array.
            row = unsigned(wrap_index(near_j, ny))
            column = unsigned(wrap_index(first_i, nx))
            for near_i in range(first_i, last_i + 1):
                if (group[row, column] == core_group) & (owner[row, column] != core) & (core_group != OUTSIDE):
                    cell_count = _claim_run(near_j, near_i, core_group, core, periodic, group, owner, cells, cell_count)
                value = field[row, column]
                isolated_field[row, column] = value if owner[row, column] == core else max(value, 2 * level - value)
                column = unsigned(0) if column == unsigned(nx - 1) else column + unsigned(1)

        if not value_at(isolated_field, j, east + 1, periodic) < level:
            if run_count == 0 or east > cells[furthest_east, 1]:
                furthest_east = done - 1
            run_count += 1
    return cell_count, furthest_east, run_count


@inline_kernel
def _claim_run(
    j: int,
    i: int,
    core_group: int,
    core: int,
    periodic: Periodic,
    group: np.ndarray,
    owner: np.ndarray,
    cells: np.ndarray,
    cell_count: int,
) -> int:
    """Claim for `core` the run of `core_group` through the cell (j, i), and append it to `cells` from west to east.

    Return the new number of rows of `cells` in use. If `core_group` is `OUTSIDE`, the run is the one cell.
    """
    ny, nx = group.shape
    row = unsigned(wrap_index(j, ny))
    west = east = i
    if core_group != OUTSIDE:
        while east - west < nx - 1 and (periodic[1] or west > 0):
            if group[row, wrap_index(west - 1, nx)] != core_group:
                break
            west -= 1
        while east - west < nx - 1 and (periodic[1] or east < nx - 1):
            if group[row, wrap_index(east + 1, nx)] != core_group:
                break
            east += 1
    for column in range(west, east + 1):
        owner[row, unsigned(wrap_index(column, nx))] = core
        cells[cell_count, 0], cells[cell_count, 1] = j, column
        cell_count += 1
    return cell_count


@leaf_kernel
def _cut_ring_open(cores: np.ndarray, core: int, vertex_count: int, periodic: Periodic, scratch: RegionScratch) -> bool:
    """Cut a gap in a core's region, if its contour in `scratch.path` surrounds a core that turns the other way.

    The gap runs from that other core out to the contour, along the axis that leads most directly away from `core`.
    Its cells get the group `OUTSIDE`. Return whether any cell was cut out.
    """
    ny, nx = scratch.group.shape
    period_y = float(ny) if periodic[0] else 0.0
    period_x = float(nx) if periodic[1] else 0.0
    for other in range(len(cores)):
        if (cores[other, VORTICITY] < 0) == (cores[core, VORTICITY] < 0):
            continue
        dj = int(offset(cores[core, CELL_J], cores[other, CELL_J], period_y))
        di = int(offset(cores[core, CELL_I], cores[other, CELL_I], period_x))
        j, i = int(cores[core, CELL_J]) + dj, int(cores[core, CELL_I]) + di
        step_j = step_i = 0
        if abs(di) >= abs(dj):
            step_i = 1 if di > 0 else -1
        else:
            step_j = 1 if dj > 0 else -1
        was_cut = False
        while contains(scratch.path, vertex_count, j, i):
            if scratch.owner[j % ny, i % nx] == core and scratch.group[j % ny, i % nx] != OUTSIDE:
                scratch.group[j % ny, i % nx] = OUTSIDE
                was_cut = True
            j += step_j
            i += step_i
        if was_cut:
            return True
    return False
