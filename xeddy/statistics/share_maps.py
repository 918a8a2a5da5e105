"""Maps of the share of members that have an eddy at each cell, among the members that have data there.

`probability` and `occupancy` are both such maps. They differ only in what counts as a hit: a member's having an eddy
at a cell.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph

from xeddy.core import blocks, catalog_checks, provenance, water
from xeddy.core import catalog as schema
from xeddy.core.grid_coordinates import grid_coordinates
from xeddy.core.intervals import time_coordinates
from xeddy.core.rows import Rows
from xeddy.errors import warn
from xeddy.kernels import neighbors
from xeddy.statistics.places import RegionalGrid

# Cores count as confined to a region if they span under this share of the water along an axis, and if cores at random
# places would span so little with a probability under the second number.
_CONFINED_SPAN = 0.8
_CONFINED_P_VALUE = 0.01

# A function that takes a block's eddies, the grid and a (time, cell) array, and adds 1 to that for each member's hit.
HitCounter = Callable[[Rows, RegionalGrid, np.ndarray], None]


class _HitTally(NamedTuple):
    """Running totals over the members so far, for one block of time."""

    hits: np.ndarray  # (time, y, x): the number of members with a hit in each cell
    members_with_data: np.ndarray  # (time, y, x)
    member_count: int
    most_cores: int  # in any one frame


def share_map(
    catalog: xr.Dataset,
    chunked: xr.Dataset,
    grid: RegionalGrid,
    rows: da.Array,
    count_hits: HitCounter,
    name: str,
    attrs: Mapping[str, Any],
) -> xr.DataArray:
    """Return the lazy (time, y, x) share of members with a hit, and its area mean as the coordinate `base_rate`.

    `catalog` is the user's, `chunked` and `grid` are from `catalog_for_places`, and `rows` holds the `Rows` of each
    block with its water. The share is on the user's grid, and is NaN where no member has data.
    """
    shared_grid = blocks.as_graph_node(grid)
    shape = (catalog.sizes["y"], catalog.sizes["x"])
    share = _share_graph(rows, shared_grid, count_hits, shape, is_filtered=catalog_checks.is_filtered(catalog))
    base_rate = da.blockwise(_area_mean, "t", share, "tyx", shared_grid, None, meta=np.empty(0))
    coords = grid_coordinates(catalog.drop_encoding()) | {
        **time_coordinates(chunked),
        "base_rate": xr.Variable("time", base_rate, {"long_name": "mean probability over the water", "units": "1"}),
    }
    coords |= schema.spread_ratio_of(catalog, rows.chunks[1])
    attrs = provenance.attributes(chunked.attrs, members=chunked.sizes["member"], **attrs)
    return schema.with_dims_of(xr.DataArray(share, coords, ("time", "y", "x"), name, attrs), catalog)


@functools.lru_cache(maxsize=1)
def binned_cell_centres(grid: RegionalGrid, bin_width: float) -> neighbors.Bins:
    """Return the centres of the selected cells, sorted into bins for searching. Every block uses the same ones."""
    _, centres = grid.selected_nodes
    return neighbors.sort_into_bins(centres, bin_width, grid.periods)


def _share_graph(
    rows: da.Array, grid: Delayed, count_hits: HitCounter, shape: tuple[int, int], *, is_filtered: bool
) -> da.Array:
    """Return the lazy share. Blocks of members are added in a chain, so memory does not grow with their number."""
    token = tokenize(rows, grid, count_hits, is_filtered)
    tally = f"tally-{token}"
    share = f"probability-{token}"
    member_blocks, time_blocks = rows.numblocks
    graph: blocks.Graph = {}
    for t in range(time_blocks):
        for m in range(member_blocks):
            previous = (tally, m - 1, t) if m > 0 else None
            graph[tally, m, t] = (_add_block, (rows.name, m, t), previous, grid.key, count_hits)
        graph[share, t, 0, 0] = (_share_of_members, (tally, member_blocks - 1, t), grid.key, is_filtered)
    layers = HighLevelGraph.from_collections(share, graph, dependencies=[rows, grid])
    ny, nx = shape
    return da.Array(layers, share, (rows.chunks[1], (ny,), (nx,)), meta=np.empty((0, 0, 0)))


def _add_block(rows: Rows, earlier: _HitTally | None, grid: RegionalGrid, count_hits: HitCounter) -> _HitTally:
    """Return the totals over the `earlier` members, if there are any, and the members of one more block."""
    member_count = rows.shape[0]
    if earlier is not None:
        member_count += earlier.member_count
    # Counts take 16 bits for any usual number of members, so that the kernels compile for one type.
    dtype = np.promote_types(np.min_scalar_type(member_count), np.uint16)
    members_with_data = water.count_members_with_data(rows.water(grid.shape), grid.shape).astype(dtype)
    hits = np.zeros_like(members_with_data)
    most_cores = int(np.bincount(rows.frame).max(initial=0))
    if earlier is not None:
        hits += earlier.hits
        members_with_data += earlier.members_with_data
        most_cores = max(most_cores, earlier.most_cores)
    count_hits(rows, grid, hits.reshape(len(hits), -1))
    return _HitTally(hits, members_with_data, member_count, most_cores)


def _share_of_members(tally: _HitTally, grid: RegionalGrid, is_filtered: bool) -> np.ndarray:
    """Return the (time, y, x) share from the totals over all members.

    `is_filtered` says that the user dropped eddies with `Dataset.where`. That leaves the grid whole, so if it was used
    to choose a region, the area mean is too low, and this warns.
    """
    if is_filtered and _is_confined(tally):
        warn(
            "The eddies that where(...) left lie in one part of the grid, and base_rate is a mean over all of it. To "
            "choose a place, use catalog.eddy.select(region=(west, east, south, north))."
        )
    share = np.full(tally.hits.shape, np.nan)
    np.divide(tally.hits, tally.members_with_data, out=share, where=tally.members_with_data > 0)
    return grid.cut(share, np.nan)


def _is_confined(tally: _HitTally) -> bool:
    """Say whether the hits span much less of the water than those of as many cores at random places would."""
    is_hit = tally.hits.max(axis=0) > 0
    if not is_hit.any():
        return False
    is_water = tally.members_with_data.max(axis=0) > 0
    spans = []
    for axis in (0, 1):
        lines_hit = np.flatnonzero(is_hit.any(axis=axis))
        water_per_line = is_water.sum(axis=axis)
        spans.append(water_per_line[lines_hit[0] : lines_hit[-1] + 1].sum() / water_per_line.sum())
    # Each factor is the probability that n uniform points span no more than that share of an axis.
    n = tally.most_cores
    p_value = np.prod([n * span ** (n - 1) - (n - 1) * span**n for span in spans])
    return bool(min(spans) < _CONFINED_SPAN and p_value < _CONFINED_P_VALUE)


def _area_mean(share: blocks.Nested, grid: RegionalGrid) -> np.ndarray:
    """Return the area-weighted mean of a (time, y, x) block over the cells with data, at each time."""
    maps = blocks.only_block(share)
    area = np.nan_to_num(grid.cut(grid.metric.area, np.nan))
    water_area = np.array([area[np.isfinite(values)].sum() for values in maps])
    integral = np.array([np.nansum(values * area) for values in maps])
    return integral / np.where(water_area > 0, water_area, np.nan)
