"""The peculiar tables of particular buoy and drifter programmes are understood."""

import numpy as np
import pandas as pd
import pytest

import xeddy
from tests.io.tables.samples import times_to_the_minute


def test_a_position_has_its_own_time_even_across_new_year(open_lines):
    reports = ["2015 365.6 365.5 83.0", "2016 1.1 365.75 83.1", "2016 1.2 365.75 83.1", "2016 1.6 1.5 83.2"]
    ds = open_lines("Year DOY POS_DOY Lat Lon", *(f"{report} 200" for report in reports))
    assert times_to_the_minute(ds) == ["2015-12-31T12:00", "2015-12-31T18:00", "2016-01-01T12:00"]


def test_the_hour_of_a_report_is_not_added_to_the_day_of_its_position(open_lines):
    ds = open_lines("Year Hour Min DOY POS_DOY Lat Lon", "2016 6 30 2.27 2.0 83.0 200", "2016 6 30 3.27 3.0 83.1 200")
    assert times_to_the_minute(ds) == ["2016-01-02T00:00", "2016-01-03T00:00"]


def test_the_global_drifter_programs_table_has_no_header(open_lines):
    rest = "25.4 10.1 -3.2 10.6 0.1E-04 0.2E-04 0.3E-02"
    ds = open_lines(f"  7700001  3  8.250 1988 -1.5 274.5 {rest}", f"  7700001  3  8.500 1988 -1.6 274.4 {rest}")
    assert ds.id.item() == 7700001
    assert times_to_the_minute(ds)[0] == "1988-03-08T06:00"
    assert ds.lat.values[0] == -1.5


def test_ms_after_a_wind_means_metres_per_second(open_lines):
    ds = open_lines("time,lon,lat,u_wind_ms,v_wind_ms", "2020-11-24,3,80,5,-2")
    assert ds.u_wind.item() == 5
    assert ds.v_wind.item() == -2


@pytest.mark.parametrize(("suffix", "speed"), [("m_s", 36), ("m_s-1", 36), ("km_h", 10), ("kt", 18.52)])
def test_a_wind_is_read_in_the_units_of_its_heading(open_lines, suffix, speed):
    ds = open_lines(f"time,x,y,u_wind_{suffix},v_wind_{suffix}", "2020-01-01,0,0,36,0")
    assert ds.u_wind.item() == pytest.approx(speed)


@pytest.mark.parametrize("key", ["angle", "orientation"])
def test_stating_the_units_of_an_angle_is_enough(key):
    table = pd.DataFrame({"time": pd.to_datetime(["2020-01-01"]), "x": 0.0, "y": 0.0, "orientation": 180.0})
    for source in (table, table.to_xarray()):
        assert xeddy.open_trajectories(source, units={key: "degrees"}).angle.item() == pytest.approx(np.pi)


def test_ids_that_look_alike_are_one_floe(open_lines):
    ids = ["Å 1", "Å\N{NO-BREAK SPACE}1", "A\N{COMBINING RING ABOVE} 1"]
    ds = open_lines("id,time,x,y", *(f"{label},2020-01-0{day},0,0" for day, label in enumerate(ids, 1)))
    assert ds.id.values.tolist() == ["Å 1"]
