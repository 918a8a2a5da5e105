"""All that the smoother carries from one step to the next."""

from dataclasses import dataclass

import numpy as np

# A floe's state has six numbers. Its *pose* is x, y and the angle, and its *motion* is their rates of change.
FLOE_STATE_SIZE = 6
POSITION = slice(0, 2)
ANGLE = 2
POSE = slice(0, 3)
MOTION = slice(3, 6)

# The *common motion* moves every floe alike, and is no part of the eddies. It has three complex numbers. The steady
# mean flow and the quickly varying drift are velocities, u + i v. The wind factor turns the wind into a velocity.
MEAN_FLOW = 0
DRIFT = 1
WIND_FACTOR = 2


@dataclass
class EnsembleState:
    """Every member's ocean, floes and recent past. A checkpoint saves exactly this."""

    steps_done: int
    q: np.ndarray  # (member, layer, ky, kx): the spectrum of the potential vorticity, as `QGStepper` takes it
    tracks: np.ndarray  # (floe,): the track numbers of the floes that are afloat, in increasing order
    floes: np.ndarray  # (member, floe, 6): pose and motion
    common_motion: np.ndarray  # (member, 3)
    # (time, member, mode): the modes' amplitudes at the times that later fixes will still change, oldest first.
    lag_window: np.ndarray
    recent_misfit: float  # the running mean of the misfit, which `tuning.py` defines
