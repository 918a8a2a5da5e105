import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.optimize import linear_sum_assignment

import xeddy
from tests import flows
from tests.flows import catalog_of
from tests.seeds import shifted
from xeddy.tracking.assignment import best_matching


def ids(frames, *, periodic=False, time=None, **options):
    """Track one member's frames of (x, y, polarity), and return the track of each core as nested lists."""
    return catalog_of([frames], periodic, time).eddy.track(**options).track.values[0].tolist()


@pytest.mark.parametrize("seed", range(30))
def test_matching_equals_scipys(seed):
    rng = np.random.default_rng(shifted(seed))
    cost = rng.random(rng.integers(1, 25, 2))
    allowed = rng.random(cost.shape) < rng.uniform(0.05, 0.6)
    starts = np.append(0, np.cumsum(allowed.sum(axis=1)))
    matched = best_matching(starts, np.nonzero(allowed)[1].copy(), cost[allowed], cost.shape[1], 0.7)
    rows, columns = linear_sum_assignment(np.where(allowed, np.minimum(cost, 0.7), 0.7))
    expected = cost[rows, columns][(allowed & (cost < 0.7))[rows, columns]]
    assert len(set(matched[matched >= 0])) == (matched >= 0).sum() == expected.size
    assert cost[matched >= 0, matched[matched >= 0]].sum() == pytest.approx(expected.sum())


def test_lifetime_age_and_censoring_of_moving_vortices():
    frames = [[(390e3 + 4e3 * day, 100e3, 20e3, flows.SPIN)] for day in range(9)]
    for day in range(2, 7):
        frames[day].append((200e3, 300e3 - 3e3 * day, 20e3, -flows.SPIN))
    eddies = flows.plane(frames, periodic=True).eddy.track(flows.FIXED).eddy.to_dataframe()
    throughout, passing = (eddies[eddies.polarity == sign] for sign in (1, -1))
    assert (throughout.track.nunique(), set(throughout.lifetime), set(throughout.censored)) == (1, {8}, {True})
    assert (list(passing.age), set(passing.lifetime), set(passing.censored)) == ([0, 1, 2, 3, 4], {4}, {False})


def test_a_track_crosses_the_longitude_seam():
    frames = [((359.8 + 0.08 * day) % 360, -40, 150e3) for day in range(6)]
    tracks = flows.lonlat(np.arange(0, 360, 0.5), np.arange(-48, -32, 0.5), frames).eddy.track(flows.FIXED)
    assert list(tracks.eddy.to_dataframe().lifetime) == [5] * 6


def test_links_are_optimal_where_the_nearest_would_strand_one():
    assert ids([[(100, 100, 1), (109, 100, 1)], [(107, 100, 1), (117, 100, 1)]]) == [[0, 1], [0, 1]]


@pytest.mark.parametrize("apart", [5, 7, 9.9])
def test_an_eddy_at_rest_keeps_its_track_when_one_neighbour_dies_and_another_is_born(apart):
    assert ids([[(100, 100, 1), (100 + apart, 100, 1)], [(100, 100, 1), (100 - apart, 100, 1)]])[1][0] == 0


def test_unrelated_monthly_fields_get_a_warning_unless_eddies_hardly_move():
    fields = xr.concat([flows.turbulence(1, 1, 64, shifted(seed)) for seed in range(3)], "time").assign_coords(
        time=flows.dates(3, "MS")
    )
    with pytest.warns(xeddy.InputWarning, match="mean nothing"):
        fields.eddy.track()
    assert fields.eddy.track(max_distance="0.5 km").lifetime.mean() < 10


def test_a_tracked_consensus_has_only_its_own_lifetimes():
    tracks = flows.turbulence(members=3, seed=shifted(0)).eddy.track().eddy.consensus().eddy.track()
    assert {"lifetime_q05", "lifetime_q95", "censored_share", "lifetime"} & set(tracks) == {"lifetime"}


