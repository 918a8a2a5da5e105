"""The vector-geometry criterion."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import xarray as xr

from xeddy.core.catalog import Column
from xeddy.core.grid import Grid, Metric
from xeddy.detection import basins, contours, extrema
from xeddy.detection.criterion import Eddies, rejections
from xeddy.diagnostics.gradients import gradient_frames
from xeddy.errors import whole_number
from xeddy.kernels.arrays import grow
from xeddy.kernels.compiled import kernel, leaf_kernel
from xeddy.kernels.polygon import append_polygon
from xeddy.kernels.stencil import Periodic, value_at

_FIRST_PATCH, _LARGEST_PATCH = 10, 160


@dataclass(frozen=True)
class VectorGeometry:
    """A core is a minimum of speed around which the velocity turns once (Nencioli et al. 2010).

    Across the core, v reverses along x and u along y, in one sense of rotation, and both grow away from it.
    Around it, the direction turns steadily through all four quadrants. The boundary is the closed streamline
    along which the mean speed (`mean_speed`) is greatest. Where none closes it is the circle that was tested,
    and `closed` is false. It needs no derivative, and so suits noisy velocities such as HF radar's.

    Parameters
    ----------
    reach
        The paper's a: how many cells out the growth is tested. The turning is tested one cell nearer.
        Smaller eddies are missed, so give 2 for coarse grids such as altimetry's.
    window
        The paper's b: how many cells out the core must be the slowest.

    Examples
    --------
    >>> import xeddy
    >>> eddies = xeddy.tutorial.ensemble().eddy.identify("vector_geometry")
    >>> bool(eddies.eddy.count().min() > 0)
    True
    """

    reach: int = 3
    window: int = 2

    name: ClassVar[str] = "vector_geometry"
    outlines: ClassVar[tuple[str, ...]] = ("boundary",)
    variables: ClassVar[Mapping[str, Column]] = {"mean_speed": Column("mean speed along the boundary", "m s-1")}
    frame_variables: ClassVar[Mapping[str, Column]] = rejections(
        edge="minima of speed near land or the domain's edge",
        reversal="minima of speed across which the flow does not reverse and grow",
        turning="minima of speed around which the flow does not turn steadily",
    )

    def __post_init__(self) -> None:
        whole_number(self.reach, "reach", minimum=2, maximum=200)
        whole_number(self.window, "window", minimum=1, maximum=200)

    def fields(self, ensemble: xr.Dataset) -> Mapping[str, xr.DataArray]:
        return {"u": ensemble["u"], "v": ensemble["v"]}

    def find(self, fields: Mapping[str, np.ndarray], grid: Grid, *, outlines: bool) -> Eddies:
        parts, rejected = [], []
        vorticities = gradient_frames(fields["u"], fields["v"], grid, "vorticity")
        for number, (u, v, vorticity) in enumerate(zip(fields["u"], fields["v"], vorticities)):
            table, vertices, counts = _scan(
                u.astype(float), v.astype(float), self.reach, self.window, grid.metric, grid.periodic
            )
            values = {
                "vorticity": extrema.at_cores(vorticity, table, grid),
                "polarity": table[:, _SPIN] * grid.hemisphere(table[:, extrema.ROW], table[:, extrema.COLUMN]),
                "mean_speed": table[:, extrema.SPEED],
                "closed": table[:, _CLOSED] > 0,
            }
            parts.append(extrema.Found(number, table, vertices, values))
            rejected.append(counts)
        return extrema.gather_eddies(parts, dict(zip(self.frame_variables, np.transpose(rejected))), self.outlines)


# Two more columns of the table.
_SPIN, _CLOSED = extrema.TABLE_WIDTH, extrema.TABLE_WIDTH + 1


@leaf_kernel
def _is_slowest(speed: np.ndarray, j: int, i: int, window: int, periodic: Periodic) -> bool:
    for ring in range(1, window + 1):
        for dj in range(-ring, ring + 1):
            for di in range(-ring, ring + 1):
                other = value_at(speed, j + dj, i + di, periodic)
                if other < speed[j, i] or (other == speed[j, i] and (dj, di) < (0, 0)):
                    return False
    return True


@leaf_kernel
def _sense_of_rotation(u: np.ndarray, v: np.ndarray, j: int, i: int, reach: int, periodic: Periodic) -> float:
    """+1 or -1 where the flow reverses and grows on all four sides, 0 where not, and NaN where that is unknown."""
    spin = 1.0 if value_at(v, j, i + 1, periodic) > value_at(v, j, i - 1, periodic) else -1.0
    holds = True
    for dj, di in ((0, 1), (1, 0), (0, -1), (-1, 0)):
        across = v if di else u
        near = spin * (di - dj) * value_at(across, j + dj, i + di, periodic)
        far = spin * (di - dj) * value_at(across, j + reach * dj, i + reach * di, periodic)
        if np.isnan(near + far):
            return np.nan
        # Growth counts from the cell beside the reversal, which on one side is the core's own.
        own = spin * (di - dj) * across[j, i]
        holds &= near > 0 and (own if own > 0 else near) <= far
    return spin if holds else 0.0


@leaf_kernel
def _turns_once(u: np.ndarray, v: np.ndarray, j: int, i: int, half: int, periodic: Periodic) -> bool:
    """Whether, going round a square, each direction lies further round, and at most one quadrant on."""
    j, i, dj, di, total = j - half, i - half, 0, 1, 0.0
    angle = np.arctan2(value_at(v, j, i, periodic), value_at(u, j, i, periodic))
    for step in range(8 * half):
        j, i = j + dj, i + di
        following = np.arctan2(value_at(v, j, i, periodic), value_at(u, j, i, periodic))
        turn = (following - angle) % (2 * np.pi)
        if not (turn < np.pi and (np.floor(following / (np.pi / 2)) - np.floor(angle / (np.pi / 2))) % 4 <= 1):
            return False
        angle, total = following, total + turn
        if (step + 1) % (2 * half) == 0:
            dj, di = di, -dj
    return total < 3 * np.pi


@leaf_kernel
def _stagnation_point(u: np.ndarray, v: np.ndarray, j: int, i: int, periodic: Periodic) -> tuple[float, float]:
    ux, vx = (
        (value_at(u, j, i + 1, periodic) - value_at(u, j, i - 1, periodic)) / 2,
        (value_at(v, j, i + 1, periodic) - value_at(v, j, i - 1, periodic)) / 2,
    )
    uy, vy = (
        (value_at(u, j + 1, i, periodic) - value_at(u, j - 1, i, periodic)) / 2,
        (value_at(v, j + 1, i, periodic) - value_at(v, j - 1, i, periodic)) / 2,
    )
    determinant = ux * vy - uy * vx
    dj, di = (u[j, i] * vx - v[j, i] * ux) / determinant, (v[j, i] * uy - u[j, i] * vy) / determinant
    return (j + dj, i + di) if abs(dj) <= 1 and abs(di) <= 1 else (float(j), float(i))


@kernel
def _cut_patch(field: np.ndarray, j: int, i: int, half: int, periodic: Periodic) -> np.ndarray:
    patch = np.empty((2 * half + 1, 2 * half + 1))
    for row in range(len(patch)):
        for column in range(len(patch)):
            patch[row, column] = value_at(field, j + row - half, i + column - half, periodic)
    return patch


@kernel
def _integrate_patch(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """From a patch's middle: the integral of `first` along its middle row, and then of `second` along each column."""
    half, result = len(first) // 2, np.zeros(first.shape)
    for step in (1, -1):
        for i in range(half + step, half + step * (half + 1), step):
            result[half, i] = result[half, i - step] + step * (first[half, i] + first[half, i - step]) / 2
    for step in (1, -1):
        for j in range(half + step, half + step * (half + 1), step):
            for i in range(len(first)):
                result[j, i] = result[j - step, i] + step * (second[j, i] + second[j - step, i]) / 2
    return result


