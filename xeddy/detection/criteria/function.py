"""A user's own criterion, as a plain function on one frame."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from scipy import ndimage

from xeddy.core import blocks
from xeddy.core.catalog import Column
from xeddy.core.grid import Grid
from xeddy.detection import minima, regions
from xeddy.detection.criterion import Eddies, keep_eddies, rejections
from xeddy.diagnostics.gradients import gradient_frames
from xeddy.errors import InputError

FrameFunction = Callable[[xr.Dataset], xr.DataArray | np.ndarray]


@dataclass(frozen=True)
class FunctionCriterion:
    """`function` takes a (y, x) Dataset and returns a field that is negative, or true, inside eddies.

    The Dataset has the ensemble's variables, `vorticity`, `strain` and `okubo_weiss`. Each negative local
    minimum is a core, and the zero contour is its boundary. A true region has one core, at its innermost point.
    """

    function: FrameFunction

    outlines: ClassVar[tuple[str, ...]] = ("boundary",)
    variables: ClassVar[Mapping[str, Column]] = {"value": Column("the criterion's field at the core")}
    frame_variables: ClassVar[Mapping[str, Column]] = rejections(edge="minima beside land or the domain's edge")

    @property
    def name(self) -> str:
        return getattr(self.function, "__name__", "function")

    def fields(self, ensemble: xr.Dataset) -> Mapping[str, xr.DataArray]:
        return {"u": ensemble["u"]} | {str(name): field for name, field in ensemble.data_vars.items()}

    def find(self, fields: Mapping[str, np.ndarray], grid: Grid, *, outlines: bool) -> Eddies:
        derived = {
            name: gradient_frames(fields["u"], fields["v"], grid, name)
            for name in ("vorticity", "strain", "okubo_weiss")
        }
        coords: dict[str, Any] = {"y": grid.y, "x": grid.x}
        for name, values, axis in (("lon", grid.lon, "x"), ("lat", grid.lat, "y")):
            coords |= {} if values is None else {name: ([(), axis, blocks.DIMS[2:]][values.ndim], values)}
        shape = fields["u"].shape
        work, table = regions.workspace(grid.shape), minima.core_table((shape[0], *grid.shape))
        flags, patch = np.zeros(grid.x.size, np.uint8), np.empty((3, 3))
        rules, shapes, count = regions.Rules(by_rotation=False, split=False, outlines=outlines), regions.no_shapes(), 0
        at_edge, is_kept = np.zeros(shape[0]), []
        for number in range(shape[0]):
            frame = xr.Dataset(
                {name: (("y", "x"), values[number]) for name, values in (derived | {**fields}).items()}, coords
            )
            field, is_region = self._field(frame, grid)
            start = count
            count, _, at_edge[number] = minima.add_minima(
                field, field, 0.0, 0.0, number, grid.periodic, flags, patch, table, count
            )
            vorticity = derived["vorticity"][number].astype(float)
            minima.add_vorticity(vorticity, grid.periodic, patch, table[start:count])
            if is_region:
                # A region's contour runs half-way between its true and false cells, and its deepest core comes first.
                field = np.sign(field)
                table[start:count] = table[start:count][np.argsort(table[start:count, minima.DEPTH], kind="stable")]
            own = table[start:count]
            shapes = regions.add_regions(
                field, 0.0, vorticity, rules, grid.metric.area, grid.periodic, work, own, start, shapes
            )
            if is_region:
                is_kept.append(own[:, minima.REGION] == np.arange(len(own)))
                own[~is_kept[-1], minima.REGION] = len(own)  # so that they do not count among its `cores`
            else:
                is_kept.append(np.ones(len(own), bool))
        eddies = regions.as_eddies(table[:count], shapes, rules, grid, "value", {"rejected_edge": at_edge})
        return keep_eddies(eddies, np.concatenate(is_kept))

    def _field(self, frame: xr.Dataset, grid: Grid) -> tuple[np.ndarray, bool]:
        result = self.function(frame)
        result = result.transpose("y", "x", missing_dims="ignore") if isinstance(result, xr.DataArray) else result
        if np.shape(result) != grid.shape or np.asarray(result).dtype.kind not in "bfiu":
            raise InputError(
                f"The criterion '{self.name}' must return a (y, x) field of shape {grid.shape} that is negative, "
                f"or true, inside eddies. It returned a {type(result).__name__} of shape {np.shape(result)}."
            )
        field, water = np.asarray(result), np.isfinite(frame["u"].values)
        is_region = field.dtype == bool
        if is_region:
            widths = [(size // 2,) * 2 if periodic else (0, 0) for size, periodic in zip(grid.shape, grid.periodic)]
            depth = ndimage.distance_transform_edt(np.pad(np.pad(field & water, widths, "wrap"), 1))
            (south, _), (west, _) = widths
            field = 0.5 - depth[south + 1 :, west + 1 :][: grid.shape[0], : grid.shape[1]]
        return np.ascontiguousarray(np.where(water, field, np.nan), float), is_region
