"""Everything that moves a floe, as one list of complex modes.

`priors/evolution.py` says how their amplitudes a change in time. The chain's state holds its complex state, which is
a - mean and then any drives, as real numbers: each one's real part, then its imaginary part.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from xeddy.estimation.floes.parameters import Constants, Parameters
from xeddy.estimation.gaussian.block_diagonal import BlockDiagonal
from xeddy.estimation.priors import fourier
from xeddy.estimation.priors.evolution import NO_DRIVE, Evolution, Pairs
from xeddy.estimation.priors.fourier import Domain
from xeddy.estimation.priors.prior import Prior, evolution_of


class Modes(NamedTuple):
    """At the place x, mode m has the velocity Re(a[m] exp(i k[m].x) direction[:, m])."""

    wavenumbers: np.ndarray  # (2, mode): k, in rad/m
    direction: np.ndarray  # (2, mode)
    rate: np.ndarray  # (mode,): -damping + i phase, per second
    variance: np.ndarray  # (mode,): in equilibrium, summed over the two parts
    mean: np.ndarray  # (mode,)
    drive_rate: np.ndarray = NO_DRIVE  # of the leading modes, where those are of second order

    @property
    def size(self) -> int:
        return self.rate.size

    @property
    def evolution(self) -> Evolution:
        return Evolution(self.rate, self.variance, self.drive_rate)

    @property
    def state_size(self) -> int:
        """The real numbers that they take in the chain's state."""
        return 2 * self.evolution.size


@dataclass(frozen=True, eq=False)
class Basis:
    """The four groups of modes, in the order in which they stand in the state."""

    eddies: Modes
    mean_flow: Modes
    drift: Modes
    wind: Modes
    domain: Domain
    constants: Constants

    @classmethod
    def build(cls, prior: Prior, parameters: Parameters, constants: Constants) -> Self:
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
        return join_modes(self.eddies, self.mean_flow, self.drift, self.wind)

    def waves_at(self, x: np.ndarray, y: np.ndarray, wind: np.ndarray) -> np.ndarray:
        """(place, mode): exp(i k.x), except that the wind's mode has the wind itself, as u + i v."""
        wavenumbers = self.modes.wavenumbers
        waves = np.ones((x.size, self.modes.size), complex)
        for position, along_axis in zip((x, y), wavenumbers):
            distinct, index = np.unique(along_axis, return_inverse=True)
            waves *= np.exp(1j * np.outer(position, distinct))[:, index]
        # Away from the region a mode would repeat the flow of its far side, so it is switched off.
        waves[~self.domain.is_near_region(x, y), : self.eddies.size] = 0
        waves[np.ix_(~self.domain.is_near_region(x, y, self.constants.large_box), wavenumbers.any(axis=0))] = 0
        waves[:, -1] = wind
        return waves


def initial_cov(modes: Modes) -> np.ndarray:
    """(state, state): the equilibrium. Each part of a complex number has half its variance."""
    return _in_real_numbers(modes.evolution.equilibrium(), 0.5).matrix.toarray()


def transition(modes: Modes, seconds: float) -> sparse.csr_array:
    """(state, state): T in a' = T a + noise. A first-order mode's block multiplies by exp(rate seconds)."""
    matrix = _in_real_numbers(modes.evolution.transition(seconds), 1.0).matrix
    matrix.eliminate_zeros()
    return matrix


def state_cov(modes: Modes, seconds: float) -> BlockDiagonal:
    """(state, state): the covariance of the noise in a' = T a + noise."""
    return _in_real_numbers(modes.evolution.noise_cov(seconds), 0.5)


def _in_real_numbers(matrix: Pairs, factor: float) -> BlockDiagonal:
    """Each complex entry x + i y becomes `factor` times [[x, -y], [y, x]]."""
    stacks = [
        factor * (np.kron(stack.real, np.eye(2)[None]) + np.kron(stack.imag, np.array([[[0, -1], [1, 0]]])))
        for stack in matrix.blocks()
    ]
    size, driven = matrix.diagonal.size, matrix.a_b.size
    if not driven:
        return BlockDiagonal(*stacks)
    pairs = np.column_stack([np.arange(driven), np.arange(size - driven, size)])
    complex_rows = np.append(pairs, np.arange(driven, size - driven))
    return BlockDiagonal(*stacks, rows=(2 * complex_rows[:, None] + np.arange(2)).ravel())


