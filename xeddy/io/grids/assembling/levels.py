"""Chooses the level to read: the one that the user asks for, or else the one nearest the surface."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr

from xeddy.core import units
from xeddy.core.grid_coordinates import coordinate_values
from xeddy.core.source import SURFACE_LAYER, Level
from xeddy.errors import InputError
from xeddy.io.grids import conventions
from xeddy.io.grids.coordinates import listed_coordinates
from xeddy.io.grids.dims import scalar_levels, text_attribute, vertical_coordinate
from xeddy.io.grids.overrides import Overrides
from xeddy.io.grids.records import FieldsAndAxes
from xeddy.io.notes import Notes

# The shallowest of several levels is the surface if it lies within so many metres of it, as on a coarse model's grid.
_DEEPEST_TOP_LEVEL = 50.0
# A lone terrain-following level is the surface if it lies within this share of the water column.
_SURFACE_SHARE = 0.05


class LevelChoice:
    """The flow's level, which is chosen and noted when this is made, and the matching level of any other variable.

    `level` describes the flow's level, and is None if the input states none. `may_lie_under_seabed` says whether it is
    at a fixed depth below the surface, where there is more land than a mask of the surface shows.
    """

    def __init__(self, ds: xr.Dataset, fields: FieldsAndAxes, overrides: Overrides, notes: Notes) -> None:
        self._ds = ds
        self._overrides = overrides
        self._flow_index = 0
        self._flow_level_count = None
        self.may_lie_under_seabed = False
        dim = fields.primary_axes.level
        if dim is None:
            if overrides.level or _asked_depth(overrides):
                raise InputError(f"'{fields.primary_name}' has no levels to choose from. Drop depth= or level=.")
            self.level = _selected_level(ds, fields, overrides)
            return
        levels = _read_levels(ds, dim, overrides)
        index = _choose_index(levels, overrides)
        self._flow_index = index
        self._flow_level_count = levels.size
        self.level = _describe_level(levels, index)
        self.may_lie_under_seabed = levels.depths is not None and bool(self.level.is_below_surface)
        level = f"level {index} of '{dim}'"
        if levels.depths is not None:
            level += f", at {levels.depths[index]:.4g} m"
        if overrides.level is not None or overrides.depth is not None:
            notes.append(f"Using {level}.")
        elif levels.size > 1:
            notes.tell(f"Using the level nearest the surface: {level}. Choose another depth with depth= or level=.")

    def index_along(self, dim: Hashable) -> int:
        """Return the index to take along a level dim. A dim with as many levels as the flow's has the flow's index."""
        if self._ds.sizes[dim] == self._flow_level_count:
            return self._flow_index
        return _choose_index(_read_levels(self._ds, dim, self._overrides), self._overrides)


class _Levels(NamedTuple):
    """What is known of the levels along one dim."""

    dim: Hashable
    size: int
    name: Hashable  # that of the vertical coordinate
    values: np.ndarray | None  # the coordinate as it is stored
    depths: np.ndarray | None  # in metres below the surface, if the coordinate gives them
    counts_from_bed: bool  # whether the values grow upwards from the seabed
    is_called_depth: bool


def _read_levels(ds: xr.Dataset, dim: Hashable, overrides: Overrides) -> _Levels:
    """Read the vertical coordinate along `dim`, or the scalar of that name, and tell what its values mean."""
    name = vertical_coordinate(ds, dim) or dim
    size = ds.sizes.get(dim, 1)
    is_called_depth = "depth" in str(name).lower() or "depth" in text_attribute(ds, name, "standard_name")
    if name not in ds.variables:
        return _Levels(dim, size, name, None, None, counts_from_bed=False, is_called_depth=is_called_depth)
    values = np.atleast_1d(coordinate_values(ds.variables[name]))
    stated_units = overrides.units_for(name, "depth") or units.stated_units(ds.variables[name].attrs)
    if not stated_units and "depth" in str(dim).lower():
        stated_units = "m"
    metres_per_unit = units.factor(stated_units, "m") if stated_units else None
    # Layers of density may be labelled positive=up whatever their order. The lightest is on top.
    is_density = bool(stated_units and metres_per_unit is None and units.factor(stated_units, "kg m-3"))
    grows_upwards = text_attribute(ds, name, "positive") == "up" and not is_density
    counts_from_bed = grows_upwards and values.min() >= 0 and values.max() > 0
    depths = None if metres_per_unit is None or counts_from_bed else abs(values) * metres_per_unit
    return _Levels(dim, size, name, values, depths, counts_from_bed, is_called_depth)


def _selected_level(ds: xr.Dataset, fields: FieldsAndAxes, overrides: Overrides) -> Level | None:
    """Return the level that a scalar coordinate states, such as `ds.sel(depth=1000)` leaves, or None if none does."""
    name = fields.primary_name
    # Selecting a level of a Dataset labels even the fields that are of the surface by their nature.
    if fields.primary_role == "ssh" or text_attribute(ds, name, "standard_name").startswith("surface_"):
        return None
    scalars = scalar_levels(ds)
    if not scalars:
        return None
    listed = listed_coordinates(ds.variables[name])
    levels = _read_levels(ds, min(scalars, key=lambda key: key not in listed), overrides)
    return _describe_level(levels, 0) if np.isfinite(np.asarray(levels.values)).all() else None


def _describe_level(levels: _Levels, index: int) -> Level:
    """Return the record of one of the levels, which says whether it lies below the surface if that can be told."""
    depth = None if levels.depths is None else float(levels.depths[index])
    coordinate = None if levels.values is None or depth is not None else float(levels.values[index])
    if levels.size > 1:
        # A depth that is labelled positive=up contradicts itself, and is taken by its name.
        is_mislabelled = levels.counts_from_bed and levels.is_called_depth
        top = _index_of_surface(levels._replace(counts_from_bed=False) if is_mislabelled else levels)
        return Level(index != top or (depth or 0) > _DEEPEST_TOP_LEVEL, depth, coordinate, index)
    if depth is not None:
        return Level(depth > SURFACE_LAYER, depth)
    if coordinate is None or levels.counts_from_bed:
        return Level(coordinate=coordinate)
    if 0 < abs(coordinate) < 1:
        return Level(abs(coordinate) > _SURFACE_SHARE, coordinate=coordinate)
    if str(levels.dim).lower() in conventions.BOTTOM_UP_DIMS:
        return Level(coordinate=coordinate)
    # Levels are numbered from 0 or from 1.
    return Level(abs(coordinate) > 1, coordinate=coordinate)


def _asked_depth(overrides: Overrides) -> float:
    """Return the depth that the user asked for, in positive metres whichever sign it had, or 0 for the surface."""
    (depth,) = overrides.depths_in_metres or [0.0]
    return depth


def depths_along(ds: xr.Dataset, dim: Hashable, overrides: Overrides) -> np.ndarray | None:
    """Return the depths in metres of the levels along `dim`, or None if their coordinate does not give them."""
    return _read_levels(ds, dim, overrides).depths


def nearest_depths(ds: xr.Dataset, dim: Hashable, overrides: Overrides) -> np.ndarray:
    """Return the ascending depths of all levels along `dim`, or of the nearest level to each that `depth=` lists."""
    levels = _read_levels(ds, dim, overrides)
    depths = _known_depths(levels)
    if not np.isfinite(depths).all() or np.unique(depths).size < depths.size:
        raise InputError(f"The depths in '{levels.name}' have missing or repeated values. Mend them.")
    asked = overrides.depths_in_metres
    return np.unique(depths if asked is None else [depths[_index_at_depth(levels, depth)] for depth in asked])


def _choose_index(levels: _Levels, overrides: Overrides) -> int:
    """Return the index of the level that `level=` or `depth=` asks for, or else of the one nearest the surface."""
    if overrides.level is not None:
        if not -levels.size <= overrides.level < levels.size:
            raise InputError(
                f"level={overrides.level} is out of range. '{levels.dim}' has levels 0 to {levels.size - 1}."
            )
        return overrides.level % levels.size
    depth = _asked_depth(overrides)
    return _index_at_depth(levels, depth) if depth else _index_of_surface(levels)


def _index_of_surface(levels: _Levels) -> int:
    """Return the index of the level nearest the surface.

    Heights above the seabed are largest there, and depths are nearest to zero. With no coordinate, the first level is
    taken, or the last on a dim that a model is known to number from the bottom up.
    """
    is_bottom_up = str(levels.dim).lower() in conventions.BOTTOM_UP_DIMS
    if levels.values is None:
        return levels.size - 1 if is_bottom_up else 0
    if levels.counts_from_bed:
        if levels.is_called_depth and levels.size > 1:
            raise InputError(
                f"'{levels.name}' is a depth, but its attribute says positive=up. Choose the level, as in level=0."
            )
        return int(np.argmax(levels.values))
    if is_bottom_up and levels.values.min() >= 0:
        return levels.size - 1
    return int(np.argmin(abs(levels.values)))


def _index_at_depth(levels: _Levels, depth: float) -> int:
    """Return the index of the level nearest to `depth` in metres, which may lie up to one step below the last."""
    depths = _known_depths(levels)
    deepest = depths.max()
    last_step = np.diff(np.sort(depths), prepend=0)[-1]
    if depth > deepest + last_step:
        raise InputError(f"depth={depth:g} m is below the last level, at {deepest:g} m. Choose a smaller one.")
    return int(np.argmin(abs(depths - depth)))


def _known_depths(levels: _Levels) -> np.ndarray:
    """Return the levels' depths in metres, and refuse levels that have none."""
    if levels.depths is None:
        raise InputError(
            f"The levels of '{levels.dim}' are not depths in known units, and have no formula_terms that give them, "
            "so depth= cannot choose among them. Give an index, as in level=0, or interpolate to depths first."
        )
    return levels.depths
