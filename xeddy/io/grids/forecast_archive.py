"""Sorts the files of an archive of forecasts by start. `forecast_axes.py` defines start, lead and valid time.

A **cycle** is what was run from one start. In a **lagged** ensemble, the cycles of one day each run other members.
"""

import dataclasses
import datetime
import re
from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import intervals, times
from xeddy.core.units import DAY
from xeddy.errors import InputError, logger, quote_names
from xeddy.io import files
from xeddy.io.grids import conventions, dims, forecast_axes, forecast_paths
from xeddy.io.grids.candidates import flow_candidates
from xeddy.io.grids.forecast_axes import Start
from xeddy.io.grids.forecast_paths import NamedStart
from xeddy.io.grids.opening import open_files
from xeddy.io.grids.overrides import Overrides
from xeddy.io.grids.records import FileParts
from xeddy.io.grids.standard import interpret
from xeddy.io.lazy import as_indexer


class _Part(NamedTuple):
    """What one file holds of one start."""

    path: str
    ds: xr.Dataset
    time: xr.Variable  # the valid times
    start: Start
    is_marked: bool  # whether the file or its path says that `start` is one
    is_by_lead: bool  # whether the file has a dim of leads, and so cannot be read as a plain record

    @property
    def longest_lead(self) -> float:
        """The seconds from the start to the last valid time."""
        return float(times.in_seconds(self.time).max() - _in_seconds(self.start))


class NoStarts(InputError):
    """Some files are no archive of forecasts, since nothing tells when they start."""


@dataclass(frozen=True, eq=False)
class ForecastArchive:
    """Open files by start, none of which has been read."""

    parts: dict[Start, list[_Part]]  # in order of time
    timeless: dict[str, xr.Dataset]  # by path: the files that serve every start, such as the grid file
    overrides: Overrides
    member_pattern: str | None
    storage_options: Mapping[str, Any] | None
    is_in_memory: bool  # whether it is one Dataset that the user holds

    @property
    def starts(self) -> list[Start]:
        """The start of each forecast."""
        return list(self.parts)

    @property
    def is_by_lead(self) -> bool:
        """Whether any file has a dim of leads, so that the files cannot be read as a plain record."""
        return any(part.is_by_lead for parts in self.parts.values() for part in parts)

    def open_as_record(self) -> xr.Dataset:
        """Return one lazy ensemble through all the times. Each is taken from the last start that has it."""
        ensembles = [self.open(start) for start in self.starts]
        if len(ensembles) == 1:
            return ensembles[0]
        logger.warning(f"The {len(ensembles)} starts are read as one record, with each time at its shortest lead.")
        try:
            record = xr.concat(
                ensembles, "time", data_vars="minimal", coords="minimal", compat="override", join="exact"
            )
        except ValueError as error:
            raise InputError("The starts differ in their grids or members, so they make no one record.") from error
        return record.drop_duplicates("time", keep="last").sortby("time")

    def open(self, start: Start) -> xr.Dataset:
        """Return one start's lazy ensemble. How it was understood is logged for the first start alone."""
        parts = self.parts[start]
        overrides = self.overrides
        if any(overrides.time not in (*part.ds.variables, *part.ds.dims) for part in parts):
            # The variable that the user named held the leads, and has given way to the valid times.
            overrides = dataclasses.replace(overrides, time=None)
        source = FileParts({part.path: part.ds for part in parts} | self.timeless, label=str(start))
        return interpret(
            parts[0].ds if self.is_in_memory else source,
            overrides,
            member_pattern=self.member_pattern,
            storage_options=self.storage_options,
            quiet=start != self.starts[0],
        ).ensemble


def read_archive(
    source: files.Paths | xr.Dataset,
    *,
    start_pattern: str | None = None,
    lagged: bool = True,
    member_pattern: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
    **keywords: Any,
) -> ForecastArchive:
    """Find the starts of an archive. The arguments are those of `open_forecasts`."""
    overrides = Overrides(**keywords)
    if isinstance(source, xr.DataArray):
        source = source.to_dataset(name=source.name or "field")
    if isinstance(source, xr.Dataset):
        datasets = {str(source.encoding.get("source", "the Dataset")): source}
    else:
        datasets = open_files(source, storage_options)
    parts, timeless = _parts_of(datasets, start_pattern, overrides)
    if member_pattern is None and all(re.search(conventions.MEMBER_AFTER_CYCLE, part.path) for part in parts):
        member_pattern = conventions.MEMBER_AFTER_CYCLE

    cycles: dict[Start, list[_Part]] = defaultdict(list)
    for part in sorted(parts, key=lambda part: _in_seconds(part.start)):
        cycles[part.start].append(part)
    forecasts = _with_lagged_cycles_joined(cycles, member_pattern, overrides) if lagged else dict(cycles)
    forecasts = _within_span(forecasts, overrides)
    is_in_memory = isinstance(source, xr.Dataset)
    return ForecastArchive(forecasts, timeless, overrides, member_pattern, storage_options, is_in_memory)


