"""A time stands for an interval, from the files to the catalog and in every statistic that pairs times."""

import datetime
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xeddy

LON = np.arange(-42, -38, 0.25)
LAT = np.arange(33, 37, 0.25)
GRID = {"lat": ("lat", LAT, {"units": "degrees_north"}), "lon": ("lon", LON, {"units": "degrees_east"})}
DIMS = ("time", "lat", "lon")
MONTH_EDGES = pd.date_range("2021-01-01", periods=5, freq="MS")


def ocean(time):
    """Return one anticyclone at 40 W, 35 N."""
    height = 0.25 * np.exp(-(((LON + 40) * 91) ** 2 + ((LAT[:, None] - 35) * 111) ** 2) / (2 * 45**2))
    return xr.Dataset({"adt": (DIMS, np.array([height] * len(time)), {"units": "m"})}, {"time": time, **GRID})


def eddies(ds):
    return ds.eddy.identify(xeddy.SSHContour(min_amplitude="5 cm"))


def on_day(day):
    return eddies(ocean(pd.DatetimeIndex([day])))


def numbered(time):
    """Return a field that is 1 at its first time, 2 at its second, and so on."""
    values = np.arange(1.0, len(time) + 1)[:, None, None] + np.zeros((LAT.size, LON.size))
    return xr.DataArray(values, {"time": time, **GRID}, DIMS, "sst")


def at_core(catalog, field, **options):
    return catalog.eddy.composite(field, size=3, **options)["mean"].sel(x=0, y=0, polarity=-1).compute().item()


def stamped_at_end(ds, name="time_bound"):
    """Give four steps the months from January to April, stamped on the first of the next month as CESM does."""
    ds = ds.assign_coords(time=("time", MONTH_EDGES[1:], {"bounds": name}))
    ds["time"].encoding["units"] = "days since 2000-01-01"
    return ds.assign({name: (("time", "d2"), np.column_stack([MONTH_EDGES[:-1], MONTH_EDGES[1:]]))})


@pytest.mark.parametrize(
    "columns",
    [
        {"date": ["2021-03-02", "2021-03-03", "2021-03-04"]},
        {"date": ["2021-03-02", "2021-03-03", "2021-03-04 09:00"]},
        {"date": [datetime.date(2021, 3, day) for day in (2, 3, 4)]},
        {"date": pd.date_range("2021-03-02", periods=3)},
        {"year": 2021, "month": 3, "day": [2, 3, 4]},
    ],
)
def test_a_row_with_no_hour_takes_the_frame_of_its_day(columns):
    catalog = eddies(ocean(pd.date_range("2021-02-27 12:00", periods=7).drop("2021-03-03 12:00")))
    colocated = catalog.eddy.colocate(pd.DataFrame(columns).assign(lon=-40.0, lat=35.0))
    np.testing.assert_array_equal(colocated.p_anticyclone, [1, np.nan, 1])


def test_a_column_of_months_takes_the_means_of_those_months():
    catalog = eddies(ocean(pd.date_range("2021-01-01", periods=3, freq="ME")))
    points = pd.DataFrame({"time": ["2020-12", "2021-01", "2021-03", "2021-04"], "lon": -40, "lat": 35})
    np.testing.assert_array_equal(catalog.eddy.colocate(points).p_anticyclone, [np.nan, 1, 1, np.nan])


def test_bounds_go_from_files_through_joins_and_stores_to_a_catalog_of_one_time(tmp_path):
    ds = stamped_at_end(ocean(MONTH_EDGES[1:]))
    for step in range(4):
        ds.isel(time=[step]).to_netcdf(tmp_path / f"month{step}.nc")
    early = eddies(xeddy.open_ensemble(tmp_path / "month*.nc", end="2021-02"))
    xeddy.concat([early, eddies(ds.isel(time=[2, 3]))], "time").to_zarr(tmp_path / "catalog.zarr")
    catalog = xr.open_zarr(tmp_path / "catalog.zarr")
    np.testing.assert_array_equal(catalog.time_start, MONTH_EDGES[:-1])

    points = pd.DataFrame({"time": ["2021-02-28 23:00", "2021-03-01", "2021-03", "2021-04-01"], "lon": -40, "lat": 35})
    for march in (catalog.isel(time=2), catalog.eddy.select(start="2021-03", end="2021-03")):
        np.testing.assert_array_equal(march.eddy.colocate(points).p_anticyclone, [np.nan, 1, 1, np.nan])
    assert catalog.eddy.occurrence(lon=-40, lat=35, time="2021-03-02").time == MONTH_EDGES[3]


def test_a_catalog_with_no_intervals_joins_one_that_has_them():
    later = eddies(stamped_at_end(ocean(MONTH_EDGES[1:])))
    joined = xeddy.concat([on_day("2020-12-15"), later], "time")
    np.testing.assert_array_equal(joined.time_start, MONTH_EDGES[:-1].insert(0, "2020-12-15"))


def test_a_composite_finds_the_bounds_of_its_field(tmp_path):
    ds = stamped_at_end(numbered(MONTH_EDGES[1:]).to_dataset())
    ds.isel(time=[0, 1]).to_netcdf(tmp_path / "a.nc")
    ds.isel(time=[2, 3]).to_netcdf(tmp_path / "b.nc")
    catalog = on_day("2021-03-02")
    with xr.open_mfdataset(str(tmp_path / "*.nc"), data_vars="minimal") as joined:
        one_month = xr.load_dataset(tmp_path / "b.nc").sst.isel(time=[0])
        for field in (ds, ds.isel(time=2), tmp_path / "*.nc", joined.sst, joined.sst + 0, one_month):
            assert at_core(catalog, field) == pytest.approx(3)
    with pytest.warns(xeddy.InputWarning, match="time_bound"):
        at_core(catalog, ds.sst)


