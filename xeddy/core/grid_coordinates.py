"""The coordinates that describe a grid in a Dataset: their names and attributes, and the reading of their values."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

LON_ATTRS = {"standard_name": "longitude", "units": "degrees_east"}
LAT_ATTRS = {"standard_name": "latitude", "units": "degrees_north"}
SPREAD_RATIO_ATTRS = {"long_name": "posterior spread over prior spread", "units": "1"}
# Where a posterior keeps more than this share of the prior's spread, the observations have said next to nothing.
UNOBSERVED_SPREAD_RATIO = 0.9
GRID_COORDINATES = ("y", "x", "lat", "lon", "cell_dx", "cell_dy", "crs")


def load_coordinate(coordinate: xr.Variable) -> xr.Variable:
    """Return a coordinate in memory. It is metadata, so a chunked one is read at once, outside the user's scheduler."""
    if coordinate.chunks is None:
        return coordinate
    from dask.distributed import futures_of

    # What is persisted on a cluster can only be fetched through its client.
    return coordinate.compute(scheduler=None if futures_of(coordinate.data) else "synchronous")


def coordinate_values(coordinate: xr.Variable) -> np.ndarray:
    """Return a coordinate's values as the contiguous array of float64 that kernels take."""
    return np.asarray(load_coordinate(coordinate).values, float, order="C")


def period_of(values: np.ndarray, modulo: float | str | None) -> float:
    """Return an axis's period: its attribute `modulo` if the ascending `values` go all the way round, and else 0.

    A selection keeps the attribute, so the step from the last value round to the first must be about one cell.
    """
    if modulo is None:
        return 0.0
    step_across_seam = float(modulo) - (values[-1] - values[0])
    step_at_ends = max(values[1] - values[0], values[-1] - values[-2])
    return float(modulo) if 0 < step_across_seam < 1.5 * step_at_ends else 0.0


def plane_coordinate(axis: str, values: np.ndarray, period: float | None = None) -> xr.Variable:
    """Return the coordinate "x" or "y" of a plane or a map projection, in metres, with its standard attributes."""
    attrs: dict[str, Any] = {"axis": axis.upper(), "units": "m", "standard_name": f"projection_{axis}_coordinate"}
    if period:
        attrs["modulo"] = float(period)
    return xr.Variable(axis, values, attrs)


def grid_coordinates(ds: xr.Dataset | xr.DataArray) -> dict[Hashable, xr.Variable]:
    """Return the coordinates of `ds` that a result must carry, so that `Grid.from_dataset` works on it."""
    return {name: ds[name].variable for name in GRID_COORDINATES if name in ds.coords}
