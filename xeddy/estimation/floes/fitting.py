"""Fits a parametric prior, the background flow and the noise to floes by marginal likelihood.

The likelihood is that of the displacements themselves, in blocks that are treated as independent. Within
one displacement the flow's pattern and its change in time are averaged separately, which makes the
covariance a product and its gradient cheap.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, optimize, sparse

from xeddy.core.units import DAY
from xeddy.estimation.floes import forcing, paths
from xeddy.estimation.floes.forcing import Modes, Parameters
from xeddy.estimation.floes.paths import Pieces
from xeddy.estimation.priors.fourier import Domain
from xeddy.estimation.priors.spectrum import Spectrum, parametric_prior

STEPS_PER_BLOCK, MOST_BLOCKS = 1000, 2


class _Range(NamedTuple):
    """A log-normal hyperprior, which matters only where floes are few, and hard limits."""

    usual: float
    low: float
    high: float
    log_spread: float = 1.0


def _ranges(domain: Domain, speed: float, shortest_wavelength: float) -> dict[str, _Range]:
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


class _Block(NamedTuple):
    """Displacements along x, then along y. `features` holds, for each field, their real response to its modes."""

    displacement: np.ndarray
    features: list[np.ndarray]
    spans: np.ndarray  # the distinct (start, end) times
    span_of: sparse.csr_array  # (displacement, span)
    unit_noise: np.ndarray
    fixed: np.ndarray


def step_bounds(pieces: Pieces) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each step from fix to fix: its track's first piece, its own first and its last."""
    high = np.flatnonzero(pieces.fix >= 0)
    firsts = np.flatnonzero(pieces.first)
    return firsts[np.searchsorted(firsts, high, side="right") - 1], np.append(0, high[:-1] + 1), high


def step_displacements(pieces: Pieces) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each step's (step, component) displacement, start and end."""
    earliest, low, high = step_bounds(pieces)
    moved = pieces.value[high] - np.where((low > earliest)[:, None], pieces.value[low - 1], 0)
    return moved, pieces.start[low], pieces.start[high] + pieces.duration[high]


