"""One analytic vortex must come out the same on every kind of grid."""

import numpy as np
import pyproj
import pytest
import xarray as xr

import xeddy
from tests import flows
from tests.flows import EAST, FIXED, LAT, LON, NORTH, SPEED

RADIUS = 60e3
N = 56


class Mesh:
    """A conformal grid around a place: turned, and stretched along each axis."""

    def __init__(self, lon, lat, turn=35.0, stretch=0.3):
        self.projection = pyproj.Proj(proj="stere", lon_0=lon, lat_0=lat, R=flows.EARTH)
        self.turn = np.exp(1j * np.radians(turn))
        self.stretch = stretch
        self.centre = self.projection(12.3e3, -7.7e3, inverse=True)

    def at(self, dj=0.0, di=0.0, shape=(N, N + 4)):
        """Return the longitudes and latitudes of the points that lie (dj, di) cells from the centres."""
        j, i = np.meshgrid(np.arange(shape[0]) + dj, np.arange(shape[1]) + di, indexing="ij")
        x, y = (9e3 * (k - N / 2) * (1 + self.stretch * (k - N / 2) / N) for k in (i, j))
        place = (x + 1j * y) * self.turn
        return self.projection(place.real, place.imag, inverse=True)

    def step(self, axis, dj=0.0, di=0.0, **shape):
        """Return the Earth-centred vector of one cell along "x" or "y", at the same points."""
        small_j, small_i = (1e-3, 0) if axis == "y" else (0, 1e-3)
        after = flows.unit_vector(*self.at(dj + small_j, di + small_i, **shape))
        before = flows.unit_vector(*self.at(dj - small_j, di - small_i, **shape))
        return (after - before) * flows.EARTH / 2e-3

    def along(self, axis, *offset, **shape):
        """Return the vortex's velocity along "x" or "y"."""
        step = self.step(axis, *offset, **shape)
        velocity = flows.sphere_vector(*self.at(*offset, **shape), *self.centre, RADIUS)
        return (velocity * step).sum(-1) / np.linalg.norm(step, axis=-1)

    def coords(self, dims, names, *offset, **shape):
        """Return the longitude and latitude as coordinates with these two names."""
        return {
            name: (dims, values, attrs) for name, values, attrs in zip(names, self.at(*offset, **shape), (LON, LAT))
        }


def assert_finds(ds, centre, **overrides):
    """Check that `ds` holds one eddy, with the vortex's place, sign, vorticity and area."""
    (eddy,) = ds.eddy.standardize(**overrides).eddy.identify(FIXED).eddy.to_dataframe().itertuples()
    assert flows.separation(eddy.core_lon, eddy.core_lat, *centre) < 600
    assert eddy.polarity == np.sign(centre[1])
    assert eddy.vorticity == pytest.approx(flows.SPIN, rel=0.01)
    assert eddy.area == pytest.approx(flows.vortex_area(RADIUS), rel=0.015)


def geographic(mesh):
    u, v = flows.east_north(*mesh.at(), *mesh.centre, RADIUS)
    dims = ("j", "i")
    return xr.Dataset({"uo": (dims, u, EAST), "vo": (dims, v, NORTH)}, mesh.coords(dims, ("longitude", "latitude")))


def along_grid(mesh):
    dims = ("j", "i")
    attrs = {axis: {"standard_name": f"sea_water_{axis}_velocity", **SPEED} for axis in "xy"}
    variables = {name: (dims, mesh.along(axis), attrs[axis]) for name, axis in (("uo", "x"), ("vo", "y"))}
    return xr.Dataset(variables, mesh.coords(dims, ("longitude", "latitude")))


def roms(mesh):
    ds = xr.Dataset(coords=mesh.coords(("eta_rho", "xi_rho"), ("lon_rho", "lat_rho")))
    ds["u"] = ("eta_u", "xi_u"), mesh.along("x", 0, 0.5, shape=(N, N + 3)), {"units": "meter second-1"}
    ds["v"] = ("eta_v", "xi_v"), mesh.along("y", 0.5, 0, shape=(N - 1, N + 4)), {"units": "meter second-1"}
    return ds


def mitgcm(mesh):
    ds = xr.Dataset(coords=mesh.coords(("j", "i"), ("XC", "YC")))
    ds["UVEL"] = ("j", "i_g"), mesh.along("x", 0, -0.5), SPEED
    ds["VVEL"] = ("j_g", "i"), mesh.along("y", -0.5, 0), SPEED
    return ds.assign_coords({dim: np.arange(size) for dim, size in ds.sizes.items()})


