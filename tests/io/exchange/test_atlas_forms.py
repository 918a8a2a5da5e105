"""`open_atlas` reads networks, untracked eddies, META2.0 and py-eddy-tracker's Zarr stores."""

import netCDF4
import numcodecs
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

import xeddy


def atlas(days, **columns):
    """Return an atlas of anticyclones, each a degree east of the one before."""
    columns = {"time": 20000.0 + np.array(days), "longitude": np.arange(len(days)), "latitude": -35.0} | columns
    variables = {name: ("obs", np.broadcast_to(values, len(days)).copy()) for name, values in columns.items()}
    return xr.Dataset(variables, attrs={"rotation_type": 1})


def opened(ds, folder):
    ds.to_netcdf(folder / "atlas.nc")
    return xeddy.open_atlas(folder)


def by_row(catalog):
    """Return a catalog's table in the order of the rows of `atlas`."""
    return catalog.eddy.to_dataframe().sort_values("core_lon", ignore_index=True)


# Two untracked eddies, a path of five days, and a path of two days that splits off it and merges with it again.
NETWORK = atlas(
    [0, 4, 0, 1, 2, 3, 4, 2, 3],
    effective_radius=5e4,
    track=[0, 0, 7, 7, 7, 7, 7, 7, 7],
    segment=[0, 0, 0, 0, 0, 0, 0, 1, 1],
    previous_obs=[-1, -1, -1, 2, 3, 4, 5, 3, 7],
    next_obs=[-1, -1, 3, 4, 5, 6, -1, 8, 6],
)


def test_a_network_has_a_track_for_each_segment_and_its_events(tmp_path):
    catalog = opened(NETWORK, tmp_path)
    eddies = by_row(catalog)
    assert eddies.lifetime.tolist() == [0, 0, 4, 4, 4, 4, 4, 1, 1]
    assert eddies.track.nunique() == 4
    assert eddies.splits.tolist() == [False] * 2 + [True] * 5 + [False] * 2
    assert eddies.merges.tolist() == [False] * 2 + [True] * 7
    events = catalog.eddy.events()[["event", "track", "other", "core_lon"]]
    trunk, branch = eddies.track[[2, 7]]
    assert events.values.tolist() == [["split", branch, trunk, 7], ["merge", branch, trunk, 8]]


def test_the_links_of_a_cut_network_are_not_trusted(tmp_path):
    with pytest.warns(xeddy.InputWarning, match="wrong rows"):
        assert "split_from" not in opened(NETWORK.isel(obs=slice(1, None)), tmp_path)


def test_a_network_with_no_segments_has_no_tracks(tmp_path):
    with pytest.warns(xeddy.InputWarning, match="two eddies at one time"):
        assert "track" not in opened(NETWORK.drop_vars("segment"), tmp_path)


def test_a_file_of_untracked_eddies_beside_tracks(tmp_path):
    atlas([0, 2], effective_radius=5e4, longitude=[8, 9]).to_netcdf(tmp_path / "untracked.nc")
    assert by_row(opened(atlas([0, 1], effective_radius=5e4, track=0), tmp_path)).lifetime.tolist() == [1, 1, 0, 0]


def test_meta2_has_its_speed_radius_for_a_radius(tmp_path):
    ds = atlas([0, 1, 2], speed_radius=80.0, track=0, cyclonic_type=-1, observed_flag=[0, 1, 0]).drop_attrs()
    ds.speed_radius.attrs["units"] = "km"
    ds.observed_flag.attrs["description"] = "(0: observed, 1: interpolated)"
    eddies = by_row(opened(ds, tmp_path))
    assert eddies[["core_lon", "polarity", "radius"]].values.tolist() == [[0, 1, 8e4], [2, 1, 8e4]]


@pytest.mark.parametrize("rotation_type", ["1", "None"])
def test_a_zarr_store_equals_the_netcdf_file(tmp_path, rotation_type):
    ds = NETWORK.assign(effective_contour_latitude=(("obs", "NbSample"), np.full((9, 4), -35.5)))
    group = zarr.open_group(tmp_path / "Anticyclonic.zarr", mode="w", zarr_format=2)
    group.attrs["rotation_type"] = rotation_type
    for name, variable in ds.items():
        filters = [numcodecs.FixedScaleOffset(0, 1 / 50, "f8", "u2")] if name == "effective_radius" else None
        group.create_array(name, shape=variable.shape, dtype=variable.dtype, filters=filters)[:] = variable.values
    from_store = xeddy.open_atlas(tmp_path)
    ds.to_netcdf(tmp_path / "atlas.nc")
    xr.testing.assert_identical(from_store, xeddy.open_atlas(tmp_path / "atlas.nc"))


def test_an_unknown_value_stays_unknown_in_a_written_atlas(tmp_path):
    ds = atlas([0, 0, 0], effective_radius=5e4, speed_radius=[np.nan, 4e4, 4e4], speed_average=[np.nan, 1e-6, 0.3])
    _, path = opened(ds, tmp_path).eddy.to_atlas(tmp_path / "again")
    np.testing.assert_allclose(by_row(xeddy.open_atlas(path)).mean_speed, [np.nan, 0, 0.3], atol=1.1e-4)
    with netCDF4.Dataset(path) as file:
        assert abs(file["speed_contour_latitude"][:].filled(0) + 35).max() < 1


def test_a_real_network(data):
    path = data / "atlas-network/network_med.nc"
    with netCDF4.Dataset(path) as file:
        rows = pd.DataFrame({name: file[name][:] for name in ("track", "segment", "time", "next_obs", "previous_obs")})
    segments = rows[rows.track > 0].sort_values("time").groupby(["track", "segment"])
    lifetimes = [0] * (rows.track == 0).sum() + (segments.time.last() - segments.time.first()).tolist()
    catalog = xeddy.open_atlas(path)
    assert sorted(catalog.eddy.to_dataframe().groupby("track").lifetime.first()) == sorted(lifetimes)
    events = {"split": (segments.previous_obs.first() >= 0).sum(), "merge": (segments.next_obs.last() >= 0).sum()}
    assert catalog.eddy.events().event.value_counts().to_dict() == events