def _partition(places: np.ndarray, steps: np.ndarray, parts: int) -> list[np.ndarray]:
    """Equal groups of steps, cut along whichever of x, y and time they spread over most."""
    if parts == 1:
        return [np.sort(steps)]
    order = steps[np.argsort(places[steps, np.argmax(places[steps].std(axis=0))], kind="stable")]
    cut = steps.size * (parts // 2) // parts
    return _partition(places, order[:cut], parts // 2) + _partition(places, order[cut:], parts - parts // 2)


def _blocks(pieces: Pieces, fields: list[Modes], domain: Domain, parameters: Parameters) -> list[_Block]:
    earliest, low, high = step_bounds(pieces)
    moved, start, end = step_displacements(pieces)
    places = np.column_stack([pieces.x[high] / 100e3, pieces.y[high] / 100e3, end / (5 * DAY)])
    groups = _partition(places, np.arange(high.size), -(-high.size // STEPS_PER_BLOCK))
    blocks = []
    for index in np.unique(np.linspace(0, len(groups) - 1, MOST_BLOCKS).round().astype(int)):
        own = groups[index]
        lagged, direct, initial = paths.response(pieces, earliest[own], low[own], high[own])
        used = np.unique(lagged.indices)
        near, lagged, direct = pieces.taken(used), lagged[:, used], direct[:, used]
        features = [
            _real_features(
                (direct if number else lagged)
                @ forcing.waves_at(near, modes.wavenumbers, domain, 0 if number else modes.size),
                modes,
            )
            for number, modes in enumerate(fields)
        ]
        wind = forcing.wind_mode(parameters)
        blown = _real_features((direct @ near.wind)[:, None], wind) * np.sqrt(wind.variance / 2)
        same_track = earliest[own][:, None] == earliest[own]
        slip = initial * pieces.slip[earliest[own]] / np.sqrt(2)
        # Consecutive displacements share a fix, and so its error.
        shared = 2 * np.eye(own.size) - (abs(own[:, None] - own) == 1)
        fixed = same_track * (np.outer(slip, slip) + parameters.position_error**2 * shared)
        hours = np.column_stack([np.floor(start[own] / 3600 + 1e-6), np.ceil(end[own] / 3600 - 1e-6)])
        spans, span = np.unique(3600 * hours, axis=0, return_inverse=True)
        span_of = sparse.csr_array((np.ones(2 * own.size), (np.arange(2 * own.size), np.tile(span.ravel(), 2))))
        unresolved = paths.unresolved_covariance(
            lagged, near.track, near.start + near.duration / 2, parameters.noise_time
        )
        unit_noise = np.kron(np.eye(2), unresolved)
        fixed = np.kron(np.eye(2), fixed) + blown @ blown.T
        blocks.append(_Block(moved[own].T.ravel(), features, spans, span_of, unit_noise, fixed))
    return blocks


def _real_features(scalar: np.ndarray, modes: Modes) -> np.ndarray:
    return forcing.as_real(np.concatenate([scalar * along for along in modes.along]))


def _memory(spans: np.ndarray, damping: float) -> np.ndarray:
    """The mean of exp(-damping |s - t|) over each pair of spans."""
    if damping == 0:
        return np.ones((len(spans), len(spans)))
    start, end = spans.T * damping

    def twice_integrated(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.expm1(-abs(a[:, None] - b)) + abs(a[:, None] - b)

    total = twice_integrated(end, start) + twice_integrated(start, end)
    return (total - twice_integrated(end, end) - twice_integrated(start, start)) / np.outer(end - start, end - start)


def _cost(
    block: _Block, fields: list[Modes], parameters: Parameters
) -> tuple[float, Callable[[list[Modes], Parameters], float]]:
    """Minus the log likelihood, and a linear function of the model whose changes are that cost's changes."""
    covariance = block.fixed + parameters.noise**2 * block.unit_noise
    patterns, memories = [], []
    span = block.span_of.indices
    for features, modes in zip(block.features, fields):
        scaled = features * np.sqrt(np.repeat(modes.variance / 2, 2))
        patterns.append(scaled @ scaled.T)
        memories.append(_memory(block.spans, -modes.rate[0].real)[span][:, span])
        covariance += patterns[-1] * memories[-1]
    factor = linalg.cholesky(covariance, lower=True, check_finite=False)
    solved = linalg.cho_solve((factor, True), block.displacement, check_finite=False)
    cost = np.log(np.diag(factor)).sum() + block.displacement @ solved / 2

    inverse = np.tril(linalg.lapack.dpotri(factor, lower=True)[0])
    slope = (inverse + np.tril(inverse, -1).T - np.outer(solved, solved)) / 2
    on_variance = [
        (((slope * memory) @ features) * features).sum(axis=0).reshape(-1, 2).mean(axis=1)
        for memory, features in zip(memories, block.features)
    ]
    on_memory = [block.span_of.T @ (block.span_of.T @ (slope * pattern)).T for pattern in patterns]
    on_noise = (slope * block.unit_noise).sum()

    def linearized(fields: list[Modes], parameters: Parameters) -> float:
        return on_noise * parameters.noise**2 + sum(
            by_variance @ modes.variance + (by_memory * _memory(block.spans, -modes.rate[0].real)).sum()
            for by_variance, by_memory, modes in zip(on_variance, on_memory, fields)
        )

    return cost, linearized


def fit(
    pieces: Pieces, domain: Domain, kx: np.ndarray, ky: np.ndarray, parameters: Parameters, fixed: Mapping[str, float]
) -> tuple[Spectrum, Parameters]:
    """The most probable spectrum and parameters, keeping those in `fixed` as they are."""
    moved, start, end = step_displacements(pieces)
    speed = max(float(np.sqrt(np.mean((moved**2).sum(axis=1) / (end - start) ** 2))), 1e-3)
    ranges = _ranges(domain, speed, domain.lengths[0] / kx.max())
    free = [name for name in ranges if name not in fixed]
    usual, low, high, log_spread = np.array([ranges[name] for name in free]).T

    def model(logs: np.ndarray) -> tuple[Spectrum, Parameters]:
        values: dict[str, Any] = dict(zip(free, np.exp(logs).tolist())) | dict(fixed)
        return Spectrum(*(values.pop(name) for name in Spectrum._fields)), replace(parameters, **values)

    def fields(logs: np.ndarray) -> tuple[list[Modes], Parameters]:
        spectrum, own = model(logs)
        eddies = forcing.eddy_modes(parametric_prior(domain, kx, ky, spectrum))
        return [eddies, forcing.drift_modes(domain, own), forcing.mean_modes(domain, own)], own

    def objective(logs: np.ndarray) -> tuple[float, np.ndarray]:
        away = (logs - np.log(usual)) / log_spread
        cost, gradient = away @ away / 2, away / log_spread
        nudged = [[fields(logs + sign * nudge) for sign in (1, -1)] for nudge in 1e-4 * np.eye(logs.size)]
        for block in blocks:
            own, linearized = _cost(block, *fields(logs))
            cost += own
            gradient += [(linearized(*up) - linearized(*down)) / 2e-4 for up, down in nudged]
        # Per displacement, so that the optimizer's first step is of a sensible size.
        return cost / count, gradient / count

    blocks = _blocks(pieces, fields(np.log(usual))[0], domain, parameters)
    count = sum(block.displacement.size for block in blocks) / 20
    best = optimize.minimize(
        objective,
        np.log(np.clip(usual, low, high)),
        jac=True,
        method="L-BFGS-B",
        bounds=list(zip(np.log(low), np.log(np.maximum(low, high)))),
        options={"maxfun": 50, "ftol": 1e-6, "gtol": 0.5 / count},
    )
    return model(best.x)
