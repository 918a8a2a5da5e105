"""Outlines as masks, and as polygons with a fixed number of vertices."""

import numpy as np

from xeddy.core.grid import Grid
from xeddy.detection.criterion import Eddies, Outlines
from xeddy.kernels.compiled import kernel, leaf_kernel
from xeddy.kernels.polygon import crossings, space_evenly
from xeddy.kernels.stencil import Periodic


def paint_mask(eddies: Eddies, frames: int, grid: Grid) -> np.ndarray:
    """(frame, y, x) polarity in the cells whose centres lie inside a boundary, and 0 elsewhere."""
    mask = np.zeros((frames, *grid.shape), np.int8)
    polarity = eddies.values["polarity"].astype(np.int8)
    eddy, row, column = eddies.cells.T
    mask[eddies.frame[eddy], row, column] = polarity[eddy]
    # Largest first, so that an eddy inside another's outline keeps its own polarity.
    order = np.argsort(-eddies.values["area"], kind="stable")
    _paint(mask, eddies.frame, polarity, eddies.outlines["boundary"], order, grid.periodic)
    return mask


@kernel
def _paint(
    mask: np.ndarray, frame: np.ndarray, polarity: np.ndarray, outlines: Outlines, order: np.ndarray, periodic: Periodic
) -> None:
    _, ny, nx = mask.shape
    for eddy in order:
        polygon = outlines.vertices[outlines.starts[eddy] : outlines.stops[eddy]]
        if len(polygon) < 3:
            continue
        found = np.empty(len(polygon))
        for j in range(int(np.ceil(polygon[:, 0].min())), int(np.floor(polygon[:, 0].max())) + 1):
            if not (periodic[0] or 0 <= j < ny):
                continue
            columns = crossings(polygon, j, found)
            for pair in range(0, len(columns) - 1, 2):
                for i in range(int(np.ceil(columns[pair])), int(np.floor(columns[pair + 1])) + 1):
                    if periodic[1] or 0 <= i < nx:
                        mask[frame[eddy], j % ny, i % nx] = polarity[eddy]


@leaf_kernel
def _resample(outlines: Outlines, result: np.ndarray) -> None:
    """Fill (eddy, vertex, 2) with closed polygons. A short one keeps its own vertices and repeats the closing one."""
    for eddy in range(len(result)):
        polygon = outlines.vertices[outlines.starts[eddy] : outlines.stops[eddy]]
        count = len(polygon)
        if 0 < count < result.shape[1]:
            for k in range(result.shape[1]):
                for axis in range(2):
                    result[eddy, k, axis] = polygon[k if k < count else 0, axis]
        elif count:
            space_evenly(polygon, count, 1.0, 1.0, result[eddy])


def outline_positions(
    outlines: Outlines, cores: dict[str, np.ndarray], vertices: int, grid: Grid
) -> dict[str, np.ndarray]:
    """(eddy, vertex) coordinates that lie unbroken around each core, even past a periodic edge or the seam."""
    polygons = np.full((outlines.starts.size, vertices, 2), np.nan)
    _resample(outlines, polygons)
    flat = grid.positions(polygons[..., 0].ravel(), polygons[..., 1].ravel())
    result = {name: values.reshape(polygons.shape[:2]) for name, values in flat.items()}
    for name, period in (("x", grid.period_x), ("y", grid.period_y), ("lon", 360.0)):
        if name in result and period:
            values = np.unwrap(result[name], period=period) if name == "lon" else result[name]
            middle = (values.min(axis=1) + values.max(axis=1)) / 2
            result[name] = values - period * np.rint((middle - cores[name]) / period)[:, None]
    return result
