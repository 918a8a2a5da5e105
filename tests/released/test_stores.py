"""What a released xeddy stored must open whole in every later one."""

import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xeddy
from tests import flows
from tests.estimation.oceans import small_prior
from tests.released.stores import READERS

HERE = Path(__file__).parent
ARCHIVES = sorted(HERE.glob("stores_*.zip"))

# Maps are solved in single precision, so their round-off differs more between machines.
TOLERANCES = {"sea_level_posterior": 1e-4}


def stores_in(archive):
    with zipfile.ZipFile(archive) as file:
        return [Path(name).stem for name in file.namelist() if name.endswith(".npz")]


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    """A folder with one subfolder for each release's archive."""
    folder = tmp_path_factory.mktemp("released")
    for archive in ARCHIVES:
        shutil.unpack_archive(archive, folder / archive.stem)
    return folder


@pytest.mark.parametrize(
    ("release", "store"), [(archive.stem, store) for archive in ARCHIVES for store in sorted(stores_in(archive))]
)
def test_a_store_gives_the_values_that_its_release_read(unpacked, release, store):
    found = READERS[store](unpacked / release / f"{store}.zarr")
    with np.load(unpacked / release / f"{store}.npz") as expected:
        for name, values in expected.items():
            if values.dtype.kind in "fc":
                tolerance = TOLERANCES.get(store, 1e-6) * np.nanmax(abs(values))
                np.testing.assert_allclose(found[name], values, rtol=0, atol=tolerance, err_msg=name)
            else:
                np.testing.assert_array_equal(found[name], values, err_msg=name)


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
