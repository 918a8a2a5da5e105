"""Tracks and the ids of a consensus end at the same holes, which are measured in time."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xeddy
from tests.flows import catalog_of

LONE = [(200, 200, 1)]
CROWD = [(100 + 40 * k, 200, 1) for k in range(6)]


def tracked(days, frames, **options):
    time = pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xeddy.InputWarning)
        return catalog_of([frames] * 2, time=time).eddy.track(**options)


def count_tracks(tracks):
    return tracks.eddy.to_dataframe().track.nunique()


RECORDS = [
    pytest.param([0, 1, 2, 4, 5, 6], CROWD, 6, id="a missing day"),
    pytest.param([0, 31, 59, 90, 151, 181], LONE, 1, id="a missing month"),
    pytest.param([0, 7, 14, 28, 35], LONE, 1, id="a missing week"),
    pytest.param([0, 0.01, 0.02, 1, 1.01, 3.5, 3.51], CROWD, 6, id="overpasses"),
    pytest.param([0, 1, 2, 9, 10, 11], LONE, 1, id="a long step with no neighbour"),
    pytest.param([0, 1, 2, 9, 10, 11], CROWD, 12, id="a long step among neighbours"),
    pytest.param([0, 1, 2, 365, 366], LONE, 2, id="a hole"),
    pytest.param([*range(10), *range(30, 600, 30)], LONE, 1, id="days and then more months"),
    pytest.param([*range(30), *range(60, 360, 30)], LONE, 1, id="days and then fewer months"),
]


@pytest.mark.parametrize(("days", "frame", "expected"), RECORDS)
def test_tracks_end_only_where_an_eddy_cannot_be_followed(days, frame, expected):
    assert count_tracks(tracked(days, [frame] * len(days))) == expected


def test_a_long_step_among_neighbours_is_named_and_censors_in_any_chunks():
    time = pd.Timestamp("2020-01-01") + pd.to_timedelta([0, 1, 2, 3, 10, 11, 12], "D")
    catalog = catalog_of([[[], [], CROWD, CROWD, CROWD, [], []]], time=time)
    with pytest.warns(xeddy.InputWarning, match="2020-01-04 to 2020-01-11"):
        tracks = catalog.eddy.track(max_gap=1)
        xr.testing.assert_identical(catalog.chunk(time=1).eddy.track(max_gap=1).compute(), tracks)
    table = tracks.eddy.to_dataframe()
    assert (table.end_censored == (table.time < time[4])).all()
    assert (table.start_censored == (table.time >= time[4])).all()


def test_max_gap_bridges_no_more_time_than_a_hole_lasts():
    tracks = tracked([0, 1, 2, 11, 20, 21, 22], [[], [], LONE, [], LONE, [], []], max_gap=1)
    assert count_tracks(tracks) == 2
    assert tracks.eddy.to_dataframe().censored.all()


@pytest.mark.parametrize(("days", "frame", "expected"), RECORDS)
def test_ids_end_where_tracks_do(days, frame, expected):
    assert len(tracked(days, [frame] * len(days)).eddy.histories()) == expected


@pytest.mark.parametrize(("absent_days", "expected"), [(30, 1), (31, 2)])
def test_an_id_waits_as_long_whether_times_are_empty_or_left_out(absent_days, expected):
    tracks = tracked(np.arange(40), [LONE] * 40)
    is_kept = (np.arange(40) < 3) | (np.arange(40) >= 3 + absent_days)
    emptied = tracks.where(xr.DataArray(is_kept, dims="time"))
    assert len(emptied.eddy.histories()) == expected
    assert len(emptied.isel(time=np.r_[0:5, 25:40]).eddy.histories()) == expected
