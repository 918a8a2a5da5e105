"""The small QG ocean of the smoother's tests: a stored saturated state, and a prior that is calibrated on that ocean.

A spin-up is chaotic, so round-off would give every machine another ocean. From a stored state, the weeks that the tests
run are the same everywhere. `python -m tests.estimation.dynamical.small_ocean` makes the file again.
"""

from pathlib import Path

import numpy as np
import xarray as xr

import xeddy

OCEAN = xeddy.QGOcean(size=40, side="160 km", time_step="90 minutes")
DAYS = 40
PATH = Path(__file__).with_suffix(".nc")


def load_state():
    """Return the state to restart OCEAN from."""
    return xr.load_dataset(PATH)[["q"]]


def load_prior():
    return xeddy.open_prior(PATH)


def write():
    """Store the prior, and the start of the stretch of DAYS days whose speed is most like the prior's.

    So small an ocean holds few eddies, and their energy wanders widely. The tests of the spread need a usual stretch.
    """
    noise = 1e-5 * np.random.default_rng(0).standard_normal((2, OCEAN.size, OCEAN.size))
    state = OCEAN.run("1500 days", step="100 days", restart=xr.Dataset({"q": (("layer", "y", "x"), noise)}))
    runs = [state]
    for _ in range(1000 // DAYS):
        runs.append(OCEAN.run(f"{DAYS} days", restart=runs[-1]))
    stretches = [run[["psi"]].isel(time=slice(1, None)) for run in runs[1:]]
    prior = xeddy.calibrate(xr.concat(stretches, "time"), 5, smoothness=2)

    def departure_from_usual_speed(stretch):
        flow = stretch.eddy.standardize()
        speed = np.sqrt((flow.u**2 + flow.v**2).mean(["y", "x"]))
        return float(((speed - np.hypot(prior.speed, prior.unresolved_speed)) ** 2).mean())

    # Each stretch starts from the state at the end of the run before it.
    start = runs[np.argmin([departure_from_usual_speed(stretch) for stretch in stretches])]
    prior.to_dataset().assign(q=start.q.astype("float32")).to_netcdf(PATH)


if __name__ == "__main__":
    write()