def mom6(mesh):
    ds = xr.Dataset(coords=mesh.coords(("yh", "xh"), ("geolon", "geolat")))
    ds["uo"] = ("yh", "xq"), mesh.along("x", 0, -0.5, shape=(N, N + 5)), SPEED
    ds["vo"] = ("yq", "xh"), mesh.along("y", -0.5, 0, shape=(N + 1, N + 4)), SPEED
    nominal = {
        "xh": np.arange(N + 4) + 0.5,
        "xq": np.arange(N + 5.0),
        "yh": np.arange(N) + 0.5,
        "yq": np.arange(N + 1.0),
    }
    return ds.assign_coords({dim: (dim, values / 4, LON if "x" in dim else LAT) for dim, values in nominal.items()})


def pop(mesh):
    dims = ("nlat", "nlon")
    ds = xr.Dataset(coords=mesh.coords(dims, ("TLONG", "TLAT")) | mesh.coords(dims, ("ULONG", "ULAT"), 0.5, 0.5))
    for name, axis in (("UVEL", "x"), ("VVEL", "y")):
        ds[name] = dims, 100 * mesh.along(axis, 0.5, 0.5), {"units": "centimeter/s"}
    ds["SSH"] = dims, ds.TLAT.values, {"units": "centimeter"}
    return ds


def nemo_files(mesh, folder):
    """Write NEMO's U and V files into `folder`, and return their grid file as a Dataset."""
    for name, axis, offset, depth in (("vozocrtx", "x", (0, 0.5), "depthu"), ("vomecrty", "y", (0.5, 0), "depthv")):
        ds = xr.Dataset(coords=mesh.coords(("y", "x"), ("nav_lon", "nav_lat"), *offset))
        ds[name] = ("y", "x"), mesh.along(axis, *offset), SPEED
        ds = ds.expand_dims({"time_counter": flows.dates(1), depth: [0.5, 1.5]}).copy(deep=True)
        ds["nav_lon"][:6, :6] = ds["nav_lat"][:6, :6] = 0
        ds.to_netcdf(folder / f"{name}.nc")
    sides = {
        name: (("y", "x"), np.linalg.norm(mesh.step(axis), axis=-1)) for name, axis in (("e1t", "x"), ("e2t", "y"))
    }
    return xr.Dataset(sides | mesh.coords(("y", "x"), ("glamt", "gphit"))).reset_coords().expand_dims("t")


PLACES = [(20, 45), (179.9, -55), (0, 90), (-100, -89.8)]


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("layout", [geographic, along_grid, roms, mitgcm, mom6, pop])
def test_curvilinear_and_staggered_grids(layout, place):
    mesh = Mesh(*place)
    assert_finds(layout(mesh), mesh.centre)


@pytest.mark.parametrize("place", PLACES)
def test_nemo_files_with_and_without_their_grid_file(place, tmp_path):
    mesh = Mesh(*place)
    grid = nemo_files(mesh, tmp_path)
    assert_finds(xeddy.open_ensemble(tmp_path), mesh.centre)
    assert_finds(xeddy.open_ensemble(tmp_path, grid=grid), mesh.centre)
    merged = xr.merge([xr.load_dataset(path) for path in tmp_path.iterdir()], compat="override")
    assert_finds(merged, mesh.centre, grid=grid)
    for wrong in (grid.isel(x=slice(1, None)), grid.roll(y=20)):
        with pytest.raises(xeddy.InputError, match="grid file"):
            xeddy.open_ensemble(tmp_path, grid=wrong)


def test_files_that_give_the_same_dims_to_faces_of_different_number(tmp_path):
    mesh = Mesh(20, 45)
    for name, axis, offset, shape in (("u", "x", (0, -0.5), (N, N + 5)), ("v", "y", (-0.5, 0), (N + 1, N + 4))):
        # With no attributes, only their names in the files say what these coordinates and dims are.
        lon, lat = mesh.at(*offset, shape=shape)
        ds = xr.Dataset(coords={"lon": (("y", "x"), lon), "lat": (("y", "x"), lat)})
        ds[name] = ("y", "x"), mesh.along(axis, *offset, shape=shape), SPEED
        ds.transpose("x", "y").expand_dims(time=flows.dates(1)).to_netcdf(tmp_path / f"{name}.nc")
    assert_finds(xeddy.open_ensemble(tmp_path), mesh.centre)


def test_flipped_and_transposed_curvilinear_grids():
    mesh = Mesh(20, 45)
    indexed = along_grid(mesh).assign_coords(j=np.arange(N), i=np.arange(N + 4))
    for ds in (geographic(mesh), indexed):
        for change in ({"j": slice(None, None, -1)}, {"i": slice(None, None, -1)}):
            assert_finds(ds.isel(change).transpose("i", "j"), mesh.centre)


