"""The share of members with a core near each point, among those that have data there."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph

from xeddy.core import blocks, catalog_checks, provenance, units, water
from xeddy.core import catalog as schema
from xeddy.core.catalog import Rows
from xeddy.core.grid import Grid, grid_coordinates
from xeddy.core.kinds import Kind, kind_of
from xeddy.errors import InputError, warn
from xeddy.kernels import neighbors
from xeddy.kernels.compiled import leaf_kernel

SMALLEST_DEFAULT_RADIUS = 10e3
DEFAULT_RADIUS_IN_CELLS = 1.5

# Cores are said to be confined if their span along an axis is under this share of the water's, and this unlikely.
_CONFINED_SPAN, _CONFINED_CHANCE = 0.8, 0.01

# Adds a block's members to the (time, cell) hits.
Counter = Callable[[Rows, Grid, np.ndarray], None]

PROBABILITY_ATTRS: dict[str, Any] = {"long_name": "probability of an eddy core nearby", "units": "1"}


def search_radius(radius: units.Length | None, grid: Grid) -> float:
    if radius is None:
        return max(SMALLEST_DEFAULT_RADIUS, DEFAULT_RADIUS_IN_CELLS * grid.cell_size)
    return units.metres(radius, "radius", cell=grid.cell_size)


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
    count_near = functools.partial(_count_near, radius=reach)
    return share_map(
        catalog, blocked, grid, rows, count_near, "probability", PROBABILITY_ATTRS | {"radius": reach, "polarity": sign}
    )


def share_map(
    catalog: xr.Dataset,
    blocked: xr.Dataset,
    grid: Grid,
    rows: da.Array,
    count: Counter,
    name: str,
    attrs: Mapping[str, Any],
) -> xr.DataArray:
    """The share of the members with data that `count` finds in each cell, with its `base_rate`."""
    shared = blocks.share(grid)
    data = _summed_over_members(rows, shared, count, grid.shape, is_filtered=catalog_checks.is_filtered(catalog))
    base_rate = da.blockwise(_area_mean, "t", data, "tyx", shared, None, meta=np.empty(0))
    coords = grid_coordinates(blocked) | {
        "time": blocked["time"].variable,
        "base_rate": xr.Variable("time", base_rate, {"long_name": "mean probability over the water", "units": "1"}),
    }
    coords |= schema.spread_ratio_of(blocked, rows.chunks[1])
    attrs = provenance.attributes(blocked.attrs, members=blocked.sizes["member"], **attrs)
    return schema.with_dims_of(xr.DataArray(data, coords, ("time", "y", "x"), name, attrs), catalog)


class _Tally(NamedTuple):
    """Over some members."""

    hits: np.ndarray  # (time, y, x): those that count in each cell
    observers: np.ndarray  # (time, y, x): those with data in it
    members: int
    most_cores: int  # in any one frame


def _summed_over_members(
    rows: da.Array, grid: Delayed, count: Counter, shape: tuple[int, int], *, is_filtered: bool
) -> da.Array:
    """A running sum along the members, so that memory does not grow with their number."""
    running, name = (f"{step}-{tokenize(rows, grid, count, is_filtered)}" for step in ("tally", "probability"))
    graph: blocks.Graph = {}
    for m, t in np.ndindex(rows.numblocks):
        graph[running, m, t] = (_tally, (rows.name, m, t), (running, m - 1, t) if m else None, grid.key, count)
        graph[name, t, 0, 0] = (_share, (running, m, t), is_filtered)
    layers = HighLevelGraph.from_collections(name, graph, dependencies=[rows, grid])
    return da.Array(layers, name, (rows.chunks[1], shape[:1], shape[1:]), meta=np.empty((0, 0, 0)))


@functools.lru_cache(maxsize=1)
def node_bins(grid: Grid, reach: float) -> neighbors.Bins:
    return neighbors.sort_into_bins(grid.nodes[1], reach, grid.periods)


def _tally(rows: Rows, earlier: _Tally | None, grid: Grid, count: Counter) -> _Tally:
    members = rows.shape[0] + (0 if earlier is None else earlier.members)
    packed, dtype = rows.water(grid.shape), np.min_scalar_type(max(members, 2**8))
    observers = water.count_members_with_data(packed, grid.shape).astype(dtype)
    hits, most_cores = np.zeros_like(observers), int(np.bincount(rows.frame).max(initial=0))
    if earlier is not None:
        hits += earlier.hits
        observers += earlier.observers
        most_cores = max(most_cores, earlier.most_cores)
    count(rows, grid, hits.reshape(len(hits), -1))
    return _Tally(hits, observers, members, most_cores)


def _count_near(rows: Rows, grid: Grid, hits: np.ndarray, *, radius: float) -> None:
    packed = rows.water(grid.shape)
    # The margin keeps a cell at exactly `radius` inside, whatever the rounding.
    reach, points = grid.chord(radius) * (1 + 1e-9), grid.points(rows.positions).astype(float)
    frames, bins = np.array(packed).reshape(-1, packed.shape[-1]), node_bins(grid, reach)
    nodes = len(grid.nodes[0])
    scratch = np.empty(nodes, np.int64), np.empty(nodes), np.full(nodes, -1, np.int32)
    _count_hits(points, rows.frame, frames, *grid.nodes, bins, reach, grid.periods, scratch, hits)


def _share(tally: _Tally, is_filtered: bool) -> np.ndarray:
    if is_filtered and _is_confined(tally):
        warn(
            "The eddies that where(...) left lie in one part of the grid, and base_rate is a mean over all of it. To "
            "choose a place, use catalog.eddy.select(region=(west, east, south, north))."
        )
    return np.divide(tally.hits, tally.observers, out=np.full(tally.hits.shape, np.nan), where=tally.observers > 0)


def _is_confined(tally: _Tally) -> bool:
    """Whether the cores span much less of the water than as many would at random."""
    near, is_water, count = tally.hits.max(axis=0) > 0, tally.observers.max(axis=0) > 0, tally.most_cores
    if not near.any():
        return False
    spans = []
    for axis in (0, 1):
        reached, cells = np.flatnonzero(near.any(axis=axis)), is_water.sum(axis=axis)
        spans.append(cells[reached[0] : reached[-1] + 1].sum() / cells.sum())
    # The distribution function of the range of uniform points.
    chance = np.prod([count * span ** (count - 1) - (count - 1) * span**count for span in spans])
    return bool(min(spans) < _CONFINED_SPAN and chance < _CONFINED_CHANCE)


@leaf_kernel
def _count_hits(
    cores: np.ndarray,
    frame: np.ndarray,
    packed: np.ndarray,
    cells: np.ndarray,
    nodes: np.ndarray,
    bins: neighbors.Bins,
    reach: float,
    periods: np.ndarray,
    scratch: tuple[np.ndarray, np.ndarray, np.ndarray],
    hits: np.ndarray,
) -> None:
    found, distances, last_counted = scratch
    for core in range(len(cores)):
        time = frame[core] % len(hits)
        for k in range(neighbors.search(cores, core, nodes, bins, reach, periods, found, distances)):
            if last_counted[found[k]] != frame[core] and water.has_data(packed, frame[core], cells[found[k]]):
                last_counted[found[k]] = frame[core]
                hits[time, cells[found[k]]] += 1


def _area_mean(nested: blocks.Nested, grid: Grid) -> np.ndarray:
    share = blocks.only_block(nested)
    area = np.nan_to_num(grid.metric.area)
    water = np.array([area[np.isfinite(frame)].sum() for frame in share])
    return np.array([np.nansum(frame * area) for frame in share]) / np.where(water > 0, water, np.nan)
