"""How the amplitudes of modes change in time, in closed form.

Let a be a mode's complex amplitude less its mean. A mode of first order obeys

    da/dt = rate a + white noise

and one of second order obeys

    da/dt = rate a + b,        db/dt = drive_rate b + white noise

The hidden *drive* b makes the amplitude smooth in time. The *complex state* of a list of modes is the amplitude of
every mode, followed by the drive of each second-order mode. Second-order modes come first in the list.
"""

from typing import NamedTuple

import numpy as np

# The drive rates of a list of modes that are all of first order.
NO_DRIVE = np.empty(0, complex)


class ModeMatrix(NamedTuple):
    """A square matrix on the complex state that links no two modes.

    Off its diagonal, it has entries only between a second-order mode's amplitude and the same mode's drive.
    """

    diagonal: np.ndarray  # (complex state,)
    upper: np.ndarray  # (second-order mode,): the entry in the amplitude's row and the drive's column
    lower: np.ndarray  # (second-order mode,): the entry in the drive's row and the amplitude's column

    def _second_order_rows(self) -> tuple[slice, slice]:
        """Return the rows of the second-order modes' amplitudes, and the rows of their drives."""
        count = self.upper.size
        return slice(count), slice(self.diagonal.size - count, None)

    @property
    def transposed(self) -> "ModeMatrix":
        """The transpose, with no conjugation."""
        return ModeMatrix(self.diagonal, upper=self.lower, lower=self.upper)

    @property
    def adjoint(self) -> "ModeMatrix":
        """The conjugate transpose."""
        return ModeMatrix(np.conj(self.diagonal), upper=np.conj(self.lower), lower=np.conj(self.upper))

    def multiply_rows(self, rows: np.ndarray) -> np.ndarray:
        """Return `rows @ self`, for rows of the shape (..., complex state)."""
        amplitudes, drives = self._second_order_rows()
        product = rows * self.diagonal
        product[..., drives] += rows[..., amplitudes] * self.upper
        product[..., amplitudes] += rows[..., drives] * self.lower
        return product

    def blocks(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the second-order modes' (mode, 2, 2) blocks, and the first-order modes' (mode, 1, 1) blocks."""
        amplitudes, drives = self._second_order_rows()
        second_order = np.array([[self.diagonal[amplitudes], self.upper], [self.lower, self.diagonal[drives]]])
        first_order = self.diagonal[amplitudes.stop : drives.start, None, None]
        return np.moveaxis(second_order, -1, 0), first_order

    def root(self) -> "ModeMatrix":
        """Return the upper triangular L for which this matrix, which must be a covariance, equals L L*."""
        amplitudes, drives = self._second_order_rows()
        variance = self.diagonal.real.copy()
        upper = self.upper / np.sqrt(np.where(variance[drives] > 0, variance[drives], np.inf))
        variance[amplitudes] -= abs(upper) ** 2
        return ModeMatrix(np.sqrt(np.maximum(variance, 0)), upper, np.zeros_like(upper))


def drive_response(rate: np.ndarray, drive_rate: np.ndarray, seconds: float | np.ndarray) -> np.ndarray:
    """Return what a second-order mode's amplitude has gained after `seconds`, from a drive that started at 1.

    With t the time, it is (exp(rate t) - exp(drive_rate t)) / (rate - drive_rate).
    """
    is_slower = rate.real >= drive_rate.real
    slow = np.where(is_slower, rate, drive_rate)
    fast = np.where(is_slower, drive_rate, rate)
    # In this form equal rates are no special case, and nothing overflows.
    gap = (fast - slow) * seconds
    nonzero_gap = np.where(gap == 0, 1, gap)
    return seconds * np.exp(slow * seconds) * np.where(gap == 0, 1, np.expm1(nonzero_gap) / nonzero_gap)


class DriveMoments(NamedTuple):
    """The equilibrium moments of the drive b of second-order modes whose amplitude a has a variance of 1."""

    covariance: np.ndarray  # E[a conj(b)]
    variance: np.ndarray  # E[|b|^2]


def drive_moments(rate: np.ndarray, drive_rate: np.ndarray) -> DriveMoments:
    """Return the drive's moments in equilibrium, for each unit of the amplitude's variance.

    They follow from the two moments that the noise does not enter, and that do not change in equilibrium:

        d E[a conj(b)] / dt = (rate + conj(drive_rate)) E[a conj(b)] + E[|b|^2] = 0
        d E[|a|^2] / dt = 2 Re(rate) E[|a|^2] + 2 Re(E[a conj(b)]) = 0
    """
    covariance_per_variance = -1 / (rate + np.conj(drive_rate))
    variance = -rate.real / covariance_per_variance.real
    return DriveMoments(covariance_per_variance * variance, variance)


def autocorrelation(rate: np.ndarray, drive_rate: np.ndarray, lag: np.ndarray) -> np.ndarray:
    """Return E[a(t + lag) conj(a(t))] over the variance, for the amplitude a of a second-order mode."""
    covariance = drive_moments(rate, drive_rate).covariance
    return np.exp(rate * lag) + drive_response(rate, drive_rate, lag) * np.conj(covariance)


class Evolution(NamedTuple):
    """The equations of a list of modes, as the matrices of an exact time step of any length."""

    rate: np.ndarray  # (mode,): -damping + i phase, per second
    variance: np.ndarray  # (mode,): of the amplitude in equilibrium, summed over its real and imaginary parts
    drive_rate: np.ndarray  # (second-order mode,): per second

    @property
    def size(self) -> int:
        """The length of the complex state."""
        return self.rate.size + self.drive_rate.size

    @property
    def _second_order(self) -> slice:
        """Where the second-order modes stand in the list of modes."""
        return slice(self.drive_rate.size)

    @property
    def _state_rates(self) -> np.ndarray:
        """The rate of each number of the complex state."""
        return np.append(self.rate, self.drive_rate)

    def transition(self, seconds: float) -> ModeMatrix:
        """Return the T for which the complex state after `seconds` is T times the present one, plus noise."""
        response = drive_response(self.rate[self._second_order], self.drive_rate, seconds)
        return ModeMatrix(np.exp(self._state_rates * seconds), response, np.zeros_like(response))

    def equilibrium(self) -> ModeMatrix:
        """Return the covariance of the complex state in equilibrium."""
        moments = drive_moments(self.rate[self._second_order], self.drive_rate)
        covariance = moments.covariance * self.variance[self._second_order]
        drive_variance = moments.variance * self.variance[self._second_order]
        return ModeMatrix(np.append(self.variance, drive_variance), covariance, covariance.conj())

    def noise_cov(self, seconds: float) -> ModeMatrix:
        """Return the covariance of the noise that the complex state gains in `seconds`.

        It is S - T S T*, where S is `equilibrium` and T is `transition`.
        """
        amplitudes = self._second_order
        drives = slice(self.rate.size, None)
        equilibrium = self.equilibrium()
        covariance = equilibrium.upper
        drive_variance = equilibrium.diagonal[drives]
        decay, response, _ = self.transition(seconds)

        noise_variance = -np.expm1(2 * self._state_rates.real * seconds) * equilibrium.diagonal
        noise_variance[amplitudes] -= (
            2 * (decay[amplitudes] * covariance * response.conj()).real + abs(response) ** 2 * drive_variance
        )
        remembered_covariance = (decay[amplitudes] * covariance + response * drive_variance) * decay[drives].conj()
        noise_covariance = covariance - remembered_covariance
        return ModeMatrix(np.maximum(noise_variance, 0), noise_covariance, noise_covariance.conj())
