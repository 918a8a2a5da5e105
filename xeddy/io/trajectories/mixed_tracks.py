"""Notices when the fixes of several floes or drifters pass for one trajectory, as when an id column is overlooked.

A fix is one observed position with its time, and a step is the move from one fix to the next.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from xeddy.core import units
from xeddy.core.earth import earth_centred
from xeddy.errors import InputError, quote_names

# A trajectory with fewer fixes than this is not judged.
_FEWEST_FIXES = 8
# A jump is a step between fixes that is both longer and faster than these, which nothing adrift can make.
_SHORTEST_JUMP = 500.0  # m
_FASTEST_DRIFT = 5.0  # m/s
# A step that is longer than this is suspect at any speed, if it is soon undone.
_LONG_STEP = 10e3  # m
# A step is undone if the trajectory comes back near its start within this many fixes.
_MOST_FIXES_TO_RETURN = 29
# A trajectory is mixed if more than these shares of its steps are undone jumps, or undone long steps.
_LARGEST_SHARE_OF_JUMPS = 0.1
_LARGEST_SHARE_OF_LONG_STEPS = 0.6


def refuse_mixed_tracks(fixes: pd.DataFrame, unused_columns: Sequence[object]) -> None:
    """Raise an `InputError` if the fixes of any one id keep jumping between places.

    `fixes` are in order of id and time. The message lists the table's `unused_columns`, since one may be the true id.
    """
    if "lon" in fixes:
        points = earth_centred(fixes["lon"].to_numpy(), fixes["lat"].to_numpy())
    else:
        points = fixes[["x", "y"]].to_numpy()
    time = fixes["time"].to_numpy()
    has_dates = time.dtype.kind == "M"
    if has_dates:
        # In nanoseconds, a difference of over 292 years would overflow.
        time = time.astype("datetime64[us]")
    seconds = (time - time[0]) / np.timedelta64(1, "s") if has_dates else time * units.DAY
    for trajectory_id, rows in fixes.groupby("id", sort=False).indices.items():
        if rows.size >= _FEWEST_FIXES and _jumps_to_and_fro(points[rows], seconds[rows]):
            hint = f" The table also has {quote_names(unused_columns)}." if unused_columns else ""
            raise InputError(
                f"The fixes of '{trajectory_id}' keep jumping between places, so they are of several floes or "
                f'drifters. Name the column that tells them apart, as in id="...".{hint}'
            )


def _jumps_to_and_fro(points: np.ndarray, seconds: np.ndarray) -> bool:
    """Say whether one trajectory often leaps away and comes back. `points` is (fix, coordinate), in metres."""
    step_length = np.linalg.norm(np.diff(points, axis=0), axis=1)
    is_jump = (step_length > _SHORTEST_JUMP) & (step_length > _FASTEST_DRIFT * np.diff(seconds))
    is_suspect = is_jump.mean() > _LARGEST_SHARE_OF_JUMPS or np.median(step_length) > _LONG_STEP
    if not is_suspect:
        return False
    closest_return = _closest_return(points)
    # A long step may be true drift, unlike a jump, so it needs a closer return to count as undone.
    is_undone_jump = is_jump & (closest_return < step_length / 2)
    is_undone_long_step = (step_length > _LONG_STEP) & (closest_return < step_length / 5)
    return bool(
        is_undone_jump.mean() > _LARGEST_SHARE_OF_JUMPS or is_undone_long_step.mean() > _LARGEST_SHARE_OF_LONG_STEPS
    )


def _closest_return(points: np.ndarray) -> np.ndarray:
    """Return, for each step, the least distance in metres from its start to the fixes 2 to 29 places further on."""
    closest = np.full(len(points) - 1, np.inf)
    longest_lag = min(_MOST_FIXES_TO_RETURN, len(points) - 1)
    for lag in range(2, longest_lag + 1):
        distance = np.linalg.norm(points[lag:] - points[:-lag], axis=1)
        closest[: distance.size] = np.minimum(closest[: distance.size], distance)
    return closest
