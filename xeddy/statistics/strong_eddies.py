"""The lifetimes of the strong eddies, which a report sets beside those of all.

Most eddies are weak and short-lived, so the median of all says more of the criterion's threshold than of the ocean.
"""

from typing import NamedTuple

import dask
import dask.array as da
import numpy as np
import xarray as xr

from xeddy.core import catalog as schema
from xeddy.core import surroundings
from xeddy.statistics.lifetimes import survival

STRONG_AMPLITUDE = 0.02  # in metres
# Where there is no height, an eddy is strong if its vorticity is above this quantile of the eddies at the first times.
_STRONG_QUANTILE = 0.75
_SAMPLED_FRAMES = {"member": 8, "time": 8}


class StrongEddies(NamedTuple):
    """What counts as strong, and how long such eddies live."""

    definition: str  # as in "an amplitude of 2 cm or more"
    survival: xr.DataArray  # the computed (member, lifetime) curves


def lifetimes_of_all_and_strong(catalog: xr.Dataset) -> tuple[xr.DataArray, StrongEddies | None]:
    """Compute a tracked catalog's survival curves, and those of its strong eddies if any of them was seen born."""
    chunked = schema.chunk_catalog(catalog)
    if "amplitude" in chunked and chunked["amplitude"].attrs.get("units") == "m":
        name = "amplitude"
        least = STRONG_AMPLITUDE
        definition = f"an amplitude of {100 * least:g} cm or more"
    elif "vorticity" in chunked and chunked.sizes["time"] > 1:
        name = "vorticity"
        least = _strong_vorticity(chunked)
        definition = f"a vorticity of {least:g} per second or more"
    else:
        return survival(chunked).compute(), None

    def keep_strong(eddies: xr.Dataset) -> xr.Dataset:
        return surroundings.keep_eddies(eddies, da.fabs(eddies[name].data) >= least)

    of_all, of_strong = dask.compute(survival(chunked), survival(surroundings.changed_throughout(chunked, keep_strong)))
    return of_all, StrongEddies(definition, of_strong) if (of_strong["at_risk"] > 0).any() else None


def _strong_vorticity(chunked: xr.Dataset) -> float:
    """Return the least size of a strong eddy's vorticity, to two digits. With no eddies, it is infinite."""
    sample = chunked[["vorticity", "polarity"]].isel({dim: slice(count) for dim, count in _SAMPLED_FRAMES.items()})
    vorticity, polarity = dask.compute(sample["vorticity"].data, sample["polarity"].data)
    sizes = abs(vorticity[(polarity != 0) & np.isfinite(vorticity)])
    return float(f"{np.quantile(sizes, _STRONG_QUANTILE):.2g}") if sizes.size else np.inf
