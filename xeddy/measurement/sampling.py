"""Averages a field inside eddies and around them, from about one interpolated sample in each cell.

A small eddy gets several samples however few cells it covers, so the field's grid may be coarser than the eddies. A
sample counts only if its nearest cell holds a value.
"""

import math

import numpy as np

from xeddy.kernels.compiled import inline_kernel, kernel, leaf_kernel
from xeddy.kernels.stencil import Periodic, bilinear, value_at
from xeddy.measurement.footprints import Footprints

# The columns of the result of `sample_eddies`.
CORE = 0  # the value at the core
MEAN = 1  # the mean inside the eddy
COVERAGE = 2  # the share of the eddy's area that has a value
SURROUNDINGS = 3  # the mean in the ring around it

# The ring around an eddy, in radii.
RING_START = 1.5
RING_END = 2.5

_FEWEST_LINES = 4
_FEWEST_SAMPLES_ON_A_LINE = 3
_FEWEST_SAMPLES_ON_A_CIRCLE = 8
# The lines lie closer together near an eddy's ends. In its middle, this many for each cell are one cell apart.
_LINES_PER_CELL = math.pi / 2


@kernel
def sample_eddies(
    frames: np.ndarray, frame_of_field: np.ndarray, eddies: Footprints, cell_area: np.ndarray, periodic: Periodic
) -> np.ndarray:
    """Return the (eddy, 4) table of a (frame, y, x) field's values, with the columns above.

    `frame_of_field` says which of the `frames` belongs to each frame of the eddies. `cell_area` is (y, x).
    """
    table = np.full((eddies.row.size, 4), np.nan)
    crossings = np.empty(max(eddies.outline_row.shape[1], 2))
    for frame in range(frame_of_field.size):
        field = frames[frame_of_field[frame]]
        for eddy in range(eddies.starts[frame], eddies.starts[frame + 1]):
            row, column = eddies.row[eddy], eddies.column[eddy]
            height, width = eddies.radius_in_rows[eddy], eddies.radius_in_columns[eddy]
            if not np.isfinite(row + column):
                continue
            table[eddy, CORE] = _sample(field, row, column, periodic)
            if np.isfinite(height + width):
                mean, coverage = _mean_inside(field, eddies, eddy, cell_area, periodic, crossings)
                table[eddy, MEAN] = mean
                table[eddy, COVERAGE] = coverage
                table[eddy, SURROUNDINGS] = _mean_in_ring(field, row, column, height, width, periodic)
    return table


@inline_kernel
def _sample(field: np.ndarray, row: float, column: float, periodic: Periodic) -> float:
    """Interpolate the field bilinearly. The result is NaN where the nearest cell has no value."""
    j, i = int(np.floor(row)), int(np.floor(column))
    if 0 <= j < field.shape[0] - 1 and 0 <= i < field.shape[1] - 1:
        south = field[j, i] + (column - i) * (np.float64(field[j, i + 1]) - field[j, i])
        north = field[j + 1, i] + (column - i) * (np.float64(field[j + 1, i + 1]) - field[j + 1, i])
        value = south + (row - j) * (north - south)
        if not math.isnan(value):
            return value
    return _sample_beside_gap(field, row, column, periodic)


@leaf_kernel
def _sample_beside_gap(field: np.ndarray, row: float, column: float, periodic: Periodic) -> float:
    """Do the work of `_sample` where one of the four nearest cells has no value, or lies past an edge."""
    if math.isnan(value_at(field, int(np.rint(row)), int(np.rint(column)), periodic)):
        return np.nan
    return bilinear(field, row, column, periodic)


@leaf_kernel
def _mean_inside(
    field: np.ndarray, eddies: Footprints, eddy: int, cell_area: np.ndarray, periodic: Periodic, crossings: np.ndarray
) -> tuple[float, float]:
    """Return the field's mean inside one eddy, and the share of its area that has a value. `crossings` is scratch.

    The eddy is crossed by lines along the grid's rows. They lie at the cosines of even angles, which sums a round shape
    almost exactly with few lines.
    """
    outline_row, outline_column = eddies.outline_row[eddy], eddies.outline_column[eddy]
    lowest, highest = _range_of(outline_row)
    has_outline = highest > lowest
    middle = (lowest + highest) / 2 if has_outline else eddies.row[eddy]
    half_height = (highest - lowest) / 2 if has_outline else eddies.radius_in_rows[eddy]
    line_count = max(_FEWEST_LINES, math.ceil(2 * half_height * _LINES_PER_CELL))
    core_column = min(max(int(np.rint(eddies.column[eddy])), 0), field.shape[1] - 1)

    integral = 0.0
    area_with_values = 0.0
    area = 0.0
    for line in range(line_count):
        angle = math.pi * (line + 1) / (line_count + 1)
        row = middle - half_height * math.cos(angle)
        if has_outline:
            crossing_count = _cross_outline(outline_row, outline_column, row, crossings)
        else:
            crossing_count = 2
            crossings[0] = eddies.column[eddy] - eddies.radius_in_columns[eddy] * math.sin(angle)
            crossings[1] = eddies.column[eddy] + eddies.radius_in_columns[eddy] * math.sin(angle)
        # An outline's rows differ in the area of their cells. A circle was drawn in the cells around its core.
        nearest_row = min(max(int(np.rint(row)), 0), field.shape[0] - 1)
        line_weight = math.sin(angle) * (cell_area[nearest_row, core_column] if has_outline else 1.0)
        for crossing in range(0, crossing_count - 1, 2):
            length = crossings[crossing + 1] - crossings[crossing]
            sample_count = max(_FEWEST_SAMPLES_ON_A_LINE, math.ceil(length))
            spacing = length / sample_count
            area += line_weight * length
            for sample in range(sample_count):
                value = _sample(field, row, crossings[crossing] + (sample + 0.5) * spacing, periodic)
                if not math.isnan(value):
                    integral += line_weight * spacing * value
                    area_with_values += line_weight * spacing
    return integral / area_with_values, area_with_values / area


