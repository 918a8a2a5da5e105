"""`depth="all"`, lists of depths, and depths between terrain-following levels."""

import numpy as np
import pytest
import xarray as xr

import xeddy
from tests import columns, flows
from tests.columns import BOWL, PILLAR
from xeddy import InputError

FEW_LEVELS = np.array([0, 300, 550, 900.0])


def test_all_fixed_levels_are_lazy_and_each_is_the_ensemble_of_that_depth(no_compute):
    ds = columns.on_fixed_levels(BOWL, seabed=columns.slope, levels=FEW_LEVELS)
    upside_down = ds.isel(depth=slice(None, None, -1))
    upside_down["depth"] = ("depth", -100 * FEW_LEVELS[::-1], {"units": "cm", "positive": "up"})
    with no_compute():
        ocean = xeddy.open_ensemble(upside_down.chunk(), depth="all")
    assert ocean.u.dims == ocean.thetao.dims == ("member", "time", "depth", "y", "x")
    assert ocean.depth.values.tolist() == FEW_LEVELS.tolist()
    xr.testing.assert_equal(ocean.sel(depth=550, drop=True).squeeze(), xeddy.open_ensemble(ds, depth=550).squeeze())

    eddies = ocean.sel(depth=300).eddy.identify()
    assert eddies.core_depth == 300
    flows.assert_same_eddies(eddies, xeddy.open_ensemble(ds, depth="0.3 km").eddy.identify())


def test_a_list_takes_the_nearest_levels_in_order():
    ds = columns.on_fixed_levels(BOWL, levels=FEW_LEVELS)
    assert xeddy.open_ensemble(ds, depth=["1 km", 0, "20 m", "280 m"]).depth.values.tolist() == [0, 300, 900]


@pytest.mark.parametrize("has_mask", [False, True])
def test_zeros_under_the_seabed_are_no_water(has_mask):
    """The mask is that of the surface. The last level lies wholly under the seabed."""
    wet = columns.on_fixed_levels(PILLAR, seabed=columns.slope, levels=np.array([0, 550, 1500.0]))
    # A mean current keeps the water far from the vortex from being as still as the seabed.
    wet["uo"] = (wet.uo + 0.01).assign_attrs(flows.EAST)
    wet = wet.where(wet.lon > wet.lon[1])
    ds = wet.fillna(0).where(wet.lon > wet.lon[0])
    if has_mask:
        ds["tmask"] = wet.uo.isel(time=0, depth=0, drop=True).notnull().drop_attrs(deep=False)
    ocean = xeddy.open_ensemble(ds, depth="all")
    for name in ("u", "thetao"):
        np.testing.assert_array_equal(ocean[name].isnull()[0], wet.uo.isnull())


@pytest.mark.parametrize("vtransform", [1, 2])
def test_terrain_following_levels_give_a_linear_profile_exactly(vtransform):
    ds = columns.on_roms_levels(PILLAR, vtransform=vtransform, level_count=6)
    ocean = xeddy.open_ensemble(ds, depth=[200, 700, 1500])
    np.testing.assert_allclose(
        ocean.temp[0, 0, :2], columns.temperature(ocean.depth[:2]).broadcast_like(ocean.temp[0, 0, :2])
    )
    np.testing.assert_array_equal(ocean.u[0, 0, 2].isnull(), ds.h < 1500)
    np.testing.assert_array_equal(ocean.temp[0, 0, 2].isnull(), ds.h < 1500)

    single = xeddy.open_ensemble(ds, depth="700 m")
    xr.testing.assert_equal(single, ocean.sel(depth=700, drop=True))
    assert single.eddy.identify("ssh_contour").variable == "equivalent_height"


