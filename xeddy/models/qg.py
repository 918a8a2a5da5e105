"""The two-layer quasi-geostrophic ocean on a doubly periodic square."""

from dataclasses import asdict, dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import fft

from xeddy.core import flow, progress, provenance, units
from xeddy.core.grid import plane_coordinate
from xeddy.core.streams import Stream, generator
from xeddy.core.times import Date, regular_dates
from xeddy.core.units import Duration, Length
from xeddy.errors import InputError, whole_number

MOST_TIME_STEPS, MOST_CELLS = 10**8, 2**32

_SPEED, _RATE = ("m s-1", "2.58 km/day", "any"), ("s-1", "1 day-1", "non-negative")
_UNITS = {
    "side": ("m", "400 km", "positive"),
    "deformation_radius": ("m", "5.7 km", "positive"),
    "upper_velocity": _SPEED,
    "lower_velocity": _SPEED,
    "bottom_drag": _RATE,
    "time_step": ("s", "1 hour", "positive"),
}
# The filter leaves wavenumbers below this share of the grid's highest alone (Arbic and Flierl 2004).
_FILTER_CUTOFF, _FILTER_STRENGTH = 0.65, 23.6


@dataclass(frozen=True)
class QGOcean:
    """A two-layer ocean with mean shear and bottom drag. The defaults are those of arXiv:2405.12342.

    For the layers i = 1, 2 with u = -dpsi/dy and v = dpsi/dx,

        dq_i/dt + U_i dq_i/dx + Q_i dpsi_i/dx + J(psi_i, q_i) = -[i = 2] bottom_drag lap(psi_2) + filter
        q_1 = lap(psi_1) + F (psi_2 - psi_1),   q_2 = lap(psi_2) + depth_ratio F (psi_1 - psi_2)

    where F = 1 / ((1 + depth_ratio) deformation_radius^2), Q_1 = F (U_1 - U_2) and Q_2 = -depth_ratio Q_1.
    It is solved pseudo-spectrally with third-order Adams-Bashforth steps. From noise the default ocean
    needs about 2,000 days to saturate.

    Examples
    --------
    >>> import xeddy
    >>> ocean = xeddy.QGOcean(size=32)
    >>> first = ocean.run("2 days", seed=0)
    >>> ocean.run("3 days", restart=first).psi.shape
    (4, 32, 32)
    """

    size: int = 128
    side: Length = "400 km"
    deformation_radius: Length = "5.7 km"
    depth_ratio: float = 0.8
    upper_velocity: float | str = "2.58 km/day"
    lower_velocity: float | str = "1.032 km/day"
    bottom_drag: float | str = "1 day-1"
    time_step: Duration = "1 hour"
    dissipation: bool = True

    def __post_init__(self) -> None:
        whole_number(self.size, "size", minimum=8, maximum=4096)
        units.quantity(self.depth_ratio, "1", "depth_ratio", example="0.8")
        parameters_in_si(self)  # Bad units are refused now, and not at the first run.

    def run(
        self,
        duration: Duration,
        *,
        step: Duration = "1 day",
        restart: xr.Dataset | None = None,
        seed: int | None = None,
        start: Date = "2000-01-01",
    ) -> xr.Dataset:
        """The upper layer's `psi` every `step`, as (time, y, x), and the final state as `q` (layer, y, x).

        `restart` is an earlier run, which this one continues exactly, or any Dataset with a `q`. Without it
        the run begins at `start` from small noise. The flow is the departure from the mean shear.
        """
        time_step, seconds = parameters_in_si(self)["time_step"], units.seconds(step, "step")
        per_output = round(seconds / time_step)
        if per_output < 1 or abs(per_output * time_step - seconds) > 1e-6 * seconds:
            raise InputError(f"step={step} must be a whole number of the model's time_step, {self.time_step}.")
        outputs = int(units.seconds(duration, "duration", sign="non-negative", step=seconds) / seconds + 1e-9)
        if outputs * per_output > MOST_TIME_STEPS or outputs * self.size**2 > MOST_CELLS:
            raise InputError(
                f"duration={duration} makes {outputs * per_output:,} time steps and {outputs:,} frames. The limits are "
                f"{MOST_TIME_STEPS:,} time steps and {MOST_CELLS:,} cells in all. Shorten it."
            )
        seed = None if restart is not None else provenance.resolve_seed(seed)
        solver = _Solver(self, *self._initial(restart, seed))
        psi = np.empty((outputs + 1, self.size, self.size), np.float32)
        psi[0] = solver.upper_stream_function()
        for output in progress.show(range(1, outputs + 1), "Running the ocean"):
            with np.errstate(over="ignore", invalid="ignore"):
                for _ in range(per_output):
                    solver.advance()
                psi[output] = solver.upper_stream_function()
            if not np.isfinite(psi[output]).all():
                raise InputError(f"The ocean blew up by output {output}. Shorten time_step={self.time_step}.")

        start = restart["time"].values.ravel()[-1] if restart is not None and "time" in restart.coords else start
        time = regular_dates(start, outputs + 1, seconds)
        axis = np.arange(self.size) * parameters_in_si(self)["side"] / self.size
        earlier = np.reshape([solver.on_grid(tendency) for tendency in solver.tendencies], (-1, 2, *psi.shape[1:]))
        return xr.Dataset(
            {
                "psi": (("time", "y", "x"), psi, flow.FIELD_ATTRIBUTES["psi"]),
                "q": (("layer", "y", "x"), solver.on_grid(solver.q), {"long_name": "final PV anomaly", "units": "s-1"}),
                "q_tendency": (
                    ("lag", "layer", "y", "x"),
                    earlier,
                    {"long_name": "its last tendencies", "units": "s-2"},
                ),
            },
            {"time": time} | {name: plane_coordinate(name, axis, parameters_in_si(self)["side"]) for name in "yx"},
            provenance.attributes(seed=seed, **(asdict(self) | parameters_in_si(self))),
        )

    def _initial(self, restart: xr.Dataset | None, seed: int | None) -> tuple[np.ndarray, np.ndarray]:
        shape = (2, self.size, self.size)
        if restart is None:
            return 1e-7 * generator(provenance.resolve_seed(seed), Stream.QG_START).standard_normal(shape), np.empty(
                (0, *shape)
            )
        if "q" not in restart or restart["q"].shape != shape:
            raise InputError(f"restart needs the variable 'q' with the shape {shape}. Give a run of this size.")
        continues = "q_tendency" in restart and restart.attrs.get("time_step") == parameters_in_si(self)["time_step"]
        return restart["q"].values, restart["q_tendency"].values if continues else np.empty((0, *shape))


