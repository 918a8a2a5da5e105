"""The smoother's output: what it writes for each time as it runs, and the stored posterior that is made of that.

The *filter's* estimate of a time has seen the fixes up to that time. The *smoother's* has also seen those of the
`setup.lag_steps` steps that follow. `tuning.py` defines the misfit.
"""

from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from xeddy.core import provenance
from xeddy.core.kinds import Kind
from xeddy.core.units import DAY
from xeddy.errors import warn
from xeddy.estimation.backend import model_attributes
from xeddy.estimation.dynamical import tuning
from xeddy.estimation.dynamical.checkpoint import SmootherCheckpoint
from xeddy.estimation.dynamical.setup import SmootherSetup
from xeddy.estimation.dynamical.state import DRIFT, MEAN_FLOW, WIND_FACTOR, EnsembleState
from xeddy.estimation.floes.smoothing import ESTIMATES, describe_wind
from xeddy.estimation.priors import fourier
from xeddy.estimation.priors.prior import Prior, as_complex, as_real_and_imag
from xeddy.io.notes import Notes
from xeddy.models.qg import parameters_to_store

MODEL_NAME = "qg_ensemble"
MODEL_VERSION = 1
STORED_FIX_COLUMNS = ("track", "t", "x", "y", "wind_x", "wind_y")
# Past this mean misfit, the forecasts' errors are plainly larger than the members' spread.
POOR_MISFIT = 1.6

_STORED_PARAMETERS = ("position_error", "angle_error", "thickness", "wind", "noise")


def write_filtered(
    setup: SmootherSetup,
    checkpoint: SmootherCheckpoint,
    state: EnsembleState,
    amplitudes: np.ndarray,
    observations: int,
    misfit: float,
) -> None:
    """Write the filter's estimate of the present, given its (member, mode) amplitudes.

    `observations` is the number of observations in the last step, and `misfit` is their misfit.
    """
    arrays = _moments(setup.prior, amplitudes, "filter")
    arrays["common_motion"] = as_real_and_imag(state.common_motion)
    arrays["count_and_sum_of_misfit"] = np.array([observations, observations * misfit], float)
    checkpoint.write(state.steps_done, setup.time.size, arrays)


def write_smoothed(setup: SmootherSetup, checkpoint: SmootherCheckpoint, time: int, amplitudes: np.ndarray) -> None:
    """Write the smoother's final (member, mode) amplitudes at the time with this index, and their moments."""
    arrays = _moments(setup.prior, amplitudes, "smoother")
    arrays["members"] = as_real_and_imag(amplitudes)
    checkpoint.write(time, setup.time.size, arrays)


def _moments(prior: Prior, amplitudes: np.ndarray, estimate: str) -> dict[str, np.ndarray]:
    """Return the moments of (member, mode) amplitudes that the linear smoother also stores, named for `estimate`."""
    parts = as_real_and_imag(amplitudes).astype(float)
    covariance = np.cov(parts.reshape(len(parts), -1).T, ddof=0)
    spectra = fourier.second_moment_spectra(covariance, prior.kx, prior.ky, prior.domain.lengths)
    return {
        f"{estimate}_mean": parts.mean(axis=0),
        f"{estimate}_std": parts.std(axis=0),
        f"{estimate}_spectrum": as_real_and_imag(spectra),
    }


