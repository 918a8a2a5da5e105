"""Selecting a region changes no answer about a place inside it."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xeddy
from tests import flows
from tests.seeds import shifted

REGION = (11.3, 14.2, -40.8, -38.1)
OUTSIDE = ("outside_slot", "whole_x", "whole_y", "whole_water_byte")


@pytest.fixture(scope="module")
def whole():
    ensemble = xeddy.tutorial.altimetry(days=4, size=48, seed=shifted(0)).eddy.perturb(members=4, seed=shifted(0))
    return ensemble.eddy.track("ssh_contour").compute()


@pytest.fixture(scope="module")
def part(whole):
    return whole.eddy.select(region=REGION)


@pytest.fixture(scope="module")
def floats():
    lon, lat = np.meshgrid(np.linspace(11.301, 14.199, 12), np.linspace(-40.799, -38.101, 12))
    return pd.DataFrame({"time": "2020-06-02", "lon": lon.ravel(), "lat": lat.ravel()})


def in_region(table):
    return table.query("11.3 <= core_lon <= 14.2 and -40.8 <= core_lat <= -38.1").reset_index(drop=True)


def assert_same_map(part, whole, name="probability", **options):
    of_part = getattr(part.eddy, name)(**options)
    of_whole = getattr(whole.eddy, name)(**options).sel(x=of_part.x, y=of_part.y)
    np.testing.assert_array_equal(of_part, of_whole)


def test_maps_and_points_are_those_of_the_whole_catalog(whole, part, floats):
    assert_same_map(part, whole, "occupancy")
    assert_same_map(part, whole, radius="250 km")
    pd.testing.assert_frame_equal(part.eddy.colocate(floats), whole.eddy.colocate(floats))
    corner = {"lon": 11.301, "lat": -38.101, "radius": "150 km"}
    xr.testing.assert_equal(part.eddy.occurrence(**corner), whole.eddy.occurrence(**corner))
    with pytest.raises(xeddy.InputError, match="outside"):
        part.eddy.occurrence(lon=15, lat=-39)


def test_an_eddy_on_the_border_is_not_halved(whole):
    agreed = whole.eddy.consensus().eddy.to_dataframe()
    eddy = agreed.query("members == 4 and 11 < core_lon < 15").iloc[0]
    part = whole.eddy.select(region=(eddy.core_lon - 1e-6, 20, -50, -30))
    expected = agreed[agreed.core_lon >= eddy.core_lon - 1e-6].reset_index(drop=True)
    pd.testing.assert_frame_equal(part.eddy.consensus().eddy.to_dataframe(), expected)
    assert set(part.eddy.histories().eddy_id) == set(expected.eddy_id)
    xr.testing.assert_equal(part.eddy.follow(eddy_id=eddy.eddy_id), whole.eddy.follow(eddy_id=eddy.eddy_id))


def test_the_regions_variables_hold_only_its_own_eddies(whole, part):
    expected = in_region(whole.eddy.to_dataframe())
    assert int((part.polarity != 0).sum()) == len(expected)
    assert float(part.radius.mean()) == pytest.approx(expected.radius.mean())
    assert set(part.radius.coords) == set(whole.radius.coords)


def test_further_selections_hold_for_the_surroundings_too(whole, part, no_compute):
    limits = {"polarity": 1, "min_radius": "30 km", "start": "2020-06-02"}
    with no_compute():
        smaller = part.chunk(time=2).eddy.select(region=(12, 20, -40, -30), **limits).isel(member=1)
        smaller.eddy.occupancy()
    assert (float(smaller.x[0]), float(smaller.x[-1])) == (12, 14.125)
    assert_same_map(smaller, whole.eddy.select(**limits).isel(member=1), radius="150 km")


def test_the_surroundings_survive_a_store(whole, part, tmp_path):
    part.to_netcdf(tmp_path / "part.nc")
    with xr.open_dataset(tmp_path / "part.nc") as stored:
        assert_same_map(stored, whole, radius="150 km")


def test_a_periodic_plane_still_wraps_around_its_region():
    axis = {"units": "m", "modulo": 320e3}
    coords = {name: (name, np.arange(32) * 10e3, axis) for name in ("y", "x")}
    rest = xr.Dataset({name: (("y", "x"), np.full((32, 32), 1e-3), {"units": "m/s"}) for name in "uv"}, coords)
    whole = rest.eddy.perturb("5 cm/s", members=3, seed=shifted(0)).eddy.identify()
    assert_same_map(whole.eddy.select(region=(0, "250 km", 0, "100 km")), whole, radius="60 km")


def test_a_region_across_the_seam_sees_an_eddy_beside_it():
    ds = flows.lonlat(np.arange(0, 360, 1.0), np.arange(30, 46, 1.0), [(354, 38, 300e3)])
    part = ds.eddy.identify(flows.FIXED).eddy.select(region=(-5, 10, 30, 45))
    assert part.eddy.count().sum() == 0
    assert part.eddy.probability("150 km").isel(time=0, x=0).sel(y=38) == 1


def test_what_lost_eddies_may_reach_is_unknown_and_the_rest_is_right(whole, part, floats):
    filtered = part.where(part.radius > 30e3).eddy.select(start="2020-06-01")
    expected = whole.eddy.select(min_radius="30 km")
    # With a large eddy, every float may be too near the border, which gets a warning of its own.
    with pytest.warns(xeddy.InputWarning, match="lost the eddies around it|rows get NaN"):
        maps = [filtered.eddy.probability("40 km"), filtered.eddy.occupancy()]
        # Its consensus has fewer eddies than the whole's, and so numbers them in another way.
        located = filtered.eddy.colocate(floats).drop(columns="eddy_id")
        agreed = filtered.eddy.consensus().eddy.to_dataframe()
    assert maps[0].notnull().any()
    for found, right in zip(maps, [expected.eddy.probability("40 km"), expected.eddy.occupancy()]):
        assert found.isel(x=0).isnull().all()
        assert abs(found - right).fillna(0).max() == 0
    right = expected.eddy.colocate(floats).drop(columns="eddy_id")
    pd.testing.assert_frame_equal(located.fillna(right), right)
    assert agreed.core_lon.isin(expected.eddy.consensus().eddy.to_dataframe().core_lon).all()
    with pytest.warns(xeddy.InputWarning), pytest.raises(xeddy.InputError, match="lost"):
        filtered.eddy.follow(eddy_id=0)
    with pytest.warns(xeddy.InputWarning, match="tracks end at its border"):
        filtered.eddy.track()


def test_a_region_that_states_nothing_is_noticed_by_its_eddies(whole):
    eddy = whole.eddy.to_dataframe().query("closed and 11 < core_lon < 14").iloc[0]

    unmarked = whole.eddy.select(region=(eddy.core_lon - 1e-6, 20, -50, -30)).drop_dims(OUTSIDE)
    del unmarked.attrs["selected_region"]
    with pytest.warns(xeddy.InputWarning, match="Select it again"):
        unmarked.eddy.occupancy()


def test_tracking_may_come_before_or_after(part):
    xr.testing.assert_equal(part.eddy.track(), part)


def test_pieces_are_joined_and_tracked_as_the_whole_is(whole, part):
    early = whole.isel(time=slice(2), slot=slice(60)).eddy.select(region=REGION)
    joined = xeddy.concat([early, part.isel(time=slice(2, 4))], "time")
    xr.testing.assert_equal(joined, part)


def test_regions_join_across_a_change_of_longitudes(whole, part):
    late = whole.isel(time=slice(2, None))
    turned = {name: late[name].copy(data=late[name].data - 360) for name in ("x", "lon", "core_lon")}
    joined = xeddy.concat([part.isel(time=slice(2)), late.assign(turned).eddy.select(region=REGION)], "time")
    xr.testing.assert_equal(joined[["track", "lifetime"]], part[["track", "lifetime"]])
    np.testing.assert_allclose(joined.outside_core_lon, part.outside_core_lon, atol=1e-4)
    assert_same_map(joined, whole, radius="150 km")
