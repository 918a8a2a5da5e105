"""The filter, smoother and sampler at the paper's size, against statsmodels on the same linear system."""

from dataclasses import replace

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

DAYS, MEMBERS, TIMED_DRAWS = 20, 100, 2


def as_statsmodels(filtered: Filter) -> SimulationSmoother:
    """Each step's rows [z'; y] are the state, padded with zeros, so that y is observed exactly."""
    steps, observed = filtered.steps, filtered.steps[0].observed.size
    size = max(step.intercept.size for step in steps)
    transition, state_cov = np.zeros((2, size, size, len(steps) + 1))
    intercept, before = np.zeros((size, len(steps) + 1)), len(filtered.initial_cov)
    for number, step in enumerate(steps):
        rows = np.r_[: step.next_size, size - observed : size]
        transition[rows, :before, number] = step.apply(np.eye(before))
        state_cov[np.ix_(rows, rows, [number])] = step.apply_noise_cov(np.eye(rows.size))[..., None]
        intercept[rows, number], before = step.intercept, step.next_size
    # Its sampler needs a Cholesky factor of each step's noise.
    state_cov[np.arange(size), np.arange(size)] *= 1 + 1e-9
    state_cov[np.arange(size), np.arange(size)] += 1e-20
    model = SimulationSmoother(observed, size, size)
    model.bind(np.array([np.full(observed, np.nan), *(step.observed for step in steps)]))
    model["design"], model["selection"] = np.eye(size)[size - observed :], np.eye(size)
    model["transition"], model["state_cov"], model["state_intercept"] = transition, state_cov, intercept
    model["obs_cov"] = 1e-6 * np.eye(observed)
    model.initialize_known(
        np.zeros(size), np.diag(np.pad(np.diag(filtered.initial_cov), (0, size - len(filtered.initial_cov))) + 1e-20)
    )
    return model


def seconds_for(model: FloeModel, members: int) -> tuple[float, float]:
    """Of building the system and smoothing, and of drawing the members' Fourier coefficients."""
    fresh = FloeModel(replace(model.system), model.epoch)
    smoothing = one_time(lambda: smooth(fresh))
    batches = range(members // MEMBERS_PER_BATCH)
    return smoothing, one_time(lambda: [fresh.draw_fluctuations(0, batch) for batch in batches])


def against_statsmodels(model: FloeModel) -> list[Result]:
    ours = min((seconds_for(model, MEMBERS) for _ in range(3)), key=sum)
    filtered = model.run_filter()
    peer, smoothed = as_statsmodels(filtered), []
    smoothing = one_time(lambda: smoothed.append(peer.smooth()))
    sampler = peer.simulation_smoother(simulation_output=SIMULATION_STATE)
    sampler.simulate()
    drawing = one_time(lambda: [sampler.simulate() for _ in range(TIMED_DRAWS)]) / TIMED_DRAWS * MEMBERS
    size = len(filtered.initial_cov)
    means = np.array([state[:size] for state in smooth_means(filtered)])
    difference = abs(smoothed[0].smoothed_state[:size].T - means).max() / abs(means).max()
    return [
        Result(
            "filter and smoother, speed over statsmodels",
            smoothing / ours[0],
            "",
            f"{ours[0]:.2f} s against {smoothing:.1f} s for {DAYS} days; the means differ by {difference:.0e}",
        ),
        Result(
            f"{MEMBERS} samples, speed over statsmodels",
            drawing / ours[1],
            "",
            f"{ours[1]:.2f} s against {drawing:.0f} s, scaled from {TIMED_DRAWS} draws",
        ),
    ]


def run() -> list[Result]:
    prior = starting_point()[1]
    ocean = prior.simulate("200 days", step="6 hours", seed=0, shape=(64, 64))
    fixes, models = xeddy.Floes.random(40, seed=0).drift(ocean, seed=0), {}
    for days in (DAYS, 100, 200):
        settings = AssimilationSettings(prior=prior, noise=0.01, angles=False, screen=False, end=fixes.time[days])
        models[days] = fit_model(read_fixes(fixes, settings, Notes()), settings, Notes())
    results = against_statsmodels(models[DAYS])
    paper = min((seconds_for(models[100], MEMBERS) for _ in range(2)), key=sum)
    detail = f"100 days take {paper[0]:.1f} + {paper[1]:.1f} s"
    return [
        *results,
        Result("twice the days, time", sum(seconds_for(models[200], MEMBERS)) / sum(paper), "about 2", detail),
        Result(
            "twice the members, time of sampling", seconds_for(models[100], 2 * MEMBERS)[1] / paper[1], "about 2", ""
        ),
    ]
