"""Files, Datasets and DataFrames as tables, with a row for each observation."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import provenance, times, units
from xeddy.errors import InputError, listing
from xeddy.io import files, missing
from xeddy.io.along_track import conventions
from xeddy.io.notes import Notes
from xeddy.io.trajectories import columns
from xeddy.io.trajectories.columns import Table
from xeddy.io.trajectories.text import read_text

Tracks: TypeAlias = files.Paths | pd.DataFrame | xr.Dataset

SUFFIXES = (".nc", ".nc4", ".zarr", ".csv", ".tsv", ".txt", ".dat", ".csv.gz")
MOST_OBSERVATIONS = 20_000_000


@dataclass
class Source:
    """A table, and what its file says about it."""

    table: Table
    attrs: Mapping[Any, Any] = field(default_factory=dict)
    variable_attrs: Mapping[Hashable, Mapping[Any, Any]] = field(default_factory=dict)


def too_many_observations(source: str) -> InputError:
    return InputError(
        f"'{source}' takes the input past {MOST_OBSERVATIONS:,} observations, which is the limit. Give fewer files."
    )


def read_sources(
    tracks: Tracks, named: Mapping[str, str], encoding: str | None, time_units: str | None, notes: Notes
) -> Iterator[Source]:
    """`named` holds the user's columns for time, lon and lat."""
    if isinstance(tracks, xr.Dataset):
        yield _flatten(tracks, str(tracks.encoding.get("source", "the Dataset")), named, time_units)
    elif isinstance(tracks, pd.DataFrame):
        levels = [name for name in tracks.index.names if name is not None and name not in tracks.columns]
        yield Source(Table("the DataFrame", (tracks.reset_index(levels) if levels else tracks).reset_index(drop=True)))
    else:
        paths, grids = files.expand(tracks, SUFFIXES), []
        for path in paths:
            if not files.is_self_describing(path):
                yield Source(read_text(path, named, encoding))
                continue
            with files.open_file(path) as ds:
                if _is_grid(ds, named):
                    grids.append(path)
                else:
                    yield _flatten(ds, path, named, time_units)
        if len(grids) == len(paths):
            raise _not_a_track(grids[0])
        if grids:
            notes.tell(f"Left out {listing(grids, 3)}, which is a grid. A mean topography is given as mdt= (--mdt).")


def _is_grid(ds: xr.Dataset, named: Mapping[str, str]) -> bool:
    found = columns.recognize(ds.variables, named)
    return bool(found["lon"] and found["lat"]) and ds[found["lon"][0]].dims != ds[found["lat"][0]].dims


def _flatten(ds: xr.Dataset, source: str, named: Mapping[str, str], time_units: str | None) -> Source:
    """Every variable that lies along the track, or across the swath."""
    provenance.check_format(ds.attrs)
    ds = xr.decode_cf(ds, decode_times=False, decode_timedelta=False)
    if _is_grid(ds, named):
        raise _not_a_track(source)
    found = {role: _find(ds, role, source, named) for role in ("lon", "lat", "time")}
    lon, lat, time = (ds.variables[name] for name in found.values())
    if not lon.dims or lon.dims != lat.dims or not set(time.dims) <= set(lon.dims):
        raise _not_a_track(source)
    if lon.size > MOST_OBSERVATIONS:
        raise too_many_observations(source)
    variables = {name: own for name, own in ds.variables.items() if set(own.dims) <= set(lon.dims)}
    variables = {
        name: missing.without_invalid(own.to_base_variable(), trust_range=name != found["lon"])
        for name, own in variables.items()
    }
    variables[found["time"]] = times.decode(variables[found["time"]], override=time_units)
    rows = {
        name: np.ravel(own.set_dims(dict(lon.sizes)).transpose(*lon.dims).values) for name, own in variables.items()
    }
    stated = {name: unit for name, own in variables.items() if (unit := units.declared(own.attrs))}
    table = Table(source, pd.DataFrame(rows), stated, dict(found))
    return Source(table, ds.attrs, {name: own.attrs for name, own in variables.items()})


def _find(ds: xr.Dataset, role: str, source: str, named: Mapping[str, str]) -> Hashable:
    standard_name = {"lon": "longitude", "lat": "latitude"}.get(role, role)
    found = columns.recognize(ds.variables, named)[role]
    if not found and role not in named:
        found = [name for name, own in ds.variables.items() if own.attrs.get("standard_name") == standard_name]
    if len(found) != 1:
        raise InputError(
            f"Found no single {standard_name} in '{source}', which has {listing(ds.variables)}. "
            f'Name it, as in {role}="...".'
        )
    return found[0]


def _not_a_track(source: str) -> InputError:
    return InputError(
        f"'{source}' is a grid, and not a satellite's track. Give a mean topography as mdt= (--mdt), "
        "and open a finished map with open_ensemble (xeddy identify)."
    )


def holds_sea_level(source: Tracks) -> bool:
    """Whether an input is of satellites' tracks, rather than of floes."""
    if isinstance(source, xr.Dataset):
        return conventions.is_along_track(source) and "trajectory" not in source.dims
    if not isinstance(source, pd.DataFrame):
        path = files.expand(source, SUFFIXES)[0]
        if files.is_self_describing(path):
            with files.open_file(path) as ds:
                return holds_sea_level(ds)
        try:
            source = read_text(path, {}, None).rows
        except InputError:
            return False
    names = {columns.split_heading(heading)[0] for heading in source.columns}
    return bool(names & {*conventions.ANOMALIES, *conventions.ABSOLUTE_HEIGHTS, *conventions.COPERNICUS_HEIGHTS})
