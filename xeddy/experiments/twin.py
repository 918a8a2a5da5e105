"""A twin experiment: a known ocean, floes on it, the estimate that they give, and its scores."""

import threading
import warnings
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core.units import DAY, Length
from xeddy.detection.criteria.okubo_weiss import OkuboWeiss, pooled_sigma
from xeddy.detection.identification import identify
from xeddy.detection.methods import Method
from xeddy.errors import InputWarning, one_of
from xeddy.estimation.assimilation import assimilate
from xeddy.estimation.posterior import Posterior
from xeddy.estimation.priors.calibration import measure_amplitudes
from xeddy.estimation.priors.prior import Prior
from xeddy.estimation.validation import Z_90
from xeddy.experiments.caching import locked_cached_property
from xeddy.experiments.spin_up import starting_point
from xeddy.io.grids.standard import read
from xeddy.models.floes import Floes
from xeddy.models.qg import QGOcean
from xeddy.statistics.counts import count
from xeddy.tracking.joining import concat
from xeddy.tracking.tracks import track
from xeddy.verification.scores import score

TRUTHS = ("qg", "stochastic")
SHAPE = (128, 128)
START = np.datetime64("2008-06-01", "ns")
# The free run that gives the climatology is this many times as long as the truth.
CLIMATOLOGY_RECORDS = 3
# The first days are not scored, since few fixes have been seen by then.
UNSCORED_DAYS = 10

# The floes drift on frames that are this frequent. Everything else is daily.
_FRAMES_PER_DAY = 8
_MAX_EDDIES = 400
_MIN_SMOOTHER_MEMBERS = 20
# The relative size of the noise that makes each seed's QG ocean differ.
_PERTURBATION = 0.1
# The NetCDF library crashes if two threads open files at once.
_NETCDF_LOCK = threading.Lock()


