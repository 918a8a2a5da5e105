"""The compiled part of the Okubo-Weiss criterion, which goes from velocities to a filled core table.

W is the Okubo-Weiss parameter, and sigma is the scale by which the threshold is multiplied, both in 1/s2.
"""

import math
from typing import NamedTuple

import numpy as np

from xeddy.core.grid import Metric
from xeddy.detection import minima, regions
from xeddy.detection.region_boundaries import new_region_scratch
from xeddy.diagnostics.gradients import fill_deformation
from xeddy.kernels.compiled import kernel, leaf_kernel, summing_kernel
from xeddy.kernels.stencil import Periodic

# A velocity, and so a difference of velocities, may be wrong by this share of itself through rounding.
_RELATIVE_ROUNDING = 1e-5


class OkuboWeissResult(NamedTuple):
    """The eddies of a stack of frames, and three arrays with an element for each frame."""

    table: np.ndarray  # a core table (see `minima.py`)
    shapes: regions.RegionShapes
    sigma: np.ndarray  # the frame's sigma, or its mean over the water if it varies in space
    weak_counts: np.ndarray  # how many negative minima of W did not reach the threshold, or were rounding noise
    edge_counts: np.ndarray  # how many lay beside land or an edge


@kernel
def search_frames(
    u: np.ndarray,
    v: np.ndarray,
    has_sigma: bool,
    sigma: np.ndarray,
    threshold: float,
    metric: Metric,
    periodic: Periodic,
    options: regions.RegionOptions,
) -> OkuboWeissResult:
    """Find the minima of W below `threshold * sigma` in (frame, y, x) velocities, and the region around each.

    With `has_sigma`, `sigma` is a (frame, y, x) or (frame, 1, 1) array. Without, it is not read, and each frame's
    standard deviation of W is used. One frame is finished before the next, so that it stays in the CPU's cache.
    """
    frame_count, ny, nx = u.shape
    okubo_weiss = np.empty((ny, nx))
    vorticity = np.empty((ny, nx))
    gradient_scratch = np.empty((4, nx))
    region_scratch = new_region_scratch((ny, nx))
    is_candidate, patch = minima.new_scratch(nx)

    table = minima.new_core_table((frame_count, ny, nx))
    count = 0
    shapes = regions.no_shapes()
    frame_sigma = np.empty(frame_count)
    weak_counts = np.empty(frame_count)
    edge_counts = np.empty(frame_count)
    for frame in range(frame_count):
        u_frame, v_frame = u[frame], v[frame]
        fill_deformation(u_frame, v_frame, metric, periodic, False, gradient_scratch, okubo_weiss, vorticity)

        # The eddies are the regions where `region_field < level`.
        if has_sigma and sigma[frame].size > 1:
            # Adding 0 * W makes sigma NaN on land.
            water_area, integral, _ = area_moments(sigma[frame] + 0 * okubo_weiss, metric.area)
            frame_sigma[frame] = integral / water_area
            region_field = okubo_weiss - threshold * sigma[frame]
            level = 0.0
        else:
            if has_sigma:
                frame_sigma[frame] = sigma[frame, 0, 0]
            else:
                water_area, integral, square_integral = area_moments(okubo_weiss, metric.area)
                frame_sigma[frame] = np.sqrt(abs(square_integral / water_area - (integral / water_area) ** 2))
            region_field = okubo_weiss
            level = threshold * frame_sigma[frame]

        first = count
        count, weak_count, edge_count = minima.add_minima(
            okubo_weiss, region_field, level, 0.0, frame, periodic, is_candidate, patch, table, count
        )
        minima.add_vorticity(vorticity, periodic, patch, table[first:count])
        noise_count = drop_rounding_noise(u_frame, v_frame, metric, table[first:count])
        count -= noise_count
        weak_counts[frame] = weak_count + noise_count
        edge_counts[frame] = edge_count

        cores = table[first:count]
        shapes = regions.add_regions(
            region_field, level, vorticity, options, metric.area, periodic, region_scratch, cores, first, shapes
        )
    return OkuboWeissResult(table[:count], shapes, frame_sigma, weak_counts, edge_counts)


@summing_kernel
def area_moments(field: np.ndarray, cell_area: np.ndarray) -> tuple[float, float, float]:
    """Return the area where a (y, x) field has values, and the integrals over it of the field and of its square."""
    values = field.reshape(-1)
    areas = cell_area.reshape(-1)
    water_area = 0.0
    integral = 0.0
    square_integral = 0.0
    for cell in range(values.size):
        # Land adds zeros, since a loop that skipped it would not vectorize.
        is_water = not math.isnan(values[cell])
        value = values[cell] if is_water else 0.0
        area = areas[cell] if is_water else 0.0
        water_area += area
        integral += area * value
        square_integral += area * value * value
    return water_area, integral, square_integral


@leaf_kernel
def drop_rounding_noise(u: np.ndarray, v: np.ndarray, metric: Metric, cores: np.ndarray) -> int:
    """Drop the cores whose W is no deeper than its rounding error, move the others up, and return how many went.

    Rounding alone gives minima to a pure shear or a uniform flow, and a sigma that is small enough to admit them.
    """
    kept_count = 0
    for core in range(len(cores)):
        j, i = int(cores[core, minima.CELL_J]), int(cores[core, minima.CELL_I])
        speed_over_cell = (abs(u[j, i]) + abs(v[j, i])) * max(metric.per_dx[j, i], metric.per_dy[j, i])
        vorticity = abs(cores[core, minima.VORTICITY])
        # W is a product of two velocity gradients, so its error is that of one gradient times the size of the other.
        gradient_error = _RELATIVE_ROUNDING * (vorticity + speed_over_cell)
        gradient_size = max(vorticity, _RELATIVE_ROUNDING * speed_over_cell)
        if -cores[core, minima.VALUE] > gradient_error * gradient_size:
            for column in range(cores.shape[1]):
                cores[kept_count, column] = cores[core, column]
            kept_count += 1
    return len(cores) - kept_count
