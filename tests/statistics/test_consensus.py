import numpy as np
import pytest

import xeddy
from tests import flows
from tests.flows import catalog_of
from tests.seeds import shifted


def agreed(members, periodic=False, **options):
    """Return the consensus, as a table, of members that each have one frame of (x, y, polarity)."""
    return catalog_of([[frame] for frame in members], periodic).eddy.consensus(**options).eddy.to_dataframe()


def test_position_spread_and_quantiles_across_a_periodic_edge():
    catalog = catalog_of([[[(x, 100, 1)]] for x in (397, 399, 1, 7)] + [[[]]], periodic=True)
    catalog["area"] = catalog.core_x.copy(data=np.reshape([4e6, 1e6, 3e6, 9e6, np.nan], (5, 1, 1)))
    (eddy,) = catalog.eddy.consensus().eddy.to_dataframe().itertuples()
    assert (eddy.probability, eddy.members, eddy.polarity) == (0.8, 4, 1)
    assert eddy.core_x == pytest.approx(1e3)
    assert eddy.position_spread == pytest.approx(np.std([-3e3, -1e3, 1e3, 7e3]))
    assert (eddy.area_q05, eddy.area, eddy.area_q95) == pytest.approx(
        np.quantile([4e6, 1e6, 3e6, 9e6], [0.05, 0.5, 0.95])
    )


def test_a_member_gives_one_core_and_a_core_serves_one_eddy():
    members = [[(100, 100, 1), (104, 100, 1)], [(101, 100, 1)], [(100, 101, 1)], [(100, 100, -1)]]
    eddies = agreed(members, min_probability=0)
    assert sorted(zip(eddies.polarity, eddies.members)) == [(-1, 1), (1, 1), (1, 3)]
    assert list(agreed(members).probability) == [0.75]


def test_every_core_is_used_once_whatever_the_order_of_members():
    catalog = flows.turbulence(members=8, seed=shifted(0)).eddy.track()
    everything = catalog.eddy.consensus(min_probability=0)
    np.testing.assert_array_equal(everything.members.sum("slot"), catalog.eddy.count().sum("member"))
    shuffled = catalog.isel(member=np.random.default_rng(shifted(0)).permutation(8)).eddy.consensus(min_probability=0)
    for name in ("probability", "core_x", "lifetime_q95"):
        np.testing.assert_allclose(np.sort(shuffled[name]), np.sort(everything[name]))
    likely = catalog.eddy.consensus(min_probability=0.5).eddy.to_dataframe()
    assert len(likely) == (everything.probability >= 0.5).sum()


def test_identical_members_agree_on_their_own_eddies():
    one = flows.turbulence(members=1, seed=shifted(0)).eddy.identify()
    eddies = xeddy.concat([one] * 3, "member").eddy.consensus().eddy.to_dataframe()
    assert set(eddies.probability) == {1}
    np.testing.assert_allclose(np.sort(eddies.area), np.sort(one.eddy.to_dataframe().area))


def test_bad_calls_are_refused():
    with pytest.raises(xeddy.InputError, match="between 0 and 1"):
        agreed([[]], min_probability=50)
    with pytest.raises(xeddy.InputError, match="no members left"):
        catalog_of([[[]]]).eddy.consensus().eddy.probability()
