"""Joins one member's variable through its files in order of time, and compares the times of such series."""

import re
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr

from xeddy.core import alignment, times
from xeddy.errors import InputError
from xeddy.io.grids.joining.member_files import MemberFiles
from xeddy.io.grids.joining.pieces import FilePiece
from xeddy.io.grids.joining.same_grid import check_same_shape
from xeddy.io.grids.stack import stack_lazily
from xeddy.io.lazy import as_indexer

_TIME_METHOD = re.compile(r"time\s*:\s*(\w+)", re.IGNORECASE)
_SNAPSHOT = "point"  # CF's cell method for values at an instant


class TimeSeries(NamedTuple):
    """One variable of one member, through all its files."""

    variable: xr.Variable
    time: xr.Variable
    pieces: list[FilePiece]
    description: str  # what messages call it, such as "'uo' of member 'opa1'"


def join_in_time(name: Hashable, member: MemberFiles) -> TimeSeries:
    """Join the variable `name` through the files of one member, without reading it."""
    description = f"'{name}' of member '{member.title}'" if member.title else f"'{name}'"
    pieces = [piece for piece in member.pieces if name in piece.fields]
    if not pieces:
        raise InputError(f"No file holds {description}. Add it, or leave that member out.")
    time_axes = [piece.time for piece in pieces if piece.time is not None]
    if not time_axes:
        if len(pieces) > 1:
            raise InputError(
                f"'{pieces[0].path}' and '{pieces[1].path}' both hold '{name}' and have no time. Open them one by "
                'one, or, if they are members, say what names each in its path, as in member_pattern=r"\\d+".'
            )
        return TimeSeries(pieces[0].ds.variables[name], xr.Variable("time", [0]), pieces, description)

    clocks = sorted({alignment.describe_clock(time) for time in time_axes})
    if len(clocks) > 1:
        raise InputError(
            f"The files of '{name}' use different calendars or time units: {', and '.join(clocks)}. "
            "Convert them to one."
        )
    _check_same_time_method(name, pieces, time_axes)
    all_times = _sorted_times(name, pieces, time_axes)
    check_same_shape(name, pieces)
    # With the files in order of their first times, the steps are usually in order too, and a slice selects them.
    file_order = np.argsort([time.values.min() for time in time_axes], kind="stable")
    variable = stack_lazily([pieces[index].ds.variables[name] for index in file_order], "time")
    step_order = np.argsort(np.concatenate([time_axes[index].values for index in file_order]))
    return TimeSeries(variable.isel(time=as_indexer(step_order)), all_times, pieces, description)


def check_has_times_of(series: TimeSeries, other: TimeSeries) -> None:
    """Refuse a series that lacks any of the times of `other`."""
    if alignment.describe_clock(series.time) != alignment.describe_clock(other.time):
        raise InputError(f"{series.description} is on another calendar. Convert the files to one.")
    is_present = np.isin(other.time.values, series.time.values)
    if not is_present.all():
        absent = other.time[~is_present]
        raise InputError(
            f"{series.description} lacks {absent.size} of the times that {other.description} has "
            f"({times.describe_span(absent)}). Add the missing file, remove any repeated one, or choose the span "
            "that they share with start= and end=."
        )


def _sorted_times(name: Hashable, pieces: list[FilePiece], time_axes: list[xr.Variable]) -> xr.Variable:
    """Return the times of all files in order, and refuse a time that occurs twice."""
    steps = np.concatenate([time.values for time in time_axes])
    order = np.argsort(steps, kind="stable")
    all_times = xr.Variable("time", steps[order], time_axes[0].attrs)
    repeats = np.flatnonzero(all_times.values[1:] == all_times.values[:-1])
    if repeats.size:
        paths = np.repeat([piece.path for piece in pieces], [time.size for time in time_axes])[order]
        at = repeats[0]
        raise InputError(
            f"The time {times.labels(all_times[at])[0]} is repeated: '{paths[at]}' and '{paths[at + 1]}' both hold "
            f"'{name}' then. Leave one out, or, if they are members, say what names each in its path, "
            'as in member_pattern=r"run(\\d+)".'
        )
    return all_times


def _check_same_time_method(name: Hashable, pieces: list[FilePiece], time_axes: list[xr.Variable]) -> None:
    """Refuse files that mix snapshots with means or other statistics over time, as CF's `cell_methods` states them."""
    methods = []
    for piece in pieces:
        match = _TIME_METHOD.search(str(piece.ds.variables[name].attrs.get("cell_methods")))
        methods.append(match[1] if match else None)
    path_of_method = {method: piece.path for method, piece in zip(methods, pieces) if method}

    # Files that state no method count as snapshots if their times interleave with those of files that state one.
    # Otherwise they are taken to hold the same as those files. One unlabelled stretch gives at most two alternations.
    steps = sorted((step, method is not None) for method, time in zip(methods, time_axes) for step in time.values)
    alternations = np.count_nonzero(np.diff([states_method for _, states_method in steps]))
    if alternations > max(2, len(steps) // 2):
        path_of_method.setdefault(_SNAPSHOT, pieces[methods.index(None)].path)

    if len(path_of_method) > 1:
        contents = [
            f"snapshots in '{path}'" if method == _SNAPSHOT else f"{method}s over time in '{path}'"
            for method, path in path_of_method.items()
        ]
        raise InputError(
            f"'{name}' holds {', and '.join(contents)}. They are not one record, so give the files of one kind."
        )
