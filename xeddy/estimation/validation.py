"""Judges an estimate where there is no truth, by how well it predicts floes or satellites that it has not seen."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import progress
from xeddy.core.units import DAY
from xeddy.errors import InputError, quote_names, run_log, whole_number
from xeddy.estimation.altimetry import preparation as altimetry
from xeddy.estimation.altimetry.domain import choose_area, open_for_map
from xeddy.estimation.altimetry.prediction import predict_heights
from xeddy.estimation.altimetry.settings import split_options
from xeddy.estimation.dynamical import smoother as dynamical
from xeddy.estimation.dynamical.prediction import predict_with_members
from xeddy.estimation.floes.prediction import predict_legs
from xeddy.estimation.floes.preparation import fit_model, read_fixes
from xeddy.estimation.floes.settings import AssimilationSettings
from xeddy.estimation.priors.prior import Prior
from xeddy.io.along_track.reader import as_frame
from xeddy.io.along_track.sources import holds_sea_level
from xeddy.io.checkpoints import Checkpoints
from xeddy.io.notes import Notes
from xeddy.io.trajectories.reader import TrajectoryInput

Z_90 = 1.6449  # A Gaussian's central 90% lies within this many standard deviations.
USUAL_FOLDS = 5


def cross_validate(
    trajectories: TrajectoryInput, prior: Prior | None = None, *, folds: int = USUAL_FOLDS, **options: Any
) -> pd.DataFrame:
    """Predict each floe from the other floes, or each satellite from the other satellites.

    The floes are dealt into groups, the folds, and each fold is withheld in turn. The fit is repeated every time, so
    a floe's step is predicted with nothing of that floe but where the step starts. Given along-track sea level, each
    satellite is a fold.

    Parameters
    ----------
    trajectories : xarray.Dataset, pandas.DataFrame or path
        What `assimilate` takes, or what `map_sea_level` takes.
    prior : Prior, optional
        For floes, a prior from `calibrate`. By default one is fitted for each fold.
    folds : int, default 5
        For floes, the number of folds. Floe number i, in order of id, is in fold i mod `folds`.
    **options : dict
        The options of `assimilate` but for `checkpoint`, or those of `map_sea_level`.

    Returns
    -------
    pandas.DataFrame
        The table of `Posterior.predict` for everything that was withheld, with the column `fold`. For floes, a row is
        a step of the floe `id` from `start` to `end`, with the observed `dx` and `dy`, `predicted_dx` and
        `predicted_dy`, and `std_dx` and `std_dy`, in metres. For satellites, a row is a height, with `observed`,
        `predicted` and `std` in metres.

    See Also
    --------
    Posterior.predict : The same prediction, of observations that you withheld yourself.

    Examples
    --------
    The other floes tell much of where a withheld floe goes: the error is smaller than the step itself.

    >>> import xeddy
    >>> floes = xeddy.tutorial.floes(count=12, days=4)
    >>> steps = xeddy.cross_validate(floes, folds=2, shortest_wavelength="70 km")
    >>> error = steps.dx - steps.predicted_dx
    >>> bool((error**2).mean() < (steps.dx**2).mean())
    True
    """
    if not holds_sea_level(trajectories):
        return withhold_floes(trajectories, {"prior": prior, **options}, folds=folds)
    if prior is not None:
        raise InputError("A map of sea level takes no prior. Drop it, and give the options of map_sea_level.")
    settings, _ = split_options(options)
    return withhold_satellites(open_for_map(trajectories, settings), options)


def withhold_floes(
    trajectories: TrajectoryInput,
    options: Mapping[str, Any],
    *,
    folds: int = USUAL_FOLDS,
    checkpoints: Checkpoints | None = None,
) -> pd.DataFrame:
    """Return the steps of every floe, as the floes of the other folds predict them. `options` are `assimilate`'s."""
    options = dict(options)
    dynamics = options.pop("dynamics", None)
    members = options.pop("members", None)
    seed = options.pop("seed", None)
    dynamical.refuse_options_without_dynamics(dynamics, members=members, seed=seed)
    settings = AssimilationSettings(**options)
    fixes = read_fixes(trajectories, settings, Notes())
    floe_number, _ = pd.factorize(fixes["id"], sort=True)
    fold_of_fix = floe_number % whole_number(folds, "folds", minimum=2)
    if fold_of_fix.max() == 0:
        raise InputError("Cross-validation withholds whole floes, and there is only one. Give more.")

    def predict(fold: int) -> pd.DataFrame:
        seen = fixes[fold_of_fix != fold]
        withheld = fixes[fold_of_fix == fold]
        if dynamics is None:
            return predict_legs(fit_model(seen, settings, Notes(quiet=True)), withheld)
        posterior = dynamical.smooth(seen, settings, dynamics, members, seed, None, Notes(quiet=True))
        return predict_with_members(posterior, withheld)

    steps = _predict_each_fold(predict, fold_of_fix.max() + 1, checkpoints)
    return steps.sort_values(["id", "start"], ignore_index=True)


