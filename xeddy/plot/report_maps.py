"""The report's maps, as pictures of one fixed layout, over which the page draws eddies and tracks."""

import io
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import dask
import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from PIL import Image

from xeddy.core import catalog as schema
from xeddy.core import progress, units
from xeddy.core.catalog import Rows
from xeddy.core.grid import Grid
from xeddy.detection.criteria.lavd import LAVD
from xeddy.detection.criteria.ssh_contour import SSHContour
from xeddy.detection.criterion import Criterion
from xeddy.detection.identification import eddy_rows
from xeddy.diagnostics.gradients import gradient_field
from xeddy.diagnostics.smoothing import high_pass
from xeddy.plot import maps
from xeddy.plot.canvas import POLARITY_COLOURS, Canvas, new_axes, projection_for

MOST_MAPS = 32
# The members' outlines are found again for the maps, in about this many cells in all.
_CELLS_SEARCHED, _FEWEST_MEMBERS, _MOST_MEMBERS, _VERTICES = 2.5e7, 5, 20, 32
_MOST_BYTES = 220_000  # of one map
# In inches: the map's greatest sides, and the margins for its labels and its colour bar.
_WIDTH, _HEIGHT, _LEFT, _RIGHT, _BELOW, _ABOVE = 10.0, 6.2, 0.7, 0.25, 1.15, 0.1
_DPI = 150
# Pale, so that outlines stand out; and blue where cyclones are, as they are.
_FIELD_COLOURS = LinearSegmentedColormap.from_list("pale", ["#86b1d9", "#ffffff", "#eba98f"])


class Scene(NamedTuple):
    """What a catalog's last times were found in."""

    ensemble: xr.Dataset
    criterion: Criterion


def steps_shown(times: int) -> list[int]:
    """The last, and every first, second, fourth, ... So a longer record needs no map of earlier times that is new."""
    stride = 2 ** max(0, int(np.ceil(np.log2(max(times - 1, 1) / (MOST_MAPS - 1)))))
    return sorted({*range(0, times, stride), times - 1})


