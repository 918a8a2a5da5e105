"""Argo's files are read with their text as text, and with the flags of its reference table 2."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xeddy
from xeddy.io.trajectories.points import read_points

FLAGS = "0123458 9"
IS_GOOD = np.array([flag not in "349" for flag in FLAGS])
DAYS = 25000.0 + np.arange(len(FLAGS))
EPOCH = pd.Timestamp("1950-01-01")


def write_profiles(path, **variables):
    """Write a file of one float's profiles. A variable is given as numbers, or as text with a flag for each profile."""
    variables = {"JULD": DAYS, "LATITUDE": 30 + 0 * DAYS, "LONGITUDE": DAYS / 1e3} | variables
    with netCDF4.Dataset(path, "w", format="NETCDF3_CLASSIC") as file:
        file.createDimension("N_PROF", DAYS.size)
        file.createDimension("STRING8", 8)
        number = file.createVariable("PLATFORM_NUMBER", "S1", ("N_PROF", "STRING8"), fill_value=b" ")
        number[:] = np.array([list("2902696 ")] * DAYS.size, "S1")
        for name, values in variables.items():
            if isinstance(values, str):
                file.createVariable(name, "S1", ("N_PROF",), fill_value=b" ")[:] = np.array(list(values), "S1")
                continue
            variable = file.createVariable(name, "f8", ("N_PROF",), fill_value=999999.0)
            variable[:] = np.ma.masked_invalid(values)
            if name.startswith("JULD"):
                variable.units = "days since 1950-01-01 00:00:00 UTC"
    return path


def days_of(trajectories):
    return (trajectories.time.values - EPOCH.to_datetime64()) / np.timedelta64(1, "D")


@pytest.mark.parametrize("flag", ["POSITION_QC", "JULD_QC"])
@pytest.mark.parametrize(
    "form",
    [str, xr.load_dataset, lambda path: xr.load_dataset(path, decode_times=False).to_dataframe()],
    ids=["file", "Dataset", "DataFrame"],
)
def test_flags_reject_fixes_in_any_form(tmp_path, flag, form):
    floats = xeddy.open_trajectories(form(write_profiles(tmp_path / "prof.nc", **{flag: FLAGS})))
    assert floats.id.values.tolist() == [2902696]
    np.testing.assert_array_equal(days_of(floats), DAYS[IS_GOOD])


def test_points_keep_every_row_with_plain_text(tmp_path):
    table, points = read_points(write_profiles(tmp_path / "prof.nc", POSITION_QC=FLAGS))[:2]
    assert set(table.PLATFORM_NUMBER) == {"2902696"}
    assert "".join(table.POSITION_QC.fillna(" ")) == FLAGS
    assert table.LATITUDE.notna().all()
    np.testing.assert_array_equal(points.lat.notna(), IS_GOOD)


def test_an_adjusted_time_comes_first_with_its_own_flag(tmp_path):
    adjusted = np.where(np.arange(DAYS.size) < 2, DAYS + 0.25, np.nan)
    path = write_profiles(
        tmp_path / "traj.nc", JULD_QC="411111111", JULD_ADJUSTED=adjusted, JULD_ADJUSTED_QC="14       "
    )
    np.testing.assert_array_equal(days_of(xeddy.open_trajectories(path)), [DAYS[0] + 0.25, *DAYS[2:]])


def test_the_flags_of_other_tables_are_not_taken_for_argos(open_lines):
    assert open_lines("time,lat,lon,position_qc", "2020-01-01,70,3,3").sizes["obs"] == 1


def test_an_index_names_its_floats_in_paths(open_lines):
    rows = [f"aoml/{number}/profiles/R{number}_001.nc,19970729200300,1,{number}" for number in (12, 13)]
    floats = open_lines("# Title : Profile directory file", "file,date,latitude,longitude", *rows)
    assert floats.id.values.tolist() == [12, 13]
    assert (floats.time == np.datetime64("1997-07-29T20:03")).all()


@pytest.mark.parametrize("name", ["13857_Rtraj.nc", "2901746_prof.nc", "2901780_prof.nc", "R6903247_001.nc"])
def test_real_files_agree_with_netcdf4(data, name):
    with netCDF4.Dataset(data / "argo" / name) as file:
        days, lat = (file[variable][:].filled(np.nan) for variable in ("JULD", "LATITUDE"))
        is_bad = np.isin(file["JULD_QC"][:].data, [b"3", b"4"]) | np.isin(file["POSITION_QC"][:].data, [b"3", b"4"])
    is_good = np.isfinite(days + lat) & ~is_bad
    table, points = read_points(data / "argo" / name)[:2]
    np.testing.assert_array_equal(points.time.notna() & points.lat.notna(), is_good)
    np.testing.assert_array_equal(points.lat[is_good], lat[is_good])
    assert set(table.PLATFORM_NUMBER) == {name.split("_")[0].lstrip("R")}
    floats = xeddy.open_trajectories(data / "argo" / name)
    places_per_day = pd.Series(lat[is_good]).groupby(days[is_good]).nunique()
    np.testing.assert_allclose(days_of(floats), places_per_day.index[places_per_day == 1], rtol=0, atol=1e-8)


def test_a_real_index_agrees_with_pandas(data):
    path = data / "argo/ar_index_global_prof.txt.gz"
    index = pd.read_csv(path, comment="#", dtype={"date": str})
    _, points = read_points(path)[:2]
    np.testing.assert_array_equal(points.time, pd.to_datetime(index.date, format="%Y%m%d%H%M%S"))
    np.testing.assert_allclose(points.lat, index.latitude.where(index.latitude.abs() <= 90))
    assert set(xeddy.open_trajectories(path).id.values) == set(index.file.str.split("/").str[1].astype(int))
