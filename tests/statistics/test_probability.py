import numpy as np
import pytest

import xeddy
from tests import flows
from tests.flows import SIDE, catalog_of
from tests.seeds import shifted


@pytest.mark.parametrize(("polarity", "signs"), [(None, (1, -1)), ("cyclonic", (1,)), (-1, (-1,))])
def test_probability_and_count_equal_brute_force_on_a_torus(polarity, signs):
    catalog = flows.turbulence(members=5, seed=shifted(0)).eddy.identify()
    chosen = catalog.polarity.isin(signs)
    dx, dy = ((catalog[f"core_{axis}"] - catalog[axis] + SIDE / 2) % SIDE - SIDE / 2 for axis in "xy")
    expected = ((np.hypot(dx, dy) <= 25e3) & chosen).any("slot").mean("member").transpose("time", "y", "x")
    found = catalog.chunk(member=2).eddy.probability(radius="25 km", polarity=polarity)
    np.testing.assert_allclose(found, expected)
    np.testing.assert_allclose(found.base_rate, expected.mean(["y", "x"]))
    np.testing.assert_array_equal(catalog.eddy.count(polarity), chosen.sum("slot"))


def test_probability_on_the_sphere_uses_great_circles_and_leaves_land_out():
    ensemble = (
        xeddy.tutorial.altimetry(days=1, size=40, seed=shifted(0)).eddy.perturb(members=4, seed=shifted(0)).compute()
    )
    catalog = ensemble.eddy.identify()
    lon, lat = (catalog[name].values[:, 0, :, None, None] for name in ("core_lon", "core_lat"))
    near = flows.separation(catalog.lon.values, catalog.lat.values[:, None], lon, lat) <= 30e3
    expected = np.where(ensemble.u[0, 0].notnull(), near.any(axis=1).mean(axis=0), np.nan)
    found = catalog.eddy.probability(radius="30 km")[0]
    np.testing.assert_allclose(found, expected)
    assert found.base_rate == pytest.approx(float(found.weighted(np.cos(np.radians(found.y))).mean()))
    assert catalog.eddy.probability().attrs["radius"] == pytest.approx(1.5 * np.radians(flows.EARTH) / 8)


def test_a_member_without_data_is_left_out_of_that_times_denominator():
    one = flows.plane([[(200e3, 200e3, 30e3, flows.SPIN)]] * 3, 64)
    ds = one.expand_dims(member=4).copy(deep=True)
    ds["u"][0, 1], ds["u"][:, 2] = np.nan, np.nan
    ds["u"][1, :2], ds["v"][1, :2] = 0.1, 0.1
    catalog = ds.eddy.identify()
    expected = [3 / 4, 2 / 3, np.nan]
    np.testing.assert_allclose(catalog.eddy.probability().sel(x=200e3, y=200e3), expected)
    np.testing.assert_allclose(catalog.eddy.occurrence(x=200e3, y=200e3).probability, expected)
    np.testing.assert_allclose(catalog.eddy.consensus().probability[:, 0], expected)
    np.testing.assert_allclose(catalog.eddy.count().mean("member"), expected)


def test_occurrence_gives_each_members_nearest_core():
    cores = [[[(100, 108, 1), (103, 100, -1)]], [[(111, 100, 1)]], [[]], [[(94, 100, 1)]]]
    found = catalog_of(cores).eddy.track().eddy.occurrence(x="100 km", y="100 km", time="2020-01-01")
    assert found.probability == 0.5
    assert found.found.values.tolist() == [True, False, False, True]
    assert found.polarity.values.tolist() == [-1, 0, 0, 1]
    assert found.track.values.tolist() == [1, -1, -1, 0]
    np.testing.assert_allclose(found.distance, [3e3, np.nan, np.nan, 6e3])


def test_occurrence_takes_either_longitude_convention():
    catalog = flows.lonlat(np.arange(340, 360, 0.5), np.arange(30, 45, 0.5), [(350, 38, 200e3)]).eddy.identify()
    assert catalog.eddy.occurrence(lon=-10, lat=38, time="2020-01-01").probability == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": 500e3, "y": 0}, "outside the domain"),
        ({"lon": 5, "lat": 5}, "x= and y="),
        ({"x": 0}, "x= and y="),
        ({"x": 0, "y": 0, "time": "2021-01-01"}, "2020-01-01 to 2020-01-02"),
        ({"x": 0, "y": 0, "time": "soon"}, "as a date"),
        ({"x": 0, "y": 0, "polarity": "left"}, "cyclonic"),
        ({"x": 0, "y": 0, "radius": "-3 km"}, "radius"),
    ],
)
def test_a_bad_question_is_refused(options, message):
    with pytest.raises(xeddy.InputError, match=message):
        catalog_of([[[], []]]).eddy.occurrence(**options)


def test_a_member_with_no_data_at_a_place_is_left_out_there_and_land_is_nan():
    ds = flows.plane([[(100e3, 200e3, 30e3, flows.SPIN), (300e3, 200e3, 30e3, flows.SPIN)]] * 2, 64)
    ds = ds.expand_dims(member=4).copy(deep=True)
    ds["u"][:2, :, :, :32] = ds["u"][:, :, 56:, 56:] = ds["u"][2, 1, :, :32] = np.nan
    ds["u"][3, :, :, 32:56], ds["v"][3, :, :, 32:56] = 1e-4, 1e-4
    tracks = ds.eddy.track(flows.FIXED)
    for x, expected in ((100e3, 1), (300e3, 0.75)):
        assert (tracks.eddy.probability().sel(x=x, y=200e3) == expected).all()
        assert (tracks.eddy.occurrence(x=x, y=200e3).probability == expected).all()
    assert tracks.eddy.consensus(min_probability=0.7).eddy.to_dataframe().probability.tolist() == [1, 0.75] * 2
    assert tracks.eddy.occurrence(x=380e3, y=380e3).probability.isnull().all()
    maps = tracks.eddy.census("50 km")
    np.testing.assert_array_equal(maps.frequency[:, 4, 2], [np.nan, np.nan, 1, 1])
    assert maps.isel(x=-1, y=-1).to_dataarray().isnull().all()