def test_links_keep_to_one_polarity_and_to_the_distance():
    assert ids([[(100, 100, 1)], [(100, 100, -1)], [(111, 100, -1)], [(120, 100, -1)]]) == [[0], [1], [2], [2]]


def test_a_link_may_always_span_two_cells():
    assert ids([[(100, 100, 1)], [(103.9, 100, 1)], [(108, 100, 1)]], max_distance="1 m") == [[0], [0], [1]]


def test_gaps_are_bridged_up_to_max_gap():
    frames = [[(100, 100, 1)], [], [(118, 100, 1)], [], [], [(120, 100, 1)]]
    assert [ids(frames, max_gap=gap)[2::3] for gap in (0, 1, 2)] == [[[1], [2]], [[0], [1]], [[0], [0]]]


@pytest.mark.parametrize(
    ("time", "days"),
    [
        (flows.dates(3, "3h"), 0.25),
        (flows.dates(3, "MS"), 60),
        (xr.date_range("0101-02-01", periods=3, freq="MS", calendar="noleap"), 59),
        (xr.date_range("2000-02-01", periods=3, freq="MS", calendar="360_day"), 60),
        (pd.to_timedelta([0, 1, 4], "D"), 4),
        (xr.Variable("time", [0, 12, 36], {"units": "hours"}), 1.5),
        (xr.Variable("time", [0, 1, 2], {"Unit": "days since 1500-01-01"}), 2),
    ],
)
def test_lifetime_is_true_elapsed_time_on_any_calendar(time, days):
    tracks = flows.plane([[(200e3, 200e3, 40e3, flows.SPIN)]] * 3, 32, time=time).eddy.track()
    assert list(tracks.eddy.to_dataframe().lifetime) == [days] * 3


def test_the_allowed_distance_grows_with_elapsed_time():
    time = pd.to_datetime(["2020-01-01", "2020-01-02", "2020-01-05", "2020-01-06"])
    assert ids([[(100 + x, 100, 1)] for x in (0, 9, 37, 65)], time=time) == [[0], [0], [0], [1]]


def test_tracks_end_at_a_hole_with_a_warning_that_names_it():
    time = flows.dates(3).append(flows.dates(3) + pd.Timedelta(days=91))
    frames = [[], *[[(100, 100, 1)]] * 4, []]
    with pytest.warns(xeddy.InputWarning, match="2020-01-03 to 2020-04-01"):
        eddies = catalog_of([frames], time=time).eddy.track(max_gap=2).eddy.to_dataframe()
    assert (list(eddies.track), set(eddies.lifetime), set(eddies.censored)) == ([0, 0, 1, 1], {1}, {True})


def test_times_without_units_are_refused_for_tracking_only():
    ds = flows.turbulence(seed=shifted(0)).assign_coords(time=[0, 1, 2])
    assert ds.eddy.identify().eddy.count().min() > 0
    with pytest.raises(xeddy.InputError, match="units="):
        ds.eddy.track()
    assert ds.eddy.standardize(units={"time": "days"}).eddy.track().lifetime.max() == 2


@pytest.mark.parametrize("max_gap", [0, 2])
@pytest.mark.parametrize("chunks", [{"time": 1}, {"time": 4, "member": 2}, {"time": (5, 1, 8)}])
def test_tracks_do_not_depend_on_chunks(max_gap, chunks):
    rng = np.random.default_rng(shifted(3))
    cores = [
        [[(*rng.uniform(0, 60, 2), rng.choice([1, -1])) for _ in range(rng.integers(0, 20))] for _ in range(14)]
        for _ in range(3)
    ]
    catalog = catalog_of(cores)
    expected = catalog.eddy.track(max_gap=max_gap)
    xr.testing.assert_identical(catalog.chunk(chunks).eddy.track(max_gap=max_gap).compute(), expected)
    assert not expected.eddy.to_dataframe().duplicated(["member", "time", "track"]).any()
