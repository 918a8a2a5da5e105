"""Rigid ice floes that a current drags along and turns. They do not collide."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import provenance, times, units
from xeddy.core.grid import Grid
from xeddy.core.streams import Stream, generator
from xeddy.core.units import Duration, Length
from xeddy.errors import InputError, one_of, whole_number
from xeddy.kernels.compiled import inline_kernel, kernel
from xeddy.kernels.stencil import cubic_weights, wrap_index

OCEAN_DENSITY, ICE_DENSITY, DRAG_COEFFICIENT = 1000.0, 920.0, 3e-3

_LONGEST_TIME_STEP = 3600.0
# Where a triangle's three-point rule samples it. It is exact for quadratics, such as the moment of inertia.
_TRIANGLE_POINTS = (np.full((3, 3), 1 / 6) + np.eye(3) / 2)[:, 1:]


def drag_constant(thickness: float) -> float:
    """alpha in dw/dt = alpha |slip| slip, per metre."""
    return DRAG_COEFFICIENT * OCEAN_DENSITY / (thickness * ICE_DENSITY)


def _quadrature(polygon: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points about the centroid, and their areas, from the triangles between the centroid and each side.

    The areas are signed, so any simple polygon is covered correctly.
    """
    following = np.roll(polygon, -1, axis=0)
    twice = polygon[:, 0] * following[:, 1] - polygon[:, 1] * following[:, 0]
    if len(polygon) < 3 or not abs(twice.sum()) > 0:
        raise InputError("Each floe's shape needs three or more (x, y) vertices that enclose an area.")
    centroid = ((polygon + following) * twice[:, None]).sum(axis=0) / (3 * twice.sum())
    corners = np.stack([polygon, following], axis=1) - centroid
    areas = np.linalg.det(corners) / 2 * np.sign(twice.sum())
    return (_TRIANGLE_POINTS @ corners).reshape(-1, 2), np.repeat(areas / 3, 3)