def withhold_satellites(
    along_track: xr.Dataset, options: Mapping[str, Any], checkpoints: Checkpoints | None = None
) -> pd.DataFrame:
    """Return every height, as the map of the other satellites predicts it. `options` are `map_sea_level`'s."""
    settings, given_covariance = split_options(dict(options))
    heights, kind = as_frame(along_track)
    area = choose_area(heights, settings, Notes(quiet=True))
    fold_of_height, satellites = pd.factorize(heights["satellite"], sort=True)
    check_satellites(satellites)

    def predict(fold: int) -> pd.DataFrame:
        seen = heights[fold_of_height != fold]
        try:
            model = altimetry.fit_model(seen, kind, area, given_covariance, Notes(quiet=True))
        except InputError as error:
            raise InputError(f"With the satellite '{satellites[fold]}' withheld: {error}") from error
        return predict_heights(model, heights[fold_of_height == fold], kind)

    return _predict_each_fold(predict, len(satellites), checkpoints).sort_index()


def _predict_each_fold(
    predict: Callable[[int], pd.DataFrame], folds: int, checkpoints: Checkpoints | None
) -> pd.DataFrame:
    """Join the tables of all folds. With `checkpoints`, each is saved, and one that is saved is not computed again."""
    if checkpoints is not None and checkpoints.names():
        run_log.warning(f"Resuming: {len(checkpoints.names())} of {folds} folds are done.")
    tables = []
    for fold in progress.show(range(folds), "Cross-validating"):
        table = predict(fold) if checkpoints is None else checkpoints.table(str(fold), partial(predict, fold))
        tables.append(table.assign(fold=fold))
    return pd.concat(tables)


def check_satellites(names: Collection[str]) -> None:
    """Refuse to cross-validate with fewer than two satellites."""
    if len(names) < 2:
        raise InputError(
            f"Cross-validation withholds whole satellites, and there is only {quote_names(names)}. Give more, or "
            "name the variable that tells them apart with satellite=."
        )


def height_skill(heights: pd.DataFrame) -> dict[str, float]:
    """Score the predicted heights that lie in the map: their count, rms height, rms error and 90% coverage."""
    heights = heights.dropna(subset="predicted")
    error = heights["observed"] - heights["predicted"]
    return {
        "heights": len(heights),
        "observed": float(np.sqrt((heights["observed"] ** 2).mean())),
        "error": float(np.sqrt((error**2).mean())),
        "coverage": float((error.abs() <= Z_90 * heights["std"]).mean()),
    }


def skill(steps: pd.DataFrame) -> dict[str, float]:
    """Score the predicted steps of floes: their count, rms displacement, rms vector error and 90% coverage."""
    steps = steps.dropna(subset="predicted_dx")
    observed = steps[["dx", "dy"]].to_numpy()
    error = observed - steps[["predicted_dx", "predicted_dy"]].to_numpy()
    return {
        "steps": len(steps),
        "displacement": float(np.sqrt(np.mean((observed**2).sum(axis=1)))),
        "error": float(np.sqrt(np.mean((error**2).sum(axis=1)))),
        "coverage": float(np.mean(abs(error) <= Z_90 * steps[["std_dx", "std_dy"]].to_numpy())),
    }


def one_day_steps(steps: pd.DataFrame) -> pd.DataFrame:
    """Return the steps that last a day, to within six hours."""
    duration = steps["end"] - steps["start"]
    days = duration.dt.total_seconds() / DAY if duration.dtype.kind == "m" else duration
    return steps[abs(days - 1) < 0.25]
