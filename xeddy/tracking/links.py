"""Links one member's cores from frame to frame."""

from typing import NamedTuple

import numpy as np

from xeddy.kernels.arrays import grow, largest
from xeddy.kernels.compiled import kernel
from xeddy.kernels.neighbors import pairs_within
from xeddy.tracking.assignment import best_matching
from xeddy.tracking.overlap import overlap

SPLIT, MERGE, _NO_EVENT = range(3)
NO_TRACK = -1

# A link by distance costs the square root of its length over the longest allowed. With this cost for an eddy left
# unlinked, two links of over 42% of that length never replace one of none, so an eddy at rest keeps its track.
_UNLINKED_BY_DISTANCE = 1.3
# A link by overlap costs 1 less the overlap, so this makes the summed overlap greatest.
_UNLINKED_BY_OVERLAP = 1.01


class Cores(NamedTuple):
    """One member's cores over consecutive steps. Frame f holds rows `starts[f]:starts[f + 1]` of the other arrays."""

    starts: np.ndarray
    points: np.ndarray
    polarity: np.ndarray
    radius: np.ndarray
    two_cells: np.ndarray  # the distance that a link may always span
    rings: np.ndarray  # (core, vertex, 3): the outline's offsets from the core; no vertices when linking by distance
    width: np.ndarray  # twice the greatest of them, and at least two cells
    # What `link` fills in:
    track: np.ndarray
    is_first: np.ndarray
    is_continued: np.ndarray
    came_from: np.ndarray  # the track's point before, or this one where there is none
    went_to: np.ndarray  # likewise after


def link(
    cores: Cores,
    first_new: int,
    reach: np.ndarray,
    min_overlap: float | None,
    periods: np.ndarray,
    on_sphere: bool,
    next_track: int,
) -> tuple[int, np.ndarray]:
    """Give a track to the cores of frames from `first_new` on, by overlap if `min_overlap` is given.

    `reach[f, g]` is how far a link into frame f that skips g frames may go, and NaN if there may be
    none. Tracks seen more recently choose first. Returns the next unused id, and a row of (kind, frame,
    track, other track) for each track that split off another or merged into another.
    """
    next_track, events = _link_frames(cores, first_new, reach, min_overlap, periods, on_sphere, next_track)
    cost, old, new, kind, frame = events[events[:, 3] != _NO_EVENT].T
    old_track, new_track = cores.track[old.astype(int)], cores.track[new.astype(int)]
    tracks = np.where(kind == SPLIT, [new_track, old_track], [old_track, new_track])
    # Worst first, so that a track's best partner is the last word on it.
    return next_track, np.column_stack([kind, frame, *tracks]).astype(int)[np.lexsort((-new, -old, -cost, frame))]


@kernel
def _link_frames(
    cores: Cores,
    first_new: int,
    reach: np.ndarray,
    min_overlap: float | None,
    periods: np.ndarray,
    on_sphere: bool,
    next_track: int,
) -> tuple[int, np.ndarray]:
    """With a row of (cost, old core, new core, kind of event, frame) for outlines that touch from frame to frame."""
    starts, points, track, polarity = cores.starts, cores.points, cores.track, cores.polarity
    is_first, is_continued, width, two_cells = cores.is_first, cores.is_continued, cores.width, cores.two_cells
    came_from, went_to = cores.came_from, cores.went_to
    touching, used = np.empty((0, 5)), 0
    for frame in range(first_new, starts.size - 1):
        first, stop, used_before = starts[frame], starts[frame + 1], used
        for gap in range(min(frame, reach.shape[1])):
            before, before_stop = starts[frame - gap - 1], starts[frame - gap]
            if np.isnan(reach[frame, gap]) or first == stop or before == before_stop:
                continue
            widest = max(largest(width, before, before_stop), largest(width, first, stop))
            if min_overlap is None:
                widest = max(widest, reach[frame, gap])
            edges, targets, costs = pairs_within(points[first:stop], points[before:before_stop], widest, periods)
            for new in range(first, stop):
                for edge in range(edges[new - first], edges[new - first + 1]):
                    old, distance = before + targets[edge], costs[edge]
                    costs[edge] = np.inf
                    if track[new] != NO_TRACK or is_continued[old] or polarity[old] != polarity[new]:
                        continue
                    longest = max(reach[frame, gap], two_cells[old], two_cells[new])
                    if min_overlap is None:
                        costs[edge] = np.sqrt(distance / longest) if distance <= longest else np.inf
                    elif 2 * distance <= width[old] + width[new]:
                        rings = cores.rings
                        shared = overlap(points[old], rings[old], points[new], rings[new], periods, on_sphere)
                        if shared >= min_overlap:
                            # Distance decides between cores that share one outline.
                            cost = max(1 - shared, 0.0) + 0.01 * distance / (width[old] + width[new])
                            costs[edge] = cost if distance <= longest else np.inf
                            if gap == 0:
                                touching = grow(touching, used + 1)
                                touching[used, 0], touching[used, 1], touching[used, 2] = cost, old, new
                                used += 1
            unlinked = _UNLINKED_BY_DISTANCE if min_overlap is None else _UNLINKED_BY_OVERLAP
            matched = best_matching(edges, targets, costs, before_stop - before, unlinked)
            for new in range(first, stop):
                if matched[new - first] >= 0:
                    old = before + matched[new - first]
                    track[new], is_continued[old] = track[old], True
                    for axis in range(3):
                        came_from[new, axis], went_to[old, axis] = points[old, axis], points[new, axis]
        for new in range(first, stop):
            if track[new] == NO_TRACK:
                track[new], is_first[new], next_track = next_track, True, next_track + 1
        if min_overlap is not None:
            for row in range(used_before, used):
                goes_on, is_new = is_continued[int(touching[row, 1])], is_first[int(touching[row, 2])]
                touching[row, 3] = _NO_EVENT if goes_on != is_new else SPLIT if is_new else MERGE
                touching[row, 4] = frame
    return next_track, touching[:used]
