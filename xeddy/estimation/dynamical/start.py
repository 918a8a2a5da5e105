"""The first members: the linear smoother's, with the small scales and the lower layer of a spun-up ocean."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from xeddy.core.streams import Stream, generator
from xeddy.errors import InputError
from xeddy.estimation.dynamical.ocean import spectrum_of
from xeddy.estimation.dynamical.setup import Job
from xeddy.estimation.floes.model import MEMBERS_PER_BATCH, FloeModel
from xeddy.estimation.floes.noise_level import fit_noise
from xeddy.estimation.gaussian.smoother import smooth_means
from xeddy.estimation.priors.prior import Prior, as_complex
from xeddy.io.notes import Notes


def prior_anomalies(prior: Prior, members: int, rng: np.random.Generator) -> np.ndarray:
    """(member, mode)"""
    return as_complex(rng.standard_normal((members, prior.kx.size, 2))) * np.sqrt(prior.variance / 2)


def in_upper_layer(job: Job, amplitudes: np.ndarray) -> np.ndarray:
    """The state in which the upper layer has these (member, mode) amplitudes, and the lower one rests."""
    upper = spectrum_of(amplitudes, job.prior.kx, job.prior.ky, job.ocean.size)
    return job.oceans.potential_vorticity(np.stack([upper, np.zeros_like(upper)], axis=1))


def first_members(job: Job, in_parallel: Callable[..., object], notes: Notes) -> np.ndarray:
    """The ocean's state. `in_parallel` is like `map`."""
    prior, oceans, rng = job.prior, job.oceans, generator(job.seed, Stream.SMOOTHER_START)
    free = oceans.stream_function(_spun_up(job, rng, in_parallel))
    upper, lower = free[:, 0], free[:, 1]
    tiny = np.finfo(np.float32).tiny
    lower_per_upper = (lower * upper.conj()).mean(axis=0) / ((abs(upper) ** 2).mean(axis=0) + tiny)

    # The equations are the same everywhere, so a shifted copy of a run is another run.
    x, y = rng.uniform(0, oceans.side, (2, job.members, 1, 1, 1)).astype(np.float32)
    psi = free[np.arange(job.members) % len(free)] * np.exp(1j * oceans.kx * x) * np.exp(1j * oceans.ky[:, None] * y)
    change = _first_amplitudes(job, rng, notes) - psi[:, 0, prior.ky, prior.kx]
    change = spectrum_of(change, prior.kx, prior.ky, oceans.size)
    psi[:, 0] += change
    psi[:, 1] += change * lower_per_upper
    return oceans.potential_vorticity(psi)


def _spun_up(job: Job, rng: np.random.Generator, in_parallel: Callable[..., object]) -> np.ndarray:
    q = in_upper_layer(job, prior_anomalies(job.prior, min(job.members, job.tuning.spun_up_members), rng))
    time_steps = math.ceil(job.tuning.spin_up / job.turnovers_per_step * job.time_steps)
    in_parallel(lambda member: job.oceans.advance(q[member : member + 1], time_steps), range(len(q)))
    job.check_stable(q, None)
    return q


def _first_amplitudes(job: Job, rng: np.random.Generator, notes: Notes) -> np.ndarray:
    """(member, mode) at the first time, given the first days' fixes.

    Members that start from the prior alone differ so much that their updates are far from linear, and take weeks to
    find the flow.
    """
    whole, prior = job.system, job.prior
    fixes, clock, steps = whole.fixes, whole.clock, job.first_look
    system = replace(whole, fixes=fixes[fixes["t"] <= (steps + 1e-6) * clock.step], clock=clock._replace(steps=steps))
    try:
        system.check_size()
    except InputError:
        notes.tell("The first members are the prior's, since the linear smoother's would not fit in memory.")
        return prior.mean + prior_anomalies(prior, job.members, rng)
    known = {name: getattr(whole.parameters, name) for name in ("drift_speed", "mean_speed")}
    model = FloeModel(fit_noise(system, known), job.epoch)
    mean = smooth_means(model.run_filter())[0][: 2 * prior.kx.size].view(complex) + prior.mean
    batches = range(math.ceil(job.members / MEMBERS_PER_BATCH))
    drawn = np.concatenate([model.draw_fluctuations(job.seed, batch)[:, 0] for batch in batches])[: job.members]
    return mean + job.tuning.first_inflation * (drawn - drawn.mean(axis=0))
