"""The form in which a measurement hands its variables to a catalog, or to a run that saves them block by block."""

from collections.abc import Callable
from typing import NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from xeddy.core import catalog as schema
from xeddy.core import depths, surroundings
from xeddy.core.catalog import Column
from xeddy.core.grid import Grid
from xeddy.core.rows import compact_rows, pad_column
from xeddy.errors import InputError
from xeddy.statistics import fields
from xeddy.statistics.interiors import interior_variables


class Eddies(NamedTuple):
    """The eddies to measure."""

    rows: da.Array  # (member, time): the `Rows` of each block, with the columns of `interior_variables`, and the water
    catalog: xr.Dataset  # it gives their members, times and level
    grid: Grid


class Addition(NamedTuple):
    """Variables to add to a catalog."""

    rows: da.Array  # (member, time): the `Rows` of each block, with the new columns
    numbers: dict[str, Column]  # the variables that have one value for each eddy
    profiles: dict[str, Column]  # those that have one for each of the `depths` too
    depths: np.ndarray | None = None


def measured(catalog: xr.Dataset, field_grid: Grid, measure: Callable[[Eddies], Addition]) -> xr.Dataset:
    """Return the lazy catalog with what `measure` adds to its eddies, from a field on `field_grid`.

    A selected region has its surroundings measured too, since they take part in the eddies on its border.
    """
    chunked = schema.chunk_catalog(catalog, cells_per_frame=field_grid.x.size * field_grid.y.size)
    check_overlap(Grid.from_dataset(chunked), field_grid)

    def with_addition(whole: xr.Dataset) -> xr.Dataset:
        grid = Grid.from_dataset(whole)
        rows = compact_rows(whole, interior_variables(whole, grid), water=True)
        return add_to(whole, measure(Eddies(rows, whole, grid)))

    return schema.with_dims_of(surroundings.changed_throughout(chunked, with_addition), catalog)


def check_overlap(grid: Grid, field_grid: Grid) -> None:
    """Refuse a field that covers none of a catalog's grid."""
    if not fields.grids_overlap(grid, field_grid):
        raise InputError(
            "The field's grid does not overlap the catalog's, so no eddy has a value. Check its coordinates, and any "
            "region that it was cut to."
        )


def add_to(chunked: xr.Dataset, addition: Addition) -> xr.Dataset:
    """Return a chunked catalog with the addition's variables, in place of any that have their names."""
    slots = chunked.sizes["slot"]
    variables = {name: pad_column(addition.rows, name, column, slots) for name, column in addition.numbers.items()}
    chunked = chunked.drop_vars([*addition.numbers, *addition.profiles], errors="ignore")
    if addition.depths is not None:
        chunked = _with_depths(chunked, addition.depths)
        for name, column in addition.profiles.items():
            variables[name] = pad_column(addition.rows, name, column, slots, {depths.DIM: addition.depths.size})
    return chunked.assign(variables)


def _with_depths(catalog: xr.Dataset, metres: np.ndarray) -> xr.Dataset:
    """Return the catalog with the coordinate `depth`, and refuse it if it has profiles at other depths."""
    if not any(depths.DIM in variable.dims for variable in catalog.data_vars.values()):
        return catalog.drop_vars(depths.DIM, errors="ignore").assign_coords({depths.DIM: depths.coordinate(metres)})
    earlier = catalog[depths.DIM].values
    if earlier.size != metres.size or not depths.are_same(earlier, metres).all():
        raise InputError(
            f"The catalog has profiles at {depths.describe(earlier)}, and the field has {depths.describe(metres)}. "
            "Give the field those depths, as in field.interp(depth=catalog.depth), or drop the profiles with "
            'catalog.drop_dims("depth").'
        )
    return catalog


def flags_in_blocks(has_time: np.ndarray, rows: da.Array) -> da.Array:
    """Return a flag for each time as a lazy array, in the blocks of time of `rows`."""
    return da.from_array(has_time, (rows.chunks[1],))
