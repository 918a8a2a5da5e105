"""The numbers of the floe model: those that are given or fitted for each run, and those that are fixed."""

from dataclasses import dataclass

import numpy as np

from xeddy.core.units import DAY


@dataclass(frozen=True)
class Parameters:
    """In SI. Speeds are rms, and an infinite length makes a field uniform."""

    position_error: float
    angle_error: float
    thickness: float  # of the ice; drifters have none, and so no inertia
    wind: bool
    noise: float = 0.0  # each component of the unresolved current
    spin_noise: float = 0.0  # half of its vorticity
    noise_time: float = DAY / 4  # its memory
    drift_speed: float = 0.0
    drift_length: float = np.inf
    drift_time: float = DAY
    mean_speed: float = 0.0
    mean_length: float = np.inf


@dataclass(frozen=True)
class Constants:
    """Every fixed number that the system's matrices depend on, in SI.

    A stored posterior holds its own copy, so changing a value here changes only new ones. Format 1 readers use
    the values of `UNNAMED_MODEL_CONSTANTS` whatever is stored, so such a change also needs a new format number.
    """

    # The drag coefficient times the density of water over that of ice.
    drag: float = 3e-3 * 1000 / 920
    # The slip that wind keeps up, as a share of its speed. It makes the drag, and so the response, faster.
    wind_slip: float = 0.015
    # The prior spread of each part of the complex wind factor. Ice moves at about 0.02 of the wind.
    wind_factor_spread: float = 0.03
    # For tracks of two fixes when no longer track tells better: 2 km/day per day, and 0.03 rad/day per day.
    usual_acceleration: float = 3e-7
    usual_angular_acceleration: float = 4e-12
    usual_radius: float = 5e3
    # A floe whose acceleration passes through zero still feels the current, as if it had this share of the usual.
    least_acceleration: float = 0.25
    # In steps. Of two fixes that are closer in time than this, only one is observed.
    least_spacing: float = 0.499
    # With this many fixes to each observed one, straight lines between all beat a curve through the observed.
    dense_fixes: int = 4
    # Large-scale fields live on a box this many times the region's longer side, with this many waves across it.
    large_box: float = 2.0
    large_reach: int = 5
    # However small the region, their waves end near these, or they would take a standing eddy for their own.
    shortest_drift: float = 200e3
    shortest_mean_flow: float = 300e3


# What a store that names no model was made with. These never change.
UNNAMED_MODEL_CONSTANTS = Constants(
    drag=3e-3 * 1000 / 920,
    wind_slip=0.015,
    wind_factor_spread=0.03,
    usual_acceleration=3e-7,
    usual_angular_acceleration=4e-12,
    usual_radius=5e3,
    least_acceleration=0.25,
    least_spacing=0.499,
    dense_fixes=4,
    large_box=2.0,
    large_reach=5,
    shortest_drift=200e3,
    shortest_mean_flow=300e3,
)
