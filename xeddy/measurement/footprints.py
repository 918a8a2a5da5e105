"""Where a block's eddies lie on the grid of another field, in that grid's fractional indices."""

from typing import NamedTuple

import dask.array as da
import numpy as np

from xeddy.core import blocks
from xeddy.core.grid import Grid
from xeddy.core.rows import Rows


class Footprints(NamedTuple):
    """The shapes of a block's eddies on a field's grid. Frame f holds the eddies `starts[f]:starts[f + 1]`."""

    starts: np.ndarray
    row: np.ndarray  # of the core
    column: np.ndarray
    radius_in_rows: np.ndarray  # the radius, in the cells around the core
    radius_in_columns: np.ndarray
    # These are (eddy, vertex). They run on past a periodic edge, and are NaN for an eddy that has no outline.
    outline_row: np.ndarray
    outline_column: np.ndarray


def _shared_axes(field_grid: Grid) -> tuple[str, str]:
    """Return the coordinates in which a catalog's places are found on another grid. Two maps' x and y may differ."""
    return ("lon", "lat") if field_grid.on_sphere else ("x", "y")


def lazy_footprints(rows: da.Array, field_grid: Grid, *, outlines: bool = True) -> da.Array:
    """Return the `Footprints` of each block of lazy `Rows`. They have `outlines` only if the rows do too."""
    return blocks.apply_per_block(_footprints_of_block, [rows], blocks.as_graph_node(field_grid), outlines)


def _footprints_of_block(rows: Rows, field_grid: Grid, outlines: bool) -> Footprints:
    axes = _shared_axes(field_grid)
    row, column = field_grid.indices({axis: rows.positions[axis].astype(float) for axis in axes})
    cell = field_grid.cells_of(np.nan_to_num(row), np.nan_to_num(column))
    dx, dy = (np.broadcast_to(side, field_grid.shape)[cell] for side in field_grid.cell_sides)
    radius = rows.columns["radius"].astype(float)

    outline_row = outline_column = np.empty((row.size, 0))
    if outlines and f"boundary_{axes[0]}" in rows.columns:
        outline_row, outline_column = _outlines(rows, row, column, field_grid)
    frame_count = rows.shape[0] * rows.shape[1]
    starts = np.searchsorted(rows.frame, np.arange(frame_count + 1))
    return Footprints(starts, row, column, radius / dy, radius / dx, outline_row, outline_column)


def _outlines(rows: Rows, row: np.ndarray, column: np.ndarray, field_grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and the columns of the outlines' vertices, given those of their cores."""
    shape = rows.columns[f"boundary_{_shared_axes(field_grid)[0]}"].shape
    vertices = {axis: rows.columns[f"boundary_{axis}"].astype(float).ravel() for axis in _shared_axes(field_grid)}
    is_known = np.isfinite(sum(vertices.values()))
    indices = np.full((2, is_known.size), np.nan)
    indices[:, is_known] = field_grid.indices({axis: values[is_known] for axis, values in vertices.items()})

    outlines = []
    for vertex, core, size, is_periodic in zip(indices, (row, column), field_grid.shape, field_grid.periodic):
        offset = vertex.reshape(shape) - core[:, None]
        if is_periodic:
            offset -= size * np.rint(offset / size)
        outlines.append(core[:, None] + offset)
    if field_grid.rectilinear_lonlat and not field_grid.period_x:
        # An eddy on the far side of the Earth has vertices off both ends of the grid, and does not span it.
        columns_per_degree = field_grid.x.size / np.ptp(field_grid.x)
        is_torn = np.ptp(outlines[1], axis=1) > 180 * columns_per_degree
        outlines[0][is_torn] = np.nan
    return outlines[0], outlines[1]
