"""What holds for every result: laziness, storage and independence of chunking."""

import subprocess
import sys
from collections.abc import Callable
from typing import NamedTuple

import dask.array as da
import numpy as np
import pytest
import xarray as xr

import xeddy
from tests import flows
from tests.seeds import shifted

ON_FIELDS = {
    "standardize": lambda ds: ds.eddy.standardize(),
    "okubo_weiss": lambda ds: ds.eddy.okubo_weiss(),
    "vorticity": lambda ds: ds.eddy.vorticity(),
    "strain": lambda ds: ds.eddy.strain(),
    "geostrophic_velocity": lambda ds: ds.eddy.geostrophic_velocity(),
    "perturb": lambda ds: ds.isel(member=0).eddy.perturb(error="1 cm", members=2, seed=shifted(0)),
    "identify": lambda ds: ds.eddy.identify(),
    "pooled": lambda ds: ds.eddy.identify(xeddy.OkuboWeiss(sigma="pooled")),
    "mask": lambda ds: ds.eddy.mask(),
    "boundaries": lambda ds: ds.eddy.boundaries(),
    "track": lambda ds: ds.eddy.track(max_gap=1),
}
ON_CATALOGS = {
    "retrack": lambda catalog: catalog.eddy.track(),
    "count": lambda catalog: catalog.eddy.count(),
    "probability": lambda catalog: catalog.eddy.probability(),
    "occurrence": lambda catalog: catalog.eddy.occurrence(lon=12, lat=-40, time="2020-06-02", radius="100 km"),
    "select": lambda catalog: catalog.eddy.select(region=(11, 14, -41, -38), min_lifetime=2),
    "survival": lambda catalog: catalog.eddy.survival(),
    "census": lambda catalog: catalog.eddy.census(),
    "consensus": lambda catalog: catalog.eddy.consensus(),
}


@pytest.fixture(scope="module")
def ensemble():
    heights = xeddy.tutorial.altimetry(days=5, size=40, seed=shifted(0))
    return heights.eddy.perturb(members=3, seed=shifted(1)).compute()


@pytest.fixture(scope="module")
def catalog(ensemble):
    return ensemble.eddy.track()


class Case(NamedTuple):
    """One call of the accessor, with its input and its result in memory."""

    call: Callable
    source: xr.Dataset
    expected: xr.Dataset | xr.DataArray


@pytest.fixture(scope="module", params=[*ON_FIELDS, *ON_CATALOGS])
def case(request, ensemble, catalog):
    call = (ON_FIELDS | ON_CATALOGS)[request.param]
    source = ensemble if request.param in ON_FIELDS else catalog
    expected = call(source).compute()
    # Two results with no eddy in them, or with only NaN, would be equal whatever the code did.
    variables = as_dataset(expected)
    telling = variables["polarity"] if "polarity" in variables else next(iter(variables.values()))
    assert (abs(telling) > 0).any()
    return Case(call, source, expected)


def as_dataset(result):
    return result if isinstance(result, xr.Dataset) else result.to_dataset()


def test_results_are_lazy_and_do_not_depend_on_chunks(case, no_compute):
    with no_compute():
        result = case.call(case.source.chunk(member=2, time=2, x=17))
    in_memory = {name for name, variable in as_dataset(result).items() if variable.chunks is None}
    # That variable is a constant, which does not depend on the data.
    assert in_memory <= {"criterion_id"}
    xr.testing.assert_allclose(result.compute(), case.expected, rtol=1e-6)


def round_trip(ds, path):
    """Write a Dataset with plain xarray, as Zarr or NetCDF by the path's ending, and open it lazily."""
    if path.suffix == ".zarr":
        ds.to_zarr(path)
        return xr.open_dataset(path, chunks={}, engine="zarr")
    ds.to_netcdf(path)
    return xr.open_dataset(path, chunks={}, engine="netcdf4")


@pytest.fixture(scope="module")
def stored_sources(ensemble, catalog, tmp_path_factory):
    """The ensemble and the catalog as they are read from a store, by their kind and the store's ending."""
    folder = tmp_path_factory.mktemp("sources")
    stored = {
        (source.xeddy_kind, ending): round_trip(source, folder / f"{source.xeddy_kind}.{ending}")
        for source in (ensemble, catalog)
        for ending in ("zarr", "nc")
    }
    yield stored
    for ds in stored.values():
        ds.close()


