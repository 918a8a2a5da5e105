"""Cuts a file of forecasts into one Dataset for each start, whose time is that at which its fields hold.

The **start** is the time from which a forecast was run. The **lead** is the time since then, and the **valid time** is
their sum.
"""

import datetime
from collections.abc import Hashable
from typing import Any, TypeAlias

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import times, units
from xeddy.core.grid_coordinates import load_coordinate
from xeddy.errors import InputError
from xeddy.io.grids import conventions, dims
from xeddy.io.grids.overrides import Overrides
from xeddy.io.lazy import as_indexer

Start: TypeAlias = pd.Timestamp | cftime.datetime

_MONTHS_IN = {"month": 1, "season": 3, "year": 12}
# A forecast's first time may follow its start by this many seconds, or by the length of the forecast if that is more.
_LONGEST_WAIT = 28 * units.DAY


def follows_start(elapsed: np.ndarray, step: float) -> bool:
    """Say whether times that are `step` apart, and these seconds after a start, can be a forecast from that start."""
    return bool(elapsed.max() >= 0 and elapsed.min() <= max(_LONGEST_WAIT, np.ptp(elapsed) + step))


def is_by_lead(ds: xr.Dataset) -> bool:
    """Say whether a Dataset has a dim of leads in place of one of times, which no plain record has."""
    lead = _find_lead(ds)
    # A plain record may count its times along a dim called "step".
    if lead is None or lead == "step":
        return False
    return any(not dims.is_time(ds, dim) for dim in dims.variable_or_index(ds, lead).dims)


def split_by_start(ds: xr.Dataset, overrides: Overrides) -> dict[Start, xr.Dataset]:
    """Return the part of a file for each start that its variables state. It is empty if they state none."""
    name = _find_start(ds, overrides)
    if name is None:
        return {}
    stated = times.decode(load_coordinate(dims.variable_or_index(ds, name)), origin=overrides.time_origin)
    if times.calendar_of(stated) is None:
        raise InputError(f"The starts in '{name}' are no dates. Give it dates, or their epoch as time_origin=.")
    parts = {}
    for value in pd.unique(np.atleast_1d(stated.values)):
        if pd.isna(value):
            continue
        part = ds
        if stated.dims:
            (dim,) = stated.dims
            index = np.flatnonzero(stated.values == value)
            if index.size > 1 and not _runs_along(ds, dim, name):
                raise InputError(f"The start {value} is repeated in '{name}'. Leave one out.")
            part = ds.isel({dim: as_indexer(index) if _runs_along(ds, dim, name) else index[0]})
        start = value if stated.dtype.kind == "O" else pd.Timestamp(value)
        parts[start] = with_valid_time(part.drop_vars([name]), start, overrides)
    return parts


def _find_start(ds: xr.Dataset, overrides: Overrides) -> Hashable | None:
    """Return the variable that holds the starts."""
    for name, variable in ds.variables.items():
        if variable.ndim > 1 or not conventions.FORECAST_START.fits(name, variable.attrs):
            continue
        # A plain record may have some other number under such a name.
        if name in ds.dims or dims.holds_dates(variable) or overrides.time_origin is not None:
            return name
    # GRIB's readers call the start "time", beside a lead on another dim.
    lead = _find_lead(ds)
    if lead in ds.dims and "time" in ds.variables and dims.holds_dates(ds.variables["time"]):
        return "time" if ds["time"].ndim <= 1 and lead not in ds["time"].dims else None
    return None


def _find_lead(ds: xr.Dataset) -> Hashable | None:
    """Return the variable or the bare dim that holds the leads. A dim comes before any other."""
    for name in (*ds.dims, *ds.variables):
        variable = dims.variable_or_index(ds, name)
        if variable.ndim <= 1 and conventions.FORECAST_LEAD.fits(name, variable.attrs):
            return name
    return None


def _runs_along(ds: xr.Dataset, dim: Hashable, start_name: Hashable) -> bool:
    """Say whether `dim` is that of the times or of the members, each of which then has a start of its own."""
    if dims.find_member_coordinate(ds, (dim,), None) == dim:
        return True
    lead = _find_lead(ds)
    has_lead_elsewhere = lead is not None and dims.variable_or_index(ds, lead).dims not in ((), (dim,))
    return dim != start_name and dims.is_time(ds, dim) and not has_lead_elsewhere