@dataclass(frozen=True, eq=False)
class Floes:
    """Floes with `shapes` (polygons of (x, y) vertices, in metres) that start at `x` and `y`.

    Examples
    --------
    >>> import xeddy
    >>> ocean = xeddy.tutorial.ensemble(members=1, days=4)
    >>> fixes = xeddy.Floes.random(5, side="400 km", seed=0).drift(ocean, seed=0)
    >>> len(fixes), list(fixes.columns)
    (20, ['floe_id', 'time', 'x_m', 'y_m', 'angle_rad', 'area_m2'])
    """

    shapes: Sequence[np.ndarray]
    x: np.ndarray
    y: np.ndarray
    thickness: Length = "2 m"

    @classmethod
    def random(
        cls,
        count: int = 40,
        *,
        side: Length = "400 km",
        smallest: Length = "5 km",
        largest: Length = "50 km",
        exponent: float = 2.0,
        thickness: Length = "2 m",
        seed: int | None = None,
    ) -> Self:
        """Irregular polygons spread over a square. The number of floes of diameter d falls as d^-exponent."""
        count, rng = (
            whole_number(count, "the number of floes", minimum=1, maximum=1_000_000),
            generator(provenance.resolve_seed(seed), Stream.FLOE_SHAPES),
        )
        low, high, power = units.metres(smallest, "smallest"), units.metres(largest, "largest"), 1 - exponent or 1e-9
        diameters = (low**power + rng.random(count) * (high**power - low**power)) ** (1 / power)
        shapes = []
        for diameter in diameters:
            corners = rng.integers(5, 10)
            angle = (np.arange(corners) + rng.uniform(-0.3, 0.3, corners) + rng.random()) * 2 * np.pi / corners
            polygon = rng.uniform(0.7, 1.3, corners)[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
            shapes.append(polygon * diameter / 2 * np.sqrt(np.pi / _quadrature(polygon)[1].sum()))
        x, y = rng.uniform(0, units.metres(side, "side"), (2, count))
        return cls(shapes, x, y, thickness)

    def drift(
        self,
        ocean: xr.Dataset,
        *,
        drag: str = "shape",
        step: Duration = "1 day",
        position_error: Length = "250 m",
        angle_error: float | str = "2 degrees",
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Noisy fixes every `step`, on a doubly periodic `ocean` with `psi` in m2/s. Positions are not wrapped.

        With s the slip between water and ice, the stress is rho c |s| s. `drag="shape"` integrates it and
        its torque over each floe. `drag="centre"` takes the current and its vorticity zeta at the centre:

            dw/dt = alpha |s| s,    d(spin)/dt = alpha l |zeta/2 - spin| (zeta/2 - spin)

        with alpha = c rho / (thickness rho_ice) and l = integral(r^3 dA) / integral(r^2 dA). The ocean is
        linear in time between its frames, so give it several a day.
        """
        one_of(drag, "drag", ("shape", "centre"))
        flow, grid = _flow_of(ocean)
        seconds = times.in_seconds(ocean["time"])
        step = units.seconds(step, "step")
        outputs = int((seconds[-1] - seconds[0]) / step + 1e-9) + 1
        alpha = drag_constant(units.metres(self.thickness, "thickness"))
        # Explicit steps must be shorter than the quickest response to drag.
        substeps = int(np.ceil(step * max(1 / _LONGEST_TIME_STEP, alpha * 1.5 * float(abs(flow[..., :2]).max()))))
        geometry = np.array([grid.x[0], grid.y[0], grid.period_x / grid.x.size, grid.period_y / grid.y.size])
        rules = [_quadrature(np.asarray(shape, float)) for shape in self.shapes]
        states = np.array(
            [
                _trajectory(
                    flow, seconds - seconds[0], geometry, x, y, *rule, drag == "shape", alpha, step, outputs, substeps
                )
                for x, y, rule in zip(np.asarray(self.x, float), np.asarray(self.y, float), rules, strict=True)
            ]
        )
        errors = units.metres(position_error, "position_error", sign="non-negative")
        errors_rad = units.quantity(angle_error, "radian", "angle_error", example="2 degrees", sign="non-negative")
        rng = generator(provenance.resolve_seed(seed), Stream.FIX_ERRORS)
        noisy = (states[..., :3] + rng.standard_normal(states[..., :3].shape) * [errors, errors, errors_rad]).reshape(
            -1, 3
        )
        time = ocean["time"].values[0] + (np.arange(outputs) * step * 1e9).astype("timedelta64[ns]")
        labels = {"floe_id": np.repeat(np.arange(len(rules)), outputs), "time": np.tile(time, len(rules))}
        areas = np.repeat([areas.sum() for _, areas in rules], outputs)
        return pd.DataFrame(labels | dict(zip(("x_m", "y_m", "angle_rad"), noisy.T)) | {"area_m2": areas})


def _flow_of(ocean: xr.Dataset) -> tuple[np.ndarray, Grid]:
    """(time, y, x, 3): u, v and half the vorticity, by exact derivatives of the stream function."""
    from scipy import fft

    grid = Grid.from_dataset(ocean)
    usable = "psi" in ocean and ocean.sizes.get("member", 1) == 1 and ocean.sizes.get("time", 0) > 1
    if not (usable and all(grid.periodic) and ocean["time"].dtype.kind in "Mm"):
        raise InputError(
            "Floes need one doubly periodic `psi` at two or more dates, as QGOcean.run and Prior.simulate give."
        )
    psi = ocean["psi"].transpose(..., "time", "y", "x").values.reshape(-1, *grid.shape)
    ky = 2 * np.pi * fft.fftfreq(grid.y.size, grid.period_y / grid.y.size)[:, None]
    kx = 2 * np.pi * fft.rfftfreq(grid.x.size, grid.period_x / grid.x.size)
    factors = np.stack(np.broadcast_arrays(-1j * ky, 1j * kx, -(kx**2 + ky**2) / 2), axis=-1)
    flow = np.empty((*psi.shape, 3), np.float32)
    for frame, values in zip(flow, psi):
        frame[:] = fft.irfft2(fft.rfft2(values.astype(float))[..., None] * factors, grid.shape, axes=(0, 1))
    return flow, grid


@inline_kernel
def _current(
    flow: np.ndarray, frame: int, later: float, geometry: np.ndarray, x: float, y: float
) -> tuple[float, float, float]:
    column, row = (x - geometry[0]) / geometry[2], (y - geometry[1]) / geometry[3]
    left, below = int(np.floor(column)), int(np.floor(row))
    along_x, along_y = cubic_weights(column - left), cubic_weights(row - below)
    left, below = left % flow.shape[2], below % flow.shape[1]
    u = v = spin = 0.0
    for dj in range(4):
        j = wrap_index(below + dj - 1, flow.shape[1])
        for di in range(4):
            i = wrap_index(left + di - 1, flow.shape[2])
            for side in range(2):
                weight = along_y[dj] * along_x[di] * (later if side else 1 - later)
                u += weight * flow[frame + side, j, i, 0]
                v += weight * flow[frame + side, j, i, 1]
                spin += weight * flow[frame + side, j, i, 2]
    return u, v, spin


@kernel
def _trajectory(
    flow: np.ndarray,
    seconds: np.ndarray,
    geometry: np.ndarray,
    x: float,
    y: float,
    points: np.ndarray,
    areas: np.ndarray,
    over_shape: bool,
    alpha: float,
    step: float,
    outputs: int,
    substeps: int,
) -> np.ndarray:
    """(output, 6): x, y, angle and their rates, by the midpoint rule. The floe starts with the water's motion."""
    squared = (points**2).sum(axis=1)
    area, inertia = areas.sum(), (areas * squared).sum()
    lever = (areas * squared**1.5).sum() / inertia
    u, v, spin = _current(flow, 0, 0.0, geometry, x, y)
    result = np.empty((outputs, 6))
    state = np.array([x, y, 0.0, u, v, spin])
    trial, dt = state.copy(), step / substeps
    result[0] = state
    for count in range((outputs - 1) * substeps):
        for stage in range(2):
            time = (count + stage / 2) * dt
            frame = min(int(np.searchsorted(seconds, time, side="right")) - 1, seconds.size - 2)
            later = (time - seconds[frame]) / (seconds[frame + 1] - seconds[frame])
            x, y, angle, u, v, spin = trial
            if over_shape:
                push_x = push_y = turn = 0.0
                cos, sin = np.cos(angle), np.sin(angle)
                for k in range(areas.size):
                    dx, dy = cos * points[k, 0] - sin * points[k, 1], sin * points[k, 0] + cos * points[k, 1]
                    water_u, water_v, _ = _current(flow, frame, later, geometry, x + dx, y + dy)
                    slip_x, slip_y = water_u - (u - spin * dy), water_v - (v + spin * dx)
                    grip = areas[k] * np.sqrt(slip_x**2 + slip_y**2)
                    push_x, push_y = push_x + grip * slip_x / area, push_y + grip * slip_y / area
                    turn += grip * (dx * slip_y - dy * slip_x) / inertia
            else:
                water_u, water_v, water_spin = _current(flow, frame, later, geometry, x, y)
                grip = np.hypot(water_u - u, water_v - v)
                push_x, push_y = grip * (water_u - u), grip * (water_v - v)
                turn = lever * abs(water_spin - spin) * (water_spin - spin)
            for k, rate in enumerate((u, v, spin, alpha * push_x, alpha * push_y, alpha * turn)):
                trial[k] = state[k] + rate * dt * (stage + 1) / 2
        state[:] = trial
        if (count + 1) % substeps == 0:
            result[(count + 1) // substeps] = state
    return result
