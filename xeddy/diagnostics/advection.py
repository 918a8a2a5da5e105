"""Carries particles through one member's time-varying flow, in index space.

A `flow` is a (field, y, x) array. Its first two fields are the velocity in rows per second and in columns per second.
It may have a third, the integrand, whose magnitude each particle integrates over time along its path. `particles` is
a (particle, 3) array of each one's row, column and integral so far. A particle that beaches or leaves becomes NaN.
"""

import math
from collections.abc import Iterator

import numpy as np

from xeddy.core.grid import Grid
from xeddy.kernels.arrays import unsigned
from xeddy.kernels.compiled import inline_kernel, leaf_kernel
from xeddy.kernels.stencil import Periodic, cubic_weights, wrap_index

# Two times count as equal if they differ by less than this share of the trajectories' duration.
TIME_TOLERANCE = 1e-6

# The time step lets water at this quantile of speed cross `_CELLS_PER_STEP` cells. The very fastest cell is ignored,
# since beside a pole it would set an absurd step.
_FAST_QUANTILE = 0.999
_CELLS_PER_STEP = 1.5
_FEWEST_STEPS_PER_FRAME = 2
_MOST_STEPS_PER_FRAME = 2000
_PARTICLES_PER_BATCH = 256

# The columns of `particles`.
ROW = 0
COLUMN = 1
INTEGRAL = 2

# The columns of `rates`, the scratch array of a Runge-Kutta step, which has a row for each particle of a batch. The
# first two hold the latest stage's velocity, and the others the weighted sums over the stages so far.
_ROW_RATE = 0
_COLUMN_RATE = 1
_ROW_SUM = 2
_COLUMN_SUM = 3
_INTEGRAND_SUM = 4
_RATES_WIDTH = 5

# The moments of a step at which the flow is needed, counted in half steps.
_START = 0
_MIDDLE = 1
_END = 2

_CubicWeights = tuple[float, float, float, float]


def release_particles(
    flows: Iterator[np.ndarray], seconds: np.ndarray, release_count: int, duration: float, grid: Grid
) -> Iterator[tuple[int, np.ndarray]]:
    """Release a particle in every cell at each of the first `release_count` frames, and follow it `duration` seconds.

    `flows` yields the flow of each frame, and `seconds` holds the frames' ascending times. For each release this
    yields the number of its frame, and a (y, x, 3) array of the final row, column and integral of the particle that
    started in each cell. A release that the frames do not outlast is left out.
    """
    in_every_cell = np.stack([*np.indices(grid.shape, float), np.zeros(grid.shape)], axis=-1).reshape(-1, 3)
    particles_of_release: dict[int, np.ndarray] = {}
    earlier_flow = next(flows)
    for frame, later_flow in enumerate(flows):
        if frame < release_count and seconds[frame] + duration <= seconds[-1] + TIME_TOLERANCE * duration:
            particles_of_release[frame] = in_every_cell.copy()
        interval = seconds[frame + 1] - seconds[frame]
        for release, particles in list(particles_of_release.items()):
            intervals_left = (seconds[release] + duration - seconds[frame]) / interval
            _advect_between_frames(particles, earlier_flow, later_flow, interval, min(intervals_left, 1.0), grid)
            if intervals_left <= 1 + TIME_TOLERANCE * duration / interval:
                del particles_of_release[release]
                yield release, particles.reshape(*grid.shape, 3)
        earlier_flow = later_flow