def recognize_archive(source: list[str] | xr.Dataset, keywords: Mapping[str, Any]) -> ForecastArchive | None:
    """Return the archive that some files are, or None if they are better taken as one record through time."""
    try:
        archive = read_archive(source, **keywords)
    except NoStarts:
        if "start_pattern" in keywords:
            raise
        return None
    if archive.is_by_lead or "start_pattern" in keywords:
        return archive
    parts = [part for of_start in archive.parts.values() for part in of_start]
    if max(part.longest_lead for part in parts) < DAY:
        return None
    spans = [
        np.unique(np.concatenate([times.in_seconds(part.time) for part in parts])) for parts in archive.parts.values()
    ]
    step = np.median(np.concatenate([np.diff(span) for span in spans] + [[DAY]]))
    if all(part.is_marked for part in parts):
        return _without_false_starts(archive, spans, step)
    # The files of a long record are named by their first days too, but each begins where the last one ends.
    follow_on = [0 < later[0] - earlier[-1] < 1.5 * step for earlier, later in zip(spans, spans[1:])]
    if len(spans) > 1 and np.mean(follow_on) < 0.5:
        return archive
    if len(spans) > 1:
        logger.warning(
            "The files follow on from each other, so they are read as one record. If each is a forecast, say where "
            "its path has the start, with start_pattern=."
        )
    return None


def _without_false_starts(archive: ForecastArchive, spans: list[np.ndarray], step: float) -> ForecastArchive | None:
    """Return an archive without the starts that no forecast follows, or None if it is then better taken as one record.

    A hindcast is marked with the later day on which it was run, and a free run with one that is long past.
    `spans` holds the seconds of each start's times, which are usually `step` apart.
    """
    forecasts = {
        start: parts
        for (start, parts), span in zip(archive.parts.items(), spans)
        if forecast_axes.follows_start(span - _in_seconds(start), step)
    }
    false_starts = [str(start) for start in archive.starts if start not in forecasts]
    if not false_starts:
        return archive
    cause = f"No forecast follows on from the start {quote_names(false_starts, 2)}"
    every_time = np.concatenate(spans)
    if not forecasts or np.unique(every_time).size == every_time.size:
        logger.warning(f"{cause}, so the files are read as one record.")
        return None
    logger.warning(f"{cause}, so those files are left out.")
    return dataclasses.replace(archive, parts=forecasts)


def _in_seconds(start: Start) -> float:
    value = np.array(start if isinstance(start, cftime.datetime) else start.to_datetime64())
    return float(times.in_seconds(xr.Variable((), value))[0])


# The start of each file


def _parts_of(
    datasets: dict[str, xr.Dataset], start_pattern: str | None, overrides: Overrides
) -> tuple[list[_Part], dict[str, xr.Dataset]]:
    """Return the parts of the files, and those files that hold no forecast."""
    parts = []
    without_start = {}
    for path, ds in datasets.items():
        by_start = {} if start_pattern is not None else forecast_axes.split_by_start(ds, overrides)
        parts += [_as_part(path, ds, part, start, True, overrides) for start, part in by_start.items()]
        if not by_start:
            without_start[path] = ds

    has_flow = {path for path, ds in without_start.items() if flow_candidates(ds, overrides)}
    if start_pattern is not None:
        named = {path: forecast_paths.start_by_pattern(path, start_pattern) for path in has_flow}
        parts += [_named_part(path, without_start[path], start, overrides) for path, start in named.items()]
    elif has_flow or not parts:
        parts += _parts_by_path({path: without_start[path] for path in has_flow or without_start}, overrides)
    others = {path: ds for path, ds in without_start.items() if path not in {part.path for part in parts}}
    # Files of other variables, such as a model's temperatures, go with the start in their names.
    starts = {part.start for part in parts}
    for path in list(others):
        start = _start_in_path(path, start_pattern)
        if start is not None and pd.Timestamp(start.date) in starts:
            parts.append(_named_part(path, others.pop(path), start, overrides))
    return sorted(parts, key=lambda part: files.natural_order(part.path)), others


def _start_in_path(path: str, start_pattern: str | None) -> NamedStart | None:
    if start_pattern is None:
        return forecast_paths.start_in_name(path)
    return forecast_paths.start_by_pattern(path, start_pattern) if re.search(start_pattern, path) else None


def _parts_by_path(datasets: dict[str, xr.Dataset], overrides: Overrides) -> list[_Part]:
    """Take the starts from the files' names, or from their folders if the names only give the days that they hold."""
    for start_in in (forecast_paths.start_in_name, forecast_paths.start_in_folders):
        named = {path: start_in(path) for path in datasets}
        parts = [_named_part(path, datasets[path], start, overrides) for path, start in named.items() if start]
        if len(parts) < len(datasets):
            continue
        has_later_times = any(part.longest_lead >= DAY or part.time.size > 1 for part in parts)
        if has_later_times or all(part.is_marked for part in parts):
            return parts
    raise NoStarts(
        f"Found no start of a forecast in {quote_names(datasets, 2)}: no variable such as forecast_reference_time or "
        'init, and no date in the path that the times follow. Say where each path has it, as in start_pattern=r"run_'
        '(\\d{8})", or open each forecast with xeddy.open_ensemble and put it in a dict under its start.'
    )


