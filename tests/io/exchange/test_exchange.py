"""Catalogs are written as atlases, GeoJSON and CSV, and atlases are read back."""

import json

import netCDF4
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import xeddy
from tests import flows
from tests.seeds import shifted


@pytest.fixture(scope="module")
def tracks():
    """Tracks of two members that straddle the prime meridian. The first member has no data on its third day."""
    altimetry = xeddy.tutorial.altimetry(days=6, seed=shifted(0))
    ensemble = altimetry.eddy.perturb(members=2, seed=shifted(0)).compute()
    ensemble = ensemble.assign_coords(lon=ensemble.lon.variable - 15, x=ensemble.x - 15)
    ensemble["ssh"][0, 2] = np.nan
    return ensemble.eddy.track("ssh_contour", linking="overlap", max_gap=1)


def sorted_eddies(catalog):
    """Return a catalog's table in an order that does not depend on its slots."""
    return catalog.eddy.to_dataframe().sort_values(["member", "time", "core_lat"], ignore_index=True)


def test_an_atlas_round_trip_keeps_the_eddies(tracks, tmp_path):
    tracks.eddy.to_atlas(tmp_path)
    before = sorted_eddies(tracks)
    after = sorted_eddies(xeddy.open_atlas(tmp_path))
    exact_columns = ["member", "time", "polarity", "lifetime", "age"]
    pd.testing.assert_frame_equal(before[exact_columns], after[exact_columns])
    np.testing.assert_allclose(after.core_lon, before.core_lon % 360, atol=1e-4)
    np.testing.assert_allclose(after.speed_radius, before.speed_radius, atol=25.1)
    np.testing.assert_allclose(after.amplitude, before.amplitude, atol=5.1e-5)
    assert xeddy.open_atlas(tmp_path).eddy.probability().max() == 1
    with pytest.raises(xeddy.InputError, match="overwrite"):
        tracks.eddy.to_atlas(tmp_path)


def test_the_files_have_the_form_that_py_eddy_tracker_needs(tracks, tmp_path):
    with netCDF4.Dataset(tracks.isel(member=0).eddy.to_atlas(tmp_path)[0]) as file:
        assert file.title == "Cyclonic"
        assert file.rotation_type == -1
        assert set(file.dimensions) == {"obs", "NbSample"}
        assert file["amplitude"].dtype == "u2"
        assert file["effective_radius"].scale_factor == 50
        assert file["speed_average"].units == "m/s"
        track = file["track"][:]
        time = file["time"][:]
        filled = file["observation_flag"][:]
        assert set(np.diff(track)) == {0, 1}
        assert (np.diff(time)[np.diff(track) == 0] == 1).all()
        day_without_data = 25721  # 3 June 2020
        assert (filled[time == day_without_data] == 1).all() and filled.any()
        outline = file["effective_contour_longitude"][:]
        assert (outline[:, 0] == outline[:, -1]).all()
        assert abs(outline - file["longitude"][:][:, None]).max() < 5


def test_what_an_atlas_cannot_hold_is_refused(tracks, tmp_path):
    with pytest.raises(xeddy.InputError, match="amplitude up to"):
        tracks.assign(amplitude=(tracks.amplitude * 1e3).assign_attrs(units="m")).eddy.to_atlas(tmp_path)
    assert not list(tmp_path.iterdir())
    with pytest.raises(xeddy.InputError, match="longitudes"):
        flows.turbulence(seed=shifted(0)).eddy.identify().eddy.to_atlas(tmp_path)


def test_a_real_atlas(data):
    atlas = xeddy.open_atlas(data / "global-2019/*yclonic*.nc")
    assert atlas.eddy.count("cyclonic").item() == 3360
    assert atlas.eddy.count("anticyclonic").item() == 3137
    assert atlas.time == np.datetime64("2019-02-23")


def test_geojson_is_cut_at_the_date_line(tmp_path):
    vortex = flows.lonlat(np.arange(170, 190, 0.25), np.arange(30, 45, 0.25), [(180.2, 38, 150e3)])
    catalog = vortex.eddy.boundaries(flows.FIXED)
    catalog.eddy.to_geojson(tmp_path / "eddies.json")
    (feature,) = json.loads((tmp_path / "eddies.json").read_text())["features"]
    shape = shapely.geometry.shape(feature["geometry"])
    west, _, east, _ = shape.bounds
    assert len(shape.geoms) == 2
    assert (west, east) == (-180, 180)
    assert shape.geoms[0].exterior.is_ccw
    in_metres = shape.area * np.radians(flows.EARTH) ** 2 * np.cos(np.radians(38))
    assert in_metres == pytest.approx(feature["properties"]["area"], rel=0.01)
    assert feature["properties"]["time"] == "2020-01-01"


def test_labels_stay_text_in_csv(tmp_path):
    labels = ["=cmd|'/c calc'!A0", "@sum", "plain"]
    ds = flows.turbulence(members=3, seed=shifted(0)).assign_coords(member=xr.Variable("member", labels))
    ds.eddy.identify().eddy.to_csv(tmp_path / "eddies.csv")
    table = pd.read_csv(tmp_path / "eddies.csv")
    assert list(table.member.unique()) == [f"'{labels[0]}", "'@sum", "plain"]
    assert set(table.polarity) == {1, -1}


def test_an_atlas_keeps_empty_members_and_times_and_no_stale_ones(tracks, tmp_path):
    largest = tracks.where(tracks.radius == tracks.radius.max())
    largest.eddy.to_atlas(tmp_path)
    np.testing.assert_array_equal(xeddy.open_atlas(tmp_path).eddy.count(), largest.eddy.count().fillna(0))
    tracks.isel(member=[1]).eddy.to_atlas(tmp_path, overwrite=True)
    assert xeddy.open_atlas(tmp_path).sizes["member"] == 1


def test_tracks_from_joined_catalogs_are_not_exported(tracks, tmp_path):
    joined = xr.concat([tracks.isel(time=days).eddy.track() for days in (slice(2), slice(3, None))], "time")
    with pytest.raises(xeddy.InputError, match="track"):
        joined.eddy.to_atlas(tmp_path)


def test_times_are_packed_as_py_eddy_trackers_commands_assume(tracks, tmp_path):
    with netCDF4.Dataset(tracks.isel(member=0).eddy.to_atlas(tmp_path)[0]) as file:
        file.set_auto_maskandscale(False)
        assert np.datetime64("1950-01-01") + np.timedelta64(int(file["time"][:].min()), "s") == tracks.time[0]


@pytest.mark.parametrize("first", ["0181-06-01", "2300-06-01"])
def test_model_years_that_an_atlas_cannot_hold_are_refused(tracks, tmp_path, first):
    dates = xr.date_range(first, periods=6, calendar="noleap", use_cftime=True)
    with pytest.raises(xeddy.InputError, match="1678 to 2261"):
        tracks.assign_coords(time=dates).eddy.to_atlas(tmp_path)


def test_an_atlas_is_read_in_its_stated_units(tracks, tmp_path):
    path = tracks.isel(member=0).eddy.to_atlas(tmp_path)[0]
    before = xeddy.open_atlas(path).eddy.to_dataframe()
    with netCDF4.Dataset(path, "a") as file:
        file["amplitude"].units = "cm"
        file["time"].units = "days since 1950-01-11"
    after = xeddy.open_atlas(path).eddy.to_dataframe()
    np.testing.assert_allclose(after.amplitude, before.amplitude / 100, rtol=1e-6)
    assert after.time[0] - before.time[0] == np.timedelta64(10, "D")
