"""Puts observations in order along each satellite's path, and cuts the path into passes."""

import numpy as np
import pandas as pd

from xeddy.core.earth import earth_centred
from xeddy.io.along_track import swaths

# A gap of more than so many seconds ends the pass of a single track. A satellite flies 2,000 km in this time.
_LONGEST_GAP_IN_A_PASS = 300.0
# Observations that are further apart than this many metres are not neighbours on one track.
_FURTHEST_NEIGHBOUR = 30e3
# Pixels of a swath are not neighbours if they are more than so many times their usual distance apart.
_FURTHEST_NEIGHBOUR_IN_PIXELS = 1.5


def sort_into_passes(observations: pd.DataFrame) -> pd.DataFrame:
    """Return the observations in order of satellite and time, with their index kept and three columns added.

    `observations` has `satellite`, `time`, `lon` and `lat`. The new columns are:

    - `pass`, which numbers the passes. That of a single track is a stretch of one satellite's observations with no long
      gap in time. That of a swath is half an orbit, whatever its gaps, with both halves and the points at nadir.
    - `spacing`, the distance in metres from the previous observation of the pass, and 0 for its first.
    - `in_swath`, which is true throughout a pass that measures several places at once, as SWOT does. The pixels of one
      time are in order across the swath.
    """
    satellite, _ = pd.factorize(observations["satellite"], sort=True)
    time = observations["time"].to_numpy()
    order = np.lexsort((time, satellite))
    satellite = satellite[order]
    seconds = (time[order] - time[order[0]]) / np.timedelta64(1, "s")
    lat = observations["lat"].to_numpy()[order]
    points = earth_centred(observations["lon"].to_numpy()[order], lat)

    starts_satellite = np.diff(satellite, prepend=-1) != 0
    time_step = np.diff(seconds, prepend=0)
    starts_pass = starts_satellite | (time_step > _LONGEST_GAP_IN_A_PASS)
    starts_line = starts_satellite | (time_step != 0)
    in_swath = swaths.find_swaths(points, np.cumsum(starts_pass) - 1, repeats_time=~starts_line)
    if in_swath.any():
        for number in np.unique(satellite[in_swath]):
            rows = slice(*np.searchsorted(satellite, [number, number + 1]))
            starts_pass[rows] = _follow_orbit(seconds[rows], lat[rows], starts_pass[rows], in_swath[rows])
        pass_number = np.cumsum(starts_pass) - 1
        in_swath = (np.bincount(pass_number, weights=in_swath) > 0)[pass_number]
        pixels = np.flatnonzero(in_swath)
        across = pixels[swaths.order_across(points[pixels], np.cumsum(starts_line[pixels]) - 1)]
        order[pixels] = order[across]
        points[pixels] = points[across]

    spacing = np.append(0.0, np.linalg.norm(np.diff(points, axis=0), axis=1))
    spacing[starts_pass] = 0.0
    columns = {"pass": np.cumsum(starts_pass) - 1, "spacing": spacing, "in_swath": in_swath}
    return observations.iloc[order].assign(**columns)


def _follow_orbit(seconds: np.ndarray, lat: np.ndarray, follows_gap: np.ndarray, in_swath: np.ndarray) -> np.ndarray:
    """Say whether each observation of a satellite with a swath starts a pass. Away from the swath, its gaps decide."""
    firsts = np.flatnonzero(np.diff(seconds, prepend=-np.inf))
    mean_lat = np.add.reduceat(lat, firsts) / np.diff(firsts, append=lat.size)
    is_new_pass = swaths.find_new_passes(seconds[firsts], mean_lat, follows_gap[firsts])
    touches_swath = in_swath[firsts] | np.append(False, in_swath[firsts[:-1]])
    starts_pass = follows_gap.copy()
    starts_pass[firsts[touches_swath]] = is_new_pass[touches_swath]
    return starts_pass


def unbroken_runs(ordered: pd.DataFrame, *, adjacent_pixels: bool = True) -> np.ndarray:
    """Return a run number for each row of a result of `sort_into_passes`. The numbers never decrease.

    A run is a part of a pass in which each observation is within 30 km of the one before, so that land, say, ends it.
    With `adjacent_pixels`, any gap in a swath ends it too, so that it holds neither both halves nor a point at nadir.
    """
    starts_pass = np.diff(ordered["pass"], prepend=-1) != 0
    spacing = ordered["spacing"].to_numpy()
    follows_gap = spacing > _FURTHEST_NEIGHBOUR
    in_swath = ordered["in_swath"].to_numpy()
    if adjacent_pixels and in_swath.any():
        pixel_size = ordered["spacing"][in_swath].groupby(ordered["pass"].to_numpy()[in_swath]).transform("median")
        follows_gap[in_swath] |= spacing[in_swath] > _FURTHEST_NEIGHBOUR_IN_PIXELS * pixel_size.to_numpy()
    return np.cumsum(starts_pass | follows_gap)
