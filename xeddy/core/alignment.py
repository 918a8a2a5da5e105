"""The one rule of when two grids, or two time axes, are the same, and the conversion of one into the other.

Two grids are the same if their cells differ only by rounding and by whole turns of longitude. The columns of a global
grid may then start at another meridian.
"""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from xeddy.core import times, units, water
from xeddy.core.grid import Grid
from xeddy.core.grid_coordinates import GRID_COORDINATES, grid_coordinates

# Single precision rounds one coordinate in several ways, so these differences are allowed.
_RELATIVE_TOLERANCE = 3e-7
TOLERANCE_IN_CELLS = 0.005  # for a 1-D axis
_TOLERANCE_IN_DEGREES = 1e-4  # for any other coordinate


def are_same_points(first: np.ndarray, second: np.ndarray, *, is_longitude: bool = False) -> bool:
    """Say whether two coordinates hold the same places in the same order. Unknown places, which are NaN, must match."""
    if first.shape != second.shape:
        return False
    first = np.asarray(first, float)
    second = np.asarray(second, float)
    tolerance = _TOLERANCE_IN_DEGREES
    if first.ndim == 1 and first.size > 1:
        tolerance = np.nan_to_num(TOLERANCE_IN_CELLS * abs(np.diff(first)).min())
    # A longitude may have been rounded in the other convention, where it is a larger number.
    magnitude = 360.0 if is_longitude else abs(first)
    is_close = _separation(first, second, is_longitude) <= tolerance + _RELATIVE_TOLERANCE * magnitude
    return bool((is_close | (np.isnan(first) & np.isnan(second))).all())


def find_points(wanted: np.ndarray, axis: np.ndarray, *, is_longitude: bool = False) -> np.ndarray | None:
    """Return the index of each `wanted` place on a 1-D `axis` of any order, or None if the axis lacks one."""
    if are_same_points(wanted, axis, is_longitude=is_longitude):
        return np.arange(axis.size)
    if not axis.size:
        return None
    targets = np.asarray(wanted, float)
    places = np.asarray(axis, float)
    if is_longitude:
        targets = targets % 360
        places = places % 360
    order = np.argsort(places, kind="stable")
    next_higher = np.searchsorted(places[order], targets)
    before = order[next_higher - 1]
    after = order[next_higher % order.size]
    distance_before = _separation(targets, places[before], is_longitude)
    distance_after = _separation(targets, places[after], is_longitude)
    nearest = np.where(distance_before < distance_after, before, after)
    return nearest if are_same_points(wanted, axis[nearest], is_longitude=is_longitude) else None


def _separation(first: np.ndarray, second: np.ndarray, is_longitude: bool) -> np.ndarray:
    """Return the absolute difference of two coordinates, which for longitudes is the shorter way round."""
    return abs((first - second + 180) % 360 - 180) if is_longitude else abs(first - second)


def on_grid_of(reference: xr.Dataset, ds: xr.Dataset) -> xr.Dataset | None:
    """Return a standard ensemble or a catalog with the very grid of `reference`, or None if it is on another grid.

    Its columns are put in the reference's order, and its eddies' longitudes in the reference's convention, lazily.
    """
    target = Grid.from_dataset(reference)
    grid = Grid.from_dataset(ds)
    columns = _matching_columns(target, grid)
    if columns is None:
        return None
    if (np.diff(columns) != 1).any():
        ds = _with_columns_reordered(ds, columns, grid.shape)
    if "core_lon" in ds and not np.array_equal(np.asarray(target.lon), np.asarray(grid.lon), equal_nan=True):
        ds = _with_longitudes_of(target, ds)
    return ds.drop_vars(GRID_COORDINATES, errors="ignore").assign_coords(grid_coordinates(reference))


