"""Tells which of a variable's dims is member, time, level, y and x, and reads the times and the members' labels."""

from collections.abc import Hashable
from typing import NamedTuple

import cftime
import numpy as np
import xarray as xr

from xeddy.core import times, units
from xeddy.core.grid_coordinates import load_coordinate
from xeddy.errors import InputError, quote_names
from xeddy.io.grids import conventions
from xeddy.io.grids.coordinates import Plane, is_latitude, is_longitude, name_in_file
from xeddy.io.grids.overrides import Overrides

Dims = tuple[Hashable, ...]

_AXIS_OF_OPTION = {"x": "x", "y": "y", "lon": "x", "lat": "y"}
_STANDARD_NAMES_OF_AXIS = {
    "x": ("projection_x_coordinate", "grid_longitude"),
    "y": ("projection_y_coordinate", "grid_latitude"),
}
# CF marks a vertical coordinate by any of these attributes, of which the first is the surest.
_VERTICAL_MARKS = {"positive": ("up", "down"), "standard_name": ("depth",), "axis": ("z",)}


class VariableAxes(NamedTuple):
    """The dims of one variable, by what they mean. A dim that the variable lacks is None."""

    member: Hashable | None
    time: Hashable | None
    level: Hashable | None
    y: Hashable
    x: Hashable
    spare: Dims  # any other dims, all of which have size 1
    # The names under which the Dataset holds the members' labels and the times. Either may be a scalar or a bare dim.
    member_coordinate: Hashable | None
    time_coordinate: Hashable | None

    @property
    def plane(self) -> Plane:
        """The y dim and the x dim."""
        return self.y, self.x


class AxisHints(NamedTuple):
    """What the user said about the axes of a Dataset."""

    member: str | None  # the name of the member dim, or of a coordinate on it
    time: str | None  # the name of the time coordinate
    horizontal: dict[str, str]  # the name given for each of the options x, y, lon and lat that was used
    has_levels: bool  # whether a level was chosen by its index, so that a dim of unknown meaning may count levels


def find_axes(ds: xr.Dataset, name: Hashable, hints: AxisHints) -> VariableAxes:
    """Say what each dim of the variable `name` means, and refuse a variable that is not on a structured grid."""
    dims = ds.variables[name].dims
    member_coordinate = find_member_coordinate(ds, dims, hints.member)
    member_dim = member_coordinate if member_coordinate in dims else None
    time_coordinate = find_time_coordinate(ds, dims, hints.time)
    time_dims = () if time_coordinate is None else variable_or_index(ds, time_coordinate).dims
    time_dim = next((dim for dim in time_dims if dim in dims), None)

    remaining = [dim for dim in dims if dim not in (member_dim, time_dim)]
    axis_of = {dim: horizontal_axis(ds, dim, hints.horizontal) for dim in remaining}
    unknown = [dim for dim in remaining if axis_of[dim] is None]
    level_dim = next((dim for dim in unknown if is_level(ds, dim)), None)
    long_unknown = [dim for dim in unknown if ds.sizes[dim] > 1]
    if level_dim is None and hints.has_levels:
        # The user chose a level by its index, so one extra dim of unknown meaning must be the levels.
        has_extra_dim = len(remaining) > 2
        if has_extra_dim and len(long_unknown) == 1:
            level_dim = long_unknown[0]
    spare = tuple(dim for dim in unknown if dim != level_dim and ds.sizes[dim] == 1)

    horizontal = {dim: axis for dim, axis in axis_of.items() if dim != level_dim and dim not in spare}
    y_dim, x_dim = _order_plane(ds, name, horizontal)
    return VariableAxes(member_dim, time_dim, level_dim, y_dim, x_dim, spare, member_coordinate, time_coordinate)


def _order_plane(ds: xr.Dataset, name: Hashable, axis_of: dict[Hashable, str | None]) -> Plane:
    """Return the y dim and the x dim of a variable. `axis_of` has "x", "y" or None for each dim that is left."""
    if len(axis_of) < 2:
        raise InputError(
            f"'{name}' has the dims {quote_names(ds.variables[name].dims)}, and not two horizontal ones. xeddy needs a "
            "structured grid: interpolate an unstructured mesh or scattered points onto one first."
        )
    if len(axis_of) > 2:
        unknown = [dim for dim, axis in axis_of.items() if axis is None] or list(axis_of)
        raise InputError(
            f"Cannot tell what the dim '{unknown[0]}' of '{name}' is. If it counts members or times, say "
            f'member="{unknown[0]}" or time="{unknown[0]}"; if it counts levels, choose one with level=.'
        )
    first, second = axis_of
    if axis_of[first] == "x" or axis_of[second] == "y":
        return second, first
    if axis_of[first] is None and axis_of[second] is None:
        # Only the order of a 2-D longitude can say which dim is which. Without one, CF's order is assumed.
        for other_name, other in ds.variables.items():
            if set(other.dims) == {first, second} and is_longitude(other_name, other):
                return other.dims[0], other.dims[1]
    return first, second


