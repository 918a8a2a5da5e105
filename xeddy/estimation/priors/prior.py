"""The stochastic ocean: a complex Gaussian process of first or second order for each Fourier mode."""

import json
import os
from dataclasses import dataclass
from typing import Any, Self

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
from xeddy.io.exchange.writing import store
from xeddy.io.files import open_stored

MOST_FRAMES = 1_000_000

_PER_MODE = {
    "damping": {"long_name": "damping rate", "units": "s-1"},
    "phase": {"long_name": "rate at which the phase turns", "units": "s-1"},
    "noise": {"long_name": "amplitude of the complex white noise", "units": "m2 s-1.5"},
}


def as_parts(values: np.ndarray) -> np.ndarray:
    """Complex values with a last axis of real and imaginary parts, which NetCDF and Zarr both store."""
    return np.stack([values.real, values.imag], axis=-1)


def as_complex(parts: np.ndarray) -> np.ndarray:
    return parts[..., 0] + 1j * parts[..., 1]


@dataclass(frozen=True, eq=False, repr=False)
class Prior:
    """What is known of the ocean before any floe is seen.

    The stream function is the sum of a exp(i k.x) and its conjugate over the modes, and each amplitude obeys

        da/dt = (-damping + i phase) a + forcing + noise dW/dt

    with complex white noise of unit intensity (Covington et al., arXiv:2405.12342). A prior of
    `smoothness` 2 has a `drive_rate` too, and the noise then acts through a second process, which makes a smooth:

        da/dt = (-damping + i phase) a + forcing + b,        db/dt = drive_rate b + noise dW/dt

    `kx` and `ky` count waves across the domain, and `unresolved_speed` is the rms speed known to lie in shorter waves.
    Make one with `xeddy.calibrate`.

    Examples
    --------
    >>> import xeddy
    >>> prior = xeddy.calibrate(xeddy.tutorial.ensemble(days=60), max_wavenumber=4)
    >>> prior.kx.size, prior.simulate("5 days", seed=0).psi.shape
    (40, (6, 32, 32))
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
        if self.drive_rate is not None and not (
            self.drive_rate.shape == self.kx.shape and (self.drive_rate.real < 0).all()
        ):
            raise InputError("drive_rate needs a value for every mode, with a negative real part. None is first order.")
        if not ((self.damping > 0).all() and (self.noise >= 0).all() and np.isfinite(self.variance + self.mean).all()):
            raise InputError("Every mode of a prior needs a positive damping, and a finite phase, forcing and noise.")

    @property
    def rate(self) -> np.ndarray:
        """-damping + i phase, per second."""
        return -self.damping + 1j * self.phase

    @property
    def mean(self) -> np.ndarray:
        """Each amplitude's mean in equilibrium, in m2/s."""
        return -self.forcing / self.rate

    @property
    def variance(self) -> np.ndarray:
        """Each amplitude's variance in equilibrium, summed over its two parts."""
        if self.drive_rate is None:
            return self.noise**2 / (2 * self.damping)
        return self.noise**2 / (-2 * self.drive_rate.real) / drive_moments(self.rate, self.drive_rate)[1]

    @property
    def smoothness(self) -> int:
        """The order of the modes' equations: 1 or 2."""
        return 1 if self.drive_rate is None else 2

    @property
    def speed(self) -> float:
        """The rms speed of the fluctuations, in m/s."""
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
        """A (time, y, x) run from equilibrium, with `psi`, `u` and `v`. It is exact for any `step`."""
        seconds, seed = units.seconds(step, "step"), provenance.resolve_seed(seed)
        count = int(units.seconds(duration, "duration", sign="non-negative", step=seconds) / seconds + 1e-9) + 1
        if count > MOST_FRAMES:
            raise InputError(
                f"duration={duration} is {count:,} steps, and the limit is {MOST_FRAMES:,}. Lengthen step."
            )
        evolution = evolution_of(self)
        white = as_complex(generator(seed, Stream.PRIOR_RUN).standard_normal((count, evolution.size, 2))) / np.sqrt(2)
        states = evolution.noise_cov(seconds).root().transposed.after(white)
        states[0] = evolution.equilibrium().root().transposed.after(white[0])
        transition = evolution.transition(seconds).transposed
        for number in range(1, count):
            states[number] += transition.after(states[number - 1])
        anomaly = states[:, : self.kx.size]
        time = regular_dates(start, count, seconds)
        return self.fields(anomaly + self.mean, shape).assign_coords(time=time).assign_attrs(seed=seed)

    def fields(self, amplitudes: np.ndarray, shape: Shape = None, dtype: DTypeLike = float) -> xr.Dataset:
        """`u`, `v` and `psi` for (time, mode) or (member, time, mode) amplitudes."""
        coords, dims = field_coordinates(self, shape), blocks.DIMS[-1 - amplitudes.ndim :]
        x, y = coords["x"].values, coords["y"].values
        variables = {
            name: (dims, field_from_amplitudes(self, amplitudes, name, x, y, dtype), self.domain.field_attributes(name))
            for name in ("u", "v", "psi")
        }
        return xr.Dataset(variables, coords, provenance.attributes())

    def __repr__(self) -> str:
        lengths = np.array(self.domain.lengths) / 1e3
        return (
            f"<xeddy.Prior: {self.kx.size} modes, {self.origin}>\n"
            f"  box: {lengths[0]:.4g} x {lengths[1]:.4g} km, shortest wavelength {min(lengths / highest_wavenumbers(self)):.3g} km\n"
            f"  rms speed: {self.speed * 86.4:.3g} km/day\n"
            f"  decorrelation time: {decorrelation_time(self) / units.DAY:.3g} days, smoothness {self.smoothness}"
        )

    def to_dataset(self) -> xr.Dataset:
        """The parameters along the dim `mode`, in the form that is stored."""
        variables: dict[str, Any] = {name: ("mode", getattr(self, name), attrs) for name, attrs in _PER_MODE.items()}
        variables["forcing"] = (("mode", "part"), as_parts(self.forcing), {"units": "m2 s-2"})
        attrs = provenance.attributes(
            {},
            Kind.PRIOR,
            prior_origin=self.origin,
            unresolved_speed=self.unresolved_speed,
            domain=json.dumps(vars(self.domain)),
        )
        if self.drive_rate is not None:
            variables["drive_rate"] = (("mode", "part"), as_parts(self.drive_rate), {"units": "s-1"})
            variables["noise"] = ("mode", self.noise, _PER_MODE["noise"] | {"units": "m2 s-2.5"})
            attrs["xeddy_format"] = provenance.FORMAT_2
        return xr.Dataset(variables, {"kx": ("mode", self.kx), "ky": ("mode", self.ky)}, attrs)

    @classmethod
    def from_dataset(cls, ds: xr.Dataset) -> Self:
        """The inverse of `to_dataset`."""
        stored = json.loads(ds.attrs["domain"])
        stored |= {key: tuple(value) for key, value in stored.items() if isinstance(value, list)}
        domain = Domain(**stored)
        arrays = {name: ds[name].values for name in ("kx", "ky", *_PER_MODE)}
        return cls(
            domain,
            forcing=as_complex(ds["forcing"].values),
            origin=ds.attrs["prior_origin"],
            unresolved_speed=ds.attrs["unresolved_speed"],
            drive_rate=as_complex(ds["drive_rate"].values) if "drive_rate" in ds else None,
            **arrays,
        )

    def to_zarr(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Store the prior, for `xeddy.open_prior`."""
        store(self.to_dataset(), path, overwrite=overwrite)


def noise_for(variance: np.ndarray, rate: np.ndarray, drive_rate: np.ndarray | None) -> np.ndarray:
    """The `noise` that gives modes this variance."""
    if drive_rate is None:
        return np.sqrt(-2 * rate.real * variance)
    return np.sqrt(-2 * drive_rate.real * variance * drive_moments(rate, drive_rate)[1])


def check_smoothness(smoothness: object) -> None:
    if isinstance(smoothness, bool) or smoothness not in (1, 2):
        raise InputError(f"smoothness is the order of the modes' equations, 1 or 2, but is {smoothness!r}.")


def evolution_of(prior: Prior) -> Evolution:
    """Return the law by which the prior's modes change in time."""
    return Evolution(prior.rate, prior.variance, NO_DRIVE if prior.drive_rate is None else prior.drive_rate)


def mode_energies(prior: Prior) -> np.ndarray:
    """Return each mode's part of the mean squared speed, in m2/s2."""
    factors = fourier.derivative_factors(prior.kx, prior.ky, prior.domain.lengths)
    return 2 * prior.variance * (abs(factors["u"]) ** 2 + abs(factors["v"]) ** 2)


def decorrelation_time(prior: Prior) -> float:
    """Return the decorrelation time of the modes that hold the energy, in seconds."""
    dampings = [prior.damping]
    if prior.drive_rate is not None:
        dampings.append(-prior.drive_rate.real)
    weights = mode_energies(prior) + 1e-300
    return float(sum(1 / np.average(damping, weights=weights) for damping in dampings))


def highest_wavenumbers(prior: Prior) -> tuple[int, int]:
    """Return the most waves that a mode has across the domain, along x and along y."""
    return int(prior.kx.max()), int(abs(prior.ky).max())


def field_coordinates(prior: Prior, shape: Shape) -> dict[str, xr.Variable]:
    """Return the coordinates of a grid of that shape on the prior's domain. With no shape, it resolves the modes."""
    return prior.domain.coordinates(shape, highest_wavenumbers(prior))


def field_from_amplitudes(
    prior: Prior, amplitudes: np.ndarray, name: str, x: np.ndarray, y: np.ndarray, dtype: DTypeLike = float
) -> np.ndarray:
    """Return the field `name`, such as "u" or "psi", that the modes' amplitudes make on the grid of `x` and `y`."""
    factor = fourier.derivative_factors(prior.kx, prior.ky, prior.domain.lengths)[name]
    spectrum = fourier.dense_spectrum(amplitudes * factor, prior.kx, prior.ky)
    return fourier.synthesize(spectrum, prior.domain.lengths, x, y, dtype)


def open_prior(path: str | os.PathLike[str]) -> Prior:
    """Open what `Prior.to_zarr` stored, or the prior of a stored posterior."""
    return Prior.from_dataset(open_stored(str(path), (Kind.PRIOR, Kind.POSTERIOR)))
