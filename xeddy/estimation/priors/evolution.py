"""How modes change in time, exactly. With a measured from its mean, a mode is of first or of second order:

    da/dt = rate a + white noise            da/dt = rate a + b,    db/dt = drive_rate b + white noise

The hidden *drive* b makes a smooth in time. A complex state lists a of every mode, and then b of those that have
one, which are the leading modes.
"""

from typing import NamedTuple

import numpy as np

NO_DRIVE = np.empty(0, complex)


class Pairs(NamedTuple):
    """A (state, state) matrix that couples nothing but a mode's a and its own b."""

    diagonal: np.ndarray  # (state,)
    a_b: np.ndarray  # (driven mode,): in a's row and b's column
    b_a: np.ndarray

    def _rows(self) -> tuple[slice, slice]:
        """Those of the driven modes' a, and of their b."""
        return slice(self.a_b.size), slice(self.diagonal.size - self.a_b.size, None)

    @property
    def transposed(self) -> "Pairs":
        return Pairs(self.diagonal, self.b_a, self.a_b)

    @property
    def adjoint(self) -> "Pairs":
        return Pairs(*(np.conj(part) for part in self.transposed))

    def after(self, rows: np.ndarray) -> np.ndarray:
        """`rows @ self`, for (..., state) rows."""
        result, (a, b) = rows * self.diagonal, self._rows()
        result[..., b] += rows[..., a] * self.a_b
        result[..., a] += rows[..., b] * self.b_a
        return result

    def blocks(self) -> tuple[np.ndarray, np.ndarray]:
        """The driven modes' (mode, 2, 2) blocks, and the others' (mode, 1, 1)."""
        a, b = self._rows()
        driven = np.array([[self.diagonal[a], self.a_b], [self.b_a, self.diagonal[b]]])
        return np.moveaxis(driven, -1, 0), self.diagonal[a.stop : b.start, None, None]

    def root(self) -> "Pairs":
        """Of a covariance: the upper triangular L for which it is L L*."""
        (a, b), variance = self._rows(), self.diagonal.real.copy()
        shared = self.a_b / np.sqrt(np.where(variance[b] > 0, variance[b], np.inf))
        variance[a] -= abs(shared) ** 2
        return Pairs(np.sqrt(np.maximum(variance, 0)), shared, np.zeros_like(shared))


def drive_response(rate: np.ndarray, drive_rate: np.ndarray, seconds: float | np.ndarray) -> np.ndarray:
    """What a has gained from a unit b after that time: (exp(rate t) - exp(drive_rate t)) / (rate - drive_rate)."""
    is_slower = rate.real >= drive_rate.real
    slow, fast = np.where(is_slower, rate, drive_rate), np.where(is_slower, drive_rate, rate)
    # In this form equal rates are no special case, and nothing overflows.
    gap = (fast - slow) * seconds
    safe = np.where(gap == 0, 1, gap)
    return seconds * np.exp(slow * seconds) * np.where(gap == 0, 1, np.expm1(safe) / safe)


def drive_moments(rate: np.ndarray, drive_rate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In equilibrium, over the variance of a: E[a conj(b)] and the variance of b."""
    together = -1 / (rate + np.conj(drive_rate))
    drive_variance = -rate.real / together.real
    return together * drive_variance, drive_variance


def autocorrelation(rate: np.ndarray, drive_rate: np.ndarray, lag: np.ndarray) -> np.ndarray:
    """Of a second-order mode: E[a(t + lag) conj(a(t))] over its variance."""
    return np.exp(rate * lag) + drive_response(rate, drive_rate, lag) * np.conj(drive_moments(rate, drive_rate)[0])


class Evolution(NamedTuple):
    rate: np.ndarray  # (mode,): -damping + i phase, per second
    variance: np.ndarray  # (mode,): of a in equilibrium, summed over its two parts
    drive_rate: np.ndarray  # (driven mode,)

    @property
    def size(self) -> int:
        """Of the complex state."""
        return self.rate.size + self.drive_rate.size

    def transition(self, seconds: float) -> Pairs:
        """T in state' = T state + noise."""
        response = drive_response(self.rate[: self.drive_rate.size], self.drive_rate, seconds)
        return Pairs(np.exp(np.append(self.rate, self.drive_rate) * seconds), response, np.zeros_like(response))

    def equilibrium(self) -> Pairs:
        """The state's covariance S."""
        driven = slice(self.drive_rate.size)
        together, drive = (
            moment * self.variance[driven] for moment in drive_moments(self.rate[driven], self.drive_rate)
        )
        return Pairs(np.append(self.variance, drive), together, together.conj())

    def noise_cov(self, seconds: float) -> Pairs:
        """What the noise adds in that time: S - T S T*."""
        steady, (decay, response, _) = self.equilibrium(), self.transition(seconds)
        a, b = slice(self.drive_rate.size), slice(self.rate.size, None)
        variance = -np.expm1(2 * np.append(self.rate, self.drive_rate).real * seconds) * steady.diagonal
        variance[a] -= 2 * (decay[a] * steady.a_b * response.conj()).real + abs(response) ** 2 * steady.diagonal[b]
        together = steady.a_b - (decay[a] * steady.a_b + response * steady.diagonal[b]) * decay[b].conj()
        return Pairs(np.maximum(variance, 0), together, together.conj())
