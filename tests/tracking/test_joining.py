import pytest
import xarray as xr

import xeddy
from tests import flows
from tests.seeds import shifted


@pytest.fixture(scope="module")
def fields():
    return flows.turbulence(members=3, days=8, seed=shifted(0))


@pytest.mark.parametrize("options", [{}, {"linking": "overlap", "max_gap": 1}])
def test_joined_in_time_equals_tracked_whole(fields, options, no_compute):
    late, early = (
        fields.isel(time=days).chunk().eddy.track(max_eddies=slots, **options)
        for days, slots in ((slice(3, None), 60), (slice(3), 45))
    )
    with no_compute():
        joined = xeddy.concat([late, early], "time")
    xr.testing.assert_identical(joined.compute(), fields.eddy.track(max_eddies=60, **options))


def test_joined_members_equal_one_ensemble_and_clashing_labels_are_renumbered(fields):
    parts = [fields.isel(member=[m]).assign_coords(member=[0]).eddy.track(max_eddies=50 + m) for m in range(3)]
    xr.testing.assert_identical(xeddy.concat(parts, "member"), fields.eddy.track(max_eddies=52))


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda ds: ds.isel(time=slice(2, None)).eddy.track(), "overlap"),
        (lambda ds: ds.isel(time=slice(3, None), x=slice(30)).eddy.track(), "different grids"),
        (lambda ds: ds.isel(time=slice(3, None), member=[0]).eddy.track(), "along member"),
        (lambda ds: ds.isel(time=slice(3, None)).eddy.track(max_gap=1), "max_gap"),
        (lambda ds: ds.isel(time=slice(3, None)).eddy.track(xeddy.OkuboWeiss(-1)), "criterion"),
    ],
)
def test_catalogs_that_do_not_fit_are_refused(fields, other, message):
    with pytest.raises(xeddy.InputError, match=message):
        xeddy.concat([fields.isel(time=slice(3)).eddy.track(), other(fields)], "time")
