import numpy as np
import pytest
import xarray as xr
from scipy import ndimage
from skimage.measure import find_contours, points_in_poly

import xeddy
from tests import flows
from tests.flows import FIXED, SIDE, SPIN
from tests.seeds import shifted


def polygon_area(x, y):
    x, y = np.asarray(x, float), np.asarray(y, float)
    return abs(np.sum(x * np.roll(y, 1) - y * np.roll(x, 1))) / 2


@pytest.mark.parametrize("centre", [(200e3, 200e3), (201562.5, 201562.5), (171.3e3, 222.9e3), (1e3, 399e3)])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_gaussian_vortex_matches_its_closed_form(centre, sign):
    ds = flows.plane([[(*centre, 20e3, sign * SPIN)]], periodic=True)
    (eddy,) = ds.eddy.identify(FIXED).eddy.to_dataframe().itertuples()
    assert np.hypot(eddy.core_x - centre[0], eddy.core_y - centre[1]) < 0.03 * SIDE / 128
    assert eddy.okubo_weiss == pytest.approx(-(SPIN**2), rel=0.01)
    assert eddy.vorticity == pytest.approx(sign * SPIN, rel=0.005)
    assert eddy.area == pytest.approx(flows.vortex_area(20e3), rel=0.01)
    assert eddy.radius == pytest.approx(np.sqrt(eddy.area / np.pi))
    assert (eddy.polarity, eddy.closed, eddy.cores) == (sign, True, 1)


@pytest.mark.parametrize("lat", [35.0, -60.0])
@pytest.mark.parametrize(
    ("lon", "centre"),
    [
        (np.arange(0, 360, 0.25), 359.93),
        (np.arange(-180, 180, 0.25), -179.96),
        (np.r_[170:180:0.25, -180:-170:0.25], -179.9),
    ],
)
def test_a_vortex_on_the_seam_in_either_hemisphere(lon, centre, lat):
    ds = flows.lonlat(lon, lat + np.arange(-6, 6, 0.25), [(centre, lat + 0.1, 150e3)])
    catalog = ds.eddy.boundaries(FIXED)
    (eddy,) = catalog.eddy.to_dataframe().itertuples()
    assert (eddy.core_lon, eddy.core_lat) == pytest.approx((centre, lat + 0.1), abs=0.02)
    assert eddy.polarity == np.sign(lat)
    assert eddy.area == pytest.approx(flows.vortex_area(150e3), rel=0.02)
    outline = catalog.isel(member=0, time=0, slot=0)
    assert abs(outline.boundary_lon - eddy.core_lon).max() < 3
    distance = flows.separation(outline.boundary_lon.values, outline.boundary_lat.values, centre, lat + 0.1)
    np.testing.assert_allclose(distance, eddy.radius, rtol=0.02)
    mask = ds.eddy.mask(FIXED)[0, 0]
    inside = flows.separation(mask.lon.values, mask.lat.values[:, None], centre, lat + 0.1) / eddy.radius
    assert (mask.values[inside < 0.97] == eddy.polarity).all()
    assert not mask.values[inside > 1.03].any()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("threshold", [-0.2, -0.002])
def test_cores_and_areas_agree_with_scipy_and_scikit_image(seed, threshold):
    ds = flows.turbulence(1, 1, 96, shifted(seed)).astype(float).eddy.standardize(periodic=False)
    field = ds.eddy.okubo_weiss().values[0, 0]
    level = threshold * field.std()
    cell = SIDE / 96
    is_core = (field == ndimage.minimum_filter(field, 3)) & (field < level)
    eddies = ds.eddy.identify(xeddy.OkuboWeiss(threshold)).eddy.to_dataframe()
    cells = np.argwhere(is_core[1:-1, 1:-1]) + 1
    assert abs(eddies[["core_y", "core_x"]].values / cell - cells).max() <= 0.75

    turns_left = ds.eddy.vorticity().values[0, 0] > 0
    joined_at_corners = np.ones((3, 3))
    left, _ = ndimage.label((field < level) & turns_left, joined_at_corners)
    right, _ = ndimage.label((field < level) & ~turns_left, joined_at_corners)
    labels = np.where(right > 0, right + left.max(), left)
    core_labels = labels[tuple(cells.T)]
    np.testing.assert_array_equal(eddies.cores, np.bincount(core_labels)[core_labels])
    at_edge = np.isin(core_labels, np.concatenate([labels[0], labels[-1], labels[:, 0], labels[:, -1]]))
    np.testing.assert_array_equal(eddies.closed, ~at_edge)
    for core, label, area in zip(cells[~at_edge], core_labels[~at_edge], eddies.area[~at_edge]):
        alone = np.where((field < level) & (labels != label), 2 * level - field, field)
        around = [polygon_area(*ring.T) for ring in find_contours(alone, level) if points_in_poly([core], ring)[0]]
        assert area == pytest.approx(min(around) * cell**2, rel=1e-5)

    filled = np.any([ndimage.binary_fill_holes(labels == label) for label in core_labels], axis=0)
    mask = ds.eddy.mask(xeddy.OkuboWeiss(threshold)).values[0, 0]
    np.testing.assert_array_equal(mask != 0, filled)


