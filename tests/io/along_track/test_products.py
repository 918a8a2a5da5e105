"""The agencies' products are read as they are shipped."""

import fsspec
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xeddy
from tests.io.along_track.orbits import DIMS, swath
from tests.io.along_track.test_along_track import COUNT, HEIGHT, LAT, LON, TIME, product, table
from xeddy.io.along_track.reader import read_every_row
from xeddy.io.along_track.sources import holds_sea_level


def ocean(lat):
    return 0.1 * np.sin(3 * lat)


def swot_level_2():
    """Return a tilted swath. Its first line is uncalibrated, its second on land, and its third of unknown rain."""
    ds = swath(np.arange(600, 620))
    line = xr.DataArray(np.arange(20), dims=DIMS[0]).broadcast_like(ds.latitude)
    roll = ds.across / 100 + 0 * line
    tilted = ocean(ds.latitude) + roll
    return ds.assign(
        ssha_karin=tilted + 0.01,
        ssha_karin_2=tilted,
        ssh_karin_2=tilted + 30,
        ssha_karin_2_qual=0 * line,
        height_cor_xover=-roll.where(line != 0, 0),
        height_cor_xover_qual=2 * (line == 0),
        ancillary_surface_classification_flag=1 * (line == 1),
        rain_flag=3 * (line == 2),
    )


@pytest.mark.parametrize(("options", "lines"), [({}, 18), ({"flag": "ssha_karin_2_qual"}, 19)])
def test_swots_level_2_is_calibrated_and_edited(options, lines):
    tracks = xeddy.open_along_track(swot_level_2(), **options)
    np.testing.assert_allclose(tracks.sla, ocean(tracks.lat), atol=1e-12)
    assert np.unique(tracks.time).size == lines and "'height_cor_xover' was added" in tracks.understood


def test_a_calibration_that_the_user_has_added_is_not_added_again():
    ds = swot_level_2()
    with pytest.warns(xeddy.InputWarning, match="already"):
        tracks = xeddy.open_along_track(ds.assign(ssha_karin_2=ds.ssha_karin_2 + ds.height_cor_xover))
    np.testing.assert_allclose(tracks.sla, ocean(tracks.lat), atol=1e-12)


def test_swots_level_2_without_its_calibration_gets_a_warning():
    with pytest.warns(xeddy.InputWarning, match="without 'height_cor_xover'"):
        xeddy.open_along_track(swot_level_2().drop_vars("height_cor_xover").assign_attrs(short_name="L2_LR_SSH"))


def test_a_pass_with_no_time_gets_the_middle_of_its_coverage():
    ds = swath(np.arange(600, 620)).drop_vars("time")
    ds = ds.assign(ssha_filtered=ocean(ds.latitude)).assign_attrs(time_coverage_start="2023-03-29T10:00:00Z")
    tracks = xeddy.open_along_track(ds.assign_attrs(time_coverage_end="2023-03-29T10:50:00Z"))
    assert (tracks.time == np.datetime64("2023-03-29T10:25")).all() and holds_sea_level(ds)
    with pytest.raises(xeddy.InputError, match="no single time"):
        xeddy.open_along_track(ds.assign_attrs(time_coverage_end="2023-04-29T10:50:00Z"))


def nadir_level_2():
    """Return the groups of a pass, whose first point is on land, second in rain and third badly fitted."""
    point = np.arange(COUNT)
    anomaly = {"standard_name": "sea_surface_height_above_sea_level"}
    ku = {"ssha_nr": ("time", 2 * HEIGHT, anomaly), "ssha": ("time", HEIGHT, anomaly)}
    groups = {
        "/": xr.Dataset(attrs={"mission_name": "Sentinel-6A"}),
        "data_01": product(surface_classification_flag=1 * (point == 0), rain_flag=np.where(point == 1, 1, 3)),
        "data_01/ku": xr.Dataset(ku | {"range_ocean_qual": ("time", 1 * (point == 2))}),
        "data_01/c": xr.Dataset({"range_ocean_qual": ("time", np.ones(COUNT))}),
        "data_20/ku": product(ssha=-HEIGHT).isel(time=slice(10)),
    }
    return xr.DataTree.from_dict(groups)


def test_level_2_is_read_from_its_groups(tmp_path):
    path = tmp_path / "pass.nc"
    nadir_level_2().to_netcdf(path)
    nadir_level_2().to_zarr(tmp_path / "pass.zarr")
    fsspec.filesystem("memory").pipe(f"/{tmp_path.name}/pass.nc", path.read_bytes())
    for source in (path, tmp_path / "pass.zarr", f"memory://{tmp_path.name}/pass.nc"):
        tracks = xeddy.open_along_track(source)
        np.testing.assert_allclose(tracks.sla, HEIGHT[3:])
        assert (tracks.time.values == TIME[3:]).all() and set(tracks.satellite.values) == {"Sentinel-6A"}
    assert holds_sea_level(path)
    np.testing.assert_allclose(xeddy.open_along_track(path, sla="ssha_nr").sla, 2 * HEIGHT[3:])
    np.testing.assert_allclose(xeddy.open_along_track(path, sla="data_20/ku/ssha").sla, -HEIGHT[:10])
    with pytest.raises(xeddy.InputError, match=r"no 'other' in its groups .*data_01/ku"):
        xeddy.open_along_track(path, sla="other")


