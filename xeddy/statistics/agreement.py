"""Finds the eddies on which the members agree at each time. Tracks play no part in that.

An agreed eddy is a group of nearby cores of one polarity, with at most one from each member. The result is `Rows` with
one row for each such eddy. Runs store its columns under these names, so that later times can be appended.

This is the one definition of an eddy at one time, and of its probability: the members in its group, over those and the
others that have data at its centre. The members' order decides no tie, and not even the rounding of a sum.
"""

import math
from collections.abc import Sequence

import numpy as np

from xeddy.core import catalog as schema
from xeddy.core import water
from xeddy.core.earth import earth_centred, lon_lat
from xeddy.core.grid import Grid
from xeddy.core.rows import Rows, join_members, slots_in_order
from xeddy.statistics.chance import rows_by_step_and_polarity, with_chance
from xeddy.statistics.grouping import NO_GROUP, group_cores
from xeddy.statistics.over_members import quantiles
from xeddy.statistics.rounding import DISTANCE_MARGIN, SHARE_MARGIN

# This (eddy, member) column holds the slot of the core that each member gave to the eddy, or NO_SLOT.
MEMBER_SLOT = "member_slot"
NO_SLOT = -1
_NO_CORE = -1
_CELLS_PER_BYTE = 8
# Cores are sorted along this direction, which is oblique so that no two nodes of a grid lie equally far along it.
_SORTING_DIRECTION = (1.0, math.sqrt(2), math.pi)
# Cores whose distances from being typical differ by less than this many cells are equally typical.
_TIE_IN_CELLS = 1e-4


def agree(member_rows: list[Rows], grid: Grid, *, radius: float, min_probability: float) -> Rows:
    """Return the eddies that at least `min_probability` of the members have within `radius` metres.

    `member_rows` are the blocks that together hold all members for the same times. The result has the shape (1, time),
    and the eddies of each time come most probable first. Its columns are the catalog's `CONSENSUS_COLUMNS`,
    `MEMBER_SLOT`, and the summaries of the members' own columns. `chance.py` explains `chance` and `significant`.
    """
    cores = join_members(member_rows)
    return with_chance(group_into_eddies(cores, grid, radius, min_probability), cores, grid, radius)


def group_into_eddies(cores: Rows, grid: Grid, radius: float, min_probability: float) -> Rows:
    """Return what `agree` does but for `chance` and `significant`, from the `cores` of all members.

    A lower `min_probability` adds eddies, and changes none of the others.
    """
    step_count = cores.shape[1]
    packed_water = cores.water(grid.shape)
    points = grid.points(cores.positions).astype(float)
    rank = _rank_by_place(cores, points)

    core_rows = _find_groups(cores, points, rank, grid, radius, min_probability)
    has_eddy = core_rows != _NO_CORE
    step = cores.frame[core_rows.max(axis=1)] % step_count
    ranks = np.where(has_eddy, rank[core_rows], rank.size)
    columns = _summarize_groups(cores.columns, np.take_along_axis(core_rows, np.argsort(ranks), axis=1), grid)
    columns[MEMBER_SLOT] = np.where(has_eddy, cores.slot[core_rows], NO_SLOT).astype(np.int32)

    # A member counts if it has data at the eddy's centre, or has the eddy.
    has_data = members_with_data_at(packed_water, step, schema.positions_in(columns), grid)
    columns["probability"] = columns["members"] / (has_data | has_eddy).sum(axis=1)

    # Equal eddies keep the order of their cores' slots, and then that in which they were grouped.
    last_slot = columns[MEMBER_SLOT].max(axis=1)
    order = np.lexsort((last_slot, columns["polarity"], columns["position_spread"], -columns["probability"], step))
    kept = order[columns["probability"][order] >= min_probability - SHARE_MARGIN]
    columns = {name: values[kept] for name, values in columns.items()}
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


def _rank_by_place(cores: Rows, points: np.ndarray) -> np.ndarray:
    """Return each core's rank in an order that depends on where the cores lie, and not on the order of the members."""
    along = sum(weight * component for weight, component in zip(_SORTING_DIRECTION, points.T))
    # Cores of several members at the very same place are told apart by a checksum of each member's other cores.
    checksum = np.bincount(cores.frame, np.sin(along))[cores.frame]
    rank = np.empty(len(points), int)
    rank[np.lexsort((checksum, along))] = np.arange(len(points))
    return rank


