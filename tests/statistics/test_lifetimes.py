import numpy as np
import pytest
from scipy import stats

import xeddy
from tests.flows import catalog_of

DAYS, MEAN_LIFETIME = 40, 14.0


@pytest.fixture(scope="module")
def tracks():
    """Births at a steady rate since long before the record, each in a place of its own, with gamma lifetimes."""
    rng, members = np.random.default_rng(0), []
    for _ in range(20):
        born = rng.integers(-90, DAYS, 400)
        died = born + np.floor(rng.gamma(2, MEAN_LIFETIME / 2, 400))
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
    assert abs(curves.mean("member")[days] - true).max() < 0.025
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
    found = part(tracks.chunk(time=7)).eddy.distribution(bins=np.arange(DAYS)).sum("member")
    np.testing.assert_array_equal(found, np.bincount(table.lifetime.astype(int), minlength=DAYS))


def test_a_consensus_does_not_take_lower_bounds_for_lifetimes():
    catalog = catalog_of([[[(100, 100, 1)]]] * 5)
    catalog["lifetime"] = catalog.core_x.copy(data=np.reshape([1.0, 2, 3, 10, 20], (5, 1, 1)))
    catalog["censored"] = catalog.lifetime < 5
    assert catalog.eddy.consensus().lifetime[0, 0] == 10


def test_survival_needs_tracks():
    with pytest.raises(xeddy.InputError, match="track"):
        catalog_of([[[]]]).eddy.survival()
