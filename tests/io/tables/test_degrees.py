"""Longitudes and latitudes are read with minutes, and with their hemisphere written in any place."""

import pytest

from xeddy import InputError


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
def test_hemispheres_and_minutes(open_lines, header, place):
    ds = open_lines(header, f"2020-11-24,{place}", f"2020-11-25,{place}")
    assert ds.lon.values.tolist() == [-42.5] * 2
    assert ds.lat.values.tolist() == [-65.25] * 2


def test_a_sign_against_its_hemisphere_is_refused(open_lines):
    with pytest.raises(InputError, match="negative beside the hemisphere"):
        open_lines("time,lat,NS,lon,EW", "2020-11-24,-65,N,42,W", "2020-11-25,-65,N,42,W")


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("lat_deg,lat_min,lat_sec", "-65,15,36", "-65,-999,0"),
        ("lat_deg,lat_sec,lat_min", "-65,36,15", "-999.9,0,0"),
        ("lat (deg),lat (min),lat (sec),side", "65,15,36,S", "65,60,0,S"),
        ("lat_S", "-65.26", "999"),
        ("lat", "65.26S", "65.26W"),
        ("lat", "65 15.6 S", "-65 15.6 N"),
        ("lat", "-65.26", "65.5 15"),
    ],
)
def test_an_impossible_latitude_costs_its_row_and_no_other(open_lines, header, good, bad):
    ds = open_lines(f"time,lon,{header}", f"2020-11-24,3,{good}", f"2020-11-25,3,{bad}")
    assert ds.lat.values.tolist() == pytest.approx([-65.26])
