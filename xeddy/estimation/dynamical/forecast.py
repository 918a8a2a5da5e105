"""The first half of a step: runs every member, with its floes, up to the next update.

`state.py` defines a floe's pose and the common motion, `schedule.py` the anchors, `drag.py` the slip, and `tuning.py`
a turnover and the misfit.
"""

from functools import partial

import numpy as np

from xeddy.estimation.dynamical.drag import DragConditions, DriftingFloes, disc_quadrature, drag_floes
from xeddy.estimation.dynamical.draws import centred_noise, prior_anomalies
from xeddy.estimation.dynamical.modes import pv_of_modes
from xeddy.estimation.dynamical.schedule import ALREADY_AFLOAT, FloeObservations, FloesInStep, at_observations
from xeddy.estimation.dynamical.setup import ParallelMap, SmootherSetup
from xeddy.estimation.dynamical.state import (
    DRIFT,
    FLOE_STATE_SIZE,
    MEAN_FLOW,
    MOTION,
    POSITION,
    WIND_FACTOR,
    EnsembleState,
)
from xeddy.estimation.priors.prior import as_complex, as_real_and_imag

# Members are advanced in batches of this many cells. That stays in the processor's cache, and still hides the cost of
# each call.
_CELLS_PER_BATCH = 2 * 128**2


def forecast(
    setup: SmootherSetup, state: EnsembleState, afloat: FloesInStep, rng: np.random.Generator, parallel_map: ParallelMap
) -> np.ndarray:
    """Advance `state` by one step in place, and return its (member, observation) predictions of that step."""
    _add_model_noise(setup, state, rng)
    _advance_drift(setup, state, rng)
    _launch_floes(setup, state, afloat, rng)
    extra_rates = _extra_rates(setup, state, afloat, rng)
    poses = _run_members(setup, state, afloat, extra_rates, parallel_map)
    state.steps_done += 1
    setup.check_stable(state.q, state.steps_done)
    _move_onto_anchors(setup, state, poses, afloat.anchors, rng)
    return at_observations(poses, afloat.observations)


def _add_model_noise(setup: SmootherSetup, state: EnsembleState, rng: np.random.Generator) -> None:
    """Add a little of a draw from the prior to each ocean, and more while the recent misfit is high."""
    tuning = setup.tuning
    excess_misfit = state.recent_misfit - tuning.allowed_misfit
    factor = np.clip(1 + tuning.noise_per_misfit * excess_misfit, 1, tuning.max_noise_factor)
    share = tuning.model_noise * factor * np.sqrt(setup.turnovers_per_step)
    draws = prior_anomalies(setup.prior, setup.members, rng)
    state.q += pv_of_modes(share * (draws - draws.mean(axis=0)), setup.prior, setup.stepper)


def _advance_drift(setup: SmootherSetup, state: EnsembleState, rng: np.random.Generator) -> None:
    """Advance each member's common drift by one step of its first-order autoregression."""
    parameters = setup.system.parameters
    persistence = np.exp(-setup.step_seconds / parameters.drift_time)
    noise_std = parameters.drift_speed * np.sqrt((1 - persistence**2) / 2)
    noise = noise_std * as_complex(centred_noise(rng, setup.members, 2))
    state.common_motion[:, DRIFT] = persistence * state.common_motion[:, DRIFT] + noise


def _launch_floes(setup: SmootherSetup, state: EnsembleState, afloat: FloesInStep, rng: np.random.Generator) -> None:
    """Drop the floes whose tracks have ended, and give each new one its first position and a slip of the usual size."""
    is_new = afloat.launch_time_step != ALREADY_AFLOAT
    floes = np.zeros((setup.members, afloat.tracks.size, FLOE_STATE_SIZE))
    floes[:, ~is_new] = state.floes[:, np.searchsorted(state.tracks, afloat.tracks[~is_new])]

    # The square roots are the slips at which the drag gives a floe its usual accelerations. Each component of the
    # velocity is drawn with half of its slip as the standard deviation.
    constants = setup.system.constants
    alpha = _drag_constant(setup)
    slip = np.sqrt(constants.usual_acceleration / alpha) / 2
    spin_slip = np.sqrt(constants.usual_angular_acceleration / (alpha * constants.usual_radius))
    floes[:, is_new, MOTION] = [slip, slip, spin_slip] * centred_noise(rng, setup.members, is_new.sum(), 3)
    floes[:, is_new, POSITION] = afloat.last_position[is_new]
    state.tracks = afloat.tracks
    state.floes = floes


