"""`open_trajectories`: files, tables and Datasets to one CF trajectory Dataset."""

from collections import Counter
from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import provenance, units
from xeddy.core.grid import LAT_ATTRS, LON_ATTRS
from xeddy.core.times import Date
from xeddy.errors import InputError, one_of
from xeddy.io import files
from xeddy.io.notes import Notes
from xeddy.io.trajectories import cf, columns, numerals
from xeddy.io.trajectories.columns import Table
from xeddy.io.trajectories.dates import TimeOptions, read_times
from xeddy.io.trajectories.degrees import read_degrees
from xeddy.io.trajectories.mixing import refuse_mixed_tracks
from xeddy.io.trajectories.text import read_text

Trajectories: TypeAlias = files.Paths | pd.DataFrame | xr.Dataset

VARIABLES = {
    "lon": LON_ATTRS,
    "lat": LAT_ATTRS,
    "x": {"standard_name": "projection_x_coordinate", "units": "m"},
    "y": {"standard_name": "projection_y_coordinate", "units": "m"},
    "angle": {"long_name": "orientation, anticlockwise", "units": "radian"},
    "area": {"long_name": "area of the floe", "units": "m2"},
    "u_wind": {"standard_name": "eastward_wind", "units": "m s-1"},
    "v_wind": {"standard_name": "northward_wind", "units": "m s-1"},
}
_TOTALS = ("total", "sum", "mean", "average")
_PAIRS = (("lon", "lat"), ("x", "y"), ("u_wind", "v_wind"))
SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".csv.gz", ".nc", ".zarr")
_FASTEST_WIND = 90.0


@dataclass(frozen=True)
class Options:
    """Those of `open_trajectories`."""

    named: dict[str, str]
    units: Mapping[Any, str]
    time_origin: Date | None = None
    dayfirst: bool | None = None
    timezone: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    @classmethod
    def of(cls, units: str | Mapping[str, str] | None = None, **given: Any) -> Self:
        named = {role: name for role in columns.NAMES if (name := given.pop(role, None)) is not None}
        if unknown := set(given) - set(cls.__dataclass_fields__):
            raise TypeError(f"The reader of trajectories got an unexpected keyword argument '{unknown.pop()}'")
        if given.get("decimal") is not None:
            one_of(given["decimal"], "decimal", ".,")
        return cls(named, {"x": units} if isinstance(units, str) else units or {}, **given)


def open_trajectories(
    source: Trajectories,
    *,
    units: str | Mapping[str, str] | None = None,
    time_origin: Date | None = None,
    dayfirst: bool | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    **named: str | None,
) -> xr.Dataset:
    """Read floe or drifter fixes as a CF trajectory Dataset in contiguous ragged form.

    It has `id` and `rowsize` along `trajectory`. Along `obs`, in order of id and time, it has `time` (UTC, or
    days where no date is known) and whichever of `lon`, `lat`, `x`, `y`, `angle`, `area`, `u_wind` and `v_wind`
    the input holds. Rows that cannot be used are counted, with the reason, in the attribute `understood`.

    Parameters
    ----------
    source
        CSV, TSV, NetCDF or Zarr files (a path, glob, folder or list), a DataFrame or a Dataset. A file with
        no ids is one trajectory, named after the file.
    id, time, lon, lat, x, y, angle, area, u_wind, v_wind : str
        The column for each, where its name is unusual.
    units
        Those of x and y, or units by role, as {"x": "km", "time": "hours", "angle": "degrees"}.
    time_origin
        The date from which numeric times count.
    dayfirst
        Whether 01/02/2020 is in February. It is needed only where no date in the file tells.
    timezone
        The zone of times that state none. The default is UTC.
    decimal, encoding
        The decimal mark and the text encoding, where they cannot be told.

    Examples
    --------
    >>> import pandas as pd, xeddy
    >>> table = pd.DataFrame({"Buoy": "a", "Date": ["1 May 2020", "2 May 2020"], "Lon": [3, 3.1], "Lat": 80})
    >>> dict(xeddy.open_trajectories(table).sizes)
    {'trajectory': 1, 'obs': 2}
    """
    options = Options.of(
        units,
        time_origin=time_origin,
        dayfirst=dayfirst,
        timezone=timezone,
        decimal=decimal,
        encoding=encoding,
        **named,
    )
    parts, dropped, notes = [], Counter[str](), Notes()
    for table in read_tables(source, options):
        parts.append(_usable_fixes(table, standard_columns(table, options, notes, columns.NAMES)))
        dropped += table.dropped
    fixes = _without_repeats(_with_tidy_ids(join_tables(parts)), dropped)
    refuse_mixed_tracks(fixes, [name for name in table.rows if not any(columns.recognize([name], {}).values())])
    if dropped.total():
        reasons = "; ".join(f"{count} with {reason}" for reason, count in dropped.items() if count)
        notes.tell(f"Dropped {dropped.total()} of {dropped.total() + len(fixes)} rows: {reasons}.")
    if isinstance(source, xr.Dataset) and "xeddy_format" in source.attrs:
        provenance.check_format(source.attrs)
        return _as_dataset(fixes, source.attrs)
    return _as_dataset(fixes, {"understood": "\n".join(dict.fromkeys(notes)), "dropped_rows": dropped.total()})


