"""`assimilate`, which leads from the trajectories of floes or drifters to a posterior of the flow."""

import os
from typing import Any

import numpy as np

from xeddy.core.grid_coordinates import UNOBSERVED_SPREAD_RATIO
from xeddy.core.units import DAY
from xeddy.errors import warn
from xeddy.estimation.backend import SUMMARY_SHAPE
from xeddy.estimation.dynamical import smoother as dynamical
from xeddy.estimation.dynamical.backend import DynamicalBackend
from xeddy.estimation.floes.backend import FloeBackend
from xeddy.estimation.floes.preparation import fit_model, read_fixes
from xeddy.estimation.floes.settings import AssimilationSettings
from xeddy.estimation.floes.smoothing import smooth
from xeddy.estimation.posterior import Posterior
from xeddy.estimation.priors.prior import Prior, decorrelation_time
from xeddy.io.notes import Notes
from xeddy.io.trajectories.reader import TrajectoryInput
from xeddy.models.qg import QGOcean

# There is a warning if there are fewer floes than this, or if less than this share of the places and times is observed.
FEWEST_FLOES = 5
LEAST_OBSERVED_SHARE = 0.02
# Ocean eddies last for weeks. A fitted time scale that rounds to three days or less is that of something else.
SHORTEST_EDDY_TIME = 3.5 * DAY


