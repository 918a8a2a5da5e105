"""Everything that moves a floe, as one list of complex modes: the eddies, the mean flow, the drift and the wind.

`priors/evolution.py` says how the modes' amplitudes change in time, and defines their complex state: each amplitude
less its mean, and then any drives. The filter's state holds that as real numbers, with each real part followed by its
imaginary part. In shapes below, `state` counts those real numbers.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from xeddy.estimation.floes.parameters import FloeConstants, FloeParameters
from xeddy.estimation.gaussian.block_diagonal import BlockDiagonal
from xeddy.estimation.priors import fourier
from xeddy.estimation.priors.evolution import NO_DRIVE, Evolution, ModeMatrix
from xeddy.estimation.priors.fourier import Domain
from xeddy.estimation.priors.prior import Prior, evolution_of

# The real and the imaginary part of a complex random number each have this share of its variance.
_VARIANCE_SHARE_OF_PART = 0.5


class Modes(NamedTuple):
    """A list of plane waves of velocity, with the statistics of their complex amplitudes a.

    At the place x, mode m has the velocity Re(a[m] exp(i k[m].x) direction[:, m]).
    """

    wavenumbers: np.ndarray  # (2, mode): k, in rad/m
    direction: np.ndarray  # (2, mode)
    rate: np.ndarray  # (mode,): -damping + i phase, per second
    variance: np.ndarray  # (mode,): in equilibrium, summed over the real and imaginary parts
    mean: np.ndarray  # (mode,)
    drive_rate: np.ndarray = NO_DRIVE  # (second-order mode,); those modes come first

    @property
    def size(self) -> int:
        """The number of modes."""
        return self.rate.size

    @property
    def evolution(self) -> Evolution:
        """The law by which the amplitudes change in time."""
        return Evolution(self.rate, self.variance, self.drive_rate)

    @property
    def state_size(self) -> int:
        """How many real numbers the modes take in the filter's state."""
        return 2 * self.evolution.size


@dataclass(frozen=True, eq=False)
class Basis:
    """The four groups of modes, in the order in which they stand in the state."""

    eddies: Modes
    mean_flow: Modes
    drift: Modes
    wind: Modes
    domain: Domain
    constants: FloeConstants

    @classmethod
    def build(cls, prior: Prior, parameters: FloeParameters, constants: FloeConstants) -> Self:
        """Return the basis whose eddies are the modes of `prior`, and whose other groups follow from `parameters`."""
        domain = prior.domain
        return cls(
            eddies=eddy_modes(prior),
            mean_flow=mean_flow_modes(domain, parameters, constants),
            drift=drift_modes(domain, parameters, constants),
            wind=wind_mode(parameters, constants),
            domain=domain,
            constants=constants,
        )

    @cached_property
    def modes(self) -> Modes:
        """All four groups as one list."""
        return join_modes(self.eddies, self.mean_flow, self.drift, self.wind)

    def split_by_group(self, values: np.ndarray) -> list[np.ndarray]:
        """Split the last axis of `values`, which runs over all modes, into the eddies, mean flow, drift and wind."""
        bounds = np.cumsum([self.eddies.size, self.mean_flow.size, self.drift.size])
        return np.split(values, bounds, axis=-1)

    def waves_at(self, x: np.ndarray, y: np.ndarray, wind: np.ndarray) -> np.ndarray:
        """Return exp(i k.x) as (place, mode). The wind's mode gets the `wind` at each place instead, as u + i v."""
        wavenumbers = self.modes.wavenumbers
        waves = np.ones((x.size, self.modes.size), complex)
        for position, along_axis in zip((x, y), wavenumbers):
            # Many modes share a wavenumber along one axis, and the exponential is costly.
            distinct, index = np.unique(along_axis, return_inverse=True)
            waves *= np.exp(1j * np.outer(position, distinct))[:, index]

        # Away from the region a mode would repeat the flow of the region's far side, so it is switched off.
        is_beyond_eddies = ~self.domain.is_near_region(x, y)
        waves[is_beyond_eddies, : self.eddies.size] = 0
        large_box_side = self.constants.large_box * self.domain.longer_side
        is_beyond_large_scales = ~self.domain.is_near_region(x, y, large_box_side)
        varies_in_space = wavenumbers.any(axis=0)
        waves[np.ix_(is_beyond_large_scales, varies_in_space)] = 0

        waves[:, -1] = wind
        return waves


def leading_amplitudes(states: list[np.ndarray], count: int) -> np.ndarray:
    """Return the (time, mode) complex amplitudes, less their prior means, of the first `count` modes of each state."""
    return np.array([state[: 2 * count] for state in states]).view(complex)


def initial_cov(modes: Modes) -> np.ndarray:
    """Return the (state, state) covariance of the modes in equilibrium, which is that of the first state."""
    return _in_real_numbers(modes.evolution.equilibrium(), _VARIANCE_SHARE_OF_PART).matrix.toarray()


def transition(modes: Modes, seconds: float) -> sparse.csr_array:
    """Return the (state, state) matrix T in a' = T a + noise, where a' is the modes' state `seconds` after a.

    A first-order mode's block multiplies its amplitude by exp(rate seconds).
    """
    matrix = _in_real_numbers(modes.evolution.transition(seconds), 1.0).matrix
    matrix.eliminate_zeros()
    return matrix


def state_cov(modes: Modes, seconds: float) -> BlockDiagonal:
    """Return the (state, state) covariance of the noise that the modes' state gains in `seconds`."""
    return _in_real_numbers(modes.evolution.noise_cov(seconds), _VARIANCE_SHARE_OF_PART)


