"""What is mapped: the cells, the water among them, its mean topography, and the times."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from scipy import ndimage

from xeddy.core import times
from xeddy.core.grid import Grid
from xeddy.core.sharing import SentWithoutCaches
from xeddy.estimation.altimetry.knots import NO_LAND, Land

# A track may run so many cells beyond the water's centres, along a coast that the cells draw roughly.
_COAST_IN_CELLS = 3


@dataclass(frozen=True, eq=False)
class Area(SentWithoutCaches):
    """`ds` has the standard coordinates, `water` and `land` (y, x), and `mdt` where it is known.

    A cell is neither water nor land where the mask or the mean topography does not reach.
    """

    ds: xr.Dataset
    step: float

    @cached_property
    def grid(self) -> Grid:
        return Grid.from_dataset(self.ds)

    @cached_property
    def seconds(self) -> np.ndarray:
        return times.in_seconds(self.ds["time"])

    @cached_property
    def water(self) -> np.ndarray:
        return self.ds["water"].values.astype(bool)

    @cached_property
    def mdt(self) -> np.ndarray | None:
        return self.ds["mdt"].values if "mdt" in self.ds else None

    @cached_property
    def land(self) -> Land:
        grid, land = self.grid, self.ds["land"].values.astype(np.float32)
        if not land.any():
            return NO_LAND
        # Smooth, so that an island casts no sharp shadow.
        share = ndimage.gaussian_filter(land, 0.7, mode=("nearest", "wrap" if grid.period_x else "nearest"))
        angles = np.radians([grid.x[0], grid.y[0], grid.x[1] - grid.x[0], grid.y[1] - grid.y[0]])
        west, south, dlon, dlat = angles.tolist()
        return Land(share, west, south, dlon, dlat, bool(grid.period_x))

    @cached_property
    def _nearest_water(self) -> tuple[np.ndarray, np.ndarray]:
        return ndimage.distance_transform_edt(~self.water, return_indices=True)

    def cells_of(self, lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The row and column of the nearest water, and whether the place is on the map's water or its coast."""
        positions = {"lon": lon, "lat": lat}
        cells, (distance, nearest) = self.grid.cells_at(positions), self._nearest_water
        is_mapped = self.grid.contains(*self.grid.indices(positions)) & (distance[cells] <= _COAST_IN_CELLS)
        return nearest[0][cells], nearest[1][cells], is_mapped

    def mdt_at(self, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """The mean topography, continued onto land and beyond the map."""
        assert self.mdt is not None
        filled = self.mdt[tuple(self._nearest_water[1])]
        return ndimage.map_coordinates(filled, self.grid.indices({"lon": lon, "lat": lat}), order=1, mode="nearest")
