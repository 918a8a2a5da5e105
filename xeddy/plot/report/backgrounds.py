"""The field that the report's maps show under the eddies.

It is the field that the criterion looks at, as a mean over members: sea level or a stream function for `SSHContour`,
and vorticity for every other criterion.
"""

import numpy as np
import xarray as xr

from xeddy.core import blocks, units
from xeddy.core.grid import Grid
from xeddy.detection.criteria.ssh_contour import SSHContour
from xeddy.detection.criterion import Criterion
from xeddy.diagnostics.gradients import gradient_field
from xeddy.diagnostics.smoothing import high_pass


def mean_background(ensemble: xr.Dataset, criterion: Criterion) -> xr.DataArray:
    """Return the members' mean of the field that `criterion` looks at, as a lazy (time, y, x) array in SI."""
    if isinstance(criterion, SSHContour):
        field = criterion.fields(ensemble)["field"].drop_vars("divergent_share", errors="ignore")
    else:
        field = gradient_field(ensemble, "vorticity")
    return field.copy(data=blocks.with_new_name(field.data)).mean("member", keep_attrs=True)


def for_display(field: xr.DataArray, criterion: Criterion, grid: Grid) -> xr.DataArray:
    """Turn one computed (y, x) frame of `mean_background` into what a map shows, with a `long_name` that says so.

    The result is low in cyclones in both hemispheres, so that one colour always means one polarity. Heights are in
    centimetres, and vorticity is per day.
    """
    values = field.values.astype(float)
    hemisphere = 1 if grid.latitude is None else np.where(grid.latitude < 0, -1, 1)
    if not isinstance(criterion, SSHContour):
        anticyclonic = field.copy(data=-hemisphere * values * units.DAY)
        return anticyclonic.assign_attrs(long_name="anticyclonic vorticity", units="day-1")

    name = field.attrs["long_name"]
    if criterion.filter_wavelength:
        wavelength = units.metres(criterion.filter_wavelength, "filter_wavelength")
        values = high_pass(values[None], grid, wavelength)[0]
        name += f", with scales over {wavelength / 1e3:g} km removed"
    elif np.isfinite(values).any():
        values = values - np.nanmean(values)
        name += ", with its mean removed"

    unit = field.attrs["units"]
    if unit == "m":
        values = 100 * values
        unit = "cm"
    elif unit == "m2 s-1" and np.any(hemisphere == -1):
        # South of the equator, a cyclone is a maximum of the stream function.
        values = hemisphere * values
        name += ", sign reversed in the south"
    return field.copy(data=values).assign_attrs(long_name=name, units=unit)
