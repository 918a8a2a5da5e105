"""Flattens a Dataset of trajectories into a table with a row for each fix.

It reads CF's four layouts (a single trajectory, a 2-D array, contiguous ragged and indexed ragged), and those of GNOME,
OceanSITES and Argo. A fix is one observed position with its time. Throughout, `roles` maps each role ("id", "time",
"lon", ...) to the name of its variable, and `position` is the longitude or x, whose dims are those of the fixes.
"""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import times, units
from xeddy.errors import InputError, quote_names
from xeddy.io import missing
from xeddy.io.tables import numerals
from xeddy.io.tables.columns import POSITION_NAMES, find_candidates, has_position
from xeddy.io.tables.table import Table, TableOptions, check_row_count
from xeddy.io.trajectories import argo
from xeddy.io.trajectories.conventions import VOCABULARY

_ROLES_BY_STANDARD_NAME = {
    "time": "time",
    "longitude": "lon",
    "latitude": "lat",
    "projection_x_coordinate": "x",
    "projection_y_coordinate": "y",
    "eastward_wind": "u_wind",
    "northward_wind": "v_wind",
}
# OceanSITES' quality flags, which apply even where no `ancillary_variables` attribute points to them.
_OCEANSITES_FLAGS = {"lat": "POSITION_QC", "time": "TIME_QC"}
_OCEANSITES_POSITION_DIMS = (("LATITUDE",), ("LONGITUDE",), ("POSITION",))
# The usual names of the variable that counts each trajectory's fixes, for files that lack `sample_dimension`.
_ROW_SIZE_NAMES = ("rowsize", "row_size", "count")
# A number of this size is a fill value that the file does not declare.
_HUGE = 1e30
_NOT_WRITTEN = -1


class _TrajectoryIndex(NamedTuple):
    """Says to which trajectory each fix belongs.

    `of_fix` is each fix's index along `dim`, or `_NOT_WRITTEN` in space that the file reserves for later fixes. `dim`
    is the Dataset's dimension of trajectories, or None if it holds one trajectory and has no such dimension.
    """

    of_fix: np.ndarray
    dim: Hashable | None


def table_from_dataset(ds: xr.Dataset, source: str, options: TableOptions, *, keep_all_columns: bool = False) -> Table:
    """Return a table of the variables that have a role, with a row for each fix and NaN for bad values.

    `source` names the Dataset in messages, and `options` has the variables and units that the user chose. With
    `keep_all_columns`, the table also has every other variable that has a value for each fix or each trajectory.
    """
    roles = _find_roles(ds, source, options)
    if "time" not in options.named_columns:
        ds = argo.with_adjusted_times(ds)
    if _is_gnome(ds, roles):
        ds = _repeat_gnome_times(ds, roles)
    elif _is_oceansites(ds, roles):
        ds = _merge_oceansites_dims(ds)
        if "id" not in roles and str(ds.attrs.get("platform_code", "")).strip():
            ds = ds.assign(platform_code=str(ds.attrs["platform_code"]))
            roles["id"] = "platform_code"
    ds = _blank_bad_values(ds, roles)

    # One coordinate of the position stands for the layout of the fixes.
    position = ds.variables[roles["lon" if "lon" in roles else "x"]]
    check_row_count(position.size, source)
    _refuse_grid(ds, position, roles, source)
    trajectory_index = _index_trajectories(ds, position, roles, source)

    names = list(roles.values())
    if keep_all_columns:
        names += [name for name, variable in ds.variables.items() if variable.ndim and name not in roles.values()]
    else:
        names += [name for name in ds.variables if str(name).lower() in argo.FLAG_NAMES]
    variables = {name: ds.variables[name] for name in names}
    if "time" in roles:
        variables[roles["time"]] = _decode_time(variables[roles["time"]])
    return _build_table(variables, roles, position, trajectory_index, source)


