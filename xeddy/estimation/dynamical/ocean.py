"""Steps many QG oceans as one array, in single precision. `models/qg.py` has the equations.

A state is the PV's spectrum, as (member, layer, ky, kx), scaled so that each number is a wave's amplitude.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft

from xeddy.kernels.compiled import leaf_kernel
from xeddy.models.qg import QGOcean, operators_of, parameters_in_si

# Takes the number of time steps done, and the upper layer's (member, 2, y, x) velocity then.
Watcher = Callable[[int, np.ndarray], None]

# The weights of the newest three tendencies. The first two steps have no such history, and are of second order.
_EULER, _HEUN = (1.0, 0.0, 0.0), (0.5, 0.5, 0.0)
_SECOND_ORDER, _THIRD_ORDER = (3 / 2, -1 / 2, 0.0), (23 / 12, -16 / 12, 5 / 12)
# What the filter damps this much in one step is set to zero, since numbers that underflow are slow.
_NEGLIGIBLE = 1e-4


class Oceans:
    """One ocean's equations, for any number of members. Several threads can use it at once."""

    def __init__(self, ocean: QGOcean, time_step: float) -> None:
        operators = operators_of(ocean)
        self.size, self.side, self.time_step = ocean.size, parameters_in_si(ocean)["side"], time_step
        self.kx, self.ky = operators.ddx.imag.astype(np.float32), operators.ddy[:, 0].imag.astype(np.float32)
        self.filter = np.where(operators.filter < _NEGLIGIBLE, 0, operators.filter).astype(np.float32)
        self._forward, self._inverse = operators.forward.astype(np.float32), operators.inverse.astype(np.float32)
        self._on_q = operators.on_q[:, 0].astype(np.complex64)
        self._on_psi = operators.on_psi.astype(np.complex64)

    def stream_function(self, q: np.ndarray) -> np.ndarray:
        return np.stack([self.layer_stream_function(q, layer) for layer in (0, 1)], axis=1)

    def layer_stream_function(self, q: np.ndarray, layer: int) -> np.ndarray:
        return self._inverse[layer, 0] * q[:, 0] + self._inverse[layer, 1] * q[:, 1]

    def potential_vorticity(self, psi: np.ndarray) -> np.ndarray:
        return self._forward[:, 0] * psi[..., :1, :, :] + self._forward[:, 1] * psi[..., 1:, :, :]

    def speeds(self, q: np.ndarray) -> np.ndarray:
        """Each member's rms speed in the upper layer."""
        # Every column but the first stands for its conjugate too.
        weight = np.where(self.kx > 0, 2, 1).astype(np.float32) * (self.kx**2 + self.ky[:, None] ** 2)
        upper = self.layer_stream_function(q, 0)
        return np.sqrt((weight * (upper.real**2 + upper.imag**2)).sum(axis=(1, 2)))

    @np.errstate(over="ignore", invalid="ignore")  # The caller looks for members that have blown up.
    def advance(self, q: np.ndarray, steps: int, watch: Watcher | None = None) -> None:
        """Move `q` on in place. No history is kept between calls, since an update would outdate it."""
        spectra = np.empty((len(q), 3, *q.shape[1:]), np.complex64)
        tendencies = [np.zeros_like(q) for _ in range(3)]

        def find_tendency(state: np.ndarray, done: int | None) -> None:
            tendencies.insert(0, tendencies.pop())
            _linear_terms(state, self._inverse, self.kx, self.ky, self._on_q, self._on_psi, spectra, tendencies[0])
            fields = self._on_grid(spectra)
            if watch is not None and done is not None:
                watch(done, fields[:, :2, 0])
            fluxes = fields[:, :2]
            fluxes *= fields[:, 2:]
            _add_advection(fft.rfft2(fluxes, norm="forward"), self.kx, self.ky, tendencies[0])

        def step(state: np.ndarray, weights: tuple[float, float, float]) -> None:
            seconds = (self.time_step * np.array(weights)).astype(np.float32)
            _step(state, tendencies[0], tendencies[1], tendencies[2], seconds, self.filter)

        for done in range(steps):
            find_tendency(q, done)
            if done == 0:
                trial = q.copy()
                step(trial, _EULER)
                find_tendency(trial, None)
                step(q, _HEUN)
                tendencies.append(tendencies.pop(0))
            else:
                step(q, _SECOND_ORDER if done == 1 else _THIRD_ORDER)
        if watch is not None:
            _linear_terms(q, self._inverse, self.kx, self.ky, self._on_q, self._on_psi, spectra, tendencies[0])
            watch(steps, self._on_grid(spectra[:, :2, 0]))

    def _on_grid(self, spectra: np.ndarray) -> np.ndarray:
        """It destroys `spectra`, which spares the copy that `irfft2` makes."""
        halfway = fft.ifft(spectra, axis=-2, norm="forward", overwrite_x=True)
        return fft.irfft(halfway, self.size, norm="forward")


