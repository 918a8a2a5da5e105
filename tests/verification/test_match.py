import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

import xeddy
from tests import flows
from tests.seeds import shifted
from tests.verification.eddies import catalog_at, day, lattice, moved_north, scattered, tally


def best_pairs(first, second, radius):
    """Return the most pairs that two tables can make, by Hopcroft and Karp, and their least summed distance."""
    distance = flows.separation(
        first.lon.values[:, None], first.lat.values[:, None], second.lon.values, second.lat.values
    )
    may_pair = (distance <= radius) & (first.polarity.values[:, None] == second.polarity.values)
    most = (maximum_bipartite_matching(csr_array(may_pair)) >= 0).sum()
    chosen = linear_sum_assignment(np.where(may_pair, distance, 1e4 * radius))
    return most, distance[chosen][may_pair[chosen]].sum()


@pytest.mark.parametrize("lon", [(0, 6), (177, 183)], ids=["plain", "across the date line"])
def test_there_are_as_many_pairs_as_can_be_made_and_those_are_the_closest(lon):
    random = np.random.default_rng(shifted(0))
    where = {"lon": lon, "lat": (60, 63)}
    members = [scattered(random, count, **where, member=number) for number, count in enumerate([90, 60, 120, 1])]
    truth = scattered(random, 90, **where)
    # The reference writes its longitudes in the other convention, on another grid.
    west = truth.assign(lon=(truth.lon + 180) % 360 - 180)
    reference = catalog_at(west, lon=(lon[0] - 361, lon[1] - 359), lat=(59, 64), step=0.2)
    pairs = xeddy.match(catalog_at(pd.concat(members), **where), reference)
    for eddies, (_, own) in zip(members, pairs.groupby("member"), strict=True):
        most, least_distance = best_pairs(eddies, truth, 50e3)
        assert tally(own) == (most, len(truth) - most, len(eddies) - most)
        assert own.distance.sum() == pytest.approx(least_distance)
        assert own.reference_core_lat.dropna().is_unique and own.core_lat.dropna().is_unique


def test_a_pair_gives_way_so_that_two_can_be_made():
    """The nearest pair is 1 km apart, and would leave the other two eddies 79 km apart."""
    forecast = moved_north(pd.DataFrame({"lon": 5.0, "lat": 35.0, "polarity": [1, 1]}), np.array([0, 40]))
    truth = moved_north(forecast, -39)
    pairs = xeddy.match(catalog_at(forecast), catalog_at(truth))
    np.testing.assert_allclose(pairs.distance, [39e3, 39e3])


def test_a_row_has_the_variables_of_both_eddies():
    forecast = catalog_at({"lon": [5, 9], "lat": 35, "polarity": [1, -1], "radius": [10.0, 20]})
    truth = catalog_at({"lon": [9, 5], "lat": 35.1, "polarity": [1, 1], "amplitude": [0.3, 0.4]})
    pairs = xeddy.match(forecast, truth).set_index("outcome")
    assert list(pairs.columns[:4]) == ["member", "time", "polarity", "distance"]
    assert pairs.polarity.to_dict() == {"hit": 1, "false_alarm": -1, "miss": 1}
    np.testing.assert_allclose(pairs.radius[["hit", "false_alarm", "miss"]], [10, 20, np.nan])
    np.testing.assert_allclose(pairs.reference_amplitude[["hit", "false_alarm", "miss"]], [0.4, np.nan, 0.3])
    np.testing.assert_allclose(pairs.distance[["hit", "miss"]], [np.radians(0.1) * flows.EARTH, np.nan])


def test_a_users_dates_and_names_are_missing_where_there_is_no_eddy():
    truth = catalog_at({"lon": [5, 9], "lat": 35, "polarity": 1})
    forecast = truth.isel(slot=[0])
    forecast["born"] = (forecast.polarity.dims, [[[day(-3).to_datetime64()]]])
    forecast["name"] = (forecast.polarity.dims, [[["Ann"]]])
    hit, miss = xeddy.match(forecast, truth)[["born", "name"]].to_numpy()
    assert list(hit) == [day(-3), "Ann"] and pd.isna(miss).all()


