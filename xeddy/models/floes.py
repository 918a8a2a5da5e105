"""Simulated ice floes: rigid polygons that a current drags along and turns. They do not collide."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy import fft

from xeddy.core import provenance, times, units
from xeddy.core.grid import Grid
from xeddy.core.streams import Stream, generator
from xeddy.core.units import Duration, Length
from xeddy.errors import InputError, one_of, whole_number
from xeddy.models.floe_motion import FloeQuadrature, GriddedCurrent, integrate_floe

OCEAN_DENSITY = 1000.0  # kg/m3
ICE_DENSITY = 920.0  # kg/m3
DRAG_COEFFICIENT = 3e-3

_LONGEST_TIME_STEP = 3600.0  # in seconds
# No slip is expected to exceed this many times the current's greatest u or v.
_GREATEST_SLIP = 1.5
# The three-point rule of a triangle with one corner at the origin: each point's weights of the other two corners. The
# rule is exact for quadratics, such as the moment of inertia.
_TRIANGLE_POINTS = np.array([[1 / 6, 1 / 6], [1 / 6 + 1 / 2, 1 / 6], [1 / 6, 1 / 6 + 1 / 2]])
# A random floe is a regular polygon, whose corners are each moved by up to this share of their spacing and radius.
_IRREGULARITY = 0.3
_FEWEST_CORNERS = 5
_MOST_CORNERS = 9


@dataclass(frozen=True, eq=False)
class Floes:
    """Simulate rigid ice floes that an ocean current drags along and turns.

    The floes do not collide, and feel no wind.

    Parameters
    ----------
    shapes : sequence of numpy.ndarray
        Each floe's outline, as the (vertex, 2) x and y of a simple polygon in metres. Only the shape counts, and not
        where the polygon lies.
    x, y : numpy.ndarray
        Where each floe's centroid starts, in metres.
    thickness : float or str, default "2 m"
        The thickness of the ice. Thicker floes follow the current more slowly. A bare number is in metres.

    See Also
    --------
    Floes.random : Draw floes of random shapes, sizes and places.
    QGOcean : Simulate an ocean for them to drift on.
    assimilate : Estimate the ocean from their positions.

    Examples
    --------
    A square floe of 2 km by 2 km rides a jet of 0.1 m/s, which is 8.6 km a day.

    >>> import numpy as np
    >>> import xeddy
    >>> ocean = xeddy.QGOcean(size=32).run("2 days", seed=0)
    >>> k = 2 * np.pi / 400e3
    >>> ocean["psi"] = 0 * ocean.psi - 0.1 / k * np.sin(k * ocean.y)
    >>> square = np.array([[0, 0], [2e3, 0], [2e3, 2e3], [0, 2e3]])
    >>> fixes = xeddy.Floes([square], x=[0], y=[0]).drift(ocean, position_error=0)
    >>> (fixes.x_m / 1e3).round(1).tolist()
    [0.0, 8.6, 17.3]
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
        """Draw irregular floes with a power law of sizes, scattered evenly over a square.

        A length that is given as a bare number is in metres.

        Parameters
        ----------
        count : int, default 40
            The number of floes, up to a million.
        side : float or str, default "400 km"
            The side of the square, which has a corner at the origin.
        smallest : float or str, default "5 km"
            The least diameter. A floe's diameter is that of the disc with its area.
        largest : float or str, default "50 km"
            The greatest diameter.
        exponent : float, default 2.0
            The probability density of the diameter d falls as d to the power of minus `exponent`.
        thickness : float or str, default "2 m"
            The thickness of the ice.
        seed : int, optional
            The seed of the shapes and places. By default a new one is drawn.

        Returns
        -------
        Floes
            Polygons of five to nine corners. They may overlap.

        See Also
        --------
        Floes.drift : Let the floes drift on an ocean.

        Examples
        --------
        Most floes are small. With the defaults, half of them are under 9 km wide.

        >>> import numpy as np
        >>> import xeddy
        >>> floes = xeddy.Floes.random(1000, seed=0)
        >>> fixes = floes.drift(xeddy.QGOcean(size=16).run("1 day", seed=0), drag="centre")
        >>> diameter = 2 * np.sqrt(fixes.area_m2 / np.pi)
        >>> round(diameter.median() / 1e3)
        9
        """
        count = whole_number(count, "the number of floes", minimum=1, maximum=1_000_000)
        rng = generator(provenance.resolve_seed(seed), Stream.FLOE_SHAPES)
        low = units.metres(smallest, "smallest")
        high = units.metres(largest, "largest")
        # This inverts the power law's cumulative distribution. A tiny power stands in for the logarithm at exponent 1.
        power = 1e-9 if exponent == 1 else 1 - exponent
        diameters = (low**power + rng.random(count) * (high**power - low**power)) ** (1 / power)
        shapes = [_random_polygon(diameter, rng) for diameter in diameters]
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
        """Let the floes drift on an ocean, and return noisy observations of their positions and angles.

        Each floe starts at the ocean's first time, with the water's motion.

        Parameters
        ----------
        ocean : xarray.Dataset
            One doubly periodic stream function ``psi`` in m2/s at two or more dates, as `QGOcean.run` and
            `Prior.simulate` give. It is taken to be linear in time between its frames, so give several a day.
        drag : {"shape", "centre"}, default "shape"
            Whether to integrate the stress and its torque over each floe, or to take the current and its vorticity
            at the floe's centre.
        step : float or str, default "1 day"
            The time between observations. A bare number is in seconds.
        position_error : float or str, default "250 m"
            The standard deviation of the noise in each coordinate. A bare number is in metres.
        angle_error : float or str, default "2 degrees"
            The standard deviation of the noise in the angle. A bare number is in radians.
        seed : int, optional
            The seed of the noise. By default a new one is drawn.

        Returns
        -------
        pandas.DataFrame
            A row for each floe and time, with the columns ``floe_id``, ``time``, ``x_m``, ``y_m``, ``angle_rad``
            (anticlockwise from the start) and ``area_m2``. Neither positions nor angles are wrapped.

        Raises
        ------
        InputError
            If `ocean` is not such a stream function, or a shape encloses no area.

        See Also
        --------
        assimilate : Estimate the ocean from the table.

        Notes
        -----
        With the slip s between water and ice, the stress is rho c |s| s, where rho is 1000 kg/m3 and c is 0.003.
        With ``drag="centre"`` and the vorticity zeta, the floe's velocity w and its rate of turning obey::

            dw/dt = alpha |s| s
            d(spin)/dt = alpha l |zeta/2 - spin| (zeta/2 - spin)

        Here alpha = c rho / (thickness rho_ice), rho_ice is 920 kg/m3, and l = integral(r^3 dA) / integral(r^2 dA).

        Examples
        --------
        A floe at the centre of an eddy turns at half the vorticity. With 1e-5 per second, that is 25 degrees a day.

        >>> import numpy as np
        >>> import xeddy
        >>> ocean = xeddy.QGOcean(size=32).run("2 days", seed=0)
        >>> k = 2 * np.pi / 400e3
        >>> ocean["psi"] = 0 * ocean.psi - 1e-5 / (2 * k**2) * (np.cos(k * ocean.x) + np.cos(k * ocean.y))
        >>> floe = xeddy.Floes.random(1, side="1 m", largest="6 km", seed=0)
        >>> fixes = floe.drift(ocean, angle_error=0)
        >>> round(np.degrees(fixes.angle_rad[1]))
        25
        """
        one_of(drag, "drag", ("shape", "centre"))
        current = _current_of(ocean)
        step = units.seconds(step, "step")
        quadratures = [_quadrature(np.asarray(shape, float)) for shape in self.shapes]
        poses = self._true_poses(current, quadratures, step, drag_over_shape=drag == "shape")

        metres = units.metres(position_error, "position_error", sign="non-negative")
        radians = units.quantity(angle_error, "radian", "angle_error", example="2 degrees", sign="non-negative")
        rng = generator(provenance.resolve_seed(seed), Stream.FIX_ERRORS)
        observed = poses + rng.standard_normal(poses.shape) * [metres, metres, radians]

        floes, fixes, _ = poses.shape
        time = ocean["time"].values[0] + (np.arange(fixes) * step * 1e9).astype("timedelta64[ns]")
        return pd.DataFrame(
            {
                "floe_id": np.repeat(np.arange(floes), fixes),
                "time": np.tile(time, floes),
                "x_m": observed[..., 0].ravel(),
                "y_m": observed[..., 1].ravel(),
                "angle_rad": observed[..., 2].ravel(),
                "area_m2": np.repeat([quadrature.areas.sum() for quadrature in quadratures], fixes),
            }
        )

    def _true_poses(
        self, current: GriddedCurrent, quadratures: list[FloeQuadrature], step: float, *, drag_over_shape: bool
    ) -> np.ndarray:
        """Return each floe's x, y and angle every `step` seconds while the current lasts, as (floe, time, 3)."""
        fixes = int(current.seconds[-1] / step + 1e-9) + 1
        alpha = drag_constant(units.metres(self.thickness, "thickness"))
        # Explicit time steps must be shorter than one over this rate.
        fastest_drag_rate = alpha * _GREATEST_SLIP * float(abs(current.values[..., :2]).max())
        time_steps_per_fix = int(np.ceil(step * max(1 / _LONGEST_TIME_STEP, fastest_drag_rate)))
        states = [
            integrate_floe(current, quadrature, x, y, drag_over_shape, alpha, step, fixes, time_steps_per_fix)
            for x, y, quadrature in zip(np.asarray(self.x, float), np.asarray(self.y, float), quadratures, strict=True)
        ]
        return np.array(states)[..., :3]


