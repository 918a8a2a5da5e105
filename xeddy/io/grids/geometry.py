"""The standard x and y of an input: their order, extent, periodicity and place on Earth."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from xeddy.core import units
from xeddy.core.grid import LAT_ATTRS, LON_ATTRS, earth_centred, period_of, plane_coordinate
from xeddy.errors import InputError
from xeddy.io.grids import conventions, coordinates
from xeddy.io.grids.coordinates import LonLat, Plane
from xeddy.io.grids.overrides import Overrides
from xeddy.io.grids.staggering import Centres
from xeddy.io.notes import Notes

SMALLEST_SIDE = 3


class Axis(NamedTuple):
    """One standard axis: its ascending values, the input index of each, and its period if it wraps.

    `cut_from` is the length of the periodic axis that it is a part of, if it is one.
    """

    values: np.ndarray
    source: np.ndarray
    period: float | None = None
    cut_from: int | None = None

    def cut_to(self, inside: np.ndarray) -> "Axis":
        """The shortest unbroken stretch that covers the cells marked `inside`."""
        kept = np.flatnonzero(inside)
        if not kept.size or inside.all():
            return self if kept.size else Axis(self.values[:0], self.source[:0])
        first, last = kept[0], kept[-1]
        if self.period:
            widest = np.argmax(np.diff(kept, append=kept[0] + inside.size))
            first, last = kept[(widest + 1) % kept.size], kept[widest]
        turns, index = np.divmod(np.arange(first, last + 1 + (inside.size if last < first else 0)), inside.size)
        if self.period is None:
            return Axis(self.values[index], self.source[index])
        return Axis(self.values[index] + turns * self.period, self.source[index], cut_from=inside.size)


class Geometry(NamedTuple):
    """`reverses_v` says that y was flipped to make the grid right-handed."""

    y: Axis
    x: Axis
    coords: dict[str, xr.Variable]
    reverses_v: bool = False


def _coordinate(name: str, axis: Axis, unit: str, **attrs: str) -> xr.Variable:
    modulo = {"modulo": float(axis.period)} if axis.period else {}
    return xr.Variable(name, axis.values, {"axis": name.upper(), "units": unit, **attrs, **modulo})


def find_geometry(ds: xr.Dataset, primary: str, centres: Centres, overrides: Overrides, notes: Notes) -> Geometry:
    plane, here = centres.plane, centres.lon_lat
    if min(ds.sizes[dim] for dim in plane) < SMALLEST_SIDE:
        raise InputError(
            f"'{primary}' has {ds.sizes[plane[0]]} x {ds.sizes[plane[1]]} cells, and a grid needs at least "
            f"{SMALLEST_SIDE} cells along each axis. Select or fetch a larger region."
        )
    if here is not None and here.lon.ndim == 1:
        _check_agreement(ds, here)
        geometry = _rectilinear_geometry(here, overrides)
        if geometry.y.values[-1] > conventions.NOMINAL_BEYOND and overrides.lon is None:
            _refuse_nominal_axes(ds, primary, here)
        return geometry
    mapping = coordinates.grid_mapping(ds, primary)
    lines = {axis: coordinates.plane_axis(ds, plane, axis, overrides) for axis in "yx"}
    in_metres = all(line and coordinates.is_length(*line, axis, overrides) for axis, line in lines.items())
    if here is None and mapping and mapping.get("grid_mapping_name") == "rotated_latitude_longitude":
        here = coordinates.unproject(mapping, ds[plane[1]].values, ds[plane[0]].values)
    if here is not None and not in_metres:
        return _curvilinear_geometry(ds, centres, here, overrides, notes)

    y, x = (_plane_axis(lines[axis], axis, dim, overrides) for axis, dim in zip("yx", plane))
    if here is None and mapping:
        there = coordinates.unproject(mapping, x.values, y.values)
        lon, lat = np.full((2, *(ds.sizes[dim] for dim in plane)), np.nan)
        lon[np.ix_(y.source, x.source)], lat[np.ix_(y.source, x.source)] = there.lon, there.lat
        here = LonLat(lon, lat, there.name)
    if here is not None and _is_left_handed(_take_cells(here.lon, y, x), _take_cells(here.lat, y, x)):
        return _curvilinear_geometry(ds, centres, here, overrides, notes)
    y, x = _cut_to_region(y, x, here, overrides)
    coords = {"y": plane_coordinate("y", y.values, y.period), "x": plane_coordinate("x", x.values, x.period)}
    if here is not None:
        coords |= _coordinate_sheets(ds, centres, here, y, x, notes)
        if mapping:
            coords["crs"] = xr.Variable((), 0, {key: _as_python(value) for key, value in mapping.items()})
    elif (latitude := coordinates.plane_latitude(ds, plane, overrides)) is not None:
        coords["lat"] = xr.Variable("y"[: latitude.ndim] or (), latitude[y.source] if latitude.ndim else latitude)
        coords["lat"].attrs = LAT_ATTRS
    elif named := coordinates.named_mappings(ds, primary):
        raise InputError(
            f"The grid mapping '{named[0]}' is missing or names no projection, so the hemisphere is unknown. Keep that "
            "variable when you select, or give the plane's latitude=."
        )
    else:
        notes.append("The plane has no latitude, so it is taken to be northern: anticlockwise is cyclonic.")
    return Geometry(y, x, coords)


def _refuse_nominal_axes(ds: xr.Dataset, primary: str, here: LonLat) -> None:
    axis = ds.variables.get(here.name)
    is_nominal = axis is not None and "nominal" in str(axis.attrs.get("long_name", "")).lower()
    has_others = any("geolon" in name for name in coordinates.own_coordinates(ds.variables[primary]))
    is_global = str(here.name).lower() in conventions.NOMINAL_DIMS and np.ptp(here.lon) > 350 and here.lat.max() > 85
    if is_nominal or has_others or is_global:
        raise InputError(
            f"'{here.name}' is only nominal north of {conventions.NOMINAL_BEYOND:g}N, where MOM's grid is tripolar. "
            "Give the static file with geolon and geolat as grid=, or a region= south of that. If the grid is regular "
            f'there, say lon="{here.name}".'
        )


def _check_agreement(ds: xr.Dataset, here: LonLat) -> None:
    """A standard ensemble holds its degrees twice, and an edit to only one of each pair would go unseen."""
    for axis, degrees in (("x", here.lon), ("y", here.lat)):
        is_copy = "xeddy_format" in ds.attrs and axis in ds.indexes and ds.sizes[axis] == degrees.size
        if is_copy and abs((ds[axis].values - degrees + 180) % 360 - 180).max() > 1e-3:
            raise InputError("x and y disagree with lon and lat. Change both pairs alike, or drop lon and lat.")


def _as_python(value: object) -> object:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _sorted_axis(values: np.ndarray, name: Hashable) -> Axis:
    order = np.argsort(values)
    if not (np.diff(values[order]) > 0).all():
        raise InputError(f"The coordinate '{name}' has repeated or missing values. Drop or mend them.")
    return Axis(values[order], order)


def _plane_axis(line: tuple[Hashable, xr.Variable] | None, axis: str, dim: Hashable, overrides: Overrides) -> Axis:
    if line is None:
        raise InputError(
            f"The dim '{dim}' has no coordinate, so the size of a cell is unknown. Add one in metres, "
            "name the coordinates with x= and y= or lon= and lat=, or give the model's grid file as grid=."
        )
    name, variable = line
    scale = overrides.scale(name, variable, axis, "m")
    values, source = _sorted_axis(variable.values * scale, name)[:2]
    asked, modulo = overrides.periodic_along(axis), variable.attrs.get("modulo")
    if asked is False or (asked is None and modulo is None):
        return Axis(values, source)
    own_period = (values[-1] - values[0]) * values.size / (values.size - 1)
    try:
        period = float(str(modulo)) * scale
    except ValueError:
        period = own_period
    if abs(values[-1] - values[0] - period) < 0.01 * (values[1] - values[0]):
        values, source = values[:-1], source[:-1]
    if values[-1] - values[0] > period:
        raise InputError(
            f"'{name}' spans more than its modulo of {modulo}. Give the period in the coordinate's own "
            "units, or remove the attribute and say periodic=True."
        )
    return Axis(values, source, period_of(values, period) or (own_period if asked else None))


def _longitude_axis(lon: np.ndarray, name: Hashable) -> Axis:
    """Longitudes in any order and convention as one ascending stretch, without any halo columns."""
    first = lon.min()
    east = np.mod(lon - first + 1e-4, 360) - 1e-4
    order = np.lexsort((lon, np.round(east, 3)))
    repeated = np.flatnonzero(np.diff(east[order]) < 1e-4 * min(1.0, np.ptp(east) / lon.size * 100)) + 1
    order = np.delete(order, repeated)
    gaps = np.diff(east[order], append=360 + east[order[0]])
    widest = int(np.argmax(gaps))
    closes = gaps[widest] < 1.5 * max(gaps[widest - 1], gaps[(widest + 1) % gaps.size])
    if repeated.size and not closes:
        raise InputError(f"The coordinate '{name}' has repeated values. Drop or mend them.")
    if not closes:
        order = np.roll(order, -(widest + 1))
    return Axis(np.unwrap(lon[order], period=360), order, 360.0 if closes else None)


def _rectilinear_geometry(here: LonLat, overrides: Overrides) -> Geometry:
    y, x = _sorted_axis(here.lat, "latitude"), _longitude_axis(here.lon, here.name)
    if overrides.periodic_along("x") and not x.period:
        raise InputError("These longitudes do not close the circle, so they cannot be periodic. Drop periodic=.")
    if overrides.region is not None:
        lon_inside, lat_inside = inside_degrees(x.values, y.values, overrides.region)
        y, x = _require_cells(y.cut_to(lat_inside), x.cut_to(lon_inside), overrides)
    coords = {
        "y": _coordinate("y", y, "degrees_north", long_name="latitude"),
        "x": _coordinate("x", x, "degrees_east", long_name="longitude"),
        "lat": xr.Variable("y", y.values, LAT_ATTRS),
        "lon": xr.Variable("x", here.lon[x.source], LON_ATTRS),
    }
    return Geometry(y, x, coords)


def _curvilinear_geometry(
    ds: xr.Dataset, centres: Centres, here: LonLat, overrides: Overrides, notes: Notes
) -> Geometry:
    ny, nx = here.lon.shape
    columns, closes = _unique_columns(here)
    rows = np.arange(ny - (_fold_halo(here.lon[:, columns], here.lat[:, columns]) if closes else 0))
    flipped = _is_left_handed(here.lon, here.lat)
    # Where the user reversed an axis, its coordinate still says which way the components point.
    reversed_axes = [dim in ds.variables and bool(ds[dim].values[0] > ds[dim].values[-1]) for dim in centres.plane]
    if reversed_axes[0]:
        rows = rows[::-1]
    if reversed_axes[1]:
        columns = columns[::-1]
    flipped ^= reversed_axes[0] ^ reversed_axes[1]
    rows = rows[::-1] if flipped else rows
    if columns.size < nx:
        notes.append(f"Dropped {nx - columns.size} halo columns of the east-west wrap.")
    if closes and _is_folded(*(sheet[row] for row in (rows.max(), rows.max() - 1) for sheet in here[:2])):
        notes.tell("The tripolar grid's northern fold is treated as an edge: eddies and tracks end at it.")
    periodic = closes and overrides.periodic_along("x") is not False
    y, x = Axis(np.arange(rows.size), rows), Axis(np.arange(columns.size), columns, columns.size if periodic else None)
    y, x = _cut_to_region(y, x, here, overrides)
    coords = {
        name: _coordinate(name, axis, "1", long_name=f"cell index along {name}") for name, axis in (("y", y), ("x", x))
    }
    return Geometry(y, x, coords | _coordinate_sheets(ds, centres, here, y, x, notes), flipped)


def _typical_gap(a: np.ndarray, b: np.ndarray) -> float:
    gaps = np.linalg.norm(a - b, axis=-1)
    return float(np.nanmedian(gaps)) if np.isfinite(gaps).any() else np.nan


def _unique_columns(here: LonLat) -> tuple[np.ndarray, bool]:
    """The columns without any halo, and whether they wrap around."""
    nx = here.lon.shape[1]
    reach = min(5, nx // 2)
    west, east = (earth_centred(here.lon[:, side], here.lat[:, side]) for side in (slice(reach), slice(-reach, None)))
    if reach < 3:
        return np.arange(nx), False
    cell = _typical_gap(west[:, 1], west[:, 2])
    for halo in range(1, reach):
        if _typical_gap(west[:, :halo], east[:, -halo:]) < 0.1 * cell:
            return np.arange(halo // 2, nx - halo + halo // 2), True
    return np.arange(nx), _typical_gap(west[:, 0], east[:, -1]) < 1.5 * cell


def _fold_halo(lon: np.ndarray, lat: np.ndarray) -> int:
    """How many of the last rows only repeat, backwards, the rows across a tripolar fold."""
    rows = earth_centred(lon[-6:], lat[-6:])[::-1]
    cell = _typical_gap(rows[-1], rows[-2])
    for below in range(len(rows) - 1, 0, -1):
        if min(_typical_gap(rows[0], np.roll(rows[below, ::-1], turn, axis=0)) for turn in (-1, 0, 1, 2)) < 0.1 * cell:
            return (below + 1) // 2
    return 0


def _is_folded(lon: np.ndarray, lat: np.ndarray, lon_below: np.ndarray, lat_below: np.ndarray) -> bool:
    """Whether the last row runs back along itself."""
    top, below = earth_centred(lon, lat), earth_centred(lon_below, lat_below)
    return min(_typical_gap(top, np.roll(top[::-1], turn, axis=0)) for turn in (-1, 0, 1)) < 3 * _typical_gap(
        top, below
    )


def _is_left_handed(lon: np.ndarray, lat: np.ndarray) -> bool:
    cells = coordinates.sample_cells(lon, lat, lon.shape)
    return bool(np.nansum(np.sign((np.cross(cells.along_x, cells.along_y) * cells.place).sum(-1))) < 0)


def _sides_fit(sides: list[np.ndarray], here: LonLat) -> bool:
    cells = coordinates.sample_cells(here.lon, here.lat, here.lon.shape)
    ratios = [
        np.linalg.norm(step, axis=-1) / side[cells.at] for step, side in zip((cells.along_x, cells.along_y), sides)
    ]
    # A degree is 111 km.
    if np.isfinite(ratios[1]).any() and 80 < np.nanmedian(ratios[1]) < 140:
        raise coordinates.not_degrees(here.name)
    # An idealized model may label a plane in degrees. Its cells then do not narrow towards the pole.
    if np.ptp(sides[0]) <= 1e-6 * np.max(sides[0]) and np.allclose(
        ratios[0], np.cos(np.radians(here.lat[cells.at])), rtol=0.01
    ):
        ratios.pop(0)
    return all(np.isfinite(ratio).any() and abs(np.nanmedian(ratio) - 1) < 0.1 for ratio in ratios)


def _take_cells(values: np.ndarray, y: Axis, x: Axis) -> np.ndarray:
    return values[np.ix_(y.source, x.source)]


def _coordinate_sheets(
    ds: xr.Dataset, centres: Centres, here: LonLat, y: Axis, x: Axis, notes: Notes
) -> dict[str, xr.Variable]:
    """The 2-D coordinates: longitude, latitude and, where the model states them, the cells' sides."""
    sheets = {
        "lon": xr.Variable(("y", "x"), _take_cells(here.lon, y, x), LON_ATTRS),
        "lat": xr.Variable(("y", "x"), _take_cells(here.lat, y, x), LAT_ATTRS),
    }
    sides = _cell_sides(ds, centres.plane, centres.at_corners)
    if sides and not _sides_fit(sides, here):
        notes.tell("Ignoring the stated cell sizes, which do not fit the coordinates. Was the grid thinned?")
        sides = []
    for name, values in zip(("cell_dx", "cell_dy"), sides):
        attrs = {"long_name": f"side of the cell along {name[-1]}", "units": "m"}
        sheets[name] = xr.Variable(("y", "x"), _take_cells(values, y, x), attrs)
    return sheets