def _drag_constant(setup: SmootherSetup) -> float:
    """Return alpha of the drag law, per metre. It is infinite for drifters, which follow the water at once."""
    thickness = setup.system.parameters.thickness
    return setup.system.constants.drag / thickness if thickness > 0 else np.inf


def _extra_rates(
    setup: SmootherSetup, state: EnsembleState, afloat: FloesInStep, rng: np.random.Generator
) -> np.ndarray:
    """Return the (member, floe, 3) rates of x, y and the angle that add to the drag's during this step.

    They are the mean flow, the common drift, and a draw of each floe's model error.
    """
    tuning = setup.tuning
    # The errors last about half a turnover. Those of shorter steps are drawn afresh, and so must be larger.
    short_step_factor = 1 / np.sqrt(min(2 * setup.turnovers_per_step, 1))
    shape_error = np.where(afloat.radius > 0, tuning.shape_speed_error * setup.prior.speed, 0.0)
    speed_error = short_step_factor * np.hypot(setup.system.parameters.noise, shape_error)
    spin_error = short_step_factor * tuning.shape_spin_error * setup.turnovers_per_step / setup.step_seconds
    errors = np.column_stack([speed_error, speed_error, np.full_like(speed_error, spin_error)])

    rates = errors * centred_noise(rng, setup.members, *errors.shape)
    common_velocity = state.common_motion[:, MEAN_FLOW] + state.common_motion[:, DRIFT]
    rates[..., POSITION] += as_real_and_imag(common_velocity)[:, None]
    return rates


def _run_members(
    setup: SmootherSetup, state: EnsembleState, afloat: FloesInStep, extra_rates: np.ndarray, parallel_map: ParallelMap
) -> np.ndarray:
    """Advance the oceans and their floes in place, and return the floes' (member, time step + 1, floe, 3) poses."""
    stepper, constants = setup.stepper, setup.system.constants
    cell = setup.side / stepper.size
    conditions = DragConditions(
        discs=disc_quadrature(afloat.radius, cell, constants.usual_radius),
        launch_time_step=afloat.launch_time_step,
        wind=afloat.wind,
        alpha=_drag_constant(setup),
        wind_slip=constants.wind_slip,
        time_step=stepper.time_step,
        cell=cell,
    )
    poses = np.empty((setup.members, setup.time_steps_per_step + 1, afloat.tracks.size, 3))

    def run_batch(members: slice) -> None:
        floes = DriftingFloes(
            state=state.floes[members],
            extra_rates=extra_rates[members],
            wind_factor=state.common_motion[members, WIND_FACTOR].copy(),
            last_water=np.empty_like(extra_rates[members]),
            poses=poses[members],
        )
        # The time scheme starts afresh in each step, since the update has outdated its earlier tendencies.
        stepper.advance(state.q[members], setup.time_steps_per_step, on_velocity=partial(drag_floes, conditions, floes))

    batch_size = max(1, _CELLS_PER_BATCH // stepper.size**2)
    parallel_map(run_batch, [slice(first, first + batch_size) for first in range(0, setup.members, batch_size)])
    return poses


def _move_onto_anchors(
    setup: SmootherSetup, state: EnsembleState, poses: np.ndarray, anchors: FloeObservations, rng: np.random.Generator
) -> None:
    """Shift floes and their `poses` in place, so that each passes through its anchors to within their errors."""
    targets = anchors.value + setup.errors_of(anchors) * centred_noise(rng, setup.members, anchors.value.size)
    shift = targets - at_observations(poses, anchors)
    state.floes[:, anchors.floe, anchors.component] += shift
    poses[:, :, anchors.floe, anchors.component] += shift[:, None]