def _advect_between_frames(
    particles: np.ndarray, earlier_flow: np.ndarray, later_flow: np.ndarray, interval: float, share: float, grid: Grid
) -> None:
    """Move the particles in place through the first `share` of the `interval` seconds between two frames.

    The flow changes linearly in time from the one frame to the other.
    """
    speeds = np.fmax(abs(earlier_flow[:2]), abs(later_flow[:2])).max(axis=0)
    speeds = speeds[np.isfinite(speeds)]
    fast_speed = np.quantile(speeds, _FAST_QUANTILE) if speeds.size else 0.0
    steps_needed = np.ceil(fast_speed * interval * share / _CELLS_PER_STEP)
    step_count = int(np.clip(steps_needed, _FEWEST_STEPS_PER_FRAME, _MOST_STEPS_PER_FRAME))

    change_per_half_step = (later_flow - earlier_flow) * (share / step_count / 2)
    flows = np.empty((3, *earlier_flow.shape))
    rates = np.empty((_PARTICLES_PER_BATCH, _RATES_WIDTH))
    for step in range(step_count):
        flows[_START] = earlier_flow if step == 0 else flows[_END]
        np.add(flows[_START], change_per_half_step, out=flows[_MIDDLE])
        np.add(flows[_MIDDLE], change_per_half_step, out=flows[_END])
        _runge_kutta_step(particles, flows, interval * share / step_count, grid.periodic, rates)


@leaf_kernel
def _runge_kutta_step(
    particles: np.ndarray, flows: np.ndarray, dt: float, periodic: Periodic, rates: np.ndarray
) -> None:
    """Move the particles in place by one step of `dt` seconds of the classical fourth-order Runge-Kutta method.

    `flows` holds the flow at the step's start, middle and end. Each stage is done for a batch of particles before the
    next stage begins, so that the processor need not wait for one particle's result before it starts on another's.
    """
    batch_size = len(rates)
    for first in range(0, len(particles), batch_size):
        batch = particles[first : first + batch_size]
        rates[:] = 0.0
        for moment in (_START, _MIDDLE, _MIDDLE, _END):
            weight = 2.0 if moment == _MIDDLE else 1.0
            _add_stage(batch, flows[moment], dt * moment / 2, weight, periodic, rates)
        for k in range(len(batch)):
            batch[k, ROW] += dt / 6 * rates[k, _ROW_SUM]
            batch[k, COLUMN] += dt / 6 * rates[k, _COLUMN_SUM]
            batch[k, INTEGRAL] += dt / 6 * rates[k, _INTEGRAND_SUM]


@leaf_kernel
def _add_stage(
    particles: np.ndarray, flow: np.ndarray, lead: float, weight: float, periodic: Periodic, rates: np.ndarray
) -> None:
    """Do one Runge-Kutta stage, and record it in `rates` with the given `weight`.

    The flow is taken where each particle would be after `lead` seconds at the previous stage's velocity.
    """
    field_count, ny, nx = flow.shape
    for k in range(len(particles)):
        row = particles[k, ROW] + lead * rates[k, _ROW_RATE]
        column = particles[k, COLUMN] + lead * rates[k, _COLUMN_RATE]
        wrapped_row = row - ny * np.floor(row / ny) if periodic[0] else row
        wrapped_column = column - nx * np.floor(column / nx) if periodic[1] else column
        row_rate = column_rate = integrand = np.nan
        # Most particles have 4 x 4 cells of water around them, with no edge or seam between, and take this quick way.
        if 1 <= wrapped_row < ny - 2 and 1 <= wrapped_column < nx - 2:
            j, i = int(wrapped_row), int(wrapped_column)
            weights_y = cubic_weights(wrapped_row - j)
            weights_x = cubic_weights(wrapped_column - i)
            row_rate = _bicubic(flow[0], j - 1, i - 1, weights_y, weights_x)
            column_rate = _bicubic(flow[1], j - 1, i - 1, weights_y, weights_x)
            integrand = _bicubic(flow[2], j - 1, i - 1, weights_y, weights_x) if field_count > 2 else 0.0
        if math.isnan(row_rate + column_rate + integrand):
            row_rate, column_rate, integrand = _flow_anywhere(flow, row, column, periodic)
        rates[k, _ROW_RATE] = row_rate
        rates[k, _COLUMN_RATE] = column_rate
        rates[k, _ROW_SUM] += weight * row_rate
        rates[k, _COLUMN_SUM] += weight * column_rate
        rates[k, _INTEGRAND_SUM] += weight * abs(integrand)


