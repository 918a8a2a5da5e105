"""Ice-floe twins: what the ensemble gets right, beside the mean field and the prior alone, over several oceans."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

import xeddy
from benchmarks.measure import Result, mean_and_spread
from xeddy.experiments.spin_up import starting_point
from xeddy.experiments.twin import SPIN_UP_DAYS, Twin

SEEDS, FLOES, DAYS, MEMBERS = range(1, 6), 40, 100, 50


def share_that_is_true(eddies: pd.DataFrame, truth: xr.Dataset) -> pd.Series:
    """For each eddy of a consensus, whether the truth has a core of its polarity within 10 km."""
    side, true = truth.x.modulo, truth.isel(member=0).sel(time=xr.DataArray(eddies.time.to_numpy(), dims="eddy"))
    away = [
        (true[name].values - eddies[[name]].to_numpy() + side / 2) % side - side / 2 for name in ("core_x", "core_y")
    ]
    return pd.Series(
        ((np.hypot(*away) <= 10e3) & (true.polarity.values == eddies[["polarity"]].to_numpy())).any(axis=1)
    )


def measure(twin: Twin) -> dict[str, float]:
    scored = {name: own.isel(time=slice(SPIN_UP_DAYS, None)) for name, own in twin.catalogs.items()}
    scored["prior"] = twin.prior_catalog.isel(time=slice(SPIN_UP_DAYS, None))
    scores = xr.concat(
        [twin.scores, xeddy.score(scored["prior"], scored["truth"]).assign_coords(forecast=["prior alone"])],
        "forecast",
        data_vars="minimal",
        compat="override",
        coords="minimal",
    )
    true_count = float(scored["truth"].eddy.count().mean())
    found = {"eddies a day, truth": true_count, "eddies a day, truth with all its modes": twin.uncut_count}
    found |= {f"velocity {name}": value for name, value in twin.velocity_scores().items()}
    for forecast in scores.forecast.values:
        own = scores.sel(forecast=forecast)
        found[f"eddies a day, {forecast}"] = true_count + float(own.bias.sel(quantity="count"))
        found[f"Brier skill, {forecast}"] = float(own.brier_skill)
        found[f"Brier skill after calibration, {forecast}"] = float(own.calibrated_brier_skill)
        for quantity, factor in (("count", 1), ("area", 1e-6), ("lifetime", 1)):
            found[f"CRPS of {quantity}, {forecast}"] = float(own.crps.sel(quantity=quantity)) * factor
    ensemble = scores.sel(forecast="ensemble")
    found["bias of lifetime, ensemble"] = float(ensemble.bias.sel(quantity="lifetime"))
    found |= {
        f"coverage of {name}, ensemble": float(ensemble.coverage.sel(quantity=name)) for name in scores.quantity.values
    }
    for members, least in ((4, 0.5), (MEMBERS, 0.2)):
        eddies = scored["catalog"].isel(member=slice(members)).eddy.consensus(min_probability=least).eddy.to_dataframe()
        is_true, days = share_that_is_true(eddies, scored["truth"]), scored["truth"].sizes["time"]
        for name, chosen in (("significant", eddies.significant), ("other", ~eddies.significant)):
            found[f"{members} members, {name} eddies a day (probability {least} or more)"] = chosen.sum() / days
            found[f"{members} members, share of {name} eddies that are true"] = is_true[chosen].mean()
    return found


def run(orders: Sequence[int] = (1, 2)) -> list[Result]:
    runs = []
    for seed in SEEDS:
        twin, found = Twin.simulate("qg", floes=FLOES, members=MEMBERS, days=DAYS, seed=seed), {}
        for order in orders:
            own = measure(replace(twin, prior=starting_point(order)[1]))
            found |= {f"smoothness {order}, {name}": value for name, value in own.items()}
        runs.append(found)
    return mean_and_spread(runs)
