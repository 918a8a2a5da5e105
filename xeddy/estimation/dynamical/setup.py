"""One run of the ensemble smoother: its input, checked, and the scales that follow from it."""

import math
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import times
from xeddy.core.units import DAY
from xeddy.errors import InputError, warn, whole_number
from xeddy.estimation.dynamical import tuning
from xeddy.estimation.dynamical.ocean import Oceans
from xeddy.estimation.dynamical.schedule import Schedule
from xeddy.estimation.dynamical.tuning import Tuning
from xeddy.estimation.floes.model import Epoch, state_times
from xeddy.estimation.floes.noise_level import common_speeds
from xeddy.estimation.floes.parameters import Constants
from xeddy.estimation.floes.preparation import place_fixes
from xeddy.estimation.floes.settings import AssimilationSettings
from xeddy.estimation.floes.system import FloeSystem
from xeddy.estimation.priors.prior import Prior, highest_wavenumbers
from xeddy.io.notes import Notes
from xeddy.models.qg import QGOcean, operators_of, parameters_in_si

USUAL_MEMBERS, FEWEST_MEMBERS, MOST_MEMBERS = 200, 4, 2000
MOST_CELLS = 2**27  # of all members together, which then take about 8 GB
MOST_TIME_STEPS = 2000  # in one step
MOST_SIGHTINGS = 3000  # numbers observed in one step
LONGEST_LAG = 200  # in steps
# A member this many times as fast as the prior has blown up, even if it is still finite.
_WILD = 20
# The filter's factor in one time step below which a wave is lost, and the grid at which no prior's wave is.
_UNDAMPED, _CELLS_PER_WAVE = 0.98, 4.4


@dataclass(frozen=True, eq=False)
class Job:
    """`system` holds the prior, the fixes and the floes' parameters, as the linear smoother would take them."""

    system: FloeSystem
    epoch: Epoch
    ocean: QGOcean
    members: int
    seed: int
    tuning: Tuning

    @property
    def prior(self) -> Prior:
        return self.system.prior

    @cached_property
    def time(self) -> xr.Variable:
        return state_times(self.epoch, self.system.clock)

    @property
    def time_steps(self) -> int:
        """In one step. They are shortened a little where the ocean's own do not divide it."""
        return math.ceil(self.system.clock.step / parameters_in_si(self.ocean)["time_step"] - 1e-6)

    @cached_property
    def oceans(self) -> Oceans:
        return Oceans(self.ocean, self.system.clock.step / self.time_steps)

    @cached_property
    def schedule(self) -> Schedule:
        return Schedule(self.system.fixes, self.system.clock._replace(substeps=self.time_steps), self.system.constants)

    @cached_property
    def turnovers_per_step(self) -> float:
        return self.system.clock.step / tuning.turnover(self.prior)

    @property
    def lag(self) -> int:
        """In steps."""
        return min(math.ceil(self.tuning.lag / self.turnovers_per_step), LONGEST_LAG)

    @cached_property
    def first_look(self) -> int:
        """How many steps' fixes the first members have seen: at least those of one leg."""
        fixes, clock = self.system.fixes, self.system.clock
        first_leg_ends = fixes["t"][fixes["track"].duplicated()].min() / clock.step
        return min(clock.steps, math.ceil(max(self.tuning.first_look / self.turnovers_per_step, first_leg_ends)))

    def reach(self, eddy_lengths: float) -> float:
        """In metres. Half the domain's side reaches everywhere."""
        return min(eddy_lengths * tuning.eddy_length(self.prior), self.oceans.side / 2)

    @property
    def ocean_parameters(self) -> dict[str, Any]:
        """In SI."""
        return asdict(self.ocean) | parameters_in_si(self.ocean)

    def check_stable(self, q: np.ndarray, step: int | None) -> None:
        """Of members that have reached the state `step`, or that spin up before the first."""
        with np.errstate(over="ignore", invalid="ignore"):
            if (self.oceans.speeds(q) < _WILD * self.prior.speed).all():
                return
        label = times.labels(self.time[[step or 0]])[0]
        day = (step or 0) * self.system.clock.step / DAY
        when = f"in the spin-up before day 0 ({label})" if step is None else f"on day {day:g} ({label})"
        raise InputError(
            f"A member blew up {when}. Shorten the ocean's time_step, as in QGOcean(time_step="
            f'"{self.oceans.time_step / 120:.3g} minutes") or with --time-step. If that does not help, the ocean is '
            "far livelier than the prior: calibrate the prior on a run of it."
        )


