"""Computes the consensus of a tracked catalog one span of time after another, so that memory stays level."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import dask
import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import catalog as schema
from xeddy.core import depths, progress
from xeddy.core.rows import Rows
from xeddy.core.steps import time_steps_of
from xeddy.statistics.consensus_graph import build_consensus_graph, join_in_time
from xeddy.statistics.consensus_plan import ConsensusPlan
from xeddy.statistics.eddy_ids import IdHistory
from xeddy.statistics.inputs import require_tracks
from xeddy.statistics.member_tracks import tally_member_tracks
from xeddy.statistics.places import reported_eddies

# The first of these bounds the memory that a span needs, and the second the size of its graph.
MAX_SLOTS_PER_SPAN = 10**7
MAX_BLOCKS_PER_SPAN = 2000
_MIN_TIME_CHUNKS_PER_SPAN = 2


class ConsensusSpan(NamedTuple):
    """The computed consensus at some consecutive times."""

    agreed: Rows  # what `agree` gives, which no later time can change
    first_step: int  # the step of the record at which the span begins
    table: pd.DataFrame  # a row for each eddy at each time, with its `step` in the record; the index runs on over spans
    member_tracks: pd.DataFrame  # the members' tracks that make up those eddies; see `member_tracks.py`
    open_ids: np.ndarray  # the ids that an eddy of a later time may still take


def compute_in_spans(
    plan: ConsensusPlan, stored_steps: int = 0, read_stored: Callable[[slice], Rows] | None = None
) -> Iterator[ConsensusSpan]:
    """Compute and yield the consensus, without outlines or profiles, for one span of time after another.

    When later times are appended to a stored result, the agreed eddies (see `agreement.py`) of its `stored_steps` times
    need not be found again. `read_stored` then returns `ConsensusSpan.agreed` for any slice of those steps.
    """
    require_tracks(plan.catalog, "histories")
    plan = plan.without_outlines()
    id_history = IdHistory.empty()
    row_count = 0
    for steps in progress.show(_cut_into_spans(plan.catalog, stored_steps), "Agreeing on eddies"):
        stored = read_stored(steps) if read_stored is not None and steps.start < stored_steps else None
        graph = build_consensus_graph(
            plan, steps, id_history=id_history, stored_agreed=stored, extra_member_values=plan.averaged_variables
        )
        assert graph.with_ids is not None
        block = join_in_time(dask.compute(*graph.with_ids.to_delayed().ravel()))
        assert block.id_history is not None
        id_history = block.id_history

        rows = reported_eddies(block.rows, plan.grid, plan.radius)
        is_reported = plan.grid.reports(block.agreed, plan.radius)
        member_values = {name: values[is_reported] for name, values in block.member_values.items() if name != "age"}
        table = _as_table(rows, plan, steps.start, row_count)
        row_count += len(table)
        member_tracks = tally_member_tracks(rows.columns["eddy_id"], member_values)
        yield ConsensusSpan(block.agreed, steps.start, table, member_tracks, id_history.open_ids)


def _cut_into_spans(chunked: xr.Dataset, forced_cut: int) -> list[slice]:
    """Cut the steps of a chunked catalog into spans that fit in memory.

    There is always a cut just before the step `forced_cut`, so that no span holds both stored and new times.
    """
    # This also refuses times that are out of order.
    step_count = time_steps_of(chunked, warn=False).days.size
    polarity = chunked["polarity"].data
    steps_per_chunk = polarity.chunksize[1]
    slots_per_time_chunk = steps_per_chunk * chunked.sizes["member"] * chunked.sizes["slot"]
    blocks_per_time_chunk = polarity.numblocks[0]
    chunks_that_fit = min(MAX_SLOTS_PER_SPAN // slots_per_time_chunk, MAX_BLOCKS_PER_SPAN // blocks_per_time_chunk)
    steps_per_span = steps_per_chunk * max(chunks_that_fit, _MIN_TIME_CHUNKS_PER_SPAN)
    cuts = sorted({*range(0, step_count, steps_per_span), forced_cut, step_count})
    return [slice(start, stop) for start, stop in zip(cuts, cuts[1:])]


def _as_table(rows: Rows, plan: ConsensusPlan, first_step: int, first_index: int) -> pd.DataFrame:
    """Return a span's rows as `ConsensusSpan.table`, with the dtypes that the lazy consensus has."""
    columns = {"step": first_step + rows.frame}
    for name in schema.in_table_order(plan.columns):
        columns[name] = rows.columns[name].astype(plan.columns[name].dtype)
    columns |= depths.as_column(plan.catalog)
    return pd.DataFrame(columns, index=pd.RangeIndex(first_index, first_index + rows.frame.size))
