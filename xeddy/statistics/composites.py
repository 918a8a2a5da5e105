"""The mean of a field around eddies."""

import dask.array as da
import numpy as np
import xarray as xr

from xeddy.core import blocks, provenance, units
from xeddy.core import catalog as schema
from xeddy.core.catalog import POLARITIES, Rows
from xeddy.core.grid import Grid
from xeddy.errors import InputError, whole_number
from xeddy.kernels import stencil
from xeddy.statistics.probability import member_blocks

_EDDIES_AT_ONCE = 200


def composite(catalog: xr.Dataset, field: xr.DataArray, *, extent: float = 2.0, size: int = 41) -> xr.Dataset:
    """`field` is on standard dims, on any grid that shares the catalog's kind of position."""
    axis = np.linspace(-1, 1, whole_number(size, "size", minimum=2)) * units.quantity(
        extent, "1", "extent", example="2"
    )
    own = Grid.from_dataset(field)
    blocked, grid = member_blocks(catalog, makes_maps=True)
    if own.on_sphere != grid.on_sphere:
        raise InputError("One of the field and the catalog is on the Earth and the other on a plane. Give both alike.")
    for dim in ("member", "time"):
        if dim in field.dims:
            if not blocked[dim].isin(field[dim].values).all():
                raise InputError(
                    f"The field lacks some of the catalog's values of {dim}. Select those that they share."
                )
            field = field.sel({dim: blocked[dim].values})
    frames = blocks.chunk_variable(field.variable, blocks.DIMS, blocked["polarity"].data.chunksize[:2])
    sums = da.blockwise(
        _composite_block,
        "mtqpab",
        *(schema.compact(blocked, [*schema.position_columns(grid), "radius"]), "mt", frames, "mtyx"),
        *(blocks.share(grid), None, blocks.share(own), None),
        new_axes={"q": 2, "p": 2, "a": size, "b": size},
        adjust_chunks={"t": 1},
        align_arrays=False,
        meta=np.empty((0,) * 6),
        axis=axis,
    ).sum(axis=1)
    total, samples = sums[:, 0], sums[:, 1]
    dims, directions = ("member", "polarity", "y", "x"), ("north", "east") if grid.on_sphere else ("along y", "along x")
    variables = {
        "mean": (dims, total / np.where(samples > 0, samples, np.nan), field.attrs),
        "samples": (dims, samples.astype(int), {"long_name": "eddies that have a value there"}),
    }
    coords = {"member": blocked["member"].variable, "polarity": list(POLARITIES.values())} | {
        name: (name, axis, {"long_name": f"distance {direction} in radii"}) for name, direction in zip("yx", directions)
    }
    return schema.with_dims_of(
        xr.Dataset(variables, coords, provenance.attributes(blocked.attrs, extent=extent)), catalog
    )


def _composite_block(rows: Rows, nested: blocks.Nested, grid: Grid, own: Grid, *, axis: np.ndarray) -> np.ndarray:
    frames = np.broadcast_to(blocks.only_block(nested), (*rows.shape, *own.shape))
    result = np.zeros((rows.shape[0], 1, 2, 2, axis.size, axis.size))
    points, starts = grid.points(rows.positions), np.searchsorted(rows.frame, np.arange(np.prod(rows.shape) + 1))
    for number, (member, time) in enumerate(np.ndindex(rows.shape)):
        frame = np.ascontiguousarray(frames[member, time], float)
        for first in range(starts[number], starts[number + 1], _EDDIES_AT_ONCE):
            eddies = slice(first, min(first + _EDDIES_AT_ONCE, starts[number + 1]))
            across, up = (
                (direction * rows.columns["radius"][eddies, None])[:, None, None]
                for direction in grid.directions(points[eddies])
            )
            around = (points[eddies, None, None] + across * axis[:, None] + up * axis[:, None, None]).reshape(-1, 3)
            row, column = own.indices(grid.positions_of(around))
            values = stencil.sample(frame, np.where(own.contains(row, column), row, np.nan), column, own.periodic)
            values = values.reshape(-1, axis.size, axis.size)
            for index, sign in enumerate(POLARITIES.values()):
                chosen = values[rows.columns["polarity"][eddies] == sign]
                result[member, 0, :, index] += np.nansum(chosen, axis=0), np.isfinite(chosen).sum(axis=0)
    return result
