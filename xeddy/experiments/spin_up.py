"""The saturated ocean and the prior that the experiment starts from.

They are shipped with the package. `python -m xeddy.experiments.spin_up` makes them again, in a few minutes.
"""

from pathlib import Path

import xarray as xr

from xeddy.core.kinds import Kind
from xeddy.estimation.priors.calibration import calibrate
from xeddy.estimation.priors.prior import Prior, check_smoothness, open_prior
from xeddy.io.files import open_stored
from xeddy.models.qg import QGOcean

PATH = Path(__file__).with_name("spun_up.nc")
SECOND_ORDER_PATH = PATH.with_name("second_order_prior.nc")


def starting_point(smoothness: int = 1) -> tuple[xr.Dataset, Prior]:
    """A state to restart `QGOcean()` from, and a prior that is calibrated on 2,000 days of that ocean."""
    check_smoothness(smoothness)
    stored = open_stored(str(PATH), (Kind.PRIOR,))
    return stored[["q"]], Prior.from_dataset(stored) if smoothness == 1 else open_prior(SECOND_ORDER_PATH)


def regenerate_second_order() -> None:
    free = QGOcean().run("2000 days", restart=starting_point()[0])
    calibrate(free, smoothness=2).to_dataset().to_netcdf(SECOND_ORDER_PATH)


def regenerate() -> None:
    ocean = QGOcean()
    saturated = ocean.run("3000 days", step="100 days", seed=0)
    free = ocean.run("2000 days", restart=saturated)
    calibrate(free).to_dataset().assign(q=free["q"].astype("float32")).to_netcdf(PATH)


if __name__ == "__main__":
    regenerate()
    regenerate_second_order()
