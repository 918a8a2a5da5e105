import numpy as np
import pytest
import xarray as xr
from scipy import stats

from tests.seeds import shifted
from xeddy.verification.resampling import blocks_of_time, with_intervals

CASES = {"mean": ["cases"]}


def mean_of(sums):
    return xr.Dataset({"mean": sums.total / sums.cases.where(sums.cases > 0)})


def as_sums(values, dims):
    return xr.Dataset({"total": (dims, np.nan_to_num(values)), "cases": (dims, np.isfinite(values).astype(float))})


def test_the_interval_of_a_mean_is_students_and_empty_units_do_not_count():
    values = np.array([1.0, 4, np.nan, 2, 8])
    scores = with_intervals(mean_of, [as_sums(values, "unit")], CASES)
    expected = stats.ttest_1samp(values, 0, nan_policy="omit").confidence_interval(0.9)
    assert (float(scores.mean_q05), float(scores.mean_q95)) == pytest.approx(tuple(expected))
    assert with_intervals(mean_of, [as_sums(values[:3], "unit")], CASES).mean_q05.isnull()


@pytest.mark.parametrize(("of_time", "of_place"), [(0, 0), (1, 0), (0, 1), (1, 1)])
def test_it_covers_the_truth_whether_errors_last_in_time_or_reach_everywhere(of_time, of_place):
    random = np.random.default_rng(shifted(0))
    values = random.normal(size=(2000, 8, 20))
    values += of_time * random.normal(size=(2000, 8, 1)) + of_place * random.normal(size=(2000, 1, 20))
    sums = as_sums(values, ("trial", "time", "place"))
    kinds = [sums.sum("place").rename(time="unit"), sums.sum("time").rename(place="unit")]
    scores = with_intervals(mean_of, kinds, CASES)
    assert 0.83 < ((scores.mean_q05 < 0) & (scores.mean_q95 > 0)).mean() < 0.96


def test_blocks_are_whole_consecutive_times():
    days = np.repeat(np.arange(365), 3)
    blocks = blocks_of_time(days * 86400.0)
    assert (np.diff(blocks) >= 0).all() and set(np.bincount(blocks)) == {90, 93}
