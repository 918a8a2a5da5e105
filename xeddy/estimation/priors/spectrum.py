"""The parametric prior that is fitted to floes when the user gives none: an isotropic spectrum with one time scale."""

from typing import NamedTuple

import numpy as np

from xeddy.errors import InputError
from xeddy.estimation.priors import fourier
from xeddy.estimation.priors.fourier import Domain
from xeddy.estimation.priors.prior import Prior, noise_for

# The default shortest wavelength, in metres. It shrinks in a small box, so that this many waves fit along the box.
DEFAULT_SHORTEST_WAVELENGTH = 30e3
FEWEST_DEFAULT_WAVES = 10
# In a large box the default wavelength grows, so that there are no more modes than this.
MOST_DEFAULT_MODES = 600
# A wavelength that needs more modes than this is refused.
MOST_MODES = 3000


class Spectrum(NamedTuple):
    """The four numbers of a parametric prior. Their names are options of `assimilate`.

    Kinetic energy per unit wavenumber k goes as k^3 / (1 + (k length_scale)^2)^((slope + 3) / 2), so it falls as
    k^-slope at small scales.
    """

    speed: float  # the rms speed of the modes that are kept, in m/s
    length_scale: float  # in metres
    slope: float
    time_scale: float  # the integral of each mode's autocorrelation, in seconds


def choose_wavenumbers(domain: Domain, shortest_wavelength: float | None) -> tuple[np.ndarray, np.ndarray]:
    """Return `kx` and `ky` of the modes on `domain` down to a wavelength in metres, or to a default one for None."""
    # Half of a disc in the wavenumber plane holds this many modes, divided by the square of the shortest wavelength.
    mode_area = np.pi * float(np.prod(domain.lengths)) / 2
    if shortest_wavelength:
        wavelength = shortest_wavelength
    else:
        wavelength = min(DEFAULT_SHORTEST_WAVELENGTH, max(domain.lengths) / FEWEST_DEFAULT_WAVES)
        wavelength = max(wavelength, np.sqrt(mode_area / MOST_DEFAULT_MODES))

    modes = mode_area / wavelength**2
    longest_allowed = min(domain.lengths) / 2
    if modes > MOST_MODES or wavelength > longest_allowed:
        shortest_allowed = np.sqrt(mode_area / MOST_MODES)
        raise InputError(
            f"shortest_wavelength={wavelength / 1e3:g} km needs {modes:.0f} modes here, and the limit is {MOST_MODES}. "
            f"Choose between {np.ceil(shortest_allowed / 1e3):.0f} and {np.floor(longest_allowed / 1e3):.0f} km, "
            "or choose a smaller area with region=."
        )
    highest_kx, highest_ky = (max(1, round(length / wavelength)) for length in domain.lengths)
    return fourier.half_plane(highest_kx, highest_ky, rounded=True)


def parametric_prior(domain: Domain, kx: np.ndarray, ky: np.ndarray, spectrum: Spectrum, smoothness: int = 1) -> Prior:
    """Return the prior that has `spectrum` on the modes (`kx`, `ky`), with no mean and no turning of the phases.

    Modes of second order (`smoothness` 2) have two equal rates. With either order, the spectrum's time scale is the
    integral of the autocorrelation.
    """
    wavenumber = 2 * np.pi * np.hypot(kx / domain.lengths[0], ky / domain.lengths[1])
    variance = (1 + (wavenumber * spectrum.length_scale) ** 2) ** (-(spectrum.slope + 3) / 2)
    # A mode and its conjugate add 2 k^2 times its variance to the mean squared speed.
    variance *= spectrum.speed**2 / (2 * wavenumber**2 * variance).sum()
    damping = np.full(kx.size, smoothness / spectrum.time_scale)
    rate = -damping + 0j
    drive_rate = rate if smoothness == 2 else None
    return Prior(
        domain,
        kx,
        ky,
        damping=damping,
        phase=np.zeros(kx.size),
        forcing=np.zeros(kx.size, complex),
        noise=noise_for(variance, rate, drive_rate),
        origin="fitted to the floes",
        drive_rate=drive_rate,
    )
