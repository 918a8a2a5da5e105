"""`OceanModel`, the record that describes the output of one ocean model.

The reader never asks which model wrote a file, since users cut, rename and merge their files. It pools the names of all
models, and applies each wherever it occurs. So list only names that mean the same in any file. Write them in lower
case. Every entry is optional, and CF attributes and the general names in `conventions.py` need none.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xeddy.io.notes import Notes

Names = tuple[str, ...]
Patterns = tuple[str, ...]  # regular expressions
Shift = tuple[float, float]  # where a field's first point lies, in cells from the first cell centre, along y and x


class VelocityNames(NamedTuple):
    """The names of a pair of velocity components. Of several pairs in a Dataset, the one of lowest `rank` is used."""

    u: str
    v: str
    rank: int = 0
    standard_names: tuple[str, str] | None = None  # the model's own, where they are not CF's
    is_depth_mean: bool = False


class CellSideNames(NamedTuple):
    """The names of the variables that hold the lengths of the cells' sides along x and y."""

    dx: str
    dy: str
    units: str = "m"  # what is meant where the variables state no units
    reciprocal: bool = False  # whether they hold one over the length
    at_corners: bool = False  # whether the cells are those around a B-grid's velocity points


@dataclass(frozen=True, kw_only=True)
class FieldNames:
    """What a model calls the fields of the flow."""

    velocities: tuple[VelocityNames, ...] = ()
    heights: Names = ()
    # On a turned grid, these are searched for in the name and long name of u, to tell which way it points. That is
    # asked only of velocities at the cell centres. Staggered ones always point along the grid.
    east_north: Patterns = ()
    along_grid: Patterns = ()


@dataclass(frozen=True, kw_only=True)
class DimNames:
    """What a model calls its dims. A pattern must match the whole name."""

    x: Patterns = ()
    y: Patterns = ()
    level: Patterns = ()
    time: Names = ()
    # Level dims whose first level is at the seabed.
    bottom_up: Names = ()
    # Where the first point of a dim lies, in cells from the first centre. It is used if no coordinate tells.
    shifts: Mapping[str, float] = field(default_factory=dict)
    # The y and x dims of the cell centres, if both velocity components may be on other dims than these.
    centre_plane: tuple[str, str] | None = None
    # The last two matter only to a model whose grid is in a file of its own.
    # Dims of a grid file that are not the velocities' dims under another name, and so must keep their own.
    grid_only: Patterns = ()
    # Dims that mark a file as output, though it holds the whole grid too.
    output_only: Names = ()


@dataclass(frozen=True, kw_only=True)
class GridNames:
    """What a model calls the variables that describe its grid. Earlier names are preferred.

    A variable with the grid's angle needs no entry, since the angle is computed from the longitudes and latitudes.
    """

    # Longitudes and latitudes that may come without CF's units.
    longitudes: Names = ()
    latitudes: Names = ()
    # The coordinates of the cell centres, and of the corners where a B-grid has its velocities. Each holds
    # longitudes and latitudes together. These say where a coordinate lies, and the two entries above only what it is,
    # so one name may stand in both.
    centres: Names = ()
    corners: Names = ()
    # Coordinates that each file gives to its own kind of point, be that the centres or the faces.
    of_any_point: Names = ()
    # A cell has no known place where its longitude and its latitude both hold one of these.
    placeholders: tuple[float, ...] = ()
    # The coordinates of a Cartesian grid.
    plane_x: Names = ()
    plane_y: Names = ()
    cell_sides: tuple[CellSideNames, ...] = ()
    # Variables that are zero on land, and variables that are zero while the ground is dry. A mask that is 1 on land
    # belongs in `conventions.LAND_MASKS` instead.
    water_masks: Names = ()
    drying_masks: Names = ()
    # The depth of the seabed, which terrain-following levels need from the grid file.
    seabeds: Names = ()


class HiddenStaggering(NamedTuple):
    """A C-grid whose u and v have the same dims, so that a merged Dataset does not show that they are staggered."""

    marks: Names  # a Dataset is on this grid if a variable, or a dim of u, has one of these names
    u_shift: Shift
    v_shift: Shift


class LonLatAxes(NamedTuple):
    """The 1-D longitudes and latitudes that are about to be taken as the places of the cells."""

    lon_name: Hashable
    lon_attrs: Mapping[Any, Any]
    lon: np.ndarray
    lat: np.ndarray
    northern_edge: float  # the greatest latitude that is left after `region=`
    flow_coordinates: list[str]  # the names in the flow's CF attribute `coordinates`


@dataclass(frozen=True, kw_only=True)
class OceanModel:
    """The names that an ocean model uses, and what the reader must do for it beyond knowing them."""

    name: str
    fields: FieldNames = field(default_factory=FieldNames)
    dims: DimNames = field(default_factory=DimNames)
    grid: GridNames = field(default_factory=GridNames)
    hidden_staggering: HiddenStaggering | None = None
    # This gets all open files by path, and returns them with each set of the model's tiles joined into one.
    join_tiles: Callable[[dict[str, xr.Dataset], Notes], dict[str, xr.Dataset]] | None = None
    # This raises an InputError if the axes are the model's, and are not the true places of its cells.
    check_lon_lat_axes: Callable[[LonLatAxes], None] | None = None
