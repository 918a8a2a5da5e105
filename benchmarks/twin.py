"""Ice-floe twins: what the ensemble gets right, beside the mean field and the prior alone, over several oceans."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

import xeddy
from benchmarks.measure import Result, mean_and_spread
from xeddy.experiments.spin_up import starting_point
from xeddy.experiments.twin import UNSCORED_DAYS, Twin

SEEDS = range(1, 6)
FLOES = 40
DAYS = 100
MEMBERS = 50
MATCH_DISTANCE = 10e3


def scored_days(catalog: xr.Dataset) -> xr.Dataset:
    """Return a catalog without its first days."""
    return catalog.isel(time=slice(UNSCORED_DAYS, None))


def is_true(eddies: pd.DataFrame, truth: xr.Dataset) -> pd.Series:
    """Say for each eddy of a consensus whether the truth has a core of its polarity within 10 km."""
    side = truth.x.modulo
    true_eddies = truth.isel(member=0).sel(time=xr.DataArray(eddies.time.to_numpy(), dims="eddy"))

    def separation(name: str) -> np.ndarray:
        return (true_eddies[name].values - eddies[[name]].to_numpy() + side / 2) % side - side / 2

    is_near = np.hypot(separation("core_x"), separation("core_y")) <= MATCH_DISTANCE
    has_same_polarity = true_eddies.polarity.values == eddies[["polarity"]].to_numpy()
    return pd.Series((is_near & has_same_polarity).any(axis=1))


def forecast_measures(twin: Twin) -> dict[str, float]:
    """Return the counts and scores of the ensemble, the mean field, the climatology and the prior alone."""
    truth = scored_days(twin.catalogs["truth"])
    prior_scores = xeddy.score(scored_days(twin.prior_catalog), truth).assign_coords(forecast=["prior alone"])
    scores = xr.concat(
        [twin.scores, prior_scores], "forecast", data_vars="minimal", compat="override", coords="minimal"
    )
    true_count = float(truth.eddy.count().mean())
    measures = {"eddies a day, truth": true_count, "eddies a day, truth with all its modes": twin.uncut_count}
    measures |= {f"velocity {name}": value for name, value in twin.velocity_scores().items()}
    for forecast in scores.forecast.values:
        score = scores.sel(forecast=forecast)
        measures[f"eddies a day, {forecast}"] = true_count + float(score.bias.sel(quantity="count"))
        measures[f"Brier skill, {forecast}"] = float(score.brier_skill)
        measures[f"Brier skill after calibration, {forecast}"] = float(score.calibrated_brier_skill)
        for quantity, factor in {"count": 1, "area": 1e-6, "lifetime": 1}.items():
            measures[f"CRPS of {quantity}, {forecast}"] = float(score.crps.sel(quantity=quantity)) * factor
    ensemble = scores.sel(forecast="ensemble")
    measures["bias of lifetime, ensemble"] = float(ensemble.bias.sel(quantity="lifetime"))
    for quantity in scores.quantity.values:
        measures[f"coverage of {quantity}, ensemble"] = float(ensemble.coverage.sel(quantity=quantity))
    return measures


def consensus_measures(twin: Twin, members: int, min_probability: float) -> dict[str, float]:
    """Return how many eddies the consensus of the first members has, significant or not, and how many are true."""
    truth = scored_days(twin.catalogs["truth"])
    catalog = scored_days(twin.catalogs["catalog"]).isel(member=slice(members))
    eddies = catalog.eddy.consensus(min_probability=min_probability).eddy.to_dataframe()
    eddy_is_true = is_true(eddies, truth)
    measures = {}
    for kind, chosen in {"significant": eddies.significant, "other": ~eddies.significant}.items():
        per_day = chosen.sum() / truth.sizes["time"]
        measures[f"{members} members, {kind} eddies a day (probability {min_probability} or more)"] = per_day
        measures[f"{members} members, share of {kind} eddies that are true"] = eddy_is_true[chosen].mean()
    return measures


def run(orders: Sequence[int] = (1, 2)) -> list[Result]:
    """Return every measure for priors of these orders, as a mean and a spread over the twins."""
    runs = []
    for seed in SEEDS:
        base = Twin.simulate("qg", floes=FLOES, members=MEMBERS, days=DAYS, seed=seed)
        of_seed = {}
        for order in orders:
            _, prior = starting_point(order)
            twin = replace(base, prior=prior)
            measures = forecast_measures(twin)
            measures |= consensus_measures(twin, members=4, min_probability=0.5)
            measures |= consensus_measures(twin, members=MEMBERS, min_probability=0.2)
            of_seed |= {f"smoothness {order}, {name}": value for name, value in measures.items()}
        runs.append(of_seed)
    return mean_and_spread(runs)
