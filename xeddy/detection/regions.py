"""Gives each core the contour of one fixed level as its boundary.

A core's region is the connected set of cells around it in which the field is below that level. Several cores may lie in
one region, and then share its boundary. `region_groups.py` decides which cells may join, and `region_boundaries.py`
finds one region's cells and contour.
"""

from typing import NamedTuple

import numpy as np

from xeddy.core.grid import Grid
from xeddy.detection import contours, region_boundaries, region_groups
from xeddy.detection.criterion import Eddies, Outlines, polarity_of
from xeddy.detection.minima import (
    AREA,
    CELL_I,
    CELL_J,
    CLOSED,
    COLUMN,
    FRAME,
    REGION,
    ROW,
    START,
    STOP,
    VALUE,
    VORTICITY,
)
from xeddy.detection.region_boundaries import NO_CONTOUR, RegionScratch
from xeddy.detection.region_groups import UNCLAIMED
from xeddy.kernels.arrays import grow
from xeddy.kernels.compiled import kernel
from xeddy.kernels.polygon import append_polygon
from xeddy.kernels.stencil import Periodic


class RegionOptions(NamedTuple):
    """How cells are joined into regions, and what is kept of them."""

    by_rotation: bool  # whether a region holds only water that turns one way
    split: bool  # whether each core gets a part of its region to itself
    keep_outlines: bool  # whether the boundaries' vertices are kept


class RegionShapes(NamedTuple):
    """The shapes of all regions found so far."""

    vertices: np.ndarray  # (vertex, 2): the boundaries one after another, and then room for more
    vertices_used: int
    winding_cells: np.ndarray  # (cell, 3): the (eddy, j, i) of each cell of the regions that wind round the domain


@kernel
def no_shapes() -> RegionShapes:
    """Return the empty `RegionShapes` that a search starts with."""
    return RegionShapes(np.empty((0, 2)), 0, np.empty((0, 3), np.int64))


@kernel
def add_regions(
    field: np.ndarray,
    level: float,
    vorticity: np.ndarray,
    options: RegionOptions,
    cell_area: np.ndarray,
    periodic: Periodic,
    scratch: RegionScratch,
    cores: np.ndarray,
    first_eddy: int,
    shapes: RegionShapes,
) -> RegionShapes:
    """Find the region of `field < level` around each core of one frame, and return `shapes` with those regions added.

    `cores` is the frame's rows of a core table (see `minima.py`), which begin at the table's row `first_eddy`. This
    fills their columns from AREA on. A region's boundary is its outer contour, so its area includes any holes. A region
    that winds round a periodic domain has no such contour, and is measured by its cells.
    """
    ny, nx = field.shape
    region_groups.group_cells(field, level, vorticity, options.by_rotation, scratch.group)
    if options.split:
        region_groups.split_among_cores(field, cores, periodic, scratch.group, scratch.owner, scratch.cells)
    scratch.owner[:] = UNCLAIMED
    vertices, vertices_used, winding_cells = shapes
    for core in range(len(cores)):
        eddy = cores[core]
        earlier_core = scratch.owner[int(eddy[CELL_J]), int(eddy[CELL_I])]
        if earlier_core != UNCLAIMED:
            # An earlier core lies in the same region, and has measured it.
            for column in (AREA, CLOSED, REGION, START, STOP):
                eddy[column] = cores[earlier_core, column]
            continue

        cell_count = 0
        contour = NO_CONTOUR
        # A kept outline starts at its region's furthest east, which the short cut does not find.
        if not options.keep_outlines:
            contour = region_boundaries.trace_simple_region(field, level, cores, core, periodic, scratch)
        if contour.vertex_count == 0:
            cell_count, contour = region_boundaries.trace_region(
                field, level, cores, core, options.by_rotation, periodic, scratch
            )

        eddy[REGION] = core
        eddy[START] = vertices_used
        if contour.winds_round:
            eddy[AREA] = 0.0
            eddy[CLOSED] = False
            first_cell = len(winding_cells)
            winding_cells = grow(winding_cells, first_cell + cell_count)[: first_cell + cell_count]
            for k in range(cell_count):
                j, i = scratch.cells[k, 0] % ny, scratch.cells[k, 1] % nx
                eddy[AREA] += cell_area[j, i]
                winding_cells[first_cell + k, 0] = first_eddy + core
                winding_cells[first_cell + k, 1] = j
                winding_cells[first_cell + k, 2] = i
        else:
            eddy[AREA] = contours.enclosed_area(scratch.path, contour.vertex_count, cell_area, periodic)
            eddy[CLOSED] = not contour.is_cut
            if options.keep_outlines:
                vertices, vertices_used = append_polygon(vertices, vertices_used, scratch.path[: contour.vertex_count])
        eddy[STOP] = vertices_used
    return RegionShapes(vertices, vertices_used, winding_cells)


def as_eddies(
    table: np.ndarray,
    shapes: RegionShapes,
    options: RegionOptions,
    grid: Grid,
    value_name: str,
    frame_values: dict[str, np.ndarray],
) -> Eddies:
    """Turn a filled core table into `Eddies`. The field's value at the core becomes the variable `value_name`."""
    frame = table[:, FRAME].astype(np.int64)
    row, column = table[:, ROW], table[:, COLUMN]
    # REGION counts within a frame. Adding the frame's first row gives every region of the table a number to itself.
    first_row_of_frame = np.searchsorted(frame, np.arange(frame.max(initial=0) + 1))
    region = first_row_of_frame[frame] + table[:, REGION].astype(np.int64)
    values = {
        "polarity": polarity_of(table[:, VORTICITY], row, column, grid),
        "area": table[:, AREA],
        "closed": table[:, CLOSED].astype(bool),
        "cores": np.bincount(region)[region],
        "vorticity": table[:, VORTICITY],
        value_name: table[:, VALUE],
    }
    outlines = {}
    if options.keep_outlines:
        outlines["boundary"] = Outlines(table[:, START].astype(int), table[:, STOP].astype(int), shapes.vertices)
    return Eddies(frame, row, column, values, frame_values, outlines, shapes.winding_cells)
