"""The steps that make a consensus, as a dask graph over any span of time.

Each block of time goes through three steps:

1. The members' cores are grouped into agreed eddies (`agreement.py`).
2. The members' tracks are looked up for each eddy, and give its lifetime (`over_members.py`).
3. The tracks vote on each eddy's id (`eddy_ids.py`).

Only the third step depends on earlier blocks, so the graph offers the blocks both before and after it. `consensus.py`
builds one graph for the whole record and leaves it lazy. `consensus_spans.py` computes one for each span in turn.
"""

from collections.abc import Sequence
from typing import NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from xeddy.core import blocks
from xeddy.core import catalog as schema
from xeddy.core.grid import Grid
from xeddy.core.rows import Rows, compact_rows, join_blocks, join_members
from xeddy.core.steps import count_usual_steps
from xeddy.statistics.agreement import agree, values_by_member
from xeddy.statistics.chance import with_chance
from xeddy.statistics.consensus_plan import ConsensusPlan
from xeddy.statistics.eddy_ids import IdAssigner, IdHistory
from xeddy.statistics.over_members import lifetime_statistics, quantiles
from xeddy.tracking.options import DEFAULT_MAX_DISTANCE


class ConsensusBlock(NamedTuple):
    """The consensus at some consecutive times. All its arrays have a row for each eddy of `agreed`."""

    agreed: Rows  # what `agree` gives, which no later time can change
    track_columns: dict[str, np.ndarray]  # what the members' tracks add: lifetimes, ages, and after step 3 `eddy_id`
    member_values: dict[str, np.ndarray]  # each member's own values as (eddy, member), NaN where it lacks the eddy
    id_history: IdHistory | None = None  # after step 3, what the ids of later times depend on

    @property
    def rows(self) -> Rows:
        """The eddies with all their columns."""
        return self.agreed._replace(columns=self.agreed.columns | self.track_columns)


class ConsensusGraph(NamedTuple):
    """Two lazy arrays of the shape (1, time), in which each chunk is a `ConsensusBlock`."""

    without_ids: da.Array  # each block can be computed on its own
    with_ids: da.Array | None  # each block needs all those before it; None if the members have no tracks


def build_consensus_graph(
    plan: ConsensusPlan,
    steps: slice = slice(None),
    *,
    id_history: IdHistory | None = None,
    stored_agreed: Rows | None = None,
    extra_member_values: Sequence[str] = (),
) -> ConsensusGraph:
    """Return the lazy consensus of the consecutive time `steps`, which by default are the whole record.

    `id_history` is that of the block just before `steps`, if there is one. `stored_agreed` holds the agreed eddies of
    those steps if an earlier run has found them, and takes the place of step 1. The blocks' `member_values` hold
    `plan.track_variables`, and the catalog's variables that `extra_member_values` names.
    """
    catalog = plan.catalog.isel(time=steps)
    agreed = _agreed_eddies(catalog, plan) if stored_agreed is None else _stored_eddies(stored_agreed, catalog, plan)
    without_ids = _with_member_values(agreed, catalog, [*plan.track_variables, *extra_member_values])
    if "track" not in catalog:
        return ConsensusGraph(without_ids, with_ids=None)
    max_distance = catalog.attrs.get("max_distance", DEFAULT_MAX_DISTANCE["distance"])
    assigner = IdAssigner(plan.grid, plan.radius, max_distance, count_usual_steps(plan.days))
    if id_history is None:
        id_history = IdHistory.empty()
    return ConsensusGraph(without_ids, _with_ids(without_ids, assigner, plan.days[steps], id_history))


def join_in_time(consecutive: Sequence[ConsensusBlock]) -> ConsensusBlock:
    """Return computed blocks that follow each other in time as one block."""

    def concatenate(tables: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
        return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}

    return ConsensusBlock(
        agreed=join_blocks([[block.agreed for block in consecutive]]),
        track_columns=concatenate([block.track_columns for block in consecutive]),
        member_values=concatenate([block.member_values for block in consecutive]),
        id_history=consecutive[-1].id_history,
    )


# Step 1. In the indices of `da.blockwise`, m is the members, t the times, and n the one row that replaces the members.


def _agreed_eddies(catalog: xr.Dataset, plan: ConsensusPlan) -> da.Array:
    """Return the lazy `Rows` of the agreed eddies, for each block of time of the chunked `catalog`."""
    positions = schema.position_columns(plan.grid)
    names = positions + [name for name in plan.core_variables if name not in positions]
    cores = compact_rows(catalog, names, water=True)
    grid = blocks.as_graph_node(plan.grid)
    agreed = da.blockwise(
        agree,
        "nt",
        *(cores, "mt"),
        *(grid, None),
        new_axes={"n": 1},
        meta=np.empty((0, 0), object),
        radius=plan.radius,
        min_probability=plan.min_probability,
    )
    if "spread_ratio" not in catalog.coords:
        return agreed
    ratio = catalog["spread_ratio"].data
    return da.blockwise(_add_spread_ratio, "nt", agreed, "nt", ratio, "tyx", grid, None, meta=blocks.meta_like(agreed))


