"""Finds the eddies on which the members agree at each time. Tracks play no part in that.

An agreed eddy is a group of nearby cores of one polarity, with at most one from each member. The result is `Rows` with
one row for each such eddy. Runs store its columns under these names, so that later times can be appended.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from xeddy.core import catalog as schema
from xeddy.core import water
from xeddy.core.earth import earth_centred, lon_lat
from xeddy.core.grid import Grid
from xeddy.core.rows import Rows, join_members, slots_in_order
from xeddy.statistics import chance
from xeddy.statistics.grouping import NO_GROUP, group_cores
from xeddy.statistics.over_members import quantiles
from xeddy.statistics.rounding import DISTANCE_MARGIN, SHARE_MARGIN

# This (eddy, member) column holds the slot of the core that each member gave to the eddy, or NO_SLOT.
MEMBER_SLOT = "member_slot"
NO_SLOT = -1
_NO_CORE = -1
_CELLS_PER_BYTE = 8


class _DataCoverage(NamedTuple):
    """Where the members have data at one time."""

    water: np.ndarray  # (member, byte)
    fewest_members: int  # the least number of members with data, over the cells where any has data
    density: chance.CoreDensity


class _CoreGroups(NamedTuple):
    """The groups of cores that may be agreed eddies."""

    core_rows: np.ndarray  # (group, member): the row of each member's core, or _NO_CORE
    # For each group, the two results of `CoreDensity.around`:
    density: np.ndarray
    highest_density: np.ndarray


def agree(member_rows: list[Rows], grid: Grid, *, radius: float, min_probability: float) -> Rows:
    """Return the eddies that at least `min_probability` of the members have within `radius` metres.

    `member_rows` are the blocks that together hold all members for the same times. The result has the shape (1, time),
    and the eddies of each time come most probable first. Its columns are the catalog's `CONSENSUS_COLUMNS`,
    `MEMBER_SLOT`, and the summaries of the members' own columns. `chance.py` explains `chance` and `significant`.
    """
    cores = join_members(member_rows)
    step_count = cores.shape[1]
    step_of_core = cores.frame % step_count
    packed_water = cores.water(grid.shape)

    groups = _find_groups(cores, packed_water, grid, radius, min_probability)
    has_eddy = groups.core_rows != _NO_CORE
    step = step_of_core[groups.core_rows.max(axis=1)]
    columns = _summarize_groups(cores.columns, groups.core_rows, grid)
    columns[MEMBER_SLOT] = np.where(has_eddy, cores.slot[groups.core_rows], NO_SLOT).astype(np.int32)

    # A member counts if it has data at the eddy's centre, or has the eddy.
    has_data = _has_data_at(packed_water, step, schema.positions_in(columns), grid)
    members_with_data = (has_data | has_eddy).sum(axis=1)
    columns["probability"] = columns["members"] / members_with_data
    columns["chance"] = chance.chance_level(groups.density, radius)
    p_value = chance.p_value(
        columns["members"],
        members_with_data,
        columns["position_spread"],
        groups.highest_density,
        radius,
        grid.cell_size,
    )
    expected_by_chance = p_value * np.bincount(step_of_core, minlength=step_count)[step]

    order = np.lexsort((columns["position_spread"], -columns["probability"], step))
    kept = order[columns["probability"][order] >= min_probability - SHARE_MARGIN]
    columns = {name: values[kept] for name, values in columns.items()}
    columns["significant"] = chance.is_significant(expected_by_chance[kept], step[kept])
    water_of_any_member = np.bitwise_or.reduce(packed_water, axis=0, keepdims=True)
    return Rows((1, step_count), step[kept], slots_in_order(step[kept]), columns, {"water": water_of_any_member})


def values_by_member(agreed: Rows, cores: Rows, names: Sequence[str]) -> dict[str, np.ndarray]:
    """Look up the columns `names` for the cores that make up each agreed eddy.

    `cores` holds all members at the times of `agreed`. Each result is (eddy, member), with NaN where a member lacks
    the eddy.
    """
    slot = agreed.columns[MEMBER_SLOT]
    member_count, step_count = cores.shape
    frame = np.arange(member_count) * step_count + agreed.frame[:, None]
    # Rows are sorted by frame and slot, so one number made of both can be searched for.
    slot_count = cores.slot.max(initial=0) + 1
    row = np.searchsorted(cores.frame * slot_count + cores.slot, frame * slot_count + slot)
    # A member that lacks the eddy gets the NaN that is put after the last row.
    row[slot == NO_SLOT] = cores.slot.size
    return {name: np.append(cores.columns[name], np.nan)[row] for name in names}


def _find_groups(
    cores: Rows, packed_water: np.ndarray, grid: Grid, radius: float, min_probability: float
) -> _CoreGroups:
    """Group the cores of each time and polarity, and measure the density of such cores around each group."""
    member_count, step_count = cores.shape
    member, step_of_core = np.divmod(cores.frame, step_count)
    points = grid.points(cores.positions).astype(float)
    row, column = grid.cells_at(cores.positions)
    chord = grid.chord(radius) * DISTANCE_MARGIN

    core_rows = [np.empty((0, member_count), int)]
    densities = [np.empty(0)]
    highest_densities = [np.empty(0)]
    coverage: _DataCoverage | None = None
    keys = pd.DataFrame({"step": step_of_core, "polarity": cores.columns["polarity"]})
    for (step, _), candidates in keys.groupby(["step", "polarity"]).indices.items():
        # The coverage seldom changes from one time to the next.
        if coverage is None or not np.array_equal(coverage.water, packed_water[:, step]):
            coverage = _measure_coverage(packed_water[:, step], grid, radius)
        # No smaller group reaches `min_probability`, even where the fewest members have data.
        min_size = max(1, math.ceil(min_probability * coverage.fewest_members - SHARE_MARGIN))
        group = group_cores(points[candidates], member[candidates], chord, grid.periods, min_size)

        group_count = group.max() + 1
        grouped = candidates[group != NO_GROUP]
        group = group[group != NO_GROUP]
        rows_of_groups = np.full((group_count, member_count), _NO_CORE)
        rows_of_groups[group, member[grouped]] = grouped
        core_rows.append(rows_of_groups)

        # Any one of a group's cores stands for its place.
        one_core = rows_of_groups.max(axis=1)
        density, highest = coverage.density.around(
            cores=(row[candidates], column[candidates]), places=(row[one_core], column[one_core])
        )
        densities.append(density)
        highest_densities.append(highest)
    return _CoreGroups(np.concatenate(core_rows), np.concatenate(densities), np.concatenate(highest_densities))


def _measure_coverage(packed_water: np.ndarray, grid: Grid, radius: float) -> _DataCoverage:
    """Work out what grouping needs to know of the members' (member, byte) water at one time."""
    members_with_data = water.count_members_with_data(packed_water, grid.shape)
    fewest = int(members_with_data.min(where=members_with_data > 0, initial=len(packed_water)))
    return _DataCoverage(packed_water, fewest, chance.CoreDensity(grid, radius, members_with_data))


