"""The mean of a field around eddies."""

import dask.array as da
import numpy as np
import xarray as xr

from xeddy.core import blocks, provenance, times, units
from xeddy.core import catalog as schema
from xeddy.core.catalog import POLARITIES, Rows
from xeddy.core.grid import Grid
from xeddy.errors import InputError, warn, whole_number
from xeddy.kernels import stencil
from xeddy.statistics.probability import member_blocks

_EDDIES_AT_ONCE = 200


def composite(
    catalog: xr.Dataset,
    field: xr.DataArray,
    *,
    extent: float = 2.0,
    size: int = 41,
    tolerance: units.Duration | None = None,
) -> xr.Dataset:
    """`field` is on standard dims, on any grid that shares the catalog's kind of position."""
    axis = np.linspace(-1, 1, whole_number(size, "size", minimum=2, maximum=1001)) * units.quantity(
        extent, "1", "extent", example="2"
    )
    own = Grid.from_dataset(field)
    blocked, grid = member_blocks(catalog, makes_maps=True)
    if own.on_sphere != grid.on_sphere:
        raise InputError(
            "One of the field and the catalog is on the Earth and the other on a plane. A variable that is taken from "
            'a Dataset loses its grid mapping, unless that is a coordinate, as in ds.set_coords("crs").sst.'
        )
    nodes = grid.nodes[1][:: len(grid.nodes[1]) // 100_000 + 1]
    if not own.contains(*own.indices(grid.positions_of(nodes))).any():
        warn("The field's grid does not overlap the catalog's, so the composite is empty. Check its coordinates.")
    if "member" in field.dims:
        if not blocked["member"].isin(field["member"].values).all():
            raise InputError("The field lacks some of the catalog's values of member. Select those that they share.")
        field = field.sel(member=blocked["member"].values)
    allowed = None
    if "time" in field.dims:
        allowed = times.tolerance_in_seconds(tolerance, field["time"])
        steps = _matching_steps(blocked["time"], field["time"], allowed, may_skip=tolerance is not None)
        if (steps < 0).any():
            blocked = member_blocks(blocked.isel(time=steps >= 0), makes_maps=True)[0]
        field = field.isel(time=steps[steps >= 0])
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
        xr.Dataset(variables, coords, provenance.attributes(blocked.attrs, extent=extent, tolerance=allowed)), catalog
    )


def _matching_steps(wanted: xr.DataArray, own: xr.DataArray, allowed: float, *, may_skip: bool) -> np.ndarray:
    """The field's step for each time of the catalog, or -1."""
    if (wanted.dtype.kind in "MO") != (own.dtype.kind in "MO"):
        raise InputError("Of the field and the catalog, only one has dates as its time. Give both alike.")
    seconds = times.in_seconds if type(wanted.values[0]) is type(own.values[0]) else times.on_real_calendar
    steps = times.nearest_steps(seconds(own), seconds(wanted), allowed)
    if (steps < 0).any():
        missed = (
            f"The field ({times.span(own)}) lacks a time within {allowed / 3600:g} hours of {(steps < 0).sum()} of the "
            f"catalog's {steps.size} ({times.span(wanted[steps < 0])})."
        )
        if not (may_skip and (steps >= 0).any()):
            raise InputError(f'{missed} Give a tolerance, as in tolerance="3 days", or select the times they share.')
        warn(f"{missed} Those are left out.")
    return steps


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
