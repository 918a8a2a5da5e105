"""Fits a parametric prior, the background flow and the noise to floes by marginal likelihood.

The likelihood is that of the legs' displacements themselves, in blocks that are treated as independent. Within one
leg the flow's pattern and its change in time are averaged separately. That makes the covariance a sum of products,

    fixed + noise^2 unit_noise + sum over the eddies, the drift and the mean flow of (pattern * memory)

whose gradient and curvature are cheap.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from xeddy.core.units import DAY
from xeddy.estimation.floes import drag, observations, paths
from xeddy.estimation.floes.basis import Modes, real_rows
from xeddy.estimation.floes.newton import Expansion, minimize
from xeddy.estimation.floes.paths import Legs
from xeddy.estimation.floes.system import FloeSystem
from xeddy.estimation.priors.fourier import Domain
from xeddy.estimation.priors.spectrum import Spectrum, parametric_prior

LEGS_PER_BLOCK, MOST_BLOCKS = 1000, 2

_HOUR = 3600.0
_NUDGE = 1e-4  # of a parameter's logarithm, for its derivative


class _Range(NamedTuple):
    """A log-normal hyperprior, which matters only where floes are few, and hard limits."""

    usual: float
    low: float
    high: float
    log_spread: float = 1.0


class _Block(NamedTuple):
    """Some legs' displacements: those along x, then those along y."""

    displacement: np.ndarray
    features: list[np.ndarray]  # for each field, (displacement, 2 mode): the response to steady amplitudes
    spans: np.ndarray  # (span, 2): the distinct starts and ends, in whole hours
    span_of: sparse.csr_array  # (displacement, span)
    unit_noise_cov: np.ndarray
    fixed_cov: np.ndarray  # from the fixes' errors, the first slip and the wind


class Fit(NamedTuple):
    spectrum: Spectrum
    system: FloeSystem
    cost: float  # minus the log of the likelihood and the hyperpriors


def fit_priors(unfitted: FloeSystem, fixed: Mapping[str, float], orders: Sequence[int]) -> list[Fit]:
    """For each smoothness in `orders`, the most probable spectrum on the wavenumbers of `unfitted`, except `fixed`."""
    prior, legs = unfitted.prior, paths.find_legs(unfitted.pieces[unfitted.positions])
    speeds = np.linalg.norm(legs.displacement, axis=1) / (legs.end - legs.start)
    speed = max(float(np.sqrt(np.mean(speeds**2))), 1e-3)
    ranges = _parameter_ranges(prior.domain, speed, prior.domain.lengths[0] / prior.kx.max())
    free = [name for name in ranges if name not in fixed]
    usual, low, high, log_spread = np.array([ranges[name] for name in free]).T

    def model_at(logs: np.ndarray, order: int) -> tuple[Spectrum, FloeSystem]:
        values = dict(zip(free, np.exp(logs).tolist())) | dict(fixed)
        spectrum = Spectrum(*(values.pop(name) for name in Spectrum._fields))
        system = replace(unfitted, prior=parametric_prior(prior.domain, prior.kx, prior.ky, spectrum, order))
        return spectrum, system.with_parameters(**values)

    def expansion(logs: np.ndarray, order: int) -> Expansion:
        away = (logs - np.log(usual)) / log_spread
        parts = [Expansion(away @ away / 2, away / log_spread, np.diag(log_spread**-2))]
        nudged = [[model_at(logs + sign * nudge, order)[1] for sign in (1, -1)] for nudge in _NUDGE * np.eye(logs.size)]
        parts += [_block_cost(block, model_at(logs, order)[1], nudged) for block in blocks]
        return Expansion._make(sum(terms) for terms in zip(*parts))

    usual_system = model_at(np.log(usual), 1)[1]
    blocks = [_build_block(usual_system, legs, chosen) for chosen in _choose_blocks(unfitted, legs)]
    logs, fits = np.log(np.clip(usual, low, high)), []
    for order in orders:
        logs, cost = minimize(partial(expansion, order=order), logs, np.log(low), np.log(np.maximum(low, high)))
        fits.append(Fit(*model_at(logs, order), cost))
    return fits


