"""The filter, smoother and sampler at the paper's size, against explicit steps of the continuous equations."""

from dataclasses import replace

import numpy as np

import xeddy
from benchmarks.measure import Result, one_time
from xeddy.estimation.floes.model import MEMBERS_PER_BATCH, FloeModel
from xeddy.estimation.floes.preparation import fit_model, read_fixes
from xeddy.estimation.floes.settings import Settings
from xeddy.estimation.floes.smoothing import smooth
from xeddy.experiments.spin_up import starting_point
from xeddy.io.notes import Notes

EXPLICIT_STEP, TIMED_STEPS = 800.0, 24


def explicit_step_seconds(unknowns: int = 648, observed: int = 120, members: int = 100) -> float:
    """One Euler step each of the paper's filter, smoother and sampler, on 528 modes and 40 floes."""
    rng = np.random.default_rng(0)

    def random(*shape: int) -> np.ndarray:
        return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / unknowns

    a, big_a, noise, dt = random(unknowns, unknowns), random(observed, unknowns), np.ones(unknowns), 1e-3
    filtered, smoothed, samples = (
        np.eye(unknowns, dtype=complex),
        np.eye(unknowns, dtype=complex),
        random(unknowns, members),
    )

    def step() -> None:
        spread, seen = a @ filtered, big_a @ filtered
        filtered[:] += (spread + spread.conj().T + np.diag(noise) - seen.conj().T @ seen) * dt
        pull = a + noise[:, None] * np.linalg.inv(filtered)
        pulled = pull @ smoothed
        smoothed[:] += (np.diag(noise) - pulled - pulled.conj().T) * dt
        samples[:] += -pull @ samples * dt + random(unknowns, members) * np.sqrt(dt)

    step()
    return one_time(lambda: [step() for _ in range(TIMED_STEPS)]) / TIMED_STEPS


def seconds_for(model: FloeModel, members: int) -> tuple[float, float]:
    """Of the filter and smoother, and of drawing the members' Fourier coefficients."""
    fresh = FloeModel(replace(model.system), model.epoch)
    smoothing = one_time(lambda: smooth(fresh))
    return smoothing, one_time(
        lambda: [fresh.draw_fluctuations(0, batch) for batch in range(members // MEMBERS_PER_BATCH)]
    )


def run() -> list[Result]:
    prior = starting_point()[1]
    fixes = xeddy.Floes.random(40, seed=0).drift(
        prior.simulate("200 days", step="6 hours", seed=0, shape=(64, 64)), seed=0
    )
    models = {}
    for days in (10, 100, 200):
        settings = Settings(prior=prior, noise=0.01, angles=False, end=fixes.time[days])
        models[days] = fit_model(read_fixes(fixes, settings, Notes()), settings, Notes())
    seconds_for(models[10], 25)
    paper = min((seconds_for(models[100], 100) for _ in range(2)), key=sum)
    explicit = explicit_step_seconds() * 100 * 86400 / EXPLICIT_STEP
    detail = f"{paper[0]:.1f} + {paper[1]:.1f} s against {explicit:.0f} s"
    return [
        Result("filter, smoother and 100 samples, speed over explicit steps", explicit / sum(paper), ">= 200", detail),
        Result("twice the days, time", sum(seconds_for(models[200], 100)) / sum(paper), "about 2", ""),
        Result("twice the members, time of sampling", seconds_for(models[100], 200)[1] / paper[1], "about 2", ""),
    ]
