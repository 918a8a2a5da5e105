"""Groups the cores that many members have at one time into eddies.

Every core is tried as a seed. A seed's group takes, from each member, the nearest core within the search radius that is
in no group yet. The best group is formed first, and the seeds that lost cores to it are tried again.
"""

from typing import NamedTuple

import numpy as np

from xeddy.kernels import heap, neighbors
from xeddy.kernels.compiled import inline_kernel, leaf_kernel

NO_GROUP = -1
_NO_ENTRY = -1


class _CoresToGroup(NamedTuple):
    """The cores of all members, and what is needed to search among them."""

    points: np.ndarray  # (core, 3)
    member: np.ndarray  # of each core
    group: np.ndarray  # of each core, or NO_GROUP while it is free
    bins: neighbors.Bins
    radius: float  # the search radius, as a chord
    periods: np.ndarray


class _TrialGroup(NamedTuple):
    """The group that is being tried. Its arrays are made once and used again, since these kernels cannot make any."""

    centre: np.ndarray  # (1, 3)
    cores: np.ndarray  # its first entries are the group's cores
    distances: np.ndarray  # of those cores from the centre
    entry_of_member: np.ndarray  # while cores are gathered, the place in `cores` of each member's, or _NO_ENTRY


def group_cores(
    points: np.ndarray, member: np.ndarray, radius: float, periods: np.ndarray, min_size: int
) -> np.ndarray:
    """Return the number of each core's group, or `NO_GROUP`. `points` is (core, 3), and `radius` is a chord.

    A group has at least `min_size` cores, no two of them from one member. The largest group is formed first, and of
    equals the tightest. Only an exact tie is decided by the order of the cores.
    """
    count = len(points)
    group = np.full(count, NO_GROUP)
    if count:
        bins = neighbors.sort_into_bins(points, radius, periods)
        cores = _CoresToGroup(points, member, group, bins, radius, periods)
        trial = _TrialGroup(
            centre=np.empty((1, 3)),
            cores=np.empty(count, np.int64),
            distances=np.empty(count),
            entry_of_member=np.full(member.max() + 1, _NO_ENTRY),
        )
        _form_groups(cores, trial, min_size, np.empty((count, 3)))
    return group


@leaf_kernel
def _form_groups(cores: _CoresToGroup, trial: _TrialGroup, min_size: int, queue: np.ndarray) -> None:
    """Fill in `cores.group`, best group first. `queue` is (core, 3) room for a heap of the seeds.

    A seed's rank in the heap is (minus the size of its group, the group's summed distance, the seed), least first.
    """
    queue_size = 0
    for seed in range(len(cores.points)):
        size, summed_distance = _try_seed(seed, cores, trial)
        if size >= min_size:
            queue_size = heap.push(queue, queue_size, (float(-size), summed_distance, float(seed)))

    group_count = 0
    while queue_size:
        queued_rank, queue_size = heap.pop(queue, queue_size)
        seed = int(queued_rank[2])
        if cores.group[seed] != NO_GROUP:
            continue
        # Other groups may have taken some of its cores since it was queued. If it got worse, it queues again.
        size, summed_distance = _try_seed(seed, cores, trial)
        rank = (float(-size), summed_distance, float(seed))
        if not heap.comes_before(queued_rank, rank):
            for k in range(size):
                cores.group[trial.cores[k]] = group_count
            group_count += 1
        if size >= min_size and cores.group[seed] == NO_GROUP:
            queue_size = heap.push(queue, queue_size, rank)


@leaf_kernel
def _try_seed(seed: int, cores: _CoresToGroup, trial: _TrialGroup) -> tuple[int, float]:
    """Put a seed's group into `trial`, and return its size and the sum of its cores' distances from its centre.

    Cores are gathered around the seed, and then again around their mean, unless that loses members.
    """
    _centre_on_mean(seed, 0, cores, trial)
    size_around_seed, _ = _gather(cores, trial)
    _centre_on_mean(seed, size_around_seed, cores, trial)
    size, summed_distance = _gather(cores, trial)
    if size >= size_around_seed:
        return size, summed_distance
    _centre_on_mean(seed, 0, cores, trial)
    return _gather(cores, trial)


@inline_kernel
def _centre_on_mean(seed: int, count: int, cores: _CoresToGroup, trial: _TrialGroup) -> None:
    """Move `trial.centre` to the mean of the first `count` of `trial.cores`, or to the seed if `count` is 0."""
    points = cores.points
    for axis in range(3):
        trial.centre[0, axis] = points[seed, axis]
        # Offsets from the seed are averaged, since the cores may lie across a periodic edge.
        for k in range(count):
            offset = neighbors.offset(points[seed, axis], points[trial.cores[k], axis], cores.periods[axis])
            trial.centre[0, axis] += offset / count


@leaf_kernel
def _gather(cores: _CoresToGroup, trial: _TrialGroup) -> tuple[int, float]:
    """Put each member's nearest free core within the radius of `trial.centre` at the front of `trial.cores`.

    Return their number and their summed distance.
    """
    centre, gathered, distances, entry_of_member = trial
    nearby_count = neighbors.search(
        centre, 0, cores.points, cores.bins, cores.radius, cores.periods, gathered, distances
    )
    size = 0
    for k in range(nearby_count):
        core = gathered[k]
        distance = distances[k]
        if cores.group[core] != NO_GROUP:
            continue
        entry = entry_of_member[cores.member[core]]
        if entry == _NO_ENTRY:
            entry_of_member[cores.member[core]] = size
            gathered[size] = core
            distances[size] = distance
            size += 1
        elif distance < distances[entry]:
            gathered[entry] = core
            distances[entry] = distance

    summed_distance = 0.0
    for k in range(size):
        summed_distance += distances[k]
        entry_of_member[cores.member[gathered[k]]] = _NO_ENTRY
    return size, summed_distance
