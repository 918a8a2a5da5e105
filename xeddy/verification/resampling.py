"""Intervals of scores, by the jackknife: a score is computed again with each of some units of the record left out.

An eddy that is missed today is missed tomorrow too, so single days and eddies are no units. There are two kinds:

- Blocks of time, which are whole starts or runs of days. They show what changes everywhere at once.
- Patches of the area (see `totals.py`). They show the luck of single eddies, however short the record is.

Each kind gives an interval, and the wider one is taken.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence

import numpy as np
import xarray as xr
from scipy import stats

from xeddy.core.units import DAY
from xeddy.verification.scoring_rules import INTERVAL

# Blocks of time last about so many seconds, as long as that gives a number of them between these two.
_BLOCK_LENGTH = 30 * DAY
_FEWEST_BLOCKS = 5
_MOST_BLOCKS = 20
# With two units an interval would be six standard errors wide, and say nothing.
_FEWEST_UNITS = 3

Statistic = Callable[[xr.Dataset], xr.Dataset]
# For each score, the names of the sums that count the cases on which it rests.
Cases = Mapping[Hashable, Sequence[str]]


def blocks_of_time(seconds: np.ndarray) -> np.ndarray:
    """Return the number of the block in which each of some times lies. Blocks hold equally many distinct times."""
    distinct, rank = np.unique(seconds, return_inverse=True)
    if not distinct.size:
        return rank
    block_count = int(np.clip(np.ptp(distinct) // _BLOCK_LENGTH, _FEWEST_BLOCKS, _MOST_BLOCKS))
    return rank * min(block_count, distinct.size) // distinct.size


def with_intervals(statistic: Statistic, sums_by_kind: Sequence[xr.Dataset], cases: Cases) -> xr.Dataset:
    """Return the scores that `statistic` makes of sums, each with the ends of its interval as `_q05` and `_q95`.

    Each of `sums_by_kind` splits the same sums along the dim "unit". A unit counts for a score if it has any of that
    score's `cases`. An interval is NaN if neither kind has enough such units.
    """
    scores = statistic(sums_by_kind[0].sum("unit"))
    half_widths = xr.concat([_half_widths(statistic, sums, cases) for sums in sums_by_kind], "kind")
    widest = half_widths.fillna(-1).max("kind")
    widest = widest.where(widest >= 0)
    intervals: dict[Hashable, xr.DataArray] = {}
    for name, score in scores.items():
        intervals |= {name: score, f"{name}_q05": score - widest[name], f"{name}_q95": score + widest[name]}
    return xr.Dataset(intervals)


def _half_widths(statistic: Statistic, sums: xr.Dataset, cases: Cases) -> xr.Dataset:
    """Return half the width of each score's interval: the jackknife's standard error, times Student's t."""
    without_each = statistic(sums.sum("unit") - sums)
    half_widths = {}
    for name, values in without_each.items():
        has_cases = sums[list(cases[name])].to_dataarray("sum") > 0
        is_used = has_cases.any([dim for dim in has_cases.dims if dim not in values.dims])
        unit_count = is_used.sum("unit")
        unit_count = unit_count.where(unit_count >= _FEWEST_UNITS)
        # A score that rests on one unit alone is NaN without it, and so has no interval.
        mean = values.where(is_used, 0).sum("unit", skipna=False) / unit_count
        squares = ((values - mean) ** 2).where(is_used, 0).sum("unit", skipna=False)
        student = unit_count.copy(data=stats.t.ppf(INTERVAL[1], unit_count - 1))
        half_widths[name] = student * np.sqrt(squares * (unit_count - 1) / unit_count)
    return xr.Dataset(half_widths)
