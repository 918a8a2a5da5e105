"""The share of members in which each cell is inside an eddy."""

from typing import Any

import numpy as np
import xarray as xr

from xeddy.core import catalog as schema
from xeddy.core import water
from xeddy.core.catalog import Rows
from xeddy.core.grid import Grid
from xeddy.statistics.interiors import mark_inside, shape_variables, shapes_of
from xeddy.statistics.probability import member_blocks, node_bins, share_map

OCCUPANCY_ATTRS: dict[str, Any] = {"long_name": "probability of being inside an eddy", "units": "1"}

_BIN_IN_CELLS = 4


def occupancy(catalog: xr.Dataset, *, polarity: int | str | None = None) -> xr.DataArray:
    """(time, y, x), NaN on land, with the area mean at each time as the coordinate `base_rate`."""
    blocked, grid = member_blocks(catalog, makes_maps=True)
    sign, names = schema.polarity_sign(polarity), shape_variables(blocked, grid)
    rows = schema.compact(blocked, names, polarity=sign, water=True)
    inside = "outline" if names[-1].startswith("boundary") else "circle"
    return share_map(
        catalog, blocked, grid, rows, _count_inside, "occupancy", OCCUPANCY_ATTRS | {"inside": inside, "polarity": sign}
    )


def _count_inside(rows: Rows, grid: Grid, hits: np.ndarray) -> None:
    shapes, (cells, nodes), packed = shapes_of(rows, grid), grid.nodes, rows.water(grid.shape)
    bins = node_bins(grid, _BIN_IN_CELLS * grid.cell_size)
    for frame, (member, time) in enumerate(np.ndindex(rows.shape)):
        marks = np.zeros(cells.size, np.uint8)
        mark_inside(shapes, frame, nodes, bins, grid.periods, marks)
        inside = cells[marks > 0]
        hits[time, inside[water.has_data_at(packed[member, time], inside)]] += 1
