"""Prepares a field that a user gives beside a catalog, such as a temperature, for `standard.read_field`."""

import os
import re
from collections.abc import Hashable
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import intervals, times
from xeddy.core.intervals import Intervals, TimeMethod
from xeddy.core.units import DAY
from xeddy.errors import InputError, quote_names, warn
from xeddy.io import files, missing
from xeddy.io.grids import dims, time_bounds
from xeddy.io.grids.coordinates import is_lon_or_lat
from xeddy.io.grids.joining import join_input
from xeddy.io.grids.opening import open_input
from xeddy.io.grids.overrides import Overrides
from xeddy.io.notes import Notes

FieldInput: TypeAlias = xr.DataArray | xr.Dataset | files.Paths

# The names that models give to temperature and salinity, and CF's standard names for those.
_TRACERS = ("thetao", "so", "votemper", "vosaline", "toce", "soce", "temp", "salt", "theta")
_TRACER = re.compile(r"sea_water_(\w+_)?(temperature|salinity)")

_MONTH_INITIALS = "JFMAMJJASOND"
# The steps of a climatology are dated in this year, which has a 29 February.
_LEAP_YEAR = "2000"
_EIGHT_DAYS = 8 * DAY
# Means follow each other without a break if their usual step is within this share of their length.
_LENGTH_SLACK = 0.15


def as_dated_field(field: FieldInput) -> xr.DataArray:
    """Return the user's field as a DataArray whose own coordinates say all that is known of its times. None is read."""
    field = _opened(field)
    if isinstance(field, xr.Dataset):
        ds = time_bounds.with_time_of_coverage(field)
        array = _only_field(ds)
    elif isinstance(field, xr.DataArray):
        ds = field.to_dataset(name="field")
        array = field
    else:
        raise InputError(f"The field must be a DataArray, as in ds.sst, but is {type(field).__name__}.")

    coordinate = dims.find_time_coordinate(ds, array.dims, None)
    is_along_time = coordinate is not None and bool(dims.variable_or_index(ds, coordinate).dims)
    if not is_along_time and (climatology := _from_groups(array)) is not None:
        return climatology
    if coordinate not in ds.variables:
        return array
    if not is_along_time and isinstance(field, xr.DataArray):
        return array
    return _with_intervals(array, _with_months_as_dates(ds, coordinate), coordinate)


def split_by_variable(fields: FieldInput) -> dict[str, FieldInput]:
    """Return each gridded variable of the user's fields by its name, in a form that `as_dated_field` takes."""
    fields = _opened(fields)
    if isinstance(fields, xr.DataArray):
        if fields.name is None:
            raise InputError('The field has no name to call its values by. Give it one, as in field.rename("heat").')
        return {str(fields.name): fields}
    if not isinstance(fields, xr.Dataset):
        raise InputError(f"The field must be a DataArray, as in ds.sst, or a Dataset, but is {type(fields).__name__}.")
    ds, names = _gridded_variables(fields)
    numeric = [name for name in names if ds[name].dtype.kind in "fiub"]
    if not numeric:
        raise InputError(f"None of {quote_names(ds.data_vars)} holds numbers on a grid. Give a field that does.")
    return {str(name): ds.drop_vars([other for other in names if other != name]) for name in numeric}


def has_zeros_for_land(field: xr.DataArray) -> bool:
    """Say whether a field is a model's temperature or salinity as its file holds it, where an exact zero is land."""
    is_tracer = str(field.name).lower() in _TRACERS or _TRACER.fullmatch(str(field.attrs.get("standard_name")))
    return bool(is_tracer) and field.dtype.kind == "f" and missing.is_as_stored(field.variable)


def has_levels(data: xr.DataArray | xr.Dataset) -> bool:
    """Say whether a field or a Dataset has a dim of several levels."""
    coords = data.coords.to_dataset()
    return any(size > 1 and dims.is_level(coords, dim) for dim, size in data.sizes.items())


def _opened(field: FieldInput) -> FieldInput:
    """Return the Dataset that a path or a list of paths stands for, and anything else as it is."""
    is_path = isinstance(field, str | os.PathLike)
    are_paths = isinstance(field, list | tuple) and all(isinstance(path, str | os.PathLike) for path in field)
    if is_path or are_paths:
        return join_input(open_input(field, None, Overrides(), Notes()), None, Overrides(), Notes()).ds
    return field


