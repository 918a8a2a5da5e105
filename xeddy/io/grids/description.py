"""Describes a standard ensemble in a few lines of text."""

import numpy as np
import xarray as xr

from xeddy.core import times, units
from xeddy.core.grid import Grid
from xeddy.errors import InputError, quote_names

_STEP_TOLERANCE = 1e-6  # time steps that differ by no more than this many days are the same


def describe(ensemble: xr.Dataset) -> list[str]:
    """Return lines that state an ensemble's members, times and grid, and how it was read. No field is read."""
    return [
        f"Members: {_describe_members(ensemble['member'].values)}",
        f"Times: {_describe_times(ensemble['time'])}",
        f"Grid: {_describe_grid(Grid.from_dataset(ensemble))}",
        *ensemble.attrs.get("understood", "").splitlines(),
    ]


def _describe_members(labels: np.ndarray) -> str:
    """State the number of members, and the first few labels if they are text."""
    if labels.dtype.kind in "OUT":
        return f"{labels.size} ({quote_names(labels, 6)})"
    return str(labels.size)


def _describe_times(time: xr.DataArray) -> str:
    """State the number of times, the first and the last, and the step between them."""
    text = f"{time.size}, {times.describe_span(time)}"
    try:
        steps = np.diff(times.in_seconds(time)) / units.DAY
    except InputError:
        return f"{text}, in unknown units"
    if not steps.size:
        return text
    if np.ptp(steps) > _STEP_TOLERANCE:
        return f"{text}, step {steps.min():.3g} to {steps.max():.3g} day(s)"
    return f"{text}, step {steps.min():.3g} day(s)"


def _describe_grid(grid: Grid) -> str:
    """State the kind of a grid, the number and size of its cells, its extent, and the axes that wrap around."""
    ny, nx = grid.shape
    text = f"{_kind_of(grid)}, {ny} x {nx} cells of about {grid.cell_size / 1e3:.3g} km, {describe_extent(grid)}"
    periodic_axes = [axis for axis, period in (("x", grid.period_x), ("y", grid.period_y)) if period > 0]
    if periodic_axes:
        text += f", periodic in {' and '.join(periodic_axes)}"
    return text


def _kind_of(grid: Grid) -> str:
    """Name the kind of a grid, as the manual does."""
    if grid.rectilinear_lonlat:
        return "longitude-latitude"
    if not grid.on_sphere:
        return "plane"
    return "projected" if grid.in_metres else "curvilinear"


def describe_extent(grid: Grid) -> str:
    """State the range of a grid in degrees, or in kilometres if it has no longitudes."""
    if grid.lon is None or grid.lat is None:
        return f"x {grid.x[0] / 1e3:g} to {grid.x[-1] / 1e3:g} km, y {grid.y[0] / 1e3:g} to {grid.y[-1] / 1e3:g} km"
    # A 1-D longitude may cross its convention's seam, so its ends need not be its extremes.
    west = grid.lon[0] if grid.rectilinear_lonlat else np.nanmin(grid.lon)
    east = grid.lon[-1] if grid.rectilinear_lonlat else np.nanmax(grid.lon)
    return f"lon {west:.2f} to {east:.2f}, lat {np.nanmin(grid.lat):.2f} to {np.nanmax(grid.lat):.2f}"
