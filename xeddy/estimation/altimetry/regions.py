"""Divides a large map into regions, since eddies differ from sea to sea, and blends the regions' covariances."""

from typing import NamedTuple

import numpy as np

from xeddy.core.earth import EARTH_RADIUS
from xeddy.estimation.altimetry.covariance import Covariance
from xeddy.estimation.altimetry.observations import AveragedHeights

# A region is at most so many metres wide and high. Scales change faster with latitude than with longitude.
_REGION_WIDTH = 3500e3
_REGION_HEIGHT = 2200e3
_FEWEST_OBSERVATIONS_IN_REGION = 300


class RegionalCovariances(NamedTuple):
    """The covariance of each region of a map. A place belongs to the region whose centre is nearest."""

    centres: np.ndarray  # (region, 3), in metres from the Earth's centre
    covariances: list[Covariance]

    def weights(self, points: np.ndarray, blend: float) -> np.ndarray:
        """Return the (point, region) weights of the regions at (point, 3) places. They sum to 1 at each place.

        The nearest region counts most. Another's weight falls smoothly to 0 where it is `blend` metres further away.
        """
        # This is |point - centre|^2, given that both lie on the Earth's surface.
        squared_distance = 2 * EARTH_RADIUS**2 - 2 * points @ self.centres.T
        distance = np.sqrt(np.maximum(squared_distance, 0))
        closeness = np.clip(1 - (distance - distance.min(axis=1, keepdims=True)) / blend, 0, 1)
        # A standard deviation goes with the weight's root. Squaring makes that root smooth too.
        weights = smoothstep(closeness) ** 2
        return weights / weights.sum(axis=1, keepdims=True)

    @property
    def typical(self) -> Covariance:
        """The median of each parameter over the regions."""
        return Covariance(*np.median(self.covariances, axis=0).tolist())

    @property
    def large_length_scale(self) -> float:
        """The length scale of the large scales, which all regions share."""
        return self.covariances[0].large_length_scale

    @property
    def large_time_scale(self) -> float:
        """The time scale of the large scales, which all regions share."""
        return self.covariances[0].large_time_scale

    @property
    def pass_length_scale(self) -> float:
        """The length scale of each pass's error, which all regions share."""
        return self.covariances[0].pass_length_scale


def smoothstep(share: np.ndarray) -> np.ndarray:
    """Return the cubic that rises from 0 to 1 as `share` does, and is level at both ends."""
    return share**2 * (3 - 2 * share)


def split_into_regions(observations: AveragedHeights, rows: np.ndarray) -> list[np.ndarray]:
    """Halve the observations with the indices `rows` until each group fits in a region, and return each one's indices.

    A group is not halved if that would leave too few observations for a fit.
    """
    lon = np.radians(observations.lon[rows])
    lat = np.radians(observations.lat[rows])
    mean_lon = np.angle(np.exp(1j * lon).sum())
    # Longitude is counted from the far side of the globe, so that it does not jump within the group.
    eastward = (lon - mean_lon + np.pi) % (2 * np.pi)
    regions_wide = EARTH_RADIUS * np.ptp(eastward) * np.cos(lat).mean() / _REGION_WIDTH
    regions_high = EARTH_RADIUS * np.ptp(lat) / _REGION_HEIGHT
    if max(regions_wide, regions_high) <= 1 or rows.size < 2 * _FEWEST_OBSERVATIONS_IN_REGION:
        return [rows]
    order = np.argsort(eastward if regions_wide > regions_high else lat, kind="stable")
    groups = []
    for half in np.array_split(order, 2):
        groups += split_into_regions(observations, rows[np.sort(half)])
    return groups
