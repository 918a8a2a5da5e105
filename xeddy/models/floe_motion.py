"""Integrates the motion of one rigid floe under quadratic drag from a gridded current. `Floes.drift` has the equations.

The *slip* is the water's velocity minus the ice's, and a floe's *spin* is its rate of turning, anticlockwise.
A floe's `state` is its x, y, angle, u, v and spin. A *fix* is a time at which that is recorded, and a *frame* is the
current at one of its own times.
"""

from typing import NamedTuple

import numpy as np

from xeddy.kernels.compiled import inline_kernel, kernel
from xeddy.kernels.stencil import cubic_weights, wrap_index


class GriddedCurrent(NamedTuple):
    """A doubly periodic current. It is cubic in space between its cells, and linear in time between its frames."""

    values: np.ndarray  # (time, y, x, 3): u, v and half the vorticity
    seconds: np.ndarray  # (time,): since the first frame
    first_x: float  # in metres, as are the rest
    first_y: float
    cell_x: float
    cell_y: float


class FloeQuadrature(NamedTuple):
    """A rule for integrals over one floe: the sum of a function at the `points`, weighted by the `areas`."""

    points: np.ndarray  # (point, 2): x and y from the centroid, in metres, before the floe has turned
    areas: np.ndarray  # (point,): in m2


@kernel
def integrate_floe(
    current: GriddedCurrent,
    quadrature: FloeQuadrature,
    start_x: float,
    start_y: float,
    drag_over_shape: bool,
    alpha: float,
    step: float,
    fixes: int,
    time_steps_per_fix: int,
) -> np.ndarray:
    """Return a floe's x, y, angle, u, v and spin every `step` seconds, as (fix, 6), by the midpoint rule.

    The floe starts with the water's motion. `alpha` is the drag constant, per metre. With `drag_over_shape` the stress
    is integrated over the floe, and otherwise the current at its centre acts alone.
    """
    radius_squared = (quadrature.points**2).sum(axis=1)
    area = quadrature.areas.sum()
    inertia = (quadrature.areas * radius_squared).sum()
    # This length turns a slip of the spin into a speed. It is l in the equations.
    lever = (quadrature.areas * radius_squared**1.5).sum() / inertia
    dt = step / time_steps_per_fix
    seconds = current.seconds

    u, v, spin = _current_at(current, 0, 0.0, start_x, start_y)
    state = np.array([start_x, start_y, 0.0, u, v, spin])
    trial = state.copy()
    states = np.empty((fixes, 6))
    states[0] = state
    for time_step in range((fixes - 1) * time_steps_per_fix):
        # The first stage takes `trial` half a time step on. The second uses the rates there for the whole time step.
        for stage in range(2):
            time = (time_step + stage / 2) * dt
            frame = min(int(np.searchsorted(seconds, time, side="right")) - 1, seconds.size - 2)
            fraction = (time - seconds[frame]) / (seconds[frame + 1] - seconds[frame])
            if drag_over_shape:
                drag_x, drag_y, torque = _drag_over_shape(current, frame, fraction, trial, quadrature, area, inertia)
            else:
                drag_x, drag_y, torque = _drag_at_centre(current, frame, fraction, trial, lever)
            rates = (trial[3], trial[4], trial[5], alpha * drag_x, alpha * drag_y, alpha * torque)
            for k, rate in enumerate(rates):
                trial[k] = state[k] + rate * dt * (stage + 1) / 2
        state[:] = trial
        if (time_step + 1) % time_steps_per_fix == 0:
            states[(time_step + 1) // time_steps_per_fix] = state
    return states


@inline_kernel
def _drag_over_shape(
    current: GriddedCurrent,
    frame: int,
    fraction: float,
    state: np.ndarray,
    quadrature: FloeQuadrature,
    area: float,
    inertia: float,
) -> tuple[float, float, float]:
    """Return du/dt, dv/dt and d(spin)/dt over the drag constant, from the stress integrated over the floe."""
    x, y, angle = state[0], state[1], state[2]
    u, v, spin = state[3], state[4], state[5]
    cos, sin = np.cos(angle), np.sin(angle)
    points = quadrature.points
    drag_x = drag_y = torque = 0.0
    for k in range(len(points)):
        dx = cos * points[k, 0] - sin * points[k, 1]
        dy = sin * points[k, 0] + cos * points[k, 1]
        water_u, water_v, _ = _current_at(current, frame, fraction, x + dx, y + dy)
        slip_x = water_u - (u - spin * dy)
        slip_y = water_v - (v + spin * dx)
        weight = quadrature.areas[k] * np.sqrt(slip_x**2 + slip_y**2)
        drag_x += weight * slip_x / area
        drag_y += weight * slip_y / area
        torque += weight * (dx * slip_y - dy * slip_x) / inertia
    return drag_x, drag_y, torque


@inline_kernel
def _drag_at_centre(
    current: GriddedCurrent, frame: int, fraction: float, state: np.ndarray, lever: float
) -> tuple[float, float, float]:
    """Return du/dt, dv/dt and d(spin)/dt over the drag constant, from the current at the floe's centre alone."""
    water_u, water_v, water_spin = _current_at(current, frame, fraction, state[0], state[1])
    slip_x = water_u - state[3]
    slip_y = water_v - state[4]
    slip_spin = water_spin - state[5]
    slip_speed = np.hypot(slip_x, slip_y)
    return slip_speed * slip_x, slip_speed * slip_y, lever * abs(slip_spin) * slip_spin


@inline_kernel
def _current_at(current: GriddedCurrent, frame: int, fraction: float, x: float, y: float) -> tuple[float, float, float]:
    """Return the water's u, v and half its vorticity at a point, a `fraction` of the way from `frame` to the next."""
    values = current.values
    rows, columns = values.shape[1], values.shape[2]
    column = (x - current.first_x) / current.cell_x
    row = (y - current.first_y) / current.cell_y
    left, below = int(np.floor(column)), int(np.floor(row))
    along_x, along_y = cubic_weights(column - left), cubic_weights(row - below)
    left, below = left % columns, below % rows
    u = v = spin = 0.0
    for dj in range(4):
        j = wrap_index(below + dj - 1, rows)
        for di in range(4):
            i = wrap_index(left + di - 1, columns)
            for frames_on in range(2):
                weight = along_y[dj] * along_x[di] * (fraction if frames_on else 1 - fraction)
                u += weight * values[frame + frames_on, j, i, 0]
                v += weight * values[frame + frames_on, j, i, 1]
                spin += weight * values[frame + frames_on, j, i, 2]
    return u, v, spin
