"""Every result states its kind, and one that does not is recognized by its variables."""

import pytest
import xarray as xr

import xeddy
from tests.seeds import shifted
from xeddy.core.kinds import Kind, kind_of


@pytest.fixture(scope="module")
def results():
    ensemble = xeddy.tutorial.ensemble(members=3, days=3, size=32, seed=shifted(0)).eddy.standardize()
    catalog = ensemble.eddy.track()
    return {
        Kind.ENSEMBLE: ensemble,
        Kind.CATALOG: catalog,
        Kind.CONSENSUS: catalog.eddy.consensus().eddy.track(),
        Kind.OCCURRENCE: catalog.eddy.occurrence(x=1e5, y=1e5),
        Kind.SCORES: xeddy.score(catalog, catalog.isel(member=0)),
    }


def test_results_state_their_kind_and_those_that_do_not_are_recognized(results, tmp_path):
    for kind, ds in results.items():
        ds.to_netcdf(tmp_path / f"{kind}.nc")
        assert xr.load_dataset(tmp_path / f"{kind}.nc").attrs["xeddy_kind"] == kind
        assert kind_of(ds) == kind_of(ds.drop_attrs(deep=False)) == kind


def test_the_stated_kind_beats_the_variables(results):
    catalog = results[Kind.CATALOG]
    xr.testing.assert_equal(
        catalog.assign(position_spread=catalog.radius).eddy.probability(), catalog.eddy.probability()
    )
    with pytest.raises(xeddy.InputError, match="consensus"):
        results[Kind.CONSENSUS].drop_vars("position_spread").eddy.probability()


def test_a_kind_is_not_inherited(results):
    assert "xeddy_kind" not in results[Kind.CATALOG].eddy.census().attrs
    made_by_the_first_release = results[Kind.CATALOG].assign_attrs(xeddy_kind="ensemble", xeddy_version="0.1.0")
    assert kind_of(made_by_the_first_release) == Kind.CATALOG
