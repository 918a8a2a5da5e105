"""Cuts a map into tiles in space and time, each with few enough observations around it for one dense solve."""

from typing import NamedTuple

import numpy as np

from xeddy.core.grid import EARTH_RADIUS, Grid, earth_centred
from xeddy.estimation.altimetry.area import Area
from xeddy.estimation.altimetry.covariance import Constants
from xeddy.estimation.altimetry.fitting import Regions
from xeddy.estimation.altimetry.observations import Observations

_MOST_CELLS, _FEWEST_CELLS, _MOST_STEPS = 96, 4, 32  # along a tile's side
_GOLDEN = (5**0.5 - 1) / 2


class Span(NamedTuple):
    """The indices from `start` to `stop` of an axis, and `margin` more on each side, over which its weight fades."""

    start: int
    stop: int
    margin: int

    def reach(self, size: int, wraps: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The indices, margins included, and their weights."""
        if self.stop - self.start == size:
            return np.arange(size), np.ones(size)
        margin = min(self.margin, (size - (self.stop - self.start)) // 2) if wraps else self.margin
        indices = np.arange(self.start - margin, self.stop + margin)
        inward = np.minimum(indices - indices[0], indices[-1] - indices) + 0.5
        ramp = np.minimum(inward / max(2 * margin, 0.5), 1)
        weights = ramp**2 * (3 - 2 * ramp)
        kept = slice(None) if wraps else (indices >= 0) & (indices < size)
        return indices[kept] % size, weights[kept]


class Patch(NamedTuple):
    """A tile's part of the map."""

    rows: Span
    columns: Span
    length_scale: float
    time_scale: float

    def cells(self, area: Area) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The row, column and weight of each cell of water, margins included."""
        (rows, along_y), (columns, along_x) = map(Span.reach, self[:2], area.grid.shape, area.grid.periodic)
        j, i = np.nonzero(area.water[np.ix_(rows, columns)])
        return rows[j], columns[i], along_y[j] * along_x[i]

    def distance(self, grid: Grid, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """From the patch, without its margins, in length scales."""
        (south, north), (west, east) = (
            axis[0] + (axis[1] - axis[0]) * (np.array(span[:2]) - 0.5)
            for axis, span in ((grid.y, self.rows), (grid.x, self.columns))
        )
        turned = (lon - (west + east) / 2 + 180) % 360 - 180 + (west + east) / 2
        nearest = earth_centred(np.clip(turned, west, east), np.clip(lat, south, north))
        return np.linalg.norm(earth_centred(lon, lat) - nearest, axis=-1) / self.length_scale


class Tile(NamedTuple):
    patch: Patch
    steps: Span

    def choose_observations(
        self, area: Area, observations: Observations, halo: float, large_length_scale: float, constants: Constants
    ) -> np.ndarray:
        """The rows within `halo` scales of the tile, or the nearest of them where they are too many.

        Where they are few, an even sample of those further away is added. Tiles in unobserved water would otherwise
        disagree on the large scales, and their seams would show as currents.
        """
        patch, grid = self.patch, area.grid
        first, last = area.seconds[[self.steps.start, self.steps.stop - 1]] + np.array([-0.5, 0.5]) * area.step

        def within(metres: float, seconds: float) -> tuple[np.ndarray, np.ndarray]:
            """The rows in that ellipse around the tile, and how far out in it they are."""
            start, stop = np.searchsorted(observations.seconds, [first - seconds, last + seconds])
            band = np.degrees(metres / EARTH_RADIUS) + grid.y[1] - grid.y[0]
            lat, (south, north) = observations.lat[start:stop], grid.y[[patch.rows.start, patch.rows.stop - 1]]
            rows = start + np.flatnonzero((lat > south - band) & (lat < north + band))
            near = observations.take(rows)
            lag = np.maximum(np.maximum(first - near.seconds, near.seconds - last), 0)
            away = np.hypot(patch.distance(grid, near.lon, near.lat) * patch.length_scale / metres, lag / seconds)
            return rows[away < 1], away[away < 1]

        rows, away = within(halo * patch.length_scale, halo * patch.time_scale)
        # Those inside the tile are all equally near. If even they are too many, an even sample is kept.
        rows = rows[np.lexsort((_shuffled(observations, rows), away))[: constants.most_observations]]
        if large_length_scale and rows.size < constants.fewest_observations:
            far = np.setdiff1d(within(constants.large_halo * large_length_scale, 2 * halo * patch.time_scale)[0], rows)
            rows = np.append(
                rows, far[np.argsort(_shuffled(observations, far))[: constants.fewest_observations - rows.size]]
            )
        return np.sort(rows)


def _shuffled(observations: Observations, rows: np.ndarray) -> np.ndarray:
    """Keys whose lowest are an even sample, and the same one in every tile."""
    return observations.numbers[rows] * _GOLDEN % 1


def cut_into_windows(area: Area, regions: Regions, constants: Constants) -> list[Span]:
    steps, per_scale = area.seconds.size, regions.typical.time_scale / area.step
    count = max(1, round(steps / np.clip(constants.tile_duration * per_scale, 1, _MOST_STEPS)))
    edges = np.arange(count + 1) * steps // count
    margin = min(int(np.ceil(constants.blend * per_scale / 2)), steps // count // 2)
    return [Span(int(start), int(stop), margin) for start, stop in zip(edges, edges[1:])]


def cut_into_patches(area: Area, observations: Observations, regions: Regions, constants: Constants) -> list[Patch]:
    """Halve the map until each part's tiles have few enough observations. Parts with no water are left out."""
    grid, stride = area.grid, observations.lon.size // 200_000 + 1
    duration = (constants.tile_duration + 1.5 * constants.halo) * regions.typical.time_scale
    per_tile = stride * min(1.0, duration / max(np.ptp(observations.seconds), 1.0))
    dx, dy = (np.broadcast_to(side, grid.shape) for side in grid.cell_sides)

    def split(rows: range, columns: range, lon: np.ndarray, lat: np.ndarray) -> list[Patch]:
        j, i = np.nonzero(area.water[rows.start : rows.stop, columns.start : columns.stop])
        if j.size == 0:
            return []
        rows, columns = rows[j.min() : j.max() + 1], columns[i.min() : i.max() + 1]
        middle = rows[len(rows) // 2], columns[len(columns) // 2]
        weights = regions.weights(earth_centred(grid.x[[middle[1]]], grid.y[[middle[0]]]), constants.region_blend)
        own = regions.covariances[int(weights.argmax())]
        cells = own.length_scale / dy[middle], own.length_scale / dx[middle]
        spans = [
            Span(
                axis.start,
                axis.stop,
                int(np.clip(np.ceil(max(constants.blend * per_scale, len(axis) / 10)), 2, _MOST_CELLS // 4)),
            )
            for axis, per_scale in zip((rows, columns), cells)
        ]
        patch = Patch(spans[0], spans[1], own.length_scale, own.time_scale)
        away = patch.distance(grid, lon, lat)
        lon, lat = lon[away < constants.halo], lat[away < constants.halo]
        sides = len(rows) / cells[0], len(columns) / cells[1]
        if max(len(rows), len(columns)) > _MOST_CELLS:
            along_y = len(rows) > len(columns)
        else:
            along_y = sides[0] > sides[1]
            is_crowded = lon.size * per_tile > constants.tile_observations
            can_halve = (
                max(sides) >= 2 * constants.smallest_tile and len(rows if along_y else columns) >= 2 * _FEWEST_CELLS
            )
            if not (is_crowded and can_halve):
                return [patch]
        if along_y:
            halves = [(rows[: len(rows) // 2], columns), (rows[len(rows) // 2 :], columns)]
        else:
            halves = [(rows, columns[: len(columns) // 2]), (rows, columns[len(columns) // 2 :])]
        return [patch for half in halves for patch in split(*half, lon, lat)]

    return split(range(grid.y.size), range(grid.x.size), observations.lon[::stride], observations.lat[::stride])
