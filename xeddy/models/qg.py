"""The two-layer quasi-geostrophic (QG) ocean on a doubly periodic square: its parameters, equations and runs."""

from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import fft

from xeddy.core import flow, progress, provenance, units
from xeddy.core.grid_coordinates import plane_coordinate
from xeddy.core.streams import Stream, generator
from xeddy.core.times import Date, regular_dates
from xeddy.core.units import Duration, Length
from xeddy.errors import InputError, whole_number
from xeddy.models.qg_stepper import UPPER, QGOperators, QGStepper

MAX_TIME_STEPS = 10**8
MAX_OUTPUT_CELLS = 2**32

# The standard deviation of the noise in the potential vorticity (PV) from which a run begins, per second.
_INITIAL_NOISE = 1e-7
# The filter leaves wavenumbers below this share of the grid's highest alone (Arbic and Flierl 2004).
_FILTER_CUTOFF = 0.65
_FILTER_STRENGTH = 23.6


@dataclass(frozen=True)
class QGOcean:
    """Simulate a two-layer quasi-geostrophic ocean with mean shear and bottom drag, on a doubly periodic square.

    The defaults are those of Covington et al. [1]_. Starting from noise, that ocean needs about 2,000 days to
    saturate, and its upper layer's eddies then have an rms speed of about 5 km/day.

    Parameters
    ----------
    size : int, default 128
        The number of grid cells along each side, from 8 to 4096.
    side : float or str, default "400 km"
        The length of each side. A bare number is in metres.
    deformation_radius : float or str, default "5.7 km"
        The baroclinic deformation radius. A bare number is in metres.
    depth_ratio : float, default 0.8
        The upper layer's thickness over the lower layer's.
    upper_velocity : float or str, default "2.58 km/day"
        The upper layer's mean flow along x. A bare number is in m/s.
    lower_velocity : float or str, default "1.032 km/day"
        The lower layer's mean flow along x. A bare number is in m/s.
    bottom_drag : float or str, default "1 day-1"
        The rate of linear drag on the lower layer. A bare number is per second.
    time_step : float or str, default "1 hour"
        The model's time step. A bare number is in seconds.
    dissipation : bool, default True
        Whether an exponential filter damps the shortest waves. With False, the two-thirds rule removes aliasing
        instead, and an ocean with no shear and no drag conserves its energy.

    Raises
    ------
    InputError
        If a parameter has the wrong units or is out of range.

    See Also
    --------
    Floes : Simulate ice floes that drift on a run of this ocean.
    calibrate : Make a prior from a long run.
    assimilate : Estimate this ocean from floes, when it is given as ``dynamics``.

    Notes
    -----
    For the upper and lower layers i = 1, 2, with u = -dpsi/dy, v = dpsi/dx and the mean flows U_i::

        dq_i/dt + U_i dq_i/dx + Q_i dpsi_i/dx + J(psi_i, q_i) = D_i + filter
        q_1 = lap(psi_1) + F (psi_2 - psi_1)
        q_2 = lap(psi_2) + depth_ratio F (psi_1 - psi_2)

    Here F = 1 / ((1 + depth_ratio) deformation_radius^2). The mean gradients of potential vorticity are
    Q_1 = F (U_1 - U_2) and Q_2 = -depth_ratio Q_1, and the drag is D_1 = 0 and D_2 = -bottom_drag lap(psi_2).
    The equations are solved pseudo-spectrally, with third-order Adams-Bashforth steps.

    References
    ----------
    .. [1] Covington, Chen, Wiggins and Lunasin, arXiv:2405.12342.

    Examples
    --------
    The shear is baroclinically unstable, so noise grows into eddies. With no shear it dies away.

    >>> import xeddy
    >>> small = {"size": 24, "side": "100 km", "time_step": "3 hours"}
    >>> sheared = xeddy.QGOcean(**small).run("400 days", step="400 days", seed=0)
    >>> calm = xeddy.QGOcean(**small, upper_velocity=0, lower_velocity=0).run("400 days", step="400 days", seed=0)
    >>> for run in (sheared, calm):
    ...     print(bool(run.psi[-1].std() > run.psi[0].std()))
    True
    False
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
        parameters_in_si(self)  # This refuses bad units here, and not at the first run.

    def run(
        self,
        duration: Duration,
        *,
        step: Duration = "1 day",
        restart: xr.Dataset | None = None,
        seed: int | None = None,
        start: Date = "2000-01-01",
    ) -> xr.Dataset:
        """Run the ocean, from small noise or from the end of an earlier run.

        Parameters
        ----------
        duration : float or str
            How long to run, rounded down to a whole number of `step`. A bare number is in seconds.
        step : float or str, default "1 day"
            The time between the result's fields, or frames. It must be a whole number of the ocean's `time_step`.
        restart : xarray.Dataset, optional
            An earlier run, which this one continues exactly, or any Dataset with a potential vorticity anomaly
            ``q`` on (layer, y, x), per second. By default the run begins from small noise.
        seed : int, optional
            The seed of that noise. By default a new one is drawn, and kept in the attribute ``seed``.
        start : str or date, default "2000-01-01"
            The date of the first frame. A `restart` that has times sets it to its last one instead.

        Returns
        -------
        xarray.Dataset
            The departure from the mean flow, in memory, with the ocean's parameters in SI as attributes.

            - ``psi`` (time, y, x): the upper layer's stream function in m2/s. The first frame is the initial state.
            - ``q`` (layer, y, x): the final potential vorticity anomaly, in 1/s.
            - ``q_tendency`` (lag, layer, y, x): its last two tendencies in 1/s2, which a restart needs to be exact.

        Raises
        ------
        InputError
            If `step` is no whole number of time steps, if `restart` has another size, if the run would be too
            large, or if it blows up because `time_step` is too long.

        See Also
        --------
        Floes.drift : Let ice floes drift on the run.
        calibrate : Make a prior from the run.

        Examples
        --------
        Two days and then three more end where five days do.

        >>> import numpy as np
        >>> import xeddy
        >>> ocean = xeddy.QGOcean(size=32)
        >>> first = ocean.run("2 days", seed=0)
        >>> second = ocean.run("3 days", restart=first)
        >>> second.time.dt.day.values
        array([3, 4, 5, 6])
        >>> np.allclose(second.psi[-1], ocean.run("5 days", seed=0).psi[-1], atol=1e-5)
        True
        """
        step_seconds = units.seconds(step, "step")
        time_steps_per_frame = self._time_steps_in(step)
        new_frames = self._frames_in(duration, step_seconds, time_steps_per_frame)
        stepper = QGStepper.for_free_run(operators_of(self), parameters_in_si(self).time_step)
        if restart is None:
            seed = provenance.resolve_seed(seed)
            q = self._initial_state(stepper, self._initial_noise(seed))
            history: list[np.ndarray] = []
        else:
            seed = None
            q, history = self._restarted_state(stepper, restart)
            if "time" in restart.coords:
                start = restart["time"].values.ravel()[-1]

        psi = np.empty((1 + new_frames, self.size, self.size), np.float32)
        psi[0] = _upper_stream_function(stepper, q)
        for frame in progress.show(range(1, 1 + new_frames), "Running the ocean"):
            history = stepper.advance(q, time_steps_per_frame, history)
            with np.errstate(over="ignore", invalid="ignore"):
                psi[frame] = _upper_stream_function(stepper, q)
            if not np.isfinite(psi[frame]).all():
                raise InputError(f"The ocean blew up by output {frame}. Shorten time_step={self.time_step}.")

        final_pv = stepper.to_grid(q)[0]
        tendencies = np.reshape([stepper.to_grid(tendency) for tendency in history], (-1, *final_pv.shape))
        return self._as_dataset(regular_dates(start, len(psi), step_seconds), psi, final_pv, tendencies, seed)

    def _time_steps_in(self, step: Duration) -> int:
        """Return the number of the model's time steps in `step`, which must be whole."""
        time_step = parameters_in_si(self).time_step
        seconds = units.seconds(step, "step")
        time_steps = round(seconds / time_step)
        if time_steps < 1 or abs(time_steps * time_step - seconds) > 1e-6 * seconds:
            raise InputError(f"step={step} must be a whole number of the model's time_step, {self.time_step}.")
        return time_steps

    def _frames_in(self, duration: Duration, step_seconds: float, time_steps_per_frame: int) -> int:
        """Return the number of frames that follow the first one. A run that is too large is refused."""
        seconds = units.seconds(duration, "duration", sign="non-negative", step=step_seconds)
        frames = int(seconds / step_seconds + 1e-9)
        time_steps = frames * time_steps_per_frame
        if time_steps > MAX_TIME_STEPS or frames * self.size**2 > MAX_OUTPUT_CELLS:
            raise InputError(
                f"duration={duration} makes {time_steps:,} time steps and {frames:,} frames. The limits are "
                f"{MAX_TIME_STEPS:,} time steps and {MAX_OUTPUT_CELLS:,} cells in all. Shorten it."
            )
        return frames

    def _initial_noise(self, seed: int) -> np.ndarray:
        """Return the (layer, y, x) PV of a run that has no restart."""
        return _INITIAL_NOISE * generator(seed, Stream.QG_START).standard_normal((2, self.size, self.size))

    def _initial_state(self, stepper: QGStepper, pv: np.ndarray) -> np.ndarray:
        """Return the stepper's state of one member, given its PV on (layer, y, x)."""
        q = stepper.to_spectra(pv[None])
        if not self.dissipation:
            # The two-thirds rule holds only if the waves that alias are absent from the start.
            q *= operators_of(self).filter
        return q

    def _restarted_state(self, stepper: QGStepper, restart: xr.Dataset) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return the stepper's state at the end of an earlier run, and that run's last tendencies.

        The list of tendencies is empty if `restart` has none, or was made with another time step.
        """
        shape = (2, self.size, self.size)
        if "q" not in restart or restart["q"].shape != shape:
            raise InputError(f"restart needs the variable 'q' with the shape {shape}. Give a run of this size.")
        history = []
        if "q_tendency" in restart and restart.attrs.get("time_step") == stepper.time_step:
            history = [stepper.to_spectra(tendency[None]) for tendency in restart["q_tendency"].values]
        return self._initial_state(stepper, restart["q"].values), history

    def _as_dataset(
        self, time: np.ndarray, psi: np.ndarray, final_pv: np.ndarray, tendencies: np.ndarray, seed: int | None
    ) -> xr.Dataset:
        """Return the arrays of a run, labelled as `run` describes them."""
        side = parameters_in_si(self).side
        axis = np.arange(self.size) * side / self.size
        tendency_attrs = {"long_name": "its last tendencies", "units": "s-2"}
        variables = {
            "psi": (("time", "y", "x"), psi, flow.FIELD_ATTRIBUTES["psi"]),
            "q": (("layer", "y", "x"), final_pv, {"long_name": "final PV anomaly", "units": "s-1"}),
            "q_tendency": (("lag", "layer", "y", "x"), tendencies, tendency_attrs),
        }
        coords = {"time": time, "y": plane_coordinate("y", axis, side), "x": plane_coordinate("x", axis, side)}
        return xr.Dataset(variables, coords, provenance.attributes(seed=seed, **parameters_to_store(self)))


class QGParameters(NamedTuple):
    """The parameters of a `QGOcean` that have units, in SI."""

    side: float
    deformation_radius: float
    upper_velocity: float
    lower_velocity: float
    bottom_drag: float
    time_step: float


def parameters_in_si(ocean: QGOcean) -> QGParameters:
    """Return the ocean's parameters that have units, converted to SI. Wrong units or signs are refused."""

    def convert(name: str, unit: str, example: str, sign: str) -> float:
        return units.quantity(getattr(ocean, name), unit, name, example=example, sign=sign)

    return QGParameters(
        side=convert("side", "m", "400 km", "positive"),
        deformation_radius=convert("deformation_radius", "m", "5.7 km", "positive"),
        upper_velocity=convert("upper_velocity", "m s-1", "2.58 km/day", "any"),
        lower_velocity=convert("lower_velocity", "m s-1", "2.58 km/day", "any"),
        bottom_drag=convert("bottom_drag", "s-1", "1 day-1", "non-negative"),
        time_step=convert("time_step", "s", "1 hour", "positive"),
    )


