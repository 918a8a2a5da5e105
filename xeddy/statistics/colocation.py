"""Whether points in space and time, such as profiles or a drifter's positions, lie inside eddies.

`table` is the user's table of points as it was given. `fixes` has the same rows, and holds the time and the position
that were read from each.
"""

import dataclasses
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import blocks, intervals, time_matching, units
from xeddy.core import catalog as schema
from xeddy.core.grid import Grid
from xeddy.core.kinds import Kind, kind_of
from xeddy.core.rows import compact_rows
from xeddy.core.time_matching import NO_STEP
from xeddy.errors import InputError, logger, quote_names, warn
from xeddy.io.trajectories.points import read_points
from xeddy.io.trajectories.reader import TrajectoryInput
from xeddy.statistics.consensus_graph import build_consensus_graph
from xeddy.statistics.consensus_plan import ConsensusPlan
from xeddy.statistics.interiors import interior_variables, longest_reach
from xeddy.statistics.places import RegionalGrid, catalog_for_places, without_unknown_places
from xeddy.statistics.point_steps import steps_of_points
from xeddy.statistics.points_in_eddies import COLOCATION_COLUMNS, LocatedPoints, colocate_block


def colocate(
    catalog: xr.Dataset,
    points: TrajectoryInput,
    *,
    tolerance: units.Duration | None = None,
    radius: units.Length | None = None,
    min_probability: float = 0.5,
    as_text: bool = False,
    **overrides: Any,
) -> pd.DataFrame:
    """Return the table of `points` with `COLOCATION_COLUMNS` added. They are NaN where the catalog does not reach.

    `radius` and `min_probability` are those of the consensus whose eddies are named, unless the catalog is one itself.
    With `as_text`, the cells of a text file stay as they were written. `overrides` are those of `open_trajectories`.
    """
    consensus = None
    if kind_of(catalog) == Kind.CONSENSUS:
        # Its eddies are searched as those of one member are.
        chunked, grid = catalog_for_places(catalog.assign_attrs(xeddy_kind=Kind.CATALOG.value))
    else:
        plan = ConsensusPlan.from_arguments(catalog, radius, min_probability)
        chunked, grid = plan.catalog, plan.grid
        consensus = _lazy_consensus(plan)
    chunked = without_unknown_places(chunked, grid, longest_reach(chunked))
    tolerance_in_seconds = time_matching.read_tolerance(tolerance, chunked["time"])
    table, fixes = read_points(points, as_text=as_text, **overrides)
    step = steps_of_points(fixes, chunked["time"], tolerance_in_seconds)
    located_rows, located = _locate_on_grid(fixes, step, grid)

    values = np.full((len(table), len(COLOCATION_COLUMNS)), np.nan)
    values[located_rows] = _colocate_points(chunked, consensus, grid, located)
    _report_missed_points(fixes, step, located_rows, values, chunked["time"])
    return table.assign(**dict(zip(_unused_names(table), values.T)))


def _locate_on_grid(fixes: pd.DataFrame, step: np.ndarray, grid: Grid) -> tuple[np.ndarray, LocatedPoints]:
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
    return rows, LocatedPoints(step[rows], grid.points(positions)[is_on_grid].astype(float), cell)


def _shared_axes(fixes: pd.DataFrame, grid: Grid) -> list[str]:
    """Return the pair of coordinates that both the points and the grid have. Longitude and latitude are preferred."""
    for axes in (["lon", "lat"], ["x", "y"]):
        if all(axis in fixes and axis in grid.position_names for axis in axes):
            return axes
    raise InputError(
        f"The catalog's places are in {quote_names(grid.position_names)}, and the points have none of those. Add them, "
        "or name their columns."
    )


def _lazy_consensus(plan: ConsensusPlan) -> da.Array:
    """Return the (1, time) lazy `ConsensusBlock`s, with only the variables that tell of a point's eddy."""
    needed = [*schema.position_columns(plan.grid), "polarity", "radius", *plan.track_variables]
    unneeded = [name for name in plan.catalog.data_vars if name not in needed]
    graph = build_consensus_graph(dataclasses.replace(plan, catalog=plan.catalog.drop_vars(unneeded)))
    return graph.without_ids if graph.with_ids is None else graph.with_ids


def _colocate_points(
    chunked: xr.Dataset, consensus: da.Array | None, grid: RegionalGrid, located: LocatedPoints
) -> np.ndarray:
    """Compute the (point, column) values of `COLOCATION_COLUMNS`. With no `consensus`, the catalog is one itself.

    Only blocks of time with a point are searched. The ids of their eddies need the earlier times too.
    """
    names = interior_variables(chunked, grid)
    if consensus is None:
        names += [name for name in ("probability", "eddy_id", "age") if name in chunked]
    cores = compact_rows(chunked, names, water=True)
    delayed_rows = cores.to_delayed()
    delayed_consensus = [None] * cores.numblocks[1] if consensus is None else consensus.to_delayed()[0]
    shared_grid = blocks.as_graph_node(grid)
    first_steps = np.cumsum([0, *cores.chunks[1]])
    first_points = np.searchsorted(located.step, first_steps)
    tasks = []
    for t in range(cores.numblocks[1]):
        in_block = located.take(slice(first_points[t], first_points[t + 1]))
        if in_block.step.size:
            in_block = in_block._replace(step=in_block.step - first_steps[t])
            member_rows = list(delayed_rows[:, t])
            tasks.append(dask.delayed(colocate_block)(member_rows, delayed_consensus[t], in_block, shared_grid))
    return np.concatenate([np.empty((0, len(COLOCATION_COLUMNS))), *dask.compute(*tasks)])


def _report_missed_points(
    fixes: pd.DataFrame, step: np.ndarray, located_rows: np.ndarray, values: np.ndarray, time: xr.DataArray
) -> None:
    """Log how many points get NaN, and why. If all do, it is a warning."""
    has_step = step != NO_STEP
    has_time = fixes["time"].notna().to_numpy()
    at_other_time = f"outside the record ({intervals.describe(time)}) or between its steps, which tolerance= can bridge"
    missed_by_reason = {
        "with no readable time": np.count_nonzero(~has_step & ~has_time),
        at_other_time: np.count_nonzero(~has_step & has_time),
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
