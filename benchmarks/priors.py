"""What each prior and the QG dynamics buy on the shared twin, which pyqg made, and what they cost."""

import resource
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import xarray as xr
from dask.system import CPU_COUNT
from scipy import fft

import xeddy
from benchmarks.measure import Result, one_time, real_data
from xeddy.estimation.dynamical.ocean import Oceans
from xeddy.experiments.spin_up import starting_point
from xeddy.experiments.twin import CLIMATOLOGY_RECORDS, Twin, truncate

MEMBERS, DAYS_SCORED = 100, slice(10, 91, 10)
SECONDS = "seconds to assimilate and draw"


def shared_twin(smoothness: int) -> Twin:
    folder = real_data() / "twin"
    free, truth = (xr.open_dataset(folder / name) for name in ("climatology.nc", "truth.nc"))
    prior, time = xeddy.calibrate(free, smoothness=smoothness), truth["time"]
    free = free.isel(time=slice(CLIMATOLOGY_RECORDS * time.size))
    fields = truncate(truth, prior, time, 1), truncate(free, prior, time, CLIMATOLOGY_RECORDS)
    return Twin(prior, *fields, xeddy.open_trajectories(folder / "floes.csv"), MEMBERS, seed=0, uncut_count=np.nan)


def estimate(twin: Twin) -> None:
    twin.posterior.mode(1, 0, members=MEMBERS, seed=0)


def skill(twin: Twin) -> dict[str, float]:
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
    }


def seconds_to_step(members: int, days: int) -> float:
    """With no floes and no update, on all cores. A tenth of the days is timed."""
    q = np.repeat(fft.rfft2(starting_point()[0].q.values, norm="forward").astype(np.complex64)[None], members, axis=0)
    oceans = Oceans(xeddy.QGOcean(), 3600.0)

    def step() -> None:
        with ThreadPoolExecutor(CPU_COUNT) as pool:
            for _ in range(days // 10):
                list(pool.map(lambda first: oceans.advance(q[first : first + 2], 24), range(0, members, 2)))

    return 10 * one_time(step)


def run() -> list[Result]:
    first, second = shared_twin(1), shared_twin(2)
    twins = {"QG dynamics": replace(second, dynamics=xeddy.QGOcean()), "first order": first, "second order": second}
    seconds, results = {}, []
    for name, twin in twins.items():
        seconds[name] = one_time(lambda twin=twin: estimate(twin))
        if twin.dynamics is not None:
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
            results.append(Result(f"{name}, peak GB", peak, "< 4", "of the whole process so far"))
        results += [Result(f"{name}, {key}", value, "", "") for key, value in skill(twin).items()]
    stepping = seconds_to_step(2 * MEMBERS, 100)
    return [
        *results,
        *(Result(f"{name}, {SECONDS}", value, "", "") for name, value in seconds.items()),
        Result("second order's time over first order's", seconds["second order"] / seconds["first order"], "<= 3", ""),
        Result("QG dynamics' time over stepping alone", seconds["QG dynamics"] / stepping, "<= 2", f"{stepping:.0f} s"),
    ]
