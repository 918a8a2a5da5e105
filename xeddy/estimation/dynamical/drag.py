"""Drags each member's floes along with that member's current.

A floe is a disc. The water's motion under it is split into a mean velocity, a rate of turning (the *spin*), and a
*residual*, which moves the floe nowhere but strengthens the drag. With the *slip* s between the first two and the
floe's own motion m,

    dm/dt = alpha sqrt(|s|^2 + residual^2) s

which is the quadratic drag of `models/floes.py`. Each time step solves it with the root held constant, and so is stable
for ice of any thickness. A floe's *pose* is its x, y and angle, and its motion is their rates of change.
"""

from typing import NamedTuple

import numpy as np

from xeddy.estimation.dynamical.state import ANGLE
from xeddy.kernels.compiled import inline_kernel, kernel
from xeddy.kernels.stencil import cubic_weights, wrap_index

# A disc's lever, integral(r^3 dA) / integral(r^2 dA), in radii. It turns a slip of the spin into a speed.
_LEVER_PER_RADIUS = 0.8
# Quadratic drag resists a small slip as linear drag does with this many times the rms of the residual. That is
# 3/2 of the residual's mean speed, if the residual is Gaussian and has no preferred direction.
_RESIDUAL_DRAG_FACTOR = 1.33
_MOST_RINGS = 4
# In a floe's state, the rate of a component of the pose lies this many places after it.
_RATE = 3


class DiscQuadrature(NamedTuple):
    """The points at which floes feel the water. Those of floe f are from `bounds[f]` up to `bounds[f + 1]`."""

    bounds: np.ndarray  # (floe + 1,)
    offset: np.ndarray  # (point, 2): from the floe's centre, in metres
    velocity_weight: np.ndarray  # (point,): the weight of the velocity there in the mean velocity
    spin_weight: np.ndarray  # (point,): the weight of the cross product of offset and velocity in the spin
    radius: np.ndarray  # (floe,): in metres, and 0 where it is unknown
    lever: np.ndarray  # (floe,): in metres


class DragConditions(NamedTuple):
    """What is the same for every member's floes during one step."""

    discs: DiscQuadrature
    launch_time_step: np.ndarray  # (floe,): the time step at which it appears, or -1 if it is afloat already
    wind: np.ndarray  # (time step + 1, floe): along x plus i times along y, in m/s
    alpha: float  # the drag constant, per metre; infinite for drifters
    wind_slip: float  # the slip that the wind keeps up, as a share of its speed
    time_step: float  # in seconds
    cell: float  # the ocean's grid spacing, in metres


class DriftingFloes(NamedTuple):
    """The arrays of some members' floes that `drag_floes` reads and changes during one step."""

    # (member, floe, 6): pose and motion. Until its launch a floe holds its first pose, and its motion relative to the
    # water. The water's own motion is added at the launch.
    state: np.ndarray
    # These two move a floe on top of its motion, with no inertia.
    extra_rates: np.ndarray  # (member, floe, 3): of x, y and the angle
    wind_factor: np.ndarray  # (member,): complex; times the wind, it gives a velocity
    last_water: np.ndarray  # (member, floe, 3): the water's u, v and spin at the last time step
    poses: np.ndarray  # (member, time step + 1, floe, 3): gets the pose at each time step


def disc_quadrature(radii: np.ndarray, cell: float, usual_radius: float) -> DiscQuadrature:
    """Return rings of points, about two cells apart, over discs of these radii.

    A floe of unknown size has the radius 0. It feels the current and the vorticity at its centre, and has the lever of
    the `usual_radius`.
    """
    bounds = [0]
    # The empty arrays serve a step that has no floe.
    offsets = [np.empty(0, complex)]
    velocity_weights = [np.empty(0)]
    spin_weights = [np.empty(0)]
    for radius in radii:
        points, weights = _points_on_disc(radius, cell)
        bounds.append(bounds[-1] + points.size)
        offsets.append(points)
        velocity_weights.append(weights)
        spin_weights.append(weights / (weights * abs(points) ** 2).sum())
    offset = np.concatenate(offsets)
    return DiscQuadrature(
        bounds=np.array(bounds),
        offset=np.column_stack([offset.real, offset.imag]),
        velocity_weight=np.concatenate(velocity_weights),
        spin_weight=np.concatenate(spin_weights),
        radius=radii,
        lever=_LEVER_PER_RADIUS * np.where(radii > 0, radii, usual_radius),
    )


