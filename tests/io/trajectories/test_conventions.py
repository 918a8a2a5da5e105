"""The peculiar tables of particular buoy and drifter programmes are understood."""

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
