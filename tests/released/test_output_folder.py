"""An output folder that a released xeddy wrote can be appended to by every later one."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import xeddy
from tests.released.output_folder import TABLES

# The release worked these out by a rule that depended on the order of the members.
CORRECTED = ["chance", "significant", "significant_share"]


@pytest.fixture(params=sorted(Path(__file__).parent.glob("output_*.zip")), ids=lambda path: path.stem)
def released(request, tmp_path):
    shutil.unpack_archive(request.param, tmp_path)
    return tmp_path


def assert_holds_all_six_days(released):
    eddies = xr.open_zarr(released / "out/catalog.zarr").compute().eddy
    today = {"eddies.csv": eddies.consensus("30 km").eddy.to_dataframe(), "histories.csv": eddies.histories("30 km")}
    for table in TABLES:
        expected = pd.read_csv(released / "whole" / table)
        assert len(expected) > 5
        corrected = expected.columns.intersection(CORRECTED)
        expected[corrected] = today[table][corrected].astype(expected[corrected].dtypes)
        appended = pd.read_csv(released / "out" / table)
        pd.testing.assert_frame_equal(appended[expected.columns], expected, rtol=1e-4)
        # The columns that the release lacks must be whole too, on its days as on the new ones.
        added = appended.columns.difference(expected.columns)
        pd.testing.assert_frame_equal(appended[added], today[table][added], check_dtype=False, rtol=1e-4)
    for store in ("catalog.zarr", "probability.zarr"):
        assert xr.open_zarr(released / "out" / store).sizes["time"] == 6
    assert (released / "out/report.html").read_text("utf-8").count('<img class="frame"') == 6


def test_the_command_appends_with_the_settings_that_the_release_stored(command, released):
    code, printed = command("identify", released / "later.nc", "-o", released / "out", "--append")
    assert code == 0, printed
    assert_holds_all_six_days(released)


def test_python_appends_too(released):
    xeddy.run(xeddy.open_ensemble(released / "later.nc"), released / "out", append=True)
    assert_holds_all_six_days(released)
