"""A parametric prior: an isotropic spectrum with one time scale."""

from typing import NamedTuple

import numpy as np

from xeddy.errors import InputError
from xeddy.estimation.priors import fourier
from xeddy.estimation.priors.fourier import Domain
from xeddy.estimation.priors.prior import Prior, noise_for

USUAL_SHORTEST_WAVELENGTH = 30e3
# The default wavelength grows for a large region so as to stay within the first; the second is refused.
USUAL_MODES, MOST_MODES = 600, 3000


class Spectrum(NamedTuple):
    """Kinetic energy per unit wavenumber k goes as k^3 / (1 + (k length_scale)^2)^((slope + 3) / 2).

    So it falls as k^-slope at small scales. `speed` is the rms speed of the modes that are kept.
    """

    speed: float
    length_scale: float
    slope: float
    time_scale: float


def wavenumbers(domain: Domain, shortest_wavelength: float | None) -> tuple[np.ndarray, np.ndarray]:
    area = float(np.prod(domain.lengths))
    wavelength = shortest_wavelength or max(
        min(USUAL_SHORTEST_WAVELENGTH, max(domain.lengths) / 10), np.sqrt(np.pi * area / 2 / USUAL_MODES)
    )
    count = np.pi * area / 2 / wavelength**2
    if count > MOST_MODES or wavelength > min(domain.lengths) / 2:
        least, most = np.sqrt(np.pi * area / 2 / MOST_MODES) / 1e3, min(domain.lengths) / 2e3
        raise InputError(
            f"shortest_wavelength={wavelength / 1e3:g} km needs {count:.0f} modes here, and the limit is {MOST_MODES}. "
            f"Choose between {np.ceil(least):.0f} and {np.floor(most):.0f} km, or narrow the job with region=."
        )
    return fourier.half_plane(*(max(1, round(length / wavelength)) for length in domain.lengths), rounded=True)


def parametric_prior(domain: Domain, kx: np.ndarray, ky: np.ndarray, spectrum: Spectrum, smoothness: int = 1) -> Prior:
    """Second-order modes have two equal rates. With either order, the time scale is the autocorrelation's integral."""
    size = 2 * np.pi * np.hypot(kx / domain.lengths[0], ky / domain.lengths[1])
    variance = (1 + (size * spectrum.length_scale) ** 2) ** (-(spectrum.slope + 3) / 2)
    variance *= spectrum.speed**2 / (2 * size**2 * variance).sum()
    damping, zero = np.full(kx.size, smoothness / spectrum.time_scale), np.zeros(kx.size)
    drive_rate = -damping + 0j if smoothness == 2 else None
    noise = noise_for(variance, -damping + 0j, drive_rate)
    return Prior(domain, kx, ky, damping, zero, zero + 0j, noise, "fitted to the floes", drive_rate=drive_rate)
