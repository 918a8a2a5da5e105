"""The places at which probabilities are scored, which are the centres of the coarser side's cells, and their tiles.

A **tile** is a part of the common area that is wide enough to have eddies of its own. Intervals resample the tiles.
"""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from xeddy.core import water
from xeddy.core.grid import Grid
from xeddy.core.rows import Rows
from xeddy.kernels import neighbors
from xeddy.statistics.probability import BinnedPlaces, add_cores_nearby
from xeddy.verification.common_ground import Comparison
from xeddy.verification.eddy_sets import OUTSIDE, Domain
from xeddy.verification.pairing import Coverage
from xeddy.verification.reference import search_tree

if TYPE_CHECKING:
    from scipy.spatial import KDTree

MOST_TILES = 48
_NARROWEST_TILE_IN_RADII = 4
# The centres of the tiles are chosen among at most so many places.
_SAMPLED_PLACES = 5000


@dataclass(frozen=True, eq=False)
class CommonCells:
    """The cells that lie within both sides. Every array has an entry for each."""

    comparison: Comparison
    grid: Grid  # that of the cells
    cell: np.ndarray  # the flat index on that grid
    places: BinnedPlaces
    area: np.ndarray
    forecast_cell: np.ndarray  # the flat index of the forecast's cell at that place
    reference_cell: np.ndarray
    tile_centres: "KDTree"

    @functools.cached_property
    def tile(self) -> np.ndarray:
        """The tile of each cell."""
        return self.tile_at(self.places.points)

    def tile_at(self, points: np.ndarray) -> np.ndarray:
        """Return the tile of each of the (n, 3) points."""
        return self.tile_centres.query(points)[1]

    def _cells_in(self, domain: Domain) -> np.ndarray:
        return self.forecast_cell if domain is self.comparison.forecast else self.reference_cell

    def members_with_data(self, coverage: Coverage) -> np.ndarray:
        """Count the members that have data in each cell."""
        counts = water.count_members_with_data(coverage.packed_water, coverage.domain.grid.shape)
        return counts.ravel()[self._cells_in(coverage.domain)]

    def probability(self, members: Rows, domain: Domain) -> tuple[np.ndarray, np.ndarray]:
        """Return the share of the members with a core within the radius of each cell, and how many have data there."""
        hits = np.zeros((1, self.cell.size), np.uint16)
        cores = self.comparison.points(members)
        packed_water = members.frame_values["water"]
        columns = np.arange(self.cell.size)
        add_cores_nearby(cores, members.frame, packed_water, self.places, self._cells_in(domain), columns, hits)
        with_data = self.members_with_data(Coverage.of(members, domain))
        return hits[0] / np.maximum(with_data, 1), with_data


def grid_of_cells(comparison: Comparison) -> Grid:
    """Return the coarser of the two grids. A table has none."""
    grids = [domain.grid for domain in (comparison.reference, comparison.forecast) if domain.has_edges]
    return max(grids, key=lambda grid: grid.cell_size)


@functools.lru_cache(maxsize=1)
def common_cells(comparison: Comparison) -> CommonCells:
    """Find the cells of a comparison. Every time of it uses the same ones."""
    grid = grid_of_cells(comparison)
    cell, _ = grid.nodes
    positions = {axis: np.broadcast_to(grid.centres[axis], grid.shape).ravel()[cell] for axis in comparison.axes}
    forecast_cell = _cells_under(comparison.forecast, grid, cell, positions)
    reference_cell = _cells_under(comparison.reference, grid, cell, positions)
    area = np.nan_to_num(grid.metric.area).ravel()[cell]
    is_common = (forecast_cell != OUTSIDE) & (reference_cell != OUTSIDE) & (area > 0)

    surface = comparison.surface
    points = surface.points({axis: values[is_common] for axis, values in positions.items()}).astype(float)
    bins = neighbors.sort_into_bins(points, comparison.chord, surface.periods)
    return CommonCells(
        comparison=comparison,
        grid=grid,
        cell=cell[is_common],
        places=BinnedPlaces(points, bins, comparison.chord, surface.periods),
        area=area[is_common],
        forecast_cell=forecast_cell[is_common],
        reference_cell=reference_cell[is_common],
        tile_centres=search_tree(_tile_centres(points, comparison), surface),
    )


def _cells_under(domain: Domain, grid: Grid, cell: np.ndarray, positions: dict[str, np.ndarray]) -> np.ndarray:
    """Return a side's own cell under each `cell` of `grid`, whose centres are at `positions`."""
    if domain.grid is grid:
        return np.where(domain.grid.selected_cells.ravel()[cell], cell, OUTSIDE)
    return domain.cells_at(positions)


def _tile_centres(points: np.ndarray, comparison: Comparison) -> np.ndarray:
    """Spread centres evenly over the points: each is the point that is farthest from those before it."""
    if not len(points):
        return np.zeros((1, 3))
    sample = points[:: len(points) // _SAMPLED_PLACES + 1]
    centres = [sample[len(sample) // 2]]
    distance = comparison.surface.distance(sample, centres[0])
    while len(centres) < MOST_TILES and distance.max() >= _NARROWEST_TILE_IN_RADII * comparison.radius:
        centres.append(sample[np.argmax(distance)])
        distance = np.minimum(distance, comparison.surface.distance(sample, centres[-1]))
    return np.array(centres)
