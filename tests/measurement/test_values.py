"""`measure` against the closed forms of a Gaussian bump."""

import numpy as np
import pytest
import xarray as xr

import xeddy
from tests import columns, flows
from xeddy import InputError

WIDTH = 40e3  # of the vortex, and of the bump of temperature


def vortex_at(lon0, lat0, lon=None):
    lon = lon0 + np.arange(-3, 3, 0.1) if lon is None else lon
    return flows.lonlat(lon, lat0 + np.arange(-2, 2, 0.1), [(lon0 + 0.03, lat0 + 0.02, WIDTH, flows.SPIN)] * 2)


def bump(lon0, lat0, lon=None, lat=None, cell=0.07):
    """Return 15 degrees and a bump of 2 over the vortex, on another grid whose latitudes descend."""
    lon = lon0 + np.arange(-4, 4, cell) if lon is None else lon
    lat = lat0 + np.arange(3, -3, -cell) if lat is None else lat
    values = 15 + 2 * np.exp(-(flows.separation(lon, lat[:, None], lon0 + 0.03, lat0 + 0.02) ** 2) / (2 * WIDTH**2))
    coords = {"lat": ("lat", lat, flows.LAT), "lon": ("lon", lon, flows.LON)}
    return xr.DataArray(values, coords, ("lat", "lon"), "sst", {"units": "K"})


def strongest(catalog):
    table = catalog.eddy.to_dataframe()
    return table.loc[table.vorticity.abs().idxmax()]


def mean_of_bump(inner, outer):
    """Return the bump's mean between two radii."""
    inner, outer = np.array([inner, outer]) ** 2 / (2 * WIDTH**2)
    return 2 * (np.exp(-inner) - np.exp(-outer)) / (outer - inner)


def assert_closed_form(eddy):
    inside = mean_of_bump(0, eddy.radius)
    assert eddy.sst_core - 15 == pytest.approx(2, rel=0.01)
    assert eddy.sst_mean - 15 == pytest.approx(inside, rel=0.01)
    assert eddy.sst_integral - 15 * eddy.area == pytest.approx(inside * eddy.area, rel=0.01)
    assert eddy.sst_anomaly == pytest.approx(inside - mean_of_bump(1.5 * eddy.radius, 2.5 * eddy.radius), rel=0.015)
    assert eddy.sst_coverage == pytest.approx(1)


@pytest.mark.parametrize("find", ["identify", "boundaries"])
@pytest.mark.parametrize(("lon0", "lat0"), [(20, 35), (180, -60)])
def test_a_bump_on_another_grid(find, lon0, lat0):
    eddies = getattr(vortex_at(lon0, lat0).eddy, find)(flows.FIXED)
    field = bump(lon0, lat0)
    measured = eddies.eddy.measure(field.assign_coords(lon=field.lon.copy(data=(field.lon + 180) % 360 - 180)))
    assert_closed_form(strongest(measured))
    assert (measured.sst_mean.units, measured.sst_integral.units) == ("K", "K m2")


@pytest.mark.parametrize("find", ["identify", "boundaries"])
def test_an_eddy_on_the_seam_of_a_global_field(find):
    eddies = getattr(vortex_at(0, 35).eddy, find)(flows.FIXED)
    assert_closed_form(strongest(eddies.eddy.measure(bump(0, 35, lon=np.arange(0, 360, 0.05)))))


@pytest.mark.parametrize("find", ["identify", "boundaries"])
def test_a_field_on_a_turned_grid(find):
    along, across = np.meshgrid(np.arange(-40, 40) * 0.05, np.arange(-40, 40) * 0.05)
    lat = 35 + (along + across) / np.sqrt(2)
    lon = 20 + (along - across) / np.sqrt(2) / np.cos(np.radians(35))
    values = 15 + 2 * np.exp(-(flows.separation(lon, lat, 20.03, 35.02) ** 2) / (2 * WIDTH**2))
    coords = {"lon": (("j", "i"), lon, flows.LON), "lat": (("j", "i"), lat, flows.LAT)}
    eddies = getattr(vortex_at(20, 35).eddy, find)(flows.FIXED)
    assert_closed_form(strongest(eddies.eddy.measure(xr.DataArray(values, coords, ("j", "i"), "sst"))))


def test_the_outline_is_used_where_there_is_one():
    """In an ellipse with the half axis a along x, the mean of x^2 is a^2 / 4. In a circle it is that of the radius."""
    axis = np.arange(100) * 2e3
    coords = {"y": ("y", axis, {"units": "m"}), "x": ("x", axis, {"units": "m"})}
    x = xr.DataArray(axis - 100e3 + 0 * axis[:, None], coords, ("y", "x"))
    y = x.T.rename(x="y", y="x").transpose("y", "x").copy(data=x.values.T)
    ellipse = (x / 60e3) ** 2 + (y / 15e3) ** 2 - 1
    ds = xr.Dataset({"psi": (1e3 * ellipse).assign_attrs(units="m2 s-1"), "shape": ellipse})
    squared = (x**2).rename("squared")
    outlined = strongest(ds.eddy.boundaries(lambda frame: frame["shape"]).eddy.measure(squared))
    circled = strongest(ds.eddy.identify(lambda frame: frame["shape"]).eddy.measure(squared))
    assert outlined.squared_mean == pytest.approx(60e3**2 / 4, rel=0.02)
    assert circled.squared_mean == pytest.approx(30e3**2 / 4, rel=0.02)


