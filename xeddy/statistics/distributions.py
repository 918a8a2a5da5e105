"""Histograms of the eddies' lifetimes, sizes and other values."""

import math
from collections.abc import Sequence

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import catalog as schema
from xeddy.core import provenance
from xeddy.core.grid import Grid
from xeddy.core.rows import Rows, compact_rows
from xeddy.core.steps import time_steps_of
from xeddy.errors import InputError, one_of, warn
from xeddy.statistics.inputs import chunked_with_grid, member_indices
from xeddy.statistics.per_track import tracks_present

_DEFAULT_BIN_COUNT = 40
# The default bins reach to these at most.
_LONGEST_LIFETIME_IN_STEPS = 400
_LARGEST_RADIUS_IN_CELLS = 20
_RADII = ("radius", "speed_radius")
# Each of these is the depth of one of the catalog's levels.
_DEPTHS = ("top", "bottom", "strongest_depth")


def distribution(
    catalog: xr.Dataset,
    variable: str = "lifetime",
    *,
    bins: Sequence[float] | None = None,
    polarity: int | str | None = None,
) -> xr.DataArray:
    """Return each member's lazy histogram of one variable, on (member, bin).

    "lifetime" counts each track once, and any other variable counts each eddy at each time. `bins` holds the lower
    edges, and the last bin has no upper edge.
    """
    chunked, grid = chunked_with_grid(catalog)
    if variable in schema.profile_variables(chunked):
        raise InputError(f"'{variable}' is a profile. Select a depth first, as in catalog.isel(depth=0).")
    one_of(variable, "variable", schema.eddy_variables(chunked))
    edges = _default_edges(chunked, grid, variable) if bins is None else np.asarray(bins, float)
    if edges.ndim != 1 or edges.size < 2 or not (np.diff(edges) > 0).all():
        raise InputError("bins must be two or more ascending edges, as in bins=[0, 5, 10, 20].")
    if variable in _RADII and edges[-1] < grid.cell_size / 10:
        warn(f"bins are in metres, so all of these end far below one cell. For km, write {edges[-1]:g}e3 and so on.")
    sign = schema.polarity_sign(polarity)

    if variable == "lifetime":
        counted = "tracks"
        counts = _count_tracks(chunked, sign, edges)
    else:
        counted = "eddies"
        counts = _count_eddies(chunked, sign, edges, variable)
    edge_attrs = {"long_name": f"lower edge of {variable}", "units": chunked[variable].attrs.get("units", "1")}
    coords = {"member": chunked["member"].variable, "bin": ("bin", edges, edge_attrs)}
    attrs = provenance.attributes(long_name=f"number of {counted}", polarity=sign)
    histograms = xr.DataArray(counts, coords, ("member", "bin"), f"{variable}_distribution", attrs)
    return schema.with_dims_of(histograms, catalog)


def _default_edges(chunked: xr.Dataset, grid: Grid, variable: str) -> np.ndarray:
    """Return edges for a lifetime, a radius, an area or a depth, from the coordinates, so without computing."""
    if variable == "lifetime":
        steps = time_steps_of(chunked, warn=False)
        days_per_step = steps.usual or 1
        steps_per_bin = math.ceil(min(steps.days.size, _LONGEST_LIFETIME_IN_STEPS) / _DEFAULT_BIN_COUNT)
        return np.arange(_DEFAULT_BIN_COUNT + 1) * days_per_step * steps_per_bin
    if variable in _DEPTHS and chunked.sizes.get("depth", 0) > 1:
        return chunked["depth"].values.astype(np.float32).astype(float)
    largest_radius = min(_LARGEST_RADIUS_IN_CELLS, min(grid.shape) / 4) * grid.cell_size
    radii = np.linspace(0, largest_radius, _DEFAULT_BIN_COUNT + 1)
    if variable in _RADII:
        return radii
    if variable == "area":
        return np.pi * radii**2
    raise InputError(f"'{variable}' has no usual bins. Give their edges, as in bins=[0, 0.05, 0.1].")


def _count_tracks(chunked: xr.Dataset, sign: int | None, edges: np.ndarray) -> da.Array:
    """Return the lazy (member, bin) number of tracks whose lifetime lies in each bin."""
    return da.blockwise(
        _count_tracks_in_block,
        "mb",
        *(tracks_present(chunked, sign), "m"),
        *(member_indices(chunked), "m"),
        new_axes={"b": edges.size},
        meta=np.empty((0, 0), int),
        edges=edges,
    )


def _count_tracks_in_block(tracks: pd.DataFrame, members: np.ndarray, *, edges: np.ndarray) -> np.ndarray:
    """Return the (member, bin) histograms of the lifetimes in one block of members."""
    return _histograms(tracks["lifetime"].to_numpy(), tracks["member"].to_numpy(), members.size, edges)


def _count_eddies(chunked: xr.Dataset, sign: int | None, edges: np.ndarray, variable: str) -> da.Array:
    """Return the lazy (member, bin) number of eddies, over all times, whose `variable` lies in each bin."""
    per_block = da.blockwise(
        _count_eddies_in_block,
        "mtb",
        *(compact_rows(chunked, [variable], polarity=sign), "mt"),
        new_axes={"b": edges.size},
        adjust_chunks={"t": 1},
        meta=np.empty((0, 0, 0), int),
        variable=variable,
        edges=edges,
    )
    return per_block.sum(axis=1)


def _count_eddies_in_block(rows: Rows, *, variable: str, edges: np.ndarray) -> np.ndarray:
    """Return the (member, 1, bin) histograms of one variable over all times of a block."""
    member_count, step_count = rows.shape
    return _histograms(rows.columns[variable], rows.frame // step_count, member_count, edges)[:, None]


def _histograms(values: np.ndarray, member: np.ndarray, member_count: int, edges: np.ndarray) -> np.ndarray:
    """Return (member, bin) counts of `values`, each of which belongs to a `member`. NaN is in no bin."""
    is_counted = values >= edges[0]
    bin_index = np.searchsorted(edges, values[is_counted], side="right") - 1
    counts = np.bincount(member[is_counted] * edges.size + bin_index, minlength=member_count * edges.size)
    return counts.reshape(member_count, edges.size)
