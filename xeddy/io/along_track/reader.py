"""`open_along_track`: the products of altimeters as one Dataset of observations."""

from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import provenance, units
from xeddy.core.grid import LAT_ATTRS, LON_ATTRS
from xeddy.core.times import Date
from xeddy.errors import InputError, listing, one_of, warn
from xeddy.io.along_track import conventions, screening, sources
from xeddy.io.along_track.sources import Source, Tracks
from xeddy.io.notes import Notes
from xeddy.io.trajectories import columns, numerals
from xeddy.io.trajectories.dates import TimeOptions, read_times
from xeddy.io.trajectories.degrees import read_degrees

HEIGHT_ATTRIBUTES = {
    "sla": {"standard_name": "sea_surface_height_above_sea_level", "long_name": "sea level anomaly", "units": "m"},
    "adt": {"standard_name": "sea_surface_height_above_geoid", "long_name": "dynamic topography", "units": "m"},
}
# In metres: the median size of heights above which they are doubted, and refused.
_DOUBTFUL_SIZE, _IMPOSSIBLE_SIZE = {"sla": 0.4, "adt": 2.0}, {"sla": 1.5, "adt": 2.5}
_FILL_VALUES = (-999, -9999, -99999, 999, 9999, 99999, 32767, -32767, -32768, 2147483647)


@dataclass(frozen=True)
class _Options:
    named: dict[str, str] = field(default_factory=dict)  # the columns for time, lon and lat
    heights: dict[str, str] = field(default_factory=dict)  # the column for sla or for adt
    satellite: str | None = None
    flag: str | bool | None = None
    units: Mapping[Any, str] = field(default_factory=dict)
    time_origin: Date | None = None
    dayfirst: bool | None = None
    timezone: str | None = None
    decimal: str | None = None


