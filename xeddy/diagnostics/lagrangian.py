"""Finite-time Lyapunov exponents (FTLE), arc length and Lagrangian-averaged vorticity deviation (LAVD).

Each is a property of the trajectory that starts in a cell at a time, and is stored at that cell and time.
"""

from typing import NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from xeddy.core import blocks, provenance, times, units
from xeddy.core.grid import Grid
from xeddy.core.steps import time_steps_of
from xeddy.diagnostics import advection
from xeddy.diagnostics.gradients import gradient_frames
from xeddy.errors import InputError
from xeddy.kernels import stencil

# The quantities that come from trajectories, and the attributes of each.
QUANTITIES = {
    "ftle": {"long_name": "finite-time Lyapunov exponent", "units": "s-1"},
    "lagrangian_descriptor": {"long_name": "length of the trajectory", "units": "m"},
    "lavd": {"long_name": "Lagrangian-averaged vorticity deviation", "units": "radian"},
}

# This keeps the logarithm finite where neighbouring particles end in one place.
_LEAST_EIGENVALUE = 1e-300


class _TrajectorySettings(NamedTuple):
    """What every task needs to know of the trajectories, and of the whole record's time axis."""

    quantity: str  # a key of `QUANTITIES`
    duration: float  # in seconds, and negative for trajectories that run backward
    seconds: np.ndarray  # the time of each step of the record
    stretch: np.ndarray  # for each step, the number of its stretch; holes in the record divide the stretches


def lagrangian_field(ensemble: xr.Dataset, name: str, duration: units.Duration) -> xr.DataArray:
    """Return the one of `QUANTITIES` called `name`, as a lazy (member, time, y, x) field of a standard ensemble.

    A particle is released in every cell at every time, and followed for `duration`, which is negative to run backward.
    The field is NaN where the particle beaches, leaves the grid or would outlast the record.
    """
    seconds = times.in_seconds(ensemble["time"])
    duration_seconds = _checked_duration(duration, ensemble["time"], seconds)
    settings = _TrajectorySettings(name, duration_seconds, seconds, time_steps_of(ensemble).stretch)
    data = _advect_lazily(ensemble["u"].data, ensemble["v"].data, Grid.from_dataset(ensemble), settings)
    attrs = provenance.attributes(QUANTITIES[name], duration=duration_seconds)
    return xr.DataArray(data, ensemble["u"].coords, blocks.DIMS, name, attrs)


def _checked_duration(duration: units.Duration, time: xr.DataArray, seconds: np.ndarray) -> float:
    """Return `duration` in seconds, and refuse one that is zero or longer than the record."""
    # A single frame is taken as a steady flow, which suits any duration.
    is_steady = seconds.size == 1
    usual_step = None if is_steady else times.usual_step(time)
    duration_seconds = units.seconds(duration, "duration", sign="any", step=usual_step)
    record_length = seconds[-1] - seconds[0]
    is_too_long = not is_steady and abs(duration_seconds) > record_length * (1 + advection.TIME_TOLERANCE)
    if duration_seconds == 0 or is_too_long:
        raise InputError(
            f"duration={duration} must be nonzero, and no longer than the record's {record_length / units.DAY:g} days."
        )
    return duration_seconds


def _advect_lazily(u: da.Array, v: da.Array, grid: Grid, settings: _TrajectorySettings) -> da.Array:
    """Build the field with one task for each block of `u`, which reads all the blocks that its trajectories pass."""
    shared_grid = blocks.as_graph_node(grid)
    shared_settings = blocks.as_graph_node(settings)
    name = f"{settings.quantity}-{tokenize(u, v, shared_grid, shared_settings)}"
    chunk_starts = np.cumsum([0, *u.chunks[1]])
    tasks = {}
    for member_chunk, time_chunk in np.ndindex(u.numblocks[:2]):
        release_steps = range(chunk_starts[time_chunk], chunk_starts[time_chunk + 1])
        needed_chunks = _chunks_passed(release_steps, chunk_starts, settings)
        tasks[name, member_chunk, time_chunk, 0, 0] = (
            _advect_block,
            [(u.name, member_chunk, chunk, 0, 0) for chunk in needed_chunks],
            [(v.name, member_chunk, chunk, 0, 0) for chunk in needed_chunks],
            int(chunk_starts[needed_chunks.start]),
            release_steps,
            shared_grid.key,
            shared_settings.key,
        )
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=[u, v, shared_grid, shared_settings])
    return da.Array(graph, name, u.chunks, meta=blocks.meta_like(u))


def _chunks_passed(release_steps: range, chunk_starts: np.ndarray, settings: _TrajectorySettings) -> range:
    """Return the time chunks that trajectories from `release_steps` pass. `chunk_starts` ends with the total."""
    earliest_time = settings.seconds[release_steps[0]] + min(settings.duration, 0)
    latest_time = settings.seconds[release_steps[-1]] + max(settings.duration, 0)
    first_step = np.searchsorted(settings.seconds, earliest_time, side="right") - 1
    last_step = np.searchsorted(settings.seconds, latest_time)
    chunks = np.searchsorted(chunk_starts, [first_step, last_step], side="right") - 1
    chunk_count = len(chunk_starts) - 1
    first_chunk, last_chunk = np.clip(chunks, 0, chunk_count - 1)
    return range(first_chunk, last_chunk + 1)


