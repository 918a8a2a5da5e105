"""The work of `colocate` for one block of time: which eddies hold each point, and how far the nearest core is."""

from typing import NamedTuple

import numpy as np

from xeddy.core import water
from xeddy.core.catalog import POLARITIES
from xeddy.core.rows import Rows, join_members
from xeddy.kernels import neighbors
from xeddy.statistics import eddy_of_points
from xeddy.statistics.consensus_graph import ConsensusBlock
from xeddy.statistics.eddy_of_points import EDDY_COLUMNS, Containments
from xeddy.statistics.interiors import EddyInteriors, eddy_interiors, pairs_inside
from xeddy.statistics.nearest_cores import find_nearest_cores
from xeddy.statistics.places import RegionalGrid

# The columns that `colocate` adds to the user's table: the shares of members in which a point is inside an eddy of each
# polarity, the members' median distance to the nearest core, in metres and in radii of that core's eddy, and its eddy.
COLOCATION_COLUMNS = ("p_cyclone", "p_anticyclone", "distance", "distance_in_radii", *EDDY_COLUMNS)

# This bounds the size of the (member, point) arrays.
_POINTS_PER_BATCH = 2**15
# The search has n ** this many bins along an axis for n points, which balances the work for each bin against the work
# for each point.
_BIN_COUNT_EXPONENT = 0.42


class LocatedPoints(NamedTuple):
    """The user's points that lie in the record and on the grid, in order of time."""

    step: np.ndarray  # the catalog's step that answers for the point's time
    point: np.ndarray  # (point, 3)
    cell: np.ndarray  # the flat index of the cell under the point

    def take(self, index: slice) -> "LocatedPoints":
        """Return the points that `index` selects."""
        return LocatedPoints(self.step[index], self.point[index], self.cell[index])


class _Block(NamedTuple):
    """All members' eddies in one block of time, and those of their consensus."""

    cores: Rows
    interiors: EddyInteriors
    agreed: Rows
    eddy_of_core: np.ndarray  # each core's row in `agreed`
    weight: np.ndarray  # what each core counts for: 1, or its probability if the cores are those of a consensus
    grid: RegionalGrid


def colocate_block(
    member_rows: list[Rows], consensus: ConsensusBlock | None, located: LocatedPoints, grid: RegionalGrid
) -> np.ndarray:
    """Return the (point, column) values of `COLOCATION_COLUMNS`. The points' steps count from the block's start.

    With no `consensus`, the rows are those of a consensus themselves.
    """
    cores = join_members(member_rows)
    interiors = eddy_interiors(cores, grid)
    if consensus is None:
        block = _Block(cores, interiors, cores, np.arange(cores.frame.size), cores.columns["probability"], grid)
    else:
        eddy_of_core = eddy_of_points.eddy_of_each_core(cores, consensus.agreed)
        block = _Block(cores, interiors, consensus.rows, eddy_of_core, np.ones(cores.frame.size), grid)

    # The points are cut into batches, each of which lies at one time.
    point_count = located.step.size
    first_of_each_step = np.searchsorted(located.step, np.arange(cores.shape[1] + 1))
    cuts = np.union1d(first_of_each_step, np.arange(0, point_count, _POINTS_PER_BATCH))
    values = np.empty((point_count, len(COLOCATION_COLUMNS)))
    for start, stop in zip(cuts, cuts[1:]):
        values[start:stop] = _colocate_batch(block, located.take(slice(start, stop)))
    return values


def _colocate_batch(block: _Block, located: LocatedPoints) -> np.ndarray:
    """Return the (point, column) values for points at one time."""
    grid = block.grid
    points = located.point
    member_count, step_count = block.cores.shape
    step = located.step[0]
    has_data = water.has_data_at(block.cores.water(grid.shape)[:, step], located.cell)
    bin_width = np.ptp(points, axis=0).max() / len(points) ** _BIN_COUNT_EXPONENT
    bins = neighbors.sort_into_bins(points, max(bin_width, grid.cell_size), grid.periods)

    radii = block.cores.columns["radius"].astype(float)
    chord = np.zeros(has_data.shape, np.float32)
    radius = np.zeros(has_data.shape, np.float32)
    pairs = []
    for member in range(member_count):
        frame = member * step_count + step
        inside = pairs_inside(block.interiors, frame, points, bins, grid.periods)
        pairs.append(inside[has_data[member, inside[:, 0]]])
        rows = slice(block.interiors.starts[frame], block.interiors.starts[frame + 1])
        find_nearest_cores(
            block.interiors.cores[rows], radii[rows], points, bins, grid.periods, chord[member], radius[member]
        )
    # Further out than this, a core that the catalog has lost might be the nearest.
    chord[chord > grid.known_distance(points)] = np.inf

    containments = Containments(*np.concatenate(pairs).T)
    chosen = eddy_of_points.most_voted_eddies(points, containments, block.eddy_of_core, block.agreed, grid)
    with np.errstate(invalid="ignore", divide="ignore"):
        distance = np.where(np.isinf(chord), chord, grid.arc(chord))
        return np.column_stack(
            [
                *(_share_inside(block, containments, polarity, has_data) for polarity in POLARITIES.values()),
                _median_over_members(distance, has_data),
                _median_over_members(distance / radius, has_data),
                eddy_of_points.describe_eddies(points, chosen, block.agreed, grid),
            ]
        )


def _share_inside(block: _Block, inside: Containments, polarity: int, has_data: np.ndarray) -> np.ndarray:
    """Return the share of the members with data that have each point inside an eddy of this polarity."""
    is_counted = block.cores.columns["polarity"][inside.core] == polarity
    core = inside.core[is_counted]
    member = block.cores.frame[core] // block.cores.shape[1]
    # A point may lie in two eddies of one member.
    weight = np.zeros(has_data.shape)
    np.maximum.at(weight, (member, inside.point[is_counted]), block.weight[core])
    return weight.sum(axis=0) / has_data.sum(axis=0)


def _median_over_members(distance: np.ndarray, has_data: np.ndarray) -> np.ndarray:
    """Return each point's median of a (member, point) distance, over the members with data.

    It is NaN where half or more of them have no eddy at all, and so an infinite distance.
    """
    ranked = np.where(has_data, distance, np.nan).T.copy()
    ranked.sort(axis=1)  # NaN comes last
    point = np.arange(len(ranked))
    last_rank = np.maximum(has_data.sum(axis=0) - 1, 0)
    median = (ranked[point, last_rank // 2] + ranked[point, (last_rank + 1) // 2]) / 2
    return np.where(np.isinf(median), np.nan, median)
