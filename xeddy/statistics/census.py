"""Maps of where eddies are, are born, die and go; and their distributions."""

from collections.abc import Sequence

import dask.array as da
import numpy as np
import xarray as xr

from xeddy.core import blocks, provenance, units
from xeddy.core import catalog as schema
from xeddy.core.catalog import Rows
from xeddy.core.grid import LAT_ATTRS, LON_ATTRS, Grid
from xeddy.core.steps import steps_of
from xeddy.errors import InputError, one_of
from xeddy.statistics.counts import count
from xeddy.statistics.probability import member_blocks

_USUAL_BIN_IN_CELLS = 4
_USUAL_BINS = 40


def census(
    catalog: xr.Dataset, *, bin_size: units.Length | None = None, polarity: int | str | None = None
) -> xr.Dataset:
    """(member, y, x) on bins of whole cells."""
    blocked, grid = member_blocks(catalog)
    if "track" not in blocked:
        raise InputError("Births, deaths and propagation need tracks. Call this on the result of ds.eddy.track().")
    cells = (
        _USUAL_BIN_IN_CELLS if bin_size is None else max(1, round(units.metres(bin_size, "bin_size") / grid.cell_size))
    )
    cells, sign, steps = min(cells, min(grid.shape) // 2), schema.polarity_sign(polarity), steps_of(blocked, warn=False)
    centres = [
        (np.arange(0, size, cells) + np.minimum(np.arange(0, size, cells) + cells, size) - 1) / 2 for size in grid.shape
    ]
    shape = (centres[0].size, centres[1].size)
    joined = np.diff(steps.stretch) == 0
    per_step = np.array(
        [np.append(False, joined), np.append(joined, False), np.append(np.diff(steps.days), 1) * units.DAY]
    ).T
    names = [*schema.position_columns(grid), "track", "age", "lifetime"]
    chunks = blocked["polarity"].data.chunks
    following = (
        blocked[["polarity", *names]]
        .drop_vars(["water", "spread_ratio"], errors="ignore")
        .shift(time=-1, fill_value={"polarity": 0})
        .chunk(time=chunks[1])
    )
    sums = da.blockwise(
        _census_block,
        "mtqyx",
        *(schema.compact(blocked, names, polarity=sign), "mt", schema.compact(following, names, polarity=sign), "mt"),
        *(da.from_array(per_step, (chunks[1], -1)), "tk", blocks.share(grid), None),
        new_axes={"q": 6, "y": shape[0], "x": shape[1]},
        adjust_chunks={"t": 1},
        meta=np.empty((0,) * 5),
        cells=cells,
        shape=shape,
    ).sum(axis=1)
    cores, births, deaths, moves, along_x, along_y = (sums[:, quantity] for quantity in range(6))
    frames = count(blocked).notnull().sum("time").data[:, None, None]
    moves = np.where(moves > 0, moves, np.nan)
    directions = ("eastward", "northward") if grid.on_sphere else ("x", "y")
    variables = {
        "frequency": (cores / np.where(frames > 0, frames, np.nan), "mean number of cores in the bin", "1"),
        "births": (births, "tracks that begin in the bin", "1"),
        "deaths": (deaths, "tracks that end in the bin", "1"),
        "propagation_u": (along_x / moves, f"mean {directions[0]} velocity of the cores", "m s-1"),
        "propagation_v": (along_y / moves, f"mean {directions[1]} velocity of the cores", "m s-1"),
    }
    result = xr.Dataset(
        {
            name: (("member", "y", "x"), data, {"long_name": text, "units": unit})
            for name, (data, text, unit) in variables.items()
        },
        {"member": blocked["member"].variable, **_bin_coordinates(blocked, grid, centres)},
        provenance.attributes(blocked.attrs, bin_size=cells * grid.cell_size, polarity=sign),
    )
    return schema.with_dims_of(result, catalog)


def _bin_coordinates(catalog: xr.Dataset, grid: Grid, centres: Sequence[np.ndarray]) -> dict[str, xr.Variable]:
    coords = {
        axis: xr.Variable(axis, np.interp(index, np.arange(catalog.sizes[axis]), catalog[axis]), catalog[axis].attrs)
        for axis, index in zip("yx", centres)
    }
    if grid.lon is not None:
        rows, columns = np.meshgrid(*centres, indexing="ij")
        placed = grid.wrapped(grid.positions(rows.ravel(), columns.ravel()))
        for name, attrs, other in (("lon", LON_ATTRS, "y"), ("lat", LAT_ATTRS, "x")):
            sheet = xr.Variable(("y", "x"), placed[name].reshape(rows.shape), attrs)
            coords[name] = sheet.isel({other: 0}) if grid.rectilinear_lonlat else sheet
    return coords


def _census_block(
    rows: Rows, following: Rows, per_step: blocks.Nested, grid: Grid, *, cells: int, shape: tuple[int, int]
) -> np.ndarray:
    member, time = np.divmod(rows.frame, rows.shape[1])
    has_before, has_after, seconds = blocks.only_block(per_step)[time].T
    row, column = (
        np.rint(index).astype(int) % size // cells for index, size in zip(grid.indices(rows.positions), grid.shape)
    )
    keys = [own.frame * 2**32 + own.columns["track"].astype(np.int64) for own in (rows, following)]
    _, here, there = np.intersect1d(keys[0], keys[1], return_indices=True)
    start = grid.points(rows.positions)[here]
    step = grid.offsets(start, grid.points(following.positions)[there])
    velocity = np.zeros((3, time.size))
    velocity[0, here] = 1
    velocity[1:, here] = [(step * direction).sum(axis=1) / seconds[here] for direction in grid.directions(start)]
    age, lifetime = rows.columns["age"], rows.columns["lifetime"]
    weights = np.ones(time.size), (age == 0) & (has_before > 0), (age == lifetime) & (has_after > 0), *velocity
    place, size = (member * shape[0] + row) * shape[1] + column, rows.shape[0] * shape[0] * shape[1]
    return np.stack([np.bincount(place, own, size).reshape(-1, 1, *shape) for own in weights], axis=2)


def distribution(
    catalog: xr.Dataset,
    variable: str = "lifetime",
    *,
    bins: Sequence[float] | None = None,
    polarity: int | str | None = None,
) -> xr.DataArray:
    """(member, bin): the number of tracks (for "lifetime") or of eddies in each bin, and beyond the last edge."""
    blocked, grid = member_blocks(catalog)
    one_of(variable, "variable", schema.eddy_variables(blocked))
    if bins is None:
        radii = np.linspace(0, min(_USUAL_BINS / 2, min(grid.shape) / 4) * grid.cell_size, _USUAL_BINS + 1)
        usual = {"radius": radii, "speed_radius": radii, "area": np.pi * radii**2}
        if variable == "lifetime":
            days = steps_of(blocked, warn=False).days
            width = (np.median(np.diff(days)) if days.size > 1 else 1) * -(-min(days.size, 400) // _USUAL_BINS)
            usual["lifetime"] = np.arange(_USUAL_BINS + 1) * width
        if variable not in usual:
            raise InputError(f"'{variable}' has no usual bins. Give their edges, as in bins=[0, 0.05, 0.1].")
        edges = usual[variable]
    else:
        edges = np.asarray(bins, float)
    if edges.ndim != 1 or edges.size < 2 or not (np.diff(edges) > 0).all():
        raise InputError("bins must be two or more ascending edges, as in bins=[0, 5, 10, 20].")
    sign = schema.polarity_sign(polarity)
    rows = schema.compact(blocked, [variable, "age"] if variable == "lifetime" else [variable], polarity=sign)
    counts = da.blockwise(
        _histogram,
        "mtb",
        rows,
        "mt",
        new_axes={"b": edges.size},
        adjust_chunks={"t": 1},
        meta=np.empty((0, 0, 0), int),
        variable=variable,
        edges=edges,
    )
    unit = {"units": blocked[variable].attrs.get("units", "1")}
    coords = {
        "member": blocked["member"].variable,
        "bin": ("bin", edges, {"long_name": f"lower edge of {variable}", **unit}),
    }
    attrs = provenance.attributes(
        long_name=f"number of {'tracks' if variable == 'lifetime' else 'eddies'}", polarity=sign
    )
    return schema.with_dims_of(
        xr.DataArray(counts.sum(axis=1), coords, ("member", "bin"), f"{variable}_distribution", attrs), catalog
    )


def _histogram(rows: Rows, *, variable: str, edges: np.ndarray) -> np.ndarray:
    values = rows.columns[variable]
    counted = (values >= edges[0]) & (rows.columns["age"] == 0 if variable == "lifetime" else True)
    place = rows.frame // rows.shape[1] * edges.size + np.searchsorted(edges, values, side="right") - 1
    return np.bincount(place[counted], minlength=rows.shape[0] * edges.size).reshape(-1, 1, edges.size)
