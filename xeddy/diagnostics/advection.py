"""Carries particles through one member's time-varying flow, in index space."""

from collections.abc import Iterator

import numpy as np

from xeddy.core.grid import Grid
from xeddy.kernels.compiled import inline_kernel, leaf_kernel
from xeddy.kernels.stencil import Periodic, cubic_weights, wrap_index

CELLS_PER_STEP = 1.5
_MOST_STEPS_PER_FRAME = 2000
_PARTICLES_AT_ONCE = 256

_Weights = tuple[float, float, float, float]


@inline_kernel
def _along_row(field: np.ndarray, j: int, i: int, weights: _Weights) -> float:
    row, index = np.uint64(j), np.uint64
    ends = weights[0] * field[row, index(i)] + weights[3] * field[row, index(i + 3)]
    return ends + (weights[1] * field[row, index(i + 1)] + weights[2] * field[row, index(i + 2)])


@inline_kernel
def _cubic(field: np.ndarray, j: int, i: int, along_y: _Weights, along_x: _Weights) -> float:
    """Of the 4 x 4 cells from (j, i) on."""
    ends = along_y[0] * _along_row(field, j, i, along_x) + along_y[3] * _along_row(field, j + 3, i, along_x)
    return ends + (
        along_y[1] * _along_row(field, j + 1, i, along_x) + along_y[2] * _along_row(field, j + 2, i, along_x)
    )


@leaf_kernel
def _velocity_anywhere(flow: np.ndarray, row: float, column: float, periodic: Periodic) -> tuple[float, float, float]:
    """Cubic in open water, bilinear beside land and edges, and NaN on land or outside."""
    _, ny, nx = flow.shape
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
        for near in range(16):
            j, i = wrap_index(below + near // 4 - 1, ny), wrap_index(left + near % 4 - 1, nx)
            weight = along_y[near // 4] * along_x[near % 4]
            up, across, scalar = (
                up + weight * flow[0, j, i],
                across + weight * flow[1, j, i],
                scalar + weight * flow[-1, j, i],
            )
        if up + across + scalar == up + across + scalar:
            return up, across, scalar
    up = across = scalar = weights = 0.0
    for corner in range(4):
        near_j, near_i = below + corner // 2, left + corner % 2
        weight = (1 - abs(row - near_j)) * (1 - abs(column - near_i))
        own = abs(row - near_j) <= 0.5 and abs(column - near_i) <= 0.5
        near_j = wrap_index(near_j, ny) if periodic[0] else min(max(near_j, 0), ny - 1)
        near_i = wrap_index(near_i, nx) if periodic[1] else min(max(near_i, 0), nx - 1)
        if np.isnan(flow[0, near_j, near_i] + flow[1, near_j, near_i] + flow[-1, near_j, near_i]):
            if own:
                return np.nan, np.nan, np.nan
            continue
        up, across = up + weight * flow[0, near_j, near_i], across + weight * flow[1, near_j, near_i]
        scalar, weights = scalar + weight * flow[-1, near_j, near_i], weights + weight
    return up / weights, across / weights, scalar / weights


@leaf_kernel
def _stage(
    particles: np.ndarray, flow: np.ndarray, lead: float, weight: float, periodic: Periodic, rates: np.ndarray
) -> None:
    """One stage of Runge-Kutta. `rates` is (particle, 5): the last stage's two, and the weighted sums of all three."""
    fields, ny, nx = flow.shape
    for k in range(len(particles)):
        row, column = particles[k, 0] + lead * rates[k, 0], particles[k, 1] + lead * rates[k, 1]
        j = row - ny * np.floor(row / ny) if periodic[0] else row
        i = column - nx * np.floor(column / nx) if periodic[1] else column
        up = across = scalar = np.nan
        if 1 <= j < ny - 2 and 1 <= i < nx - 2:
            along_y, along_x = cubic_weights(j - int(j)), cubic_weights(i - int(i))
            up = _cubic(flow[0], int(j) - 1, int(i) - 1, along_y, along_x)
            across = _cubic(flow[1], int(j) - 1, int(i) - 1, along_y, along_x)
            scalar = _cubic(flow[2], int(j) - 1, int(i) - 1, along_y, along_x) if fields > 2 else 0.0
        if np.isnan(up + across + scalar):
            up, across, scalar = _velocity_anywhere(flow, row, column, periodic)
        rates[k, 0], rates[k, 1] = up, across
        rates[k, 2] += weight * up
        rates[k, 3] += weight * across
        rates[k, 4] += weight * abs(scalar)


@leaf_kernel
def _runge_kutta(particles: np.ndarray, flows: np.ndarray, dt: float, periodic: Periodic, rates: np.ndarray) -> None:
    """One fourth-order step of (particle, 3): row, column and the integral of the scalar's magnitude.

    `flows` are those at its start, middle and end. Each stage takes many particles, so that none waits for the last.
    """
    for first in range(0, len(particles), len(rates)):
        some = particles[first : first + len(rates)]
        rates[:] = 0.0
        for stage in range(4):
            moment = (stage + 1) // 2
            _stage(some, flows[moment], dt * moment / 2, 2.0 if moment == 1 else 1.0, periodic, rates)
        for k in range(len(some)):
            for axis in range(3):
                some[k, axis] += dt / 6 * rates[k, 2 + axis]


def _carry(
    particles: np.ndarray, first: np.ndarray, second: np.ndarray, interval: float, share: float, grid: Grid
) -> None:
    """Through the first `share` of the interval between two frames, between which the flow changes linearly."""
    speeds = np.fmax(abs(first[:2]), abs(second[:2])).max(axis=0)
    speeds = speeds[np.isfinite(speeds)]
    # Not the very fastest cell, which beside a pole would set an absurd step.
    fastest = np.quantile(speeds, 0.999) if speeds.size else 0.0
    steps = int(np.clip(np.ceil(fastest * interval * share / CELLS_PER_STEP), 2, _MOST_STEPS_PER_FRAME))
    change, flows = (second - first) * (share / steps / 2), np.empty((3, *first.shape))
    rates = np.empty((_PARTICLES_AT_ONCE, 5))
    for step in range(steps):
        flows[0] = flows[2] if step else first
        for moment in (1, 2):
            np.add(flows[moment - 1], change, out=flows[moment])
        _runge_kutta(particles, flows, interval * share / steps, grid.periodic, rates)


def release_particles(
    flows: Iterator[np.ndarray], seconds: np.ndarray, releases: int, duration: float, grid: Grid
) -> Iterator[tuple[int, np.ndarray]]:
    """Release a particle in every cell at each of the first `releases` frames, and yield (frame, (y, x, 3)) at its end.

    `flows` yields (field, y, x): rows and columns per second, and any scalar to integrate. `seconds` ascends.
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
