import numpy as np
import pytest
from scipy import linalg, sparse, stats

from tests.seeds import shifted
from xeddy.estimation.gaussian import filter as filter_module
from xeddy.estimation.gaussian.block_diagonal import BlockDiagonal
from xeddy.estimation.gaussian.filter import Filter
from xeddy.estimation.gaussian.sampler import Sampler
from xeddy.estimation.gaussian.smoother import smooth_covariances, smooth_means
from xeddy.estimation.gaussian.step import Step, dense_step

# The sizes of the free noise's blocks: none, independent numbers, and modes with several states.
BLOCKS = [(), (1, 1, 1), (2, 1, 3)]


def random_blocks(sizes, rng):
    """Return a covariance whose first block has no noise, and whose larger blocks are singular."""
    roots = [rng.standard_normal((size, max(size - 1, 1))) for size in sizes]
    if roots:
        roots[0][:] = 0
    return BlockDiagonal(*[(root @ root.T)[None] for root in roots])


def random_system(blocks):
    """Return the first mean, the first covariance and the steps of a model with every awkward case.

    Its state's length changes, one step observes nothing, and its noise is singular.
    """
    rng = np.random.default_rng(shifted(0))
    free = sum(blocks)
    size = free + 2
    root = rng.standard_normal((size, size))
    initial_mean = rng.standard_normal(size)
    steps = []
    for carried, observed in ((3, 2), (0, 0), (2, 3), (4, 1), (1, 2)):
        rows = carried + observed
        state_cov = random_blocks(blocks, rng)
        on_free_noise = rng.standard_normal((rows, free))
        on_other_noise = rng.standard_normal((rows, max(observed, 1)))
        cross_cov = on_free_noise @ state_cov.matrix.toarray()
        step = Step(
            transition=sparse.csr_array(rng.standard_normal((free, free)) / 2),
            state_cov=state_cov,
            coupling=rng.standard_normal((rows, size)) / 2,
            cross_cov=cross_cov,
            coupled_cov=cross_cov @ on_free_noise.T + on_other_noise @ on_other_noise.T,
            intercept=rng.standard_normal(free + rows),
            observed=rng.standard_normal(observed),
        )
        steps.append(step)
        size = free + carried
    return initial_mean, root @ root.T, steps


def conditioned(mean, covariance, steps, seen):
    """Return all states' joint mean and covariance, given the first `seen` steps' observations, by dense algebra.

    The third result is the log likelihood of those observations.
    """
    # Every state and observation is a mean plus weights times the sources: the first state and each step's noise.
    noises = [np.block([[s.state_cov.matrix.toarray(), s.cross_cov.T], [s.cross_cov, s.coupled_cov]]) for s in steps]
    source_cov = linalg.block_diag(covariance, *noises)
    identity = np.eye(len(source_cov))
    sources_used = mean.size
    state_means, state_weights = [mean], [identity[:sources_used]]
    residuals, observed_weights = [], []
    for step in steps:
        joint_mean = step.apply(state_means[-1]) + step.intercept
        joint_weights = step.apply(state_weights[-1]) + identity[sources_used : sources_used + joint_mean.size]
        sources_used += joint_mean.size
        state_means.append(joint_mean[: step.next_size])
        state_weights.append(joint_weights[: step.next_size])
        residuals.append(step.observed - joint_mean[step.next_size :])
        observed_weights.append(joint_weights[step.next_size :])
    a, b = np.concatenate(state_weights), np.concatenate(observed_weights[:seen])
    residual = np.concatenate(residuals[:seen])
    gain = a @ source_cov @ b.T @ np.linalg.inv(b @ source_cov @ b.T)
    likelihood = stats.multivariate_normal(cov=b @ source_cov @ b.T).logpdf(residual)
    return np.concatenate(state_means) + gain @ residual, a @ source_cov @ a.T - gain @ b @ source_cov @ a.T, likelihood


@pytest.mark.parametrize("blocks", BLOCKS)
@pytest.mark.parametrize(("kept_bytes", "keep_covariances"), [(2**30, True), (2**30, False), (0, True), (0, False)])
def test_filter_and_smoother_equal_dense_conditioning(blocks, kept_bytes, keep_covariances, monkeypatch):
    monkeypatch.setattr(filter_module, "KEPT_COVARIANCE_BYTES", kept_bytes)
    system = random_system(blocks)
    chain = Filter(*system, keep_covariances=keep_covariances)
    mean, covariance, likelihood = conditioned(*system, 5)
    np.testing.assert_allclose(np.concatenate(smooth_means(chain)), mean, atol=1e-10)
    assert chain.log_likelihood == pytest.approx(likelihood, abs=1e-10)
    bounds = np.cumsum([0, *map(len, chain.means)])
    numbers = []
    for number, filtered, smoothed in smooth_covariances(chain, lambda _: slice(None)):
        rows = slice(*bounds[number : number + 2])
        np.testing.assert_allclose(smoothed, covariance[rows, rows], atol=1e-10)
        if number:
            mean_so_far, covariance_so_far, _ = conditioned(*system, number)
            np.testing.assert_allclose(chain.means[number], mean_so_far[rows], atol=1e-10)
            np.testing.assert_allclose(filtered, covariance_so_far[rows, rows], atol=1e-10)
        numbers.append(number)
    assert numbers == [5, 4, 3, 2, 1, 0]