def test_unlabelled_velocities_on_a_turned_grid_are_refused():
    mesh = Mesh(20, 45)
    ds = geographic(mesh)
    for name in ("uo", "vo"):
        del ds[name].attrs["standard_name"]
    with pytest.raises(xeddy.InputError, match="vectors="):
        ds.eddy.identify()
    assert_finds(ds, mesh.centre, vectors="geographic")


@pytest.mark.parametrize("centre", [(10, 89.9), (180, 55)])
def test_a_polar_stereographic_map_has_its_scale_factor(centre):
    crs = pyproj.CRS(proj="stere", lat_0=90, lat_ts=70, lon_0=-45, R=flows.EARTH)
    projection = pyproj.Proj(crs)
    steps = np.arange(-30, 30) * 9e3
    x, y = (middle + steps + 1234 for middle in projection(*centre))
    u, v = flows.east_north(*projection(*np.meshgrid(x, y[::-1]), inverse=True), *centre, RADIUS)
    mapped = {"grid_mapping": "stereographic"}
    ds = xr.Dataset(
        {
            "uo": (("y", "x"), u, EAST | mapped),
            "vo": (("y", "x"), v, NORTH | mapped),
            "stereographic": ((), 0, crs.to_cf()),
        },
        {"x": ("x", x / 1e3, {"units": "km"}), "y": ("y", y[::-1] / 1e3, {"units": "km"})},
    )
    assert_finds(ds, centre)
    catalog = ds.eddy.identify(FIXED)
    place = dict(zip("xy", projection(*centre)))
    assert catalog.eddy.occurrence(**place).distance.item() < 600
    assert catalog.eddy.occurrence(lon=centre[0], lat=centre[1]).core_x.item() == pytest.approx(place["x"], abs=600)
    with pytest.raises(xeddy.InputError, match="outside"):
        catalog.eddy.occurrence(lon=0, lat=0)


def test_a_staggered_stretched_plane():
    def axis(index):
        return 200e3 + 4e3 * (index - 40) * (1 + (index - 40) / 300)

    centres = axis(np.arange(80.0))
    faces = axis(np.arange(80) - 0.5)
    vortex = [(207e3, 188e3, 25e3, -flows.SPIN)]
    ds = xr.Dataset(
        {
            "u": (("YC", "XG"), flows.plane_velocity(faces, centres[:, None], vortex)[0], SPEED),
            "v": (("YG", "XC"), flows.plane_velocity(centres, faces[:, None], vortex)[1], SPEED),
        },
        {dim: (dim, faces if "G" in dim else centres, {"units": "m"}) for dim in ("XC", "XG", "YC", "YG")},
    )
    (eddy,) = ds.eddy.identify(FIXED).eddy.to_dataframe().itertuples()
    assert (eddy.core_x, eddy.core_y, eddy.polarity) == pytest.approx((207e3, 188e3, -1), abs=200)
    assert eddy.area == pytest.approx(flows.vortex_area(25e3), rel=0.015)
    assert ds.eddy.vorticity().dims == ("YC", "XC")


