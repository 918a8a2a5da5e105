"""Converts between the amplitudes of the prior's modes and the spectra of the QG model."""

import numpy as np

from xeddy.estimation.priors.prior import Prior
from xeddy.models.qg_stepper import QGStepper


def modes_to_spectrum(amplitudes: np.ndarray, prior: Prior, size: int) -> np.ndarray:
    """Return the (..., ky, kx) spectrum of the real field with these (..., mode) amplitudes, on size x size cells."""
    spectrum = np.zeros((*amplitudes.shape[:-1], size, size // 2 + 1), np.complex64)
    spectrum[..., prior.ky, prior.kx] = amplitudes
    # The modes fill half of the plane of wavenumbers, but a real FFT holds the whole of the line kx = 0.
    on_axis = prior.kx == 0
    spectrum[..., -prior.ky[on_axis], 0] = amplitudes[..., on_axis].conj()
    return spectrum


def spectrum_to_modes(spectrum: np.ndarray, prior: Prior) -> np.ndarray:
    """Return the (..., mode) amplitudes of the prior's modes in a (..., ky, kx) spectrum."""
    return spectrum[..., prior.ky, prior.kx]


def pv_of_modes(amplitudes: np.ndarray, prior: Prior, stepper: QGStepper) -> np.ndarray:
    """Return the state `q` in which the upper layer has these (member, mode) amplitudes, and the lower one rests."""
    upper = modes_to_spectrum(amplitudes, prior, stepper.size)
    return stepper.potential_vorticity(np.stack([upper, np.zeros_like(upper)], axis=1))
