"""`open_trajectories`, which turns files, DataFrames and Datasets of fixes into one CF trajectory Dataset.

Each input becomes a `Table` (through `datasets.py` or `io/tables/text.py`), gets xeddy's names and units in
`standard_columns.py`, and loses its unusable rows in `cleaning.py`. A *fix* is one observed position with its time, and
a *role* is what a column is used for, such as "lon".
"""

import dataclasses
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import provenance
from xeddy.core.times import Date
from xeddy.io import files
from xeddy.io.notes import Notes
from xeddy.io.tables.columns import find_candidates
from xeddy.io.tables.table import Table, TableOptions, check_row_count, table_from_dataframe
from xeddy.io.tables.text import read_text_table
from xeddy.io.trajectories import cleaning
from xeddy.io.trajectories.conventions import COLUMN_NAMES, VARIABLE_ATTRS, VOCABULARY
from xeddy.io.trajectories.datasets import table_from_dataset
from xeddy.io.trajectories.mixed_tracks import refuse_mixed_tracks
from xeddy.io.trajectories.standard_columns import join_fixes, standardize_columns

# Anything that `open_trajectories` accepts.
TrajectoryInput: TypeAlias = files.Paths | pd.DataFrame | xr.Dataset

# A folder stands for the files in it whose names end in one of these.
SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".csv.gz", ".nc", ".zarr")


def open_trajectories(
    source: TrajectoryInput,
    *,
    units: str | Mapping[str, str] | None = None,
    time_origin: Date | None = None,
    dayfirst: bool | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    **named: str | None,
) -> xr.Dataset:
    """Read the positions of ice floes or drifters as a CF trajectory Dataset.

    Columns are recognized by their usual names. A text file may have any common delimiter and encoding, decimal
    commas, titles above its header and a row of units. Rows that lack an id, a readable time or a valid position are
    left out and counted, and so are repeats. A time or a position that a quality flag rejects counts as missing.

    Parameters
    ----------
    source : str, path, list of them, pandas.DataFrame or xarray.Dataset
        Delimited text, NetCDF or Zarr files, given as paths, globs or folders, or data in memory. A Dataset may have
        any of CF's layouts for trajectories, or be one of Argo's profile or trajectory files. A file with no ids is one
        trajectory, named after the file.
    units : str or dict, optional
        The units of x and y, or units by role or by column, as in `{"x": "km", "time": "hours", "angle": "degrees"}`.
        By default they are those that the input states. Where it states none, x and y are in metres, winds in m/s and
        numeric times in days. An angle or area is read only if the input or this argument states its units.
    time_origin : str, datetime.date or numpy.datetime64, optional
        The date from which numeric times count, if their units do not say. Without it, such times stay numbers of
        days, unless their size shows them to be spreadsheet, MATLAB or Unix times, or digits such as 20200405.
    dayfirst : bool, optional
        Whether 01/02/2020 is in February. It is needed only if no date in the file settles the order.
    timezone : str, optional
        The zone of times that state none, such as "Europe/Oslo". The default is UTC.
    decimal : {".", ","}, optional
        The decimal mark. By default it is told from the numbers.
    encoding : str, optional
        The encoding of text files. By default UTF-8, UTF-16 and UTF-32 are recognized, and others are read as cp1252.
    **named : str, optional
        The column or variable for any of the roles `id`, `time`, `lon`, `lat`, `x`, `y`, `angle`, `area`, `u_wind` and
        `v_wind`, where its name is unusual, as in `id="tag"`.

    Returns
    -------
    xarray.Dataset
        The trajectories in CF's contiguous ragged layout, in memory. Along `trajectory` it has `id`, and `rowsize`,
        the number of fixes of each. Along `obs`, in order of id and time, it has `time` (UTC, or days where no date is
        known) and whichever of these the input holds: `lon` and `lat` (degrees), `x` and `y` (m), `angle` (radians,
        anticlockwise), `area` (m2), and `u_wind` and `v_wind` (m/s). The attribute `understood` says which columns
        were read and why rows were left out, and `dropped_rows` counts those rows.

    Raises
    ------
    InputError
        If the input has no times, no positions or no usable row, if a date or a number can be read in two ways, if the
        fixes of one id jump to and fro as those of several floes would, or if there are over five million rows.

    See Also
    --------
    assimilate : Estimate the currents from trajectories.
    open_along_track : Read sea level along the tracks of satellites.

    Examples
    --------
    >>> import pandas as pd, xeddy
    >>> table = pd.DataFrame(
    ...     {
    ...         "Buoy": ["b", "a", "a", "a"],
    ...         "Date": ["1 May 2020", "2 May 2020", "1 May 2020", "3 May 2020"],
    ...         "Lon": ["4 15 E", "3 30 W", "3 45 W", "-999"],
    ...         "Lat": [79.0, 80.1, 80.0, -999],
    ...     }
    ... )
    >>> buoys = xeddy.open_trajectories(table)
    >>> buoys.id.values.tolist(), buoys.rowsize.values.tolist()
    (['a', 'b'], [2, 1])
    >>> buoys.lon.values.tolist()
    [-3.75, -3.5, 4.25]
    >>> print(buoys.attrs["understood"])
    Columns: id is 'Buoy', time is 'Date', lon is 'Lon', lat is 'Lat'.
    Dropped 1 of 4 rows: 1 with no valid position.
    """
    options = options_from_keywords(
        units=units,
        time_origin=time_origin,
        dayfirst=dayfirst,
        timezone=timezone,
        decimal=decimal,
        encoding=encoding,
        **named,
    )
    notes = Notes()
    dropped = Counter[str]()
    fixes_by_table = []
    for table in read_tables(source, options):
        all_rows = standardize_columns(table, options, notes, wanted_roles=COLUMN_NAMES)
        fixes_by_table.append(cleaning.drop_unusable_fixes(all_rows, table))
        dropped += table.dropped
        headings = table.rows.columns

    fixes = join_fixes(fixes_by_table)
    fixes["id"] = cleaning.tidy_ids(fixes["id"])
    fixes = cleaning.sort_and_drop_repeats(fixes, dropped)
    refuse_mixed_tracks(fixes, unused_columns=[heading for heading in headings if not _has_usual_name(heading)])
    if dropped.total():
        row_count = dropped.total() + len(fixes)
        notes.tell(f"Dropped {dropped.total()} of {row_count} rows: {cleaning.describe_dropped(dropped)}.")

    if isinstance(source, xr.Dataset) and "xeddy_format" in source.attrs:
        # A Dataset that xeddy made keeps the account of its first reading.
        provenance.check_format(source.attrs)
        return _as_dataset(fixes, source.attrs)
    return _as_dataset(fixes, {"understood": "\n".join(dict.fromkeys(notes)), "dropped_rows": dropped.total()})