@pytest.mark.parametrize("halo", [0, 1, 2])
def test_an_east_west_wrap_with_halo_columns(halo):
    lon, lat = np.meshgrid(
        (73 + np.arange(-(halo // 2), 1440 + halo - halo // 2) / 4 + 180) % 360 - 180, np.arange(58, 66, 0.1)
    )
    ds = xr.Dataset(coords={"lon_rho": (("y", "x"), lon, LON), "lat_rho": (("y", "x"), lat, LAT)})
    centre = (72.9, 62.03)
    ds["u"] = ("y", "xi_u"), flows.east_north(lon + 0.125, lat, *centre, RADIUS)[0], SPEED
    ds["v"] = ("eta_v", "x"), flows.east_north(lon, lat + 0.05, *centre, RADIUS)[1], SPEED
    assert ds.eddy.standardize().sizes["x"] == 1440
    (eddy,) = ds.eddy.identify(FIXED).eddy.to_dataframe().itertuples()
    assert flows.separation(eddy.core_lon, eddy.core_lat, *centre) < 1000
    assert eddy.closed
    assert eddy.area == pytest.approx(flows.vortex_area(RADIUS), rel=0.03)
    assert ds.eddy.vorticity().shape == lon.shape
    flows.assert_same_eddies(
        ds.eddy.standardize(region=(66, 80, 58, 66)).eddy.identify(FIXED), ds.eddy.identify(FIXED), rtol=1e-3
    )


def test_a_northern_fold_is_said_to_be_an_edge(caplog):
    # Elliptic coordinates, whose innermost ring runs back along itself as a tripolar grid's last row does.
    angle, ring = np.meshgrid(np.arange(72) * np.pi / 36, np.linspace(1, 0, 12))
    place = 2e6 * np.cosh(ring + 1j * angle)
    lon, lat = pyproj.Proj(proj="stere", lat_0=90, R=flows.EARTH)(place.real, place.imag, inverse=True)
    dims = ("y", "x")
    ds = xr.Dataset(
        {name: (dims, np.ones(lon.shape), SPEED) for name in "uv"}, {"lon": (dims, lon), "lat": (dims, lat)}
    )
    assert ds.eddy.standardize().x.attrs["modulo"] == 72
    assert "fold is treated as an edge" in caplog.text


def test_a_b_grids_height_moves_to_the_velocity_points():
    ds = pop(Mesh(20, 45))
    np.testing.assert_allclose(ds.eddy.standardize().ssh[0, 0] * 100, ds.ULAT, atol=1e-3)


@pytest.mark.parametrize("land_value", [0.0, np.nan, 0.34])
def test_a_staggered_coast_makes_no_rim(land_value):
    ds = roms(Mesh(20, 45))
    water = np.ones((N, N + 4), bool)
    water[:12, :20] = water[40:44, 45:50] = False
    uniform = xr.full_like(ds, 0.2)
    open_sea = uniform.eddy.vorticity()
    uniform["u"] = uniform.u.where(water[:, 1:] & water[:, :-1], land_value)
    uniform["v"] = uniform.v.where(water[1:] & water[:-1], land_value)
    if land_value > 0:
        uniform["mask_rho"] = ("eta_rho", "xi_rho"), water
    np.testing.assert_allclose(uniform.eddy.vorticity(), open_sea.where(water), atol=1e-9)


def test_statistics_on_a_curvilinear_grid_over_the_pole():
    mesh = Mesh(0, 90)
    ds = along_grid(mesh).expand_dims(member=2, time=flows.dates(3))
    tracks = ds.eddy.boundaries(FIXED).eddy.track()
    assert set(tracks.eddy.to_dataframe().lifetime) == {2}
    distance = flows.separation(ds.longitude.values, ds.latitude.values, *mesh.centre)
    chance = tracks.eddy.probability(radius="30 km")[0].values
    assert chance[distance < 29e3].all()
    assert not chance[distance > 31e3].any()
    eddy = tracks.eddy.consensus().isel(time=0, slot=0)
    assert flows.separation(eddy.core_lon.item(), eddy.core_lat.item(), *mesh.centre) < 600


def test_cell_sizes_are_ignored_once_the_grid_is_thinned(tmp_path, caplog):
    mesh = Mesh(20, 45)
    grid = nemo_files(mesh, tmp_path)
    thinned = xeddy.open_ensemble(tmp_path, grid=grid).isel(x=slice(None, None, 2), y=slice(None, None, 2))
    assert thinned.eddy.identify(FIXED).area.max() == pytest.approx(flows.vortex_area(RADIUS), rel=0.05)
    assert "Ignoring the stated cell sizes" in caplog.text


def test_a_mirrored_grid_gives_the_same_eddy_or_asks():
    lon, lat = np.meshgrid(np.arange(16, 24, 0.1), np.arange(48, 42, -0.1))
    u, v = flows.east_north(lon, lat, 20, 45, RADIUS)
    dims = ("j", "i")
    ds = xr.Dataset({"uo": (dims, u, SPEED), "vo": (dims, v, SPEED)}, {"lon": (dims, lon), "lat": (dims, lat)})
    assert_finds(ds, (20, 45))
    with pytest.raises(xeddy.InputError, match="mirrored"):
        ds.rename(uo="u", vo="v").eddy.identify()
    assert_finds(ds.assign(vo=-ds.vo), (20, 45), vectors="grid")


def test_cartesian_roms_with_its_grid_file():
    axis = np.arange(60) * 4e3
    vortex = [(121e3, 118e3, 25e3, flows.SPIN)]
    faces = axis[1:] - 2e3
    u, _ = flows.plane_velocity(faces, axis[:, None], vortex)
    _, v = flows.plane_velocity(axis, faces[:, None], vortex)
    ds = xr.Dataset({"u": (("eta_u", "xi_u"), u, SPEED), "v": (("eta_v", "xi_v"), v, SPEED)})
    places = zip(("x_rho", "y_rho"), np.meshgrid(axis, axis))
    grid = xr.Dataset({name: (("eta_rho", "xi_rho"), values, {"units": "meter"}) for name, values in places})
    (eddy,) = ds.eddy.standardize(grid=grid).eddy.identify(FIXED).eddy.to_dataframe().itertuples()
    assert (eddy.core_x, eddy.core_y) == pytest.approx((121e3, 118e3), abs=200)
