"""Finds the tracks that may have begun earlier, or gone on, in a place where they could not be seen.

The eddy is out of sight before a track's first core, or after its last, if any of these holds:

- An open edge of the grid, which is any edge that is not periodic, is within the distance that it could have moved.
- A cell within that distance has data in the core's frame, and none in a frame where the eddy was looked for.
- The core is, or is about to be, beside cells with no data, where no criterion finds a core.

So a coast censors only the eddies that run into it. `track_table.censoring_flags` adds the tracks that are cut off by
the ends of the record, or by holes in its time axis (see `xeddy.core.steps`). The survival curve asks the same of
every core, whether or not its track ends there (see `xeddy.statistics.at_risk`).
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


class Sight(NamedTuple):
    """What could be seen in some consecutive frames of one member."""

    grid: Grid
    water: np.ndarray  # (frame, byte): the packed mask of the cells with data
    # `reach[f, g]` is how many metres an eddy could have moved into frame f from g + 1 frames before, and NaN if those
    # frames are not linked.
    reach: np.ndarray
    first_new_frame: int = 0  # the frames before this one were compared with each other in an earlier block

    def loses(
        self, frame: np.ndarray, points: np.ndarray, inner_points: np.ndarray, radius: np.ndarray, *, looking_back: bool
    ) -> np.ndarray:
        """Say for each core whether its eddy is out of sight before it if `looking_back`, and otherwise after it.

        `inner_points` holds the track's next point on the other side of each core, or the core's own if there is none.
        """
        grid = self.grid
        is_unseen = np.zeros(frame.size, bool)
        has_all_data = (self.water == all_water(grid.shape)).all()
        if has_all_data and all(grid.periodic):
            return is_unseen
        row, column = grid.cells_at(grid.positions_of(points))
        mask_changes = np.append(0, np.cumsum((self.water[1:] != self.water[:-1]).any(axis=1)))
        _mark_near_edge_or_lost_data(
            self.water,
            mask_changes,
            frame,
            row,
            column,
            radius,
            self._cells_per_metre(row, column),
            self.reach,
            self.first_new_frame,
            looking_back,
            grid.shape,
            grid.periodic,
            is_unseen,
        )
        if has_all_data:
            return is_unseen
        rim = np.full((frame.size, 2), _RIM_IN_CELLS)
        _mark_beside_no_data(self.water, frame, row, column, rim, grid.shape, grid.periodic, is_unseen)

        # The track is also extended past the core, by repeating the move next to it.
        extended = points + grid.offsets(inner_points, points)
        row, column = grid.cells_at(grid.positions_of(extended))
        _mark_beside_no_data(self.water, frame, row, column, rim, grid.shape, grid.periodic, is_unseen)
        return is_unseen

    def is_near_no_data(self, frame: np.ndarray, points: np.ndarray, metres: float) -> np.ndarray:
        """Say for each core whether a move of up to `metres`, in any direction, could bring it beside missing data."""
        grid = self.grid
        row, column = grid.cells_at(grid.positions_of(points))
        move_in_cells = np.fmax(np.ceil(metres * self._cells_per_metre(row, column)), CELLS_ALWAYS_IN_REACH)
        rim = np.minimum(move_in_cells + _RIM_IN_CELLS, grid.shape).astype(int)
        is_near = np.zeros(frame.size, bool)
        _mark_beside_no_data(self.water, frame, row, column, rim, grid.shape, grid.periodic, is_near)
        return is_near

    def _cells_per_metre(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """Return the (core, 2) numbers of cells in a metre, along y and along x."""
        return np.column_stack([self.grid.metric.per_dy[row, column], self.grid.metric.per_dx[row, column]])


def find_unseen_ends(cores: Cores, sight: Sight) -> UnseenEnds:
    """Return the tracks of the linked `cores` that begin or end out of sight."""
    frame = frame_of_each(cores)

    def out_of_sight(is_end: np.ndarray, inner_points: np.ndarray, *, looking_back: bool) -> np.ndarray:
        """Return the rows of those of the flagged cores that `Sight.loses`."""
        ends = np.flatnonzero(is_end)
        is_unseen = sight.loses(
            frame[ends], cores.points[ends], inner_points[ends], cores.radius[ends], looking_back=looking_back
        )
        return ends[is_unseen]

    unseen_starts = out_of_sight(cores.is_first, cores.next_point, looking_back=True)
    unseen_ends = out_of_sight(~cores.is_continued, cores.previous_point, looking_back=False)
    return UnseenEnds(cores.track[unseen_starts], cores.track[unseen_ends], frame[unseen_ends])


@leaf_kernel
def _mark_near_edge_or_lost_data(
    water: np.ndarray,
    mask_changes: np.ndarray,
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
    `mask_changes` counts how often the mask has changed up to each frame.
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
            is_clear_of_edges = (periodic[0] or rows < row[core] < shape[0] - 1 - rows) and (
                periodic[1] or columns < column[core] < shape[1] - 1 - columns
            )
            # Most cores are far from the edges, under a mask that stays the same, and need no search.
            if is_clear_of_edges and mask_changes[frame[core]] == mask_changes[other_frame]:
                continue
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
    rim: np.ndarray,
    shape: tuple[int, int],
    periodic: Periodic,
    is_unseen: np.ndarray,
) -> None:
    """Set `is_unseen` for each core that has a cell with no data within its (core, 2) `rim` of rows and columns."""
    ny, nx = shape
    periodic_y, periodic_x = periodic
    for core in range(frame.size):
        for j in range(row[core] - rim[core, 0], row[core] + rim[core, 0] + 1):
            for i in range(column[core] - rim[core, 1], column[core] + rim[core, 1] + 1):
                is_in_grid = (periodic_y or 0 <= j < ny) and (periodic_x or 0 <= i < nx)
                if is_in_grid and not has_data(water, frame[core], (j % ny) * nx + i % nx):
                    is_unseen[core] = True
