"""Tells longitudes and latitudes from other variables, and reads horizontal coordinates."""

import re
from collections.abc import Hashable
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from xeddy.core import units
from xeddy.core.grid_coordinates import coordinate_values
from xeddy.errors import InputError
from xeddy.io.grids import conventions

Plane = tuple[Hashable, Hashable]  # the y dim and the x dim

_LENGTH_UNITS = ("m", "km", "meter", "meters", "metre", "metres")


class LonLat(NamedTuple):
    """Longitudes and latitudes in degrees, either both 1-D or both on (y, x). A cell of unknown place holds NaN.

    `name` is that of the longitude's variable. Two fields lie on the same points if their `name` is the same.
    """

    lon: np.ndarray
    lat: np.ndarray
    name: Hashable


class AliasName(str):
    """A new name for a file's coordinate or dim, given because another file uses its name for other points."""

    name_in_file: Hashable

    @classmethod
    def of(cls, name_in_file: Hashable, field: Hashable) -> Self:
        """Return the alias of a coordinate or dim in the file that holds `field`."""
        alias = cls(f"{name_in_file}@{field}")
        alias.name_in_file = name_in_file
        return alias


def name_in_file(name: Hashable) -> Hashable:
    """Return the name that a coordinate or dim had in its file, which is the one that says what it is."""
    return name.name_in_file if isinstance(name, AliasName) else name


def is_longitude(name: Hashable, variable: xr.Variable) -> bool:
    """Say whether a variable holds true longitudes, by its units, its standard name or its name."""
    return _is_geographic(name, variable, conventions.LONGITUDE, conventions.EAST_UNITS)


def is_latitude(name: Hashable, variable: xr.Variable) -> bool:
    """Say whether a variable holds true latitudes, by its units, its standard name or its name."""
    return _is_geographic(name, variable, conventions.LATITUDE, conventions.NORTH_UNITS)


def is_lon_or_lat(name: Hashable, variable: xr.Variable) -> bool:
    """Say whether a variable holds either longitudes or latitudes."""
    return is_longitude(name, variable) or is_latitude(name, variable)


def _is_geographic(
    name: Hashable, variable: xr.Variable, rule: conventions.NameRule, degree_units: re.Pattern[str]
) -> bool:
    """Say whether a variable has `degree_units` or fits `rule`. Lengths and the axes of a rotated pole never count."""
    if variable.attrs.get("standard_name") in ("grid_longitude", "grid_latitude"):
        return False
    stated_units = (units.stated_units(variable.attrs) or "").lower()
    if degree_units.fullmatch(stated_units):
        return True
    return stated_units not in _LENGTH_UNITS and rule.fits(name_in_file(name), variable.attrs)


def listed_coordinates(variable: xr.Variable) -> list[str]:
    """Return the names in a variable's CF attribute `coordinates`."""
    return str(variable.encoding.get("coordinates") or variable.attrs.get("coordinates", "")).split()


def spanned_dims(variable: xr.Variable) -> set[Hashable]:
    """Return the dims along which a variable has more than one value."""
    return {dim for dim, size in zip(variable.dims, variable.shape) if size > 1}


def plane_values(variable: xr.Variable, plane: Plane) -> np.ndarray:
    """Read a variable as floats in (y, x) order, at the first index of any dim that is not in `plane`."""
    flat = variable.isel({dim: 0 for dim in variable.dims if dim not in plane})
    return coordinate_values(flat.transpose(*plane, missing_dims="ignore"))


def unproject(mapping: dict[str, Any], x: np.ndarray, y: np.ndarray) -> LonLat:
    """Return the (y, x) longitudes and latitudes of a map, given the attributes of its CF grid mapping.

    The map is a projected grid, whose 1-D axes `x` and `y` are in metres, or in degrees on a rotated pole. A point that
    is off the Earth gets NaN.
    """
    import pyproj

    try:
        crs = pyproj.CRS.from_cf(mapping)
    except (pyproj.exceptions.CRSError, KeyError) as error:
        raise InputError(
            f"Cannot use the grid mapping ({error}). Complete its attributes, or add 2-D lon and lat."
        ) from error
    map_units_per_metre = 1 / crs.axis_info[0].unit_conversion_factor if crs.is_projected else 1.0
    # A rotated pole's own geodetic CRS is still rotated, so the CRS from which it is derived comes first.
    to_degrees = pyproj.Transformer.from_crs(crs, crs.source_crs or crs.geodetic_crs, always_xy=True)
    lon, lat = to_degrees.transform(*np.meshgrid(x * map_units_per_metre, y * map_units_per_metre))
    return LonLat(np.where(np.isfinite(lon), lon, np.nan), np.where(np.isfinite(lat), lat, np.nan), "crs")
