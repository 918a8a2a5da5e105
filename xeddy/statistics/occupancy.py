"""The share of members in which each cell is inside an eddy, among the members that have data there."""

from typing import Any

import numpy as np
import xarray as xr

from xeddy.core import catalog as schema
from xeddy.core import water
from xeddy.core.rows import Rows, compact_rows
from xeddy.statistics.interiors import eddy_interiors, has_outlines, interior_variables, longest_reach, mark_inside
from xeddy.statistics.places import RegionalGrid, catalog_for_places, without_unknown_places
from xeddy.statistics.share_maps import binned_cell_centres, share_map

OCCUPANCY_ATTRS: dict[str, Any] = {"long_name": "probability of being inside an eddy", "units": "1"}

# The width of the bins in which cells are searched for. It changes only the speed.
_SEARCH_BIN_IN_CELLS = 4


def occupancy(catalog: xr.Dataset, *, polarity: int | str | None = None) -> xr.DataArray:
    """Return the lazy (time, y, x) share of members in which a cell's centre is inside an eddy, which is NaN on land.

    The coordinate `base_rate` is its area mean at each time.
    """
    chunked, grid = catalog_for_places(catalog, makes_maps=True)
    chunked = without_unknown_places(chunked, grid, longest_reach(chunked))
    sign = schema.polarity_sign(polarity)
    rows = compact_rows(chunked, interior_variables(chunked, grid), polarity=sign, water=True)
    attrs = OCCUPANCY_ATTRS | {"inside": "outline" if has_outlines(chunked, grid) else "circle", "polarity": sign}
    return share_map(catalog, chunked, grid, rows, _count_inside, "occupancy", attrs)


def _count_inside(rows: Rows, grid: RegionalGrid, hits: np.ndarray) -> None:
    """Add to the (time, cell) `hits` the block's members in which a cell has data and is inside an eddy."""
    eddies = eddy_interiors(rows, grid)
    packed_water = rows.water(grid.shape)
    cells, centres = grid.selected_nodes
    bins = binned_cell_centres(grid, _SEARCH_BIN_IN_CELLS * grid.cell_size)
    for frame, (member, step) in enumerate(np.ndindex(rows.shape)):
        marks = np.zeros(cells.size, np.uint8)
        mark_inside(eddies, frame, centres, bins, grid.periods, marks)
        inside = cells[marks > 0]
        has_data = water.has_data_at(packed_water[member, step], inside)
        hits[step, inside[has_data]] += 1