def _in_real_numbers(matrix: ModeMatrix, factor: float) -> BlockDiagonal:
    """Return the real matrix that has `factor` times [[x, -y], [y, x]] in the place of each complex entry x + i y."""
    one = np.eye(2)[None]
    imaginary_unit = np.array([[[0, -1], [1, 0]]])
    stacks = [factor * (np.kron(stack.real, one) + np.kron(stack.imag, imaginary_unit)) for stack in matrix.blocks()]
    second_order = matrix.upper.size
    if second_order == 0:
        return BlockDiagonal(*stacks)

    # A second-order mode's block joins its amplitude, near the start of the state, to its drive, near the end.
    first_drive = matrix.diagonal.size - second_order
    amplitude_and_drive = np.column_stack([np.arange(second_order), first_drive + np.arange(second_order)])
    complex_rows = np.append(amplitude_and_drive, np.arange(second_order, first_drive))
    return BlockDiagonal(*stacks, rows=np.column_stack([2 * complex_rows, 2 * complex_rows + 1]).ravel())


def real_rows(factors: np.ndarray) -> np.ndarray:
    """Return the real (row, state) matrix that gives Re(factors @ complex state) from the state's real numbers."""
    return np.conj(factors, order="C").view(float)


def eddy_modes(prior: Prior) -> Modes:
    """Return the prior's modes of the stream function, as waves of velocity."""
    factors = fourier.derivative_factors(prior.kx, prior.ky, prior.domain.lengths)
    evolution = evolution_of(prior)
    return Modes(
        wavenumbers=2 * np.pi * np.array([prior.kx, prior.ky]) / np.array(prior.domain.lengths)[:, None],
        direction=2 * np.array([factors["u"], factors["v"]]),  # the 2 adds each mode's conjugate
        rate=evolution.rate,
        variance=evolution.variance,
        mean=prior.mean,
        drive_rate=evolution.drive_rate,
    )


def mean_flow_modes(domain: Domain, parameters: FloeParameters, constants: FloeConstants) -> Modes:
    """Return the modes of the mean flow, which is steady and large-scale, and has no divergence."""
    wavenumbers = _large_scale_wavenumbers(domain, constants.shortest_mean_flow, constants)
    directions = _perpendicular(wavenumbers)
    return _large_scale_modes(wavenumbers, directions, parameters.mean_speed, parameters.mean_length, rate=0)


def drift_modes(domain: Domain, parameters: FloeParameters, constants: FloeConstants) -> Modes:
    """Return the modes of the drift, which is a large-scale motion of the ice that is soon forgotten.

    It may diverge, so each wavenumber has two modes: one that moves across the wavenumber, and one along it.
    """
    wavenumbers = _large_scale_wavenumbers(domain, constants.shortest_drift, constants)
    return _large_scale_modes(
        np.tile(wavenumbers, 2),
        np.concatenate([_perpendicular(wavenumbers), wavenumbers], axis=1),
        parameters.drift_speed,
        parameters.drift_length,
        rate=-1 / parameters.drift_time,
    )


def wind_mode(parameters: FloeParameters, constants: FloeConstants) -> Modes:
    """Return the one steady mode of the wind, whose amplitude is the wind factor times exp(i turning angle)."""
    # The spread is that of each of the amplitude's two parts.
    variance = 2 * constants.wind_factor_spread**2 if parameters.wind else 0.0
    return _uniform_mode(variance, rate=0)


def join_modes(*groups: Modes) -> Modes:
    """Return the modes of all the groups as one list. Only the first group may have modes of second order."""
    return Modes._make(np.concatenate(arrays, axis=-1) for arrays in zip(*groups))


def _uniform_mode(variance: float, *, rate: float) -> Modes:
    """Return one mode whose amplitude is the velocity u + i v, everywhere."""
    return Modes(
        wavenumbers=np.zeros((2, 1)),
        direction=np.array([[1], [-1j]]),  # u = Re(a), and v = Re(-i a) = Im(a)
        rate=np.array([rate + 0j]),
        variance=np.array([variance]),
        mean=np.zeros(1),
    )


def _large_scale_wavenumbers(domain: Domain, shortest_wavelength: float, constants: FloeConstants) -> np.ndarray:
    """Return the (2, wave) wavenumbers in rad/m of a flow that lives on a square box much larger than the region."""
    waves = constants.large_reach
    box_side = max(constants.large_box * domain.longer_side, waves * shortest_wavelength)
    return 2 * np.pi * np.array(fourier.half_plane(waves, waves, rounded=True)) / box_side


def _perpendicular(vectors: np.ndarray) -> np.ndarray:
    """Return the (2, n) vectors turned anticlockwise by a right angle."""
    return np.array([-vectors[1], vectors[0]])


def _large_scale_modes(
    wavenumbers: np.ndarray, directions: np.ndarray, speed: float, length: float, *, rate: float
) -> Modes:
    """Return a uniform mode and some waves, which together have the rms `speed`.

    The variance at the wavenumber k goes as 1 / (1 + (k length)^2)^2. An infinite `length` leaves out the waves.
    """
    if np.isinf(length):
        return _uniform_mode(speed**2, rate=rate)
    relative_variance = (1 + (np.hypot(*wavenumbers) * length) ** 2) ** -2.0
    uniform_variance = speed**2 / (1 + relative_variance.sum())
    waves = Modes(
        wavenumbers=wavenumbers,
        # A wave's mean square is half that of its amplitude, which the square root of 2 makes up for.
        direction=np.sqrt(2) * directions / np.hypot(*directions) + 0j,
        rate=np.full(relative_variance.size, rate + 0j),
        variance=uniform_variance * relative_variance,
        mean=np.zeros(relative_variance.size),
    )
    return join_modes(_uniform_mode(uniform_variance, rate=rate), waves)