def test_the_edges_of_mom_s_means_are_bounds():
    ds = numbered(MONTH_EDGES[1:]).to_dataset()
    ds = ds.assign(average_T1=("time", MONTH_EDGES[:-1]), average_T2=("time", MONTH_EDGES[1:]))
    assert at_core(on_day("2021-03-02"), ds) == pytest.approx(3)


def test_files_with_no_time_are_dated_by_their_coverage(tmp_path):
    field = numbered(pd.DatetimeIndex(["2021-02-26", "2021-03-06"]))
    coverages = [
        ("2021-02-26T00:20:01.000Z", "2021-03-06T02:50:00.000Z"),
        ("2021-03-05T22:10:00Z", "2021-03-14T01:00Z"),
    ]
    for step, (start, end) in enumerate(coverages):
        ds = field.isel(time=step, drop=True).to_dataset().assign(palette=(("rgb", "colour"), np.zeros((3, 256))))
        ds.assign_attrs(time_coverage_start=start, time_coverage_end=end).to_netcdf(tmp_path / f"{step}.nc")
    for source in (tmp_path / "*.nc", tmp_path / "0.nc", field):
        assert at_core(on_day("2021-03-05"), source) == pytest.approx(1)
    with pytest.raises(xeddy.InputError, match="2021-02-26 to 2021-03-05"):
        at_core(on_day("2021-03-06"), tmp_path / "0.nc")


@pytest.mark.parametrize("group", ["month", "season", "dayofyear"])
@pytest.mark.parametrize("day", ["2021-03-01", "2024-02-29", "2024-12-31", "1999-01-01"])
def test_a_climatology_gives_each_day_the_field_that_xarray_selects(group, day):
    climatology = numbered(pd.date_range("2020-01-01", periods=366)).groupby(f"time.{group}").mean()
    catalog = on_day(day)
    expected = climatology.sel({group: getattr(catalog.time.dt, group).item()}).mean()
    assert at_core(catalog, climatology) == pytest.approx(float(expected))


def test_a_climatological_time_holds_in_any_year():
    starts = pd.date_range("1991-01-01", periods=12, freq="MS")
    ends = pd.date_range("2020-02-01", periods=12, freq="MS")
    ds = numbered(starts + pd.Timedelta(days=14)).to_dataset()
    ds["time"].attrs["climatology"] = "years"
    ds["years"] = ("time", "nv"), np.column_stack([starts, ends])
    for field in (ds, ds.sst):
        assert at_core(on_day("2023-12-31"), field) == pytest.approx(12)


def test_a_refusal_speaks_of_the_user_s_field():
    with pytest.raises(xeddy.InputError, match="'band' of 'sst'") as refusal:
        at_core(on_day("2021-03-01"), numbered([1, 2, 3]).rename(time="band"))
    assert "=" not in str(refusal.value)


def test_a_forecast_stamped_at_noon_is_scored_against_a_truth_stamped_at_midnight():
    days = pd.date_range("2021-03-01", periods=3)
    scores = xeddy.score(eddies(ocean(days + pd.Timedelta(hours=12))), eddies(ocean(days)))
    assert scores.brier.item() == 0


def test_a_composite_is_described_alike_from_a_chunked_field_and_drops_what_described_the_input():
    field = numbered(pd.DatetimeIndex(["2021-03-01"]))
    field.attrs = {"units": "K", "valid_min": 0.5, "actual_range": [1, 2], "standard_name": "sea_surface_temperature"}
    catalog = on_day("2021-03-01")
    in_memory = catalog.eddy.composite(field, size=3)
    lazy = catalog.eddy.composite(field.chunk(), size=3)
    assert lazy["mean"].chunks
    xr.testing.assert_identical(lazy.compute(), in_memory)
    assert in_memory["mean"].attrs == {"units": "K"}


def test_a_flow_that_was_taken_from_its_file_without_its_bounds_gets_a_warning(tmp_path):
    stamped_at_end(ocean(MONTH_EDGES[1:])).to_netcdf(tmp_path / "months.nc")
    ds = xr.load_dataset(tmp_path / "months.nc")
    with pytest.warns(xeddy.InputWarning, match=r'ds\[\["adt", "time_bound"\]\]'):
        ds[["adt"]].eddy.standardize()
    with warnings.catch_warnings(action="error"):
        ds[["adt", "time_bound"]].eddy.standardize()
        ds[["adt"]].resample(time="MS").mean().eddy.standardize()


@pytest.mark.parametrize("count", [1, 2])
def test_months_with_no_bounds_are_stamped_as_those_that_they_join(count):
    catalog = eddies(stamped_at_end(ocean(MONTH_EDGES[1:])))
    earlier = catalog.isel(time=slice(count)).drop_vars(["time_start", "time_end"])
    joined = xeddy.concat([earlier, catalog.isel(time=slice(count, None))], "time")
    np.testing.assert_array_equal(joined.time_start, MONTH_EDGES[:-1])


@pytest.mark.parametrize("mark", [-999, -999.9, 32767])
@pytest.mark.parametrize("chunks", [None, {}])
def test_land_that_only_the_valid_range_marks_stays_missing_after_where(tmp_path, mark, chunks):
    days = pd.date_range("2021-03-01", periods=2)
    field = numbered(days).astype("float32").assign_attrs(valid_min=0.0, valid_max=40.0)
    field[1] = mark
    field.to_netcdf(tmp_path / "sst.nc")
    with xr.open_dataarray(tmp_path / "sst.nc", chunks=chunks) as stored:
        assert at_core(eddies(ocean(days)), stored.where(stored.lat > 0).astype(float)) == pytest.approx(1)
