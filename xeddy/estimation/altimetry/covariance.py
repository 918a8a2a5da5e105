"""The numbers that describe sea level and its errors in one region, and the model's fixed constants."""

from dataclasses import dataclass
from typing import NamedTuple

from xeddy.core.units import DAY


class Covariance(NamedTuple):
    """Standard deviations and scales, in SI. An observation is the sum of these parts:

    | part | correlation |
    |---|---|
    | eddies | `Constants.eddy_gaussians` of the hypotenuse of distance / length_scale and lag / time_scale |
    | large scales | exp(-(distance / large_length_scale)^2 / 2 - lag / large_time_scale) |
    | the pass's error | exp(-(distance / pass_length_scale)^2 / 2) within a pass |
    | the pass's bias | the same, over `Constants.bias_length_scale` |
    | noise | none |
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
        return (
            f"eddies {100 * self.eddy_std:.1f} cm over {self.length_scale / 1e3:.0f} km and "
            f"{self.time_scale / DAY:.0f} days, roughness {self.roughness:.2g}; "
            f"large scales {100 * self.large_std:.1f} cm over "
            f"{self.large_length_scale / 1e3:.0f} km and {self.large_time_scale / DAY:.0f} days; each pass's error "
            f"{100 * self.pass_error:.1f} cm over {self.pass_length_scale / 1e3:.0f} km, its bias "
            f"{100 * self.pass_bias:.1f} cm; white noise {100 * self.noise:.1f} cm"
        )


UNITS = {name: "s" if "time" in name else "m" for name in Covariance._fields} | {"roughness": "1"}
# Only the eddies have a field of their own in each region. The other parts are one field over the whole map, which
# keeps their long waves whole, so they have one scale.
SHARED_SCALES = ("large_length_scale", "large_time_scale", "pass_length_scale")


@dataclass(frozen=True)
class Constants:
    """Stored with each posterior, since its values depend on them."""

    # Sums of Gaussians, exp(-r^2 / 2 scale^2), that are within 0.001 of the Matern and 0.023 of the exponential
    matern_shares: tuple[float, ...] = (0.1262, 0.5607, 0.3131)
    matern_scales: tuple[float, ...] = (0.4447, 0.8383, 1.3565)
    exponential_shares: tuple[float, ...] = (0.0218, 0.1103, 0.3759, 0.4920)
    exponential_scales: tuple[float, ...] = (0.0103, 0.0803, 0.3713, 1.2483)
    bias_length_scale: float = 1000e3
    region_blend: float = 800e3  # the width over which one region gives way to the next

    # In a Gaussian's scale
    knot_spacing: float = 0.8
    knot_reach: float = 2.5
    land_depth: float = 0.35  # so much land between a place and a knot divides its weight by e

    # In the eddies' scales
    halo: float = 2.0  # all observations so near to a tile are used, if they are not too many
    spread_halo: float = 1.25  # the same for the spread ratio, which need not be as exact
    smallest_tile: float = 1.5
    tile_duration: float = 1.5
    blend: float = 0.4  # tiles reach so far into each other

    tile_observations: int = 1800  # a tile with more is split, where it can be
    most_observations: int = 2600
    fewest_observations: int = 600  # a tile with fewer adds distant ones
    large_halo: float = 3.0  # from this far, in the large scales' length
    # A share of the variance that is added to the noise, as covariances are summed in single precision
    jitter: float = 3e-5

    def eddy_gaussians(self, roughness: float) -> list[tuple[float, float]]:
        """Each one's share and scale. A roughness of 1 gives the Matern 5/2, and of 0 a single Gaussian."""
        return [(share, scale**roughness) for share, scale in zip(self.matern_shares, self.matern_scales)]