def drag_constant(thickness: float) -> float:
    """Return alpha in dw/dt = alpha |slip| slip, per metre, for ice that is so many metres thick."""
    return DRAG_COEFFICIENT * OCEAN_DENSITY / (thickness * ICE_DENSITY)


def _random_polygon(diameter: float, rng: np.random.Generator) -> np.ndarray:
    """Return the (vertex, 2) corners of an irregular polygon that has the area of a disc of this diameter."""
    corners = rng.integers(_FEWEST_CORNERS, _MOST_CORNERS + 1)
    jitter = rng.uniform(-_IRREGULARITY, _IRREGULARITY, corners)
    angle = (np.arange(corners) + jitter + rng.random()) * 2 * np.pi / corners
    radius = rng.uniform(1 - _IRREGULARITY, 1 + _IRREGULARITY, corners)
    polygon = radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    area = _quadrature(polygon).areas.sum()
    return polygon * diameter / 2 * np.sqrt(np.pi / area)


def _quadrature(polygon: np.ndarray) -> FloeQuadrature:
    """Return a rule for integrals over a polygon, from the triangles between its centroid and each side.

    The triangles' areas are signed, so any simple polygon is covered correctly.
    """
    next_vertex = np.roll(polygon, -1, axis=0)
    cross_products = polygon[:, 0] * next_vertex[:, 1] - polygon[:, 1] * next_vertex[:, 0]
    twice_area = cross_products.sum()  # negative if the vertices run clockwise
    if len(polygon) < 3 or not abs(twice_area) > 0:
        raise InputError("Each floe's shape needs three or more (x, y) vertices that enclose an area.")
    centroid = ((polygon + next_vertex) * cross_products[:, None]).sum(axis=0) / (3 * twice_area)
    sides = np.stack([polygon, next_vertex], axis=1) - centroid
    triangle_areas = np.linalg.det(sides) / 2 * np.sign(twice_area)
    return FloeQuadrature((_TRIANGLE_POINTS @ sides).reshape(-1, 2), np.repeat(triangle_areas / 3, 3))