def _find_roles(ds: xr.Dataset, source: str, options: TableOptions) -> dict[str, Hashable]:
    """Return the variable for each role: the user's choice, else one that CF marks, else one with a usual name."""
    named_columns = options.named_columns
    with_units = [name for name, variable in ds.variables.items() if units.stated_units(variable.attrs)]
    candidates = find_candidates(ds.variables, VOCABULARY, named_columns, [*with_units, *options.units])
    for role in VOCABULARY.names:
        if role in named_columns:
            if not candidates[role]:
                raise InputError(
                    f"'{source}' has no variable for {role}=\"{named_columns[role]}\". "
                    f"It has {quote_names(ds.variables)}."
                )
            continue
        marked = [name for name, variable in ds.variables.items() if _is_marked_as(variable, role)]
        if marked and set(marked).isdisjoint(candidates[role]):
            # The largest is the one with a value for each fix.
            candidates[role] = [max(marked, key=lambda name: ds.variables[name].size)]
    if not has_position(candidates):
        raise InputError(
            f"Found no positions among {quote_names(ds.variables)} in '{source}'. Name them with lon= and lat=."
        )
    return {role: names[0] for role, names in candidates.items() if names}


def _is_marked_as(variable: xr.Variable, role: str) -> bool:
    """Say whether a variable's CF attributes give it this role."""
    if role == "id":
        return variable.attrs.get("cf_role") == "trajectory_id"
    return _ROLES_BY_STANDARD_NAME.get(variable.attrs.get("standard_name", "")) == role


def _has_degrees_and_time_axis(ds: xr.Dataset, roles: Mapping[str, Hashable]) -> bool:
    return {"time", "lon", "lat"} <= set(roles) and ds[roles["time"]].ndim == 1


def _is_gnome(ds: xr.Dataset, roles: Mapping[str, Hashable]) -> bool:
    """Say whether a Dataset lists all particles of one time and then all of the next, as the model GNOME does."""
    if "particle_count" not in ds or not _has_degrees_and_time_axis(ds, roles):
        return False
    lon = ds.variables[roles["lon"]]
    time = ds.variables[roles["time"]]
    return lon.ndim == 1 and lon.dims != time.dims and bool(ds["particle_count"].sum() == lon.size)


def _repeat_gnome_times(ds: xr.Dataset, roles: Mapping[str, Hashable]) -> xr.Dataset:
    """Return GNOME's Dataset with a time for each position, in place of its time axis."""
    time = ds.variables[roles["time"]]
    repeated = np.repeat(time.values, ds["particle_count"].values.astype(int))
    time_of_fix = xr.Variable(ds.variables[roles["lon"]].dims, repeated, time.attrs)
    return ds.drop_dims(time.dims).assign({roles["time"]: time_of_fix})


def _is_oceansites(ds: xr.Dataset, roles: Mapping[str, Hashable]) -> bool:
    """Say whether time, latitude and longitude have dims of one length, as in OceanSITES and Copernicus in situ."""
    if not {"TIME", "LATITUDE", "LONGITUDE"} <= set(ds.dims) or not _has_degrees_and_time_axis(ds, roles):
        return False
    return ds.sizes["TIME"] == ds.sizes["LATITUDE"] == ds.variables[roles["lon"]].size


def _merge_oceansites_dims(ds: xr.Dataset) -> xr.Dataset:
    """Return an OceanSITES Dataset with its positions and their flags along the dimension TIME."""
    along_time = {
        name: ("TIME", variable.values, variable.attrs)
        for name, variable in ds.variables.items()
        if variable.dims in _OCEANSITES_POSITION_DIMS
    }
    return ds.drop_vars(list(along_time)).assign(along_time)


