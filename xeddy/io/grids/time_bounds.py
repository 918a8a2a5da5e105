"""Reads what a file says of the interval that each of its times stands for. `core/intervals.py` defines the terms."""

import re
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xeddy.core import intervals, times, units
from xeddy.core.grid_coordinates import load_coordinate
from xeddy.core.intervals import Intervals, TimeMethod
from xeddy.core.units import DAY
from xeddy.errors import InputError, warn
from xeddy.io import missing
from xeddy.io.grids import dims
from xeddy.io.grids.overrides import Overrides

# Models name their bounds by adding one of these to the time's name, and do not always say so in an attribute.
_BOUNDS_SUFFIXES = ("_bnds", "_bounds", "_bound")
# These pairs of variables hold the starts and the ends: xeddy's own, and those of MOM.
_EDGE_NAMES = ((intervals.START, intervals.END), ("average_T1", "average_T2"))
_TIME_METHOD = re.compile(r"time\w*\s*:\s*(?:\w+\s*:\s*)*(\w+)", re.IGNORECASE)
_YEAR = 366 * DAY
_MONTHS_IN_YEAR = 12

# A satellite's day begins and ends up to this long from midnight, with the orbits that it is made of.
_ORBIT_SLACK = DAY / 4
# A shorter coverage is when a day's map was observed, and not what it stands for.
_SHORTEST_COVERAGE = 0.8 * DAY


def read_time_axis(ds: xr.Dataset, coordinate: Hashable | None, field: Hashable, overrides: Overrides) -> xr.DataArray:
    """Return the decoded times of the variable `field`, in the input's order, with their intervals and method."""
    time = dims.read_times(ds, coordinate, overrides)
    if coordinate is None or times.calendar_of(time) is None or time.isnull().any():
        return intervals.labelled_axis(time, None, None)
    stated = stated_intervals(ds, coordinate, time, overrides)
    method = time_method(ds, coordinate, field, stated)
    if stated is None and method != TimeMethod.SNAPSHOT:
        _warn_of_lost_bounds(ds, coordinate, field, time)
    return intervals.labelled_axis(time, stated, method)


def _warn_of_lost_bounds(ds: xr.Dataset, coordinate: Hashable, field: Hashable, time: xr.Variable) -> None:
    """Warn if a file's monthly stamps may end their months, as CESM's do, and the bounds that would tell are gone."""
    stored = ds.variables[coordinate]
    name = named_bounds(stored)
    stamps = times.in_seconds(time)
    calendar = times.calendar_of(time)
    assert calendar is not None
    # Resampling keeps the name of the bounds, but its stamps are not the file's.
    if name is None or name in ds.variables or not missing.is_as_stored(stored):
        return
    if intervals.is_monthly(stamps, calendar) and (intervals.months_around(stamps, calendar).start == stamps).all():
        warn(
            f"The times name the bounds '{name}', which are missing, so each is taken for the month that it begins. "
            f'If they end their months, keep the bounds, as in ds[["{field}", "{name}"]].'
        )


def named_bounds(time: xr.Variable, key: str = "bounds") -> str | None:
    """Return the name in a time's attribute `bounds` or `climatology`, which xarray may have moved to the encoding."""
    return time.attrs.get(key) or time.encoding.get(key)


def time_method(ds: xr.Dataset, coordinate: Hashable, field: Hashable, stated: Intervals | None) -> str | None:
    """Return the `TimeMethod` of the variable `field`, or None if the file does not say."""
    time = ds.variables[coordinate]
    if intervals.METHOD in time.attrs:
        return str(time.attrs[intervals.METHOD])
    cell_methods = str(ds.variables[field].attrs.get("cell_methods", ""))
    is_over_years = "over years" in cell_methods
    if is_over_years or named_bounds(time, "climatology"):
        # Some products call the bounds of a single month a climatology.
        spans_years = (is_over_years or time.size == _MONTHS_IN_YEAR) if stated is None else stated.length.min() > _YEAR
        if spans_years:
            return TimeMethod.CLIMATOLOGY
    match = _TIME_METHOD.search(cell_methods)
    if match is None:
        return None
    if match[1].lower() != TimeMethod.SNAPSHOT:
        return TimeMethod.MEAN
    # Resampling makes means of a file's snapshots, on new times, and keeps their attributes.
    is_from_file = any(missing.is_as_stored(other) for other in ds.coords.variables.values())
    is_resampled = is_from_file and not missing.is_as_stored(time) and not missing.is_as_stored(ds.variables[field])
    return None if is_resampled else TimeMethod.SNAPSHOT


def stated_intervals(ds: xr.Dataset, coordinate: Hashable, time: xr.Variable, overrides: Overrides) -> Intervals | None:
    """Return the intervals that a Dataset states for the dates `time`, which were decoded from `coordinate`.

    Bounds that cannot be read, or that do not hold their stamps, are passed over.
    """
    stored = ds.variables[coordinate]
    stamps = times.in_seconds(time)
    calendar = times.calendar_of(time)
    assert calendar is not None
    is_climatology = named_bounds(stored, "climatology") or stored.attrs.get(intervals.METHOD) == TimeMethod.CLIMATOLOGY
    for edges in _possible_edges(ds, coordinate):
        first, second = (_edge_in_seconds(edge, stored, calendar, overrides) for edge in edges)
        stated = Intervals(np.minimum(first, second), np.maximum(first, second)).where_known(Intervals(stamps, stamps))
        if stated.length.any():
            stated = _with_last_day_whole(stated, calendar)
            if is_climatology or stated.hold(stamps):
                return stated
    return _coverage_of_one_time(ds.attrs, stored, stamps) if calendar == times.REAL_CALENDAR else None


