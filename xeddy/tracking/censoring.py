"""Finds the tracks that may have begun earlier, or gone on, in a place where they could not be seen.

The eddy is out of sight before a track's first core, or after its last, if any of these holds:

- An open edge of the grid, which is any edge that is not periodic, is within the distance that it could have moved.
- A cell within that distance has data in the core's frame, and none in a frame where the eddy was looked for.
- The core is, or is about to be, beside cells with no data, where no criterion finds a core.

So a coast censors only the eddies that run into it. `track_table.censoring_flags` adds the tracks that are cut off by
the ends of the record, or by holes in its time axis (see `xeddy.core.steps`).
"""

from typing import NamedTuple

import numpy as np

from xeddy.core.grid import Grid
from xeddy.core.water import all_water, has_data
from xeddy.kernels.compiled import leaf_kernel
from xeddy.kernels.stencil import Periodic
from xeddy.tracking.cores import CELLS_ALWAYS_IN_REACH, Cores, frame_of_each

# A core is beside missing data if that lies within this many cells. A core needs data in the cells around it, and a
# contour a little more.
_RIM_IN_CELLS = 2
# Edges and lost data are looked for this many cells beyond the distance that an eddy could have moved.
_MARGIN_IN_CELLS = 1.5


class UnseenEnds(NamedTuple):
    """The tracks whose start or end is out of sight."""

    start_track: np.ndarray  # the ids of the tracks that are out of sight before their first core
    end_track: np.ndarray  # the ids of the tracks that are out of sight after their latest core
    end_frame: np.ndarray  # for each of `end_track`, the frame of that core


def find_unseen_ends(
    cores: Cores, water: np.ndarray, first_new_frame: int, reach: np.ndarray, grid: Grid
) -> UnseenEnds:
    """Return the tracks of the linked `cores` that begin or end out of sight.

    `water` is the (frame, byte) packed mask of the cells with data. `reach[f, g]` is how many metres an eddy could
    have moved into frame f from g + 1 frames before, and NaN if those frames are not linked. Frames before
    `first_new_frame` were carried over from the block before.
    """
    if all(grid.periodic) and (water == all_water(grid.shape)).all():
        return UnseenEnds(np.empty(0, int), np.empty(0, int), np.empty(0, int))
    frame = frame_of_each(cores)

    def is_out_of_sight(ends: np.ndarray, *, looking_back: bool) -> np.ndarray:
        """Say for the cores in the rows `ends` whether the eddy is out of sight before them, or else after them."""
        points = cores.points[ends]
        row, column = grid.cells_at(grid.positions_of(points))
        cells_per_metre = np.column_stack([grid.metric.per_dy[row, column], grid.metric.per_dx[row, column]])
        is_unseen = np.zeros(ends.size, bool)
        _mark_near_edge_or_lost_data(
            water,
            frame[ends],
            row,
            column,
            cores.radius[ends],
            cells_per_metre,
            reach,
            first_new_frame,
            looking_back,
            grid.shape,
            grid.periodic,
            is_unseen,
        )
        _mark_beside_no_data(water, frame[ends], row, column, grid.shape, grid.periodic, is_unseen)

        # The track is also extended past its end, by repeating the move next to that end.
        inner_points = cores.next_point[ends] if looking_back else cores.previous_point[ends]
        extended = points + grid.offsets(inner_points, points)
        row, column = grid.cells_at(grid.positions_of(extended))
        _mark_beside_no_data(water, frame[ends], row, column, grid.shape, grid.periodic, is_unseen)
        return is_unseen

    first_cores = np.flatnonzero(cores.is_first)
    last_cores = np.flatnonzero(~cores.is_continued)
    unseen_starts = first_cores[is_out_of_sight(first_cores, looking_back=True)]
    unseen_ends = last_cores[is_out_of_sight(last_cores, looking_back=False)]
    return UnseenEnds(cores.track[unseen_starts], cores.track[unseen_ends], frame[unseen_ends])


@leaf_kernel
def _mark_near_edge_or_lost_data(
    water: np.ndarray,
    frame: np.ndarray,
    row: np.ndarray,
    column: np.ndarray,
    radius: np.ndarray,
    cells_per_metre: np.ndarray,
    reach: np.ndarray,
    first_new_frame: int,
    looking_back: bool,
    shape: tuple[int, int],
    periodic: Periodic,
    is_unseen: np.ndarray,
) -> None:
    """Set `is_unseen` for each core that has an open edge or lost data within reach, in a frame that it could link to.

    `frame`, `row`, `column` and `radius` have an entry for each core, and `cells_per_metre` has two: along y and x.
    Lost data is a cell that has data in the core's frame and none in the other. The search goes out to `reach` or to
    the eddy's radius, whichever is more, in the earlier frames if `looking_back` and otherwise in the later ones.
    """
    for core in range(frame.size):
        for gap in range(reach.shape[1]):
            other_frame = frame[core] - gap - 1 if looking_back else frame[core] + gap + 1
            later_frame = max(frame[core], other_frame)
            # A pair of frames is looked at once, in the block that brings the later one.
            if other_frame < 0 or not first_new_frame <= later_frame < len(water) or np.isnan(reach[later_frame, gap]):
                continue
            metres = max(reach[later_frame, gap], radius[core])
            rows = min(max(metres * cells_per_metre[core, 0], CELLS_ALWAYS_IN_REACH) + _MARGIN_IN_CELLS, shape[0])
            columns = min(max(metres * cells_per_metre[core, 1], CELLS_ALWAYS_IN_REACH) + _MARGIN_IN_CELLS, shape[1])
            if _has_edge_or_lost_data(
                water, frame[core], other_frame, row[core], column[core], rows, columns, shape, periodic
            ):
                is_unseen[core] = True


@leaf_kernel
def _has_edge_or_lost_data(
    water: np.ndarray,
    frame: int,
    other_frame: int,
    row: int,
    column: int,
    rows: float,
    columns: float,
    shape: tuple[int, int],
    periodic: Periodic,
) -> bool:
    """Say whether a cell near (`row`, `column`) has data in `frame`, and lies on an open edge or has none in the other.

    Near means inside the ellipse whose semi-axes are `rows` and `columns` cells long.
    """
    ny, nx = shape
    periodic_y, periodic_x = periodic
    for j in range(row - int(rows), row + int(rows) + 1):
        if not (periodic_y or 0 <= j < ny):
            continue
        half_width = int(columns * np.sqrt(1 - ((j - row) / rows) ** 2))
        for i in range(column - half_width, column + half_width + 1):
            if not (periodic_x or 0 <= i < nx):
                continue
            cell = (j % ny) * nx + i % nx
            on_open_edge = (not periodic_y and not 0 < j < ny - 1) or (not periodic_x and not 0 < i < nx - 1)
            if has_data(water, frame, cell) and (on_open_edge or not has_data(water, other_frame, cell)):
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
    is_unseen: np.ndarray,
) -> None:
    """Set `is_unseen` for each core that has a cell with no data within `_RIM_IN_CELLS` rows and columns."""
    ny, nx = shape
    periodic_y, periodic_x = periodic
    for core in range(frame.size):
        for j in range(row[core] - _RIM_IN_CELLS, row[core] + _RIM_IN_CELLS + 1):
            for i in range(column[core] - _RIM_IN_CELLS, column[core] + _RIM_IN_CELLS + 1):
                is_in_grid = (periodic_y or 0 <= j < ny) and (periodic_x or 0 <= i < nx)
                if is_in_grid and not has_data(water, frame[core], (j % ny) * nx + i % nx):
                    is_unseen[core] = True
