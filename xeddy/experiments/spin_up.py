"""The saturated ocean and the prior that the experiment starts from.

They are shipped with the package. `python -m xeddy.experiments.spin_up` makes them again, in a few minutes.
"""

from pathlib import Path

import xarray as xr

from xeddy.core.kinds import Kind
from xeddy.estimation.priors.calibration import calibrate
from xeddy.estimation.priors.prior import Prior
from xeddy.io.files import open_stored
from xeddy.models.qg import QGOcean

PATH = Path(__file__).with_name("spun_up.nc")


def starting_point() -> tuple[xr.Dataset, Prior]:
    """A state to restart `QGOcean()` from, and the prior calibrated on the 2,000 days before it."""
    stored = open_stored(str(PATH), (Kind.PRIOR,))
    return stored[["q"]], Prior.from_dataset(stored)


def regenerate() -> None:
    ocean = QGOcean()
    saturated = ocean.run("3000 days", step="100 days", seed=0)
    free = ocean.run("2000 days", restart=saturated)
    calibrate(free).to_dataset().assign(q=free["q"].astype("float32")).to_netcdf(PATH)


if __name__ == "__main__":
    regenerate()
