"""Fits the covariance by maximizing the marginal likelihood, region by region.

The exact likelihood of all observations would cost too much, so it is summed over subsets of them, as if those were
independent. Compact subsets show the eddies and the errors, and a few wide ones show the large scales. Weak log-normal
priors matter only where the data say little, as they do of the time scale in a record of three days.
"""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import dask
import numpy as np
from dask.system import CPU_COUNT
from scipy import optimize

from xeddy.core.earth import EARTH_RADIUS
from xeddy.core.threads import one_blas_thread
from xeddy.core.units import DAY
from xeddy.estimation.altimetry.covariance import GREATEST_ROUGHNESS, SHARED_SCALES, Covariance, MappingConstants
from xeddy.estimation.altimetry.likelihood import SubsetLikelihood
from xeddy.estimation.altimetry.observations import AveragedHeights
from xeddy.estimation.altimetry.regions import RegionalCovariances, split_into_regions

_OBSERVATIONS_PER_SUBSET = 450
_COMPACT_SUBSETS = 20
_WIDE_SUBSETS = 2
# With no more compact subsets than this, each is itself wide enough to show the large scales.
_FEW_SUBSETS = 4

# Noise hides the shortest waves from the likelihood, which then favours a field so smooth that members are too sure.
_LEAST_ROUGHNESS = 0.8
# The fit keeps each parameter between these two values, in SI.
_BOUNDS = {
    "eddy_std": (1e-3, 2.0),
    "length_scale": (10e3, 400e3),
    "time_scale": (2 * DAY, 100 * DAY),
    "roughness": (_LEAST_ROUGHNESS, GREATEST_ROUGHNESS),
    "large_std": (1e-3, 3.0),
    "large_length_scale": (400e3, 3000e3),
    "large_time_scale": (10 * DAY, 2000 * DAY),
    "pass_error": (5e-4, 1.0),
    "pass_length_scale": (8e3, 150e3),
    "pass_bias": (5e-4, 2.0),
    "noise": (1e-3, 1.0),
}
# The prior of each parameter's logarithm is centred on the first guess, and has this standard deviation.
_PRIOR_LOG_STD = Covariance(
    eddy_std=2.0,
    length_scale=0.7,
    time_scale=0.5,
    roughness=0.5,
    large_std=2.0,
    large_length_scale=0.5,
    large_time_scale=1.0,
    pass_error=1.5,
    pass_length_scale=0.5,
    pass_bias=1.5,
    noise=1.5,
)


