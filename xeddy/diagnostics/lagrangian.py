"""Finite-time Lyapunov exponents, arc length and Lagrangian-averaged vorticity deviation."""

from typing import NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from xeddy.core import blocks, provenance, times, units
from xeddy.core.grid import Grid
from xeddy.core.steps import steps_of
from xeddy.diagnostics.advection import release_particles
from xeddy.diagnostics.gradients import gradient_frames
from xeddy.errors import InputError
from xeddy.kernels import stencil

QUANTITIES = {
    "ftle": {"long_name": "finite-time Lyapunov exponent", "units": "s-1"},
    "lagrangian_descriptor": {"long_name": "length of the trajectory", "units": "m"},
    "lavd": {"long_name": "Lagrangian-averaged vorticity deviation", "units": "radian"},
}


class _Job(NamedTuple):
    name: str
    duration: float
    seconds: np.ndarray
    stretch: np.ndarray


def lagrangian_field(ensemble: xr.Dataset, name: str, duration: units.Duration) -> xr.DataArray:
    """One of `QUANTITIES`, for particles released in every cell at every time. A negative duration runs backward."""
    seconds = times.in_seconds(ensemble["time"])
    # A single frame is a steady flow, of any time scale.
    length = units.seconds(
        duration, "duration", sign="any", step=times.usual_step(ensemble["time"]) if seconds.size > 1 else None
    )
    span = seconds[-1] - seconds[0]
    if length == 0 or (seconds.size > 1 and abs(length) > span * (1 + 1e-6)):
        raise InputError(
            f"duration={duration} must be nonzero, and no longer than the record's {span / units.DAY:g} days."
        )
    u, v = ensemble["u"].data, ensemble["v"].data
    grid = blocks.share(Grid.from_dataset(ensemble))
    job = blocks.share(_Job(name, length, seconds, steps_of(ensemble).stretch))
    key, bounds = f"{name}-{tokenize(u, v, grid, job)}", np.cumsum([0, *u.chunks[1]])
    graph = {}
    for m, t in np.ndindex(u.numblocks[:2]):
        earliest = np.searchsorted(seconds, seconds[bounds[t]] + min(length, 0), side="right") - 1
        latest = np.searchsorted(seconds, seconds[bounds[t + 1] - 1] + max(length, 0))
        low, high = np.clip(np.searchsorted(bounds, [earliest, latest], side="right") - 1, 0, u.numblocks[1] - 1)
        needed = [[(array.name, m, other, 0, 0) for other in range(low, high + 1)] for array in (u, v)]
        graph[key, m, t, 0, 0] = (
            _advect_block,
            *needed,
            int(bounds[low]),
            range(bounds[t], bounds[t + 1]),
            grid.key,
            job.key,
        )
    data = da.Array(
        HighLevelGraph.from_collections(key, graph, dependencies=[u, v, grid, job]),
        key,
        u.chunks,
        meta=blocks.meta_like(u),
    )
    return xr.DataArray(
        data, ensemble["u"].coords, blocks.DIMS, name, provenance.attributes(QUANTITIES[name], duration=length)
    )


def _advect_block(
    u: list[np.ndarray], v: list[np.ndarray], first: int, wanted: range, grid: Grid, job: _Job
) -> np.ndarray:
    result = np.full((len(u[0]), len(wanted), *grid.shape), np.nan, u[0].dtype)
    sign, held = int(np.sign(job.duration)), np.arange(first, first + sum(block.shape[1] for block in u))
    ahead = held[held >= wanted.start] if sign > 0 else held[held < wanted.stop][::-1]
    for member, own in enumerate(result):
        frames = [[frame for block in component for frame in block[member]] for component in (u, v)]
        # No trajectory crosses a hole in the record.
        for stretch in np.unique(job.stretch[wanted]):
            steps = ahead[job.stretch[ahead] == stretch]
            seconds = sign * job.seconds[steps]
            if job.seconds.size == 1:
                steps, seconds = np.zeros(2, int), np.array([0.0, abs(job.duration)])
            flows = (_flow_in_cells(frames[0][step - first], frames[1][step - first], grid, job) for step in steps)
            releases = int(np.isin(steps, wanted).sum())
            for release, ends in release_particles(flows, seconds, releases, abs(job.duration), grid):
                own[steps[release] - wanted.start] = (
                    _ftle(ends, grid, abs(job.duration)) if job.name == "ftle" else ends[..., 2]
                )
    return result


def _flow_in_cells(u: np.ndarray, v: np.ndarray, grid: Grid, job: _Job) -> np.ndarray:
    metric, sign = grid.metric, np.sign(job.duration)
    fields = [sign * v * metric.per_dy, sign * u * metric.per_dx]
    if job.name == "lavd":
        spin = gradient_frames(np.ascontiguousarray(u[None]), np.ascontiguousarray(v[None]), grid, "vorticity")[0]
        known = np.isfinite(spin)
        fields.append(spin - (np.average(spin[known], weights=metric.area[known]) if known.any() else 0))
    elif job.name == "lagrangian_descriptor":
        fields.append(np.hypot(u, v))
    return np.stack(fields, dtype=float)


def _ftle(ends: np.ndarray, grid: Grid, duration: float) -> np.ndarray:
    """From centred differences of where neighbouring particles end, in metres at both ends."""
    per_metre, periodic = (grid.metric.per_dy, grid.metric.per_dx), grid.periodic
    row, column = (np.ascontiguousarray(ends[..., axis]).ravel() for axis in (0, 1))
    gradient = np.empty((2, 2, *grid.shape))
    for end, start in np.ndindex(2, 2):
        moved = ends[..., end] - np.indices(grid.shape)[end]
        if periodic[start]:
            change = (np.roll(moved, -1, start) - np.roll(moved, 1, start)) / 2
        else:
            change = np.gradient(moved, axis=start)
        there = stencil.sample(per_metre[end], row, column, periodic).reshape(grid.shape)
        gradient[end, start] = (change + np.eye(2)[end, start]) * per_metre[start] / there
    half_trace = (gradient**2).sum(axis=(0, 1)) / 2
    determinant = gradient[0, 0] * gradient[1, 1] - gradient[0, 1] * gradient[1, 0]
    largest = half_trace + np.sqrt(np.maximum(half_trace**2 - determinant**2, 0))
    return np.log(np.maximum(largest, 1e-300)) / (2 * duration)
