"""Links one member's cores from frame to frame."""

from typing import Any, NamedTuple

import numpy as np

from xeddy.kernels.compiled import kernel
from xeddy.kernels.neighbors import pairs_within
from xeddy.tracking.assignment import best_matching
from xeddy.tracking.overlap import overlap

SPLIT, MERGE = range(2)


class Cores(NamedTuple):
    """One member's cores over consecutive steps. Frame f holds rows `starts[f]:starts[f + 1]`.

    Linking by distance, `span` is two cells and `rings` has no vertices. Linking by overlap, `rings` holds
    the outlines' offsets from their cores, and `span` is twice the greatest of them.
    """

    starts: np.ndarray
    points: np.ndarray
    polarity: np.ndarray
    span: np.ndarray
    rings: np.ndarray
    track: np.ndarray
    continued: np.ndarray


@kernel
def link(
    cores: Cores,
    first_new: int,
    reach: np.ndarray,
    min_overlap: float,
    periods: np.ndarray,
    on_sphere: bool,
    next_track: int,
) -> tuple[int, np.ndarray]:
    """Give a track to the cores of frames from `first_new` on.

    `reach[f, g]` is how far a link into frame f that skips g frames may go, and negative if there may be
    none. Tracks seen more recently choose first. Returns the next unused id, and a row of (kind, frame,
    track, other track) for each track that split off another or merged into another.
    """
    starts, points, polarity, span, rings, track, continued = cores
    events: list[tuple[int, int, Any, Any]] = [(0, 0, 0, 0) for _ in range(0)]
    for frame in range(first_new, starts.size - 1):
        first, stop = starts[frame], starts[frame + 1]
        touching = [(0.0, 0, 0) for _ in range(0)]
        for gap in range(min(frame, reach.shape[1])):
            before, before_stop = starts[frame - gap - 1], starts[frame - gap]
            if reach[frame, gap] < 0 or first == stop or before == before_stop:
                continue
            widest = max(reach[frame, gap], span[before:before_stop].max(), span[first:stop].max())
            edges, targets, costs = pairs_within(points[first:stop], points[before:before_stop], widest, periods)
            for new in range(first, stop):
                for edge in range(edges[new - first], edges[new - first + 1]):
                    old, distance = before + targets[edge], costs[edge]
                    costs[edge] = np.inf
                    if track[new] >= 0 or continued[old] or polarity[old] != polarity[new]:
                        continue
                    if not rings.shape[1]:
                        costs[edge] = distance if distance <= max(reach[frame, gap], span[old], span[new]) else np.inf
                    elif 2 * distance <= span[old] + span[new]:
                        shared = overlap(points[old], rings[old], points[new], rings[new], periods, on_sphere)
                        if shared >= min_overlap:
                            # Distance decides between cores that share one outline.
                            costs[edge] = max(1 - shared, 0.0) + 0.01 * distance / (span[old] + span[new])
                            if gap == 0:
                                touching.append((costs[edge], old, new))
            matched = best_matching(edges, targets, costs, before_stop - before)
            for new in range(first, stop):
                if matched[new - first] >= 0:
                    old = before + matched[new - first]
                    track[new], continued[old] = track[old], True
        born_from = next_track
        for new in range(first, stop):
            if track[new] < 0:
                track[new], next_track = next_track, next_track + 1
        # Worst first, so that a track's best partner is the last word on it.
        for _, old, new in sorted(touching, reverse=True):
            if track[new] >= born_from:
                events.append((SPLIT, frame, np.int64(track[new]), np.int64(track[old])))
            elif not continued[old]:
                events.append((MERGE, frame, np.int64(track[old]), np.int64(track[new])))
    table = np.empty((len(events), 4), np.int64)
    for row, event in enumerate(events):
        table[row] = event
    return next_track, table
