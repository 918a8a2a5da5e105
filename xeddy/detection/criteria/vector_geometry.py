"""The vector-geometry criterion, which knows a core by the pattern of velocity vectors around it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import xarray as xr

from xeddy.core.catalog import Column
from xeddy.core.grid import Grid, Metric
from xeddy.detection import contour_table, contours
from xeddy.detection.criterion import Eddies, polarity_of, rejection_variables
from xeddy.detection.streamlines import fastest_streamline
from xeddy.diagnostics.gradients import gradient_frames
from xeddy.errors import whole_number
from xeddy.kernels.arrays import grow
from xeddy.kernels.compiled import kernel, leaf_kernel
from xeddy.kernels.polygon import append_polygon
from xeddy.kernels.stencil import Periodic, value_at

_GREATEST_REACH = 200
_CIRCLE_VERTICES = 24
_QUADRANT = np.pi / 2

# This criterion's contour table has two more columns.
_SPIN = contour_table.TABLE_WIDTH  # +1 if the flow turns anticlockwise, and -1 if clockwise
_CLOSED = contour_table.TABLE_WIDTH + 1  # 1 if the boundary is a streamline, and 0 if it is a circle
_TABLE_WIDTH = contour_table.TABLE_WIDTH + 2


@dataclass(frozen=True)
class VectorGeometry:
    """Find eddies as minima of speed around which the velocity turns once.

    A core passes four tests, none of which needs a derivative, so the criterion suits noisy velocities such as those
    of HF radar:

    1. Along x, v changes sign across the core, and is no smaller `reach` cells out than beside it.
    2. Along y, u does the same, in the same sense of rotation.
    3. The core is the slowest cell within `window` cells.
    4. Around a square ``reach - 1`` cells out, the direction turns steadily through all four quadrants.

    The boundary is the closed streamline along which the mean speed is greatest. Where no streamline closes, it is the
    circle of radius ``reach - 1`` cells, and ``closed`` is false.

    Parameters
    ----------
    reach : int, default 3
        How many cells out tests 1 and 2 look, from 2 to 200. It is the a of Nencioli et al. (2010). Smaller eddies are
        missed, so give 2 for coarse grids such as altimetry's.
    window : int, default 2
        How many cells out test 3 looks, from 1 to 200. It is the b of the same paper.

    Raises
    ------
    InputError
        If a parameter is not a whole number in its range.

    See Also
    --------
    OkuboWeiss : The default criterion, which uses the derivatives of the velocity.
    SSHContour : The criterion to use on altimetry.

    Notes
    -----
    The catalog gains ``mean_speed``, the mean speed along each boundary in m/s. For each member and time it counts the
    minima of speed that lay near land or an edge (``rejected_edge``), that failed test 1 or 2 (``rejected_reversal``)
    and that failed test 4 (``rejected_turning``).

    References
    ----------
    Nencioli et al. (2010). A vector geometry-based eddy detection algorithm and its application to a high-resolution
    numerical model product and high-frequency radar surface velocities in the Southern California Bight. Journal of
    Atmospheric and Oceanic Technology. doi:10.1175/2009JTECHO725.1

    Examples
    --------
    A shorter reach finds more eddies:

    >>> import xeddy
    >>> ensemble = xeddy.tutorial.ensemble(members=1, days=1)
    >>> [int(ensemble.eddy.identify(xeddy.VectorGeometry(reach)).eddy.count().sum()) for reach in (3, 2)]
    [25, 35]
    """

    reach: int = 3
    window: int = 2

    name: ClassVar[str] = "vector_geometry"
    outlines: ClassVar[tuple[str, ...]] = ("boundary",)
    variables: ClassVar[Mapping[str, Column]] = {"mean_speed": Column("mean speed along the boundary", "m s-1")}
    frame_variables: ClassVar[Mapping[str, Column]] = rejection_variables(
        edge="minima of speed near land or the domain's edge",
        reversal="minima of speed across which the flow does not reverse and grow",
        turning="minima of speed around which the flow does not turn steadily",
    )

    def __post_init__(self) -> None:
        """Refuse parameters that are not whole numbers in their range."""
        whole_number(self.reach, "reach", minimum=2, maximum=_GREATEST_REACH)
        whole_number(self.window, "window", minimum=1, maximum=_GREATEST_REACH)

    def fields(self, ensemble: xr.Dataset) -> Mapping[str, xr.DataArray]:
        """Choose the fields that `find` needs, without computing them.

        Parameters
        ----------
        ensemble : xarray.Dataset
            The ensemble in standard form, chunked with dask.

        Returns
        -------
        mapping of str to xarray.DataArray
            The velocities ``u`` and ``v`` in m/s, on (member, time, y, x).

        See Also
        --------
        Criterion.fields : The part that this method plays in every criterion.

        Examples
        --------
        >>> import xeddy
        >>> ensemble = xeddy.tutorial.ensemble(members=1, days=1).eddy.standardize().chunk()
        >>> {name: field.units for name, field in xeddy.VectorGeometry().fields(ensemble).items()}
        {'u': 'm s-1', 'v': 'm s-1'}
        """
        return {"u": ensemble["u"], "v": ensemble["v"]}

    def find(self, fields: Mapping[str, np.ndarray], grid: Grid, *, outlines: bool) -> Eddies:
        """Find the eddies in a stack of frames.

        Parameters
        ----------
        fields : mapping of str to numpy.ndarray
            The (frame, y, x) velocities ``u`` and ``v``, in m/s.
        grid : Grid
            The grid of the frames.
        outlines : bool
            Whether outlines are needed. This criterion always gives them.

        Returns
        -------
        Eddies
            The eddies, with the value ``mean_speed`` and the outline ``boundary``.

        See Also
        --------
        Criterion.find : The part that this method plays in every criterion.

        Examples
        --------
        `identify` calls this for each block. The fastest eddy swirls at this speed, in m/s:

        >>> import xeddy
        >>> eddies = xeddy.tutorial.ensemble(members=1, days=1).eddy.identify("vector_geometry")
        >>> round(float(eddies.mean_speed.max()), 2)
        0.1
        """
        vorticity = gradient_frames(fields["u"], fields["v"], grid, "vorticity")
        searches = []
        rejected_counts = []
        for frame in range(len(vorticity)):
            u = fields["u"][frame].astype(float)
            v = fields["v"][frame].astype(float)
            table, vertices, rejected = _search_frame(u, v, self.reach, self.window, grid.metric, grid.periodic)
            row, column = table[:, contour_table.ROW], table[:, contour_table.COLUMN]
            values = {
                "vorticity": contour_table.at_cores(vorticity[frame], table, grid),
                "polarity": polarity_of(table[:, _SPIN], row, column, grid),
                "mean_speed": table[:, contour_table.MEAN_SPEED],
                "closed": table[:, _CLOSED] > 0,
            }
            searches.append(contour_table.FrameEddies(frame, table, vertices, values))
            rejected_counts.append(rejected)
        frame_values = dict(zip(self.frame_variables, np.transpose(rejected_counts)))
        return contour_table.join_frames(searches, frame_values, self.outlines)


@kernel
def _search_frame(
    u: np.ndarray, v: np.ndarray, reach: int, window: int, metric: Metric, periodic: Periodic
) -> tuple[np.ndarray, np.ndarray, tuple[int, int, int]]:
    """Test every cell of one frame's (y, x) velocity for being a core, and find the boundary of each core.

    Return the contour table (see `contour_table.py`), the boundaries' vertices, and the counts of rejected minima in
    the order of `VectorGeometry.frame_variables`.
    """
    speed = np.sqrt(u**2 + v**2)
    # These are the stream function's changes per index step, from v = d(psi)/dx and u = -d(psi)/dy.
    slope_x = v / metric.per_dx
    slope_y = -u / metric.per_dy
    table = np.empty((0, _TABLE_WIDTH))
    eddy_count = 0
    vertices = np.empty((0, 2))
    vertices_used = 0
    near_edge = not_reversing = not_turning = 0
    for j, i in np.ndindex(u.shape):
        if math.isnan(speed[j, i]) or not _is_slowest(speed, j, i, window, periodic):
            continue
        spin = _sense_of_rotation(u, v, j, i, reach, periodic)
        if math.isnan(spin):
            near_edge += 1
            continue
        if spin == 0:
            not_reversing += 1
            continue
        if not _turns_once(u, v, j, i, reach - 1, periodic):
            not_turning += 1
            continue

        dx, dy = float(1 / metric.per_dx[j, i]), float(1 / metric.per_dy[j, i])
        boundary = fastest_streamline(slope_x, slope_y, speed, j, i, spin, dx, dy, periodic)
        is_closed = len(boundary) > 0
        if not is_closed:
            boundary = _circle(j, i, reach - 1)

        table = grow(table, eddy_count + 1)
        eddy = table[eddy_count]
        eddy_count += 1
        eddy[contour_table.ROW], eddy[contour_table.COLUMN] = _stagnation_point(u, v, j, i, periodic)
        eddy[_SPIN] = spin
        eddy[_CLOSED] = is_closed
        eddy[contour_table.AREA] = contours.enclosed_area(boundary, len(boundary), metric.area, periodic)
        eddy[contour_table.MEAN_SPEED] = contours.mean_along(speed, boundary, len(boundary), dx, dy, periodic)
        eddy[contour_table.START] = vertices_used
        vertices, vertices_used = append_polygon(vertices, vertices_used, boundary)
        eddy[contour_table.STOP] = vertices_used
    return table[:eddy_count], vertices[:vertices_used], (near_edge, not_reversing, not_turning)


@leaf_kernel
def _is_slowest(speed: np.ndarray, j: int, i: int, window: int, periodic: Periodic) -> bool:
    """Say whether no cell within `window` cells of (j, i) is slower. Of equal cells the first counts.

    Ever larger squares are searched, since most cells have a slower one right beside them.
    """
    for half_width in range(1, window + 1):
        for dj in range(-half_width, half_width + 1):
            for di in range(-half_width, half_width + 1):
                other_speed = value_at(speed, j + dj, i + di, periodic)
                comes_first = dj < 0 or (dj == 0 and di < 0)
                if other_speed < speed[j, i] or (other_speed == speed[j, i] and comes_first):
                    return False
    return True


@leaf_kernel
def _sense_of_rotation(u: np.ndarray, v: np.ndarray, j: int, i: int, reach: int, periodic: Periodic) -> float:
    """Test that the flow circles the cell (j, i) one way on all four sides, and is no slower `reach` cells out.

    Return +1 if it does so anticlockwise, -1 if clockwise, 0 if it does not, and NaN if land or an edge is in the way.
    """
    spin = 1.0 if value_at(v, j, i + 1, periodic) > value_at(v, j, i - 1, periodic) else -1.0
    passes = True
    for dj, di in ((0, 1), (1, 0), (0, -1), (-1, 0)):
        # Anticlockwise flow is +v to the east, -u to the north, -v to the west and +u to the south.
        component = v if di != 0 else u
        sign = spin * (di - dj)
        swirl_here = sign * component[j, i]
        swirl_near = sign * value_at(component, j + dj, i + di, periodic)
        swirl_far = sign * value_at(component, j + reach * dj, i + reach * di, periodic)
        if math.isnan(swirl_near + swirl_far):
            return np.nan
        # Growth counts from the first cell past the reversal, which on one side is the core's cell itself.
        swirl_first = swirl_here if swirl_here > 0 else swirl_near
        if not (swirl_near > 0 and swirl_first <= swirl_far):
            passes = False
    return spin if passes else 0.0


@leaf_kernel
def _turns_once(u: np.ndarray, v: np.ndarray, j: int, i: int, half_width: int, periodic: Periodic) -> bool:
    """Say whether the velocity turns steadily, and once, on a walk anticlockwise round a square about the cell (j, i).

    At each step its direction must turn anticlockwise, and end in the same quadrant or the next.
    """
    # The walk starts at the south-west corner, heading east.
    j, i = j - half_width, i - half_width
    dj, di = 0, 1
    side_length = 2 * half_width
    direction = np.arctan2(value_at(v, j, i, periodic), value_at(u, j, i, periodic))
    total_turn = 0.0
    for step in range(1, 4 * side_length + 1):
        j, i = j + dj, i + di
        next_direction = np.arctan2(value_at(v, j, i, periodic), value_at(u, j, i, periodic))
        turn = (next_direction - direction) % (2 * np.pi)
        quadrants_on = (np.floor(next_direction / _QUADRANT) - np.floor(direction / _QUADRANT)) % 4
        if not (turn < np.pi and quadrants_on <= 1):
            return False
        direction = next_direction
        total_turn += turn
        if step % side_length == 0:
            dj, di = di, -dj
    # The total is a whole number of turns, so this tells one from two.
    return total_turn < 3 * np.pi


@leaf_kernel
def _stagnation_point(u: np.ndarray, v: np.ndarray, j: int, i: int, periodic: Periodic) -> tuple[float, float]:
    """Return the (row, column) at which the velocity, taken as linear about the cell (j, i), is zero.

    If that is more than one cell away, return the cell's centre.
    """
    ux = (value_at(u, j, i + 1, periodic) - value_at(u, j, i - 1, periodic)) / 2
    vx = (value_at(v, j, i + 1, periodic) - value_at(v, j, i - 1, periodic)) / 2
    uy = (value_at(u, j + 1, i, periodic) - value_at(u, j - 1, i, periodic)) / 2
    vy = (value_at(v, j + 1, i, periodic) - value_at(v, j - 1, i, periodic)) / 2
    determinant = ux * vy - uy * vx
    dj = (u[j, i] * vx - v[j, i] * ux) / determinant
    di = (v[j, i] * uy - u[j, i] * vy) / determinant
    if abs(dj) <= 1 and abs(di) <= 1:
        return j + dj, i + di
    return float(j), float(i)


@kernel
def _circle(j: int, i: int, radius: int) -> np.ndarray:
    """Return the (vertex, 2) anticlockwise circle of `radius` cells around the cell (j, i)."""
    circle = np.empty((_CIRCLE_VERTICES, 2))
    for k in range(_CIRCLE_VERTICES):
        angle = 2 * k * np.pi / _CIRCLE_VERTICES
        circle[k, 0] = j + radius * math.sin(angle)
        circle[k, 1] = i + radius * math.cos(angle)
    return circle
