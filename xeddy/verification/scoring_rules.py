"""Measures of how well probabilistic forecasts describe true values. They take plain arrays and know no eddies."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from xeddy.statistics.rounding import SHARE_MARGIN

# The quantiles between which a forecast's interval lies.
INTERVAL = (0.05, 0.95)
RELIABILITY_BINS = 10
# The Brier score and the reliability curve follow from these sums over cases, so parts of a record can be added up.
BRIER_SUMS = ("cases", "weight", "forecast", "occurred", "squared_error")


class SampleScores(NamedTuple):
    """Means over some cases, for each of which a sample of values was forecast."""

    crps: float
    bias: float  # the sample's mean minus the true value
    coverage: float  # the share of cases whose true value lies in the sample's `INTERVAL`


def crps(sample: np.ndarray, true_value: float | np.ndarray) -> np.ndarray:
    """Return the continuous ranked probability score, E|X - y| - E|X - X'| / 2, of each (..., member) `sample`."""
    ranked = np.sort(sample)
    size = sample.shape[-1]
    mean_error = abs(ranked - np.expand_dims(true_value, -1)).mean(axis=-1)
    # For sorted values, the mean over all pairs is a weighted sum.
    half_mean_difference = ranked @ (2 * np.arange(size) + 1 - size) / size**2
    return mean_error - half_mean_difference


def score_samples(*forecasts: tuple[np.ndarray, np.ndarray]) -> SampleScores:
    """Return the mean scores over all cases of some pairs of (case, member) samples and (case,) true values.

    Members that are not finite are left out, and so are cases with no such member or no finite true value. If no case
    is left, the scores are NaN.
    """
    cases = [np.empty((0, len(SampleScores._fields)))]
    for samples, true_values in forecasts:
        sizes = np.where(np.isfinite(true_values), np.isfinite(samples).sum(axis=1), 0)
        # Cases with the same number of finite members are scored together.
        for size in np.unique(sizes[sizes > 0]):
            sample = samples[sizes == size]
            sample = sample[np.isfinite(sample)].reshape(-1, size)
            true_value = true_values[sizes == size]
            # "weibull" puts the k-th of n values at k / (n + 1), which is the chance that one more draw lies below it.
            low, high = np.quantile(sample, INTERVAL, axis=1, method="weibull")
            is_covered = (low <= true_value) & (true_value <= high)
            cases.append(np.column_stack([crps(sample, true_value), sample.mean(axis=1) - true_value, is_covered]))
    all_cases = np.concatenate(cases)
    if not len(all_cases):
        return SampleScores(np.nan, np.nan, np.nan)
    return SampleScores(*all_cases.mean(axis=0))


def brier_sums(
    probability: np.ndarray,
    occurred: np.ndarray,
    weight: np.ndarray,
    *,
    members: np.ndarray | int = 1,
    group: np.ndarray | int = 0,
    group_count: int = 1,
) -> np.ndarray:
    """Return the (group, bin, sum) `BRIER_SUMS` of some cases, in bins of their forecast `probability`.

    Each case has an outcome of 0 or 1 and a `weight`. A share of few members is a noisy probability, which scores worse
    than that of many. Given the number of `members`, the squared error is the fair one of Ferro (2014,
    doi:10.1002/qj.2270), which is what endless members would score.
    """
    bin_index = np.minimum(probability * RELIABILITY_BINS + SHARE_MARGIN, RELIABILITY_BINS - 1).astype(int)
    sampling_noise = np.where(members > 1, probability * (1 - probability) / np.maximum(members - 1, 1), 0)
    squared_error = (probability - occurred) ** 2 - sampling_noise
    terms = (None, weight, weight * probability, weight * occurred, weight * squared_error)
    index = group * RELIABILITY_BINS + bin_index
    sums = [np.bincount(index, term, group_count * RELIABILITY_BINS) for term in terms]
    return np.stack(sums, axis=-1).reshape(group_count, RELIABILITY_BINS, len(BRIER_SUMS))


def brier_scores(sums: xr.Dataset) -> xr.Dataset:
    """Return `brier`, `base_rate` and two skills over that base rate, from `BRIER_SUMS` that have the dim "bin"."""
    total = sums.sum("bin")
    brier = ratio(total["squared_error"], total["weight"])
    base_rate = ratio(total["occurred"], total["weight"])
    # Always forecasting how often an event occurs scores the variance of its outcomes, overall or within a bin.
    brier_of_base_rate = base_rate * (1 - base_rate)
    frequency = ratio(sums["occurred"], sums["weight"])
    calibrated_brier = ratio((sums["occurred"] * (1 - frequency)).sum("bin"), total["weight"])
    return xr.Dataset(
        {
            "brier": brier,
            "base_rate": base_rate,
            "brier_skill": 1 - ratio(brier, brier_of_base_rate),
            "calibrated_brier_skill": 1 - ratio(calibrated_brier, brier_of_base_rate),
        }
    )


def reliability_curve(sums: xr.Dataset) -> xr.Dataset:
    """Return how often the event occurred in each bin of its probability. An empty bin is NaN, with 0 cases."""
    return xr.Dataset(
        {
            "forecast_probability": ratio(sums["forecast"], sums["weight"]),
            "observed_frequency": ratio(sums["occurred"], sums["weight"]),
            "cases": sums["cases"].astype(int),
        }
    )


def ratio(numerator: xr.DataArray, denominator: xr.DataArray) -> xr.DataArray:
    """Divide by a count or a weight, and give NaN where there is none."""
    return numerator / denominator.where(denominator > 0)
