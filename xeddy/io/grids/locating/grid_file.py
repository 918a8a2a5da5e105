"""Takes coordinates, cell sizes and the land mask from a model's grid file."""

from collections.abc import Hashable

import xarray as xr

from xeddy.errors import InputError
from xeddy.io.grids import conventions
from xeddy.io.grids.dims import horizontal_axis, is_level
from xeddy.io.grids.overrides import Overrides
from xeddy.io.grids.records import FieldsAndAxes
from xeddy.io.notes import Notes

_USEFUL_NAMES = {
    "longitude",
    "latitude",
    *conventions.CENTRE_COORDINATES,
    *conventions.CORNER_COORDINATES,
    *conventions.PLANE_COORDINATES["x"],
    *conventions.PLANE_COORDINATES["y"],
    *conventions.ALL_MASKS,
    *(name for sides in conventions.CELL_SIDES for name in (sides.dx, sides.dy)),
}


def variables_from_grid_file(
    grid: xr.Dataset, ds: xr.Dataset, fields: FieldsAndAxes, overrides: Overrides, notes: Notes
) -> dict[Hashable, xr.Variable]:
    """Return the useful variables of the grid file by name, unread and on the dims of the data in `ds`."""
    named = {name for name in (overrides.lon, overrides.lat, overrides.mask) if isinstance(name, str)}
    names = [name for name in grid.variables if str(name).lower() in _USEFUL_NAMES or name in named]
    if overrides.depth is not None:
        names += [name for name in conventions.SEABEDS if name in grid.variables and name not in ds.variables]
    centres = [grid.variables[name] for name in names if str(name).lower() in conventions.CENTRE_COORDINATES]
    if not centres:
        names += [
            name for name in conventions.COORDINATES_OF_ANY_POINT if name in grid.variables and name not in ds.variables
        ]
    centre_dims = next((set(centre.dims) for centre in centres if centre.ndim > 1), None)
    axis_of = {dim: horizontal_axis(grid, dim, named_by_option={}) for dim in grid.dims}

    taken = {}
    for name in names:
        variable = grid.variables[name]
        dims_not_in_data = {dim for dim in variable.dims if axis_of[dim] and dim not in ds.dims}
        # What lies on other points than the data or the centres would be half a cell off.
        if centre_dims is not None and name not in named and not dims_not_in_data <= centre_dims:
            continue
        data_dims = _match_dims(grid, name, axis_of, ds, fields)
        if data_dims:
            variable = variable.isel({dim: 0 for dim in variable.dims if dim not in data_dims}).to_base_variable()
            variable.dims = tuple(data_dims.values())
            taken[name] = variable
    if not taken:
        raise InputError("The grid file holds no coordinates, cell sizes or mask that xeddy knows. Check grid=.")
    notes.append(f"From the grid file: {', '.join(map(str, taken))}.")
    return taken


def _match_dims(
    grid: xr.Dataset, name: Hashable, axis_of: dict[Hashable, str | None], ds: xr.Dataset, fields: FieldsAndAxes
) -> dict[Hashable, Hashable]:
    """Return the data's dim for each horizontal or level dim of the grid file's variable `name`.

    `axis_of` has "x", "y" or None for each dim of the grid file.
    """
    level_dim = fields.primary_axes.level
    data_dims = {}
    for dim, size in grid.variables[name].sizes.items():
        axis = axis_of[dim]
        if axis:
            keeps_name = dim in ds.dims or conventions.GRID_ONLY_DIM.fullmatch(str(dim))
            data_dims[dim] = dim if keeps_name else _centre_dim(fields, axis)
            if ds.sizes.get(data_dims[dim], size) != size:
                raise InputError(
                    f"'{name}' in the grid file has {size} points along '{dim}', and the data has "
                    f"{ds.sizes[data_dims[dim]]}. Give the grid file of this very domain, cut in the same way."
                )
        elif size > 1 and is_level(grid, dim):
            has_same_levels = level_dim is not None and ds.sizes[level_dim] == size
            data_dims[dim] = level_dim if has_same_levels else dim
    return data_dims


def _centre_dim(fields: FieldsAndAxes, axis: str) -> Hashable:
    """Return the data's dim of the cell centres along "x" or "y".

    A height lies on the centres. On a C-grid without one, u has the centres' y dim and v has their x dim.
    """
    if "ssh" in fields.axes:
        axes = fields.axes["ssh"]
    elif axis == "x" and "v" in fields.axes:
        axes = fields.axes["v"]
    else:
        axes = fields.primary_axes
    return axes.x if axis == "x" else axes.y
