"""What makes a result valid under the CF conventions once xarray writes it."""

import xarray as xr

from xeddy.core.blocks import Data

CONVENTIONS = "CF-1.11"


def described(result: Data) -> Data:
    """A copy of something on the standard dims, whose coordinates say what they are and whose maps name their `crs`."""
    result = result.copy(deep=False)
    for name, coordinate in result.coords.variables.items():
        if name in result.dims and coordinate.dtype.kind == "f":
            coordinate.encoding = coordinate.encoding | {"_FillValue": None}
        if name == "time" and coordinate.dtype.kind in "MO":
            coordinate.attrs = {"standard_name": "time", "axis": "T"} | coordinate.attrs
        if name == "member":
            numbered = {"standard_name": "realization", "units": "1"} if coordinate.dtype.kind in "iuf" else {}
            coordinate.attrs = numbered | {"long_name": "ensemble member"} | coordinate.attrs
        if name == "crs":
            coordinate.attrs = {"long_name": "map projection"} | coordinate.attrs
        # A catalog has no field that would list these as its coordinates, so other tools take them for fields.
        if name in ("cell_dx", "cell_dy", "spread_ratio") and "lon" in result.coords:
            coordinate.encoding = coordinate.encoding | {"coordinates": "lat lon"}
    variables = result.data_vars.variables.values() if isinstance(result, xr.Dataset) else [result.variable]
    for variable in variables:
        if "crs" in result.coords and {"y", "x"} <= set(variable.dims):
            variable.attrs = variable.attrs | {"grid_mapping": "crs"}
    if isinstance(result, xr.Dataset):
        result.attrs = result.attrs | {"Conventions": CONVENTIONS}
    else:
        result.attrs.pop("Conventions", None)
    return result
