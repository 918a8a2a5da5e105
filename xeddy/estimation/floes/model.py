"""A fitted floe system at a place in time, and its stored form."""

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
from xeddy.estimation.floes.parameters import UNNAMED_MODEL_CONSTANTS, Constants, Parameters
from xeddy.estimation.floes.paths import Clock
from xeddy.estimation.floes.system import FloeSystem
from xeddy.estimation.gaussian.filter import Filter
from xeddy.estimation.gaussian.sampler import Sampler
from xeddy.estimation.priors.prior import Prior

NAME = "floes"
# Raise this when a change to the equations would change what a stored posterior gives, and keep the old ones working.
VERSION = 1
# Members are always drawn in whole batches, so that no rounding depends on how many were asked for.
MEMBERS_PER_BATCH = 25

Epoch: TypeAlias = pd.Timestamp | float  # a date, or a day number

_FIX_COLUMNS = ("track", "t", "x", "y", "wind_x", "wind_y", "radius", "angle")


def seconds_since(times: pd.Series, epoch: Epoch) -> np.ndarray:
    """Of dates, or of days."""
    if (times.dtype.kind == "M") != isinstance(epoch, pd.Timestamp):
        raise InputError("One set of trajectories has dates and the other day numbers. Give both the same kind.")
    return ((times - epoch).dt.total_seconds() if times.dtype.kind == "M" else (times - epoch) * DAY).to_numpy(float)


def state_times(epoch: Epoch, clock: Clock) -> xr.Variable:
    seconds = np.arange(clock.steps + 1) * clock.step
    if isinstance(epoch, pd.Timestamp):
        return xr.Variable("time", (epoch + pd.to_timedelta(seconds, "s")).to_numpy("datetime64[ns]"))
    return xr.Variable("time", epoch + seconds / DAY, {"units": "day"})


def epoch_of(stored: xr.Dataset) -> Epoch:
    first = stored["time"].values[0]
    return pd.Timestamp(first) if stored["time"].dtype.kind == "M" else float(first)


@dataclass(eq=False)
class FloeModel:
    """`epoch` is the time of the first state."""

    system: FloeSystem
    epoch: Epoch
    notes: tuple[str, ...] = ()
    _filter: Filter | None = field(default=None, repr=False)
    _sampler: Sampler | None = field(default=None, repr=False)
    _lock: threading.RLock = field(default_factory=threading.RLock, repr=False)

    def __reduce__(self) -> tuple[type, tuple[FloeSystem, Epoch, tuple[str, ...]]]:
        # The gains are hundreds of megabytes, so each worker makes its own from the fixes.
        return FloeModel, (replace(self.system), self.epoch, self.notes)

    def __dask_tokenize__(self) -> str:
        return tokenize(self.to_dataset())

    @property
    def time(self) -> xr.Variable:
        return state_times(self.epoch, self.system.clock)

    def run_filter(self, *, keep_covariances: bool = False) -> Filter:
        """It runs once, however many threads ask. The covariances that it keeps are the eddies' rows."""
        with self._lock:
            if self._filter is None:
                steps = self.system.build_steps(lambda steps: progress.show(steps, "Integrating the floes"))
                self._filter = self.system.run_filter(
                    steps,
                    keep_covariances=keep_covariances,
                    wanted_rows=2 * self.system.basis.eddies.size if keep_covariances else None,
                    progress=lambda steps: progress.show(steps, "Filtering"),
                )
            return self._filter

    def draw_fluctuations(self, seed: int, batch: int) -> np.ndarray:
        """(member, time, mode): one batch of the eddies' amplitudes, less their posterior mean."""
        with self._lock:
            sampler = self._sampler = self._sampler or Sampler(self.run_filter())
        members = range(batch * MEMBERS_PER_BATCH, (batch + 1) * MEMBERS_PER_BATCH)
        states = sampler.draw_fluctuations([np.random.default_rng([seed, member]) for member in members])
        size = 2 * self.system.basis.eddies.size
        return np.ascontiguousarray(np.array([state[:size] for state in states]).transpose(2, 0, 1)).view(complex)

    def to_dataset(self) -> xr.Dataset:
        system = self.system
        fixes = {f"fix_{name}": ("fix", system.fixes[name].to_numpy()) for name in _FIX_COLUMNS}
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
        constants = stored_constants(ds)
        system = FloeSystem(
            prior=Prior.from_dataset(ds),
            parameters=Parameters(**json.loads(ds.attrs["floe_model"])),
            constants=UNNAMED_MODEL_CONSTANTS if constants is None else Constants(**constants),
            fixes=pd.DataFrame({name: ds[f"fix_{name}"].values for name in _FIX_COLUMNS}).assign(withheld=False),
            clock=Clock(float(ds.attrs["step"]), ds.sizes["time"] - 1, int(ds.attrs["substeps"])),
        )
        return cls(system, epoch_of(ds), tuple(ds.attrs["understood"].splitlines()))
