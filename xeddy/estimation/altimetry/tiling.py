"""Cuts a map into windows in time and patches in space, so that no tile has too many observations around it.

`tiles` defines the terms: patch, window, tile, margin and halo.
"""

from dataclasses import dataclass

import numpy as np

from xeddy.core.earth import earth_centred
from xeddy.estimation.altimetry.area import MapArea
from xeddy.estimation.altimetry.covariance import Covariance, MappingConstants
from xeddy.estimation.altimetry.observations import AveragedHeights
from xeddy.estimation.altimetry.regions import RegionalCovariances
from xeddy.estimation.altimetry.tiles import FadingRange, Patch

_MOST_STEPS_IN_WINDOW = 32
_MOST_CELLS_ALONG_SIDE = 96
_FEWEST_CELLS_ALONG_SIDE = 4
_FEWEST_CELLS_IN_MARGIN = 2
_MOST_CELLS_IN_MARGIN = _MOST_CELLS_ALONG_SIDE // 4
# The observations around a patch are counted in a sample of at most this size.
_MOST_OBSERVATIONS_COUNTED = 200_000


def cut_into_windows(area: MapArea, regions: RegionalCovariances, constants: MappingConstants) -> list[FadingRange]:
    """Cut the map's times into windows of nearly equal length, which follows the eddies' time scale."""
    steps = area.seconds.size
    steps_per_scale = regions.typical.time_scale / area.step
    ideal_length = np.clip(constants.tile_duration * steps_per_scale, 1, _MOST_STEPS_IN_WINDOW)
    count = max(1, round(steps / ideal_length))
    edges = np.arange(count + 1) * steps // count
    margin = min(int(np.ceil(constants.blend * steps_per_scale / 2)), steps // count // 2)
    return [FadingRange(int(start), int(stop), margin) for start, stop in zip(edges, edges[1:])]


def cut_into_patches(
    area: MapArea, observations: AveragedHeights, regions: RegionalCovariances, constants: MappingConstants
) -> list[Patch]:
    """Halve the map until each patch's tiles have few enough observations. Parts with no water are left out."""
    stride = observations.lon.size // _MOST_OBSERVATIONS_COUNTED + 1
    # A tile sees its own window, a halo before it and a halo after it. A halo narrows in space as the lag grows, so the
    # two count as only 1.5.
    seconds_seen = (constants.tile_duration + 1.5 * constants.halo) * regions.typical.time_scale
    share_of_record = min(1.0, seconds_seen / max(np.ptp(observations.seconds), 1.0))
    cutter = _PatchCutter(area, regions, constants, observations_per_sample=stride * share_of_record)
    ny, nx = area.grid.shape
    return cutter.cut(range(ny), range(nx), observations.lon[::stride], observations.lat[::stride])


@dataclass(frozen=True)
class _PatchCutter:
    """What stays the same while the map is halved again and again."""

    area: MapArea
    regions: RegionalCovariances
    constants: MappingConstants
    observations_per_sample: float  # how many of one tile's observations each sampled observation stands for

    def cut(self, rows: range, columns: range, lon: np.ndarray, lat: np.ndarray) -> list[Patch]:
        """Return the patches of a rectangle of cells. `lon` and `lat` are the sampled observations in and around it."""
        j, i = np.nonzero(self.area.water[rows.start : rows.stop, columns.start : columns.stop])
        if j.size == 0:
            return []
        # The rectangle shrinks to fit its water.
        rows = rows[j.min() : j.max() + 1]
        columns = columns[i.min() : i.max() + 1]

        grid = self.area.grid
        middle = (rows[len(rows) // 2], columns[len(columns) // 2])
        covariance = self._covariance_at(*middle)
        dx, dy = grid.cell_sides
        rows_per_scale = covariance.length_scale / np.broadcast_to(dy, grid.shape)[middle]
        columns_per_scale = covariance.length_scale / np.broadcast_to(dx, grid.shape)[middle]
        patch = Patch(
            self._with_margin(rows, rows_per_scale),
            self._with_margin(columns, columns_per_scale),
            covariance.length_scale,
            covariance.time_scale,
        )
        is_near = patch.scales_away(grid, lon, lat) < self.constants.halo
        lon = lon[is_near]
        lat = lat[is_near]

        halves = self._halves(rows, columns, len(rows) / rows_per_scale, len(columns) / columns_per_scale, lon.size)
        if not halves:
            return [patch]
        patches = []
        for half_rows, half_columns in halves:
            patches += self.cut(half_rows, half_columns, lon, lat)
        return patches

    def _covariance_at(self, row: int, column: int) -> Covariance:
        """Return the covariance of the region that counts most in one cell."""
        point = earth_centred(self.area.grid.x[[column]], self.area.grid.y[[row]])
        weights = self.regions.weights(point, self.constants.region_blend)
        return self.regions.covariances[int(weights.argmax())]

    def _with_margin(self, cells: range, cells_per_scale: float) -> FadingRange:
        """Give one side of a patch a margin, which follows the eddies' scale and is at least a tenth of the side."""
        margin = np.ceil(max(self.constants.blend * cells_per_scale, len(cells) / 10))
        margin = np.clip(margin, _FEWEST_CELLS_IN_MARGIN, _MOST_CELLS_IN_MARGIN)
        return FadingRange(cells.start, cells.stop, int(margin))

    def _halves(
        self, rows: range, columns: range, height: float, width: float, samples: int
    ) -> list[tuple[range, range]]:
        """Return the rows and columns of a rectangle's two halves, or an empty list if it should stay whole.

        `height` and `width` are in the eddies' length scale, and `samples` counts the sampled observations near it.
        """
        if max(len(rows), len(columns)) > _MOST_CELLS_ALONG_SIDE:
            halve_rows = len(rows) > len(columns)
        else:
            halve_rows = height > width
            cells = len(rows) if halve_rows else len(columns)
            is_crowded = samples * self.observations_per_sample > self.constants.tile_observations
            can_halve = max(height, width) >= 2 * self.constants.smallest_tile and cells >= 2 * _FEWEST_CELLS_ALONG_SIDE
            if not (is_crowded and can_halve):
                return []
        if halve_rows:
            middle = len(rows) // 2
            return [(rows[:middle], columns), (rows[middle:], columns)]
        middle = len(columns) // 2
        return [(rows, columns[:middle]), (rows, columns[middle:])]
