"""The eddies that members agree on."""

import math
import numbers
from typing import NamedTuple

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import blocks, edits, provenance, units, water
from xeddy.core import catalog as schema
from xeddy.core.catalog import COLUMNS, Column, Rows
from xeddy.core.grid import SPREAD_RATIO_ATTRS, Grid, earth_centred, grid_coordinates, lon_lat
from xeddy.core.kinds import Kind
from xeddy.errors import InputError, warn
from xeddy.statistics import chance
from xeddy.statistics.grouping import group_cores
from xeddy.statistics.lifetimes import kaplan_meier
from xeddy.statistics.probability import member_blocks, search_radius

QUANTILES = {"_q05": 0.05, "": 0.5, "_q95": 0.95}

_SUMMARIZED = ("area", "radius", "amplitude", "lifetime")
_CENSORED = Column("share of those members whose lifetime is a lower bound", "1")


def consensus(catalog: xr.Dataset, *, radius: units.Length | None = None, min_probability: float = 0.5) -> xr.Dataset:
    """(time, slot), most probable first."""
    if not isinstance(min_probability, numbers.Real) or not 0 <= min_probability <= 1:
        raise InputError(f"min_probability must lie between 0 and 1, but is {min_probability!r}.")
    blocked, grid = member_blocks(catalog)
    if isinstance(radius, numbers.Real) and 0 < radius <= 1 and grid.cell_size > 10:
        warn(f"The first argument is radius, here {radius:g} m. For a share, write min_probability={radius:g}.")
        radius = f"{radius} m"
    reach = search_radius(radius, grid)
    columns = {name: COLUMNS[name] for name in (*schema.position_columns(grid), "polarity")} | schema.CONSENSUS_COLUMNS
    summarized = [name for name in _SUMMARIZED if name in blocked]
    for name in summarized:
        for suffix, level in QUANTILES.items():
            described = f"{level:.0%} quantile" if suffix else "median"
            columns[name + suffix] = Column(f"{described} of {name} over members", blocked[name].attrs.get("units"))
    censored = ["censored"] if "censored" in blocked else []
    columns |= {"censored_share": _CENSORED} if censored else {}

    # Each eddy uses up the cores of that share of the members.
    members = blocked.sizes["member"]
    slots = math.ceil(blocked.sizes["slot"] / max(min_probability, 1 / members))
    if "water" in blocked.coords:
        # Unless few members have data there.
        slots = max(slots, min(members * blocked.sizes["slot"], schema.usual_slots(grid)))
    cores = schema.compact(blocked, [*schema.position_columns(grid), *summarized, *censored], water=True)
    rows = da.blockwise(
        _consensus_block,
        "nt",
        cores,
        "mt",
        blocks.share(grid),
        None,
        new_axes={"n": 1},
        meta=np.empty((0, 0), object),
        reach=reach,
        slots=slots,
        min_probability=min_probability,
    )
    if "spread_ratio" in blocked.coords:
        ratio = blocked["spread_ratio"].data
        rows = da.blockwise(
            _with_spread_ratio, "nt", rows, "nt", ratio, "tyx", blocks.share(grid), None, meta=rows._meta
        )
        columns["spread_ratio"] = Column(f"{SPREAD_RATIO_ATTRS['long_name']}, at the core", "1")
    variables = {name: schema.pad_column(rows, name, column, slots).isel(member=0) for name, column in columns.items()}
    attrs = provenance.attributes(
        blocked.attrs, Kind.CONSENSUS, radius=reach, min_probability=min_probability, members=members
    )
    coords = grid_coordinates(blocked) | {"time": blocked["time"].variable}
    if "water" in blocked.coords:
        packed = schema.frame_variable(rows, "water", schema.WATER, {"water_byte": water.byte_count(grid.shape)})
        coords["water"] = packed.isel(member=0)
    return schema.with_dims_of(edits.record_sizes(xr.Dataset(variables, coords, attrs)), catalog)


class _Frame(NamedTuple):
    """Where the members have data at one time."""

    packed: np.ndarray  # (member, byte)
    fewest_observers: int  # in any cell that has some
    density: chance.Density