def prepare(
    table: pd.DataFrame, settings: AssimilationSettings, ocean: QGOcean, members: int, seed: int, notes: Notes
) -> Job:
    fixed, constants = settings.fixed_values(), Constants()
    prior = _checked_prior(settings.prior, ocean)
    _check_members(members, ocean)
    fixes, clock, epoch, _, parameters = place_fixes(table, settings, constants, notes)
    system = FloeSystem(prior, replace(parameters, noise=fixed.get("noise", 0.0)), constants, fixes, clock)
    job = Job(system.with_parameters(**common_speeds(system)), epoch, ocean, members, seed, Tuning())
    if job.time_steps > MOST_TIME_STEPS:
        raise InputError(
            f"time_step={ocean.time_step} makes {job.time_steps} time steps in each step, and the limit is "
            f"{MOST_TIME_STEPS}. Lengthen it. A bare number is in seconds."
        )
    if job.schedule.most_sightings > MOST_SIGHTINGS:
        raise InputError(
            f"One step has {job.schedule.most_sightings} observed coordinates and angles, and the limit with dynamics "
            f"is {MOST_SIGHTINGS}. Give fewer floes, or angles=False."
        )
    return job


def _checked_prior(prior: Prior | None, ocean: QGOcean) -> Prior:
    if not isinstance(ocean, QGOcean):
        raise InputError(f"dynamics must be an ocean such as xeddy.QGOcean(), or None, but is {ocean!r}.")
    fix = "Give prior=xeddy.calibrate(run), with a long run of that ocean, or drop dynamics."
    if prior is None:
        raise InputError(f"dynamics needs a calibrated prior, for the first members and the model's noise. {fix}")
    if not prior.domain.periodic:
        raise InputError(f"The QG ocean is doubly periodic, and this prior was fitted to a region with edges. {fix}")
    side, lengths = parameters_in_si(ocean)["side"], prior.domain.lengths
    if not np.allclose(lengths, side, rtol=1e-5):
        raise InputError(
            f"The ocean's periodic domain is a square of side {side / 1e3:g} km, and the prior's is "
            f"{lengths[0] / 1e3:g} x {lengths[1] / 1e3:g} km. Set QGOcean(side=) to match, or calibrate on that ocean."
        )
    if 2 * max(highest_wavenumbers(prior)) >= ocean.size:
        raise InputError(
            f"The prior has up to {max(highest_wavenumbers(prior))} waves across the domain, which a grid of size={ocean.size} "
            f"cannot hold. Raise size to {_CELLS_PER_WAVE * max(highest_wavenumbers(prior)):.0f} or more, or calibrate with a lower "
            "max_wavenumber."
        )
    if not prior.speed > prior.unresolved_speed:
        raise InputError(
            "The prior's modes hold under half of the flow's energy, so they cannot stand for its eddies. Calibrate "
            "with a higher max_wavenumber."
        )
    if (operators_of(ocean).filter[prior.ky, prior.kx] < _UNDAMPED).any():
        warn(
            f"A grid of size={ocean.size} damps the prior's shortest waves, which will be too weak and too sure. Raise "
            f"size to {_CELLS_PER_WAVE * max(highest_wavenumbers(prior)):.0f} or more."
        )
    return prior


def _check_members(members: int, ocean: QGOcean) -> None:
    most = min(MOST_MEMBERS, MOST_CELLS // ocean.size**2)
    if whole_number(members, "members", minimum=FEWEST_MEMBERS) > most:
        raise InputError(
            f"members={members} is too many: with an ocean of size={ocean.size} the limit is {most}. Lower either."
        )
