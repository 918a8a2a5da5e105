"""Other ways in which tables and trajectory files give places, times and ids."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xeddy
from xeddy import InputError


@pytest.fixture
def opened(tmp_path):
    def opened(*lines, **options):
        (tmp_path / "buoy.txt").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return xeddy.open_trajectories(tmp_path / "buoy.txt", **options)

    return opened


def minutes(ds):
    return np.datetime_as_string(ds.time.values, "m").tolist()


@pytest.mark.parametrize(
    ("header", "place"),
    [
        ("time,lat,NS,lon,EW", "65.25,S,42.5,W"),
        ("time,Latitude (S),Longitude (W)", "65.25,42.5"),
        ("time,lat_S,lon_W", "65.25,42.5"),
        ("time,lat,lon\nUTC,degrees_south,degrees_west", "65.25,42.5"),
        ("time,lat,lon", "65.25S,42.5W"),
        ("time,lat,lon", "S 65 15.0,W 042 30.0"),
        ("time,lat,lon", "65°15'00''S,42°30'00''W"),
        ("time,lat,lon", "-65:15:00,-42:30:00"),
        ("time,lat_deg,lat_min,lon_deg,lon_min", "-65,15,-42,30"),
    ],
)
def test_hemispheres_and_minutes(opened, header, place):
    ds = opened(header, f"2020-11-24,{place}", f"2020-11-25,{place}")
    assert (ds.lon.values.tolist(), ds.lat.values.tolist()) == ([-42.5] * 2, [-65.25] * 2)


def test_a_sign_against_its_hemisphere_is_refused(opened):
    with pytest.raises(InputError, match="negative beside the hemisphere"):
        opened("time,lat,NS,lon,EW", "2020-11-24,-65,N,42,W", "2020-11-25,-65,N,42,W")


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("Date,Time", "20201124,06:00", "20201125,18:00"),
        ("Date,Time", "2020-11-24,0600", "2020-11-25,1800"),
        ("Date,Time", "2020-11-24,060000", "2020-11-25,180000"),
        ("Date,Hour", "2020-11-24,6", "2020-11-25,18"),
        ("Year,Month,Day,hhmm", "2020,11,24,0600", "2020,11,25,1800"),
        ("Year,Month,Day,Time", "2020,11,24,06:00", "2020,11,25,18:00"),
        ("Epoch Time", "1606197600", "1606327200"),
    ],
)
def test_the_time_of_day_is_kept(opened, header, first, second):
    ds = opened(f"{header},Lat,Lon", f"{first},65.1,2.1", f"{second},65.2,2.2")
    assert minutes(ds) == ["2020-11-24T06:00", "2020-11-25T18:00"]


def test_a_position_has_its_own_time_also_over_new_year(opened):
    reports = ["2015 365.6 365.5 83.0", "2016 1.1 365.75 83.1", "2016 1.2 365.75 83.1", "2016 1.6 1.5 83.2"]
    ds = opened("Year DOY POS_DOY Lat Lon", *(f"{report} 200" for report in reports))
    assert minutes(ds) == ["2015-12-31T12:00", "2015-12-31T18:00", "2016-01-01T12:00"]


def test_the_global_drifter_programs_table_has_no_header(opened):
    rest = "25.4 10.1 -3.2 10.6 0.1E-04 0.2E-04 0.3E-02"
    ds = opened(f"  7700001  3  8.250 1988 -1.5 274.5 {rest}", f"  7700001  3  8.500 1988 -1.6 274.4 {rest}")
    assert (ds.id.item(), minutes(ds)[0], ds.lat.values[0]) == (7700001, "1988-03-08T06:00", -1.5)


@pytest.mark.parametrize("apart", ["0s", "40s"])
def test_several_drifters_never_pass_for_one(apart):
    which, hour = np.tile(np.arange(3), 20), np.repeat(np.arange(20), 3)
    time = pd.Timestamp("2023-04-24") + pd.to_timedelta(hour, "h") + which * pd.Timedelta(apart)
    table = pd.DataFrame({"which": which, "time": time, "lon": 10 + 0.01 * hour, "lat": 54 + 0.05 * which})
    with pytest.raises(InputError, match="Name the column that tells"):
        xeddy.open_trajectories(table)
    assert xeddy.open_trajectories(table, id="which").rowsize.values.tolist() == [20] * 3


def ragged(spare=0, **variables):
    def padded(values):
        return np.r_[values, [np.nan] * spare]

    days = np.tile(np.arange(5.0), 2)
    return xr.Dataset(
        {
            "time": ("obs", padded(days), {"units": "days since 2020-01-01"}),
            "lon": ("obs", padded(10 + days / 10)),
            "lat": ("obs", padded(np.repeat([70.0, 71], 5))),
            **variables,
        }
    )


@pytest.mark.parametrize(
    "ds",
    [
        ragged(3, index=("obs", [0] * 5 + [1] * 5 + [np.nan] * 3, {"instance_dimension": "trajectory"})),
        ragged(rowSize=("trajectory", [5, 5, np.nan], {"sample_dimension": "obs"})),
        xr.Dataset(
            {
                "particle_count": ("time", [2] * 5),
                "id": ("data", np.tile([1, 2], 5)),
                "longitude": ("data", np.repeat(10 + np.arange(5) / 10, 2)),
                "latitude": ("data", np.tile([70.0, 71], 5)),
            },
            {"time": pd.date_range("2020-01-01", periods=5)},
        ),
    ],
)
def test_unwritten_space_and_particles_listed_by_time(ds):
    fixes = xeddy.open_trajectories(ds)
    assert (fixes.rowsize.values.tolist(), fixes.lat.values.tolist()) == ([5, 5], [70] * 5 + [71] * 5)
    assert minutes(fixes)[-1] == "2020-01-05T00:00"