def assimilate(
    trajectories: TrajectoryInput,
    prior: Prior | None = None,
    *,
    dynamics: QGOcean | None = None,
    members: int | None = None,
    seed: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    **options: Any,
) -> Posterior:
    """Estimate the ocean under ice floes or drifters, with its uncertainty.

    A floe is dragged by the current, with inertia. It is also moved by the wind, by a steady large-scale flow and by a
    quickly varying large-scale drift. All of these are estimated, and the posterior's fields hold the current alone.

    By default a linear Kalman smoother estimates the Fourier modes of the prior. With `dynamics`, an ensemble smoother
    runs quasi-geostrophic (QG) oceans instead. A length, duration or speed is a number in SI, or text such as "10 km".

    Parameters
    ----------
    trajectories : xarray.Dataset, pandas.DataFrame or path
        What `open_trajectories` returns, or anything that it reads with no overrides.
    prior : Prior, optional
        The statistics of the flow, from `calibrate`. By default a prior is fitted to the trajectories, by marginal
        likelihood.
    dynamics : QGOcean, optional
        The ocean whose equations the ensemble smoother runs, at its own `size` and `time_step`. This needs a prior
        that was calibrated on that ocean's periodic domain, and the results hold only the prior's modes.
    members : int, default 200
        With `dynamics`, how many oceans are run, from 4 to 2,000. The posterior is these members.
    seed : int, optional
        With `dynamics`, the seed of the members. By default a fresh one is drawn, and recorded.
    checkpoint : str or path-like, optional
        With `dynamics`, a folder that keeps the work so far. The same call then goes on from where a killed one
        stopped.
    **options
        Any of the following.
    position_error : float or str, default "250 m"
        The standard deviation of the error in each coordinate of a fix, which is one measured position.
    angle_error : float or str, default "2 degrees"
        The standard deviation of the error in a floe's angle. A bare number is in radians.
    thickness : float or str, default "2 m"
        The thickness of the ice. Give 0 for drifters, which have no inertia, by default feel no wind, and are never
        screened out as landfast.
    angles : bool, default True
        Whether to use the floes' angles, where the trajectories have them.
    wind : bool, optional
        Whether the wind moves the floes. By default it does if the trajectories have wind and `thickness` is above 0.
    screen : bool, default True
        Whether to leave out mismatched fixes, implausible displacements and landfast floes.
    region : (west, east, south, north), optional
        Use only the fixes in this box. It is in degrees, or in lengths along the input's own x and y.
    start, end : str, datetime or float, optional
        Use only the fixes between these times. They are day numbers if the trajectories have no dates.
    step : float or str, optional
        The time between estimates. The default is one day, or less if the record is only a few days long. About one
        fix of each floe is used in each step.
    shortest_wavelength : float or str, optional
        The shortest wave of a fitted prior. The default is 30 km. It is longer in a large region, so that there are
        about 600 modes at most, and shorter in a small one.
    noise : float or str, optional
        The rms of each component of the velocity that the modes leave out. By default it is fitted. With `dynamics`
        it is the velocity that the ocean's grid leaves out, and the default is none.
    speed : float or str, optional
        The rms speed of a fitted prior. By default it is fitted, as are the next three.
    length_scale : float or str, optional
        The inverse of the wavenumber near which a fitted prior's energy spectrum peaks.
    slope : float, optional
        The steepness of a fitted prior's energy spectrum, which falls as the wavenumber to the power of minus this.
    time_scale : float or str, optional
        The decorrelation time of a fitted prior.
    smoothness : {1, 2}, optional
        The order of a fitted prior's modes, as in `calibrate`. By default both are fitted, and the likelier is kept.
        With a given `time_scale` the default is 1.

    Returns
    -------
    Posterior
        The distribution of the flow at each step. Its `sample` gives an ensemble of `u`, `v` (m/s) and `psi` (m2/s) on
        (member, time, y, x), and its `attrs` hold the fitted parameters.

    Raises
    ------
    InputError
        If no floe gives a usable displacement, if the speeds show that the units are wrong, if two options clash, or
        if the problem would not fit in memory.

    Warns
    -----
    InputWarning
        If the floes are too few to tell much of the flow, or if the fitted time scale is too short for ocean eddies.

    See Also
    --------
    open_trajectories : Read trajectories whose columns or units need naming.
    calibrate : Measure a prior on a model run.
    cross_validate : Judge the estimate by floes that it has not seen.

    References
    ----------
    Covington, Chen, Wiggins and Lunasin, "Probabilistic Eddy Identification with Uncertainty Quantification",
    arXiv:2405.12342.

    Examples
    --------
    The tutorial's floes move with the current, and at 1.5% of the wind, turned 23 degrees to its right. The estimate
    tells the two apart.

    >>> import xeddy
    >>> posterior = xeddy.assimilate(xeddy.tutorial.floes(count=20, days=6), shortest_wavelength="80 km")
    >>> round(posterior.attrs["wind_factor"], 3), round(posterior.attrs["turning_angle"], -1)
    (0.015, -20.0)
    >>> dict(posterior.sample(members=3, seed=0, shape=(32, 32)).u.sizes)
    {'member': 3, 'time': 7, 'y': 32, 'x': 32}
    """
    settings = AssimilationSettings(prior=prior, **options)
    dynamical.refuse_options_without_dynamics(dynamics, members=members, seed=seed, checkpoint=checkpoint)
    notes = Notes()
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
    """Warn if the floes are very few, or leave the posterior almost as wide as the prior nearly everywhere."""
    floes = posterior.attrs["floes"]
    ratio = posterior.spread_ratio(SUMMARY_SHAPE).values
    if floes < FEWEST_FLOES or np.quantile(ratio, LEAST_OBSERVED_SHARE) > UNOBSERVED_SPREAD_RATIO:
        warn(
            f"Too few floes ({floes}) to pin the flow down: the posterior keeps {ratio.mean():.0%} of the prior's "
            "spread, so most eddies come from the prior. See spread_ratio; add floes, or choose a smaller region=."
        )


def _warn_of_short_memory(prior: Prior) -> None:
    """Warn if a fitted prior forgets too quickly to be one of ocean eddies."""
    time_scale = decorrelation_time(prior)
    if time_scale < SHORTEST_EDDY_TIME:
        warn(
            f"The fitted time scale is only {time_scale / DAY:.2g} days. Ocean eddies last longer, so much of what is "
            "called eddies here may be the ice deforming, and lifetimes mean little. Choose looser ice with region=, "
            'start= and end=, or fix it, as in time_scale="10 days".'
        )
