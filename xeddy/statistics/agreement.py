"""The eddies that members agree on at each time, as `Rows`. Tracks play no part in that.

Beside an eddy's own values, the (eddy, member) column `MEMBER_SLOT` says which core each member gave to it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from xeddy.core import catalog as schema
from xeddy.core import water
from xeddy.core.catalog import Rows
from xeddy.core.grid import Grid, earth_centred, lon_lat
from xeddy.statistics import chance
from xeddy.statistics.grouping import group_cores
from xeddy.statistics.over_members import quantiles

MEMBER_SLOT, NO_SLOT = "member_slot", -1


class _Frame(NamedTuple):
    """Where the members have data at one time."""

    packed: np.ndarray  # (member, byte)
    fewest_observers: int  # in any cell that has some
    density: chance.Density


def agree(parts: list[Rows], grid: Grid, *, reach: float, min_probability: float) -> Rows:
    """`parts` hold all members for one span of time. Each time's eddies come most probable first."""
    rows = schema.join_members(parts)
    packed = rows.water(grid.shape)
    member, time = np.divmod(rows.frame, rows.shape[1])
    group, densities = _find_groups(rows, grid, reach, min_probability)

    kept = np.flatnonzero(group >= 0)
    core = np.full((len(densities), rows.shape[0]), -1)
    core[group[kept], member[kept]] = kept
    columns, step = _summarize(rows.columns, core, grid), time[core.max(axis=1)]
    columns[MEMBER_SLOT] = np.where(core >= 0, rows.slot[core], NO_SLOT).astype(np.int32)

    # A member counts if it has data at the eddy's centre, or has the eddy.
    cell = np.ravel_multi_index(grid.cells_at(schema.positions_in(columns)), grid.shape)
    counts = water.has_data_at(packed.reshape(len(packed), -1), step * packed.shape[2] * 8 + cell) | (core >= 0).T
    observers, (density, highest_density) = counts.sum(axis=0), densities.T
    columns |= {"probability": columns["members"] / observers, "chance": chance.chance_level(density, reach)}
    p_value = chance.p_value(
        columns["members"], observers, columns["position_spread"], highest_density, reach, grid.cell_size
    )

    order = np.lexsort((columns["position_spread"], -columns["probability"], step))
    order = order[columns["probability"][order] >= min_probability - 1e-9]
    columns = {name: values[order] for name, values in columns.items()}
    cores_in_frame = np.bincount(time, minlength=rows.shape[1])
    columns["significant"] = chance.is_significant((p_value * cores_in_frame[step])[order], step[order])
    frame_values = {"water": np.bitwise_or.reduce(packed, axis=0, keepdims=True)}
    return Rows((1, rows.shape[1]), step[order], schema.slots_in_order(step[order]), columns, frame_values)


def of_members(agreed: Rows, cores: Rows, names: Sequence[str]) -> dict[str, np.ndarray]:
    """Each of these columns of `cores` as (eddy, member), with NaN where a member lacks the eddy."""
    slot = agreed.columns[MEMBER_SLOT]
    frame, width = np.arange(cores.shape[0]) * cores.shape[1] + agreed.frame[:, None], cores.slot.max(initial=0) + 1
    core = np.searchsorted(cores.frame * width + cores.slot, frame * width + np.maximum(slot, 0))
    return {name: np.where(slot != NO_SLOT, np.append(cores.columns[name], np.nan)[core], np.nan) for name in names}


def _find_groups(rows: Rows, grid: Grid, reach: float, min_probability: float) -> tuple[np.ndarray, np.ndarray]:
    """Each core's group, or -1, and the (group, 2) densities of `chance.Density`."""
    packed, (member, time) = rows.water(grid.shape), np.divmod(rows.frame, rows.shape[1])
    points, (row, column) = grid.points(rows.positions).astype(float), grid.cells_at(rows.positions)
    group, groups, densities = np.full(time.size, -1), 0, [np.empty((0, 2))]
    frame: _Frame | None = None
    families = pd.DataFrame({"time": time, "polarity": rows.columns["polarity"]}).groupby(["time", "polarity"])
    for (step, _), cores in families.indices.items():
        if frame is None or not np.array_equal(frame.packed, packed[:, step]):
            frame = _survey_frame(packed[:, step], grid, reach)
        fewest = max(1, math.ceil(min_probability * frame.fewest_observers - 1e-9))
        found = group_cores(points[cores], member[cores], grid.chord(reach) * (1 + 1e-9), grid.periods, fewest)
        grouped = found >= 0
        group[cores[grouped]] = found[grouped] + groups
        one_of_each = np.empty(found.max() + 1, int)
        one_of_each[found[grouped]] = cores[grouped]
        densities.append(frame.density.around((row[cores], column[cores]), (row[one_of_each], column[one_of_each])))
        groups += one_of_each.size
    return group, np.concatenate(densities)


def _survey_frame(packed: np.ndarray, grid: Grid, reach: float) -> _Frame:
    observers = water.count_members_with_data(packed, grid.shape)
    fewest = int(observers.min(where=observers > 0, initial=len(packed)))
    return _Frame(packed, fewest, chance.Density(grid, reach, observers))


def _summarize(cores: dict[str, np.ndarray], core: np.ndarray, grid: Grid) -> dict[str, np.ndarray]:
    """Each group's values, from its (group, member) cores. Flags and outlines are those of its most typical core."""
    is_member, positions = core >= 0, schema.positions_in(cores)
    size = is_member.sum(axis=1)
    own = {name: values[core[is_member]] for name, values in positions.items()}
    centre = _mean_positions(own, size, grid)
    distance = np.full(core.shape, np.nan)
    distance[is_member] = grid.distance(np.repeat(grid.points(centre), size, axis=0), grid.points(own))
    columns = {f"core_{name}": values for name, values in centre.items()}
    columns |= {"members": size, "position_spread": np.sqrt(np.nansum(distance**2, axis=1) / size)}

    others = {name: values for name, values in cores.items() if name not in columns}
    numbers = [name for name, values in others.items() if values.dtype.kind == "f" and values.ndim == 1]
    for name in numbers:
        columns |= quantiles(name, np.where(is_member, cores[name][core], np.nan))
    if "radius" in numbers:
        distance += np.nan_to_num(abs(cores["radius"][core] - columns["radius"][:, None]))
    typical = core[np.arange(len(core)), np.argmin(np.nan_to_num(distance, nan=np.inf), axis=1)]
    for name in others.keys() - set(numbers):
        columns[name], axis = cores[name][typical], name.rpartition("_")[2]
        if columns[name].ndim == 2 and axis in centre:
            columns[name] = columns[name] + (centre[axis] - positions[axis][typical])[:, None]
    return columns


def _mean_positions(positions: dict[str, np.ndarray], size: np.ndarray, grid: Grid) -> dict[str, np.ndarray]:
    """Of consecutive groups with these sizes."""
    group, first, centre = np.repeat(np.arange(size.size), size), np.cumsum(size) - size, {}

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(group, values, size.size) / size

    for name, period in (("x", grid.period_x), ("y", grid.period_y)):
        if name in positions:
            away = positions[name] - positions[name][first][group]
            centre[name] = positions[name][first] + mean(away - period * np.rint(away / (period or np.inf)))
    if "lon" in positions:
        vectors = earth_centred(positions["lon"], positions["lat"])
        centre["lon"], centre["lat"] = lon_lat(np.stack([mean(component) for component in vectors.T], axis=-1))
    return grid.wrapped(centre)
