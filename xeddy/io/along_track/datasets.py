"""Turns a Dataset of along-track data into tables with a row for each observation.

A large Dataset is cut into *blocks* along the track, so that only one block is in memory at a time.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import provenance, times, units
from xeddy.errors import InputError, quote_names
from xeddy.io import missing
from xeddy.io.along_track import conventions, flags
from xeddy.io.along_track.conventions import VOCABULARY
from xeddy.io.along_track.product import AlongTrackOptions, AlongTrackTable, find_heading
from xeddy.io.notes import Notes
from xeddy.io.tables.columns import find_candidates, split_heading
from xeddy.io.tables.table import Table

# A block holds about so many points, which is more than one of SWOT's passes or a day of a nadir altimeter has.
POINTS_PER_BLOCK = 1_000_000

_STANDARD_NAMES = {"lon": "longitude", "lat": "latitude", "time": "time"}
# A file with no time variable gets the middle of its stated coverage, if that lasts no longer than an orbit.
_LONGEST_COVERAGE = pd.Timedelta(hours=2)


def is_grid(ds: xr.Dataset, named_columns: Mapping[str, str]) -> bool:
    """Say whether a Dataset's longitude and latitude lie along different dims, as a grid's do and a track's do not."""
    candidates = find_candidates(ds.variables, VOCABULARY, named_columns)
    if not candidates["lon"] or not candidates["lat"]:
        return False
    return ds[candidates["lon"][0]].dims != ds[candidates["lat"][0]].dims


def grid_error(source: str) -> InputError:
    """Return the error for gridded data that were given as along-track data."""
    return InputError(
        f"'{source}' is a grid, and not a satellite's track. Give a mean topography as mdt= (--mdt), "
        "and open a finished map with open_ensemble (xeddy identify)."
    )


def coordinate_candidates(ds: xr.Dataset, role: str, named_columns: Mapping[str, str]) -> list[Hashable]:
    """Return the variables that may be the "lon", "lat" or "time", by their names or else their standard names."""
    candidates = find_candidates(ds.variables, VOCABULARY, named_columns)[role]
    if candidates or role in named_columns:
        return candidates
    standard_name = _STANDARD_NAMES[role]
    return [name for name, variable in ds.variables.items() if variable.attrs.get("standard_name") == standard_name]


def height_candidates(ds: xr.Dataset, chosen: str | None) -> list[Hashable]:
    """Return the variables that may be the height. `chosen` is the user's `sla=` or `adt=`."""
    names = {heading: split_heading(heading).name for heading in ds.variables}
    if chosen is not None:
        heading = find_heading(names, chosen)
        return [] if heading is None else [heading]
    standard_names = {name: str(variable.attrs.get("standard_name")) for name, variable in ds.variables.items()}
    return conventions.candidate_heights(names, standard_names)


