"""Finds the time steps in which eddies may move so far that they cannot be told from their neighbours.

Where such a step is a long one in a finer record (see `xeddy.core.steps`), it is a hole, and the tracks end there.
Where it is the record's usual step, no track would be left, so the cores are linked all the same, with a warning.
"""

import numpy as np
import xarray as xr

from xeddy.core.grid import Grid
from xeddy.core.steps import LONG_IN_DAYS, TimeSteps, describe_steps
from xeddy.errors import warn
from xeddy.kernels.neighbors import pairs_within
from xeddy.tracking.cores import Cores

_FEWEST_CORES_TO_CHECK = 6


def find_holes(cores: Cores, steps: TimeSteps, metres_per_day: float, grid: Grid) -> np.ndarray:
    """Say for each frame but the first whether the step to it is long, and too long for the eddies on either side.

    `steps` holds the times of the frames of `cores`. The result has an entry for each frame, and the first is false.
    """
    follows_hole = np.zeros(steps.days.size, bool)
    for frame in (1 + np.flatnonzero(steps.follows_long_step[1:])).tolist():
        reach = metres_per_day * (steps.days[frame] - steps.days[frame - 1])
        follows_hole[frame] = _is_crowded(cores, frame - 1, reach, grid) or _is_crowded(cores, frame, reach, grid)
    return follows_hole


def warn_of_holes(time: xr.DataArray, later_steps: np.ndarray) -> None:
    """Warn of the holes that `find_holes` found, if any, given the index of the time after each."""
    if later_steps.size:
        warn(
            f"The time axis has a hole {describe_steps(time, later_steps)}, in which an eddy may move past its "
            "neighbours. Tracks end there. Lower max_distance if the eddies hardly move."
        )


def warn_if_usual_step_is_too_long(cores: Cores, steps: TimeSteps, metres_per_day: float, grid: Grid) -> None:
    """Warn if the usual step is too long for the eddies, in the frame that has the most cores and the longest step."""
    frame = int(np.argmax(np.diff(cores.starts) * steps.usual_days))
    step_in_days = steps.usual_days[frame]
    reach = metres_per_day * step_in_days
    if step_in_days > LONG_IN_DAYS and _is_crowded(cores, frame, reach, grid):
        warn(
            f"In a step of {step_in_days:.3g} days an eddy may move {reach / 1e3:.0f} km, which is past its "
            "neighbours. A link could be any of them, so these tracks and lifetimes mean nothing. Track fields that "
            "are a few days apart at most, or lower max_distance if the eddies hardly move."
        )


def _is_crowded(cores: Cores, frame: int, reach: float, grid: Grid) -> bool:
    """Say whether most eddies of a frame have another of their polarity within `reach` metres."""
    rows = slice(cores.starts[frame], cores.starts[frame + 1])
    core_count = rows.stop - rows.start
    if core_count < _FEWEST_CORES_TO_CHECK:
        return False
    crowded_count = 0
    for sign in (1, -1):
        points = cores.points[rows][cores.polarity[rows] == sign]
        pair_starts, _, _ = pairs_within(points, points, grid.chord(reach), grid.periods)
        # Every core is paired with itself too.
        crowded_count += int(np.count_nonzero(np.diff(pair_starts) > 1))
    return crowded_count > core_count / 2