def read_tables(source: Trajectories, options: Options, *, keep_all: bool = False) -> Iterator[Table]:
    total = 0
    for table in _read_tables(source, options.named, options.encoding, keep_all):
        total += len(table.rows)
        if total > columns.MOST_ROWS:
            raise columns.too_many_rows(table.source)
        yield table


def _read_tables(
    source: Trajectories, named: Mapping[str, str], encoding: str | None, keep_all: bool
) -> Iterator[Table]:
    if isinstance(source, xr.Dataset):
        yield cf.as_table(source, "the Dataset", named, keep_all=keep_all)
    elif isinstance(source, pd.DataFrame):
        levels = [name for name in source.index.names if name is not None and name not in source.columns]
        yield Table("the DataFrame", (source.reset_index(levels) if levels else source).reset_index(drop=True))
    else:
        for path in files.expand(source, SUFFIXES):
            if files.is_self_describing(path):
                with files.open_file(path) as ds:
                    yield cf.as_table(ds, path, named, keep_all=keep_all)
            else:
                yield read_text(path, named, encoding)


def standard_columns(table: Table, options: Options, notes: Notes, wanted: Collection[str]) -> pd.DataFrame:
    """Every row's values for the `wanted` roles, in standard units. What cannot be read is missing."""
    roles = columns.roles_of(table, options.named, wanted)
    if {"x", "y"} & set(options.named) and not {"lon", "lat"} & set(options.named):
        roles = {role: name for role, name in roles.items() if role not in ("lon", "lat")}
    for pair in _PAIRS:
        roles = {role: name for role, name in roles.items() if role not in pair or set(pair) <= set(roles)}
    numeric = [role for role in VARIABLES if role in roles]
    decimal = options.decimal or numerals.decimal_mark(
        (table.rows[roles[role]] for role in numeric), table.source, table.semicolons
    )
    clock = TimeOptions(
        _given_units(options, "time", roles.get("time")),
        options.time_origin,
        options.dayfirst,
        options.timezone,
        decimal,
    )
    fixes = pd.DataFrame({"time": read_times(table, roles.get("time"), "time" in options.named, clock, notes)})
    if "id" in wanted:
        fixes["id"] = numerals.trim(table.rows[roles["id"]]).to_numpy() if "id" in roles else Path(table.source).stem
    for role in numeric:
        column, unit = roles[role], columns.split_heading(roles[role])[1]
        stated = _given_units(options, role, column) or table.units.get(column) or unit
        if role in ("lon", "lat"):
            fixes[role] = read_degrees(table, role, column, decimal, stated)
        else:
            fixes[role] = numerals.parse(table.rows[column], decimal, unit) * _scale(table, role, roles, stated, notes)
    _blank_impossible(fixes)
    notes.append("Columns: " + ", ".join(f"{role} is '{name}'" for role, name in roles.items()) + ".")
    return fixes


def _usable_fixes(table: Table, fixes: pd.DataFrame) -> pd.DataFrame:
    position = ["lon", "lat"] if "lon" in fixes else ["x", "y"]
    codes, ids = pd.factorize(fixes["id"].to_numpy())
    checks = {
        "no id": (ids == "")[codes],
        "a total in place of an id": np.array([name.lower() in _TOTALS for name in ids], bool)[codes],
        "no readable time": pd.isna(fixes["time"].to_numpy()),
        "no valid position": np.isnan(fixes[position[0]].to_numpy() + fixes[position[1]].to_numpy()),
    }
    unusable = np.zeros(len(fixes), bool)
    for reason, fails in checks.items():
        table.dropped[reason] += int((fails & ~unusable).sum())
        unusable |= fails
    if unusable.all():
        example = f" Its first is {table.rows.iloc[0].to_dict()}." if len(fixes) else ""
        reason = max(table.dropped, key=table.dropped.__getitem__) if len(fixes) else "no rows"
        raise InputError(f"'{table.source}' has no usable row ({reason}).{example} Name the columns, or mend the file.")
    return fixes[~unusable]


def _given_units(options: Options, role: str, column: Hashable) -> str | None:
    partner = {"y": "x", "v_wind": "u_wind", "lat": "lon"}.get(role, role)
    return next((options.units[key] for key in (column, role, partner) if key in options.units), None)


