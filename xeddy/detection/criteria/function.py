"""A user's own criterion, given as a plain function of one frame."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from scipy import ndimage

from xeddy.core.catalog import Column
from xeddy.core.grid import Grid
from xeddy.detection import minima, regions
from xeddy.detection.criterion import Eddies, keep_eddies, rejection_variables
from xeddy.detection.region_boundaries import new_region_scratch
from xeddy.diagnostics.gradients import gradient_frames
from xeddy.errors import InputError

FrameFunction = Callable[[xr.Dataset], xr.DataArray | np.ndarray]

# The function gets these beside the ensemble's variables.
_DERIVED_FIELDS = ("vorticity", "strain", "okubo_weiss")


@dataclass(frozen=True)
class FunctionCriterion:
    """The criterion of a `function` that takes a (y, x) Dataset, and returns a field or a mask that marks eddies.

    The Dataset has the ensemble's variables, `vorticity`, `strain` and `okubo_weiss`. A field is negative inside
    eddies: each negative local minimum is a core, and the zero contour is its boundary. A mask is true inside eddies:
    each true region is one eddy, with its core at its innermost point.
    """

    function: FrameFunction

    outlines: ClassVar[tuple[str, ...]] = ("boundary",)
    variables: ClassVar[Mapping[str, Column]] = {"value": Column("the criterion's field at the core")}
    frame_variables: ClassVar[Mapping[str, Column]] = rejection_variables(
        edge="minima beside land or the domain's edge"
    )

    @property
    def name(self) -> str:
        """The function's name."""
        return getattr(self.function, "__name__", "function")

    def fields(self, ensemble: xr.Dataset) -> Mapping[str, xr.DataArray]:
        """Return all the ensemble's variables. `u` comes first, since the first field marks where there is data."""
        return {"u": ensemble["u"]} | {str(name): field for name, field in ensemble.data_vars.items()}

    def find(self, fields: Mapping[str, np.ndarray], grid: Grid, *, outlines: bool) -> Eddies:
        """Call the function on each frame of the (frame, y, x) fields, and return the eddies that it marks."""
        derived = {name: gradient_frames(fields["u"], fields["v"], grid, name) for name in _DERIVED_FIELDS}
        all_fields = {**derived, **fields}
        coords = _frame_coordinates(grid)
        frame_count = len(fields["u"])

        options = regions.RegionOptions(by_rotation=False, split=False, keep_outlines=outlines)
        scratch = new_region_scratch(grid.shape)
        is_candidate, patch = minima.new_scratch(grid.x.size)
        table = minima.new_core_table((frame_count, *grid.shape))
        count = 0
        shapes = regions.no_shapes()
        edge_counts = np.zeros(frame_count)
        is_kept = []
        for number in range(frame_count):
            frame = xr.Dataset({name: (("y", "x"), values[number]) for name, values in all_fields.items()}, coords)
            field, is_mask = self._evaluate(frame, grid)
            first = count
            count, _, edge_counts[number] = minima.add_minima(
                field, field, 0.0, 0.0, number, grid.periodic, is_candidate, patch, table, count
            )
            cores = table[first:count]
            vorticity = derived["vorticity"][number].astype(float)
            minima.add_vorticity(vorticity, grid.periodic, patch, cores)
            if is_mask:
                # The boundary then runs half-way between true and false cells, and the innermost core comes first.
                field = np.sign(field)
                cores[:] = cores[np.argsort(cores[:, minima.VALUE], kind="stable")]
            shapes = regions.add_regions(
                field, 0.0, vorticity, options, grid.metric.area, grid.periodic, scratch, cores, first, shapes
            )
            # A mask's region is one eddy, at its first core.
            is_first = cores[:, minima.REGION] == np.arange(len(cores))
            is_kept.append(is_first if is_mask else np.ones(len(cores), bool))
            if is_mask:
                # Each core becomes a region to itself, so that the dropped ones count in no eddy's variable `cores`.
                cores[:, minima.REGION] = np.arange(len(cores))
        eddies = regions.as_eddies(table[:count], shapes, options, grid, "value", {"rejected_edge": edge_counts})
        return keep_eddies(eddies, np.concatenate(is_kept))

    def _evaluate(self, frame: xr.Dataset, grid: Grid) -> tuple[np.ndarray, bool]:
        """Return a (y, x) field that is negative inside eddies and NaN on land, and whether it was made from a mask."""
        result = self.function(frame)
        if isinstance(result, xr.DataArray):
            result = result.transpose("y", "x", missing_dims="ignore")
        if np.shape(result) != grid.shape or np.asarray(result).dtype.kind not in "bfiu":
            raise InputError(
                f"The criterion '{self.name}' must return a (y, x) field of shape {grid.shape} that is negative, "
                f"or true, inside eddies. It returned a {type(result).__name__} of shape {np.shape(result)}."
            )
        field = np.asarray(result)
        water = np.isfinite(frame["u"].values)
        is_mask = field.dtype == bool
        if is_mask:
            # The distance is 0 outside and at least 1 inside, so this is negative inside, and lowest furthest in.
            field = 0.5 - _distance_to_outside(field & water, grid)
        return np.ascontiguousarray(np.where(water, field, np.nan), float), is_mask


def _frame_coordinates(grid: Grid) -> dict[str, Any]:
    """Return the coordinates of the Dataset that the function gets: y, x, and lon and lat where they are known."""
    coords: dict[str, Any] = {"y": grid.y, "x": grid.x}
    for name, values, axis in (("lon", grid.lon, "x"), ("lat", grid.lat, "y")):
        if values is not None:
            dims_by_ndim = {0: (), 1: (axis,), 2: ("y", "x")}
            coords[name] = (dims_by_ndim[values.ndim], values)
    return coords


def _distance_to_outside(mask: np.ndarray, grid: Grid) -> np.ndarray:
    """Return the distance, in cells, from each cell of a (y, x) mask to the nearest false cell or closed edge."""
    ny, nx = grid.shape
    wrap_y = ny // 2 if grid.periodic[0] else 0
    wrap_x = nx // 2 if grid.periodic[1] else 0
    wrapped = np.pad(mask, [(wrap_y, wrap_y), (wrap_x, wrap_x)], "wrap")
    with_false_border = np.pad(wrapped, 1)
    distance = ndimage.distance_transform_edt(with_false_border)
    first_j, first_i = wrap_y + 1, wrap_x + 1
    return distance[first_j : first_j + ny, first_i : first_i + nx]