def _parameter_ranges(domain: Domain, speed: float, shortest_wavelength: float) -> dict[str, _Range]:
    side, large = max(domain.extent or domain.lengths), 50e3
    return {
        "speed": _Range(speed / 2, speed / 100, speed * 5),
        "length_scale": _Range(shortest_wavelength / 2, shortest_wavelength / 8, side / 4, 0.7),
        "slope": _Range(3.0, 1.0, 8.0, 0.4),
        "time_scale": _Range(10 * DAY, 2 * DAY, 200 * DAY, 0.8),
        "noise": _Range(speed / 5, speed / 300, speed * 2),
        "drift_speed": _Range(speed / 3, speed / 300, speed * 5, 1.5),
        "drift_length": _Range(2 * large, large, 20 * large),
        "drift_time": _Range(DAY, DAY / 4, 2 * DAY),
        "mean_speed": _Range(speed / 2, speed / 100, speed * 5),
        "mean_length": _Range(2 * large, large, 20 * large),
    }


def _fields(system: FloeSystem) -> list[Modes]:
    return [system.basis.eddies, system.basis.drift, system.basis.mean_flow]


def _choose_blocks(system: FloeSystem, legs: Legs) -> list[np.ndarray]:
    """The legs of up to `MOST_BLOCKS` compact parts of the record, which lie far apart."""
    pieces = system.pieces[system.positions]
    places = np.column_stack([pieces.x[legs.last] / 100e3, pieces.y[legs.last] / 100e3, legs.end / (5 * DAY)])
    groups = _partition(places, np.arange(len(places)), math.ceil(len(places) / LEGS_PER_BLOCK))
    return [groups[index] for index in np.unique(np.linspace(0, len(groups) - 1, MOST_BLOCKS).round().astype(int))]


