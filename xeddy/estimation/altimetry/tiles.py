"""The tiles of a map, and the observations that each one uses.

Kriging solves a dense system, which is affordable only for a few thousand observations. So the map is cut into
**patches** in space and **windows** in time, and a **tile** is one patch during one window. Each tile is kriged alone,
from the observations in it and in a **halo** around it. Tiles overlap in their margins, where one fades into the next.
"""

from typing import NamedTuple

import numpy as np

from xeddy.core.earth import EARTH_RADIUS, earth_centred
from xeddy.core.grid import Grid
from xeddy.estimation.altimetry.area import MapArea
from xeddy.estimation.altimetry.observations import AveragedHeights
from xeddy.estimation.altimetry.regions import smoothstep

# The multiples of this number, modulo 1, fill the interval from 0 to 1 as evenly as any can.
_GOLDEN_RATIO = (5**0.5 - 1) / 2


class FadingRange(NamedTuple):
    """A tile's extent along one axis: the indices from `start` up to `stop`, and `margin` more on each side.

    The tile's weight rises from 0 at `start - margin` to 1 at `start + margin`, and falls likewise around `stop`.
    """

    start: int
    stop: int
    margin: int

    @property
    def length(self) -> int:
        """The number of indices, without the margins."""
        return self.stop - self.start

    def indices_and_weights(self, size: int, wraps: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Return the indices, margins included, that lie on an axis of `size`, and the tile's weight at each."""
        if self.length == size:
            return np.arange(size), np.ones(size)
        margin = self.margin
        if wraps:
            # The two margins must not meet on the far side.
            margin = min(margin, (size - self.length) // 2)
        indices = np.arange(self.start - margin, self.stop + margin)
        from_nearer_end = np.minimum(indices - indices[0], indices[-1] - indices) + 0.5
        # With no margin, a ramp of half a cell gives even the outermost cell its full weight.
        ramp_length = max(2 * margin, 0.5)
        weights = smoothstep(np.minimum(from_nearer_end / ramp_length, 1))
        if wraps:
            return indices % size, weights
        is_on_axis = (indices >= 0) & (indices < size)
        return indices[is_on_axis], weights[is_on_axis]

    def edges(self, centres: np.ndarray) -> np.ndarray:
        """Return the coordinates of the range's two outer edges, without the margins, on an axis of even `centres`."""
        return centres[0] + (centres[1] - centres[0]) * (np.array([self.start, self.stop]) - 0.5)


class Patch(NamedTuple):
    """A rectangle of the map's cells, with the scales of the eddies in it."""

    rows: FadingRange
    columns: FadingRange
    length_scale: float  # in metres
    time_scale: float  # in seconds

    def cells(self, area: MapArea) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the row, the column and the patch's weight of each of its cells of water, margins included."""
        ny, nx = area.grid.shape
        periodic_y, periodic_x = area.grid.periodic
        rows, row_weights = self.rows.indices_and_weights(ny, periodic_y)
        columns, column_weights = self.columns.indices_and_weights(nx, periodic_x)
        j, i = np.nonzero(area.water[np.ix_(rows, columns)])
        return rows[j], columns[i], row_weights[j] * column_weights[i]

    def scales_away(self, grid: Grid, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """Return each place's distance from the patch without its margins, in length scales. It is 0 inside."""
        south, north = self.rows.edges(grid.y)
        west, east = self.columns.edges(grid.x)
        middle = (west + east) / 2
        east_of_middle = (lon - middle + 180) % 360 - 180
        nearest = earth_centred(np.clip(east_of_middle + middle, west, east), np.clip(lat, south, north))
        return np.linalg.norm(earth_centred(lon, lat) - nearest, axis=-1) / self.length_scale


class Tile(NamedTuple):
    """One patch of the map during one window of its times."""

    patch: Patch
    window: FadingRange

    def nearest_observations(self, area: MapArea, observations: AveragedHeights, halo: float, most: int) -> np.ndarray:
        """Return the indices of the observations within `halo` of the tile, nearest first, and at most `most` of them.

        `halo` is in units of the eddies' length scale and time scale.
        """
        rows, remoteness = self._observations_within(
            area, observations, halo * self.patch.length_scale, halo * self.patch.time_scale
        )
        # The observations inside the tile are all equally near. If even they are too many, an even sample is kept.
        order = np.lexsort((_sampling_keys(observations, rows), remoteness))
        return rows[order[:most]]

    def distant_observations(
        self, area: MapArea, observations: AveragedHeights, metres: float, seconds: float, *, besides: np.ndarray
    ) -> np.ndarray:
        """Return the indices of the observations within `metres` and `seconds` of the tile, `besides` some others.

        They are in such an order that the first few are always an even sample of all.
        """
        rows, _ = self._observations_within(area, observations, metres, seconds)
        rows = np.setdiff1d(rows, besides)
        return rows[np.argsort(_sampling_keys(observations, rows))]

    def _observations_within(
        self, area: MapArea, observations: AveragedHeights, metres: float, seconds: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the indices of the observations near the tile, and the remoteness of each.

        The remoteness is hypot(distance / `metres`, lag / `seconds`), and an observation is near if that is under 1.
        """
        grid = area.grid
        begins = area.seconds[self.window.start] - 0.5 * area.step
        ends = area.seconds[self.window.stop - 1] + 0.5 * area.step

        # Time and latitude rule out most observations, before any distance is computed.
        start, stop = np.searchsorted(observations.seconds, [begins - seconds, ends + seconds])
        degrees = np.degrees(metres / EARTH_RADIUS) + grid.y[1] - grid.y[0]
        south = grid.y[self.patch.rows.start] - degrees
        north = grid.y[self.patch.rows.stop - 1] + degrees
        lat = observations.lat[start:stop]
        rows = start + np.flatnonzero((lat > south) & (lat < north))

        candidates = observations.take(rows)
        lag = np.maximum(np.maximum(begins - candidates.seconds, candidates.seconds - ends), 0)
        distance = self.patch.scales_away(grid, candidates.lon, candidates.lat) * self.patch.length_scale
        remoteness = np.hypot(distance / metres, lag / seconds)
        is_near = remoteness < 1
        return rows[is_near], remoteness[is_near]


def _sampling_keys(observations: AveragedHeights, rows: np.ndarray) -> np.ndarray:
    """Return a key for each of `rows`. The lowest keys pick an even sample, which is the same one in every tile."""
    return observations.numbers[rows] * _GOLDEN_RATIO % 1