def mixed_outlines(catalog):
    """Count the outlines of the first frame that hold a core of the other polarity."""
    eddies = catalog.isel(member=0, time=0)
    eddies = eddies.isel(slot=eddies.polarity.values != 0)
    axes = ("lon", "lat") if "core_lon" in eddies else "xy"
    cores = np.column_stack([eddies[f"core_{axis}"] for axis in axes])
    rings = np.stack([eddies[f"boundary_{axis}"] for axis in axes], axis=-1)
    signs = eddies.polarity.values
    return sum(points_in_poly(cores[signs != sign], ring).any() for sign, ring in zip(signs, rings))


def white_noise(seed):
    ds = flows.plane([[]], 64)
    ds["u"][:], ds["v"][:] = np.random.default_rng(seed).standard_normal((2, 64, 64))
    return ds


@pytest.mark.parametrize("split", [False, True])
def test_no_outline_holds_both_polarities(split):
    # This is one fixed field. The next test has the bound that holds for any draw of white noise.
    noise = white_noise(seed=0)
    # A vortex inside a ring that turns the other way: OW = 4 (v / r) dv/dr is negative in both.
    ring = flows.plane([[]])
    x, y = np.meshgrid(ring.x.values - 200e3, ring.y.values - 200e3)
    r = np.hypot(x, y)
    rate = SPIN * (np.exp(-((r / 20e3) ** 2)) - 0.6 * np.exp(-(((r - 90e3) / 25e3) ** 2)) * (1 + 0.1 * x / 90e3))
    ring["u"][0], ring["v"][0] = -rate * y, rate * x
    for ds, method in ((noise, xeddy.OkuboWeiss(split=split)), (ring, xeddy.OkuboWeiss(sigma=SPIN**2, split=split))):
        catalog = ds.eddy.boundaries(method, max_eddies=900, vertices=400)
        assert set(catalog.eddy.to_dataframe().polarity) == {1, -1}
        assert mixed_outlines(catalog) == 0


def test_outlines_in_white_noise_seldom_hold_both_polarities():
    """Regions are made of cells, but a core's place and vorticity are interpolated, and in noise can disagree."""
    catalog = white_noise(shifted(1)).eddy.boundaries(max_eddies=900, vertices=400)
    # In 20 draws, 0 to 2 of about 370 outlines were mixed.
    assert mixed_outlines(catalog) <= 6


def test_no_outline_of_real_altimetry_holds_both_polarities(data):
    assert mixed_outlines(xeddy.open_ensemble(data / "med-2018").isel(time=[0]).eddy.boundaries().compute()) == 0


def test_split_shares_each_outline_out_and_min_radius_drops_the_small():
    ds = flows.turbulence(1, 2, 96, shifted(0)).interp(
        x=np.linspace(0, 390e3, 250), y=np.linspace(0, 390e3, 250), method="cubic"
    )
    whole = ds.eddy.identify(xeddy.OkuboWeiss()).eddy.to_dataframe()
    split = ds.eddy.identify(xeddy.OkuboWeiss(split=True)).eddy.to_dataframe()
    shared = whole.cores > 1
    assert shared.sum() > 10
    assert set(split.cores) == {1}
    np.testing.assert_array_equal(split.area[~shared], whole.area[~shared])
    np.testing.assert_allclose(split.area.groupby(whole.area).transform("sum"), whole.area, rtol=0.03)
    large = ds.eddy.identify(xeddy.OkuboWeiss(min_radius="10 km", split=True))
    np.testing.assert_array_equal(large.eddy.to_dataframe().area, split.area[split.radius >= 10e3])
    assert large.rejected_small.sum() == (split.radius < 10e3).sum() > 0