def _partition(places: np.ndarray, legs: np.ndarray, parts: int) -> list[np.ndarray]:
    """Equal groups of legs, cut along whichever of x, y and time they spread over most."""
    if parts == 1:
        return [np.sort(legs)]
    order = legs[np.argsort(places[legs, np.argmax(places[legs].std(axis=0))], kind="stable")]
    cut = legs.size * (parts // 2) // parts
    return _partition(places, order[:cut], parts // 2) + _partition(places, order[cut:], parts - parts // 2)


def _build_block(system: FloeSystem, all_legs: Legs, chosen: np.ndarray) -> _Block:
    basis, pieces = system.basis, system.pieces[system.positions]
    legs = Legs(*(values[chosen] for values in all_legs))
    response = drag.displacement_response(pieces, legs.track_first, legs.first, legs.last)
    used = np.unique(response.lagged.indices)
    near, lagged, direct = pieces.take(used), response.lagged[:, used], response.direct[:, used]

    waves = observations.felt_waves(system.positions, basis, near)
    bounds = np.cumsum([basis.eddies.size, basis.mean_flow.size, basis.drift.size])
    eddy_waves, mean_flow_waves, drift_waves, wind = np.split(waves, bounds, axis=1)
    responses = lagged @ eddy_waves, direct @ drift_waves, direct @ mean_flow_waves
    features = [_features(own, modes) for own, modes in zip(responses, _fields(system))]

    from_wind = _features(direct @ wind, basis.wind) * np.sqrt(basis.wind.variance / 2)
    from_slip = response.on_velocity * pieces.slip[legs.track_first] / np.sqrt(2)
    # A leg has the errors of two fixes, and shares each with the leg beside it.
    from_fixes = np.select([chosen[:, None] == chosen, abs(chosen[:, None] - chosen) == 1], [2.0, -1.0])
    within_track = np.outer(from_slip, from_slip) + system.parameters.position_error**2 * from_fixes
    within_track[legs.track_first[:, None] != legs.track_first] = 0
    unresolved = drag.unresolved_sum_cov(lagged, near.track, near.middle, system.parameters.noise_time)

    hours = np.column_stack([np.floor(legs.start / _HOUR + 1e-6), np.ceil(legs.end / _HOUR - 1e-6)])
    spans, span = np.unique(_HOUR * hours, axis=0, return_inverse=True)
    return _Block(
        displacement=legs.displacement.T.ravel(),
        features=features,
        spans=spans,
        span_of=sparse.csr_array((np.ones(2 * chosen.size), (np.arange(2 * chosen.size), np.tile(span.ravel(), 2)))),
        unit_noise_cov=np.kron(np.eye(2), unresolved),
        fixed_cov=np.kron(np.eye(2), within_track) + from_wind @ from_wind.T,
    )


def _features(summed_waves: np.ndarray, modes: Modes) -> np.ndarray:
    """(2 leg, 2 mode): each leg's displacement along x, and then along y, for each part of each amplitude."""
    return real_rows(np.concatenate([summed_waves * direction for direction in modes.direction]))


def _memory(spans: np.ndarray, modes: Modes) -> np.ndarray:
    """(span, span): the autocorrelation's mean over each pair of spans. All modes of a field share a damping.

    With x = damping |s - t|, it is exp(-x) at first order and (1 + x) exp(-x) at second.
    """
    damping = -modes.rate[0].real
    if damping == 0:
        return np.ones((len(spans), len(spans)))
    start, end = spans.T * damping

    def double_integral(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        x = abs(a[:, None] - b)
        return 3 * np.expm1(-x) + x * np.exp(-x) + 2 * x if modes.drive_rate.size else np.expm1(-x) + x

    total = double_integral(end, start) + double_integral(start, end)
    return (total - double_integral(end, end) - double_integral(start, start)) / np.outer(end - start, end - start)


def _block_cost(block: _Block, system: FloeSystem, nudged: Sequence[Sequence[FloeSystem]]) -> Expansion:
    """Minus the log likelihood, (log |C| + d' C^-1 d) / 2. `nudged` has systems above and below in each parameter.

    With a = C^-1 d and C_i the change of C with parameter i, the gradient is the sum of (C^-1 - a a') * C_i / 2. The
    curvature is taken to be (C_i a)' C^-1 (C_j a) / 2, which it is on average.
    """
    covariance = block.fixed_cov + system.parameters.noise**2 * block.unit_noise_cov
    patterns, memories, scratch = [], [], np.empty_like(covariance)
    span, sum_by_span = block.span_of.indices, block.span_of.T
    for features, modes in zip(block.features, _fields(system)):
        scaled = features * np.sqrt(np.repeat(modes.variance / 2, 2))
        patterns.append(scaled @ scaled.T)
        memories.append(_memory(block.spans, modes))
        covariance += _times_memory(patterns[-1], memories[-1], span, scratch)
    # Transposed, since LAPACK then works in place.
    factor = linalg.cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)
    solved = linalg.cho_solve((factor, True), block.displacement, check_finite=False)
    cost = np.log(np.diag(factor)).sum() + block.displacement @ solved / 2
    half = linalg.lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
    inverse = np.add(half, half.T, order="C")
    inverse[np.diag_indices_from(inverse)] /= 2

    slope = np.array([up.parameters.noise**2 - down.parameters.noise**2 for up, down in nudged])
    traces, moved = np.vdot(inverse, block.unit_noise_cov) * slope, np.outer(block.unit_noise_cov @ solved, slope)
    for field, (features, pattern, memory) in enumerate(zip(block.features, patterns, memories)):
        pairs = [(_fields(up)[field], _fields(down)[field]) for up, down in nudged]
        slope = np.repeat(np.transpose([up.variance - down.variance for up, down in pairs]) / 2, 2, axis=0)
        traces += np.einsum("ij,ij->j", _times_memory(inverse, memory, span, scratch) @ features, features) @ slope
        moved += (features * (memory @ (sum_by_span @ (solved[:, None] * features)))[span]) @ slope
        for parameter, (up, down) in enumerate(pairs):
            if up.rate[0].real != down.rate[0].real:
                change = _memory(block.spans, up) - _memory(block.spans, down)
                _times_memory(pattern, change, span, scratch)
                traces[parameter] += np.vdot(inverse, scratch)
                moved[:, parameter] += scratch @ solved
    traces, moved = traces / (2 * _NUDGE), moved / (2 * _NUDGE)
    return Expansion(cost, (traces - solved @ moved) / 2, moved.T @ (inverse @ moved) / 2)


def _times_memory(matrix: np.ndarray, memory: np.ndarray, span: np.ndarray, scratch: np.ndarray) -> np.ndarray:
    """Each entry times the memory between its row's span and its column's, in `scratch`."""
    np.take(memory[:, span], span, axis=0, out=scratch, mode="clip")
    scratch *= matrix
    return scratch
