"""Gives a statistic of a place every eddy that bears on it, also when the catalog is a selected region.

Such a statistic is computed from the whole catalog (see `xeddy.core.surroundings`), and reported in the region alone.
Where the surroundings are lost, it is left unknown as far from the region's border as an eddy outside could reach.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import dask.array as da
import numpy as np
import xarray as xr
from scipy import ndimage

from xeddy.core import blocks, surroundings, water
from xeddy.core import catalog as schema
from xeddy.core.axis import index_of, nearest_index
from xeddy.core.grid import Grid
from xeddy.core.rows import Rows, slots_in_order
from xeddy.errors import warn
from xeddy.statistics.inputs import chunked_with_grid
from xeddy.statistics.selection import Region, is_inside, selected_regions

LOST_SURROUNDINGS = (
    "This region of a catalog has lost the eddies around it, through where(...), a cut of its slots or a join."
)
HOW_TO_KEEP_SURROUNDINGS = "Call select(region=) last, or filter with select's own options."
# No criterion finds a closed eddy whose core is within so many cells of the centre of an outermost cell.
_ON_EDGE_IN_CELLS = 0.4


@dataclass(frozen=True, eq=False)
class RegionalGrid(Grid):
    """A whole grid that knows which part of it was selected. With no selection, that part is all of it."""

    regions: tuple[Region, ...] = ()  # the selected part lies in every one of these
    rows: np.ndarray | None = None  # the rows and the columns that the selection's own grid has
    columns: np.ndarray | None = None
    has_lost_surroundings: bool = False

    @cached_property
    def selected_cells(self) -> np.ndarray:
        """The (y, x) flags of the cells whose centres lie in the selected part."""
        return np.broadcast_to(self.is_selected(self.centres), self.shape)

    @cached_property
    def selected_nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """Those of `nodes` that lie in the selected part."""
        cells, centres = self.nodes
        if not self.regions:
            return cells, centres
        is_selected = self.selected_cells.ravel()[cells]
        return cells[is_selected], centres[is_selected]

    def is_selected(self, positions: dict[str, np.ndarray]) -> np.ndarray:
        """Say whether positions lie in the selected part. With no selection, the answer is a single True."""
        is_selected = np.array(True)
        for region in self.regions:
            is_selected = is_selected & is_inside(positions, region, self)
        return is_selected

    def contains(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """Say whether fractional indices lie in the selected part, or in a cell whose centre does."""
        inside = super().contains(row, column)
        if self.regions:
            row = row[inside]
            column = column[inside]
            in_selected_cell = self.selected_cells[self.cells_of(row, column)]
            inside[inside.copy()] = in_selected_cell | self.is_selected(self.positions(row, column))
        return inside

    def cut(self, maps: np.ndarray, fill: float) -> np.ndarray:
        """Return (..., y, x) maps on the selection's own grid, with `fill` in the cells outside the selected part."""
        if self.rows is None or self.columns is None:
            return maps
        rows, columns = np.ix_(self.rows, self.columns)
        return np.where(self.selected_cells[rows, columns], maps[..., rows, columns], fill)

    def known_distance(self, points: np.ndarray) -> np.ndarray:
        """Return the chord in metres within which every core is known, around each of the (n, 3) points."""
        from scipy.spatial import KDTree

        if not self.has_lost_surroundings:
            return np.full(len(points), np.inf)
        # A periodic axis has no border, so the cells beyond its ends count as selected.
        padded = np.pad(self.selected_cells, 1, constant_values=[(wraps, wraps) for wraps in self.periodic])
        is_border = self.selected_cells & ~ndimage.binary_erosion(padded)[1:-1, 1:-1]
        cells, centres = self.nodes
        distance, _ = KDTree(centres[is_border.ravel()[cells]]).query(points)
        return distance

    @cached_property
    def _known_around_cells(self) -> np.ndarray:
        """The (y, x) chord in metres within which every core is known, wherever in a cell a place lies."""
        cells, centres = self.nodes
        distance = np.zeros(self.shape)
        distance.flat[cells] = self.known_distance(centres) - self.cell_size / 2
        return distance

    def known_water(self, packed_water: np.ndarray, reach: float) -> np.ndarray:
        """Return packed (..., byte) water on the selection's own grid, without the cells that lost eddies may reach."""
        if not self.regions:
            return packed_water
        has_data = water.unpack_water(packed_water, self.shape)
        if self.has_lost_surroundings:
            has_data = has_data & (self._known_around_cells > reach)
        return np.packbits(self.cut(has_data, False).reshape(*packed_water.shape[:-1], -1), axis=-1)

    def with_own_water(self, whole_water: np.ndarray, own_water: np.ndarray) -> np.ndarray:
        """Return the whole grid's packed (..., byte) water, with that of the selection in the selected cells."""
        assert self.rows is not None and self.columns is not None
        rows, columns = np.ix_(self.rows, self.columns)
        has_data = water.unpack_water(whole_water, self.shape)
        own = water.unpack_water(own_water, (rows.size, columns.size))
        has_data[..., rows, columns] = np.where(self.selected_cells[rows, columns], own, has_data[..., rows, columns])
        return np.packbits(has_data.reshape(*whole_water.shape[:-1], -1), axis=-1)

    def reports(self, agreed: Rows, radius: float) -> np.ndarray:
        """Flag the eddies of a consensus that lie in the selected part, and to which no lost core may belong."""
        is_reported = np.broadcast_to(self.is_selected(agreed.positions), agreed.frame.shape)
        if self.has_lost_surroundings:
            return is_reported & (self.known_distance(self.points(agreed.positions)) > radius)
        return is_reported


