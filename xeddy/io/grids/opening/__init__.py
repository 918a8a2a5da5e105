"""Stage 1, files: opens the input, tidies each file, and sorts out the grid file and whatever is unrelated.

The flow is the velocities, or else the stream function or the height from which they are derived. The grid file is the
one in which a model keeps its coordinates, cell sizes and land mask.
"""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from xeddy.core import provenance
from xeddy.core.kinds import holds_eddies
from xeddy.errors import InputError, quote_names
from xeddy.io import files, fingerprints
from xeddy.io.grids import conventions
from xeddy.io.grids.candidates import flow_candidates
from xeddy.io.grids.models import MODELS
from xeddy.io.grids.opening.not_grids import why_not_a_grid
from xeddy.io.grids.opening.tidying import tidy
from xeddy.io.grids.overrides import Overrides
from xeddy.io.grids.records import FileParts, OpenedFile, OpenedInput
from xeddy.io.notes import Notes


def open_input(
    source: files.Paths | xr.Dataset | FileParts,
    storage_options: Mapping[str, Any] | None,
    overrides: Overrides,
    notes: Notes,
    fingerprint: str | None = None,
) -> OpenedInput:
    """Open the files that `source` stands for, or take the Dataset that it is, without reading any field.

    `fingerprint` is a hash of that Dataset's contents, if the caller has computed one.
    """
    if isinstance(source, xr.Dataset):
        return OpenedInput([_as_file(source)], _open_grid(_given_grid(overrides, [], storage_options)), fingerprint)

    parts = source if isinstance(source, FileParts) else FileParts(open_files(source, storage_options))
    paths = list(parts.datasets)
    given_grid = _given_grid(overrides, paths, storage_options)
    datasets = _without_empty(_only_grids(parts.datasets, overrides, notes), notes)
    for model in MODELS:
        if model.join_tiles is not None:
            datasets = model.join_tiles(datasets, notes)
    opened = [OpenedFile(path, ds, flow_candidates(ds, overrides)) for path, ds in datasets.items()]
    flow_files, grid_file = _sort_out(opened, _open_grid(given_grid), notes)
    for file in flow_files:
        provenance.check_format(file.ds.attrs)
    all_paths = [*paths, given_grid] if isinstance(given_grid, str) else paths
    of_files = fingerprints.of_files(all_paths)
    return OpenedInput(flow_files, grid_file, of_files and of_files + parts.label)


def open_files(source: files.Paths, storage_options: Mapping[str, Any] | None) -> dict[str, xr.Dataset]:
    """Open the files that `source` stands for, and return them by path."""
    paths = files.expand(source, storage_options=storage_options)
    for path in paths:
        if path.lower().endswith(files.TABLE_SUFFIXES):
            raise InputError(f"'{path}' is a table, and neither NetCDF nor Zarr. {files.WHERE_TABLES_GO}")
    return {path: files.open_file(path) for path in paths}


def _as_file(ds: xr.Dataset) -> OpenedFile:
    """Check and tidy a Dataset that the user holds, so that it can stand in for a file."""
    if holds_eddies(ds):
        raise InputError("This needs fields, and the Dataset is a catalog. Call it on the ensemble instead.")
    provenance.check_format(ds.attrs)
    reason = why_not_a_grid(ds)
    if reason is not None:
        raise InputError(reason)
    # The candidates serve only to sort and join files.
    return OpenedFile(path="", ds=tidy(ds), flow_candidates=set())


def _given_grid(
    overrides: Overrides, paths: list[str], storage_options: Mapping[str, Any] | None
) -> str | xr.Dataset | None:
    """Return `grid=`. A path gets the storage options that reach it, where the input's files are at `paths`."""
    if overrides.grid is None or isinstance(overrides.grid, xr.Dataset):
        return overrides.grid
    return files.grid_file_url(overrides.grid, paths, storage_options)


def _open_grid(grid: str | xr.Dataset | None) -> xr.Dataset | None:
    """Return the Dataset that `grid=` is or names, if it was given."""
    return files.open_file(grid) if isinstance(grid, str) else grid


def _only_grids(datasets: dict[str, xr.Dataset], overrides: Overrides, notes: Notes) -> dict[str, xr.Dataset]:
    """Tidy the files that hold a grid, and return them by path.

    Files of another kind, such as an atlas or a buoy's, are left out if there is a flow beside them, and else refused.
    """
    grids = {}
    reasons = {}
    for path, ds in datasets.items():
        reason = why_not_a_grid(ds)
        if reason is None:
            grids[path] = tidy(ds)
        else:
            reasons[path] = reason
    if reasons:
        if not any(flow_candidates(ds, overrides) for ds in grids.values()):
            first_path = next(iter(reasons))
            raise InputError(f"Cannot use '{first_path}'. {reasons[first_path]}")
        notes.tell(f"Left out {quote_names(reasons, 3)}, with no fixed grid.")
    return grids


def _without_empty(datasets: dict[str, xr.Dataset], notes: Notes) -> dict[str, xr.Dataset]:
    """Leave out the files that have no time step yet, as those of a run in progress may."""
    empty = [
        path
        for path, ds in datasets.items()
        if any(variable.ndim > 2 and not variable.size for variable in ds.data_vars.variables.values())
    ]
    if len(empty) == len(datasets):
        raise InputError(f"There is no time step in {quote_names(empty, 3)}. Wait for the run to write some.")
    if empty:
        notes.tell(f"Left out {quote_names(empty, 3)}, with no time step.")
    return {path: ds for path, ds in datasets.items() if path not in empty}


def _sort_out(
    opened: list[OpenedFile], grid_file: xr.Dataset | None, notes: Notes
) -> tuple[list[OpenedFile], xr.Dataset | None]:
    """Return the files that are on the flow's grid, and the grid file: the given one, or else the first among them."""
    flow_dims = {dim for file in opened for name in file.flow_candidates for dim in file.ds.variables[name].dims}
    if not flow_dims:
        # There is nothing to sort by. A later stage says that the flow is missing, or finds it in the members.
        return opened, grid_file
    flow_files = []
    for file in opened:
        if not file.flow_candidates and _is_grid_file(file.ds):
            if grid_file is None:
                grid_file = file.ds
                notes.tell(f"Taking '{file.path}' as the grid file.")
        elif len(flow_dims & set(file.ds.dims)) < 2:
            notes.tell(f"Left out '{file.path}', which holds nothing on the flow's grid.")
        else:
            flow_files.append(file)
    if not flow_files:
        raise InputError("The files hold no gridded variables. Check the paths.")
    return flow_files, grid_file


def _is_grid_file(ds: xr.Dataset) -> bool:
    """Say whether a file has cell sizes or a model's mask, and no field that changes in time."""
    names = {str(name).lower() for name in ds.variables}
    has_cell_sides = any(sides.dx in names for sides in conventions.CELL_SIDES)
    has_mask = any(mask in names for mask in conventions.WATER_MASKS)
    has_steps = any(ds.sizes.get(dim, 1) != 1 for dim in conventions.TIME_DIMS)
    is_output = any(dim in ds.dims for dim in conventions.OUTPUT_ONLY_DIMS)
    return (has_cell_sides or has_mask) and not has_steps and not is_output