def _cell_sides(ds: xr.Dataset, plane: Plane, at_corners: bool) -> list[np.ndarray]:
    by_name = {str(name).lower(): variable for name, variable in ds.variables.items() if {*plane} <= {*variable.dims}}
    for model in conventions.CELL_SIDES:
        if model.dx in by_name and model.dy in by_name and model.at_corners == at_corners:
            stated = units.declared(by_name[model.dx].attrs) or model.units
            scale = units.factor(stated, "m-1" if model.reciprocal else "m")
            if scale is not None:
                sides = [coordinates.plane_values(by_name[name], plane) * scale for name in (model.dx, model.dy)]
                sides = [np.where(side > 0, side, np.nan) for side in sides]
                return [1 / side for side in sides] if model.reciprocal else sides
    return []


def inside_degrees(lon: np.ndarray, lat: np.ndarray, region: Sequence[units.Length]) -> tuple[np.ndarray, np.ndarray]:
    """Which longitudes, and which latitudes, lie in (west, east, south, north)."""
    try:
        west, east, south, north = (float(bound) for bound in region)
    except ValueError as error:
        raise InputError(f"On this grid, region={region} must be four numbers in degrees.") from error
    width = 360.0 if east - west >= 360 else (east - west) % 360
    return (lon - west) % 360 <= width, (lat >= south) & (lat <= north)


