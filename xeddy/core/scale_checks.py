"""Warns of a length that the domain cannot hold, and of a map's times that no observation is near."""

import numpy as np
import xarray as xr

from xeddy.core import times, units
from xeddy.core.grid import Grid
from xeddy.errors import warn

# A map says little of the eddies at a time that is more than so many seconds from every observation.
LONGEST_GAP = 10 * units.DAY
_MOST_SPANS_NAMED = 5


def length_on_grid(
    value: object, name: str, grid: Grid, *, sign: str = "positive", default: units.Length | None = None
) -> float:
    """Read a radius or a length scale in metres, and warn if it is far below a cell or larger than the domain.

    A value that equals the option's `default` is not compared with the domain, since the user did not choose it.
    """
    length = units.metres(value, name, sign=sign, cell=grid.cell_size)
    if length > 0 and value != default:
        warn_if_larger_than_domain(length, name, longer_side(grid))
    return length


def longer_side(grid: Grid) -> float:
    """Return the length in metres of the grid's longest row or column."""
    dx, dy = (np.atleast_2d(side) for side in grid.cell_sides)
    ny, nx = grid.shape
    longest_row = np.nansum(np.broadcast_to(dx, (dx.shape[0], nx)), axis=1).max()
    longest_column = np.nansum(np.broadcast_to(dy, (ny, dy.shape[1])), axis=0).max()
    return float(max(longest_row, longest_column))


def warn_if_larger_than_domain(length: float, name: str, domain_side: float) -> None:
    """Warn if the option `name` is longer than the domain's longer side. Both lengths are in metres."""
    if length > domain_side:
        warn(
            f"{name} is {length / 1e3:,.6g} km, which is larger than the domain, whose longer side is "
            f"{domain_side / 1e3:,.5g} km. Check the number and its unit, or use a larger domain."
        )


def warn_of_unobserved_times(time: xr.Variable, seconds: np.ndarray, observed_seconds: np.ndarray) -> None:
    """Name in a warning those of a map's times that are further than `LONGEST_GAP` from every observation.

    `seconds` are those times, in order and counted from the same moment as `observed_seconds`.
    """
    observed = np.sort(observed_seconds)
    first_near = np.searchsorted(observed, seconds - LONGEST_GAP, side="left")
    after_last_near = np.searchsorted(observed, seconds + LONGEST_GAP, side="right")
    far_steps = np.flatnonzero(first_near == after_last_near)
    if not far_steps.size:
        return
    runs = np.split(far_steps, np.flatnonzero(np.diff(far_steps) > 1) + 1)
    spans = [times.describe_span(time[run]) for run in runs[:_MOST_SPANS_NAMED]]
    if len(runs) > _MOST_SPANS_NAMED:
        spans.append(f"and {len(runs) - _MOST_SPANS_NAMED} more spans")
    warn(
        f"{far_steps.size} of the map's times lie more than {LONGEST_GAP / units.DAY:g} days from "
        f"every observation: {', '.join(spans)}. The members' eddies there are mostly random. Leave those times out "
        "with start= and end=, or give more data."
    )
