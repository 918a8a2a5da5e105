"""A part of a catalog, on which every statistic stays right."""

from collections.abc import Sequence

import dask.array as da
import numpy as np
import xarray as xr

from xeddy.core import blocks, catalog_checks, times, units, water
from xeddy.core import catalog as schema
from xeddy.core.grid import Grid
from xeddy.errors import InputError
from xeddy.io.grids.geometry import Axis, inside_degrees, region_is_in_degrees
from xeddy.io.grids.overrides import check_region


def select(
    catalog: xr.Dataset,
    *,
    region: Sequence[units.Length] | None = None,
    start: times.Moment | None = None,
    end: times.Moment | None = None,
    polarity: int | str | None = None,
    min_lifetime: units.Duration | None = None,
    min_radius: units.Length | None = None,
    min_amplitude: float | str | None = None,
) -> xr.Dataset:
    """The catalog with the other eddies' slots emptied, and with its grid and its water cut to `region`."""
    part = schema.chunk_catalog(catalog)
    grid = Grid.from_dataset(part)
    if start is not None or end is not None:
        part = part.isel(time=times.slice_between(part["time"].variable, start, end))
    sign = schema.polarity_sign(polarity)
    keep = part["polarity"].data != 0 if sign is None else part["polarity"].data == sign
    if min_lifetime is not None:
        keep &= _values(part, "lifetime", "ds.eddy.track()") >= np.float32(units.days(min_lifetime, "min_lifetime"))
    if min_radius is not None:
        least = units.metres(min_radius, "min_radius", sign="non-negative", cell=grid.cell_size)
        keep &= _values(part, "radius", "ds.eddy.identify()") >= least
    if min_amplitude is not None:
        amplitude = _values(part, "amplitude", 'ds.eddy.identify("ssh_contour")')
        keep &= amplitude >= units.amplitude(min_amplitude, part["amplitude"].attrs.get("units", "m"), "min_amplitude")
    if region is not None:
        check_region(region)
        keep &= _is_inside({name: own.data for name, own in schema.positions_in(part).items()}, region, grid)
        part = _cut_grid(part, region, grid)
    for name, variable in part.data_vars.items():
        if "slot" in variable.dims:
            fill = np.array(schema.column_of(variable).fill, variable.dtype)
            mask = keep[..., None] if "vertex" in variable.dims else keep
            part[name] = variable.variable.copy(data=da.where(mask, variable.data, fill))
    return catalog_checks.record_sizes(schema.with_dims_of(part, catalog))


def _values(catalog: xr.Dataset, name: str, maker: str) -> da.Array:
    if name not in catalog:
        raise InputError(f"min_{name} needs the variable '{name}', which this catalog lacks. {maker} gives it.")
    return catalog[name].data


def _is_inside(positions: dict[str, np.ndarray], region: Sequence[units.Length], grid: Grid) -> np.ndarray:
    if "lon" in positions and (not grid.in_metres or region_is_in_degrees(region)):
        return np.logical_and(*inside_degrees(positions["lon"], positions["lat"], region))
    west, east, south, north = (units.metres(bound, "region", sign="any") for bound in region)
    x, y = positions["x"], positions["y"]
    return (x >= west) & (x <= east) & (y >= south) & (y <= north)


def _cut_grid(catalog: xr.Dataset, region: Sequence[units.Length], grid: Grid) -> xr.Dataset:
    """The smallest rectangle of cells around the region, with no data in those that lie outside it."""
    inside = np.broadcast_to(_is_inside(grid.centres, region, grid), grid.shape)
    y = Axis(grid.y, np.arange(grid.y.size), grid.period_y or None).cut_to(inside.max(axis=1))
    x = Axis(grid.x, np.arange(grid.x.size), grid.period_x or None).cut_to(inside.max(axis=0))
    if min(y.values.size, x.values.size) < 2:
        raise InputError(
            f"region={tuple(region)} holds {y.values.size} x {x.values.size} cells of the grid. Give (west, east, "
            "south, north) that overlaps it, in degrees, or in lengths on a plane."
        )
    packed = schema.water_of(catalog, grid)
    shape = y.values.size, x.values.size
    packed = packed.map_blocks(
        _cut_water,
        blocks.share((inside, y.source, x.source)),
        chunks=(*packed.chunks[:2], water.byte_count(shape)),
        meta=blocks.meta_like(packed),
    )
    part = catalog.drop_vars("water", errors="ignore").isel(y=y.source, x=x.source)
    coords = {name: xr.Variable(name, axis.values, catalog[name].attrs) for name, axis in (("y", y), ("x", x))}
    return part.assign_coords(coords | {"water": xr.Variable(schema.WATER_DIMS, packed, schema.WATER.attrs)})


def _cut_water(packed: np.ndarray, cut: tuple[np.ndarray, np.ndarray, np.ndarray]) -> np.ndarray:
    inside, rows, columns = cut
    frames = packed.reshape(-1, packed.shape[-1])
    result = [
        np.packbits((water.unpack_water(frame, inside.shape) & inside)[np.ix_(rows, columns)]) for frame in frames
    ]
    return np.reshape(result, (*packed.shape[:2], -1))
