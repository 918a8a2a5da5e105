"""`open_along_track`, which turns the products of altimeters into one Dataset of observations.

Each input becomes one or more tables in `sources.py`, and each table gets xeddy's names and units in
`standard_columns.py`. `screening.py` finds its wild values (outliers), and `selection.py` cuts it to a region and a
span of time. Only then are the tables joined. A height's *kind* is "sla" or "adt".
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import provenance
from xeddy.core.grid_coordinates import LAT_ATTRS, LON_ATTRS
from xeddy.core.times import Date
from xeddy.core.units import Length
from xeddy.errors import InputError
from xeddy.io.along_track import conventions, long_form, screening, sources
from xeddy.io.along_track.product import AlongTrackOptions, AlongTrackTable
from xeddy.io.along_track.selection import Cut, Selection, read_region
from xeddy.io.along_track.sources import AlongTrackInput
from xeddy.io.along_track.standard_columns import read_places, standardize_columns
from xeddy.io.notes import Notes
from xeddy.io.tables.table import table_from_dataframe


def open_along_track(
    source: AlongTrackInput,
    *,
    region: Sequence[Length] | None = None,
    start: Date | None = None,
    end: Date | None = None,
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

    The files and tables of Copernicus level 3, NASA-SSH, SWOT's levels 2 and 3, and the level 2 of Jason-3, Sentinel-3
    and Sentinel-6 are recognized, and so is any table with a time, a position and a height. Missing, flagged, repeated
    and wild values are left out and counted. SWOT's level 2 gets its crossover calibration. No other correction is
    applied, so the tides must already have been removed.

    Parameters
    ----------
    source : str, path, list of them, pandas.DataFrame or xarray.Dataset
        NetCDF, Zarr or delimited text files, given as paths, globs or folders, or data in memory. A gridded file among
        them is skipped.
    region : sequence of 4 floats, optional
        The (west, east, south, north) of the map that is to be made, in degrees. Each file is cut as it is read, to
        what that map can use: all within 300 km of the region, and a degree more to the east and north.
    start, end : str, datetime.date or numpy.datetime64, optional
        The first and the last time of that map, in UTC. Observations up to 45 days before and after are kept.
    sla : str, optional
        The variable with the sea level anomaly. By default the height is recognized by its name or standard name.
        It may be given with its NetCDF group, as in "data_20/ku/ssha".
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
        heights far larger than the ocean's, or has no usable observation or over 20 million in what is selected.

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
    return read_selection(
        source,
        Selection(None if region is None else read_region(region), start, end),
        sla=sla,
        adt=adt,
        time=time,
        lon=lon,
        lat=lat,
        satellite=satellite,
        flag=flag,
        units=units,
        screen=screen,
        time_origin=time_origin,
        dayfirst=dayfirst,
        timezone=timezone,
        decimal=decimal,
        encoding=encoding,
    )


def read_selection(
    source: AlongTrackInput,
    selection: Selection,
    *,
    time: str | None = None,
    lon: str | None = None,
    lat: str | None = None,
    units: str | Mapping[str, str] | None = None,
    screen: bool = True,
    **other_options: Any,
) -> xr.Dataset:
    """Read the part of `source` that `selection` holds. The other arguments and the result are `open_along_track`'s."""
    coordinates = {"time": time, "lon": lon, "lat": lat}
    options = AlongTrackOptions(
        named_columns={role: name for role, name in coordinates.items() if name is not None},
        units={"height": units} if isinstance(units, str) else units or {},
        **other_options,
    )
    notes = Notes()
    dropped = Counter[str]()
    if isinstance(source, xr.Dataset) and _was_read(source):
        # What xeddy has read is not screened twice, so that a part of it keeps its rows.
        observations, kind = _read_and_cut(source, options, selection, notes, dropped, screen=False, drop_repeats=False)
        return _as_dataset(observations, kind, source.attrs)

    observations, kind = _read_and_cut(source, options, selection, notes, dropped, screen=screen, drop_repeats=True)
    screening.check_typical_height(observations["height"].to_numpy(), kind)
    # Files may overlap, and a whole file may be wild.
    observations = _drop_and_count(observations, screening.find_repeats(observations), "repeated", dropped)
    if screen:
        is_far = screening.find_far_heights(observations["height"].to_numpy(), kind)
        observations = _drop_and_count(observations, is_far, "wild", dropped)
    if not selection.is_everything:
        notes.append(f"Read what lies {selection.describe()}.")
    if dropped.total():
        value_count = dropped.total() + int(observations["is_selected"].sum())
        notes.tell(f"Left out {dropped.total()} of {value_count} values: {_describe_dropped(dropped)}.")
    attrs = {"understood": "\n".join(dict.fromkeys(notes)), "dropped_rows": dropped.total()}
    return _as_dataset(observations, kind, attrs)


def is_ready_in_memory(source: AlongTrackInput) -> bool:
    """Say whether `source` is a DataFrame or a result of `open_along_track` within the limit, and so needs no cut."""
    if isinstance(source, pd.DataFrame):
        return len(source) <= sources.MOST_OBSERVATIONS
    return isinstance(source, xr.Dataset) and _was_read(source) and source.sizes["obs"] <= sources.MOST_OBSERVATIONS


