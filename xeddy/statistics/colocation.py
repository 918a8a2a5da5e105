"""Whether points in space and time, such as profiles or a drifter's positions, lie inside eddies.

`table` is the user's table of points as it was given. `fixes` has the same rows, and holds the time and the position
that were read from each.
"""

from typing import Any, NamedTuple

import dask
import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import blocks, intervals, time_matching, units, water
from xeddy.core.grid import Grid
from xeddy.core.rows import Rows, compact_rows, join_members
from xeddy.core.time_matching import NO_STEP
from xeddy.errors import InputError, logger, quote_names, warn
from xeddy.io.trajectories.points import read_points
from xeddy.io.trajectories.reader import TrajectoryInput
from xeddy.kernels import neighbors
from xeddy.statistics.interiors import (
    IN_ANTICYCLONE,
    IN_CYCLONE,
    EddyInteriors,
    eddy_interiors,
    interior_variables,
    longest_reach,
    mark_inside,
)
from xeddy.statistics.nearest_cores import find_nearest_cores
from xeddy.statistics.places import RegionalGrid, catalog_for_places, without_unknown_places
from xeddy.statistics.point_steps import steps_of_points

# The columns that `colocate` adds to the user's table: the shares of members in which a point is inside an eddy of each
# polarity, and the members' median distance to the nearest core, in metres and in radii of that core's eddy.
COLOCATION_COLUMNS = ("p_cyclone", "p_anticyclone", "distance", "distance_in_radii")

# This bounds the size of the (member, point) arrays.
_POINTS_PER_BATCH = 2**15
# The search has n ** this many bins along an axis for n points, which balances the work for each bin against the work
# for each point.
_BIN_COUNT_EXPONENT = 0.42


class _LocatedPoints(NamedTuple):
    """The user's points that lie in the record and on the grid, in order of time."""

    step: np.ndarray  # the catalog's step that answers for the point's time
    point: np.ndarray  # (point, 3)
    cell: np.ndarray  # the flat index of the cell under the point

    def take(self, index: slice) -> "_LocatedPoints":
        """Return the points that `index` selects."""
        return _LocatedPoints(self.step[index], self.point[index], self.cell[index])


def colocate(
    catalog: xr.Dataset,
    points: TrajectoryInput,
    *,
    tolerance: units.Duration | None = None,
    as_text: bool = False,
    **overrides: Any,
) -> pd.DataFrame:
    """Return the table of `points` with `COLOCATION_COLUMNS` added. They are NaN where the catalog does not reach.

    With `as_text`, the cells of a text file stay as they were written. `overrides` are those of `open_trajectories`.
    """
    chunked, grid = catalog_for_places(catalog)
    chunked = without_unknown_places(chunked, grid, longest_reach(chunked))
    tolerance_in_seconds = time_matching.read_tolerance(tolerance, chunked["time"])
    table, fixes = read_points(points, as_text=as_text, **overrides)
    step = steps_of_points(fixes, chunked["time"], tolerance_in_seconds)
    located_rows, located = _locate_on_grid(fixes, step, grid)

    values = np.full((len(table), len(COLOCATION_COLUMNS)), np.nan)
    values[located_rows] = _colocate_points(chunked, grid, located)
    _report_missed_points(fixes, step, located_rows, values, chunked["time"])
    return table.assign(**dict(zip(_unused_names(table), values.T)))


def _locate_on_grid(fixes: pd.DataFrame, step: np.ndarray, grid: Grid) -> tuple[np.ndarray, _LocatedPoints]:
    """Return the rows of `fixes` that lie in the record and on the grid, in order of time, and where they lie."""
    axes = _shared_axes(fixes, grid)
    rows = np.flatnonzero((step != NO_STEP) & np.isfinite(fixes[axes].to_numpy()).all(axis=1))
    rows = rows[np.argsort(step[rows], kind="stable")]
    positions = {axis: fixes[axis].to_numpy(float)[rows] for axis in axes}
    j, i = grid.indices(positions)
    # On a map, the points may be given in the other pair of coordinates than distances are measured in.
    if ("lon" in positions) != grid.on_sphere:
        positions = grid.positions(j, i)
    is_on_grid = grid.contains(j, i)
    cell = np.ravel_multi_index(grid.cells_of(j[is_on_grid], i[is_on_grid]), grid.shape)
    rows = rows[is_on_grid]
    return rows, _LocatedPoints(step[rows], grid.points(positions)[is_on_grid].astype(float), cell)


def _shared_axes(fixes: pd.DataFrame, grid: Grid) -> list[str]:
    """Return the pair of coordinates that both the points and the grid have. Longitude and latitude are preferred."""
    for axes in (["lon", "lat"], ["x", "y"]):
        if all(axis in fixes and axis in grid.position_names for axis in axes):
            return axes
    raise InputError(
        f"The catalog's places are in {quote_names(grid.position_names)}, and the points have none of those. Add them, "
        "or name their columns."
    )


def _colocate_points(chunked: xr.Dataset, grid: Grid, located: _LocatedPoints) -> np.ndarray:
    """Compute the (point, column) values of `COLOCATION_COLUMNS`. Only blocks of time with a point are read."""
    cores = compact_rows(chunked, interior_variables(chunked, grid), water=True)
    delayed_rows = cores.to_delayed()
    shared_grid = blocks.as_graph_node(grid)
    first_steps = np.cumsum([0, *cores.chunks[1]])
    first_points = np.searchsorted(located.step, first_steps)
    tasks = []
    for t in range(cores.numblocks[1]):
        in_block = located.take(slice(first_points[t], first_points[t + 1]))
        if in_block.step.size:
            in_block = in_block._replace(step=in_block.step - first_steps[t])
            tasks.append(dask.delayed(_colocate_block)(list(delayed_rows[:, t]), in_block, shared_grid))
    return np.concatenate([np.empty((0, len(COLOCATION_COLUMNS))), *dask.compute(*tasks)])


