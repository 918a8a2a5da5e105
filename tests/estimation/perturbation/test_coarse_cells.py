"""`perturb` gives the stated size and correlation on cells of any size, and says when that changes a seed's members."""

import numpy as np
import pytest
import xarray as xr

import xeddy
from tests import flows
from tests.seeds import shifted
from xeddy.estimation.perturbation import blurring
from xeddy.estimation.perturbation.versions import VERSION_ATTRIBUTE, warn_if_noise_differs


def sea_at_rest(names, units):
    """Return fields on cells that are 28 km by 11 km."""
    coords = {"lat": ("lat", 65 + np.arange(12) / 4, flows.LAT), "lon": ("lon", np.arange(40) / 4, flows.LON)}
    return xr.Dataset({name: (("lat", "lon"), np.full((12, 40), 0.1), {"units": units}) for name in names}, coords)


@pytest.mark.parametrize("width", [0.05, 0.4, 0.72, 1.0, 1.09, 1.1, 2.0])
def test_a_blur_of_any_width_gives_the_gaussian_correlation(width):
    # The blur of the identity is the matrix of weights, from which the covariance follows with no sampling.
    impulses = np.eye(31, dtype=np.float32)
    widths = np.full((31, 31), width)
    expected = np.exp(-(((np.arange(31) - 15) / width) ** 2) / 2)
    for weights in (
        blurring.across_rows(impulses, widths[0], periodic=True),
        blurring.along_rows(impulses, widths[0], 31, periodic=True),
        blurring.cell_by_cell(impulses, widths, periodic=True),
    ):
        np.testing.assert_allclose(weights @ weights[15], expected, atol=0.008)


@pytest.mark.parametrize("length", ["3 km", "35 km"])
def test_each_component_has_the_stated_size_in_every_row_and_at_the_edges(length):
    drawn = sea_at_rest("uv", "m/s").eddy.perturb("5 cm/s", members=400, length_scale=length, seed=shifted(0))
    for name in "uv":
        variance = ((drawn[name].values[:, 0] - 0.1) / 0.05) ** 2
        np.testing.assert_allclose(np.sqrt(variance.mean(axis=(0, 2))), 1, atol=0.06)
        np.testing.assert_allclose(np.sqrt(variance.mean(axis=(0, 1))), 1, atol=0.1)


def test_only_members_that_differ_from_those_of_the_first_version_get_a_warning():
    def append_to_first_version(sea, error, length):
        drawn = sea.chunk().eddy.perturb(error, members=2, length_scale=length, seed=0)
        warn_if_noise_differs(drawn.attrs, drawn)
        warn_if_noise_differs({name: value for name, value in drawn.attrs.items() if name != VERSION_ATTRIBUTE}, drawn)

    height = sea_at_rest(["adt"], "m")
    currents = sea_at_rest("uv", "m/s")
    append_to_first_version(height, "2 cm", "40 km")
    append_to_first_version(currents, "5 cm/s", "90 km")
    with pytest.warns(xeddy.InputWarning, match="under 1.1 cells"):
        append_to_first_version(height, "2 cm", "20 km")
    with pytest.warns(xeddy.InputWarning, match="under 3 cells"):
        append_to_first_version(currents, "5 cm/s", "40 km")
