"""The marginal likelihood that a parametric prior is fitted by, with its gradient and curvature.

It runs no filter. It is the Gaussian likelihood of the legs' displacements themselves, in *blocks* of legs that are
treated as independent. Three *flows* move the floes: the eddies, the drift and the mean flow. Within one leg, a flow's
pattern in space and its change in time are averaged separately. That makes a block's covariance a sum of elementwise
products, whose derivatives are cheap:

    C = fixed_cov + noise^2 unit_noise_cov + the sum over the flows of (steady covariance * correlation in time)

The *steady covariance* is that of the displacements if the flow never changed. The correlation in time depends only on
the legs' *spans*, which are their starts and ends in whole hours, and which many legs share.

A *leg* is a floe's way from one observed fix to the next. `__init__.py` defines the other terms.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from xeddy.core.units import DAY
from xeddy.estimation.floes import drag, observations
from xeddy.estimation.floes.basis import Modes, real_rows
from xeddy.estimation.floes.newton import Expansion
from xeddy.estimation.floes.paths import HOUR, ROUNDING, Legs
from xeddy.estimation.floes.system import FloeSystem

LEGS_PER_BLOCK = 1000
MOST_BLOCKS = 2
# The change in a parameter's logarithm, up and down, from which derivatives are taken.
LOG_NUDGE = 1e-4

# When legs are grouped into blocks, this distance counts as much as this time.
_GROUPING_DISTANCE = 100e3
_GROUPING_TIME = 5 * DAY


class LegBlock(NamedTuple):
    """The displacements of some legs, and the parts of their covariance that no fitted parameter changes.

    Its rows are every leg's displacement along x, and then every leg's displacement along y.
    """

    displacement: np.ndarray  # (row,)
    responses: list[np.ndarray]  # for each flow, (row, 2 mode): the displacement from each part of a steady amplitude
    spans: np.ndarray  # (span, 2): the distinct starts and ends, in seconds
    span_of_row: np.ndarray  # (row,)
    sum_by_span: sparse.csc_array  # (span, row): adds up the rows of each span
    unit_noise_cov: np.ndarray  # (row, row): from an unresolved current of unit variance
    fixed_cov: np.ndarray  # (row, row): from the fixes' errors, each track's first slip and the wind


class NudgedSystems(NamedTuple):
    """A system with the logarithm of one parameter raised by `LOG_NUDGE`, and with it lowered by as much."""

    up: FloeSystem
    down: FloeSystem


def _flows(system: FloeSystem) -> list[Modes]:
    """Return the modes of the eddies, the drift and the mean flow, in the order of `LegBlock.responses`."""
    return [system.basis.eddies, system.basis.drift, system.basis.mean_flow]


def build_blocks(system: FloeSystem) -> list[LegBlock]:
    """Return up to `MOST_BLOCKS` blocks of the system's legs, each compact in space and time, that lie far apart.

    A block has at most `LEGS_PER_BLOCK` legs. Legs that are in none of these blocks take no part in the fit.
    """
    pieces = system.position_pieces
    legs = system.legs
    x, y = pieces.x[legs.last_piece], pieces.y[legs.last_piece]
    places = np.column_stack([x / _GROUPING_DISTANCE, y / _GROUPING_DISTANCE, legs.end / _GROUPING_TIME])
    groups = _partition(places, np.arange(len(places)), math.ceil(len(places) / LEGS_PER_BLOCK))
    chosen = np.unique(np.linspace(0, len(groups) - 1, MOST_BLOCKS).round().astype(int))
    return [_build_block(system, groups[index]) for index in chosen]


def _partition(places: np.ndarray, leg_numbers: np.ndarray, count: int) -> list[np.ndarray]:
    """Split legs into `count` equal groups, by cutting along whichever axis of their `places` they spread over most."""
    if count == 1:
        return [np.sort(leg_numbers)]
    widest_axis = np.argmax(places[leg_numbers].std(axis=0))
    ordered = leg_numbers[np.argsort(places[leg_numbers, widest_axis], kind="stable")]
    count_below = count // 2
    cut = leg_numbers.size * count_below // count
    return _partition(places, ordered[:cut], count_below) + _partition(places, ordered[cut:], count - count_below)


def _build_block(system: FloeSystem, leg_numbers: np.ndarray) -> LegBlock:
    """Return the block of those of the system's legs that have `leg_numbers`, which are in increasing order."""
    basis = system.basis
    legs = system.legs.take(leg_numbers)
    response = drag.displacement_response(
        system.position_pieces, legs.first_piece_of_track, legs.first_piece, legs.last_piece
    )
    # Only the pieces that weigh on these legs are needed.
    used = np.unique(response.lagged.indices)
    pieces = system.position_pieces.take(used)
    lagged = response.lagged[:, used]
    direct = response.direct[:, used]

    waves = observations.felt_waves(system.positions, basis, pieces)
    eddy_waves, mean_flow_waves, drift_waves, wind = basis.split_by_group(waves)
    responses = [
        _response_to_steady_modes(lagged @ eddy_waves, basis.eddies),
        _response_to_steady_modes(direct @ drift_waves, basis.drift),
        _response_to_steady_modes(direct @ mean_flow_waves, basis.mean_flow),
    ]
    from_wind = _response_to_steady_modes(direct @ wind, basis.wind) * np.sqrt(basis.wind.variance / 2)
    fix_and_slip_cov = _fix_and_slip_cov(system, leg_numbers, response.on_velocity)
    unresolved_cov = drag.unresolved_sum_cov(lagged, pieces.track, pieces.middle, system.parameters.noise_time)

    spans, span_of_leg = _distinct_spans(legs)
    span_of_row = np.tile(span_of_leg, 2)
    rows = np.arange(span_of_row.size)
    return LegBlock(
        displacement=legs.displacement.T.ravel(),
        responses=responses,
        spans=spans,
        span_of_row=span_of_row,
        sum_by_span=sparse.csc_array((np.ones(rows.size), (span_of_row, rows))),
        unit_noise_cov=np.kron(np.eye(2), unresolved_cov),
        fixed_cov=np.kron(np.eye(2), fix_and_slip_cov) + from_wind @ from_wind.T,
    )


