"""The mean of a field around eddies, with distances from each core scaled by that eddy's radius."""

import dask.array as da
import numpy as np
import xarray as xr

from xeddy.core import blocks, intervals, provenance, time_matching, times, units
from xeddy.core import catalog as schema
from xeddy.core.catalog import POLARITIES
from xeddy.core.grid import Grid
from xeddy.core.rows import Rows, compact_rows
from xeddy.errors import InputError, warn, whole_number
from xeddy.kernels import stencil
from xeddy.statistics.inputs import chunked_with_grid

# This bounds the size of the (eddy, y, x) arrays of samples.
_EDDIES_PER_BATCH = 200
# At most about this many cells of the catalog's grid are tried, to see whether the field covers any.
_CELLS_TO_CHECK = 100_000
_LARGEST_SIZE = 1001


def composite(
    catalog: xr.Dataset,
    field: xr.DataArray,
    *,
    extent: float = 2.0,
    size: int = 41,
    tolerance: units.Duration | None = None,
) -> xr.Dataset:
    """Return the lazy `mean` of `field` around the eddies, and its number of `samples`, on (member, polarity, y, x).

    The field is sampled at `size` x `size` points, out to `extent` radii from each core. Its dims are y and x, and
    optionally member and time. It may be on another grid than the catalog, if both are on the Earth or on a plane.
    """
    size = whole_number(size, "size", minimum=2, maximum=_LARGEST_SIZE)
    offsets = np.linspace(-1, 1, size) * units.quantity(extent, "1", "extent", example="2")
    field_grid = Grid.from_dataset(field)
    chunked, grid = chunked_with_grid(catalog, makes_maps=True)
    _check_grids(grid, field_grid)

    if "member" in field.dims:
        if not chunked["member"].isin(field["member"].values).all():
            raise InputError("The field lacks some of the catalog's values of member. Select those that they share.")
        field = field.sel(member=chunked["member"].values)
    reach = None
    if "time" in field.dims:
        tolerance_in_seconds = time_matching.read_tolerance(tolerance, field["time"])
        steps = steps_of_field(field["time"], chunked["time"], tolerance_in_seconds)
        reach = time_matching.default_reach(field["time"]) if tolerance is None else tolerance_in_seconds
        has_match = steps != time_matching.NO_STEP
        if not has_match.all():
            chunked, _ = chunked_with_grid(chunked.isel(time=has_match), makes_maps=True)
        field = field.isel(time=steps[has_match])

    total, samples = _sum_around_eddies(chunked, grid, field, field_grid, offsets)
    dims = ("member", "polarity", "y", "x")
    variables = {
        "mean": (dims, total / np.where(samples > 0, samples, np.nan), field.attrs),
        "samples": (dims, samples.astype(int), {"long_name": "eddies that have a value there"}),
    }
    y_word, x_word = ("north", "east") if grid.on_sphere else ("along y", "along x")
    coords = {
        "member": chunked["member"].variable,
        "polarity": list(POLARITIES.values()),
        "y": ("y", offsets, {"long_name": f"distance {y_word} in radii"}),
        "x": ("x", offsets, {"long_name": f"distance {x_word} in radii"}),
    }
    attrs = provenance.attributes(chunked.attrs, extent=extent, tolerance=reach)
    return schema.with_dims_of(xr.Dataset(variables, coords, attrs), catalog)


def _check_grids(grid: Grid, field_grid: Grid) -> None:
    """Refuse a field whose places cannot be compared with the catalog's, and warn of one that covers none of them."""
    if field_grid.on_sphere != grid.on_sphere:
        raise InputError(
            "One of the field and the catalog is on the Earth and the other on a plane. A variable that is taken from "
            'a Dataset loses its grid mapping, unless that is a coordinate, as in ds.set_coords("crs").sst.'
        )
    _, centres = grid.nodes
    stride = len(centres) // _CELLS_TO_CHECK + 1
    row, column = field_grid.indices(grid.positions_of(centres[::stride]))
    if not field_grid.contains(row, column).any():
        warn("The field's grid does not overlap the catalog's, so the composite is empty. Check its coordinates.")


