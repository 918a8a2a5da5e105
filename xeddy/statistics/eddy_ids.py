"""Gives each eddy of a consensus an id that stays the same through time.

Each member's track votes for the id of the eddy that it was last part of. An eddy takes the id of an earlier one of its
polarity, if that id is still free at this time and one of these holds:

- At least a quarter of the members that have the new eddy vote for that id, and the two eddies are no further apart
  than the tracks could have gone. The earlier eddy may have been missing for up to 30 steps.
- The new eddy is near the earlier one, which has been missing for one step at most, or for three if any member votes
  for its id. Near means within the search radius, or within the earlier eddy's radius if tracks could go that far.

These are the record's usual steps, so a time that the record lacks counts as one at which the eddy was missing. A hole
(see `xeddy.core.steps`) lacks at least two, and no track crosses it to vote, so it ends ids as it ends tracks.

Each such pair of eddies is a claim on an id. Claims with more votes come first, then those with a shorter absence, and
then those with a shorter distance. Only the past is used, so later days never change an id.
"""

from typing import NamedTuple, Self

import numpy as np

from xeddy.core.grid import Grid
from xeddy.core.rows import Rows
from xeddy.kernels.neighbors import pairs_within
from xeddy.statistics.rounding import DISTANCE_MARGIN
from xeddy.tracking.cores import CELLS_ALWAYS_IN_REACH

_ENOUGH_VOTES = 0.25  # as a share of the members that have the eddy
# These are numbers of usual steps for which an eddy may be missing from the consensus, and keep its id.
_LONGEST_ABSENCE_WITH_NO_VOTE = 1
_LONGEST_ABSENCE_WITH_A_VOTE = 3
_LONGEST_ABSENCE = 30

_NO_ID = -1
# A voter is one track of one member. Its key is one integer, with the track in this many low bits and the member above.
_TRACK_BITS = 32


class _EddyStates(NamedTuple):
    """Where and when some eddies of the consensus were seen. Every array has an entry for each eddy."""

    id: np.ndarray
    step: np.ndarray  # in usual steps from the start of the record
    day: np.ndarray
    point: np.ndarray  # (eddy, 3)
    polarity: np.ndarray
    radius: np.ndarray  # 0 where it is unknown

    def take(self, index: np.ndarray | slice) -> "_EddyStates":
        """Return the eddies that `index` selects."""
        return _EddyStates(*(values[index] for values in self))

    def followed_by(self, other: "_EddyStates") -> "_EddyStates":
        """Return these eddies and then those of `other`."""
        return _EddyStates(*(np.concatenate(pair) for pair in zip(self, other)))


class IdHistory(NamedTuple):
    """All that must be known of the earlier times to assign the next ids. It does not grow with the record."""

    step_count: int  # the number of times that have their ids
    next_id: int
    last_seen: _EddyStates  # the latest state of each eddy whose id may still be taken, in order of id
    voters: np.ndarray  # the sorted keys of the tracks that have been part of those eddies
    votes: np.ndarray  # for each voter, the id of the eddy that it was last part of

    @classmethod
    def empty(cls) -> Self:
        """Return the history before the record's first time."""
        no_integers = np.empty(0, np.int64)
        no_eddies = _EddyStates(
            id=no_integers,
            step=no_integers,
            day=np.empty(0),
            point=np.empty((0, 3)),
            polarity=no_integers,
            radius=np.empty(0),
        )
        return cls(step_count=0, next_id=0, last_seen=no_eddies, voters=no_integers, votes=no_integers)

    @property
    def open_ids(self) -> np.ndarray:
        """The ids that an eddy of a later time may still take."""
        return self.last_seen.id


class _Voters(NamedTuple):
    """The members' tracks that make up the eddies of one time. Both arrays have an entry for each track."""

    key: np.ndarray
    eddy: np.ndarray  # the index of the eddy that the track is part of


