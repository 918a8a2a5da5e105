"""`vertical_structure` against vortices whose top, bottom, tilt and volume are known."""

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import quad

import xeddy
from tests import columns, flows
from tests.columns import BOWL, LENS, PILLAR, Vortex
from tests.seeds import shifted
from xeddy import InputError

TENTH = np.sqrt(np.log(10))  # in so many scale heights, a Gaussian falls to a tenth
LAYOUTS = [
    pytest.param(columns.on_fixed_levels, 35.0, id="fixed, north"),
    pytest.param(columns.on_fixed_levels, -35.0, id="fixed, south"),
    pytest.param(columns.on_roms_levels, 35.0, id="terrain, north"),
    pytest.param(columns.on_roms_levels, -35.0, id="terrain, south"),
]


def column_of(ds):
    return xeddy.open_ensemble(ds, depth="all").compute()


def the_cyclone(ocean, depth=0, method="okubo_weiss", **options):
    eddies = ocean.sel(depth=depth, method="nearest").eddy.identify(method).eddy.vertical_structure(ocean, **options)
    table = eddies.eddy.to_dataframe().query("polarity == 1")
    return table.loc[table.vorticity.abs().idxmax()]


def spacing_at(ocean, depth):
    return np.diff(ocean.depth)[np.searchsorted(ocean.depth, depth) - 1]


@pytest.mark.parametrize(("layout", "latitude"), LAYOUTS)
def test_a_leaning_bowl(layout, latitude):
    ocean = column_of(layout(BOWL, latitude))
    eddy = the_cyclone(ocean)
    bottom = 400 * TENTH
    assert eddy.top == 0
    assert eddy.strongest_depth < 30
    assert -5 < bottom - eddy.bottom < spacing_at(ocean, bottom) + 5
    assert not eddy.bottom_censored
    assert eddy.tilt == pytest.approx(BOWL.east(eddy.bottom), rel=0.03)
    assert eddy.volume == pytest.approx(quad(lambda z: np.pi * BOWL.radius(z) ** 2, 0, bottom)[0], rel=0.05)


@pytest.mark.parametrize(("layout", "latitude"), LAYOUTS)
def test_a_lens_that_never_reaches_the_surface(layout, latitude):
    ocean = column_of(layout(LENS, latitude))
    # The search starts above the lens's middle, so its greatest vorticity is met only on the way.
    eddy = the_cyclone(ocean, depth=650)
    top, bottom = 800 - 200 * TENTH, 800 + 200 * TENTH
    assert -10 < eddy.top - top < spacing_at(ocean, top) + 5
    assert -10 < bottom - eddy.bottom < spacing_at(ocean, bottom) + 5
    assert abs(eddy.strongest_depth - 800) < spacing_at(ocean, 800)
    assert not eddy.bottom_censored
    assert eddy.tilt < 500
    assert eddy.volume == pytest.approx(np.pi * 20e3**2 * (bottom - top), rel=0.08)


@pytest.mark.parametrize(("layout", "latitude"), LAYOUTS)
def test_an_eddy_that_meets_a_slope(layout, latitude):
    ocean = column_of(layout(PILLAR, latitude, seabed=columns.slope))
    eddy = the_cyclone(ocean)
    # The last core is one that the slope does not touch, and the slope rises by 23 m from one cell to the next.
    assert 600 - 35 - spacing_at(ocean, 600) <= eddy.bottom <= 600
    assert eddy.bottom_censored
    assert eddy.volume == pytest.approx(np.pi * 20e3**2 * eddy.bottom, rel=0.08)


def test_an_eddy_that_fades_above_a_slope_is_not_censored():
    shallow = Vortex(lambda z: np.exp(-((z / 340) ** 2)))
    # At its bottom, the slope is already inside its radius.
    eddy = the_cyclone(column_of(columns.on_fixed_levels(shallow, seabed=columns.slope)))
    assert (eddy.bottom, eddy.bottom_censored) == (500, False)


def test_an_eddy_that_outlasts_the_levels_is_censored():
    eddy = the_cyclone(column_of(columns.on_fixed_levels(BOWL, levels=np.arange(0, 301, 50.0))))
    assert (eddy.bottom, eddy.bottom_censored) == (300, True)


def test_min_share_sets_the_bottom():
    assert the_cyclone(column_of(columns.on_fixed_levels(BOWL)), min_share=0.5).bottom == 325  # 400 sqrt(ln 2) = 333


@pytest.mark.parametrize("method", ["ssh_contour", "vector_geometry"])
def test_the_column_does_not_depend_on_the_criterion(method):
    ocean = column_of(columns.on_fixed_levels(BOWL, levels=np.arange(0, 801, 100.0)))
    names = ["top", "bottom", "tilt", "volume"]
    assert the_cyclone(ocean, method=method)[names].tolist() == the_cyclone(ocean)[names].tolist()


def test_an_eddy_of_the_other_polarity_below_is_no_part_of_it():
    reversing = Vortex(lambda z: np.where(z < 210, 1.0, -1.0))
    eddy = the_cyclone(column_of(columns.on_fixed_levels(reversing, levels=np.arange(0, 501, 50.0))))
    assert (eddy.bottom, eddy.bottom_censored) == (200, False)


