"""The table in which a kernel lists one frame's eddies, where each eddy has a contour to itself.

A contour table is a float array with a row for each eddy and the columns below. The vertices of all its contours lie
one after another in a separate (vertex, 2) array. An eddy has a boundary, and may have a speed contour inside that,
which is the contour of greatest mean speed.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from xeddy.core.grid import Grid
from xeddy.detection import patches
from xeddy.detection.criterion import Eddies, Outlines

ROW = 0  # the fractional row of the core
COLUMN = 1  # its fractional column
START = 2  # the first row of the boundary in the array of vertices
STOP = 3  # one past its last row, which is where the speed contour starts
AREA = 4  # the area inside the boundary, in m2
AMPLITUDE = 5  # the field's rise from the core to the boundary
SHAPE = 6  # the boundary's shape error or convexity deficiency
SPEED_CONTOUR_STOP = 7  # one past the last row of the speed contour
SPEED_CONTOUR_AREA = 8  # the area inside the speed contour, in m2
MEAN_SPEED = 9  # the mean speed along the fastest contour
TABLE_WIDTH = 10


class FrameEddies(NamedTuple):
    """The eddies that one search found in one frame."""

    frame: int
    table: np.ndarray
    vertices: np.ndarray
    values: Mapping[str, np.ndarray]  # `polarity`, `vorticity` and the criterion's variables, for each row of the table


def at_cores(field: np.ndarray, table: np.ndarray, grid: Grid) -> np.ndarray:
    """Interpolate a (y, x) field to the cores of a contour table."""
    field = np.ascontiguousarray(field, float)
    return patches.interpolate(field, table[:, ROW].copy(), table[:, COLUMN].copy(), grid.periodic)


def join_frames(
    searches: Sequence[FrameEddies], frame_values: Mapping[str, np.ndarray], outline_names: Sequence[str]
) -> Eddies:
    """Join the results of searches, which are in the order of their frames, into `Eddies`.

    `outline_names` holds the name of the boundary, and then that of the speed contour if the tables have one.
    """
    table = np.concatenate([search.table for search in searches])
    eddy_counts = [len(search.table) for search in searches]
    frame = np.repeat([search.frame for search in searches], eddy_counts)

    values = {"area": table[:, AREA], "closed": np.ones(len(table), bool), "cores": np.ones(len(table), int)}
    for name in searches[0].values:
        values[name] = np.concatenate([search.values[name] for search in searches])

    vertices = np.concatenate([search.vertices for search in searches])
    vertex_counts = [len(search.vertices) for search in searches]
    earlier_vertices = np.repeat(np.cumsum(vertex_counts) - vertex_counts, eddy_counts)
    outlines = {}
    for name, (start_column, stop_column) in zip(outline_names, [(START, STOP), (STOP, SPEED_CONTOUR_STOP)]):
        starts = table[:, start_column].astype(int) + earlier_vertices
        stops = table[:, stop_column].astype(int) + earlier_vertices
        outlines[name] = Outlines(starts, stops, vertices)
    return Eddies(frame, table[:, ROW].copy(), table[:, COLUMN].copy(), values, frame_values, outlines)
