"""On ice-floe twins: which criterion is most robust to uncertainty, and whether a perfect model is calibrated."""

import numpy as np
import xarray as xr

import xeddy
from benchmarks.measure import Result, mean_and_spread
from xeddy.experiments.twin import Twin

DAYS, WINDOW = range(10, 51, 20), 6


def catalog_of(ds: xr.Dataset, method: xeddy.Criterion) -> xr.Dataset:
    """On the scored days. Each comes with the days after it, which LAVD needs."""
    ahead = WINDOW if isinstance(method, xeddy.LAVD) else 1
    return xeddy.concat(
        [ds.isel(time=slice(day, day + ahead)).eddy.identify(method).isel(time=[0]) for day in DAYS], "time"
    ).compute()


def perfect_model(seed: int) -> dict[str, float]:
    twin = Twin.simulate("stochastic", floes=40, members=25, days=40, seed=seed)
    found, true = (ds.eddy.identify(twin.criterion).eddy.count().values for ds in (twin.ensemble, twin.truth))
    low, high = np.quantile(found, [0.05, 0.95], axis=0, method="weibull")
    return {
        "perfect model, the ensemble's count minus the truth's": found.mean() - true.mean(),
        "perfect model, coverage of 90% intervals of velocity": twin.velocity_scores()["coverage"],
        "perfect model, coverage of 90% intervals of count": ((low <= true) & (true <= high)).mean(),
    }


def robustness(seed: int) -> dict[str, float]:
    twin = Twin.simulate("qg", floes=40, members=50, days=60, seed=seed)
    methods = {
        "okubo_weiss, the truth's sigma": twin.criterion,
        "okubo_weiss, each field's own sigma": xeddy.OkuboWeiss(),
        "ssh_contour, on psi": xeddy.SSHContour(min_amplitude=0.05 * float(twin.truth.psi.std())),
        "vector_geometry": xeddy.VectorGeometry(),
        f"lavd, {WINDOW - 1} days": xeddy.LAVD(f"{WINDOW - 1} days"),
    }
    found = {}
    for name, method in methods.items():
        ensemble, truth, mean = (catalog_of(ds, method) for ds in (twin.ensemble, twin.truth, twin.mean))
        scores, count = xeddy.score(ensemble, truth, mean=mean), float(truth.eddy.count().mean())
        bias = scores.bias.sel(quantity="count").values / count
        found |= {
            f"{name}: true eddies": count,
            f"{name}: count bias": bias[0],
            f"{name}: Brier skill": scores.brier_skill.values[0],
            f"{name}: mean field's count bias": bias[1],
            f"{name}: mean field's skill after calibration": scores.calibrated_brier_skill.values[1],
        }
    return found


def run() -> list[Result]:
    return mean_and_spread([robustness(seed) for seed in range(1, 4)]) + mean_and_spread(
        [perfect_model(seed) for seed in range(1, 7)]
    )
