"""The skill and the cost of each prior and of the QG dynamics, on the test data's twin, which pyqg made."""

import resource
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr
from dask.system import CPU_COUNT

import xeddy
from benchmarks.measure import Result, one_time, real_data
from xeddy.experiments.spin_up import starting_point
from xeddy.experiments.twin import CLIMATOLOGY_RECORDS, Twin, truncate
from xeddy.models.qg import operators_of
from xeddy.models.qg_stepper import QGStepper

MEMBERS = 100
DAYS_SCORED = slice(10, 91, 10)


def pyqg_twin(smoothness: int) -> Twin:
    """Return the twin of the test data, with a prior of this order that is calibrated on its free run."""
    folder = real_data() / "twin"
    free_run = xr.open_dataset(folder / "climatology.nc")
    truth = xr.open_dataset(folder / "truth.nc")
    prior = xeddy.calibrate(free_run, smoothness=smoothness)
    time = truth["time"]
    climatology = free_run.isel(time=slice(CLIMATOLOGY_RECORDS * time.size))
    return Twin(
        prior=prior,
        truth=truncate(truth, prior, time, records=1),
        free_run=truncate(climatology, prior, time, CLIMATOLOGY_RECORDS),
        fixes=xeddy.open_trajectories(folder / "floes.csv"),
        members=MEMBERS,
        seed=0,
        uncut_count=np.nan,
    )


def assimilate_and_draw(twin: Twin) -> None:
    """Run the twin's smoother and draw the amplitudes of its members, without making their fields."""
    twin.posterior.mode(1, 0, members=MEMBERS, seed=0)


def skill(twin: Twin) -> dict[str, float]:
    """Return the twin's scores of velocity, and those of its eddies on every tenth day."""
    catalogs = twin.catalogs | {"truth": twin.catalogs["truth"].isel(time=DAYS_SCORED)}
    scores = xeddy.score(**catalogs)
    ensemble = scores.sel(forecast="ensemble")
    lifetime = scores.sel(quantity="lifetime")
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
    """Return the time that the oceans alone take on all cores, with no floes and no update. A tenth of it is run."""
    stepper = QGStepper.for_ensemble(operators_of(xeddy.QGOcean()), time_step=3600.0)
    state, _ = starting_point()
    q = np.repeat(stepper.to_spectra(state.q.values[None]), members, axis=0)

    def advance_two_members_a_day(first: int) -> None:
        stepper.advance(q[first : first + 2], 24)

    def advance_a_tenth() -> None:
        with ThreadPoolExecutor(CPU_COUNT) as pool:
            for _ in range(days // 10):
                list(pool.map(advance_two_members_a_day, range(0, members, 2)))

    return 10 * one_time(advance_a_tenth)


def run() -> list[Result]:
    """Return the skill and the time of the three smoothers, and the peak memory of the QG one."""
    second_order = pyqg_twin(2)
    twins = {
        "QG dynamics": replace(second_order, dynamics=xeddy.QGOcean()),
        "first order": pyqg_twin(1),
        "second order": second_order,
    }
    seconds = {}
    results = []
    for method, twin in twins.items():
        seconds[method] = one_time(partial(assimilate_and_draw, twin))
        if twin.dynamics is not None:
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
            results.append(Result(f"{method}, peak GB", peak, "< 4", "of the whole process so far"))
        results += [Result(f"{method}, {name}", value, "", "") for name, value in skill(twin).items()]
    stepping = seconds_to_step(2 * MEMBERS, 100)
    return [
        *results,
        *(Result(f"{method}, seconds to assimilate and draw", value, "", "") for method, value in seconds.items()),
        Result("second order's time over first order's", seconds["second order"] / seconds["first order"], "<= 3", ""),
        Result("QG dynamics' time over stepping alone", seconds["QG dynamics"] / stepping, "<= 2", f"{stepping:.0f} s"),
    ]
