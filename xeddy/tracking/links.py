"""Links one member's cores from frame to frame, and finds where tracks split and merge.

A link joins an old core, of an earlier frame, to a new core of the same polarity. Every possible link between two
frames gets a cost, and the one-to-one set of links with the least total cost is chosen. A new core that is left without
a link begins a track.

Splits and merges show as outlines that overlap in consecutive frames without being linked. A track that begins on the
outline of one that goes on splits off it. A track that stops on the outline of one that goes on merges into it.
"""

from typing import NamedTuple

import numpy as np

from xeddy.kernels.arrays import grow, largest
from xeddy.kernels.compiled import inline_kernel, kernel, leaf_kernel
from xeddy.kernels.neighbors import pairs_within
from xeddy.tracking.assignment import UNMATCHED, best_matching
from xeddy.tracking.cores import NO_TRACK, Cores
from xeddy.tracking.overlap import overlap

# A link by distance costs the square root of its length over the longest allowed. With this cost for an eddy left
# unlinked, two links of over 42% of that length never replace one of no length, since 2 sqrt(0.42) is about 1.3. So an
# eddy at rest keeps its track.
_UNLINKED_COST_BY_DISTANCE = 1.3
# A link by overlap costs 1 minus the overlap, so this cost for an unlinked eddy makes the summed overlap greatest.
_UNLINKED_COST_BY_OVERLAP = 1.01
# Distance adds a little to the cost of a link by overlap, to decide between cores that share one outline.
_DISTANCE_WEIGHT = 0.01

# A contact is a pair of cores in consecutive frames whose outlines overlap enough to be linked, whether or not they
# are. The kernels keep contacts as the rows of one array of floats, with these columns.
_COST, _OLD, _NEW, _KIND, _FRAME = range(5)
_CONTACT_COLUMNS = 5
# These are the values of the column _KIND.
_SPLIT, _MERGE, _NO_EVENT = range(3)


class TrackEvents(NamedTuple):
    """Splits and merges, with one entry of each array for each. They are sorted by time, then by rising overlap."""

    is_split: np.ndarray  # whether `track` splits off `other_track`; otherwise it merges into it
    frame: np.ndarray  # the later of the two frames between which it happens
    track: np.ndarray
    other_track: np.ndarray


class _CandidateLinks(NamedTuple):
    """The pairs of nearby cores in two frames, with one entry of each array for each pair."""

    old: np.ndarray  # a row of `Cores`
    new: np.ndarray  # a row of `Cores`
    distance: np.ndarray
    cost: np.ndarray  # infinite where the two may not be linked


def link(
    cores: Cores,
    first_new_frame: int,
    reach: np.ndarray,
    min_overlap: float | None,
    periods: np.ndarray,
    on_sphere: bool,
    next_track: int,
) -> tuple[int, TrackEvents]:
    """Give a track to each core from `first_new_frame` on, in place. Return the next unused id, and the events.

    Cores are linked by overlap if `min_overlap` is given, and otherwise by distance, which finds no events.
    `reach[f, g]` is the longest chord in metres of a link into frame f that skips g frames, and NaN if there may be no
    such link. Tracks that were seen more recently choose first. New tracks are numbered from `next_track`.
    """
    next_track, contacts = _link_frames(cores, first_new_frame, reach, min_overlap, periods, on_sphere, next_track)
    events = contacts[contacts[:, _KIND] != _NO_EVENT]
    # The highest costs come first, so that in the track table the partner that overlaps most overwrites the others.
    events = events[np.lexsort((-events[:, _NEW], -events[:, _OLD], -events[:, _COST], events[:, _FRAME]))]
    is_split = events[:, _KIND] == _SPLIT
    old_track = cores.track[events[:, _OLD].astype(int)]
    new_track = cores.track[events[:, _NEW].astype(int)]
    return next_track, TrackEvents(
        is_split=is_split,
        frame=events[:, _FRAME].astype(int),
        track=np.where(is_split, new_track, old_track),
        other_track=np.where(is_split, old_track, new_track),
    )


@kernel
def _link_frames(
    cores: Cores,
    first_new_frame: int,
    reach: np.ndarray,
    min_overlap: float | None,
    periods: np.ndarray,
    on_sphere: bool,
    next_track: int,
) -> tuple[int, np.ndarray]:
    """Link the frames in order, as `link` describes. Return the next unused id, and all contacts."""
    starts = cores.starts
    points = cores.points
    contacts = np.empty((0, _CONTACT_COLUMNS))
    contact_count = 0
    for frame in range(first_new_frame, starts.size - 1):
        first_new, stop_new = starts[frame], starts[frame + 1]
        first_contact = contact_count
        for gap in range(min(frame, reach.shape[1])):
            old_frame = frame - gap - 1
            first_old, stop_old = starts[old_frame], starts[old_frame + 1]
            if np.isnan(reach[frame, gap]) or first_new == stop_new or first_old == stop_old:
                continue

            search_distance = max(largest(cores.width, first_old, stop_old), largest(cores.width, first_new, stop_new))
            if min_overlap is None:
                search_distance = max(search_distance, reach[frame, gap])
            pair_starts, targets, distance = pairs_within(
                points[first_new:stop_new], points[first_old:stop_old], search_distance, periods
            )
            size = targets.size
            links = _CandidateLinks(np.empty(size, np.int64), np.empty(size, np.int64), distance, np.empty(size))
            _list_candidates(links, pair_starts, targets, first_old, first_new)

            if min_overlap is None:
                unlinked_cost = _UNLINKED_COST_BY_DISTANCE
                _set_costs_by_distance(links, cores, reach[frame, gap])
            else:
                unlinked_cost = _UNLINKED_COST_BY_OVERLAP
                _set_costs_by_overlap(links, cores, min_overlap, periods, on_sphere)
                if gap == 0:
                    contacts = grow(contacts, contact_count + size)
                    contact_count = _add_contacts(contacts, contact_count, links, frame)
                _forbid_long_links(links, cores, reach[frame, gap])

            matched = best_matching(pair_starts, targets, links.cost, stop_old - first_old, unlinked_cost)
            _continue_tracks(cores, matched, first_old, first_new)

        for new in range(first_new, stop_new):
            if cores.track[new] == NO_TRACK:
                cores.track[new] = next_track
                cores.is_first[new] = True
                next_track += 1
        if min_overlap is not None:
            _classify_contacts(contacts, first_contact, contact_count, cores)
    return next_track, contacts[:contact_count]