@leaf_kernel
def _range_of(values: np.ndarray) -> tuple[float, float]:
    """Return the least and the greatest of the values. If there are none, the first of those is the greater."""
    least = np.inf
    greatest = -np.inf
    for value in values:
        if not math.isnan(value):
            least = min(least, value)
            greatest = max(greatest, value)
    return least, greatest


@leaf_kernel
def _cross_outline(outline_row: np.ndarray, outline_column: np.ndarray, row: float, crossings: np.ndarray) -> int:
    """Put the columns at which an outline crosses a row into `crossings`, in order, and return how many there are."""
    count = 0
    previous = outline_row.size - 1
    for vertex in range(outline_row.size):
        if (outline_row[vertex] > row) != (outline_row[previous] > row):
            share = (row - outline_row[previous]) / (outline_row[vertex] - outline_row[previous])
            column = outline_column[previous] + share * (outline_column[vertex] - outline_column[previous])
            position = count
            while position > 0 and crossings[position - 1] > column:
                crossings[position] = crossings[position - 1]
                position -= 1
            crossings[position] = column
            count += 1
        previous = vertex
    return count


@leaf_kernel
def _mean_in_ring(
    field: np.ndarray, row: float, column: float, height: float, width: float, periodic: Periodic
) -> float:
    """Return the field's mean in the ring around a core. `height` and `width` are its radius in rows and columns."""
    radius_in_cells = math.sqrt(height * width)
    circle_count = max(1, math.ceil((RING_END - RING_START) * radius_in_cells))
    weighted_sum = 0.0
    total_weight = 0.0
    for circle in range(circle_count):
        radii = RING_START + (RING_END - RING_START) * (circle + 0.5) / circle_count
        # With a multiple of four, the samples are the same in a mirror and on a grid that is turned.
        sample_count = 4 * math.ceil(max(_FEWEST_SAMPLES_ON_A_CIRCLE, 2 * math.pi * radii * radius_in_cells) / 4)
        weight = radii / sample_count
        # Each direction is the last one, turned. That spares a sine and a cosine for every sample.
        turn = complex(math.cos(2 * math.pi / sample_count), math.sin(2 * math.pi / sample_count))
        offset = complex(radii, 0)
        for _ in range(sample_count):
            value = _sample(field, row + height * offset.imag, column + width * offset.real, periodic)
            if not math.isnan(value):
                weighted_sum += weight * value
                total_weight += weight
            offset *= turn
    return weighted_sum / total_weight


@kernel
def greatest_mean_speeds(
    u: np.ndarray, v: np.ndarray, frame_of_field: np.ndarray, eddies: Footprints, periodic: Periodic
) -> np.ndarray:
    """Return each eddy's greatest mean speed along a circle about its core, from (frame, y, x) velocities.

    The circles widen until the speed falls, or until they meet land. Only the speed along a circle counts, so a current
    that carries the whole eddy adds nothing.
    """
    speeds = np.full(eddies.row.size, np.nan)
    for frame in range(frame_of_field.size):
        u_frame, v_frame = u[frame_of_field[frame]], v[frame_of_field[frame]]
        for eddy in range(eddies.starts[frame], eddies.starts[frame + 1]):
            row, column = eddies.row[eddy], eddies.column[eddy]
            columns_per_row = eddies.radius_in_columns[eddy] / eddies.radius_in_rows[eddy]
            if not np.isfinite(row + column + columns_per_row):
                continue
            for quarter_cells in range(1, 4 * u.shape[1]):
                height = quarter_cells / 4
                speed = _mean_speed_along(u_frame, v_frame, row, column, height, height * columns_per_row, periodic)
                if math.isnan(speed) or speed < speeds[eddy]:
                    break
                speeds[eddy] = speed
    return speeds


@leaf_kernel
def _mean_speed_along(
    u: np.ndarray, v: np.ndarray, row: float, column: float, height: float, width: float, periodic: Periodic
) -> float:
    """Return the mean speed along a circle with a radius of `height` rows and `width` columns, or NaN on land."""
    sample_count = 2 * _FEWEST_SAMPLES_ON_A_CIRCLE
    total = 0.0
    for sample in range(sample_count):
        cosine = math.cos(2 * math.pi * sample / sample_count)
        sine = math.sin(2 * math.pi * sample / sample_count)
        place = (row + height * sine, column + width * cosine)
        total += _sample(v, *place, periodic) * cosine - _sample(u, *place, periodic) * sine
    return abs(total) / sample_count
