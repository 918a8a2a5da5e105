import numpy as np
import pytest
import xarray as xr

from tests import flows
from tests.flows import FIXED, SPIN, catalog_of

DAYS = 16


def passing(first=0, last=DAYS, x=110e3, speed=8e3):
    """Return a vortex that exists on some days, in a weak current that keeps the water from being taken for land."""
    frames = [[(x + speed * day, 200e3, 15e3, SPIN)] if first <= day <= last else [] for day in range(DAYS)]
    ds = flows.plane(frames, 96)
    return ds.assign(u=(ds.u + 1e-3).assign_attrs(ds.u.attrs))


def ends(ds, **options):
    """Return for each track whether its start and its end are censored, and check that chunks do not matter."""
    tracks = ds.eddy.track(FIXED, **options)
    xr.testing.assert_equal(ds.chunk(time=1).eddy.track(FIXED, **options).compute(), tracks)
    table = tracks.eddy.to_dataframe().drop_duplicates("track")
    assert (table.censored == (table.start_censored | table.end_censored)).all()
    maps = tracks.eddy.census()
    assert (maps.births.sum(), maps.deaths.sum()) == ((~table.start_censored).sum(), (~table.end_censored).sum())
    return list(zip(table.start_censored, table.end_censored))


def test_an_eddy_seen_from_birth_to_death_is_not_censored():
    assert ends(passing(3, 11)) == [(False, False)]


@pytest.mark.parametrize(("max_gap", "expected"), [(0, (False, False)), (1, (True, False)), (2, (True, True))])
def test_the_ends_of_the_record_allow_for_max_gap(max_gap, expected):
    assert ends(passing(1, DAYS - 3), max_gap=max_gap) == [expected]


def test_an_open_edge_censors():
    assert ends(passing().sel(x=slice(140e3, 200e3))) == [(True, True)]
    assert ends(passing(3).sel(x=slice(None, 200e3))) == [(False, True)]


def test_a_missing_frame_makes_no_birth_or_death():
    ds = passing(3, 11)
    ds["u"][7] = np.nan
    assert ends(ds) == [(False, True), (True, False)]
    assert ends(ds, max_gap=1) == [(False, False)]


def test_a_passing_gap_censors_only_the_eddies_near_it():
    ds = passing(3, 11)
    is_late = ds.time > ds.time[7]
    assert ends(ds.where(~(is_late & (ds.x > 150e3)))) == [(False, True)]
    assert ends(ds.where(~(is_late & (ds.y > 300e3)))) == [(False, False)]


def test_a_lasting_gap_censors_an_eddy_that_runs_into_it_but_a_coast_not_one_that_fades_near_it():
    ds = passing(2, DAYS - 2)
    assert ends(ds.where((ds.x < 160e3) | (ds.x > 190e3))) == [(False, True), (True, False)]
    still = passing(3, 11, x=200e3, speed=0)
    assert ends(still.where(still.x < 215e3)) == [(False, False)]


def test_a_periodic_edge_is_no_edge():
    frames = [[], [(1, 100, 1)], [(398, 100, 1)], []]
    assert not catalog_of([frames], periodic=True).eddy.track().censored.any()
