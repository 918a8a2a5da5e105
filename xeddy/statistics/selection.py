"""Takes a part of a catalog, in such a way that every statistic of the part is right."""

import json
import numbers
from collections.abc import Sequence

import dask.array as da
import numpy as np
import xarray as xr

from xeddy.core import blocks, catalog_checks, intervals, surroundings, times, units, water
from xeddy.core import catalog as schema
from xeddy.core.grid import Grid
from xeddy.core.kinds import Kind, kind_of
from xeddy.core.scale_checks import length_on_grid
from xeddy.errors import InputError
from xeddy.io.grids.geometry import Axis, inside_degrees, region_is_in_degrees
from xeddy.io.grids.overrides import check_region

Region = Sequence[units.Length]  # west, east, south, north


def select(
    catalog: xr.Dataset,
    *,
    region: Region | None = None,
    start: times.Moment | None = None,
    end: times.Moment | None = None,
    polarity: int | str | None = None,
    min_lifetime: units.Duration | None = None,
    min_radius: units.Length | None = None,
    min_amplitude: float | str | None = None,
) -> xr.Dataset:
    """Return the lazy catalog of the eddies that meet all the conditions. The slots of the others are emptied.

    The times are cut to `start` and `end`. The grid and the mask of cells with data are cut to `region`, so that an
    area mean, such as a probability map's `base_rate`, is a mean over the region alone. What lies outside is kept
    apart, for the statistics of places: see `xeddy.core.surroundings`.
    """
    selected = schema.chunk_catalog(catalog)
    grid = Grid.from_dataset(selected)
    if start is not None or end is not None:
        selected = selected.isel(time=intervals.steps_between(selected["time"], start, end))

    # The conditions hold for the eddies around a region too.
    whole = surroundings.whole_catalog(selected)
    sign = schema.polarity_sign(polarity)
    keep = whole["polarity"].data != 0 if sign is None else whole["polarity"].data == sign
    if min_lifetime is not None:
        lifetime = _required_variable(whole, "lifetime", made_by="ds.eddy.track()")
        # Lifetimes are stored in single precision, so the limit is rounded in the same way.
        keep &= lifetime >= np.float32(units.days(min_lifetime, "min_lifetime"))
    if min_radius is not None:
        metres = length_on_grid(min_radius, "min_radius", Grid.from_dataset(whole), sign="non-negative")
        keep &= _required_variable(whole, "radius", made_by="ds.eddy.identify()") >= metres
    if min_amplitude is not None:
        amplitude = _required_variable(whole, "amplitude", made_by='ds.eddy.identify("ssh_contour")')
        keep &= amplitude >= units.amplitude(min_amplitude, whole["amplitude"].attrs.get("units", "m"), "min_amplitude")
    whole = surroundings.keep_eddies(whole, keep)
    if region is None and not surroundings.are_kept(selected):
        return catalog_checks.record_sizes(schema.with_dims_of(whole, catalog))

    # A consensus has no statistic of a place, and surroundings that are lost stay so.
    keeps_surroundings = kind_of(selected) == Kind.CATALOG and not surroundings.are_lost(selected)
    in_region = selected["polarity"].data != 0
    if region is not None:
        check_region(region)
        cores = {axis: variable.data for axis, variable in schema.positions_in(selected).items()}
        in_region &= is_inside(cores, region, grid)
        selected = _record_region(_cut_grid(selected, region, grid), region)
    selected = surroundings.split_whole(whole, selected, in_region)
    if not keeps_surroundings:
        selected = catalog_checks.without_surroundings(selected)
    return schema.with_dims_of(selected, catalog)


def selected_regions(catalog: xr.Dataset) -> tuple[Region, ...]:
    """Return the regions to which the catalog was cut, one after another."""
    return tuple(json.loads(catalog.attrs.get(catalog_checks.SELECTED_REGION, "[]")))


def _record_region(catalog: xr.Dataset, region: Region) -> xr.Dataset:
    """Return the catalog with one more region among its `selected_regions`."""
    bounds = [float(bound) if isinstance(bound, numbers.Real) else str(bound) for bound in region]
    return catalog.assign_attrs({catalog_checks.SELECTED_REGION: json.dumps([*selected_regions(catalog), bounds])})


def _required_variable(catalog: xr.Dataset, name: str, *, made_by: str) -> da.Array:
    """Return the values of the variable that the option min_<name> tests, or say which call gives that variable."""
    if name not in catalog:
        raise InputError(f"min_{name} needs the variable '{name}', which this catalog lacks. {made_by} gives it.")
    return catalog[name].data


def is_inside(positions: dict[str, np.ndarray], region: Region, grid: Grid) -> np.ndarray:
    """Say for each position whether it lies in the region (west, east, south, north), in degrees or in lengths."""
    if "lon" in positions and (not grid.in_metres or region_is_in_degrees(region)):
        return np.logical_and(*inside_degrees(positions["lon"], positions["lat"], region))
    west, east, south, north = (units.metres(bound, "region", sign="any") for bound in region)
    x, y = positions["x"], positions["y"]
    return (x >= west) & (x <= east) & (y >= south) & (y <= north)


def _cut_grid(catalog: xr.Dataset, region: Region, grid: Grid) -> xr.Dataset:
    """Return the catalog on the smallest rectangle of cells around the region. Cells outside it have no data."""
    in_region = np.broadcast_to(is_inside(grid.centres, region, grid), grid.shape)
    y = Axis(grid.y, np.arange(grid.y.size), grid.period_y or None).cut_to(in_region.max(axis=1))
    x = Axis(grid.x, np.arange(grid.x.size), grid.period_x or None).cut_to(in_region.max(axis=0))
    shape = (y.values.size, x.values.size)
    if min(shape) < 2:
        raise InputError(
            f"region={tuple(region)} holds {shape[0]} x {shape[1]} cells of the grid. Give (west, east, "
            "south, north) that overlaps it, in degrees, or in lengths on a plane."
        )
    whole_water = schema.water_of(catalog, grid)
    member_chunks, time_chunks, _ = whole_water.chunks
    cut_water = whole_water.map_blocks(
        _cut_water,
        blocks.as_graph_node((in_region, y.source, x.source)),
        chunks=(member_chunks, time_chunks, water.byte_count(shape)),
        meta=blocks.meta_like(whole_water),
    )
    cut = catalog.drop_vars("water", errors="ignore").isel(y=y.source, x=x.source)
    return cut.assign_coords(
        y=xr.Variable("y", y.values, catalog["y"].attrs),
        x=xr.Variable("x", x.values, catalog["x"].attrs),
        water=xr.Variable(schema.WATER_DIMS, cut_water, schema.WATER.attrs),
    )


def _cut_water(packed_water: np.ndarray, cut: tuple[np.ndarray, np.ndarray, np.ndarray]) -> np.ndarray:
    """Return a block's (member, time, byte) water on the smaller grid.

    `cut` holds the (y, x) flags of the cells inside the region, and the indices of the rows and columns that are kept.
    """
    in_region, rows, columns = cut
    member_count, step_count, byte_count = packed_water.shape
    cut_frames = []
    for frame in packed_water.reshape(-1, byte_count):
        has_data = water.unpack_water(frame, in_region.shape) & in_region
        cut_frames.append(np.packbits(has_data[np.ix_(rows, columns)]))
    return np.reshape(cut_frames, (member_count, step_count, -1))