def variable_or_index(ds: xr.Dataset, name: Hashable) -> xr.Variable:
    """Return the variable `name`, or the indices 0, 1, 2, ... along a dim of that name that has no coordinate."""
    return ds.variables[name] if name in ds.variables else ds[name].variable


def text_attribute(ds: xr.Dataset, name: Hashable, key: str) -> str:
    """Return an attribute of the variable `name` in lower case. It is empty if either of them does not exist."""
    return str(ds.variables[name].attrs.get(key, "")).lower() if name in ds.variables else ""


def _dim_named_by(ds: xr.Dataset, option: str, name: str) -> Hashable | None:
    """Return the dim that an override such as member="run" means, by the dim's own name or by a coordinate's.

    It is None if the name is that of a scalar. A name that the Dataset lacks is refused.
    """
    if name in ds.dims:
        return name
    if name not in ds.variables:
        raise InputError(f'There is no dim or coordinate for {option}="{name}". The dims are {quote_names(ds.dims)}.')
    return next(iter(ds.variables[name].dims), None)


# Members


def find_member_coordinate(ds: xr.Dataset, dims: Dims, named: str | None) -> Hashable | None:
    """Return the member dim of a variable on `dims`, or else a scalar coordinate that labels its one member.

    `named` is the user's `member=`. It decides the matter, unless it names a scalar, which has no dim.
    """
    named_dim = None if named is None else _dim_named_by(ds, "member", named)
    if named_dim is not None:
        return named_dim
    labelled_dims = {
        variable.dims[0] for name, variable in ds.variables.items() if len(variable.dims) == 1 and _is_member(ds, name)
    }
    member_dims = [dim for dim in dims if _is_member(ds, dim) or dim in labelled_dims]
    if len([dim for dim in member_dims if ds.sizes[dim] > 1]) > 1:
        raise InputError(
            f"Found {len(member_dims)} member dims, {quote_names(member_dims)}. Select along all but one, "
            f"as in ds.isel({member_dims[1]}=0), or stack them into one."
        )
    if member_dims:
        return max(member_dims, key=lambda dim: ds.sizes[dim])
    return next((name for name in ds.coords if not ds.variables[name].dims and _is_member(ds, name)), None)


def _is_member(ds: xr.Dataset, name: Hashable) -> bool:
    """Say whether a dim or a variable counts the members of an ensemble."""
    return str(name).lower() in conventions.MEMBER_DIMS or text_attribute(ds, name, "standard_name") == "realization"


def read_member_labels(ds: xr.Dataset, coordinate: Hashable | None) -> np.ndarray:
    """Return the labels in `coordinate` if they are distinct, and otherwise 0, 1, 2, ... for as many members."""
    if coordinate is None:
        return np.arange(1)
    variable = variable_or_index(ds, coordinate)
    if not variable.size:
        raise InputError("There are no members. Check the selection that made the Dataset.")
    labels = np.atleast_1d(load_coordinate(variable).values)
    if labels.dtype.kind in "OUST":
        # Zarr has a specification for variable-length text only.
        labels = np.array([text.decode() if isinstance(text, bytes) else str(text) for text in labels], object)
    return labels if len(set(labels.tolist())) == labels.size else np.arange(labels.size)


# Times


def find_time_coordinate(ds: xr.Dataset, dims: Dims, named: str | None) -> Hashable | None:
    """Return the name of the times of a variable on `dims`: a 1-D coordinate, a bare dim or a scalar.

    `named` is the user's `time=`, which comes first.
    """
    if named is not None:
        _dim_named_by(ds, "time", named)  # This refuses a name that the Dataset lacks.
        return named
    along_dims = [name for name, other in ds.variables.items() if len(other.dims) == 1 and other.dims[0] in dims]
    scalars = [name for name, other in ds.variables.items() if not other.dims]
    indexed_dims = [dim for dim in dims if dim in ds.variables]
    valid_times: list[Hashable] = []
    if "valid_time" in (*along_dims, *scalars):
        # A forecast's valid time is its time, unless the variable also runs along another time dim.
        other_dims = [dim for dim in indexed_dims if dim not in ds.variables["valid_time"].dims]
        if not any(ds.sizes[dim] > 1 and is_time(ds, dim) for dim in other_dims):
            valid_times.append("valid_time")
    # The first of these groups that holds a time wins: a forecast's valid time, the dims with a coordinate of their
    # own name, any 1-D variable along the dims, bare dims, and last the scalars.
    for names in (valid_times, indexed_dims, along_dims, dims, scalars):
        candidates = [name for name in names if is_time(ds, name)]
        if candidates:
            return _best_time_coordinate(ds, candidates, along_dims)
    return None