def steps_of_field(field_time: xr.DataArray, catalog_time: xr.DataArray, tolerance: float | None) -> np.ndarray:
    """Return the field's step that answers for each time of the catalog, or `NO_STEP`. `tolerance` is in seconds.

    A time with no answer is an error, unless a tolerance is given and some other time has one.
    """
    if (times.calendar_of(catalog_time) is None) != (times.calendar_of(field_time) is None):
        raise InputError("Of the field and the catalog, only one has dates as its time. Give both alike.")
    steps = time_matching.match_steps(field_time, catalog_time, tolerance)
    is_unmatched = steps == time_matching.NO_STEP
    if not is_unmatched.any():
        return steps

    nearness = "for" if tolerance is None else f"within {tolerance / 3600:g} hours of"
    problem = (
        f"The field ({intervals.describe(field_time)}) lacks a time {nearness} {is_unmatched.sum()} of the catalog's "
        f"{steps.size} ({times.describe_span(catalog_time[is_unmatched])})."
    )
    if tolerance is not None and not is_unmatched.all():
        warn(f"{problem} Those are left out.")
        return steps
    advice = 'Give a tolerance, as in tolerance="3 days", or select the times they share.'
    if field_time.size == 1:
        advice += ' If its one map holds for all of them, drop its time, as in field.squeeze("time", drop=True).'
    raise InputError(f"{problem} {advice}")


def _sum_around_eddies(
    chunked: xr.Dataset, grid: Grid, field: xr.DataArray, field_grid: Grid, offsets: np.ndarray
) -> tuple[da.Array, da.Array]:
    """Return the lazy (member, polarity, y, x) sum of the field around all eddies, and the number of values in it."""
    members_per_chunk, steps_per_chunk, _ = chunked["polarity"].data.chunksize
    frames = blocks.chunk_variable(field.variable, blocks.DIMS, (members_per_chunk, steps_per_chunk))
    per_block = da.blockwise(
        _sums_of_block,
        "mtqpab",
        *(compact_rows(chunked, [*schema.position_columns(grid), "radius"]), "mt"),
        *(frames, "mtyx"),
        *(blocks.as_graph_node(grid), None),
        *(blocks.as_graph_node(field_grid), None),
        new_axes={"q": 2, "p": len(POLARITIES), "a": offsets.size, "b": offsets.size},
        adjust_chunks={"t": 1},
        align_arrays=False,
        meta=np.empty((0, 0, 0, 0, 0, 0)),
        offsets=offsets,
    )
    stacked = per_block.sum(axis=1)
    return stacked[:, 0], stacked[:, 1]


def _sums_of_block(
    rows: Rows, field: blocks.Nested, grid: Grid, field_grid: Grid, *, offsets: np.ndarray
) -> np.ndarray:
    """Return (member, 1, 2, polarity, y, x): the field's sum around a block's eddies, and then the number of values."""
    member_count, step_count = rows.shape
    frames = np.broadcast_to(blocks.only_block(field), (member_count, step_count, *field_grid.shape))
    cores = grid.points(rows.positions)
    starts = np.searchsorted(rows.frame, np.arange(member_count * step_count + 1))
    total = np.zeros((member_count, len(POLARITIES), offsets.size, offsets.size))
    samples = np.zeros_like(total)
    for frame, (member, step) in enumerate(np.ndindex(rows.shape)):
        values = np.ascontiguousarray(frames[member, step], float)
        for first in range(starts[frame], starts[frame + 1], _EDDIES_PER_BATCH):
            batch = slice(first, min(first + _EDDIES_PER_BATCH, starts[frame + 1]))
            patches = _sample_around(values, field_grid, cores[batch], rows.columns["radius"][batch], grid, offsets)
            for index, sign in enumerate(POLARITIES.values()):
                of_polarity = patches[rows.columns["polarity"][batch] == sign]
                total[member, index] += np.nansum(of_polarity, axis=0)
                samples[member, index] += np.isfinite(of_polarity).sum(axis=0)
    return np.stack([total, samples], axis=1)[:, None]


def _sample_around(
    values: np.ndarray, field_grid: Grid, cores: np.ndarray, radii: np.ndarray, grid: Grid, offsets: np.ndarray
) -> np.ndarray:
    """Interpolate one (y, x) field at `offsets` radii from each of the (eddy, 3) `cores`, and return (eddy, y, x)."""
    x_direction, y_direction = grid.directions(cores)
    # These broadcast to (eddy, y, x, 3).
    along_x = (x_direction * radii[:, None])[:, None, None] * offsets[:, None]
    along_y = (y_direction * radii[:, None])[:, None, None] * offsets[:, None, None]
    points = cores[:, None, None] + along_x + along_y
    row, column = field_grid.indices(grid.positions_of(points.reshape(-1, 3)))
    row = np.where(field_grid.contains(row, column), row, np.nan)
    return stencil.sample(values, row, column, field_grid.periodic).reshape(-1, offsets.size, offsets.size)
