"""How much the outlines of two eddies overlap."""

import numpy as np

from xeddy.kernels.compiled import kernel
from xeddy.kernels.neighbors import offset
from xeddy.kernels.polygon import area_and_centre, crossings

# The shared area is summed over this many parallel strips.
_STRIPS = 32


@kernel
def overlap(
    core: np.ndarray,
    outline: np.ndarray,
    other_core: np.ndarray,
    other_outline: np.ndarray,
    periods: np.ndarray,
    on_sphere: bool,
) -> float:
    """Return the area that two outlines share, divided by the area of their union.

    A core is a 3-D point in metres, and its outline holds the (vertex, 3) offsets from it. On the sphere, both outlines
    are projected on the plane that touches it at `core`.
    """
    axes = np.eye(3)[:2].copy()
    if on_sphere:
        up = core / np.sqrt((core**2).sum())
        # Any direction in the plane will do. The coordinate axis furthest from `up` gives a well-conditioned one.
        axes[0] = np.cross(up, np.eye(3)[np.argmin(np.abs(up))])
        axes[0] /= np.sqrt((axes[0] ** 2).sum())
        axes[1] = np.cross(up, axes[0])
    shift = np.array([offset(core[axis], other_core[axis], periods[axis]) for axis in range(3)])
    a = _project(outline, np.zeros(3), axes)
    b = _project(other_outline, shift, axes)

    # The strips cut the range of the first coordinate that both polygons cover.
    low = max(a[:, 0].min(), b[:, 0].min())
    high = min(a[:, 0].max(), b[:, 0].max())
    if not low < high:
        return 0.0
    strip_width = (high - low) / _STRIPS
    buffer_a = np.empty(len(a))
    buffer_b = np.empty(len(b))
    shared_area = 0.0
    for strip in range(_STRIPS):
        middle = low + (strip + 0.5) * strip_width
        # The strip's middle line enters a polygon at one crossing, and leaves it at the next.
        crossings_a = crossings(a, middle, buffer_a)
        crossings_b = crossings(b, middle, buffer_b)
        for p in range(0, len(crossings_a) - 1, 2):
            for q in range(0, len(crossings_b) - 1, 2):
                enters_both = max(crossings_a[p], crossings_b[q])
                leaves_one = min(crossings_a[p + 1], crossings_b[q + 1])
                shared_area += strip_width * max(leaves_one - enters_both, 0.0)

    area_a = abs(area_and_centre(a, len(a))[0])
    area_b = abs(area_and_centre(b, len(b))[0])
    return shared_area / (area_a + area_b - shared_area)


@kernel
def _project(outline: np.ndarray, shift: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Return the (vertex, 2) polygon of an outline that is moved by `shift` and projected on the (2, 3) `axes`."""
    polygon = np.zeros((len(outline), 2))
    for vertex in range(len(outline)):
        for direction in range(2):
            for axis in range(3):
                polygon[vertex, direction] += (outline[vertex, axis] + shift[axis]) * axes[direction, axis]
    return polygon
