"""Other products' ways to say what is missing, where a cell is, which variable is the flow, and when."""

import zipfile

import cloudpickle
import netCDF4
import numpy as np
import pyproj
import pytest
import xarray as xr

import xeddy
from tests import flows
from tests.flows import LAT, LON, SPEED
from tests.io.grids.test_native_grids import RADIUS, Mesh, N, assert_finds, geographic, mitgcm, roms
from tests.seeds import shifted
from xeddy import InputError
from xeddy.io import urls

PLACE = (20.03, -38.02)
METRES = {"units": "m"}


@pytest.fixture
def ds():
    """Three days of one vortex, as velocities."""
    return flows.lonlat(np.arange(16, 24, 0.1), np.arange(-41, -35, 0.1), [(*PLACE, RADIUS, flows.SPIN)] * 3)


@pytest.fixture
def height(ds):
    bump = 0.2 * np.exp(-((flows.separation(ds.lon.values, ds.lat.values[:, None], *PLACE) / 80e3) ** 2))
    return xr.Dataset({"zos": (("time", "lat", "lon"), np.array([bump + 0.1] * 3), METRES)}, ds.coords)


# What is missing


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("stated", ["valid_range", "valid_max", None])
def test_missing_values_are_those_that_the_netcdf_library_masks(height, tmp_path, packed, stated):
    kind, per_metre = ("i2", 10_000) if packed else ("f4", 1)
    height.drop_vars("zos").to_netcdf(tmp_path / "flow.nc")
    with netCDF4.Dataset(tmp_path / "flow.nc", "a") as file:
        for name in ("zos", "other"):
            variable = file.createVariable(name, kind, ("time", "lat", "lon"))
            variable.set_auto_maskandscale(False)
            # The first five rows are never written.
            variable[:, 5:] = height.zos.values[:, 5:] * per_metre
            variable[:, 10:14, 60:66] = 2 * per_metre
            bounds = np.array([-per_metre, per_metre], kind)
            ranges = {"valid_range": {"valid_range": bounds}, "valid_max": {"valid_max": bounds[1]}, None: {}}
            variable.setncatts(METRES | ranges[stated] | ({"scale_factor": 1 / per_metre} if packed else {}))
    with netCDF4.Dataset(tmp_path / "flow.nc") as file:
        expected = file["zos"][:].filled(np.nan)
    assert np.isnan(expected).sum() == 3 * (5 * 80 + 24 * bool(stated))
    ensemble = xeddy.open_ensemble(tmp_path / "flow.nc")
    for name in ("ssh", "other"):
        np.testing.assert_allclose(ensemble[name].squeeze(), expected, rtol=1e-6)


@pytest.mark.parametrize("fill", [-999.0, -9999.0, 99999.0, -214748.3647])
def test_an_undeclared_fill_in_a_height_is_land(height, fill):
    height.zos[:, 5:11, 60:67] = fill
    np.testing.assert_array_equal(height.eddy.standardize().ssh[0].isnull(), height.zos == fill)


def test_ground_that_dries_is_land_while_it_is_dry(height):
    wet = xr.ones_like(height.zos).drop_attrs(deep=False)
    wet[1, 5:11, 60:67] = 0
    np.testing.assert_array_equal(height.assign(wetdry_mask_rho=wet).eddy.standardize().ssh[0].notnull(), wet)


