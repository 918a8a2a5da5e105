import numpy as np
import pytest
from scipy import linalg, sparse, stats

from xeddy.estimation import gaussian
from xeddy.estimation.gaussian import GaussianChain, Step, dense_step


def random_system(free, seed=0):
    """A state whose length changes, with a step that observes nothing and noise that is singular."""
    rng, size, steps = np.random.default_rng(seed), free + 2, []
    root = rng.standard_normal((size, size))
    start = rng.standard_normal(size), root @ root.T
    for carried, observed in ((3, 2), (0, 0), (2, 3), (4, 1), (1, 2)):
        rows, variance = carried + observed, rng.random(free) * (np.arange(free) > 0)
        loading, own = rng.standard_normal((rows, free)), rng.standard_normal((rows, max(observed, 1)))
        transition, coupled = (
            sparse.csr_array(rng.standard_normal((free, free)) / 2),
            rng.standard_normal((rows, size)) / 2,
        )
        noise = loading * variance, loading * variance @ loading.T + own @ own.T
        steps.append(
            Step(transition, variance, coupled, *noise, rng.standard_normal(free + rows), rng.standard_normal(observed))
        )
        size = free + carried
    return *start, steps


def conditioned(mean, covariance, steps, seen):
    """All states' joint mean and covariance given the first `seen` steps' observations, by dense algebra."""
    noises = [np.block([[np.diag(s.free_variance), s.cross.T], [s.cross, s.covariance]]) for s in steps]
    sources, used = linalg.block_diag(covariance, *noises), mean.size
    pick = np.eye(len(sources))
    states, observations = [(mean, pick[:used])], []
    for step in steps:
        centre = step.forward(states[-1][0]) + step.offset
        weights = step.forward(states[-1][1]) + pick[used : used + centre.size]
        used += centre.size
        states.append((centre[: step.size], weights[: step.size]))
        observations.append((step.observed - centre[step.size :], weights[step.size :]))
    (centre, a), (residual, b) = (
        [np.concatenate(part) for part in zip(*items)] for items in (states, observations[:seen])
    )
    gain = a @ sources @ b.T @ np.linalg.inv(b @ sources @ b.T)
    likelihood = stats.multivariate_normal(cov=b @ sources @ b.T).logpdf(residual)
    return centre + gain @ residual, a @ sources @ a.T - gain @ b @ sources @ a.T, likelihood


@pytest.mark.parametrize("free", [0, 3])
@pytest.mark.parametrize(("kept_bytes", "for_smoothing"), [(2**30, True), (2**30, False), (0, True), (0, False)])
def test_filter_and_smoother_equal_dense_conditioning(free, kept_bytes, for_smoothing, monkeypatch):
    monkeypatch.setattr(gaussian, "KEPT_COVARIANCE_BYTES", kept_bytes)
    system = random_system(free)
    chain = GaussianChain(*system, for_smoothing=for_smoothing)
    mean, covariance, likelihood = conditioned(*system, 5)
    np.testing.assert_allclose(np.concatenate(chain.smoother_means()), mean, atol=1e-10)
    assert chain.log_likelihood == pytest.approx(likelihood, abs=1e-10)
    bounds, numbers = np.cumsum([0, *map(len, chain.filter_means)]), []
    for number, filtered, smoothed in chain.covariances(lambda _: slice(None)):
        own = slice(*bounds[number : number + 2])
        np.testing.assert_allclose(smoothed, covariance[own, own], atol=1e-10)
        if number:
            so_far = conditioned(*system, number)
            np.testing.assert_allclose(chain.filter_means[number], so_far[0][own], atol=1e-10)
            np.testing.assert_allclose(filtered, so_far[1][own, own], atol=1e-10)
        numbers.append(number)
    assert numbers == [5, 4, 3, 2, 1, 0]


@pytest.mark.parametrize("free", [0, 3])
def test_samples_have_the_covariance_at_every_lag(free):
    system, count = random_system(free), 20000
    draws = np.concatenate(GaussianChain(*system).fluctuations([np.random.default_rng(1)] * count))
    covariance = conditioned(*system, 5)[1]
    spread = np.sqrt(abs(np.diag(covariance))) + 1e-4
    assert abs(draws.mean(axis=1) / spread).max() < 4.5 / np.sqrt(count)
    assert abs((draws @ draws.T / count - covariance) / np.outer(spread, spread)).max() < 6 / np.sqrt(count)


def test_the_discrete_solution_converges_to_the_continuous_equations():
    """dX = A Y dt + B dW and dY = (f + a Y) dt + b dW, for a smooth observed X."""
    a, forcing = np.array([[-0.5, 1.0], [-1.0, -0.3]]), np.array([0.2, -0.1])
    bb, observation_noise, duration = np.diag([0.5, 0.2]), 0.1, 2.0

    def observed(t):
        return np.sin(2 * t) + t / 2

    def sensitivity(t):
        return np.array([np.cos(observed(t)), 1.0])

    fine, means, covariances = 1e-4, [np.zeros(2)], [np.eye(2)]
    for t in np.arange(0, duration, fine):
        mu, r, row = means[-1], covariances[-1], sensitivity(t)
        gain = r @ row / observation_noise
        means.append(mu + (forcing + a @ mu) * fine + gain * (observed(t + fine) - observed(t) - row @ mu * fine))
        covariances.append(r + (a @ r + r @ a.T + bb - np.outer(gain, row @ r)) * fine)
    mu, r = means[-1], covariances[-1]
    for filter_mean, filter_covariance in zip(means[:0:-1], covariances[:0:-1]):
        pull = bb @ np.linalg.inv(filter_covariance)
        mu = mu + (-forcing - a @ mu + pull @ (filter_mean - mu)) * fine
        r = r + (bb - (a + pull) @ r - r @ (a + pull).T) * fine
    continuous = np.concatenate([means[-1], covariances[-1].ravel(), mu, r.ravel()])

    def error(count):
        dt, steps = duration / count, []
        for t in np.arange(count) * dt:
            drift, noise = np.zeros((2, 4, 4))
            drift[:2, :2], drift[2, :2], drift[:2, 3] = a, sensitivity(t + dt / 2), forcing
            noise[:2, :2], noise[2, 2] = bb, observation_noise
            both = linalg.expm(np.block([[-drift, noise], [0 * drift, drift.T]]) * dt)
            matrix = both[4:, 4:].T
            increment = np.array([observed(t + dt) - observed(t)])
            steps.append(dense_step(matrix[:3, :2], matrix[:3, 3], (matrix @ both[:4, 4:])[:3, :3], increment))
        chain = GaussianChain(np.zeros(2), np.eye(2), steps)
        last, *_, first = chain.covariances(lambda _: slice(None))
        discrete = np.concatenate(
            [chain.filter_means[-1], last[1].ravel(), chain.smoother_means()[0], first[2].ravel()]
        )
        return abs(discrete - continuous).max()

    errors = [error(count) for count in (5, 10, 80)]
    assert errors[0] > 3 * errors[1] > 60 * errors[2]
    assert errors[2] < 1e-3