def _best_time_coordinate(ds: xr.Dataset, candidates: list[Hashable], along_dims: list[Hashable]) -> Hashable:
    """Return the one of `candidates` with the most elements, and of equals one with a usual name for time.

    If that holds no dates, as a count of the model's steps does not, a time on the same dim that does is preferred.
    """
    best = max(
        candidates, key=lambda name: (variable_or_index(ds, name).size, str(name).lower() in conventions.TIME_DIMS)
    )
    best_dims = variable_or_index(ds, best).dims
    with_dates = [
        name
        for name in along_dims
        if ds.variables[name].dims == best_dims and is_time(ds, name) and holds_dates(ds.variables[name])
    ]
    return with_dates[0] if with_dates and best not in with_dates else best


def is_time(ds: xr.Dataset, name: Hashable) -> bool:
    """Say whether a dim or a variable is a time at which fields hold. The start of a forecast is not one."""
    standard_name = text_attribute(ds, name, "standard_name")
    if "forecast_reference_time" in (name, standard_name):
        return False
    return (
        str(name).lower() in conventions.TIME_DIMS
        or text_attribute(ds, name, "axis") == "t"
        or standard_name == "time"
        or (name in ds.coords and holds_dates(ds.variables[name]))
    )


def holds_dates(variable: xr.Variable) -> bool:
    """Say whether a variable holds dates, decoded or as numbers since an epoch."""
    if variable.dtype.kind == "O":
        return variable.size > 0 and isinstance(variable.values.flat[0], cftime.datetime)
    return variable.dtype.kind == "M" or " since " in (units.stated_units(variable.attrs) or "")


def read_times(ds: xr.Dataset, coordinate: Hashable | None, overrides: Overrides) -> xr.Variable:
    """Return the decoded times in `coordinate` on the dim "time", in the input's order. Without any, that is day 0."""
    if coordinate is None:
        return xr.Variable("time", [0.0], {"units": "day"})
    stored = load_coordinate(variable_or_index(ds, coordinate))
    time = times.decode(stored, override=overrides.units_for(coordinate, "time"), origin=overrides.time_origin)
    return xr.Variable("time", np.atleast_1d(time.values), time.attrs)


# Levels and horizontal axes


def vertical_coordinate(ds: xr.Dataset, dim: Hashable) -> Hashable | None:
    """Return the name of the 1-D variable on `dim` that CF's attributes mark as vertical. The dim's own comes first."""
    along_dim = [name for name, variable in ds.variables.items() if variable.dims == (dim,)]
    along_dim.sort(key=lambda name: name != dim)
    for key, marks in _VERTICAL_MARKS.items():
        for name in along_dim:
            if text_attribute(ds, name, key) in marks:
                return name
    return None


def is_level(ds: xr.Dataset, dim: Hashable) -> bool:
    """Say whether a dim counts levels, by its name or by a vertical coordinate on it."""
    return bool(conventions.LEVEL_DIM.fullmatch(str(dim).lower()) or vertical_coordinate(ds, dim))


def scalar_levels(ds: xr.Dataset) -> list[Hashable]:
    """Return the names of the scalar coordinates that state a level, such as `ds.sel(depth=1000)` leaves."""
    return [
        name
        for name, coordinate in ds.coords.variables.items()
        if not coordinate.ndim
        and coordinate.dtype.kind in "fiu"
        and (
            conventions.LEVEL_DIM.fullmatch(str(name).lower())
            or any(text_attribute(ds, name, key) in marks for key, marks in _VERTICAL_MARKS.items())
        )
    ]


def horizontal_axis(ds: xr.Dataset, dim: Hashable, named_by_option: dict[str, str]) -> str | None:
    """Return "x" or "y" for a horizontal dim, and None for any other.

    The user's word comes first: `named_by_option` is `AxisHints.horizontal`. Then come CF's attributes, and last the
    dim's name.
    """
    for option, name in named_by_option.items():
        if _dim_named_by(ds, option, name) == dim and variable_or_index(ds, name).ndim == 1:
            return _AXIS_OF_OPTION[option]
    along_dim = {name: variable for name, variable in ds.variables.items() if variable.dims == (dim,)}
    if any(is_longitude(name, variable) for name, variable in along_dim.items()):
        return "x"
    if any(is_latitude(name, variable) for name, variable in along_dim.items()):
        return "y"
    for axis, standard_names in _STANDARD_NAMES_OF_AXIS.items():
        if text_attribute(ds, dim, "axis") == axis or text_attribute(ds, dim, "standard_name") in standard_names:
            return axis
    # Joining files may have renamed the dim, and only its first name says what it is.
    dim_name = str(name_in_file(dim)).lower()
    if conventions.X_DIM.fullmatch(dim_name):
        return "x"
    if conventions.Y_DIM.fullmatch(dim_name):
        return "y"
    return None
