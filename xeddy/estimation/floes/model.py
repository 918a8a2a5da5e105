"""A fitted floe-ocean model: what a posterior needs to sample and to predict, and its stored form."""

import json
import threading
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from dask.base import tokenize

from xeddy.core import progress
from xeddy.core.units import DAY
from xeddy.errors import InputError
from xeddy.estimation.floes import placement
from xeddy.estimation.floes.forcing import Parameters
from xeddy.estimation.floes.paths import Clock
from xeddy.estimation.floes.system import FloeSystem
from xeddy.estimation.gaussian.filter import Filter
from xeddy.estimation.gaussian.sampler import Sampler
from xeddy.estimation.gaussian.smoother import smooth_covariances, smooth_means
from xeddy.estimation.priors.prior import Prior

# Members are always drawn in whole batches, so that no rounding depends on how many were asked for.
MEMBERS_PER_BATCH = 25
FURTHEST_PREDICTION = 100  # in steps outside the record

_FIX_COLUMNS = ("track", "t", "x", "y", "wind_x", "wind_y", "radius", "angle")


def seconds_since(times: pd.Series, epoch: Any) -> np.ndarray:
    """Of dates, or of days."""
    if (times.dtype.kind == "M") != isinstance(epoch, pd.Timestamp):
        raise InputError("One set of trajectories has dates and the other day numbers. Give both the same kind.")
    return ((times - epoch).dt.total_seconds() if times.dtype.kind == "M" else (times - epoch) * DAY).to_numpy(float)


