"""Follows eddies up and down through the cores of each level, and measures the columns that this gives.

An eddy's **column** is its core on each of a run of levels. From the catalog's level, the column goes on to the next
while that has a core of the same polarity within the radius of the last. It holds only levels whose vorticity is at
least `min_share` of the greatest in the column.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xeddy.core import water
from xeddy.core.grid import Grid
from xeddy.core.rows import Rows
from xeddy.detection.criterion import polarity_of
from xeddy.kernels import neighbors
from xeddy.kernels.arrays import filled
from xeddy.kernels.compiled import kernel
from xeddy.kernels.stencil import Periodic
from xeddy.measurement.level_cores import LevelCores

_NO_CORE = -1
# A core this near to the catalog's own, in cells, is that very core.
_SAME_CORE_IN_CELLS = 0.5
# No core is found in a cell that touches land, so land this near, in cells, hides one.
_HIDDEN_IN_CELLS = 1.5
# The width of the bins in which cores are searched for. It changes only the speed.
_SEARCH_BIN_IN_CELLS = 4


class ColumnSettings(NamedTuple):
    """What each task needs to know, beside its eddies and the cores of the levels."""

    grid: Grid  # the ocean's
    depths: np.ndarray  # of the levels, in metres, ascending
    first_level: int  # the index of the catalog's level
    min_share: float


class _Profiles(NamedTuple):
    """The cores of the columns, as (eddy, level) arrays that are NaN where a column has none."""

    row: np.ndarray
    column: np.ndarray
    vorticity: np.ndarray
    radius: np.ndarray

    def take_cores(self, level: int, eddies: np.ndarray, cores: LevelCores, chosen: np.ndarray) -> None:
        """Make the cores `chosen` of one level those of the `eddies`."""
        for name, profile in self._asdict().items():
            profile[eddies, level] = getattr(cores, name)[chosen]


def columns_of_block(rows: Rows, levels: Sequence[LevelCores], settings: ColumnSettings) -> dict[str, np.ndarray]:
    """Return the variables of `vertical_structure` for each of a block's eddies.

    An eddy that has no core on the catalog's level has NaN throughout.
    """
    shape = (rows.frame.size, len(levels))
    profiles = _Profiles(*(np.full(shape, np.nan, np.float32) for _ in _Profiles._fields))
    _start_columns(rows, levels[settings.first_level], settings, profiles)
    _extend_columns(rows, levels, settings, profiles, direction=-1)
    is_cut_off = _extend_columns(rows, levels, settings, profiles, direction=1)

    deepest_reached = _last_level(np.isfinite(profiles.vorticity))
    is_in_column = _strong_levels(abs(profiles.vorticity), settings.min_share)
    for profile in profiles:
        profile[~is_in_column] = np.nan
    is_censored = is_cut_off & (_last_level(is_in_column) == deepest_reached)
    return _measure_columns(profiles, is_in_column, settings) | {"bottom_censored": is_censored}


def _start_columns(rows: Rows, cores: LevelCores, settings: ColumnSettings, profiles: _Profiles) -> None:
    """Give each eddy its core on the catalog's level. A criterion may put an eddy's centre a little beside that."""
    grid = settings.grid
    points = grid.points(rows.positions).astype(float)
    eddies = np.arange(rows.frame.size)
    reach = np.fmax(rows.columns["radius"], grid.cell_size)
    same_core = _SAME_CORE_IN_CELLS * grid.cell_size
    chosen = _choose_cores(rows, eddies, points, reach, cores, grid, same_core=same_core)
    is_found = chosen != _NO_CORE
    profiles.take_cores(settings.first_level, eddies[is_found], cores, chosen[is_found])


def _extend_columns(
    rows: Rows, levels: Sequence[LevelCores], settings: ColumnSettings, profiles: _Profiles, *, direction: int
) -> np.ndarray:
    """Extend the columns from the catalog's level, downwards if `direction` is 1 and upwards if it is -1.

    Return whether each was cut off, which means that the water or the data ended before the eddy did.
    """
    grid = settings.grid
    level = settings.first_level
    greatest = abs(profiles.vorticity[:, level])
    eddies = np.flatnonzero(np.isfinite(greatest))
    is_cut_off = np.zeros(greatest.size, bool)
    while eddies.size and 0 <= level + direction < len(levels):
        cores = levels[level + direction]
        row = profiles.row[eddies, level].astype(float)
        column = profiles.column[eddies, level].astype(float)
        # Weak cores share wide regions with their neighbours, so the catalog's radius bounds the step too.
        radius = np.fmin(profiles.radius[eddies, level], rows.columns["radius"][eddies])
        reach = np.fmax(radius, grid.cell_size)
        chosen = _choose_cores(rows, eddies, grid.points(grid.positions(row, column)), reach, cores, grid)

        is_found = chosen != _NO_CORE
        vorticity = np.zeros(eddies.size, np.float32)
        vorticity[is_found] = abs(cores.vorticity[chosen[is_found]])
        goes_on = is_found & (vorticity >= settings.min_share * greatest[eddies])

        # A weak core shows that the eddy has faded, unless land hides the place where its true core would be.
        ends = ~goes_on
        land_reach = np.where(is_found, 0, reach)[ends]
        last_cores = (rows.frame[eddies[ends]], row[ends], column[ends])
        is_cut_off[eddies[ends]] = _loses_water(*last_cores, land_reach, levels[level].water, cores.water, grid)

        level += direction
        eddies = eddies[goes_on]
        greatest[eddies] = np.maximum(greatest[eddies], vorticity[goes_on])
        profiles.take_cores(level, eddies, cores, chosen[goes_on])
    is_cut_off[eddies] = True
    return is_cut_off


def _choose_cores(
    rows: Rows,
    eddies: np.ndarray,
    points: np.ndarray,
    reach: np.ndarray,
    cores: LevelCores,
    grid: Grid,
    *,
    same_core: float = 0.0,
) -> np.ndarray:
    """Return the index of the core that continues each of the `eddies` from its point, or `_NO_CORE`."""
    row = cores.row.astype(float)
    column = cores.column.astype(float)
    core_points = grid.points(grid.positions(row, column))
    # This is positive in cyclones, in either hemisphere.
    cyclonic_vorticity = abs(cores.vorticity) * polarity_of(cores.vorticity, row, column, grid)
    eddy_starts = np.searchsorted(rows.frame[eddies], np.arange(cores.starts.size))
    return _best_cores(
        eddy_starts,
        np.ascontiguousarray(points, float),
        rows.columns["polarity"][eddies],
        grid.chord(reach.astype(float)),
        cores.starts,
        np.ascontiguousarray(core_points, float),
        cyclonic_vorticity,
        same_core,
        _SEARCH_BIN_IN_CELLS * grid.cell_size,
        grid.periods,
    )


@kernel
def _best_cores(
    eddy_starts: np.ndarray,
    points: np.ndarray,
    polarity: np.ndarray,
    reach: np.ndarray,
    core_starts: np.ndarray,
    core_points: np.ndarray,
    cyclonic_vorticity: np.ndarray,
    same_core: float,
    bin_width: float,
    periods: np.ndarray,
) -> np.ndarray:
    """Choose for each eddy a core of its frame and its polarity, within its `reach` in metres.

    The nearest core may be a mere ripple on the eddy, and the strongest may be a neighbour's. So a core counts by its
    vorticity, with a weight that falls to zero at the reach. One within `same_core` metres is taken at once.
    """
    chosen = filled(len(points), _NO_CORE)
    nearby = np.empty(len(core_points), np.int64)
    distances = np.empty(len(core_points))
    for frame in range(core_starts.size - 1):
        first = core_starts[frame]
        candidates = core_points[first : core_starts[frame + 1]]
        bins = neighbors.sort_into_bins(candidates, bin_width, periods)
        for eddy in range(eddy_starts[frame], eddy_starts[frame + 1]):
            best_score = 0.0
            for k in range(neighbors.search(points, eddy, candidates, bins, reach[eddy], periods, nearby, distances)):
                core = first + nearby[k]
                score = polarity[eddy] * cyclonic_vorticity[core] * (1 - distances[k] / reach[eddy])
                if score > 0 and distances[k] < same_core:
                    score = np.inf
                if score > best_score:
                    best_score = score
                    chosen[eddy] = core
    return chosen


def _loses_water(
    frame: np.ndarray,
    row: np.ndarray,
    column: np.ndarray,
    reach: np.ndarray,
    water_before: np.ndarray,
    water_after: np.ndarray,
    grid: Grid,
) -> np.ndarray:
    """Say whether a cell within `reach` metres of each core, or beside it, has data on one level and not the next."""
    cell = grid.cells_of(row, column)
    reach_in_rows = np.fmax(reach * grid.metric.per_dy[cell], _HIDDEN_IN_CELLS)
    reach_in_columns = np.fmax(reach * grid.metric.per_dx[cell], _HIDDEN_IN_CELLS)
    lost = water_before & ~water_after
    return _has_flag_within(lost, frame, *cell, reach_in_rows, reach_in_columns, grid.shape, grid.periodic)


@kernel
def _has_flag_within(
    flags: np.ndarray,
    frame: np.ndarray,
    j: np.ndarray,
    i: np.ndarray,
    reach_in_rows: np.ndarray,
    reach_in_columns: np.ndarray,
    shape: tuple[int, int],
    periodic: Periodic,
) -> np.ndarray:
    """Say whether any of the packed (frame, byte) `flags` is set within an ellipse around each cell (j, i)."""
    ny, nx = shape
    is_flagged = np.zeros(frame.size, np.bool_)
    for core in range(frame.size):
        for dj in range(-int(reach_in_rows[core]), int(reach_in_rows[core]) + 1):
            half_width = int(reach_in_columns[core] * math.sqrt(1 - (dj / reach_in_rows[core]) ** 2))
            for di in range(-half_width, half_width + 1):
                row = (j[core] + dj) % ny if periodic[0] else j[core] + dj
                column = (i[core] + di) % nx if periodic[1] else i[core] + di
                if 0 <= row < ny and 0 <= column < nx and water.has_data(flags, frame[core], row * nx + column):
                    is_flagged[core] = True
    return is_flagged


def _strong_levels(vorticity: np.ndarray, min_share: float) -> np.ndarray:
    """Flag the unbroken run of levels, around the strongest, that have `min_share` of its (eddy, level) vorticity."""
    vorticity = np.nan_to_num(vorticity)
    strongest = vorticity.argmax(axis=1)[:, None]
    greatest = np.take_along_axis(vorticity, strongest, axis=1)
    is_weak = (vorticity == 0) | (vorticity < min_share * greatest)
    weak_levels_above = np.cumsum(is_weak, axis=1, dtype=np.int16)
    return ~is_weak & (weak_levels_above == np.take_along_axis(weak_levels_above, strongest, axis=1))


def _last_level(flags: np.ndarray) -> np.ndarray:
    """Return the index of the last true flag of each eddy."""
    return flags.shape[1] - 1 - flags[:, ::-1].argmax(axis=1)


def _measure_columns(profiles: _Profiles, is_in_column: np.ndarray, settings: ColumnSettings) -> dict[str, np.ndarray]:
    """Return the profiles of place, radius and vorticity, and the depths, tilt and volume that follow from them."""
    grid = settings.grid
    depths = settings.depths
    has_column = is_in_column.any(axis=1)
    top = is_in_column.argmax(axis=1)
    bottom = _last_level(is_in_column)

    def point_on(level: np.ndarray) -> np.ndarray:
        cores = (np.flatnonzero(has_column), level[has_column])
        return grid.points(grid.positions(profiles.row[cores].astype(float), profiles.column[cores].astype(float)))

    tilt = np.full(has_column.size, np.nan)
    tilt[has_column] = grid.distance(point_on(top), point_on(bottom))
    # Each level stands for the water that is nearer to it than to another, between the first level and the last.
    thickness = np.diff([depths[0], *(depths[1:] + depths[:-1]) / 2, depths[-1]])
    per_eddy = {
        "top": depths[top],
        "bottom": depths[bottom],
        "strongest_depth": depths[np.nan_to_num(abs(profiles.vorticity)).argmax(axis=1)],
        "tilt": tilt,
        "volume": np.pi * (np.nan_to_num(profiles.radius) ** 2 * thickness.astype(np.float32)).sum(axis=1),
    }
    variables = {name: np.where(has_column, values, np.nan) for name, values in per_eddy.items()}

    indices = (profiles.row[is_in_column].astype(float), profiles.column[is_in_column].astype(float))
    for axis, values in grid.wrapped(grid.positions(*indices)).items():
        variables[f"profile_{axis}"] = np.full(is_in_column.shape, np.nan, np.float32)
        variables[f"profile_{axis}"][is_in_column] = values
    return variables | {"profile_radius": profiles.radius, "profile_vorticity": profiles.vorticity}
