"""The eddies that members agree on, as a catalog of their own."""

import math
import numbers
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Self

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from xeddy.core import blocks, catalog_checks, provenance, times, units, water
from xeddy.core import catalog as schema
from xeddy.core.catalog import COLUMNS, Column, Rows
from xeddy.core.grid import SPREAD_RATIO_ATTRS, Grid, grid_coordinates
from xeddy.core.kinds import Kind
from xeddy.errors import InputError, warn
from xeddy.statistics.agreement import agree, of_members
from xeddy.statistics.identities import Memory, Namer
from xeddy.statistics.over_members import QUANTILES, lifetime_quantiles
from xeddy.statistics.probability import member_blocks, search_radius
from xeddy.tracking.options import DEFAULT_MAX_DISTANCE
from xeddy.tracking.tracks import EVENT_COLUMNS, TRACK_COLUMNS

# The members' other numbers get a median alone.
_WITH_QUANTILES = ("area", "radius", "amplitude", "lifetime", "speed_radius")
_CENSORED = Column("share of those members whose lifetime is a lower bound", "1")


@dataclass(frozen=True, eq=False)
class Plan:
    """A consensus's checked options, and the steps that make it."""

    blocked: xr.Dataset
    grid: Grid
    reach: float
    min_probability: float

    @classmethod
    def of(cls, catalog: xr.Dataset, radius: units.Length | None = None, min_probability: float = 0.5) -> Self:
        if not isinstance(min_probability, numbers.Real) or not 0 <= min_probability <= 1:
            raise InputError(f"min_probability must lie between 0 and 1, but is {min_probability!r}.")
        blocked, grid = member_blocks(catalog)
        if isinstance(radius, numbers.Real) and 0 < radius <= 1 and grid.cell_size > 10:
            warn(f"The first argument is radius, here {radius:g} m. For a share, write min_probability={radius:g}.")
            radius = f"{radius} m"
        return cls(blocked, grid, search_radius(radius, grid), min_probability)

    @property
    def _from_cores(self) -> list[str]:
        """The members' variables that do not depend on tracks."""
        left_out = {*TRACK_COLUMNS, *EVENT_COLUMNS, *schema.CONSENSUS_COLUMNS, "eddy_id"}
        names = [*schema.eddy_variables(self.blocked), *schema.outline_variables(self.blocked)]
        return [name for name in names if name not in left_out and self.blocked[name].dtype.kind in "fiub"]

    @property
    def from_tracks(self) -> list[str]:
        return [name for name in ("track", "lifetime", "censored") if name in self.blocked]

    @property
    def columns(self) -> dict[str, Column]:
        columns = {name: COLUMNS[name] for name in schema.position_columns(self.grid)} | schema.CONSENSUS_COLUMNS
        for name in [*self._from_cores, *({"lifetime"} & set(self.from_tracks))]:
            own = schema.column_of(self.blocked[name])
            if name in columns or np.dtype(own.dtype).kind != "f" or "vertex" in self.blocked[name].dims:
                columns.setdefault(name, own)
                continue
            for suffix, level in QUANTILES.items() if name in _WITH_QUANTILES else [("", 0.5)]:
                described = f"{level:.0%} quantile" if suffix else "median"
                columns[name + suffix] = Column(f"{described} of {name} over members", own.units)
        if {"lifetime", "censored"} <= set(self.from_tracks):
            columns["censored_share"] = _CENSORED
        if "track" in self.blocked:
            columns["eddy_id"] = COLUMNS["eddy_id"]
        if "spread_ratio" in self.blocked.coords:
            columns["spread_ratio"] = Column(f"{SPREAD_RATIO_ATTRS['long_name']}, at the core", "1")
        return columns

    @property
    def namer(self) -> Namer:
        return Namer(self.grid, self.reach, self.blocked.attrs.get("max_distance", DEFAULT_MAX_DISTANCE["distance"]))

    @property
    def days(self) -> np.ndarray:
        seconds = times.in_seconds(self.blocked["time"])
        return (seconds - seconds[0]) / units.DAY

    def agreed_rows(self) -> da.Array:
        """What `agree` gives for each block of time."""
        needed = dict.fromkeys([*schema.position_columns(self.grid), *self._from_cores])
        cores, grid = schema.compact(self.blocked, list(needed), water=True), blocks.share(self.grid)
        rows = da.blockwise(
            agree,
            "nt",
            *(cores, "mt", grid, None),
            new_axes={"n": 1},
            meta=np.empty((0, 0), object),
            reach=self.reach,
            min_probability=self.min_probability,
        )
        if "spread_ratio" not in self.blocked.coords:
            return rows
        ratio = self.blocked["spread_ratio"].data
        return da.blockwise(_with_spread_ratio, "nt", rows, "nt", ratio, "tyx", grid, None, meta=blocks.meta_like(rows))

    def with_lifetimes(self, agreed: da.Array) -> da.Array:
        """The rows with their lifetimes, and with `member_track` as (eddy, member)."""
        cores = schema.compact(self.blocked, self.from_tracks)
        return da.blockwise(
            _add_lifetimes, "nt", agreed, "nt", cores, "mt", meta=blocks.meta_like(agreed), names=self.from_tracks
        )

    def with_ids(self, tracked: da.Array) -> da.Array:
        """The rows of `with_lifetimes` with `eddy_id`. Each block hands a small memory on to the next."""
        namer, days = blocks.share(self.namer), self.days
        named, name = (f"{step}-{tokenize(tracked, namer, days)}" for step in ("name", "named"))
        graph: blocks.Graph = {}
        for t, (span,) in enumerate(da.core.slices_from_chunks(tracked.chunks[1:])):
            before = (named, t - 1) if t else None
            graph[named, t] = (_name_block, (tracked.name, 0, t), before, days[span], namer.key)
            graph[name, 0, t] = (_with_ids, (tracked.name, 0, t), (named, t))
        layers = HighLevelGraph.from_collections(name, graph, dependencies=[tracked, namer])
        return da.Array(layers, name, tracked.chunks, meta=blocks.meta_like(tracked))


