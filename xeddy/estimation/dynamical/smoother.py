"""The ensemble smoother's loop over the steps: forecast, update, and write what is finished.

The *lag window* holds the recent times that later fixes will still change. `tuning.py` defines the misfit.
"""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr
from dask.system import CPU_COUNT

from xeddy.core import progress, provenance
from xeddy.core.streams import Stream, generator
from xeddy.core.threads import one_blas_thread
from xeddy.errors import InputError, logger
from xeddy.estimation.dynamical import output
from xeddy.estimation.dynamical.checkpoint import SmootherCheckpoint, open_checkpoint
from xeddy.estimation.dynamical.forecast import forecast
from xeddy.estimation.dynamical.initial_ensemble import initial_state
from xeddy.estimation.dynamical.modes import spectrum_to_modes
from xeddy.estimation.dynamical.setup import DEFAULT_MEMBERS, ParallelMap, SmootherSetup, set_up_smoother
from xeddy.estimation.dynamical.state import EnsembleState
from xeddy.estimation.dynamical.update import update
from xeddy.estimation.floes.settings import AssimilationSettings
from xeddy.io.checkpoints import name_run
from xeddy.io.notes import Notes
from xeddy.models.qg import QGOcean, parameters_to_store
from xeddy.models.qg_stepper import UPPER


def refuse_options_without_dynamics(dynamics: QGOcean | None, **options: object) -> None:
    """Refuse options that only this smoother has, if they are given without `dynamics`."""
    if dynamics is not None:
        return
    for name, value in options.items():
        if value is not None:
            raise InputError(
                f"{name} applies only with dynamics=. Add that, or drop {name}: the linear smoother draws its "
                "members afterwards, with posterior.sample(members=, seed=)."
            )


def smooth(
    table: pd.DataFrame,
    settings: AssimilationSettings,
    ocean: QGOcean,
    members: int | None,
    seed: int | None,
    checkpoint_path: str | os.PathLike[str] | None,
    notes: Notes,
) -> xr.Dataset:
    """Run the smoother on the fixes in `table`, and return the posterior in its stored form.

    A run that was killed resumes from its checkpoint, and takes its seed from there unless one is given.
    """
    if members is None:
        members = DEFAULT_MEMBERS
    with open_checkpoint(checkpoint_path) as checkpoint:
        seed = provenance.resolve_seed(checkpoint.seed if seed is None else seed)
        setup = set_up_smoother(table, settings, ocean, members, seed, notes)
        # The members are chaotic, so a seed only repeats them if no rounding depends on the number of threads.
        with one_blas_thread(), ThreadPoolExecutor(dask.config.get("num_workers", None) or CPU_COUNT) as pool:

            def parallel_map(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
                return list(pool.map(function, items))

            _run_all_steps(setup, checkpoint, parallel_map, notes)
        return output.stored_posterior(setup, checkpoint, notes)


def _run_all_steps(
    setup: SmootherSetup, checkpoint: SmootherCheckpoint, parallel_map: ParallelMap, notes: Notes
) -> None:
    """Run the steps that the checkpoint lacks, and write their results to it."""
    steps = setup.system.clock.steps
    state = checkpoint.begin(_run_name(setup), setup.seed)
    if state is None:
        state = initial_state(setup, parallel_map, notes)
        _finish_step(setup, state, checkpoint, observations=0, misfit=0.0)
    else:
        logger.warning(f"Resuming: {state.steps_done} of {steps} steps are done.")

    # This is the weight of each step's misfit in their running mean.
    newest_weight = -np.expm1(-setup.turnovers_per_step / setup.tuning.misfit_memory)
    for step in progress.show(range(state.steps_done, steps), f"Running {setup.members} oceans"):
        # Each step has its own random numbers, so a resumed run draws what an unbroken one does.
        rng = generator(setup.seed, Stream.SMOOTHER_STEP, step)
        afloat = setup.schedule.floes_in(step)
        predicted = forecast(setup, state, afloat, rng, parallel_map)
        observations = afloat.observations.value.size
        misfit = 0.0
        if observations:
            misfit = update(setup, state, afloat, predicted, rng, parallel_map)
            state.recent_misfit += newest_weight * (misfit - state.recent_misfit)
            setup.check_stable(state.q, state.steps_done)
        _finish_step(setup, state, checkpoint, observations, misfit)


def _finish_step(
    setup: SmootherSetup, state: EnsembleState, checkpoint: SmootherCheckpoint, observations: int, misfit: float
) -> None:
    """Write the filter's present estimate and the times that leave the lag window, and then save the state."""
    present = spectrum_to_modes(setup.stepper.layer_stream_function(state.q, UPPER), setup.prior)
    output.write_filtered(setup, checkpoint, state, present, observations, misfit)

    window = np.concatenate([state.lag_window, present[None]])
    is_last_step = state.steps_done == setup.system.clock.steps
    leaving = len(window) if is_last_step else max(0, len(window) - setup.lag_steps)
    oldest_time = state.steps_done + 1 - len(window)
    for time, amplitudes in enumerate(window[:leaving], start=oldest_time):
        output.write_smoothed(setup, checkpoint, time, amplitudes)
    state.lag_window = window[leaving:]
    checkpoint.save(state)


def _run_name(setup: SmootherSetup) -> str:
    """Return a name that is the same for the same release, fixes, prior and options."""
    system = setup.system
    ocean = parameters_to_store(setup.ocean)
    options = (setup.epoch, system.clock, system.parameters, ocean, setup.members, setup.seed, setup.tuning)
    fixes = system.fixes[[*output.STORED_FIX_COLUMNS, "radius", "angle"]]
    arrays = [np.asarray(values, float) for values in (fixes, *setup.prior.to_dataset().variables.values())]
    return name_run(options, *arrays)
