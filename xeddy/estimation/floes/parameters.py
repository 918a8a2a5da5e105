"""The numbers of the floe model: those that are given or fitted for each run, and those that are fixed."""

from dataclasses import dataclass

import numpy as np

from xeddy.core.units import DAY


@dataclass(frozen=True)
class FloeParameters:
    """The numbers that are given or fitted for each run, apart from the prior, in SI.

    Speeds are rms, and an infinite length makes a flow uniform. Stores hold the fields by these names.
    """

    # The standard deviations of the error in each coordinate of a fix, and in its angle.
    position_error: float
    angle_error: float
    # The thickness of the ice. Drifters have none, and so have no inertia.
    thickness: float
    # Whether the wind moves the floes.
    wind: bool
    # The unresolved current: the rms of each component, the rms of half its vorticity, and its decorrelation time.
    noise: float = 0.0
    spin_noise: float = 0.0
    noise_time: float = DAY / 4
    # The drift, which is a large-scale motion of the ice that is soon forgotten.
    drift_speed: float = 0.0
    drift_length: float = np.inf
    drift_time: float = DAY
    # The mean flow, which is large-scale and steady.
    mean_speed: float = 0.0
    mean_length: float = np.inf


@dataclass(frozen=True)
class FloeConstants:
    """Every fixed number that the floe model's matrices depend on, in SI.

    A stored posterior holds its own copy, by these names, so changing a value here changes only new posteriors.
    Readers of format 1 use the values of `UNNAMED_MODEL_CONSTANTS` whatever is stored, so such a change also needs a
    new format number.
    """

    # The drag coefficient times the density of water over that of ice.
    drag: float = 3e-3 * 1000 / 920
    # The slip that wind keeps up, as a share of its speed. It makes the drag, and so the floe's response, faster.
    wind_slip: float = 0.015
    # The prior standard deviation of each part of the complex wind factor. Ice moves at about 0.02 of the wind.
    wind_factor_spread: float = 0.03
    # The accelerations to assume when no track has the three fixes that would tell: 2 km/day per day, and
    # 0.03 rad/day per day.
    usual_acceleration: float = 3e-7
    usual_angular_acceleration: float = 4e-12
    # The radius to assume for the torque on a floe of unknown size.
    usual_radius: float = 5e3
    # A floe whose acceleration passes through zero still feels the current, as if it had this share of the usual one.
    least_acceleration: float = 0.25
    # Of two fixes that are closer in time than this many steps, only one is observed. It is just under a half, so that
    # rounding does not drop one of two fixes that are half a step apart.
    least_spacing: float = 0.499
    # With this many fixes to each observed one, straight lines between all of them give a better path than a curve
    # through the observed ones.
    dense_fixes: int = 4
    # The drift and the mean flow live on a box of `large_box` times the region's longer side, with up to
    # `large_reach` waves across it.
    large_box: float = 2.0
    large_reach: int = 5
    # However small the region, their waves are not much shorter than these, or they would absorb a standing eddy.
    shortest_drift: float = 200e3
    shortest_mean_flow: float = 300e3


# The constants that a store which names no model was made with. These never change.
UNNAMED_MODEL_CONSTANTS = FloeConstants(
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