def test_the_profiles_follow_the_bowl():
    ocean = column_of(columns.on_fixed_levels(BOWL, -35.0, levels=np.arange(0, 801, 100.0)))
    eddies = ocean.sel(depth=0).eddy.identify().eddy.vertical_structure(ocean)
    eddy = eddies.isel(member=0, time=0, slot=int(abs(eddies.vorticity).argmax("slot").item()))
    depth = ocean.depth.where(ocean.depth <= 600)
    np.testing.assert_allclose(eddy.profile_vorticity, -flows.SPIN * BOWL.strength(depth), rtol=0.02)
    np.testing.assert_allclose(eddy.profile_radius, BOWL.radius(depth), rtol=0.03)
    moved = flows.separation(eddy.profile_lon, eddy.profile_lat, *columns.centre(-35.0))
    np.testing.assert_allclose(moved, BOWL.east(depth), atol=200)


def test_the_members_range_covers_the_true_bottom_and_heat_content_nine_times_in_ten():
    """Each day is another case. Its truth and its members are drawn alike, so the truth is like one more member."""
    random = np.random.default_rng(shifted(0))
    members, days = 40, 60
    levels = np.arange(0, 700, 10.0)
    shape = columns.on_fixed_levels(PILLAR, levels=levels[:1]).isel(time=0, depth=0, drop=True)
    shape = shape.isel(lat=slice(17, 32), lon=slice(15, 30)).astype(np.float32)
    coords = {"member": np.arange(members + 1), "time": flows.dates(days)}
    scale = xr.DataArray(random.uniform(200, 300, days) + random.normal(0, 40, (members + 1, days)), coords)
    warmth = xr.DataArray(random.uniform(1, 2, days) + random.normal(0, 0.3, (members + 1, days)), coords)
    depth = xr.DataArray(levels, {"depth": ("depth", levels, {"units": "m", "positive": "down"})})
    strength = np.exp(-((depth / scale) ** 2)).astype(np.float32).drop_attrs(deep=False)
    ocean = xr.Dataset({name: (shape[name] * strength).assign_attrs(shape[name].attrs) for name in ("uo", "vo")})

    heat = (4e6 * warmth * strength.integrate("depth") * xr.ones_like(shape.uo)).rename("heat")
    eddies = ocean.isel(member=slice(1, None), depth=0).eddy.identify(flows.FIXED, max_eddies=4)
    agreed = eddies.eddy.vertical_structure(ocean).eddy.measure(heat).eddy.consensus().isel(slot=0)
    truths = {
        # The bottom is the last level above the true one.
        "bottom": np.floor(scale[0] * TENTH / 10) * 10,
        "heat_integral": 4e6 * warmth[0] * scale[0] * np.sqrt(np.pi) / 2 * flows.vortex_area(20e3),
    }
    for name, truth in truths.items():
        covered = (agreed[f"{name}_q05"] <= truth) & (truth <= agreed[f"{name}_q95"])
        # The quantiles of 40 members cover 0.86 on average, and 60 cases leave a standard error of 0.045.
        assert 0.72 < covered.mean() < 0.99, name


def test_an_ocean_whose_nearest_level_is_far_from_the_catalogs_gets_a_warning():
    ocean = column_of(columns.on_fixed_levels(BOWL, levels=np.array([0, 200, 600.0])))
    with pytest.warns(xeddy.InputWarning, match="nearest level, at 200 m"):
        ocean.sel(depth=0).eddy.identify().eddy.vertical_structure(ocean.sel(depth=[200, 600]))


def test_a_level_that_has_lost_its_depth_gets_a_warning():
    level = column_of(columns.on_fixed_levels(BOWL, levels=np.array([0, 200.0]))).sel(depth=200, drop=True)
    with pytest.warns(xeddy.InputWarning, match="lost their depth"):
        level.eddy.identify()
    assert level.assign_coords(depth=200).eddy.identify().core_depth == 200


def test_one_level_of_the_places_is_not_averaged_across_a_seam():
    members = [
        flows.lonlat(np.arange(0, 360, 0.25), np.arange(33, 37, 0.25), [(lon, 35, 60e3, flows.SPIN)])
        for lon in (-0.05, 0.03)
    ]
    depth = xr.DataArray([0, 100.0], dims="depth", attrs={"units": "m", "positive": "down"})
    ocean = xr.concat(members, "member").expand_dims(depth=2).assign_coords(depth=depth)
    eddies = ocean.sel(depth=0).eddy.track(flows.FIXED).eddy.vertical_structure(ocean).compute()
    on_level = eddies.sel(depth=100)
    agreed = on_level.eddy.consensus().isel(time=0, slot=0)
    assert flows.separation(float(agreed.profile_lon), float(agreed.profile_lat), -0.01, 35) < 3e3
    assert "profile_lon" not in on_level.eddy.histories()


def test_bad_input_is_refused():
    ocean = column_of(columns.on_fixed_levels(BOWL, levels=np.arange(0, 801, 100.0)))
    eddies = ocean.sel(depth=0).eddy.identify()
    for other, reason in [
        (ocean.sel(depth=0), 'depth="all"'),
        (ocean.isel(depth=slice(5, None)), "do not reach the catalog's"),
        (ocean.assign_coords(time=ocean.time + np.timedelta64(30, "D")), "time"),
        (column_of(columns.on_fixed_levels(BOWL, 50.0, levels=np.array([0, 100.0]))), "overlap"),
        (ocean.u, "must be a Dataset"),
    ]:
        with pytest.raises(InputError, match=reason):
            eddies.eddy.vertical_structure(other)
    with pytest.raises(InputError, match="min_share"):
        eddies.eddy.vertical_structure(ocean, min_share=10)