def test_the_terms_may_be_global_attributes_or_lie_in_the_grid_file():
    ds = columns.on_roms_levels(PILLAR, level_count=6)
    croco = ds.drop_vars(["Cs_r", "hc", "Vtransform", "h"])
    croco.attrs = {"Cs_r": ds.Cs_r.values, "hc": float(ds.hc), "VertCoordType": "NEW"}
    with pytest.raises(InputError, match=r"need 'h'.*grid="):
        xeddy.open_ensemble(croco, depth=300)
    with_grid = xeddy.open_ensemble(croco, depth=300, grid=ds[["h"]])
    xr.testing.assert_equal(with_grid.temp, xeddy.open_ensemble(ds, depth=300).temp)


@pytest.mark.parametrize("form", ["ocean_sigma_coordinate", "ocean_s_coordinate"])
def test_the_formulas_of_cf(form):
    ds = columns.on_fixed_levels(PILLAR, levels=np.arange(5.0)).drop_vars("depth").rename(depth="level")
    s = xr.DataArray([-0.05, -0.2, -0.5, -0.75, -0.95], dims="level")
    ds["H0"] = (800 + 100 * np.sin(5 * ds.lon + ds.lat)).assign_attrs(units="m")
    ds["XE"] = (2 * np.cos(ds.lon + ds.lat)).assign_attrs(units="m")
    terms = "sigma: level eta: XE depth: H0"
    height = ds.XE + s * (ds.H0 + ds.XE)
    if form == "ocean_s_coordinate":
        ds = ds.assign(theta=3.0, b=0.4, hc=50.0)
        terms = "s: level eta: XE depth: H0 a: theta b: b depth_c: hc"
        stretching = 0.6 * np.sinh(3 * s) / np.sinh(3) + 0.4 * (np.tanh(3 * (s + 0.5)) / (2 * np.tanh(1.5)) - 0.5)
        height = ds.XE * (1 + s) + 50 * s + (ds.H0 - 50) * stretching
    ds["thetao"] = 0 * ds.thetao + columns.temperature(-height)
    ds["level"] = s.assign_attrs(standard_name=form, formula_terms=terms, positive="up")
    np.testing.assert_allclose(xeddy.open_ensemble(ds, depth=250).thetao, columns.temperature(250))


def test_levels_that_were_cut_are_not_stretched_to_the_seabed():
    upper = columns.on_roms_levels(PILLAR, level_count=10).isel(s_rho=slice(7, None))
    has_data = xeddy.open_ensemble(upper, depth=[0, 100, 600]).temp.notnull().all(["member", "time", "y", "x"])
    assert has_data.values.tolist() == [True, True, False]


def test_temperature_comes_from_files_of_its_own(tmp_path):
    """As in NEMO, each file has its own dim of depths, calls its own points nav_lon, and has zeros on land."""
    ds = columns.on_fixed_levels(PILLAR, seabed=columns.slope, levels=FEW_LEVELS)
    ds["uo"] = ds.uo + 0.01
    for kind, name, source, east, north in [
        ("U", "vozocrtx", "uo", 0.5, 0),
        ("V", "vomecrty", "vo", 0, 0.5),
        ("T", "votemper", "thetao", 0, 0),
    ]:
        lon, lat = np.meshgrid(ds.lon + east * columns.CELL, ds.lat + north * columns.CELL)
        values = ds[source].fillna(0).values
        # A face is closed if the cell on either side is land.
        values = values * np.isfinite(np.roll(ds[source].values, -1, axis=-1)) if kind == "U" else values
        depth = f"depth{kind.lower()}"
        xr.Dataset(
            {name: (("time_counter", depth, "y", "x"), values, {"units": "degC" if kind == "T" else "m/s"})},
            {
                "time_counter": ds.time.values,
                depth: (depth, FEW_LEVELS, ds.depth.attrs),
                "nav_lon": (("y", "x"), lon, flows.LON),
                "nav_lat": (("y", "x"), lat, flows.LAT),
            },
        ).to_netcdf(tmp_path / f"grid_{kind}.nc")
    ocean = xeddy.open_ensemble(tmp_path, depth="all")
    np.testing.assert_array_equal(ocean.votemper[0, ..., 1:-1], ds.thetao[..., 1:-1])


