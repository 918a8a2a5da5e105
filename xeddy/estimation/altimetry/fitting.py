"""Fits the covariance by marginal likelihood, region by region.

The likelihood is summed over blocks of observations, as if they were independent. Compact blocks tell the eddies and
the errors, and a few wide ones the large scales. Weak log-normal priors matter only where the data say little, as
of the time scale in a record of three days.
"""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import dask
import numpy as np
from dask.system import CPU_COUNT
from scipy import linalg, optimize
from scipy.spatial.distance import pdist, squareform

from xeddy.core.grid import EARTH_RADIUS
from xeddy.core.threads import one_blas_thread
from xeddy.core.units import DAY
from xeddy.estimation.altimetry.covariance import SHARED_SCALES, Constants, Covariance
from xeddy.estimation.altimetry.observations import Observations

_BLOCK, _COMPACT_BLOCKS, _WIDE_BLOCKS = 450, 20, 2
# Scales change faster with latitude than with longitude.
_REGION_WIDTH, _REGION_HEIGHT, _FEWEST_IN_REGION = 3500e3, 2200e3, 300

# Noise hides the shortest waves from the likelihood, which then favours a field so smooth that members are too sure.
_LEAST_ROUGHNESS = 0.8
_LOWEST = Covariance(1e-3, 10e3, 2 * DAY, _LEAST_ROUGHNESS, 1e-3, 400e3, 10 * DAY, 5e-4, 8e3, 5e-4, 1e-3)
_HIGHEST = Covariance(2.0, 400e3, 100 * DAY, 1.5, 3.0, 3000e3, 2000 * DAY, 1.0, 150e3, 2.0, 1.0)
_PRIOR_LOG_STD = Covariance(2.0, 0.7, 0.5, 0.5, 2.0, 0.5, 1.0, 1.5, 0.5, 1.5, 1.5)


class Regions(NamedTuple):
    centres: np.ndarray  # (region, 3), Earth-centred
    covariances: list[Covariance]

    def weights(self, points: np.ndarray, blend: float) -> np.ndarray:
        """(point, region), summing to 1: the nearest region, and smoothly those that are almost as near."""
        squares = 2 * EARTH_RADIUS**2 - 2 * points @ self.centres.T
        distance = np.sqrt(np.maximum(squares, 0))
        closeness = np.clip(1 - (distance - distance.min(axis=1, keepdims=True)) / blend, 0, 1)
        # The square, so that the weight's root is smooth too.
        weights = (closeness**2 * (3 - 2 * closeness)) ** 2
        return weights / weights.sum(axis=1, keepdims=True)

    @property
    def typical(self) -> Covariance:
        return Covariance(*np.median(self.covariances, axis=0).tolist())


