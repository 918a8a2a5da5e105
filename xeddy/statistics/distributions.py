"""Histograms of the eddies' values."""

import math
from collections.abc import Sequence

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import catalog as schema
from xeddy.core import provenance
from xeddy.core.catalog import Rows
from xeddy.core.grid import Grid
from xeddy.core.steps import steps_of
from xeddy.errors import InputError, one_of, warn
from xeddy.statistics.lifetimes import track_tables
from xeddy.statistics.probability import member_blocks

_USUAL_BINS = 40


def distribution(
    catalog: xr.Dataset,
    variable: str = "lifetime",
    *,
    bins: Sequence[float] | None = None,
    polarity: int | str | None = None,
) -> xr.DataArray:
    """(member, bin): the number of tracks (for "lifetime") or of eddies in each bin, and beyond the last edge."""
    blocked, grid = member_blocks(catalog)
    one_of(variable, "variable", schema.eddy_variables(blocked))
    edges = _usual_edges(blocked, grid, variable) if bins is None else np.asarray(bins, float)
    if edges.ndim != 1 or edges.size < 2 or not (np.diff(edges) > 0).all():
        raise InputError("bins must be two or more ascending edges, as in bins=[0, 5, 10, 20].")
    if variable in ("radius", "speed_radius") and edges[-1] < grid.cell_size / 10:
        warn(f"bins are in metres, so all of these end far below one cell. For km, write {edges[-1]:g}e3 and so on.")
    sign = schema.polarity_sign(polarity)
    options = {"new_axes": {"b": edges.size}, "edges": edges}
    if variable == "lifetime":
        members = da.arange(blocked.sizes["member"], chunks=blocked["polarity"].data.chunks[:1])
        tracks = track_tables(blocked, sign)
        counts = da.blockwise(_count_tracks, "mb", tracks, "m", members, "m", meta=np.empty((0, 0), int), **options)
    else:
        rows = schema.compact(blocked, [variable], polarity=sign)
        counts = da.blockwise(
            _count_eddies,
            "mtb",
            rows,
            "mt",
            adjust_chunks={"t": 1},
            meta=np.empty((0, 0, 0), int),
            variable=variable,
            **options,
        ).sum(axis=1)
    unit = {"units": blocked[variable].attrs.get("units", "1")}
    coords = {
        "member": blocked["member"].variable,
        "bin": ("bin", edges, {"long_name": f"lower edge of {variable}", **unit}),
    }
    counted = "tracks" if variable == "lifetime" else "eddies"
    attrs = provenance.attributes(long_name=f"number of {counted}", polarity=sign)
    return schema.with_dims_of(
        xr.DataArray(counts, coords, ("member", "bin"), f"{variable}_distribution", attrs), catalog
    )


def _usual_edges(blocked: xr.Dataset, grid: Grid, variable: str) -> np.ndarray:
    if variable == "lifetime":
        steps = steps_of(blocked, warn=False)
        return np.arange(_USUAL_BINS + 1) * (steps.usual or 1) * math.ceil(min(steps.days.size, 400) / _USUAL_BINS)
    radii = np.linspace(0, min(_USUAL_BINS / 2, min(grid.shape) / 4) * grid.cell_size, _USUAL_BINS + 1)
    usual = {"radius": radii, "speed_radius": radii, "area": np.pi * radii**2}
    if variable not in usual:
        raise InputError(f"'{variable}' has no usual bins. Give their edges, as in bins=[0, 0.05, 0.1].")
    return usual[variable]


def _count_tracks(tracks: pd.DataFrame, members: np.ndarray, *, edges: np.ndarray) -> np.ndarray:
    return _histograms(tracks["lifetime"].to_numpy(), tracks["member"].to_numpy(), members.size, edges)


def _count_eddies(rows: Rows, *, variable: str, edges: np.ndarray) -> np.ndarray:
    return _histograms(rows.columns[variable], rows.frame // rows.shape[1], rows.shape[0], edges)[:, None]


def _histograms(values: np.ndarray, member: np.ndarray, members: int, edges: np.ndarray) -> np.ndarray:
    place = member * edges.size + np.searchsorted(edges, values, side="right") - 1
    return np.bincount(place[values >= edges[0]], minlength=members * edges.size).reshape(members, edges.size)
