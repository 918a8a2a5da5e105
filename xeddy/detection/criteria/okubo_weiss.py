"""The Okubo-Weiss criterion."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import xarray as xr
from dask.graph_manipulation import bind

from xeddy.core import blocks, units
from xeddy.core.catalog import Column
from xeddy.core.grid import Grid, Metric
from xeddy.detection import minima, regions
from xeddy.detection.criterion import Eddies, keep_eddies, rejections
from xeddy.diagnostics.gradients import fill_deformation, gradient_frames
from xeddy.errors import InputError
from xeddy.kernels.compiled import kernel, leaf_kernel, summing_kernel
from xeddy.kernels.stencil import Periodic

# Rounding alone gives a pure shear or a uniform flow minima, and a sigma small enough to admit them.
_ROUNDING = 1e-5


@dataclass(frozen=True)
class OkuboWeiss:
    """Cores are local minima of W = strain^2 - vorticity^2 below `threshold * sigma`.

    The boundary is the contour of that level around the core (Okubo 1970; Weiss 1991). It holds water that
    turns one way only. Several cores may share it, and then each has its whole area.

    Parameters
    ----------
    threshold
        The level in units of `sigma`. It is negative.
    sigma
        "snapshot" for the area-weighted spatial standard deviation of W in that member at that time,
        "pooled" for that of the whole Dataset (which reads it twice), a number in s^-2, or a DataArray
        on the ensemble's coordinates.
    min_radius
        Smaller eddies are left out.
    split
        Give each core its own part of a shared boundary: the cells from which W falls towards it.

    Examples
    --------
    >>> import xeddy
    >>> eddies = xeddy.tutorial.ensemble().eddy.identify(xeddy.OkuboWeiss(threshold=-0.5))
    >>> bool(eddies.okubo_weiss.max() < 0)
    True
    """

    threshold: float = -0.2
    sigma: str | float | xr.DataArray = "snapshot"
    min_radius: units.Length | None = None
    split: bool = False

    name: ClassVar[str] = "okubo_weiss"
    outlines: ClassVar[tuple[str, ...]] = ("boundary",)
    variables: ClassVar[Mapping[str, Column]] = {"okubo_weiss": Column("Okubo-Weiss parameter at the core", "s-2")}
    frame_variables: ClassVar[Mapping[str, Column]] = {
        "sigma": Column("scale of the Okubo-Weiss threshold (its mean, if it varies in space)", "s-2"),
        **rejections(
            weak="minima of OW above the threshold",
            edge="minima beside land or the domain's edge",
            small="eddies smaller than min_radius",
        ),
    }

    def __post_init__(self) -> None:
        if not isinstance(self.threshold, numbers.Real) or not -np.inf < self.threshold < 0:
            raise InputError(
                f"threshold must be negative, since rotation makes OW negative, but is {self.threshold!r}. "
                "The usual value is -0.2."
            )
        if isinstance(self.sigma, str) and self.sigma not in ("snapshot", "pooled"):
            raise InputError(f'sigma must be "snapshot", "pooled", a number or a DataArray, but is {self.sigma!r}.')
        if not isinstance(self.sigma, str | xr.DataArray):
            units.quantity(self.sigma, "s-2", "sigma", example="1e-11")
        if self.min_radius is not None:
            units.metres(self.min_radius, "min_radius", sign="non-negative")
        if self.split not in (True, False):
            raise InputError(f"split must be True or False, but is {self.split!r}.")

    def fields(self, ensemble: xr.Dataset) -> Mapping[str, xr.DataArray]:
        u, v = ensemble["u"], ensemble["v"]
        units.metres(
            self.min_radius or 0, "min_radius", sign="non-negative", cell=Grid.from_dataset(ensemble).cell_size
        )
        if isinstance(self.sigma, xr.DataArray):
            return {"u": u, "v": v, "sigma": _on_ensemble(self.sigma, ensemble)}
        if self.sigma == "snapshot":
            return {"u": u, "v": v}
        if self.sigma != "pooled":
            return {"u": u, "v": v, "sigma": xr.DataArray(float(self.sigma))}
        sigma = pooled_sigma(ensemble)
        # A copy of the graph that waits for sigma. Sharing the first pass would keep every chunk in memory.
        u_again, v_again = bind((u.data, v.data), sigma.data)
        return {"u": u.copy(data=u_again), "v": v.copy(data=v_again), "sigma": sigma}

    def find(self, fields: Mapping[str, np.ndarray], grid: Grid, *, outlines: bool) -> Eddies:
        sigma = np.array(fields["sigma"], float) if "sigma" in fields else np.empty((0, 1, 1))
        if (sigma < 0).any():
            raise InputError("sigma has negative values. It is a standard deviation; the sign belongs to threshold.")
        rules = regions.Rules(by_rotation=True, split=bool(self.split), outlines=outlines)
        found = _scan(fields["u"], fields["v"], sigma, float(self.threshold), grid.metric, grid.periodic, rules)
        is_small = np.zeros(len(found.table), bool)
        if self.min_radius is not None:
            least = units.metres(self.min_radius, "min_radius", sign="non-negative")
            is_small = found.table[:, minima.AREA] < np.pi * least**2
        small = np.bincount(found.table[is_small, minima.FRAME].astype(int), minlength=len(found.sigma))
        frame_values = dict(zip(self.frame_variables, (found.sigma, found.weak, found.at_edge, small), strict=True))
        eddies = regions.as_eddies(found.table, found.shapes, rules, grid, "okubo_weiss", frame_values)
        return keep_eddies(eddies, ~is_small) if is_small.any() else eddies


def pooled_sigma(ensemble: xr.Dataset) -> xr.DataArray:
    """The lazy area-weighted standard deviation of OW over all members, times and cells."""
    grid = blocks.share(Grid.from_dataset(ensemble))
    results = blocks.apply_per_block(_block_moments, [ensemble["u"].data, ensemble["v"].data], grid)
    weight, first, second = blocks.field_from(results, 0, float, (1, 3)).sum(axis=(0, 1, 2))
    weight = np.maximum(weight, 1e-300)
    return xr.DataArray(np.sqrt(np.maximum(second / weight - (first / weight) ** 2, 0)))


def _block_moments(u: np.ndarray, v: np.ndarray, grid: Grid) -> tuple[np.ndarray]:
    frames = gradient_frames(blocks.as_frames(u), blocks.as_frames(v), grid, "okubo_weiss")
    moments = [_moments(frame.astype(float), grid.metric.area) for frame in frames]
    return (np.reshape(moments, (*u.shape[:2], 1, 3)),)


def _on_ensemble(sigma: xr.DataArray, ensemble: xr.Dataset) -> xr.DataArray:
    """`sigma` on the standard dims, in the ensemble's order."""
    renames = {
        dim: axis for dim in sigma.dims for axis, stem in (("y", "lat"), ("x", "lon")) if str(dim).startswith(stem)
    }
    sigma = sigma.reset_coords(drop=True).rename(renames)
    if "x" in sigma.indexes and ensemble["x"].attrs.get("units") == "degrees_east":
        west = float(ensemble["x"][0]) - 1e-6
        sigma = sigma.assign_coords(x=west + (sigma["x"].astype(float) - west) % 360)
    for dim in sigma.dims:
        try:
            if dim in sigma.indexes:
                near = {"method": "nearest", "tolerance": 1e-4} if dim in ("x", "y") else {}
                sigma = sigma.sortby(dim).sel({dim: ensemble[dim].values}, **near)  # type: ignore[arg-type]
            if dim not in blocks.DIMS or sigma.sizes[dim] != ensemble.sizes[dim]:
                raise KeyError(dim)
        except KeyError as error:
            raise InputError(
                f"sigma does not match the ensemble along '{dim}'. Build it on the coordinates of "
                "ds.eddy.standardize()."
            ) from error
    return sigma