def _possible_edges(ds: xr.Dataset, coordinate: Hashable) -> Iterator[tuple[xr.Variable, xr.Variable]]:
    """Yield each pair of variables that may hold the starts and the ends of the times in `coordinate`, best first."""
    time = ds.variables[coordinate]

    def along_time(variable: xr.Variable) -> xr.Variable:
        # A join of members repeats the bounds for each of them.
        return variable.isel({dim: 0 for dim in variable.dims if dim not in time.dims})

    def fits(name: Hashable) -> bool:
        return name in ds.variables and set(time.dims) <= set(ds.variables[name].dims)

    usual_names = [f"{stem}{suffix}" for stem in (coordinate, "time") for suffix in _BOUNDS_SUFFIXES]
    for start, end in _EDGE_NAMES:
        if fits(start) and fits(end):
            yield along_time(ds.variables[start]), along_time(ds.variables[end])
    for name in filter(fits, (named_bounds(time, "climatology"), named_bounds(time), *usual_names)):
        bounds = ds.variables[name]
        pair_dims = [dim for dim, size in bounds.sizes.items() if size == 2 and dim not in time.dims]
        if pair_dims:
            yield along_time(bounds.isel({pair_dims[-1]: 0})), along_time(bounds.isel({pair_dims[-1]: 1}))


def _edge_in_seconds(edge: xr.Variable, time: xr.Variable, calendar: str, overrides: Overrides) -> np.ndarray:
    """Decode the starts or the ends of the stored `time`, whose units they share unless they state an epoch.

    The result is NaN if they are no dates on the time's `calendar`.
    """
    values = np.atleast_1d(load_coordinate(edge).values)
    of_time = time.encoding | time.attrs
    stated_units = units.stated_units(edge.attrs) or ""
    if " since " not in stated_units:
        stated_units = overrides.units_for("time") or units.stated_units(of_time) or ""
    if values.dtype.kind == "m":
        # xarray takes MOM's bounds, whose units are only "days", for durations.
        values = values / np.timedelta64(1, "s")
        stated_units = "seconds since " + stated_units.partition(" since ")[2]
    attrs = {"units": stated_units, "calendar": edge.attrs.get("calendar", of_time.get("calendar", "standard"))}
    try:
        dates = times.decode(xr.Variable("time", values, attrs), origin=overrides.time_origin)
    except InputError:
        return np.full(values.size, np.nan)
    return times.in_seconds(dates) if times.calendar_of(dates) == calendar else np.full(values.size, np.nan)


def _with_last_day_whole(stated: Intervals, calendar: str) -> Intervals:
    """Move to the next midnight an end that is written as 23:59:59, or as the last day of whole months."""
    next_midnight = np.ceil(stated.end / DAY) * DAY
    end = np.where((next_midnight - stated.end <= 1) & (stated.length > 0), next_midnight, stated.end)
    if stated.length.min() >= 27 * DAY:
        begins_month = intervals.months_around(stated.start, calendar).start == stated.start
        month_end = intervals.months_around(end, calendar).end
        # Means over 30 days meet the last day of a month by chance, and so never all of them do.
        if (begins_month & (month_end - end <= DAY)).all():
            end = month_end
    return Intervals(stated.start, end)


# The global attributes `time_coverage_start` and `time_coverage_end`


def read_coverage(attrs: Mapping[Any, Any]) -> Intervals | None:
    """Return the one interval that a file's global attributes state, if it is from about a day to a year long."""
    try:
        first, _ = times.read_period(str(attrs["time_coverage_start"]))
        last_begins, last_ends = times.read_period(str(attrs["time_coverage_end"]))
    except (KeyError, ValueError, TypeError):
        return None
    is_between_firsts_of_months = first.day == last_begins.day == 1 and last_begins > first
    last = last_begins if is_between_firsts_of_months else last_ends
    edges = np.array([first.floor("s").timestamp(), last.floor("s").timestamp()])
    if not _SHORTEST_COVERAGE <= edges[1] - edges[0] <= _YEAR + 2 * _ORBIT_SLACK:
        return None
    midnights = np.round(edges / DAY) * DAY
    if (abs(edges - midnights) <= _ORBIT_SLACK).all():
        edges = midnights
    return _with_last_day_whole(Intervals(edges[:1], edges[1:]), times.REAL_CALENDAR)


def _coverage_of_one_time(attrs: Mapping[Any, Any], stored: xr.Variable, stamps: np.ndarray) -> Intervals | None:
    """Return a file's coverage as the interval of its only time, unless that was cut from a longer record."""
    times_in_file = np.prod(stored.encoding.get("original_shape", stored.shape))
    coverage = read_coverage(attrs) if stamps.size == times_in_file == 1 else None
    if coverage is None or not coverage.hold(stamps):
        return None
    if intervals.are_days_around_midnight(coverage):
        # That is how long a snapshot answers in any case.
        return None
    has_daily_steps = attrs.get("time_coverage_resolution") == "P1D"
    if has_daily_steps and coverage.length[0] > 2 * DAY:
        return None
    usual_stamps = np.concatenate([coverage.start, coverage.middle, coverage.end])
    return coverage if abs(usual_stamps - stamps).min() <= 2 * DAY else None


def with_time_of_coverage(ds: xr.Dataset) -> xr.Dataset:
    """Give a file with no time the start of its coverage as one. NASA's level 3 products are dated only so."""
    coverage = read_coverage(ds.attrs)
    if coverage is None or any(dims.is_time(ds, name) for name in (*ds.dims, *ds.variables)):
        return ds
    return ds.assign_coords(time=np.datetime64(int(coverage.start[0]), "s").astype("datetime64[ns]"))