@leaf_kernel
def _linear_terms(
    q: np.ndarray,
    inverse: np.ndarray,
    kx: np.ndarray,
    ky: np.ndarray,
    on_q: np.ndarray,
    on_psi: np.ndarray,
    spectra: np.ndarray,
    tendency: np.ndarray,
) -> None:
    """Fills (member, 3, layer, ky, kx) `spectra` with u, v and q, and `tendency` with its terms that are linear."""
    for member in range(q.shape[0]):
        for layer in range(2):
            for j in range(ky.size):
                for i in range(kx.size):
                    upper, lower = q[member, 0, j, i], q[member, 1, j, i]
                    from_upper, from_lower = inverse[layer, 0, j, i], inverse[layer, 1, j, i]
                    real = from_upper * upper.real + from_lower * lower.real
                    imag = from_upper * upper.imag + from_lower * lower.imag
                    own = upper if layer == 0 else lower
                    spectra[member, 0, layer, j, i] = complex(ky[j] * imag, -ky[j] * real)
                    spectra[member, 1, layer, j, i] = complex(-kx[i] * imag, kx[i] * real)
                    spectra[member, 2, layer, j, i] = own
                    tendency[member, layer, j, i] = on_q[layer, i] * own + on_psi[layer, j, i] * complex(real, imag)


@leaf_kernel
def _add_advection(fluxes: np.ndarray, kx: np.ndarray, ky: np.ndarray, tendency: np.ndarray) -> None:
    """Subtracts the divergence of the (member, 2, layer, ky, kx) fluxes u q and v q."""
    for member in range(tendency.shape[0]):
        for layer in range(2):
            for j in range(ky.size):
                for i in range(kx.size):
                    along_x, along_y = fluxes[member, 0, layer, j, i], fluxes[member, 1, layer, j, i]
                    tendency[member, layer, j, i] += complex(
                        kx[i] * along_x.imag + ky[j] * along_y.imag, -kx[i] * along_x.real - ky[j] * along_y.real
                    )


@leaf_kernel
def _step(
    q: np.ndarray, newest: np.ndarray, older: np.ndarray, oldest: np.ndarray, seconds: np.ndarray, filter: np.ndarray
) -> None:
    first, second, third = seconds[0], seconds[1], seconds[2]
    for member in range(q.shape[0]):
        for layer in range(2):
            for j in range(q.shape[2]):
                for i in range(q.shape[3]):
                    at = member, layer, j, i
                    real = q[at].real + first * newest[at].real + second * older[at].real + third * oldest[at].real
                    imag = q[at].imag + first * newest[at].imag + second * older[at].imag + third * oldest[at].imag
                    q[at] = complex(filter[j, i] * real, filter[j, i] * imag)


def spectrum_of(amplitudes: np.ndarray, kx: np.ndarray, ky: np.ndarray, size: int) -> np.ndarray:
    """The (..., mode) amplitudes of a half plane, as the (..., ky, kx) spectrum of a real field of that size."""
    spectrum = np.zeros((*amplitudes.shape[:-1], size, size // 2 + 1), np.complex64)
    spectrum[..., ky, kx] = amplitudes
    spectrum[..., -ky[kx == 0], 0] = amplitudes[..., kx == 0].conj()
    return spectrum
