"""Everything that moves a floe, as one list of complex modes: eddies, mean flow, common drift and wind."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from xeddy.core.units import DAY
from xeddy.estimation.floes.paths import Pieces
from xeddy.estimation.priors import fourier
from xeddy.estimation.priors.fourier import Domain
from xeddy.estimation.priors.prior import Prior

# The prior spread of each part of the complex wind factor. Ice moves at about 0.02 of the wind.
WIND_FACTOR_SPREAD = 0.03
# Large-scale fields live on a box this many times the region's longer side, with this many waves across it.
_LARGE_BOX, _LARGE_REACH = 2.0, 5
# However small the region, they have no shorter waves than these, or they would take a standing eddy for their own.
SHORTEST_DRIFT, SHORTEST_MEAN_FLOW = 200e3, 300e3


@dataclass(frozen=True)
class Parameters:
    """The floe model's numbers, in SI. Speeds are rms; an infinite length makes a field uniform."""

    position_error: float
    angle_error: float
    thickness: float
    wind: bool
    noise: float = 0.0  # the rms of each component of the current that the modes leave out
    spin_noise: float = 0.0
    noise_time: float = DAY / 4
    drift_speed: float = 0.0
    drift_length: float = np.inf
    drift_time: float = DAY
    mean_speed: float = 0.0
    mean_length: float = np.inf


class Modes(NamedTuple):
    """Mode m moves a floe with the velocity Re(a[m] wave[m] along[:, m]). The eddies come first, the wind last."""

    wavenumbers: np.ndarray  # (2, mode), in rad/m
    along: np.ndarray  # (2, mode)
    rate: np.ndarray
    variance: np.ndarray
    mean: np.ndarray

    @property
    def size(self) -> int:
        return self.rate.size


def joined(*parts: Modes) -> Modes:
    return Modes(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts)))


def eddy_modes(prior: Prior) -> Modes:
    factors = fourier.derivative_factors(prior.kx, prior.ky, prior.domain.lengths)
    wavenumbers = 2 * np.pi * np.array([prior.kx, prior.ky]) / np.array(prior.domain.lengths)[:, None]
    return Modes(wavenumbers, 2 * np.array([factors["u"], factors["v"]]), prior.rate, prior.variance, prior.mean)


def _uniform(variance: float, rate: float = 0.0) -> Modes:
    return Modes(np.zeros((2, 1)), np.array([[1], [-1j]]), np.array([rate + 0j]), np.array([variance]), np.zeros(1))


def large_scale_modes(
    domain: Domain, speed: float, length: float, time: float, shortest: float, *, divergent: bool
) -> Modes:
    """A velocity field whose variance at the wavenumber k goes as 1 / (1 + (k length)^2)^2, with the memory `time`."""
    if np.isinf(length):
        return _uniform(speed**2, -1 / time)
    whole = np.array(fourier.half_plane(_LARGE_REACH, _LARGE_REACH, rounded=True))
    wavenumbers = 2 * np.pi * whole / max(_LARGE_BOX * max(domain.extent or domain.lengths), _LARGE_REACH * shortest)
    directions = [np.array([-whole[1], whole[0]]), whole][: 1 + divergent]
    weight = np.tile((1 + (np.hypot(*wavenumbers) * length) ** 2) ** -2.0, len(directions))
    scale = speed**2 / (1 + weight.sum())
    along = np.sqrt(2) * np.concatenate(directions, axis=1) / np.tile(np.hypot(*whole), len(directions)) + 0j
    waves = Modes(
        np.tile(wavenumbers, len(directions)), along, np.full(weight.size, -1 / time + 0j), scale * weight, 0 * weight
    )
    return joined(_uniform(scale, -1 / time), waves)


def mean_modes(domain: Domain, parameters: Parameters) -> Modes:
    return large_scale_modes(
        domain, parameters.mean_speed, parameters.mean_length, np.inf, SHORTEST_MEAN_FLOW, divergent=False
    )


def drift_modes(domain: Domain, parameters: Parameters) -> Modes:
    p = parameters
    return large_scale_modes(domain, p.drift_speed, p.drift_length, p.drift_time, SHORTEST_DRIFT, divergent=True)


def wind_mode(parameters: Parameters) -> Modes:
    """Its amplitude is the wind factor times exp(i turning angle), and its wave is the wind itself."""
    return _uniform(2 * WIND_FACTOR_SPREAD**2 * parameters.wind)


def all_modes(prior: Prior, parameters: Parameters) -> Modes:
    domain = prior.domain
    return joined(
        eddy_modes(prior), mean_modes(domain, parameters), drift_modes(domain, parameters), wind_mode(parameters)
    )


def disc_average(z: np.ndarray | float, *, spin: bool = False) -> np.ndarray:
    """The share of a wave that a disc feels, where z is the wavenumber times its radius."""
    z = np.maximum(z, 1e-3)
    velocity = 2 * special.j1(z) / z
    return 8 * (velocity - special.j0(z)) / z**2 if spin else velocity


def waves_at(pieces: Pieces, wavenumbers: np.ndarray, domain: Domain, eddies: int, *, spin: bool = False) -> np.ndarray:
    """(piece, mode): exp(i k.x), averaged over each floe as a disc where its size is known.

    With `spin` the average is the one that turns a disc. The first `eddies` modes act only inside the box.
    """
    waves = np.ones((pieces.x.size, wavenumbers.shape[1]), complex)
    for position, along in zip((pieces.x, pieces.y), wavenumbers):
        distinct, index = np.unique(along, return_inverse=True)
        waves *= np.exp(1j * np.outer(position, distinct))[:, index]
    size = np.hypot(*wavenumbers)
    if pieces.radius.any():
        radii, index = np.unique(pieces.radius, return_inverse=True)
        waves *= disc_average(np.outer(radii, size), spin=spin)[index]
    # Outside its box a mode would repeat the flow of the region's far side.
    waves[~domain.in_box(pieces.x, pieces.y), :eddies] = 0
    waves[np.ix_(~domain.in_box(pieces.x, pieces.y, _LARGE_BOX), size > 0)] = 0
    return waves


def as_real(factors: np.ndarray) -> np.ndarray:
    """The real rows that give Re(factors @ a) from a's real and imaginary parts, interleaved."""
    return np.conj(factors, order="C").view(float)