def test_sentinel_3s_level_2_is_read_at_one_point_a_second():
    fast = {f"{name}_20_ku": ("time_20_ku", np.zeros(3)) for name in ("lon", "lat", "ssha")}
    slow = {"lon_01": LON, "lat_01": LAT, "ssha_01_plrm_ku": 2 * HEIGHT, "ssha_01_ku": HEIGHT}
    ds = xr.Dataset(fast | {name: ("time_01", values) for name, values in slow.items()}, {"time_01": TIME})
    np.testing.assert_allclose(xeddy.open_along_track(ds).sla, HEIGHT)


@pytest.mark.parametrize(("year", "satellite"), [(1995, "topex"), (2012, "jason-2"), (2021, "jason-3")])
def test_nasa_ssh_is_unsmoothed_and_of_the_mission_that_flew(year, satellite, tmp_path):
    anomaly = {"standard_name": "sea_surface_height_above_mean_sea_level"}
    ds = product(ssha_smoothed=(2 * HEIGHT, anomaly), ssha=(HEIGHT, anomaly), nasa_flag=np.zeros(COUNT), oer=HEIGHT)
    ds = ds.assign_coords(time=TIME + np.timedelta64(365 * (year - 2021), "D"))
    ds.attrs["source_files"] = "Merged_TOPEX_Jason_OSTM_Jason-3_Sentinel-6_Cycle_0100.V5_2.nc"
    ds.to_netcdf(tmp_path / "day.nc")
    ds.isel(time=slice(0)).to_netcdf(tmp_path / "day_with_no_data.nc")
    tracks = xeddy.open_along_track(tmp_path)
    np.testing.assert_allclose(tracks.sla, HEIGHT)
    assert set(tracks.satellite.values) == {satellite}


def long_table():
    """Return two satellites in long form. The second lacks the unfiltered height, and flags its first point."""
    is_first = 1.0 * (np.arange(COUNT) == 0)
    satellites = [
        table(platform_id="j3", dac=HEIGHT + 0.2, sla_filtered=2 * HEIGHT, sla_unfiltered=HEIGHT),
        table(platform_id="s3a", dac=HEIGHT + 0.2, sla_filtered=-HEIGHT, validation_flag=is_first),
    ]
    rows = pd.concat([wide.melt(["platform_id", "time", "lon", "lat"]) for wide in satellites])
    return rows.sort_values(["variable", "platform_id", "time"], ignore_index=True).assign(value_qc=np.nan)


@pytest.mark.parametrize("options", [{}, {"sla": "value"}])
def test_a_table_in_long_form_gives_each_satellites_best_height(options, tmp_path):
    long_table().to_csv(tmp_path / "subset.csv", index=False)
    for source in (long_table(), tmp_path / "subset.csv"):
        tracks = xeddy.open_along_track(source, **options)
        np.testing.assert_allclose(tracks.sla, np.append(HEIGHT, -HEIGHT[1:]))
        assert list(tracks.satellite.values) == ["j3"] * COUNT + ["s3a"] * (COUNT - 1) and holds_sea_level(source)


def test_a_table_in_long_form_takes_a_variables_name_and_its_quality():
    rows = long_table()
    rows["value_qc"] = np.where(rows["time"] == TIME[-1], 4, 1)
    tracks = xeddy.open_along_track(rows, sla="SLA_FILTERED")
    np.testing.assert_allclose(tracks.sla, np.append(2 * HEIGHT[:-1], -HEIGHT[1:-1]))
    with pytest.raises(xeddy.InputError, match='sla="sla_unfiltered"'):
        xeddy.open_along_track(rows, adt="value")


def test_a_total_below_a_table_in_long_form_and_a_table_with_no_rows_do_no_harm(tmp_path):
    pd.concat([long_table(), pd.DataFrame({"variable": ["Total"]})]).to_csv(tmp_path / "a.csv", index=False)
    long_table()[:0].to_csv(tmp_path / "b.csv", index=False)
    np.testing.assert_allclose(xeddy.open_along_track(tmp_path).sla, np.append(HEIGHT, -HEIGHT[1:]))


def test_every_row_of_a_table_in_long_form_keeps_its_place():
    rows = long_table().query("platform_id == 'j3'")
    read, _ = read_every_row(rows, "sla")
    np.testing.assert_array_equal(read["height"], rows["value"].where(rows["variable"] == "sla_unfiltered"))


def test_swots_real_passes(data):
    tracks = xeddy.open_along_track(data / "swot")
    assert np.unique(tracks.time).size == 2 and abs(tracks.sla).max() < 0.5