def fit_regions(observations: Observations, given: Mapping[str, float], constants: Constants) -> Regions:
    """`given` holds the parameters that are not to be fitted."""
    points = observations.points
    all_rows, eddies_are_given = np.arange(len(points)), {"eddy_std", "length_scale", "time_scale"} <= set(given)
    groups = [all_rows] if eddies_are_given else _split_into_regions(observations, all_rows)
    threads = max(1, CPU_COUNT // len(groups))
    tasks = [dask.delayed(partial(fit, observations.take(rows), given, constants, threads))() for rows in groups]
    fitted = list(dask.compute(*tasks))
    centres = np.array([points[rows].mean(axis=0) for rows in groups])
    regions = Regions(EARTH_RADIUS * centres / np.linalg.norm(centres, axis=1, keepdims=True), fitted)
    shared = {name: getattr(regions.typical, name) for name in SHARED_SCALES}
    return regions._replace(covariances=[own._replace(**shared) for own in fitted])


def _split_into_regions(observations: Observations, rows: np.ndarray) -> list[np.ndarray]:
    lon, lat = np.radians(observations.lon[rows]), np.radians(observations.lat[rows])
    east = (lon - np.angle(np.exp(1j * lon).sum()) + np.pi) % (2 * np.pi)
    width, height = EARTH_RADIUS * np.ptp(east) * np.cos(lat).mean(), EARTH_RADIUS * np.ptp(lat)
    if max(width / _REGION_WIDTH, height / _REGION_HEIGHT) <= 1 or rows.size < 2 * _FEWEST_IN_REGION:
        return [rows]
    halves = np.array_split(
        np.argsort(east if width / _REGION_WIDTH > height / _REGION_HEIGHT else lat, kind="stable"), 2
    )
    return [group for half in halves for group in _split_into_regions(observations, rows[np.sort(half)])]


def _first_guess(observations: Observations) -> Covariance:
    size = max(float(np.std(observations.anomaly)), 0.01)
    # Eddies grow towards the equator, as the deformation radius does.
    length = 40e3 + 140e3 * np.cos(np.radians(np.median(abs(observations.lat)))) ** 4
    eddies = min(0.6 * size, 0.15)
    return Covariance(eddies, length, 15 * DAY, 1.0, 0.7 * size, 1000e3, 60 * DAY, 0.012, 25e3, 0.008, 0.006)


def _choose_blocks(observations: Observations, guess: Covariance) -> list[np.ndarray]:
    scaled = np.column_stack([observations.points / guess.length_scale, observations.seconds / guess.time_scale])
    blocks = [np.arange(len(scaled))]
    while blocks[0].size > _BLOCK:
        orders = [rows[np.argsort(scaled[rows, scaled[rows].std(axis=0).argmax()], kind="stable")] for rows in blocks]
        blocks = [half for order in orders for half in np.array_split(order, 2)]
    if len(blocks) <= 2:
        return blocks
    chosen = np.unique(np.linspace(0, len(blocks) - 1, _COMPACT_BLOCKS).round().astype(int))
    wide = [rows[:: rows.size // _BLOCK + 1] for rows in np.array_split(np.arange(len(scaled)), _WIDE_BLOCKS)]
    return [blocks[number] for number in chosen] + (wide if len(blocks) > 4 else [])


@one_blas_thread()
def fit(observations: Observations, given: Mapping[str, float], constants: Constants, threads: int) -> Covariance:
    """The likeliest covariance of one region."""
    guess = _first_guess(observations)._replace(**given)
    free = np.array([name not in given for name in Covariance._fields])
    if not free.any():
        return guess
    blocks = [Block(observations.take(rows), constants) for rows in _choose_blocks(observations, guess)]
    start, prior_std = np.log(np.array(guess)[free]), np.array(_PRIOR_LOG_STD)[free]
    count = sum(block.anomaly.size for block in blocks)

    def with_logs(logs: np.ndarray) -> Covariance:
        values = np.array(guess)
        values[free] = np.exp(logs)
        return Covariance(*values.tolist())

    def objective(logs: np.ndarray) -> tuple[float, np.ndarray]:
        values, gradients = zip(*pool.map(partial(Block.negative_log_likelihood, own=with_logs(logs)), blocks))
        departure = (logs - start) / prior_std
        total = sum(values) + departure @ departure / 2, np.sum(gradients, axis=0)[free] + departure / prior_std
        return total[0] / count, total[1] / count

    bounds = np.log([_LOWEST, _HIGHEST]).T[free]
    options = {"maxiter": 60, "ftol": 0.02 / count, "gtol": 0.1 / count, "maxcor": 30}
    with ThreadPoolExecutor(threads) as pool:
        return with_logs(optimize.minimize(objective, start, jac=True, bounds=bounds, options=options).x)


class Block:
    """Observations whose likelihood is exact. Arrays hold each pair once, as `pdist` orders them."""

    def __init__(self, observations: Observations, constants: Constants) -> None:
        self.anomaly, self._scatter = observations.anomaly, observations.scatter
        self._constants = constants
        self._distance2, self._lag = pdist(observations.points, "sqeuclidean"), pdist(observations.seconds[:, None])
        self._same_pass = np.flatnonzero(pdist(observations.passes[:, None]) == 0)
        self._bias = np.exp(-self._distance2[self._same_pass] / (2 * constants.bias_length_scale**2))

    def negative_log_likelihood(self, own: Covariance) -> tuple[float, Covariance]:
        """Less its constant; and its derivative by the logarithm of each parameter."""
        space, time = self._distance2 / own.length_scale**2, (self._lag / own.time_scale) ** 2
        eddies, eddy_slope, by_roughness = np.zeros((3, space.size))
        for share, scale in self._constants.eddy_gaussians(own.roughness):
            # The floor keeps clear of denormal numbers, which are slow.
            part = own.eddy_std**2 * share * np.exp(np.maximum((space + time) * (-0.5 / scale**2), -50))
            eddies += part
            eddy_slope += part / scale**2
            by_roughness += part * (np.log(scale) / scale**2)
        large_space, large_time = self._distance2 / own.large_length_scale**2, self._lag / own.large_time_scale
        large = own.large_std**2 * np.exp(-large_space / 2 - large_time)
        pass_space = self._distance2[self._same_pass] / own.pass_length_scale**2
        error, bias = own.pass_error**2 * np.exp(-pass_space / 2), own.pass_bias**2 * self._bias

        pairs = eddies + large
        pairs[self._same_pass] += error + bias
        matrix = squareform(pairs)
        variance = own.eddy_std**2 + own.large_std**2 + own.pass_error**2 + own.pass_bias**2 + own.noise**2
        np.fill_diagonal(matrix, variance + self._scatter**2)
        factor = linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
        weights = linalg.cho_solve((factor, True), self.anomaly, check_finite=False)
        value = self.anomaly @ weights / 2 + np.log(np.diag(factor)).sum()

        # The derivative by each pair's covariance, and twice that by the variance
        by_entry = linalg.lapack.dpotri(factor, lower=True, overwrite_c=True)[0].T - np.outer(weights, weights)
        by_pair, by_variance = squareform(by_entry, checks=False), np.trace(by_entry)
        by_slope, by_large, within_pass = by_pair * eddy_slope, by_pair * large, by_pair[self._same_pass]
        return value, Covariance(
            eddy_std=2 * by_pair @ eddies + by_variance * own.eddy_std**2,
            length_scale=by_slope @ space,
            time_scale=by_slope @ time,
            roughness=by_pair @ (by_roughness * (space + time)),
            large_std=2 * by_large.sum() + by_variance * own.large_std**2,
            large_length_scale=by_large @ large_space,
            large_time_scale=by_large @ large_time,
            pass_error=2 * within_pass @ error + by_variance * own.pass_error**2,
            pass_length_scale=within_pass @ (error * pass_space),
            pass_bias=2 * within_pass @ bias + by_variance * own.pass_bias**2,
            noise=by_variance * own.noise**2,
        )