def test_the_temperature_of_a_b_grid_is_moved_to_the_velocity_points():
    ds = columns.on_fixed_levels(PILLAR, levels=FEW_LEVELS)
    lon, lat = ds.lon.values - columns.CELL / 2, ds.lat.values - columns.CELL / 2
    mom = ds[["uo", "vo"]].rename(uo="u", vo="v", lon="xu_ocean", lat="yu_ocean")
    mom = mom.assign_coords(xt_ocean=("xt_ocean", lon, flows.LON), yt_ocean=("yt_ocean", lat, flows.LAT))
    mom["temp"] = (("time", "depth", "yt_ocean", "xt_ocean"), 0 * ds.thetao.values + lon + lat[:, None])
    ocean = xeddy.open_ensemble(mom, depth="all")
    np.testing.assert_allclose(ocean.temp[0, 0, 1], (ocean.lat + ocean.lon))


@pytest.mark.parametrize("every", [2, 3])
def test_a_thinned_c_grid_is_interpolated_from_where_its_velocities_lie(every):
    ds = columns.on_roms_levels(PILLAR, level_count=2)
    lon, lat = ds.lon_rho.values, ds.lat_rho.values
    ds = ds.assign_coords(
        lon_u=(("eta_u", "xi_u"), lon[:, :-1] + columns.CELL / 2, flows.LON),
        lat_u=(("eta_u", "xi_u"), lat[:, :-1], flows.LAT),
        lon_v=(("eta_v", "xi_v"), lon[:-1], flows.LON),
        lat_v=(("eta_v", "xi_v"), lat[:-1] + columns.CELL / 2, flows.LAT),
    )
    ds["u"] = (0 * ds.u + ds.lon_u / 100).assign_attrs(ds.u.attrs)
    ds["v"] = (0 * ds.v + ds.lat_v / 100).assign_attrs(ds.v.attrs)
    thinned = ds.isel({dim: slice(None, None, every) for dim in ds.dims if dim.startswith(("eta", "xi"))})
    ensemble = xeddy.open_ensemble(thinned).isel(member=0, time=0)
    np.testing.assert_allclose(100 * ensemble.u, ensemble.lon, atol=1e-3)
    np.testing.assert_allclose(100 * ensemble.v, ensemble.lat, atol=1e-3)


def test_bad_depths_are_refused():
    fixed = columns.on_fixed_levels(BOWL, levels=FEW_LEVELS)
    roms = columns.on_roms_levels(PILLAR, level_count=4)
    numbered = fixed.drop_vars("depth").rename(depth="level")
    for ds, depth, reason in [
        (fixed, [0, "5 km"], "below the last level"),
        (roms, "5 km", "below the seabed"),
        (roms, [0, 5000], "below the seabed"),
        (roms.drop_vars("Vtransform"), "all", "Vtransform"),
        (roms.drop_vars("Cs_r"), 100, "Cs_r"),
        (numbered, "all", "not depths"),
        (fixed.isel(depth=0), "all", "no levels"),
        (fixed, [], "lists 0"),
        (fixed, "every", "depth"),
        (fixed, list(range(5000)), "lists 5000"),
    ]:
        with pytest.raises(InputError, match=reason):
            xeddy.open_ensemble(ds, depth=depth)


def test_real_terrain_following_files(data):
    """Each column is checked against NumPy's interpolation at the depths of the file's own formula."""
    raw = xr.load_dataset(data / "mars3d/menor.nc").isel(time=0)
    ocean = xeddy.open_ensemble(data / "mars3d", depth=[50, 400]).isel(member=0, time=0).compute()
    depth = -(raw.XE + raw.level * (raw.H0 + raw.XE)).transpose(*raw.TEMP.dims)
    for j, i in np.argwhere(raw.H0.values > 500)[::97]:
        expected = np.interp([50, 400], depth[::-1, j, i], raw.TEMP[::-1, j, i])
        np.testing.assert_allclose(ocean.TEMP[:, j, i], expected, rtol=1e-5)
    np.testing.assert_array_equal(ocean.u.sel(depth=400).notnull(), raw.H0 >= 400)
