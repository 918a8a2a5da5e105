"""`open_ensemble`: files to a standard ensemble."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xeddy.core import times
from xeddy.errors import InputError, listing
from xeddy.io import files
from xeddy.io.grids import layouts
from xeddy.io.grids.assembly import as_indexer
from xeddy.io.grids.fields import flow_names
from xeddy.io.grids.grid_file import is_grid_file
from xeddy.io.grids.overrides import Overrides
from xeddy.io.grids.standard import interpret, read
from xeddy.io.grids.tidying import tidy, why_no_grid
from xeddy.io.grids.tiles import join_tiles
from xeddy.io.notes import Notes


def open_ensemble(
    paths: files.Paths | xr.Dataset,
    *,
    member_pattern: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
    **overrides: Any,
) -> xr.Dataset:
    """Open NetCDF files or Zarr stores as one lazy (member, time, y, x) ensemble.

    Parameters
    ----------
    paths
        A file, store, folder, glob or fsspec URL, or a list of them. Files may be split by member, time
        and variable. A Dataset that is open already will do too.
    member_pattern
        A regular expression whose first group names the member in each path. It is needed only where
        the paths do not make that plain.
    storage_options
        For fsspec, as {"anon": True}.
    **overrides
        Those of `EddyAccessor.standardize`. Selections apply before any field is read.

    Examples
    --------
    >>> import tempfile, xeddy
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     xeddy.tutorial.ensemble(members=2, days=3).to_netcdf(f"{folder}/flow.nc")
    ...     dict(xeddy.open_ensemble(f"{folder}/*.nc").u.sizes)
    {'member': 2, 'time': 3, 'y': 64, 'x': 64}
    """
    options, notes = Overrides(**overrides), Notes()
    if isinstance(paths, xr.Dataset):
        return read(paths, **overrides).ensemble
    opened = _open_grids(files.expand(paths, storage_options=storage_options), options, notes)
    opened, options = _flow_files(join_tiles(_without_empty(opened, notes), notes), options, notes)
    if len(opened) == 1:
        return interpret(opened.popitem()[1], options, notes).ensemble
    parts = [layouts.as_part(path, ds, options) for path, ds in opened.items()]
    timed = [part for part in parts if part.time is not None]
    for part, time in zip(timed, times.on_one_calendar([part.time for part in timed if part.time is not None])):
        part.time = time
    notes.append(f"Joined {len(parts)} files.")
    ds = layouts.join_parts(_cut_to_span(parts, options), member_pattern, options, notes)
    # The files' own names for time and member are gone now.
    member = None if isinstance(options.member, str) else options.member
    return interpret(ds, replace(options, time=None, member=member), notes).ensemble


def _open_grids(paths: list[str], options: Overrides, notes: Notes) -> dict[str, xr.Dataset]:
    """Files of another kind, such as an atlas or a buoy's, are left out if there is a flow beside them."""
    for path in paths:
        if path.lower().endswith(files.TABLE_SUFFIXES):
            raise InputError(f"'{path}' is a table, and neither NetCDF nor Zarr. {files.WHERE_TABLES_GO}")
    opened = {path: files.open_file(path) for path in paths}
    others = {path: reason for path, ds in opened.items() if (reason := why_no_grid(ds))}
    grids = {path: tidy(ds) for path, ds in opened.items() if path not in others}
    if others and not any(flow_names(ds, options) for ds in grids.values()):
        path = next(iter(others))
        raise InputError(f"Cannot use '{path}'. {others[path]}")
    if others:
        notes.tell(f"Left out {listing(others, 3)}, with no fixed grid.")
    return grids


def _without_empty(opened: dict[str, xr.Dataset], notes: Notes) -> dict[str, xr.Dataset]:
    """A run in progress has files with no time step yet."""
    empty = [path for path, ds in opened.items() if any(own.ndim > 2 and not own.size for own in ds.data_vars.values())]
    if len(empty) == len(opened):
        raise InputError(f"There is no time step in {listing(empty, 3)}. Wait for the run to write some.")
    if empty:
        notes.tell(f"Left out {listing(empty, 3)}, with no time step.")
    return {path: ds for path, ds in opened.items() if path not in empty}


def _flow_files(
    opened: dict[str, xr.Dataset], options: Overrides, notes: Notes
) -> tuple[dict[str, xr.Dataset], Overrides]:
    """The files on the flow's grid. A folder may also hold its grid file, which is used, and unrelated files."""
    flows = {path: flow_names(ds, options) for path, ds in opened.items()}
    dims = {dim for path, names in flows.items() for name in names for dim in opened[path].variables[name].dims}
    kept = {}
    for path, ds in opened.items():
        if dims and not flows[path] and is_grid_file(ds):
            if options.grid is None:
                options = replace(options, grid=ds)
                notes.tell(f"Taking '{path}' as the grid file.")
        elif dims and len(dims & set(ds.dims)) < 2:
            notes.tell(f"Left out '{path}', which holds nothing on the flow's grid.")
        else:
            kept[path] = ds
    return kept, options


def _cut_to_span(parts: list[layouts.Part], options: Overrides) -> list[layouts.Part]:
    """The parts cut to start= and end=, so that coverage is compared only where it matters."""
    clocks = [part.time for part in parts if part.time is not None]
    if (options.start is None and options.end is None) or len({clock.dtype.kind for clock in clocks}) != 1:
        return parts
    record = xr.Variable("time", np.unique(np.concatenate([clock.values for clock in clocks])), clocks[0].attrs)
    first, last = record.values[times.slice_between(record, options.start, options.end)][[0, -1]]
    kept = []
    for part in parts:
        if part.time is None:
            raise InputError(f"'{part.path}' has no time. If it is the grid file, give it as grid=.")
        inside = np.flatnonzero((part.time.values >= first) & (part.time.values <= last))
        if inside.size:
            ds = part.ds.isel(time=as_indexer(inside), missing_dims="ignore")
            kept.append(replace(part, ds=ds, time=part.time[inside]))
    return kept
