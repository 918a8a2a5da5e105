"""Runs every member, with its floes, through one step."""

from collections.abc import Callable

import numpy as np

from xeddy.estimation.dynamical.floes import MOTION, Carrying, carry, discs_of
from xeddy.estimation.dynamical.schedule import ANGLE, Sightings, Stretch, at_sightings
from xeddy.estimation.dynamical.setup import Job
from xeddy.estimation.dynamical.start import in_upper_layer, prior_anomalies
from xeddy.estimation.dynamical.state import DRIFT, MEAN_FLOW, WIND_FACTOR, State
from xeddy.estimation.priors.prior import as_complex, as_parts

# So many cells of all members together stay in the processor's cache, and still hide the cost of each call.
_CELLS_PER_BATCH = 2 * 128**2


def batches_of(job: Job) -> list[slice]:
    size = max(1, _CELLS_PER_BATCH // job.ocean.size**2)
    return [slice(start, start + size) for start in range(0, job.members, size)]


def forecast(
    job: Job, state: State, stretch: Stretch, rng: np.random.Generator, in_parallel: Callable[..., object]
) -> np.ndarray:
    """Move `state` on. Returns what each member predicts of the step's sightings, as (member, sighting)."""
    _add_noise(job, state, rng)
    _launch_floes(job, state, stretch, rng)
    oceans, constants, cell = job.oceans, job.system.constants, job.oceans.side / job.oceans.size
    discs = discs_of(stretch.radius, cell, constants.usual_radius)
    carrying = Carrying(discs, stretch.begins, stretch.wind, _alpha(job), constants.wind_slip, oceans.time_step, cell)
    direct, wind_factor = _direct_rates(job, state, stretch, rng), state.common[:, WIND_FACTOR].copy()
    path = np.empty((job.members, job.time_steps + 1, stretch.tracks.size, 3))

    def advance(members: slice) -> None:
        own = direct[members], wind_factor[members], state.floes[members], np.empty_like(direct[members]), path[members]
        oceans.advance(state.q[members], job.time_steps, lambda done, velocity: carry(carrying, done, velocity, *own))

    in_parallel(advance, batches_of(job))
    state.step += 1
    job.check_stable(state.q, state.step)

    anchors = stretch.anchors
    shift = anchors.value + errors_of(job, anchors) * centred_noise(rng, job.members, anchors.value.size)
    shift -= at_sightings(path, anchors)
    state.floes[:, anchors.floe, anchors.axis] += shift
    path[:, :, anchors.floe, anchors.axis] += shift[:, None]
    return at_sightings(path, stretch.sightings)


def errors_of(job: Job, sightings: Sightings) -> np.ndarray:
    return np.where(sightings.axis == ANGLE, job.system.parameters.angle_error, job.system.parameters.position_error)


def centred_noise(rng: np.random.Generator, members: int, *shape: int) -> np.ndarray:
    """Standard normal numbers whose mean over the members is zero, so that they leave the estimate alone."""
    noise = rng.standard_normal((members, *shape))
    return (noise - noise.mean(axis=0)) * np.sqrt(members / (members - 1))


def first_common(job: Job, rng: np.random.Generator) -> np.ndarray:
    parameters = job.system.parameters
    wind = job.system.constants.wind_factor_spread if parameters.wind else 0.0
    spreads = np.array([parameters.mean_speed / np.sqrt(2), parameters.drift_speed / np.sqrt(2), wind])
    return spreads * as_complex(centred_noise(rng, job.members, 3, 2))


def _alpha(job: Job) -> float:
    thickness = job.system.parameters.thickness
    return job.system.constants.drag / thickness if thickness > 0 else np.inf


def _add_noise(job: Job, state: State, rng: np.random.Generator) -> None:
    tuning, parameters = job.tuning, job.system.parameters
    factor = np.clip(1 + tuning.noise_per_misfit * (state.misfit - tuning.allowed_misfit), 1, tuning.most_noise)
    drawn = prior_anomalies(job.prior, job.members, rng)
    state.q += in_upper_layer(
        job, tuning.noise * factor * np.sqrt(job.turnovers_per_step) * (drawn - drawn.mean(axis=0))
    )

    kept = np.exp(-job.system.clock.step / parameters.drift_time)
    fresh = parameters.drift_speed * np.sqrt((1 - kept**2) / 2) * as_complex(centred_noise(rng, job.members, 2))
    state.common[:, DRIFT] = kept * state.common[:, DRIFT] + fresh


def _launch_floes(job: Job, state: State, stretch: Stretch, rng: np.random.Generator) -> None:
    """Drop the floes that have ended, and give each new one its first fix and the slip that is usual."""
    constants, is_new = job.system.constants, stretch.begins >= 0
    floes = np.zeros((job.members, stretch.tracks.size, 6))
    floes[:, ~is_new] = state.floes[:, np.searchsorted(state.tracks, stretch.tracks[~is_new])]
    slip = np.sqrt(constants.usual_acceleration / _alpha(job)) / 2
    spin_slip = np.sqrt(constants.usual_angular_acceleration / (_alpha(job) * constants.usual_radius))
    floes[:, is_new, MOTION] = [slip, slip, spin_slip] * centred_noise(rng, job.members, is_new.sum(), 3)
    floes[:, is_new, :2] = stretch.last_place[is_new]
    state.tracks, state.floes = stretch.tracks, floes


def _direct_rates(job: Job, state: State, stretch: Stretch, rng: np.random.Generator) -> np.ndarray:
    """(member, floe, 3): the common motion, and each floe's own error for this step."""
    tuning, step = job.tuning, job.system.clock.step
    # These errors last about half a turnover. Those of shorter steps are drawn afresh, and so must be larger.
    lasting = 1 / np.sqrt(min(2 * job.turnovers_per_step, 1))
    speed = lasting * np.hypot(job.system.parameters.noise, (stretch.radius > 0) * tuning.shape_speed * job.prior.speed)
    spin = np.full(speed.size, lasting * tuning.shape_spin * job.turnovers_per_step / step)
    rates = np.column_stack([speed, speed, spin]) * centred_noise(rng, job.members, speed.size, 3)
    rates[..., :2] += as_parts(state.common[:, MEAN_FLOW] + state.common[:, DRIFT])[:, None]
    return rates
