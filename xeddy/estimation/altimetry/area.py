"""What is mapped: the cells, the water among them, its mean dynamic topography, and the times."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from scipy import ndimage

from xeddy.core import times
from xeddy.core.grid import Grid
from xeddy.core.sharing import SentWithoutCaches
from xeddy.estimation.altimetry.knot_weights import NO_LAND, LandShare

# The cells draw a coast only roughly, so an observation this many cells from the nearest water still counts as on it.
_COAST_IN_CELLS = 3
# Land is smoothed over so many cells, so that an island casts no sharp shadow in the covariance.
_LAND_SMOOTHING_IN_CELLS = 0.7


@dataclass(frozen=True, eq=False)
class MapArea(SentWithoutCaches):
    """The cells and the times of a map of sea level, on a regular grid of longitude and latitude.

    `ds` has the standard coordinates, the (y, x) flags `water` and `land`, and `mdt` if the user gave one. A cell that
    the mask or the mean dynamic topography does not reach is neither water nor land.
    """

    ds: xr.Dataset
    step: float  # the seconds between the map's times

    @cached_property
    def grid(self) -> Grid:
        return Grid.from_dataset(self.ds)

    @cached_property
    def seconds(self) -> np.ndarray:
        """The map's times, in seconds since 1970."""
        return times.in_seconds(self.ds["time"])

    @cached_property
    def water(self) -> np.ndarray:
        """The (y, x) flags of the cells that get a value."""
        return self.ds["water"].values.astype(bool)

    @cached_property
    def mdt(self) -> np.ndarray | None:
        """The (y, x) mean dynamic topography in metres, with NaN off the water, or None if there is none."""
        return self.ds["mdt"].values if "mdt" in self.ds else None

    @cached_property
    def land(self) -> LandShare:
        """The land, in the form in which it weakens the covariance between places on either side of it."""
        is_land = self.ds["land"].values.astype(np.float32)
        if not is_land.any():
            return NO_LAND
        grid = self.grid
        wraps = bool(grid.period_x)
        edges = ("nearest", "wrap" if wraps else "nearest")
        return LandShare(
            share=ndimage.gaussian_filter(is_land, _LAND_SMOOTHING_IN_CELLS, mode=edges),
            west=float(np.radians(grid.x[0])),
            south=float(np.radians(grid.y[0])),
            dlon=float(np.radians(grid.x[1] - grid.x[0])),
            dlat=float(np.radians(grid.y[1] - grid.y[0])),
            wraps=wraps,
        )

    @cached_property
    def _nearest_water(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each (y, x) cell, the row and the column of the nearest cell of water, and how many cells away it is."""
        distance, (rows, columns) = ndimage.distance_transform_edt(~self.water, return_indices=True)
        return rows, columns, distance

    def nearest_water_cell(self, lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the row and the column of the cell of water that is nearest to each place."""
        rows, columns, _ = self._nearest_water
        cells = self.grid.cells_at({"lon": lon, "lat": lat})
        return rows[cells], columns[cells]

    def is_on_water(self, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """Say whether each place lies inside the map, and on its water or its coast."""
        _, _, distance = self._nearest_water
        indices = self.grid.indices({"lon": lon, "lat": lat})
        return self.grid.contains(*indices) & (distance[self.grid.cells_of(*indices)] <= _COAST_IN_CELLS)

    def mdt_at(self, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """Interpolate the mean dynamic topography to places. On land and beyond the map, the nearest water's holds."""
        assert self.mdt is not None
        rows, columns, _ = self._nearest_water
        indices = self.grid.indices({"lon": lon, "lat": lat})
        return ndimage.map_coordinates(self.mdt[rows, columns], indices, order=1, mode="nearest")