def test_a_field_that_is_coarser_than_the_eddy_is_interpolated():
    field = bump(20, 35, cell=1.0)
    gradient = field.copy(data=np.broadcast_to(field.lat.values[:, None], field.shape))
    eddy = strongest(vortex_at(20, 35).eddy.identify(flows.FIXED).eddy.measure(gradient))
    assert [eddy.sst_core, eddy.sst_mean, eddy.sst_anomaly] == pytest.approx([35.02, 35.02, 0], abs=2e-3)


@pytest.mark.parametrize("find", ["identify", "boundaries"])
def test_clouds_are_left_out_and_counted(find):
    eddies = getattr(vortex_at(20, 35).eddy, find)(flows.FIXED)
    field = bump(20, 35, lon=20.03 + np.arange(-199.5, 200) * 0.01)
    clear = strongest(eddies.eddy.measure(field))
    half = strongest(eddies.eddy.measure(field.where(field.lon > 20.03)))
    assert half.sst_coverage == pytest.approx(0.5, abs=0.02)
    assert half.sst_mean == pytest.approx(clear.sst_mean, abs=0.01)
    assert half.sst_integral == pytest.approx(clear.sst_integral / 2, rel=0.04)

    hidden = strongest(eddies.eddy.measure(field.where(field.lon > 21)))
    assert hidden.sst_coverage == 0
    assert hidden[["sst_core", "sst_mean", "sst_integral", "sst_anomaly"]].isna().all()


def test_the_kinetic_energy_of_a_gaussian_vortex():
    """Within r = L sqrt(s), half the square of the speed integrates to pi z^2 L^4 (1 - (1 + s) exp(-s)) / 8."""
    ocean = flows.plane([[(200e3, 200e3, 30e3, flows.SPIN)]]).eddy.standardize()
    energy = ((ocean.u**2 + ocean.v**2) / 2).rename("energy")
    eddy = strongest(ocean.eddy.boundaries("ssh_contour").eddy.measure(energy))
    s = (eddy.radius / 30e3) ** 2
    assert eddy.energy_integral == pytest.approx(np.pi * flows.SPIN**2 * 30e3**4 * (1 - (1 + s) * np.exp(-s)) / 8, 0.01)


def test_each_member_and_time_gets_its_own_field():
    ocean = xr.concat([vortex_at(20, 35)] * 3, "member").assign_coords(member=["a", "b", "c"])
    level = xr.DataArray([[1, 2], [3, 4], [5, 6]], {"member": ["c", "b", "a"], "time": ocean.time})
    fields = xr.Dataset({"level": level * xr.ones_like(bump(20, 35)), "sst": bump(20, 35)})
    measured = ocean.eddy.identify(flows.FIXED).eddy.measure(fields)
    np.testing.assert_allclose(measured.level_mean.max("slot"), [[5, 6], [3, 4], [1, 2]])
    assert_closed_form(strongest(measured))


def test_a_field_with_depth_gives_profiles():
    ds = columns.on_fixed_levels(columns.PILLAR, seabed=columns.slope, levels=np.array([0, 300, 600, 900.0]))
    eddies = ds.eddy.identify(flows.FIXED).eddy.measure(ds.thetao)
    eddy = eddies.isel(member=0, time=0, slot=int(abs(eddies.vorticity).argmax("slot").item()))
    np.testing.assert_allclose(eddy.thetao_mean, [20, 17, 14, np.nan])
    np.testing.assert_allclose(eddy.thetao_coverage, [1, 1, 0.5, 0], atol=0.08)
    assert eddy.depth.values.tolist() == [0, 300, 600, 900]


def test_zeros_under_the_seabed_of_a_files_temperature_are_left_out(tmp_path):
    ds = columns.on_fixed_levels(columns.PILLAR, seabed=columns.slope, levels=np.array([0, 600.0]))
    ds.thetao.fillna(0).to_netcdf(tmp_path / "temperature.nc")
    stored = xr.load_dataarray(tmp_path / "temperature.nc").sel(depth=600)
    eddies = ds.eddy.identify(flows.FIXED)
    assert strongest(eddies.eddy.measure(stored)).thetao_mean == pytest.approx(14)
    # The zeros of a computed field may be true values.
    assert strongest(eddies.eddy.measure(stored / 14)).thetao_mean == pytest.approx(0.5, abs=0.08)


def test_bad_input_is_refused():
    ocean = xr.concat([vortex_at(20, 35)] * 2, "member").assign_coords(member=[1, 2])
    eddies = ocean.eddy.identify(flows.FIXED)
    field = bump(20, 35)
    for other, reason in [
        (field.rename(None), "name"),
        (field.rename("dT/dz"), "slash"),
        (field.values, "DataArray"),
        (bump(100, 35), "overlap"),
        (field.expand_dims(time=flows.dates(3) + np.timedelta64(30, "D")), "time"),
        (field.expand_dims(member=[2, 3]), "member"),
        (field.expand_dims(lev=[1, 2]), "lev"),
    ]:
        with pytest.raises(InputError, match=reason):
            eddies.eddy.measure(other)


def test_it_stays_lazy_with_a_lazy_field(no_compute):
    eddies = vortex_at(20, 35).eddy.identify(flows.FIXED)
    with no_compute():
        measured = eddies.eddy.measure(bump(20, 35).chunk(lat=30))
    assert_closed_form(strongest(measured))
    assert isinstance(xeddy.concat([measured.isel(time=[0]), measured.isel(time=[1])], "time"), xr.Dataset)
