"""`open_trajectories` finds the columns of floes, converts their units, and counts the rows that it drops."""

import numpy as np
import pandas as pd
import pytest

import xeddy
from tests.io.tables.samples import SAMPLE_TABLE, SAMPLE_TEXT, assert_holds_sample
from xeddy import InputError


def test_day_numbers_and_plane_units(open_text):
    text = "floe_id,day_index,time_days,X (km),y_m,area,area_km2\n10,1,1.5,2 km,3000,7,2\n9,1,1.25,4,5000,7,3\n"
    ds = open_text(text)
    assert list(ds.id.values) == [9, 10]
    assert list(ds.time.values) == [1.25, 1.5]
    assert list(ds.x.values) == [4e3, 2e3]
    assert list(ds.area.values) == [3e6, 2e6]
    assert open_text(text, time_origin="2008-06-01").time[0] == np.datetime64("2008-06-02T06")


def test_unusual_columns_are_asked_for_and_can_be_named(open_text):
    with pytest.raises(InputError, match="id="):
        open_text(SAMPLE_TEXT.replace("floe_id", "label").replace("14 00:00", "13 12:30"))
    lettered = SAMPLE_TEXT.replace("floe_id,time,longitude,latitude", "a,b,c,d")
    assert_holds_sample(open_text(lettered, id="a", time="b", lon="c", lat="d"))


def test_dropped_rows_are_counted_by_reason(open_text, caplog):
    bad_rows = [
        "b2,,3,79",  # no time
        "b2,2020-04-15,,79",  # no longitude
        "b2,2020-04-16,-999,-999",  # fill values
        ",2020-04-17,3,79",  # no id
        "b2,2020-04-18,3,79,5",  # a cell too many
        "b2,2020-04-19,3",  # cut short by the file's end
    ]
    ds = open_text(SAMPLE_TEXT + "\n".join(bad_rows))
    assert_holds_sample(ds)
    assert ds.attrs["dropped_rows"] == 6
    for phrase in ("1 with no readable time", "2 with no valid position", "1 with no id", "cut short"):
        assert phrase in caplog.text


def test_tables_and_a_file_for_each_buoy(tmp_path):
    assert_holds_sample(xeddy.open_trajectories(SAMPLE_TABLE.set_index(["floe_id", "time"])))
    for name, fixes in SAMPLE_TABLE.groupby("floe_id"):
        fixes.drop(columns="floe_id").to_csv(tmp_path / f"{name}.csv")
    assert_holds_sample(xeddy.open_trajectories(tmp_path))


@pytest.mark.parametrize("delay", ["0s", "40s"])
def test_several_drifters_never_pass_for_one(delay):
    drifter = np.tile(np.arange(3), 20)
    hour = np.repeat(np.arange(20), 3)
    time = pd.Timestamp("2023-04-24") + pd.to_timedelta(hour, "h") + drifter * pd.Timedelta(delay)
    table = pd.DataFrame({"which": drifter, "time": time, "lon": 10 + 0.01 * hour, "lat": 54 + 0.05 * drifter})
    with pytest.raises(InputError, match="Name the column that tells"):
        xeddy.open_trajectories(table)
    assert xeddy.open_trajectories(table, id="which").rowsize.values.tolist() == [20] * 3


def test_every_real_file_opens(data):
    paths = [path for folder in ("floes-fram", "floes-beaufort", "drifters") for path in (data / folder).iterdir()]
    for path in paths:
        ds = xeddy.open_trajectories(path)
        assert ds.attrs["dropped_rows"] < 0.05 * ds.sizes["obs"], path
        assert ds.rowsize.max() > 5
    ice_floe_tracker = xeddy.open_trajectories(data / "floes-fram/ift_interp_floe_trajectories_2020.csv")
    assert "area_km2" in ice_floe_tracker.attrs["understood"]
