"""From trajectories to a posterior."""

import os
from typing import Any

import numpy as np

from xeddy.core.grid import UNOBSERVED
from xeddy.core.units import DAY
from xeddy.errors import warn
from xeddy.estimation.dynamical import smoother as dynamical
from xeddy.estimation.dynamical.backend import DynamicalBackend
from xeddy.estimation.floes.backend import FloeBackend
from xeddy.estimation.floes.preparation import fit_model, read_fixes
from xeddy.estimation.floes.settings import AssimilationSettings
from xeddy.estimation.floes.smoothing import smooth
from xeddy.estimation.posterior import Posterior
from xeddy.estimation.priors.prior import Prior, decorrelation_time
from xeddy.io.notes import Notes
from xeddy.io.trajectories.reader import Trajectories
from xeddy.models.qg import QGOcean

FEW_FLOES = 5
# Ocean eddies last for weeks. A fitted time scale that rounds to three days or less is of something else.
SHORTEST_EDDY_TIME = 3.5 * DAY


def assimilate(
    trajectories: Trajectories,
    prior: Prior | None = None,
    *,
    dynamics: QGOcean | None = None,
    members: int | None = None,
    seed: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    **options: Any,
) -> Posterior:
    """Estimate the ocean under floes or drifters, with its uncertainty (Covington et al., arXiv:2405.12342).

    A floe is dragged by the current, with inertia, and is also moved by the wind, by a steady large-scale flow
    and by a quickly varying large-scale drift. The result holds the current alone.

    Parameters
    ----------
    trajectories
        What `open_trajectories` returns, or anything that it reads with no overrides.
    prior
        From `calibrate`. With None, one is fitted to the trajectories by marginal likelihood.
    dynamics
        A `QGOcean`, whose equations an ensemble smoother then runs at the ocean's own `size` and `time_step`. It
        needs a calibrated prior on that ocean's periodic domain, and its results hold the prior's modes.
    members : int, default 200
        With `dynamics`: how many oceans are run, from 4 to 2,000. The posterior is these members.
    seed
        With `dynamics`: of the members.
    checkpoint
        With `dynamics`: a folder that keeps the work so far. The same call goes on from where a killed one stopped.
    position_error : length, default "250 m"
        The standard deviation of each coordinate of a fix.
    angle_error : float or str, default "2 degrees"
        Likewise for a floe's angle.
    thickness : length, default "2 m"
        Of the ice. Give 0 for drifters, which have no inertia, no wind and no landfast screening.
    angles, wind, screen : bool
        Whether to use angles and wind where they exist, and to leave out mismatched fixes and landfast floes.
    region : (west, east, south, north)
        Use the fixes in it: in degrees, or in lengths along the input's own x and y.
    start, end
        Use the fixes between these times.
    step : duration
        The time between estimates: one day, unless the record is only days long. About one fix of each
        floe is used in each step.
    shortest_wavelength : length
        Of a fitted prior: 30 km, or longer where the region is large.
    noise : speed
        What the modes leave out, as the rms of each component. It is fitted unless it is given. With
        `dynamics` it is what the ocean's grid leaves out, and the default is none.
    speed, length_scale, slope, time_scale
        The fitted prior's rms speed, the inverse wavenumber of its spectral peak, its spectral slope and its
        decorrelation time. Each is fitted unless it is given.
    smoothness : 1 or 2
        The order of a fitted prior's modes; see `calibrate`. By default both are fitted, and the likelier is kept.
        With a given `time_scale` the default is 1.

    Examples
    --------
    >>> import xeddy
    >>> posterior = xeddy.assimilate(xeddy.tutorial.floes(count=20, days=6), shortest_wavelength="80 km")
    >>> posterior.sample(members=3, seed=0, shape=(32, 32)).u.shape
    (3, 7, 32, 32)
    """
    settings, notes = AssimilationSettings(prior=prior, **options), Notes()
    dynamical.check_wanted(dynamics, members=members, seed=seed, checkpoint=checkpoint)
    fixes = read_fixes(trajectories, settings, notes)
    if dynamics is None:
        model = fit_model(fixes, settings, notes)
        stored = smooth(model)
        posterior = Posterior(stored, FloeBackend(stored, model))
    else:
        stored = dynamical.smooth(fixes, settings, dynamics, members, seed, checkpoint, notes)
        posterior = Posterior(stored, DynamicalBackend.from_dataset(stored))
    _warn_of_few_floes(posterior)
    if prior is None and settings.time_scale is None:
        _warn_of_short_memory(posterior.prior)
    return posterior


def _warn_of_few_floes(posterior: Posterior) -> None:
    floes, ratios = posterior.attrs["floes"], posterior.spread_ratio((16, 16)).values
    ratio = ratios.mean()
    if floes < FEW_FLOES or np.quantile(ratios, 0.02) > UNOBSERVED:
        warn(
            f"Too few floes ({floes}) to pin the flow down: the posterior keeps {ratio:.0%} of the prior's spread, so "
            "most eddies come from the prior. See spread_ratio; add floes, or choose a smaller region=."
        )


def _warn_of_short_memory(prior: Prior) -> None:
    time_scale = decorrelation_time(prior)
    if time_scale < SHORTEST_EDDY_TIME:
        warn(
            f"The fitted time scale is only {time_scale / DAY:.2g} days. Ocean eddies last longer, so much of what is "
            "called eddies here may be the ice deforming, and lifetimes mean little. Choose looser ice with region=, "
            'start= and end=, or fix it, as in time_scale="10 days".'
        )
