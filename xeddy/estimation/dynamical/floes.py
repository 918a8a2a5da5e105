"""Drags each member's floes along with that member's current.

A floe is a disc. The water under it is split into a mean velocity, a rate of turning, and a remainder that only adds
to the grip. With the slip s between the first two and the floe's own motion m,

    dm/dt = alpha sqrt(|s|^2 + remainder^2) s

which is the quadratic drag of `models/floes.py`. Each step solves it with the root held constant, and so is stable
for ice of any thickness.
"""

from typing import NamedTuple

import numpy as np

from xeddy.kernels.compiled import inline_kernel, kernel
from xeddy.kernels.stencil import cubic_weights, wrap_index

# A floe's state along its last axis: x, y and the angle, and then their rates.
PLACE, MOTION = slice(0, 3), slice(3, 6)

# integral(r^3 dA) / integral(r^2 dA) of a disc, in radii.
_LEVER = 0.8
# Quadratic drag resists a small slip as linear drag does with this many times the rms of the remainder.
_GRIP = 1.33
_MOST_RINGS = 4


class Discs(NamedTuple):
    """Where floes feel the water. The points of floe f are those from `bounds[f]` to `bounds[f + 1]`."""

    bounds: np.ndarray
    offset: np.ndarray  # (point, 2): from the centre, in metres
    weight: np.ndarray  # (point,): in the mean velocity
    turning: np.ndarray  # (point,): times offset x velocity, in the rate of turning
    radius: np.ndarray  # (floe,): 0 where it is unknown
    lever: np.ndarray  # (floe,)


def discs_of(radii: np.ndarray, cell: float, usual_radius: float) -> Discs:
    """Rings of points about two cells apart. A floe of unknown size feels the current and vorticity at its centre."""
    rules = [_rule(radius, cell) for radius in radii]
    bounds = np.cumsum([0, *(len(rule[0]) for rule in rules)])
    offset, weight, turning = (np.concatenate(parts) for parts in zip(*rules, _rule(0.0, cell)))
    return Discs(bounds, offset, weight, turning, radii, _LEVER * np.where(radii > 0, radii, usual_radius))