def read_blocks(
    ds: xr.Dataset, source: str, options: AlongTrackOptions, notes: Notes, is_needed: Callable[[AlongTrackTable], bool]
) -> Iterator[AlongTrackTable]:
    """Yield a table for each block, with a column for each variable that is a scalar or lies along the track or swath.

    `is_needed` is shown a block's times and places, and the rest is read only if it returns true. Invalid values become
    NaN, and times are decoded. `source` names the Dataset in messages.
    """
    provenance.check_format(ds.attrs)
    ds = xr.decode_cf(missing.without_stale_attributes(ds), decode_times=False, decode_timedelta=False)
    if is_grid(ds, options.named_columns):
        raise grid_error(source)
    if "time" not in options.named_columns and not coordinate_candidates(ds, "time", {}):
        ds = _with_time_from_attributes(ds, notes)
    roles = {role: _find_coordinate(ds, role, source, options.named_columns) for role in _STANDARD_NAMES}
    lon = ds.variables[roles["lon"]]
    lat = ds.variables[roles["lat"]]
    time = ds.variables[roles["time"]]
    if not lon.dims or lon.dims != lat.dims or not set(time.dims) <= set(lon.dims):
        raise grid_error(source)

    # A longitude outside its stated range is usually only in the other convention, 0 to 360 or -180 to 180.
    variables = {
        name: missing.without_invalid(variable.to_base_variable(), trust_range=name != roles["lon"])
        for name, variable in ds.variables.items()
        if set(variable.dims) <= set(lon.dims)
    }
    variables = _without_unused_swaths(variables, roles, options)
    variable_attrs = {name: variable.attrs for name, variable in variables.items()}
    # The time of day, or a hemisphere, may be in a variable of its own.
    place_names = [name for name, variable in variables.items() if name in roles.values() or variable.ndim < 2]

    along = max(lon.dims, key=lon.sizes.__getitem__)
    lines_per_block = max(POINTS_PER_BLOCK * lon.sizes[along] // max(lon.size, 1), 1)
    for first_line in range(0, lon.sizes[along], lines_per_block):
        lines = {along: slice(first_line, first_line + lines_per_block)}
        block = {name: variable.isel(lines, missing_dims="ignore") for name, variable in variables.items()}
        block[roles["time"]] = times.decode(block[roles["time"]], override=options.units.get("time"))
        sizes = block[roles["lon"]].sizes
        column_units = {name: unit for name in block if (unit := units.stated_units(block[name].attrs))}

        columns = {name: _as_column(block[name], sizes) for name in place_names}
        if not is_needed(AlongTrackTable(Table(source, pd.DataFrame(columns, copy=False), column_units, roles))):
            continue
        columns = {name: columns[name] if name in columns else _as_column(block[name], sizes) for name in block}
        table = Table(source, pd.DataFrame(columns, copy=False), column_units, roles)
        yield AlongTrackTable(table, ds.attrs, variable_attrs)


def _as_column(variable: xr.Variable, sizes: Mapping[Hashable, int]) -> np.ndarray:
    """Read a variable, and return its value at each point of a block whose dims have these `sizes`."""
    return np.ravel(variable.compute().set_dims(dict(sizes)).transpose(*sizes).values)


def _without_unused_swaths(
    variables: dict[Hashable, xr.Variable], roles: Mapping[str, Hashable], options: AlongTrackOptions
) -> dict[Hashable, xr.Variable]:
    """Leave out the variables across a swath that the reader has no use for, of which SWOT's files have dozens."""
    names = {heading: split_heading(heading).name for heading in variables}
    heights = height_candidates(xr.Dataset(variables), options.height)
    chosen_flags = [find_heading(names, options.flag)] if isinstance(options.flag, str) else []
    if len(heights) != 1 or None in chosen_flags:
        # The refusal will list all that there is.
        return variables
    used = {*roles.values(), *heights, *chosen_flags, find_heading(names, options.satellite or "")}
    used_names = {*flags.usual_flags(names[heights[0]]), *conventions.SATELLITE_COLUMNS, *conventions.CORRECTIONS}
    return {
        heading: variable
        for heading, variable in variables.items()
        if variable.ndim < 2 or heading in used or names[heading] in used_names
    }


def _with_time_from_attributes(ds: xr.Dataset, notes: Notes) -> xr.Dataset:
    """Give a Dataset one time, in the middle of the coverage that its attributes state, if they state a short one."""
    stated = [str(ds.attrs.get(key)) for key in ("time_coverage_start", "time_coverage_end")]
    start, end = pd.to_datetime(stated, format="ISO8601", utc=True, errors="coerce").tz_convert(None)
    if not pd.Timedelta(0) <= end - start <= _LONGEST_COVERAGE:
        return ds
    notes.tell("A file has no time variable, so all of it gets the middle of its time_coverage_start and _end.")
    return ds.assign_coords(time=start + (end - start) / 2)


def _find_coordinate(ds: xr.Dataset, role: str, source: str, named_columns: Mapping[str, str]) -> Hashable:
    """Return the name of the one variable for "lon", "lat" or "time", and refuse a Dataset with none or several."""
    candidates = coordinate_candidates(ds, role, named_columns)
    if len(candidates) != 1:
        raise InputError(
            f"Found no single {_STANDARD_NAMES[role]} in '{source}', which has {quote_names(ds.variables)}. "
            f'Name it, as in {role}="...".'
        )
    return candidates[0]
