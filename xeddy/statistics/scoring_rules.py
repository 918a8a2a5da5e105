"""Measures of how well probabilistic forecasts describe true values. They take plain arrays and know no eddies."""

from typing import NamedTuple

import numpy as np

from xeddy.statistics.rounding import SHARE_MARGIN

# The quantiles between which a forecast's interval lies.
INTERVAL = (0.05, 0.95)
RELIABILITY_BINS = 10


class SampleScores(NamedTuple):
    """Means over some cases, for each of which a sample of values was forecast."""

    crps: float
    bias: float  # the sample's mean minus the true value
    coverage: float  # the share of cases whose true value lies in the sample's `INTERVAL`


class ReliabilityCurve(NamedTuple):
    """How often an event occurred, in each bin of its forecast probability. An empty bin is NaN, with 0 cases."""

    forecast_probability: np.ndarray  # the weighted mean in the bin
    observed_frequency: np.ndarray
    cases: np.ndarray
    weight: np.ndarray  # the summed weight of those cases

    @property
    def calibrated_brier(self) -> float:
        """The Brier score that the forecasts would have if each were replaced by its bin's observed frequency."""
        frequency = self.observed_frequency
        return float(np.nansum(self.weight * frequency * (1 - frequency)) / np.nansum(self.weight))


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


def reliability_curve(probability: np.ndarray, occurred: np.ndarray, weight: np.ndarray) -> ReliabilityCurve:
    """Return the curve of some cases, each with a forecast `probability`, an outcome of 0 or 1, and a `weight`."""
    bin_index = np.minimum(probability * RELIABILITY_BINS + SHARE_MARGIN, RELIABILITY_BINS - 1).astype(int)

    def sum_in_bins(values: np.ndarray) -> np.ndarray:
        return np.bincount(bin_index, values, RELIABILITY_BINS)

    bin_weight = sum_in_bins(weight)
    bin_weight = np.where(bin_weight > 0, bin_weight, np.nan)
    return ReliabilityCurve(
        forecast_probability=sum_in_bins(weight * probability) / bin_weight,
        observed_frequency=sum_in_bins(weight * occurred) / bin_weight,
        cases=np.bincount(bin_index, minlength=RELIABILITY_BINS),
        weight=bin_weight,
    )
