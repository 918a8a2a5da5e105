import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xeddy
from xeddy import InputError
from xeddy.io.trajectories import columns

CLEAN = """floe_id,time,longitude,latitude
Å1,2020-04-12 12:00:00,-10.5,78.25
Å1,2020-04-13 12:30:00,-10.625,78.125
b2,2020-04-12 12:00:00,3.25,79.5
b2,2020-04-14 00:00:00,3.5,79.75
"""
TABLE = pd.DataFrame([line.split(",") for line in CLEAN.splitlines()[1:]], columns=CLEAN.split()[0].split(","))
TABLE = TABLE.astype({"time": "datetime64[ns]", "longitude": float, "latitude": float})


@pytest.fixture
def opened(tmp_path):
    def opened(text, encoding="utf-8", **options):
        (tmp_path / "floes.csv").write_bytes(text.encode(encoding))
        return xeddy.open_trajectories(tmp_path / "floes.csv", **options)

    return opened


def assert_clean(ds):
    assert (list(ds.id.values), list(ds.rowsize.values)) == (["b2", "Å1"], [2, 2])
    for name, column in (("time", "time"), ("lon", "longitude"), ("lat", "latitude")):
        np.testing.assert_array_equal(ds[name], TABLE[column].values[[2, 3, 0, 1]])


def with_times(times):
    return TABLE.assign(time=times).to_csv(index=False)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(opened, encoding):
    assert_clean(opened(CLEAN, encoding))


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace(",", "\t").replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", " , ").replace("-10", "\u221210"),
        CLEAN.replace(" 1", "T1").replace(" 0", "T0").replace(",", "   "),
        CLEAN.replace("floe_id,time,longitude,latitude", "Floe ID,TIME (UTC),Lon [°E],LAT"),
        "Floes by latitude and longitude,,,\n\n" + CLEAN.replace("\nb2", "\n,,,\n\nb2") + "\n\n",
        CLEAN.replace("latitude\n", "latitude\n,UTC,degrees_east,degrees_north\n"),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("79.5", "\uff17\uff19.5") + "Total,2020-04-12,1,2\n",
        CLEAN.replace("-10.5", "10.5°W").replace("78.25", "78.25 N"),
        TABLE.iloc[[3, 0, 2, 1, 0]].to_csv(),
        with_times(TABLE.time.dt.strftime("%d/%m/%Y %H:%M")),
        with_times(TABLE.time.dt.strftime("%m/%d/%y %I:%M %p")),
        with_times(TABLE.time.dt.strftime("%d %b %Y %H:%M")),
        with_times(TABLE.time.dt.strftime("%Y%m%d%H%M")),
        with_times(TABLE.time.dt.tz_localize("UTC").dt.tz_convert("Europe/Oslo")),
        with_times((TABLE.time + pd.Timedelta(hours=2)).dt.strftime("%d.%m.%Y %H:%M CEST")),
        with_times((TABLE.time - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)),
        with_times((TABLE.time - pd.Timestamp("1970")) // pd.Timedelta(seconds=1)),
        TABLE.assign(date=TABLE.time.dt.date, time=TABLE.time.dt.time).to_csv(index=False),
        TABLE.assign(year=2020, doy=(TABLE.time - pd.Timestamp("2019-12-31")) / pd.Timedelta(days=1))
        .drop(columns="time")
        .to_csv(),
    ],
)
def test_files_as_people_save_them(opened, text):
    assert_clean(opened(text))


def test_day_numbers_and_plane_units(opened):
    text = "floe_id,day_index,time_days,X (km),y_m,area,area_km2\n10,1,1.5,2 km,3000,7,2\n9,1,1.25,4,5000,7,3\n"
    ds = opened(text)
    assert (list(ds.id.values), list(ds.time.values), list(ds.x.values), list(ds.area.values)) == (
        [9, 10],
        [1.25, 1.5],
        [4e3, 2e3],
        [3e6, 2e6],
    )
    assert opened(text, time_origin="2008-06-01").time[0] == np.datetime64("2008-06-02T06")


