"""What is done a part at a time, so that decades fit in memory, equals the same done at once."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.flows import catalog_of
from xeddy.plot import report_eddies
from xeddy.statistics import histories
from xeddy.statistics.consensus import Plan
from xeddy.statistics.lifetimes import survival_of_whole_tracks

DAYS = 120


@pytest.fixture(scope="module")
def catalog():
    """Eddies that come and go, each in a place of its own. Each of four members misses one in ten."""
    rng = np.random.default_rng(0)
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


def test_survival_from_first_cores_alone(catalog, short_blocks):
    tracks = catalog.chunk(member=2, time=4).eddy.track(max_gap=1)
    xr.testing.assert_allclose(survival_of_whole_tracks(tracks), tracks.eddy.survival())


def test_eddies_are_summarized_and_chosen_as_they_end(catalog, short_blocks, monkeypatch):
    plan, steps = Plan.of(catalog.eddy.track(max_gap=1).chunk(member=2, time=4)), [0, 50]
    monkeypatch.setattr(report_eddies, "MOST_EDDIES", 10)
    (whole,) = histories.summarize_spans(plan, histories.walk(plan))
    monkeypatch.setattr(histories, "_MOST_SLOTS", 1)
    monkeypatch.setattr(histories, "_CARRIERS_AT_ONCE", 1)
    parts = list(histories.summarize_spans(plan, histories.walk(plan)))
    assert len(parts) > 5
    pd.testing.assert_frame_equal(histories.in_order_of_id([part.histories for part in parts]), whole.histories)

    shown = report_eddies.choose_shown(parts[:1], steps)
    for part in parts[1:]:
        shown = report_eddies.choose_shown([shown, part], steps)
    at_once = report_eddies.choose_shown([whole], steps)
    assert shown.histories.eddy_id.tolist() == at_once.histories.eddy_id.tolist()
    pd.testing.assert_frame_equal(shown.table, at_once.table)
    assert len(shown.table) < len(whole.table) / 2
