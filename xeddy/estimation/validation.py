"""Judges an estimate with no truth, by floes that it has not seen."""

from typing import Any

import numpy as np
import pandas as pd

from xeddy.core import progress
from xeddy.core.units import DAY
from xeddy.errors import InputError, whole_number
from xeddy.estimation.floes.prediction import predict_legs
from xeddy.estimation.floes.preparation import fit_model, read_fixes
from xeddy.estimation.floes.settings import Settings
from xeddy.estimation.priors.prior import Prior
from xeddy.io.notes import Notes
from xeddy.io.trajectories.reader import Trajectories

Z_90 = 1.6449  # A Gaussian's central 90%, in standard deviations


def cross_validate(
    trajectories: Trajectories, prior: Prior | None = None, *, folds: int = 5, **options: Any
) -> pd.DataFrame:
    """Predict each floe's steps from the other floes: `Posterior.predict` for every fold, with the column `fold`.

    Floe number i, in order of id, is in fold i mod `folds`. The fit is repeated for each fold, so a step is
    predicted with nothing of its floe but where it starts. The options are those of `assimilate`.

    Examples
    --------
    >>> import xeddy
    >>> floes = xeddy.tutorial.floes(count=12, days=4)
    >>> len(xeddy.cross_validate(floes, folds=2, shortest_wavelength="70 km"))
    48
    """
    settings = Settings(prior=prior, **options)
    table = read_fixes(trajectories, settings, Notes())
    fold = pd.factorize(table["id"], sort=True)[0] % whole_number(folds, "folds", minimum=2)
    if fold.max() == 0:
        raise InputError("Cross-validation withholds whole floes, and there is only one. Give more.")
    parts = []
    for number in progress.show(range(fold.max() + 1), "Cross-validating"):
        model = fit_model(table[fold != number], settings, Notes(quiet=True))
        parts.append(predict_legs(model, table[fold == number]).assign(fold=number))
    return pd.concat(parts, ignore_index=True).sort_values(["id", "start"], ignore_index=True)


def skill(steps: pd.DataFrame) -> dict[str, float]:
    """The count, rms displacement, rms vector error and 90% coverage of predicted steps."""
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
