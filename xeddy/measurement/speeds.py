"""Measures `mean_speed`, the greatest mean speed around each core, for a criterion that does not give it."""

from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from xeddy.core import blocks, depths
from xeddy.core.catalog import Column
from xeddy.core.grid import Grid
from xeddy.core.rows import Rows
from xeddy.core.source import SURFACE_LAYER, source_of
from xeddy.errors import InputError
from xeddy.measurement import additions, sampling
from xeddy.measurement.additions import Addition, Eddies
from xeddy.measurement.currents import currents_of_frames, depth_of_catalog
from xeddy.measurement.footprints import Footprints, lazy_footprints
from xeddy.statistics import fields

_MEAN_SPEED = Column("greatest mean speed along a circle about the core", "m s-1")


def with_mean_speed(catalog: xr.Dataset, ensemble: xr.Dataset) -> xr.Dataset:
    """Return the lazy catalog with `mean_speed`, from the currents of a standard ensemble on the catalog's level."""
    _check_level(catalog, ensemble)
    return additions.measured(catalog, Grid.from_dataset(ensemble), partial(_speeds_of_eddies, ensemble=ensemble))


def _check_level(catalog: xr.Dataset, ensemble: xr.Dataset) -> None:
    """Refuse currents that are known to be of another level than the catalog's eddies."""
    of_eddies = source_of(catalog.attrs).level._replace(depth=depth_of_catalog(catalog))
    of_currents = source_of(ensemble.attrs).level
    if of_eddies.depth is not None and of_currents.depth is not None:
        are_at_surface = max(of_eddies.depth, of_currents.depth) <= SURFACE_LAYER
        differ = not are_at_surface and not depths.are_same(of_eddies.depth, np.array(of_currents.depth))
    else:
        differ = {of_eddies.is_below_surface, of_currents.is_below_surface} == {True, False}
    if differ:
        raise InputError(
            f"The eddies are of {of_eddies}, and the currents of {of_currents}. Give as ocean= the fields in which the "
            "eddies were found."
        )


def _speeds_of_eddies(eddies: Eddies, *, ensemble: xr.Dataset) -> Addition:
    grid = Grid.from_dataset(ensemble)
    currents = currents_of_frames(eddies, ensemble)
    rows = da.blockwise(
        _speeds_of_block,
        "mt",
        *(eddies.rows, "mt"),
        *(lazy_footprints(eddies.rows, grid, outlines=False), "mt"),
        *(currents.u, "mtdyx"),
        *(currents.v, "mtdyx"),
        *(currents.has_time, "t"),
        adjust_chunks=dict(zip("mt", eddies.rows.chunks)),
        align_arrays=False,
        meta=blocks.meta_like(eddies.rows),
        periodic=grid.periodic,
    )
    return Addition(rows, numbers={"mean_speed": _MEAN_SPEED}, profiles={})


def _speeds_of_block(
    rows: Rows,
    footprints: Footprints,
    u: blocks.Nested,
    v: blocks.Nested,
    has_time: np.ndarray,
    *,
    periodic: tuple[bool, bool],
) -> Rows:
    u_maps, map_of_frame = fields.frames_of_block(u, rows.shape)
    v_maps, _ = fields.frames_of_block(v, rows.shape)
    speeds = sampling.greatest_mean_speeds(u_maps, v_maps, map_of_frame, footprints, periodic)
    speeds[~has_time[rows.frame % rows.shape[1]]] = np.nan
    return Rows(rows.shape, rows.frame, rows.slot, {"mean_speed": speeds}, {})