def _response_to_steady_modes(summed_waves: np.ndarray, modes: Modes) -> np.ndarray:
    """Return the (row, 2 mode) displacement from each part of each amplitude, given the waves' sums along each leg."""
    return real_rows(np.concatenate([summed_waves * direction for direction in modes.direction]))


def _fix_and_slip_cov(system: FloeSystem, leg_numbers: np.ndarray, on_first_slip: np.ndarray) -> np.ndarray:
    """Return the (leg, leg) covariance along one axis that comes from the fixes' errors and each track's first slip."""
    track_start = system.legs.first_piece_of_track[leg_numbers]
    # The slip is a speed, whose variance the two axes share.
    from_slip = on_first_slip * system.position_pieces.slip[track_start] / np.sqrt(2)
    # A leg has the errors of two fixes, and shares each with the leg beside it.
    legs_apart = abs(leg_numbers[:, None] - leg_numbers)
    from_fixes = np.select([legs_apart == 0, legs_apart == 1], [2.0, -1.0])
    covariance = np.outer(from_slip, from_slip) + system.parameters.position_error**2 * from_fixes
    is_other_track = track_start[:, None] != track_start
    covariance[is_other_track] = 0
    return covariance


def _distinct_spans(legs: Legs) -> tuple[np.ndarray, np.ndarray]:
    """Return the legs' distinct (start, end) in seconds, widened to whole hours, and which of these each leg has."""
    hours = np.column_stack([np.floor(legs.start / HOUR + ROUNDING), np.ceil(legs.end / HOUR - ROUNDING)])
    spans, span_of_leg = np.unique(HOUR * hours, axis=0, return_inverse=True)
    return spans, span_of_leg.ravel()


def span_correlation(spans: np.ndarray, modes: Modes) -> np.ndarray:
    """Return the (span, span) mean of the modes' autocorrelation, over all pairs of a time in each of two spans.

    All the modes share one damping. With x = damping |lag|, their autocorrelation is exp(-x) at first order, and
    (1 + x) exp(-x) at second.
    """
    damping = _damping(modes)
    if damping == 0:
        return np.ones((len(spans), len(spans)))
    start, end = spans.T * damping

    def twice_integrated(row_times: np.ndarray, column_times: np.ndarray) -> np.ndarray:
        """Return the autocorrelation integrated twice from a lag of 0, at the lag between each two times."""
        x = abs(row_times[:, None] - column_times)
        if modes.drive_rate.size:
            return 3 * np.expm1(-x) + x * np.exp(-x) + 2 * x
        return np.expm1(-x) + x

    integral = (
        twice_integrated(end, start)
        + twice_integrated(start, end)
        - twice_integrated(end, end)
        - twice_integrated(start, start)
    )
    return integral / np.outer(end - start, end - start)


