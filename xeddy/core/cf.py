"""Adds the metadata that makes a result valid under the CF conventions once xarray writes it."""

from collections.abc import Hashable

import xarray as xr

from xeddy.core.blocks import Data

CONVENTIONS = "CF-1.11"

# A catalog has no field that would list these as its coordinates, so other tools take them for fields.
_FIELD_LIKE_COORDINATES = ("cell_dx", "cell_dy", "spread_ratio")


def with_cf_metadata(result: Data) -> Data:
    """Return a shallow copy of a result on xeddy's standard dims, with the attributes and encodings that CF asks for.

    Its coordinates say what they are, and its maps name their projection, if they have one.
    """
    result = result.copy(deep=False)
    for name, coordinate in result.coords.variables.items():
        # CF allows no missing values along an axis, but xarray would give every float a fill value.
        if name in result.dims and coordinate.dtype.kind == "f":
            coordinate.encoding = coordinate.encoding | {"_FillValue": None}
        if name in _FIELD_LIKE_COORDINATES and "lon" in result.coords:
            coordinate.encoding = coordinate.encoding | {"coordinates": "lat lon"}
        defaults = _default_attributes(name, coordinate)
        if defaults:
            coordinate.attrs = defaults | coordinate.attrs

    variables = result.data_vars.variables.values() if isinstance(result, xr.Dataset) else [result.variable]
    for variable in variables:
        if "crs" in result.coords and {"y", "x"} <= set(variable.dims):
            variable.attrs = variable.attrs | {"grid_mapping": "crs"}

    if isinstance(result, xr.Dataset):
        result.attrs = result.attrs | {"Conventions": CONVENTIONS}
    else:
        result.attrs.pop("Conventions", None)
    return result


def _default_attributes(name: Hashable, coordinate: xr.Variable) -> dict[str, str]:
    """Return the attributes that the coordinate `name` gets, unless it has them already."""
    holds_dates = coordinate.dtype.kind in "MO"
    holds_numbers = coordinate.dtype.kind in "iuf"
    if name == "time" and holds_dates:
        return {"standard_name": "time", "axis": "T"}
    if name == "member" and holds_numbers:
        return {"standard_name": "realization", "units": "1", "long_name": "ensemble member"}
    if name == "member":
        return {"long_name": "ensemble member"}
    if name == "crs":
        return {"long_name": "map projection"}
    return {}
