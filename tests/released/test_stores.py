"""What a released xeddy stored must open whole in every later one."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xeddy
from tests import flows
from tests.estimation.oceans import small_prior
from tests.released.stores import READERS

HERE = Path(__file__).parent


@pytest.fixture(scope="module", params=sorted(HERE.glob("stores_*.zip")), ids=lambda path: path.stem)
def stored(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    shutil.unpack_archive(request.param, folder)
    return folder


def assert_reads_as_released(path, released):
    found = READERS[released.stem](path)
    with np.load(released) as expected:
        for name, values in expected.items():
            if values.dtype.kind in "fc":
                scale = np.nanmax(abs(values))
                np.testing.assert_allclose(found[name], values, rtol=0, atol=1e-6 * scale, err_msg=name)
            else:
                np.testing.assert_array_equal(found[name], values, err_msg=name)


@pytest.mark.parametrize("name", READERS)
def test_a_store_gives_the_values_that_its_release_read(stored, name):
    assert_reads_as_released(stored / f"{name}.zarr", stored / f"{name}.npz")


def test_an_ensemble_drawn_from_a_posterior_and_what_was_made_of_it(tmp_path):
    """75cec0a stored a posterior, two members drawn with seed 0, their tracks and their probability map."""
    shutil.unpack_archive(HERE / "format_1_floe_pipeline.zip", tmp_path)
    ensemble, catalog = xeddy.open_ensemble(tmp_path / "ensemble.zarr"), xr.open_zarr(tmp_path / "catalog.zarr")
    drawn = xeddy.open_posterior(tmp_path / "posterior.zarr").sample(2, seed=0, shape=(24, 24))
    np.testing.assert_allclose(drawn.u, ensemble.u, atol=1e-5)
    # Outlines that held both polarities have been corrected since.
    flows.assert_same_eddies(catalog, ensemble.eddy.track(), ignore=("area", "radius", "cores"))
    xr.testing.assert_allclose(catalog.eddy.probability(), xr.open_zarr(tmp_path / "probability.zarr").probability)
    np.testing.assert_allclose(xeddy.open_prior(tmp_path / "prior.zarr").rate, small_prior(2).rate)
