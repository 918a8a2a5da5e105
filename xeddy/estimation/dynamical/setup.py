"""The setup of one run of the ensemble smoother: its input, checked, and the scales that follow from it."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import times
from xeddy.core.units import DAY
from xeddy.errors import InputError, warn, whole_number
from xeddy.estimation.dynamical.modes import spectrum_to_modes
from xeddy.estimation.dynamical.schedule import FloeObservations, FloeSchedule
from xeddy.estimation.dynamical.state import ANGLE
from xeddy.estimation.dynamical.tuning import Tuning, eddy_length, turnover_time
from xeddy.estimation.floes.model import Epoch, state_times
from xeddy.estimation.floes.noise_level import common_speeds
from xeddy.estimation.floes.parameters import FloeConstants
from xeddy.estimation.floes.preparation import place_fixes
from xeddy.estimation.floes.settings import AssimilationSettings
from xeddy.estimation.floes.system import FloeSystem
from xeddy.estimation.priors.prior import Prior, highest_wavenumbers
from xeddy.io.notes import Notes
from xeddy.models.qg import QGOcean, operators_of, parameters_in_si
from xeddy.models.qg_stepper import QGStepper

# Calls a function on each item, on several threads, and returns the results in order.
ParallelMap = Callable[[Callable[[Any], Any], Iterable[Any]], list[Any]]

DEFAULT_MEMBERS = 200
MIN_MEMBERS = 4
MAX_MEMBERS = 2000
MAX_CELLS = 2**27  # of all members together, which then take about 8 GB
MAX_TIME_STEPS_PER_STEP = 2000
MAX_OBSERVATIONS_PER_STEP = 3000
MAX_LAG_STEPS = 200

# A member that is this many times as fast as the prior has blown up, even if it is still finite.
_BLOWN_UP_SPEED_RATIO = 20
# The QG model's filter of short waves spoils a wave that it multiplies by less than this in each time step.
_LEAST_HARMLESS_FILTER = 0.98
# With this many cells to the prior's shortest wave, that filter spoils none of its modes.
_CELLS_PER_WAVE = 4.4


@dataclass(frozen=True, eq=False)
class SmootherSetup:
    """Everything that stays the same during one run of the smoother.

    `system` holds the prior, the fixes, the steps and the floes' parameters, as the linear smoother would take them.
    `epoch` is the time at which the first step begins.
    """

    system: FloeSystem
    epoch: Epoch
    ocean: QGOcean
    members: int
    seed: int
    tuning: Tuning

    @property
    def prior(self) -> Prior:
        return self.system.prior

    @property
    def step_seconds(self) -> float:
        return self.system.clock.step

    @cached_property
    def side(self) -> float:
        """The side of the ocean's periodic square, in metres."""
        return parameters_in_si(self.ocean).side

    @cached_property
    def time(self) -> xr.Variable:
        """The times of the estimates: the start, and the end of each step."""
        return state_times(self.epoch, self.system.clock)

    @cached_property
    def time_steps_per_step(self) -> int:
        """The number of time steps in one step. They are shortened a little if the ocean's own do not divide it."""
        return math.ceil(self.step_seconds / parameters_in_si(self.ocean).time_step - 1e-6)

    @cached_property
    def stepper(self) -> QGStepper:
        """The QG model that advances the members."""
        return QGStepper.for_ensemble(operators_of(self.ocean), self.step_seconds / self.time_steps_per_step)

    @cached_property
    def schedule(self) -> FloeSchedule:
        """The floes and observations of every step."""
        clock = self.system.clock._replace(substeps=self.time_steps_per_step)
        return FloeSchedule(self.system.fixes, clock, self.system.constants)

    @cached_property
    def turnovers_per_step(self) -> float:
        """The length of a step in the eddies' turnover times, which are the unit of `Tuning`."""
        return self.step_seconds / turnover_time(self.prior)

    @property
    def lag_steps(self) -> int:
        """The number of steps into the past that an observation changes."""
        return min(math.ceil(self.tuning.lag / self.turnovers_per_step), MAX_LAG_STEPS)

    @cached_property
    def initial_steps(self) -> int:
        """The number of steps whose fixes make the initial ensemble. They show at least one floe twice."""
        fixes = self.system.fixes
        steps_to_second_fix = fixes["t"][fixes["track"].duplicated()].min() / self.step_seconds
        steps_wanted = self.tuning.initial_span / self.turnovers_per_step
        return min(self.system.clock.steps, math.ceil(max(steps_wanted, steps_to_second_fix)))

    def localization_width(self, eddy_lengths: float) -> float:
        """Return so many of `tuning.eddy_length` in metres, but at most half the side, which reaches everywhere."""
        return min(eddy_lengths * eddy_length(self.prior), self.side / 2)

    def errors_of(self, observations: FloeObservations) -> np.ndarray:
        """Return the standard deviation of each observation's error, in metres or radians."""
        parameters = self.system.parameters
        return np.where(observations.component == ANGLE, parameters.angle_error, parameters.position_error)

    def check_stable(self, q: np.ndarray, steps_done: int | None) -> None:
        """Raise an InputError if a member of the state `q` has blown up. In the spin-up, `steps_done` is None."""
        with np.errstate(over="ignore", invalid="ignore"):
            if (self.stepper.rms_speeds(q) < _BLOWN_UP_SPEED_RATIO * self.prior.speed).all():
                return
        if steps_done is None:
            when = f"in the spin-up before day 0 ({self._label_of(0)})"
        else:
            when = f"on day {steps_done * self.step_seconds / DAY:g} ({self._label_of(steps_done)})"
        half_in_minutes = self.stepper.time_step / 2 / 60
        raise InputError(
            f"A member blew up {when}. Shorten the ocean's time_step, as in QGOcean(time_step="
            f'"{half_in_minutes:.3g} minutes") or with --time-step. If that does not help, the ocean is '
            "far livelier than the prior: calibrate the prior on a run of it."
        )

    def _label_of(self, steps_done: int) -> str:
        """Return the time after so many steps, as text."""
        return times.labels(self.time[[steps_done]])[0]