def _gridded_variables(ds: xr.Dataset) -> tuple[xr.Dataset, list[Hashable]]:
    """Return a Dataset with its longitudes, latitudes and projection as coordinates, and its gridded variables."""
    placing = [
        name
        for name, variable in ds.data_vars.variables.items()
        if is_lon_or_lat(name, variable) or "grid_mapping_name" in variable.attrs
    ]
    ds = ds.set_coords(placing)
    grid_dims = {dim for dim in ds.dims if dims.horizontal_axis(ds, dim, {})}
    grid_dims |= {
        dim for name, other in ds.coords.variables.items() if is_lon_or_lat(name, other) for dim in other.dims
    }
    return ds, [name for name, variable in ds.data_vars.variables.items() if len(grid_dims & set(variable.dims)) >= 2]


def _only_field(ds: xr.Dataset) -> xr.DataArray:
    """Return the one gridded variable of a Dataset, with all that places it as its coordinates."""
    ds, names = _gridded_variables(ds)
    if len(names) != 1:
        raise InputError(
            f"The field must be a DataArray, as in ds.sst, or a Dataset or files with one gridded variable, but there "
            f"are {len(names)}: {quote_names(names)}. Choose one, with the bounds of its times if it has any, as in "
            'ds[["sst", "time_bnds"]].'
        )
    return ds[names[0]]


def _with_months_as_dates(ds: xr.Dataset, coordinate: Hashable) -> xr.Dataset:
    """Put a climatology's time in "months since" on the one calendar whose months have a fixed length."""
    time = ds.variables[coordinate]
    is_in_months = str(time.attrs.get("units", "")).lower().startswith("months since")
    if not (is_in_months and time_bounds.named_bounds(time, "climatology")):
        return ds
    return ds.assign_coords({coordinate: ds[coordinate].assign_attrs(calendar="360_day").variable})


def _with_intervals(array: xr.DataArray, ds: xr.Dataset, coordinate: Hashable) -> xr.DataArray:
    """Return the field on the dim "time", with the intervals that `ds`, or else the file behind it, states."""
    stored = ds.variables[coordinate]
    time = dims.read_times(ds, coordinate, Overrides())
    if times.calendar_of(time) is None or time.isnull().any():
        return array
    stated = time_bounds.stated_intervals(ds, coordinate, time, Overrides())
    if stated is None:
        stated = _intervals_in_source(array, stored, coordinate, time)
    if stated is None:
        stated = _eight_day_periods(time)
    if stated is None:
        _warn_of_lost_bounds(stored, time)
    if stated is None and not stored.dims:
        return array

    described = ds.assign(field=xr.Variable((), 0, array.attrs, array.encoding))
    axis = intervals.labelled_axis(time, stated, time_bounds.time_method(described, coordinate, "field", stated))
    return _on_axis(array, stored.dims[0] if stored.dims else None, axis)


def _on_axis(array: xr.DataArray, dim: Hashable | None, axis: xr.DataArray) -> xr.DataArray:
    """Return the field with the time axis `axis` in place of `dim` and its labels, or as a new dim if that is None."""
    labels = [
        name for name, other in array.coords.items() if dim in other.dims and not is_lon_or_lat(name, other.variable)
    ]
    array = array.drop_vars([*labels, "time", "valid_time", intervals.START, intervals.END], errors="ignore")
    if dim is None:
        array = array.expand_dims("time")
    elif dim != "time":
        array = array.rename({dim: "time"})
    return array.assign_coords(intervals.time_coordinates(axis))


def _intervals_in_source(
    array: xr.DataArray, stored: xr.Variable, coordinate: Hashable, time: xr.Variable
) -> Intervals | None:
    """Return the intervals of a field's times from the local file that they came from. A DataArray holds no bounds."""
    source = stored.encoding.get("source")
    if not isinstance(source, str) or not Path(source).exists():
        return None
    try:
        with files.open_file(source) as ds:
            if coordinate not in ds.variables:
                return None
            ds = _with_months_as_dates(ds, coordinate)
            file_time = dims.read_times(ds, coordinate, Overrides())
            if times.calendar_of(file_time) != times.calendar_of(time) or file_time.isnull().any():
                return None
            in_file = time_bounds.stated_intervals(ds, coordinate, file_time, Overrides())
    except InputError:
        return None
    if in_file is None:
        return None

    stamps = times.in_seconds(time)
    file_stamps = times.in_seconds(file_time)
    step_of_stamp = {stamp: step for step, stamp in enumerate(file_stamps)}
    steps = np.array([step_of_stamp.get(stamp, -1) for stamp in stamps])
    # Resampling may keep some stamps, and make them stand for longer intervals.
    length = np.median(in_file.length)
    keeps_pace = stamps.size == 1 or np.diff(np.sort(stamps)).min() <= length * (1 + _LENGTH_SLACK)
    if (steps >= 0).all() and (keeps_pace or "source" in array.encoding):
        return Intervals(in_file.start[steps], in_file.end[steps])
    return _continued(in_file, file_stamps, time) if keeps_pace and (steps >= 0).any() else None


