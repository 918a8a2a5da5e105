"""Turns files, Datasets and DataFrames of along-track data into tables with a row for each observation.

`io/tables/columns.py` defines a column's heading, name and role.
"""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import provenance, times, units
from xeddy.errors import InputError, quote_names
from xeddy.io import files, missing
from xeddy.io.along_track import conventions
from xeddy.io.along_track.conventions import VOCABULARY
from xeddy.io.notes import Notes
from xeddy.io.tables.columns import find_candidates, split_heading
from xeddy.io.tables.table import Table, TableOptions, table_from_dataframe
from xeddy.io.tables.text import read_text_table

# Anything that `open_along_track` accepts.
AlongTrackInput: TypeAlias = files.Paths | pd.DataFrame | xr.Dataset

# A folder stands for the files in it whose names end in one of these.
SUFFIXES = (".nc", ".nc4", ".zarr", ".csv", ".tsv", ".txt", ".dat", ".csv.gz")
MOST_OBSERVATIONS = 20_000_000

_STANDARD_NAMES = {"lon": "longitude", "lat": "latitude", "time": "time"}


@dataclass
class AlongTrackTable:
    """The table of one input, with the global and the per-variable attributes that a Dataset or its file had."""

    table: Table
    attrs: Mapping[Any, Any] = field(default_factory=dict)
    variable_attrs: Mapping[Hashable, Mapping[Any, Any]] = field(default_factory=dict)

    @cached_property
    def names(self) -> dict[Hashable, str]:
        """Each column's name in lower case and without its unit, by heading."""
        return {heading: split_heading(heading).name for heading in self.table.rows.columns}


def check_observation_count(count: int, source: str) -> None:
    """Refuse more than `MOST_OBSERVATIONS` observations. `source` names the input that took them past the limit."""
    if count > MOST_OBSERVATIONS:
        raise InputError(
            f"'{source}' takes the input past {MOST_OBSERVATIONS:,} observations, which is the limit. Give fewer files."
        )


def read_tables(source: AlongTrackInput, options: TableOptions, notes: Notes) -> Iterator[AlongTrackTable]:
    """Yield a table for each file of `source`, or one for a DataFrame or Dataset."""
    if isinstance(source, xr.Dataset):
        yield _flatten_dataset(source, str(source.encoding.get("source", "the Dataset")), options)
    elif isinstance(source, pd.DataFrame):
        yield AlongTrackTable(table_from_dataframe(source))
    else:
        yield from _read_files(files.expand(source, SUFFIXES), options, notes)


def holds_sea_level(source: AlongTrackInput) -> bool:
    """Say whether an input holds along-track sea level, rather than floes. Of several files, the first decides."""
    if isinstance(source, xr.Dataset):
        return conventions.is_along_track(source) and "trajectory" not in source.dims
    if isinstance(source, pd.DataFrame):
        height_names = {*conventions.ANOMALIES, *conventions.ABSOLUTE_HEIGHTS, *conventions.COPERNICUS_HEIGHTS}
        return any(split_heading(heading).name in height_names for heading in source.columns)
    path = files.expand(source, SUFFIXES)[0]
    if files.is_self_describing(path):
        with files.open_file(path) as ds:
            return holds_sea_level(ds)
    try:
        table = read_text_table(path, VOCABULARY, TableOptions())
    except InputError:
        return False
    return holds_sea_level(table.rows)


def _read_files(paths: list[str], options: TableOptions, notes: Notes) -> Iterator[AlongTrackTable]:
    """Yield a table for each file. Grids are skipped with a note, since a mean topography often lies beside tracks."""
    grid_paths = []
    for path in paths:
        if not files.is_self_describing(path):
            yield AlongTrackTable(read_text_table(path, VOCABULARY, options))
            continue
        with files.open_file(path) as ds:
            if _is_grid(ds, options.named_columns):
                grid_paths.append(path)
            else:
                yield _flatten_dataset(ds, path, options)
    if len(grid_paths) == len(paths):
        raise _grid_error(grid_paths[0])
    if grid_paths:
        notes.tell(
            f"Left out {quote_names(grid_paths, 3)}, which is a grid. A mean topography is given as mdt= (--mdt)."
        )


def _is_grid(ds: xr.Dataset, named_columns: Mapping[str, str]) -> bool:
    """Say whether a Dataset's longitude and latitude lie along different dims, as a grid's do and a track's do not."""
    candidates = find_candidates(ds.variables, VOCABULARY, named_columns)
    if not candidates["lon"] or not candidates["lat"]:
        return False
    return ds[candidates["lon"][0]].dims != ds[candidates["lat"][0]].dims


def _flatten_dataset(ds: xr.Dataset, source: str, options: TableOptions) -> AlongTrackTable:
    """Return a table with a column for every variable that is a scalar, or lies along the track or across the swath.

    Invalid values become NaN, and times are decoded. `source` names the Dataset in messages.
    """
    provenance.check_format(ds.attrs)
    ds = xr.decode_cf(missing.without_stale_attributes(ds), decode_times=False, decode_timedelta=False)
    if _is_grid(ds, options.named_columns):
        raise _grid_error(source)
    roles = {role: _find_coordinate(ds, role, source, options.named_columns) for role in _STANDARD_NAMES}
    lon = ds.variables[roles["lon"]]
    lat = ds.variables[roles["lat"]]
    time = ds.variables[roles["time"]]
    if not lon.dims or lon.dims != lat.dims or not set(time.dims) <= set(lon.dims):
        raise _grid_error(source)
    check_observation_count(lon.size, source)

    # A longitude outside its stated range is usually only in the other convention, 0 to 360 or -180 to 180.
    variables = {
        name: missing.without_invalid(variable.to_base_variable(), trust_range=name != roles["lon"])
        for name, variable in ds.variables.items()
        if set(variable.dims) <= set(lon.dims)
    }
    variables[roles["time"]] = times.decode(variables[roles["time"]], override=options.units.get("time"))
    columns = {}
    column_units = {}
    for name, variable in variables.items():
        columns[name] = np.ravel(variable.set_dims(dict(lon.sizes)).transpose(*lon.dims).values)
        if unit := units.stated_units(variable.attrs):
            column_units[name] = unit
    table = Table(source, pd.DataFrame(columns), column_units, roles)
    return AlongTrackTable(table, ds.attrs, {name: variable.attrs for name, variable in variables.items()})


def _find_coordinate(ds: xr.Dataset, role: str, source: str, named_columns: Mapping[str, str]) -> Hashable:
    """Return the name of the one variable for "lon", "lat" or "time", found by its name or else its standard name."""
    standard_name = _STANDARD_NAMES[role]
    candidates = find_candidates(ds.variables, VOCABULARY, named_columns)[role]
    if not candidates and role not in named_columns:
        candidates = [
            name for name, variable in ds.variables.items() if variable.attrs.get("standard_name") == standard_name
        ]
    if len(candidates) != 1:
        raise InputError(
            f"Found no single {standard_name} in '{source}', which has {quote_names(ds.variables)}. "
            f'Name it, as in {role}="...".'
        )
    return candidates[0]


def _grid_error(source: str) -> InputError:
    """Return the error for gridded data that were given as along-track data."""
    return InputError(
        f"'{source}' is a grid, and not a satellite's track. Give a mean topography as mdt= (--mdt), "
        "and open a finished map with open_ensemble (xeddy identify)."
    )