def catalog_for_places(catalog: xr.Dataset, *, makes_maps: bool = False) -> tuple[xr.Dataset, RegionalGrid]:
    """Return what `chunked_with_grid` does, but of the whole catalog if this one is a selected region.

    Every statistic of a place starts here. One of the region's own eddies starts from `chunked_with_grid`.
    """
    chunked, own_grid = chunked_with_grid(catalog, makes_maps=makes_maps)
    whole = surroundings.whole_catalog(chunked)
    grid = own_grid if whole is chunked else Grid.from_dataset(whole)
    geometry = {field.name: getattr(grid, field.name) for field in fields(Grid)}
    regions = selected_regions(chunked)
    if not regions:
        return _with_check_for_cut_grid(whole, grid), RegionalGrid(**geometry)
    are_lost = surroundings.are_lost(chunked)
    if are_lost:
        warn(f"{LOST_SURROUNDINGS} Places near its border are left unknown. {HOW_TO_KEEP_SURROUNDINGS}")
    rows = nearest_index(index_of(grid.y, grid.period_y, own_grid.y), grid.y.size, grid.periodic[0])
    columns = nearest_index(index_of(grid.x, grid.period_x, own_grid.x), grid.x.size, grid.periodic[1])
    grid = RegionalGrid(**geometry, regions=regions, rows=rows, columns=columns, has_lost_surroundings=are_lost)
    if are_lost:
        return whole, grid
    # The user may have masked more of the region since it was selected.
    whole_water = schema.water_of(whole, grid)
    packed = da.blockwise(
        RegionalGrid.with_own_water,
        "mtb",
        *(blocks.as_graph_node(grid), None),
        *(whole_water, "mtb"),
        *(schema.water_of(chunked, own_grid), "mtc"),
        concatenate=True,
        meta=blocks.meta_like(whole_water),
    )
    return whole.assign_coords(water=xr.Variable(schema.WATER_DIMS, packed, schema.WATER.attrs)), grid


def without_unknown_places(chunked: xr.Dataset, grid: RegionalGrid, reach: float | da.Array) -> xr.Dataset:
    """Return a result of `catalog_for_places` with no data within `reach` metres of where a lost eddy may lie."""
    if not grid.has_lost_surroundings:
        return chunked
    packed = schema.water_of(chunked, grid)
    known = da.blockwise(
        RegionalGrid.known_water,
        "mtb",
        *(blocks.as_graph_node(grid), None),
        *(packed, "mtb"),
        *(da.asarray(reach), ""),
        meta=blocks.meta_like(packed),
    )
    return chunked.assign_coords(water=xr.Variable(schema.WATER_DIMS, known, schema.WATER.attrs))


def reported_eddies(agreed: Rows, grid: RegionalGrid, radius: float) -> Rows:
    """Return a block of the whole catalog's consensus as that of the selected part, with its eddies and its water."""
    if not grid.regions:
        return agreed
    kept = grid.reports(agreed, radius)
    columns = {name: values[kept] for name, values in agreed.columns.items()}
    frame_values = {"water": grid.known_water(agreed.water(grid.shape), radius)}
    return Rows(agreed.shape, agreed.frame[kept], slots_in_order(agreed.frame[kept]), columns, frame_values)


def _with_check_for_cut_grid(chunked: xr.Dataset, grid: Grid) -> xr.Dataset:
    """Return the catalog such that computing it warns if it looks like a region that xeddy 0.2.0 selected.

    Such a region states nothing. But it has the slots of a larger grid, and closed eddies where none can be found.
    """
    has_slots_of_larger_grid = chunked.sizes["slot"] > schema.default_slots(grid)
    names = ["polarity", "closed", *schema.position_columns(grid)]
    if not (has_slots_of_larger_grid and all(name in chunked for name in [*names, "water"])):
        return chunked
    polarity = chunked["polarity"].variable
    arrays = [chunked[name].data for name in names]
    meta = blocks.meta_like(polarity.data)
    checked = da.map_blocks(_warn_of_closed_eddies_on_edge, blocks.as_graph_node(grid), *arrays, meta=meta)
    return chunked.assign(polarity=polarity.copy(data=checked))


def _warn_of_closed_eddies_on_edge(
    grid: Grid, polarity: np.ndarray, closed: np.ndarray, *cores: np.ndarray
) -> np.ndarray:
    """Return a block's polarity, and warn if a closed eddy has its core in an outermost cell of the grid."""
    indices = grid.indices({axis: values[closed] for axis, values in zip(grid.position_names, cores)})
    for index, size, periodic in zip(indices, grid.shape, grid.periodic):
        if not periodic and (np.minimum(index, size - 1 - index) < _ON_EDGE_IN_CELLS).any():
            warn(
                "This catalog seems to be a region that was selected by xeddy 0.2.0 or before, which kept none of the "
                "eddies around it. Probabilities near its border are too low. Select it again from the whole catalog."
            )
            break
    return polarity