def parameters_in_si(ocean: QGOcean) -> dict[str, float]:
    """Return the ocean's parameters that have units, by name and in SI."""
    return {
        name: units.quantity(getattr(ocean, name), target, name, example=example, sign=sign)
        for name, (target, example, sign) in _UNITS.items()
    }


def depth_mean_velocity(ocean: QGOcean) -> float:
    """Return the two layers' mean flow, weighted by their depths, in m/s."""
    si = parameters_in_si(ocean)
    return (ocean.depth_ratio * si["upper_velocity"] + si["lower_velocity"]) / (1 + ocean.depth_ratio)


class Operators(NamedTuple):
    """An ocean's equations, as factors on the (ky, kx) spectra of a real FFT. With q and psi of both layers,

    dq/dt = -ddx(u q) - ddy(v q) + on_q q + on_psi psi,        and each step ends with q *= filter
    """

    ddx: np.ndarray  # (kx,)
    ddy: np.ndarray  # (ky, 1)
    forward: np.ndarray  # (layer of q, layer of psi, ky, kx): takes psi to q
    inverse: np.ndarray  # (layer of psi, layer of q, ky, kx)
    on_q: np.ndarray  # (layer, 1, kx)
    on_psi: np.ndarray  # (layer, ky, kx)
    filter: np.ndarray  # (ky, kx)