def _continued(in_file: Intervals, file_stamps: np.ndarray, time: xr.Variable) -> Intervals | None:
    """Return the intervals of a record of many files, stamped as those of its first file are."""
    stamps = times.in_seconds(time)
    calendar = times.calendar_of(time)
    assert calendar is not None
    if intervals.is_monthly(stamps, calendar):
        is_stamped_at_end = np.array_equal(in_file.end, file_stamps)
        return intervals.months_around(stamps - 1, calendar) if is_stamped_at_end else None
    lead = in_file.start - file_stamps
    if np.ptp(lead) or np.ptp(in_file.length):
        return None
    return Intervals(stamps + lead[0], stamps + lead[0] + in_file.length[0])


def _eight_day_periods(time: xr.Variable) -> Intervals | None:
    """Return NASA's periods of 8 days, which begin anew each year, if the stamps are the starts of those."""
    stamps = times.in_seconds(time)
    if time.dtype.kind != "M" or np.any(stamps % DAY) or _EIGHT_DAYS not in np.diff(np.sort(stamps)):
        return None
    if np.any(pd.DatetimeIndex(time.values).day_of_year % 8 != 1):
        return None
    next_year = time.values.astype("datetime64[Y]") + np.timedelta64(1, "Y")
    new_year = times.in_seconds(xr.Variable("time", next_year.astype(time.dtype)))
    return Intervals(stamps, np.minimum(stamps + _EIGHT_DAYS, new_year))


def _warn_of_lost_bounds(stored: xr.Variable, time: xr.Variable) -> None:
    """Warn if monthly stamps may end their months, as CESM's do, and the bounds that would tell are gone."""
    name = time_bounds.named_bounds(stored)
    stamps = times.in_seconds(time)
    calendar = times.calendar_of(time)
    if name is None or calendar is None or not intervals.is_monthly(stamps, calendar):
        return
    if np.array_equal(intervals.months_around(stamps, calendar).start, stamps):
        warn(
            f"The field's times name the bounds '{name}', which it lacks, so each is taken for the month that it "
            f'begins. If they end their months, give a Dataset with the bounds, as in ds[["sst", "{name}"]].'
        )


# Climatologies that xarray's `groupby` makes


def _from_groups(array: xr.DataArray) -> xr.DataArray | None:
    """Return a field along `month`, `season` or `dayofyear` as a climatology along time, and None for any other."""
    dim = next((dim for dim in ("month", "season", "dayofyear") if dim in array.dims), None)
    if dim is None:
        return None
    labels = array[dim].values
    if dim == "season":
        first_months = np.array([(2 * _MONTH_INITIALS).find(str(label).upper()) for label in labels])
        lengths = np.array([len(str(label)) for label in labels])
        _check_labels(array, dim, bool((first_months >= 0).all() and (lengths > 1).all()), "such as 'DJF' and 'MAM'")
        start = np.datetime64(_LEAP_YEAR, "M") + first_months.astype("timedelta64[M]")
        end = start + lengths.astype("timedelta64[M]")
    else:
        largest, unit = (12, "M") if dim == "month" else (366, "D")
        are_usable = labels.dtype.kind in "fiu" and np.isin(labels, np.arange(1, largest + 1)).all()
        _check_labels(array, dim, bool(are_usable), f"from 1 to {largest}")
        start = np.array(_LEAP_YEAR, f"datetime64[{unit}]") + (labels.astype(int) - 1).astype(f"timedelta64[{unit}]")
        end = start + np.array(1, f"timedelta64[{unit}]")
    time, end_time = (xr.Variable("time", edge.astype("datetime64[ns]")) for edge in (start, end))
    stated = Intervals(times.in_seconds(time), times.in_seconds(end_time))
    method = TimeMethod.DAY_OF_YEAR if dim == "dayofyear" else TimeMethod.CLIMATOLOGY
    return _on_axis(array, dim, intervals.labelled_axis(time, stated, method))


def _check_labels(array: xr.DataArray, dim: str, are_usable: bool, needed: str) -> None:
    """Refuse a climatology whose labels are not those that `groupby` gives."""
    if not are_usable:
        raise InputError(
            f"The field's '{dim}' holds {quote_names(array[dim].values.tolist(), 4)}, and a climatology needs labels "
            f"{needed}. Give it those, as in field.assign_coords({dim}=...)."
        )