@pytest.mark.parametrize("blocks", BLOCKS)
def test_samples_have_the_covariance_at_every_lag(blocks):
    system = random_system(blocks)
    count = 20000
    draws = np.concatenate(Sampler(Filter(*system)).draw_fluctuations([np.random.default_rng(shifted(1))] * count))
    covariance = conditioned(*system, 5)[1]
    spread = np.sqrt(abs(np.diag(covariance))) + 1e-4
    assert abs(draws.mean(axis=1) / spread).max() < 4.5 / np.sqrt(count)
    assert abs((draws @ draws.T / count - covariance) / np.outer(spread, spread)).max() < 6 / np.sqrt(count)


def test_the_discrete_solution_converges_to_the_continuous_equations():
    """dX = A Y dt + B dW and dY = (f + a Y) dt + b dW, for a smooth observed X."""
    a = np.array([[-0.5, 1.0], [-1.0, -0.3]])
    forcing = np.array([0.2, -0.1])
    bb = np.diag([0.5, 0.2])
    observation_noise = 0.1
    duration = 2.0

    def observed(t):
        return np.sin(2 * t) + t / 2

    def sensitivity(t):
        return np.array([np.cos(observed(t)), 1.0])

    fine = 1e-4
    means, covariances = [np.zeros(2)], [np.eye(2)]
    for t in np.arange(0, duration, fine):
        mu, r, row = means[-1], covariances[-1], sensitivity(t)
        gain = r @ row / observation_noise
        means.append(mu + (forcing + a @ mu) * fine + gain * (observed(t + fine) - observed(t) - row @ mu * fine))
        covariances.append(r + (a @ r + r @ a.T + bb - np.outer(gain, row @ r)) * fine)
    mu, r = means[-1], covariances[-1]
    for filter_mean, filter_covariance in zip(reversed(means[1:]), reversed(covariances[1:])):
        pull = bb @ np.linalg.inv(filter_covariance)
        mu = mu + (-forcing - a @ mu + pull @ (filter_mean - mu)) * fine
        r = r + (bb - (a + pull) @ r - r @ (a + pull).T) * fine
    continuous = np.concatenate([means[-1], covariances[-1].ravel(), mu, r.ravel()])

    def error(count):
        dt = duration / count
        steps = []
        for t in np.arange(count) * dt:
            drift, noise = np.zeros((2, 4, 4))
            # The state is Y, X and the constant 1.
            drift[:2, :2] = a
            drift[2, :2] = sensitivity(t + dt / 2)
            drift[:2, 3] = forcing
            noise[:2, :2] = bb
            noise[2, 2] = observation_noise
            both = linalg.expm(np.block([[-drift, noise], [0 * drift, drift.T]]) * dt)
            matrix = both[4:, 4:].T
            increment = np.array([observed(t + dt) - observed(t)])
            steps.append(dense_step(matrix[:3, :2], matrix[:3, 3], (matrix @ both[:4, 4:])[:3, :3], increment))
        chain = Filter(np.zeros(2), np.eye(2), steps)
        last, *_, first = smooth_covariances(chain, lambda _: slice(None))
        discrete = np.concatenate(
            [chain.means[-1], last.filtered.ravel(), smooth_means(chain)[0], first.smoothed.ravel()]
        )
        return abs(discrete - continuous).max()

    errors = [error(count) for count in (5, 10, 80)]
    assert errors[0] > 3 * errors[1] > 60 * errors[2]
    assert errors[2] < 1e-3


def test_a_block_whose_rows_differ_in_units_keeps_its_small_noise():
    scale = np.array([1e6, 1e-6])
    block = np.array([[1.0, 0.9], [0.9, 1.0]]) * np.outer(scale, scale)
    covariance = BlockDiagonal(block[None])
    np.testing.assert_allclose((covariance.root @ covariance.root.T).toarray(), block, rtol=1e-12)
    np.testing.assert_allclose((covariance.inverse_root @ covariance.root).toarray(), np.eye(2), atol=1e-12)
