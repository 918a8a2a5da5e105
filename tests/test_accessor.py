"""What holds for every result: laziness, storage and independence of chunking."""

import subprocess
import sys

import dask.array as da
import numpy as np
import pytest
import xarray as xr

import xeddy
from tests import flows

ON_FIELDS = {
    "standardize": lambda ds: ds.eddy.standardize(),
    "okubo_weiss": lambda ds: ds.eddy.okubo_weiss(),
    "vorticity": lambda ds: ds.eddy.vorticity(),
    "strain": lambda ds: ds.eddy.strain(),
    "geostrophic_velocity": lambda ds: ds.eddy.geostrophic_velocity(),
    "perturb": lambda ds: ds.isel(member=0).eddy.perturb(error="1 cm", members=2, seed=0),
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
    "occurrence": lambda catalog: catalog.eddy.occurrence(lon=12, lat=-40, time="2020-06-02", radius="60 km"),
    "select": lambda catalog: catalog.eddy.select(region=(11, 14, -41, -38), min_lifetime=2),
    "survival": lambda catalog: catalog.eddy.survival(),
    "census": lambda catalog: catalog.eddy.census(),
    "consensus": lambda catalog: catalog.eddy.consensus(),
}


@pytest.fixture(scope="module")
def ensemble():
    return xeddy.tutorial.altimetry(days=5, size=40).eddy.perturb(members=3, seed=1).compute()


@pytest.fixture(scope="module")
def catalog(ensemble):
    return ensemble.eddy.track()


@pytest.fixture(params=[*ON_FIELDS, *ON_CATALOGS])
def case(request, ensemble, catalog):
    name = request.param
    return (ON_FIELDS[name], ensemble) if name in ON_FIELDS else (ON_CATALOGS[name], catalog)


def test_results_are_lazy_and_do_not_depend_on_chunks(case, no_compute):
    call, source = case
    with no_compute():
        result = call(source.chunk(member=2, time=2, x=17))
    assert result.chunks
    xr.testing.assert_allclose(result.compute(), call(source).compute(), rtol=1e-6)


@pytest.mark.parametrize("store", ["zarr", "netcdf"])
def test_results_survive_storage_and_work_on_stored_input(case, store, tmp_path, no_compute):
    def round_trip(ds, name):
        getattr(ds, f"to_{store}")(tmp_path / name)
        return xr.open_dataset(tmp_path / name, chunks={}, engine={"netcdf": "netcdf4"}.get(store, store))

    call, source = case
    with round_trip(source, "source") as stored:
        with no_compute():
            result = call(stored)
        xr.testing.assert_allclose(result.compute(), call(source).compute(), rtol=1e-6)
        if isinstance(result, xr.Dataset):
            assert result.attrs["xeddy_format"] == 1
            assert result.attrs["xeddy_version"] == xeddy.__version__
        result = result if isinstance(result, xr.Dataset) else result.to_dataset()
        with round_trip(result, "result") as again:
            xr.testing.assert_equal(again.compute(), result.compute())


def test_a_selected_catalog_still_works(catalog):
    assert catalog.isel(member=1, time=2).eddy.count() == catalog.eddy.count()[1, 2]
    xr.testing.assert_equal(catalog.isel(time=2).eddy.probability(), catalog.eddy.probability().isel(time=2))
    assert set(catalog.sel(member=[2]).eddy.probability().values.ravel()) >= {0, 1}
    xr.testing.assert_equal(catalog.isel(member=1).eddy.track().lifetime, catalog.lifetime.isel(member=1))
    assert set(catalog.isel(member=1).eddy.to_dataframe().member) == {1}


def test_a_catalog_filtered_with_where_counts_only_what_is_left(catalog):
    large = catalog.where(catalog.radius > 20e3)
    np.testing.assert_array_equal(large.eddy.count(), (catalog.radius > 20e3).sum("slot"))
    assert large.eddy.probability().sum() < catalog.eddy.probability().sum()
    assert large.eddy.to_dataframe().radius.min() > 20e3


def test_one_member_reads_only_its_own_chunks():
    ds, read = flows.turbulence(members=3), []

    def spy(block, block_info=None):
        read.append(block_info[0]["chunk-location"][0])
        return block

    ds["u"] = ds.u.copy(data=da.map_blocks(spy, ds.u.chunk(member=1).data, meta=np.empty((0,) * 4, "f4")))
    ds.eddy.track().isel(member=1).compute()
    assert read == [1]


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
