"""What a second-order prior buys on the shared twin, which pyqg made, and what it costs."""

import numpy as np
import xarray as xr

import xeddy
from benchmarks.measure import Result, one_time, real_data
from xeddy.experiments.twin import CLIMATOLOGY_RECORDS, Twin, truncate

MEMBERS, DAYS_SCORED = 100, slice(10, 91, 10)


def measure(smoothness: int) -> dict[str, float]:
    folder = real_data() / "twin"
    free, truth = (xr.open_dataset(folder / name) for name in ("climatology.nc", "truth.nc"))
    prior, time = xeddy.calibrate(free, smoothness=smoothness), truth["time"]
    free = free.isel(time=slice(CLIMATOLOGY_RECORDS * time.size))
    fields = truncate(truth, prior, time, 1), truncate(free, prior, time, CLIMATOLOGY_RECORDS)
    twin = Twin(prior, *fields, xeddy.open_trajectories(folder / "floes.csv"), MEMBERS, seed=0, uncut_count=np.nan)
    seconds = one_time(lambda: twin.posterior.mode(1, 0, members=MEMBERS, seed=0))
    scores = xeddy.score(**twin.catalogs | {"truth": twin.catalogs["truth"].isel(time=DAYS_SCORED)})
    ensemble, lifetime = scores.sel(forecast="ensemble"), scores.sel(quantity="lifetime")
    return {
        **{f"velocity {name}": value for name, value in twin.velocity_scores().items()},
        "Brier skill": float(ensemble.brier_skill),
        "bias of count": float(ensemble.bias.sel(quantity="count")),
        "CRPS of lifetime": float(lifetime.crps.sel(forecast="ensemble")),
        "CRPS of lifetime, climatology": float(lifetime.crps.sel(forecast="climatology")),
        "bias of lifetime": float(lifetime.bias.sel(forecast="ensemble")),
        "coverage of lifetime": float(lifetime.coverage.sel(forecast="ensemble")),
        "seconds to assimilate and draw": seconds,
    }


def run() -> list[Result]:
    return [
        Result(f"smoothness {order}, {name}", value, "", "")
        for order in (1, 2)
        for name, value in measure(order).items()
    ]