def _scale(table: Table, role: str, roles: Mapping[str, Hashable], stated: str | None, notes: Notes) -> float:
    column, target = roles[role], VARIABLES[role]["units"]
    if stated is None and role not in columns.NEED_UNITS:
        if role == "x" and "lon" not in roles:
            notes.tell(
                f"Taking '{column}' and '{roles['y']}' to be in metres. If they are not, say so, as in units=\"km\"."
            )
        return 1.0
    scale = units.factor(stated.replace("\u00b0", "deg"), target) if stated else None
    if scale is None:
        found = f"the units '{stated}', which do not convert to {target}" if stated else "no units"
        raise InputError(
            f"'{column}' in '{table.source}' has {found}. State them, as in units={{\"{role}\": \"{target}\"}}."
        )
    return scale


def _blank_impossible(fixes: pd.DataFrame) -> None:
    """Values out of range are fill values."""
    own, impossible = {name: column.to_numpy() for name, column in fixes.items() if name in VARIABLES}, {}
    if "lon" in own:
        no_fix = (own["lon"] == 0) & (own["lat"] == 0)
        no_fix &= no_fix.any() and fixes["lat"].abs().median() > 10
        impossible["lon", "lat"] = (abs(own["lat"]) > 90) | (abs(own["lon"]) > 720) | no_fix
    if "x" in own:
        filled = (own["x"] == own["y"]) & np.isin(own["x"], [-999, -9999, -99999, -999e3, -9999e3])
        impossible["x", "y"] = filled | (np.fmax(abs(own["x"]), abs(own["y"])) > 1e9)
    if "u_wind" in own:
        impossible["u_wind", "v_wind"] = ~(np.hypot(own["u_wind"], own["v_wind"]) < _FASTEST_WIND)
    for pair, is_blanked in impossible.items():
        for name in pair if is_blanked.any() else ():
            fixes[name] = np.where(is_blanked, np.nan, own[name])
    if "area" in fixes:
        fixes["area"] = fixes["area"].where(fixes["area"] > 0)


def join_tables(parts: list[pd.DataFrame]) -> pd.DataFrame:
    if len({(part["time"].dtype.kind, "lon" in part) for part in parts}) > 1:
        raise InputError(
            "Some files have dates and others day numbers, or some have lon and lat and others only x and y. "
            "Give time_origin= for the day numbers, or open the two kinds apart."
        )
    return pd.concat(parts, ignore_index=True)


def _with_tidy_ids(fixes: pd.DataFrame) -> pd.DataFrame:
    codes, ids = pd.factorize(fixes["id"])
    ids = pd.Series(ids, dtype=str).str.replace(r"^(-?\d+)[.,]0*$", r"\1", regex=True)
    whole = ids.str.fullmatch(r"0|-?[1-9][0-9]{0,17}").all()
    fixes["id"] = (ids.astype(np.int64).to_numpy() if whole else ids.to_numpy(object))[codes]
    return fixes


def _without_repeats(fixes: pd.DataFrame, dropped: Counter[str]) -> pd.DataFrame:
    """Sorted, with one fix for each id and time. Where repeats disagree on the place, none can be trusted."""
    position = ["lon", "lat"] if "lon" in fixes else ["x", "y"]
    fixes = fixes.sort_values(["id", "time", *(name for name in VARIABLES if name in fixes)], ignore_index=True)
    repeated = fixes.duplicated(["id", "time"])
    if not repeated.any():
        return fixes
    groups = fixes.groupby((~repeated).cumsum())[position]
    conflicting = (groups.transform("max") - groups.transform("min")).max(axis=1) > (1e-3 if "lon" in fixes else 100)
    if conflicting.mean() > 0.3:
        raise InputError(
            f"{conflicting.sum()} of {len(fixes)} rows put one floe in two places at once. Name the column that "
            'tells floes apart, as in id="...", or the one with the whole time, as in time="...".'
        )
    dropped["another place at the same time"] += int(conflicting.sum())
    dropped["a repeated id and time"] += int((repeated & ~conflicting).sum())
    return fixes[~repeated & ~conflicting]


def _as_dataset(fixes: pd.DataFrame, attrs: Mapping[Any, Any]) -> xr.Dataset:
    sizes = fixes.groupby("id", sort=False).size()
    time_attrs = {"standard_name": "time"} | ({"units": "day"} if fixes["time"].dtype.kind == "f" else {})
    variables = {
        "id": ("trajectory", sizes.index.to_numpy(), {"cf_role": "trajectory_id"}),
        "rowsize": ("trajectory", sizes.to_numpy(), {"sample_dimension": "obs"}),
        "time": ("obs", fixes["time"].to_numpy(), time_attrs),
    } | {name: ("obs", fixes[name].to_numpy(), own) for name, own in VARIABLES.items() if name in fixes}
    ds = xr.Dataset(variables, attrs=provenance.attributes(attrs, featureType="trajectory"))
    return ds.set_coords(["id", "time"])


def as_frame(trajectories: xr.Dataset) -> pd.DataFrame:
    """What `open_trajectories` returned, with a row for each fix."""
    own = {name: trajectories[name].values for name in ("time", *VARIABLES) if name in trajectories.variables}
    return pd.DataFrame({"id": np.repeat(trajectories["id"].values, trajectories["rowsize"].values), **own})