def fit_regions(
    observations: AveragedHeights, fixed: Mapping[str, float], constants: MappingConstants
) -> RegionalCovariances:
    """Split the observations into regions, and fit each one's covariance. The `fixed` parameters are not fitted.

    Regions exist because eddies differ from sea to sea, so there is only one if the user fixed the eddies' size and
    scales. Every region is given the median over the regions of each of the `SHARED_SCALES`.
    """
    points = observations.points
    all_rows = np.arange(len(points))
    eddies_are_fixed = {"eddy_std", "length_scale", "time_scale"} <= set(fixed)
    rows_by_region = [all_rows] if eddies_are_fixed else split_into_regions(observations, all_rows)

    threads = max(1, CPU_COUNT // len(rows_by_region))
    fits = [partial(_fit_region, observations.take(rows), fixed, constants, threads) for rows in rows_by_region]
    fitted = list(dask.compute(*(dask.delayed(fit)() for fit in fits)))

    mean_points = np.array([points[rows].mean(axis=0) for rows in rows_by_region])
    centres = EARTH_RADIUS * mean_points / np.linalg.norm(mean_points, axis=1, keepdims=True)
    typical = RegionalCovariances(centres, fitted).typical
    shared = {name: getattr(typical, name) for name in SHARED_SCALES}
    return RegionalCovariances(centres, [covariance._replace(**shared) for covariance in fitted])


@one_blas_thread()
def _fit_region(
    observations: AveragedHeights, fixed: Mapping[str, float], constants: MappingConstants, threads: int
) -> Covariance:
    """Return the most probable covariance of one region. The search is over the logarithms of the free parameters."""
    guess = _first_guess(observations)._replace(**fixed)
    is_free = np.array([name not in fixed for name in Covariance._fields])
    if not is_free.any():
        return guess
    rows_by_subset = _choose_subsets(observations, guess)
    subsets = [SubsetLikelihood(observations.take(rows), constants) for rows in rows_by_subset]
    count = sum(rows.size for rows in rows_by_subset)
    guessed_logs = np.log(np.array(guess)[is_free])
    prior_std = np.array(_PRIOR_LOG_STD)[is_free]

    def covariance_from(logs: np.ndarray) -> Covariance:
        parameters = np.array(guess)
        parameters[is_free] = np.exp(logs)
        return Covariance(*parameters.tolist())

    def cost_and_gradient(logs: np.ndarray, pool: ThreadPoolExecutor) -> tuple[float, np.ndarray]:
        """Return the negative logarithm of likelihood times prior, per observation, and its gradient."""
        covariance = covariance_from(logs)
        costs, gradients = zip(*pool.map(lambda subset: subset.negative_log_likelihood(covariance), subsets))
        departure = (logs - guessed_logs) / prior_std
        cost = sum(costs) + departure @ departure / 2
        gradient = np.sum(gradients, axis=0)[is_free] + departure / prior_std
        return cost / count, gradient / count

    bounds = np.log([_BOUNDS[name] for name in Covariance._fields])[is_free]
    # The cost is per observation, and so the tolerances are divided by their count too.
    options = {"maxiter": 60, "ftol": 0.02 / count, "gtol": 0.1 / count, "maxcor": 30}
    with ThreadPoolExecutor(threads) as pool:
        best = optimize.minimize(cost_and_gradient, guessed_logs, (pool,), jac=True, bounds=bounds, options=options)
    return covariance_from(best.x)


def _first_guess(observations: AveragedHeights) -> Covariance:
    """Return a plausible covariance, from the observations' spread and latitude alone."""
    observed_std = max(float(np.std(observations.anomaly)), 0.01)
    latitude = np.median(abs(observations.lat))
    return Covariance(
        eddy_std=min(0.6 * observed_std, 0.15),
        # Eddies grow towards the equator, as the deformation radius does.
        length_scale=40e3 + 140e3 * np.cos(np.radians(latitude)) ** 4,
        time_scale=15 * DAY,
        roughness=1.0,
        large_std=0.7 * observed_std,
        large_length_scale=1000e3,
        large_time_scale=60 * DAY,
        pass_error=0.012,
        pass_length_scale=25e3,
        pass_bias=0.008,
        noise=0.006,
    )


def _choose_subsets(observations: AveragedHeights, guess: Covariance) -> list[np.ndarray]:
    """Return the indices of the observations in each subset whose likelihood is computed.

    Compact subsets come from halving the observations again and again, and an even sample of them is used. Each wide
    subset is a thin sample of the whole region during a part of the record.
    """
    in_scales = np.column_stack([observations.points / guess.length_scale, observations.seconds / guess.time_scale])
    all_rows = np.arange(len(in_scales))
    compact = [all_rows]
    while compact[0].size > _OBSERVATIONS_PER_SUBSET:
        compact = [half for rows in compact for half in _halve(rows, in_scales)]

    sample = np.unique(np.linspace(0, len(compact) - 1, _COMPACT_SUBSETS).round().astype(int))
    subsets = [compact[index] for index in sample]
    if len(compact) > _FEW_SUBSETS:
        for rows in np.array_split(all_rows, _WIDE_SUBSETS):
            stride = rows.size // _OBSERVATIONS_PER_SUBSET + 1
            subsets.append(rows[::stride])
    return subsets


def _halve(rows: np.ndarray, coordinates: np.ndarray) -> list[np.ndarray]:
    """Split `rows` of the (observation, axis) `coordinates` in two, across the axis along which they spread most."""
    widest_axis = coordinates[rows].std(axis=0).argmax()
    order = np.argsort(coordinates[rows, widest_axis], kind="stable")
    return np.array_split(rows[order], 2)
