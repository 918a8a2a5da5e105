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
from xeddy.statistics.interiors import IN_ANTICYCLONE, IN_CYCLONE, Shapes, mark_inside, shape_variables, shapes_of
from xeddy.statistics.probability import member_blocks

COLUMNS = ("p_cyclone", "p_anticyclone", "distance", "distance_in_radii")

_POINTS_AT_ONCE = 2**15
_BIN_IN_CELLS = 3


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
    step = _nearest_steps(fixes["time"], blocked["time"], allowed)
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


def _nearest_steps(when: pd.Series, time: xr.DataArray, allowed: float) -> np.ndarray:
    """Each point's step of the record, or -1."""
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
    radii, spacing = rows.columns["radius"].astype(float), _BIN_IN_CELLS * grid.cell_size
    bounds = np.union1d(np.searchsorted(step, np.arange(rows.shape[1] + 1)), np.arange(0, step.size, _POINTS_AT_ONCE))
    for span in map(slice, bounds, bounds[1:]):
        time, own = step[span.start], points[span]
        bins = neighbors.sort_into_bins(own, spacing, grid.periods)
        marks, chords, radius = (
            np.zeros((rows.shape[0], len(own)), kind) for kind in (np.uint8, np.float32, np.float32)
        )
        for member in range(rows.shape[0]):
            frame = member * rows.shape[1] + time
            mark_inside(shapes, frame, own, bins, grid.periods, marks[member])
            _find_nearest(shapes, radii, frame, own, spacing, grid.periods, chords[member], radius[member])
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
    shapes: Shapes,
    radii: np.ndarray,
    frame: int,
    points: np.ndarray,
    least_reach: float,
    periods: np.ndarray,
    chords: np.ndarray,
    radius: np.ndarray,
) -> None:
    """Fill in the chord to the nearest core of one frame, and that eddy's radius."""
    first = shapes.starts[frame]
    cores = shapes.cores[first : shapes.starts[frame + 1]]
    # The finest bins show how far apart the cores lie. Most points have one within that distance.
    fine = neighbors.sort_into_bins(cores, least_reach, periods).width
    usual_reach = 2 * np.sqrt(fine[0] * fine[1])
    bins = neighbors.sort_into_bins(cores, usual_reach, periods)
    found, distances = np.empty(len(cores), np.int64), np.empty(len(cores))
    for point in range(len(points)):
        chords[point], radius[point], count, reach = np.inf, 1.0, 0, usual_reach
        while count == 0 and len(cores) and reach < 1e12:
            count = neighbors.search(points, point, cores, bins, reach, periods, found, distances)
            reach *= 2
        for k in range(count):
            if distances[k] < chords[point]:
                chords[point], radius[point] = distances[k], radii[first + found[k]]


def _tell_of_misses(
    fixes: pd.DataFrame, step: np.ndarray, rows: np.ndarray, values: np.ndarray, time: xr.DataArray
) -> None:
    unread = int(fixes["time"].isna().sum())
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