def parameters_to_store(ocean: QGOcean) -> dict[str, Any]:
    """Return all the ocean's parameters by name and in SI, as a result's attributes hold them."""
    return asdict(ocean) | parameters_in_si(ocean)._asdict()


def depth_mean_velocity(ocean: QGOcean) -> float:
    """Return the two layers' mean flow, weighted by their depths, in m/s."""
    si = parameters_in_si(ocean)
    return (ocean.depth_ratio * si.upper_velocity + si.lower_velocity) / (1 + ocean.depth_ratio)


def operators_of(ocean: QGOcean) -> QGOperators:
    """Return the equations of `QGOcean` as factors on the spectra of its grid."""
    si = parameters_in_si(ocean)
    cell = si.side / ocean.size
    kx = 2 * np.pi * fft.rfftfreq(ocean.size, cell)
    ky = 2 * np.pi * fft.fftfreq(ocean.size, cell)[:, None]
    k_squared = kx**2 + ky**2
    ddx = _derivative_factor(kx, cell)

    # Each layer's coupling to the other: F and depth_ratio F in the equations.
    upper = 1 / ((1 + ocean.depth_ratio) * si.deformation_radius**2)
    lower = ocean.depth_ratio * upper
    ones = np.ones_like(k_squared)
    psi_to_q = np.array([[-k_squared - upper, upper * ones], [lower * ones, -k_squared - lower]])
    # The infinite determinant gives psi a mean of zero.
    determinant = np.where(k_squared > 0, k_squared * (k_squared + upper + lower), np.inf)
    q_to_psi = -np.array([[k_squared + lower, upper * ones], [lower * ones, k_squared + upper]]) / determinant

    mean_flow = np.array([si.upper_velocity, si.lower_velocity])
    pv_gradient = (si.upper_velocity - si.lower_velocity) * np.array([upper, -lower])
    # The drag -bottom_drag lap(psi) has a plus sign here, since the Laplacian is a factor of -k^2.
    drag = np.array([np.zeros_like(k_squared), si.bottom_drag * k_squared])
    return QGOperators(
        ddx=ddx,
        ddy=_derivative_factor(ky, cell),
        psi_to_q=psi_to_q,
        q_to_psi=q_to_psi,
        on_q=-mean_flow[:, None] * ddx,
        on_psi=-pv_gradient[:, None, None] * ddx + drag,
        filter=_exponential_filter(kx, ky, cell) if ocean.dissipation else _two_thirds_rule(kx, ky, cell),
    )


