"""Which eddy of a consensus each point lies in, and where in it.

A member puts a point in an eddy of the consensus if the core that it gave to that eddy has the point inside its
boundary. Of the eddies that any member puts it in, a point gets the one that most do.
"""

from typing import NamedTuple

import numpy as np

from xeddy.core.grid import Grid
from xeddy.core.rows import Rows
from xeddy.statistics.agreement import MEMBER_SLOT, NO_SLOT

# The columns of `describe_eddies`.
EDDY_COLUMNS = ("eddy_id", "eddy_age", "eddy_radius", "eddy_east", "eddy_north")
NO_EDDY = -1


class Containments(NamedTuple):
    """Pairs of a point and a member's core whose boundary holds it."""

    point: np.ndarray  # the point's index
    core: np.ndarray  # the core's row


def eddy_of_each_core(cores: Rows, agreed: Rows) -> np.ndarray:
    """Return the row of `agreed` to which each of all the members' `cores` belongs, or `NO_EDDY`."""
    step_count = cores.shape[1]
    eddy, member = np.nonzero(agreed.columns[MEMBER_SLOT] != NO_SLOT)
    slot = agreed.columns[MEMBER_SLOT][eddy, member]
    # Rows are sorted by frame and slot, so one number made of both can be searched for.
    slot_count = cores.slot.max(initial=0) + 1
    frame = member * step_count + agreed.frame[eddy]
    eddy_of_core = np.full(cores.frame.size, NO_EDDY)
    eddy_of_core[np.searchsorted(cores.frame * slot_count + cores.slot, frame * slot_count + slot)] = eddy
    return eddy_of_core


def most_voted_eddies(
    points: np.ndarray, inside: Containments, eddy_of_core: np.ndarray, agreed: Rows, grid: Grid
) -> np.ndarray:
    """Return the row of `agreed` for each of the (point, 3) `points`, or `NO_EDDY`. Of equals, the nearest wins."""
    eddy = eddy_of_core[inside.core]
    is_agreed = eddy != NO_EDDY
    eddy_count = max(agreed.frame.size, 1)
    pairs, votes = np.unique(inside.point[is_agreed] * eddy_count + eddy[is_agreed], return_counts=True)
    point, eddy = np.divmod(pairs, eddy_count)
    distance = grid.distance(points[point], grid.points(agreed.positions)[eddy])
    best_first = np.lexsort((distance, -votes, point))
    voted_points, first = np.unique(point[best_first], return_index=True)
    chosen = np.full(len(points), NO_EDDY)
    chosen[voted_points] = eddy[best_first[first]]
    return chosen


def describe_eddies(points: np.ndarray, chosen: np.ndarray, agreed: Rows, grid: Grid) -> np.ndarray:
    """Return the (point, column) values of `EDDY_COLUMNS`. With no tracks, the id and the age are NaN."""
    values = np.full((len(points), len(EDDY_COLUMNS)), np.nan)
    has_eddy = chosen != NO_EDDY
    eddy = chosen[has_eddy]
    unknown = np.full(agreed.frame.size, np.nan)
    cores = grid.points(agreed.positions).astype(float)[eddy]
    offset = grid.offsets(cores, points[has_eddy])
    east, north = ((offset * direction).sum(axis=1) for direction in grid.directions(cores))
    of_eddy = [agreed.columns.get(name, unknown)[eddy] for name in ("eddy_id", "age", "radius")]
    values[has_eddy] = np.column_stack([*of_eddy, east, north])
    return values
