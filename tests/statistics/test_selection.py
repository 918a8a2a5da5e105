import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xeddy
from tests import flows
from tests.seeds import shifted


@pytest.fixture(scope="module")
def catalog():
    ensemble = xeddy.tutorial.altimetry(days=6, seed=shifted(0)).eddy.perturb(members=3, seed=shifted(0))
    return ensemble.eddy.boundaries("ssh_contour", max_eddies=80).eddy.track().compute()


def test_a_selection_has_the_rows_of_the_same_query(catalog, no_compute):
    limits = {"polarity": "cyclonic", "min_lifetime": 3, "min_radius": "30 km", "min_amplitude": "1 cm"}
    with no_compute():
        part = catalog.chunk(time=2).eddy.select(region=(11, 18, -41, -34), start="2020-06-02", **limits)
    expected = catalog.eddy.to_dataframe().query(
        "11 <= core_lon <= 18 and -41 <= core_lat <= -34 and time >= '2020-06-02' and polarity == 1 and lifetime >= 3 "
        "and radius >= 30e3 and amplitude >= 0.01"
    )
    assert len(expected) > 10
    pd.testing.assert_frame_equal(part.eddy.to_dataframe(), expected.reset_index(drop=True))
    assert (part.boundary_lon.notnull().any("vertex") == (part.polarity != 0)).all()
    xr.testing.assert_equal(catalog.eddy.select(min_lifetime="3 days"), catalog.eddy.select(min_lifetime=3))


def test_the_map_and_the_base_rate_are_the_regions(catalog):
    part = catalog.eddy.select(region=(14, 20, -38, -32)).eddy.probability()
    whole = catalog.eddy.probability().sel(x=slice(14, 20), y=slice(-38, -32))
    np.testing.assert_array_equal(part[:, 2:, 2:], whole[:, 2:, 2:])
    np.testing.assert_allclose(part.base_rate, part.weighted(np.cos(np.radians(part.y))).mean(["y", "x"]))


def test_a_region_across_the_seam():
    ds = flows.lonlat(np.arange(0, 360, 1.0), np.arange(30, 46, 1.0), [(358, 38, 300e3), (90, 38, 300e3)])
    part = ds.eddy.identify(flows.FIXED).eddy.select(region=(-10, 10, 30, 45))
    assert (part.eddy.count().values.tolist(), part.sizes["x"]) == ([[1, 0]], 21)
    assert part.eddy.occurrence(lon=-2, lat=38).probability.values.tolist() == [1, 0]


@pytest.mark.parametrize(
    ("options", "message"), [({"region": (0, 1, 0, 1)}, "overlaps"), ({"min_lifetime": 1}, "track")]
)
def test_what_cannot_be_selected_is_refused(catalog, options, message):
    with pytest.raises(xeddy.InputError, match=message):
        catalog.drop_vars("lifetime").eddy.select(**options)
