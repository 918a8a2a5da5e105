"""The `Prior`: a stochastic ocean, with a complex Gaussian process of first or second order for each Fourier mode."""

import json
import os
from dataclasses import dataclass
from typing import Any, Self

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from xeddy.core import blocks, provenance, units
from xeddy.core.kinds import Kind
from xeddy.core.streams import Stream, generator
from xeddy.core.times import Date, regular_dates
from xeddy.errors import InputError
from xeddy.estimation.priors import fourier
from xeddy.estimation.priors.evolution import NO_DRIVE, Evolution, drive_moments
from xeddy.estimation.priors.fourier import Domain, Shape
from xeddy.io.exchange.writing import write_new_store
from xeddy.io.files import open_stored

FIELDS = ("u", "v", "psi")
MOST_SIMULATED_TIMES = 1_000_000
# A speed in m/s times this is in km/day.
TO_KM_PER_DAY = units.DAY / 1e3

# A duration that is this much of a step short of a whole number of steps still gets the last one.
_STEP_ROUNDING = 1e-9
# The real parameters of each mode, with their attributes in a store.
_REAL_PARAMETERS = {
    "damping": {"long_name": "damping rate", "units": "s-1"},
    "phase": {"long_name": "rate at which the phase turns", "units": "s-1"},
    "noise": {"long_name": "amplitude of the complex white noise", "units": "m2 s-1.5"},
}


def as_real_and_imag(values: np.ndarray) -> np.ndarray:
    """Return complex values with a new last axis of real and imaginary parts, which NetCDF and Zarr both store."""
    return np.stack([values.real, values.imag], axis=-1)


def as_complex(parts: np.ndarray) -> np.ndarray:
    """Return the complex values whose real and imaginary parts lie along the last axis of `parts`."""
    return parts[..., 0] + 1j * parts[..., 1]


