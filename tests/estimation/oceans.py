"""A small stochastic ocean, and floes on it."""

import numpy as np

import xeddy
from tests.seeds import shifted
from xeddy.estimation.priors.fourier import Domain, half_plane
from xeddy.estimation.priors.prior import noise_for

DAY = 86400.0
DEFAULT_SEED = shifted(0)


def small_prior(reach=3, lengths=(200e3, 200e3), smoothness=1):
    """Return a prior of 5 cm/s with up to `reach` waves across the box. Its modes differ in rate, and have means."""
    kx, ky = half_plane(reach, reach)
    wavenumber = 2 * np.pi * np.hypot(kx / lengths[0], ky / lengths[1])
    variance = 0.05**2 / (2 * kx.size * wavenumber**2)
    mean = 0.4 * np.sqrt(variance) * np.exp(1j * ky)
    damping = (0.06 + 0.01 * kx) / DAY
    phase = (0.05 * kx - 0.03 * ky) / DAY
    rate = -smoothness * damping + 1j * phase
    drive_rate = (-0.25 + 0.06j * ky) / DAY if smoothness == 2 else None
    noise = noise_for(variance, rate, drive_rate)
    return xeddy.Prior(Domain(lengths), kx, ky, -rate.real, phase, -mean * rate, noise, drive_rate=drive_rate)


def twin(prior, floes=12, days=20, seed=DEFAULT_SEED, **options):
    """Simulate an ocean from `prior`, and return its daily fields and the fixes of floes that drift on it."""
    ocean = prior.simulate(days * DAY, step="2 hours", seed=seed)
    ice = xeddy.Floes.random(floes, side=prior.domain.lengths[0], largest="12 km", seed=seed)
    return ocean.isel(time=slice(None, None, 12)), ice.drift(ocean, seed=seed, **options)


def error(posterior, truth, **options):
    """Return the rms error of the posterior's mean velocity, over the truth's rms speed."""
    mean = posterior.mean(truth.u.shape[1:], **options)
    return float(np.sqrt(((mean.u - truth.u) ** 2 + (mean.v - truth.v) ** 2).mean() / (truth.u**2 + truth.v**2).mean()))