class IdAssigner(NamedTuple):
    """Assigns ids by the rules above."""

    grid: Grid
    radius: float  # the consensus's search radius, in metres
    max_distance: float  # how far the members' tracks may move, in metres per day
    step_of_time: np.ndarray  # for each time of the record, the usual steps since the first; see `count_usual_steps`

    def assign(
        self, agreed: Rows, tracks: np.ndarray, days: np.ndarray, history: IdHistory
    ) -> tuple[np.ndarray, IdHistory]:
        """Return the id of each eddy of `agreed`, whose times follow those of `history`, and the history after them.

        `tracks` holds the (eddy, member) ids of the members' tracks, with NaN where a member lacks the eddy. `days`
        holds the times of `agreed`, in days from the start of the record.
        """
        count = agreed.frame.size
        ids = np.full(count, _NO_ID)
        eddies = _EddyStates(
            id=ids,
            step=self.step_of_time[history.step_count + agreed.frame],
            day=days[agreed.frame],
            point=self.grid.points(agreed.positions).astype(float),
            polarity=agreed.columns["polarity"],
            radius=np.nan_to_num(agreed.columns.get("radius", np.zeros(count))),
        )
        starts = np.searchsorted(agreed.frame, np.arange(days.size + 1))
        for step in range(days.size):
            rows = slice(starts[step], starts[step + 1])
            eddy, member = np.nonzero(~np.isnan(tracks[rows]))
            track = tracks[rows][eddy, member].astype(np.int64)
            voters = _Voters(key=(member << _TRACK_BITS) | track, eddy=eddy)
            current = eddies.take(rows)
            ids[rows] = self._choose_ids(current, voters, history)
            history = _extend_history(history, current._replace(id=ids[rows]), voters, self.step_of_time)
        return ids, history

    def _choose_ids(self, current: _EddyStates, voters: _Voters, history: IdHistory) -> np.ndarray:
        """Return an id for each eddy of one time: an earlier eddy's where it has the best claim, or else a new one."""
        ids = np.full(current.step.size, _NO_ID)
        if ids.size and history.open_ids.size:
            taken = set()
            for new, old in self._claims(current, voters, history):
                if ids[new] == _NO_ID and old not in taken:
                    ids[new] = history.last_seen.id[old]
                    taken.add(old)
        newborn = np.flatnonzero(ids == _NO_ID)
        ids[newborn] = history.next_id + np.arange(newborn.size)
        return ids

    def _claims(self, current: _EddyStates, voters: _Voters, history: IdHistory) -> list[tuple[int, int]]:
        """List the pairs (index in `current`, index in `history.last_seen`) that may share an id, best first."""
        grid = self.grid
        earlier = history.last_seen
        absence = current.step[0] - earlier.step - 1
        tracks_reach = self.max_distance * abs(current.day[0] - earlier.day)
        near_distance = np.maximum(self.radius, np.minimum(tracks_reach, earlier.radius))

        voted_new, voted_old = _votes_cast(voters, history)
        recent = np.flatnonzero(absence <= _LONGEST_ABSENCE_WITH_NO_VOTE)
        chord = grid.chord(near_distance[recent].max(initial=self.radius)) * DISTANCE_MARGIN
        pair_starts, nearby, _ = pairs_within(current.point, earlier.point[recent], chord, grid.periods)
        nearby_new = np.repeat(np.arange(current.step.size), np.diff(pair_starts))

        # Each pair is made one number, so that repeats can be merged and its votes counted.
        shape = (current.step.size, earlier.step.size)
        numbers = np.ravel_multi_index((np.append(voted_new, nearby_new), np.append(voted_old, recent[nearby])), shape)
        pairs, pair_of_number = np.unique(numbers, return_inverse=True)
        votes = np.bincount(pair_of_number[: voted_new.size], minlength=pairs.size)
        new, old = np.unravel_index(pairs, shape)

        distance = grid.distance(current.point[new], earlier.point[old])
        # A centre may lie the search radius from a member's core, and a link may always span some cells.
        slack_per_step = 2 * max(self.radius, CELLS_ALWAYS_IN_REACH * grid.cell_size)
        furthest = tracks_reach[old] + slack_per_step * (absence[old] + 1)
        members_of_eddy = np.bincount(voters.eddy)
        has_enough_votes = (votes >= _ENOUGH_VOTES * members_of_eddy[new]) & (distance <= furthest)
        longest_absence = np.where(votes > 0, _LONGEST_ABSENCE_WITH_A_VOTE, _LONGEST_ABSENCE_WITH_NO_VOTE)
        has_come_back = (distance <= near_distance[old]) & (absence[old] <= longest_absence)
        is_valid = (has_enough_votes | has_come_back) & (current.polarity[new] == earlier.polarity[old])

        order = np.lexsort((distance, absence[old], -votes))
        order = order[is_valid[order]]
        return list(zip(new[order].tolist(), old[order].tolist()))


def _votes_cast(voters: _Voters, history: IdHistory) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each voter that `history` knows, the index of its eddy and that of its vote in `last_seen`."""
    if not history.voters.size:
        return np.empty(0, int), np.empty(0, int)
    index = np.minimum(np.searchsorted(history.voters, voters.key), history.voters.size - 1)
    is_known = history.voters[index] == voters.key
    return voters.eddy[is_known], np.searchsorted(history.last_seen.id, history.votes[index[is_known]])


def _extend_history(history: IdHistory, current: _EddyStates, voters: _Voters, step_of_time: np.ndarray) -> IdHistory:
    """Add one time's eddies, which have their ids, to the history, and forget those that have long been missing."""
    # Of equal values `np.unique` keeps the first, so the newest are put first.
    states = current.followed_by(history.last_seen)
    _, newest = np.unique(states.id, return_index=True)
    last_seen = states.take(newest)
    step = step_of_time[history.step_count]
    is_last_time = history.step_count + 1 == step_of_time.size
    next_step = step + 1 if is_last_time else step_of_time[history.step_count + 1]
    # An eddy of this time keeps its id across any step that its tracks cross.
    last_seen = last_seen.take((last_seen.step == step) | (next_step - last_seen.step - 1 <= _LONGEST_ABSENCE))

    keys, newest = np.unique(np.append(voters.key, history.voters), return_index=True)
    votes = np.append(current.id[voters.eddy], history.votes)[newest]
    is_open = np.isin(votes, last_seen.id)
    next_id = max(history.next_id, int(current.id.max(initial=_NO_ID)) + 1)
    return IdHistory(history.step_count + 1, next_id, last_seen, keys[is_open], votes[is_open])
