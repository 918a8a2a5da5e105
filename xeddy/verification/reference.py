"""The reference's eddies at one time, and what is in doubt about them if the reference is itself an ensemble.

The members of such a reference are grouped into eddies, as for a consensus. The forecast is then judged only by what
they are sure of:

- An eddy is **sure** if `SURE` of the members have it. Only sure eddies can be hit or missed.
- The others are **doubtful**. A lone eddy of the forecast is no false alarm if over `1 - SURE` of the members have a
  doubtful core of its polarity nearby.
- Water is **unobserved** if the members have several doubtful eddies each that are nearer than any sure one, or if a
  posterior's `spread_ratio` says so. Nothing counts there.

A share is of the members that have data at that place. All three rules depend on the reference alone, so no
forecast can choose where it is judged.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import dask
import numpy as np
from dask.delayed import Delayed

from xeddy.core import blocks, water
from xeddy.core.grid import Grid
from xeddy.core.grid_coordinates import UNOBSERVED_SPREAD_RATIO
from xeddy.core.rows import Rows
from xeddy.kernels import neighbors
from xeddy.statistics.agreement import MEMBER_SLOT, group_into_eddies, members_with_data_at
from xeddy.statistics.eddy_of_points import eddy_of_each_core
from xeddy.statistics.rounding import SHARE_MARGIN
from xeddy.verification.common_ground import Comparison
from xeddy.verification.eddy_sets import EddySet, rows_at_each_time, take_rows

if TYPE_CHECKING:
    from scipy.spatial import KDTree

SURE = 0.8
# Water is unobserved where a member has, on average, so many doubtful eddies nearer than the nearest sure one.
_DOUBTFUL_EDDIES_NEARER = 3
# This bounds the size of the arrays of neighbours.
_NEIGHBOURS_PER_BATCH = 2**21


@dataclass(frozen=True, eq=False)
class Doubts:
    """What the members of a reference disagree on at one time."""

    doubtful_cores: Rows  # of all members
    eddies: Rows  # the sure ones and the doubtful ones
    is_unobserved: np.ndarray  # for each of `eddies`; a place takes the flag of the nearest

    def is_unobserved_at(self, points: np.ndarray, comparison: Comparison) -> np.ndarray:
        """Say for each of the (n, 3) points whether it lies in unobserved water."""
        if not self.is_unobserved.any():
            return np.zeros(len(points), bool)
        _, nearest = search_tree(comparison.points(self.eddies), comparison.surface).query(points)
        return self.is_unobserved[nearest]

    def may_hold(self, points: np.ndarray, polarity: np.ndarray, comparison: Comparison) -> np.ndarray:
        """Say for each of these lone eddies whether the reference cannot rule it out."""
        cores = self.doubtful_cores
        member_count = cores.shape[0]
        starts, core, _ = neighbors.pairs_within(
            points, comparison.points(cores), comparison.chord, comparison.surface.periods
        )
        eddy = np.repeat(np.arange(len(points)), np.diff(starts))
        is_alike = cores.columns["polarity"][core] == polarity[eddy]
        eddy_and_member = np.unique((eddy * member_count + cores.frame[core])[is_alike])
        members_with_core = np.bincount(eddy_and_member // member_count, minlength=len(points))
        positions = comparison.surface.positions_of(points)
        step = np.zeros(len(points), int)
        has_data = members_with_data_at(cores.frame_values["water"], step, positions, comparison.reference.grid)
        is_possible = members_with_core > (1 - SURE + SHARE_MARGIN) * has_data.sum(axis=1)
        return is_possible | self.is_unobserved_at(points, comparison)


@dataclass(frozen=True, eq=False)
class ReferenceEddies:
    """The reference at one time."""

    members: Rows  # every member's cores, with its water
    eddies: Rows  # those that can be hit or missed, as one member, with the water in which anything counts
    doubts: Doubts | None  # None if there is one member


def reference_eddies(members: Rows, spread_ratio: np.ndarray | None, grid: Grid, radius: float) -> ReferenceEddies:
    """Prepare the reference at one time, from its members' cores and from a posterior's (y, x) `spread_ratio`."""
    eddies = members
    doubts = None
    if members.shape[0] > 1:
        groups = group_into_eddies(members, grid, radius, min_probability=0)
        is_sure = groups.columns["probability"] >= SURE - SHARE_MARGIN
        is_doubtful_core = ~is_sure[eddy_of_each_core(members, groups)]
        del groups.columns[MEMBER_SLOT]
        is_unobserved = _flag_unobserved(groups, is_sure, members.shape[0], grid)
        doubts = Doubts(take_rows(members, is_doubtful_core), groups, is_unobserved)
        eddies = take_rows(groups, is_sure)
    if spread_ratio is not None:
        observed = water.pack_water(np.where(spread_ratio > UNOBSERVED_SPREAD_RATIO, np.nan, 0)[None, None])
        eddies = eddies._replace(frame_values={"water": eddies.frame_values["water"] & observed})
    return ReferenceEddies(members, eddies, doubts)


def _flag_unobserved(eddies: Rows, is_sure: np.ndarray, member_count: int, grid: Grid) -> np.ndarray:
    """Flag the doubtful eddies that lie among several more in each member, with no sure one as near."""
    is_unobserved = np.zeros(is_sure.size, bool)
    doubtful = np.flatnonzero(~is_sure)
    if not doubtful.size:
        return is_unobserved
    points = grid.points(eddies.positions)
    to_sure, _ = search_tree(points[is_sure], grid).query(points)
    tree = search_tree(points[doubtful], grid)
    probability = eddies.columns["probability"][doubtful]
    # At the least, each eddy is in one member.
    ranks = np.arange(min(doubtful.size, _DOUBTFUL_EDDIES_NEARER * member_count)) + 1
    for batch in np.array_split(doubtful, doubtful.size * ranks.size // _NEIGHBOURS_PER_BATCH + 1):
        distance, neighbour = tree.query(points[batch], ranks)
        eddies_nearer = (probability[neighbour] * (distance < to_sure[batch, None])).sum(axis=1)
        is_unobserved[batch] = eddies_nearer >= _DOUBTFUL_EDDIES_NEARER - SHARE_MARGIN
    return is_unobserved


def search_tree(points: np.ndarray, grid: Grid) -> "KDTree":
    """Return a tree of (n, 3) points, in which distances wrap around as they do on the grid."""
    from scipy.spatial import KDTree

    if not grid.periods.any():
        return KDTree(points)
    in_box = points.astype(float)
    for axis in np.flatnonzero(grid.periods):
        # A tiny negative number leaves the period itself as its first remainder.
        in_box[:, axis] = in_box[:, axis] % grid.periods[axis] % grid.periods[axis]
    return KDTree(in_box, boxsize=grid.periods)


class ReferenceRecord:
    """The reference through time. Each of its blocks is computed once, however many forecasts overlap it.

    The blocks stay where dask computed them, which on a cluster is with the workers.
    """

    def __init__(self, eddy_set: EddySet, radius: float) -> None:
        self._eddy_set = eddy_set
        self._radius = radius
        self._grid = blocks.as_graph_node(eddy_set.domain.grid)
        self._block_of_step = eddy_set.block_of_step()
        self._kept: dict[int, Delayed] = {}

    def at(self, steps: np.ndarray) -> dict[int, tuple[Delayed, int]]:
        """Return for each step a lazy list of `ReferenceEddies`, and the step's place in that list.

        The blocks before all of these steps are forgotten, so ask in order of time.
        """
        needed = np.unique(self._block_of_step[steps]).tolist()
        self._kept = {number: block for number, block in self._kept.items() if number >= needed[0]}
        (computed,) = dask.persist({number: self._lazy_block(number) for number in needed if number not in self._kept})
        self._kept |= computed
        block = self._block_of_step[steps]
        place = steps - np.searchsorted(self._block_of_step, block)
        return {step: (self._kept[number], index) for step, number, index in zip(steps, block, place.tolist())}

    def _lazy_block(self, number: int) -> Delayed:
        steps = slice(*np.searchsorted(self._block_of_step, [number, number + 1]))
        members = self._eddy_set.rows_at(steps)
        return dask.delayed(prepare_block)(members, self._eddy_set.spread_ratio_at(steps), self._grid, self._radius)


def prepare_block(
    member_blocks: list[Rows], spread_ratio: np.ndarray | None, grid: Grid, radius: float
) -> list[ReferenceEddies]:
    """Return the reference at each time of some blocks of members. `spread_ratio` is (time, y, x)."""
    prepared = []
    for step, members in enumerate(rows_at_each_time(member_blocks, grid.shape)):
        prepared.append(reference_eddies(members, None if spread_ratio is None else spread_ratio[step], grid, radius))
    return prepared