def test_distances_wrap_round_a_periodic_plane():
    first, second = ([[[(x, 100, 1)]]] for x in (398, 3))
    assert xeddy.match(*(flows.catalog_of(cores, periodic=True) for cores in (first, second))).distance.item() == 5e3
    assert tally(xeddy.match(flows.catalog_of(first), flows.catalog_of(second))) == (0, 1, 1)


def test_only_what_both_cover_counts():
    """Every eddy is on both sides, so any lone eddy would be one that the other side could not have had."""
    eddies = pd.concat([lattice(member=member, time=day(number)) for member in (0, 1) for number in range(3)])

    def forecast_has_data(member, time, lon, lat):
        return (lat > 35) & ~((member == 1) & (time == 1))

    seen = eddies[(eddies.lat > 35) & ~((eddies.member == 1) & (eddies.time == day(1)))]
    forecast = catalog_at(seen, times=day(np.arange(3)), has_data=forecast_has_data)
    true = eddies[(eddies.member == 0) & (eddies.lon < 15) & (eddies.lon > 5) & (eddies.time > day(0))]
    reference = catalog_at(true, lon=(-5, 15), step=0.25, has_data=lambda member, time, lon, lat: lon > 5)
    assert tally(xeddy.match(forecast, reference)) == (3 * 4 * 4, 0, 0)
    assert tally(xeddy.match(reference, forecast.isel(member=0))) == (2 * 4 * 4, 0, 0)


def test_an_eddy_beyond_the_common_water_is_no_partner():
    """The reference's eddy is 18 km from the forecast's, and 9 km beyond the forecast's edge."""
    forecast = catalog_at({"lon": [9.9], "lat": 35, "polarity": 1}, lon=(0, 10))
    reference = catalog_at({"lon": [10.1], "lat": 35, "polarity": 1})
    assert tally(xeddy.match(forecast, reference)) == (0, 0, 1)


def test_a_selected_region_ends_exactly_at_its_border():
    """One column of eddies is just inside the border in a cell whose centre is outside, and one the other way round."""
    eddies = catalog_at(lattice())
    for west, east, inside in [(3.78, 8.78, 2), (3.82, 8.82, 2)]:
        region = eddies.eddy.select(region=(west, east, 30, 45))
        assert tally(xeddy.match(region, eddies)) == tally(xeddy.match(eddies, region)) == (6 * inside, 0, 0)


@pytest.mark.parametrize(
    ("forecast_times", "reference_times", "compared"),
    [
        (day(np.arange(4) + 0.5), day(np.arange(1, 6)), [1.5, 2.5, 3.5]),
        (day(np.arange(4) + 0.75), day(np.arange(1, 6)), [1.75, 2.75, 3.75]),
        (day(np.arange(4)), day(np.arange(1, 6) + 0.75), [1, 2, 3]),
        (day(np.arange(10)), day(np.array([1, 8, 15])), [1, 8]),
        (day(np.array([1, 8, 15])), day(np.arange(10)), [1, 8]),
        (day(np.arange(8) / 4), day(np.arange(3)), [0, 1]),
        (day(np.arange(5)), day(np.array([0, 1, 3, 4])), [0, 1, 3, 4]),
    ],
    ids=["noon", "evening", "evening reference", "weekly reference", "weekly forecast", "6-hourly", "a missing day"],
)
def test_each_day_is_compared_once_and_with_the_same_day(forecast_times, reference_times, compared):
    """The eddy is at another longitude each day."""
    forecast, reference = (
        catalog_at({"time": times, "lon": times.day.to_numpy(), "lat": 35, "polarity": 1})
        for times in (forecast_times, reference_times)
    )
    pairs = xeddy.match(forecast, reference)
    assert list(pairs.time) == list(day(np.array(compared)))
    assert set(pairs.outcome) == {"hit"}


