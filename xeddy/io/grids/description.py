"""A standard ensemble in a few lines for people."""

import numpy as np
import xarray as xr

from xeddy.core import times, units
from xeddy.core.grid import Grid
from xeddy.errors import InputError, listing


def describe(ensemble: xr.Dataset) -> list[str]:
    """What was understood of the input. It reads coordinates only."""
    members = ensemble["member"].values
    return [
        f"Members: {members.size}" + (f" ({listing(members, 6)})" if members.dtype.kind in "OUT" else ""),
        f"Times: {_describe_times(ensemble['time'])}",
        f"Grid: {_describe_grid(Grid.from_dataset(ensemble))}",
        *ensemble.attrs.get("understood", "").splitlines(),
    ]


def _describe_times(time: xr.DataArray) -> str:
    text = f"{time.size}, {times.span(time)}"
    try:
        steps = np.diff(times.in_seconds(time)) / units.DAY
    except InputError:
        return f"{text}, in unknown units"
    if not steps.size:
        return text
    return f"{text}, step {steps.min():.3g}" + (f" to {steps.max():.3g}" if np.ptp(steps) > 1e-6 else "") + " day(s)"


def _describe_grid(grid: Grid) -> str:
    if grid.rectilinear_lonlat:
        kind = "longitude-latitude"
    else:
        kind = "plane" if not grid.on_sphere else "projected" if grid.in_metres else "curvilinear"
    if grid.lon is None or grid.lat is None:
        extent = f"x {grid.x[0] / 1e3:g} to {grid.x[-1] / 1e3:g} km, y {grid.y[0] / 1e3:g} to {grid.y[-1] / 1e3:g} km"
    else:
        west, east = grid.lon[[0, -1]] if grid.rectilinear_lonlat else (np.nanmin(grid.lon), np.nanmax(grid.lon))
        extent = f"lon {west:.2f} to {east:.2f}, lat {np.nanmin(grid.lat):.2f} to {np.nanmax(grid.lat):.2f}"
    wraps = " and ".join(axis for axis, periodic in zip("xy", grid.periodic[::-1]) if periodic)
    return f"{kind}, {grid.shape[0]} x {grid.shape[1]} cells of about {grid.cell_size / 1e3:.3g} km, {extent}" + (
        f", periodic in {wraps}" if wraps else ""
    )