def real_rows(factors: np.ndarray) -> np.ndarray:
    """(row, state): the matrix that gives Re(factors @ complex state) from the state's real numbers."""
    return np.conj(factors, order="C").view(float)


def eddy_modes(prior: Prior) -> Modes:
    """The prior's modes of the stream function. The factor 2 adds each one's conjugate."""
    factors = fourier.derivative_factors(prior.kx, prior.ky, prior.domain.lengths)
    wavenumbers = 2 * np.pi * np.array([prior.kx, prior.ky]) / np.array(prior.domain.lengths)[:, None]
    rate, variance, drive_rate = evolution_of(prior)
    return Modes(wavenumbers, 2 * np.array([factors["u"], factors["v"]]), rate, variance, prior.mean, drive_rate)


def mean_flow_modes(domain: Domain, parameters: Parameters, constants: Constants) -> Modes:
    """A steady large-scale flow with no divergence."""
    wavenumbers = _large_wavenumbers(domain, constants.shortest_mean_flow, constants)
    return _large_scale_modes(wavenumbers, _across(wavenumbers), parameters.mean_speed, parameters.mean_length, rate=0)


def drift_modes(domain: Domain, parameters: Parameters, constants: Constants) -> Modes:
    """A large-scale motion of the ice that is soon forgotten. It may diverge, so it has two modes to a wave."""
    wavenumbers = _large_wavenumbers(domain, constants.shortest_drift, constants)
    return _large_scale_modes(
        np.tile(wavenumbers, 2),
        np.concatenate([_across(wavenumbers), wavenumbers], axis=1),
        parameters.drift_speed,
        parameters.drift_length,
        rate=-1 / parameters.drift_time,
    )


def wind_mode(parameters: Parameters, constants: Constants) -> Modes:
    """One steady mode, whose amplitude is the wind factor times exp(i turning angle)."""
    variance = 2 * constants.wind_factor_spread**2 if parameters.wind else 0.0
    return _uniform_mode(variance, rate=0)


def join_modes(*groups: Modes) -> Modes:
    return Modes(*(np.concatenate(arrays, axis=-1) for arrays in zip(*groups)))


def _uniform_mode(variance: float, *, rate: float) -> Modes:
    """The velocity u + i v = a, everywhere."""
    return Modes(np.zeros((2, 1)), np.array([[1], [-1j]]), np.array([rate + 0j]), np.array([variance]), np.zeros(1))


def _large_wavenumbers(domain: Domain, shortest_wavelength: float, constants: Constants) -> np.ndarray:
    reach = constants.large_reach
    side = max(constants.large_box * max(domain.extent or domain.lengths), reach * shortest_wavelength)
    return 2 * np.pi * np.array(fourier.half_plane(reach, reach, rounded=True)) / side


def _across(vectors: np.ndarray) -> np.ndarray:
    return np.array([-vectors[1], vectors[0]])


def _large_scale_modes(
    wavenumbers: np.ndarray, directions: np.ndarray, speed: float, length: float, *, rate: float
) -> Modes:
    """A uniform mode and waves, whose variance at the wavenumber k goes as 1 / (1 + (k length)^2)^2."""
    if np.isinf(length):
        return _uniform_mode(speed**2, rate=rate)
    weight = (1 + (np.hypot(*wavenumbers) * length) ** 2) ** -2.0
    scale = speed**2 / (1 + weight.sum())
    waves = Modes(
        wavenumbers=wavenumbers,
        direction=np.sqrt(2) * directions / np.hypot(*directions) + 0j,
        rate=np.full(weight.size, rate + 0j),
        variance=scale * weight,
        mean=np.zeros(weight.size),
    )
    return join_modes(_uniform_mode(scale, rate=rate), waves)