def operators_of(ocean: QGOcean) -> Operators:
    si = parameters_in_si(ocean)
    cell = si["side"] / ocean.size
    ky, kx = 2 * np.pi * fft.fftfreq(ocean.size, cell)[:, None], 2 * np.pi * fft.rfftfreq(ocean.size, cell)
    squared = kx**2 + ky**2
    # The highest wave has no sign, so it gets no derivative.
    ddx, ddy = (1j * np.where(abs(k) * cell > 0.9999 * np.pi, 0, k) for k in (kx, ky))
    upper = 1 / ((1 + ocean.depth_ratio) * si["deformation_radius"] ** 2)
    lower = ocean.depth_ratio * upper
    determinant = np.where(squared > 0, squared * (squared + upper + lower), np.inf)
    ones = np.ones_like(squared)
    mean = np.array([si["upper_velocity"], si["lower_velocity"]])[:, None, None]
    gradient = (mean[0] - mean[1]) * np.array([upper, -lower])[:, None, None]
    beyond = np.maximum(np.sqrt(squared) * cell - _FILTER_CUTOFF * np.pi, 0)
    # With no dissipation, the two-thirds rule removes aliasing, and energy is conserved.
    two_thirds = (abs(kx) * cell < 2 * np.pi / 3) & (abs(ky) * cell < 2 * np.pi / 3)
    return Operators(
        ddx=ddx,
        ddy=ddy,
        forward=np.array([[-squared - upper, upper * ones], [lower * ones, -squared - lower]]),
        inverse=-np.array([[squared + lower, upper * ones], [lower * ones, squared + upper]]) / determinant,
        on_q=-mean * ddx,
        on_psi=-gradient * ddx + np.array([0 * squared, si["bottom_drag"] * squared]),
        filter=np.exp(-_FILTER_STRENGTH * beyond**4) if ocean.dissipation else two_thirds.astype(float),
    )


class _Solver:
    def __init__(self, ocean: QGOcean, q: np.ndarray, tendencies: np.ndarray) -> None:
        self.time_step, self.shape = parameters_in_si(ocean)["time_step"], (ocean.size, ocean.size)
        self.ddx, self.ddy, _, self.inverse, self.on_q, self.on_psi, self.filter = operators_of(ocean)
        self.q = fft.rfft2(q.astype(float)) * (1 if ocean.dissipation else self.filter)
        self.tendencies = [fft.rfft2(tendency) for tendency in tendencies]

    def on_grid(self, spectrum: np.ndarray) -> np.ndarray:
        return fft.irfft2(spectrum, self.shape)

    def upper_stream_function(self) -> np.ndarray:
        return self.on_grid((self.inverse[0] * self.q).sum(axis=0))

    def _tendency(self, q: np.ndarray) -> np.ndarray:
        psi = self.inverse[:, 0] * q[0] + self.inverse[:, 1] * q[1]
        on_grid = self.on_grid(q)
        minus_uq, vq = (fft.rfft2(self.on_grid(derivative * psi) * on_grid) for derivative in (self.ddy, self.ddx))
        return self.ddx * minus_uq - self.ddy * vq + self.on_q * q + self.on_psi * psi

    def advance(self) -> None:
        now, dt = self._tendency(self.q), self.time_step
        if len(self.tendencies) < 2:
            # Runge-Kutta steps of the same order supply the history.
            second = self._tendency(self.filter * (self.q + dt / 2 * now))
            change = (now + 4 * second + self._tendency(self.filter * (self.q + dt * (2 * second - now)))) * (dt / 6)
        else:
            change = (23 * dt / 12) * now - (16 * dt / 12) * self.tendencies[0] + (5 * dt / 12) * self.tendencies[1]
        self.q = self.filter * (self.q + change)
        self.tendencies = [now, *self.tendencies[:1]]
