"""The survival curve equals a known law, whatever hides some of the births and deaths."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.flows import catalog_of
from xeddy.core import catalog_checks
from xeddy.core.water import pack_water

pytestmark = pytest.mark.filterwarnings("ignore:.*hole.*:xeddy.InputWarning")

LIFETIMES = np.array([0, 0, 1, 2, 4, 4, 7, 10])
CELL = 4e3
WIDTH = 240e3
LANE = 32e3
DRIFT = 8e3  # westward, in metres a day


def population(days, *, has_data=None, misses=False):
    """Return the catalog of eddies that are born every day, all along x, with each of `LIFETIMES` equally often.

    Eddies that would meet have lanes of their own. `has_data` is a function of the day and of x. With `misses`, some
    eddies go unseen at the ages 1 and 5.
    """
    days = np.asarray(days)
    x = np.arange(0, WIDTH + 1, CELL)
    is_water = np.ones((days.size, x.size), bool)
    if has_data is not None:
        is_water &= has_data(days[:, None], x)
    # An eddy is given by its day of birth, by where its water was on day 0, and by its kind.
    born, origin, kind = (
        values.ravel()
        for values in np.meshgrid(
            np.arange(-10, days[-1] + 1), np.arange(0, WIDTH + DRIFT * days[-1], 40e3), np.arange(LIFETIMES.size)
        )
    )
    lane_count = 15
    lane = kind * lane_count + born % lane_count
    frames = []
    for day, water in zip(days, is_water):
        age = day - born
        place = origin - DRIFT * day
        column = np.clip(np.rint(place / CELL).astype(int), 0, x.size - 1)
        is_seen = (age >= 0) & (age <= LIFETIMES[kind]) & (place >= 0) & (place <= WIDTH) & water[column]
        if misses:
            is_seen &= ~(np.isin(age, (1, 5)) & (age < LIFETIMES[kind]) & (kind % 2 == 1))
        frames.append([(east / 1e3, (2 + k) * LANE / 1e3, 1) for east, k in zip(place[is_seen], lane[is_seen])])
    y = np.arange(0, (lane.max() + 4) * LANE, CELL)
    water = pack_water(np.where(np.broadcast_to(is_water[:, None], (days.size, y.size, x.size)), 0.0, np.nan)[None])
    catalog = catalog_of([frames], time=pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D"))
    metres = {"units": "m"}
    return catalog.assign_coords(
        x=("x", x, metres), y=("y", y, metres), water=(("member", "time", "water_byte"), water)
    )


def error_of(tracks, lifetimes=LIFETIMES):
    curve = tracks.eddy.survival().isel(member=0).sel(lifetime=slice(11))
    return float(abs(curve - (lifetimes[:, None] > curve.lifetime.values).mean(axis=0)).max(skipna=False))


def ice_and_cloud(day, x):
    return (abs(x - 60e3) > 10e3) & ~((day == 12) & (x > 180e3))


@pytest.fixture(scope="module")
def tracks():
    return population(np.arange(25)).eddy.track()


@pytest.fixture(scope="module")
def hardest():
    return population(np.r_[0:24, 45:60], has_data=ice_and_cloud, misses=True).eddy.track(max_gap=1)


def test_gaps_edges_ice_a_hole_and_a_region_at_once(hardest):
    assert error_of(hardest) < 0.02
    assert error_of(hardest.eddy.select(region=(0, 180e3, 0, 2e7))) < 0.02


def test_a_region_has_the_tracks_at_risk_inside_it_however_narrow_it_is(tracks):
    regions = [(0, 102e3), (102e3, 122e3), (122e3, WIDTH)]
    west, middle, east = (tracks.eddy.select(region=(*bounds, 0, 2e7)).eddy.survival().at_risk for bounds in regions)
    assert middle[0, :11].min() > 0
    np.testing.assert_array_equal(west.values + middle.values + east.values, tracks.eddy.survival().at_risk)


def test_a_region_that_was_stored_without_its_surroundings(tracks):
    region = tracks.eddy.select(region=(40e3, 180e3, 0, 2e7))
    assert error_of(catalog_checks.without_surroundings(region)) < 0.02


def test_chunks_and_a_store_change_nothing(hardest, tmp_path, no_compute):
    hardest.to_netcdf(tmp_path / "tracks.nc")
    with xr.open_dataset(tmp_path / "tracks.nc", chunks={"time": 1}) as stored:
        with no_compute():
            lazy = stored.eddy.survival()
        xr.testing.assert_equal(lazy.compute(), hardest.eddy.survival())


@pytest.mark.parametrize("max_gap", [0, 2])
def test_open_edges_and_the_end_of_the_record(max_gap):
    assert error_of(population(np.arange(25), misses=max_gap > 0).eddy.track(max_gap=max_gap)) < 0.02


def test_a_birth_beside_ice_counts_however_long_the_track_lives():
    catalog = population(np.arange(12), has_data=lambda day, x: x % 80e3 > 8e3)
    assert catalog.eddy.track().eddy.survival()[0, 0] == pytest.approx(np.mean(LIFETIMES > 0), abs=1e-6)


def test_a_track_that_enters_a_period_is_at_risk_from_its_age(tracks):
    """A track that dies at the age of four would have to be born before these times to be seen to die in them."""
    part = tracks.isel(time=slice(15, 21))
    assert error_of(part) < 0.02
    assert part.eddy.survival().at_risk.min() > 0


def test_every_other_time_gives_the_same_law(tracks):
    curve = tracks.isel(time=slice(None, None, 2)).eddy.survival()[0, :6]
    np.testing.assert_allclose(curve, (LIFETIMES[:, None] > curve.lifetime.values).mean(axis=0), atol=0.02)


def test_a_least_lifetime_or_age_gives_the_law_of_those_that_reach_it(tracks):
    assert error_of(tracks.eddy.select(min_lifetime=2), LIFETIMES[LIFETIMES >= 2]) < 0.02
    assert error_of(tracks.where(tracks.age >= 2), LIFETIMES[LIFETIMES >= 2]) < 0.02


def test_a_filter_on_size_does_not_hide_the_deaths_of_eddies_that_shrink(tracks):
    is_fading = (tracks.age == tracks.lifetime) & (tracks.age > 0)
    sized = tracks.assign(radius=xr.where(is_fading, 5e3, 9e3))
    assert error_of(sized.eddy.select(min_radius="7 km")) < 0.03


def test_with_uneven_steps_and_nothing_hidden_the_curve_is_the_share_of_the_lifetimes():
    days = np.cumsum([0, 1, 0.3, 1.7, 0.9, 1.1, 2.3, 0.6, 1, 1.2])
    spans = [(first, last) for first in range(1, 9) for last in range(first, 9)]
    frames = [
        [(40 * (k // 6), 40 * (k % 6), 1) for k, (first, last) in enumerate(spans) if first <= step <= last]
        for step in range(days.size)
    ]
    curve = catalog_of([frames], True, pd.to_timedelta(days, "D")).eddy.track().eddy.survival()[0]
    lifetimes = np.array([days[last] - days[first] for first, last in spans])
    np.testing.assert_allclose(curve, (lifetimes[:, None] > days + 1e-9).mean(axis=0), atol=1e-12)


def test_no_track_is_at_risk_before_a_long_step_that_ends_the_tracks():
    assert error_of(population(np.r_[0:20, 26:34]).eddy.track(max_gap=2)) < 0.02