def open_along_track(
    source: Tracks,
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
    """Read sea level along satellite tracks or swaths.

    Along `obs`, in the input's order, the result has `time` (UTC), `lon`, `lat`, `satellite`, and in metres either
    the anomaly `sla` or the absolute height `adt`. The attribute `understood` says what was read, and counts what
    was left out.

    Parameters
    ----------
    source
        NetCDF, Zarr or delimited text (a path, glob, folder or list), a DataFrame or a Dataset.
    sla, adt
        The variable with the anomaly, or the one with the height above the geoid.
    time, lon, lat
        The variable for each, where its name is unusual.
    satellite
        The variable that names the satellite, or else the name to give to all of the input.
    flag
        A variable that is zero where a value is good, or False to use no flag.
    units
        Those of the height, or units by name, as {"sla": "cm", "time": "days since 1950-01-01"}.
    screen
        Whether to leave out wild values.
    time_origin, dayfirst, timezone, decimal, encoding
        As for `open_trajectories`.

    Examples
    --------
    >>> import pandas as pd, xeddy
    >>> table = pd.DataFrame({"time": ["2021-01-01 03:00"], "lon": [5.0], "lat": [38.0], "SLA (cm)": [12.0]})
    >>> float(xeddy.open_along_track(table, satellite="j3").sla[0])
    0.12
    """
    if sla is not None and adt is not None:
        raise InputError("sla= and adt= both name a height. Give one of them.")
    if decimal is not None:
        one_of(decimal, "decimal", ".,")
    options = _Options(
        {role: name for role, name in (("time", time), ("lon", lon), ("lat", lat)) if name is not None},
        {kind: name for kind, name in (("sla", sla), ("adt", adt)) if name is not None},
        satellite,
        flag,
        {"height": units} if isinstance(units, str) else units or {},
        time_origin,
        dayfirst,
        timezone,
        decimal,
    )
    is_own = isinstance(source, xr.Dataset) and "xeddy_format" in source.attrs and "obs" in source.dims
    notes, dropped, parts, kinds = Notes(), Counter[str](), [], {}
    for own in sources.read_sources(source, options.named, encoding, options.units.get("time"), notes):
        part, kind = _usable_rows(own, options, notes)
        parts.append(part)
        kinds[kind] = own.table.source
        dropped += own.table.dropped
        if sum(map(len, parts)) > sources.MOST_OBSERVATIONS:
            raise sources.too_many_observations(own.table.source)
    if len(kinds) > 1:
        raise InputError(
            f"'{kinds['sla']}' holds anomalies and '{kinds['adt']}' absolute heights, which cannot be mapped together. "
            "Give one kind, or name the same kind of variable in all with sla= or adt=."
        )
    table = pd.concat(parts, ignore_index=True)
    if table.empty:
        raise InputError(f"The input has no usable observation ({_reasons(dropped) or 'no rows'}). Check the files.")
    if isinstance(source, xr.Dataset) and is_own:
        # What xeddy has read is not screened twice, so that a part of it keeps its rows.
        return _as_dataset(table, kind, source.attrs)
    _check_size(table["height"].to_numpy(), kind)
    table = _drop(table, table.duplicated(["satellite", "time", "lon", "lat"]).to_numpy(), "repeated", dropped)
    if screen:
        table = _drop(table, screening.is_wild(table, kind), "wild", dropped)
    if dropped.total():
        notes.tell(f"Left out {dropped.total()} of {dropped.total() + len(table)} values: {_reasons(dropped)}.")
    return _as_dataset(table, kind, {"understood": "\n".join(dict.fromkeys(notes)), "dropped_rows": dropped.total()})


def _reasons(dropped: Counter[str]) -> str:
    return ", ".join(f"{count} {reason}" for reason, count in dropped.items() if count)


def _drop(table: pd.DataFrame, unusable: np.ndarray, reason: str, dropped: Counter[str]) -> pd.DataFrame:
    dropped[reason] += int(unusable.sum())
    return table[~unusable]


def every_row(frame: pd.DataFrame, usual_kind: str) -> tuple[pd.DataFrame, str]:
    """As `as_frame` gives them, but with no row left out. What is unusable is NaN, as is a height that is not there."""
    names = {column: columns.split_heading(column)[0] for column in frame.columns}
    if not conventions.candidate_heights(names, {}):
        frame = frame.assign(**{usual_kind: np.nan})
    (source,) = sources.read_sources(frame, {}, None, None, Notes())
    rows, kind = _standard_rows(source, _Options(), Notes())
    rows["height"] = rows["height"].mask(rows.pop("is_flagged"))
    return rows[["time", "lon", "lat", "satellite", "height"]].set_axis(frame.index), kind


def _usable_rows(source: Source, options: _Options, notes: Notes) -> tuple[pd.DataFrame, str]:
    table = source.table
    table.dropped = Counter({f"with {reason}": count for reason, count in table.dropped.items()})
    rows, kind = _standard_rows(source, options, notes)
    rows = _drop(
        rows, rows[["time", "lon", "lat"]].isna().any(axis=1).to_numpy(), "with no time or place", table.dropped
    )
    rows = _drop(rows, rows["height"].isna().to_numpy(), "missing", table.dropped)
    rows = _drop(rows, rows["is_flagged"].to_numpy(), "flagged", table.dropped)
    return rows.drop(columns="is_flagged"), kind


def _standard_rows(source: Source, options: _Options, notes: Notes) -> tuple[pd.DataFrame, str]:
    """One source's rows in standard columns and units, and whether its height is "sla" or "adt"."""
    table = source.table
    names = {column: columns.split_heading(column)[0] for column in table.rows.columns}
    roles = _position_columns(source, options)
    roles["height"], kind = _height_column(source, names, options, notes)
    decimal = options.decimal or numerals.decimal_mark(
        (table.rows[roles[role]] for role in ("lon", "lat", "height")), table.source, table.semicolons
    )
    clock = TimeOptions(options.units.get("time"), options.time_origin, options.dayfirst, options.timezone, decimal)
    rows = pd.DataFrame({"time": read_times(table, roles.get("time"), "time" in options.named, clock, notes)})
    if rows["time"].dtype.kind != "M" and len(rows):
        raise InputError(f"The times of '{table.source}' are not dates. Give the date of their zero as time_origin=.")
    rows["time"] = rows["time"].astype("datetime64[ns]")
    for role in ("lon", "lat"):
        stated = table.units.get(roles[role]) or columns.split_heading(roles[role])[1]
        rows[role] = read_degrees(table, role, roles[role], decimal, stated)
    rows["height"] = numerals.parse(table.rows[roles["height"]], decimal, columns.split_heading(roles["height"])[1])
    is_filled = rows["height"].isin(_FILL_VALUES) | (rows["height"].abs() > 1e15)
    rows["height"] = rows["height"].mask(is_filled) * _metres_per_unit(source, roles["height"], kind, options, notes)
    rows["satellite"] = _satellites(source, names, options, notes)
    rows["is_flagged"] = _is_flagged(source, names, roles["height"], options, decimal, notes)
    rows.loc[(rows["lat"].abs() > 90) | (rows["lon"].abs() > 720), ["lon", "lat"]] = np.nan
    return rows, kind


def _position_columns(source: Source, options: _Options) -> dict[str, Hashable]:
    table = source.table
    if table.roles:
        return dict(table.roles)
    found = columns.recognize(table.rows.columns, options.named)
    for role in ("lon", "lat", "time"):
        # A time may also be in parts, which `read_times` finds.
        if len(found[role]) > 1 or (not found[role] and (role != "time" or role in options.named)):
            raise InputError(
                f"Found no single column for {role} in '{table.source}', which has {listing(table.rows)}. "
                f'Name it, as in {role}="...".'
            )
    return {role: found[role][0] for role in ("lon", "lat", "time") if found[role]}


def _column_named(source: Source, name: str) -> Hashable:
    """The column with that heading, or else with that name before its unit. None where there is none."""
    headings = list(source.table.rows.columns)
    loose = [heading for heading in headings if columns.split_heading(heading)[0] == name.strip().lower()]
    return name if name in headings else next(iter(loose), None)


def _require_column(source: Source, option: str, name: str) -> Hashable:
    if (column := _column_named(source, name)) is None:
        raise InputError(
            f"'{source.table.source}' has nothing for {option}=\"{name}\". It has {listing(source.table.rows, 30)}."
        )
    return column


def _height_column(
    source: Source, names: Mapping[Hashable, str], options: _Options, notes: Notes
) -> tuple[Hashable, str]:
    where = source.table.source
    standard_names = {column: str(attrs.get("standard_name")) for column, attrs in source.variable_attrs.items()}
    kind: str | None
    if options.heights:
        ((kind, name),) = options.heights.items()
        column = _require_column(source, kind, name)
    else:
        found = conventions.candidate_heights(names, standard_names)
        if len(found) != 1:
            cause = (
                f"{len(found)} possible heights, {listing(found)}"
                if found
                else f"no known height among {listing(names)}"
            )
            example = found[-1] if found else "..."
            raise InputError(
                f'\'{where}\' has {cause}. Name one, as in sla="{example}" for an anomaly, or adt="{example}" for a '
                "height above the geoid."
            )
        column = found[0]
        kind = conventions.kind_of_height(names[column], standard_names.get(column), names.values())
        if kind is None:
            kind = "sla"
            notes.tell(f"Taking '{column}' as an anomaly. If it is the height above the geoid, say adt=\"{column}\".")
    notes.append(f"The {HEIGHT_ATTRIBUTES[kind]['long_name']} is '{column}'.")
    # Copernicus's manual gives the uncorrected anomaly as sla + dac + ocean_tide + internal_tide - lwe.
    if included := [name for name in ("lwe", "dac", "ocean_tide", "internal_tide") if name in names.values()]:
        notes.append(f"No correction was applied: the product's height is already corrected for {listing(included)}.")
    return column, kind


def _metres_per_unit(source: Source, column: Hashable, kind: str, options: _Options, notes: Notes) -> float:
    given = next((options.units[key] for key in (column, kind, "height") if key in options.units), None)
    stated = given or source.table.units.get(column) or columns.split_heading(column)[1]
    if stated is None and (suffix := str(column).lower()[-3:]) in ("_cm", "_mm"):
        stated = suffix[1:]
    if stated is None:
        notes.append(f"'{column}' states no units, and is taken as metres.")
        return 1.0
    if (scale := units.factor(stated, "m")) is None:
        raise InputError(
            f"'{column}' in '{source.table.source}' has the units '{stated}', which are no length. "
            'State them, as in units="cm".'
        )
    return scale


def _satellites(source: Source, names: Mapping[Hashable, str], options: _Options, notes: Notes) -> np.ndarray | str:
    if options.satellite is not None:
        column = _column_named(source, options.satellite)
    else:
        known = (column for name in conventions.SATELLITE_COLUMNS for column, own in names.items() if own == name)
        column = next(known, None)
    if column is not None:
        codes, labels = pd.factorize(source.table.rows[column], use_na_sentinel=False)
        labels = [label.decode() if isinstance(label, bytes) else label for label in labels]
        return (
            numerals.trim(pd.Series(labels, dtype=object)).replace("", conventions.UNKNOWN_SATELLITE).to_numpy()[codes]
        )
    name = options.satellite or conventions.satellite_of(source.attrs, source.table.source)
    if name == conventions.UNKNOWN_SATELLITE:
        notes.append('Nothing names the satellite, so it is "unknown". Give satellite= to name it.')
    return name


def _is_flagged(
    source: Source, names: Mapping[Hashable, str], height: Hashable, options: _Options, decimal: str, notes: Notes
) -> np.ndarray:
    if isinstance(options.flag, str):
        flags = [_require_column(source, "flag", options.flag)]
    else:
        known = (*conventions.QUALITY_FLAGS, f"{names[height]}_qual", f"{names[height]}_flag")
        flags = [column for column, name in names.items() if name in known and options.flag is not False]
    is_flagged = np.zeros(len(source.table.rows), bool)
    for column in flags:
        values, good = numerals.parse(source.table.rows[column], decimal), _good_values(source, column)
        is_flagged |= ~np.isin(values, good)
        notes.append(f"Values are good where '{column}' is {' or '.join(f'{value:g}' for value in good)}.")
    if flags and is_flagged.size > 1 and is_flagged.all():
        warn(f"{listing(flags)} marks every value of '{source.table.source}' as bad. To ignore it, say flag=False.")
    return is_flagged


def _good_values(source: Source, flag: Hashable) -> list[float]:
    """Zero, unless the flag's CF attributes call another value good."""
    attrs = source.variable_attrs.get(flag, {})
    values, meanings = np.atleast_1d(attrs.get("flag_values", [])), str(attrs.get("flag_meanings", "")).lower().split()
    good = [value for value, meaning in zip(values, meanings) if meaning.startswith(("good", "valid"))]
    return [float(value) for value in good] if good and values.dtype.kind in "fiu" else [0.0]


def _check_size(height: np.ndarray, kind: str) -> None:
    size = float(np.median(abs(height)))
    if size > _IMPOSSIBLE_SIZE[kind]:
        raise InputError(
            f"The heights are typically {size:.3g} m, far more than the ocean's. If their units differ, say so, as "
            'in units="cm". If they are above the ellipsoid, subtract the mean sea surface first.'
        )
    if size > _DOUBTFUL_SIZE[kind]:
        warn(
            f"The heights are typically {size:.2g} m, which is large for a {HEIGHT_ATTRIBUTES[kind]['long_name']}. "
            "Check that tides are removed, and name an absolute height with adt=."
        )


def _as_dataset(table: pd.DataFrame, kind: str, attrs: Mapping[Any, Any]) -> xr.Dataset:
    coords = {
        "time": ("obs", table["time"].to_numpy(), {"standard_name": "time"}),
        "lon": ("obs", table["lon"].to_numpy(), LON_ATTRS),
        "lat": ("obs", table["lat"].to_numpy(), LAT_ATTRS),
        "satellite": ("obs", table["satellite"].to_numpy(object)),
    }
    height = ("obs", table["height"].to_numpy(), HEIGHT_ATTRIBUTES[kind])
    return xr.Dataset({kind: height}, coords, provenance.attributes(attrs, featureType="point"))


def as_frame(tracks: xr.Dataset) -> tuple[pd.DataFrame, str]:
    """What `open_along_track` returned, with the column `height`; and whether that is "sla" or "adt"."""
    kind = "sla" if "sla" in tracks else "adt"
    table = {name: tracks[name].values for name in ("time", "lon", "lat", "satellite")}
    return pd.DataFrame(table | {"height": tracks[kind].values}), kind
