"""Third-order Adams-Bashforth time steps, each of which ends with a filter. The scheme knows no model.

A model gives it a function that returns the *tendency* d(state)/dt. The state is a contiguous array, real or complex,
in single or double precision.
"""

from collections.abc import Callable, Sequence
from enum import Enum, auto

import numpy as np

from xeddy.kernels.compiled import leaf_kernel

# The Adams-Bashforth weights of the tendencies, newest first.
_SECOND_ORDER_WEIGHTS = (3 / 2, -1 / 2)
_THIRD_ORDER_WEIGHTS = (23 / 12, -16 / 12, 5 / 12)


class StartingSteps(Enum):
    """How the first two steps are taken, for which the scheme lacks earlier tendencies."""

    # Two third-order Runge-Kutta steps. They are as accurate as the rest, and cost four extra tendencies.
    RUNGE_KUTTA = auto()
    # One Heun step and one second-order Adams-Bashforth step. They cost one extra tendency, which suits a model that
    # starts afresh every few steps.
    SECOND_ORDER = auto()


class AdamsBashforth:
    """The time scheme of one model. It holds no state, so several threads can use it at once.

    `tendency_of` returns a new array with the tendency of a state, and `time_step` is in seconds. After each step the
    state is multiplied by `filter`, which has the shape of the state's last axes. `dtype` is the state's.
    """

    def __init__(
        self,
        tendency_of: Callable[[np.ndarray], np.ndarray],
        time_step: float,
        filter: np.ndarray,
        dtype: np.dtype,
        starting_steps: StartingSteps,
    ) -> None:
        self._tendency_of = tendency_of
        self._time_step = time_step
        self._starting_steps = starting_steps
        self._real_dtype = np.finfo(dtype).dtype
        # The kernel sees a complex number as two real ones.
        reals_per_value = 2 if dtype.kind == "c" else 1
        self._filter = np.repeat(filter.astype(self._real_dtype), reals_per_value)

    def step(self, state: np.ndarray, tendency: np.ndarray, history: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Advance `state` by one time step in place, and return the `history` to pass to the next step.

        `tendency` is that of `state`. `history` holds the tendencies of up to two earlier steps, newest first.
        """
        if len(history) == 2:
            self._add_tendencies(state, [tendency, *history], _THIRD_ORDER_WEIGHTS)
        elif self._starting_steps is StartingSteps.RUNGE_KUTTA:
            self._runge_kutta_step(state, tendency)
        elif len(history) == 1:
            self._add_tendencies(state, [tendency, *history], _SECOND_ORDER_WEIGHTS)
        else:
            self._heun_step(state, tendency)
        return [tendency, *history[:1]]

    def _runge_kutta_step(self, state: np.ndarray, at_start: np.ndarray) -> None:
        """Take one step of Kutta's third-order method, given the tendency at its start."""
        midway = self._trial_tendency(state, [at_start], (1 / 2,))
        at_end = self._trial_tendency(state, [midway, at_start], (2, -1))
        self._add_tendencies(state, [at_start, midway, at_end], (1 / 6, 4 / 6, 1 / 6))

    def _heun_step(self, state: np.ndarray, at_start: np.ndarray) -> None:
        """Take one step of Heun's second-order method, given the tendency at its start."""
        at_end = self._trial_tendency(state, [at_start], (1,))
        self._add_tendencies(state, [at_end, at_start], (1 / 2, 1 / 2))

    def _trial_tendency(self, state: np.ndarray, tendencies: list[np.ndarray], weights: Sequence[float]) -> np.ndarray:
        """Return the tendency that a copy of `state` has after a step with these weighted tendencies."""
        trial = state.copy()
        self._add_tendencies(trial, tendencies, weights)
        return self._tendency_of(trial)

    def _add_tendencies(self, state: np.ndarray, tendencies: list[np.ndarray], weights: Sequence[float]) -> None:
        """Add one time step of up to three weighted tendencies to `state` in place, and filter the sum."""
        seconds = [self._time_step * weight for weight in weights]
        rows = [self._as_rows(tendency) for tendency in tendencies]
        # The kernel always takes three tendencies, so the missing ones get no weight.
        while len(rows) < 3:
            rows.append(rows[0])
            seconds.append(0.0)
        first, second, third = rows
        _add_and_filter(self._as_rows(state), first, second, third, np.array(seconds, self._real_dtype), self._filter)

    def _as_rows(self, values: np.ndarray) -> np.ndarray:
        """Return a view of `values` as real numbers, in rows as long as the filter."""
        if not values.flags.c_contiguous:
            raise ValueError("The time scheme works in place, and needs contiguous arrays.")
        return values.view(self._real_dtype).reshape(-1, self._filter.size)


@leaf_kernel
def _add_and_filter(
    state: np.ndarray, first: np.ndarray, second: np.ndarray, third: np.ndarray, seconds: np.ndarray, filter: np.ndarray
) -> None:
    """Add to the (row, value) `state` three tendencies, each times its `seconds`, and multiply it by `filter`."""
    first_seconds, second_seconds, third_seconds = seconds[0], seconds[1], seconds[2]
    for row in range(state.shape[0]):
        for i in range(filter.size):
            value = state[row, i] + first_seconds * first[row, i]
            value += second_seconds * second[row, i]
            value += third_seconds * third[row, i]
            state[row, i] = filter[i] * value