def test_sides_with_nothing_in_common_are_refused():
    eddies = catalog_at(lattice())
    weekly = catalog_at(pd.concat([lattice(time=day(number)) for number in (0, 7, 14)]))
    elsewhere = lattice(time=day(0)).assign(lon=lambda table: table.lon + 100)
    dry = catalog_at(lattice()[:0], members=1, times=[day(0)], has_data=lambda member, time, lon, lat: lon < 0)
    for forecast, reference, cause in [
        (eddies, catalog_at(lattice(time=day(1))), "no time in common"),
        (weekly, weekly.assign_coords(time=weekly.time + np.timedelta64(2, "D")), "no time in common"),
        (eddies, eddies.assign_coords(time=("time", [0.0], {"units": "day"})), "no time in common"),
        (eddies, catalog_at(elsewhere, lon=(100, 120)), "no place in common"),
        (eddies, elsewhere, "no place in common"),
        (eddies, dry, "no place in common"),
        (eddies, flows.catalog_of([[[(5, 5, 1)]]]), "lies on a plane"),
        (eddies, xeddy.tutorial.altimetry(days=1, size=16), "holds fields"),
        (eddies, eddies.core_lon, "DataArray"),
    ]:
        with pytest.raises(xeddy.InputError, match=cause):
            xeddy.match(forecast, reference)


@pytest.mark.parametrize("compare", [xeddy.match, xeddy.verify])
def test_an_eddy_with_no_position_is_refused(compare):
    eddies = catalog_at(lattice())
    masked = eddies.assign(core_lon=eddies.core_lon.where(eddies.slot > 0))
    for sides in ((eddies, masked), (masked, eddies)):
        with pytest.raises(xeddy.InputError, match="no 'core_lon'"):
            compare(*sides)
    assert tally(xeddy.match(eddies, masked.where(np.isfinite(masked.core_lon)))) == (47, 0, 1)


def test_a_sea_with_no_eddy_is_no_error():
    empty = catalog_at(lattice()[:0], members=1, times=[day(0)])
    assert tally(xeddy.match(empty, empty)) == (0, 0, 0)
    assert tally(xeddy.match(empty, catalog_at(lattice()))) == (0, 48, 0)


def test_the_same_members_are_paired_with_themselves_in_any_order():
    eddies = catalog_at(
        pd.concat([moved_north(lattice(member=member), 60 * member) for member in range(3)]), lat=(30, 47)
    )
    pairs = xeddy.match(eddies, eddies.isel(member=[2, 0, 1]).chunk(member=1))
    assert tally(pairs) == (3 * 48, 0, 0)
    assert pairs.distance.max() == 0


def test_members_are_paired_with_themselves_in_unobserved_water_too():
    eddies = catalog_at(pd.concat([lattice(member=member) for member in range(2)]))
    spread_ratio = (eddies.x > 10).broadcast_like(eddies.y).astype(float).expand_dims("time").variable
    posterior = eddies.assign_coords(spread_ratio=spread_ratio)
    assert tally(xeddy.match(posterior, posterior)) == (2 * 48, 0, 0)


def test_a_curvilinear_grid_covers_only_its_own_cells():
    """A turned square is a diamond, so its corners of longitude and latitude are outside it, as is the antipode."""
    across, along = np.meshgrid(np.linspace(-3, 3, 31), np.linspace(-3, 3, 31))
    coords = {
        "lon": (("y", "x"), 10 + across - along),
        "lat": (("y", "x"), across + along),
        "x": range(31),
        "y": range(31),
    }
    turned = (
        catalog_at({"lon": [10], "lat": 0, "polarity": 1}).drop_vars(["x", "y", "lon", "lat"]).assign_coords(coords)
    )
    world = catalog_at(
        {"lon": [10, 13, 14, 190], "lat": [0, 2, 4, 0], "polarity": 1}, lon=(0, 360), lat=(-20, 20), step=2
    )
    pairs = xeddy.match(turned, world)
    assert pairs.set_index("reference_core_lon").outcome.to_dict() == {10: "hit", 13: "miss"}


# Tables and atlases


