"""The consensus, `follow`, `histories` and `occurrence` speak of the same cores of the same members."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import xeddy
from tests.flows import catalog_of
from tests.seeds import shifted


@pytest.fixture(scope="module")
def tracks():
    """Six noisy members, whose tracks all break on a day with no data. The first has no data in the west."""
    ds = xeddy.tutorial.altimetry(days=6, size=40, seed=shifted(0))
    ds["adt"][2] = np.nan
    members = ds.eddy.perturb("3 cm", members=6, seed=shifted(0)).compute()
    members = members.where((members.member > 0) | (members.x > members.x[12]))
    return members.eddy.boundaries("ssh_contour").eddy.track().compute()


def test_follow_has_the_cores_and_the_probability_of_the_consensus(tracks):
    table = tracks.eddy.consensus().eddy.to_dataframe()
    every_group = tracks.eddy.consensus(min_probability=0).eddy.to_dataframe()
    for history in tracks.eddy.histories().sort_values("times").iloc[[0, 1, -2, -1]].itertuples():
        agreed = table[table.eddy_id == history.eddy_id]
        one = tracks.chunk(member=4, time=4).eddy.follow(eddy_id=history.eddy_id).compute()
        on_those_days = one.sel(time=agreed.time.values)
        np.testing.assert_array_equal(on_those_days.probability, agreed.probability)
        np.testing.assert_array_equal(on_those_days.found.sum("member"), agreed.members)
        np.testing.assert_allclose(on_those_days.amplitude.median("member"), agreed.amplitude, rtol=1e-5)
        assert on_those_days.radius.mean("time").median() == pytest.approx(history.radius, rel=1e-5)
        seen = one.time.where(one.found).transpose("member", "time").to_pandas()
        np.testing.assert_array_equal(one.birth, seen.min(axis=1))
        np.testing.assert_array_equal(one.death, seen.max(axis=1))

        assert one.probability[2].isnull()
        for time, day in one.drop_sel(time=agreed.time.values).groupby("time"):
            assert not day.probability.item() >= 0.5
            if day.found.any():
                same = np.isclose(every_group.core_lat, day.core_lat.mean(), rtol=0, atol=1e-3)
                assert day.probability.item() in every_group[same & (every_group.time == time)].probability.values

        last = agreed.iloc[-1]
        xr.testing.assert_equal(tracks.eddy.follow(lon=last.core_lon, lat=last.core_lat, time=last.time), one)


@pytest.mark.parametrize("outlines", [True, False])
def test_a_place_far_from_the_core_follows_the_eddy_that_it_is_in(outlines):
    catalog = xeddy.tutorial.altimetry(days=2, size=40, seed=shifted(0)).eddy.boundaries("ssh_contour").eddy.track()
    if not outlines:
        catalog = catalog.drop_dims("vertex")
    table = catalog.eddy.consensus("5 km").eddy.to_dataframe()
    eddy = table.loc[table.radius.idxmax()]
    place = {"lon": eddy.core_lon, "lat": eddy.core_lat + 0.4 * eddy.radius / 111e3, "time": eddy.time}
    assert catalog.eddy.occurrence(**place, radius="5 km").probability == 0
    by_id = catalog.eddy.follow(eddy_id=eddy.eddy_id, radius="5 km")
    xr.testing.assert_equal(catalog.eddy.follow(**place, radius="5 km"), by_id)


def test_an_unlikely_day_belongs_to_the_same_eddy_from_any_side():
    # All five members have the eddy on two days. Two have it on the day before, and one on the day after.
    days_with_eddy = [range(4), range(3), (1, 2), (1, 2), (1, 2)]
    cores = [
        [[(100 + member, 100, 1)] if day in days else [] for day in range(5)]
        for member, days in enumerate(days_with_eddy)
    ]
    catalog = catalog_of(cores).eddy.track()
    one = catalog.eddy.follow(eddy_id=0)
    assert one.probability.values.tolist() == [0.4, 1, 1, 0.2, 0]
    for time in catalog.time.values[:4]:
        xr.testing.assert_equal(catalog.eddy.follow(x=102e3, y=100e3, time=time), one)
    xr.testing.assert_equal(catalog.eddy.occurrence(x=102e3, y=100e3).probability, one.probability)
    assert not catalog.eddy.follow(x=102e3, y=100e3, time=catalog.time.values[1], polarity=-1).found.any()


def test_an_eddy_that_is_never_likely_can_be_followed_from_its_place():
    catalog = catalog_of([[[(100, 100, 1)]] * 3, [[]] * 3, [[]] * 3, [[]] * 3]).eddy.track()
    one = catalog.eddy.follow(x=100e3, y=100e3, time=catalog.time.values[1])
    assert one.probability.values.tolist() == [0.25] * 3


def test_the_figure_draws_the_lifetimes_of_histories(monkeypatch):
    # The member's track lasts three days. After a missed day, one of four days takes over the id.
    days = [[(100, 100, 1)]] * 3 + [[]] + [[(100, 100, 1)]] * 4
    catalog = catalog_of([days, days[::-1]]).eddy.track(max_gap=0)
    drawn = []
    monkeypatch.setattr("xeddy.plot.charts.distribution", lambda lifetimes, *_, **__: drawn.append(lifetimes))
    catalog.eddy.plot.follow(eddy_id=0, figure=Figure())
    assert drawn[0].lifetime.median() == catalog.eddy.histories().lifetime.item()


def test_nothing_in_the_consensus_depends_on_the_order_of_the_members():
    # Cores on a coarse lattice tie in every way, and only `cells` tells them apart.
    rng = np.random.default_rng(shifted(0))
    lattice = [(100 + 6 * i, 100 + 6 * j, 1) for i in range(8) for j in range(8)]
    catalog = catalog_of([[rng.permutation(lattice)[:12] for _ in range(3)] for _ in range(6)]).eddy.track()
    catalog["cells"] = catalog.polarity.copy(data=rng.integers(1, 99, catalog.polarity.shape))

    def table(members):
        return members.eddy.consensus(min_probability=0).eddy.to_dataframe()

    expected = table(catalog)
    for _ in range(3):
        relabelled = catalog.isel(member=rng.permutation(6)).assign_coords(member=range(6))
        pd.testing.assert_frame_equal(table(relabelled.chunk(member=4, time=2)), expected, check_exact=True)