@pytest.mark.parametrize(
    ("meaning", "failing"),
    [
        ({"flag_values": [1, 2, 3, 4], "flag_meanings": "pass not_evaluated suspect fail"}, [3, 4]),
        ({"flag_masks": [1, 2, 4], "flag_meanings": "interpolated bad_geometry near_coast"}, [2, 3]),
    ],
)
def test_cells_that_fail_their_quality_flags_are_left_out(ds, meaning, failing):
    ds["qc"] = ds.uo.dims, np.broadcast_to(np.arange(80) // 20 + 1, ds.uo.shape), meaning
    assert ds.eddy.standardize().u.notnull().all()
    ds.uo.attrs["ancillary_variables"] = "qc"
    np.testing.assert_array_equal(ds.eddy.standardize().v[0].isnull(), ds.qc.isin(failing))
    assert ds.eddy.standardize(mask=False).u.notnull().all()


# Where a cell is


@pytest.mark.parametrize(("pivot_on_a_row", "halo"), [(True, 0), (True, 1), (False, 0), (False, 1)])
def test_the_halo_of_a_tripolar_fold_is_dropped(pivot_on_a_row, halo):
    # Elliptic coordinates about the pole fold onto the line between their foci.
    ring = 0.05 * (np.arange(19, -1 - halo, -1) + (0 if pivot_on_a_row else 0.5))
    place = 300e3 * np.cosh(ring[:, None] + 2j * np.pi * np.arange(120) / 120)
    lon, lat = pyproj.Proj(proj="stere", lat_0=90, R=flows.EARTH)(place.real, place.imag, inverse=True)
    folded = xr.Dataset(
        {"zos": (("y", "x"), 0.1 + 0.2 * np.exp(-(abs(place - 130e3j) ** 2) / 40e3**2), METRES)},
        {"nav_lon": (("y", "x"), lon), "nav_lat": (("y", "x"), lat)},
    ).eddy.standardize()
    assert folded.sizes["y"] == 20
    assert folded.eddy.identify("ssh_contour").eddy.to_dataframe().polarity.tolist() == [-1]


def test_nominal_axes_are_refused_only_where_they_are_not_the_place(height):
    height = height.rename(lon="xh", lat="yh")
    height.xh.attrs["long_name"] = "h point nominal longitude"
    assert height.eddy.standardize().sizes["y"] == 60
    arctic = height.assign_coords(yh=("yh", height.yh.values + 104, LAT))
    with pytest.raises(InputError, match=r"only nominal.*grid="):
        arctic.eddy.standardize()
    assert arctic.eddy.standardize(region=(16, 24, 63, 64.9)).y.max() < 65


def test_a_grid_file_with_several_positions_gives_the_fields_own(height):
    height = height.rename(lon="xt_ocean", lat="yt_ocean")
    grid = xr.Dataset()
    for point, end, shift in (("t", "t", 0), ("u", "c", 0.05)):
        dims = (f"y{point}_ocean", f"x{point}_ocean")
        lines = (height.yt_ocean + shift, height.xt_ocean + shift)
        lat, lon = np.meshgrid(*lines, indexing="ij")
        grid.coords.update({dim: (dim, line.values, attrs) for dim, line, attrs in zip(dims, lines, (LAT, LON))})
        grid.update({f"geolon_{end}": (dims, lon, LON), f"geolat_{end}": (dims, lat, LAT)})
        grid[f"km{point}"] = dims, np.full(lon.shape, 50)
    np.testing.assert_allclose(height.eddy.standardize(grid=grid).lon, grid.geolon_t)


@pytest.mark.parametrize("faces", [slice(5, 50), slice(6, 51), slice(None)])
def test_faces_keep_their_place_however_they_are_cut(faces):
    mesh = Mesh(150, -40)
    whole = mitgcm(mesh)
    whole.i_g.attrs["c_grid_axis_shift"] = whole.j_g.attrs["c_grid_axis_shift"] = -0.5
    assert_finds(whole.isel(i=slice(5, 50), j=slice(5, 50), i_g=faces, j_g=faces), mesh.centre)


@pytest.mark.parametrize(
    ("on_fields", "on_file"),
    [({"grid_mapping": "map"}, {}), ({"grid_mapping": "map: x y"}, {}), ({}, {}), ({}, {"proj4": "EPSG:3031"})],
)
def test_every_form_of_grid_mapping_gives_the_hemisphere(on_fields, on_file):
    plane = flows.plane([[(200e3, 200e3, 25e3, flows.SPIN)]], 48).assign_attrs(on_file)
    for name in "uv":
        plane[name].attrs |= on_fields
    if not on_file:
        plane["map"] = (), 0, pyproj.CRS("EPSG:3031").to_cf()
    assert plane.eddy.identify().eddy.to_dataframe().polarity.tolist() == [-1]
    if on_fields:
        with pytest.raises(InputError, match="hemisphere is unknown"):
            plane[["u", "v"]].eddy.identify()


def test_kilometres_under_the_name_of_a_longitude_are_refused():
    x, y = np.meshgrid(*[np.arange(-900, 900, 30.0)] * 2)
    coords = {"nav_lon": (("y", "x"), x, LON), "nav_lat": (("y", "x"), y, LAT)}
    with pytest.raises(InputError, match="does not hold degrees"):
        xr.Dataset({"zos": (("y", "x"), x / 1e4, METRES)}, coords).eddy.standardize()


def test_a_plane_labelled_in_degrees_keeps_its_own_cell_sizes(height):
    lon, lat = (values.drop_vars(["lon", "lat"]) for values in xr.broadcast(height.lon, height.lat))
    side = xr.full_like(lon, flows.EARTH * np.radians(0.1)).assign_attrs(METRES)
    ensemble = height.assign(geolon=lon, geolat=lat, dxT=side, dyT=side).eddy.standardize(lon="geolon", lat="geolat")
    np.testing.assert_allclose(ensemble.cell_dx, 11119.5, rtol=1e-5)


def test_coordinates_may_repeat_in_time_but_not_move():
    mesh = Mesh(20, 45)
    timed = geographic(mesh).reset_coords().expand_dims(time=flows.dates(2)).copy(deep=True)
    assert_finds(timed.eddy.standardize().isel(time=[1]), mesh.centre)
    timed["longitude"][1] += 0.5
    with pytest.raises(InputError, match="no fixed grid"):
        timed.eddy.standardize()


def test_files_whose_coordinates_were_rounded_differently_are_one_grid(ds, tmp_path):
    ds.isel(time=[0]).to_netcdf(tmp_path / "a.nc")
    ds.isel(time=[1, 2]).assign_coords(lon=("lon", ds.lon.values + 1.5e-5, LON)).to_netcdf(tmp_path / "b.nc")
    assert xeddy.open_ensemble(tmp_path).sizes["time"] == 3


def test_tiles_are_joined_and_a_missing_one_is_named(tmp_path):
    mesh = Mesh(20, 45)
    whole = mitgcm(mesh).rename(i="X", j="Y").drop_vars(["UVEL", "VVEL", "i_g", "j_g"]).reset_coords()
    whole["U"] = ("Y", "Xp1"), mesh.along("x", 0, -0.5, shape=(N, N + 5)), SPEED
    whole["V"] = ("Yp1", "X"), mesh.along("y", -0.5, 0, shape=(N + 1, N + 4)), SPEED
    whole = whole.assign_coords(Xp1=np.arange(N + 5) - 0.5, Yp1=np.arange(N + 1) - 0.5)
    for number, (row, column) in enumerate(np.ndindex(2, 3), 1):
        j, i = 28 * row, 20 * column
        tile = whole.isel(Y=slice(j, j + 28), Yp1=slice(j, j + 29), X=slice(i, i + 20), Xp1=slice(i, i + 21))
        tile.assign_attrs(tile_number=number).to_netcdf(tmp_path / f"state.0.t{number:03}.nc")
    np.testing.assert_array_equal(xeddy.open_ensemble(tmp_path).u, whole.eddy.standardize().u)
    (tmp_path / "state.0.t002.nc").unlink()
    with pytest.raises(InputError, match="do not fill a rectangle"):
        xeddy.open_ensemble(tmp_path)


# Which way, which level and which variable


@pytest.mark.parametrize("words", [("East velocity", "North velocity"), ("Zonal current", "Meridional current")])
def test_long_names_say_that_vectors_point_east_and_north(words):
    mesh = Mesh(-140, 75, turn=120)
    turned = geographic(mesh).rename(uo="u", vo="v")
    for name, long_name in zip("uv", words):
        turned[name].attrs = SPEED | {"long_name": long_name}
    assert_finds(turned, mesh.centre)


def test_rotated_velocities_stay_east_and_north_beside_a_mesh_file():
    mesh = Mesh(-140, 75, turn=60)
    turned = geographic(mesh).rename(uo="vozocrte", vo="vomecrtn", j="y", i="x")
    turned.vozocrte.attrs = turned.vomecrtn.attrs = SPEED
    assert_finds(turned, mesh.centre, grid=xr.Dataset(mesh.coords(("y", "x"), ("glamt", "gphit"))))


def test_roms_surface_velocities_come_before_the_depth_mean():
    mesh = Mesh(-70, 38)
    saved = roms(mesh).rename(u="u_sur", v="v_sur")
    saved.lon_rho.attrs["standard_name"] = "grid_longitude_at_cell_center"
    saved.lat_rho.attrs["standard_name"] = "grid_latitude_at_cell_center"
    for name in "uv":
        saved[f"{name}bar"] = (saved[f"{name}_sur"] / 5).assign_attrs(SPEED)
    assert_finds(saved, mesh.centre)


@pytest.mark.parametrize(
    ("dim", "name", "values", "attrs", "surface"),
    [
        ("z", "z", [-90, -50, -1], METRES | {"positive": "up"}, 2),
        ("z", "z", [1, 50, 90], METRES | {"positive": "up"}, 2),
        ("level", "level", [1, 2, 3], {"positive": "up"}, 2),
        ("k", "Z", [-90, -50, -1], METRES | {"positive": "up"}, 2),
        ("zC", "zC", [-250, -150, -50], METRES, 2),
        ("zl", "zl", [1035, 1036, 1037], {"units": "kg m-3", "positive": "up"}, 0),
    ],
)
def test_the_surface_is_found_from_the_levels_attributes(ds, dim, name, values, attrs, surface):
    layered = xr.concat([ds.map(lambda field, k=k: field * 0 + k + 1, keep_attrs=True) for k in range(3)], dim)
    assert layered.assign_coords({name: (dim, values, attrs)}).eddy.standardize().u.max() == surface + 1


def test_a_depth_that_claims_to_grow_upwards_is_refused(ds):
    layered = ds.expand_dims(depth=[1.0, 50.0])
    layered.depth.attrs = METRES | {"positive": "up"}
    with pytest.raises(InputError, match="level="):
        layered.eddy.standardize()


@pytest.mark.parametrize(
    ("name", "attrs"),
    [
        ("ssh", {"standard_name": "sea_surface_height_above_reference_ellipsoid"}),
        ("zosmax", {"standard_name": "sea_surface_height_above_geoid", "cell_methods": "time: max"}),
        ("zossq", {"standard_name": "sea_surface_height_above_geoid"}),
    ],
)
def test_the_height_is_told_from_what_stands_beside_it(height, name, attrs):
    height.zos.attrs["standard_name"] = "sea_surface_height_above_" + ("sea_level" if name == "ssh" else "geoid")
    height = height.rename(zos="sla") if name == "ssh" else height
    (true_height,) = height.data_vars
    height[name] = (height[true_height] + 30).assign_attrs(METRES | attrs)
    ensemble = height.eddy.standardize()
    assert ensemble.ssh.max() < 1
    assert f"'{true_height}'" in ensemble.attrs["understood"]


def test_the_newer_name_of_the_mapping_error_is_found(height):
    height["err_sla"] = xr.full_like(height.zos, 0.01)
    spread = height.eddy.perturb(members=40, seed=shifted(0)).ssh.std("member").mean()
    assert spread == pytest.approx(0.01, rel=0.1)  # 0.0096 to 0.0100 over eight seeds


# When, and in what units


@pytest.mark.parametrize(
    ("stated", "calendar", "values", "second"),
    [
        ("days since 0001-01-01", "THIRTY_DAY_MONTHS", [28, 29, 30], "0001-01-30"),
        ("months since 1960-01-01", "360", [0, 1, 2], "1960-02-01"),
        ("DAYS SINCE 2000-01-01", "GREGORIAN", [0, 1, 2], "2000-01-02"),
        ("3 hours since 2000-01-01", "standard", [0, 8, 16], "2000-01-02"),
    ],
)
def test_spellings_of_calendars_and_epochs(ds, stated, calendar, values, second):
    time = ds.assign_coords(time=("time", values, {"units": stated, "calendar": calendar})).eddy.standardize().time
    assert str(time.values[1])[:10] == second


@pytest.mark.parametrize("years", [(2259, 2263), (1677, 1679)])
def test_files_on_both_sides_of_numpys_last_date_are_one_record(ds, tmp_path, years):
    for year in years:
        stated = {"units": f"days since {year}-01-01", "calendar": "proleptic_gregorian"}
        ds.isel(time=[0]).assign_coords(time=("time", [0.0], stated)).to_netcdf(tmp_path / f"{year}.nc")
    assert tuple(xeddy.open_ensemble(tmp_path).time.dt.year) == years


def test_dates_are_found_beside_a_counter_and_in_a_forecast(ds):
    dates = ds.time.values
    counted = ds.rename(time="time_counter").assign_coords(
        time_counter=[1.0, 2, 3], time_centered=("time_counter", dates, {"standard_name": "time"})
    )
    forecast = ds.drop_vars("time").rename(time="forecast_period").expand_dims(forecast_reference_time=dates[:1])
    forecast.coords["valid_time"] = ("forecast_reference_time", "forecast_period"), dates[None]
    for layout in (counted, forecast):
        np.testing.assert_array_equal(layout.eddy.standardize().time, dates)


def test_means_and_snapshots_are_not_one_record(ds, tmp_path):
    ds.to_netcdf(tmp_path / "prog.nc")
    means = ds.assign_coords(time=ds.time + np.timedelta64(12, "h"))
    for name in means:
        means[name].attrs["cell_methods"] = "time: mean"
    means.to_netcdf(tmp_path / "ave.nc")
    with pytest.raises(InputError, match="not one record"):
        xeddy.open_ensemble(tmp_path)


@pytest.mark.parametrize(("stated", "factor"), [("nmile/h", 1852 / 3600), ("0.01 m s-1", 0.01), ("km day-1", 1 / 86.4)])
def test_any_unit_that_udunits_reads_is_converted(ds, stated, factor):
    other = ds.assign({name: (field / factor).assign_attrs(units=stated) for name, field in ds.items()})
    np.testing.assert_allclose(other.eddy.standardize().u[0], ds.uo, rtol=1e-6)


# What else a folder holds, and where it is


def test_empty_files_and_other_kinds_are_left_out_or_named(ds, tmp_path):
    buoy = xr.Dataset(
        {name: ("time", [1.0, 2, 3]) for name in ("lon", "lat", "u", "v")},
        ds.time.coords,
        {"featureType": "trajectory"},
    )
    others = {"buoy": buoy, "mesh": xr.Dataset({"zeta": ("node", np.ones(9))}), "empty": ds.isel(time=[])}
    for (name, other), way_forward in zip(others.items(), ("xeddy assimilate", "Regrid it", "no time step")):
        other.to_netcdf(tmp_path / f"{name}.nc", unlimited_dims=other.sizes.keys() & {"time"})
        with pytest.raises(InputError, match=way_forward):
            xeddy.open_ensemble(tmp_path / f"{name}.nc")
    ds.to_netcdf(tmp_path / "flow.nc")
    ensemble = xeddy.open_ensemble(tmp_path)
    assert ensemble.sizes["time"] == 3
    assert all(f"{name}.nc" in ensemble.attrs["understood"] for name in others)


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_64BIT"])
@pytest.mark.parametrize(
    "url", ["simplecache::file://{}/a.nc", "zip://a.nc::file://{}/all.zip", "zip://*.nc::{}/all.zip"]
)
def test_chained_urls_open_and_can_be_sent_to_a_worker(ds, tmp_path, url, kind):
    ds.to_netcdf(tmp_path / "a.nc", format=kind)
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.write(tmp_path / "a.nc", "a.nc")
    sent = cloudpickle.dumps(xeddy.open_ensemble(url.format(tmp_path), storage_options={}).u)
    urls._open_cached.cache_clear()
    np.testing.assert_array_equal(cloudpickle.loads(sent)[0], ds.uo)
