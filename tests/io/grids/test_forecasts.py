"""Look-alikes of the archives of forecasts. Each field's value tells its start, its lead and its member."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xeddy
from tests import flows
from xeddy.io.grids.forecast_archive import recognize_archive

STARTS = pd.to_datetime(["2024-01-03", "2024-01-10"])
LON, LAT = np.linspace(10, 13, 7), np.linspace(40, 42, 5)
SLOPE = 1e-4 * (np.arange(5)[:, None] + np.arange(7))
ONE_DAY = np.timedelta64(1, "D")


def height(start, lead, member):
    """Return the (y, x) field in metres of the start's day of the month, a lead in days and a member."""
    return 0.1 * pd.Timestamp(start).day + 0.01 * lead + 0.001 * member + SLOPE


def cube(start_dim, lead_dim, starts=STARTS, leads=(0, 1, 2), members=(0, 1)):
    values = [[[height(start, lead, member) for member in members] for lead in leads] for start in starts]
    dims = (start_dim, lead_dim, "member", "latitude", "longitude")
    coords = {start_dim: starts, "latitude": ("latitude", LAT, flows.LAT), "longitude": ("longitude", LON, flows.LON)}
    return xr.Dataset({"zos": (dims, np.array(values), {"units": "m"})}, coords)


def run_of(start, leads=(0, 1, 2), members=(0, 1)):
    """Return one forecast with valid times, and nothing that tells its start."""
    run = cube("start", "time", [start], leads, members).isel(start=0, drop=True)
    return run.assign_coords(time=pd.Timestamp(start) + pd.to_timedelta(list(leads), "D"))


def assert_holds_the_forecasts(forecasts, leads=(0, 1, 2), members=(0, 1)):
    assert type(forecasts) is dict and list(forecasts) == list(STARTS)
    # All are computed together, so that arrays which shared a dask name would be mixed up.
    computed = xr.concat(
        [ensemble.ssh.drop_vars("time") for ensemble in forecasts.values()],
        "start",
        coords="minimal",
        compat="override",
    )
    expected = [[[height(start, lead, member) for lead in leads] for member in members] for start in STARTS]
    np.testing.assert_allclose(computed, expected, atol=1e-6)
    for start, ensemble in forecasts.items():
        assert ensemble.ssh.chunks is not None
        assert list(ensemble.time.values) == list(start + pd.to_timedelta(list(leads), "D"))


def oceanbench():
    ds = cube("first_day_datetime", "lead_day_index").rename(zos="sea_surface_height_above_geoid")
    return ds.assign_coords(depth=("depth", [0.5, 10], {"units": "m"}))


def cf(valid_name=None):
    ds = cube("reftime", "period").assign_coords(period=("period", [0, 24, 48], {"units": "hours"}))
    ds.reftime.attrs["standard_name"] = "forecast_reference_time"
    ds.period.attrs["standard_name"] = "forecast_period"
    valid = STARTS.values[:, None] + ONE_DAY * np.arange(3)
    return ds.assign_coords({valid_name: (("reftime", "period"), valid)}) if valid_name else ds


def climpred():
    ds = cube("init", "lead").assign_coords(lead=("lead", [0, 1, 2], {"units": "days"}))
    return ds.assign_coords(valid_time=(("lead", "init"), STARTS.values + ONE_DAY * np.arange(3)[:, None]))


