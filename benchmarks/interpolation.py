"""Optimal interpolation of floes' displacements, as a skilled user would do it without xeddy."""

import numpy as np
import pandas as pd
from scipy import linalg, optimize

from xeddy.core.units import DAY
from xeddy.estimation.floes import placement, screening
from xeddy.estimation.floes.model import seconds_since
from xeddy.estimation.floes.preparation import read_fixes
from xeddy.estimation.floes.settings import AssimilationSettings
from xeddy.io.notes import Notes


def steps_of(fixes: pd.DataFrame, by: str) -> pd.DataFrame:
    following = fixes.groupby(by)[["x", "y", "t", "wind_x", "wind_y"]].shift(-1)
    seconds = following.t - fixes.t
    return fixes.assign(
        days=seconds / DAY,
        middle=fixes.t + seconds / 2,
        velocity=((following.x - fixes.x) + 1j * (following.y - fixes.y)) / seconds,
        wind=((following.wind_x + fixes.wind_x) + 1j * (following.wind_y + fixes.wind_y)) / 2,
    )[seconds.notna()]


def withheld_error(path, selection: dict, folds: int = 5) -> float:
    """The rms error in metres of one-day steps, each from its start, on the folds of `xeddy.cross_validate`.

    The mean drift and the wind are fitted by least squares. The rest has a small-scale and a large-scale Gaussian
    covariance in space and time, whose numbers are tuned on these very folds. It learns from screened floes, as
    xeddy does.
    """
    table = read_fixes(path, AssimilationSettings(**selection), Notes())
    fixes = placement.fill_wind(
        placement.place_on_plane(table, placement.local_projection(table), None).pipe(
            lambda own: own.assign(
                t=seconds_since(own.time, own.time.min()), fold=pd.factorize(own.id, sort=True)[0] % folds
            )
        )
    )
    known = steps_of(screening.screen(fixes, DAY, 250.0, Notes(quiet=True), on_ice=True), "track")
    wanted = steps_of(fixes, "id").query("abs(days - 1) < 0.25")
    cases = []
    for fold in range(folds):
        train, test = known[known.fold != fold], wanted[wanted.fold == fold]
        both = pd.concat([train, test])
        trend = np.column_stack([np.ones(len(both)), both.wind])
        residual = both.velocity.to_numpy() - trend @ np.linalg.lstsq(trend[: len(train)], train.velocity.to_numpy())[0]
        squared = [(both[name].to_numpy()[:, None] - train[name].to_numpy()) ** 2 for name in ("x", "y", "middle")]
        cases.append((residual, squared[0] + squared[1], squared[2], test.days.to_numpy() * DAY))

    def error(logs: np.ndarray) -> float:
        length, time, large_length, large_time, large_share, noise = np.exp(logs)
        misses = []
        for residual, distances, lags, seconds in cases:
            size = distances.shape[1]
            covariance = np.exp(np.maximum(-distances / length**2 - lags / time**2, -30))
            covariance += large_share * np.exp(np.maximum(-distances / large_length**2 - lags / large_time**2, -30))
            weights = linalg.cho_solve(linalg.cho_factor(covariance[:size] + noise * np.eye(size)), residual[:size])
            misses.append((covariance[size:] @ weights - residual[size:]) * seconds)
        return float(np.sqrt(np.mean(abs(np.concatenate(misses)) ** 2)))

    start = np.log([30e3, 3 * DAY, 150e3, DAY, 1.0, 0.3])
    options = {"maxfev": 120, "initial_simplex": start + np.vstack([np.zeros(6), 0.6 * np.eye(6)])}
    return optimize.minimize(error, start, method="Nelder-Mead", options=options).fun
