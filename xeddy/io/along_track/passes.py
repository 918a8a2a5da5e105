"""The order of observations along each satellite's path."""

import numpy as np
import pandas as pd

from xeddy.core.grid import earth_centred

# A satellite flies 2,000 km in this time.
LONGEST_GAP = np.timedelta64(5, "m")
# Points further apart than this are not neighbours on one track.
NEIGHBOURING = 30e3


def along_passes(table: pd.DataFrame) -> pd.DataFrame:
    """`table` in order of satellite and time, with its index.

    `pass` numbers each unbroken run of one satellite, `spacing` is the distance from the pass's point before, and
    `in_swath` marks passes that measure several places at once.
    """
    satellite, time = pd.factorize(table["satellite"], sort=True)[0], table["time"].to_numpy()
    order = np.lexsort((time, satellite))
    table, lag = table.iloc[order], np.diff(time[order])
    is_first = np.append(True, (np.diff(satellite[order]) != 0) | (lag > LONGEST_GAP))
    points = earth_centred(table["lon"].to_numpy(), table["lat"].to_numpy())
    spacing = np.where(is_first, 0.0, np.append(0.0, np.linalg.norm(np.diff(points, axis=0), axis=1)))
    number = np.cumsum(is_first) - 1
    simultaneous = np.bincount(number, np.append(False, lag == np.timedelta64(0)) & ~is_first) / np.bincount(number)
    return table.assign(**{"pass": number, "spacing": spacing, "in_swath": (simultaneous > 0.5)[number]})


def unbroken_runs(ordered: pd.DataFrame) -> np.ndarray:
    """For `along_passes`' rows, a number that neighbouring points share."""
    return np.cumsum((ordered["spacing"] > NEIGHBOURING).to_numpy() | (np.diff(ordered["pass"], prepend=-1) != 0))
