"""The share of members with a core near each point."""

import functools
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph

from xeddy.core import blocks, provenance, units
from xeddy.core import catalog as schema
from xeddy.core.catalog import Rows
from xeddy.core.grid import Grid, grid_coordinates
from xeddy.core.kinds import Kind, kind_of
from xeddy.errors import InputError
from xeddy.kernels import neighbors
from xeddy.kernels.compiled import kernel

SMALLEST_DEFAULT_RADIUS = 10e3
DEFAULT_RADIUS_IN_CELLS = 1.5

PROBABILITY_ATTRS = {"long_name": "probability of an eddy core nearby", "units": "1"}


def search_radius(radius: units.Length | None, grid: Grid) -> float:
    if radius is None:
        return max(SMALLEST_DEFAULT_RADIUS, DEFAULT_RADIUS_IN_CELLS * grid.cell_size)
    return units.metres(radius, "radius")


def member_blocks(catalog: xr.Dataset, *, makes_maps: bool = False) -> tuple[xr.Dataset, Grid]:
    """A catalog of members in blocks, and its grid."""
    if kind_of(catalog) == Kind.CONSENSUS:
        raise InputError("This is a consensus, which has no members left. Use the catalog that it was made from.")
    cells = catalog.sizes.get("y", 1) * catalog.sizes.get("x", 1) if makes_maps else None
    blocked = schema.chunk_catalog(catalog, cells_per_frame=cells)
    return blocked, Grid.from_dataset(blocked)


def probability(
    catalog: xr.Dataset, *, radius: units.Length | None = None, polarity: int | str | None = None
) -> xr.DataArray:
    """(time, y, x), NaN on land, with the area mean at each time as the coordinate `base_rate`."""
    blocked, grid = member_blocks(catalog, makes_maps=True)
    reach, sign = search_radius(radius, grid), schema.polarity_sign(polarity)
    rows = schema.compact(blocked, schema.position_columns(grid), polarity=sign, water=True)
    shared = blocks.share(grid)
    data = _summed_over_members(rows, shared, reach, grid.shape)
    base_rate = da.blockwise(_area_mean, "t", data, "tyx", shared, None, meta=np.empty(0))
    coords = grid_coordinates(blocked) | {
        "time": blocked["time"].variable,
        "base_rate": xr.Variable("time", base_rate, {"long_name": "mean probability over the water", "units": "1"}),
    }
    coords |= schema.spread_ratio_of(blocked, rows.chunks[1])
    attrs = provenance.attributes(
        {**blocked.attrs, **PROBABILITY_ATTRS}, radius=reach, polarity=sign, members=blocked.sizes["member"]
    )
    return schema.with_dims_of(xr.DataArray(data, coords, ("time", "y", "x"), "probability", attrs), catalog)


class _Tally(NamedTuple):
    """Over some members: (time, y, x) those with a core near each cell, (time,) those with data, and their water."""

    hits: np.ndarray
    valid: np.ndarray
    water: Any


def _summed_over_members(rows: da.Array, grid: Delayed, radius: float, shape: tuple[int, int]) -> da.Array:
    """A running sum along the members, so that memory does not grow with their number."""
    running, name = (f"{step}-{tokenize(rows, grid, radius)}" for step in ("tally", "probability"))
    graph: blocks.Graph = {}
    for m, t in np.ndindex(rows.numblocks):
        graph[running, m, t] = (_tally, (rows.name, m, t), (running, m - 1, t) if m else None, grid.key, radius)
        graph[name, t, 0, 0] = (_share, (running, m, t))
    layers = HighLevelGraph.from_collections(name, graph, dependencies=[rows, grid])
    return da.Array(layers, name, (rows.chunks[1], shape[:1], shape[1:]), meta=np.empty((0, 0, 0)))


@functools.lru_cache(maxsize=1)
def _node_bins(grid: Grid, reach: float) -> neighbors.Bins:
    return neighbors.sort_into_bins(grid.nodes[1], reach, grid.periods)


def _tally(rows: Rows, earlier: _Tally | None, grid: Grid, radius: float) -> _Tally:
    valid, water = rows.frame_values["valid"].sum(axis=0), rows.frame_values.get("water")
    if earlier is not None:
        valid, water = valid + earlier.valid, None if water is None else water | earlier.water
    hits = np.zeros((rows.shape[1], *grid.shape), np.uint16 if valid.max() < 2**16 else np.uint32)
    if earlier is not None:
        hits += earlier.hits
    # The margin keeps a cell at exactly `radius` inside, whatever the rounding.
    reach, points = grid.chord(radius) * (1 + 1e-9), grid.points(rows.positions).astype(float)
    bins = _node_bins(grid, reach)
    _count_hits(points, rows.frame, *grid.nodes, bins, reach, grid.periods, hits.reshape(len(hits), -1))
    return _Tally(hits, valid, water)


def _share(tally: _Tally) -> np.ndarray:
    share = tally.hits / np.where(tally.valid > 0, tally.valid, np.nan)[:, None, None]
    if tally.water is not None:
        share[~schema.unpack_water(tally.water[0], (share.shape[1], share.shape[2]))] = np.nan
    return share


@kernel
def _count_hits(
    cores: np.ndarray,
    frame: np.ndarray,
    cells: np.ndarray,
    nodes: np.ndarray,
    bins: neighbors.Bins,
    reach: float,
    periods: np.ndarray,
    hits: np.ndarray,
) -> None:
    found, distances = np.empty(len(nodes), np.int64), np.empty(len(nodes))
    last_counted = np.full(len(nodes), -1, np.int32)
    for core in range(len(cores)):
        time = frame[core] % len(hits)
        for k in range(neighbors.search(cores, core, nodes, bins, reach, periods, found, distances)):
            if last_counted[found[k]] != frame[core]:
                last_counted[found[k]] = frame[core]
                hits[time, cells[found[k]]] += 1


def _area_mean(nested: blocks.Nested, grid: Grid) -> np.ndarray:
    share = blocks.only_block(nested)
    area = np.nan_to_num(grid.metric.area)
    water = np.array([area[np.isfinite(frame)].sum() for frame in share])
    return np.array([np.nansum(frame * area) for frame in share]) / np.where(water > 0, water, np.nan)