@leaf_kernel
def _list_candidates(
    links: _CandidateLinks, pair_starts: np.ndarray, targets: np.ndarray, first_old: int, first_new: int
) -> None:
    """Fill in `links.old` and `links.new` for the pairs that `pairs_within` found, and make every cost infinite.

    `pair_starts` and `targets` count the cores within their frames, which begin at `first_new` and `first_old`.
    """
    for source in range(pair_starts.size - 1):
        for pair in range(pair_starts[source], pair_starts[source + 1]):
            links.old[pair] = first_old + targets[pair]
            links.new[pair] = first_new + source
            links.cost[pair] = np.inf


@inline_kernel
def _may_link(cores: Cores, old: int, new: int) -> bool:
    """Say whether two cores have the same polarity and are both still free."""
    return cores.track[new] == NO_TRACK and not cores.is_continued[old] and cores.polarity[old] == cores.polarity[new]


@inline_kernel
def _longest_link(cores: Cores, old: int, new: int, reach: float) -> float:
    """Return the greatest distance at which two cores may be linked."""
    return max(reach, cores.min_reach[old], cores.min_reach[new])


@leaf_kernel
def _set_costs_by_distance(links: _CandidateLinks, cores: Cores, reach: float) -> None:
    """Give a cost from 0 to 1 to each pair that is free to link and near enough."""
    for pair in range(links.cost.size):
        old, new = links.old[pair], links.new[pair]
        longest = _longest_link(cores, old, new, reach)
        if _may_link(cores, old, new) and links.distance[pair] <= longest:
            links.cost[pair] = np.sqrt(links.distance[pair] / longest)


@kernel
def _set_costs_by_overlap(
    links: _CandidateLinks, cores: Cores, min_overlap: float, periods: np.ndarray, on_sphere: bool
) -> None:
    """Give a cost to each pair that is free to link and whose outlines overlap by `min_overlap` or more."""
    points = cores.points
    outlines = cores.outlines
    width = cores.width
    for pair in range(links.cost.size):
        old, new = links.old[pair], links.new[pair]
        summed_width = width[old] + width[new]
        might_touch = 2 * links.distance[pair] <= summed_width
        if might_touch and _may_link(cores, old, new):
            shared = overlap(points[old], outlines[old], points[new], outlines[new], periods, on_sphere)
            if shared >= min_overlap:
                links.cost[pair] = max(1 - shared, 0.0) + _DISTANCE_WEIGHT * links.distance[pair] / summed_width


@leaf_kernel
def _forbid_long_links(links: _CandidateLinks, cores: Cores, reach: float) -> None:
    """Make the cost infinite for each pair whose cores are too far apart."""
    for pair in range(links.cost.size):
        if links.distance[pair] > _longest_link(cores, links.old[pair], links.new[pair], reach):
            links.cost[pair] = np.inf


@leaf_kernel
def _continue_tracks(cores: Cores, matched: np.ndarray, first_old: int, first_new: int) -> None:
    """Add each new core to the track of the old core that `best_matching` chose for it."""
    for source in range(matched.size):
        if matched[source] == UNMATCHED:
            continue
        old = first_old + matched[source]
        new = first_new + source
        cores.track[new] = cores.track[old]
        cores.is_continued[old] = True
        for axis in range(3):
            cores.previous_point[new, axis] = cores.points[old, axis]
            cores.next_point[old, axis] = cores.points[new, axis]


@leaf_kernel
def _add_contacts(contacts: np.ndarray, count: int, links: _CandidateLinks, frame: int) -> int:
    """Write each pair with a finite cost after the first `count` rows of `contacts`, and return the new count."""
    for pair in range(links.cost.size):
        if links.cost[pair] < np.inf:
            contacts[count, _COST] = links.cost[pair]
            contacts[count, _OLD] = links.old[pair]
            contacts[count, _NEW] = links.new[pair]
            contacts[count, _FRAME] = frame
            count += 1
    return count


@leaf_kernel
def _classify_contacts(contacts: np.ndarray, first: int, stop: int, cores: Cores) -> None:
    """Mark each of the contacts `first:stop`, whose frame has just been linked, as a split, a merge or neither."""
    for row in range(first, stop):
        old_track_goes_on = cores.is_continued[int(contacts[row, _OLD])]
        new_track_begins = cores.is_first[int(contacts[row, _NEW])]
        if old_track_goes_on and new_track_begins:
            contacts[row, _KIND] = _SPLIT
        elif not old_track_goes_on and not new_track_begins:
            contacts[row, _KIND] = _MERGE
        else:
            contacts[row, _KIND] = _NO_EVENT
