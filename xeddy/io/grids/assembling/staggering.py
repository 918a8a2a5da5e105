"""Interpolates values on staggered points, such as a C-grid's cell faces, to the cell centres.

A frame is the (y, x) field of one member at one time. Along each axis, point k lies at k + shift, in cells from the
first centre. The kernels test for NaN by `value != value`.
"""

import numpy as np

from xeddy.io.grids.models.model import Shift
from xeddy.kernels.compiled import inline_kernel, kernel
from xeddy.kernels.stencil import Periodic, cubic_weights, value_at

_Y_AXIS = 0
_X_AXIS = 1


def to_centres(frames: np.ndarray, water: np.ndarray, shift: Shift, periodic: Periodic) -> np.ndarray:
    """Return (frame, y, x) values on shifted points at the cell centres, with NaN where `water` is false."""
    water = np.ascontiguousarray(water).view(np.uint8)
    moves_along_y = shift[0] != 0 or frames.shape[1] != water.shape[1]
    moves_along_x = shift[1] != 0 or frames.shape[2] != water.shape[2]
    if not moves_along_y:
        return _move_along_axis(frames, water, _X_AXIS, shift[1], periodic)
    if not moves_along_x:
        return _move_along_axis(frames, water, _Y_AXIS, shift[0], periodic)
    # After the first move the points are still off the centres, so the mask does not apply to them.
    all_water = np.ones((*water.shape[:2], frames.shape[2]), np.uint8)
    frames = _move_along_axis(frames, all_water, _Y_AXIS, shift[0], periodic)
    return _move_along_axis(frames, water, _X_AXIS, shift[1], periodic)


def mean_of_faces(frames: np.ndarray, shape: tuple[int, int], shift: Shift) -> np.ndarray:
    """Return the mean of the shifted points around each of `shape` centres, with NaN as 0. On land it is exactly 0."""
    means = np.nan_to_num(frames)
    for axis in (_Y_AXIS, _X_AXIS):
        position = np.arange(shape[axis]) - shift[axis]
        if shift[axis] % 0.5:
            # On a thinned grid, only one point lies in each cell.
            position = np.rint(position)
        before = np.take(means, np.floor(position).astype(int), axis + 1, mode="clip")
        after = np.take(means, np.ceil(position).astype(int), axis + 1, mode="clip")
        means = (before + after) / 2
    return np.ascontiguousarray(means)


@inline_kernel
def _between(far_before: float, before: float, after: float, far_after: float, share: float) -> float:
    """Return the value a `share` of the way between the middle two of four evenly spaced points.

    It is of the highest order that the points with values allow.
    """
    if before == before and after == after:
        if far_before == far_before and far_after == far_after:
            weights = cubic_weights(share)
            return weights[0] * far_before + weights[1] * before + weights[2] * after + weights[3] * far_after
        return (1 - share) * before + share * after
    # With points on one side only, the line through the two of them is extended.
    if after == after:
        return (2 - share) * after - (1 - share) * far_after if far_after == far_after else after
    return (1 + share) * before - share * far_before if far_before == far_before else before


@kernel
def _move_along_axis(frames: np.ndarray, water: np.ndarray, axis: int, shift: float, periodic: Periodic) -> np.ndarray:
    """Move frames along y (axis 0) or x (axis 1) onto the cells where `water` is 1, using no face that touches land."""
    result = np.full(water.shape, np.nan, frames.dtype)
    # (dj, di) is one step along the axis, and the face before a centre lies `offset` steps from the centre's index.
    dj, di = 1 - axis, axis
    offset = int(np.floor(-shift))
    # The centre lies this share of the way from that face to the next. On a thinned grid it is not a half.
    share = -shift - offset
    for frame in range(len(frames)):
        field = frames[frame]
        wet = water[frame]
        for j in range(wet.shape[0]):
            for i in range(wet.shape[1]):
                if not wet[j, i]:
                    continue
                face_j, face_i = j + offset * dj, i + offset * di
                if shift == np.floor(shift):
                    result[frame, j, i] = value_at(field, face_j, face_i, periodic)
                    continue
                far_before = before = after = far_after = np.nan
                # A face is open unless the cell beyond it is land. Past the grid's edge `value_at` is NaN, so open.
                open_before = value_at(wet, j - dj, i - di, periodic) != 0
                open_after = value_at(wet, j + dj, i + di, periodic) != 0
                if open_before or share < 0.5:
                    before = value_at(field, face_j, face_i, periodic)
                if open_after or share > 0.5:
                    after = value_at(field, face_j + dj, face_i + di, periodic)
                # Beside land the one open face serves as it is; extrapolating would make a rim.
                if open_before and open_after:
                    if value_at(wet, j - 2 * dj, i - 2 * di, periodic) != 0:
                        far_before = value_at(field, face_j - dj, face_i - di, periodic)
                    if value_at(wet, j + 2 * dj, i + 2 * di, periodic) != 0:
                        far_after = value_at(field, face_j + 2 * dj, face_i + 2 * di, periodic)
                result[frame, j, i] = _between(far_before, before, after, far_after, share)
    return result