def _points_on_disc(radius: float, cell: float) -> tuple[np.ndarray, np.ndarray]:
    """Return points on a disc as x + i y, and their weights in a mean over it."""
    # Even a floe of no size needs a small ring, to feel the vorticity.
    radius = max(radius, cell / 10)
    rings = int(np.clip(np.ceil(radius / (2.5 * cell)), 1, _MOST_RINGS))
    # This is Gauss's rule in the square of the distance, along which the area is evenly spread.
    nodes, node_weights = np.polynomial.legendre.leggauss(rings)
    points, weights = [], []
    for distance, ring_weight in zip(radius * np.sqrt((nodes + 1) / 2), node_weights / 2):
        opposite_pairs = int(np.clip(np.ceil(np.pi * distance / (2 * cell)) + 1, 2, 2 * _MOST_RINGS))
        count = 2 * opposite_pairs
        points.append(distance * np.exp(2j * np.pi * np.arange(count) / count))
        weights.append(np.full(count, ring_weight / count))
    return np.concatenate(points), np.concatenate(weights)


@kernel
def drag_floes(conditions: DragConditions, floes: DriftingFloes, time_step: int, velocity: np.ndarray) -> None:
    """Bring the floes up to `time_step`, at which each member's current is the (member, 2, y, x) `velocity`.

    Here `time_step` is a number, counted from the step's start. Call this with each number in turn, from 0.
    """
    discs, dt = conditions.discs, conditions.time_step
    for member in range(floes.state.shape[0]):
        for floe in range(floes.state.shape[1]):
            state = floes.state[member, floe]
            last_water = floes.last_water[member, floe]
            launch = conditions.launch_time_step[floe]
            if time_step >= launch:
                is_moving = time_step > max(launch, 0)
                wind = (conditions.wind[time_step, floe] + conditions.wind[max(time_step - 1, 0), floe]) / 2
                if is_moving:
                    _move(state, floes.extra_rates[member, floe], floes.wind_factor[member] * wind, dt)
                water, residual_squared = _water_under(velocity[member], conditions.cell, discs, floe, state)
                if is_moving:
                    wind_slip = conditions.wind_slip * abs(wind)
                    background = _RESIDUAL_DRAG_FACTOR**2 * residual_squared + wind_slip**2
                    _apply_drag(state, last_water, water, background, discs, floe, conditions.alpha, dt)
                for component in range(3):
                    if time_step == launch:
                        state[_RATE + component] += water[component]
                    last_water[component] = water[component]
            for component in range(3):
                floes.poses[member, time_step, floe, component] = state[component]


@inline_kernel
def _move(state: np.ndarray, extra_rates: np.ndarray, wind_drift: complex, dt: float) -> None:
    """Advance one floe's pose by an Euler step of its motion, its extra rates and its drift with the wind."""
    for component, by_wind in enumerate((wind_drift.real, wind_drift.imag, 0.0)):
        state[component] += dt * (state[_RATE + component] + extra_rates[component] + by_wind)


