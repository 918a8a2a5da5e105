"""How much the floes' angles lower the error of each smoother.

Each simulated ocean is estimated twice from the same positions and seed, with and without the angles. A figure is the
error with them over the error without, so under 1 they help.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import xeddy
from benchmarks.measure import Result, mean_and_spread
from xeddy.experiments.spin_up import starting_point
from xeddy.experiments.twin import SHAPE, truncate

DURATION = "30 days"
MEMBERS = 60
FRAMES_PER_DAY = 8
# Eddies live for about a month, so stretches of one run that lie this far apart are independent oceans.
TIME_BETWEEN_OCEANS = "150 days"


class AngleExperiment(NamedTuple):
    """An ocean, the floes on it, and the number of independent stretches of it that are estimated."""

    name: str
    true_dynamics: xeddy.QGOcean
    smoother_dynamics: xeddy.QGOcean
    saturated: xr.Dataset
    prior: xeddy.Prior
    floes: int
    largest_floe: str
    oceans: int


def small_ocean() -> AngleExperiment:
    """Return the experiment with a few small floes, on an ocean like that of the smoother's tests."""
    ocean = xeddy.QGOcean(size=40, side="160 km", time_step="90 minutes")
    noise = 1e-5 * np.random.default_rng(0).standard_normal((2, ocean.size, ocean.size))
    saturated = ocean.run("1500 days", step="100 days", restart=xr.Dataset({"q": (("layer", "y", "x"), noise)}))
    free_run = ocean.run("1000 days", restart=saturated)
    prior = xeddy.calibrate(free_run, 5, smoothness=2)
    return AngleExperiment("small ocean", ocean, ocean, free_run, prior, floes=14, largest_floe="10 km", oceans=8)


def papers_ocean() -> AngleExperiment:
    """Return the experiment with the paper's ocean and floes. The smoother has a coarser grid than the truth."""
    coarser = xeddy.QGOcean(size=96, time_step="80 minutes")
    saturated, prior = starting_point(smoothness=2)
    return AngleExperiment(
        "paper's ocean", xeddy.QGOcean(), coarser, saturated, prior, floes=40, largest_floe="50 km", oceans=4
    )


def errors(posterior: xeddy.Posterior, truth: xr.Dataset, fixes: pd.DataFrame) -> pd.Series:
    """Return the rms errors of the posterior's mean: of the velocity, and of the vorticity everywhere and at fixes."""
    mean = posterior.mean(SHAPE)
    side = posterior.prior.domain.lengths[0]
    at_fixes = {
        "time": xr.DataArray(fixes["time"].to_numpy()),
        "x": xr.DataArray(fixes["x_m"].to_numpy() % side),
        "y": xr.DataArray(fixes["y_m"].to_numpy() % side),
    }
    vorticity_error = (mean.eddy.vorticity() - truth.eddy.vorticity()).compute()
    squared_errors = {
        "velocity": (mean["u"] - truth["u"]) ** 2 + (mean["v"] - truth["v"]) ** 2,
        "vorticity": vorticity_error**2,
        "vorticity under the floes": vorticity_error.sel(at_fixes, method="nearest") ** 2,
    }
    return pd.Series({name: float(np.sqrt(values.mean())) for name, values in squared_errors.items()})


def error_ratios(experiment: AngleExperiment) -> Iterator[dict[str, float]]:
    """Yield for each ocean the errors with angles over those without, and the QG smoother's misfit with angles."""
    prior = experiment.prior
    state = experiment.saturated
    for seed in range(experiment.oceans):
        state = experiment.true_dynamics.run(TIME_BETWEEN_OCEANS, step=TIME_BETWEEN_OCEANS, restart=state)
        ocean = experiment.true_dynamics.run(DURATION, step=f"{24 // FRAMES_PER_DAY} hours", restart=state)
        daily = ocean.isel(time=slice(None, None, FRAMES_PER_DAY))
        truth = truncate(daily, prior, daily["time"], 1).isel(member=0)
        side = experiment.true_dynamics.side
        floes = xeddy.Floes.random(experiment.floes, side=side, largest=experiment.largest_floe, seed=seed)
        fixes = floes.drift(ocean, seed=seed)

        measures = {}
        with_dynamics = {"dynamics": experiment.smoother_dynamics, "members": MEMBERS, "seed": seed}
        for smoother, options in {"linear": {}, "QG": with_dynamics}.items():
            with_angles = xeddy.assimilate(fixes, prior, angles=True, **options)
            without_angles = xeddy.assimilate(fixes, prior, angles=False, **options)
            ratios = errors(with_angles, truth, fixes) / errors(without_angles, truth, fixes)
            measures |= {f"{experiment.name}, {smoother}, {name}": ratio for name, ratio in ratios.items()}
            if smoother == "QG":
                measures[f"{experiment.name}, QG, misfit with angles"] = with_angles.attrs["misfit"]
        yield measures


def run() -> list[Result]:
    """Return the mean and the spread over the oceans of each ratio, in both experiments."""
    results = []
    for experiment in (small_ocean(), papers_ocean()):
        results += mean_and_spread(list(error_ratios(experiment)))
    return results