def consensus(catalog: xr.Dataset, *, radius: units.Length | None = None, min_probability: float = 0.5) -> xr.Dataset:
    """(time, slot), most probable first."""
    plan = Plan.of(catalog, radius, min_probability)
    blocked, members = plan.blocked, plan.blocked.sizes["member"]
    # Each eddy uses up the cores of that share of the members.
    slots = math.ceil(blocked.sizes["slot"] / max(min_probability, 1 / members))
    if "water" in blocked.coords:
        # Unless few members have data there.
        slots = max(slots, min(members * blocked.sizes["slot"], schema.usual_slots(plan.grid)))
    rows = plan.agreed_rows()
    rows = da.blockwise(_check_slots, "nt", rows, "nt", meta=blocks.meta_like(rows), slots=slots)
    if plan.from_tracks:
        rows = plan.with_lifetimes(rows)

    variables = {}
    for name, column in plan.columns.items():
        # Only the ids need the times before.
        own = plan.with_ids(rows) if name == "eddy_id" else rows
        vertices = blocked.sizes["vertex"] if name in schema.outline_variables(blocked) else None
        variables[name] = schema.pad_column(own, name, column, slots, vertices=vertices).isel(member=0)
    attrs = provenance.attributes(
        blocked.attrs, Kind.CONSENSUS, radius=plan.reach, min_probability=min_probability, members=members
    )
    coords: dict[Hashable, xr.Variable] = grid_coordinates(blocked) | {"time": blocked["time"].variable}
    if "water" in blocked.coords:
        packed = schema.frame_variable(rows, "water", schema.WATER, {"water_byte": water.byte_count(plan.grid.shape)})
        coords["water"] = packed.isel(member=0)
    return schema.with_dims_of(catalog_checks.record_sizes(xr.Dataset(variables, coords, attrs)), catalog)


def lifetime_columns(members: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """From the (eddy, member) values of `Plan.from_tracks`."""
    return lifetime_quantiles(members["lifetime"], members.get("censored")) if "lifetime" in members else {}


def _check_slots(rows: Rows, *, slots: int) -> Rows:
    if rows.slot.max(initial=0) >= slots:
        raise InputError(
            "The members have data in different places, and together more eddies than the consensus has slots. "
            "Identify them again with a higher max_eddies=, or lower min_probability."
        )
    return rows


def _with_spread_ratio(rows: Rows, nested: blocks.Nested, grid: Grid) -> Rows:
    ratio = blocks.only_block(nested)[(rows.frame, *grid.cells_at(rows.positions))]
    return rows._replace(columns=rows.columns | {"spread_ratio": ratio})


def _add_lifetimes(agreed: Rows, parts: list[Rows], *, names: list[str]) -> Rows:
    members = of_members(agreed, schema.join_members(parts), names)
    tracks = {"member_track": members["track"]} if "track" in members else {}
    return agreed._replace(columns=agreed.columns | lifetime_columns(members) | tracks)


def _name_block(
    rows: Rows, before: tuple[np.ndarray, Memory] | None, days: np.ndarray, namer: Namer
) -> tuple[np.ndarray, Memory]:
    return namer.name(rows, rows.columns["member_track"], days, Memory.empty() if before is None else before[1])


def _with_ids(rows: Rows, named: tuple[np.ndarray, Memory]) -> Rows:
    return rows._replace(columns={"eddy_id": named[0], "member_track": rows.columns["member_track"]})
