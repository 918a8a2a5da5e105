"""`open_along_track` reads the products of altimeters, and leaves out what cannot be used."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xeddy
from tests.seeds import shifted

COUNT = 40
TIME = np.datetime64("2021-01-01T03:00", "ns") + np.arange(COUNT) * np.timedelta64(1, "s")
LON = 5 + 0.03 * np.arange(COUNT)
LAT = 37 + 0.05 * np.arange(COUNT)
HEIGHT = 0.1 * np.sin(np.arange(COUNT) / 5)


def product(**variables):
    """Return one pass as a Dataset. Each variable is given as its values, or as (values, attributes)."""
    ds = xr.Dataset(coords={"time": TIME, "longitude": ("time", LON), "latitude": ("time", LAT)})
    for name, variable in variables.items():
        ds[name] = ("time", *variable) if isinstance(variable, tuple) else ("time", variable)
    return ds


def table(**columns):
    """Return the same pass as a DataFrame, with the given columns added."""
    return pd.DataFrame({"time": TIME, "lon": LON, "lat": LAT, **columns})


@pytest.mark.parametrize(
    ("variables", "kind"),
    [
        ({"sla_filtered": 2 * HEIGHT, "sla_unfiltered": HEIGHT, "mdt": HEIGHT + 1, "lwe": HEIGHT}, "sla"),
        ({"SLA": (HEIGHT * 100, {"units": "cm"}), "flag": np.ones(COUNT)}, "sla"),
        ({"ADT": HEIGHT}, "adt"),
        ({"h": (HEIGHT, {"standard_name": "sea_surface_height_above_geoid"})}, "adt"),
        ({"ssh": HEIGHT, "ssh_smoothed": 2 * HEIGHT, "nasa_flag": np.zeros(COUNT)}, "sla"),
    ],
)
def test_each_generation_of_product_needs_no_override(variables, kind, tmp_path):
    product(**variables).to_netcdf(tmp_path / "dt_med_j3_phy_l3_2021.nc")
    tracks = xeddy.open_along_track(tmp_path)
    np.testing.assert_allclose(tracks[kind], HEIGHT, atol=1e-12)
    assert (tracks.time.values == TIME).all() and set(tracks.satellite.values) == {"j3"}
    assert ("already corrected for 'lwe'" in tracks.understood) == ("lwe" in variables)


def test_what_was_read_is_read_again_unchanged_even_from_a_file(tmp_path):
    tracks = xeddy.open_along_track(table(sla=HEIGHT, satellite=["a", "b"] * (COUNT // 2)))
    tracks.to_netcdf(tmp_path / "tracks.nc")
    tracks.to_zarr(tmp_path / "tracks.zarr")
    xr.testing.assert_identical(xeddy.open_along_track(tracks), tracks)
    for name in ("tracks.nc", "tracks.zarr"):
        xr.testing.assert_equal(xeddy.open_along_track(tmp_path / name), tracks)


def test_a_spreadsheets_text_is_read_with_its_units(tmp_path):
    sheet = table(**{"SLA (cm)": 100 * HEIGHT, "Mission": " Jason-3 "})
    sheet.to_csv(tmp_path / "a.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    tracks = xeddy.open_along_track(tmp_path / "a.csv")
    np.testing.assert_allclose(tracks.sla, HEIGHT)
    assert set(tracks.satellite.values) == {"Jason-3"}


def test_flagged_missing_repeated_and_wild_values_are_left_out_and_counted():
    height = HEIGHT.copy()
    height[[3, 9]] = [np.nan, -9999]
    height[[0, 15, 30]] = [0.9, 12.0, 0.7]
    flag = np.zeros(COUNT)
    flag[20:22] = 1
    rows = table(ssh=height, nasa_flag=flag)
    tracks = xeddy.open_along_track(pd.concat([rows, rows[-1:]]))
    np.testing.assert_allclose(tracks.sla, np.delete(HEIGHT, [0, 3, 9, 15, 20, 21, 30]))
    assert "Left out 8 of 41 values: 2 missing, 2 flagged, 1 repeated, 3 wild" in tracks.understood
    assert xeddy.open_along_track(rows, flag=False, screen=False).sizes["obs"] == COUNT - 2


def test_a_strong_front_is_not_wild_even_at_the_end_of_a_pass():
    assert xeddy.open_along_track(table(adt=0.7 * np.tanh((np.arange(COUNT) - 38) / 5))).sizes["obs"] == COUNT


def test_a_swath_is_read_as_points():
    across = 0.02 * np.arange(5)
    dims = ("num_lines", "num_pixels")
    swath = xr.Dataset(
        {
            "ssha_karin_2": (dims, HEIGHT[:, None] + across),
            "ssha_karin_2_qual": (dims, np.tile(across == 0, (COUNT, 1))),
        },
        {
            "time": ("num_lines", TIME),
            "longitude": (dims, LON[:, None] + across),
            "latitude": (dims, LAT[:, None] + 0 * across),
        },
        {"platform": "SWOT"},
    )
    tracks = xeddy.open_along_track(swath)
    np.testing.assert_allclose(tracks.sla - tracks.lon, np.repeat(HEIGHT - LON, 4))
    assert (tracks.time.values == np.repeat(TIME, 4)).all() and set(tracks.satellite.values) == {"SWOT"}


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (table(sla=HEIGHT, adt=HEIGHT), {}, "2 possible heights, 'sla' and 'adt'"),
        (table(wind=HEIGHT), {}, "no known height"),
        (table(sla=HEIGHT), {"sla": "other"}, 'nothing for sla="other"'),
        (table(sla=100 * HEIGHT), {}, 'units="cm"'),
        (table(sla=HEIGHT), {"units": "kg"}, "no length"),
        (table(sla=np.nan), {}, "40 missing"),
        (table(sla=HEIGHT).assign(time=np.arange(COUNT)), {}, "time_origin"),
        (xeddy.tutorial.altimetry(seed=shifted(0)), {}, "is a grid"),
    ],
)
def test_what_cannot_be_read_is_refused_with_the_fix(source, options, message):
    with pytest.raises(xeddy.InputError, match=message):
        xeddy.open_along_track(source, **options)


def test_anomalies_and_absolute_heights_are_not_mixed(tmp_path):
    product(sla=HEIGHT).to_netcdf(tmp_path / "a.nc")
    product(adt=HEIGHT).to_netcdf(tmp_path / "b.nc")
    with pytest.raises(xeddy.InputError, match="cannot be mapped together"):
        xeddy.open_along_track(tmp_path)


def test_the_readers_of_grids_point_to_the_mapping(tmp_path, command):
    product(sla=HEIGHT).to_netcdf(tmp_path / "a.nc")
    table(sla=HEIGHT).to_csv(tmp_path / "a.csv")
    for name in ("a.nc", "a.csv"):
        code, printed = command("identify", tmp_path / name, "-o", tmp_path / "out")
        assert code == 2 and "xeddy map" in printed
    with pytest.raises(xeddy.InputError, match="map_sea_level"):
        xeddy.open_along_track(tmp_path / "a.nc").eddy.identify()


@pytest.mark.parametrize(
    ("pattern", "options", "satellites", "count"),
    [
        ("along-track-med", {}, {"h2b", "j3", "s3a", "s3b"}, 65272),
        ("along-track-samples/GSFC*", {}, {"jason-3"}, 167788),
        ("along-track-samples/nrt*", {}, {"al"}, 200),
        ("along-track-samples/dt*", {}, {"al"}, 182),
        ("along-track-samples/*karin*", {"adt": "ssh_karin"}, {"SWOT"}, 31183),
    ],
)
def test_real_products(data, pattern, options, satellites, count):
    tracks = xeddy.open_along_track(data / pattern, **options)
    assert set(tracks.satellite.values) == satellites and tracks.sizes["obs"] == count
    assert abs(tracks.to_dataarray()).max() < 1.5


def test_999_millimetres_is_a_height_unless_it_is_too_common():
    millimetres = np.rint(999 * np.exp(-(((np.arange(COUNT) - 20) / 8) ** 2)))
    assert xeddy.open_along_track(table(sla=millimetres), units="mm").sla.max() == pytest.approx(0.999)
    with_fills = np.where(np.arange(COUNT) < 10, -999, 1e3 * HEIGHT)
    assert xeddy.open_along_track(table(sla=with_fills), units="mm").sla.size == COUNT - 10
