"""Which points lie inside eddies: inside the outline where there is one, and otherwise the circle of `radius`."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from xeddy.core import catalog as schema
from xeddy.core.catalog import Rows
from xeddy.core.grid import Grid
from xeddy.kernels import neighbors, polygon
from xeddy.kernels.compiled import kernel

# The bits that `mark_inside` sets.
IN_CYCLONE, IN_ANTICYCLONE = 1, 2


class Shapes(NamedTuple):
    """The eddies of a block. Frame f holds the rows `starts[f]:starts[f + 1]` of the other arrays."""

    starts: np.ndarray
    cores: np.ndarray  # (eddy, 3)
    bit: np.ndarray
    extent: np.ndarray  # the chord to the circle, or to the furthest vertex
    has_outline: np.ndarray
    axes: np.ndarray  # (eddy, 2, 3): the directions of the plane that touches the surface at the core
    outline: np.ndarray  # (eddy, vertex, 2), in that plane


def shape_variables(catalog: xr.Dataset, grid: Grid) -> list[str]:
    """Those that `shapes_of` needs."""
    outlines = [f"boundary_{name}" for name in grid.position_names]
    return [*schema.position_columns(grid), "radius", *(outlines if set(outlines) <= set(catalog.data_vars) else ())]


def shapes_of(rows: Rows, grid: Grid) -> Shapes:
    cores = grid.points(rows.positions).astype(float)
    axes, offsets = np.stack(grid.directions(cores), axis=1), np.empty((len(cores), 0, 3))
    if f"boundary_{grid.position_names[0]}" in rows.columns:
        vertices = grid.points({name: rows.columns[f"boundary_{name}"].astype(float) for name in grid.position_names})
        offsets = vertices - cores[:, None]
    furthest = np.sqrt(np.einsum("evc,evc->ev", offsets, offsets).max(axis=1, initial=0))
    has_outline = furthest > 0
    extent = np.where(has_outline, furthest, grid.chord(np.nan_to_num(rows.columns["radius"]).astype(float)))
    starts = np.searchsorted(rows.frame, np.arange(rows.shape[0] * rows.shape[1] + 1))
    bit = np.where(rows.columns["polarity"] > 0, IN_CYCLONE, IN_ANTICYCLONE).astype(np.uint8)
    return Shapes(starts, cores, bit, extent, has_outline, axes, offsets @ axes.swapaxes(1, 2))


@kernel
def mark_inside(
    shapes: Shapes, frame: int, points: np.ndarray, bins: neighbors.Bins, periods: np.ndarray, marks: np.ndarray
) -> None:
    """Set the bits of `marks` for the `points` that one frame's eddies hold."""
    found, distances = np.empty(len(points), np.int64), np.empty(len(points))
    for eddy in range(shapes.starts[frame], shapes.starts[frame + 1]):
        outline = shapes.outline[eddy]
        for k in range(
            neighbors.search(shapes.cores, eddy, points, bins, shapes.extent[eddy], periods, found, distances)
        ):
            across = up = 0.0
            for axis in range(3):
                away = neighbors.offset(shapes.cores[eddy, axis], points[found[k], axis], periods[axis])
                across, up = across + away * shapes.axes[eddy, 0, axis], up + away * shapes.axes[eddy, 1, axis]
            if not shapes.has_outline[eddy] or polygon.contains(outline, len(outline), across, up):
                marks[found[k]] |= shapes.bit[eddy]
