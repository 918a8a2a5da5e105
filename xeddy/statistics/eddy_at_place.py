"""Chooses the eddy that a user means by a place, among the groups of the members' cores at one time."""

import numpy as np

from xeddy.core.grid import Grid
from xeddy.core.rows import Rows
from xeddy.kernels import neighbors
from xeddy.statistics.agreement import values_by_member
from xeddy.statistics.interiors import eddy_interiors, mark_inside
from xeddy.statistics.rounding import DISTANCE_MARGIN


def eddy_at_place(
    groups: Rows, in_consensus: np.ndarray, cores: Rows, point: np.ndarray, grid: Grid, radius: float
) -> int | None:
    """Return the row of `groups` that is the eddy at the (1, 3) `point`, or None if there is none.

    `groups` are made of `cores`, and `in_consensus` flags those that are probable enough. The eddy is the first of:

    1. the nearest eddy of the consensus that the point is inside;
    2. the nearest eddy of the consensus whose centre is within `radius`;
    3. the group in which most members have the point inside their eddy or within `radius` of its core.
    """
    reach = radius * DISTANCE_MARGIN
    distance = grid.distance(point, grid.points(groups.positions))
    # An eddy's centre is in it, even if its size is unknown.
    is_inside = _holds_point(groups, point, grid) | (distance <= min(reach, grid.cell_size / 2))
    for is_candidate in (in_consensus & is_inside, in_consensus & (distance <= reach)):
        if is_candidate.any():
            return int(np.argmin(np.where(is_candidate, distance, np.inf)))

    is_there = _holds_point(cores, point, grid) | (grid.distance(point, grid.points(cores.positions)) <= reach)
    by_member = values_by_member(groups, cores._replace(columns={"is_there": is_there}), ["is_there"])
    votes = np.nansum(by_member["is_there"], axis=1)
    return int(np.lexsort((distance, -votes))[0]) if votes.any() else None


def _holds_point(eddies: Rows, point: np.ndarray, grid: Grid) -> np.ndarray:
    """Say for each eddy whether the (1, 3) `point` is inside it, by the rule of `colocate`."""
    count = eddies.frame.size
    holds = np.zeros(count, np.uint8)
    if "radius" in eddies.columns:
        # `mark_inside` answers for a whole frame, so each eddy is made a frame of its own.
        interiors = eddy_interiors(eddies._replace(shape=(1, count), frame=np.arange(count)), grid)
        bins = neighbors.sort_into_bins(point, grid.cell_size, grid.periods)
        chord = np.linalg.norm(grid.offsets(point, interiors.cores), axis=-1)
        for eddy in np.flatnonzero(chord <= interiors.extent * DISTANCE_MARGIN).tolist():
            mark_inside(interiors, eddy, point, bins, grid.periods, holds[eddy : eddy + 1])
    return holds > 0