def _named_part(path: str, ds: xr.Dataset, named: NamedStart, overrides: Overrides) -> _Part:
    dated = forecast_axes.with_valid_time(ds, named.date, overrides)
    return _as_part(path, ds, dated, pd.Timestamp(named.date), named.is_marked, overrides)


def _as_part(path: str, file: xr.Dataset, ds: xr.Dataset, start: Start, is_marked: bool, overrides: Overrides) -> _Part:
    """Read the valid times of the part `ds` of a file, and put its start on their calendar."""
    time = dims.read_times(ds, forecast_axes.time_coordinate(ds, overrides), overrides)
    if times.calendar_of(time) is None:
        raise NoStarts(f"'{path}' has neither leads nor dates. Name its times with time=, or leave it out.")
    if time.dtype.kind == "O" and isinstance(start, datetime.datetime):
        fields = ("year", "month", "day", "hour", "minute", "second")
        start = time.values[0].replace(**{name: getattr(start, name) for name in fields})
    return _Part(path, ds, time, start, is_marked, forecast_axes.is_by_lead(file))


# Lagged ensembles


def _with_lagged_cycles_joined(
    cycles: dict[Start, list[_Part]], member_pattern: str | None, overrides: Overrides
) -> dict[Start, list[_Part]]:
    """Join the cycles of each day if they run different members, under the last start and at the times they share."""
    starts_by_day = defaultdict(list)
    for start in cycles:
        starts_by_day[_in_seconds(start) // DAY].append(start)
    forecasts = {}
    for starts in starts_by_day.values():
        of_day = [cycles[start] for start in starts]
        members = [{label for part in parts for label in _members(part, member_pattern, overrides)} for parts in of_day]
        valid = [set(np.concatenate([times.in_seconds(part.time) for part in parts])) for parts in of_day]
        shared = [seconds for seconds in set.intersection(*valid) if seconds >= _in_seconds(starts[-1])]
        is_lagged = len(starts) > 1 and len(set.union(*members)) == sum(map(len, members))
        if is_lagged and shared:
            cut = [_at_times(part, shared, overrides) for parts in of_day for part in parts]
            forecasts[starts[-1]] = _one_part_per_file([part for part in cut if part is not None], overrides)
        else:
            forecasts |= {start: cycles[start] for start in starts}
    if len(forecasts) < len(cycles):
        logger.warning(
            "The cycles of a day run different members, so they are one lagged ensemble. It has the start of the last "
            "cycle, and the times that all of them have. To keep the cycles apart, give lagged=False."
        )
    return forecasts


def _members(part: _Part, member_pattern: str | None, overrides: Overrides) -> set[tuple[str, Hashable]]:
    """Return what names each member of a part: the label in its path, and that in the file."""
    if member_pattern is None:
        in_path = conventions.MEMBER_IN_PATH.findall(part.path.lower())
    else:
        in_path = [match[match.re.groups and 1] for match in re.finditer(member_pattern, part.path)][:1]
    coordinate = dims.find_member_coordinate(part.ds, tuple(part.ds.dims), overrides.member_name)
    in_file = dims.read_member_labels(part.ds, coordinate).tolist()
    return {(in_path[-1] if in_path else "", label) for label in in_file}


def _at_times(part: _Part, seconds: list[float], overrides: Overrides) -> _Part | None:
    """Return a part at those of some times that it has, or None if it has none."""
    steps = np.flatnonzero(np.isin(times.in_seconds(part.time), seconds))
    if not steps.size:
        return None
    time_dims = dims.variable_or_index(part.ds, forecast_axes.time_coordinate(part.ds, overrides)).dims
    return part._replace(ds=part.ds.isel(dict.fromkeys(time_dims, as_indexer(steps))), time=part.time[steps])


def _one_part_per_file(parts: list[_Part], overrides: Overrides) -> list[_Part]:
    """Join along the members the cycles that came from one file."""
    by_path = defaultdict(list)
    for part in parts:
        by_path[part.path].append(part)
    joined = []
    for first, *others in by_path.values():
        if others:
            dim = dims.find_member_coordinate(first.ds, tuple(first.ds.dims), overrides.member_name)
            lazy = [part.ds.chunk({dim: 1}) for part in (first, *others)]
            first = first._replace(ds=xr.concat(lazy, dim, data_vars="minimal", coords="minimal", compat="override"))
        joined.append(first)
    return joined


def _within_span(forecasts: dict[Start, list[_Part]], overrides: Overrides) -> dict[Start, list[_Part]]:
    """Leave out the forecasts that have no time from `start=` to `end=`."""
    if overrides.start is None and overrides.end is None:
        return forecasts
    every_time = np.unique(np.concatenate([part.time.values for parts in forecasts.values() for part in parts]))
    axis = intervals.labelled_axis(xr.Variable("time", every_time), None, None)
    kept = every_time[intervals.steps_between(axis, overrides.start, overrides.end)]
    return {
        start: parts
        for start, parts in forecasts.items()
        if any(np.isin(part.time.values, kept).any() for part in parts)
    }
