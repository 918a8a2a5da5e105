"""Finds the points that lie inside eddies: inside the outline where there is one, and otherwise within `radius`."""

from typing import NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from xeddy.core import catalog as schema
from xeddy.core.grid import Grid
from xeddy.core.rows import Rows
from xeddy.kernels import neighbors, polygon
from xeddy.kernels.arrays import grow
from xeddy.kernels.compiled import kernel, leaf_kernel

# `mark_inside` sets these bits. A point may be inside eddies of both polarities.
IN_CYCLONE = 1
IN_ANTICYCLONE = 2
# An eddy that is not known is taken to reach at most so many times the largest radius that is.
_REACH_IN_RADII = 2


class EddyInteriors(NamedTuple):
    """The shapes of a block's eddies, in metres. Frame f holds the rows `starts[f]:starts[f + 1]` of the others."""

    starts: np.ndarray
    cores: np.ndarray  # (eddy, 3)
    polarity_bit: np.ndarray  # IN_CYCLONE or IN_ANTICYCLONE
    extent: np.ndarray  # the chord from the core to the furthest vertex, or to the circle
    has_outline: np.ndarray
    axes: np.ndarray  # (eddy, 2, 3): the directions of the plane that touches the surface at the core
    outline: np.ndarray  # (eddy, vertex, 2), in that plane


def has_outlines(catalog: xr.Dataset, grid: Grid) -> bool:
    """Say whether the catalog holds the eddies' outlines."""
    return all(name in catalog.data_vars for name in _outline_names(grid))


def interior_variables(catalog: xr.Dataset, grid: Grid) -> list[str]:
    """Return the names of the catalog's variables that `eddy_interiors` needs."""
    names = [*schema.position_columns(grid), "radius"]
    if has_outlines(catalog, grid):
        names += _outline_names(grid)
    return names


def longest_reach(chunked: xr.Dataset) -> da.Array | float:
    """Return, lazily, how many metres an eddy like those of the catalog may reach from its core. With none, any."""
    if "radius" not in chunked:
        return np.inf
    largest = da.nan_to_num(chunked["radius"].data).max()
    return da.where(largest > 0, _REACH_IN_RADII * largest, np.inf)


def _outline_names(grid: Grid) -> list[str]:
    return [f"boundary_{axis}" for axis in grid.position_names]


def eddy_interiors(rows: Rows, grid: Grid) -> EddyInteriors:
    """Return the shapes of a block's eddies, in the form that `mark_inside` takes."""
    cores = grid.points(rows.positions).astype(float)
    if all(name in rows.columns for name in _outline_names(grid)):
        vertices = grid.points({axis: rows.columns[f"boundary_{axis}"].astype(float) for axis in grid.position_names})
        offsets = vertices - cores[:, None]
    else:
        offsets = np.empty((len(cores), 0, 3))
    furthest_vertex = np.sqrt(np.einsum("evc,evc->ev", offsets, offsets).max(axis=1, initial=0))
    has_outline = furthest_vertex > 0
    circle = grid.chord(np.nan_to_num(rows.columns["radius"]).astype(float))
    axes = np.stack(grid.directions(cores), axis=1)
    frame_count = rows.shape[0] * rows.shape[1]
    return EddyInteriors(
        starts=np.searchsorted(rows.frame, np.arange(frame_count + 1)),
        cores=cores,
        polarity_bit=np.where(rows.columns["polarity"] > 0, IN_CYCLONE, IN_ANTICYCLONE).astype(np.uint8),
        extent=np.where(has_outline, furthest_vertex, circle),
        has_outline=has_outline,
        axes=axes,
        outline=offsets @ axes.swapaxes(1, 2),
    )


@kernel
def mark_inside(
    eddies: EddyInteriors, frame: int, points: np.ndarray, bins: neighbors.Bins, periods: np.ndarray, marks: np.ndarray
) -> None:
    """Set the bit of an eddy's polarity in `marks`, for each of the (point, 3) `points` inside an eddy of one frame.

    `bins` must be those of the points.
    """
    inside = np.empty(len(points), np.int64)
    distances = np.empty(len(points))
    for eddy in range(eddies.starts[frame], eddies.starts[frame + 1]):
        for k in range(_find_inside(eddies, eddy, points, bins, periods, inside, distances)):
            marks[inside[k]] |= eddies.polarity_bit[eddy]


@kernel
def pairs_inside(
    eddies: EddyInteriors, frame: int, points: np.ndarray, bins: neighbors.Bins, periods: np.ndarray
) -> np.ndarray:
    """Return the (pair, 2) indices of each point and each eddy of one frame that holds it. `bins` are the points'."""
    inside = np.empty(len(points), np.int64)
    distances = np.empty(len(points))
    pairs = np.empty((len(points), 2), np.int64)
    count = 0
    for eddy in range(eddies.starts[frame], eddies.starts[frame + 1]):
        inside_count = _find_inside(eddies, eddy, points, bins, periods, inside, distances)
        pairs = grow(pairs, count + inside_count)
        for k in range(inside_count):
            pairs[count, 0] = inside[k]
            pairs[count, 1] = eddy
            count += 1
    return pairs[:count]


@leaf_kernel
def _find_inside(
    eddies: EddyInteriors,
    eddy: int,
    points: np.ndarray,
    bins: neighbors.Bins,
    periods: np.ndarray,
    inside: np.ndarray,
    distances: np.ndarray,
) -> int:
    """Put the indices of the points inside one eddy at the start of `inside`, and return how many there are.

    `distances` is scratch. Both arrays need room for all the points.
    """
    nearby_count = neighbors.search(eddies.cores, eddy, points, bins, eddies.extent[eddy], periods, inside, distances)
    if not eddies.has_outline[eddy]:
        return nearby_count
    outline = eddies.outline[eddy]
    count = 0
    for k in range(nearby_count):
        point = inside[k]
        # These are the point's coordinates in the plane of the outline.
        x = 0.0
        y = 0.0
        for axis in range(3):
            offset = neighbors.offset(eddies.cores[eddy, axis], points[point, axis], periods[axis])
            x += offset * eddies.axes[eddy, 0, axis]
            y += offset * eddies.axes[eddy, 1, axis]
        if polygon.contains(outline, len(outline), x, y):
            inside[count] = point
            count += 1
    return count
