"""The exact Gaussian likelihood of a few hundred observations, and its gradient by the covariance's parameters.

With y the observations and K their covariance matrix, the negative log-likelihood is y' K^-1 y / 2 + log(det K) / 2,
less a constant. Its derivative by a parameter p is the sum over all entries of (K^-1 - K^-1 y y' K^-1) * dK/dp / 2.
"""

import numpy as np
from scipy import linalg
from scipy.spatial.distance import pdist, squareform

from xeddy.estimation.altimetry.covariance import Covariance, MappingConstants
from xeddy.estimation.altimetry.observations import AveragedHeights

# Exponents are kept above this, since the denormal numbers that lower ones lead to are slow.
_LOWEST_EXPONENT = -50


class SubsetLikelihood:
    """The likelihood of one subset of the observations, as a function of the `Covariance`.

    Arrays over pairs of observations hold each pair once, in the order of `scipy.spatial.distance.pdist`.
    """

    def __init__(self, observations: AveragedHeights, constants: MappingConstants) -> None:
        self._observations = observations
        self._constants = constants
        self._squared_distance = pdist(observations.points, "sqeuclidean")
        self._lag = pdist(observations.seconds[:, None])
        self._same_pass = np.flatnonzero(pdist(observations.passes[:, None]) == 0)
        self._bias_correlation = np.exp(-self._squared_distance[self._same_pass] / (2 * constants.bias_length_scale**2))

    def negative_log_likelihood(self, covariance: Covariance) -> tuple[float, Covariance]:
        """Return the negative log-likelihood, less its constant, and its derivative by each parameter's logarithm."""
        # Each component's covariance for each pair, from the pair's separation in units of that component's scales.
        eddy_space = self._squared_distance / covariance.length_scale**2
        eddy_time = (self._lag / covariance.time_scale) ** 2
        eddy_separation = eddy_space + eddy_time
        eddies, eddy_slope, roughness_slope = self._eddy_covariance(covariance, eddy_separation)
        large_space = self._squared_distance / covariance.large_length_scale**2
        large_time = self._lag / covariance.large_time_scale
        large_scales = covariance.large_std**2 * np.exp(-large_space / 2 - large_time)
        pass_space = self._squared_distance[self._same_pass] / covariance.pass_length_scale**2
        pass_error = covariance.pass_error**2 * np.exp(-pass_space / 2)
        pass_bias = covariance.pass_bias**2 * self._bias_correlation

        pairs = eddies + large_scales
        pairs[self._same_pass] += pass_error + pass_bias
        variance = (
            covariance.eddy_std**2
            + covariance.large_std**2
            + covariance.pass_error**2
            + covariance.pass_bias**2
            + covariance.noise**2
        )
        cost, by_pair, by_variance = self._cost_and_derivatives(pairs, variance)

        # The chain rule leads from the matrix's entries to the parameters.
        by_eddy_scale = by_pair * eddy_slope
        by_large_scales = by_pair * large_scales
        by_pair_in_pass = by_pair[self._same_pass]
        return cost, Covariance(
            eddy_std=2 * by_pair @ eddies + by_variance * covariance.eddy_std**2,
            length_scale=by_eddy_scale @ eddy_space,
            time_scale=by_eddy_scale @ eddy_time,
            roughness=by_pair @ (roughness_slope * eddy_separation),
            large_std=2 * by_large_scales.sum() + by_variance * covariance.large_std**2,
            large_length_scale=by_large_scales @ large_space,
            large_time_scale=by_large_scales @ large_time,
            pass_error=2 * by_pair_in_pass @ pass_error + by_variance * covariance.pass_error**2,
            pass_length_scale=by_pair_in_pass @ (pass_error * pass_space),
            pass_bias=2 * by_pair_in_pass @ pass_bias + by_variance * covariance.pass_bias**2,
            noise=by_variance * covariance.noise**2,
        )

    def _eddy_covariance(
        self, covariance: Covariance, separation: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the eddies' covariance for each pair of observations, and two slopes of that covariance.

        `separation` is (distance / length scale)^2 + (lag / time scale)^2. Multiplied by it, the first slope gives the
        derivative by the logarithm of both scales together, and the second that by the logarithm of the roughness.
        """
        eddies, slope, roughness_slope = np.zeros((3, separation.size))
        for share, scale in self._constants.eddy_gaussians(covariance.roughness):
            exponent = np.maximum(separation * (-0.5 / scale**2), _LOWEST_EXPONENT)
            gaussian = covariance.eddy_std**2 * share * np.exp(exponent)
            eddies += gaussian
            slope += gaussian / scale**2
            roughness_slope += gaussian * (np.log(scale) / scale**2)
        return eddies, slope, roughness_slope

    def _cost_and_derivatives(self, pairs: np.ndarray, variance: float) -> tuple[float, np.ndarray, float]:
        """Return the negative log-likelihood, given the covariance of all `pairs` and each observation's `variance`.

        Also return its derivative by each pair's covariance, and twice its derivative by the variance.
        """
        anomaly = self._observations.anomaly
        matrix = squareform(pairs)
        np.fill_diagonal(matrix, variance + self._observations.scatter**2)
        # The transpose is the same matrix in Fortran's order, which LAPACK can overwrite without a copy.
        cholesky = linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
        weights = linalg.cho_solve((cholesky, True), anomaly, check_finite=False)
        cost = anomaly @ weights / 2 + np.log(np.diag(cholesky)).sum()

        # Only one triangle of the inverse is filled. Transposed, it is the upper one, which `squareform` reads.
        inverse, _ = linalg.lapack.dpotri(cholesky, lower=True, overwrite_c=True)
        by_entry = inverse.T - np.outer(weights, weights)
        return cost, squareform(by_entry, checks=False), np.trace(by_entry)
