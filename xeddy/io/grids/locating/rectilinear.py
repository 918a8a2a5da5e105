"""The geometry of a grid whose axes are longitude and latitude.

`grids/__init__.py` defines the standard grid and a halo.
"""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xeddy.core.grid_coordinates import LAT_ATTRS, LON_ATTRS
from xeddy.errors import InputError
from xeddy.io.grids.coordinates import LonLat, listed_coordinates
from xeddy.io.grids.geometry import Axis, Geometry, cut_axes, inside_degrees, interleaved_error, sorted_axis
from xeddy.io.grids.models import MODELS
from xeddy.io.grids.models.model import LonLatAxes
from xeddy.io.grids.overrides import Overrides

_ROUNDING = 1e-4  # longitudes that differ by fewer degrees than this are the same
_LARGEST_DISAGREEMENT = 1e-3  # in degrees, between a standard ensemble's x and lon, or y and lat
_WIDEST_HALO = 0.25  # the share of all columns that may repeat others
_WIDEST_SEAM = 1.5  # longitudes close the circle if their widest gap is under this many times a gap beside it


def rectilinear_geometry(ds: xr.Dataset, flow_name: str, lon_lat: LonLat, overrides: Overrides) -> Geometry:
    """Return the standard grid for 1-D longitudes and latitudes: both ascending, with no halo, cut to the region."""
    if "xeddy_format" in ds.attrs:
        _check_copies_agree(ds, lon_lat)
    y = sorted_axis(lon_lat.lat, "latitude")
    x = _longitude_axis(lon_lat.lon, lon_lat.name)
    if overrides.periodic_along("x") and not x.period:
        raise InputError("These longitudes do not close the circle, so they cannot be periodic. Drop periodic=.")
    if overrides.region is not None:
        columns_inside, rows_inside = inside_degrees(x.values, y.values, overrides.region)
        y, x = cut_axes(y, x, rows_inside, columns_inside, overrides.region)
    # A user who names the longitude vouches for it.
    if overrides.lon is None:
        _let_models_check(ds, flow_name, lon_lat, northern_edge=y.values[-1])
    coords = {
        "y": y.as_coordinate("y", "degrees_north", "latitude"),
        "x": x.as_coordinate("x", "degrees_east", "longitude"),
        "lat": xr.Variable("y", y.values, LAT_ATTRS),
        "lon": xr.Variable("x", lon_lat.lon[x.source], LON_ATTRS),
    }
    return Geometry(y, x, coords)


def _check_copies_agree(ds: xr.Dataset, lon_lat: LonLat) -> None:
    """Refuse a standard ensemble in which only one of x and lon, or of y and lat, was edited."""
    for axis, degrees in (("x", lon_lat.lon), ("y", lon_lat.lat)):
        if axis in ds.indexes and ds.sizes[axis] == degrees.size:
            difference = (ds[axis].values - degrees + 180) % 360 - 180
            if abs(difference).max() > _LARGEST_DISAGREEMENT:
                raise InputError("x and y disagree with lon and lat. Change both pairs alike, or drop lon and lat.")


def _longitude_axis(lon: np.ndarray, name: Hashable) -> Axis:
    """Return longitudes in any order and convention as one ascending stretch, without any halo columns."""
    # A longitude that rounding left just short of a full turn lands beside 0, and so shows as a repeat.
    east_of_least = np.mod(lon - lon.min() + _ROUNDING, 360) - _ROUNDING
    order = np.lexsort((lon, np.round(east_of_least, 3)))
    # On cells finer than a hundredth of a degree, the tolerance shrinks with them.
    tolerance = _ROUNDING * min(1.0, np.ptp(east_of_least) / lon.size * 100)
    repeated = np.flatnonzero(np.diff(east_of_least[order]) < tolerance) + 1
    # A halo repeats a few columns at the far side of the array.
    has_twins = (abs(order[repeated] - order[repeated - 1]) == 1).any()
    if has_twins or repeated.size > _WIDEST_HALO * lon.size:
        raise interleaved_error(name)
    order = np.delete(order, repeated)
    gaps = np.diff(east_of_least[order], append=360 + east_of_least[order[0]])
    widest = int(np.argmax(gaps))
    closes_circle = gaps[widest] < _WIDEST_SEAM * max(gaps[widest - 1], gaps[(widest + 1) % gaps.size])
    if closes_circle:
        return Axis(np.unwrap(lon[order], period=360), order, period=360.0)
    if repeated.size:
        raise InputError(f"The coordinate '{name}' has repeated values. Drop or mend them.")
    # The domain starts after the widest gap, which is the rest of the world.
    order = np.roll(order, -(widest + 1))
    return Axis(np.unwrap(lon[order], period=360), order)


def _let_models_check(ds: xr.Dataset, flow_name: str, lon_lat: LonLat, northern_edge: float) -> None:
    """Give each model the chance to refuse axes that are not the true places of its cells."""
    axes = LonLatAxes(
        lon_name=lon_lat.name,
        lon_attrs=ds.variables[lon_lat.name].attrs if lon_lat.name in ds.variables else {},
        lon=lon_lat.lon,
        lat=lon_lat.lat,
        northern_edge=northern_edge,
        flow_coordinates=listed_coordinates(ds.variables[flow_name]),
    )
    for model in MODELS:
        if model.check_lon_lat_axes is not None:
            model.check_lon_lat_axes(axes)
