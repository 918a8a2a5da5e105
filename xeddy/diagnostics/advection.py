"""Carries particles through one member's time-varying flow, in index space."""

from collections.abc import Iterator

import numpy as np

from xeddy.core.grid import Grid
from xeddy.kernels.compiled import inline_kernel, leaf_kernel
from xeddy.kernels.stencil import Periodic, cubic_weights, wrap_index

CELLS_PER_STEP = 1.5
_MOST_STEPS_PER_FRAME = 2000


@inline_kernel
def _velocity(flow: np.ndarray, row: float, column: float, periodic: Periodic) -> tuple[float, float, float]:
    """Cubic in open water, bilinear beside land and edges, and NaN on land or outside."""
    ny, nx = flow.shape[:2]
    if not (
        (periodic[0] or -0.5 <= row <= ny - 0.5)
        and (periodic[1] or -0.5 <= column <= nx - 0.5)
        and row + column == row + column
    ):
        return np.nan, np.nan, np.nan
    below, left = int(np.floor(row)), int(np.floor(column))
    up = across = scalar = 0.0
    if (periodic[0] or 1 <= below < ny - 2) and (periodic[1] or 1 <= left < nx - 2):
        along_y, along_x = cubic_weights(row - below), cubic_weights(column - left)
        i0, i1, i2, i3 = (
            np.uint64(wrap_index(left - 1, nx)),
            np.uint64(wrap_index(left, nx)),
            np.uint64(wrap_index(left + 1, nx)),
            np.uint64(wrap_index(left + 2, nx)),
        )
        a, b, c, d = along_x
        for dj in range(4):
            j = np.uint64(wrap_index(below + dj - 1, ny))
            up += along_y[dj] * (a * flow[j, i0, 0] + b * flow[j, i1, 0] + c * flow[j, i2, 0] + d * flow[j, i3, 0])
            across += along_y[dj] * (a * flow[j, i0, 1] + b * flow[j, i1, 1] + c * flow[j, i2, 1] + d * flow[j, i3, 1])
            scalar += along_y[dj] * (a * flow[j, i0, 2] + b * flow[j, i1, 2] + c * flow[j, i2, 2] + d * flow[j, i3, 2])
        if up + scalar == up + scalar:
            return up, across, scalar
    up = across = scalar = weights = 0.0
    for corner in range(4):
        near_j, near_i = below + corner // 2, left + corner % 2
        weight = (1 - abs(row - near_j)) * (1 - abs(column - near_i))
        own = abs(row - near_j) <= 0.5 and abs(column - near_i) <= 0.5
        near_j = wrap_index(near_j, ny) if periodic[0] else min(max(near_j, 0), ny - 1)
        near_i = wrap_index(near_i, nx) if periodic[1] else min(max(near_i, 0), nx - 1)
        if np.isnan(flow[near_j, near_i, 0] + flow[near_j, near_i, 2]):
            if own:
                return np.nan, np.nan, np.nan
            continue
        up, across = up + weight * flow[near_j, near_i, 0], across + weight * flow[near_j, near_i, 1]
        scalar, weights = scalar + weight * flow[near_j, near_i, 2], weights + weight
    return up / weights, across / weights, scalar / weights


@leaf_kernel
def _runge_kutta(
    particles: np.ndarray, start: np.ndarray, middle: np.ndarray, end: np.ndarray, dt: float, periodic: Periodic
) -> None:
    """One fourth-order step of (particle, 3): row, column and the integral of the scalar's magnitude."""
    for k in range(len(particles)):
        row, column = particles[k, 0], particles[k, 1]
        j1, i1, s1 = _velocity(start, row, column, periodic)
        j2, i2, s2 = _velocity(middle, row + dt / 2 * j1, column + dt / 2 * i1, periodic)
        j3, i3, s3 = _velocity(middle, row + dt / 2 * j2, column + dt / 2 * i2, periodic)
        j4, i4, s4 = _velocity(end, row + dt * j3, column + dt * i3, periodic)
        particles[k, 0] += dt / 6 * (j1 + 2 * j2 + 2 * j3 + j4)
        particles[k, 1] += dt / 6 * (i1 + 2 * i2 + 2 * i3 + i4)
        particles[k, 2] += dt / 6 * (abs(s1) + 2 * abs(s2) + 2 * abs(s3) + abs(s4))


def _carry(
    particles: np.ndarray, first: np.ndarray, second: np.ndarray, interval: float, share: float, grid: Grid
) -> None:
    """Through the first `share` of the interval between two frames, between which the flow changes linearly."""
    speeds = np.fmax(abs(first[..., :2]), abs(second[..., :2])).max(axis=-1)
    speeds = speeds[np.isfinite(speeds)]
    # Not the very fastest cell, which beside a pole would set an absurd step.
    fastest = np.quantile(speeds, 0.999) if speeds.size else 0.0
    steps = int(np.clip(np.ceil(fastest * interval * share / CELLS_PER_STEP), 2, _MOST_STEPS_PER_FRAME))
    change, start = (second - first) * (share / steps), first
    for step in range(steps):
        end = first + (step + 1) * change
        _runge_kutta(particles, start, first + (step + 0.5) * change, end, interval * share / steps, grid.periodic)
        start = end


def release_particles(
    flows: Iterator[np.ndarray], seconds: np.ndarray, releases: int, duration: float, grid: Grid
) -> Iterator[tuple[int, np.ndarray]]:
    """Release a particle in every cell at each of the first `releases` frames, and yield (frame, (y, x, 3)) at its end.

    `flows` yields (y, x, 3): rows and columns per second, and a scalar to integrate. `seconds` ascends.
    A particle that beaches or leaves becomes NaN. Releases that the frames do not outlast are not yielded.
    """
    start = np.stack([*np.indices(grid.shape, float), np.zeros(grid.shape)], axis=-1).reshape(-1, 3)
    afloat: dict[int, np.ndarray] = {}
    first = next(flows)
    for frame, second in enumerate(flows):
        if frame < releases and seconds[frame] + duration <= seconds[-1] + 1e-6 * duration:
            afloat[frame] = start.copy()
        interval = seconds[frame + 1] - seconds[frame]
        for release, particles in list(afloat.items()):
            share = (seconds[release] + duration - seconds[frame]) / interval
            _carry(particles, first, second, interval, min(share, 1.0), grid)
            if share <= 1 + 1e-6 * duration / interval:
                yield release, afloat.pop(release).reshape(*grid.shape, 3)
        first = second
