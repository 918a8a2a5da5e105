"""Below the surface, eddies are those of the level's currents, however the level was chosen."""

import numpy as np
import pytest
import xarray as xr

import xeddy
from xeddy import InputError
from xeddy.core.source import source_of

DEPTH = ("depth", [0.5, 1000.0], {"units": "m", "positive": "down"})
SIGMA = ("s_rho", [-0.02, -0.9], {"positive": "up"})


def two_levels(levels=DEPTH):
    """An anticyclone at the surface at 18 E, and a cyclone at the second level at 21 E."""
    lon, lat = np.arange(16, 23, 0.15), np.arange(36.5, 40.5, 0.15)

    def vortex(centre, amplitude):
        x, y = np.meshgrid((lon - centre) * 87e3, (lat - 38.5) * 111.2e3)
        height = amplitude * np.exp(-(x**2 + y**2) / (2 * 40e3**2))
        rate = 9.81 / 9.08e-5 / 40e3**2
        return height, rate * y * height + 1e-3, -rate * x * height + 1e-3

    height, u, v = np.stack([vortex(18, 0.2), vortex(21, -0.1)], axis=1)
    dims = (levels[0], "lat", "lon")
    speed = {"units": "m s-1"}
    return xr.Dataset(
        {"zos": (dims[1:], height[0], {"units": "m"}), "uo": (dims, u, speed), "vo": (dims, v, speed)},
        {levels[0]: levels, "lon": lon, "lat": lat},
    ).expand_dims(time=[np.datetime64("2020-01-01", "ns")])


@pytest.mark.parametrize(
    ("ensemble", "eddy", "depth"),
    [
        (lambda: two_levels(), (18, -1, "ssh"), 0.5),
        (lambda: two_levels().isel(depth=0), (18, -1, "ssh"), 0.5),
        (lambda: two_levels(SIGMA).isel(s_rho=0), (18, -1, "ssh"), None),
        (lambda: two_levels().eddy.standardize(depth="1 km"), (21, 1, "equivalent_height"), 1000),
        (lambda: two_levels().sel(depth=1000), (21, 1, "equivalent_height"), 1000),
        (lambda: two_levels().sel(depth=[1000]), (21, 1, "equivalent_height"), 1000),
        (lambda: two_levels(SIGMA).isel(s_rho=1), (21, 1, "equivalent_height"), None),
    ],
)
def test_contours_are_those_of_the_level(ensemble, eddy, depth):
    catalog = ensemble().eddy.identify("ssh_contour")
    (found,) = catalog.eddy.to_dataframe().itertuples()
    assert (round(found.core_lon), found.polarity, catalog.attrs["variable"]) == eddy
    assert source_of(catalog.attrs).level.depth == depth


def test_nothing_takes_sea_level_for_a_deeper_level():
    deep = two_levels().sel(depth=1000)
    balanced = deep.eddy.geostrophic_velocity()
    assert abs(balanced.v.values.squeeze() - deep.vo.values.squeeze()).max() < 0.15 * deep.vo.max()
    with pytest.raises(InputError, match="currents at 1000 m"):
        deep.eddy.perturb("2 cm")
    with pytest.raises(InputError, match="currents at 1000 m"):
        deep.eddy.identify(xeddy.SSHContour(variable="ssh"))
    assert source_of(deep.eddy.perturb(0.02, members=2).attrs).level.depth == 1000


def test_levels_are_joined_only_with_themselves():
    ds = two_levels().chunk()
    later = ds.assign_coords(time=ds.time + np.timedelta64(1, "D"))
    deep = ds.eddy.standardize(level=1).eddy.identify()
    assert xeddy.concat([deep, later.sel(depth=1000).eddy.identify()], "time").sizes["time"] == 2
    with pytest.raises(InputError, match=r"1000 m, and the other is of 0\.5 m"):
        xeddy.concat([deep, later.eddy.identify()], "time")


def test_files_that_were_each_cut_to_another_level_are_not_joined(tmp_path):
    ds = two_levels()
    ds.isel(depth=0).to_netcdf(tmp_path / "a.nc")
    ds.isel(depth=1).assign_coords(time=ds.time + np.timedelta64(1, "D")).to_netcdf(tmp_path / "b.nc")
    with pytest.raises(InputError, match=r"'depth' is 0\.5 .* and 1000"):
        xeddy.open_ensemble(tmp_path / "*.nc")
