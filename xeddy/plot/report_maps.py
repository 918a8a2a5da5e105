"""The report's maps, as pictures of one fixed layout, over which the page draws eddies and tracks."""

import io
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any, NamedTuple

import dask
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from PIL import Image, ImageColor

from xeddy.core import blocks, progress, units
from xeddy.core import catalog as schema
from xeddy.core.catalog import Rows
from xeddy.core.grid import Grid
from xeddy.detection.criteria.lavd import LAVD
from xeddy.detection.criteria.ssh_contour import SSHContour
from xeddy.detection.criterion import Criterion
from xeddy.detection.identification import eddy_rows
from xeddy.diagnostics.gradients import gradient_field
from xeddy.diagnostics.smoothing import high_pass
from xeddy.plot import maps
from xeddy.plot.canvas import LAND, POLARITY_COLOURS, Canvas, new_axes, projection_for

MOST_MAPS = 32
# The members' outlines are found again for the maps, in about this many cells in all.
_CELLS_SEARCHED, _FEWEST_MEMBERS, _MOST_MEMBERS, _VERTICES = 2.5e7, 5, 20, 32
_MOST_BYTES = 220_000  # of one map
# In inches: the map's greatest sides, and the margins for its labels and its colour bar.
_WIDTH, _HEIGHT, _LEFT, _RIGHT, _BELOW, _ABOVE = 10.0, 6.2, 0.7, 0.25, 1.15, 0.1
_DPI = 150
_LAND = (*ImageColor.getrgb(LAND), 255)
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


class Found(NamedTuple):
    """What the maps show. `frames` are their times' places in `rows`."""

    fields: list[xr.DataArray]  # one with no long_name shows only the land
    rows: Rows
    frames: Sequence[int]
    shapes: str = "outlines"  # or "circles"


def members_shown(grid: Grid, map_count: int) -> int:
    """Return how many members the maps draw. On a very large grid more outlines would only blur together."""
    affordable = _CELLS_SEARCHED / (max(map_count, 5) * np.prod(grid.shape))
    return int(np.clip(affordable, _FEWEST_MEMBERS, _MOST_MEMBERS))


def find_for_maps(scene: Scene, steps: Sequence[int]) -> Found:
    grid = Grid.from_dataset(scene.ensemble)
    some = scene.ensemble.isel(member=slice(members_shown(grid, len(steps))))
    # That criterion looks ahead in time.
    searched = some if isinstance(scene.criterion, LAVD) else some.isel(time=steps)
    rows = eddy_rows(searched, scene.criterion, None, _VERTICES)
    rows = rows.map_blocks(_only_boundaries, meta=blocks.meta_like(rows))
    mean = _mean_background(some.isel(time=steps), scene.criterion)
    parts, values = dask.compute(rows.to_delayed(optimize_graph=False)[..., 0, 0].tolist(), mean.data)
    fields = [_as_shown(frame, scene.criterion, grid) for frame in mean.copy(data=values)]
    return Found(fields, schema.join_blocks(parts), steps if searched is some else range(len(steps)))


def backgrounds(scene: Scene) -> list[xr.DataArray]:
    """Return the field to draw under the eddies, at each time of the scene."""
    grid = Grid.from_dataset(scene.ensemble)
    some = scene.ensemble.isel(member=slice(members_shown(grid, scene.ensemble.sizes["time"])))
    return [_as_shown(frame, scene.criterion, grid) for frame in _mean_background(some, scene.criterion).compute()]


def _mean_background(ensemble: xr.Dataset, criterion: Criterion) -> xr.DataArray:
    field = _background(ensemble, criterion)
    return field.copy(data=field.data.map_blocks(np.asarray)).mean("member", keep_attrs=True)


def _only_boundaries(rows: Rows) -> Rows:
    columns = {name: values for name, values in rows.columns.items() if name.startswith(("polarity", "boundary_"))}
    return rows._replace(columns=columns, frame_values={})


