"""Where a variable's points lie: its longitudes and latitudes, or its place on a plane or a map."""

import re
from collections.abc import Callable, Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xeddy.core import units
from xeddy.core.grid import coordinate_values, earth_centred
from xeddy.errors import InputError, listing
from xeddy.io.grids import conventions
from xeddy.io.grids.fields import fits
from xeddy.io.grids.overrides import Overrides

Plane = tuple[Hashable, Hashable]  # the y dim and the x dim


class LonLat(NamedTuple):
    """Degrees, both 1-D or both (y, x). A cell whose place is unknown holds NaN."""

    lon: np.ndarray
    lat: np.ndarray
    name: Hashable


def _is_geographic(name: Hashable, variable: xr.Variable, rule: conventions.Rule, unit: re.Pattern[str]) -> bool:
    stated = (units.declared(variable.attrs) or "").lower()
    if variable.attrs.get("standard_name") in ("grid_longitude", "grid_latitude"):
        return False
    if unit.fullmatch(stated):
        return True
    is_length = stated in ("m", "km", "meter", "meters", "metre", "metres")
    return not is_length and fits(str(name).partition("@")[0], variable.attrs, rule)


def is_longitude(name: Hashable, variable: xr.Variable) -> bool:
    return _is_geographic(name, variable, conventions.LONGITUDE, conventions.EAST_UNITS)


def is_latitude(name: Hashable, variable: xr.Variable) -> bool:
    return _is_geographic(name, variable, conventions.LATITUDE, conventions.NORTH_UNITS)


def own_coordinates(variable: xr.Variable) -> list[str]:
    """The names in a variable's CF `coordinates` attribute."""
    return str(variable.encoding.get("coordinates") or variable.attrs.get("coordinates", "")).split()


def _spanned_dims(variable: xr.Variable) -> set[Hashable]:
    return {dim for dim, size in variable.sizes.items() if size > 1}


def plane_values(variable: xr.Variable, plane: Plane) -> np.ndarray:
    """A variable that varies only along `plane`, in (y, x) order."""
    flat = variable.isel({dim: 0 for dim in variable.dims if dim not in plane})
    return coordinate_values(flat.transpose(*plane, missing_dims="ignore"))


def _pick_coordinate(
    ds: xr.Dataset, plane: Plane, is_kind: Callable[..., bool], option: str, preferences: list[list[str]]
) -> Hashable | None:
    found = [
        name
        for name, variable in ds.variables.items()
        if _spanned_dims(variable) and _spanned_dims(variable) <= set(plane) and is_kind(name, variable)
    ]
    for preferred in preferences:
        for wanted in preferred:
            for name in found:
                if str(name).lower() == wanted.lower():
                    return name
    # A 1-D axis beside a 2-D one is nominal, as in MOM6.
    found = [name for name in found if len(_spanned_dims(ds.variables[name])) == 2] or found
    if len(found) > 1:
        raise InputError(
            f'Found {len(found)} candidates for {option}, {listing(found)}. Choose one, as in {option}="{found[0]}".'
        )
    return found[0] if found else None


def find_lon_lat(ds: xr.Dataset, plane: Plane, preferences: list[list[str]], overrides: Overrides) -> LonLat | None:
    """The longitudes and latitudes on `plane`, taking the first of the preferred names that exists."""
    names = []
    for option, is_kind in (("lon", is_longitude), ("lat", is_latitude)):
        given = getattr(overrides, option)
        fitting = given in ds.variables and _spanned_dims(ds.variables[given]) <= set(plane)
        names.append(given if fitting else _pick_coordinate(ds, plane, is_kind, option, preferences))
    if None in names:
        return None
    lon, lat = (plane_values(ds.variables[name], plane) * _to_degrees(ds.variables[name]) for name in names)
    if lon.ndim == lat.ndim == 1:
        if _spanned_dims(ds.variables[names[0]]) == _spanned_dims(ds.variables[names[1]]):
            return None
        if not (np.isfinite(lon).all() and (abs(lat) <= 90 + 1e-4).all()):
            raise InputError(
                f"'{names[0]}' or '{names[1]}' has missing values or latitudes past 90 degrees. "
                "Mend them, or name the right coordinates with lon= and lat=."
            )
        return LonLat(lon, lat, names[0])
    lon, lat = (np.array(side) for side in np.broadcast_arrays(lon, lat[:, None] if lat.ndim == 1 else lat))
    # A fill value is one number, and these are many.
    if np.unique(lat[(abs(lat) > 90 + 1e-4) & (abs(lat) < 1e8)]).size > 4:
        raise not_degrees(names[1])
    unknown = ~(np.isfinite(lon) & (abs(lat) <= 90 + 1e-4) & (abs(lon) <= 1080))
    for placeholder in (0.0, -1.0):
        # NEMO leaves these where it skipped a processor that held only land.
        filled = (lon == placeholder) & (lat == placeholder)
        unknown |= filled & (filled.sum() > 1)
    lon[unknown] = lat[unknown] = np.nan
    return None if unknown.all() else LonLat(lon, lat, names[0])


def not_degrees(name: Hashable) -> InputError:
    return InputError(
        f"'{name}' does not hold degrees. Idealized runs put kilometres there: drop the longitude and latitude, and "
        'give the dims coordinates of their own, as in ds.assign_coords(x=("x", ds.nav_lon[0].data, {"units": "km"})).'
    )