def with_valid_time(ds: xr.Dataset, start: Start | datetime.datetime, overrides: Overrides) -> xr.Dataset:
    """Return one start's Dataset with dates as its times. Those that it states come before the start plus the leads."""
    lead = _find_lead(ds)
    dated = [
        name
        for name, variable in ds.variables.items()
        if variable.ndim <= 1 and dims.is_time(ds, name) and dims.holds_dates(variable)
    ]
    lead_dims = () if lead is None else dims.variable_or_index(ds, lead).dims
    if dated and not any(dim in lead_dims and not dims.is_time(ds, dim) for dim in ds.dims):
        return ds if lead is None else ds.drop_vars([lead], errors="ignore")

    along_lead = [name for name in dated if ds.variables[name].dims == lead_dims]
    if along_lead:
        valid = load_coordinate(ds.variables[along_lead[0]])
    else:
        lead = lead or time_coordinate(ds, overrides)
        if lead is None:
            return ds
        valid = _start_plus_leads(start, lead, load_coordinate(dims.variable_or_index(ds, lead)), overrides)
    ds = ds.drop_vars([lead, "time", *dated], errors="ignore")
    if not valid.dims:
        return ds.assign_coords(time=valid)

    (dim,) = valid.dims
    renamed = ds.rename_dims({dim: "time"}) if dim != "time" else ds.copy()
    for variable in renamed.variables.values():
        # The reader chooses its blocks by the chunks of the file.
        stored = variable.encoding.get("preferred_chunks", {})
        if dim in stored:
            variable.encoding = variable.encoding | {"preferred_chunks": stored | {"time": stored[dim]}}
    # Forecasts of unequal length are padded with missing times.
    is_dated = np.flatnonzero(pd.notna(valid.values))
    return renamed.assign_coords(time=("time", valid.values, valid.attrs)).isel(time=as_indexer(is_dated))


def time_coordinate(ds: xr.Dataset, overrides: Overrides) -> Hashable | None:
    """Return the name of the times of a file's largest variable."""
    largest = max(ds.data_vars.variables.values(), key=lambda variable: (variable.ndim, variable.size), default=None)
    named = overrides.time if overrides.time in (*ds.variables, *ds.dims) else None
    return None if largest is None else dims.find_time_coordinate(ds, largest.dims, named)


def _start_plus_leads(start: Any, name: Hashable, lead: xr.Variable, overrides: Overrides) -> xr.Variable:
    """Return the valid times of some leads, which are durations or numbers in known units."""
    start = pd.Timestamp(start) if isinstance(start, datetime.datetime) else start
    # Forecasts of unequal length are padded with missing leads.
    is_known = np.atleast_1d(pd.notna(lead.values))
    values = np.atleast_1d(lead.values)[is_known]
    in_name = conventions.LEAD_UNIT_IN_NAME.search(str(name).lower())
    unit = overrides.units_for(name, "lead", "time") or units.stated_units(lead.attrs)
    if unit in (None, "1") and in_name:
        unit = in_name[0]
    months = _MONTHS_IN.get(str(unit).lower().removesuffix("s"))
    seconds_per_unit = None if unit is None else units.factor(unit, "s")

    if values.dtype.kind == "m":
        valid = [start + datetime.timedelta(seconds=seconds) for seconds in values / np.timedelta64(1, "s")]
    elif months is not None and not np.any(values % 1):
        valid = [_months_later(start, months * int(count)) for count in values]
    elif months is None and seconds_per_unit is not None:
        valid = [start + datetime.timedelta(seconds=round(float(count) * seconds_per_unit)) for count in values]
    else:
        raise InputError(
            f"The leads in '{name}' have {f'the units {unit!r}' if unit else 'no units'}, so their times are unknown. "
            'State the units, as in units={"lead": "days"}.'
        )
    dates = np.full(is_known.size, None, object if isinstance(start, cftime.datetime) else "datetime64[ns]")
    dates[is_known] = np.array(valid, dates.dtype)
    return xr.Variable(lead.dims, dates.reshape(lead.shape))


def _months_later(start: Start, months: int) -> Start:
    """Return the same day of a later month, or that month's last day if it is shorter."""
    years, month = divmod(start.month - 1 + months, 12)
    first = start.replace(year=start.year + years, month=month + 1, day=1)
    return first.replace(day=min(start.day, first.daysinmonth))
