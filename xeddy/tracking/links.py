"""Links one member's cores from frame to frame."""

from typing import NamedTuple

import numpy as np

from xeddy.kernels.compiled import kernel
from xeddy.kernels.neighbors import pairs_within
from xeddy.tracking.assignment import best_matching
from xeddy.tracking.overlap import overlap

SPLIT, MERGE = range(2)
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


@kernel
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
    starts, points, track, is_continued, width = (
        cores.starts,
        cores.points,
        cores.track,
        cores.is_continued,
        cores.width,
    )
    polarity, two_cells, rings = cores.polarity, cores.two_cells, cores.rings
    events = [(0, 0, np.int64(0), np.int64(0)) for _ in range(0)]
    for frame in range(first_new, starts.size - 1):
        first, stop = starts[frame], starts[frame + 1]
        touching = [(0.0, 0, 0) for _ in range(0)]
        for gap in range(min(frame, reach.shape[1])):
            before, before_stop = starts[frame - gap - 1], starts[frame - gap]
            if np.isnan(reach[frame, gap]) or first == stop or before == before_stop:
                continue
            widest = max(width[before:before_stop].max(), width[first:stop].max())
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
                        shared = overlap(points[old], rings[old], points[new], rings[new], periods, on_sphere)
                        if shared >= min_overlap:
                            # Distance decides between cores that share one outline.
                            cost = max(1 - shared, 0.0) + 0.01 * distance / (width[old] + width[new])
                            costs[edge] = cost if distance <= longest else np.inf
                            if gap == 0:
                                touching.append((cost, old, new))
            unlinked = _UNLINKED_BY_DISTANCE if min_overlap is None else _UNLINKED_BY_OVERLAP
            matched = best_matching(edges, targets, costs, before_stop - before, unlinked)
            for new in range(first, stop):
                if matched[new - first] >= 0:
                    old = before + matched[new - first]
                    track[new], is_continued[old] = track[old], True
                    for axis in range(3):
                        cores.came_from[new, axis], cores.went_to[old, axis] = points[old, axis], points[new, axis]
        for new in range(first, stop):
            if track[new] == NO_TRACK:
                track[new], cores.is_first[new], next_track = next_track, True, next_track + 1
        # Worst first, so that a track's best partner is the last word on it.
        for _, old, new in sorted(touching, reverse=True):
            if cores.is_first[new] and is_continued[old]:
                events.append((SPLIT, frame, np.int64(track[new]), np.int64(track[old])))
            elif not cores.is_first[new] and not is_continued[old]:
                events.append((MERGE, frame, np.int64(track[old]), np.int64(track[new])))
    table = np.empty((len(events), 4), np.int64)
    for row, event in enumerate(events):
        table[row] = event
    return next_track, table
