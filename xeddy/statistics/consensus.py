"""The eddies on which the members agree, as a lazy catalog with no dim of members."""

import math
from collections.abc import Hashable

import dask.array as da
import xarray as xr

from xeddy.core import blocks, catalog_checks, depths, provenance, units
from xeddy.core import catalog as schema
from xeddy.core.grid_coordinates import grid_coordinates
from xeddy.core.intervals import time_coordinates
from xeddy.core.kinds import Kind
from xeddy.core.rows import Rows, frame_variable, pad_column
from xeddy.errors import InputError
from xeddy.statistics.consensus_graph import ConsensusBlock, build_consensus_graph
from xeddy.statistics.consensus_plan import ConsensusPlan
from xeddy.statistics.places import RegionalGrid, reported_eddies


def consensus(catalog: xr.Dataset, *, radius: units.Length | None = None, min_probability: float = 0.5) -> xr.Dataset:
    """Return the (time, slot) catalog of the eddies that at least `min_probability` of the members have.

    The eddies of each time come most probable first. `ConsensusPlan.columns` lists the variables.
    """
    plan = ConsensusPlan.from_arguments(catalog, radius, min_probability)
    chunked = plan.catalog
    slots = _slot_count(plan)
    graph = build_consensus_graph(plan)
    rows = _lazy_rows(graph.without_ids, plan, slots)

    variables = {}
    for name, column in plan.columns.items():
        # Only the ids need the earlier times, so any other variable can be computed for one time alone.
        source = _lazy_rows(graph.with_ids, plan, slots) if name == "eddy_id" else rows
        of_members = name if name in chunked else name.removesuffix("_q05").removesuffix("_q95")
        extra = schema.extra_dim(chunked[of_members]) if of_members in chunked.data_vars else None
        variables[name] = pad_column(source, name, column, slots, extra).isel(member=0)

    coords: dict[Hashable, xr.Variable] = grid_coordinates(catalog.drop_encoding()) | time_coordinates(chunked)
    coords |= depths.coordinates_of(chunked)
    if "water" in catalog.coords:
        packed = frame_variable(rows, "water", schema.WATER, {"water_byte": catalog.sizes["water_byte"]})
        coords["water"] = packed.isel(member=0)
    attrs = provenance.attributes(
        chunked.attrs,
        Kind.CONSENSUS,
        radius=plan.radius,
        min_probability=min_probability,
        members=chunked.sizes["member"],
    )
    return schema.with_dims_of(catalog_checks.record_sizes(xr.Dataset(variables, coords, attrs)), catalog)


def _slot_count(plan: ConsensusPlan) -> int:
    """Return the number of slots of the consensus, which must be chosen before its eddies are known."""
    members = plan.catalog.sizes["member"]
    slots_per_member = plan.catalog.sizes["slot"]
    # Each eddy uses up a core of at least this share of the members.
    least_share = max(plan.min_probability, 1 / members)
    slots = math.ceil(slots_per_member / least_share)
    if "water" in plan.catalog.coords:
        # Where few members have data, an eddy uses up fewer cores than that.
        slots = max(slots, min(members * slots_per_member, schema.default_slots(plan.grid)))
    return slots


def _lazy_rows(consensus_blocks: da.Array, plan: ConsensusPlan, slots: int) -> da.Array:
    """Return the lazy `Rows` of each lazy `ConsensusBlock`."""
    return da.blockwise(
        _rows_that_fit,
        "nt",
        *(consensus_blocks, "nt"),
        *(blocks.as_graph_node(plan.grid), None),
        meta=blocks.meta_like(consensus_blocks),
        radius=plan.radius,
        slots=slots,
    )


def _rows_that_fit(block: ConsensusBlock, grid: RegionalGrid, *, radius: float, slots: int) -> Rows:
    """Return the block's rows in the selected region, or raise an InputError if a time has more eddies than `slots`."""
    rows = reported_eddies(block.rows, grid, radius)
    if rows.slot.max(initial=0) >= slots:
        raise InputError(
            "The members have data in different places, and together more eddies than the consensus has slots. "
            "Identify them again with a higher max_eddies=, or lower min_probability."
        )
    return rows
