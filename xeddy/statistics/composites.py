"""The mean of a field around eddies, with distances from each core scaled by that eddy's radius."""

from typing import NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from xeddy.core import blocks, depths, provenance, time_matching, units
from xeddy.core import catalog as schema
from xeddy.core.catalog import POLARITIES
from xeddy.core.grid import Grid
from xeddy.core.rows import Rows, compact_rows
from xeddy.errors import warn, whole_number
from xeddy.kernels import stencil
from xeddy.statistics import fields
from xeddy.statistics.inputs import chunked_with_grid

# This bounds the size of the (eddy, y, x) arrays of samples.
_EDDIES_PER_BATCH = 200
_LARGEST_SIZE = 1001


class _Offsets(NamedTuple):
    """Where the field is sampled, in radii from the core."""

    y: np.ndarray
    x: np.ndarray


def composite(
    catalog: xr.Dataset,
    field: xr.DataArray,
    *,
    extent: float = 2.0,
    size: int = 41,
    tolerance: units.Duration | None = None,
    only_along: str | None = None,
) -> xr.Dataset:
    """Return the lazy `mean` of `field` around the eddies, and its number of `samples`, on (member, polarity, y, x).

    The field is sampled at `size` x `size` points, out to `extent` radii from each core, or on the one line through the
    core `only_along` "x" or "y". Its dims are y and x, and optionally member, time and depth, of which the result keeps
    depth. It may be on another grid than the catalog, if both are on the Earth or on a plane.
    """
    size = whole_number(size, "size", minimum=2, maximum=_LARGEST_SIZE)
    line = np.linspace(-1, 1, size) * units.quantity(extent, "1", "extent", example="2")
    offsets = _Offsets(*(line if only_along in (None, axis) else np.zeros(1) for axis in _Offsets._fields))
    field_grid = Grid.from_dataset(field)
    chunked, grid = chunked_with_grid(catalog, makes_maps=True)
    if not fields.grids_overlap(grid, field_grid):
        warn("The field's grid does not overlap the catalog's, so the composite is empty. Check its coordinates.")

    seconds = reach = None
    if "time" in field.dims:
        seconds = time_matching.read_tolerance(tolerance, field["time"])
        reach = time_matching.default_reach(field["time"]) if tolerance is None else seconds
    field, has_time = fields.on_frames_of(chunked, field, seconds, may_lack_times=tolerance is not None)
    if not has_time.all():
        chunked, _ = chunked_with_grid(chunked.isel(time=has_time), makes_maps=True)
        field = field.isel(time=has_time)

    total, samples = _sum_around_eddies(chunked, grid, field, field_grid, offsets)
    dims = ("member", "polarity", depths.DIM, "y", "x")
    variables = {
        "mean": (dims, total / np.where(samples > 0, samples, np.nan), field.attrs),
        "samples": (dims, samples.astype(int), {"long_name": "eddies that have a value there"}),
    }
    y_word, x_word = ("north", "east") if grid.on_sphere else ("along y", "along x")
    coords = {
        "member": chunked["member"].variable,
        "polarity": list(POLARITIES.values()),
        "y": ("y", offsets.y, {"long_name": f"distance {y_word} in radii"}),
        "x": ("x", offsets.x, {"long_name": f"distance {x_word} in radii"}),
    }
    attrs = provenance.attributes(chunked.attrs, field=field.name, extent=extent, tolerance=reach)
    composites = xr.Dataset(variables, coords, attrs)
    if depths.DIM in field.dims:
        composites = composites.assign_coords({depths.DIM: field[depths.DIM].variable})
    else:
        composites = composites.squeeze(depths.DIM)
    return schema.with_dims_of(composites, catalog)


def _sum_around_eddies(
    chunked: xr.Dataset, grid: Grid, field: xr.DataArray, field_grid: Grid, offsets: _Offsets
) -> tuple[da.Array, da.Array]:
    """Return the lazy (member, polarity, depth, y, x) sum of the field around all eddies, and its number of values."""
    sizes = chunked["polarity"].data.chunksize[:2]
    frames = fields.in_blocks(field, sizes)
    # Placing the samples costs more than taking them, so a task takes as many levels as it has room for.
    levels_that_fit = blocks.frames_per_chunk(field_grid.x.size * field_grid.y.size) // (sizes[0] * sizes[1])
    frames = frames.rechunk({2: max(levels_that_fit, frames.chunksize[2])})
    rows = compact_rows(chunked, [*schema.position_columns(grid), "radius"])
    per_block = da.blockwise(
        _sums_of_block,
        "mtqpdab",
        *(rows, "mt"),
        *(frames, "mtdyx"),
        *(blocks.as_graph_node(grid), None),
        *(blocks.as_graph_node(field_grid), None),
        *(blocks.as_graph_node(offsets), None),
        new_axes={"q": 2, "p": len(POLARITIES), "a": offsets.y.size, "b": offsets.x.size},
        adjust_chunks={"m": rows.chunks[0], "t": 1},
        align_arrays=False,
        meta=np.empty((0,) * 7),
    )
    stacked = per_block.sum(axis=1)
    return stacked[:, 0], stacked[:, 1]


def _sums_of_block(rows: Rows, field: blocks.Nested, grid: Grid, field_grid: Grid, offsets: _Offsets) -> np.ndarray:
    """Return (member, 1, 2, polarity, depth, y, x): the field's sum around a block's eddies, and its samples."""
    member_count, step_count = rows.shape
    level_count = blocks.only_block(field).shape[2]
    maps, first_map = fields.frames_of_block(field, rows.shape)
    cores = grid.points(rows.positions)
    starts = np.searchsorted(rows.frame, np.arange(member_count * step_count + 1))
    total = np.zeros((member_count, len(POLARITIES), level_count, offsets.y.size, offsets.x.size))
    samples = np.zeros_like(total)
    for frame, (member, _) in enumerate(np.ndindex(rows.shape)):
        levels = maps[first_map[frame] : first_map[frame] + level_count].astype(float)
        for first in range(starts[frame], starts[frame + 1], _EDDIES_PER_BATCH):
            batch = slice(first, min(first + _EDDIES_PER_BATCH, starts[frame + 1]))
            row, column = _places_around(cores[batch], rows.columns["radius"][batch], grid, field_grid, offsets)
            for level, values in enumerate(levels):
                patches = stencil.sample(values, row, column, field_grid.periodic).reshape(-1, *total.shape[3:])
                for index, sign in enumerate(POLARITIES.values()):
                    of_polarity = patches[rows.columns["polarity"][batch] == sign]
                    total[member, index, level] += np.nansum(of_polarity, axis=0)
                    samples[member, index, level] += np.isfinite(of_polarity).sum(axis=0)
    return np.stack([total, samples], axis=1)[:, None]


def _places_around(
    cores: np.ndarray, radii: np.ndarray, grid: Grid, field_grid: Grid, offsets: _Offsets
) -> tuple[np.ndarray, np.ndarray]:
    """Return the field's rows and columns at the `offsets` from the (eddy, 3) `cores`, with NaN off its grid.

    Both are flat, in the order (eddy, y, x).
    """
    x_direction, y_direction = grid.directions(cores)
    # These broadcast to (eddy, y, x, 3).
    along_x = (x_direction * radii[:, None])[:, None, None] * offsets.x[:, None]
    along_y = (y_direction * radii[:, None])[:, None, None] * offsets.y[:, None, None]
    points = cores[:, None, None] + along_x + along_y
    row, column = field_grid.indices(grid.positions_of(points.reshape(-1, 3)))
    return np.where(field_grid.contains(row, column), row, np.nan), column
