import numpy as np
import pytest
import shapely
import xarray as xr

import xeddy
from tests import flows
from tests.flows import FIXED, SPIN
from tests.seeds import shifted
from xeddy.tracking.overlap import overlap


@pytest.mark.parametrize("seed", range(5))
def test_overlap_equals_shapelys(seed):
    rng = np.random.default_rng(shifted(seed))
    angle = np.linspace(0, 2 * np.pi, 12)[:-1]
    rings = rng.uniform(0.5, 1.5, (2, 11, 1)) * np.column_stack([np.cos(angle), np.sin(angle), 0 * angle])
    shift = np.append(rng.uniform(-1, 1, 2), 0)
    a, b = shapely.Polygon(rings[0, :, :2]), shapely.Polygon((rings[1] + shift)[:, :2])
    shared = overlap(np.zeros(3), rings[0], shift + np.array([10, 0, 0]), rings[1], np.array([10.0, 0, 0]), False)
    assert shared == pytest.approx((a & b).area / (a | b).area, abs=0.01)


def test_a_large_fast_eddy_is_followed_by_overlap_across_an_edge():
    ds = flows.plane([[(360e3 + 25e3 * day, 200e3, 40e3, SPIN)] for day in range(4)], periodic=True)
    assert ds.eddy.track(FIXED).lifetime.max() == 0
    assert list(ds.eddy.track(FIXED, linking="overlap").eddy.to_dataframe().lifetime) == [3] * 4


def test_overlap_allows_no_wild_jump():
    ds = flows.plane([[(100e3 + 55e3 * day, 200e3, 60e3, SPIN)] for day in range(3)])
    assert ds.eddy.track(FIXED, linking="overlap").lifetime.max() == 0
    assert ds.eddy.track(FIXED, linking="overlap").eddy.events().empty
    assert ds.eddy.track(FIXED, linking="overlap", max_distance="60 km").lifetime.max() == 2


def splitting(gaps):
    """Return fields of two cyclones whose centres are, on each day, that many metres apart."""
    return flows.plane(
        [[(200e3 - gap / 2, 200e3, 25e3, SPIN), (200e3 + gap / 2, 200e3, 25e3, 0.9 * SPIN)] for gap in gaps]
    )


def test_splits_merges_and_the_probability_of_a_split():
    gaps = np.array([0, 20e3, 40e3, 60e3, 70e3, 80e3])
    ds = xr.concat([splitting(gaps), splitting(gaps[::-1]), splitting(0 * gaps), splitting(gaps)], "member")
    tracks = ds.eddy.track(FIXED, linking="overlap")
    events = tracks.eddy.events()
    assert list(zip(events.member, events.event)) == [(0, "split"), (1, "merge"), (3, "split")]
    assert (events.track != events.other).all()
    eddy = tracks.eddy.occurrence(x=200e3, y=200e3, time="2020-01-01", radius="60 km")
    assert eddy.splits.mean("member") == 0.5
    xr.testing.assert_identical(ds.chunk(time=1, member=3).eddy.track(FIXED, linking="overlap").compute(), tracks)
    assert "splits" not in tracks.eddy.track()


def test_overlap_needs_outlines():
    catalog = flows.turbulence(seed=shifted(0)).eddy.identify()
    with pytest.raises(xeddy.InputError, match="boundaries"):
        catalog.eddy.track(linking="overlap")
    with pytest.raises(xeddy.InputError, match="overlap"):
        catalog.eddy.track().eddy.events()