def _rule(radius: float, cell: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    radius = max(radius, cell / 10)
    nodes, shares = np.polynomial.legendre.leggauss(int(np.clip(np.ceil(radius / (2.5 * cell)), 1, _MOST_RINGS)))
    places, weights = [], []
    # Gauss's rule in the square of the distance, along which the area is evenly spread.
    for distance, share in zip(radius * np.sqrt((nodes + 1) / 2), shares / 2):
        count = 2 * int(np.clip(np.ceil(np.pi * distance / (2 * cell)) + 1, 2, 2 * _MOST_RINGS))
        places.append(distance * np.exp(2j * np.pi * np.arange(count) / count))
        weights.append(np.full(count, share / count))
    place, weight = np.concatenate(places), np.concatenate(weights)
    return np.column_stack([place.real, place.imag]), weight, weight / (weight * abs(place) ** 2).sum()


class Carrying(NamedTuple):
    """What is the same for every member's floes during one step of the smoother."""

    discs: Discs
    begins: np.ndarray  # (floe,): the time step at which it appears, or -1 for one that is there already
    wind: np.ndarray  # (time step + 1, floe): along x plus i times along y
    alpha: float  # per metre; infinite for drifters
    wind_slip: float
    time_step: float
    cell: float


@kernel
def carry(
    carrying: Carrying,
    done: int,
    velocity: np.ndarray,
    direct: np.ndarray,
    wind_factor: np.ndarray,
    state: np.ndarray,
    water: np.ndarray,
    path: np.ndarray,
) -> None:
    """Bring the (member, floe, 6) `state` up to the time step `done`, at which the current is `velocity`.

    A floe that has not yet appeared holds its first place, and its slip in place of its motion. The rates `direct`
    (member, floe, 3) and the `wind_factor` (member,) act with no inertia. `water` (member, floe, 3) remembers the last
    call's current, and `path` (member, time step + 1, floe, 3) gets the places.
    """
    discs, dt = carrying.discs, carrying.time_step
    for member in range(state.shape[0]):
        for floe in range(state.shape[1]):
            own, before = state[member, floe], water[member, floe]
            if done < carrying.begins[floe]:
                path[member, done, floe] = own[:3]
                continue
            moved = dt if done > max(carrying.begins[floe], 0) else 0.0
            wind = (carrying.wind[done, floe] + carrying.wind[max(done - 1, 0), floe]) / 2
            blown = wind_factor[member] * wind
            for axis, extra in enumerate((blown.real, blown.imag, 0.0)):
                own[axis] += moved * (own[3 + axis] + direct[member, floe, axis] + extra)
            u, v, spin, remainder = _water_under(velocity[member], carrying.cell, discs, floe, own[0], own[1])
            if done == carrying.begins[floe]:
                own[3], own[4], own[5] = own[3] + u, own[4] + v, own[5] + spin
            elif moved:
                remainder = _GRIP**2 * remainder + (carrying.wind_slip * abs(wind)) ** 2
                _follow(own, before, (u, v, spin), remainder, discs.radius[floe], discs.lever[floe], carrying.alpha, dt)
            before[0], before[1], before[2] = u, v, spin
            for axis in range(3):
                path[member, done, floe, axis] = own[axis]


@inline_kernel
def _follow(
    own: np.ndarray,
    before: np.ndarray,
    now: tuple[float, float, float],
    remainder: float,
    radius: float,
    lever: float,
    alpha: float,
    dt: float,
) -> None:
    """Relax the motion towards water that changes steadily, and correct the place by the trapezoidal rule."""
    slip_x, slip_y, slip_turn = before[0] - own[3], before[1] - own[4], before[2] - own[5]
    change_x, change_y, change_turn = now[0] - before[0], now[1] - before[1], now[2] - before[2]
    sliding = _midway_slip(np.hypot(slip_x + change_x / 2, slip_y + change_y / 2), remainder, alpha * dt)
    turning = _midway_slip(lever * abs(slip_turn + change_turn / 2), remainder, alpha * dt)
    # Over a disc each kind of slip adds to the other's grip.
    shared = 1.0 if radius > 0 else 0.0
    for axis in range(3):
        own_slip, other = (turning, sliding) if axis == 2 else (sliding, turning)
        decay = alpha * dt * np.sqrt(own_slip**2 + shared * other**2 + remainder + 1e-30) + 1e-12
        slip = (before[axis] - own[3 + axis]) * np.exp(-decay) - (now[axis] - before[axis]) * np.expm1(-decay) / decay
        own[axis] += dt / 2 * (now[axis] - slip - own[3 + axis])
        own[3 + axis] = now[axis] - slip


@inline_kernel
def _midway_slip(undragged: float, remainder: float, alpha_dt: float) -> float:
    """What half a step's drag leaves of a slip: s in s (1 + alpha dt (s + sqrt(remainder)) / 2) = undragged."""
    if np.isinf(alpha_dt):
        return 0.0
    linear = 1 + alpha_dt * np.sqrt(remainder) / 2
    return 2 * undragged / (linear + np.sqrt(linear**2 + 2 * alpha_dt * undragged))


@inline_kernel
def _water_under(
    velocity: np.ndarray, cell: float, discs: Discs, floe: int, x: float, y: float
) -> tuple[float, float, float, float]:
    """The mean u and v, the rate of turning, and the mean square of the remainder."""
    if not np.isfinite(x + y):
        return np.nan, np.nan, np.nan, np.nan
    size = velocity.shape[1]
    mean_u = mean_v = spin = squares = moment = 0.0
    for point in range(discs.bounds[floe], discs.bounds[floe + 1]):
        dx, dy, weight = discs.offset[point, 0], discs.offset[point, 1], discs.weight[point]
        column, row = (x + dx) / cell % size, (y + dy) / cell % size
        left, below = int(column), int(row)
        along_x, along_y = cubic_weights(column - left), cubic_weights(row - below)
        u = v = 0.0
        for dj in range(4):
            j = wrap_index(below + dj - 1, size)
            for di in range(4):
                i = wrap_index(left + di - 1, size)
                u += along_y[dj] * along_x[di] * velocity[0, j, i]
                v += along_y[dj] * along_x[di] * velocity[1, j, i]
        mean_u, mean_v = mean_u + weight * u, mean_v + weight * v
        spin += discs.turning[point] * (dx * v - dy * u)
        squares, moment = squares + weight * (u * u + v * v), moment + weight * (dx * dx + dy * dy)
    return mean_u, mean_v, spin, max(squares - mean_u**2 - mean_v**2 - moment * spin**2, 0.0)
