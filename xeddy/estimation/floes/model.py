"""A fitted floe system with the date of its first state, and the form in which it is stored."""

import json
import threading
from dataclasses import asdict, dataclass, field, replace
from typing import Self, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from dask.base import tokenize

from xeddy.core import progress
from xeddy.core.units import DAY
from xeddy.errors import InputError
from xeddy.estimation.backend import model_attributes, stored_constants
from xeddy.estimation.floes.parameters import UNNAMED_MODEL_CONSTANTS, FloeConstants, FloeParameters
from xeddy.estimation.floes.paths import Clock
from xeddy.estimation.floes.system import FloeSystem
from xeddy.estimation.gaussian.filter import Filter
from xeddy.estimation.gaussian.sampler import Sampler
from xeddy.estimation.priors.prior import Prior

# The name and version by which a store says that it is of this model. Raise the version when a change to the equations
# would change what a stored posterior gives, and keep the old versions working.
NAME = "floes"
VERSION = 1
# Members are always drawn in whole batches, so that no rounding depends on how many were asked for.
MEMBERS_PER_BATCH = 25

# The time of the first state: a date, or a day number where the trajectories have no dates.
Epoch: TypeAlias = pd.Timestamp | float

_STORED_FIX_COLUMNS = ("track", "t", "x", "y", "wind_x", "wind_y", "radius", "angle")


def seconds_since(times: pd.Series, epoch: Epoch) -> np.ndarray:
    """Return the seconds from `epoch` to each of `times`. Both must be dates, or both must be day numbers."""
    has_dates = times.dtype.kind == "M"
    if has_dates != isinstance(epoch, pd.Timestamp):
        raise InputError("One set of trajectories has dates and the other day numbers. Give both the same kind.")
    if has_dates:
        return (times - epoch).dt.total_seconds().to_numpy(float)
    return ((times - epoch) * DAY).to_numpy(float)


def state_times(epoch: Epoch, clock: Clock) -> xr.Variable:
    """Return the time coordinate of the states, as dates or as day numbers, whichever `epoch` is."""
    seconds = np.arange(clock.steps + 1) * clock.step
    if isinstance(epoch, pd.Timestamp):
        return xr.Variable("time", (epoch + pd.to_timedelta(seconds, "s")).to_numpy("datetime64[ns]"))
    return xr.Variable("time", epoch + seconds / DAY, {"units": "day"})


def first_state_time(stored: xr.Dataset) -> Epoch:
    """Return the time of a stored posterior's first state."""
    first = stored["time"].values[0]
    return pd.Timestamp(first) if stored["time"].dtype.kind == "M" else float(first)


@dataclass(eq=False)
class FloeModel:
    """A fitted `FloeSystem` placed in time. It runs its filter when that is first needed, and draws members.

    `epoch` is the time of the first state, and `notes` are sentences on what was understood of the input.
    """

    system: FloeSystem
    epoch: Epoch
    notes: tuple[str, ...] = ()
    _filter: Filter | None = field(default=None, repr=False)
    _sampler: Sampler | None = field(default=None, repr=False)
    _lock: threading.RLock = field(default_factory=threading.RLock, repr=False)

    def __reduce__(self) -> tuple[type, tuple[FloeSystem, Epoch, tuple[str, ...]]]:
        # The filter's gains are hundreds of megabytes, so each worker makes its own from the fixes.
        system_without_caches = replace(self.system)
        return FloeModel, (system_without_caches, self.epoch, self.notes)

    def __dask_tokenize__(self) -> str:
        return tokenize(self.to_dataset())

    @property
    def time(self) -> xr.Variable:
        """The time coordinate of the states."""
        return state_times(self.epoch, self.system.clock)

    @property
    def _eddy_rows(self) -> int:
        """How many leading numbers of the state are the real and imaginary parts of the eddies' amplitudes."""
        return 2 * self.system.basis.eddies.size

    def run_filter(self, *, keep_covariances: bool = False) -> Filter:
        """Return the Kalman filter's run, which is made only once, however many threads ask.

        With `keep_covariances`, that run keeps the eddies' rows of its covariances for the smoother.
        """
        with self._lock:
            if self._filter is None:
                steps = self.system.build_steps(lambda numbers: progress.show(numbers, "Integrating the floes"))
                self._filter = self.system.run_filter(
                    steps,
                    keep_covariances=keep_covariances,
                    wanted_rows=self._eddy_rows if keep_covariances else None,
                    progress=lambda steps: progress.show(steps, "Filtering"),
                )
            return self._filter

    def draw_fluctuations(self, seed: int, batch: int) -> np.ndarray:
        """Draw the eddies' (member, time, mode) complex amplitudes, less their posterior mean, for a batch of members.

        Batch 0 has the first `MEMBERS_PER_BATCH` members, batch 1 the next, and so on.
        """
        with self._lock:
            if self._sampler is None:
                self._sampler = Sampler(self.run_filter())
        members = range(batch * MEMBERS_PER_BATCH, (batch + 1) * MEMBERS_PER_BATCH)
        states = self._sampler.draw_fluctuations([np.random.default_rng([seed, member]) for member in members])
        eddies = np.array([state[: self._eddy_rows] for state in states])  # (time, row, member)
        return np.ascontiguousarray(eddies.transpose(2, 0, 1)).view(complex)

    def to_dataset(self) -> xr.Dataset:
        """Return all that is needed to build the model again: the prior, the fixes, the times and the parameters."""
        system = self.system
        fixes = {f"fix_{name}": ("fix", system.fixes[name].to_numpy()) for name in _STORED_FIX_COLUMNS}
        ds = system.prior.to_dataset().assign(fixes).assign_coords(time=self.time)
        return ds.assign_attrs(
            model_attributes(NAME, VERSION, asdict(system.constants)),
            floe_model=json.dumps(asdict(system.parameters)),
            step=system.clock.step,
            substeps=system.clock.substeps,
            understood="\n".join(self.notes),
        )

    @classmethod
    def from_dataset(cls, ds: xr.Dataset) -> Self:
        """Build the model again from what `to_dataset` returned, or from a stored posterior."""
        constants = stored_constants(ds)
        fixes = pd.DataFrame({name: ds[f"fix_{name}"].values for name in _STORED_FIX_COLUMNS})
        system = FloeSystem(
            prior=Prior.from_dataset(ds),
            parameters=FloeParameters(**json.loads(ds.attrs["floe_model"])),
            constants=UNNAMED_MODEL_CONSTANTS if constants is None else FloeConstants(**constants),
            fixes=fixes.assign(withheld=False),
            clock=Clock(step=float(ds.attrs["step"]), steps=ds.sizes["time"] - 1, substeps=int(ds.attrs["substeps"])),
        )
        return cls(system, first_state_time(ds), tuple(ds.attrs["understood"].splitlines()))
