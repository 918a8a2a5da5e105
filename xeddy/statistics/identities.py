"""Names each eddy of a consensus through time.

Each member's track votes for the id of the eddy that it was last part of. An eddy takes an earlier one's id, if that
is free and of its polarity, where

- a quarter of its members vote for it, and it is no further off than the tracks could have gone; or
- it is near, and has been missing for one step at most, or for three if any member votes for it.

More votes come first, then a shorter absence, then a shorter distance. Only the past is used, so later days never
change an id.
"""

from typing import NamedTuple, Self

import numpy as np

from xeddy.core.catalog import Rows
from xeddy.core.grid import Grid
from xeddy.kernels.neighbors import pairs_within

_ENOUGH_VOTES = 0.25
# In steps
_ABSENCE_WITH_NO_VOTE, _ABSENCE_WITH_A_VOTE, _LONGEST_ABSENCE = 1, 3, 30
_TRACK_BITS = 32


class _Sightings(NamedTuple):
    """Of eddies."""

    id: np.ndarray
    step: np.ndarray
    day: np.ndarray
    point: np.ndarray
    polarity: np.ndarray
    radius: np.ndarray

    def take(self, index: np.ndarray | slice) -> "_Sightings":
        return _Sightings(*(values[index] for values in self))


class Memory(NamedTuple):
    """What naming needs of the times before."""

    steps: int
    next_id: int
    last_seen: _Sightings  # in order of id
    voters: np.ndarray  # in order: a member in the high bits, and its track in the low
    votes: np.ndarray  # the id that each is for

    @classmethod
    def empty(cls) -> Self:
        none = np.empty(0, np.int64)
        return cls(0, 0, _Sightings(none, none, np.empty(0), np.empty((0, 3)), none, np.empty(0)), none, none)


class Namer(NamedTuple):
    grid: Grid
    reach: float  # within which members' cores agree
    max_distance: float  # of the tracks, per day

    def name(self, agreed: Rows, tracks: np.ndarray, days: np.ndarray, memory: Memory) -> tuple[np.ndarray, Memory]:
        """The ids of the next times' eddies. `tracks` is (eddy, member), with NaN where a member lacks the eddy."""
        eddies = _Sightings(
            id=np.full(agreed.frame.size, -1),
            step=memory.steps + agreed.frame,
            day=days[agreed.frame],
            point=self.grid.points(agreed.positions).astype(float),
            polarity=agreed.columns["polarity"],
            radius=np.nan_to_num(agreed.columns.get("radius", np.zeros(agreed.frame.size))),
        )
        starts = np.searchsorted(agreed.frame, np.arange(days.size + 1))
        for frame in map(slice, starts, starts[1:]):
            memory = self._name_frame(eddies.take(frame), tracks[frame], memory)
        return eddies.id, memory

    def _name_frame(self, now: _Sightings, tracks: np.ndarray, memory: Memory) -> Memory:
        """Fills in `now.id`."""
        eddy, member = np.nonzero(~np.isnan(tracks))
        voters = member << _TRACK_BITS | tracks[eddy, member].astype(np.int64)
        earlier, taken = memory.last_seen, set()
        if now.id.size and earlier.id.size:
            for new, old in zip(*self._candidates(now, eddy, voters, memory)):
                if now.id[new] < 0 and old not in taken:
                    now.id[new] = earlier.id[old]
                    taken.add(old)
        unnamed = np.flatnonzero(now.id < 0)
        now.id[unnamed] = memory.next_id + np.arange(unnamed.size)

        # Of equal keys `np.unique` keeps the first, which is the newest.
        both = _Sightings(*(np.concatenate(pair) for pair in zip(now, earlier)))
        last_seen = both.take(np.unique(both.id, return_index=True)[1])
        last_seen = last_seen.take(memory.steps - last_seen.step <= _LONGEST_ABSENCE)
        voters, newest = np.unique(np.append(voters, memory.voters), return_index=True)
        votes = np.append(now.id[eddy], memory.votes)[newest]
        is_live = np.isin(votes, last_seen.id)
        return Memory(memory.steps + 1, memory.next_id + unnamed.size, last_seen, voters[is_live], votes[is_live])

    def _candidates(
        self, now: _Sightings, eddy: np.ndarray, voters: np.ndarray, memory: Memory
    ) -> tuple[list[int], list[int]]:
        """Pairs of an eddy and an earlier one whose id it may take, best first."""
        grid, earlier = self.grid, memory.last_seen
        # A pair is one number: the eddy times the number of earlier ones, plus the earlier one.
        width, absence = earlier.id.size, memory.steps - earlier.step - 1
        at = np.minimum(np.searchsorted(memory.voters, voters), memory.voters.size - 1)
        has_voted = memory.voters[at] == voters if memory.voters.size else np.zeros(voters.size, bool)
        voted = eddy[has_voted] * width + np.searchsorted(earlier.id, memory.votes[at[has_voted]])

        elapsed = abs(now.day[0] - earlier.day)
        nearness = np.maximum(self.reach, np.minimum(self.max_distance * elapsed, earlier.radius))
        recent = np.flatnonzero(absence <= _ABSENCE_WITH_NO_VOTE)
        widest = grid.chord(nearness[recent].max(initial=self.reach)) * (1 + 1e-9)
        starts, found, _ = pairs_within(now.point, earlier.point[recent], widest, grid.periods)
        close = np.repeat(np.arange(now.id.size), np.diff(starts)) * width + recent[found]

        pairs, index = np.unique(np.append(voted, close), return_inverse=True)
        votes, (new, old) = np.bincount(index[: voted.size], minlength=pairs.size), np.divmod(pairs, width)
        distance = grid.distance(now.point[new], earlier.point[old])
        furthest = self.max_distance * elapsed[old] + 2 * max(self.reach, 2 * grid.cell_size) * (absence[old] + 1)
        is_elected = (votes >= _ENOUGH_VOTES * np.bincount(eddy)[new]) & (distance <= furthest)
        is_back = (distance <= nearness[old]) & (
            absence[old] <= np.where(votes, _ABSENCE_WITH_A_VOTE, _ABSENCE_WITH_NO_VOTE)
        )
        order = np.lexsort((distance, absence[old], -votes))
        order = order[((is_elected | is_back) & (now.polarity[new] == earlier.polarity[old]))[order]]
        return new[order].tolist(), old[order].tolist()