class SampledCells(NamedTuple):
    at: tuple[np.ndarray, np.ndarray]  # their rows and columns
    place: np.ndarray  # Earth-centred, as are the steps to the next cell
    along_y: np.ndarray
    along_x: np.ndarray


def sample_cells(lon: np.ndarray, lat: np.ndarray, shape: Iterable[int]) -> SampledCells:
    """Some thousand cells within `shape`."""
    j, i = np.ix_(*(np.arange(0, size - 1, size // 64 + 1) for size in shape))
    start, north, east = (earth_centred(lon[at], lat[at]) for at in ((j, i), (j + 1, i), (j, i + 1)))
    return SampledCells((j, i), start, north - start, east - start)


def _to_degrees(variable: xr.Variable) -> float:
    return np.degrees(1.0) if (units.declared(variable.attrs) or "").lower().startswith("rad") else 1.0


def plane_latitude(ds: xr.Dataset, plane: Plane, overrides: Overrides) -> np.ndarray | None:
    """The latitude of a plane with no longitude: one value, or one for each row."""
    if overrides.latitude is not None:
        return np.array(float(overrides.latitude))
    for name, variable in ds.variables.items():
        if _spanned_dims(variable) <= {plane[0]} and is_latitude(name, variable):
            return plane_values(variable, plane)
    return None


def plane_axis(ds: xr.Dataset, plane: Plane, axis: str, overrides: Overrides) -> tuple[Hashable, xr.Variable] | None:
    """The 1-D coordinate along "x" or "y", with its name."""
    dim = plane[1] if axis == "x" else plane[0]
    usual = conventions.PLANE_X if axis == "x" else conventions.PLANE_Y
    candidates = [getattr(overrides, axis), dim] + [
        name
        for name, variable in ds.variables.items()
        if str(name).lower() in usual or variable.attrs.get("standard_name") == f"projection_{axis}_coordinate"
    ]
    found = []
    for name in candidates:
        if name in ds.variables and {dim} <= _spanned_dims(ds.variables[name]) <= set(plane):
            values = plane_values(ds.variables[name], plane)
            lines = np.atleast_2d(values.T if axis == "y" else values)
            if abs(lines - lines[0]).max() <= 1e-6 * np.ptp(lines[0]) or values.ndim == 1:
                found.append((name, xr.Variable(dim, lines[0], ds.variables[name].attrs)))
    with_units = (item for item in found if is_length(*item, axis, overrides))
    return next(with_units, found[0] if found else None)


def is_length(name: Hashable, variable: xr.Variable, axis: str, overrides: Overrides) -> bool:
    stated = overrides.units_for(name, axis, "x") or units.declared(variable.attrs)
    return stated not in (None, "1") and units.factor(str(stated), "m") is not None


def grid_mapping(ds: xr.Dataset, name: Hashable) -> dict[str, Any] | None:
    """The CF attributes of a variable's grid mapping, unless that is plain longitude and latitude.

    A variable that names none takes any that the Dataset has, also as a PROJ string or an EPSG code.
    """
    named = named_mappings(ds, name)
    holders = [ds.variables[own].attrs for own in named if own in ds.variables]
    if not named:
        holders = [*(own.attrs for own in ds.variables.values() if own.size <= 1), ds.attrs]
    for attrs in holders:
        projected = "PROJ" in str(attrs.get("crs_wkt", attrs.get("spatial_ref", "")))
        if projected or attrs.get("grid_mapping_name") not in (None, "latitude_longitude"):
            return dict(attrs)
        for key, text in attrs.items():
            if conventions.PROJECTION_ATTRIBUTE.fullmatch(str(key).lower()) and (mapping := _as_cf(text)):
                return mapping
    return None


def named_mappings(ds: xr.Dataset, name: Hashable) -> list[str]:
    """From the attribute's plain form, or from its long one: "crs: x y other: lat lon"."""
    variable = ds.variables[name]
    text = str(variable.encoding.get("grid_mapping") or variable.attrs.get("grid_mapping", ""))
    return re.findall(r"(\S+?)\s*:", text) or text.split()


def _as_cf(text: Any) -> dict[str, Any] | None:
    import pyproj

    try:
        crs = pyproj.CRS.from_user_input(text.item() if isinstance(text, np.generic) else text)
    except pyproj.exceptions.CRSError:
        return None
    return crs.to_cf() if crs.is_projected else None


def unproject(mapping: dict[str, Any], x: np.ndarray, y: np.ndarray) -> LonLat:
    """The longitudes and latitudes of a map's axes."""
    import pyproj

    try:
        crs = pyproj.CRS.from_cf(mapping)
    except (pyproj.exceptions.CRSError, KeyError) as error:
        raise InputError(
            f"Cannot use the grid mapping ({error}). Complete its attributes, or add 2-D lon and lat."
        ) from error
    per_metre = 1 / crs.axis_info[0].unit_conversion_factor if crs.is_projected else 1.0
    to_degrees = pyproj.Transformer.from_crs(crs, crs.source_crs or crs.geodetic_crs, always_xy=True)
    lon, lat = to_degrees.transform(*np.meshgrid(x * per_metre, y * per_metre))
    return LonLat(np.where(np.isfinite(lon), lon, np.nan), np.where(np.isfinite(lat), lat, np.nan), "crs")