@summing_kernel
def _moments(field: np.ndarray, area: np.ndarray) -> tuple[float, float, float]:
    """The area of the valid cells, and the area-weighted sums of the field and of its square."""
    field, area = field.reshape(-1), area.reshape(-1)
    weight = first = second = 0.0
    for k in range(field.size):
        valid = field[k] == field[k]
        value, share = field[k] if valid else 0.0, area[k] if valid else 0.0
        weight, first, second = weight + share, first + share * value, second + share * value * value
    return weight, first, second


class _Scan(NamedTuple):
    table: np.ndarray  # as in `regions`
    shapes: regions.Shapes
    sigma: np.ndarray  # this and the counts of rejected minima are for each frame
    weak: np.ndarray
    at_edge: np.ndarray


@kernel
def _scan(
    u: np.ndarray,
    v: np.ndarray,
    sigma: np.ndarray,
    threshold: float,
    metric: Metric,
    periodic: Periodic,
    rules: regions.Rules,
) -> _Scan:
    """Derivatives, minima and contours, a frame at a time so that it stays in cache.

    `sigma` is (frame, y, x) or (frame, 1, 1). With no frames in it, each frame's own is used.
    """
    frames, ny, nx = u.shape
    okubo_weiss, vorticity, steps = np.empty((ny, nx)), np.empty((ny, nx)), np.empty((4, nx))
    work, table = regions.workspace((ny, nx)), minima.core_table((frames, ny, nx))
    flags, patch = np.zeros(nx, np.uint8), np.empty((3, 3))
    shapes = regions.no_shapes()
    scales, weak_counts, edge_counts = np.empty(frames), np.empty(frames), np.empty(frames)
    count = 0
    for frame in range(frames):
        u_frame, v_frame = u[frame], v[frame]
        fill_deformation(u_frame, v_frame, metric, periodic, False, steps, okubo_weiss, vorticity)
        if not len(sigma):
            weight, first, second = _moments(okubo_weiss, metric.area)
            scale = np.sqrt(abs(second / weight - (first / weight) ** 2))
            excess, level = okubo_weiss, threshold * scale
        elif sigma[frame].size == 1:
            scale = sigma[frame, 0, 0]
            excess, level = okubo_weiss, threshold * scale
        else:
            weight, first, _ = _moments(sigma[frame] + 0 * okubo_weiss, metric.area)
            scale, excess, level = first / weight, okubo_weiss - threshold * sigma[frame], 0.0
        start = count
        count, weak, edge = minima.add_minima(
            okubo_weiss, excess, level, 0.0, frame, periodic, flags, patch, table, count
        )
        minima.add_vorticity(vorticity, periodic, patch, table[start:count])
        kept = start + _drop_rounding_noise(u_frame, v_frame, metric, table[start:count])
        weak, count = weak + count - kept, kept
        own = table[start:count]
        shapes = regions.add_regions(excess, level, vorticity, rules, metric.area, periodic, work, own, start, shapes)
        scales[frame], weak_counts[frame], edge_counts[frame] = scale, weak, edge
    return _Scan(table[:count], shapes, scales, weak_counts, edge_counts)


@leaf_kernel
def _drop_rounding_noise(u: np.ndarray, v: np.ndarray, metric: Metric, table: np.ndarray) -> int:
    kept = 0
    for core in range(len(table)):
        j, i = int(table[core, minima.J]), int(table[core, minima.I])
        per_cell = (abs(u[j, i]) + abs(v[j, i])) * max(metric.per_dx[j, i], metric.per_dy[j, i])
        spin = abs(table[core, minima.VORTICITY])
        if -table[core, minima.DEPTH] > _ROUNDING * (spin + per_cell) * max(spin, _ROUNDING * per_cell):
            for column in range(table.shape[1]):
                table[kept, column] = table[core, column]
            kept += 1
    return kept
