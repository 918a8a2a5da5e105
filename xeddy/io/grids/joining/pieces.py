"""Makes files ready to be joined: gives their member and time dims the standard names, and decodes their times."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xeddy.core import alignment, intervals, times
from xeddy.core.intervals import Intervals
from xeddy.errors import InputError
from xeddy.io.grids import dims, time_bounds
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
    time_method: str | None  # the `TimeMethod` of its largest variable, if the file states one
    # The start and the end of each time whose interval is known, by its stamp. All three are in seconds.
    interval_of_stamp: dict[float, tuple[float, float]]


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


def joined_time_axis(time: xr.Variable, pieces: list[FilePiece]) -> xr.DataArray:
    """Return times that were gathered from the pieces, with the intervals and the method that those state."""
    interval_of_stamp = {stamp: edges for piece in pieces for stamp, edges in piece.interval_of_stamp.items()}
    stated = None
    if interval_of_stamp:
        edges = [interval_of_stamp.get(stamp, (stamp, stamp)) for stamp in times.in_seconds(time)]
        stated = Intervals(*np.transpose(edges))
    methods = {piece.time_method for piece in pieces} - {None}
    return intervals.labelled_axis(time, stated, methods.pop() if len(methods) == 1 else None)


def _intervals_by_stamp(axis: xr.DataArray) -> dict[float, tuple[float, float]]:
    """Return a piece's `interval_of_stamp`, from a time axis that may have intervals."""
    if intervals.START not in axis.coords:
        return {}
    edges = zip(times.in_seconds(axis[intervals.START]), times.in_seconds(axis[intervals.END]))
    return dict(zip(times.in_seconds(axis), edges))


def _as_piece(file: OpenedFile, overrides: Overrides) -> FilePiece:
    """Find the times and members of one file, by the dims of its largest variable."""
    ds = file.ds
    gridded = {name: variable for name, variable in ds.data_vars.variables.items() if variable.ndim >= 2}
    if not gridded:
        raise InputError(f"'{file.path}' holds no gridded variable. Leave it out.")
    largest_name, largest = max(gridded.items(), key=lambda item: (item[1].ndim, item[1].size))
    time_coordinate = dims.find_time_coordinate(ds, largest.dims, overrides.time)
    member_coordinate = dims.find_member_coordinate(ds, largest.dims, overrides.member_name)
    time = None if time_coordinate is None else dims.read_times(ds, time_coordinate, overrides)
    method = None
    interval_of_stamp = {}
    if time is not None and times.calendar_of(time) is not None:
        stated = time_bounds.stated_intervals(ds, time_coordinate, time, overrides)
        method = time_bounds.time_method(ds, time_coordinate, largest_name, stated)
        if stated is not None:
            interval_of_stamp = dict(zip(times.in_seconds(time), zip(*stated)))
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
    return FilePiece(file.path, ds, time, members, fields, file.flow_candidates, method, interval_of_stamp)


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
    axis = joined_time_axis(all_times, pieces)
    span = all_times.values[intervals.steps_between(axis, overrides.start, overrides.end)]
    # The stamps that are left may be too few to tell that they mark months.
    of_whole_record = _intervals_by_stamp(axis)
    kept = []
    for piece, time in zip(pieces, time_axes):
        inside = np.flatnonzero((time.values >= span[0]) & (time.values <= span[-1]))
        if inside.size:
            ds = piece.ds.isel(time=as_indexer(inside), missing_dims="ignore")
            stamps = times.in_seconds(time[inside]) if of_whole_record else np.empty(0)
            known = {stamp: of_whole_record[stamp] for stamp in stamps} | piece.interval_of_stamp
            kept.append(replace(piece, ds=ds, time=time[inside], interval_of_stamp=known))
    return kept
