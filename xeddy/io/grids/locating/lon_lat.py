"""Finds and reads the longitudes and latitudes of a set of points, and measures a grid from them.

`plane` is the pair of the y dim and the x dim that the points lie on.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from xeddy.core import units
from xeddy.core.earth import earth_centred
from xeddy.errors import InputError, quote_names
from xeddy.io.grids import conventions
from xeddy.io.grids.coordinates import LonLat, Plane, is_latitude, is_longitude, plane_values, spanned_dims
from xeddy.io.grids.overrides import Overrides

_LARGEST_LATITUDE = 90 + 1e-4  # with room for rounding
_LARGEST_LONGITUDE = 1080  # an unwrapped longitude may run past 360
# Latitudes past the pole are fill values if they are this huge, or if there are no more distinct ones than this.
_HUGE = 1e8
_MOST_FILL_VALUES = 4
_SAMPLES_PER_DIM = 64


def find_lon_lat(
    variables: Mapping[Hashable, xr.Variable], plane: Plane, preferred: Sequence[str], overrides: Overrides
) -> LonLat | None:
    """Return the longitudes and latitudes on `plane` among `variables`, or None if either is lacking.

    The variables that the user named come first, and then the earliest of the `preferred` names.
    """
    lon_name = _choose_coordinate(variables, plane, is_longitude, preferred, option="lon", named=overrides.lon)
    lat_name = _choose_coordinate(variables, plane, is_latitude, preferred, option="lat", named=overrides.lat)
    if lon_name is None or lat_name is None:
        return None
    lon = _read_degrees(variables[lon_name], plane)
    lat = _read_degrees(variables[lat_name], plane)
    if lon.ndim != 1 or lat.ndim != 1:
        return _as_2d(lon, lat, lon_name, lat_name)
    if spanned_dims(variables[lon_name]) == spanned_dims(variables[lat_name]):
        # Both run along one dim, so they describe a line and no grid.
        return None
    if not (np.isfinite(lon).all() and (abs(lat) <= _LARGEST_LATITUDE).all()):
        raise InputError(
            f"'{lon_name}' or '{lat_name}' has missing values or latitudes past 90 degrees. "
            "Mend them, or name the right coordinates with lon= and lat=."
        )
    return LonLat(lon, lat, lon_name)


def _choose_coordinate(
    variables: Mapping[Hashable, xr.Variable],
    plane: Plane,
    is_of_kind: Callable[[Hashable, xr.Variable], bool],
    preferred: Sequence[str],
    *,
    option: str,
    named: str | None,
) -> Hashable | None:
    """Return the name of the longitude or the latitude on `plane`, or None if there is none.

    `named`, the value of the override `option`, comes first. Then come the `preferred` names, and then 2-D variables.
    """
    if named in variables and spanned_dims(variables[named]) <= set(plane):
        return named
    candidates = []
    for name, variable in variables.items():
        dims = spanned_dims(variable)
        if dims and dims <= set(plane) and is_of_kind(name, variable):
            candidates.append(name)
    for wanted in preferred:
        for name in candidates:
            if str(name).lower() == wanted.lower():
                return name
    # A 1-D axis beside a 2-D coordinate is only nominal.
    candidates = [name for name in candidates if len(spanned_dims(variables[name])) == 2] or candidates
    if len(candidates) > 1:
        raise InputError(
            f"Found {len(candidates)} candidates for {option}, {quote_names(candidates)}. "
            f'Choose one, as in {option}="{candidates[0]}".'
        )
    return candidates[0] if candidates else None


def _read_degrees(variable: xr.Variable, plane: Plane) -> np.ndarray:
    """Read a longitude or a latitude in degrees, also if it is stored in radians."""
    is_in_radians = (units.stated_units(variable.attrs) or "").lower().startswith("rad")
    return plane_values(variable, plane) * (np.degrees(1.0) if is_in_radians else 1.0)


def _as_2d(lon: np.ndarray, lat: np.ndarray, lon_name: Hashable, lat_name: Hashable) -> LonLat | None:
    """Return both coordinates on (y, x), with NaN for fill values and placeholders. If nothing is left, return None.

    A placeholder is a number that a model writes as both longitude and latitude of a cell whose place it omits.
    """
    if lat.ndim == 1:
        lat = lat[:, None]
    lon, lat = (np.array(values) for values in np.broadcast_arrays(lon, lat))
    past_the_pole = lat[(abs(lat) > _LARGEST_LATITUDE) & (abs(lat) < _HUGE)]
    if np.unique(past_the_pole).size > _MOST_FILL_VALUES:
        raise not_degrees(lat_name)
    is_known = (abs(lat) <= _LARGEST_LATITUDE) & (abs(lon) <= _LARGEST_LONGITUDE)
    for placeholder in conventions.PLACEHOLDERS:
        holds_placeholder = (lon == placeholder) & (lat == placeholder)
        # A single cell may truly lie there.
        if holds_placeholder.sum() > 1:
            is_known &= ~holds_placeholder
    lon[~is_known] = np.nan
    lat[~is_known] = np.nan
    return LonLat(lon, lat, lon_name) if is_known.any() else None


def not_degrees(name: Hashable) -> InputError:
    """Return the error for a longitude or a latitude that holds lengths."""
    return InputError(
        f"'{name}' does not hold degrees. Idealized runs put kilometres there: drop the longitude and latitude, and "
        'give the dims coordinates of their own, as in ds.assign_coords(x=("x", ds.nav_lon[0].data, {"units": "km"})).'
    )


class SampledCells(NamedTuple):
    """An even sample of a curvilinear grid's cells. The vectors are Earth-centred, in metres, on (row, column, 3)."""

    indices: tuple[np.ndarray, np.ndarray]  # the rows and the columns, as from `np.ix_`
    position: np.ndarray
    step_along_y: np.ndarray  # from each cell to the next
    step_along_x: np.ndarray


def sample_cells(lon: np.ndarray, lat: np.ndarray, shape: Iterable[int]) -> SampledCells:
    """Return a few thousand cells of the (y, x) coordinates, from the first rows and columns that `shape` spans."""
    j, i = np.ix_(*(np.arange(0, size - 1, size // _SAMPLES_PER_DIM + 1) for size in shape))
    position = earth_centred(lon[j, i], lat[j, i])
    next_along_y = earth_centred(lon[j + 1, i], lat[j + 1, i])
    next_along_x = earth_centred(lon[j, i + 1], lat[j, i + 1])
    return SampledCells((j, i), position, next_along_y - position, next_along_x - position)


def is_left_handed(lon: np.ndarray, lat: np.ndarray) -> bool:
    """Say whether y lies a quarter turn clockwise from x, seen from above, in most cells of (y, x) coordinates."""
    cells = sample_cells(lon, lat, lon.shape)
    upward_part = (np.cross(cells.step_along_x, cells.step_along_y) * cells.position).sum(-1)
    return bool(np.nansum(np.sign(upward_part)) < 0)