def _add_spread_ratio(agreed: Rows, ratio: blocks.Nested, grid: Grid) -> Rows:
    """Add a column with the ratio of posterior to prior spread at each eddy's centre. `ratio` is (time, y, x)."""
    row, column = grid.cells_at(agreed.positions)
    at_centres = blocks.only_block(ratio)[agreed.frame, row, column]
    return agreed._replace(columns=agreed.columns | {"spread_ratio": at_centres})


def _stored_eddies(stored: Rows, catalog: xr.Dataset, plan: ConsensusPlan) -> da.Array:
    """Return stored agreed eddies as `_agreed_eddies` does. If they lack `chance` and `significant`, they get them."""
    agreed = _cut_into_blocks(stored, catalog)
    if "chance" in stored.columns:
        return agreed
    cores = compact_rows(catalog, schema.position_columns(plan.grid), water=True)
    grid = blocks.as_graph_node(plan.grid)
    meta = blocks.meta_like(agreed)
    return da.blockwise(_add_chance, "nt", agreed, "nt", cores, "mt", grid, None, meta=meta, radius=plan.radius)


def _add_chance(agreed: Rows, member_rows: list[Rows], grid: Grid, *, radius: float) -> Rows:
    return with_chance(agreed, join_members(member_rows), grid, radius)


def _cut_into_blocks(agreed: Rows, catalog: xr.Dataset) -> da.Array:
    """Return agreed eddies that are in memory as lazy `Rows`, in the blocks of time of the chunked `catalog`."""
    time_chunks = catalog["polarity"].data.chunks[1]
    steps = da.arange(catalog.sizes["time"], chunks=(time_chunks,))
    return da.blockwise(
        _eddies_at,
        "nt",
        steps,
        "t",
        blocks.as_graph_node(agreed),
        None,
        new_axes={"n": 1},
        meta=np.empty((0, 0), object),
    )


def _eddies_at(steps: np.ndarray, agreed: Rows) -> Rows:
    """Return the agreed eddies of some consecutive steps."""
    rows = slice(*np.searchsorted(agreed.frame, [steps[0], steps[-1] + 1]))
    columns = {name: values[rows] for name, values in agreed.columns.items()}
    return Rows((1, steps.size), agreed.frame[rows] - steps[0], agreed.slot[rows], columns, {})


# Step 2


def _with_member_values(agreed: da.Array, catalog: xr.Dataset, names: list[str]) -> da.Array:
    """Return a lazy `ConsensusBlock` for each block of `agreed`, with the members' variables `names`."""
    meta = blocks.meta_like(agreed)
    if not names:
        return da.blockwise(_block_without_tracks, "nt", agreed, "nt", meta=meta)
    cores = compact_rows(catalog, names)
    return da.blockwise(_block_with_lifetimes, "nt", agreed, "nt", cores, "mt", meta=meta, names=names)


def _block_without_tracks(agreed: Rows) -> ConsensusBlock:
    return ConsensusBlock(agreed, track_columns={}, member_values={})


def _block_with_lifetimes(agreed: Rows, member_rows: list[Rows], *, names: list[str]) -> ConsensusBlock:
    """Look up the members' values for each agreed eddy, and summarize their lifetimes and ages."""
    member_values = values_by_member(agreed, join_members(member_rows), names)
    track_columns = lifetime_statistics(member_values)
    if "age" in member_values:
        track_columns |= quantiles("age", member_values["age"])
    return ConsensusBlock(agreed, track_columns, member_values)


# Step 3


def _with_ids(without_ids: da.Array, assigner: IdAssigner, days: np.ndarray, id_history: IdHistory) -> da.Array:
    """Return the lazy blocks with `eddy_id`, as a chain in which each block hands its small history to the next."""
    shared_assigner = blocks.as_graph_node(assigner)
    first_history = blocks.as_graph_node(id_history)
    token = tokenize(without_ids, shared_assigner, days, first_history)
    with_ids = f"eddy-ids-{token}"
    history_after = f"id-history-{token}"

    graph: blocks.Graph = {}
    history_before = first_history.key
    bounds = np.cumsum([0, *without_ids.chunks[1]])
    for t in range(without_ids.numblocks[1]):
        block_days = days[bounds[t] : bounds[t + 1]]
        graph[with_ids, 0, t] = (_add_ids, (without_ids.name, 0, t), block_days, history_before, shared_assigner.key)
        graph[history_after, t] = (_history_of, (with_ids, 0, t))
        history_before = (history_after, t)
    layers = HighLevelGraph.from_collections(with_ids, graph, [without_ids, shared_assigner, first_history])
    return da.Array(layers, with_ids, without_ids.chunks, meta=blocks.meta_like(without_ids))


def _add_ids(block: ConsensusBlock, days: np.ndarray, history: IdHistory, assigner: IdAssigner) -> ConsensusBlock:
    """Return the block with its column `eddy_id`, and with the history of ids up to its end."""
    ids, history = assigner.assign(block.agreed, block.member_values["track"], days, history)
    return block._replace(track_columns=block.track_columns | {"eddy_id": ids}, id_history=history)


def _history_of(block: ConsensusBlock) -> IdHistory | None:
    return block.id_history
