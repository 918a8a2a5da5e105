"""Which of a variable's dims is member, time, level, y and x, and what to take along the first three."""

from collections.abc import Hashable
from typing import NamedTuple

import cftime
import numpy as np
import xarray as xr

from xeddy.core import times, units
from xeddy.core.grid import coordinate_values, load_coordinate
from xeddy.errors import InputError, listing
from xeddy.io.grids import conventions
from xeddy.io.grids.coordinates import is_latitude, is_longitude
from xeddy.io.grids.overrides import Overrides
from xeddy.io.notes import Notes


class Axes(NamedTuple):
    """A variable's dims by meaning. `spare` holds other dims of size 1."""

    member: Hashable | None
    time: Hashable | None
    level: Hashable | None
    y: Hashable
    x: Hashable
    spare: tuple[Hashable, ...]


def _attribute(ds: xr.Dataset, name: Hashable, key: str) -> str:
    return str(ds.variables[name].attrs.get(key, "")).lower() if name in ds.variables else ""


def _named_dim(ds: xr.Dataset, name: object, option: str) -> Hashable | None:
    """The dim that an override means, by its own name or by a coordinate's."""
    if not isinstance(name, str):
        return None
    if name not in ds.dims and name not in ds.variables:
        raise InputError(f'There is no dim or coordinate for {option}="{name}". The dims are {listing(ds.dims)}.')
    return name if name in ds.dims else next(iter(ds.variables[name].dims), None)


def is_member(ds: xr.Dataset, name: Hashable) -> bool:
    return str(name).lower() in conventions.MEMBER_DIMS or _attribute(ds, name, "standard_name") == "realization"


def _holds_dates(variable: xr.Variable) -> bool:
    if variable.dtype.kind == "O":
        return variable.size > 0 and isinstance(variable.values.flat[0], cftime.datetime)
    return variable.dtype.kind == "M" or " since " in (units.declared(variable.attrs) or "")


def is_time(ds: xr.Dataset, name: Hashable) -> bool:
    if _attribute(ds, name, "standard_name") == "forecast_reference_time" or name == "forecast_reference_time":
        return False
    return (
        str(name).lower() in conventions.TIME_DIMS
        or _attribute(ds, name, "axis") == "t"
        or _attribute(ds, name, "standard_name") == "time"
        or (name in ds.coords and _holds_dates(ds.variables[name]))
    )


def time_name(ds: xr.Dataset, dims: tuple[Hashable, ...], overrides: Overrides) -> Hashable | None:
    """The time coordinate (or bare dim) of a variable on `dims`. It may be a scalar."""
    if overrides.time is not None:
        _named_dim(ds, overrides.time, "time")
        return overrides.time
    along = [name for name, other in ds.variables.items() if other.ndim == 1 and other.dims[0] in dims]
    scalars = [name for name, other in ds.variables.items() if other.ndim == 0]
    indexed = [dim for dim in dims if dim in ds.variables]
    valid = [name for name in (*along, *scalars) if name == "valid_time"]
    if any(ds.sizes[dim] > 1 and is_time(ds, dim) for dim in indexed if valid and dim not in ds[valid[0]].dims):
        valid = []
    for group in (valid, indexed, along, dims, scalars):
        found = [name for name in group if is_time(ds, name)]
        if found:
            best = max(found, key=lambda name: (ds[name].size, str(name).lower() in conventions.TIME_DIMS))
            # A counter of steps gives way to dates on the same dim.
            dated = [
                name
                for name in along
                if ds[name].dims == ds[best].dims and is_time(ds, name) and _holds_dates(ds.variables[name])
            ]
            return best if best in dated or not dated else dated[0]
    return None


def member_name(ds: xr.Dataset, dims: tuple[Hashable, ...], overrides: Overrides) -> Hashable | None:
    """The member dim of a variable on `dims`, or else a scalar coordinate that labels its one member."""
    named = _named_dim(ds, overrides.member, "member")
    if named is not None:
        return named
    labelled = {other.dims[0] for name, other in ds.variables.items() if other.ndim == 1 and is_member(ds, name)}
    found = [dim for dim in dims if is_member(ds, dim) or dim in labelled]
    if sum(ds.sizes[dim] > 1 for dim in found) > 1:
        raise InputError(
            f"Found {len(found)} member dims, {listing(found)}. Select along all but one, "
            f"as in ds.isel({found[1]}=0), or stack them into one."
        )
    scalars = [name for name in ds.coords if ds.variables[name].ndim == 0 and is_member(ds, name)]
    return max(found, key=ds.sizes.__getitem__, default=next(iter(scalars), None))


