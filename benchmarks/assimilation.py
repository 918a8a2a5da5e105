"""The filter, smoother and sampler at the paper's size, against statsmodels on the same linear system."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from statsmodels.tsa.statespace.simulation_smoother import SIMULATION_STATE, SimulationSmoother

import xeddy
from benchmarks.measure import Result, one_time
from xeddy.estimation.floes.model import MEMBERS_PER_BATCH, FloeModel
from xeddy.estimation.floes.preparation import fit_model, read_fixes
from xeddy.estimation.floes.settings import AssimilationSettings
from xeddy.estimation.floes.smoothing import smooth
from xeddy.estimation.gaussian.filter import Filter
from xeddy.estimation.gaussian.smoother import smooth_means
from xeddy.experiments.spin_up import starting_point
from xeddy.io.notes import Notes

DAYS = 20
MEMBERS = 100
# statsmodels is too slow to draw all the members, so its time is scaled from this many.
TIMED_DRAWS = 2
# Its sampler needs a Cholesky factor of each covariance, so variances are raised by this share and this amount.
RELATIVE_JITTER = 1e-9
ABSOLUTE_JITTER = 1e-20


class Seconds(NamedTuple):
    """The time that xeddy takes for one model."""

    smoothing: float  # building the system, filtering and smoothing
    sampling: float  # drawing the members' Fourier coefficients


def as_statsmodels(filtered: Filter) -> SimulationSmoother:
    """Return the same model for statsmodels, whose state has a fixed length.

    Its state is each step's joint vector [z'; y], with zeros between the two, so that y is observed exactly.
    """
    steps = filtered.steps
    observed_size = steps[0].observed.size
    size = max(step.intercept.size for step in steps)
    transition = np.zeros((size, size, len(steps) + 1))
    state_cov = np.zeros_like(transition)
    intercept = np.zeros((size, len(steps) + 1))
    previous_size = len(filtered.initial_cov)
    for number, step in enumerate(steps):
        rows = np.r_[: step.next_size, size - observed_size : size]
        transition[rows, :previous_size, number] = step.apply(np.eye(previous_size))
        state_cov[np.ix_(rows, rows, [number])] = step.apply_noise_cov(np.eye(rows.size))[..., None]
        intercept[rows, number] = step.intercept
        previous_size = step.next_size
    diagonal = np.diag_indices(size)
    state_cov[diagonal] = state_cov[diagonal] * (1 + RELATIVE_JITTER) + ABSOLUTE_JITTER

    model = SimulationSmoother(observed_size, size, size)
    model.bind(np.array([np.full(observed_size, np.nan), *(step.observed for step in steps)]))
    model["design"] = np.eye(size)[size - observed_size :]
    model["obs_cov"] = 1e-6 * np.eye(observed_size)
    model["selection"] = np.eye(size)
    model["transition"] = transition
    model["state_cov"] = state_cov
    model["state_intercept"] = intercept
    initial_variance = np.pad(np.diag(filtered.initial_cov), (0, size - len(filtered.initial_cov)))
    model.initialize_known(np.zeros(size), np.diag(initial_variance + ABSOLUTE_JITTER))
    return model


def seconds_for(model: FloeModel, members: int) -> Seconds:
    """Time the smoother and the sampler on a copy of `model` that has nothing cached."""
    fresh = FloeModel(replace(model.system), model.epoch)
    batches = range(members // MEMBERS_PER_BATCH)
    smoothing = one_time(lambda: smooth(fresh))
    sampling = one_time(lambda: [fresh.draw_fluctuations(0, batch) for batch in batches])
    return Seconds(smoothing, sampling)


def against_statsmodels(model: FloeModel) -> list[Result]:
    """Return how many times faster than statsmodels the smoother and the sampler are, and how the means differ."""
    ours = min((seconds_for(model, MEMBERS) for _ in range(3)), key=sum)
    filtered = model.run_filter()
    peer = as_statsmodels(filtered)
    peer_results = []
    peer_smoothing = one_time(lambda: peer_results.append(peer.smooth()))
    sampler = peer.simulation_smoother(simulation_output=SIMULATION_STATE)
    # The first draw sets the sampler up, so it is not timed.
    sampler.simulate()
    peer_sampling = one_time(lambda: [sampler.simulate() for _ in range(TIMED_DRAWS)]) / TIMED_DRAWS * MEMBERS

    size = len(filtered.initial_cov)
    means = np.array([state[:size] for state in smooth_means(filtered)])
    difference = abs(peer_results[0].smoothed_state[:size].T - means).max() / abs(means).max()
    return [
        Result(
            "filter and smoother, speed over statsmodels",
            peer_smoothing / ours.smoothing,
            "",
            f"{ours.smoothing:.2f} s against {peer_smoothing:.1f} s for {DAYS} days; "
            f"the means differ by {difference:.0e}",
        ),
        Result(
            f"{MEMBERS} samples, speed over statsmodels",
            peer_sampling / ours.sampling,
            "",
            f"{ours.sampling:.2f} s against {peer_sampling:.0f} s, scaled from {TIMED_DRAWS} draws",
        ),
    ]


def run() -> list[Result]:
    """Compare with statsmodels on a short record, and measure how the time grows with the days and the members."""
    prior = starting_point()[1]
    ocean = prior.simulate("200 days", step="6 hours", seed=0, shape=(64, 64))
    fixes = xeddy.Floes.random(40, seed=0).drift(ocean, seed=0)
    models = {}
    for days in (DAYS, 100, 200):
        settings = AssimilationSettings(prior=prior, noise=0.01, angles=False, screen=False, end=fixes.time[days])
        models[days] = fit_model(read_fixes(fixes, settings, Notes()), settings, Notes())
    results = against_statsmodels(models[DAYS])

    paper_size = min((seconds_for(models[100], MEMBERS) for _ in range(2)), key=sum)
    twice_the_days = seconds_for(models[200], MEMBERS)
    twice_the_members = seconds_for(models[100], 2 * MEMBERS)
    detail = f"100 days take {paper_size.smoothing:.1f} + {paper_size.sampling:.1f} s"
    return [
        *results,
        Result("twice the days, time", sum(twice_the_days) / sum(paper_size), "about 2", detail),
        Result("twice the members, time of sampling", twice_the_members.sampling / paper_size.sampling, "about 2", ""),
    ]