def stored_posterior(setup: SmootherSetup, checkpoint: SmootherCheckpoint, notes: Notes) -> xr.Dataset:
    """Return the posterior of a finished run in its stored form: the prior, the fixes, the members and moments."""

    def both_estimates(moment: str) -> np.ndarray:
        return np.array([checkpoint.read(f"{estimate}_{moment}") for estimate in ESTIMATES])

    common_motion = as_complex(checkpoint.read("common_motion"))
    # For what is steady, the filter's last values are also the smoother's.
    mean_flow = common_motion[-1, :, MEAN_FLOW]
    wind_factor = common_motion[-1, :, WIND_FACTOR]
    mode_dims = ("estimate", "time", "mode", "part")
    spectrum_dims = ("estimate", "time", "moment_ky", "moment_kx", "moment", "part")
    stored = (
        setup.prior.to_dataset()
        .assign_coords(time=setup.time)
        .assign({f"fix_{name}": ("fix", setup.system.fixes[name].to_numpy()) for name in STORED_FIX_COLUMNS})
        .assign(
            amplitude=(("time", "member", "mode", "part"), checkpoint.read("members"), {"units": "m2 s-1"}),
            amplitude_mean=(mode_dims, both_estimates("mean"), {"units": "m2 s-1"}),
            amplitude_std=(mode_dims, both_estimates("std"), {"units": "m2 s-1"}),
            moment_spectrum=(spectrum_dims, both_estimates("spectrum")),
            mean_flow=(("member", "part"), as_real_and_imag(mean_flow), {"units": "m s-1"}),
            drift=(("time", "member", "part"), as_real_and_imag(common_motion[..., DRIFT]), {"units": "m s-1"}),
            member_wind_factor=(("member", "part"), as_real_and_imag(wind_factor), {"units": "1"}),
        )
    )
    misfit = _mean_misfit(setup, checkpoint)
    _describe_fit(setup, misfit, notes)
    stored.attrs = _attributes(setup, stored.attrs, misfit, wind_factor.mean(), notes)
    return stored.assign_attrs(xeddy_format=provenance.FORMAT_2)


def _mean_misfit(setup: SmootherSetup, checkpoint: SmootherCheckpoint) -> float:
    """Return the misfit over the observations that the initial ensemble had not seen, or over all if it saw all.

    The observations that it had seen flatter the fit.
    """
    by_time = checkpoint.read("count_and_sum_of_misfit")
    unseen = by_time[setup.initial_steps + 1 :]
    count, total = unseen.sum(axis=0) if unseen.any() else by_time.sum(axis=0)
    return total / count


def _describe_fit(setup: SmootherSetup, misfit: float, notes: Notes) -> None:
    """Note what was run and how well it fits, and warn if the members are too sure."""
    step_days = setup.step_seconds / DAY
    miss = f"Forecasts of the floes miss by {np.sqrt(misfit):.2f} times their own spread"
    notes.append(
        f"{setup.members} QG oceans of {setup.ocean.size} x {setup.ocean.size} cells. A fix changes the last "
        f"{setup.lag_steps * step_days:g} days. {miss}."
    )
    initial_days = setup.initial_steps * step_days
    notes.append(f"The first members have seen {initial_days:g} days of fixes, and so has the filter's estimate.")
    if misfit > POOR_MISFIT:
        warn(
            f"{miss}, so the members are too sure. Check the ocean's parameters, position_error and thickness, or "
            "raise members= or noise=."
        )


def _attributes(
    setup: SmootherSetup, prior_attributes: dict[Any, Any], misfit: float, wind_factor: complex, notes: Notes
) -> dict[Any, Any]:
    """Return the stored posterior's attributes: the prior's, the notes, and every number that the result depends on."""
    system = setup.system
    parameters: dict[str, Any] = {name: getattr(system.parameters, name) for name in _STORED_PARAMETERS}
    if system.parameters.wind:
        parameters |= describe_wind(wind_factor, notes)
    parameters |= {f"ocean_{name}": value for name, value in parameters_to_store(setup.ocean).items()}
    constants = asdict(system.constants) | tuning.stored_values(setup.tuning)
    return provenance.attributes(
        prior_attributes | model_attributes(MODEL_NAME, MODEL_VERSION, constants),
        Kind.POSTERIOR,
        understood="\n".join(notes),
        floes=system.fixes["id"].nunique(),
        dynamics="qg",
        members=setup.members,
        seed=setup.seed,
        step=setup.step_seconds,
        smoothness=setup.prior.smoothness,
        misfit=misfit,
        **parameters,
    )
