"""What a time axis allows: elapsed days, and where the record has holes."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from xeddy import errors
from xeddy.core import times
from xeddy.core.units import DAY
from xeddy.errors import InputError

# A step is a hole if it is longer than all of these. One missing month in a monthly record is none.
HOLE_IN_USUAL_STEPS = 2.5
HOLE_IN_DAYS = 10.0


class Steps(NamedTuple):
    """Each step's time in days, and the number of its unbroken stretch of the record."""

    days: np.ndarray
    stretch: np.ndarray

    @property
    def usual(self) -> float:
        """The median step in days. A single time has a step of no length."""
        return float(np.quantile(np.diff(self.days), 0.5, method="lower")) if self.days.size > 1 else 0.0

    def elapsed(self, steps: np.ndarray, max_gap: int) -> np.ndarray:
        """(step, gap) days since the step `gap + 1` before, and NaN across a hole or the record's start."""
        step = steps[:, None]
        before = step - 1 - np.arange(max_gap + 1)
        known = np.maximum(before, 0)
        joined = (before >= 0) & (self.stretch[known] == self.stretch[step])
        return np.where(joined, self.days[step] - self.days[known], np.nan)

    def surrounded_by_data(self, has_data: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """For each step, whether the `count` steps before it are in its stretch and have data; and those after it."""
        stretch = np.pad(np.where(has_data, self.stretch, np.nan), count, constant_values=np.nan)
        windows = np.lib.stride_tricks.sliding_window_view(stretch, count)
        before, after = windows[: self.days.size], windows[count + 1 :]
        return (before == self.stretch[:, None]).all(axis=1), (after == self.stretch[:, None]).all(axis=1)


def steps_of(catalog: xr.Dataset, max_gap: int = 0, *, warn: bool = True) -> Steps:
    if "time" not in catalog.coords:
        raise InputError("The catalog has no time coordinate. Keep it when you select or drop.")
    seconds = times.in_seconds(catalog["time"])
    days = (seconds - seconds[0]) / DAY
    step = np.diff(days)
    if not (step > 0).all():
        raise InputError('The catalog\'s times are unsorted or repeated. Put them in order with .sortby("time").')
    usual = Steps(days, np.zeros(days.size, int)).usual
    is_hole = step > max(max(HOLE_IN_USUAL_STEPS, max_gap + 1.5) * usual, HOLE_IN_DAYS)
    if warn and is_hole.any():
        holes = [times.span(catalog["time"][at : at + 2]) for at in np.flatnonzero(is_hole)[:5]]
        more = f" and {is_hole.sum() - 5} more" if is_hole.sum() > 5 else ""
        errors.warn(f"The time axis has a hole from {', from '.join(holes)}{more}. Tracks and trajectories end there.")
    return Steps(days, np.concatenate([[0], np.cumsum(is_hole)]))