def _colocate_block(member_rows: list[Rows], located: _LocatedPoints, grid: RegionalGrid) -> np.ndarray:
    """Return the (point, column) values in one block of time. The points' steps count from the block's start."""
    rows = join_members(member_rows)
    member_count, step_count = rows.shape
    eddies = eddy_interiors(rows, grid)
    radii = rows.columns["radius"].astype(float)
    packed_water = rows.water(grid.shape)

    # The points are cut into batches, each of which lies at one time.
    point_count = located.step.size
    first_of_each_step = np.searchsorted(located.step, np.arange(step_count + 1))
    cuts = np.union1d(first_of_each_step, np.arange(0, point_count, _POINTS_PER_BATCH))
    values = np.empty((point_count, len(COLOCATION_COLUMNS)))
    for start, stop in zip(cuts, cuts[1:]):
        batch = located.take(slice(start, stop))
        step = batch.step[0]
        frames = [member * step_count + step for member in range(member_count)]
        has_data = water.has_data_at(packed_water[:, step], batch.cell)
        values[start:stop] = _colocate_batch(eddies, radii, frames, batch.point, has_data, grid)
    return values


def _colocate_batch(
    eddies: EddyInteriors,
    radii: np.ndarray,
    frames: list[int],
    points: np.ndarray,
    has_data: np.ndarray,
    grid: RegionalGrid,
) -> np.ndarray:
    """Return the (point, column) values for points at one time.

    `frames` holds each member's frame at that time, and `has_data` is (member, point).
    """
    bin_width = np.ptp(points, axis=0).max() / len(points) ** _BIN_COUNT_EXPONENT
    bins = neighbors.sort_into_bins(points, max(bin_width, grid.cell_size), grid.periods)
    marks = np.zeros(has_data.shape, np.uint8)
    chord = np.zeros(has_data.shape, np.float32)
    radius = np.zeros(has_data.shape, np.float32)
    for member, frame in enumerate(frames):
        mark_inside(eddies, frame, points, bins, grid.periods, marks[member])
        rows = slice(eddies.starts[frame], eddies.starts[frame + 1])
        find_nearest_cores(eddies.cores[rows], radii[rows], points, bins, grid.periods, chord[member], radius[member])
    # Further out than this, a core that the catalog has lost might be the nearest.
    chord[chord > grid.known_distance(points)] = np.inf

    def share_inside(polarity_bit: int) -> np.ndarray:
        is_inside = (marks & polarity_bit) > 0
        return (is_inside & has_data).sum(axis=0) / has_data.sum(axis=0)

    with np.errstate(invalid="ignore", divide="ignore"):
        distance = np.where(np.isinf(chord), chord, grid.arc(chord))
        return np.column_stack(
            [
                share_inside(IN_CYCLONE),
                share_inside(IN_ANTICYCLONE),
                _median_over_members(distance, has_data),
                _median_over_members(distance / radius, has_data),
            ]
        )


def _median_over_members(distance: np.ndarray, has_data: np.ndarray) -> np.ndarray:
    """Return each point's median of a (member, point) distance, over the members with data.

    It is NaN where half or more of them have no eddy at all, and so an infinite distance.
    """
    ranked = np.where(has_data, distance, np.nan).T.copy()
    ranked.sort(axis=1)  # NaN comes last
    point = np.arange(len(ranked))
    last_rank = np.maximum(has_data.sum(axis=0) - 1, 0)
    median = (ranked[point, last_rank // 2] + ranked[point, (last_rank + 1) // 2]) / 2
    return np.where(np.isinf(median), np.nan, median)


def _report_missed_points(
    fixes: pd.DataFrame, step: np.ndarray, located_rows: np.ndarray, values: np.ndarray, time: xr.DataArray
) -> None:
    """Log how many points get NaN, and why. If all do, it is a warning."""
    has_step = step != NO_STEP
    has_time = fixes["time"].notna().to_numpy()
    missed_by_reason = {
        "with no readable time": np.count_nonzero(~has_step & ~has_time),
        f"outside the record ({intervals.describe(time)})": np.count_nonzero(~has_step & has_time),
        "with no place on the grid": np.count_nonzero(has_step) - located_rows.size,
        "on land or with no data": np.count_nonzero(
            np.isnan(values[located_rows, COLOCATION_COLUMNS.index("p_cyclone")])
        ),
    }
    missed = sum(missed_by_reason.values())
    if not missed:
        return
    reasons = "; ".join(f"{count} {reason}" for reason, count in missed_by_reason.items() if count)
    message = f"{missed} of {len(fixes)} rows get NaN: {reasons}."
    if missed == len(fixes):
        warn(message)
    else:
        logger.warning(message)


def _unused_names(table: pd.DataFrame) -> list[str]:
    """Return the names of `COLOCATION_COLUMNS`, with "eddy_" before any that the user's table has already."""
    names = []
    for usual_name in COLOCATION_COLUMNS:
        name = usual_name
        while name in table.columns:
            name = f"eddy_{name}"
        if name != usual_name:
            warn(f"The points have a column '{usual_name}' of their own, so the result is in '{name}'.")
        names.append(name)
    return names
