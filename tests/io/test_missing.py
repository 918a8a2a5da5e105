"""A file's range and packing apply to the file's values, and not to what was computed from them."""

import numpy as np
import pytest
import xarray as xr

import xeddy
from xeddy.core.grid import Grid
from xeddy.io import missing
from xeddy.io.grids import surfaces
from xeddy.io.grids.standard import read_field
from xeddy.io.notes import Notes

HEIGHT = np.linspace(0.1, 0.9, 64).reshape(8, 8)
BAD = np.arange(64).reshape(8, 8) == 27


@pytest.fixture(params=[None, {}], ids=["unchunked", "chunked"])
def height(request, tmp_path):
    """A file's height, which is valid from 0 to 1 m and has one cell outside that."""
    attrs = {"units": "m", "valid_min": 0.0, "valid_max": 1.0}
    coords = {"lat": 30.0 + np.arange(8), "lon": 10.0 + np.arange(8)}
    xr.DataArray(np.where(BAD, 3, HEIGHT), coords, ("lat", "lon"), "adt", attrs).to_netcdf(tmp_path / "adt.nc")
    with xr.open_dataset(tmp_path / "adt.nc", chunks=request.param) as ds, xr.set_options(keep_attrs=True):
        yield ds.adt


READERS = {
    "field": read_field,
    "flow": lambda field: field.to_dataset(name="adt").eddy.standardize().ssh.squeeze(),
    "beside a packed variable": lambda field: (
        xr.Dataset({"adt": field, "count": field.astype("i2").drop_attrs().assign_attrs(scale_factor=2.0)})
        .eddy.standardize()
        .ssh.squeeze()
    ),
    "topography": lambda field: surfaces.read_topography(field, Grid.from_dataset(read_field(field)), Notes())[0],
    "column": lambda field: missing.without_invalid(field.variable),
}


@pytest.mark.parametrize("read", READERS.values(), ids=READERS)
def test_a_range_blanks_the_file_s_values_and_no_anomaly(height, read):
    np.testing.assert_allclose(read(height), np.where(BAD, np.nan, HEIGHT))
    np.testing.assert_allclose(read(height - 0.5), np.where(BAD, 3, HEIGHT) - 0.5, atol=1e-12)


def test_values_that_were_unpacked_by_hand_are_not_unpacked_again(height):
    unpacked = (height * 0.5).assign_attrs(scale_factor=0.5, missing_value=0.05)
    with pytest.warns(xeddy.InputWarning, match="scale_factor"):
        np.testing.assert_allclose(read_field(unpacked), unpacked)


def test_an_anomaly_that_passes_for_the_file_s_values_gets_a_warning(height):
    with pytest.warns(xeddy.InputWarning, match="valid range"):
        read_field(height.copy(data=HEIGHT - 0.5)).compute()


def test_a_comparison_does_not_keep_the_meaning_of_a_mask_s_flags(height):
    kinds = height.copy(data=np.where(BAD, 2, 1)).drop_attrs().rename("mask")
    is_water = (kinds == 1).assign_attrs(flag_values=[1, 2], flag_meanings="sea land")
    water, _ = surfaces.read_mask(is_water, Grid.from_dataset(read_field(height)), Notes())
    np.testing.assert_array_equal(water, ~BAD)


def test_along_track_heights_are_blanked_only_as_the_file_holds_them(tmp_path):
    steps = np.arange(40)
    coords = {
        "time": np.datetime64("2021-01-01", "ns") + steps.astype("timedelta64[s]"),
        "longitude": ("time", 10 + 0.01 * steps),
        "latitude": ("time", 35 + 0.05 * steps),
    }
    sla = xr.Variable("time", np.where(steps == 0, 0.09, 0.11), {"units": "m", "valid_min": 0.1})
    xr.Dataset({"sla": sla}, coords).to_netcdf(tmp_path / "pass.nc")
    ds = xr.load_dataset(tmp_path / "pass.nc")
    assert xeddy.open_along_track(ds).sizes["obs"] == 39
    assert xeddy.open_along_track(ds.assign(sla=(ds.sla - 0.1).assign_attrs(sla.attrs))).sizes["obs"] == 40