class Painter:
    def __init__(self, grid: Grid) -> None:
        self._figure = Figure(dpi=_DPI)
        FigureCanvasAgg(self._figure)
        self._canvas = Canvas(grid, new_axes(self._figure, projection_for(grid)))
        ax = self._canvas.ax
        aspect = np.ptp(ax.get_xlim()) / np.ptp(ax.get_ylim())
        width, height = min(_WIDTH, _HEIGHT * aspect), min(_HEIGHT, _WIDTH / aspect)
        side = max(0, (4.5 - width) / 2)
        self._size = np.array([_LEFT + width + 2 * side + _RIGHT, _BELOW + height + _ABOVE])
        self._figure.set_size_inches(*self._size)
        ax.set_position(np.array([_LEFT + side, _BELOW, width, height]) / np.tile(self._size, 2))
        ax.apply_aspect()
        self._bar = self._figure.add_axes(
            tuple(np.array([self._size[0] / 2 - 1.8, 0.45, 4, 0.12]) / np.tile(self._size, 2))
        )

    @property
    def pixels(self) -> tuple[int, int]:
        """The pictures' width and height."""
        return self._figure.canvas.get_width_height()

    @property
    def colour_bar_room(self) -> float:
        """Its height over the picture's width, which the map of the coasts can do without."""
        return float(0.62 / self._size[0])

    def place(self, positions: Mapping[str, Any]) -> np.ndarray:
        """(position, 2), in pixels from the top left."""
        x, y = self._canvas.ax.transData.transform(np.column_stack(self._canvas.project(positions))).T
        return np.column_stack([x, self.pixels[1] - y])

    def coasts(self, water: np.ndarray | None) -> bytes:
        self._bar.set_visible(False)
        before = set(self._canvas.ax.collections)
        self._canvas.land(water)
        return self._finish(before)

    def eddies(self, scene: Scene, steps: Sequence[int]) -> list[bytes]:
        """At these of its steps: the members' mean field, under their outlines."""
        grid = self._canvas.grid
        members = int(np.clip(_CELLS_SEARCHED / (len(steps) * np.prod(grid.shape)), _FEWEST_MEMBERS, _MOST_MEMBERS))
        some = scene.ensemble.isel(member=slice(members))
        # That criterion looks ahead in time.
        searched = some if isinstance(scene.criterion, LAVD) else some.isel(time=steps)
        rows = eddy_rows(searched, scene.criterion, None, _VERTICES)
        field = _background(some.isel(time=steps), scene.criterion)
        mean = field.copy(data=field.data.map_blocks(np.asarray)).mean("member", keep_attrs=True)
        parts, values = dask.compute(rows.to_delayed(optimize_graph=False)[..., 0, 0].tolist(), mean.data)
        found, mean = schema.join_blocks(parts), mean.copy(data=values)
        frames = steps if searched is some else range(len(steps))
        self._bar.set_visible(True)
        return [
            self._frame(_as_shown(mean.isel(time=number), scene.criterion, grid), found, frames[number])
            for number in progress.show(range(len(steps)), "Drawing maps")
        ]

    def _frame(self, field: xr.DataArray, found: Rows, time: int) -> bytes:
        canvas, before, values = self._canvas, set(self._canvas.ax.collections), field.values
        size = np.quantile(abs(values[np.isfinite(values)]), 0.98) if np.isfinite(values).any() else 0
        limit = float(f"{size or 1:.1g}")
        mesh = canvas.mesh(values, cmap=_FIELD_COLOURS, vmin=-limit, vmax=limit)
        canvas.land(np.isfinite(values))
        canvas.unobserved(field)
        is_now, members = found.frame % found.shape[1] == time, found.shape[0]
        width = float(np.clip(14 / np.sqrt(max(is_now.sum() / members, 1)), 0.15, 0.8))
        for sign, colour in POLARITY_COLOURS.items():
            own = is_now & (found.columns["polarity"] == sign)
            rings = {name: found.columns[f"boundary_{name}"][own] for name in canvas.grid.position_names}
            paths = [dict(zip(rings, ring)) for ring in zip(*rings.values())]
            canvas.lines(paths, outlines=True, colors=colour, linewidths=width, alpha=maps.outline_alpha(members))
        self._bar.clear()
        label = maps.label_of(field) + (f", and the outlines of {members} members" if members > 1 else "")
        self._figure.colorbar(mesh, self._bar, orientation="horizontal").set_label(label, fontsize="small")
        return self._finish(before)

    def _finish(self, kept: set[Any]) -> bytes:
        canvas: Any = self._figure.canvas
        canvas.draw()
        image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        for artist in set(self._canvas.ax.collections) - kept:
            artist.remove()
        for quality in (80, 55, 30, 10):
            image.save(buffer := io.BytesIO(), "webp", quality=quality, method=2)
            if buffer.tell() <= _MOST_BYTES:
                break
        return buffer.getvalue()


def _background(ensemble: xr.Dataset, criterion: Criterion) -> xr.DataArray:
    if isinstance(criterion, SSHContour):
        return criterion.fields(ensemble)["field"].drop_vars("divergent_share", errors="ignore")
    return gradient_field(ensemble, "vorticity")


def _as_shown(field: xr.DataArray, criterion: Criterion, grid: Grid) -> xr.DataArray:
    """One frame, low in cyclones, and in handy units."""
    values, name, unit = field.values.astype(float), field.attrs["long_name"], field.attrs["units"]
    hemisphere = 1 if grid.latitude is None else np.where(grid.latitude < 0, -1, 1)
    if not isinstance(criterion, SSHContour):
        values, name, unit = -hemisphere * values * units.DAY, "anticyclonic vorticity", "day-1"
    elif criterion.filter_wavelength:
        wavelength = units.metres(criterion.filter_wavelength, "filter_wavelength")
        values, name = high_pass(values[None], grid, wavelength)[0], f"{name} in waves under {wavelength / 1e3:g} km"
    elif np.isfinite(values).any():
        values, name = values - np.nanmean(values), f"{name} less its mean"
    if unit == "m":
        values, unit = 100 * values, "cm"
    elif unit == "m2 s-1":
        values, name = hemisphere * values, name if np.all(hemisphere == 1) else f"{name}, reversed in the south"
    return field.copy(data=values).assign_attrs(long_name=name, units=unit)
