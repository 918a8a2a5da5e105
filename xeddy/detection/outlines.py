"""Turns eddies' outlines into masks, and into polygons with a fixed number of vertices for a catalog."""

import numpy as np

from xeddy.core.grid import Grid
from xeddy.detection.criterion import Eddies, Outlines
from xeddy.kernels.compiled import kernel, leaf_kernel
from xeddy.kernels.polygon import crossings, space_evenly
from xeddy.kernels.stencil import Periodic


def paint_mask(eddies: Eddies, frame_count: int, grid: Grid) -> np.ndarray:
    """Return a (frame, y, x) mask with an eddy's polarity in the cells whose centres it encloses, and 0 elsewhere."""
    mask = np.zeros((frame_count, *grid.shape), np.int8)
    polarity = eddies.values["polarity"].astype(np.int8)
    # Eddies that wind round a periodic domain have no outline, and list their cells instead.
    eddy, j, i = eddies.cells.T
    mask[eddies.frame[eddy], j, i] = polarity[eddy]
    # The largest come first, so that an eddy inside another's outline keeps its own polarity.
    order = np.argsort(-eddies.values["area"], kind="stable")
    _paint_polygons(mask, eddies.frame, polarity, eddies.outlines["boundary"], order, grid.periodic)
    return mask


@kernel
def _paint_polygons(
    mask: np.ndarray, frame: np.ndarray, polarity: np.ndarray, outlines: Outlines, order: np.ndarray, periodic: Periodic
) -> None:
    """Paint each eddy's polarity inside its outline, row by row, taking the eddies in the given `order`."""
    _, ny, nx = mask.shape
    for eddy in order:
        polygon = outlines.vertices[outlines.starts[eddy] : outlines.stops[eddy]]
        if len(polygon) < 3:
            continue
        scratch = np.empty(len(polygon))
        first_j = int(np.ceil(polygon[:, 0].min()))
        last_j = int(np.floor(polygon[:, 0].max()))
        for j in range(first_j, last_j + 1):
            if not (periodic[0] or 0 <= j < ny):
                continue
            columns = crossings(polygon, j, scratch)
            for entering in range(0, len(columns) - 1, 2):
                first_i = int(np.ceil(columns[entering]))
                last_i = int(np.floor(columns[entering + 1]))
                for i in range(first_i, last_i + 1):
                    if periodic[1] or 0 <= i < nx:
                        mask[frame[eddy], j % ny, i % nx] = polarity[eddy]


def outline_positions(
    outlines: Outlines, core_positions: dict[str, np.ndarray], vertex_count: int, grid: Grid
) -> dict[str, np.ndarray]:
    """Return the outlines as closed polygons, with an (eddy, vertex) array for each of the grid's coordinates.

    Each polygon lies unbroken around its core, even past a periodic edge or the seam of longitudes. An eddy that has no
    outline gets NaN.
    """
    polygons = np.full((outlines.starts.size, vertex_count, 2), np.nan)
    _resample(outlines, polygons)
    flat_positions = grid.positions(polygons[..., 0].ravel(), polygons[..., 1].ravel())
    positions = {name: values.reshape(polygons.shape[:2]) for name, values in flat_positions.items()}
    for name, period in (("x", grid.period_x), ("y", grid.period_y), ("lon", 360.0)):
        if name in positions and period:
            values = np.unwrap(positions[name], period=period) if name == "lon" else positions[name]
            middle = (values.min(axis=1) + values.max(axis=1)) / 2
            periods_from_core = np.rint((middle - core_positions[name]) / period)
            positions[name] = values - period * periods_from_core[:, None]
    return positions


@leaf_kernel
def _resample(outlines: Outlines, polygons: np.ndarray) -> None:
    """Fill the (eddy, vertex, 2) `polygons` with the outlines, so that the last vertex of each repeats its first.

    An outline with too many vertices is spaced evenly. One with fewer keeps them, and repeats its first to the end.
    """
    room = polygons.shape[1]
    for eddy in range(len(polygons)):
        outline = outlines.vertices[outlines.starts[eddy] : outlines.stops[eddy]]
        count = len(outline)
        if count == 0:
            continue
        if count < room:
            for k in range(room):
                vertex = k if k < count else 0
                polygons[eddy, k, 0], polygons[eddy, k, 1] = outline[vertex, 0], outline[vertex, 1]
        else:
            space_evenly(outline, count, 1.0, 1.0, polygons[eddy])
