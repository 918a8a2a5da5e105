"""Whether there is an eddy at one place, and what each member says of it."""

import dask.array as da
import numpy as np
import xarray as xr

from xeddy.core import blocks, provenance, times, units
from xeddy.core import catalog as schema
from xeddy.core.catalog import Column, Rows
from xeddy.core.grid import Grid
from xeddy.core.kinds import Kind, holds_eddies
from xeddy.core.water import has_data_at
from xeddy.errors import InputError
from xeddy.statistics.probability import PROBABILITY_ATTRS, member_blocks, search_radius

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
    """`probability`, and for each member `found`, `distance` and the variables of the nearest core."""
    if time is not None and holds_eddies(catalog):
        index = times.nearest_index(xr.DataArray(catalog["time"].variable.set_dims(["time"])), time)
        catalog = catalog.isel(time=index, missing_dims="ignore")
    blocked, grid = member_blocks(catalog)
    reach, sign = search_radius(radius, grid), schema.polarity_sign(polarity)
    place = place_in_grid(grid, x, y, lon, lat)
    columns = {name: schema.column_of(blocked[name]) for name in schema.eddy_variables(blocked)}
    columns |= {"found": _FOUND, "distance": _DISTANCE}
    nearest = da.blockwise(
        _nearest_block,
        "mt",
        schema.compact(blocked, schema.eddy_variables(blocked), polarity=sign, water=True),
        "mt",
        blocks.share(grid),
        None,
        meta=np.empty((0, 0), object),
        point=grid.points(place)[0],
        cell=int(np.ravel_multi_index(grid.cells_at(place), grid.shape)[0]),
        reach=reach,
    )
    variables = {name: schema.pad_column(nearest, name, column, 1).isel(slot=0) for name, column in columns.items()}
    has_data = schema.frame_variable(nearest, "has_data", _HAS_DATA)
    variables["has_data"], observers = has_data.copy(data=blocks.as_result(has_data.data)), has_data.sum("member")
    share = variables["found"].sum("member") / observers.where(observers > 0)
    variables = {"probability": xr.Variable(share.dims, share.data, PROBABILITY_ATTRS), **variables}
    attrs = provenance.attributes(
        blocked.attrs,
        Kind.OCCURRENCE,
        radius=reach,
        polarity=sign,
        **{name: float(value[0]) for name, value in place.items()},
    )
    coords = {dim: blocked[dim].variable for dim in ("member", "time")}
    return schema.with_dims_of(xr.Dataset(variables, coords, attrs), catalog)


def place_in_grid(
    grid: Grid, x: units.Length | None, y: units.Length | None, lon: float | None, lat: float | None
) -> dict[str, np.ndarray]:
    """The point in every coordinate that the grid has, once it is known to lie in the domain."""
    options = " or ".join(
        text for name, text in (("x", "x= and y="), ("lon", "lon= and lat=")) if name in grid.position_names
    )
    given = {name: value for name, value in zip(("x", "y", "lon", "lat"), (x, y, lon, lat)) if value is not None}
    if list(given) not in (["x", "y"], ["lon", "lat"]) or not set(given) <= set(grid.position_names):
        raise InputError(f"On this grid, give the place as {options}.")
    if "x" in given:
        # One small coordinate is an ordinary place, and two are likelier to be kilometres.
        is_corner = all(
            abs(units.metres(value, name, sign="any")) < grid.cell_size / 10 for name, value in given.items()
        )
        place = {
            name: np.array([units.metres(value, name, sign="any", cell=grid.cell_size if is_corner else None)])
            for name, value in given.items()
        }
    else:
        place = {
            name: np.array([units.quantity(value, "degree", name, example="18.2", sign="any")])
            for name, value in given.items()
        }
    row, column = grid.indices(place)
    if not grid.contains(row, column)[0] or ("lat" in place and abs(place["lat"][0]) > 90):
        axes = {"x": grid.x, "y": grid.y, "lon": grid.x if grid.rectilinear_lonlat else grid.lon, "lat": grid.lat}
        extent = ", ".join(f"{name} {np.nanmin(axes[name]):g} to {np.nanmax(axes[name]):g}" for name in given)  # type: ignore[arg-type]
        where = ", ".join(f"{name}={value}" for name, value in given.items())
        raise InputError(f"The point {where} is outside the domain. Choose one within {extent}.")
    return grid.positions(row, column) | place


def _nearest_block(rows: Rows, grid: Grid, *, point: np.ndarray, cell: int, reach: float) -> Rows:
    distance = grid.distance(point, grid.points(rows.positions))
    has_data = has_data_at(rows.water(grid.shape), cell)
    near = np.flatnonzero((distance <= reach * (1 + 1e-9)) & has_data.ravel()[rows.frame])
    near = near[np.lexsort((distance[near], rows.frame[near]))]
    frame, first = np.unique(rows.frame[near], return_index=True)
    columns = {name: values[near[first]] for name, values in rows.columns.items()}
    columns |= {"found": np.ones(frame.size, bool), "distance": distance[near[first]]}
    return Rows(rows.shape, frame, np.zeros_like(frame), columns, {"has_data": has_data})