def _blank_bad_values(ds: xr.Dataset, roles: Mapping[str, Hashable]) -> xr.Dataset:
    """Return the Dataset with NaN where a role's variable has a fill value, is out of range or is flagged as bad."""
    cleaned = {}
    for role, name in roles.items():
        if role == "id" or ds[name].dtype.kind not in "fiuM":
            continue
        # A longitude outside its stated range is usually only in the other convention, 0 to 360 or -180 to 180.
        variable = missing.without_invalid(ds.variables[name].to_base_variable(), trust_range=role != "lon")
        flag_names = missing.quality_flags(ds, name)
        if role in _OCEANSITES_FLAGS and _OCEANSITES_FLAGS[role] in ds.variables:
            flag_names = [*flag_names, _OCEANSITES_FLAGS[role]]
        for flag_name in flag_names:
            variable = _blank_flagged(variable, ds.variables[flag_name])
        if variable.dtype.kind == "f":
            variable = variable.copy(data=np.where(abs(variable.values) < _HUGE, variable.values, np.nan))
        cleaned[name] = variable
    return ds.assign(cleaned)


def _blank_flagged(variable: xr.Variable, flag: xr.Variable) -> xr.Variable:
    """Return `variable` blanked where its CF quality `flag` marks a failure. A flag on other dims is ignored."""
    if flag.dims != variable.dims:
        return variable
    failures = missing.bad_flags(flag)
    if not failures:
        return variable
    # Flags may be stored as characters.
    flags = numerals.read_numbers(pd.Series(flag.values.ravel()), ".").reshape(flag.shape)
    blank = np.array("NaT", variable.dtype) if variable.dtype.kind == "M" else np.nan
    return variable.copy(data=np.where(missing.is_flagged(flags, failures), blank, variable.values))


def _refuse_grid(ds: xr.Dataset, position: xr.Variable, roles: Mapping[str, Hashable], source: str) -> None:
    """Refuse a Dataset whose latitude or time has a dimension that `position` lacks, as those of a grid do."""
    other_dims = {dim for role in ("lat", "time") if role in roles for dim in ds[roles[role]].dims}
    if position.ndim not in (1, 2) or not other_dims <= set(position.dims):
        raise InputError(f"'{source}' is gridded, and holds no trajectories. Open it with xeddy.open_ensemble.")


def _index_trajectories(
    ds: xr.Dataset, position: xr.Variable, roles: Mapping[str, Hashable], source: str
) -> _TrajectoryIndex:
    """Find which of CF's layouts a Dataset has, and so the trajectory of each element of the flattened `position`."""
    if position.ndim == 2:
        return _index_2d_array(ds, position, roles)
    for name, variable in ds.variables.items():
        if "instance_dimension" in variable.attrs and variable.dims == position.dims:
            return _index_indexed_ragged(ds, name, source)
        counts_fixes = "sample_dimension" in variable.attrs or str(name).lower() in _ROW_SIZE_NAMES
        if counts_fixes and variable.ndim == 1 and variable.dims != position.dims:
            return _index_contiguous_ragged(ds, name, position, source)

    # Either there is one trajectory, or each fix has its own id and no index is needed.
    dim = None
    if "id" in roles:
        ids = ds[roles["id"]]
        if ids.size > 1 and ids.dims != position.dims:
            raise InputError(
                f"'{source}' has several trajectories, but no row sizes or index to tell their fixes apart."
            )
        if ids.shape == (1,):
            dim = ids.dims[0]
    return _TrajectoryIndex(np.zeros(position.size, int), dim)


def _index_2d_array(ds: xr.Dataset, position: xr.Variable, roles: Mapping[str, Hashable]) -> _TrajectoryIndex:
    """Index positions on (trajectory, observation), whose two dims may be in either order.

    The trajectories lie along the dim of the ids, or else along the first dim that is neither the times' nor "obs".
    """

    def only_dim_of(role: str) -> Hashable | None:
        if role in roles and ds[roles[role]].ndim == 1:
            return ds[roles[role]].dims[0]
        return None

    id_dims = [dim for dim in position.dims if dim == only_dim_of("id")]
    timeless_dims = [dim for dim in position.dims if dim not in (only_dim_of("time"), "obs")]
    preferred_dims = [*id_dims, *timeless_dims, *position.dims]
    dim = preferred_dims[0]
    return _TrajectoryIndex(np.indices(position.shape)[position.dims.index(dim)].ravel(), dim)