@pytest.mark.parametrize("ending", ["zarr", "nc"])
def test_results_survive_storage_and_work_on_stored_input(case, ending, stored_sources, tmp_path, no_compute):
    with no_compute():
        result = case.call(stored_sources[case.source.xeddy_kind, ending])
    computed = result.compute()
    xr.testing.assert_allclose(computed, case.expected, rtol=1e-6)
    with round_trip(as_dataset(result), tmp_path / f"result.{ending}") as reopened:
        xr.testing.assert_equal(reopened.compute(), as_dataset(computed))
        if isinstance(result, xr.Dataset):
            for ds in (result, reopened):
                assert ds.attrs["xeddy_format"] == 1
                assert ds.attrs["xeddy_version"] == xeddy.__version__


def test_a_selected_catalog_still_works(catalog):
    assert catalog.isel(member=1, time=2).eddy.count() == catalog.eddy.count()[1, 2]
    xr.testing.assert_equal(catalog.isel(time=2).eddy.probability(), catalog.eddy.probability().isel(time=2))
    xr.testing.assert_equal(catalog.isel(member=1).eddy.track().lifetime, catalog.lifetime.isel(member=1))
    assert set(catalog.isel(member=1).eddy.to_dataframe().member) == {1}


def test_one_members_probability_is_1_near_its_cores_and_0_on_all_other_water(ensemble, catalog):
    one_member = catalog.sel(member=[2])
    probability = one_member.eddy.probability("20 km")
    assert set(probability.values[np.isfinite(probability.values)]) == {0, 1}

    distance = xr.apply_ufunc(flows.separation, catalog.lon, catalog.lat, one_member.core_lon, one_member.core_lat)
    is_water = ensemble.u.sel(member=2).notnull()
    expected = (distance <= 20e3).any(["member", "slot"]).where(is_water)
    np.testing.assert_array_equal(probability, expected.transpose(*probability.dims))


def test_a_catalog_filtered_with_where_counts_only_what_is_left(catalog):
    large = catalog.where(catalog.radius > 20e3)
    np.testing.assert_array_equal(large.eddy.count(), (catalog.radius > 20e3).sum("slot"))
    assert 0 < large.eddy.probability().sum() < catalog.eddy.probability().sum()
    assert large.eddy.to_dataframe().radius.min() > 20e3


def test_one_member_reads_only_its_own_chunks():
    ds = flows.turbulence(members=3, seed=shifted(0))
    members_read = []

    def spy(block, block_info=None):
        members_read.append(block_info[0]["chunk-location"][0])
        return block

    ds["u"] = ds.u.copy(data=da.map_blocks(spy, ds.u.chunk(member=1).data, meta=np.empty((0,) * 4, "f4")))
    ds.eddy.track().isel(member=1).compute()
    assert members_read == [1]


def test_fields_and_catalogs_are_told_apart(ensemble, catalog):
    with pytest.raises(xeddy.InputError, match="identify"):
        ensemble.eddy.count()
    with pytest.raises(xeddy.InputError, match="catalog"):
        catalog.eddy.vorticity()
    with pytest.raises(xeddy.InputError, match="catalog already"):
        catalog.eddy.track("okubo_weiss")


def test_a_later_format_is_refused(catalog):
    with pytest.raises(xeddy.InputError, match="Upgrade"):
        catalog.assign_attrs(xeddy_format=2).eddy.count()


def test_importing_loads_nothing_heavy():
    code = "import sys, xeddy; print(*{'numba', 'matplotlib', 'cartopy', 'cf_units', 'pyproj'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "\n"


def test_frames_that_xarray_filled_in_have_no_data(catalog):
    ragged = xr.concat([catalog.isel(member=[0]), catalog.isel(member=[1], time=[0, 1])], "member", join="outer")
    assert ragged.eddy.count()[1].isnull().values.tolist() == [False, False, True, True, True]
    xr.testing.assert_allclose(ragged.eddy.probability()[4], catalog.isel(member=[0]).eddy.probability()[4])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda catalog: catalog.mean("member"), "averaged"),
        (lambda catalog: catalog.sortby("y", ascending=False), "reordered"),
        (lambda catalog: catalog.isel(x=slice(20)), "was cut"),
    ],
)
def test_a_catalog_that_has_lost_its_meaning_is_refused(catalog, change, message):
    with pytest.raises(xeddy.InputError, match=message):
        change(catalog).eddy.probability()


def test_an_edit_to_x_but_not_lon_is_refused(ensemble):
    with pytest.raises(xeddy.InputError, match="disagree"):
        ensemble.assign_coords(x=ensemble.x + 100).eddy.identify()
