import numpy as np
import pytest
from scipy import stats

import xeddy
from tests.flows import catalog_of
from tests.seeds import shifted
from xeddy.statistics.lifetimes import kaplan_meier

DAYS = 40
MEAN_LIFETIME = 14.0
GOLDEN_RATIO = (1 + np.sqrt(5)) / 2


@pytest.fixture(scope="module")
def tracks():
    """Births at a steady rate since long before the record, each in a place of its own, with gamma lifetimes."""
    rng = np.random.default_rng(shifted(0))
    members = []
    for _ in range(20):
        # Births and lifetimes are spread evenly, from random offsets. Independent draws leave errors of up to 0.033.
        born = np.floor(-90 + (90 + DAYS) * (np.arange(400) + rng.random()) / 400)
        levels = (np.arange(400) * GOLDEN_RATIO + rng.random()) % 1
        died = born + np.floor(stats.gamma.ppf(levels, 2, scale=MEAN_LIFETIME / 2))
        places = [(20 * (k // 20), 20 * (k % 20), 1) for k in range(400)]
        members.append([[places[k] for k in np.flatnonzero((born <= day) & (day <= died))] for day in range(DAYS)])
    return catalog_of(members, periodic=True).eddy.track()


def test_a_known_distribution_is_recovered_though_half_the_tracks_are_censored(tracks, no_compute):
    table = tracks.eddy.to_dataframe().drop_duplicates(["member", "track"])
    assert 0.45 < table.censored.mean() < 0.6
    with no_compute():
        curves = tracks.chunk(member=7, time=9).eddy.survival()
    days = np.arange(30)
    true = stats.gamma.sf(days + 1, 2, scale=MEAN_LIFETIME / 2)
    assert abs(curves.mean("member")[days] - true).max() < 0.025  # 0.004 to 0.009 over six seeds
    assert abs((table.lifetime.to_numpy()[:, None] > days).mean(axis=0) - true).max() > 0.1


def test_the_curve_equals_scipys(tracks):
    table = tracks.isel(member=3).eddy.to_dataframe().drop_duplicates("track").query("not start_censored")
    # One that was last seen at an age is known to outlive the step before.
    sample = stats.CensoredData(table.lifetime[~table.censored], right=table.lifetime[table.censored] - 0.5)
    curve = tracks.eddy.survival()[3]
    np.testing.assert_allclose(curve, stats.ecdf(sample).sf.evaluate(curve.lifetime))
    assert curve.at_risk[0] == len(table) - (table.censored & (table.lifetime == 0)).sum()
    np.testing.assert_allclose(tracks.drop_vars("start_censored").eddy.survival()[3], curve)
    assert tracks.eddy.survival("anticyclonic").isnull().all()


@pytest.mark.parametrize(
    "part", [lambda c: c.isel(time=slice(5, None)), lambda c: c.where(c.age > 3), lambda c: c.isel(time=9)]
)
def test_the_histogram_counts_each_track_that_is_present(tracks, part):
    table = part(tracks).eddy.to_dataframe().drop_duplicates(["member", "track"])
    counts = part(tracks.chunk(time=7)).eddy.distribution(bins=np.arange(DAYS)).sum("member")
    np.testing.assert_array_equal(counts, np.bincount(table.lifetime.astype(int), minlength=DAYS))


def test_a_consensus_does_not_take_lower_bounds_for_lifetimes():
    catalog = catalog_of([[[(100, 100, 1)]]] * 5)
    catalog["lifetime"] = catalog.core_x.copy(data=np.reshape([1.0, 2, 3, 10, 20], (5, 1, 1)))
    catalog["censored"] = catalog.lifetime < 5
    assert catalog.eddy.consensus().lifetime[0, 0] == 10


def test_a_weight_stands_for_that_many_equal_tracks():
    lifetime = np.array([3.0, 1, 2, 2, 1, 4])
    censored = np.array([False, False, True, False, False, True])
    group = np.array([0, 0, 0, 0, 1, 1])
    weights = np.array([2, 3, 1, 4, 1, 3])
    order, surviving = kaplan_meier(lifetime, censored, group, weights)
    assert order.tolist() == [1, 2, 3, 0, 4, 5]
    # In the first group 3 of 10 die, one is lost, 4 of the other 6 die, and then the last 2.
    np.testing.assert_allclose(surviving, [0.7, 0.7, 0.7 / 3, 0, 0.75, 0.75])
    _, one_by_one = kaplan_meier(*(np.repeat(values, weights) for values in (lifetime, censored, group)))
    np.testing.assert_allclose(one_by_one[np.cumsum(weights[order]) - 1], surviving)


def test_survival_needs_tracks():
    with pytest.raises(xeddy.InputError, match="track"):
        catalog_of([[[]]]).eddy.survival()
