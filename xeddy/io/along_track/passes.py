"""Puts observations in order along each satellite's path, and cuts the path into passes."""

import numpy as np
import pandas as pd

from xeddy.core.earth import earth_centred

# A longer gap between observations ends a pass. A satellite flies 2,000 km in this time.
_LONGEST_GAP_IN_A_PASS = np.timedelta64(5, "m")
# Observations that are further apart than this many metres are not neighbours on one track.
_FURTHEST_NEIGHBOUR = 30e3


def sort_into_passes(observations: pd.DataFrame) -> pd.DataFrame:
    """Return the observations in order of satellite and time, with their index kept and three columns added.

    `observations` has `satellite`, `time`, `lon` and `lat`. The new columns are:

    - `pass`, which numbers the passes. A pass is a stretch of one satellite's observations with no long gap in time.
    - `spacing`, the distance in metres from the previous observation of the pass, and 0 for its first.
    - `in_swath`, which is true throughout a pass that measures several places at once, as SWOT does.
    """
    satellite_number, _ = pd.factorize(observations["satellite"], sort=True)
    time = observations["time"].to_numpy()
    order = np.lexsort((time, satellite_number))
    ordered = observations.iloc[order]

    time_step = np.diff(time[order])
    changes_satellite = np.diff(satellite_number[order]) != 0
    starts_pass = np.append(True, changes_satellite | (time_step > _LONGEST_GAP_IN_A_PASS))
    pass_number = np.cumsum(starts_pass) - 1

    points = earth_centred(ordered["lon"].to_numpy(), ordered["lat"].to_numpy())
    spacing = np.append(0.0, np.linalg.norm(np.diff(points, axis=0), axis=1))
    spacing[starts_pass] = 0.0

    repeats_time = np.append(False, time_step == np.timedelta64(0, "s")) & ~starts_pass
    share_of_repeated_times = np.bincount(pass_number, weights=repeats_time) / np.bincount(pass_number)
    # All points across a swath share one time, whereas a single track has a new time at each point.
    pass_is_swath = share_of_repeated_times > 0.5
    return ordered.assign(**{"pass": pass_number, "spacing": spacing, "in_swath": pass_is_swath[pass_number]})


def unbroken_runs(ordered: pd.DataFrame) -> np.ndarray:
    """Return a run number for each row of a result of `sort_into_passes`. The numbers never decrease.

    A run is a part of a pass in which each observation is within 30 km of the one before, so that land, say, ends it.
    """
    starts_pass = np.diff(ordered["pass"], prepend=-1) != 0
    follows_gap = ordered["spacing"].to_numpy() > _FURTHEST_NEIGHBOUR
    return np.cumsum(starts_pass | follows_gap)
