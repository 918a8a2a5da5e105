"""Each eddy's swirl speed, which is the greatest mean speed of the water around its core.

Some criteria measure it, as `mean_speed`. For the others it is estimated from what the catalog holds, by taking the
eddy for a Gaussian vortex. With the vorticity z at its core, that vortex's speed is z r exp(-r^2 / 2 L^2) / 2 at the
distance r, and is greatest at r = L.
"""

import dask.array as da
import numpy as np
import xarray as xr
from scipy.special import lambertw

from xeddy.core.grid import Grid
from xeddy.errors import logger, warn

_MEASURED = {"long_name": "greatest mean speed around the core"}
_ESTIMATED = {"long_name": "greatest speed of a Gaussian vortex of this size and vorticity"}
_ADVICE = "To measure it, give the currents, as in motion(ocean=ds)."

# The least (boundary / L)^2 that is believed. The boundary of a core that barely passes the threshold is smaller than a
# cell, and says little about L.
_LEAST_SQUARED_RATIO = 0.1


def swirl_speed(chunked: xr.Dataset) -> xr.Variable:
    """Return the lazy (member, time, slot) swirl speed in m/s. Its `long_name` says whether it is an estimate."""
    dims = chunked["polarity"].dims
    if "mean_speed" in chunked:
        return xr.Variable(dims, chunked["mean_speed"].data, _MEASURED)
    if "vorticity" not in chunked or "radius" not in chunked:
        warn(f"The catalog holds no speed of its eddies, so nonlinearity is NaN. {_ADVICE}")
        return xr.Variable(dims, da.full_like(chunked["polarity"].data, np.nan, np.float32), _MEASURED)
    logger.warning(f"Nonlinearity rests on an estimate of the eddies' speed, which may be half or twice it. {_ADVICE}")
    speed = abs(chunked["vorticity"].data) * _vortex_radius(chunked) / (2 * np.sqrt(np.e))
    return xr.Variable(dims, speed, _ESTIMATED)


def _vortex_radius(chunked: xr.Dataset) -> da.Array:
    """Return the L, in metres, of the Gaussian vortex to which the catalog's criterion would give the same boundary."""
    radius = chunked["radius"].data
    if "cores" in chunked:
        # Cores that share a boundary are each given its whole area.
        radius = radius / np.sqrt(np.maximum(chunked["cores"].data, 1))
    if "okubo_weiss" in chunked and "sigma" in chunked and "threshold" in chunked.attrs:
        level = chunked.attrs["threshold"] * chunked["sigma"].data[..., None]
        return radius / da.map_blocks(_boundary_in_vortex_radii, level / chunked["okubo_weiss"].data, dtype=float)
    if "lavd" in chunked:
        # LAVD falls as far as the vorticity keeps its sign, and its last contour is half a cell short of that.
        return (radius + Grid.from_dataset(chunked).cell_size / 2) / np.sqrt(2)
    return radius


def _boundary_in_vortex_radii(share: np.ndarray) -> np.ndarray:
    """Return the r / L at which a Gaussian vortex's Okubo-Weiss parameter is `share` of that at its core.

    With s = (r / L)^2, that share is (1 - s) exp(-s), which Lambert's function inverts.
    """
    ratio = np.full(share.shape, np.nan)
    has_eddy = np.isfinite(share)
    squared_ratio = 1 - lambertw(np.e * share[has_eddy]).real
    ratio[has_eddy] = np.sqrt(np.maximum(squared_ratio, _LEAST_SQUARED_RATIO))
    return ratio