def _vertical_coordinate(ds: xr.Dataset, dim: Hashable) -> Hashable | None:
    """The dim's own coordinate or an auxiliary one, whichever CF's attributes mark as vertical."""
    along = [name for name, other in ds.variables.items() if other.dims == (dim,)]
    for key, wanted in (("positive", ("up", "down")), ("standard_name", ("depth",)), ("axis", ("z",))):
        for name in sorted(along, key=lambda name: name != dim):
            if _attribute(ds, name, key) in wanted:
                return name
    return None


def is_level(ds: xr.Dataset, dim: Hashable) -> bool:
    return bool(conventions.LEVEL_DIM.fullmatch(str(dim).lower()) or _vertical_coordinate(ds, dim))


def horizontal_axis(ds: xr.Dataset, dim: Hashable, overrides: Overrides) -> str | None:
    """ "x", "y" or None, from the overrides, then CF metadata, then the dim's name."""
    for axis, option in (("x", "x"), ("y", "y"), ("x", "lon"), ("y", "lat")):
        name = getattr(overrides, option)
        if _named_dim(ds, name, option) == dim and ds[name].ndim == 1:
            return axis
    along = {name: other for name, other in ds.variables.items() if other.dims == (dim,)}
    for axis, is_geographic in (("x", is_longitude), ("y", is_latitude)):
        if any(is_geographic(name, other) for name, other in along.items()):
            return axis
    for axis, geographic in (("x", "longitude"), ("y", "latitude")):
        standard_names = f"projection_{axis}_coordinate", f"grid_{geographic}"
        if _attribute(ds, dim, "axis") == axis or _attribute(ds, dim, "standard_name") in standard_names:
            return axis
    lowered = str(dim).lower().partition("@")[0]
    return "x" if conventions.X_DIM.fullmatch(lowered) else "y" if conventions.Y_DIM.fullmatch(lowered) else None


def find_axes(ds: xr.Dataset, name: Hashable, overrides: Overrides) -> Axes:
    dims = ds.variables[name].dims
    member = member_name(ds, dims, overrides)
    member = member if member in dims else None
    clock = time_name(ds, dims, overrides)
    time = None if clock is None else next((dim for dim in ds[clock].dims if dim in dims), None)
    rest = [dim for dim in dims if dim not in (member, time)]
    axis = {dim: horizontal_axis(ds, dim, overrides) for dim in rest}
    level = next((dim for dim in rest if axis[dim] is None and is_level(ds, dim)), None)
    unknown_dims = [dim for dim in rest if axis[dim] is None and ds.sizes[dim] > 1]
    if level is None and overrides.level is not None and len(rest) > 2 and len(unknown_dims) == 1:
        level = unknown_dims[0]
    spare = tuple(dim for dim in rest if dim != level and ds.sizes[dim] == 1 and axis[dim] is None)
    plane = [dim for dim in rest if dim != level and dim not in spare]
    if len(plane) < 2:
        raise InputError(
            f"'{name}' has the dims {listing(dims)}, and not two horizontal ones. xeddy needs a structured "
            "grid: interpolate an unstructured mesh or scattered points onto one first."
        )
    if len(plane) > 2:
        unknown = next((dim for dim in plane if axis[dim] is None), plane[0])
        raise InputError(
            f"Cannot tell what the dim '{unknown}' of '{name}' is. If it counts members or times, say "
            f'member="{unknown}" or time="{unknown}"; if it counts levels, choose one with level=.'
        )
    if not any(axis[dim] for dim in plane):
        # Only a 2-D longitude says which dim is which; CF order is the fallback.
        sheets = (other.dims for key, other in ds.variables.items() if is_longitude(key, other))
        plane = list(next((sheet for sheet in sheets if set(sheet) == set(plane)), plane))
    elif axis[plane[0]] == "x" or axis[plane[1]] == "y":
        plane.reverse()
    return Axes(member, time, level, plane[0], plane[1], spare)