def test_ambiguous_forms_name_their_override(opened):
    dates = "id,date,x,y\n1,01/02/2020,0,0\n1,02/02/2020,5,5\n"
    with pytest.raises(InputError, match=r"Line 2.*01/02/2020.*dayfirst"):
        opened(dates)
    assert opened(dates, dayfirst=False).time[0] == np.datetime64("2020-01-02")
    commas = 'id,date,x,y\n1,2020-01-01,"1,234","5,678"\n'
    with pytest.raises(InputError, match="decimal="):
        opened(commas)
    assert (opened(commas, decimal=",").x[0], opened(commas, decimal=".").x[0]) == (1.234, 1234)
    with pytest.raises(InputError, match="id="):
        opened(CLEAN.replace("floe_id", "label").replace("14 00:00", "13 12:30"))
    assert_clean(
        opened(CLEAN.replace("floe_id,time,longitude,latitude", "a,b,c,d"), id="a", time="b", lon="c", lat="d")
    )


def test_dropped_rows_are_counted_by_reason(opened, caplog):
    bad = (
        "b2,,3,79\nb2,2020-04-15,,79\nb2,2020-04-16,-999,-999\n,2020-04-17,3,79\nb2,2020-04-18,3,79,5\nb2,2020-04-19,3"
    )
    ds = opened(CLEAN + bad)
    assert_clean(ds)
    assert ds.attrs["dropped_rows"] == 6
    assert all(
        text in caplog.text
        for text in ("1 with no readable time", "2 with no valid position", "1 with no id", "cut short")
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [("", "empty"), ("a,b\n1,2\n", "lon="), ("lon,lat\n1,2\n", "time="), (CLEAN.split()[0], "no rows")],
)
def test_a_file_with_nothing_usable_is_refused(opened, text, message):
    with pytest.raises(InputError, match=message):
        opened(text)


def test_too_many_rows_are_refused(opened, monkeypatch):
    monkeypatch.setattr(columns, "MOST_ROWS", 3)
    with pytest.raises(InputError, match="limit"):
        opened(CLEAN)


def test_tables_and_a_file_for_each_buoy(tmp_path):
    assert_clean(xeddy.open_trajectories(TABLE.set_index(["floe_id", "time"])))
    for name, own in TABLE.groupby("floe_id"):
        own.drop(columns="floe_id").to_csv(tmp_path / f"{name}.csv")
    assert_clean(xeddy.open_trajectories(tmp_path))


def test_cf_layouts(tmp_path):
    contiguous = xeddy.open_trajectories(TABLE)
    indexed = contiguous.drop_vars("rowsize").assign(index=("obs", [0, 0, 1, 1], {"instance_dimension": "trajectory"}))
    padded = {name: (("trajectory", "obs"), contiguous[name].values.reshape(2, 2)) for name in ("lon", "lat", "time")}
    padded = xr.Dataset(padded, {"trajectory": contiguous.id.values}).pad(obs=(0, 1))
    shared_times = TABLE.set_index(["time", "floe_id"]).to_xarray()
    for number, ds in enumerate((contiguous, indexed.isel(obs=[3, 0, 2, 1]), padded, padded.transpose(), shared_times)):
        ds.to_netcdf(tmp_path / f"{number}.nc")
        for source in (ds, tmp_path / f"{number}.nc"):
            assert_clean(xeddy.open_trajectories(source))
    contiguous.to_zarr(tmp_path / "floes.zarr")
    assert_clean(xeddy.open_trajectories(tmp_path / "floes.zarr"))


def test_every_real_file_opens(data):
    paths = [path for folder in ("floes-fram", "floes-beaufort", "drifters") for path in (data / folder).iterdir()]
    for path in paths:
        ds = xeddy.open_trajectories(path)
        assert ds.attrs["dropped_rows"] < 0.05 * ds.sizes["obs"], path
        assert ds.rowsize.max() > 5
    assert (
        "area_km2"
        in xeddy.open_trajectories(data / "floes-fram/ift_interp_floe_trajectories_2020.csv").attrs["understood"]
    )
