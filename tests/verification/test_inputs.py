"""The forms in which either side of a verification may be given."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xeddy
from tests.verification.eddies import catalog_at, day, lattice
from xeddy.verification.opening import open_side


@pytest.fixture(scope="module")
def truth():
    return xeddy.tutorial.altimetry(days=3, size=32)[["adt"]]


@pytest.fixture(scope="module")
def by_lead(truth):
    """The truth as two forecasts of two days, in the layout of OceanBench."""
    runs = [truth.isel(time=[start, start + 1]).drop_vars("time").rename(time="lead_day_index") for start in (0, 1)]
    return xr.concat(runs, pd.Index(truth.time.values[:2], name="first_day_datetime"))


def assert_is_perfect(scores):
    assert scores.csi.sel(source="members").to_series().to_dict() == {0: 1, 1: 1}


def test_one_start_with_a_dim_of_leads_is_a_forecast(truth, by_lead):
    reference = truth.eddy.identify("ssh_contour").compute()
    second = by_lead.isel(first_day_datetime=1)
    start = str(second.first_day_datetime.values)[:10]
    for forecast in (second, {start: second}):
        assert_is_perfect(xeddy.verify(forecast, reference))
    with pytest.raises(xeddy.InputError, match="its key must be the date"):
        xeddy.verify({"control": second}, reference)


def test_a_reference_by_lead_is_taken_at_its_shortest_leads(truth, by_lead):
    spoilt = by_lead.copy(deep=True)
    spoilt.adt[0, 1] *= -1
    assert_is_perfect(xeddy.verify(by_lead, spoilt, method="ssh_contour"))


def test_leads_with_valid_times_and_no_start_are_a_record(truth):
    run = truth.rename_dims(time="lead").drop_indexes("time").assign_coords(lead=("lead", [0, 1, 2], {"units": "days"}))
    np.testing.assert_array_equal(open_side(run, {}).time, truth.time)


def test_fields_among_catalogs_take_their_criterion(truth):
    eddies = truth.eddy.identify("ssh_contour").compute()
    forecasts = {truth.time.values[0]: eddies.isel(time=[0, 1]), truth.time.values[1]: truth.isel(time=[1, 2])}
    assert_is_perfect(xeddy.verify(forecasts, eddies))


def test_a_list_of_datasets_is_refused(truth):
    with pytest.raises(xeddy.InputError, match="dict under their starts"):
        xeddy.verify([truth, truth], truth)


@pytest.mark.parametrize(("size", "value", "unit"), [("radius", 45, "km"), ("amplitude", 8, "cm")])
def test_a_table_in_other_units_than_metres_gets_a_warning(size, value, unit):
    eddies = lattice(time=day(0))
    with pytest.warns(xeddy.InputWarning, match=f"call it '{size}_{unit}'"):
        xeddy.match(catalog_at(eddies), eddies.assign(**{size: value}))
    pairs = xeddy.match(catalog_at(eddies), eddies.assign(**{f"{size}_{unit}": value}))
    np.testing.assert_allclose(pairs[f"reference_{size}"], value * {"km": 1e3, "cm": 1e-2}[unit])


def test_the_sign_of_a_cyclone_in_a_table_is_told(caplog):
    eddies = lattice(time=day(0))
    xeddy.match(catalog_at(eddies), eddies)
    assert "Taking +1 in the column 'polarity' for a cyclone" in caplog.text