def _has_data_at(
    packed_water: np.ndarray, step: np.ndarray, positions: dict[str, np.ndarray], grid: Grid
) -> np.ndarray:
    """Return (eddy, member) flags for data at each eddy's step and position. The water is (member, time, byte)."""
    member_count, _, bytes_per_frame = packed_water.shape
    cell = np.ravel_multi_index(grid.cells_at(positions), grid.shape)
    # Each member's frames are laid end to end, as if they were one large frame.
    cell_in_all_frames = step * bytes_per_frame * _CELLS_PER_BYTE + cell
    return water.has_data_at(packed_water.reshape(member_count, -1), cell_in_all_frames).T


def _summarize_groups(cores: dict[str, np.ndarray], core_rows: np.ndarray, grid: Grid) -> dict[str, np.ndarray]:
    """Return the columns that describe each group, from the columns of the `cores` in its (group, member) rows.

    The position is the cores' mean, and other real numbers get quantiles over the members. Flags, counts and outlines
    are those of the most typical core: the one that is closest to the group in position and radius.
    """
    has_eddy = core_rows != _NO_CORE
    size = has_eddy.sum(axis=1)
    positions = schema.positions_in(cores)
    grouped_positions = {axis: values[core_rows[has_eddy]] for axis, values in positions.items()}
    centre = _mean_positions(grouped_positions, size, grid)
    distance = np.full(core_rows.shape, np.nan)
    distance[has_eddy] = grid.distance(np.repeat(grid.points(centre), size, axis=0), grid.points(grouped_positions))

    columns = {f"core_{axis}": values for axis, values in centre.items()}
    columns["members"] = size
    columns["position_spread"] = np.sqrt(np.nansum(distance**2, axis=1) / size)

    remaining = [name for name in cores if name not in columns]
    real_numbers = [name for name in remaining if cores[name].dtype.kind == "f" and cores[name].ndim == 1]
    for name in real_numbers:
        columns |= quantiles(name, np.where(has_eddy, cores[name][core_rows], np.nan))

    mismatch = distance
    if "radius" in real_numbers:
        mismatch = distance + np.nan_to_num(abs(cores["radius"][core_rows] - columns["radius"][:, None]))
    typical_member = np.argmin(np.nan_to_num(mismatch, nan=np.inf), axis=1)
    typical_core = core_rows[np.arange(len(core_rows)), typical_member]
    for name in remaining:
        if name in real_numbers:
            continue
        columns[name] = cores[name][typical_core]
        # An outline, such as boundary_lon, is moved from the typical core to the group's centre.
        for axis in centre:
            if columns[name].ndim == 2 and name.endswith(f"_{axis}"):
                columns[name] = columns[name] + (centre[axis] - positions[axis][typical_core])[:, None]
    return columns


def _mean_positions(positions: dict[str, np.ndarray], size: np.ndarray, grid: Grid) -> dict[str, np.ndarray]:
    """Return each group's mean position. `positions` lists the `size[0]` cores of group 0, then those of group 1..."""
    group = np.repeat(np.arange(size.size), size)
    first_core = np.cumsum(size) - size

    def group_mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(group, values, size.size) / size

    centre = {}
    for axis, period in (("x", grid.period_x), ("y", grid.period_y)):
        if axis in positions:
            # Offsets from one core are averaged, since a group may lie across a periodic edge.
            origin = positions[axis][first_core]
            offset = positions[axis] - origin[group]
            if period:
                offset = offset - period * np.rint(offset / period)
            centre[axis] = origin + group_mean(offset)
    if "lon" in positions:
        vectors = earth_centred(positions["lon"], positions["lat"])
        centre["lon"], centre["lat"] = lon_lat(np.stack([group_mean(component) for component in vectors.T], axis=-1))
    return grid.wrapped(centre)