def _advect_block(
    u_blocks: list[np.ndarray],
    v_blocks: list[np.ndarray],
    first_step: int,
    release_steps: range,
    grid: Grid,
    settings: _TrajectorySettings,
) -> np.ndarray:
    """Compute the (member, time, y, x) block of the quantity for the particles released at `release_steps`.

    The blocks of velocity follow each other in time, from the record's step `first_step` on.
    """
    member_count = len(u_blocks[0])
    result = np.full((member_count, len(release_steps), *grid.shape), np.nan, u_blocks[0].dtype)
    steps_held = first_step + np.arange(sum(block.shape[1] for block in u_blocks))
    duration = abs(settings.duration)
    for member in range(member_count):
        u_frames = [frame for block in u_blocks for frame in block[member]]
        v_frames = [frame for block in v_blocks for frame in block[member]]
        # No trajectory crosses a hole in the record, so each stretch is taken alone.
        for stretch in np.unique(settings.stretch[release_steps]):
            steps, seconds = _steps_in_travel_order(steps_held, release_steps, stretch, settings)
            flows = (_flow_in_cells(u_frames[k], v_frames[k], grid, settings) for k in steps - first_step)
            release_count = int(np.isin(steps, release_steps).sum())
            for release, ends in advection.release_particles(flows, seconds, release_count, duration, grid):
                field = _ftle(ends, grid, duration) if settings.quantity == "ftle" else ends[..., advection.INTEGRAL]
                result[member, steps[release] - release_steps.start] = field
    return result


def _steps_in_travel_order(
    steps_held: np.ndarray, release_steps: range, stretch: int, settings: _TrajectorySettings
) -> tuple[np.ndarray, np.ndarray]:
    """Return the steps of one stretch in the order that particles meet them, and their ascending times in seconds.

    For particles that run backward the times are negated, so that they still ascend.
    """
    if settings.seconds.size == 1:
        # A steady flow is the same frame at the start and at the end.
        return np.zeros(2, int), np.array([0.0, abs(settings.duration)])
    steps = steps_held[settings.stretch[steps_held] == stretch]
    if settings.duration > 0:
        steps = steps[steps >= release_steps.start]
        return steps, settings.seconds[steps]
    steps = np.flip(steps[steps < release_steps.stop])
    return steps, -settings.seconds[steps]


def _flow_in_cells(u: np.ndarray, v: np.ndarray, grid: Grid, settings: _TrajectorySettings) -> np.ndarray:
    """Turn one frame's velocity in m/s into the flow that `advection` takes, reversed if the particles run backward."""
    direction = np.sign(settings.duration)
    fields = [direction * v * grid.metric.per_dy, direction * u * grid.metric.per_dx]
    if settings.quantity == "lavd":
        fields.append(_vorticity_deviation(u, v, grid))
    elif settings.quantity == "lagrangian_descriptor":
        fields.append(np.hypot(u, v))
    return np.stack(fields, dtype=float)


def _vorticity_deviation(u: np.ndarray, v: np.ndarray, grid: Grid) -> np.ndarray:
    """Return one frame's vorticity less its area-weighted mean over the water."""
    vorticity = gradient_frames(np.ascontiguousarray(u[None]), np.ascontiguousarray(v[None]), grid, "vorticity")[0]
    water = np.isfinite(vorticity)
    if not water.any():
        return vorticity
    return vorticity - np.average(vorticity[water], weights=grid.metric.area[water])


def _ftle(ends: np.ndarray, grid: Grid, duration: float) -> np.ndarray:
    """Return the (y, x) FTLE in 1/s, from the (y, x, 3) state in which each cell's particle ends.

    It is log(lambda) / (2 * duration), where lambda is the larger eigenvalue of the Cauchy-Green tensor F^T F, and F is
    the gradient of the flow map.
    """
    gradient = _flow_map_gradient(ends, grid)
    half_trace = (gradient**2).sum(axis=(0, 1)) / 2
    determinant = gradient[0, 0] * gradient[1, 1] - gradient[0, 1] * gradient[1, 0]
    larger_eigenvalue = half_trace + np.sqrt(np.maximum(half_trace**2 - determinant**2, 0))
    return np.log(np.maximum(larger_eigenvalue, _LEAST_EIGENVALUE)) / (2 * duration)


def _flow_map_gradient(ends: np.ndarray, grid: Grid) -> np.ndarray:
    """Return how each particle's end moves with its start, in metres at both, as (end axis, start axis, y, x).

    Axis 0 is y and axis 1 is x. The derivatives are centred differences between neighbouring particles.
    """
    cells_per_metre = (grid.metric.per_dy, grid.metric.per_dx)
    end_row = ends[..., advection.ROW].flatten()
    end_column = ends[..., advection.COLUMN].flatten()
    identity = np.eye(2)
    gradient = np.empty((2, 2, *grid.shape))
    for end_axis in range(2):
        # The displacement is differenced in place of the position, which would jump at a periodic edge.
        displacement = ends[..., end_axis] - np.indices(grid.shape)[end_axis]
        per_metre_at_end = stencil.sample(cells_per_metre[end_axis], end_row, end_column, grid.periodic)
        per_metre_at_end = per_metre_at_end.reshape(grid.shape)
        for start_axis in range(2):
            if grid.periodic[start_axis]:
                change = (np.roll(displacement, -1, start_axis) - np.roll(displacement, 1, start_axis)) / 2
            else:
                change = np.gradient(displacement, axis=start_axis)
            in_cells = change + identity[end_axis, start_axis]
            gradient[end_axis, start_axis] = in_cells * cells_per_metre[start_axis] / per_metre_at_end
    return gradient