def region_is_in_degrees(region: Sequence[units.Length]) -> bool:
    """Whether a region on a map, where both are possible, is in degrees rather than in x and y."""
    try:
        return all(abs(float(bound)) <= 360 for bound in region)
    except ValueError:
        return False


def _cut_to_region(y: Axis, x: Axis, here: LonLat | None, overrides: Overrides) -> tuple[Axis, Axis]:
    if overrides.region is None:
        return y, x
    if here is not None and (x.values.dtype.kind == "i" or region_is_in_degrees(overrides.region)):
        inside = np.logical_and(
            *inside_degrees(_take_cells(here.lon, y, x), _take_cells(here.lat, y, x), overrides.region)
        )
        return _require_cells(y.cut_to(inside.any(axis=1)), x.cut_to(inside.any(axis=0)), overrides)
    west, east, south, north = (units.metres(bound, "region", sign="any") for bound in overrides.region)
    y, x = (y.cut_to((y.values >= south) & (y.values <= north)), x.cut_to((x.values >= west) & (x.values <= east)))
    return _require_cells(y, x, overrides)


def _require_cells(y: Axis, x: Axis, overrides: Overrides) -> tuple[Axis, Axis]:
    if min(y.values.size, x.values.size) < SMALLEST_SIDE:
        raise InputError(
            f"region={overrides.region} holds {y.values.size} x {x.values.size} cells of the grid. Give "
            "(west, east, south, north) that overlaps it, in degrees, or in metres on a plane."
        )
    return y, x
