"""`Reading`, the result of the reader: a standard ensemble, and the way back to the input's own dims.

A frame is the field of one member at one time. `grids/__init__.py` defines the standard grid and a halo.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xeddy.io.grids.geometry import Axis, Geometry
from xeddy.io.lazy import as_indexer


@dataclass(frozen=True, eq=False)
class Reading:
    """A lazy standard ensemble, and what is needed to put a result back on the Dataset that it came from."""

    ensemble: xr.Dataset
    original: xr.Dataset
    original_dims: dict[str, Hashable | None]  # the input's dim for each of member, time, y and x, if it has one
    original_order: tuple[Hashable, ...]  # the order of the input's dims
    time_indices: np.ndarray  # the input's index of each of the ensemble's times
    geometry: Geometry

    def restore(self, field: xr.DataArray) -> xr.DataArray:
        """Return a (member, time, y, x) field on the input's own dims and coordinates, in the input's order."""
        selection = self._selection_of_frames()
        for name, axis in (("y", self.geometry.y), ("x", self.geometry.x)):
            input_size = self.original.sizes[self.original_dims[name]]
            selection[name] = as_indexer(_standard_indices(axis, input_size))
        selected = field.variable.isel(selection)
        dims = [self.original_dims[str(name)] for name in selected.dims]
        attrs = {key: value for key, value in field.attrs.items() if key != "grid_mapping"}
        variable = xr.Variable(dims, selected.data, attrs)
        variable = variable.transpose(*(dim for dim in self.original_order if dim in dims))
        coords = {name: coord.variable for name, coord in self.original.coords.items() if set(coord.dims) <= set(dims)}
        return xr.DataArray(self._chunked_like_input(variable), coords, name=field.name)

    def restore_frames(self, values: xr.Variable) -> xr.Variable:
        """Return a (member, time) variable on the input's own dims, in the input's order of times."""
        selected = values.isel(self._selection_of_frames())
        dims = [self.original_dims[str(name)] for name in selected.dims]
        return xr.Variable(dims, selected.data, selected.attrs)

    def _selection_of_frames(self) -> dict[str, Any]:
        """Return the selection that undoes the sorting of times, and drops a member or time dim that was added."""
        selection: dict[str, Any] = {"time": as_indexer(np.argsort(self.time_indices))}
        for name in ("member", "time"):
            if self.original_dims[name] is None:
                selection[name] = 0
        return selection

    def _chunked_like_input(self, variable: xr.Variable) -> xr.Variable:
        """Give a restored variable the horizontal chunks of the input, if the input has any."""
        plane = (self.original_dims["y"], self.original_dims["x"])
        for original in self.original.data_vars.variables.values():
            if original.chunks is not None and set(variable.dims) <= set(original.dims):
                return variable.chunk({dim: original.chunksizes[dim] for dim in plane})
        return variable


def _standard_indices(axis: Axis, input_size: int) -> np.ndarray:
    """Return, for each cell along the input's dim, the index of that cell on the standard axis."""
    standard_size = axis.source.size
    indices = np.full(input_size, -1)
    indices[axis.source] = np.arange(standard_size)
    # What was dropped is a halo, which repeats the cell one period away.
    for halo in np.flatnonzero(indices < 0):
        repeated = halo + standard_size if halo < input_size // 2 else halo - standard_size
        indices[halo] = indices[repeated]
    return indices
