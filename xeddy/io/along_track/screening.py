"""Finds heights that no ocean has: single wild values, and whole inputs of the wrong size. It finds repeats too.

A height's *kind* is "sla" (an anomaly) or "adt" (a height above the geoid). A *spike* is a height's departure from the
running median along its track, and a *run* is a stretch of track with no gap.
"""

import numpy as np
import pandas as pd
from scipy import ndimage

from xeddy.errors import InputError, warn
from xeddy.io.along_track.conventions import HEIGHT_ATTRS
from xeddy.io.along_track.passes import sort_into_passes, unbroken_runs

# The median absolute height, in metres and by kind, above which an input gets a warning, and above which it is refused.
_DOUBTFUL_TYPICAL_HEIGHT = {"sla": 0.4, "adt": 2.0}
_IMPOSSIBLE_TYPICAL_HEIGHT = {"sla": 1.5, "adt": 2.5}

# A value is wild if it departs by more than this many robust standard deviations, and also by more than the strongest
# currents give, which the next two constants state in metres.
_MOST_STANDARD_DEVIATIONS = 8
_LARGEST_DEPARTURE_FROM_MEDIAN = {"sla": 2.0, "adt": 3.0}
_LARGEST_SPIKE = 0.25
# The number of observations in the running median from which spikes are measured.
_WINDOW = 7
# The ratio of a Gaussian's standard deviation to its median absolute value.
_STD_PER_MEDIAN_SIZE = 1.4826


def check_typical_height(height: np.ndarray, kind: str) -> None:
    """Warn of, or refuse, heights in metres that are too large on the whole, as when their units are mistaken."""
    typical_height = float(np.median(abs(height)))
    if typical_height > _IMPOSSIBLE_TYPICAL_HEIGHT[kind]:
        raise InputError(
            f"The heights are typically {typical_height:.3g} m, far more than the ocean's. If their units differ, say "
            'so, as in units="cm". If they are above the ellipsoid, subtract the mean sea surface first.'
        )
    if typical_height > _DOUBTFUL_TYPICAL_HEIGHT[kind]:
        warn(
            f"The heights are typically {typical_height:.2g} m, which is large for a "
            f"{HEIGHT_ATTRS[kind]['long_name']}. Check that tides are removed, and name an absolute height with adt=."
        )


def find_repeats(observations: pd.DataFrame) -> np.ndarray:
    """Return, for each row, whether an earlier one has the same satellite, time and place."""
    # Few points of a track share a time, and comparing only those is much quicker.
    is_repeat = observations["time"].duplicated(keep=False).to_numpy(copy=True)
    is_repeat[is_repeat] = observations[is_repeat].duplicated(["satellite", "time", "lon", "lat"]).to_numpy()
    return is_repeat


def find_far_heights(height: np.ndarray, kind: str) -> np.ndarray:
    """Return, for each height, whether it is far from the median of all."""
    departure = height - np.median(height)
    largest_departure = max(_LARGEST_DEPARTURE_FROM_MEDIAN[kind], _MOST_STANDARD_DEVIATIONS * _robust_std(departure))
    return abs(departure) > largest_departure


def find_spikes(observations: pd.DataFrame, kind: str) -> np.ndarray:
    """Return, for each row, whether its `height` is a spike along its track."""
    # Heights that are sure to be far from the median of all would make spikes of their neighbours.
    largest_height = _IMPOSSIBLE_TYPICAL_HEIGHT[kind] + _LARGEST_DEPARTURE_FROM_MEDIAN[kind]
    is_possible = abs(observations["height"].to_numpy()) <= largest_height
    is_spike = np.zeros(len(observations), bool)
    if not is_possible.any():
        return is_spike
    ordered = sort_into_passes(observations.reset_index(drop=True)[is_possible])
    # A lone pixel, as by a coast, is the likeliest to be wild, so it is compared with pixels across a gap.
    spike = _spike_sizes(ordered["height"].to_numpy(), unbroken_runs(ordered, adjacent_pixels=False))
    # Many heights are the median of their own window, and their zeros would make the spread seem smaller than it is.
    largest_spike = max(_LARGEST_SPIKE, _MOST_STANDARD_DEVIATIONS * _robust_std(spike[spike != 0]))
    is_spike[ordered.index] = spike > largest_spike
    return is_spike


def _robust_std(departures: np.ndarray) -> float:
    """Return the standard deviation of a Gaussian that has the same median size as `departures`, or 0 for none."""
    if not departures.size:
        return 0.0
    return float(_STD_PER_MEDIAN_SIZE * np.median(abs(departures)))


def _spike_sizes(height: np.ndarray, run: np.ndarray) -> np.ndarray:
    """Return each height's distance from the median of the nearest window that lies wholly within its run.

    `height` is in order along the tracks, and `run` is from `unbroken_runs`. A run shorter than a window gives zeros.
    """
    half_window = _WINDOW // 2
    row = np.arange(height.size)
    run_first = np.searchsorted(run, run)
    run_last = np.searchsorted(run, run, side="right") - 1
    holds_a_window = run_last - run_first >= 2 * half_window
    centre = np.where(holds_a_window, np.clip(row, run_first + half_window, run_last - half_window), row)
    medians = ndimage.median_filter(height, _WINDOW)
    # Near a run's end the window is off centre. The local slope is allowed for, so that a steep front is no spike.
    further_inside = np.clip(centre + np.sign(centre - row), run_first, run_last)
    change_per_row = abs(medians[further_inside] - medians[centre])
    allowance = change_per_row * abs(centre - row)
    spike = np.maximum(abs(height - medians[centre]) - allowance, 0)
    return np.where(holds_a_window, spike, 0.0)
