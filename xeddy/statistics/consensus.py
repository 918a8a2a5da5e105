"""The eddies that members agree on."""

import math
import numbers

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import blocks, provenance, units
from xeddy.core import catalog as schema
from xeddy.core.catalog import COLUMNS, Column, Rows
from xeddy.core.grid import SPREAD_RATIO_ATTRS, Grid, earth_centred, grid_coordinates, lon_lat
from xeddy.core.kinds import Kind
from xeddy.errors import InputError
from xeddy.statistics.grouping import group_cores
from xeddy.statistics.probability import member_blocks, search_radius

QUANTILES = {"_q05": 0.05, "": 0.5, "_q95": 0.95}

_SUMMARIZED = ("area", "radius", "amplitude", "lifetime")
_OWN_COLUMNS = {
    "probability": Column("share of members that have this eddy", "1", np.float64),
    "members": Column("members that have this eddy", "1", np.int32, 0),
    "position_spread": Column("rms distance of the members' cores from their mean", "m"),
}
_CENSORED = Column("share of those members whose lifetime is a lower bound", "1")


def consensus(catalog: xr.Dataset, *, radius: units.Length | None = None, min_probability: float = 0.5) -> xr.Dataset:
    """(time, slot), most probable first."""
    if not isinstance(min_probability, numbers.Real) or not 0 <= min_probability <= 1:
        raise InputError(f"min_probability must lie between 0 and 1, but is {min_probability!r}.")
    blocked, grid = member_blocks(catalog)
    reach = search_radius(radius, grid)
    columns = {name: COLUMNS[name] for name in (*schema.position_columns(grid), "polarity")} | _OWN_COLUMNS
    summarized = [name for name in _SUMMARIZED if name in blocked]
    for name in summarized:
        for suffix, level in QUANTILES.items():
            described = f"{level:.0%} quantile" if suffix else "median"
            columns[name + suffix] = Column(f"{described} of {name} over members", blocked[name].attrs.get("units"))
    censored = ["censored"] if "censored" in blocked else []
    columns |= {"censored_share": _CENSORED} if censored else {}

    cores = schema.compact(blocked, [*schema.position_columns(grid), *summarized, *censored])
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
        min_probability=min_probability,
    )
    if "spread_ratio" in blocked.coords:
        ratio = blocked["spread_ratio"].data
        rows = da.blockwise(
            _with_spread_ratio, "nt", rows, "nt", ratio, "tyx", blocks.share(grid), None, meta=rows._meta
        )
        columns["spread_ratio"] = Column(f"{SPREAD_RATIO_ATTRS['long_name']}, at the core", "1")
    # No more can exist, since each eddy uses up the cores of that share of the members.
    members = blocked.sizes["member"]
    slots = math.ceil(blocked.sizes["slot"] / max(min_probability, 1 / members))
    variables = {name: schema.pad_column(rows, name, column, slots).isel(member=0) for name, column in columns.items()}
    attrs = provenance.attributes(
        blocked.attrs, Kind.CONSENSUS, radius=reach, min_probability=min_probability, members=members
    )
    coords = grid_coordinates(blocked) | {"time": blocked["time"].variable}
    return schema.with_dims_of(xr.Dataset(variables, coords, attrs), catalog)


def _consensus_block(parts: list[Rows], grid: Grid, *, reach: float, min_probability: float) -> Rows:
    rows = schema.join_members(parts)
    member, time = np.divmod(rows.frame, rows.shape[1])
    valid = rows.frame_values["valid"].sum(axis=0)
    points = grid.points(rows.positions).astype(float)

    group, groups = np.full(time.size, -1), 0
    families = pd.DataFrame({"time": time, "polarity": rows.columns["polarity"]}).groupby(["time", "polarity"])
    for cores in families.indices.values():
        fewest = max(1, math.ceil(min_probability * valid[time[cores[0]]] - 1e-9))
        found = group_cores(points[cores], member[cores], grid.chord(reach) * (1 + 1e-9), grid.periods, fewest)
        group[cores] = np.where(found >= 0, found + groups, -1)
        groups += found.max() + 1

    kept = np.flatnonzero(group >= 0)
    kept = kept[np.argsort(group[kept], kind="stable")]
    columns = _summary({name: values[kept] for name, values in rows.columns.items()}, group[kept], grid)
    frame = time[kept][np.cumsum(columns["members"]) - 1]
    columns["probability"] = columns["members"] / valid[frame]
    order = np.lexsort((columns["position_spread"], -columns["probability"], frame))
    columns = {name: values[order] for name, values in columns.items()}
    return Rows((1, rows.shape[1]), frame[order], schema.slots_in_order(frame[order]), columns, {})


def _with_spread_ratio(rows: Rows, nested: blocks.Nested, grid: Grid) -> Rows:
    row, column = (np.rint(index).astype(int) % size for index, size in zip(grid.indices(rows.positions), grid.shape))
    return rows._replace(columns=rows.columns | {"spread_ratio": blocks.only_block(nested)[rows.frame, row, column]})


def _summary(cores: dict[str, np.ndarray], group: np.ndarray, grid: Grid) -> dict[str, np.ndarray]:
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
    return columns