@inline_kernel
def _apply_drag(
    state: np.ndarray,
    last_water: np.ndarray,
    water: tuple[float, float, float],
    background: float,
    discs: DiscQuadrature,
    floe: int,
    alpha: float,
    dt: float,
) -> None:
    """Relax one floe's motion towards the water's, and correct the Euler step of its pose by the trapezoidal rule.

    The water's u, v and spin change steadily from `last_water` to `water`. `background` is the square of the slip that
    adds to the drag without moving the floe.
    """
    # These are the slips midway through the time step, first as if there were no drag.
    slip_x = last_water[0] - state[_RATE] + (water[0] - last_water[0]) / 2
    slip_y = last_water[1] - state[_RATE + 1] + (water[1] - last_water[1]) / 2
    slip_spin = last_water[ANGLE] - state[_RATE + ANGLE] + (water[ANGLE] - last_water[ANGLE]) / 2
    sliding = _midway_slip(np.hypot(slip_x, slip_y), background, alpha * dt)
    turning = _midway_slip(discs.lever[floe] * abs(slip_spin), background, alpha * dt)
    for component in range(3):
        if discs.radius[floe] > 0:
            # Over a disc, sliding and turning each strengthen the drag on the other.
            slip_squared = sliding**2 + turning**2
        elif component == ANGLE:
            slip_squared = turning**2
        else:
            slip_squared = sliding**2
        # The tiny numbers keep an infinite alpha from meeting a zero, and the decay from being zero.
        decay = alpha * dt * np.sqrt(slip_squared + background + 1e-30) + 1e-12
        old_motion = state[_RATE + component]
        old_slip = last_water[component] - old_motion
        water_change = water[component] - last_water[component]
        new_slip = old_slip * np.exp(-decay) - water_change * np.expm1(-decay) / decay
        new_motion = water[component] - new_slip
        state[component] += dt / 2 * (new_motion - old_motion)
        state[_RATE + component] = new_motion


@inline_kernel
def _midway_slip(undragged: float, background: float, alpha_dt: float) -> float:
    """Return what half a time step's drag leaves of a slip.

    That is the solution s of s (1 + alpha dt (s + sqrt(background)) / 2) = undragged.
    """
    if np.isinf(alpha_dt):
        return 0.0
    linear = 1 + alpha_dt * np.sqrt(background) / 2
    return 2 * undragged / (linear + np.sqrt(linear**2 + 2 * alpha_dt * undragged))


@inline_kernel
def _water_under(
    velocity: np.ndarray, cell: float, discs: DiscQuadrature, floe: int, state: np.ndarray
) -> tuple[tuple[float, float, float], float]:
    """Return the mean u, the mean v and the spin of the water under one floe, and the mean square of the residual."""
    x, y = state[0], state[1]
    if not np.isfinite(x + y):
        return (np.nan, np.nan, np.nan), np.nan
    mean_u = mean_v = spin = mean_speed_squared = mean_distance_squared = 0.0
    for point in range(discs.bounds[floe], discs.bounds[floe + 1]):
        dx, dy = discs.offset[point, 0], discs.offset[point, 1]
        u, v = _velocity_at(velocity, cell, x + dx, y + dy)
        weight = discs.velocity_weight[point]
        mean_u += weight * u
        mean_v += weight * v
        spin += discs.spin_weight[point] * (dx * v - dy * u)
        mean_speed_squared += weight * (u * u + v * v)
        mean_distance_squared += weight * (dx * dx + dy * dy)
    residual_squared = mean_speed_squared - mean_u**2 - mean_v**2 - mean_distance_squared * spin**2
    return (mean_u, mean_v, spin), max(residual_squared, 0.0)


@inline_kernel
def _velocity_at(velocity: np.ndarray, cell: float, x: float, y: float) -> tuple[float, float]:
    """Return u and v at a point, by cubic interpolation in the doubly periodic (2, y, x) `velocity`."""
    size = velocity.shape[1]
    column = x / cell % size
    row = y / cell % size
    left, below = int(column), int(row)
    along_x, along_y = cubic_weights(column - left), cubic_weights(row - below)
    u = v = 0.0
    for dj in range(4):
        j = wrap_index(below + dj - 1, size)
        for di in range(4):
            i = wrap_index(left + di - 1, size)
            u += along_y[dj] * along_x[di] * velocity[0, j, i]
            v += along_y[dj] * along_x[di] * velocity[1, j, i]
    return u, v
