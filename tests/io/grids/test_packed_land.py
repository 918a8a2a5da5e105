import numpy as np
import pytest
import xarray as xr

import xeddy
from tests import flows

STEP, OFFSET = 1e-3, 0.5004


def stored(heights, path):
    coords = {"lat": ("lat", 40 + np.arange(12) / 4, flows.LAT), "lon": ("lon", np.arange(14) / 4, flows.LON)}
    packing = {"dtype": "int16", "scale_factor": STEP, "add_offset": OFFSET, "_FillValue": -32767}
    xr.Dataset({"zos": (("lat", "lon"), heights, {"units": "m"})}, coords).to_netcdf(path, encoding={"zos": packing})
    return path


@pytest.mark.parametrize("on_land", [0, OFFSET], ids=["zero before packing", "zero after packing"])
def test_a_packed_zero_is_land(on_land, tmp_path):
    heights = 0.7 + 0.001 * np.arange(14) + 0.01 * np.arange(12)[:, None]
    is_land = np.zeros(heights.shape, bool)
    is_land[:4, :5] = is_land[8:10, 9:11] = True
    path = stored(np.where(is_land, on_land, heights), tmp_path / "packed.nc")
    np.testing.assert_allclose(xeddy.open_ensemble(path).ssh[0, 0], np.where(is_land, np.nan, heights), atol=STEP)
    assert xeddy.open_ensemble(path, mask=False).ssh.notnull().all()


@pytest.mark.parametrize("shape", ["flat top", "spike"])
def test_water_at_the_level_of_the_offset_stays(shape, tmp_path):
    row, column = np.mgrid[-6:6, -7:7]
    if shape == "flat top":
        heights = OFFSET - 0.1 * STEP * (row**2 + column**2)
    else:
        heights = np.where((row == 0) & (column == 0), OFFSET, 0.3 + STEP * column)
    assert xeddy.open_ensemble(stored(heights, tmp_path / "packed.nc")).ssh.notnull().all()
