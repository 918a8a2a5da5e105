"""Interpolates fields from terrain-following levels to fixed depths. `terrain_levels.py` has the levels' formulas.

Values are linear in depth between two levels. The top level holds up to the surface, and the bottom level down to the
seabed, unless the input was cut to some of the model's levels.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import dask.array as da
import numpy as np

from xeddy.core import blocks
from xeddy.io.grids.assembling.terrain_levels import FORM_2, S_COORDINATE, TerrainLevels
from xeddy.kernels.compiled import kernel, leaf_kernel

# The depths that stand for all levels are rounded to so many digits.
_SIGNIFICANT_DIGITS = 3


class _Column(NamedTuple):
    """The levels of a water column from the top down, in the form that kernels take."""

    s: np.ndarray
    stretching: np.ndarray
    is_form_2: bool
    rises_with_s: bool  # whether sea level raises a level by (1 + s) of itself, and not by (1 + z / h)
    has_top_level: bool
    has_bottom_level: bool

    @classmethod
    def of(cls, levels: TerrainLevels) -> Self:
        """Return the column of these levels. An outermost level of the model lies within one step of its end."""
        order = _top_down(levels)
        s = levels.s[order]
        return cls(
            s=s,
            stretching=levels.stretching[order],
            is_form_2=levels.form == FORM_2,
            rises_with_s=levels.form == S_COORDINATE,
            has_top_level=bool(-s[0] < s[0] - s[1]),
            has_bottom_level=bool(s[-1] + 1 < s[-2] - s[-1]),
        )


def _top_down(levels: TerrainLevels) -> np.ndarray:
    return np.argsort(-levels.s)


def depths_for_all_levels(levels: TerrainLevels, deepest_seabed: float, critical_depth: float) -> np.ndarray:
    """Return the depths, in metres, that stand for all levels: the surface, and theirs where the water is deepest."""
    column = _Column.of(levels)
    depths = np.empty(column.s.size)
    _fill_depths(column, deepest_seabed, critical_depth, 0.0, depths)
    rounded = [float(f"{depth:.{_SIGNIFICANT_DIGITS}g}") for depth in depths]
    surface = [0.0] if column.has_top_level else []
    return np.unique([*surface, *np.minimum(rounded, deepest_seabed)])


def to_depths(
    on_levels: Sequence[da.Array], terms: Sequence[da.Array], levels: TerrainLevels, depths: np.ndarray
) -> da.Array:
    """Return a lazy (member, time, depth, y, x) field, from a (member, time, y, x) array for each of the `levels`.

    `terms` holds the depth of the seabed, the critical depth and the sea level in metres, as arrays that broadcast to
    the others. `depths` must ascend.
    """
    arrays = [*terms, *(on_levels[index] for index in _top_down(levels))]
    arguments: list[Any] = []
    for array in arrays:
        arguments += [array, "mtyx"]
    first = on_levels[0]
    return da.blockwise(
        _block_to_depths,
        "mtdyx",
        *(blocks.as_graph_node((_Column.of(levels), depths)), None),
        *arguments,
        new_axes={"d": depths.size},
        adjust_chunks=dict(zip("mtyx", first.chunks)),
        align_arrays=False,
        meta=np.empty((0,) * 5, np.result_type(first.dtype, np.float32)),
    )


def _block_to_depths(column_and_depths: tuple[_Column, np.ndarray], *arrays: np.ndarray) -> np.ndarray:
    """Compute one block of `to_depths`, from a block of each of the three terms and then of each level."""
    column, depths = column_and_depths
    on_levels = arrays[3:]
    shape = np.broadcast_shapes(*(array.shape for array in arrays))
    dtype = np.result_type(on_levels[0].dtype, np.float32)
    result = np.empty((*shape[:2], depths.size, *shape[2:]), dtype)
    for frame in np.ndindex(shape[:2]):
        terms = [np.array(np.broadcast_to(term, shape)[frame], float) for term in arrays[:3]]
        values = np.array([np.broadcast_to(level, shape)[frame] for level in on_levels], dtype)
        _frame_to_depths(values, column, terms[0], terms[1], terms[2], depths, result[frame])
    return result


@leaf_kernel
def _fill_depths(column: _Column, seabed: float, critical_depth: float, sea_level: float, depths: np.ndarray) -> None:
    """Fill `depths` with those of one water column's levels, in metres below the sea's level at rest."""
    for k in range(depths.size):
        if column.is_form_2:
            z = seabed * (critical_depth * column.s[k] + seabed * column.stretching[k]) / (critical_depth + seabed)
        else:
            z = critical_depth * column.s[k] + (seabed - critical_depth) * column.stretching[k]
        rise = 1 + (column.s[k] if column.rises_with_s else z / seabed)
        depths[k] = -(z + sea_level * rise)


@kernel
def _frame_to_depths(
    values: np.ndarray,
    column: _Column,
    seabed: np.ndarray,
    critical_depth: np.ndarray,
    sea_level: np.ndarray,
    depths: np.ndarray,
    result: np.ndarray,
) -> None:
    """Fill the (depth, y, x) `result` from one frame's (level, y, x) values, whose levels go from the top down."""
    level_count, ny, nx = values.shape
    level_depths = np.empty(level_count)
    for j in range(ny):
        for i in range(nx):
            height = 0.0 if math.isnan(sea_level[j, i]) else sea_level[j, i]
            _fill_depths(column, seabed[j, i], critical_depth[j, i], height, level_depths)
            # This is the first level that lies at or below the depth.
            below = 0
            for d in range(depths.size):
                while below < level_count and level_depths[below] < depths[d]:
                    below += 1
                value = np.nan
                if not depths[d] <= seabed[j, i]:
                    pass
                elif below == 0:
                    value = values[0, j, i] if column.has_top_level else np.nan
                elif below == level_count:
                    value = values[level_count - 1, j, i] if column.has_bottom_level else np.nan
                else:
                    share = (depths[d] - level_depths[below - 1]) / (level_depths[below] - level_depths[below - 1])
                    value = (1 - share) * values[below - 1, j, i] + share * values[below, j, i]
                result[d, j, i] = value