def _find_groups(
    cores: Rows, points: np.ndarray, rank: np.ndarray, grid: Grid, radius: float, min_probability: float
) -> np.ndarray:
    """Group the cores of each time and polarity, and return the (group, member) row of each core, or `_NO_CORE`."""
    member_count, step_count = cores.shape
    member = cores.frame // step_count
    packed_water = cores.water(grid.shape)
    chord = grid.chord(radius) * DISTANCE_MARGIN

    core_rows = [np.empty((0, member_count), int)]
    measured_water = None
    for (step, _), candidates in rows_by_step_and_polarity(cores).items():
        # The water seldom changes from one time to the next.
        if measured_water is None or not np.array_equal(measured_water, packed_water[:, step]):
            measured_water = packed_water[:, step]
            min_size = _smallest_group(measured_water, grid, min_probability)
        candidates = candidates[np.argsort(rank[candidates])]
        group = group_cores(points[candidates], member[candidates], chord, grid.periods, min_size)

        rows_of_groups = np.full((group.max() + 1, member_count), _NO_CORE)
        grouped = candidates[group != NO_GROUP]
        rows_of_groups[group[group != NO_GROUP], member[grouped]] = grouped
        core_rows.append(rows_of_groups)
    return np.concatenate(core_rows)


def _smallest_group(packed_water: np.ndarray, grid: Grid, min_probability: float) -> int:
    """Return the size that reaches `min_probability` where the fewest members have data, given (member, byte) water."""
    members_with_data = water.count_members_with_data(packed_water, grid.shape)
    fewest = int(members_with_data.min(where=members_with_data > 0, initial=len(packed_water)))
    return max(1, math.ceil(min_probability * fewest - SHARE_MARGIN))


def members_with_data_at(
    packed_water: np.ndarray, step: np.ndarray, positions: dict[str, np.ndarray], grid: Grid
) -> np.ndarray:
    """Return (eddy, member) flags for data at each eddy's step and position. The water is (member, time, byte)."""
    member_count, _, bytes_per_frame = packed_water.shape
    cell = np.ravel_multi_index(grid.cells_at(positions), grid.shape)
    # Each member's frames are laid end to end, as if they were one large frame.
    cell_in_all_frames = step * bytes_per_frame * _CELLS_PER_BYTE + cell
    return water.has_data_at(packed_water.reshape(member_count, -1), cell_in_all_frames).T


def _summarize_groups(cores: dict[str, np.ndarray], core_rows: np.ndarray, grid: Grid) -> dict[str, np.ndarray]:
    """Return the columns that describe each group, from the columns of the `cores` in its row of `core_rows`.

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
    real_numbers = [
        name for name in remaining if cores[name].dtype.kind == "f" and not holds_places(name, cores[name].ndim > 1)
    ]
    for name in real_numbers:
        columns |= _quantiles_of_groups(name, cores[name], core_rows)

    mismatch = distance
    if "radius" in real_numbers:
        mismatch = distance + np.nan_to_num(abs(cores["radius"][core_rows] - columns["radius"][:, None]))
    typical_core = _most_typical(cores, core_rows, np.nan_to_num(mismatch, nan=np.inf) / grid.cell_size)
    for name in remaining:
        if name in real_numbers:
            continue
        columns[name] = cores[name][typical_core]
        # An outline or a profile of places, such as boundary_lon, is moved from the typical core to the group's centre.
        for axis in centre:
            if holds_places(name, columns[name].ndim > 1) and name.endswith(f"_{axis}"):
                columns[name] = (columns[name].T + (centre[axis] - positions[axis][typical_core])).T
    return columns


def holds_places(name: str, has_extra_dim: bool) -> bool:
    """Say whether a variable is an outline or a profile of places, which cannot be averaged value by value.

    One level of such a profile is one too, since its values may lie on both sides of a seam.
    """
    stem, _, axis = name.rpartition("_")
    return axis in schema.POSITION_UNITS and (has_extra_dim or stem == "profile")


def _quantiles_of_groups(name: str, values: np.ndarray, core_rows: np.ndarray) -> dict[str, np.ndarray]:
    """Return each group's quantiles of its cores' `values`. A profile has them at each depth."""
    by_member = values[core_rows]
    by_member[core_rows == _NO_CORE] = np.nan
    members_last = np.moveaxis(by_member, 1, -1)
    flat = quantiles(name, members_last.reshape(-1, core_rows.shape[1]))
    return {name: column.reshape(members_last.shape[:-1]) for name, column in flat.items()}


def _most_typical(cores: dict[str, np.ndarray], core_rows: np.ndarray, mismatch: np.ndarray) -> np.ndarray:
    """Return the row of each group's core with the least `mismatch`, which is in cells and shaped as `core_rows`.

    The two cores of a pair are always equally typical. Of equals the largest is taken, and then the one with the
    greatest other values.
    """
    is_best = mismatch <= mismatch.min(axis=1, keepdims=True) + _TIE_IN_CELLS
    tied = np.flatnonzero(is_best.sum(axis=1) > 1)
    # Positions come last, since their order changes with the convention of longitude.
    for name in sorted(cores, key=lambda name: (name != "radius", name.startswith("core_"), name)):
        if cores[name].ndim == 1:
            values = np.nan_to_num(cores[name][core_rows[tied]].astype(float), nan=-np.inf)
            values[~is_best[tied]] = -np.inf
            is_best[tied] &= values == values.max(axis=1, keepdims=True)
            tied = tied[is_best[tied].sum(axis=1) > 1]
    return core_rows[np.arange(len(core_rows)), np.argmax(is_best, axis=1)]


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