@kernel
def _streamline(
    along_x: np.ndarray,
    along_y: np.ndarray,
    speed: np.ndarray,
    j: int,
    i: int,
    spin: float,
    dx: float,
    dy: float,
    periodic: Periodic,
) -> np.ndarray:
    """The fastest closed streamline around a core, or no vertices. The patch grows while the line might."""
    half, closed = _FIRST_PATCH, (False, False)
    while True:
        x, y = _cut_patch(along_x, j, i, half, periodic), _cut_patch(along_y, j, i, half, periodic)
        # The flow may diverge, so the two paths differ. Where land blocks one, the other serves.
        one, other = _integrate_patch(x, y), _integrate_patch(y.T.copy(), x.T.copy()).T
        psi = spin * np.where(np.isnan(one), other, np.where(np.isnan(other), one, (one + other) / 2))
        lowest = int(np.argmin(np.nan_to_num(psi[half - 1 : half + 2, half - 1 : half + 2], nan=np.inf)))
        basin = basins.new_basin(psi.shape)
        count, top = basins.flood(psi, half - 1 + lowest // 3, half - 1 + lowest % 3, 0, 0.0, np.inf, closed, basin)
        if count == 0:
            return np.empty((0, 2))
        top -= 0.01 * (top - basin.levels[0])
        level = basins.fastest_level(psi, _cut_patch(speed, j, i, half, periodic), top, count, dx, dy, closed, basin)
        line = basin.path[: basins.trace_outline(psi, level, count, closed, basin)[0]] - half
        if not len(line) or np.abs(line).max() < half - 3 or half >= _LARGEST_PATCH:
            return line + np.array([j, i])
        half *= 2


@kernel
def _scan(
    u: np.ndarray, v: np.ndarray, reach: int, window: int, metric: Metric, periodic: Periodic
) -> tuple[np.ndarray, np.ndarray, tuple[int, int, int]]:
    """One frame's table, its polygons' vertices, and the counts of `frame_variables`."""
    speed, along_x, along_y = np.sqrt(u**2 + v**2), v / metric.per_dx, -u / metric.per_dy
    table, vertices = np.empty((0, extrema.TABLE_WIDTH + 2)), np.empty((0, 2))
    kept = used = at_edge = not_reversing = not_turning = 0
    for j, i in np.ndindex(u.shape):
        if speed[j, i] != speed[j, i] or not _is_slowest(speed, j, i, window, periodic):
            continue
        spin = _sense_of_rotation(u, v, j, i, reach, periodic)
        if np.isnan(spin):
            at_edge += 1
            continue
        if spin == 0:
            not_reversing += 1
            continue
        if not _turns_once(u, v, j, i, reach - 1, periodic):
            not_turning += 1
            continue
        dx, dy = float(1 / metric.per_dx[j, i]), float(1 / metric.per_dy[j, i])
        table = grow(table, kept + 1)
        eddy, kept = table[kept], kept + 1
        eddy[extrema.ROW], eddy[extrema.COLUMN] = _stagnation_point(u, v, j, i, periodic)
        line = _streamline(along_x, along_y, speed, j, i, spin, dx, dy, periodic)
        eddy[_SPIN], eddy[_CLOSED], eddy[extrema.START] = spin, len(line) > 0, used
        if not len(line):
            angle = np.arange(24) * np.pi / 12
            line = np.stack((j + (reach - 1) * np.sin(angle), i + (reach - 1) * np.cos(angle)), axis=1)
        eddy[extrema.AREA] = contours.true_area(line, len(line), metric.area, periodic)
        eddy[extrema.SPEED] = basins.mean_along(speed, line, len(line), dx, dy, periodic)
        vertices, used = append_polygon(vertices, used, line)
        eddy[extrema.STOP] = eddy[extrema.INNER_STOP] = used
    return table[:kept], vertices[:used], (at_edge, not_reversing, not_turning)
