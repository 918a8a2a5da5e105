"""One member's eddy cores over consecutive frames, as the plain arrays that the tracking kernels take."""

from typing import NamedTuple

import numpy as np

from xeddy.core.grid import Grid
from xeddy.core.rows import Rows

NO_TRACK = -1

# Whatever `max_distance` is, a link may span this many cells.
CELLS_ALWAYS_IN_REACH = 2
# This factor keeps a link of exactly that length allowed, whatever the rounding.
_ROUNDING_MARGIN = 1 + 1e-9


class Cores(NamedTuple):
    """The cores of one member. Frame f holds the rows `starts[f]:starts[f + 1]` of all the other arrays.

    Points are 3-D, as `Grid.points` gives them, and lengths are in metres.
    """

    starts: np.ndarray
    points: np.ndarray  # (core, 3)
    polarity: np.ndarray
    radius: np.ndarray  # 0 where it is unknown
    min_reach: np.ndarray  # the distance that a link to or from this core may always span
    outlines: np.ndarray  # (core, vertex, 3): offsets from the core; there are no vertices when linking by distance
    width: np.ndarray  # twice the distance to the furthest vertex, and at least `min_reach`

    # `links.link` fills in the rest.
    track: np.ndarray  # the track's id, or NO_TRACK
    is_first: np.ndarray  # whether the core begins its track
    is_continued: np.ndarray  # whether a later core is linked to it
    previous_point: np.ndarray  # (core, 3): the track's point before this one, or this one where there is none
    next_point: np.ndarray  # (core, 3): the track's point after this one, or this one where there is none


_PER_CORE_FIELDS = [name for name in Cores._fields if name != "starts"]


def unlinked_cores(rows: Rows, grid: Grid, *, with_outlines: bool) -> Cores:
    """Return the cores of one member's `rows`, with no tracks yet."""
    points = grid.points(rows.positions).astype(float, copy=False)
    count = len(points)
    min_reach = grid.chord(CELLS_ALWAYS_IN_REACH * grid.cell_size_at(points)) * _ROUNDING_MARGIN
    if with_outlines:
        vertices = grid.points({name: rows.columns[f"boundary_{name}"].astype(float) for name in grid.position_names})
        outlines = np.nan_to_num(vertices - points[:, None])
        width = np.maximum(2 * np.linalg.norm(outlines, axis=-1).max(axis=1), min_reach)
    else:
        outlines = np.empty((count, 0, 3))
        width = min_reach
    return Cores(
        starts=np.searchsorted(rows.frame, np.arange(rows.shape[1] + 1)),
        points=points,
        polarity=rows.columns["polarity"],
        radius=np.nan_to_num(rows.columns.get("radius", np.zeros(count))).astype(float),
        min_reach=min_reach,
        outlines=outlines,
        width=width,
        track=np.full(count, NO_TRACK, np.int32),
        is_first=np.zeros(count, bool),
        is_continued=np.zeros(count, bool),
        previous_point=points.copy(),
        next_point=points.copy(),
    )


def join_frames(earlier: Cores, later: Cores) -> Cores:
    """Return the frames of `earlier` followed by those of `later`."""
    starts = np.concatenate([earlier.starts[:-1], later.starts + earlier.starts[-1]])
    arrays = {name: np.concatenate([getattr(earlier, name), getattr(later, name)]) for name in _PER_CORE_FIELDS}
    return Cores(starts, **arrays)


def frames_from(cores: Cores, first_frame: int) -> Cores:
    """Return a copy of the frames from `first_frame` on, which does not keep the earlier ones in memory."""
    first_row = cores.starts[first_frame]
    arrays = {name: getattr(cores, name)[first_row:].copy() for name in _PER_CORE_FIELDS}
    return Cores(cores.starts[first_frame:] - first_row, **arrays)


def frame_of_each(cores: Cores) -> np.ndarray:
    """Return the index of each core's frame."""
    cores_per_frame = np.diff(cores.starts)
    return np.repeat(np.arange(cores_per_frame.size), cores_per_frame)