def describe_grid(ds: xr.Dataset) -> str:
    """Return the size and the extent of a grid in words, for a message that two grids differ."""
    grid = Grid.from_dataset(ds)
    extents = [f"{name} {np.nanmin(values):.7g} to {np.nanmax(values):.7g}" for name, values in grid.centres.items()]
    shown = extents[2:] or extents
    wraps = ", periodic" if any(grid.periodic) else ""
    return f"{grid.shape[0]} x {grid.shape[1]} cells ({', '.join(shown)}{wraps})"


def _matching_columns(target: Grid, grid: Grid) -> np.ndarray | None:
    """Return the column of `grid` that lies at each column of `target`, or None if the two are not the same grid."""
    layouts = {(each.shape, each.periodic, each.position_names, each.rectilinear_lonlat) for each in (target, grid)}
    if len(layouts) > 1 or not are_same_points(target.y, grid.y):
        return None
    if target.rectilinear_lonlat:
        return find_points(target.x, grid.x, is_longitude=True)
    if not are_same_points(target.x, grid.x):
        return None
    for first, second, is_longitude in ((target.lon, grid.lon, True), (target.lat, grid.lat, False)):
        if first is not None and second is not None and not are_same_points(first, second, is_longitude=is_longitude):
            return None
    return np.arange(grid.x.size)


def _with_columns_reordered(ds: xr.Dataset, columns: np.ndarray, shape: tuple[int, int]) -> xr.Dataset:
    """Take these columns of every field, and of a catalog's packed record of the water."""
    reordered = ds.isel(x=columns)
    # Tasks work on whole frames, which the selection may have cut into several chunks.
    for variable in reordered.variables.values():
        if "x" in variable.dims and variable.chunks is not None:
            variable.data = variable.chunk({"x": -1}).data
    if "water" not in ds.coords:
        return reordered

    def reorder(packed: np.ndarray) -> np.ndarray:
        repacked = np.empty_like(packed)
        for frame in np.ndindex(packed.shape[:-1]):
            repacked[frame] = np.packbits(water.unpack_water(packed[frame].astype(np.uint8), shape)[:, columns])
        return repacked

    packed = ds["water"].variable
    if packed.chunks is None:
        data = reorder(packed.values)
    else:
        data = packed.chunk({"water_byte": -1}).data.map_blocks(reorder, dtype=packed.dtype)
    return reordered.assign_coords(water=packed.copy(data=data))


def _with_longitudes_of(target: Grid, catalog: xr.Dataset) -> xr.Dataset:
    """Move each eddy by whole turns into the longitudes of `target`. Its outlines move with it, and stay unbroken."""
    core = catalog["core_lon"].variable
    turns = core.copy(data=target.wrapped({"lon": core.data})["lon"] - core.data).round()
    moved: dict[Hashable, xr.Variable] = {}
    for name, variable in catalog.data_vars.variables.items():
        if str(name).endswith("_lon") and "slot" in variable.dims:
            moved[name] = variable.copy(data=(variable + turns).astype(variable.dtype).data)
    return catalog.assign(moved)


def in_time_units_of_first(axes: Sequence[xr.Variable]) -> list[xr.Variable]:
    """Return time axes with one type of date, or as numbers in the units of the first, as far as they convert."""
    first, *others = times.on_one_calendar(list(axes))
    target = units.stated_units(first.attrs)
    converted = [first]
    for axis in others:
        stated = units.stated_units(axis.attrs)
        are_numbers = first.dtype.kind in "fiu" and axis.dtype.kind in "fiu"
        if are_numbers and stated and target and stated != target and " since " not in stated + target:
            factor = units.factor(stated, target)
            if factor is not None:
                axis = xr.Variable(axis.dims, axis.values * factor, first.attrs)
        converted.append(axis)
    return converted


def describe_clock(time: xr.Variable) -> str:
    """Return what a time axis counts in. The values of two axes can be compared only if this is the same for both."""
    if time.dtype.kind == "M":
        return "dates"
    if time.dtype.kind == "O":
        return f"dates of the {time.values.flat[0].calendar} calendar"
    if time.dtype.kind == "m":
        return "durations"
    stated = units.stated_units(time.attrs)
    return f"numbers in '{stated}'" if stated else "numbers with no units"
