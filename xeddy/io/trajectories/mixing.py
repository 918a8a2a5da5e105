"""Notices several floes or drifters that pass for one track."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from xeddy.core import units
from xeddy.core.grid import earth_centred
from xeddy.errors import InputError, listing

_FEWEST_FIXES = 8
# Steps that no float makes: this long and this fast. Or this long, and undone within a few fixes.
_JUMP, _TOO_FAST, _FAR = 500.0, 5.0, 10e3


def refuse_mixed_tracks(fixes: pd.DataFrame, unused: Iterable[object]) -> None:
    """`fixes` are in order of id and time. `unused` are the table's other columns."""
    if "lon" in fixes:
        points = earth_centred(fixes["lon"].to_numpy(), fixes["lat"].to_numpy())
    else:
        points = fixes[["x", "y"]].to_numpy()
    time = fixes["time"].to_numpy()
    seconds = (time - time[0]) / np.timedelta64(1, "s") if time.dtype.kind == "M" else time * units.DAY
    for name, rows in fixes.groupby("id", sort=False).indices.items():
        if rows.size >= _FEWEST_FIXES and _jumps_to_and_fro(points[rows], seconds[rows]):
            others = f" The table also has {listing(unused)}." if unused else ""
            raise InputError(
                f"The fixes of '{name}' keep jumping between places, so they are of several floes or drifters. Name "
                f'the column that tells them apart, as in id="...".{others}'
            )


def _jumps_to_and_fro(points: np.ndarray, seconds: np.ndarray) -> bool:
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    is_jump = (steps > _JUMP) & (steps > _TOO_FAST * np.diff(seconds))
    if not (is_jump.mean() > 0.1 or np.median(steps) > _FAR):
        return False
    # How near the track comes back to each place, within the next few fixes.
    back = np.full(steps.size, np.inf)
    for lag in range(2, min(30, len(points))):
        back[: 1 - lag] = np.minimum(back[: 1 - lag], np.linalg.norm(points[lag:] - points[:-lag], axis=1))
    return bool((is_jump & (back < steps / 2)).mean() > 0.1 or ((steps > _FAR) & (back < steps / 5)).mean() > 0.6)
