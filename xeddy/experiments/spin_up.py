"""What the experiment starts from: a quasi-geostrophic (QG) ocean whose energy has levelled off, and its priors.

They are shipped with the package. `python -m xeddy.experiments.spin_up` makes them again, in a few minutes.
"""

from pathlib import Path

import xarray as xr

from xeddy.core.kinds import Kind
from xeddy.estimation.priors.calibration import calibrate
from xeddy.estimation.priors.prior import Prior, check_smoothness, open_prior
from xeddy.io.files import open_stored
from xeddy.models.qg import QGOcean

# This file holds both the ocean's state and the first-order prior.
SPUN_UP_PATH = Path(__file__).with_name("spun_up.nc")
SECOND_ORDER_PRIOR_PATH = Path(__file__).with_name("second_order_prior.nc")


def starting_point(smoothness: int = 1) -> tuple[xr.Dataset, Prior]:
    """Return a state to restart `QGOcean()` from, and a prior of this order, calibrated on 2,000 days of that ocean."""
    check_smoothness(smoothness)
    stored = open_stored(str(SPUN_UP_PATH), (Kind.PRIOR,))
    prior = Prior.from_dataset(stored) if smoothness == 1 else open_prior(SECOND_ORDER_PRIOR_PATH)
    return stored[["q"]], prior


def write_state_and_first_order_prior() -> None:
    """Spin the ocean up from noise, calibrate a first-order prior on it, and store that with the final state."""
    ocean = QGOcean()
    saturated = ocean.run("3000 days", step="100 days", seed=0)
    free_run = ocean.run("2000 days", restart=saturated)
    calibrate(free_run).to_dataset().assign(q=free_run["q"].astype("float32")).to_netcdf(SPUN_UP_PATH)


def write_second_order_prior() -> None:
    """Calibrate a second-order prior on a run from the stored state, and store it."""
    state, _ = starting_point()
    free_run = QGOcean().run("2000 days", restart=state)
    calibrate(free_run, smoothness=2).to_dataset().to_netcdf(SECOND_ORDER_PRIOR_PATH)


if __name__ == "__main__":
    write_state_and_first_order_prior()
    write_second_order_prior()
