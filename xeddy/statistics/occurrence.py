"""Whether there is an eddy at one place, and what each member says of it."""

from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xeddy.core import blocks, intervals, provenance, time_matching, times, units
from xeddy.core import catalog as schema
from xeddy.core.catalog import Column
from xeddy.core.grid import Grid
from xeddy.core.kinds import Kind, holds_eddies
from xeddy.core.rows import Rows, compact_rows, frame_variable, pad_column
from xeddy.core.water import has_data_at
from xeddy.errors import InputError
from xeddy.statistics.inputs import search_radius
from xeddy.statistics.places import RegionalGrid, catalog_for_places, without_unknown_places
from xeddy.statistics.probability import PROBABILITY_ATTRS
from xeddy.statistics.rounding import DISTANCE_MARGIN

_FOUND = Column("the member has a core within the radius", None, bool, False)
_HAS_DATA = Column("the member has data at the place", None, bool, False)
_DISTANCE = Column("distance to the nearest core", "m")


def occurrence(
    catalog: xr.Dataset,
    *,
    x: units.Length | None = None,
    y: units.Length | None = None,
    lon: float | None = None,
    lat: float | None = None,
    time: times.Moment | None = None,
    radius: units.Length | None = None,
    polarity: int | str | None = None,
) -> xr.Dataset:
    """Return the lazy `probability` of a core within `radius` of one place, at one `time` or at each.

    For each member, the result also has `has_data`, `found`, and the `distance` and the variables of the nearest such
    core.
    """
    if time is not None and holds_eddies(catalog):
        catalog = catalog.isel(time=nearest_step(catalog, time), missing_dims="ignore")
    chunked, grid = catalog_for_places(catalog)
    radius = search_radius(radius, grid)
    chunked = without_unknown_places(chunked, grid, radius)
    sign = schema.polarity_sign(polarity)
    place = checked_place(grid, {"x": x, "y": y, "lon": lon, "lat": lat})

    names = schema.eddy_variables(chunked)
    nearest = da.blockwise(
        _nearest_core_in_each_frame,
        "mt",
        *(compact_rows(chunked, names, polarity=sign, water=True), "mt"),
        *(blocks.as_graph_node(grid), None),
        meta=np.empty((0, 0), object),
        point=grid.points(place)[0],
        cell=int(np.ravel_multi_index(grid.cells_at(place), grid.shape)[0]),
        radius=radius,
    )
    columns = {name: schema.column_of(chunked[name]) for name in names} | {"found": _FOUND, "distance": _DISTANCE}
    by_member = {name: pad_column(nearest, name, column, slots=1).isel(slot=0) for name, column in columns.items()}
    has_data = frame_variable(nearest, "has_data", _HAS_DATA)
    by_member["has_data"] = has_data.copy(data=blocks.with_new_name(has_data.data))

    members_with_data = has_data.sum("member")
    share = by_member["found"].sum("member") / members_with_data.where(members_with_data > 0)
    variables = {"probability": xr.Variable(share.dims, share.data, PROBABILITY_ATTRS), **by_member}
    coords = {dim: chunked[dim].variable for dim in ("member", "time")}
    position = {axis: float(values[0]) for axis, values in place.items()}
    attrs = provenance.attributes(chunked.attrs, Kind.OCCURRENCE, radius=radius, polarity=sign, **position)
    return schema.with_dims_of(xr.Dataset(variables, coords, attrs), catalog)


def nearest_step(catalog: xr.Dataset, time: times.Moment) -> int:
    """Return the index of the catalog's time that is nearest to the user's `time`."""
    # The catalog's time may be a scalar.
    return time_matching.step_at(intervals.time_axis(catalog), time)


def checked_place(grid: Grid, arguments: dict[str, Any]) -> dict[str, np.ndarray]:
    """Check the user's x, y, lon and lat, and return the place in every coordinate of the grid, as arrays of size 1."""
    arguments = {axis: value for axis, value in arguments.items() if value is not None}
    possible_pairs = [pair for pair in (("x", "y"), ("lon", "lat")) if set(pair) <= set(grid.position_names)]
    if tuple(arguments) not in possible_pairs:
        choices = " or ".join(f"{first}= and {second}=" for first, second in possible_pairs)
        raise InputError(f"On this grid, give the place as {choices}.")

    numbers = _in_metres(arguments, grid) if "x" in arguments else _in_degrees(arguments)
    place = {axis: np.array([value]) for axis, value in numbers.items()}
    row, column = grid.indices(place)
    if not grid.contains(row, column)[0] or abs(numbers.get("lat", 0)) > 90:
        point = ", ".join(f"{axis}={value}" for axis, value in arguments.items())
        extent = ", ".join(_describe_extent(grid, axis) for axis in arguments)
        if isinstance(grid, RegionalGrid) and grid.regions:
            extent = f"the selected region, {' and '.join(str(tuple(region)) for region in grid.regions)}"
        raise InputError(f"The point {point} is outside the domain. Choose one within {extent}.")
    return grid.positions(row, column) | place


def _in_metres(arguments: dict[str, Any], grid: Grid) -> dict[str, float]:
    """Convert the user's x and y to metres."""
    metres = {axis: units.metres(value, axis, sign="any") for axis, value in arguments.items()}
    # One small coordinate is an ordinary place, but two are likelier to be kilometres. Given the size of a cell,
    # `units.metres` warns of a small number that has no unit.
    if all(abs(value) < grid.cell_size / 10 for value in metres.values()):
        return {axis: units.metres(value, axis, sign="any", cell=grid.cell_size) for axis, value in arguments.items()}
    return metres


def _in_degrees(arguments: dict[str, Any]) -> dict[str, float]:
    """Convert the user's lon and lat to degrees."""
    return {
        axis: units.quantity(value, "degree", axis, example="18.2", sign="any") for axis, value in arguments.items()
    }


def _describe_extent(grid: Grid, axis: str) -> str:
    """Return the grid's range along "x", "y", "lon" or "lat" as text for a message."""
    longitudes = grid.x if grid.rectilinear_lonlat else grid.lon
    values = np.asarray({"x": grid.x, "y": grid.y, "lon": longitudes, "lat": grid.lat}[axis])
    return f"{axis} {np.nanmin(values):g} to {np.nanmax(values):g}"


def _nearest_core_in_each_frame(rows: Rows, grid: Grid, *, point: np.ndarray, cell: int, radius: float) -> Rows:
    """Keep each frame's nearest core within `radius` of `point`, in slot 0, with the columns `found` and `distance`.

    `cell` is the flat index of the cell under the point. A frame with no data there keeps no core.
    """
    distance = grid.distance(point, grid.points(rows.positions))
    has_data = has_data_at(rows.water(grid.shape), cell)
    nearby = np.flatnonzero((distance <= radius * DISTANCE_MARGIN) & has_data.ravel()[rows.frame])
    nearest_first = nearby[np.lexsort((distance[nearby], rows.frame[nearby]))]
    frame, first_of_frame = np.unique(rows.frame[nearest_first], return_index=True)
    nearest = nearest_first[first_of_frame]
    columns = {name: values[nearest] for name, values in rows.columns.items()}
    columns |= {"found": np.ones(frame.size, bool), "distance": distance[nearest]}
    return Rows(rows.shape, frame, np.zeros_like(frame), columns, {"has_data": has_data})