class Painter:
    def __init__(self, grid: Grid) -> None:
        self._figure = Figure(dpi=_DPI)
        self._surface = FigureCanvasAgg(self._figure)
        self._bars: dict[tuple[float, str], Image.Image] = {}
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
        colours = np.full((*self._canvas.grid.shape, 4), 255, np.uint8)
        if water is not None:
            colours[~water] = _LAND
        self._paint(colours)
        return _as_webp(self._finished(None))

    def eddies(self, found: Found) -> list[bytes]:
        """At each of its steps: the members' mean field, under their outlines."""
        # Pictures are compressed beside the drawing of the next.
        with ThreadPoolExecutor(1) as compressor:
            pictures = (
                self._frame(found.fields[number], found.rows, found.frames[number], found.shapes)
                for number in progress.show(range(len(found.fields)), "Drawing maps")
            )
            return list(compressor.map(_as_webp, pictures))

    def _frame(self, field: xr.DataArray, found: Rows, time: int, shapes: str) -> Image.Image:
        canvas, before, values = self._canvas, set(self._canvas.ax.collections), field.values
        size = np.quantile(abs(values[np.isfinite(values)]), 0.98) if np.isfinite(values).any() else 0
        limit, members = float(f"{size or 1:.1g}"), found.shape[0]
        colours = _FIELD_COLOURS(values / limit / 2 + 0.5, bytes=True)
        colours[~np.isfinite(values)] = _LAND
        self._paint(colours)
        is_now = found.frame % found.shape[1] == time
        width = float(np.clip(14 / np.sqrt(max(is_now.sum() / members, 1)), 0.15, 0.8))
        for sign, colour in POLARITY_COLOURS.items():
            own = is_now & (found.columns["polarity"] == sign)
            rings = {name: found.columns[f"boundary_{name}"][own] for name in canvas.grid.position_names}
            canvas.rings(rings, found.frame[own], colors=colour, linewidths=width, alpha=maps.outline_alpha(members))
        canvas.unobserved(field)
        for artist in [own for own in canvas.ax.collections if own not in before]:
            # Cartopy fits its own clipping only when it draws the whole axes.
            artist.set_clip_path(None)
            artist.set_clip_box(canvas.ax.bbox)
            canvas.ax.draw_artist(artist)
            artist.remove()
        if "long_name" not in field.attrs:
            return self._finished(None)
        label = maps.label_of(field) + (f", and the {shapes} of {members} members" if members > 1 else "")
        return self._finished((limit, label))

    # Matplotlib is slow to draw cells and labels, so each is drawn once, and a map is put together from those.

    @property
    def _pixels(self) -> np.ndarray:
        """The (row, column, RGBA) that matplotlib draws into."""
        return np.asarray(self._surface.get_renderer().buffer_rgba())

    @cached_property
    def _cell_of_pixel(self) -> np.ndarray:
        """Counted from 1, and 0 off the grid. It is read back from a map whose colours spell the cells' numbers."""
        numbers = np.arange(1, np.prod(self._canvas.grid.shape) + 1).reshape(self._canvas.grid.shape)
        cells = np.zeros(self._pixels.shape[:2], int)
        for shift in range(0, int(numbers.max()).bit_length(), 24):
            channels = [(numbers >> (shift + 8 * channel) & 255) / 255 for channel in range(3)]
            mesh = self._canvas.coloured_mesh(np.stack(channels, axis=-1), antialiased=False)
            self._pixels[:] = 0
            self._canvas.ax.draw_artist(mesh)
            mesh.remove()
            cells += self._pixels[..., :3] @ (256 ** np.arange(3)) << shift
        return cells

    def _paint(self, colours: np.ndarray) -> None:
        """From (y, x, RGBA) bytes."""
        cells, white = self._cell_of_pixel, np.full(1, 2**32 - 1, np.uint32)
        self._pixels.view(np.uint32)[..., 0] = np.append(white, colours.view(np.uint32))[cells]

    def _finished(self, scale: tuple[float, str] | None) -> Image.Image:
        """What was painted, under the axes, and the colour bar with this limit and label."""
        picture = Image.fromarray(self._pixels.copy())
        picture.alpha_composite(self._axes)
        if scale is not None:
            if scale not in self._bars:
                self._bar.clear()
                colours = ScalarMappable(Normalize(-scale[0], scale[0]), _FIELD_COLOURS)
                self._figure.colorbar(colours, self._bar, orientation="horizontal").set_label(
                    scale[1], fontsize="small"
                )
                self._bars[scale] = self._alone(self._bar)
            picture.alpha_composite(self._bars[scale])
        return picture

    @cached_property
    def _axes(self) -> Image.Image:
        self._canvas.ax.set_facecolor("none")
        return self._alone(self._canvas.ax)

    def _alone(self, ax: Axes) -> Image.Image:
        """On a clear ground."""
        self._pixels[:] = 0
        self._figure.draw_artist(ax)
        return Image.fromarray(self._pixels.copy())


def _as_webp(picture: Image.Image) -> bytes:
    for quality in (80, 55, 30, 10):
        picture.convert("RGB").save(buffer := io.BytesIO(), "webp", quality=quality, method=2)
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
