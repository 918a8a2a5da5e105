"""Finds heights that no ocean has."""

import numpy as np
import pandas as pd
from scipy import ndimage

from xeddy.io.along_track.passes import along_passes, unbroken_runs

# A value is wild beyond this many robust standard deviations, and beyond what the strongest currents give.
_DEVIATIONS = 8
_LARGEST_DEPARTURE = {"sla": 2.0, "adt": 3.0}
_LARGEST_SPIKE = 0.25
_WINDOW = 7


def robust_std(departures: np.ndarray) -> float:
    """The standard deviation that a Gaussian with this median size has."""
    return float(1.4826 * np.median(abs(departures))) if departures.size else 0.0


def is_wild(table: pd.DataFrame, kind: str) -> np.ndarray:
    """For each row, whether its `height` is far from all others, or a spike among its neighbours along the track."""
    departure = (table["height"] - table["height"].median()).to_numpy()
    wild = abs(departure) > max(_LARGEST_DEPARTURE[kind], _DEVIATIONS * robust_std(departure))
    ordered = along_passes(table.reset_index(drop=True)[~wild])
    height, run = ordered["height"].to_numpy(), unbroken_runs(ordered)
    spike = _departure_from_neighbours(height, run)
    wild[ordered.index] = abs(spike) > max(_LARGEST_SPIKE, _DEVIATIONS * robust_std(spike[spike != 0]))
    return wild


def _departure_from_neighbours(height: np.ndarray, run: np.ndarray) -> np.ndarray:
    """From the median of the nearest window that lies within the point's run; 0 in a run too short for one."""
    half = _WINDOW // 2
    first, last = np.searchsorted(run, run), np.searchsorted(run, run, side="right") - 1
    row = np.arange(height.size)
    centre = np.where(last - first >= 2 * half, np.clip(row, first + half, last - half), row)
    medians = ndimage.median_filter(height, _WINDOW)
    # At a run's end the window is off centre, so a steep front must not count as a spike.
    slope = np.abs(medians[np.clip(centre + np.sign(centre - row), first, last)] - medians[centre])
    allowed = slope * abs(centre - row)
    departure = height - medians[centre]
    return np.where(last - first >= 2 * half, np.sign(departure) * np.maximum(abs(departure) - allowed, 0), 0.0)
