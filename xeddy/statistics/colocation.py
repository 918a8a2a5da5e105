"""Whether points in space and time, such as profiles or a drifter's fixes, lie inside eddies."""

from typing import Any, NamedTuple

import dask
import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import blocks, times, units, water
from xeddy.core import catalog as schema
from xeddy.core.catalog import Rows
from xeddy.core.grid import Grid
from xeddy.errors import InputError, listing, logger, warn
from xeddy.io.trajectories.points import read_points
from xeddy.io.trajectories.reader import Trajectories
from xeddy.kernels import neighbors
from xeddy.kernels.compiled import kernel
from xeddy.statistics.interiors import IN_ANTICYCLONE, IN_CYCLONE, mark_inside, shape_variables, shapes_of
from xeddy.statistics.probability import member_blocks

COLUMNS = ("p_cyclone", "p_anticyclone", "distance", "distance_in_radii")

_POINTS_AT_ONCE = 2**15


class _Points(NamedTuple):
    """In order of `step`."""

    step: np.ndarray
    point: np.ndarray
    cell: np.ndarray


def colocate(
    catalog: xr.Dataset,
    points: Trajectories,
    *,
    tolerance: units.Duration | None = None,
    as_text: bool = False,
    **overrides: Any,
) -> pd.DataFrame:
    """The rows of `points` with `COLUMNS`. With `as_text`, a text file's cells stay as they were written."""
    blocked, grid = member_blocks(catalog)
    allowed = times.tolerance_in_seconds(tolerance, blocked["time"])
    table, fixes = read_points(points, as_text=as_text, **overrides)
    step = _nearest_steps(fixes, blocked["time"], allowed)
    rows, found = _on_grid(fixes, step, grid)

    cores, shared = schema.compact(blocked, shape_variables(blocked, grid), water=True), blocks.share(grid)
    firsts, parts = np.cumsum([0, *cores.chunks[1]]), cores.to_delayed()
    spans = np.searchsorted(found.step, firsts)
    tasks = [
        dask.delayed(_colocate_block)(
            list(parts[:, t]), found.step[span] - firsts[t], found.point[span], found.cell[span], shared
        )
        for t, span in enumerate(map(slice, spans, spans[1:]))
        if span.stop > span.start
    ]
    values = np.full((len(table), len(COLUMNS)), np.nan)
    values[rows] = np.concatenate([values[:0], *dask.compute(*tasks)])
    _tell_of_misses(fixes, step, rows, values, blocked["time"])
    return table.assign(**dict(zip(_free_names(table), values.T)))


def _nearest_steps(fixes: pd.DataFrame, time: xr.DataArray, allowed: float) -> np.ndarray:
    """Each point's step of the record, or -1."""
    when, unread = fixes["time"], fixes["time"].isna().to_numpy()
    steps = np.full(len(fixes), -1) if unread.all() else _steps_of_read_times(when, time, allowed)
    if time.dtype.kind == "O" and unread.any():
        # Such as 30 February, or the year 5 of a control run.
        seconds = times.seconds_on_calendar(fixes["time_as_given"][unread], time.values[0].calendar)
        steps[unread] = times.nearest_steps(times.in_seconds(time), seconds, allowed)
    return steps


def _steps_of_read_times(when: pd.Series, time: xr.DataArray, allowed: float) -> np.ndarray:
    if (when.dtype.kind == "M") != (time.dtype.kind in "MO"):
        kinds = ("dates", "has none") if when.dtype.kind == "M" else ("day numbers", "has dates")
        raise InputError(
            f"The points have {kinds[0]}, and the catalog {kinds[1]}. Give time_origin= for the one without."
        )
    if when.dtype.kind != "M":
        return times.nearest_steps(times.in_seconds(time), when.to_numpy(float) * units.DAY, allowed)
    return times.nearest_steps(
        times.on_real_calendar(time), times.in_seconds(xr.Variable("point", when.to_numpy())), allowed
    )


def _on_grid(fixes: pd.DataFrame, step: np.ndarray, grid: Grid) -> tuple[np.ndarray, _Points]:
    """The rows that lie in the record and on the grid, and their points."""
    axes = next(
        (pair for pair in (["lon", "lat"], ["x", "y"]) if set(pair) <= set(fixes) & set(grid.position_names)), None
    )
    if axes is None:
        raise InputError(
            f"The catalog's places are in {listing(grid.position_names)}, and the points have none of those. Add them, "
            "or name their columns."
        )
    rows = np.flatnonzero((step >= 0) & np.isfinite(fixes[axes].to_numpy()).all(axis=1))
    rows = rows[np.argsort(step[rows], kind="stable")]
    place = {axis: fixes[axis].to_numpy(float)[rows] for axis in axes}
    row, column = grid.indices(place)
    if ("lon" in place) != grid.on_sphere:
        place = grid.positions(row, column)
    inside = grid.contains(row, column)
    cell = np.ravel_multi_index(grid.cells_of(row[inside], column[inside]), grid.shape)
    return rows[inside], _Points(step[rows[inside]], grid.points(place)[inside].astype(float), cell)


