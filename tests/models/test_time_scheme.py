import numpy as np
import pytest

from xeddy.models.time_scheme import AdamsBashforth, StartingSteps


def error_after_one_second(rate, steps, starting_steps):
    """Return the error in the solution of dx/dt = rate x, from x = 1."""
    state = np.ones((2, 3), type(rate))
    scheme = AdamsBashforth(lambda x: rate * x, 1 / steps, np.ones(3), state.dtype, starting_steps)
    history = []
    for _ in range(steps):
        history = scheme.step(state, rate * state, history)
    return abs(state - np.exp(rate)).max()


@pytest.mark.parametrize("starting_steps", StartingSteps)
@pytest.mark.parametrize("rate", [-1.0, 2j])
def test_half_the_time_step_leaves_an_eighth_of_the_error(rate, starting_steps):
    coarse = error_after_one_second(rate, 200, starting_steps)
    fine = error_after_one_second(rate, 400, starting_steps)
    assert coarse / fine == pytest.approx(8, rel=0.05)
