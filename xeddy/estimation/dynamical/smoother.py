"""The smoother's loop over the steps, and the stored form of its result."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr
from dask.system import CPU_COUNT

from xeddy.core import progress, provenance
from xeddy.core.kinds import Kind
from xeddy.core.streams import Stream, generator
from xeddy.core.threads import one_blas_thread
from xeddy.core.units import DAY
from xeddy.errors import InputError, logger, warn
from xeddy.estimation.backend import model_attributes
from xeddy.estimation.dynamical.checkpoint import SmootherCheckpoint, open_checkpoint
from xeddy.estimation.dynamical.forecast import first_common, forecast
from xeddy.estimation.dynamical.setup import USUAL_MEMBERS, Job, prepare
from xeddy.estimation.dynamical.start import first_members
from xeddy.estimation.dynamical.state import DRIFT, MEAN_FLOW, WIND_FACTOR, State
from xeddy.estimation.dynamical.update import update
from xeddy.estimation.floes.settings import AssimilationSettings
from xeddy.estimation.floes.smoothing import ESTIMATES, describe_wind
from xeddy.estimation.priors import fourier
from xeddy.estimation.priors.prior import as_complex, as_parts
from xeddy.io.checkpoints import name_run
from xeddy.io.notes import Notes
from xeddy.models.qg import QGOcean

NAME, VERSION = "qg_ensemble", 1
# Past this mean misfit, the forecasts' errors are plainly larger than the members believe.
POOR_FIT = 1.6

_FIX_COLUMNS = ("track", "t", "x", "y", "wind_x", "wind_y")


def check_wanted(dynamics: QGOcean | None, **options: object) -> None:
    """Refuse this smoother's options where the linear one is to run."""
    given = [name for name, value in options.items() if value is not None]
    if given and dynamics is None:
        raise InputError(
            f"{given[0]} applies only with dynamics=. Add that, or drop {given[0]}: the linear smoother draws its "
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
    """The stored form of the posterior."""
    with open_checkpoint(checkpoint_path) as checkpoint:
        seed = provenance.resolve_seed(checkpoint.seed if seed is None else seed)
        job = prepare(table, settings, ocean, USUAL_MEMBERS if members is None else members, seed, notes)
        # The members are chaotic, so a seed only repeats them if no rounding depends on the number of threads.
        with one_blas_thread(), ThreadPoolExecutor(dask.config.get("num_workers", None) or CPU_COUNT) as pool:
            _run(job, checkpoint, lambda function, items: list(pool.map(function, items)), notes)
        return _as_stored(job, checkpoint, notes)


def _run(
    job: Job, checkpoint: SmootherCheckpoint, in_parallel: Callable[[Callable, Iterable], list], notes: Notes
) -> None:
    steps = job.system.clock.steps
    state = checkpoint.begin(_name_of(job), job.seed)
    if state is None:
        q, common = first_members(job, in_parallel, notes), first_common(job, generator(job.seed, Stream.SMOOTHER_STEP))
        window = np.empty((0, job.members, job.prior.kx.size), np.complex64)
        state = State(0, q, np.empty(0, int), np.empty((job.members, 0, 6)), common, window, misfit=1.0)
        _finish_step(job, state, checkpoint, np.nan)
    else:
        logger.warning(f"Resuming: {state.step} of {steps} steps are done.")
    for number in progress.show(range(state.step, steps), f"Running {job.members} oceans"):
        stretch, rng = job.schedule[number], generator(job.seed, Stream.SMOOTHER_STEP, number)
        predicted, misfit = forecast(job, state, stretch, rng, in_parallel), np.nan
        if predicted.size:
            misfit = update(job, state, stretch, predicted, rng, in_parallel)
            state.misfit -= np.expm1(-job.turnovers_per_step / job.tuning.misfit_memory) * (misfit - state.misfit)
            job.check_stable(state.q, state.step)
        _finish_step(job, state, checkpoint, misfit)


def _finish_step(job: Job, state: State, checkpoint: SmootherCheckpoint, misfit: float) -> None:
    """Write what the filter has now, and the times that leave the window."""
    times, prior = job.time.size, job.prior
    present = job.oceans.layer_stream_function(state.q, 0)[:, prior.ky, prior.kx]
    count = 0 if np.isnan(misfit) else job.schedule.sightings_in(state.step - 1)
    of_filter = {f"filter_{name}": values for name, values in _moments(job, present).items()}
    of_step = {"common": as_parts(state.common), "misfit": np.array([count, count * np.nan_to_num(misfit)], float)}
    checkpoint.write(state.step, times, of_filter | of_step)

    window = np.concatenate([state.window, present[None]])
    finished = len(window) if state.step == times - 1 else max(0, len(window) - job.lag)
    for time, amplitudes in enumerate(window[:finished], start=state.step + 1 - len(window)):
        of_smoother = {f"smoother_{name}": values for name, values in _moments(job, amplitudes).items()}
        checkpoint.write(time, times, of_smoother | {"members": as_parts(amplitudes)})
    state.window = window[finished:]
    checkpoint.save(state)


def _moments(job: Job, amplitudes: np.ndarray) -> dict[str, np.ndarray]:
    """Those of the members themselves, as the linear smoother stores its own."""
    prior, parts = job.prior, as_parts(amplitudes).astype(float)
    covariance = np.cov(parts.reshape(job.members, -1).T, ddof=0)
    spectra = fourier.second_moment_spectra(covariance, prior.kx, prior.ky, prior.domain.lengths)
    return {"mean": parts.mean(axis=0), "std": parts.std(axis=0), "spectrum": as_parts(spectra)}


def _name_of(job: Job) -> str:
    """Return a name that is the same for the same release, fixes and parameters."""
    system = job.system
    options = job.epoch, system.clock, system.parameters, job.ocean_parameters, job.members, job.seed, job.tuning
    arrays = [system.fixes[[*_FIX_COLUMNS, "radius", "angle"]], *job.prior.to_dataset().variables.values()]
    return name_run(options, *(np.asarray(values, float) for values in arrays))


def _as_stored(job: Job, checkpoint: SmootherCheckpoint, notes: Notes) -> xr.Dataset:
    system, common = job.system, as_complex(checkpoint.read("common"))
    mean, std, spectrum = (
        np.array([checkpoint.read(f"{estimate}_{name}") for estimate in ESTIMATES])
        for name in ("mean", "std", "spectrum")
    )
    per_mode, units = ("estimate", "time", "mode", "part"), {"units": "m2 s-1"}
    # The filter's last values are the smoother's, for what is steady.
    steady = common[-1]
    stored = (
        job.prior.to_dataset()
        .assign_coords(time=job.time)
        .assign({f"fix_{name}": ("fix", system.fixes[name].to_numpy()) for name in _FIX_COLUMNS})
        .assign(
            amplitude=(("time", "member", "mode", "part"), checkpoint.read("members"), units),
            amplitude_mean=(per_mode, mean, units),
            amplitude_std=(per_mode, std, units),
            moment_spectrum=(("estimate", "time", "moment_ky", "moment_kx", "moment", "part"), spectrum),
            mean_flow=(("member", "part"), as_parts(steady[:, MEAN_FLOW]), {"units": "m s-1"}),
            drift=(("time", "member", "part"), as_parts(common[..., DRIFT]), {"units": "m s-1"}),
            member_wind_factor=(("member", "part"), as_parts(steady[:, WIND_FACTOR]), {"units": "1"}),
        )
    )
    # The first members have seen the first fixes, so those flatter the fit, and count only if there are no others.
    misfits = checkpoint.read("misfit")
    count, total = (misfits[job.first_look + 1 :] if misfits[job.first_look + 1 :].any() else misfits).sum(axis=0)
    _describe_fit(job, total / count, notes)
    wind = describe_wind(steady[:, WIND_FACTOR].mean(), notes) if system.parameters.wind else {}
    given = {
        name: getattr(system.parameters, name)
        for name in ("position_error", "angle_error", "thickness", "wind", "noise")
    }
    parameters: dict[str, Any] = given | wind | {f"ocean_{name}": value for name, value in job.ocean_parameters.items()}
    constants = asdict(system.constants) | asdict(job.tuning)
    stored.attrs = provenance.attributes(
        stored.attrs | model_attributes(NAME, VERSION, constants),
        Kind.POSTERIOR,
        understood="\n".join(notes),
        floes=system.fixes["id"].nunique(),
        dynamics="qg",
        members=job.members,
        seed=job.seed,
        step=system.clock.step,
        smoothness=job.prior.smoothness,
        misfit=total / count,
        **parameters,
    )
    return stored.assign_attrs(xeddy_format=provenance.FORMAT_2)


def _describe_fit(job: Job, misfit: float, notes: Notes) -> None:
    step = job.system.clock.step / DAY
    notes.append(
        f"{job.members} QG oceans of {job.ocean.size} x {job.ocean.size} cells. A fix changes the last "
        f"{job.lag * step:g} days. Forecasts of the floes miss by {np.sqrt(misfit):.2f} times their own spread."
    )
    notes.append(
        f"The first members have seen {job.first_look * step:g} days of fixes, and so has the filter's estimate."
    )
    if misfit > POOR_FIT:
        warn(
            f"Forecasts of the floes miss by {np.sqrt(misfit):.2f} times their own spread, so the members are too "
            "sure. Check the ocean's parameters, position_error and thickness, or raise members= or noise=."
        )
