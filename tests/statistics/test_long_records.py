"""What is done a part at a time, so that decades fit in memory, equals the same done at once."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.flows import catalog_of
from tests.seeds import shifted
from xeddy.plot.report import eddies as report_eddies
from xeddy.statistics import consensus_spans, histories
from xeddy.statistics.consensus_plan import ConsensusPlan

DAYS = 120


@pytest.fixture(scope="module")
def catalog():
    """Eddies that come and go, each in a place of its own. Each of four members misses one in ten."""
    rng = np.random.default_rng(shifted(0))
    born = rng.integers(-20, DAYS, 100)
    died = born + rng.integers(1, 60, 100)

    def frame(day):
        seen = np.flatnonzero((born <= day) & (day <= died) & (rng.random(100) < 0.9))
        return [(40 * (k // 10) + rng.random(), 40 * (k % 10), 1) for k in seen]

    cores = catalog_of([[frame(day) for day in range(DAYS)] for _ in range(4)], periodic=True)
    return cores.assign(radius=cores.core_x * 0 + rng.uniform(1e3, 2e3, cores.core_x.shape))


@pytest.fixture
def short_blocks(monkeypatch):
    monkeypatch.setattr("xeddy.core.blocks.frames_per_chunk", lambda cells: 8)


def test_no_task_of_tracking_gathers_a_members_blocks(catalog, short_blocks):
    lifetime = catalog.chunk(member=2, time=4).eddy.track().lifetime.data
    needs = dask.core.get_deps(dict(lifetime.dask))[0]
    assert lifetime.numblocks[1] == 30
    assert max(map(len, needs.values())) < 6


def test_survival_block_by_block(catalog, short_blocks):
    tracks = catalog.chunk(member=2, time=4).eddy.track(max_gap=1)
    xr.testing.assert_allclose(tracks.eddy.survival(), tracks.chunk(member=1, time=8).eddy.survival())
    needs = dask.core.get_deps(dict(tracks.eddy.survival().data.dask))[0]
    assert max(map(len, needs.values())) < 15


def test_the_spans_hold_the_lazy_consensus_whether_or_not_some_were_stored(catalog, short_blocks, monkeypatch):
    tracks = catalog.isel(time=slice(22)).eddy.track(max_gap=1).chunk(member=2, time=4)
    plan = ConsensusPlan.from_arguments(tracks)
    monkeypatch.setattr(consensus_spans, "MAX_SLOTS_PER_SPAN", 1)
    spans = list(consensus_spans.compute_in_spans(plan))
    table = pd.concat(span.table for span in spans)
    lazy = tracks.eddy.consensus().eddy.to_dataframe()
    pd.testing.assert_frame_equal(table.drop(columns="step"), lazy.drop(columns="time"))

    stored = {span.first_step: span.agreed for span in spans}
    resumed = consensus_spans.compute_in_spans(plan, spans[-1].first_step, lambda steps: stored[steps.start])
    pd.testing.assert_frame_equal(pd.concat(span.table for span in resumed), table)


def test_only_the_ids_of_a_consensus_need_earlier_times(catalog, short_blocks):
    last = catalog.eddy.track().chunk(member=2, time=4).eddy.consensus().isel(time=-1)

    def task_count(variable):
        (optimized,) = dask.optimize(variable.data)
        return len(optimized.dask)

    assert 10 * task_count(last.lifetime) < task_count(last.eddy_id)


def test_eddies_are_summarized_and_chosen_as_they_end(catalog, short_blocks, monkeypatch):
    plan = ConsensusPlan.from_arguments(catalog.eddy.track(max_gap=1).chunk(member=2, time=4))
    steps = [0, 50]
    monkeypatch.setattr(report_eddies, "MAX_LISTED_EDDIES", 10)
    (whole,) = histories.histories_in_batches(plan, consensus_spans.compute_in_spans(plan))
    monkeypatch.setattr(consensus_spans, "MAX_SLOTS_PER_SPAN", 1)
    monkeypatch.setattr(histories, "MEMBER_TRACKS_PER_BATCH", 1)
    batches = list(histories.histories_in_batches(plan, consensus_spans.compute_in_spans(plan)))
    assert len(batches) > 5
    pd.testing.assert_frame_equal(histories.join_histories([batch.histories for batch in batches]), whole.histories)

    shown = report_eddies.choose_reported_eddies(batches[:1], steps)
    for batch in batches[1:]:
        shown = report_eddies.choose_reported_eddies([shown, batch], steps)
    at_once = report_eddies.choose_reported_eddies([whole], steps)
    assert shown.histories.eddy_id.tolist() == at_once.histories.eddy_id.tolist()
    pd.testing.assert_frame_equal(shown.table, at_once.table)
    assert len(shown.table) < len(whole.table) / 2
