"""Optimal interpolation of floes' displacements, as a skilled user would do it without xeddy."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, optimize

from xeddy.core.units import DAY
from xeddy.estimation.floes import placement, screening
from xeddy.estimation.floes.model import seconds_since
from xeddy.estimation.floes.preparation import read_fixes
from xeddy.estimation.floes.settings import AssimilationSettings
from xeddy.io.notes import Notes

POSITION_ERROR = 250.0
# Exponents are kept above this, since products of tiny numbers are slow.
LOWEST_EXPONENT = -30


class Fold(NamedTuple):
    """One fold's steps: the training steps first, and then the withheld ones."""

    residual: np.ndarray  # (step,): the velocity u + i v, less the mean drift and the wind's part
    squared_distance: np.ndarray  # (step, training step)
    squared_lag: np.ndarray  # (step, training step)
    withheld_seconds: np.ndarray  # (withheld step,): how long each lasts


def steps_of(fixes: pd.DataFrame, by: str) -> pd.DataFrame:
    """Return each fix that another follows in its group `by`, with that step's `days`, `middle`, `velocity`, `wind`."""
    following = fixes.groupby(by)[["x", "y", "t", "wind_x", "wind_y"]].shift(-1)
    seconds = following.t - fixes.t
    return fixes.assign(
        days=seconds / DAY,
        middle=fixes.t + seconds / 2,
        velocity=((following.x - fixes.x) + 1j * (following.y - fixes.y)) / seconds,
        wind=((following.wind_x + fixes.wind_x) + 1j * (following.wind_y + fixes.wind_y)) / 2,
    )[seconds.notna()]


def make_fold(training: pd.DataFrame, withheld: pd.DataFrame) -> Fold:
    """Fit the mean drift and the wind to the training steps by least squares, and return what is left to predict."""
    steps = pd.concat([training, withheld])
    trend = np.column_stack([np.ones(len(steps)), steps.wind])
    coefficients = np.linalg.lstsq(trend[: len(training)], training.velocity.to_numpy())[0]

    def squared_difference(column: str) -> np.ndarray:
        return (steps[column].to_numpy()[:, None] - training[column].to_numpy()) ** 2

    return Fold(
        residual=steps.velocity.to_numpy() - trend @ coefficients,
        squared_distance=squared_difference("x") + squared_difference("y"),
        squared_lag=squared_difference("middle"),
        withheld_seconds=withheld.days.to_numpy() * DAY,
    )


def gaussian_correlation(fold: Fold, length: float, time: float) -> np.ndarray:
    """Return the (step, training step) correlation of a flow with these scales in metres and seconds."""
    return np.exp(np.maximum(-fold.squared_distance / length**2 - fold.squared_lag / time**2, LOWEST_EXPONENT))


def rms_error(log_parameters: np.ndarray, folds: list[Fold]) -> float:
    """Return the rms error in metres of all the withheld steps, under the covariance with these parameters."""
    length, time, large_length, large_time, large_share, noise = np.exp(log_parameters)
    errors = []
    for fold in folds:
        covariance = gaussian_correlation(fold, length, time)
        covariance += large_share * gaussian_correlation(fold, large_length, large_time)
        training_size = covariance.shape[1]
        factor = linalg.cho_factor(covariance[:training_size] + noise * np.eye(training_size))
        predicted = covariance[training_size:] @ linalg.cho_solve(factor, fold.residual[:training_size])
        errors.append((predicted - fold.residual[training_size:]) * fold.withheld_seconds)
    return float(np.sqrt(np.mean(abs(np.concatenate(errors)) ** 2)))


def withheld_error(path: Path, selection: dict, fold_count: int = 5) -> float:
    """Return the rms error in metres of one-day steps, each from its start, on the folds of `xeddy.cross_validate`.

    The mean drift and the wind are fitted by least squares. The rest has a small-scale and a large-scale Gaussian
    covariance in space and time, whose numbers are tuned on these very folds. It learns from screened floes, as
    xeddy does.
    """
    table = read_fixes(path, AssimilationSettings(**selection), Notes())
    fixes = placement.place_on_plane(table, placement.local_projection(table), None)
    fixes["t"] = seconds_since(fixes.time, fixes.time.min())
    fixes["fold"] = pd.factorize(fixes.id, sort=True)[0] % fold_count
    fixes = placement.fill_wind(fixes)
    screened = steps_of(screening.screen(fixes, DAY, POSITION_ERROR, Notes(quiet=True), on_ice=True), "track")
    one_day = steps_of(fixes, "id").query("abs(days - 1) < 0.25")
    folds = [make_fold(screened[screened.fold != fold], one_day[one_day.fold == fold]) for fold in range(fold_count)]

    start = np.log([30e3, 3 * DAY, 150e3, DAY, 1.0, 0.3])
    options = {"maxfev": 120, "initial_simplex": start + np.vstack([np.zeros(6), 0.6 * np.eye(6)])}
    return optimize.minimize(rms_error, start, args=(folds,), method="Nelder-Mead", options=options).fun