def _index_indexed_ragged(ds: xr.Dataset, index_name: Hashable, source: str) -> _TrajectoryIndex:
    """Index CF's indexed ragged layout, in which the variable `index_name` gives the trajectory of each fix."""
    index = ds.variables[index_name]
    dim = index.attrs["instance_dimension"]
    if ((index < 0) | (index >= ds.sizes.get(dim, np.inf))).any():
        raise InputError(f"'{index_name}' in '{source}' points past the dim '{dim}'. It must count from 0.")
    return _TrajectoryIndex(np.nan_to_num(index.values, nan=_NOT_WRITTEN).astype(int), dim)


def _index_contiguous_ragged(
    ds: xr.Dataset, row_size_name: Hashable, position: xr.Variable, source: str
) -> _TrajectoryIndex:
    """Index CF's contiguous ragged layout, in which the variable `row_size_name` counts each trajectory's fixes."""
    row_size = ds.variables[row_size_name]
    counts = np.nan_to_num(row_size.values).astype(int)
    written = counts.sum()
    if written > position.size or position[written:].notnull().any():
        raise InputError(
            f"'{row_size_name}' in '{source}' counts {written} fixes, but there are {position.size}. "
            "Select whole trajectories, or use region=, start= and end= of assimilate."
        )
    of_fix = np.full(position.size, _NOT_WRITTEN)
    of_fix[:written] = np.repeat(np.arange(counts.size), counts)
    return _TrajectoryIndex(of_fix, row_size.dims[0])


def _decode_time(time: xr.Variable) -> xr.Variable:
    """Return numeric times as dates if their units allow. Dates on a model's calendar become days since 1970."""
    if time.dtype.kind in "fiu":
        time = times.decode(time)
    if time.dtype.kind == "O" and hasattr(time.values.flat[0], "calendar"):
        # A model calendar's dates may not exist, so only the elapsed time is kept.
        days = times.in_seconds(xr.Variable("fix", time.values.ravel())) / units.DAY
        return xr.Variable(time.dims, days.reshape(time.shape), {"units": "days"})
    return time


def _build_table(
    variables: Mapping[Hashable, xr.Variable],
    roles: Mapping[str, Hashable],
    position: xr.Variable,
    trajectory_index: _TrajectoryIndex,
    source: str,
) -> Table:
    """Return a table of those `variables` that have a value for each fix or each trajectory, without the padding."""
    columns = {}
    column_units = {}
    for name, variable in variables.items():
        if set(variable.dims) <= set(position.dims):
            values = variable.set_dims(dict(position.sizes)).transpose(*position.dims).values.ravel()
        elif variable.dims == (trajectory_index.dim,):
            values = variable.values[trajectory_index.of_fix]
        else:
            continue
        columns[name] = numerals.decode_bytes(pd.Series(values)).to_numpy() if values.dtype.kind in "OS" else values
        if unit := units.stated_units(variable.attrs):
            column_units[name] = unit

    table_roles = {role: name for role, name in roles.items() if name in columns}
    if "id" not in table_roles and trajectory_index.dim is not None:
        table_roles["id"] = "trajectory number"
        columns["trajectory number"] = trajectory_index.of_fix
    rows = pd.DataFrame(columns)
    if position.ndim == 2:
        position_columns = [table_roles[role] for role in POSITION_NAMES if role in table_roles]
        is_padding = rows[position_columns].isna().all(axis=1)
    else:
        is_padding = trajectory_index.of_fix == _NOT_WRITTEN
    return Table(source, rows[~is_padding], column_units, table_roles)