def _consensus_block(parts: list[Rows], grid: Grid, *, reach: float, slots: int, min_probability: float) -> Rows:
    rows = schema.join_members(parts)
    packed = rows.water(grid.shape)
    member, time = np.divmod(rows.frame, rows.shape[1])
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

    kept = np.flatnonzero(group >= 0)
    kept = kept[np.argsort(group[kept], kind="stable")]
    columns = _summarize_groups({name: values[kept] for name, values in rows.columns.items()}, group[kept], grid)
    step = time[kept][np.cumsum(columns["members"]) - 1]

    # A member counts if it has data at the eddy's centre, or has the eddy.
    cell = np.ravel_multi_index(grid.cells_at(schema.positions_in(columns)), grid.shape)
    counts = water.has_data_at(packed.reshape(len(packed), -1), step * packed.shape[2] * 8 + cell)
    counts[member[kept], group[kept]] = True
    observers, (density, highest_density) = counts.sum(axis=0), np.concatenate(densities).T
    columns |= {"probability": columns["members"] / observers, "chance": chance.chance_level(density, reach)}
    p_value = chance.p_value(
        columns["members"], observers, columns["position_spread"], highest_density, reach, grid.cell_size
    )

    order = np.lexsort((columns["position_spread"], -columns["probability"], step))
    order = order[columns["probability"][order] >= min_probability - 1e-9]
    columns = {name: values[order] for name, values in columns.items()}
    cores_in_frame = np.bincount(time, minlength=rows.shape[1])
    columns["significant"] = chance.is_significant((p_value * cores_in_frame[step])[order], step[order])
    slot = schema.slots_in_order(step[order])
    if slot.max(initial=0) >= slots:
        raise InputError(
            "The members have data in different places, and together more eddies than the consensus has slots. "
            "Identify them again with a higher max_eddies=, or lower min_probability."
        )
    frame_values = {"water": np.bitwise_or.reduce(packed, axis=0, keepdims=True)}
    return Rows((1, rows.shape[1]), step[order], slot, columns, frame_values)


def _survey_frame(packed: np.ndarray, grid: Grid, reach: float) -> _Frame:
    observers = water.count_members_with_data(packed, grid.shape)
    fewest = int(observers.min(where=observers > 0, initial=len(packed)))
    return _Frame(packed, fewest, chance.Density(grid, reach, observers))


def _with_spread_ratio(rows: Rows, nested: blocks.Nested, grid: Grid) -> Rows:
    ratio = blocks.only_block(nested)[(rows.frame, *grid.cells_at(rows.positions))]
    return rows._replace(columns=rows.columns | {"spread_ratio": ratio})


def _summarize_groups(cores: dict[str, np.ndarray], group: np.ndarray, grid: Grid) -> dict[str, np.ndarray]:
    """One value per group of each output column. `group` is sorted."""
    size = np.bincount(group)
    first = np.cumsum(size) - size

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(group, values, size.size) / size

    positions, centre = schema.positions_in(cores), {}
    for name, period in (("x", grid.period_x), ("y", grid.period_y)):
        if name in positions:
            away = positions[name] - positions[name][first][group]
            centre[name] = positions[name][first] + mean(away - period * np.rint(away / (period or np.inf)))
    if "lon" in positions:
        vectors = earth_centred(positions["lon"], positions["lat"])
        centre["lon"], centre["lat"] = lon_lat(np.stack([mean(component) for component in vectors.T], axis=-1))
    distance = grid.distance(grid.points(centre)[group], grid.points(positions))
    columns = {f"core_{name}": values for name, values in grid.wrapped(centre).items()}
    columns |= {"polarity": cores["polarity"][first], "members": size, "position_spread": np.sqrt(mean(distance**2))}
    for name in set(_SUMMARIZED) & set(cores):
        ranked = cores[name][np.lexsort((cores[name], group))]
        for suffix, level in QUANTILES.items():
            whole, fraction = np.divmod(level * (size - 1), 1)
            low, high = (ranked[first + whole.astype(int)], ranked[first + np.minimum(whole + 1, size - 1).astype(int)])
            columns[name + suffix] = low + fraction * (high - low)
    if "censored" in cores:
        columns["censored_share"] = mean(cores["censored"].astype(float))
    if "censored" in cores and "lifetime" in cores:
        # Lower bounds need the survival curve. Where that never falls far enough, the longest bound stands in.
        order, surviving = kaplan_meier(cores["lifetime"], cores["censored"], group)
        for suffix, level in QUANTILES.items():
            outlived = np.bincount(group[surviving > 1 - level + 1e-9], minlength=size.size)
            estimate = cores["lifetime"][order[first + np.minimum(outlived, size - 1)]]
            columns[f"lifetime{suffix}"] = np.where(
                columns["censored_share"] > 0, estimate, columns[f"lifetime{suffix}"]
            )
    return columns