def test_outlines_are_closed_and_enclose_the_area():
    catalog = flows.turbulence(1, 1, 64, shifted(0)).eddy.boundaries().isel(member=0, time=0)
    for slot in np.flatnonzero(catalog.polarity.values):
        eddy = catalog.isel(slot=slot)
        outline = np.column_stack([eddy.boundary_x.values, eddy.boundary_y.values])
        assert (outline[0] == outline[-1]).all()
        assert polygon_area(*outline.T) == pytest.approx(eddy.area.item(), rel=0.03)
        assert np.hypot(eddy.boundary_x - eddy.core_x, eddy.boundary_y - eddy.core_y).min() < SIDE / 8


def test_an_island_inside_an_eddy_does_not_hide_its_outer_boundary():
    ds = flows.plane([[(200e3, 200e3, 60e3, SPIN)]])
    ds["u"][0, 63:66, 70:73] = np.nan
    eddy = ds.eddy.identify(FIXED).eddy.to_dataframe().sort_values("okubo_weiss").iloc[0]
    assert eddy.closed
    assert eddy.area == pytest.approx(flows.vortex_area(60e3), rel=0.01)
    assert not ds.eddy.mask(FIXED)[0, 0, 63:66, 70:73].any()


def test_a_coast_that_cuts_the_boundary_is_flagged():
    ds = flows.plane([[(200e3, 200e3, 30e3, SPIN)]])
    (eddy,) = ds.where(ds.x < 215e3).eddy.identify(FIXED).eddy.to_dataframe().itertuples()
    assert not eddy.closed
    assert 0.7 < eddy.area / flows.vortex_area(30e3) < 0.95


def test_an_eddy_around_the_pole_of_a_longitude_latitude_grid():
    ds = flows.lonlat(np.arange(0, 360, 2.0), np.arange(80, 90, 0.125), [(30, 89.2, 250e3)])
    (eddy,) = ds.eddy.identify(FIXED).eddy.to_dataframe().itertuples()
    assert flows.separation(eddy.core_lon, eddy.core_lat, 30, 89.2) < 2e3
    assert eddy.area == pytest.approx(flows.vortex_area(250e3), rel=0.03)
    assert ds.eddy.mask(FIXED)[0, 0, -1].all()


@pytest.mark.parametrize("seed", range(4))
def test_the_same_eddies_under_every_relabelling(seed):
    ds = flows.turbulence(seed=shifted(seed)).astype(float)
    catalog = ds.eddy.track()
    in_other_units = ds.assign(u=(ds.u * 100).assign_attrs(units="cm/s"), v=(ds.v * 100).assign_attrs(units="cm/s"))
    in_other_units = in_other_units.assign_coords(
        {axis: (ds[axis] / 1e3).assign_attrs(units="km", modulo=400) for axis in "xy"}
    )
    for same in (
        ds.transpose("x", "time", "y", "member"),
        ds.isel(y=slice(None, None, -1)),
        ds.isel(x=slice(None, None, -1), time=[2, 0, 1]),
        ds.roll(x=7, roll_coords=True),
        ds.chunk(time=1, y=11),
        in_other_units,
    ):
        flows.assert_same_eddies(same.eddy.track(), catalog)

    dx, dy = np.random.default_rng(shifted(seed)).integers(1, 48, 2)
    rolled = ds.roll(x=dx, y=dy).eddy.track()
    rolled["core_x"] = (rolled.core_x - dx * SIDE / 48) % SIDE
    rolled["core_y"] = (rolled.core_y - dy * SIDE / 48) % SIDE
    flows.assert_same_eddies(rolled, catalog)

    mirrored = ds.assign(u=ds.u.copy(data=-ds.u.values[..., ::-1]), v=ds.v.copy(data=ds.v.values[..., ::-1]))
    mirrored = mirrored.eddy.track()
    mirrored = mirrored.assign(polarity=-mirrored.polarity, vorticity=-mirrored.vorticity)
    flows.assert_same_eddies(mirrored.assign(core_x=(ds.x.values[-1] - mirrored.core_x) % SIDE), catalog)