@dataclass(frozen=True, eq=False, repr=False)
class Prior:
    """Describe what is known of the ocean before any floe is seen, as random Fourier modes.

    Make one with `xeddy.calibrate` or `xeddy.open_prior`, or take the one that `xeddy.assimilate` fitted from
    `Posterior.prior`. The stream function is the sum of a exp(i k.x) and its conjugate over the modes, and each
    complex amplitude a obeys::

        da/dt = (-damping + i phase) a + forcing + noise dW/dt

    where dW/dt is complex white noise of unit intensity. A prior of `smoothness` 2 has a `drive_rate` too. The noise
    then acts through a hidden drive b, which makes the amplitude smooth in time::

        da/dt = (-damping + i phase) a + forcing + b,        db/dt = drive_rate b + noise dW/dt

    Parameters
    ----------
    domain : Domain
        The periodic box of the modes, as another prior's `domain` holds it. Its `lengths` are (x, y) in metres.
    kx, ky : numpy.ndarray of int
        Each mode's number of waves across the box, along x and along y. Either kx > 0, or kx = 0 and ky > 0.
    damping : numpy.ndarray of float
        Each mode's damping rate, in 1/s. It must be positive.
    phase : numpy.ndarray of float
        The rate at which each mode's phase turns, in rad/s.
    forcing : numpy.ndarray of complex
        Each mode's steady forcing, in m2/s2.
    noise : numpy.ndarray of float
        The size of each mode's white noise, in m2/s^1.5, or in m2/s^2.5 with a `drive_rate`.
    origin : str, default "given"
        A few words on where the prior came from, for its printed form.
    unresolved_speed : float, default 0
        The rms speed that is known to lie in waves shorter than the modes, in m/s.
    drive_rate : numpy.ndarray of complex, optional
        The rate of each mode's drive, in 1/s, with a negative real part. Without it the modes are of first order.

    Raises
    ------
    InputError
        If a mode is not damped, or has a parameter that is not finite.

    See Also
    --------
    calibrate : Measure a prior on a periodic model run.
    assimilate : Combine a prior with the trajectories of floes.

    References
    ----------
    Covington, Chen, Wiggins and Lunasin, "Probabilistic Eddy Identification with Uncertainty Quantification",
    arXiv:2405.12342.

    Examples
    --------
    >>> import xeddy
    >>> xeddy.calibrate(xeddy.tutorial.ensemble(members=2, days=60, size=32), max_wavenumber=4)
    <xeddy.Prior: 40 modes, calibrated (fit)>
      box: 400 x 400 km, shortest wavelength 100 km
      rms speed: 2.12 km/day
      decorrelation time: 31.6 days, smoothness 1
    """

    domain: Domain
    kx: np.ndarray
    ky: np.ndarray
    damping: np.ndarray
    phase: np.ndarray
    forcing: np.ndarray
    noise: np.ndarray
    origin: str = "given"
    unresolved_speed: float = 0.0
    drive_rate: np.ndarray | None = None

    def __post_init__(self) -> None:
        drive_rate = self.drive_rate
        if drive_rate is not None and not (drive_rate.shape == self.kx.shape and (drive_rate.real < 0).all()):
            raise InputError("drive_rate needs a value for every mode, with a negative real part. None is first order.")
        if not ((self.damping > 0).all() and (self.noise >= 0).all() and np.isfinite(self.variance + self.mean).all()):
            raise InputError("Every mode of a prior needs a positive damping, and a finite phase, forcing and noise.")

    @property
    def rate(self) -> np.ndarray:
        """The complex rate of each mode, -damping + i phase, in 1/s."""
        return -self.damping + 1j * self.phase

    @property
    def mean(self) -> np.ndarray:
        """The complex mean of each mode's amplitude in equilibrium, in m2/s."""
        return -self.forcing / self.rate

    @property
    def variance(self) -> np.ndarray:
        """The variance of each mode's amplitude in equilibrium, summed over its real and imaginary parts, in m4/s2."""
        if self.drive_rate is None:
            return self.noise**2 / (2 * self.damping)
        drive_variance = self.noise**2 / (-2 * self.drive_rate.real)
        return drive_variance / drive_moments(self.rate, self.drive_rate).variance

    @property
    def smoothness(self) -> int:
        """The order of the modes' equations: 2 with a `drive_rate`, and otherwise 1."""
        return 1 if self.drive_rate is None else 2

    @property
    def speed(self) -> float:
        """The rms speed of the modes' fluctuations about their mean, in m/s."""
        return float(np.sqrt(mode_energies(self).sum()))

    def simulate(
        self,
        duration: units.Duration,
        *,
        step: units.Duration = "1 day",
        seed: int | None = None,
        shape: Shape = None,
        start: Date = "2000-01-01",
    ) -> xr.Dataset:
        """Draw one random history of the flow, which starts in equilibrium.

        Parameters
        ----------
        duration : float or str
            The time from the first field to the last, in seconds or as text such as "30 days". 0 gives one field.
        step : float or str, default "1 day"
            The time between fields. The statistics are exact for any step.
        seed : int, optional
            The seed of the random numbers. By default a fresh one is drawn. The attribute `seed` records it.
        shape : (int, int), optional
            The grid's (ny, nx). The default has about eight cells to the shortest wavelength, or more.
        start : str or datetime, default "2000-01-01"
            The date of the first field.

        Returns
        -------
        xarray.Dataset
            The velocities `u` and `v` in m/s and the stream function `psi` in m2/s, on (time, y, x).

        Raises
        ------
        InputError
            If the run would have more than a million times.

        See Also
        --------
        Prior.fields : Make the fields of amplitudes that you give.

        Examples
        --------
        The fluctuations of a long run have the prior's rms speed.

        >>> import xeddy
        >>> prior = xeddy.calibrate(xeddy.tutorial.ensemble(members=2, days=60, size=32), max_wavenumber=4)
        >>> run = prior.simulate("20000 days", step="20 days", seed=0)
        >>> speed = (run.u.var("time") + run.v.var("time")).mean() ** 0.5
        >>> round(float(speed) / prior.speed, 1)
        1.0
        """
        step_seconds = units.seconds(step, "step")
        seed = provenance.resolve_seed(seed)
        duration_seconds = units.seconds(duration, "duration", sign="non-negative", step=step_seconds)
        count = int(duration_seconds / step_seconds + _STEP_ROUNDING) + 1
        if count > MOST_SIMULATED_TIMES:
            raise InputError(
                f"duration={duration} is {count:,} steps, and the limit is {MOST_SIMULATED_TIMES:,}. Lengthen step."
            )
        states = _draw_states(evolution_of(self), count, step_seconds, generator(seed, Stream.PRIOR_RUN))
        amplitudes = states[:, : self.kx.size] + self.mean
        time = regular_dates(start, count, step_seconds)
        return self.fields(amplitudes, shape).assign_coords(time=time).assign_attrs(seed=seed)

    def fields(self, amplitudes: np.ndarray, shape: Shape = None, dtype: DTypeLike = float) -> xr.Dataset:
        """Make the velocity and the stream function that given amplitudes of the modes stand for.

        Parameters
        ----------
        amplitudes : numpy.ndarray of complex
            The stream function's amplitudes in m2/s, as (time, mode) or (member, time, mode). The modes are in the
            order of `kx` and `ky`.
        shape : (int, int), optional
            The grid's (ny, nx). The default has about eight cells to the shortest wavelength, or more.
        dtype : numpy.dtype, default float
            The type of the fields.

        Returns
        -------
        xarray.Dataset
            `u` and `v` in m/s and `psi` in m2/s, on (time, y, x) or (member, time, y, x). It has no time coordinate.

        See Also
        --------
        Prior.simulate : Draw the amplitudes at random.

        Examples
        --------
        A mode is added to its conjugate, so an amplitude of 500 m2/s gives a wave of twice that height.

        >>> import numpy as np
        >>> import xeddy
        >>> prior = xeddy.calibrate(xeddy.tutorial.ensemble(members=2, days=60, size=32), max_wavenumber=4)
        >>> amplitudes = np.where((prior.kx == 1) & (prior.ky == 0), 500.0, 0.0)
        >>> round(float(prior.fields(amplitudes[None]).psi.max()))
        1000
        """
        coords = field_coordinates(self, shape)
        x, y = coords["x"].values, coords["y"].values
        variables = {}
        for name in FIELDS:
            field = field_from_amplitudes(self, amplitudes, name, x, y, dtype)
            variables[name] = field_variable(self, name, field)
        return xr.Dataset(variables, coords, provenance.attributes())

    def __repr__(self) -> str:
        sides_km = np.array(self.domain.lengths) / 1e3
        shortest_km = min(sides_km / highest_wavenumbers(self))
        return (
            f"<xeddy.Prior: {self.kx.size} modes, {self.origin}>\n"
            f"  box: {sides_km[0]:.4g} x {sides_km[1]:.4g} km, shortest wavelength {shortest_km:.3g} km\n"
            f"  rms speed: {self.speed * TO_KM_PER_DAY:.3g} km/day\n"
            f"  decorrelation time: {decorrelation_time(self) / units.DAY:.3g} days, smoothness {self.smoothness}"
        )

    def to_dataset(self) -> xr.Dataset:
        """Convert the prior to the Dataset that `to_zarr` stores.

        Returns
        -------
        xarray.Dataset
            `damping`, `phase` and `noise` on the dim `mode`, with the coordinates `kx` and `ky`. The complex `forcing`,
            and any `drive_rate`, are on (mode, part), with the real part first. All are in SI units.

        See Also
        --------
        Prior.from_dataset : Convert it back.

        Examples
        --------
        >>> import xeddy
        >>> prior = xeddy.calibrate(xeddy.tutorial.ensemble(members=2, days=60, size=32), max_wavenumber=4)
        >>> {name: variable.units for name, variable in prior.to_dataset().items()}
        {'damping': 's-1', 'phase': 's-1', 'noise': 'm2 s-1.5', 'forcing': 'm2 s-2'}
        """
        variables: dict[str, Any] = {
            name: ("mode", getattr(self, name), attrs) for name, attrs in _REAL_PARAMETERS.items()
        }
        variables["forcing"] = (("mode", "part"), as_real_and_imag(self.forcing), {"units": "m2 s-2"})
        attrs = provenance.attributes(
            {},
            Kind.PRIOR,
            prior_origin=self.origin,
            unresolved_speed=self.unresolved_speed,
            domain=json.dumps(vars(self.domain)),
        )
        if self.drive_rate is not None:
            variables["drive_rate"] = (("mode", "part"), as_real_and_imag(self.drive_rate), {"units": "s-1"})
            variables["noise"] = ("mode", self.noise, _REAL_PARAMETERS["noise"] | {"units": "m2 s-2.5"})
            attrs["xeddy_format"] = provenance.FORMAT_2
        return xr.Dataset(variables, {"kx": ("mode", self.kx), "ky": ("mode", self.ky)}, attrs)

    @classmethod
    def from_dataset(cls, ds: xr.Dataset) -> Self:
        """Make a prior from its Dataset.

        Parameters
        ----------
        ds : xarray.Dataset
            What `Prior.to_dataset` returned, or a stored prior or posterior of floes as xarray opens it.

        Returns
        -------
        Prior
            The prior with those parameters.

        See Also
        --------
        open_prior : Open a stored prior by its path.

        Examples
        --------
        Twice the noise gives twice the speed.

        >>> import xeddy
        >>> prior = xeddy.calibrate(xeddy.tutorial.ensemble(members=2, days=60, size=32), max_wavenumber=4)
        >>> ds = prior.to_dataset()
        >>> livelier = xeddy.Prior.from_dataset(ds.assign(noise=2 * ds.noise))
        >>> round(livelier.speed / prior.speed, 3)
        2.0
        """
        # JSON has turned the domain's tuples into lists.
        domain_fields: dict[str, Any] = {
            name: tuple(value) if isinstance(value, list) else value
            for name, value in json.loads(ds.attrs["domain"]).items()
        }
        real_arrays = {name: ds[name].values for name in ("kx", "ky", *_REAL_PARAMETERS)}
        return cls(
            Domain(**domain_fields),
            forcing=as_complex(ds["forcing"].values),
            origin=ds.attrs["prior_origin"],
            unresolved_speed=ds.attrs["unresolved_speed"],
            drive_rate=as_complex(ds["drive_rate"].values) if "drive_rate" in ds else None,
            **real_arrays,
        )

    def to_zarr(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the prior to a Zarr store.

        Parameters
        ----------
        path : str or path-like
            The store to make.
        overwrite : bool, default False
            Whether to replace a Zarr store at `path`. Nothing else is ever replaced.

        Raises
        ------
        InputError
            If something that may not be replaced is at `path`.

        See Also
        --------
        open_prior : Open the store.

        Examples
        --------
        >>> import tempfile
        >>> import xeddy
        >>> prior = xeddy.calibrate(xeddy.tutorial.ensemble(members=2, days=60, size=32), max_wavenumber=4)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     prior.to_zarr(f"{folder}/prior.zarr")
        ...     xeddy.open_prior(f"{folder}/prior.zarr").speed == prior.speed
        True
        """
        write_new_store(self.to_dataset(), path, overwrite=overwrite)


def open_prior(path: str | os.PathLike[str]) -> Prior:
    """Open a stored prior, or the prior of a stored posterior of floes.

    Parameters
    ----------
    path : str or path-like
        A store that `Prior.to_zarr` wrote, or that `Posterior.to_zarr` wrote for a result of `assimilate`.

    Returns
    -------
    Prior
        The prior, in memory.

    Raises
    ------
    InputError
        If the store holds something else, or is in the format of a later xeddy.

    See Also
    --------
    calibrate : Measure a prior on a periodic model run.
    open_posterior : Open the whole of a stored posterior.

    Examples
    --------
    >>> import tempfile
    >>> import xeddy
    >>> run = xeddy.tutorial.ensemble(members=2, days=60, size=32)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     xeddy.calibrate(run, max_wavenumber=4).to_zarr(f"{folder}/prior.zarr")
    ...     prior = xeddy.open_prior(f"{folder}/prior.zarr")
    >>> prior.kx.size, prior.origin
    (40, 'calibrated (fit)')
    """
    return Prior.from_dataset(open_stored(str(path), (Kind.PRIOR, Kind.POSTERIOR)))


def _draw_states(evolution: Evolution, count: int, seconds: float, rng: np.random.Generator) -> np.ndarray:
    """Return a random (time, complex state) history of `count` times, `seconds` apart, that starts in equilibrium."""
    white = as_complex(rng.standard_normal((count, evolution.size, 2))) / np.sqrt(2)
    # Each state is a row, so each matrix acts through its transpose.
    states = evolution.noise_cov(seconds).root().transposed.multiply_rows(white)
    states[0] = evolution.equilibrium().root().transposed.multiply_rows(white[0])
    transition = evolution.transition(seconds).transposed
    for time in range(1, count):
        states[time] += transition.multiply_rows(states[time - 1])
    return states


def noise_for(variance: np.ndarray, rate: np.ndarray, drive_rate: np.ndarray | None) -> np.ndarray:
    """Return the `noise` of a `Prior` that gives modes with these rates this `variance` in equilibrium."""
    if drive_rate is None:
        return np.sqrt(-2 * rate.real * variance)
    return np.sqrt(-2 * drive_rate.real * variance * drive_moments(rate, drive_rate).variance)


def check_smoothness(smoothness: object) -> None:
    """Refuse a user's `smoothness` unless it is 1 or 2."""
    if isinstance(smoothness, bool) or smoothness not in (1, 2):
        raise InputError(f"smoothness is the order of the modes' equations, 1 or 2, but is {smoothness!r}.")


def evolution_of(prior: Prior) -> Evolution:
    """Return the law by which the prior's modes change in time."""
    return Evolution(prior.rate, prior.variance, NO_DRIVE if prior.drive_rate is None else prior.drive_rate)


def mode_energies(prior: Prior) -> np.ndarray:
    """Return each mode's part of the fluctuations' mean squared speed, in m2/s2, with its conjugate's included."""
    return 2 * prior.variance * fourier.squared_wavenumbers(prior.kx, prior.ky, prior.domain.lengths)


def decorrelation_time(prior: Prior) -> float:
    """Return the decorrelation time of the modes that hold the energy, in seconds.

    It is one over the energy-weighted mean damping. For modes of second order, the same time of their drives is added.
    """
    dampings = [prior.damping]
    if prior.drive_rate is not None:
        dampings.append(-prior.drive_rate.real)
    # A prior with no energy at all still needs weights.
    weights = mode_energies(prior) + 1e-300
    return float(sum(1 / np.average(damping, weights=weights) for damping in dampings))


def highest_wavenumbers(prior: Prior) -> tuple[int, int]:
    """Return the most waves that a mode has across the box, along x and along y."""
    return int(prior.kx.max()), int(abs(prior.ky).max())


def field_coordinates(prior: Prior, shape: Shape) -> dict[str, xr.Variable]:
    """Return the coordinates of a grid of that shape on the prior's domain. With no shape, it resolves the modes."""
    if shape is None:
        shape = prior.domain.default_shape(highest_wavenumbers(prior))
    return prior.domain.coordinates(shape)


def field_from_amplitudes(
    prior: Prior, amplitudes: np.ndarray, name: str, x: np.ndarray, y: np.ndarray, dtype: DTypeLike = float
) -> np.ndarray:
    """Return the (..., y, x) field `name`, such as "u" or "psi", that (..., mode) amplitudes of psi make."""
    factor = fourier.derivative_factors(prior.kx, prior.ky, prior.domain.lengths)[name]
    spectrum = fourier.dense_spectrum(amplitudes * factor, prior.kx, prior.ky)
    return fourier.synthesize(spectrum, prior.domain.lengths, x, y, dtype)


def field_variable(prior: Prior, name: str, values: np.ndarray | da.Array) -> xr.Variable:
    """Return the field `name` with its attributes, on as many of the last dims of (member, time, y, x) as it has."""
    return xr.Variable(blocks.DIMS[-values.ndim :], values, prior.domain.field_attributes(name))
