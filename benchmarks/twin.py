"""On the ice-floe twin: which criterion is most robust to uncertainty, and whether a perfect model is calibrated."""

import numpy as np
import xarray as xr

import xeddy
from benchmarks.measure import Result, one_time
from xeddy.experiments.twin import Twin

DAYS, WINDOW = range(10, 91, 20), 6


def catalog_of(ds: xr.Dataset, method: xeddy.Criterion) -> xr.Dataset:
    """On the scored days. Each comes with the days after it, which LAVD needs."""
    ahead = WINDOW if isinstance(method, xeddy.LAVD) else 1
    parts = [ds.isel(time=slice(day, day + ahead)).eddy.identify(method).isel(time=[0]).compute() for day in DAYS]
    return xr.concat(parts, "time", data_vars="minimal", coords="minimal", compat="override")


def perfect_model(seeds: int = 6) -> list[Result]:
    """Over several twins, since one record's mean count scatters by about one and a half eddies."""
    twins = (Twin.simulate("stochastic", floes=40, members=25, days=40, seed=seed) for seed in range(1, seeds + 1))
    bias, velocity, counts = np.transpose([_calibration(twin) for twin in twins])
    error = f"standard error {bias.std(ddof=1) / np.sqrt(seeds):.1f}, over {seeds} twins of 40 days"
    return [
        Result("perfect model, the ensemble's count minus the truth's", bias.mean(), "0", error),
        Result(
            "perfect model, coverage of 90% intervals of velocity",
            velocity.mean(),
            "0.85-0.95",
            f"of counts {counts.mean():.2f}",
        ),
    ]


def _calibration(twin: Twin) -> tuple[float, float, float]:
    found, true = (ds.eddy.identify(twin.criterion).eddy.count().values for ds in (twin.ensemble, twin.truth))
    low, high = np.quantile(found, [0.05, 0.95], axis=0, method="weibull")
    return found.mean() - true.mean(), twin.velocity_scores()["coverage"], ((low <= true) & (true <= high)).mean()


def criteria() -> list[Result]:
    twin = Twin.simulate("qg", floes=40, members=100, days=100, seed=0)
    methods = {
        "okubo_weiss, the truth's sigma": twin.criterion,
        "okubo_weiss, each field's own sigma": xeddy.OkuboWeiss(),
        "ssh_contour, on psi": xeddy.SSHContour(min_amplitude=0.05 * float(twin.truth.psi.std())),
        "vector_geometry": xeddy.VectorGeometry(),
        f"lavd, {WINDOW - 1} days": xeddy.LAVD(f"{WINDOW - 1} days"),
    }
    results, ensemble = [], twin.ensemble.isel(time=np.add.outer(DAYS, range(WINDOW)).ravel()).compute()
    ensemble = ensemble.drop_vars("spread_ratio").chunk(member=10).reindex(time=twin.truth.time)
    for name, method in methods.items():
        truth, mean, found = catalog_of(twin.truth, method), catalog_of(twin.mean, method), []
        seconds = one_time(lambda method=method, found=found: found.append(catalog_of(ensemble, method)))
        scores, count = xeddy.score(found[0], truth, mean=mean), float(truth.eddy.count().mean())
        bias, skill = scores.bias.sel(quantity="count").values / count, scores.brier_skill.values
        detail = (
            f"{count:.0f} true eddies; count bias {bias[0]:+.0%} (mean field {bias[1]:+.0%}); base rate "
            f"{float(scores.base_rate):.2f}; mean field's skill {skill[1]:.2f}; {seconds:.0f} s"
        )
        results.append(Result(f"Brier skill of {name}", skill[0], "", detail))
    return results


def run() -> list[Result]:
    return criteria() + perfect_model()
