"""The initial ensemble: the linear smoother's members, with the small scales and the lower layer of a spun-up ocean.

The *linear smoother* is that of `estimation/floes`. It estimates only the prior's modes, in the upper layer.
"""

import math
from dataclasses import replace

import numpy as np

from xeddy.core.streams import Stream, generator
from xeddy.errors import InputError
from xeddy.estimation.dynamical.draws import centred_noise, prior_anomalies
from xeddy.estimation.dynamical.modes import modes_to_spectrum, pv_of_modes, spectrum_to_modes
from xeddy.estimation.dynamical.schedule import STEP_TOLERANCE
from xeddy.estimation.dynamical.setup import ParallelMap, SmootherSetup
from xeddy.estimation.dynamical.state import FLOE_STATE_SIZE, EnsembleState
from xeddy.estimation.floes.model import MEMBERS_PER_BATCH, FloeModel
from xeddy.estimation.floes.noise_level import fit_noise
from xeddy.estimation.gaussian.smoother import smooth_means
from xeddy.estimation.priors.prior import as_complex
from xeddy.io.notes import Notes
from xeddy.models.qg_stepper import LOWER, UPPER


def initial_state(setup: SmootherSetup, parallel_map: ParallelMap, notes: Notes) -> EnsembleState:
    """Return the ensemble before the first step. It has no floes yet, and no past."""
    return EnsembleState(
        steps_done=0,
        q=_initial_oceans(setup, parallel_map, notes),
        tracks=np.empty(0, int),
        floes=np.empty((setup.members, 0, FLOE_STATE_SIZE)),
        common_motion=_initial_common_motion(setup),
        lag_window=np.empty((0, setup.members, setup.prior.kx.size), np.complex64),
        recent_misfit=1.0,
    )


def _initial_oceans(setup: SmootherSetup, parallel_map: ParallelMap, notes: Notes) -> np.ndarray:
    """Return every member's state `q`: a spun-up ocean in which the prior's modes are replaced by their estimate."""
    prior, stepper = setup.prior, setup.stepper
    rng = generator(setup.seed, Stream.SMOOTHER_START)
    spun_up = stepper.stream_function(_spin_up(setup, rng, parallel_map))
    psi = _shifted_copies(setup, spun_up, rng)
    mode_changes = _initial_amplitudes(setup, rng, notes) - spectrum_to_modes(psi[:, UPPER], prior)
    change = modes_to_spectrum(mode_changes, prior, stepper.size)
    psi[:, UPPER] += change
    # The lower layer changes too, so that each wave keeps the vertical structure of the spun-up oceans.
    psi[:, LOWER] += change * _lower_per_upper(spun_up)
    return stepper.potential_vorticity(psi)


def _spin_up(setup: SmootherSetup, rng: np.random.Generator, parallel_map: ParallelMap) -> np.ndarray:
    """Run a few draws from the prior freely, and return their final state `q`."""
    runs = min(setup.members, setup.tuning.spun_up_members)
    q = pv_of_modes(prior_anomalies(setup.prior, runs, rng), setup.prior, setup.stepper)
    time_steps = math.ceil(setup.tuning.spin_up / setup.turnovers_per_step * setup.time_steps_per_step)
    parallel_map(lambda run: setup.stepper.advance(q[run : run + 1], time_steps), range(runs))
    setup.check_stable(q, steps_done=None)
    return q


def _shifted_copies(setup: SmootherSetup, psi: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return for each member one of the (run, layer, ky, kx) spectra `psi`, shifted by a random distance.

    The equations are the same everywhere, so a shifted copy of a run is another run.
    """
    x, y = rng.uniform(0, setup.side, (2, setup.members, 1, 1, 1)).astype(np.float32)
    copies = psi[np.arange(setup.members) % len(psi)]
    return copies * np.exp(1j * setup.stepper.kx * x) * np.exp(1j * setup.stepper.ky[:, None] * y)


def _lower_per_upper(psi: np.ndarray) -> np.ndarray:
    """Return each wave's (ky, kx) regression of the lower layer on the upper, over (run, layer, ky, kx) spectra."""
    upper, lower = psi[:, UPPER], psi[:, LOWER]
    variance = (abs(upper) ** 2).mean(axis=0) + np.finfo(np.float32).tiny
    return (lower * upper.conj()).mean(axis=0) / variance


def _initial_amplitudes(setup: SmootherSetup, rng: np.random.Generator, notes: Notes) -> np.ndarray:
    """Return the (member, mode) amplitudes at the first time, drawn by the linear smoother from the first fixes.

    Members that start from the prior alone differ so much that their updates are far from linear, and take weeks to
    find the flow.
    """
    prior, system = setup.prior, setup.system
    is_early = system.fixes["t"] <= (setup.initial_steps + STEP_TOLERANCE) * setup.step_seconds
    early_system = replace(system, fixes=system.fixes[is_early], clock=system.clock._replace(steps=setup.initial_steps))
    try:
        early_system.check_size()
    except InputError:
        notes.tell("The first members are the prior's, since the linear smoother's would not fit in memory.")
        return prior.mean + prior_anomalies(prior, setup.members, rng)

    known = {"drift_speed": system.parameters.drift_speed, "mean_speed": system.parameters.mean_speed}
    model = FloeModel(fit_noise(early_system, known), setup.epoch)
    # The linear smoother's state begins with the real and imaginary part of each mode's anomaly.
    first_mean_state = smooth_means(model.run_filter())[0]
    mean = first_mean_state[: 2 * prior.kx.size].view(complex) + prior.mean
    batches = range(math.ceil(setup.members / MEMBERS_PER_BATCH))
    fluctuations = np.concatenate([model.draw_fluctuations(setup.seed, batch)[:, 0] for batch in batches])
    fluctuations = fluctuations[: setup.members]
    return mean + setup.tuning.initial_inflation * (fluctuations - fluctuations.mean(axis=0))


def _initial_common_motion(setup: SmootherSetup) -> np.ndarray:
    """Return (member, 3) draws of the mean flow, the drift and the wind factor from their priors."""
    parameters = setup.system.parameters
    wind_spread = setup.system.constants.wind_factor_spread if parameters.wind else 0.0
    # These are of each of the two components, which share the square of an rms speed.
    spreads = np.array([parameters.mean_speed / np.sqrt(2), parameters.drift_speed / np.sqrt(2), wind_spread])
    rng = generator(setup.seed, Stream.SMOOTHER_STEP)
    return spreads * as_complex(centred_noise(rng, setup.members, spreads.size, 2))