LAYOUTS = {
    "OceanBench": oceanbench,
    "CF": cf,
    "CF with valid times": lambda: cf("time"),
    "climpred": climpred,
    "GRIB": lambda: cube("time", "step").assign_coords(step=(ONE_DAY * np.arange(3)).astype("timedelta64[ns]")),
    "THREDDS": lambda: cf("valid_time").drop_vars("period").rename(period="time"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_starts_by_leads_in_one_file_in_several_and_in_memory(layout, tmp_path, no_compute):
    ds = LAYOUTS[layout]()
    start_dim = next(iter(ds.data_vars.values())).dims[0]
    ds.to_zarr(tmp_path / "all.zarr")
    (tmp_path / "each").mkdir()
    ds.isel({start_dim: [1]}).to_netcdf(tmp_path / "each" / "a.nc")
    ds.isel({start_dim: 0}).to_netcdf(tmp_path / "each" / "b.nc")
    for source in (tmp_path / "all.zarr", tmp_path / "each", ds):
        with no_compute():
            forecasts = xeddy.open_forecasts(source)
        assert_holds_the_forecasts(forecasts)


def test_gloens_has_its_start_in_the_name_and_packed_zeros_for_land(tmp_path):
    """Daily means are stamped at noon, on a grid with 2-D coordinates."""
    lon, lat = np.meshgrid(LON, LAT)
    for start in STARTS:
        run = run_of(start)
        zos = run.zos.values.copy()
        zos[..., :2, :2] = 0
        ds = xr.Dataset(
            {"zos": (("time", "ens", "y", "x"), zos, {"units": "m"})},
            {"time": run.time + np.timedelta64(12, "h"), "longitude": (("y", "x"), lon), "latitude": (("y", "x"), lat)},
        )
        name = f"glo4-ens50_ng_1d-m_{start:%Y%m%d}-{start + 2 * ONE_DAY:%Y%m%d}_2DT-oce_fcst_R{start:%Y%m%d}.zarr"
        ds.to_zarr(tmp_path / name, encoding={"zos": {"dtype": "int16", "scale_factor": 1e-4, "_FillValue": -32767}})
    forecasts = xeddy.open_forecasts(tmp_path)
    assert list(forecasts) == list(STARTS)
    ssh = forecasts[STARTS[1]].ssh.isel(member=1, time=2).values
    assert np.isnan(ssh[:2, :2]).all()
    np.testing.assert_allclose(ssh[2:], height(STARTS[1], 2, 1)[2:], atol=1e-6)


@pytest.mark.parametrize(
    "name",
    [
        "glo12_{valid:%Y%m%d}_mem{member}_R{start:%Y%m%d}.nc",
        "{start:%Y%m%d}/member{member}_{valid:%Y-%m-%d}.nc",
        "{start:%Y/%m/%d}/ens{member}/day{lead}.nc",
        "run_{start:%Y%m%d%H}_mem{member}_for_{valid:%Y%m%d}.nc",
    ],
)
def test_a_file_for_each_member_and_day(name, tmp_path):
    for start in STARTS:
        for lead, member in np.ndindex(3, 2):
            path = tmp_path / name.format(start=start, valid=start + lead * ONE_DAY, lead=lead, member=member)
            path.parent.mkdir(parents=True, exist_ok=True)
            run_of(start, [lead], [member]).isel(member=0).to_netcdf(path)
    assert_holds_the_forecasts(xeddy.open_forecasts(tmp_path))


def write_barents(folder):
    """Each of two cycles a day runs two members of its own for two days, at steps of 12 hours."""
    for start in STARTS:
        for member in range(4):
            cycle = start + np.timedelta64(12 * (member // 2), "h")
            run = run_of(start, np.arange(5) / 2 + (member // 2) / 2, [member]).isel(member=0)
            run.assign_coords(forecast_reference_time=cycle).to_netcdf(
                folder / f"barents_sfc_{cycle:%Y%m%dT%H}Zm{member:02}.nc"
            )


def test_lagged_cycles_are_one_ensemble_from_the_last_start(tmp_path):
    write_barents(tmp_path)
    forecasts = xeddy.open_forecasts(tmp_path)
    noon = np.timedelta64(12, "h")
    assert list(forecasts) == list(STARTS + noon)
    assert list(forecasts[STARTS[0] + noon].member.values) == ["m00", "m01", "m02", "m03"]
    assert_holds_the_forecasts(dict(zip(STARTS, forecasts.values())), leads=[0.5, 1, 1.5, 2], members=range(4))
    apart = xeddy.open_forecasts(tmp_path, lagged=False)
    assert [(ensemble.sizes["member"], ensemble.sizes["time"]) for ensemble in apart.values()] == [(2, 5)] * 4


def test_cycles_that_run_the_same_members_stay_apart(tmp_path):
    for hour in (0, 12):
        run_of(STARTS[0], np.arange(3) + hour / 24).to_netcdf(tmp_path / f"run_20240103T{hour:02}Z.nc")
    assert [start.hour for start in xeddy.open_forecasts(tmp_path)] == [0, 12]


def test_leads_in_months_on_a_models_calendar():
    starts = xr.date_range("2001-01-01", periods=2, freq="MS", calendar="360_day", use_cftime=True)
    ds = cube("init", "lead").assign_coords(init=starts, lead=("lead", [1, 2, 12], {"units": "months"}))
    forecasts = xeddy.open_forecasts(ds)
    assert [str(time)[:10] for time in forecasts[starts[1]].time.values] == ["2001-03-01", "2001-04-01", "2002-02-01"]


def test_options_reach_every_start():
    forecasts = xeddy.open_forecasts(
        cube("init", "lead"), units={"lead": "days"}, region=(10, 12, 40, 42), start="2024-01-11"
    )
    assert list(forecasts) == [STARTS[1]]
    assert dict(forecasts[STARTS[1]].ssh.sizes) == {"member": 2, "time": 2, "y": 5, "x": 5}


def test_what_cannot_be_told_is_refused(tmp_path):
    for lead in range(3):
        run_of(STARTS[0], [lead]).to_netcdf(tmp_path / f"map_{STARTS[0] + lead * ONE_DAY:%Y%m%d}.nc")
    for source, options, cause in [
        (tmp_path, {}, "Found no start"),
        (run_of(STARTS[0]), {}, "Found no start"),
        (tmp_path, {"start_pattern": "(map)"}, "finds no date"),
        (cube("init", "lead"), {}, "have no units"),
        (climpred().drop_vars("valid_time").assign_coords(init=[1990, 1991]), {}, "are no dates"),
        (climpred().isel(init=[0, 0]), {}, "repeated"),
    ]:
        with pytest.raises(xeddy.InputError, match=cause):
            xeddy.open_forecasts(source, **options)


@pytest.mark.parametrize(("days", "is_archive"), [(3, True), (7, False), (10, True)])
def test_files_that_follow_on_from_each_other_are_one_record(days, is_archive, tmp_path):
    paths = [str(tmp_path / f"ocean_{start:%Y%m%d}.nc") for start in STARTS]
    for start, path in zip(STARTS, paths):
        run_of(start, range(days)).to_netcdf(path)
    assert (recognize_archive(paths, {}) is not None) == is_archive
    assert recognize_archive(paths, {"start_pattern": r"ocean_(\d+)"}).starts == list(STARTS)


def test_missing_leads_pad_a_short_forecast():
    for leads in ([0, 1, np.nan], np.array([0, 1, "NaT"], "timedelta64[D]").astype("timedelta64[ns]")):
        ds = cube("init", "lead").assign_coords(lead=leads)
        assert_holds_the_forecasts(xeddy.open_forecasts(ds, units={"lead": "days"}), leads=(0, 1))


def test_stores_with_blank_coordinates_take_those_of_the_surface_store(tmp_path):
    lon, lat = np.meshgrid(LON, LAT)
    run = run_of(STARTS[0])
    zos = (("time", "ens", "y", "x"), run.zos.values, {"units": "m"})
    velocity = (*zos[:2], {"units": "m/s"})
    for content, fields, blank in [("2DT", {"zos": zos}, 0), ("3D", {"uo": velocity, "vo": velocity}, np.nan)]:
        coords = {"time": run.time, "longitude": (("y", "x"), lon + blank), "latitude": (("y", "x"), lat + blank)}
        xr.Dataset(fields, coords).to_netcdf(tmp_path / f"{content}_R20240103.nc")
    ensemble = xeddy.open_forecasts(tmp_path)[STARTS[0]]
    np.testing.assert_allclose(ensemble.lon.broadcast_like(ensemble.u[0, 0]), lon)
    np.testing.assert_allclose(ensemble.u[1, 2], height(STARTS[0], 2, 1), atol=1e-6)


def test_files_with_a_dim_of_leads_are_forecasts_though_they_follow_on(tmp_path):
    paths = [str(tmp_path / f"{start:%Y%m%d}.nc") for start in STARTS]
    for number, path in enumerate(paths):
        cube("start", "lead_day_index", leads=range(7)).isel(start=number, drop=True).to_netcdf(path)
    assert recognize_archive(paths, {}).starts == list(STARTS)
    assert recognize_archive(paths[:1], {}).starts == [STARTS[0]]


def test_a_date_that_no_forecast_follows_is_no_start(tmp_path):
    """A hindcast is marked with a later day, and a free run with one long before."""
    files = {
        "fcst_R20240110": STARTS[1],
        "hcst_R20240117": STARTS[0],
        "rerun_R20240117": STARTS[1],
        "R19500101": STARTS[0],
    }
    for name, first_day in files.items():
        run_of(first_day).to_netcdf(tmp_path / f"{name}.nc")
    forecast, hindcast, rerun, free_run = (str(tmp_path / f"{name}.nc") for name in files)
    assert recognize_archive([free_run], {}) is None
    assert recognize_archive([forecast, hindcast], {}) is None
    assert recognize_archive([forecast, rerun], {}).starts == [STARTS[1]]