def _was_read(ds: xr.Dataset) -> bool:
    """Say whether a Dataset is a result of `open_along_track`, or a part of one."""
    return "xeddy_format" in ds.attrs and "obs" in ds.dims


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

    A value that is unusable or flagged is NaN, and so is a row of another variable in a table in long form. A DataFrame
    with no height gets NaN heights of the `default_kind`.
    """
    product = AlongTrackTable(table_from_dataframe(frame))
    is_long = not frame.empty and long_form.variables_of(product) is not None
    if not is_long and not conventions.candidate_heights(product.names, standard_names={}):
        product = AlongTrackTable(table_from_dataframe(frame.assign(**{default_kind: np.nan})))
    options = AlongTrackOptions()
    parts = []
    source_by_kind = {}
    for part in long_form.in_wide_form(product, options, Notes()):
        rows, kind = standardize_columns(part, options, Notes())
        parts.append(rows.set_axis(part.table.rows.index))
        source_by_kind[kind] = part.table.source
    _check_one_kind(source_by_kind)
    rows = pd.concat(parts)
    rows["height"] = rows["height"].mask(rows["is_flagged"])
    return rows[["time", "lon", "lat", "satellite", "height"]].reindex(range(len(frame))).set_axis(frame.index), kind


def _read_and_cut(
    source: AlongTrackInput,
    options: AlongTrackOptions,
    selection: Selection,
    notes: Notes,
    dropped: Counter[str],
    *,
    screen: bool,
    drop_repeats: bool,
) -> tuple[pd.DataFrame, str]:
    """Return the usable rows of all inputs that the selection keeps, as one DataFrame, and their kind of height.

    The DataFrame has the columns of `as_frame`, and `is_selected`, which is false for a row that is kept only to show
    the input's extent. The selection's other rows are counted in `dropped`, by the reason for leaving them out.
    """
    cut = Cut(selection)

    def is_needed(product: AlongTrackTable) -> bool:
        return selection.is_everything or cut.needs(read_places(product, options))

    rows_by_table = []
    row_count = 0
    source_by_kind = {}
    for product in sources.read_tables(source, options, notes, is_needed):
        rows, kind = standardize_columns(product, options, notes)
        source_by_kind[kind] = product.table.source
        _check_one_kind(source_by_kind)
        dropped.update({f"with {reason}": count for reason, count in product.table.dropped.items()})
        rows = _drop_unusable_rows(rows.assign(is_selected=~selection.is_outside(rows)), dropped)
        if drop_repeats:
            rows = _drop_and_count(rows, screening.find_repeats(rows), "repeated", dropped)
        if screen:
            # The whole table is screened before it is cut, so that the cut has no say in which values are spikes.
            rows = _drop_and_count(rows, screening.find_spikes(rows, kind), "wild", dropped)
        rows_by_table.append(cut.keep(rows))
        row_count += len(rows_by_table[-1])
        sources.check_observation_count(row_count, product.table.source)

    if any(rows["is_selected"].any() for rows in rows_by_table):
        return pd.concat(rows_by_table, ignore_index=True), kind
    reasons = _describe_dropped(dropped) or "no rows"
    if selection.is_everything:
        raise InputError(f"The input has no usable observation ({reasons}). Check the files.")
    raise InputError(
        f"None of the usable observations lies {selection.describe()} ({reasons} there). {cut.describe_rest()} "
        "Check region=, start= and end=."
    )


def _check_one_kind(source_by_kind: Mapping[str, str]) -> None:
    """Refuse inputs that hold both kinds of height. `source_by_kind` names an input of each kind that was met."""
    if len(source_by_kind) > 1:
        raise InputError(
            f"'{source_by_kind['sla']}' holds anomalies and '{source_by_kind['adt']}' absolute heights, which cannot "
            "be mapped together. Give one kind, or name the same kind of variable in all with sla= or adt=."
        )


def _drop_unusable_rows(rows: pd.DataFrame, dropped: Counter[str]) -> pd.DataFrame:
    """Return the rows that have a time, a place and an unflagged height, and count the others in `dropped`."""
    lacks_time_or_place = rows[["time", "lon", "lat"]].isna().any(axis=1).to_numpy()
    rows = _drop_and_count(rows, lacks_time_or_place, "with no time or place", dropped)
    rows = _drop_and_count(rows, rows["height"].isna().to_numpy(), "missing", dropped)
    rows = _drop_and_count(rows, rows["is_flagged"].to_numpy(), "flagged", dropped)
    return rows.drop(columns="is_flagged")


def _drop_and_count(rows: pd.DataFrame, is_unusable: np.ndarray, reason: str, dropped: Counter[str]) -> pd.DataFrame:
    """Return the rows that are not unusable, and add the number of the selected others to `dropped[reason]`."""
    dropped[reason] += int((is_unusable & rows["is_selected"].to_numpy()).sum())
    return rows[~is_unusable] if is_unusable.any() else rows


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
