"""Says whether members that are drawn today continue those that an earlier release drew from the same seed.

Version 1 of the noise, which states no version, is that of xeddy up to 0.2.0. Version 2 starts from the same random
numbers, and differs only in the cells that are too coarse for the length scale: see `NARROW_WIDTH` in `blurring.py` and
`RESOLVED_CELLS` in `current_errors.py`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xeddy.core.grid import Grid
from xeddy.errors import warn
from xeddy.estimation.perturbation.blurring import NARROW_WIDTH
from xeddy.estimation.perturbation.current_errors import RESOLVED_CELLS
from xeddy.estimation.perturbation.error_scales import usual_length

VERSION_ATTRIBUTE = "perturb_version"
VERSION = 2


def warn_if_noise_differs(earlier_attrs: Mapping[Any, Any], ensemble: xr.Dataset) -> None:
    """Warn if `perturb` drew `ensemble` otherwise than the members of a catalog with the attributes `earlier_attrs`."""
    if VERSION_ATTRIBUTE in earlier_attrs or VERSION_ATTRIBUTE not in ensemble.attrs:
        return
    grid = Grid.from_dataset(ensemble)
    # A length that is derived from the maps is recorded as its median, or only in words.
    recorded = (attrs.get("length_scale", "") for attrs in (ensemble.attrs, earlier_attrs))
    length = next((value for value in recorded if not isinstance(value, str)), usual_length(grid))
    fewest_cells = NARROW_WIDTH if "ssh" in ensemble else RESOLVED_CELLS
    if np.any(length < fewest_cells * np.fmax(*grid.cell_sides)):
        warn(
            f"The earlier members were drawn by xeddy {earlier_attrs.get('xeddy_version')}, whose errors lack the "
            f"stated size or correlation where the length scale is under {fewest_cells:.2g} cells, as it is here. The "
            "new members have them, and so do not quite continue the earlier ones. For one consistent record, run on "
            "all the times with --overwrite (in Python, overwrite=True)."
        )
