"""All that the smoother carries from one step to the next."""

from dataclasses import dataclass

import numpy as np

# What moves every floe alike, as complex numbers along the last axis of `State.common`.
MEAN_FLOW, DRIFT, WIND_FACTOR = range(3)


@dataclass
class State:
    step: int  # how many are done
    q: np.ndarray  # (member, layer, ky, kx)
    tracks: np.ndarray  # (floe,)
    floes: np.ndarray  # (member, floe, 6)
    common: np.ndarray  # (member, 3)
    # (time, member, mode): the prior's modes at the times that later fixes will still change. The last is the present.
    window: np.ndarray
    misfit: float  # see `Tuning`
