"""Chooses the times at which the flow is estimated, from the times of the fixes.

`fixes` here has each fix's `time` as it was read, and `t`, which is the same in seconds from any one moment. A
*state* is the estimate at one time, and `step` is the seconds from one state to the next.
"""

import numpy as np
import pandas as pd

from xeddy.core import units
from xeddy.core.units import DAY, Duration
from xeddy.errors import InputError
from xeddy.estimation.floes.model import Epoch
from xeddy.estimation.floes.parameters import FloeConstants
from xeddy.estimation.floes.paths import HOUR, ROUNDING, Clock, is_observed
from xeddy.estimation.floes.screening import LONGEST_USUAL_INTERVAL

MOST_STEPS = 5000

# The default step is a day, or the shortest of these that suits the record. It suits if it is at least this share of
# the usual interval between fixes, and cuts the record into no more than this many steps.
_SHORT_STEPS = (1 * HOUR, 3 * HOUR, 6 * HOUR, 12 * HOUR)
_LEAST_SHARE_OF_INTERVAL = 0.9
_MOST_SHORT_STEPS = 8
# The states are put at a time of day that at least this share of the fixes have, to within this many seconds.
_COMMON_SHARE = 0.3
_SAME_PHASE = 1.0


def choose_step(fixes: pd.DataFrame, requested: Duration | None) -> float:
    """Return the seconds between states: the user's `requested` step once it is checked, or else a default.

    `t` must count from the first fix.
    """
    usual_interval = fixes.groupby("id")["t"].diff().dropna().median()
    if requested is not None:
        step = units.seconds(requested, "step")
        if usual_interval > LONGEST_USUAL_INTERVAL * step:
            raise InputError(
                f"step={requested} is far shorter than the usual {usual_interval / HOUR:.3g} hours between a floe's "
                f"fixes, and the limit is {LONGEST_USUAL_INTERVAL:g} steps between them. "
                "Lengthen step, or leave it out."
            )
        return step
    shortest_suitable = max(usual_interval * _LEAST_SHARE_OF_INTERVAL, fixes["t"].max() / _MOST_SHORT_STEPS)
    for step in _SHORT_STEPS:
        if step >= shortest_suitable:
            return step
    return DAY


def put_on_clock(fixes: pd.DataFrame, step: float, constants: FloeConstants) -> tuple[pd.DataFrame, Clock, Epoch]:
    """Lay states `step` seconds apart over the tracks' whole record, near the times of most fixes.

    Return the fixes with `t` counted from the first state, the clock of the states, and the first state's time.
    """
    some_state = _time_of_a_state(fixes, step, constants)
    first_state = some_state + step * np.floor((fixes["t"].min() - some_state) / step + ROUNDING)
    steps = max(1, int(np.ceil((fixes["t"].max() - first_state) / step - ROUNDING)))
    if steps > MOST_STEPS:
        raise InputError(
            f"The record spans {steps} steps of {step / DAY:g} days, and the limit is {MOST_STEPS}. "
            "Narrow it with start= and end=, or choose a longer step=."
        )
    epoch = _add_seconds(fixes["time"].iloc[0], first_state - fixes["t"].iloc[0])
    return fixes.assign(t=np.maximum(fixes["t"] - first_state, 0)), Clock(step, steps), epoch


def _add_seconds(time: Epoch, seconds: float) -> Epoch:
    """Return the date or day number that is `seconds` after `time`."""
    if isinstance(time, pd.Timestamp):
        return (time + pd.Timedelta(seconds=seconds)).round("ms")
    return time + seconds / DAY


def _time_of_a_state(fixes: pd.DataFrame, step: float, constants: FloeConstants) -> float:
    """Return a `t` at which to put one state. The others lie whole steps from it.

    A fix's *phase* is its time within its step, such as its time of day. The result has the phase that many observed
    fixes share, if there is one, and is otherwise the whole hour nearest to their mean phase.
    """
    observed_times = fixes["t"].to_numpy()[is_observed(fixes, step, constants)]

    def seconds_from(phase: float) -> np.ndarray:
        return abs((observed_times - phase + step / 2) % step - step / 2)

    # Phases wrap around, so this is a circular mean.
    mean_phase = np.angle(np.exp(2j * np.pi * observed_times / step).sum()) * step / (2 * np.pi)
    nearest_time = observed_times[np.argmin(seconds_from(mean_phase))]
    if np.mean(seconds_from(nearest_time) < _SAME_PHASE) >= _COMMON_SHARE:
        return nearest_time

    # Whole hours are those of the calendar, which `t` differs from by a constant.
    first_time = fixes["time"].iloc[0]
    calendar_seconds = first_time.value / 1e9 if isinstance(first_time, pd.Timestamp) else first_time * DAY
    calendar_offset = calendar_seconds - fixes["t"].iloc[0]
    return np.round((mean_phase + calendar_offset) / HOUR) * HOUR - calendar_offset
