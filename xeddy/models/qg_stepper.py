"""Advances two-layer QG oceans in time, pseudo-spectrally. `QGOcean.run` and the ensemble smoother both use it.

The state `q` is the spectrum of the potential vorticity (PV) anomaly of any number of independent oceans, the
*members*, as (member, layer, ky, kx). A *spectrum* is the real FFT of a field, scaled so that each number is the
amplitude of its wave.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy import fft

from xeddy.kernels.compiled import leaf_kernel
from xeddy.models.time_scheme import AdamsBashforth, StartingSteps

UPPER = 0
LOWER = 1

# Takes the number of time steps done so far, and the upper layer's u and v at that time as (member, 2, y, x).
VelocityCallback = Callable[[int, np.ndarray], None]

# In single precision, a wave that the filter damps below this factor in one time step is set to zero, since
# arithmetic on numbers that underflow is slow.
_NEGLIGIBLE_FILTER = 1e-4


class QGOperators(NamedTuple):
    """An ocean's equations, as factors on its spectra. With q and psi of both layers,

        dq/dt = -ddx(u q) - ddy(v q) + on_q q + on_psi psi

    and each time step ends with q *= filter.
    """

    ddx: np.ndarray  # (kx,)
    ddy: np.ndarray  # (ky, 1)
    psi_to_q: np.ndarray  # (layer of q, layer of psi, ky, kx)
    q_to_psi: np.ndarray  # (layer of psi, layer of q, ky, kx)
    on_q: np.ndarray  # (layer, kx): advection by the mean flow
    on_psi: np.ndarray  # (layer, ky, kx): advection of the mean PV, and bottom drag
    filter: np.ndarray  # (ky, kx)


class QGStepper:
    """One ocean's equations and time scheme, for any number of members. Several threads can use it at once.

    `time_step` is in seconds, and `precision` is the type of real numbers. `size` is the number of cells along each
    side, and `kx` and `ky` are the wavenumbers in radians per metre. On a grid of even size they are 0 for the
    shortest wave, whose derivative is taken to be zero.
    """

    def __init__(
        self, operators: QGOperators, time_step: float, precision: type[np.floating], starting_steps: StartingSteps
    ) -> None:
        self.size = operators.ddy.size
        self.time_step = time_step
        self.kx = operators.ddx.imag.astype(precision)
        self.ky = operators.ddy[:, 0].imag.astype(precision)
        self._precision = precision
        self._complex_dtype = np.result_type(precision, np.complex64)
        self._psi_to_q = operators.psi_to_q.astype(precision)
        self._q_to_psi = operators.q_to_psi.astype(precision)
        self._on_q = operators.on_q.astype(self._complex_dtype)
        self._on_psi = operators.on_psi.astype(self._complex_dtype)
        self._scheme = AdamsBashforth(self._tendency, time_step, operators.filter, self._complex_dtype, starting_steps)

    @classmethod
    def for_free_run(cls, operators: QGOperators, time_step: float) -> Self:
        """Return a stepper that is in double precision, and of third order from its first step."""
        return cls(operators, time_step, np.float64, StartingSteps.RUNGE_KUTTA)

    @classmethod
    def for_ensemble(cls, operators: QGOperators, time_step: float) -> Self:
        """Return a stepper that is in single precision and cheap to start, for members that are often corrected."""
        filter = np.where(operators.filter < _NEGLIGIBLE_FILTER, 0, operators.filter)
        return cls(operators._replace(filter=filter), time_step, np.float32, StartingSteps.SECOND_ORDER)

    def to_spectra(self, fields: np.ndarray) -> np.ndarray:
        """Return the (..., ky, kx) spectra of (..., y, x) fields, in the stepper's precision."""
        return fft.rfft2(np.ascontiguousarray(fields, self._precision), norm="forward")

    def to_grid(self, spectra: np.ndarray) -> np.ndarray:
        """Return the (..., y, x) fields of (..., ky, kx) spectra."""
        return self._to_grid_overwriting(spectra.copy())

    def stream_function(self, q: np.ndarray) -> np.ndarray:
        """Return the spectra of both layers' stream functions, as (member, layer, ky, kx)."""
        return np.stack([self.layer_stream_function(q, layer) for layer in (UPPER, LOWER)], axis=1)

    def layer_stream_function(self, q: np.ndarray, layer: int) -> np.ndarray:
        """Return the spectrum of one layer's stream function, as (member, ky, kx)."""
        return self._q_to_psi[layer, UPPER] * q[:, UPPER] + self._q_to_psi[layer, LOWER] * q[:, LOWER]

    def potential_vorticity(self, psi: np.ndarray) -> np.ndarray:
        """Return the state `q` that has the (member, layer, ky, kx) stream function `psi`."""
        from_upper = self._psi_to_q[:, UPPER] * psi[:, UPPER, None]
        from_lower = self._psi_to_q[:, LOWER] * psi[:, LOWER, None]
        return from_upper + from_lower

    def rms_speeds(self, q: np.ndarray) -> np.ndarray:
        """Return each member's rms speed in the upper layer, in m/s."""
        # Every column but the first stands for its conjugate too.
        waves_per_column = np.where(self.kx > 0, 2, 1).astype(self._precision)
        weight = waves_per_column * (self.kx**2 + self.ky[:, None] ** 2)
        psi = self.layer_stream_function(q, UPPER)
        return np.sqrt((weight * (psi.real**2 + psi.imag**2)).sum(axis=(1, 2)))

    @np.errstate(over="ignore", invalid="ignore")  # The caller looks for members that have blown up.
    def advance(
        self, q: np.ndarray, steps: int, history: Sequence[np.ndarray] = (), on_velocity: VelocityCallback | None = None
    ) -> list[np.ndarray]:
        """Advance `q` by so many time steps in place, and return its last two tendencies, newest first.

        Given those as `history`, the next call continues as if there had been no break. Leave them out if `q` has
        been changed in between. `on_velocity` is called before the first time step and after each one.
        """
        for steps_done in range(steps):
            report_velocity = partial(on_velocity, steps_done) if on_velocity else None
            history = self._scheme.step(q, self._tendency(q, report_velocity), history)
        if on_velocity:
            spectra, _ = self._spectra_and_linear_terms(q)
            on_velocity(steps, self._to_grid_overwriting(spectra[:, :2, UPPER]))
        return list(history)

    def _tendency(self, q: np.ndarray, report_velocity: Callable[[np.ndarray], None] | None = None) -> np.ndarray:
        """Return dq/dt. The upper layer's velocity is a by-product, which is handed to `report_velocity`."""
        spectra, tendency = self._spectra_and_linear_terms(q)
        fields = self._to_grid_overwriting(spectra)
        velocity = fields[:, :2]
        pv = fields[:, 2:]
        if report_velocity:
            report_velocity(velocity[:, :, UPPER])
        fluxes = np.multiply(velocity, pv, out=velocity)
        _subtract_divergence(fft.rfft2(fluxes, norm="forward"), self.kx, self.ky, tendency)
        return tendency

    def _spectra_and_linear_terms(self, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the spectra of u, v and q as (member, 3, layer, ky, kx), and the linear terms of dq/dt."""
        spectra = np.empty((len(q), 3, *q.shape[1:]), self._complex_dtype)
        linear_terms = np.empty(q.shape, self._complex_dtype)
        _invert(q, self._q_to_psi, self.kx, self.ky, self._on_q, self._on_psi, spectra, linear_terms)
        return spectra, linear_terms

    def _to_grid_overwriting(self, spectra: np.ndarray) -> np.ndarray:
        """Return the fields of `spectra`, which are overwritten. That spares the copy that `irfft2` makes."""
        along_y = fft.ifft(spectra, axis=-2, norm="forward", overwrite_x=True)
        return fft.irfft(along_y, self.size, norm="forward")


@leaf_kernel
def _invert(
    q: np.ndarray,
    q_to_psi: np.ndarray,
    kx: np.ndarray,
    ky: np.ndarray,
    on_q: np.ndarray,
    on_psi: np.ndarray,
    spectra: np.ndarray,
    linear_terms: np.ndarray,
) -> None:
    """Invert the PV for psi, and fill `spectra` with u, v and q, and `linear_terms` with on_q q + on_psi psi."""
    for member in range(q.shape[0]):
        for layer in range(2):
            for j in range(ky.size):
                for i in range(kx.size):
                    upper, lower = q[member, UPPER, j, i], q[member, LOWER, j, i]
                    from_upper, from_lower = q_to_psi[layer, UPPER, j, i], q_to_psi[layer, LOWER, j, i]
                    psi_real = from_upper * upper.real + from_lower * lower.real
                    psi_imag = from_upper * upper.imag + from_lower * lower.imag
                    psi = complex(psi_real, psi_imag)
                    pv = upper if layer == UPPER else lower
                    # u = -i ky psi and v = i kx psi
                    spectra[member, 0, layer, j, i] = complex(ky[j] * psi_imag, -ky[j] * psi_real)
                    spectra[member, 1, layer, j, i] = complex(-kx[i] * psi_imag, kx[i] * psi_real)
                    spectra[member, 2, layer, j, i] = pv
                    linear_terms[member, layer, j, i] = on_q[layer, i] * pv + on_psi[layer, j, i] * psi


@leaf_kernel
def _subtract_divergence(fluxes: np.ndarray, kx: np.ndarray, ky: np.ndarray, tendency: np.ndarray) -> None:
    """Subtract from `tendency` the divergence of the fluxes u q and v q, given as (member, 2, layer, ky, kx)."""
    for member in range(tendency.shape[0]):
        for layer in range(2):
            for j in range(ky.size):
                for i in range(kx.size):
                    along_x, along_y = fluxes[member, 0, layer, j, i], fluxes[member, 1, layer, j, i]
                    tendency[member, layer, j, i] += complex(
                        kx[i] * along_x.imag + ky[j] * along_y.imag, -kx[i] * along_x.real - ky[j] * along_y.real
                    )
