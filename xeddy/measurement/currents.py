"""Lays the currents of a standard ensemble out on the blocks of a catalog's eddies."""

from typing import NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from xeddy.core import depths
from xeddy.core.source import SURFACE_LAYER, source_of
from xeddy.errors import InputError
from xeddy.measurement import additions
from xeddy.measurement.additions import Eddies
from xeddy.statistics import fields


class Currents(NamedTuple):
    """The velocities along the axes of their own grid, as (member, time, depth, y, x) arrays of `fields.in_blocks`."""

    u: da.Array
    v: da.Array
    has_time: da.Array  # (time,): false where the ensemble lacks a time of the catalog


def currents_of_frames(eddies: Eddies, ensemble: xr.Dataset) -> Currents:
    """Return the currents of each frame of the eddies. An ensemble of one member serves for all of theirs."""
    if ensemble.sizes["member"] == 1:
        ensemble = ensemble.isel(member=0, drop=True)
    currents, has_time = fields.on_frames_of(eddies.catalog, ensemble[["u", "v"]], None, may_lack_times=True)
    u, v = (fields.in_blocks(currents[name], eddies.rows.chunksize) for name in ("u", "v"))
    return Currents(u, v, additions.flags_in_blocks(has_time, eddies.rows))


def level_of_catalog(catalog: xr.Dataset, column: xr.Dataset) -> int:
    """Return the index of the water column's level on which a catalog's eddies were found, or of the nearest."""
    level = source_of(catalog.attrs).level
    depth = float(catalog[depths.CORE_DEPTH]) if depths.CORE_DEPTH in catalog.coords else level.depth
    if depth is None and level.is_below_surface:
        raise InputError(
            f"The catalog is of {level}, whose depth is unknown. Find its eddies at a depth, as in "
            'ocean.sel(depth=500, method="nearest").eddy.identify().'
        )
    depth = depth or 0.0
    metres = column[depths.DIM].values
    nearest = int(np.argmin(abs(metres - depth)))
    # Past its ends, the column reaches as far as half of the step there.
    steps = np.diff(metres) if metres.size > 1 else np.zeros(1)
    top = metres[0] - max(steps[0] / 2, SURFACE_LAYER)
    bottom = metres[-1] + max(steps[-1] / 2, SURFACE_LAYER)
    if not top <= depth <= bottom:
        raise InputError(
            f"The ocean's levels, which are {depths.describe(metres)}, do not reach the catalog's, at {depth:g} m. "
            'Open it with depth="all", or with a list that holds that depth.'
        )
    return nearest