@dataclass(eq=False)
class FloeModel:
    """`epoch` is the time of the first state: a date, or a day number."""

    system: FloeSystem
    epoch: Any
    notes: tuple[str, ...] = ()
    _chain: Filter | None = field(default=None, repr=False)
    _lock: threading.Lock = field(default_factory=threading.Lock, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        # The gains are hundreds of megabytes, so each worker makes its own from the fixes.
        return FloeModel, (replace(self.system), self.epoch, self.notes)

    def __dask_tokenize__(self) -> str:
        return tokenize(self.to_dataset())

    @property
    def time(self) -> xr.Variable:
        seconds = np.arange(self.system.clock.intervals + 1) * self.system.clock.step
        if isinstance(self.epoch, pd.Timestamp):
            return xr.Variable("time", (self.epoch + pd.to_timedelta(seconds, "s")).to_numpy("datetime64[ns]"))
        return xr.Variable("time", self.epoch + seconds / DAY, {"units": "day"})

    def chain(self, *, for_smoothing: bool = False) -> Filter:
        with self._lock:
            if self._chain is None:
                intervals = self.system.intervals(lambda steps: progress.shown(steps, "Integrating the floes"))
                self._chain = self.system.chain(
                    intervals, keep_covariances=for_smoothing, progress=lambda steps: progress.shown(steps, "Filtering")
                )
            return self._chain

    def fluctuations(self, seed: int, batch: int) -> np.ndarray:
        """(member, time, mode): one batch of the eddies' amplitudes, less their posterior mean."""
        members = range(batch * MEMBERS_PER_BATCH, (batch + 1) * MEMBERS_PER_BATCH)
        states = Sampler(self.chain()).draw_fluctuations([np.random.default_rng([seed, member]) for member in members])
        size = 2 * self.system.prior.kx.size
        return np.ascontiguousarray(np.array([state[:size] for state in states]).transpose(2, 0, 1)).view(complex)

    def predict(self, table: pd.DataFrame) -> pd.DataFrame:
        """Each step of other floes: observed, and as the smoother expects it along that path."""
        system, domain = self.system, self.system.prior.domain
        new = placement.on_plane(table, domain.crs, domain.lengths if domain.periodic else None)
        new = new.assign(t=seconds_since(new["time"], self.epoch), withheld=True, angle=np.nan)
        new["track"] = system.fixes["track"].max() + 1 + pd.factorize(new["id"])[0]
        moved = new.groupby("track")[["x", "y"]].diff()
        steps = {"id": new["id"], "start": new["time"].shift(), "end": new["time"], "dx": moved["x"], "dy": moved["y"]}
        result = np.full((len(new), 4), np.nan)
        if moved["x"].notna().any():
            probed = self._with_withheld(new[new.groupby("track")["t"].transform("size") > 1])
            intervals = probed.intervals()
            chain = probed.chain(intervals, keep_covariances=True)
            places = [np.empty(0, int), *(interval.withheld[0].ravel() for interval in intervals)]
            means = smooth_means(chain)
            for number, _, covariance in smooth_covariances(chain, places.__getitem__):
                if places[number].size:
                    rows = intervals[number - 1].withheld[1] - len(system.fixes)
                    variance = np.diag(covariance) + 2 * system.parameters.position_error**2
                    result[rows] = np.concatenate([means[number][places[number]], np.sqrt(variance)]).reshape(4, -1).T
            # Past the box's edge the eddies are left out, and so is their spread, which is put back here.
            outside = ~domain.in_box(new["x"].to_numpy(), new["y"].to_numpy())
            unknown = system.prior.speed**2 / 2
            added = outside * unknown * new["t"].diff().to_numpy() ** 2
            result[:, 2:] = np.sqrt(result[:, 2:] ** 2 + added[:, None])
        predicted = dict(zip(("predicted_dx", "predicted_dy", "std_dx", "std_dy"), result.T))
        return pd.DataFrame(steps | predicted)[moved["x"].notna()].reset_index(drop=True)

    def _with_withheld(self, new: pd.DataFrame) -> FloeSystem:
        system, clock = self.system, self.system.clock
        earlier = max(0, int(np.ceil(-new["t"].min() / clock.step - 1e-6)))
        later = max(0, int(np.ceil(new["t"].max() / clock.step - 1e-6)) - clock.intervals)
        if max(earlier, later) > FURTHEST_PREDICTION:
            raise InputError(
                f"Some of these fixes lie more than {FURTHEST_PREDICTION} steps outside the posterior's record, "
                "where it knows nothing. Keep those of the same season."
            )
        if not system.parameters.wind:
            new = new.assign(wind_x=0.0, wind_y=0.0)
        fixes = pd.concat([system.fixes.reset_index(drop=True), new.set_axis(new.index + len(system.fixes))])
        fixes = placement.with_wind_filled(fixes.assign(t=np.maximum(fixes["t"] + earlier * clock.step, 0)))
        probed = replace(system, fixes=fixes, clock=clock._replace(intervals=earlier + clock.intervals + later))
        probed.check_size()
        return probed

    def to_dataset(self) -> xr.Dataset:
        system = self.system
        ds = system.prior.to_dataset().assign(
            {f"fix_{name}": ("fix", system.fixes[name].to_numpy()) for name in _FIX_COLUMNS}
        )
        ds.attrs |= {
            "floe_model": json.dumps(asdict(system.parameters)),
            "step": system.clock.step,
            "substeps": system.clock.substeps,
            "understood": "\n".join(self.notes),
        }
        return ds.assign_coords(time=self.time)

    @classmethod
    def from_dataset(cls, ds: xr.Dataset) -> Self:
        fixes = pd.DataFrame({name: ds[f"fix_{name}"].values for name in _FIX_COLUMNS}).assign(withheld=False)
        clock = Clock(float(ds.attrs["step"]), ds.sizes["time"] - 1, int(ds.attrs["substeps"]))
        system = FloeSystem(Prior.from_dataset(ds), Parameters(**json.loads(ds.attrs["floe_model"])), fixes, clock)
        first = ds["time"].values[0]
        epoch = pd.Timestamp(first) if ds["time"].dtype.kind == "M" else float(first)
        return cls(system, epoch, tuple(ds.attrs["understood"].splitlines()))
