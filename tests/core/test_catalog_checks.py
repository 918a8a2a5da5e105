"""Everyday xarray on a catalog gives the right answer, or a message that names the way."""

import numpy as np
import pytest
import xarray as xr

import xeddy
from tests.seeds import shifted

STATISTICS = ("count", "probability", "consensus", "census", "survival", "distribution", "to_dataframe")


@pytest.fixture(scope="module")
def fields():
    return xeddy.tutorial.altimetry(days=6, seed=shifted(0)).eddy.perturb(members=4, seed=shifted(0)).compute()


@pytest.fixture(scope="module")
def catalog(fields):
    return fields.eddy.track("ssh_contour", max_eddies=80)


@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize(
    "cut", [lambda c: c.sel(x=slice(None, 15)), lambda c: c.isel(y=3), lambda c: c.isel(time=[0]).where(c.lon < 15)]
)
def test_cutting_the_grid_is_refused(catalog, cut, statistic):
    with pytest.raises(xeddy.InputError, match=r"select\(region="):
        getattr(cut(catalog).eddy, statistic)()


def test_where_by_place_warns_of_the_base_rate_and_where_by_size_does_not(catalog):
    with pytest.warns(xeddy.InputWarning, match=r"base_rate.*select\(region="):
        catalog.where(catalog.core_lon < 15).eddy.probability()
    large = catalog.where(catalog.radius > catalog.radius.median())
    assert large.eddy.probability().base_rate.mean() < catalog.eddy.probability().base_rate.mean()
    assert large.eddy.to_dataframe().dtypes[["censored", "track"]].tolist() == [bool, np.int32]


def test_drop_warns_where_it_loses_members(catalog):
    with pytest.warns(xeddy.InputWarning, match="1 of 4 members.*drop=True"):
        catalog.where(catalog.radius == catalog.radius.max(), drop=True).eddy.count()
    kept = catalog.where(catalog.radius > 30e3, drop=True)
    np.testing.assert_array_equal(kept.eddy.count(), (catalog.radius > 30e3).sum("slot"))
    assert catalog.isel(member=[0]).where(catalog.radius > 30e3).eddy.count().size == 6


@pytest.mark.parametrize("chunks", [{}, {"time": 3}])
def test_track_ids_that_concat_repeats_are_noticed(fields, chunks):
    halves = [fields.isel(time=days).eddy.track("ssh_contour") for days in (slice(3), slice(3, 6))]
    joined = xr.concat(halves, "time", data_vars="minimal").chunk(chunks)
    for statistic in ("distribution", "survival", "census"):
        with pytest.raises(xeddy.InputError, match=r"xeddy\.concat"):
            getattr(joined.eddy, statistic)().compute()
    with pytest.warns(xeddy.InputWarning, match=r"xeddy\.concat"):
        joined.eddy.to_dataframe()
    assert joined.eddy.track().lifetime.max() == 5


def test_repeated_members_and_mixed_criteria_get_a_warning(fields):
    one, other = (fields.eddy.identify(xeddy.OkuboWeiss(threshold)) for threshold in (-0.2, -2.0))
    with pytest.warns(xeddy.InputWarning, match="repeated"):
        xr.concat([one, one], "member", data_vars="minimal").eddy.count()
    with pytest.warns(xeddy.InputWarning, match="different criteria"):
        xr.concat([one.isel(member=[0]), other.isel(member=[1])], "member", data_vars="minimal").eddy.count()
    released = one.isel(member=[1]).drop_vars("criterion_id")
    assert xr.concat([one.isel(member=[0]), released], "member", data_vars="minimal").eddy.count().shape == (2, 6)


@pytest.mark.parametrize(
    ("call", "likely"),
    [
        (lambda ds, c: c.eddy.probability(radius=25), 'radius="25 km"'),
        (lambda ds, c: c.eddy.consensus(0.8), "min_probability=0.8"),
        (lambda ds, c: c.eddy.census(100), 'bin_size="100 km"'),
        (lambda ds, c: c.eddy.track(max_distance="20"), 'max_distance="20 km"'),
        (lambda ds, c: c.eddy.select(min_radius=30), 'min_radius="30 km"'),
        (lambda ds, c: c.eddy.distribution("radius", bins=[0, 50]), "50e3"),
        (lambda ds, c: ds.isel(member=0).eddy.perturb("1 cm", time_scale=10), 'time_scale="10 days"'),
        (lambda ds, c: ds.isel(member=0).eddy.perturb(2), 'error="2 cm"'),
        (lambda ds, c: ds.chunk().eddy.ftle(3), 'duration="3 days"'),
        (lambda ds, c: ds.chunk().eddy.identify(xeddy.SSHContour(min_amplitude=2)), 'min_amplitude="2 cm"'),
        (lambda ds, c: ds.chunk().eddy.identify(xeddy.OkuboWeiss(min_radius=20)), 'min_radius="20 km"'),
    ],
)
def test_a_bare_number_that_cannot_be_meant_gets_its_likely_spelling(fields, catalog, call, likely):
    with pytest.warns(xeddy.InputWarning, match=likely):
        call(fields, catalog)
