"""Makes files ready to be joined: gives their member and time dims the standard names, and decodes their times."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xeddy.core import alignment, times
from xeddy.errors import InputError
from xeddy.io.grids import dims
from xeddy.io.grids.coordinates import is_lon_or_lat
from xeddy.io.grids.overrides import Overrides
from xeddy.io.grids.records import OpenedFile
from xeddy.io.lazy import as_indexer

# A frame is the field of one member at one time, so these dims tell frames apart.
FRAME_DIMS = frozenset({"member", "time"})


@dataclass(frozen=True, eq=False)
class FilePiece:
    """One file, as a piece of the ensemble. The dims "member" and "time" of `ds` have no coordinates."""

    path: str
    ds: xr.Dataset
    time: xr.Variable | None  # the decoded times, if the file has any
    members: tuple[Hashable, ...] | None  # the members' labels, if the file has any
    fields: tuple[Hashable, ...]  # the gridded variables to be joined; all others describe the grid
    flow_candidates: set[Hashable]


def as_pieces(files: list[OpenedFile], overrides: Overrides) -> list[FilePiece]:
    """Return the files as pieces on one calendar, cut to the span from `start=` to `end=`."""
    pieces = [_as_piece(file, overrides) for file in files]
    time_axes = [piece.time for piece in pieces if piece.time is not None]
    if not time_axes:
        return pieces
    if len(time_axes) < len(pieces):
        timeless = next(piece.path for piece in pieces if piece.time is None)
        raise InputError(f"'{timeless}' has no time, unlike other files. If it is the grid file, give it as grid=.")
    time_axes = alignment.in_time_units_of_first(time_axes)
    # Files with different kinds of time cannot be compared, and are refused when they are joined.
    are_comparable = len({time.dtype.kind for time in time_axes}) == 1
    if are_comparable and (overrides.start is not None or overrides.end is not None):
        return _cut_to_span(pieces, time_axes, overrides)
    return [replace(piece, time=time) for piece, time in zip(pieces, time_axes)]


def _as_piece(file: OpenedFile, overrides: Overrides) -> FilePiece:
    """Find the times and members of one file, by the dims of its largest variable."""
    ds = file.ds
    gridded = [variable for variable in ds.data_vars.variables.values() if variable.ndim >= 2]
    if not gridded:
        raise InputError(f"'{file.path}' holds no gridded variable. Leave it out.")
    largest = max(gridded, key=lambda variable: (variable.ndim, variable.size))
    time_coordinate = dims.find_time_coordinate(ds, largest.dims, overrides.time)
    member_coordinate = dims.find_member_coordinate(ds, largest.dims, overrides.member_name)
    time = None if time_coordinate is None else dims.read_times(ds, time_coordinate, overrides)
    members = None
    if member_coordinate in ds.variables:
        members = tuple(dims.read_member_labels(ds, member_coordinate).tolist())

    ds = _with_bare_frame_dims(ds, time_coordinate, member_coordinate)
    fields = tuple(
        name
        for name, variable in ds.data_vars.variables.items()
        if len(set(variable.dims) - FRAME_DIMS) >= 2
        and ("time" in variable.dims or "time" not in ds.dims)
        and not is_lon_or_lat(name, variable)
    )
    return FilePiece(file.path, ds, time, members, fields, file.flow_candidates)


def _with_bare_frame_dims(
    ds: xr.Dataset, time_coordinate: Hashable | None, member_coordinate: Hashable | None
) -> xr.Dataset:
    """Rename a file's time and member dims to "time" and "member", and drop every variable that only labels them."""
    new_names = {}
    for coordinate, new_name in ((time_coordinate, "time"), (member_coordinate, "member")):
        coordinate_dims = () if coordinate is None else dims.variable_or_index(ds, coordinate).dims
        if coordinate_dims:
            new_names[coordinate_dims[0]] = new_name
    labels = [
        name
        for name, variable in ds.variables.items()
        if name in (time_coordinate, member_coordinate, *FRAME_DIMS)
        or (len(variable.dims) == 1 and variable.dims[0] in new_names)
    ]
    return ds.drop_vars(labels).rename_dims({old: new for old, new in new_names.items() if old != new})


def _cut_to_span(pieces: list[FilePiece], time_axes: list[xr.Variable], overrides: Overrides) -> list[FilePiece]:
    """Cut the pieces, whose times are `time_axes`, to `start=` and `end=`, so that gaps elsewhere do not matter."""
    all_times = xr.Variable("time", np.unique(np.concatenate([time.values for time in time_axes])), time_axes[0].attrs)
    span = all_times.values[times.slice_between(all_times, overrides.start, overrides.end)]
    kept = []
    for piece, time in zip(pieces, time_axes):
        inside = np.flatnonzero((time.values >= span[0]) & (time.values <= span[-1]))
        if inside.size:
            ds = piece.ds.isel(time=as_indexer(inside), missing_dims="ignore")
            kept.append(replace(piece, ds=ds, time=time[inside]))
    return kept