@inline_kernel
def _bicubic(field: np.ndarray, j: int, i: int, weights_y: _CubicWeights, weights_x: _CubicWeights) -> float:
    """Return the weighted sum of the 4 x 4 cells `field[j:j + 4, i:i + 4]`, which must lie inside the array."""
    first = weights_y[0] * _cubic_along_row(field, j, i, weights_x)
    second = weights_y[1] * _cubic_along_row(field, j + 1, i, weights_x)
    third = weights_y[2] * _cubic_along_row(field, j + 2, i, weights_x)
    fourth = weights_y[3] * _cubic_along_row(field, j + 3, i, weights_x)
    return (first + fourth) + (second + third)


@inline_kernel
def _cubic_along_row(field: np.ndarray, j: int, i: int, weights: _CubicWeights) -> float:
    """Return the weighted sum of the four cells `field[j, i:i + 4]`."""
    row = unsigned(j)
    outer = weights[0] * field[row, unsigned(i)] + weights[3] * field[row, unsigned(i + 3)]
    inner = weights[1] * field[row, unsigned(i + 1)] + weights[2] * field[row, unsigned(i + 2)]
    return outer + inner


@leaf_kernel
def _flow_anywhere(flow: np.ndarray, row: float, column: float, periodic: Periodic) -> tuple[float, float, float]:
    """Interpolate the flow to any position, and return the row rate, the column rate and the integrand.

    It is bicubic in open water, bilinear beside land and edges, and NaN on land or outside the grid. If the flow has
    no integrand, the third value means nothing.
    """
    _, ny, nx = flow.shape
    is_on_grid = (periodic[0] or -0.5 <= row <= ny - 0.5) and (periodic[1] or -0.5 <= column <= nx - 0.5)
    if not is_on_grid or math.isnan(row + column):
        return np.nan, np.nan, np.nan
    south, west = int(np.floor(row)), int(np.floor(column))
    if (periodic[0] or 1 <= south < ny - 2) and (periodic[1] or 1 <= west < nx - 2):
        weights_y = cubic_weights(row - south)
        weights_x = cubic_weights(column - west)
        row_rate = column_rate = integrand = 0.0
        for cell in range(16):
            dj, di = cell // 4, cell % 4
            j, i = wrap_index(south + dj - 1, ny), wrap_index(west + di - 1, nx)
            weight = weights_y[dj] * weights_x[di]
            row_rate += weight * flow[0, j, i]
            column_rate += weight * flow[1, j, i]
            integrand += weight * flow[-1, j, i]
        if not math.isnan(row_rate + column_rate + integrand):
            return row_rate, column_rate, integrand
    return _flow_beside_land(flow, row, column, periodic)


@inline_kernel
def _flow_beside_land(flow: np.ndarray, row: float, column: float, periodic: Periodic) -> tuple[float, float, float]:
    """Interpolate the flow bilinearly from those of the four nearest cells that are water.

    Return the row rate, the column rate and the integrand, which are NaN if the position itself lies on land.
    """
    _, ny, nx = flow.shape
    south, west = int(np.floor(row)), int(np.floor(column))
    row_rate = column_rate = integrand = total_weight = 0.0
    for corner in range(4):
        j, i = south + corner // 2, west + corner % 2
        weight = (1 - abs(row - j)) * (1 - abs(column - i))
        holds_position = abs(row - j) <= 0.5 and abs(column - i) <= 0.5
        j = wrap_index(j, ny) if periodic[0] else min(max(j, 0), ny - 1)
        i = wrap_index(i, nx) if periodic[1] else min(max(i, 0), nx - 1)
        if math.isnan(flow[0, j, i] + flow[1, j, i] + flow[-1, j, i]):
            if holds_position:
                return np.nan, np.nan, np.nan
            continue
        row_rate += weight * flow[0, j, i]
        column_rate += weight * flow[1, j, i]
        integrand += weight * flow[-1, j, i]
        total_weight += weight
    return row_rate / total_weight, column_rate / total_weight, integrand / total_weight
