"""Eddies as the outermost acceptable contour around each extremum of a field."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from xeddy.core.grid import Grid, Metric
from xeddy.detection import basins, contours, minima
from xeddy.detection.criterion import Eddies, Outlines
from xeddy.kernels.compiled import kernel
from xeddy.kernels.polygon import append_polygon
from xeddy.kernels.stencil import Periodic

# The columns of a frame's table, a row for each eddy. The inner contour is the one of greatest mean speed.
ROW, COLUMN, START, STOP, AREA, AMPLITUDE, SHAPE, INNER_STOP, INNER_AREA, SPEED = range(10)
TABLE_WIDTH = 10
RULES = {
    "edge": "extrema beside land or the domain's edge",
    "weak": "extrema whose amplitude is too small",
    "small": "extrema with too few cells around them",
    "shape": "extrema with no contour of an acceptable shape",
}

_LEVELS = 25
# How far an extremum got, in the order of `Rejected`.
_WEAK, _SMALL, _MISSHAPEN, _ACCEPTED = range(4)


class Rejected(NamedTuple):
    """How many extrema each of `RULES` turned down."""

    edge: int
    weak: int
    small: int
    shape: int


class Limits(NamedTuple):
    """`shape` limits the convexity deficiency if `convex`, and otherwise the shape error."""

    amplitude: float
    cells: int
    area: float
    shape: float
    convex: bool


class Found(NamedTuple):
    """One frame's eddies of one kind."""

    frame: int
    table: np.ndarray
    vertices: np.ndarray
    values: Mapping[str, np.ndarray]


def scan_minima(
    field: np.ndarray, speed: np.ndarray | None, limits: Limits, metric: Metric, periodic: Periodic
) -> tuple[np.ndarray, np.ndarray, Rejected]:
    """One frame's table, its polygons' vertices, and what was rejected. With a `speed` it finds inner contours too."""
    ny, nx = field.shape
    cores, flags, patch = minima.core_table((1, ny, nx)), np.zeros(nx, np.uint8), np.empty((3, 3))
    total, _, at_edge = minima.add_minima(field, field, np.inf, np.inf, 0, periodic, flags, patch, cores, 0)
    table, basin = np.full((total, TABLE_WIDTH), np.nan), basins.new_basin(field.shape)
    table[:, ROW], table[:, COLUMN] = cores[:total, minima.ROW], cores[:total, minima.COLUMN]
    cells = cores[:total, minima.J].astype(int), cores[:total, minima.I].astype(int)
    starts = np.column_stack([*cells, 1 / metric.per_dy[cells], 1 / metric.per_dx[cells], cores[:total, minima.DEPTH]])
    outcome = np.empty(total, np.int64)
    # None lets numba leave out the branch that is not wanted.
    convex = limits.convex or None
    vertices = _outline_cores(field, speed, limits, convex, metric.area, periodic, starts, basin, table, outcome)
    turned_down = np.bincount(outcome, minlength=_ACCEPTED)[:_ACCEPTED].tolist()
    return table[outcome == _ACCEPTED], vertices, Rejected(at_edge, *turned_down)


@kernel
def _outline_cores(
    field: np.ndarray,
    speed: np.ndarray | None,
    limits: Limits,
    convex: bool | None,
    cell_area: np.ndarray,
    periodic: Periodic,
    starts: np.ndarray,
    basin: basins.Basin,
    table: np.ndarray,
    outcome: np.ndarray,
) -> np.ndarray:
    """Fill `table` and `outcome`, and return the vertices. `starts` has each core's j, i, dy, dx and depth."""
    vertices, used, path = np.empty((0, 2)), 0, basin.path
    for core in range(len(table)):
        j, i, dy, dx = int(starts[core, 0]), int(starts[core, 1]), starts[core, 2], starts[core, 3]
        count, top = basins.flood(field, j, i, core, limits.amplitude, limits.area / (dx * dy), periodic, basin)
        length, level, shape, outcome[core] = 0, top, 0.0, _WEAK
        for step in range(_LEVELS):
            # The first level lies just inside the saddle, where the contour has a corner.
            level = top - (top - field[j, i]) * (step + 0.25) / _LEVELS
            if not level - field[j, i] > limits.amplitude:
                break
            length, inside = basins.trace_outline(field, level, count, periodic, basin)
            if inside < limits.cells:
                outcome[core] = max(outcome[core], _SMALL)
                break
            outcome[core] = _MISSHAPEN
            if length:
                if convex is None:
                    shape = basins.shape_error(path, length, dx, dy, basin.ring)
                else:
                    shape = basins.convexity_deficiency(path, length)
                if shape <= limits.shape:
                    outcome[core] = _ACCEPTED
                    break
        if outcome[core] != _ACCEPTED:
            continue
        table[core, AMPLITUDE], table[core, SHAPE], table[core, START] = level - starts[core, 4], shape, used
        table[core, AREA] = contours.true_area(path, length, cell_area, periodic)
        vertices, used = append_polygon(vertices, used, path[:length])
        table[core, STOP] = used
        if speed is not None:
            inner = basins.fastest_level(field, speed, level, count, dx, dy, periodic, basin)
            length, _ = basins.trace_outline(field, inner, count, periodic, basin)
            table[core, INNER_AREA] = contours.true_area(path, length, cell_area, periodic)
            table[core, SPEED] = basins.mean_along(speed, path, length, dx, dy, periodic)
            vertices, used = append_polygon(vertices, used, path[:length])
        table[core, INNER_STOP] = used
    return vertices[:used]


def at_cores(field: np.ndarray, table: np.ndarray, grid: Grid) -> np.ndarray:
    """A (y, x) field, interpolated to a table's cores."""
    return contours.values_at(
        np.ascontiguousarray(field, float), table[:, ROW].copy(), table[:, COLUMN].copy(), grid.periodic
    )


def gather_eddies(parts: Sequence[Found], frame_values: Mapping[str, np.ndarray], outlines: Sequence[str]) -> Eddies:
    """Frames' tables as `Eddies`. `outlines` names the outer contour, and the inner one if there is any."""
    sizes = [len(part.table) for part in parts]
    table = np.concatenate([part.table for part in parts])
    firsts = np.repeat(np.cumsum([0, *(len(part.vertices) for part in parts[:-1])]), sizes)
    bounds = [table[:, column].astype(int) + firsts for column in (START, STOP, INNER_STOP)]
    vertices = np.concatenate([part.vertices for part in parts])
    values = {"area": table[:, AREA], "closed": np.ones(len(table), bool), "cores": np.ones(len(table), int)}
    values |= {name: np.concatenate([part.values[name] for part in parts]) for name in parts[0].values}
    rings = {name: Outlines(start, stop, vertices) for name, start, stop in zip(outlines, bounds, bounds[1:])}
    frame = np.repeat([part.frame for part in parts], sizes)
    return Eddies(frame, table[:, ROW].copy(), table[:, COLUMN].copy(), values, frame_values, rings)


def vorticity_and_polarity(vorticity: np.ndarray, table: np.ndarray, grid: Grid) -> dict[str, np.ndarray]:
    """`vorticity` and `polarity` at a table's cores, from a (y, x) vorticity."""
    at_core = at_cores(vorticity, table, grid)
    return {
        "vorticity": at_core,
        "polarity": np.where(at_core < 0, -1, 1) * grid.hemisphere(table[:, ROW], table[:, COLUMN]),
    }