def choose_level(ds: xr.Dataset, dim: Hashable, overrides: Overrides, notes: Notes) -> int:
    """The index along a level dim: the one asked for, or else the one nearest the surface."""
    size = ds.sizes[dim]
    name = _vertical_coordinate(ds, dim) or dim
    values = coordinate_values(ds.variables[name]) if name in ds.variables else None
    stated = None if values is None else overrides.units_for(name, "depth") or units.declared(ds[name].attrs)
    scale = units.factor(stated, "m") if stated else 1.0 if "depth" in str(dim).lower() else None
    # Layers of density are labelled positive=up by MOM6, whatever their order. The lightest is on top.
    is_density = bool(stated and units.factor(stated, "kg m-3"))
    # Other positive numbers that grow upwards count from the bed.
    from_bed = values is not None and _attribute(ds, name, "positive") == "up" and values.max() > 0 <= values.min()
    from_bed = from_bed and not is_density
    depths = None if values is None or scale is None or from_bed else abs(values) * scale
    if overrides.level is not None:
        if not -size <= overrides.level < size:
            raise InputError(f"level={overrides.level} is out of range. '{dim}' has levels 0 to {size - 1}.")
        index = overrides.level % size
    elif overrides.depth is not None and (depth := abs(units.metres(overrides.depth, "depth", sign="any"))):
        index = _level_at(depth, depths, dim)
    elif from_bed and size > 1 and "depth" in f"{name} {_attribute(ds, name, 'standard_name')}".lower():
        raise InputError(f"'{name}' is a depth, but its attribute says positive=up. Choose the level, as in level=0.")
    elif values is not None and from_bed:
        index = int(np.argmax(values))
    elif str(dim).lower() in conventions.BOTTOM_UP_DIMS and (values is None or values.min() >= 0):
        index = size - 1
    else:
        index = 0 if values is None else int(np.argmin(abs(values)))
    where = f"level {index} of '{dim}'" + ("" if depths is None else f", at {depths[index]:.4g} m")
    if overrides.level is not None or overrides.depth is not None:
        notes.append(f"Using {where}.")
    elif size > 1:
        notes.tell(f"Using the level nearest the surface: {where}. Choose another depth with depth= or level=.")
    return index


def _level_at(depth: float, depths: np.ndarray | None, dim: Hashable) -> int:
    if depths is None:
        raise InputError(
            f"The levels of '{dim}' are not depths in known units, so depth= cannot choose one. "
            "Give an index, as in level=0, or interpolate to that depth first."
        )
    if depth > depths.max() + np.diff(np.sort(depths), prepend=0)[-1]:
        raise InputError(f"depth={depth:g} m is below the last level, at {depths.max():g} m. Choose a smaller one.")
    return int(np.argmin(abs(depths - depth)))


def time_values(ds: xr.Dataset, name: Hashable | None, overrides: Overrides) -> xr.Variable:
    """The decoded time axis, in the input's order."""
    if name is None:
        return xr.Variable("time", [0.0], {"units": "day"})
    variable = load_coordinate(ds[name].variable)
    time = times.decode(variable, override=overrides.units_for(name, "time"), origin=overrides.time_origin)
    return xr.Variable("time", np.atleast_1d(time.values), time.attrs)


def choose_times(time: xr.Variable, overrides: Overrides, notes: Notes) -> np.ndarray:
    """The indices of the chosen times, in order of time."""
    if not time.size:
        raise InputError("The time axis is empty. Check the selection that made it.")
    if time.isnull().any():
        raise InputError("The time axis has missing values. Drop those steps, or give them their times.")
    order = np.argsort(time.values, kind="stable")
    ordered = time[order]
    repeated = ordered[1:][ordered.values[1:] == ordered.values[:-1]]
    if repeated.size:
        raise InputError(
            f"The time axis repeats {listing(dict.fromkeys(times.labels(repeated)), 3)}. Drop the repeated "
            'times, as in ds.drop_duplicates("time"), or put them along a member dim if they are members.'
        )
    if (np.diff(order) < 0).any():
        notes.append("The times were sorted.")
    if overrides.start is None and overrides.end is None:
        return order
    return order[times.slice_between(ordered, overrides.start, overrides.end)]


def member_labels(ds: xr.Dataset, name: Hashable | None) -> np.ndarray:
    """The members' own labels where they have distinct ones, and otherwise 0, 1, 2, ..."""
    if name is None:
        return np.arange(1)
    if not ds[name].size:
        raise InputError("There are no members. Check the selection that made the Dataset.")
    labels = np.atleast_1d(load_coordinate(ds[name].variable).values)
    if labels.dtype.kind in "OUST":
        # Zarr has a specification for variable-length text only.
        labels = np.array([text.decode() if isinstance(text, bytes) else str(text) for text in labels], object)
    return labels if len(set(labels.tolist())) == labels.size else np.arange(labels.size)
