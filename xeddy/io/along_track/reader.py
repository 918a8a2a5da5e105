"""`open_along_track`, which turns the products of altimeters into one Dataset of observations.

Each input becomes a table in `sources.py`, and gets xeddy's names and units in `standard_columns.py`. The tables are
then joined, and `screening.py` finds their wild values (outliers). A height's *kind* is "sla" or "adt".
"""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import provenance
from xeddy.core.grid_coordinates import LAT_ATTRS, LON_ATTRS
from xeddy.core.times import Date
from xeddy.errors import InputError
from xeddy.io.along_track import conventions, screening, sources
from xeddy.io.along_track.sources import AlongTrackInput, AlongTrackTable
from xeddy.io.along_track.standard_columns import AlongTrackOptions, standardize_columns
from xeddy.io.notes import Notes
from xeddy.io.tables.columns import split_heading
from xeddy.io.tables.table import table_from_dataframe


def open_along_track(
    source: AlongTrackInput,
    *,
    sla: str | None = None,
    adt: str | None = None,
    time: str | None = None,
    lon: str | None = None,
    lat: str | None = None,
    satellite: str | None = None,
    flag: str | bool | None = None,
    units: str | Mapping[str, str] | None = None,
    screen: bool = True,
    time_origin: Date | None = None,
    dayfirst: bool | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> xr.Dataset:
    """Read sea level along the tracks or swaths of satellites.

    Copernicus level 3, NASA-SSH and SWOT files are recognized, and so is any table with a time, a position and a
    height. Missing, flagged, repeated and wild values are left out and counted. No correction is applied, so the tides
    must already have been removed.

    Parameters
    ----------
    source : str, path, list of them, pandas.DataFrame or xarray.Dataset
        NetCDF, Zarr or delimited text files, given as paths, globs or folders, or data in memory. A gridded file among
        them is skipped.
    sla : str, optional
        The variable with the sea level anomaly. By default the height is recognized by its name or standard name.
    adt : str, optional
        The variable with the absolute dynamic topography, the height above the geoid. Give this or `sla`, not both.
    time, lon, lat : str, optional
        The variable for each, where its name is unusual.
    satellite : str, optional
        The variable that names each observation's satellite, or else the name to give to all of the input. By default
        it comes from a column with a usual name, from the file's name or from its attributes.
    flag : str or False, optional
        A variable that is zero where a value is good, unless its CF attributes call other values good. False uses no
        flag. By default the product's quality flags are used.
    units : str or dict, optional
        The units of the height, or units by name, as in `{"sla": "cm", "time": "days since 1950-01-01"}`. By default
        they are those that the input states. A height that states none is in metres.
    screen : bool, default True
        Whether to leave out wild values. A value is wild if it is 2 m from the median of all (3 m for `adt`) or 25 cm
        from that of its neighbours along the track, and in either case beyond 8 robust standard deviations.
    time_origin : str, datetime.date or numpy.datetime64, optional
        The date from which numeric times count, if their units do not say.
    dayfirst : bool, optional
        Whether 01/02/2020 is in February. It is needed only if no date in the file settles the order.
    timezone : str, optional
        The zone of times that state none, such as "Europe/Oslo". The default is UTC.
    decimal : {".", ","}, optional
        The decimal mark. By default it is told from the numbers.
    encoding : str, optional
        The encoding of text files. By default UTF-8, UTF-16 and UTF-32 are recognized, and others are read as cp1252.

    Returns
    -------
    xarray.Dataset
        The observations along the dimension `obs`, in memory and in the input's order. The one variable is `sla` or
        `adt` (m), and the coordinates are `time` (UTC), `lon` and `lat` (degrees) and `satellite`. The attribute
        `understood` says what was read and why values were left out, and `dropped_rows` counts those values.

    Raises
    ------
    InputError
        If the input is a grid, has no height or several possible ones, mixes anomalies with absolute heights, has
        heights far larger than the ocean's, or has no usable observation or over 20 million.

    See Also
    --------
    map_sea_level : Map along-track sea level, with its uncertainty.
    open_trajectories : Read the positions of ice floes or drifters.

    Examples
    --------
    The heights of this table are in centimetres, and one of them is a fill value.

    >>> import pandas as pd, xeddy
    >>> table = pd.DataFrame(
    ...     {
    ...         "time": ["2021-01-01 03:00:00", "2021-01-01 03:00:01", "2021-01-01 03:00:02"],
    ...         "lon": [5.00, 5.03, 5.06],
    ...         "lat": [38.00, 38.05, 38.10],
    ...         "SLA (cm)": [12.0, -9999, 12.5],
    ...     }
    ... )
    >>> tracks = xeddy.open_along_track(table, satellite="j3")
    >>> tracks.sla.values.round(3).tolist()
    [0.12, 0.125]
    >>> print(tracks.attrs["understood"])
    The sea level anomaly is 'SLA (cm)'.
    Left out 1 of 3 values: 1 missing.
    """
    coordinates = {"time": time, "lon": lon, "lat": lat}
    options = AlongTrackOptions(
        named_columns={role: name for role, name in coordinates.items() if name is not None},
        units={"height": units} if isinstance(units, str) else units or {},
        time_origin=time_origin,
        dayfirst=dayfirst,
        timezone=timezone,
        decimal=decimal,
        encoding=encoding,
        sla=sla,
        adt=adt,
        satellite=satellite,
        flag=flag,
    )
    notes = Notes()
    observations, kind, dropped = _read_usable_observations(source, options, notes)
    if isinstance(source, xr.Dataset) and "xeddy_format" in source.attrs and "obs" in source.dims:
        # What xeddy has read is not screened twice, so that a part of it keeps its rows.
        return _as_dataset(observations, kind, source.attrs)

    screening.check_typical_height(observations["height"].to_numpy(), kind)
    is_repeat = observations.duplicated(["satellite", "time", "lon", "lat"]).to_numpy()
    observations = _drop_and_count(observations, is_repeat, "repeated", dropped)
    if screen:
        observations = _drop_and_count(observations, screening.find_wild_heights(observations, kind), "wild", dropped)
    if dropped.total():
        value_count = dropped.total() + len(observations)
        notes.tell(f"Left out {dropped.total()} of {value_count} values: {_describe_dropped(dropped)}.")
    attrs = {"understood": "\n".join(dict.fromkeys(notes)), "dropped_rows": dropped.total()}
    return _as_dataset(observations, kind, attrs)


def as_frame(tracks: xr.Dataset) -> tuple[pd.DataFrame, str]:
    """Return a result of `open_along_track` as a DataFrame, and the kind of its height, "sla" or "adt".

    The columns are `time`, `lon`, `lat`, `satellite` and `height`.
    """
    kind = "sla" if "sla" in tracks else "adt"
    columns = {name: tracks[name].values for name in ("time", "lon", "lat", "satellite")}
    columns["height"] = tracks[kind].values
    return pd.DataFrame(columns), kind


def read_every_row(frame: pd.DataFrame, default_kind: str) -> tuple[pd.DataFrame, str]:
    """Read a user's DataFrame into the columns of `as_frame`, keeping every row and the index, and return its kind too.

    A value that is unusable or flagged is NaN. A DataFrame with no height gets NaN heights of the `default_kind`.
    """
    names = {heading: split_heading(heading).name for heading in frame.columns}
    if not conventions.candidate_heights(names, standard_names={}):
        frame = frame.assign(**{default_kind: np.nan})
    rows, kind = standardize_columns(AlongTrackTable(table_from_dataframe(frame)), AlongTrackOptions(), Notes())
    rows["height"] = rows["height"].mask(rows["is_flagged"])
    return rows[["time", "lon", "lat", "satellite", "height"]].set_axis(frame.index), kind


def _read_usable_observations(
    source: AlongTrackInput, options: AlongTrackOptions, notes: Notes
) -> tuple[pd.DataFrame, str, Counter[str]]:
    """Return the usable rows of all inputs as one DataFrame, their kind of height, and the count of other rows.

    The DataFrame has the columns of `as_frame`. The other rows are counted by the reason for leaving them out.
    """
    dropped = Counter[str]()
    rows_by_table = []
    row_count = 0
    source_by_kind = {}
    for product in sources.read_tables(source, options, notes):
        rows, kind = standardize_columns(product, options, notes)
        dropped_here = Counter({f"with {reason}": count for reason, count in product.table.dropped.items()})
        rows = _drop_unusable_rows(rows, dropped_here)
        dropped += dropped_here
        rows_by_table.append(rows)
        source_by_kind[kind] = product.table.source
        row_count += len(rows)
        sources.check_observation_count(row_count, product.table.source)
    if len(source_by_kind) > 1:
        raise InputError(
            f"'{source_by_kind['sla']}' holds anomalies and '{source_by_kind['adt']}' absolute heights, which cannot "
            "be mapped together. Give one kind, or name the same kind of variable in all with sla= or adt=."
        )
    if not row_count:
        reasons = _describe_dropped(dropped) or "no rows"
        raise InputError(f"The input has no usable observation ({reasons}). Check the files.")
    return pd.concat(rows_by_table, ignore_index=True), kind, dropped


def _drop_unusable_rows(rows: pd.DataFrame, dropped: Counter[str]) -> pd.DataFrame:
    """Return the rows that have a time, a place and an unflagged height, and count the others in `dropped`."""
    lacks_time_or_place = rows[["time", "lon", "lat"]].isna().any(axis=1).to_numpy()
    rows = _drop_and_count(rows, lacks_time_or_place, "with no time or place", dropped)
    rows = _drop_and_count(rows, rows["height"].isna().to_numpy(), "missing", dropped)
    rows = _drop_and_count(rows, rows["is_flagged"].to_numpy(), "flagged", dropped)
    return rows.drop(columns="is_flagged")


def _drop_and_count(rows: pd.DataFrame, is_unusable: np.ndarray, reason: str, dropped: Counter[str]) -> pd.DataFrame:
    """Return the rows that are not unusable, and add the number of the others to `dropped[reason]`."""
    dropped[reason] += int(is_unusable.sum())
    return rows[~is_unusable]


def _describe_dropped(dropped: Counter[str]) -> str:
    """Return counts of dropped values as a phrase, such as "2 missing, 1 wild"."""
    return ", ".join(f"{count} {reason}" for reason, count in dropped.items() if count)


def _as_dataset(observations: pd.DataFrame, kind: str, attrs: Mapping[Any, Any]) -> xr.Dataset:
    """Return observations as a Dataset along `obs`, whose one variable is named after the `kind` of height."""
    coords = {
        "time": ("obs", observations["time"].to_numpy(), {"standard_name": "time"}),
        "lon": ("obs", observations["lon"].to_numpy(), LON_ATTRS),
        "lat": ("obs", observations["lat"].to_numpy(), LAT_ATTRS),
        "satellite": ("obs", observations["satellite"].to_numpy(object)),
    }
    height = ("obs", observations["height"].to_numpy(), conventions.HEIGHT_ATTRS[kind])
    return xr.Dataset({kind: height}, coords, provenance.attributes(attrs, featureType="point"))
