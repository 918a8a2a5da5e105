"""Judges an estimate with no truth, by floes or satellites that it has not seen."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import progress
from xeddy.core.units import DAY
from xeddy.errors import InputError, listing, whole_number
from xeddy.estimation.altimetry import preparation as altimetry
from xeddy.estimation.altimetry.domain import choose_area
from xeddy.estimation.altimetry.prediction import predict_heights
from xeddy.estimation.altimetry.settings import split_options
from xeddy.estimation.dynamical import smoother as dynamical
from xeddy.estimation.dynamical.prediction import predict_with_members
from xeddy.estimation.floes.prediction import predict_legs
from xeddy.estimation.floes.preparation import fit_model, read_fixes
from xeddy.estimation.floes.settings import AssimilationSettings
from xeddy.estimation.priors.prior import Prior
from xeddy.io.along_track.reader import as_frame, open_along_track
from xeddy.io.along_track.sources import holds_sea_level
from xeddy.io.notes import Notes
from xeddy.io.trajectories.reader import Trajectories

Z_90 = 1.6449  # A Gaussian's central 90%, in standard deviations


def cross_validate(
    trajectories: Trajectories, prior: Prior | None = None, *, folds: int = 5, **options: Any
) -> pd.DataFrame:
    """Predict each floe's steps from the other floes: `Posterior.predict` for every fold, with the column `fold`.

    Floe number i, in order of id, is in fold i mod `folds`. The fit is repeated for each fold, so a step is
    predicted with nothing of its floe but where it starts. The options are those of `assimilate`, but for
    `checkpoint`.

    Given satellite tracks, it withholds each satellite in turn instead, and the options are those of `map_sea_level`.

    Examples
    --------
    >>> import xeddy
    >>> floes = xeddy.tutorial.floes(count=12, days=4)
    >>> len(xeddy.cross_validate(floes, folds=2, shortest_wavelength="70 km"))
    48
    """
    if holds_sea_level(trajectories):
        if prior is not None:
            raise InputError("A map of sea level takes no prior. Drop it, and give the options of map_sea_level.")
        return _withhold_satellites(open_along_track(trajectories), options)
    dynamics, members, seed = (options.pop(name, None) for name in ("dynamics", "members", "seed"))
    dynamical.check_wanted(dynamics, members=members, seed=seed)
    settings = AssimilationSettings(prior=prior, **options)
    table = read_fixes(trajectories, settings, Notes())
    fold = pd.factorize(table["id"], sort=True)[0] % whole_number(folds, "folds", minimum=2)
    if fold.max() == 0:
        raise InputError("Cross-validation withholds whole floes, and there is only one. Give more.")
    parts = []
    for number in progress.show(range(fold.max() + 1), "Cross-validating"):
        seen, withheld = table[fold != number], table[fold == number]
        if dynamics is None:
            legs = predict_legs(fit_model(seen, settings, Notes(quiet=True)), withheld)
        else:
            stored = dynamical.smooth(seen, settings, dynamics, members, seed, None, Notes(quiet=True))
            legs = predict_with_members(stored, withheld)
        parts.append(legs.assign(fold=number))
    return pd.concat(parts, ignore_index=True).sort_values(["id", "start"], ignore_index=True)


def _withhold_satellites(tracks: xr.Dataset, options: dict[str, Any]) -> pd.DataFrame:
    settings, given = split_options(options)
    table, kind = as_frame(tracks)
    area = choose_area(table, settings, Notes(quiet=True))
    fold, satellites = pd.factorize(table["satellite"], sort=True)
    check_satellites(satellites)
    parts = []
    for number in progress.show(range(len(satellites)), "Cross-validating"):
        try:
            model = altimetry.fit_model(table[fold != number], kind, area, given, Notes(quiet=True))
        except InputError as error:
            raise InputError(f"With the satellite '{satellites[number]}' withheld: {error}") from error
        parts.append(predict_heights(model, table[fold == number], kind).assign(fold=number))
    return pd.concat(parts).sort_index()


def check_satellites(names: Collection[str]) -> None:
    if len(names) < 2:
        raise InputError(
            f"Cross-validation withholds whole satellites, and there is only {listing(names)}. Give more, or name the "
            "variable that tells them apart with satellite=."
        )


def height_skill(heights: pd.DataFrame) -> dict[str, float]:
    """The count, rms height, rms error and 90% coverage of predicted heights that lie in the map."""
    heights = heights.dropna(subset="predicted")
    error = heights["observed"] - heights["predicted"]
    return {
        "heights": len(heights),
        "observed": float(np.sqrt((heights["observed"] ** 2).mean())),
        "error": float(np.sqrt((error**2).mean())),
        "coverage": float((error.abs() <= Z_90 * heights["std"]).mean()),
    }


def skill(steps: pd.DataFrame) -> dict[str, float]:
    """The count, rms displacement, rms vector error and 90% coverage of predicted steps."""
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
    duration = steps["end"] - steps["start"]
    days = duration.dt.total_seconds() / DAY if duration.dtype.kind == "m" else duration
    return steps[abs(days - 1) < 0.25]