TABLE = {"time": "2020-01-01", "lon": [5.0, 9, 13], "lat": 35.0}


@pytest.mark.parametrize(
    "polarity",
    [
        {"polarity": [1, -1, 1]},
        {"Polarity": ["Cyclonic", "anti-cyclonic", " cyclone"]},
        {"polarity": ["C", "A", "CE"]},
        {"cyclonic_type": [-1, 1, -1]},
    ],
)
def test_a_table_may_name_polarities_in_the_usual_ways(polarity, tmp_path):
    eddies = catalog_at({"lon": [5, 9], "lat": 35, "polarity": [1, -1]})
    table = pd.DataFrame(TABLE | polarity | {"name": ["Ann", "Bo", "Cy"], "radius (km)": [10.5, 20, 30]})
    table.to_csv(tmp_path / "eddies.csv", sep=";", decimal=",", index=False)
    for reference in (table, tmp_path / "eddies.csv"):
        pairs = xeddy.match(eddies, reference)
        assert list(zip(pairs.outcome, pairs.reference_name)) == [("hit", "Ann"), ("hit", "Bo"), ("miss", "Cy")]
        assert list(pairs.reference_radius) == [10_500, 20_000, 30_000]


def test_bad_tables_are_refused_and_bad_rows_are_counted():
    eddies = catalog_at({"lon": [5, 9], "lat": 35, "polarity": 1})
    for table, cause in [(TABLE, "no column 'polarity'"), (TABLE | {"polarity": [0, 1, 1]}, "names no polarity")]:
        with pytest.raises(xeddy.InputError, match=cause):
            xeddy.match(eddies, pd.DataFrame(table))
    with pytest.warns(xeddy.InputWarning, match="Left out 1 of the table's 3 rows"):
        pairs = xeddy.match(eddies, pd.DataFrame(TABLE | {"polarity": [1, None, 1], "interpolated": [0, 0, 1]}))
    assert tally(pairs) == (1, 0, 1)


def test_a_table_of_one_region_gets_a_warning_against_a_wider_sea():
    random = np.random.default_rng(shifted(0))
    table = scattered(random, 200, time=day(0))
    xeddy.match(catalog_at(scattered(random, 200)), table)
    with pytest.warns(xeddy.InputWarning, match="cover every place"):
        xeddy.match(catalog_at(scattered(random, 200, lon=(0, 90)), lon=(0, 90)), table)


def test_a_catalog_matches_its_own_table_atlas_store_and_consensus(tmp_path):
    eddies = xeddy.tutorial.altimetry(days=3, size=40).eddy.track("ssh_contour")
    eddies.eddy.to_csv(tmp_path / "eddies.csv")
    eddies.eddy.to_atlas(tmp_path / "atlas")
    eddies.to_zarr(tmp_path / "out" / "catalog.zarr")
    count = int(eddies.eddy.count().sum())
    others = [tmp_path / name for name in ("eddies.csv", "atlas", "out")]
    for other in [*others, eddies.eddy.to_dataframe(), eddies.eddy.consensus(), eddies.where(eddies.radius > 0)]:
        for pairs in (xeddy.match(eddies, other), xeddy.match(other, eddies)):
            assert tally(pairs) == (count, 0, 0)
            assert pairs.distance.max() < 100


def test_the_mediterranean_atlas(data):
    """py-eddy-tracker's atlas has 10,510 observed eddies, of which height contours find 91% within 25 km."""
    heights = xr.open_dataset(data / "med-2005" / "dt_med_allsat_phy_l4_2005T2.nc")
    eddies = heights.eddy.identify("ssh_contour", max_eddies=250)
    pairs = xeddy.match(eddies, data / "med-2005" / "atlas.csv", radius="25 km")
    hits, misses, false_alarms = tally(pairs)
    assert hits + misses == 10_510
    assert misses == pytest.approx(939, abs=5) and false_alarms == pytest.approx(2965, abs=5)
    assert pairs.distance.median() == pytest.approx(5.8e3, abs=50)
