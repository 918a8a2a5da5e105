"""Finds the land in a field that was packed into integers with an offset, where a zero does not unpack to zero.

A model's zeros that were packed come back a little off. Zeros that were put in after packing, as in Mercator's GloEns,
come back as the offset.
"""

from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from xeddy.io.grids.assembling.land_values import zeros_that_are_land

# Water takes any packed value here and there. The value marks a frame's land only if it fills a square of so many cells
# a side, and if the field usually jumps by more than so many steps where it ends.
_LEAST_SIDE = 3
_LEAST_JUMP = 3


class Packing(NamedTuple):
    """How a field is stored: each value is `offset` plus a whole number of times `step`."""

    step: float
    offset: float

    @classmethod
    def of(cls, variable: xr.Variable) -> Self | None:
        """Return the packing of a variable from a file, or None unless it is packed into integers with an offset."""
        encoding = variable.encoding
        if np.dtype(encoding.get("dtype", float)).kind not in "iu" or not np.any(encoding.get("add_offset", 0)):
            return None
        step = abs(float(np.ravel(encoding.get("scale_factor", 1))[0]))
        return cls(step, float(np.ravel(encoding["add_offset"])[0])) if step > 0 else None


def with_packed_land_marked(frames: np.ndarray, packing: Packing) -> np.ndarray:
    """Return (frame, y, x) values with NaN on land that holds the offset, and with exact zeros for packed ones."""
    nearest_to_zero = packing.offset - round(packing.offset / packing.step) * packing.step
    is_zero = _where_marked(frames, nearest_to_zero, packing.step)
    if is_zero.any():
        frames = np.where(is_zero, frames.dtype.type(0), frames)
    if abs(packing.offset) < packing.step:
        return frames

    is_offset = _where_marked(frames, packing.offset, packing.step)
    if not is_offset.any():
        return frames
    from_offset = np.where(is_offset, 0, frames - packing.offset).astype(frames.dtype)
    is_land = is_offset & zeros_that_are_land(from_offset, from_offset)
    return np.where(is_land, frames.dtype.type(np.nan), frames)


def _where_marked(frames: np.ndarray, mark: float, step: float) -> np.ndarray:
    """Return the cells that hold the packed value `mark`, in those frames whose land it marks."""
    is_mark = (frames > mark - step / 2) & (frames < mark + step / 2)
    fills_square = is_mark
    for _ in range(_LEAST_SIDE - 1):
        fills_square = fills_square[:, 1:] & fills_square[:, :-1]
        fills_square = fills_square[:, :, 1:] & fills_square[:, :, :-1]
    marks_land = np.asarray(fills_square.any(axis=(1, 2)))
    for frame in np.flatnonzero(marks_land):
        marks_land[frame] = not _is_smooth_at_edge(frames[frame], is_mark[frame], step)
    is_mark[~marks_land] = False
    return is_mark


def _is_smooth_at_edge(values: np.ndarray, is_mark: np.ndarray, step: float) -> bool:
    """Say whether a frame's (y, x) values run on smoothly from its marked cells, as they do where the water is flat."""
    changes = [np.diff(values, axis=axis)[np.diff(is_mark, axis=axis)] for axis in (0, 1)]
    jumps = abs(np.concatenate(changes))
    jumps = jumps[np.isfinite(jumps)]
    return jumps.size == 0 or bool(np.median(jumps) <= _LEAST_JUMP * step)