@dataclass(frozen=True, eq=False)
class Twin:
    """A known ocean and the fixes, or measured positions, of floes on it.

    The estimate and its scores are computed when they are first used.

    `truth` and `free_run` are daily, and hold only the modes that the prior has, since the estimate is judged on those.
    """

    prior: Prior
    truth: xr.Dataset
    free_run: xr.Dataset  # the climatology, as CLIMATOLOGY_RECORDS members
    fixes: pd.DataFrame
    members: int  # how many are drawn from the estimate
    seed: int
    uncut_count: float  # the mean number of eddies in `ocean`, with a threshold from its own Okubo-Weiss parameter
    angles: bool = False  # whether the estimate uses the floes' angles
    position_error: Length | None = None  # that of the fixes, if it is not the default of `assimilate`
    dynamics: QGOcean | None = None  # with None the linear smoother makes the estimate
    floes: Floes | None = None
    ocean: xr.Dataset | None = None  # what carried the floes, with all its modes and frames
    noise: float | None = None  # the velocity that the modes leave out, in m/s, for the linear smoother; None fits it

    @classmethod
    def simulate(cls, truth: str, *, floes: int, members: int, days: int, seed: int, smoothness: int = 1) -> Self:
        """Simulate an ocean and the floes on it.

        With the truth "qg" it is the default `QGOcean`. With "stochastic" it is drawn from the prior itself, which
        makes the prior a perfect model. `smoothness` is the prior's order.
        """
        one_of(truth, "truth", TRUTHS)
        seeds = np.random.default_rng(seed).integers(2**31, size=5).tolist()
        free_run_seed, ocean_seed, floe_seed, fix_seed, member_seed = seeds
        with _NETCDF_LOCK:
            state, prior = starting_point(smoothness)

        free_run_seconds = (CLIMATOLOGY_RECORDS * (days + 1) - 1) * DAY
        frame_seconds = DAY / _FRAMES_PER_DAY
        if truth == "qg":
            # During the free run, chaos turns this perturbation into a different ocean for each seed.
            perturbation = 1 + _PERTURBATION * np.random.default_rng(free_run_seed).standard_normal(state["q"].shape)
            free_run = QGOcean().run(free_run_seconds, restart=state * perturbation)
            ocean = QGOcean().run(days * DAY, step=frame_seconds, restart=free_run)
        else:
            prior = replace(prior, unresolved_speed=0.0)
            free_run = prior.simulate(free_run_seconds, seed=free_run_seed, shape=(32, 32))
            ocean = prior.simulate(days * DAY, step=frame_seconds, seed=ocean_seed, shape=SHAPE)
        ocean = ocean[["psi"]].assign_coords(time=ocean["time"] - ocean["time"][0] + START)

        ice = Floes.random(floes, side=prior.domain.lengths[0], seed=floe_seed)
        daily = ocean.isel(time=slice(None, None, _FRAMES_PER_DAY))
        return cls(
            prior=prior,
            truth=truncate(daily, prior, daily["time"], records=1),
            free_run=truncate(free_run, prior, daily["time"], CLIMATOLOGY_RECORDS),
            fixes=ice.drift(ocean, seed=fix_seed),
            members=members,
            seed=member_seed,
            uncut_count=float(count(identify(read(daily).ensemble, OkuboWeiss(sigma="pooled"))).mean()),
            floes=ice,
            ocean=ocean,
        )

    @locked_cached_property
    def posterior(self) -> Posterior:
        """The estimate of the ocean from the fixes."""
        options: dict[str, Any] = {"angles": self.angles}
        if self.position_error is not None:
            options["position_error"] = self.position_error
        with warnings.catch_warnings():
            # What too few floes do is one of the things that the experiment shows, so it needs no warning.
            warnings.simplefilter("ignore", InputWarning)
            if self.dynamics is None:
                return assimilate(self.fixes, self.prior, noise=self.noise, **options)
            # The ensemble smoother needs more members for its covariances than the statistics do.
            members = max(2 * self.members, _MIN_SMOOTHER_MEMBERS)
            return assimilate(
                self.fixes, self.prior, dynamics=self.dynamics, members=members, seed=self.seed, **options
            )

    @locked_cached_property
    def mean(self) -> xr.Dataset:
        """The mean field of the estimate."""
        return self.posterior.mean(SHAPE)

    @property
    def ensemble(self) -> xr.Dataset:
        """The lazy members that are drawn from the estimate."""
        return self.posterior.sample(self.members, seed=self.seed, shape=SHAPE)

    @locked_cached_property
    def criterion(self) -> OkuboWeiss:
        """The criterion for every field, whose one threshold comes from the truth's Okubo-Weiss parameter."""
        return OkuboWeiss(sigma=float(pooled_sigma(read(self.truth).ensemble)))

    @locked_cached_property
    def catalogs(self) -> dict[str, xr.Dataset]:
        """The tracked eddies of the members, the truth, the mean field and the free run, named as `score` names them.

        The members' are under "catalog", and the free run's under "climatology".
        """
        fields = {"catalog": self.ensemble, "truth": self.truth, "mean": self.mean, "climatology": self.free_run}
        return {name: _tracked_eddies(ds, self.criterion) for name, ds in fields.items()}

    @locked_cached_property
    def prior_catalog(self) -> xr.Dataset:
        """The tracked eddies of members that are drawn from the prior, and so have seen no floe."""
        days = self.truth.sizes["time"] - 1
        catalogs = []
        for member in range(self.members):
            run = self.prior.simulate(days * DAY, seed=self.seed + member, shape=SHAPE, start=START)
            catalogs.append(_tracked_eddies(run[["u", "v"]].assign_coords(member=member), self.criterion))
        return concat(catalogs, "member")

    @locked_cached_property
    def scores(self) -> xr.Dataset:
        """The result of `score` for the catalogs, without the first days."""
        first_day = min(UNSCORED_DAYS, self.truth.sizes["time"] // 2)
        catalogs: dict[str, Any] = self.catalogs | {"truth": self.catalogs["truth"].isel(time=slice(first_day, None))}
        return score(**catalogs)

    def velocity_scores(self) -> dict[str, float]:
        """Return three scores of the estimated velocity.

        `error` is the mean's rms error over the truth's rms speed, and `spread_over_error` is the rms spread over that
        error. `coverage` is the share of true values within their 90% intervals.
        """
        true = _u_and_v(self.truth)
        mean = _u_and_v(self.mean)
        spread = _u_and_v(self.posterior.std(SHAPE))
        error = np.sqrt(np.mean((mean - true) ** 2))
        return {
            "error": float(error / np.sqrt(np.mean(true**2))),
            "spread_over_error": float(np.sqrt(np.mean(spread**2)) / error),
            "coverage": float(np.mean(abs(mean - true) <= Z_90 * spread)),
        }


def truncate(run: xr.Dataset, prior: Prior, time: xr.DataArray, records: int) -> xr.Dataset:
    """Return the part of a run's flow that the prior's modes hold, on a grid of SHAPE.

    The run is cut into `records` consecutive pieces, which become members that all have the times `time`.
    """
    amplitudes, _ = measure_amplitudes(read(run[["psi"]]).ensemble, prior.kx, prior.ky)
    fields = prior.fields(amplitudes.reshape(records, time.size, -1), SHAPE, np.float32)
    return fields.assign_coords(member=np.arange(records), time=time.values)


def _tracked_eddies(fields: xr.Dataset, method: Method) -> xr.Dataset:
    """Identify and track the eddies of `fields`, and return their catalog in memory."""
    return track(identify(read(fields).ensemble, method, max_eddies=_MAX_EDDIES)).compute()


def _u_and_v(fields: xr.Dataset) -> np.ndarray:
    """Return the velocity of one member as (2, time, y, x)."""
    return np.array([fields["u"].values.squeeze(), fields["v"].values.squeeze()])