def test_each_kind_of_sigma():
    ds = xeddy.tutorial.altimetry(days=3, size=48, seed=shifted(0))
    ds["adt"] *= xr.DataArray([1, 2, 3], dims="time")
    field = ds.eddy.okubo_weiss()
    weights = np.cos(np.radians(ds.latitude))
    np.testing.assert_allclose(
        ds.eddy.identify().sigma[0], field.weighted(weights).std(["latitude", "longitude"]), rtol=1e-5
    )
    pooled = float(field.weighted(weights).std())
    expected = ds.eddy.identify(xeddy.OkuboWeiss(sigma=pooled))
    flows.assert_same_eddies(ds.chunk(time=1).eddy.identify(xeddy.OkuboWeiss(sigma="pooled")), expected)
    regional = xr.where(ds.longitude < 13, pooled, 1e3 * pooled) * xr.ones_like(ds.latitude[::-1])
    west = ds.eddy.identify(xeddy.OkuboWeiss(sigma=regional)).eddy.to_dataframe()
    assert len(west) == int((expected.core_lon < 13 - 1 / 16).sum()) > 0
    with pytest.raises(xeddy.InputError, match="sigma does not match"):
        ds.eddy.identify(xeddy.OkuboWeiss(sigma=regional[::2]))


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_flows_without_rotation_have_no_eddies(dtype):
    ds = flows.plane([[]] * 4, 32)
    ds["u"][1], ds["v"][1] = 0.3, -0.1
    across = 1e-6 * (0.6 * ds.y - 0.8 * ds.x + 1e3)
    ds["u"][2], ds["v"][2] = 0.6 * across, 0.8 * across
    ds["u"][3] = np.nan
    catalog = ds.astype(dtype).eddy.track()
    np.testing.assert_array_equal(catalog.eddy.count()[0], [0, 0, 0, np.nan])
    assert catalog.eddy.to_dataframe().empty
    assert catalog.eddy.consensus().eddy.to_dataframe().empty
    assert catalog.eddy.probability().max() == 0


def test_rejected_candidates_are_counted_by_rule():
    vortices = [(100e3, 100e3, 15e3, SPIN), (300e3, 100e3, 15e3, 0.1 * SPIN), (0, 300e3, 15e3, SPIN)]
    catalog = flows.plane([vortices]).eddy.identify(FIXED)
    assert (catalog.eddy.count().item(), catalog.rejected_edge.item()) == (1, 1)
    assert catalog.rejected_weak.item() >= 1


def test_too_few_slots_is_an_error_that_names_enough():
    ds = flows.turbulence(seed=shifted(0))
    with pytest.raises(xeddy.InputError, match=r"max_eddies=\d+") as error:
        ds.eddy.identify(max_eddies=2)
    enough = int(str(error.value).split("max_eddies=")[1].split()[0])
    flows.assert_same_eddies(ds.eddy.identify(max_eddies=enough), ds.eddy.identify())


@pytest.mark.parametrize(
    "options", [{"threshold": 0.2}, {"sigma": "global"}, {"sigma": -1.0}, {"min_radius": "-1 km"}, {"split": "no"}]
)
def test_bad_parameters_are_refused(options):
    with pytest.raises(xeddy.InputError, match=next(iter(options))):
        xeddy.OkuboWeiss(**options)


@pytest.mark.parametrize("options", [{}, {"threshold": -1e-3}, {"split": True}])
@pytest.mark.parametrize("periodic", [True, False])
def test_regions_measure_the_same_without_outlines(options, periodic):
    """Rough flows have regions with holes, regions that touch, and regions that wind round the domain."""
    rng = np.random.default_rng(shifted(0))
    ds = flows.turbulence(members=1, days=40, size=24, seed=shifted(0)).eddy.standardize(periodic=periodic)
    for name in "uv":
        rough = ndimage.gaussian_filter(rng.standard_normal(ds.u.shape), (0, 0, 0.7, 0.7), mode="wrap")
        ds[name] = ds[name].copy(data=np.where(rng.random(rough.shape) < 0.003, np.nan, rough).astype(ds.u.dtype))
    method = xeddy.OkuboWeiss(**options)
    quick = ds.eddy.identify(method, max_eddies=100)
    outlined = ds.eddy.boundaries(method, max_eddies=100)
    assert quick.eddy.count().sum() > 200
    xr.testing.assert_allclose(quick[["area", "cores", "closed"]], outlined[["area", "cores", "closed"]], rtol=1e-6)
