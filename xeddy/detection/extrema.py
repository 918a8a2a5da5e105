"""Gives each minimum of a field the outermost acceptable contour around it as its boundary.

The contours are those of the minimum's basin, whose top is the level at which it would spill (see `basins.py`).
`contour_shapes.py` defines the two measures of their shape. To find the eddies around maxima, search the negative of
the field.
"""

from typing import NamedTuple

import numpy as np

from xeddy.core.grid import Metric
from xeddy.detection import basins, contour_shapes, contour_table, contours, minima
from xeddy.detection.criterion import rejection_variables
from xeddy.kernels.compiled import kernel
from xeddy.kernels.polygon import append_polygon
from xeddy.kernels.stencil import Periodic

# These frame variables hold the counts of `RejectedExtrema`, in the same order.
REJECTION_VARIABLES = rejection_variables(
    edge="extrema beside land or the domain's edge",
    weak="extrema whose amplitude is too small",
    small="extrema with too few cells around them",
    shape="extrema with no contour of an acceptable shape",
)

# This many levels are tried between the top of a basin and its bottom.
_LEVELS = 25
# The first level lies this share of a step below the top, since the contour through a saddle has a corner.
_FIRST_LEVEL_INSET = 0.25

# The outcome for a minimum says how far its best contour got through the tests.
_WEAK = 0
_SMALL = 1
_MISSHAPEN = 2
_ACCEPTED = 3


class RejectedExtrema(NamedTuple):
    """How many extrema of a frame were turned down for each of the reasons in `REJECTION_VARIABLES`."""

    edge: int
    weak: int
    small: int
    shape: int


class ContourLimits(NamedTuple):
    """What a contour must meet to be the boundary of an eddy."""

    min_amplitude: float  # in the field's units
    min_cells: int
    max_area: float  # in m2
    max_shape: float  # the greatest shape error, or convexity deficiency
    by_convexity: bool  # whether `max_shape` limits the convexity deficiency, and not the shape error


def find_around_minima(
    field: np.ndarray, speed: np.ndarray | None, limits: ContourLimits, metric: Metric, periodic: Periodic
) -> tuple[np.ndarray, np.ndarray, RejectedExtrema]:
    """Find the eddies around the minima of one (y, x) frame.

    Return their table (see `contour_table.py`), the vertices of their contours, and the counts of rejected minima.
    Given the (y, x) `speed`, this also finds each eddy's contour of greatest mean speed.
    """
    ny, nx = field.shape
    cores = minima.new_core_table((1, ny, nx))
    is_candidate, patch = minima.new_scratch(nx)
    count, _, edge_count = minima.add_minima(field, field, np.inf, np.inf, 0, periodic, is_candidate, patch, cores, 0)
    cores = cores[:count]

    table = np.full((count, contour_table.TABLE_WIDTH), np.nan)
    table[:, contour_table.ROW] = cores[:, minima.ROW]
    table[:, contour_table.COLUMN] = cores[:, minima.COLUMN]
    outcomes = np.empty(count, np.int64)
    basin = basins.new_basin_scratch(field.shape)
    by_convexity = True if limits.by_convexity else None
    vertices = _outline_cores(field, speed, cores, limits, by_convexity, metric, periodic, basin, table, outcomes)

    totals = np.bincount(outcomes, minlength=_ACCEPTED).tolist()
    rejected = RejectedExtrema(edge=edge_count, weak=totals[_WEAK], small=totals[_SMALL], shape=totals[_MISSHAPEN])
    return table[outcomes == _ACCEPTED], vertices, rejected


@kernel
def _outline_cores(
    field: np.ndarray,
    speed: np.ndarray | None,
    cores: np.ndarray,
    limits: ContourLimits,
    by_convexity: bool | None,
    metric: Metric,
    periodic: Periodic,
    basin: basins.BasinScratch,
    table: np.ndarray,
    outcomes: np.ndarray,
) -> np.ndarray:
    """Fill a row of the contour `table` and an outcome for each row of `cores`, and return the contours' vertices.

    Each minimum's basin is flooded, and its contours are tried from the top down until one meets the limits. Going
    inward, contours only get weaker and smaller, so the search gives up at the first that is too weak or too small.

    `by_convexity` repeats that of `limits`, with None for false, since numba does not compile a branch that an argument
    of None rules out. The same holds for `speed`.
    """
    vertices = np.empty((0, 2))
    vertices_used = 0
    path = basin.path
    circle_points = np.empty((contour_shapes.CIRCLE_POINTS + 1, 2))
    for core in range(len(cores)):
        j, i = int(cores[core, minima.CELL_J]), int(cores[core, minima.CELL_I])
        dx, dy = 1 / metric.per_dx[j, i], 1 / metric.per_dy[j, i]
        bottom = field[j, i]
        most_cells = limits.max_area / (dx * dy)
        cell_count, top = basins.flood(field, j, i, core, limits.min_amplitude, most_cells, periodic, basin)

        # Find the boundary, and leave it in `path`.
        outcome = _WEAK
        level = top
        vertex_count = 0
        shape = 0.0
        for step in range(_LEVELS):
            level = top - (top - bottom) * (step + _FIRST_LEVEL_INSET) / _LEVELS
            if not level - bottom > limits.min_amplitude:
                break
            vertex_count, inside_count = basins.trace_level(field, level, cell_count, periodic, basin)
            if inside_count < limits.min_cells:
                outcome = max(outcome, _SMALL)
                break
            outcome = _MISSHAPEN
            if vertex_count == 0:
                continue
            if by_convexity is None:
                shape = contour_shapes.shape_error(path, vertex_count, dx, dy, circle_points)
            else:
                shape = contour_shapes.convexity_deficiency(path, vertex_count)
            if shape <= limits.max_shape:
                outcome = _ACCEPTED
                break
        outcomes[core] = outcome
        if outcome != _ACCEPTED:
            continue

        # Record the boundary, and then the speed contour inside it.
        eddy = table[core]
        eddy[contour_table.AMPLITUDE] = level - cores[core, minima.VALUE]
        eddy[contour_table.SHAPE] = shape
        eddy[contour_table.AREA] = contours.enclosed_area(path, vertex_count, metric.area, periodic)
        eddy[contour_table.START] = vertices_used
        vertices, vertices_used = append_polygon(vertices, vertices_used, path[:vertex_count])
        eddy[contour_table.STOP] = vertices_used
        if speed is not None:
            speed_level = basins.fastest_level(field, speed, level, cell_count, dx, dy, periodic, basin)
            vertex_count, _ = basins.trace_level(field, speed_level, cell_count, periodic, basin)
            eddy[contour_table.SPEED_CONTOUR_AREA] = contours.enclosed_area(path, vertex_count, metric.area, periodic)
            eddy[contour_table.MEAN_SPEED] = contours.mean_along(speed, path, vertex_count, dx, dy, periodic)
            vertices, vertices_used = append_polygon(vertices, vertices_used, path[:vertex_count])
        eddy[contour_table.SPEED_CONTOUR_STOP] = vertices_used
    return vertices[:vertices_used]