def _derivative_factor(wavenumbers: np.ndarray, cell: float) -> np.ndarray:
    """Return i k for each wavenumber k. The grid's shortest wave has no sign, so its derivative is zero."""
    is_shortest = abs(wavenumbers) * cell > 0.9999 * np.pi
    return 1j * np.where(is_shortest, 0, wavenumbers)


def _exponential_filter(kx: np.ndarray, ky: np.ndarray, cell: float) -> np.ndarray:
    """Return the (ky, kx) factor by which each time step damps the shortest waves."""
    past_cutoff = np.maximum(np.sqrt(kx**2 + ky**2) * cell - _FILTER_CUTOFF * np.pi, 0)
    return np.exp(-_FILTER_STRENGTH * past_cutoff**4)


def _two_thirds_rule(kx: np.ndarray, ky: np.ndarray, cell: float) -> np.ndarray:
    """Return the (ky, kx) factor that removes the waves whose products alias, and leaves the others whole."""
    is_kept = (abs(kx) * cell < 2 * np.pi / 3) & (abs(ky) * cell < 2 * np.pi / 3)
    return is_kept.astype(float)


def _upper_stream_function(stepper: QGStepper, q: np.ndarray) -> np.ndarray:
    """Return the upper layer's psi on (y, x), given a state of one member."""
    return stepper.to_grid(stepper.layer_stream_function(q, UPPER))[0]
