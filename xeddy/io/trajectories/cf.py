"""CF trajectory Datasets (2-D, contiguous ragged, indexed ragged or single) as tables."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import times, units
from xeddy.errors import InputError, listing
from xeddy.io import missing
from xeddy.io.trajectories import columns
from xeddy.io.trajectories.columns import Table

_STANDARD_NAMES = {
    "time": "time",
    "longitude": "lon",
    "latitude": "lat",
    "projection_x_coordinate": "x",
    "projection_y_coordinate": "y",
    "eastward_wind": "u_wind",
    "northward_wind": "v_wind",
}
_USUAL_FLAGS = {"lat": "POSITION_QC", "time": "TIME_QC"}
_COUNTS = ("rowsize", "row_size", "count")


def as_table(ds: xr.Dataset, source: str, named: Mapping[str, str], *, keep_all: bool = False) -> Table:
    """With `keep_all`, also the other variables that have a value for each fix or each trajectory."""
    roles = _roles(ds, source, named)
    ds = _without_bad_values(_along_one_dim(ds, roles), roles)
    position = ds.variables[roles["lon" if "lon" in roles else "x"]]
    if position.size > columns.MOST_ROWS:
        raise columns.too_many_rows(source)
    if position.ndim not in (1, 2) or any(
        not {*ds[roles[role]].dims} <= {*position.dims} for role in ("lat", "time") if role in roles
    ):
        raise InputError(f"'{source}' is gridded, and holds no trajectories. Open it with xeddy.open_ensemble.")
    owner, trajectories = _owners(ds, position, roles, source)

    def flat(variable: xr.Variable) -> np.ndarray | None:
        if {*variable.dims} <= {*position.dims}:
            return variable.set_dims(dict(position.sizes)).transpose(*position.dims).values.ravel()
        return variable.values[owner] if variable.dims == (trajectories,) else None

    rows: dict[Hashable, np.ndarray] = {}
    stated: dict[Hashable, str] = {}
    others = [name for name, own in ds.variables.items() if keep_all and own.ndim and name not in roles.values()]
    for name in (*roles.values(), *others):
        variable = ds.variables[name]
        if name == roles.get("time"):
            variable = _with_usual_dates(variable)
        if (values := flat(variable)) is not None:
            rows[name] = np.char.decode(values, errors="replace") if values.dtype.kind == "S" else values
            stated |= {name: unit} if (unit := units.declared(variable.attrs)) else {}
    roles = {role: name for role, name in roles.items() if name in rows}
    if "id" not in roles and trajectories is not None:
        rows["trajectory number"], roles["id"] = owner, "trajectory number"
    table = pd.DataFrame(rows)
    # Padding is no row of data.
    padding = table[[roles[role] for role in ("lon", "lat", "x", "y") if role in roles]].isna().all(axis=1)
    return Table(source, table[~padding if position.ndim == 2 else owner >= 0], stated, roles)


def _along_one_dim(ds: xr.Dataset, roles: dict[str, Hashable]) -> xr.Dataset:
    """Two layouts that give times and places different dims. It may add an id to `roles`."""
    if not {"time", "lon", "lat"} <= set(roles) or ds[roles["time"]].ndim != 1:
        return ds
    time, lon = ds.variables[roles["time"]], ds.variables[roles["lon"]]
    if "particle_count" in ds and lon.ndim == 1 and lon.dims != time.dims and ds["particle_count"].sum() == lon.size:
        # GNOME lists all the particles of one time after another.
        each = xr.Variable(lon.dims, np.repeat(time.values, ds["particle_count"].values.astype(int)), time.attrs)
        return ds.drop_dims(time.dims).assign({roles["time"]: each})
    if {"TIME", "LATITUDE", "LONGITUDE"} <= set(ds.dims) and ds.sizes["TIME"] == ds.sizes["LATITUDE"] == lon.size:
        # OceanSITES and Copernicus in situ have a dim for each, all of one length.
        apart = {
            name: own
            for name, own in ds.variables.items()
            if own.dims in (("LATITUDE",), ("LONGITUDE",), ("POSITION",))
        }
        ds = ds.drop_vars(list(apart)).assign({name: ("TIME", own.values, own.attrs) for name, own in apart.items()})
        if "id" not in roles and str(ds.attrs.get("platform_code", "")).strip():
            ds, roles["id"] = ds.assign(platform_code=str(ds.attrs["platform_code"])), "platform_code"
    return ds


def _without_bad_values(ds: xr.Dataset, roles: Mapping[str, Hashable]) -> xr.Dataset:
    """NaN for fills, for values out of range, and where quality flags fail."""
    cleaned = {}
    for role, name in roles.items():
        if role != "id" and ds[name].dtype.kind in "fiu":
            own = missing.without_invalid(ds.variables[name].to_base_variable(), trust_range=role != "lon")
            usual = [flag for flag in [_USUAL_FLAGS.get(role)] if flag in ds.variables]
            for flag in (ds.variables[flag] for flag in (*missing.quality_flags(ds, name), *usual)):
                if flag.dims == own.dims and (bad := missing.bad_flags(flag)):
                    own = own.copy(data=np.where(missing.is_flagged(flag.values, bad), np.nan, own.values))
            cleaned[name] = (
                own.copy(data=np.where(abs(own.values) < 1e30, own.values, np.nan)) if own.dtype.kind == "f" else own
            )
    return ds.assign(cleaned)


def _roles(ds: xr.Dataset, source: str, named: Mapping[str, str]) -> dict[str, Hashable]:
    with_units = [name for name, variable in ds.variables.items() if units.declared(variable.attrs)]
    found = columns.recognize(ds.variables, named, with_units)
    for role in columns.NAMES:
        marked = [
            name
            for name, variable in ds.variables.items()
            if _STANDARD_NAMES.get(variable.attrs.get("standard_name", "")) == role
            or (role == "id" and variable.attrs.get("cf_role") == "trajectory_id")
        ]
        if role in named and not found[role]:
            raise InputError(
                f"'{source}' has no variable for {role}=\"{named[role]}\". It has {listing(ds.variables)}."
            )
        if marked and role not in named and not set(found[role]) & set(marked):
            found[role] = sorted(marked, key=lambda name: -ds.variables[name].size)
    if not columns.has_position(found):
        raise InputError(
            f"Found no positions among {listing(ds.variables)} in '{source}'. Name them with lon= and lat=."
        )
    return {role: names[0] for role, names in found.items() if names}


def _owners(
    ds: xr.Dataset, position: xr.Variable, roles: Mapping[str, Hashable], source: str
) -> tuple[np.ndarray, Hashable | None]:
    """Each fix's index along the dim of trajectories, or -1 in space that is not yet written; and that dim."""
    if position.ndim == 2:
        along_time = ds[roles["time"]].dims if "time" in roles and ds[roles["time"]].ndim == 1 else ()
        with_ids = ds[roles["id"]].dims if "id" in roles and ds[roles["id"]].ndim == 1 else ()
        order = sorted(position.dims, key=lambda dim: (dim not in with_ids, dim in along_time or dim == "obs"))
        return np.indices(position.shape)[position.dims.index(order[0])].ravel(), order[0]
    for name, variable in ds.variables.items():
        if "instance_dimension" in variable.attrs and variable.dims == position.dims:
            dim = variable.attrs["instance_dimension"]
            if ((variable < 0) | (variable >= ds.sizes.get(dim, np.inf))).any():
                raise InputError(f"'{name}' in '{source}' points past the dim '{dim}'. It must count from 0.")
            return np.nan_to_num(variable.values, nan=-1).astype(int), dim
        if (
            variable.ndim == 1
            and variable.dims != position.dims
            and ("sample_dimension" in variable.attrs or str(name).lower() in _COUNTS)
        ):
            counts = np.nan_to_num(variable.values).astype(int)
            unwritten = position.size - counts.sum()
            if unwritten < 0 or position[counts.sum() :].notnull().any():
                raise InputError(
                    f"'{name}' in '{source}' counts {counts.sum()} fixes, but there are {position.size}. "
                    "Select whole trajectories, or use region=, start= and end= of assimilate."
                )
            return np.repeat([*range(variable.size), -1], [*counts, unwritten]), variable.dims[0]
    if "id" in roles and ds[roles["id"]].size > 1 and ds[roles["id"]].dims != position.dims:
        raise InputError(f"'{source}' has several trajectories, but no row sizes or index to tell their fixes apart.")
    return np.zeros(position.size, int), ds[roles["id"]].dims[0] if "id" in roles and ds[roles["id"]].shape == (
        1,
    ) else None


def _with_usual_dates(time: xr.Variable) -> xr.Variable:
    time = times.decode(time) if time.dtype.kind in "fiu" else time
    if time.dtype.kind == "O" and hasattr(time.values.flat[0], "calendar"):
        # A model calendar's dates may not exist, so only the elapsed time is kept.
        days = times.in_seconds(xr.Variable("fix", time.values.ravel())) / units.DAY
        return xr.Variable(time.dims, days.reshape(time.shape), {"units": "days"})
    return time
