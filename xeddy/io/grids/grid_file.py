"""Takes coordinates, cell sizes and the land mask from a model's grid file."""

from collections.abc import Hashable, Mapping

import xarray as xr

from xeddy.errors import InputError
from xeddy.io.files import open_file
from xeddy.io.grids import conventions
from xeddy.io.grids.axes import Axes, horizontal_axis, is_level
from xeddy.io.grids.overrides import Overrides
from xeddy.io.notes import Notes

_WANTED = {
    *conventions.CENTRE_COORDINATES,
    *conventions.CORNER_COORDINATES,
    *conventions.WATER_MASKS,
    *conventions.LAND_MASKS,
    *conventions.PLAIN_MASKS,
    *(name for model in conventions.CELL_SIDES for name in (model.dx, model.dy)),
    "x_rho",
    "y_rho",
    "longitude",
    "latitude",
}


def is_grid_file(ds: xr.Dataset) -> bool:
    """Whether `ds` has cell sizes or a mask, and no field that changes in time."""
    names = {str(name).lower() for name in ds.variables}
    describes = any(model.dx in names for model in conventions.CELL_SIDES) or bool(names & {*conventions.WATER_MASKS})
    return describes and all(ds.sizes.get(dim, 1) == 1 for dim in conventions.TIME_DIMS) and "ocean_time" not in ds.dims


def with_grid_file(ds: xr.Dataset, axes: Mapping[str, Axes], overrides: Overrides, notes: Notes) -> xr.Dataset:
    """`ds` with the grid file's variables on its own dims."""
    grid = overrides.grid if isinstance(overrides.grid, xr.Dataset) else open_file(str(overrides.grid))
    first = next(iter(axes.values()))
    centre = {"y": axes.get("ssh", first).y, "x": axes.get("ssh", axes.get("v", first)).x}
    named = {name for name in (overrides.lon, overrides.lat, overrides.mask) if isinstance(name, str)}
    names = [name for name in grid.variables if str(name).lower() in _WANTED or name in named]
    if not any(str(name).lower() in conventions.CENTRE_COORDINATES for name in names):
        names += [name for name in ("nav_lon", "nav_lat") if name in grid.variables and name not in ds.variables]
    centres = [
        grid[name].dims for name in names if str(name).lower() in conventions.CENTRE_COORDINATES and grid[name].ndim > 1
    ]
    taken = {}
    for name in names:
        variable = grid.variables[name]
        foreign = [dim for dim in variable.dims if dim not in ds.dims and horizontal_axis(grid, dim, Overrides())]
        # What lies on other points than the data or the centres would be half a cell off.
        if centres and name not in named and not set(foreign) <= set(centres[0]):
            continue
        dims: dict[Hashable, Hashable] = {}
        for dim, size in variable.sizes.items():
            axis = horizontal_axis(grid, dim, Overrides())
            if axis:
                dims[dim] = dim if dim in ds.dims or "_rho" in str(dim) else centre[axis]
                if ds.sizes.get(dims[dim], size) != size:
                    raise InputError(
                        f"'{name}' in the grid file has {size} points along '{dim}', and the data has "
                        f"{ds.sizes[dims[dim]]}. Give the grid file of this very domain, cut in the same way."
                    )
            elif is_level(grid, dim) and size > 1:
                dims[dim] = first.level if first.level and ds.sizes[first.level] == size else dim
        variable = variable.isel({dim: 0 for dim in variable.dims if dim not in dims}).copy(deep=False)
        variable = variable.to_base_variable()
        variable.dims = tuple(dims.values())
        if variable.ndim:
            taken[name] = variable
    if not taken:
        raise InputError("The grid file holds no coordinates, cell sizes or mask that xeddy knows. Check grid=.")
    notes.append(f"From the grid file: {', '.join(map(str, taken))}.")
    return ds.drop_vars([name for name in taken if name in ds.variables]).assign_coords(taken)