def as_frame(trajectories: xr.Dataset) -> pd.DataFrame:
    """Return a result of `open_trajectories` as a DataFrame, with a row for each fix and the column `id`."""
    columns = {"id": np.repeat(trajectories["id"].values, trajectories["rowsize"].values)}
    for name in ("time", *VARIABLE_ATTRS):
        if name in trajectories.variables:
            columns[name] = trajectories[name].values
    return pd.DataFrame(columns)


def options_from_keywords(units: str | Mapping[str, str] | None = None, **keywords: Any) -> TableOptions:
    """Check the keyword arguments of `open_trajectories`, and gather them into `TableOptions`."""
    named_columns = {role: keywords[role] for role in COLUMN_NAMES if keywords.get(role) is not None}
    other_options = {name: value for name, value in keywords.items() if name not in COLUMN_NAMES}
    known_options = {field.name for field in dataclasses.fields(TableOptions)}
    for name in other_options:
        if name not in known_options:
            raise TypeError(f"The reader of trajectories got an unexpected keyword argument '{name}'")
    if isinstance(units, str):
        units = {"x": units}
    return TableOptions(named_columns, units or {}, **other_options)


def read_tables(source: TrajectoryInput, options: TableOptions, *, keep_all_columns: bool = False) -> Iterator[Table]:
    """Yield a table for each file of `source`, or one for a DataFrame or Dataset. Too many rows in all are refused.

    The table of a Dataset, NetCDF file or Zarr store has only the variables with a role, unless `keep_all_columns`.
    """
    inputs = [source] if isinstance(source, xr.Dataset | pd.DataFrame) else files.expand(source, SUFFIXES)
    row_count = 0
    for data_or_path in inputs:
        table = _read_table(data_or_path, options, keep_all_columns)
        row_count += len(table.rows)
        check_row_count(row_count, table.source)
        yield table


def _read_table(source: str | pd.DataFrame | xr.Dataset, options: TableOptions, keep_all_columns: bool) -> Table:
    """Return one DataFrame, Dataset or file as a table."""
    if isinstance(source, xr.Dataset):
        return table_from_dataset(source, "the Dataset", options, keep_all_columns=keep_all_columns)
    if isinstance(source, pd.DataFrame):
        return table_from_dataframe(source)
    if not files.is_self_describing(source):
        return read_text_table(source, VOCABULARY, options)
    with files.open_file(source) as ds:
        return table_from_dataset(ds, source, options, keep_all_columns=keep_all_columns)


def _has_usual_name(heading: Hashable) -> bool:
    """Say whether a heading would be recognized for some role."""
    return any(find_candidates([heading], VOCABULARY, named_columns={}).values())


def _as_dataset(fixes: pd.DataFrame, attrs: Mapping[Any, Any]) -> xr.Dataset:
    """Return fixes that are in order of id and time as a Dataset in CF's contiguous ragged layout."""
    row_sizes = fixes.groupby("id", sort=False).size()
    time_attrs = {"standard_name": "time"}
    if fixes["time"].dtype.kind == "f":
        time_attrs["units"] = "day"
    variables = {
        "id": ("trajectory", row_sizes.index.to_numpy(), {"cf_role": "trajectory_id"}),
        "rowsize": ("trajectory", row_sizes.to_numpy(), {"sample_dimension": "obs"}),
        "time": ("obs", fixes["time"].to_numpy(), time_attrs),
    }
    for name, variable_attrs in VARIABLE_ATTRS.items():
        if name in fixes:
            variables[name] = ("obs", fixes[name].to_numpy(), variable_attrs)
    ds = xr.Dataset(variables, attrs=provenance.attributes(attrs, featureType="trajectory"))
    return ds.set_coords(["id", "time"])
