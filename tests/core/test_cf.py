"""What xarray writes of xeddy's results is valid for other tools."""

import netCDF4
import numpy as np
import pyproj
import pytest
import xarray as xr

from tests import flows
from xeddy.core import udunits


def is_valid_unit(text):
    """UDUNITS itself is the judge, on the machines that have it."""
    try:
        import cf_units
    except ImportError:
        return udunits.parse(text.partition(" since ")[0]) is not None
    return not cf_units.Unit(text).is_unknown()


@pytest.fixture(scope="module")
def ensemble():
    plane = flows.plane([[(200e3, 200e3, 25e3, flows.SPIN)]] * 2, 48)
    return plane.assign(stereo=((), 0, pyproj.CRS("EPSG:3413").to_cf())).eddy.standardize().compute()


@pytest.mark.parametrize(
    "result",
    [
        lambda ds: ds,
        lambda ds: ds.eddy.track(),
        lambda ds: ds.eddy.track().eddy.consensus(),
        lambda ds: ds.eddy.identify().eddy.probability().to_dataset(),
    ],
)
def test_the_rules_of_cf(ensemble, result, tmp_path):
    result(ensemble).to_netcdf(tmp_path / "result.nc")
    with netCDF4.Dataset(tmp_path / "result.nc") as file:
        for name, variable in file.variables.items():
            attrs = variable.__dict__
            assert is_valid_unit(attrs.get("units", "1")), name
            assert {"long_name", "standard_name"} & set(attrs), name
            assert name not in file.dimensions or "_FillValue" not in attrs
            assert np.asarray(attrs.get("flag_values", variable[:])).dtype == variable.dtype, name
            if {"y", "x"} <= set(variable.dimensions) and name not in ("lon", "lat"):
                assert file[attrs["grid_mapping"]].grid_mapping_name == "polar_stereographic"


def test_a_store_can_be_copied_to_zarr_2(ensemble, tmp_path):
    ensemble.eddy.track().to_zarr(tmp_path / "new.zarr")
    stored = xr.open_zarr(tmp_path / "new.zarr")
    stored.drop_encoding().to_zarr(tmp_path / "old.zarr", zarr_format=2)
    assert (tmp_path / "old.zarr/.zgroup").exists()
    xr.testing.assert_identical(xr.open_zarr(tmp_path / "old.zarr"), stored)
