"""Where a track may have begun earlier, or gone on, without being seen.

Around a track's first or last core, the eddy is out of sight if any of these holds:

- An open edge of the grid is within its reach.
- A cell within its reach that has data in this frame has none in a frame where it was looked for.
- It is, or is about to be, beside cells with no data, where no criterion finds a core.

So a coast censors only the eddies that run into it. The record's own ends are dealt with in `tracks`.
"""

from typing import NamedTuple

import numpy as np

from xeddy.core.grid import Grid
from xeddy.core.water import all_water, has_data
from xeddy.kernels.compiled import leaf_kernel
from xeddy.kernels.stencil import Periodic
from xeddy.tracking.links import Cores

# A core needs data in the cells around it, and a contour a little more.
_RIM_IN_CELLS = 2


class Unseen(NamedTuple):
    """Tracks that are out of sight before their first core, and those that are after a core of theirs in `end_step`."""

    start_track: np.ndarray
    end_track: np.ndarray
    end_step: np.ndarray


def find_unseen(cores: Cores, water: np.ndarray, first_new: int, reach: np.ndarray, grid: Grid) -> Unseen:
    """For linked cores. `water` is (frame, byte), and `reach` is (frame, gap) as in `link`. Steps are frames."""
    if all(grid.periodic) and (water == all_water(grid.shape)).all():
        return Unseen(*np.empty((3, 0), int))
    frame = np.repeat(np.arange(len(water)), np.diff(cores.starts))

    def is_unseen(rows: np.ndarray, neighbours: np.ndarray, *, looking_back: bool) -> np.ndarray:
        points = cores.points[rows]
        # Where the same move as its last would take it.
        onward = points + grid.offsets(neighbours[rows], points)
        row, column = grid.cells_at(grid.positions_of(points))
        per_metre = np.column_stack([grid.metric.per_dy[row, column], grid.metric.per_dx[row, column]])
        result = np.zeros(rows.size, bool)
        _mark_lost_from_sight(
            water,
            frame[rows],
            row,
            column,
            cores.radius[rows],
            per_metre,
            reach,
            first_new,
            looking_back,
            grid.shape,
            grid.periodic,
            result,
        )
        for cell in ((row, column), grid.cells_at(grid.positions_of(onward))):
            _mark_beside_no_data(water, frame[rows], *cell, grid.shape, grid.periodic, result)
        return result

    firsts, lasts = np.flatnonzero(cores.is_first), np.flatnonzero(~cores.is_continued)
    firsts = firsts[is_unseen(firsts, cores.went_to, looking_back=True)]
    lasts = lasts[is_unseen(lasts, cores.came_from, looking_back=False)]
    return Unseen(cores.track[firsts], cores.track[lasts], frame[lasts])


@leaf_kernel
def _mark_lost_from_sight(
    water: np.ndarray,
    frame: np.ndarray,
    row: np.ndarray,
    column: np.ndarray,
    radius: np.ndarray,
    per_metre: np.ndarray,
    reach: np.ndarray,
    first_new: int,
    looking_back: bool,
    shape: tuple[int, int],
    periodic: Periodic,
    result: np.ndarray,
) -> None:
    """The cores that have an open edge or newly missing data in reach, in any frame that they could link to."""
    for core in range(frame.size):
        for gap in range(reach.shape[1]):
            other = frame[core] - gap - 1 if looking_back else frame[core] + gap + 1
            later = max(frame[core], other)
            # A pair of frames is looked at once, in the block that brings the later one.
            if other < 0 or not first_new <= later < len(water) or np.isnan(reach[later, gap]):
                continue
            metres = max(reach[later, gap], radius[core])
            rows = min(max(metres * per_metre[core, 0], 2.0) + 1.5, shape[0])
            columns = min(max(metres * per_metre[core, 1], 2.0) + 1.5, shape[1])
            if _meets_loss(water, frame[core], other, row[core], column[core], rows, columns, shape, periodic):
                result[core] = True


@leaf_kernel
def _meets_loss(
    water: np.ndarray,
    own: int,
    other: int,
    row: int,
    column: int,
    rows: float,
    columns: float,
    shape: tuple[int, int],
    periodic: Periodic,
) -> bool:
    """Whether, within an ellipse, a cell with data in the frame `own` lies on an edge or has none in `other`."""
    ny, nx = shape
    for j in range(row - int(rows), row + int(rows) + 1):
        if not (periodic[0] or 0 <= j < ny):
            continue
        across = int(columns * np.sqrt(1 - ((j - row) / rows) ** 2))
        for i in range(column - across, column + across + 1):
            if not (periodic[1] or 0 <= i < nx):
                continue
            cell = j % ny * nx + i % nx
            on_edge = (not periodic[0] and not 0 < j < ny - 1) or (not periodic[1] and not 0 < i < nx - 1)
            if has_data(water, own, cell) and (on_edge or not has_data(water, other, cell)):
                return True
    return False


@leaf_kernel
def _mark_beside_no_data(
    water: np.ndarray,
    frame: np.ndarray,
    row: np.ndarray,
    column: np.ndarray,
    shape: tuple[int, int],
    periodic: Periodic,
    result: np.ndarray,
) -> None:
    ny, nx = shape
    for core in range(frame.size):
        for j in range(row[core] - _RIM_IN_CELLS, row[core] + _RIM_IN_CELLS + 1):
            for i in range(column[core] - _RIM_IN_CELLS, column[core] + _RIM_IN_CELLS + 1):
                is_in_grid = (periodic[0] or 0 <= j < ny) and (periodic[1] or 0 <= i < nx)
                if is_in_grid and not has_data(water, frame[core], j % ny * nx + i % nx):
                    result[core] = True
