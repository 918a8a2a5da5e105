"""One side of a comparison: the eddies of a catalog, a consensus or a table, and the places that it covers."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from dask.delayed import Delayed

from xeddy.core import catalog as schema
from xeddy.core import surroundings
from xeddy.core.grid import Grid
from xeddy.core.rows import Rows, compact_rows, join_members
from xeddy.errors import InputError
from xeddy.io.exchange.eddy_table import EddyTable
from xeddy.io.lazy import as_indexer
from xeddy.statistics.places import RegionalGrid, catalog_for_places
from xeddy.statistics.selection import selected_regions

OUTSIDE = -1


@dataclass(frozen=True, eq=False)
class Domain:
    """The places that one side covers, but for its land and its gaps."""

    grid: RegionalGrid
    has_edges: bool  # false for a table, which covers every place, and whose grid is only a placeholder

    def __dask_tokenize__(self) -> tuple[str, bool]:
        return self.grid.__dask_tokenize__(), self.has_edges

    def cells_at(self, positions: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return the flat index of the cell under each position, or `OUTSIDE`."""
        grid = self.grid
        if not self.has_edges:
            return np.zeros(len(next(iter(positions.values()))), int)
        row, column = grid.indices(positions)
        inside = np.flatnonzero(Grid.contains(grid, row, column))
        if grid.regions:
            inside = inside[grid.is_selected(grid.wrapped(grid.positions(row[inside], column[inside])))]
        cells = np.full(row.size, OUTSIDE)
        cells[inside] = np.ravel_multi_index(grid.cells_of(row[inside], column[inside]), grid.shape)
        return cells


@dataclass(frozen=True, eq=False)
class EddySet:
    """The eddies of one side."""

    title: str  # what messages call it, such as "the reference"
    catalog: xr.Dataset  # chunked into blocks, and whole even if the user's is a selected region
    domain: Domain
    labels: tuple[str, ...]  # those of "member" and "time" that the user's catalog has
    table: pd.DataFrame | None = None  # the user's rows, if the eddies came from a table

    @classmethod
    def of(cls, eddies: xr.Dataset | EddyTable, title: str) -> Self:
        """Check a catalog, a consensus or a table."""
        catalog, table = eddies if isinstance(eddies, EddyTable) else (eddies, None)
        if surroundings.are_kept(catalog):
            chunked, grid = catalog_for_places(catalog)
        else:
            chunked = schema.chunk_catalog(catalog)
            grid = RegionalGrid(**Grid.from_dataset(chunked).__getstate__(), regions=selected_regions(chunked))
        labels = tuple(dim for dim in ("member", "time") if dim in catalog.dims or dim in catalog.coords)
        return cls(title, chunked, Domain(grid, has_edges=table is None), labels, table)

    @property
    def member_count(self) -> int:
        """The number of members, which is 1 for a consensus and for most tables."""
        return self.catalog.sizes["member"]

    @property
    def position_columns(self) -> list[str]:
        """The names of the variables that say where a core is."""
        return [f"core_{axis}" for axis in schema.positions_in(self.catalog)]

    def with_only(self, names: Iterable[str]) -> Self:
        """Return the eddies with their places and polarity, and with those of the variables `names` that they have."""
        kept = {"polarity", *self.position_columns, *names}
        unneeded = [name for name in self.catalog.data_vars if name not in kept]
        return dataclasses.replace(self, catalog=self.catalog.drop_vars(unneeded))

    def in_order_of(self, members: np.ndarray) -> Self:
        """Return the eddies with their members in the order of these labels."""
        if np.array_equal(members, self.catalog["member"].values):
            return self
        return dataclasses.replace(self, catalog=self.catalog.sel(member=members))

    def rows_at(self, steps: np.ndarray | slice) -> list[Delayed]:
        """Return the lazy `Rows` of each block of members at some steps."""
        catalog = self.catalog.isel(time=as_indexer(steps) if isinstance(steps, np.ndarray) else steps)
        if len(catalog["polarity"].chunksizes["time"]) > 1:
            catalog = catalog.chunk(time=-1)
        rows = compact_rows(catalog, schema.eddy_variables(catalog), water=True)
        # If each were optimized on its own, the members and their mean would read the fields once each.
        return rows.to_delayed(optimize_graph=False)[:, 0].tolist()

    def spread_ratio_at(self, steps: np.ndarray | slice) -> da.Array | None:
        """Return the lazy (time, y, x) `spread_ratio` at some steps, if the eddies are those of a posterior."""
        return self.catalog["spread_ratio"].data[steps] if "spread_ratio" in self.catalog.coords else None

    def in_blocks(self, steps: np.ndarray) -> list[slice]:
        """Return the slices that cut `steps` wherever they pass from one block of time into another."""
        cuts = [0, *(np.flatnonzero(np.diff(self.block_of_step()[steps])) + 1), steps.size]
        return [slice(first, stop) for first, stop in zip(cuts, cuts[1:])]

    def block_of_step(self) -> np.ndarray:
        """Return the number of the block of time in which each step lies."""
        lengths = self.catalog["polarity"].chunksizes["time"]
        return np.repeat(np.arange(len(lengths)), lengths)


def rows_at_each_time(member_blocks: Sequence[Rows], shape: tuple[int, int]) -> list[Rows]:
    """Regroup blocks of members into all their rows at each time, with their water on a grid of `shape`.

    In each part, an eddy's `frame` is its member.
    """
    rows = join_members(member_blocks)
    _check_positions(rows)
    member_count, step_count = rows.shape
    member, step = np.divmod(rows.frame, step_count)
    order = np.argsort(step, kind="stable")
    packed_water = rows.water(shape)
    parts = []
    for number, index in enumerate(np.split(order, np.searchsorted(step[order], np.arange(1, step_count)))):
        columns = {name: values[index] for name, values in rows.columns.items()}
        frame_values = {"water": packed_water[:, [number]]}
        parts.append(Rows((member_count, 1), member[index], rows.slot[index], columns, frame_values))
    return parts


def _check_positions(rows: Rows) -> None:
    """Refuse eddies that lack a position. The compiled search for neighbours would crash on them."""
    for axis, values in rows.positions.items():
        if not np.isfinite(values).all():
            raise InputError(
                f"Some eddies have a polarity but no 'core_{axis}', so they cannot be paired. Remove them whole, as in "
                f"catalog.where(np.isfinite(catalog.core_{axis}))."
            )


def take_rows(rows: Rows, index: np.ndarray) -> Rows:
    """Return the eddies that `index` selects, with the same water."""
    columns = {name: values[index] for name, values in rows.columns.items()}
    return Rows(rows.shape, rows.frame[index], rows.slot[index], columns, rows.frame_values)