def set_up_smoother(
    table: pd.DataFrame, settings: AssimilationSettings, ocean: QGOcean, members: int, seed: int, notes: Notes
) -> SmootherSetup:
    """Check the input, place and screen the fixes of `table`, and return the setup of the run."""
    noise = settings.fixed_values().get("noise", 0.0)
    constants = FloeConstants()
    prior = _checked_prior(settings.prior, ocean)
    _check_resolution(prior, ocean)
    _check_members(members, ocean)
    placed = place_fixes(table, settings, constants, notes)
    system = FloeSystem(prior, replace(placed.parameters, noise=noise), constants, placed.fixes, placed.clock)
    system = system.with_parameters(**common_speeds(system))
    setup = SmootherSetup(system, placed.epoch, ocean, members, seed, Tuning())
    _check_work_per_step(setup)
    return setup


def _checked_prior(prior: Prior | None, ocean: QGOcean) -> Prior:
    """Return the prior, after checking that there is one, and that it lies on the ocean's periodic square."""
    if not isinstance(ocean, QGOcean):
        raise InputError(f"dynamics must be an ocean such as xeddy.QGOcean(), or None, but is {ocean!r}.")
    advice = "Give prior=xeddy.calibrate(run), with a long run of that ocean, or drop dynamics."
    if prior is None:
        raise InputError(f"dynamics needs a calibrated prior, for the first members and the model's noise. {advice}")
    if not prior.domain.periodic:
        raise InputError(f"The QG ocean is doubly periodic, and this prior was fitted to a region with edges. {advice}")
    side = parameters_in_si(ocean).side
    lengths = prior.domain.lengths
    if not np.allclose(lengths, side, rtol=1e-5):
        raise InputError(
            f"The ocean's periodic domain is a square of side {side / 1e3:g} km, and the prior's is "
            f"{lengths[0] / 1e3:g} x {lengths[1] / 1e3:g} km. Set QGOcean(side=) to match, or calibrate on that ocean."
        )
    return prior


def _check_resolution(prior: Prior, ocean: QGOcean) -> None:
    """Check that the ocean's grid resolves the prior's modes, and that those hold most of the flow's energy."""
    most_waves = max(highest_wavenumbers(prior))
    advice = f"Raise size to {_CELLS_PER_WAVE * most_waves:.0f} or more"
    if 2 * most_waves >= ocean.size:
        raise InputError(
            f"The prior has up to {most_waves} waves across the domain, which a grid of size={ocean.size} cannot hold. "
            f"{advice}, or calibrate with a lower max_wavenumber."
        )
    if not prior.speed > prior.unresolved_speed:
        raise InputError(
            "The prior's modes hold under half of the flow's energy, so they cannot stand for its eddies. Calibrate "
            "with a higher max_wavenumber."
        )
    if (spectrum_to_modes(operators_of(ocean).filter, prior) < _LEAST_HARMLESS_FILTER).any():
        warn(
            f"A grid of size={ocean.size} damps the prior's shortest waves, which will be too weak and too sure. "
            f"{advice}."
        )


def _check_members(members: int, ocean: QGOcean) -> None:
    """Check that there are enough members for a covariance, and few enough to fit in memory."""
    limit = min(MAX_MEMBERS, MAX_CELLS // ocean.size**2)
    if whole_number(members, "members", minimum=MIN_MEMBERS) > limit:
        raise InputError(
            f"members={members} is too many: with an ocean of size={ocean.size} the limit is {limit}. Lower either."
        )


def _check_work_per_step(setup: SmootherSetup) -> None:
    """Check that no step has too many time steps or too many observations."""
    if setup.time_steps_per_step > MAX_TIME_STEPS_PER_STEP:
        raise InputError(
            f"time_step={setup.ocean.time_step} makes {setup.time_steps_per_step} time steps in each step, and the "
            f"limit is {MAX_TIME_STEPS_PER_STEP}. Lengthen it. A bare number is in seconds."
        )
    if setup.schedule.most_observations > MAX_OBSERVATIONS_PER_STEP:
        raise InputError(
            f"One step has {setup.schedule.most_observations} observed coordinates and angles, and the limit with "
            f"dynamics is {MAX_OBSERVATIONS_PER_STEP}. Give fewer floes, or angles=False."
        )