def _damping(modes: Modes) -> float:
    """Return the damping that all the modes of one flow share, per second."""
    return -modes.rate[0].real


def expand_cost(block: LegBlock, system: FloeSystem, nudged: Sequence[NudgedSystems]) -> Expansion:
    """Return minus the block's log likelihood under `system`, with its derivatives in the parameters' logarithms.

    `nudged` has an item for each parameter. With d the displacements and C their covariance, the cost is
    (log |C| + d^T C^-1 d) / 2. With w = C^-1 d, and C_i the derivative of C in parameter i, the gradient is
    (trace(C^-1 C_i) - w^T C_i w) / 2. The curvature is taken to be (C_i w)^T C^-1 (C_j w) / 2, which it is on average.
    """
    covariance = block.fixed_cov + system.parameters.noise**2 * block.unit_noise_cov
    scratch = np.empty_like(covariance)
    steady_covs = []
    correlations = []
    for response, modes in zip(block.responses, _flows(system)):
        scaled = response * np.sqrt(np.repeat(modes.variance / 2, 2))
        steady_covs.append(scaled @ scaled.T)
        correlations.append(span_correlation(block.spans, modes))
        covariance += _times_correlation(steady_covs[-1], correlations[-1], block.span_of_row, out=scratch)
    cost, weights, inverse = _solve_in_place(covariance, block.displacement)

    # `traces` gathers trace(C^-1 C_i), and column i of `products` gathers C_i w. First comes the noise's part.
    noise_change = np.array([up.parameters.noise**2 - down.parameters.noise**2 for up, down in nudged])
    traces = np.vdot(inverse, block.unit_noise_cov) * noise_change
    products = np.outer(block.unit_noise_cov @ weights, noise_change)
    for flow, (response, steady_cov, correlation) in enumerate(zip(block.responses, steady_covs, correlations)):
        nudged_modes = [(_flows(up)[flow], _flows(down)[flow]) for up, down in nudged]

        # The part that comes from the variances of this flow's modes.
        variance_change = np.transpose([up.variance - down.variance for up, down in nudged_modes])
        change_per_part = np.repeat(variance_change / 2, 2, axis=0)  # (2 mode, parameter)
        correlated_inverse = _times_correlation(inverse, correlation, block.span_of_row, out=scratch)
        traces += np.einsum("ij,ij->j", correlated_inverse @ response, response) @ change_per_part
        weighted_by_span = block.sum_by_span @ (weights[:, None] * response)
        products += (response * (correlation @ weighted_by_span)[block.span_of_row]) @ change_per_part

        # The part that comes from their damping.
        for parameter, (up, down) in enumerate(nudged_modes):
            if _damping(up) != _damping(down):
                correlation_change = span_correlation(block.spans, up) - span_correlation(block.spans, down)
                covariance_change = _times_correlation(steady_cov, correlation_change, block.span_of_row, out=scratch)
                traces[parameter] += np.vdot(inverse, covariance_change)
                products[:, parameter] += covariance_change @ weights
    traces /= 2 * LOG_NUDGE
    products /= 2 * LOG_NUDGE
    return Expansion(cost, gradient=(traces - weights @ products) / 2, curvature=products.T @ (inverse @ products) / 2)


def _solve_in_place(covariance: np.ndarray, displacement: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """Return (log |C| + d^T C^-1 d) / 2, C^-1 d and C^-1, for the displacements d. Their covariance C is destroyed."""
    # LAPACK works in place only on the transpose, which is in Fortran order.
    factor = linalg.cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)
    weights = linalg.cho_solve((factor, True), displacement, check_finite=False)
    cost = np.log(np.diag(factor)).sum() + displacement @ weights / 2
    lower_triangle, _ = linalg.lapack.dpotri(factor, lower=True, overwrite_c=True)
    inverse = np.add(lower_triangle, lower_triangle.T, order="C")
    inverse[np.diag_indices_from(inverse)] /= 2
    return cost, weights, inverse


def _times_correlation(
    matrix: np.ndarray, correlation: np.ndarray, span_of_row: np.ndarray, *, out: np.ndarray
) -> np.ndarray:
    """Return, in `out`, each entry of `matrix` times the `correlation` between its row's span and its column's."""
    # With mode="clip", numpy writes into `out` without a buffer.
    np.take(correlation[:, span_of_row], span_of_row, axis=0, out=out, mode="clip")
    out *= matrix
    return out
