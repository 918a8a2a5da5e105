"""Lays the currents of a standard ensemble out on the blocks of a catalog's eddies."""

from typing import NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from xeddy.core import depths
from xeddy.core.source import SURFACE_LAYER, source_of
from xeddy.errors import InputError, warn
from xeddy.measurement import additions
from xeddy.measurement.additions import Eddies
from xeddy.statistics import fields

# A level this far from the catalog's, in metres, may hold other eddies.
_FAR_LEVEL = 50.0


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


def depth_of_catalog(catalog: xr.Dataset) -> float | None:
    """Return the depth in metres of the level on which a catalog's eddies were found, if that is known."""
    if depths.CORE_DEPTH in catalog.coords:
        return float(catalog[depths.CORE_DEPTH])
    return source_of(catalog.attrs).level.depth


def level_of_catalog(catalog: xr.Dataset, column: xr.Dataset) -> int:
    """Return the index of the water column's level on which a catalog's eddies were found, or of the nearest."""
    level = source_of(catalog.attrs).level
    depth = depth_of_catalog(catalog)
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
    if abs(metres[nearest] - depth) > _FAR_LEVEL:
        warn(
            f"The catalog's eddies are at {depth:g} m, and are followed from the ocean's nearest level, at "
            f"{metres[nearest]:g} m. Give an ocean that has the catalog's level."
        )
    return nearest
