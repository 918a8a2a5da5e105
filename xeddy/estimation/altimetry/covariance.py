"""The parameters that describe sea level and its errors in one region, and the fixed constants of the mapping."""

from dataclasses import dataclass
from typing import NamedTuple

from xeddy.core.units import DAY

# Neither the user nor the fit may choose a greater roughness.
GREATEST_ROUGHNESS = 1.5


class Covariance(NamedTuple):
    """The standard deviations and scales, in SI, of the five independent components that add up to an observation.

    A pass is one crossing of the map by one satellite.

    | component | standard deviation | correlation |
    |---|---|---|
    | eddies | eddy_std | `MappingConstants.eddy_gaussians` of hypot(distance / length_scale, lag / time_scale) |
    | large scales | large_std | exp(-(distance / large_length_scale)^2 / 2 - lag / large_time_scale) |
    | the pass's error | pass_error | exp(-(distance / pass_length_scale)^2 / 2) within a pass |
    | the pass's bias | pass_bias | exp(-(distance / `MappingConstants.bias_length_scale`)^2 / 2) within a pass |
    | white noise | noise | none |
    """

    eddy_std: float
    length_scale: float
    time_scale: float
    roughness: float
    large_std: float
    large_length_scale: float
    large_time_scale: float
    pass_error: float
    pass_length_scale: float
    pass_bias: float
    noise: float

    def describe(self) -> str:
        """Return the parameters as one line for people, in centimetres, kilometres and days."""
        return (
            f"eddies {100 * self.eddy_std:.1f} cm over {self.length_scale / 1e3:.0f} km and "
            f"{self.time_scale / DAY:.0f} days, roughness {self.roughness:.2g}; "
            f"large scales {100 * self.large_std:.1f} cm over "
            f"{self.large_length_scale / 1e3:.0f} km and {self.large_time_scale / DAY:.0f} days; each pass's error "
            f"{100 * self.pass_error:.1f} cm over {self.pass_length_scale / 1e3:.0f} km, its bias "
            f"{100 * self.pass_bias:.1f} cm; white noise {100 * self.noise:.1f} cm"
        )


LENGTH_SCALES = ("length_scale", "large_length_scale", "pass_length_scale")
TIME_SCALES = ("time_scale", "large_time_scale")
# The unit of each parameter, in the order of `Covariance`.
UNITS = dict.fromkeys(Covariance._fields, "m") | dict.fromkeys(TIME_SCALES, "s") | {"roughness": "1"}
# Only the eddies have a random field of their own in each region. Every other component is one field over the whole
# map, which keeps its long waves whole, and so these scales are the same in all regions.
SHARED_SCALES = ("large_length_scale", "large_time_scale", "pass_length_scale")


@dataclass(frozen=True)
class MappingConstants:
    """The fixed numbers of the method. A posterior's values depend on them, so each stores them, under these names."""

    # Fields are made from white noise at fixed places and times, the knots (see `knot_weights`). That gives only
    # Gaussian correlations, so others are written as sums of share * exp(-r^2 / (2 scale^2)).
    # These sums are within 0.001 of the Matern 5/2, and within 0.023 of the exponential.
    matern_shares: tuple[float, ...] = (0.1262, 0.5607, 0.3131)
    matern_scales: tuple[float, ...] = (0.4447, 0.8383, 1.3565)
    exponential_shares: tuple[float, ...] = (0.0218, 0.1103, 0.3759, 0.4920)
    exponential_scales: tuple[float, ...] = (0.0103, 0.0803, 0.3713, 1.2483)

    # These are in metres.
    bias_length_scale: float = 1000e3  # the distance over which a pass's bias changes
    region_blend: float = 800e3  # the width over which one region gives way to the next

    # These describe the knots (see `knot_weights`), in units of a Gaussian's scale.
    knot_spacing: float = 0.8
    knot_reach: float = 2.5  # A knot that is further away has no weight.
    land_depth: float = 0.35  # So much land between a place and a knot divides the knot's weight by e.

    # These describe the tiles (see `tiles`), in units of the eddies' length scale and time scale.
    halo: float = 2.0  # All observations this near to a tile are used, if they are not too many.
    spread_halo: float = 1.25  # This is the halo for the spread ratio, which need not be as exact.
    smallest_tile: float = 1.5  # the shortest side that halving a tile may leave
    tile_duration: float = 1.5
    blend: float = 0.4  # Neighbouring tiles reach this far into each other in space, and half as far in time.

    tile_observations: int = 1800  # A tile with more is halved, where it can be.
    most_observations: int = 2600  # A tile with more keeps the nearest.
    fewest_observations: int = 600  # A tile with fewer adds distant ones...
    large_halo: float = 3.0  # ...from up to so many of the large scales' length scales away.
    # This share of the variance is added to the noise, because covariances are summed in single precision.
    jitter: float = 3e-5

    def eddy_gaussians(self, roughness: float) -> list[tuple[float, float]]:
        """Return the share and the relative scale of each Gaussian in the eddies' correlation.

        A roughness of 1 gives the Matern 5/2, and a roughness of 0 a single Gaussian.
        """
        return [(share, scale**roughness) for share, scale in zip(self.matern_shares, self.matern_scales)]
