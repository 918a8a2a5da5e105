"""How much two outlines overlap."""

import numpy as np

from xeddy.kernels.compiled import kernel
from xeddy.kernels.neighbors import offset
from xeddy.kernels.polygon import area_and_centre, crossings

_SCAN_LINES = 32


@kernel
def _flatten(ring: np.ndarray, shift: np.ndarray, axes: np.ndarray) -> np.ndarray:
    flat = np.zeros((len(ring), 2))
    for k in range(len(ring)):
        for side in range(2):
            for axis in range(3):
                flat[k, side] += (ring[k, axis] + shift[axis]) * axes[side, axis]
    return flat


@kernel
def overlap(
    point: np.ndarray,
    ring: np.ndarray,
    other_point: np.ndarray,
    other_ring: np.ndarray,
    periods: np.ndarray,
    on_sphere: bool,
) -> float:
    """The area that two outlines share, over that of their union. A ring holds offsets from its core."""
    axes = np.eye(3)[:2].copy()
    if on_sphere:
        up = point / np.sqrt((point**2).sum())
        axes[0] = np.cross(up, np.eye(3)[np.argmin(np.abs(up))])
        axes[0] /= np.sqrt((axes[0] ** 2).sum())
        axes[1] = np.cross(up, axes[0])
    shift = np.array([offset(point[axis], other_point[axis], periods[axis]) for axis in range(3)])
    a, b = _flatten(ring, np.zeros(3), axes), _flatten(other_ring, shift, axes)
    low, high = max(a[:, 0].min(), b[:, 0].min()), min(a[:, 0].max(), b[:, 0].max())
    if not low < high:
        return 0.0
    shared, step = 0.0, (high - low) / _SCAN_LINES
    in_a, in_b = np.empty(len(a)), np.empty(len(b))
    for line in range(_SCAN_LINES):
        first, second = crossings(a, low + (line + 0.5) * step, in_a), crossings(b, low + (line + 0.5) * step, in_b)
        for p in range(0, len(first) - 1, 2):
            for q in range(0, len(second) - 1, 2):
                shared += step * max(min(first[p + 1], second[q + 1]) - max(first[p], second[q]), 0.0)
    return shared / (abs(area_and_centre(a, len(a))[0]) + abs(area_and_centre(b, len(b))[0]) - shared)
