"""A twin experiment: a known ocean, floes on it, and the estimate that they give."""

import threading
import warnings
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core.units import DAY
from xeddy.detection.criteria.okubo_weiss import OkuboWeiss, pooled_sigma
from xeddy.detection.identification import identify
from xeddy.detection.methods import Method
from xeddy.errors import InputWarning, one_of
from xeddy.estimation.assimilation import assimilate
from xeddy.estimation.posterior import Posterior
from xeddy.estimation.priors.calibration import amplitudes_of
from xeddy.estimation.priors.prior import Prior
from xeddy.estimation.validation import Z_90
from xeddy.experiments.once import once
from xeddy.experiments.spin_up import starting_point
from xeddy.io.grids.standard import read
from xeddy.models.floes import Floes
from xeddy.models.qg import QGOcean
from xeddy.statistics.counts import count
from xeddy.statistics.scores import score
from xeddy.tracking.joining import concat
from xeddy.tracking.tracks import track

TRUTHS = ("qg", "stochastic")
SHAPE = (128, 128)
START = np.datetime64("2008-06-01", "ns")
# The free run that gives the climatology is this many records long.
CLIMATOLOGY_RECORDS = 3
# The first days are not scored, since few fixes have been seen by then.
SPIN_UP_DAYS = 10

_FRAMES_PER_DAY = 8
_SLOTS = 400
_FEWEST_OCEANS = 20
# The NetCDF library crashes if two threads open files at once.
_READING = threading.Lock()


@dataclass(frozen=True, eq=False)
class Twin:
    """`truth` and `free_run` hold the modes that the prior has, which is what the estimate is judged on."""

    prior: Prior
    truth: xr.Dataset
    free_run: xr.Dataset
    fixes: pd.DataFrame
    members: int
    seed: int
    uncut_count: float  # the truth's eddies a day with all its modes, at its own sigma
    angles: bool = False
    dynamics: QGOcean | None = None
    floes: Floes | None = None
    ocean: xr.Dataset | None = None  # what carried them, with all its modes
    noise: float | None = None  # in m/s; fitted if None

    @classmethod
    def simulate(cls, truth: str, *, floes: int, members: int, days: int, seed: int, smoothness: int = 1) -> Self:
        """With the truth "stochastic" the ocean is drawn from the prior itself: a perfect model."""
        one_of(truth, "truth", TRUTHS)
        seeds = np.random.default_rng(seed).integers(2**31, size=5).tolist()
        with _READING:
            state, prior = starting_point(smoothness)
        lead = (CLIMATOLOGY_RECORDS * (days + 1) - 1) * DAY
        if truth == "qg":
            # Chaos turns this nudge into a different ocean for each seed, during the free run.
            nudge = 1 + 0.1 * np.random.default_rng(seeds[0]).standard_normal(state["q"].shape)
            free = QGOcean().run(lead, restart=state * nudge)
            ocean = QGOcean().run(days * DAY, step=DAY / _FRAMES_PER_DAY, restart=free)
        else:
            prior = replace(prior, unresolved_speed=0.0)
            free = prior.simulate(lead, seed=seeds[0], shape=(32, 32))
            ocean = prior.simulate(days * DAY, step=DAY / _FRAMES_PER_DAY, seed=seeds[1], shape=SHAPE)
        ocean = ocean[["psi"]].assign_coords(time=ocean["time"] - ocean["time"][0] + START)
        ice = Floes.random(floes, side=prior.domain.lengths[0], seed=seeds[2])
        fixes = ice.drift(ocean, seed=seeds[3])
        daily = ocean.isel(time=slice(None, None, _FRAMES_PER_DAY))
        resolved = truncate(daily, prior, daily["time"], 1)
        free_run = truncate(free, prior, daily["time"], CLIMATOLOGY_RECORDS)
        uncut_count = float(count(identify(read(daily).ensemble, OkuboWeiss(sigma="pooled"))).mean())
        return cls(prior, resolved, free_run, fixes, members, seeds[4], uncut_count, floes=ice, ocean=ocean)

    @once
    def posterior(self) -> Posterior:
        with warnings.catch_warnings():
            # Too few floes is one of the things that the experiment shows.
            warnings.simplefilter("ignore", InputWarning)
            if self.dynamics is None:
                return assimilate(self.fixes, self.prior, angles=self.angles, noise=self.noise)
            # The smoother needs more members for its covariances than the statistics do.
            options: dict[str, Any] = {"members": max(2 * self.members, _FEWEST_OCEANS), "seed": self.seed}
            return assimilate(self.fixes, self.prior, angles=self.angles, dynamics=self.dynamics, **options)

    @once
    def mean(self) -> xr.Dataset:
        return self.posterior.mean(SHAPE)

    @property
    def ensemble(self) -> xr.Dataset:
        return self.posterior.sample(self.members, seed=self.seed, shape=SHAPE)

    @once
    def criterion(self) -> OkuboWeiss:
        """One threshold for every field, from the truth's standard deviation of OW."""
        return OkuboWeiss(sigma=float(pooled_sigma(read(self.truth).ensemble)))

    def catalogs_by(self, method: Method) -> dict[str, xr.Dataset]:
        """Tracked and in memory, under the names that `score` takes."""
        fields = {"catalog": self.ensemble, "truth": self.truth, "mean": self.mean, "climatology": self.free_run}
        return {name: self._track(ds, method) for name, ds in fields.items()}

    @once
    def catalogs(self) -> dict[str, xr.Dataset]:
        return self.catalogs_by(self.criterion)

    @once
    def prior_catalog(self) -> xr.Dataset:
        """Of members that have seen no floe."""
        days, catalogs = self.truth.sizes["time"] - 1, []
        for member in range(self.members):
            run = self.prior.simulate(days * DAY, seed=self.seed + member, shape=SHAPE, start=START)
            catalogs.append(self._track(run[["u", "v"]].assign_coords(member=member), self.criterion))
        return concat(catalogs, "member")

    @staticmethod
    def _track(fields: xr.Dataset, method: Method) -> xr.Dataset:
        return track(identify(read(fields).ensemble, method, max_eddies=_SLOTS)).compute()

    @once
    def scores(self) -> xr.Dataset:
        """On every day past the spin-up."""
        first = min(SPIN_UP_DAYS, self.truth.sizes["time"] // 2)
        own: dict[str, Any] = self.catalogs | {"truth": self.catalogs["truth"].isel(time=slice(first, None))}
        return score(**own)

    def velocity_scores(self) -> dict[str, float]:
        """The mean's rms error over the truth's rms speed, the spread over that error, and 90% coverage."""
        true, mean, spread = (
            np.array([ds["u"].values.squeeze(), ds["v"].values.squeeze()])
            for ds in (self.truth, self.mean, self.posterior.std(SHAPE))
        )
        error = np.sqrt(np.mean((mean - true) ** 2))
        return {
            "error": float(error / np.sqrt(np.mean(true**2))),
            "spread_over_error": float(np.sqrt(np.mean(spread**2)) / error),
            "coverage": float(np.mean(abs(mean - true) <= Z_90 * spread)),
        }


def truncate(run: xr.Dataset, prior: Prior, time: xr.DataArray, records: int) -> xr.Dataset:
    """A run's resolved modes on the ensemble's grid, cut into `records` members that all span `time`."""
    amplitudes = amplitudes_of(read(run[["psi"]]).ensemble, prior.kx, prior.ky)[0].reshape(records, time.size, -1)
    return prior.fields(amplitudes, SHAPE, np.float32).assign_coords(member=np.arange(records), time=time.values)
