"""Tells whether the velocities on a curvilinear grid or a map point east and north, or along the grid's axes.

A map is a projected grid. A grid is *mirrored* if its rows had to be reversed to put y anticlockwise from x.
"""

import numpy as np
import xarray as xr

from xeddy.core.grid import Grid
from xeddy.errors import InputError
from xeddy.io.grids import conventions
from xeddy.io.grids.overrides import Overrides
from xeddy.io.grids.records import GeometryAndLand
from xeddy.io.notes import Notes

# These are also the values of the option `vectors`.
_GEOGRAPHIC = "geographic"
_ALONG_GRID = "grid"

_NEGLIGIBLE_TURN = 2  # degrees between east and the grid's x axis


def point_east_and_north(u_name: str, grid: Grid, located: GeometryAndLand, overrides: Overrides, notes: Notes) -> bool:
    """Say whether the velocities point east and north. If neither the user nor the input tells, refuse them."""
    direction = overrides.vectors or _recognize_direction(u_name, grid, located)
    is_mirrored = located.geometry.is_mirrored
    # On a mirrored grid, the model's v and the direction in which the rows are numbered may disagree.
    is_doubtful = is_mirrored and direction == _ALONG_GRID and overrides.vectors is None
    if direction is None or is_doubtful:
        state = "mirrored" if is_mirrored else "turned from east"
        other_way_out = ", or undo the reversal of an axis" if is_mirrored else ""
        raise InputError(
            f"The grid is {state}, and nothing says clearly whether '{u_name}' points east or to the next cell. "
            f'Say vectors="geographic" or vectors="grid"{other_way_out}.'
        )
    if "xeddy_format" not in located.ds.attrs:
        if direction == _GEOGRAPHIC:
            notes.append("The velocities point east and north, and were turned onto the grid.")
        else:
            notes.append("The velocities point along the grid's axes.")
    return direction == _GEOGRAPHIC


def _recognize_direction(u_name: str, grid: Grid, located: GeometryAndLand) -> str | None:
    """Return "geographic" or "grid", or None if nothing tells.

    Velocities on cell faces or corners point along the grid. Otherwise u's names decide. If they say nothing, and x
    points almost east everywhere, the two directions are the same and "geographic" is returned.
    """
    if located.centres.is_staggered or located.centres.at_corners:
        return _ALONG_GRID
    stated = _stated_direction(u_name, located.ds.variables[u_name])
    if stated is not None:
        return stated
    cos_of_turn, _ = grid.bearing
    return _GEOGRAPHIC if np.nanmin(cos_of_turn) > np.cos(np.radians(_NEGLIGIBLE_TURN)) else None


def _stated_direction(name: str, u: xr.Variable) -> str | None:
    """Return the direction that u's standard name states, or else its long name and name unless those two disagree."""
    by_standard_name = _direction_in(str(u.attrs.get("standard_name")))
    if by_standard_name is not None:
        return by_standard_name
    by_long_name = _direction_in(str(u.attrs.get("long_name")))
    by_name = _direction_in(name)
    if by_long_name is None:
        return by_name
    # A plain "u" is too weak a sign to contradict a long name.
    if by_name in (None, by_long_name) or name.lower() == "u":
        return by_long_name
    return None


def _direction_in(text: str) -> str | None:
    """Return "geographic" or "grid" if a name of u holds a word for either, and otherwise None."""
    if conventions.EAST_NORTH.search(text.lower()):
        return _GEOGRAPHIC
    if conventions.ALONG_GRID.search(text.lower()):
        return _ALONG_GRID
    return None