def _current_of(ocean: xr.Dataset) -> GriddedCurrent:
    """Return the ocean's velocity and half its vorticity, by spectral derivatives of its stream function."""
    grid = Grid.from_dataset(ocean)
    is_one_run = "psi" in ocean and ocean.sizes.get("member", 1) == 1 and ocean.sizes.get("time", 0) > 1
    if not (is_one_run and all(grid.periodic) and ocean["time"].dtype.kind in "Mm"):
        raise InputError(
            "Floes need one doubly periodic `psi` at two or more dates, as QGOcean.run and Prior.simulate give."
        )
    psi = ocean["psi"].transpose(..., "time", "y", "x").values.reshape(-1, *grid.shape)
    cell_x = grid.period_x / grid.x.size
    cell_y = grid.period_y / grid.y.size
    kx = 2 * np.pi * fft.rfftfreq(grid.x.size, cell_x)
    ky = 2 * np.pi * fft.fftfreq(grid.y.size, cell_y)[:, None]
    # These turn the spectrum of psi into those of u = -dpsi/dy, v = dpsi/dx and half the vorticity.
    factors = np.stack(np.broadcast_arrays(-1j * ky, 1j * kx, -(kx**2 + ky**2) / 2), axis=-1)
    values = np.empty((*psi.shape, 3), np.float32)
    for frame in range(len(psi)):
        spectrum = fft.rfft2(psi[frame].astype(float))
        values[frame] = fft.irfft2(spectrum[..., None] * factors, grid.shape, axes=(0, 1))
    seconds = times.in_seconds(ocean["time"])
    first_x, first_y = float(grid.x[0]), float(grid.y[0])
    return GriddedCurrent(values, seconds - seconds[0], first_x, first_y, float(cell_x), float(cell_y))
