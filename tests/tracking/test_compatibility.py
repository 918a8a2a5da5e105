"""Joins and appends compare what their catalogs are of, and convert or refuse."""

import numpy as np
import pytest
import xarray as xr

import xeddy
from tests.seeds import shifted
from xeddy import InputError, InputWarning
from xeddy.core import source
from xeddy.core.source import source_of

EARLY, LATE = slice(2), slice(2, 4)
SEED = shifted(1)
LATITUDES = np.arange(20.5, 50)


def globe(lon):
    """Four days of two highs beside Greenwich and beside the date line, with an island that lies off both."""
    x, y = np.meshgrid(lon, LATITUDES)

    def high(centre):
        return 0.3 * np.exp(-(((x - centre + 180) % 360 - 180) ** 2 + (y - 35.2) ** 2) / 4)

    height = np.array([high(-1.3 + 0.2 * day) + high(181.2) for day in range(4)])
    height[:, (abs(x % 360 - 250) < 9) & (y > 40)] = np.nan
    return xr.Dataset(
        {"adt": (("time", "lat", "lon"), height, {"units": "m"})},
        {"time": xr.date_range("2020-01-01", periods=4), "lat": LATITUDES, "lon": lon},
    )


@pytest.fixture(scope="module")
def heights():
    ds = xeddy.tutorial.altimetry(days=4, size=24)
    return ds.assign(sla=(ds.adt - ds.adt.mean("time")).drop_attrs().assign_attrs(units="m"))


def drawn(heights, days=slice(None), **options):
    options = {"error": "2 cm", "members": 2, "seed": SEED, "length_scale": "40 km"} | options
    return heights.isel(time=days).eddy.perturb(**options).eddy.identify()


def as_released(catalog):
    return catalog.drop_attrs(deep=False).assign_attrs(
        {name: value for name, value in catalog.attrs.items() if name != source.ATTRIBUTE}
    )


def test_a_join_across_a_change_of_longitudes_equals_one_run(no_compute):
    criterion = xeddy.SSHContour(filter_wavelength=None, max_radius="900 km")
    east = globe(np.arange(0.5, 360))
    centred = globe(np.arange(-179.5, 180, dtype="f4"))
    whole = east.eddy.boundaries(criterion).eddy.track(max_distance="60 km")
    parts = [
        ds.chunk().eddy.boundaries(criterion).eddy.track(max_distance="60 km")
        for ds in (east.isel(time=EARLY), centred.isel(time=LATE))
    ]
    with no_compute():
        joined = xeddy.concat(parts, "time")
    joined = joined.compute()
    xr.testing.assert_equal(joined.water, whole.water)
    assert (whole.polarity == -1).sum() == 8 and joined.lifetime.min() == 3
    np.testing.assert_allclose(np.sort(joined.core_lon), np.sort(whole.core_lon), atol=1e-3)
    assert abs(joined.boundary_lon - joined.core_lon).max() < 10
    assert xeddy.score(centred.eddy.identify(criterion), whole).brier_skill.item() == pytest.approx(1)


def test_files_and_masks_in_either_convention_are_on_one_grid(tmp_path):
    east = globe(np.arange(0.5, 360))
    centred = globe(np.arange(-179.5, 180) + 1e-5)
    east.isel(time=EARLY).to_netcdf(tmp_path / "a.nc")
    centred.isel(time=LATE).to_netcdf(tmp_path / "b.nc")
    expected = east.eddy.standardize().ssh
    np.testing.assert_allclose(xeddy.open_ensemble(tmp_path / "*.nc").ssh, expected, atol=1e-5)
    masked = east.fillna(0.1).eddy.standardize(mask=centred.adt.isel(time=0, drop=True).notnull())
    np.testing.assert_array_equal(masked.ssh, expected)
    with pytest.raises(InputError, match="other coordinates"):
        east.eddy.standardize(mask=globe(np.arange(0.6, 360)).adt.isel(time=0, drop=True).notnull())


@pytest.mark.parametrize(("name", "change"), [("lat", 4e-6), ("lon", 4e-6), ("lon", -360)])
def test_an_axis_that_xarray_interleaved_is_refused(name, change):
    ds = globe(np.arange(0.5, 360))
    later = ds.isel(time=LATE).assign_coords({name: ds[name] + change})
    with pytest.raises(InputError, match=f"'{name}.* repeated"):
        xr.concat([ds.isel(time=EARLY), later], "time", join="outer").eddy.standardize()


def test_units_of_time_are_converted(heights):
    days = heights.assign_coords(time=("time", np.arange(4.0), {"units": "days"}))
    hours = heights.assign_coords(time=("time", 24 * np.arange(4.0), {"units": "hours"}))
    joined = xeddy.concat([days.isel(time=EARLY).eddy.track(), hours.isel(time=LATE).eddy.track()], "time")
    xr.testing.assert_allclose(joined, days.eddy.track())
    with pytest.raises(InputError, match="dates, and numbers in 'hours'"):
        xeddy.concat([heights.isel(time=EARLY).eddy.identify(), hours.isel(time=LATE).eddy.identify()], "time")


