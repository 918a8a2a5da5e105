"""Land is recognized in whatever form it is written, and still water is not taken for it."""

import numpy as np
import pytest
import xarray as xr

import xeddy
from tests import flows
from tests.seeds import shifted


@pytest.fixture
def coast():
    """A current and one vortex, and where the water is: a continent, an island, a rock and a spit."""
    ds = flows.plane([[(120e3, 280e3, 25e3, flows.SPIN)]], 64)
    ds["u"] += 0.3
    water = xr.ones_like(ds.u[0], bool).drop_vars("time").drop_attrs(deep=False)
    water[:14, 30:] = water[28:33, 44:50] = water[50, 50] = water[14:22, 36] = False
    return ds, water


@pytest.mark.parametrize(
    "with_land",
    [
        lambda ds, water: ds.where(water, 0),
        lambda ds, water: ds.where(water, 1e20),
        lambda ds, water: ds.where(water, -9999),
        lambda ds, water: ds.where(water, 0.34).assign(mask=water.astype("i1")),
        lambda ds, water: ds.where(water, 0.34).assign(land_mask=~water),
        lambda ds, water: ds.where(water, 0.34).assign(m=(~water).assign_attrs(standard_name="land_binary_mask")),
        lambda ds, water: ds.where(water, 0.34).eddy.standardize(mask=water),
        lambda ds, water: ds.where(water, 0.34).assign(depth_ok=water).eddy.standardize(mask="depth_ok"),
    ],
)
def test_land_in_any_form_makes_no_eddy(coast, with_land):
    ds, water = coast
    marked = with_land(ds, water)
    np.testing.assert_array_equal(marked.eddy.standardize().u[0, 0].notnull(), water)
    assert len(marked.eddy.identify().eddy.to_dataframe()) == 1


def test_zeros_in_a_height_field_are_land():
    ds = xeddy.tutorial.altimetry(days=2, seed=shifted(0))
    flows.assert_same_eddies(ds.fillna(0).eddy.identify(), ds.eddy.identify())


def test_still_water_is_not_land():
    centred_and_fading = flows.plane([[(200e3, 200e3, 8e3, flows.SPIN)], [(200e3, 200e3, 4e3, flows.SPIN)], []])
    shear = flows.plane([[], []], 16)
    shear["u"][0] += 1e-6 * shear.y
    shear["u"][1] += 1e-6 * (shear.y - shear.y[5])
    for ds in (centred_and_fading.astype("f4"), shear):
        assert ds.eddy.standardize().u.notnull().all()


def test_mask_false_keeps_zeros_for_good(coast):
    ds, water = coast
    assert ds.where(water, 0).eddy.standardize(mask=False).eddy.vorticity().notnull().all()


def test_an_inverted_mask_is_noticed(coast):
    ds, water = coast
    with pytest.raises(xeddy.InputError, match="wrong way round"):
        ds.where(water).assign(mask=~water).eddy.identify()


def test_an_eddy_mask_is_not_taken_for_land():
    ds = flows.turbulence(seed=shifted(0))
    flows.assert_same_eddies(ds.assign(mask=ds.eddy.mask()).eddy.identify(), ds.eddy.identify())
