"""The share of members with an eddy's core near each cell, among the members that have data there."""

import functools
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xeddy.core import catalog as schema
from xeddy.core import units, water
from xeddy.core.rows import Rows, compact_rows
from xeddy.kernels import neighbors
from xeddy.kernels.compiled import leaf_kernel
from xeddy.statistics.inputs import search_radius
from xeddy.statistics.places import RegionalGrid, catalog_for_places, without_unknown_places
from xeddy.statistics.rounding import DISTANCE_MARGIN
from xeddy.statistics.share_maps import binned_cell_centres, share_map

PROBABILITY_ATTRS: dict[str, Any] = {"long_name": "probability of an eddy core nearby", "units": "1"}


class BinnedPlaces(NamedTuple):
    """Places that are ready to be searched for those within `chord` metres of a core."""

    points: np.ndarray  # (place, 3)
    bins: neighbors.Bins
    chord: float
    periods: np.ndarray


def probability(
    catalog: xr.Dataset, *, radius: units.Length | None = None, polarity: int | str | None = None
) -> xr.DataArray:
    """Return the lazy (time, y, x) share of members with a core within `radius`, which is NaN on land.

    The coordinate `base_rate` is its area mean at each time.
    """
    chunked, grid = catalog_for_places(catalog, makes_maps=True)
    radius = search_radius(radius, grid)
    chunked = without_unknown_places(chunked, grid, radius)
    sign = schema.polarity_sign(polarity)
    rows = compact_rows(chunked, schema.position_columns(grid), polarity=sign, water=True)
    count_hits = functools.partial(_count_cores_nearby, radius=radius)
    attrs = PROBABILITY_ATTRS | {"radius": radius, "polarity": sign}
    return share_map(catalog, chunked, grid, rows, count_hits, "probability", attrs)


def _count_cores_nearby(rows: Rows, grid: RegionalGrid, hits: np.ndarray, *, radius: float) -> None:
    """Add to the (time, cell) `hits` the block's members that have data in a cell and a core within `radius` of it."""
    chord = grid.chord(radius) * DISTANCE_MARGIN
    cells, centres = grid.selected_nodes
    places = BinnedPlaces(centres, binned_cell_centres(grid, chord), chord, grid.periods)
    cores = grid.points(rows.positions)
    add_cores_nearby(cores, rows.frame, rows.water(grid.shape), places, cells, cells, hits)


def add_cores_nearby(
    cores: np.ndarray,
    frame_of_core: np.ndarray,
    packed_water: np.ndarray,
    places: BinnedPlaces,
    cells: np.ndarray,
    columns: np.ndarray,
    hits: np.ndarray,
) -> None:
    """Add to `hits` the members that have data at each of the `places` and a core near it.

    The (core, 3) points `cores` are in order of frame, and the water is (member, time, byte). Each place lies in one
    of the water's flat `cells`, and is counted in one of the `columns` of the (time, column) array `hits`.
    """
    water_by_frame = np.array(packed_water).reshape(-1, packed_water.shape[-1])
    buffers = (np.empty(cells.size, np.int64), np.empty(cells.size), np.full(cells.size, -1, np.int32))
    _add_hits(cores.astype(float), frame_of_core, water_by_frame, cells, columns, *places, buffers, hits)


@leaf_kernel
def _add_hits(
    cores: np.ndarray,
    frame_of_core: np.ndarray,
    packed_water: np.ndarray,
    cells: np.ndarray,
    columns: np.ndarray,
    centres: np.ndarray,
    bins: neighbors.Bins,
    chord: float,
    periods: np.ndarray,
    buffers: tuple[np.ndarray, np.ndarray, np.ndarray],
    hits: np.ndarray,
) -> None:
    """Do the work of `add_cores_nearby`. Each of the `buffers` has an entry for each centre, -1 in the last."""
    nearby, distances, last_frame_counted = buffers
    for core in range(len(cores)):
        frame = frame_of_core[core]
        step = frame % len(hits)
        nearby_count = neighbors.search(cores, core, centres, bins, chord, periods, nearby, distances)
        for k in range(nearby_count):
            centre = nearby[k]
            # A cell that is near several cores of one frame counts once.
            if last_frame_counted[centre] != frame and water.has_data(packed_water, frame, cells[centre]):
                last_frame_counted[centre] = frame
                hits[step, columns[centre]] += 1