def _colocate_block(
    parts: list[Rows], step: np.ndarray, points: np.ndarray, cells: np.ndarray, grid: Grid
) -> np.ndarray:
    """(point, column)"""
    rows = schema.join_members(parts)
    shapes, packed, result = shapes_of(rows, grid), rows.water(grid.shape), np.empty((step.size, len(COLUMNS)))
    radii = rows.columns["radius"].astype(float)
    bounds = np.union1d(np.searchsorted(step, np.arange(rows.shape[1] + 1)), np.arange(0, step.size, _POINTS_AT_ONCE))
    for span in map(slice, bounds, bounds[1:]):
        time, own = step[span.start], points[span]
        # More points get finer bins, which balances the work for each bin against that for each point.
        width = np.ptp(own, axis=0).max() / len(own) ** 0.42
        bins = neighbors.sort_into_bins(own, max(width, grid.cell_size), grid.periods)
        marks, chords, radius = (
            np.zeros((rows.shape[0], len(own)), kind) for kind in (np.uint8, np.float32, np.float32)
        )
        for member in range(rows.shape[0]):
            frame = member * rows.shape[1] + time
            mark_inside(shapes, frame, own, bins, grid.periods, marks[member])
            eddies = slice(*shapes.starts[frame : frame + 2])
            _find_nearest(shapes.cores[eddies], radii[eddies], own, bins, grid.periods, chords[member], radius[member])
        has_data = water.has_data_at(packed[:, time], cells[span])
        with np.errstate(invalid="ignore", divide="ignore"):
            shares = [
                ((marks & bit > 0) & has_data).sum(axis=0) / has_data.sum(axis=0)
                for bit in (IN_CYCLONE, IN_ANTICYCLONE)
            ]
            distance = np.where(np.isinf(chords), chords, grid.arc(chords))
            result[span] = np.transpose([*shares, _median(distance, has_data), _median(distance / radius, has_data)])
    return result


def _median(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Over the members that count. It is NaN where half of them have no eddy at all."""
    ranked, last = np.where(counts, values, np.nan).T.copy(), np.maximum(counts.sum(axis=0) - 1, 0)
    ranked.sort(axis=1)
    median = (ranked[np.arange(last.size), last // 2] + ranked[np.arange(last.size), (last + 1) // 2]) / 2
    return np.where(np.isinf(median), np.nan, median)


@kernel
def _find_nearest(
    cores: np.ndarray,
    radii: np.ndarray,
    points: np.ndarray,
    bins: neighbors.Bins,
    periods: np.ndarray,
    chords: np.ndarray,
    radius: np.ndarray,
) -> None:
    """Fill in each point's chord to the nearest core, and that eddy's radius. `bins` are those of the points."""
    candidates, away = np.empty(len(cores), np.int64), np.empty(len(cores))
    period_x, period_y, order = periods[0], periods[1], bins.order

    def squared_distance(a: np.ndarray, i: int, b: np.ndarray, j: int) -> float:
        dx, dy = neighbors.offset(a[i, 0], b[j, 0], period_x), neighbors.offset(a[i, 1], b[j, 1], period_y)
        return dx * dx + dy * dy + (a[i, 2] - b[j, 2]) ** 2

    for group in range(bins.starts.size - 1):
        first, stop = bins.starts[group], bins.starts[group + 1]
        if first == stop:
            continue
        # Only a few cores can be the nearest to any point of one bin.
        anchor, spread, nearest, count = order[first], 0.0, np.inf, 0
        for place in range(first, stop):
            spread = max(spread, squared_distance(points, anchor, points, order[place]))
        for core in range(len(cores)):
            away[core] = squared_distance(points, anchor, cores, core)
            nearest = min(nearest, away[core])
        furthest = (np.sqrt(nearest) + 2 * np.sqrt(spread)) ** 2 * (1 + 1e-9)
        for core in range(len(cores)):
            candidates[count] = core
            count += away[core] <= furthest
        for place in range(first, stop):
            point, nearest, best = order[place], np.inf, 0
            for k in range(count):
                squared = squared_distance(points, point, cores, candidates[k])
                best, nearest = (k, squared) if squared < nearest else (best, nearest)
            chords[point], radius[point] = np.sqrt(nearest), radii[candidates[best]] if count else 1.0


def _tell_of_misses(
    fixes: pd.DataFrame, step: np.ndarray, rows: np.ndarray, values: np.ndarray, time: xr.DataArray
) -> None:
    unread = int((fixes["time"].isna() & (step < 0)).sum())
    misses = {
        "with no readable time": unread,
        f"outside the record ({times.span(time)})": int((step < 0).sum()) - unread,
        "with no place on the grid": int((step >= 0).sum()) - rows.size,
        "on land or with no data": int(np.isnan(values[rows, 0]).sum()),
    }
    if any(misses.values()):
        reasons = "; ".join(f"{count} {reason}" for reason, count in misses.items() if count)
        tell = warn if sum(misses.values()) == len(fixes) else logger.warning
        tell(f"{sum(misses.values())} of {len(fixes)} rows get NaN: {reasons}.")


def _free_names(table: pd.DataFrame) -> list[str]:
    names = []
    for name in COLUMNS:
        names.append(name)
        while names[-1] in table.columns:
            names[-1] = f"eddy_{names[-1]}"
        if names[-1] != name:
            warn(f"The points have a column '{name}' of their own, so the result is in '{names[-1]}'.")
    return names