@pytest.mark.parametrize("stored", [lambda catalog: catalog, as_released])
def test_another_variable_is_refused_and_another_name_is_not(heights, stored):
    heights = heights.chunk()
    early = stored(heights.isel(time=EARLY).eddy.standardize(ssh="adt").eddy.identify("ssh_contour"))
    late = heights.isel(time=LATE)
    with pytest.raises(InputError, match=r"'adt'.*'sla'"):
        xeddy.concat([early, late.eddy.standardize(ssh="sla").eddy.identify("ssh_contour")], "time")
    for same in (late.eddy.standardize(), late.eddy.standardize().drop_attrs(deep=False), late.rename(adt="zos")):
        joined = xeddy.concat([early, same.eddy.identify("ssh_contour")], "time")
    assert source_of(joined.attrs).height[:3] == (None, "ssh", False)
    unknown = late[[]].assign(h=late.adt.drop_attrs(deep=False).assign_attrs(units="m")).eddy.standardize(ssh="h")
    with pytest.warns(InputWarning, match="may be of different variables"):
        xeddy.concat([early, unknown.eddy.identify("ssh_contour")], "time")


@pytest.mark.parametrize("stored", [lambda catalog: catalog, as_released])
def test_members_continue_in_time_only_if_drawn_alike(heights, stored):
    heights = heights.chunk()
    early = stored(drawn(heights, EARLY))
    assert xeddy.concat([early, drawn(heights, LATE, error=0.02)], "time").seed == SEED
    for name, value in {"seed": SEED + 1, "error": "3 cm", "length_scale": 5e4, "time_scale": 9e4}.items():
        with pytest.raises(InputError, match=f"{name}=.*{name}='?{value}"):
            xeddy.concat([early, drawn(heights, LATE, **{name: value})], "time")


def test_joined_members_must_be_new_and_claim_no_single_seed(heights, tmp_path):
    first, second = (drawn(heights.chunk(), seed=seed) for seed in (SEED, SEED + 1))
    assert xeddy.concat([first.isel(member=[0]), first.isel(member=[1])], "member").attrs == first.attrs
    xeddy.concat([first, second], "member").to_netcdf(tmp_path / "joined.nc")
    joined = xr.load_dataset(tmp_path / "joined.nc")
    assert "seed" not in joined.attrs
    assert [group.draw.seed for group in source_of(joined.attrs).groups] == [SEED, SEED + 1]
    for copies in ([first, first], [first, second, second], [joined, second.isel(member=[1])]):
        with pytest.warns(xeddy.InputWarning, match="count twice"):
            xeddy.concat(copies, "member")
    with pytest.raises(InputError, match="'error'"):
        xeddy.concat([first, drawn(heights.chunk(), seed=SEED + 1, error="5 cm")], "member")


def test_joined_consensuses_share_no_id(heights):
    parts = [heights.isel(time=days).eddy.track().eddy.consensus() for days in (EARLY, LATE)]
    joined = xeddy.concat(parts, "time")
    early, late = (set(joined.eddy_id[days].values.ravel()) for days in (EARLY, LATE))
    assert early & late == {-1} and len(late) == np.unique(parts[1].eddy_id).size > 1


def test_an_append_converts_longitudes_before_it_draws_and_refuses_another_variable(heights, tmp_path):
    options = {"error": "2 cm", "members": 2, "seed": SEED, "length_scale": "40 km"}
    xeddy.run(heights.isel(time=EARLY).eddy.perturb(**options), tmp_path, method="ssh_contour")
    later = heights.isel(time=LATE).assign_coords(longitude=heights.longitude.copy(data=heights.longitude - 360))
    with pytest.raises(InputError, match=r"'adt'.*'sla'"):
        xeddy.run(later, tmp_path, ssh="sla", append=True)
    appended = xeddy.run(later, tmp_path, append=True).eddy.to_dataframe()
    assert len(appended) and appended.equals(
        heights.eddy.perturb(**options).eddy.track("ssh_contour").eddy.to_dataframe()
    )


def test_members_selected_from_a_join_continue_their_own_draw(heights):
    heights = heights.chunk()
    joined = xeddy.concat([drawn(heights, EARLY, seed=seed) for seed in (SEED, SEED + 1)], "member")
    selected = joined.isel(member=[0, 1])
    assert xeddy.concat([selected, drawn(heights, LATE)], "time").sizes["time"] == 4
    with pytest.raises(InputError, match="do not continue each other"):
        xeddy.concat([selected, drawn(heights, LATE, seed=SEED + 2)], "time")
