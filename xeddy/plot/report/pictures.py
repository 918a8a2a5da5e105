"""The report's maps: which times and members they show, and the pictures themselves.

All pictures of a report have one size and layout, so the page's script can draw marks and tracks over any of them.
"""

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

from xeddy.core import blocks, progress
from xeddy.core.grid import Grid
from xeddy.core.rows import Rows, join_blocks
from xeddy.detection.criteria.lavd import LAVD
from xeddy.detection.criterion import Criterion
from xeddy.detection.identification import eddy_rows
from xeddy.plot import maps
from xeddy.plot.canvas import LAND_COLOUR, POLARITY_COLOURS, Canvas, new_axes, projection_for
from xeddy.plot.report.backgrounds import for_display, mean_background

OUTLINE_VERTICES = 32

_MAX_MAPS = 32
_MAX_BYTES_PER_MAP = 220_000
# The members' outlines are found again for the maps, in as many members as make about this many cells in all.
_CELLS_TO_SEARCH = 2.5e7
_MIN_MEMBERS = 5
_MAX_MEMBERS = 20

# The layout of a picture, in inches.
_MAX_MAP_WIDTH = 10.0
_MAX_MAP_HEIGHT = 6.2
_MIN_INNER_WIDTH = 4.5  # between the side margins, so that the colour bar fits under a narrow map
_LEFT_MARGIN = 0.7
_RIGHT_MARGIN = 0.25
_BOTTOM_MARGIN = 1.15
_TOP_MARGIN = 0.1
_COLOUR_BAR_STRIP = 0.62  # the part of the bottom margin that holds the colour bar and its label

_DPI = 150
_LABEL_FONT_SIZE = 8.33  # in points

_LAND_RGBA = (*ImageColor.getrgb(LAND_COLOUR), 255)
# These are pale, so that outlines stand out. Low values, which are the cyclones, are blue like the cyclones' outlines.
_FIELD_COLOURS = LinearSegmentedColormap.from_list("pale", ["#86b1d9", "#ffffff", "#eba98f"])


class DetectionInput(NamedTuple):
    """The standard ensemble that eddies were found in, and the criterion that found them."""

    ensemble: xr.Dataset
    criterion: Criterion


class MapContents(NamedTuple):
    """What some maps show: for each of them a field, and over it the outlines of the first members' eddies."""

    backgrounds: list[xr.DataArray]  # a (y, x) field for each map; one with no `long_name` gets no colour bar
    outlines: Rows  # the eddies of some members and times, with the columns `polarity` and `boundary_*`
    time_indices: Sequence[int]  # for each map, which of the times of `outlines` it shows
    shapes: str = "outlines"  # what the colour bar's label calls the outlines: "outlines" or "circles"


def steps_with_maps(step_count: int) -> list[int]:
    """Return the time steps that get a map, at most `_MAX_MAPS` of them: 0, stride, 2 * stride ... and the last.

    The stride is a power of two, so that a record that grows needs no new map of an earlier time, whose fields may be
    gone by then.
    """
    last = step_count - 1
    stride = 1
    while last > stride * (_MAX_MAPS - 1):
        stride *= 2
    return [*range(0, last, stride), last]


def members_shown(grid: Grid, map_count: int) -> int:
    """Return how many members the maps draw. On a very large grid more outlines would only blur together."""
    affordable = _CELLS_TO_SEARCH / (max(map_count, 5) * np.prod(grid.shape))
    return int(np.clip(affordable, _MIN_MEMBERS, _MAX_MEMBERS))


def compute_map_contents(detection_input: DetectionInput, steps: Sequence[int]) -> MapContents:
    """Compute what the maps of these time steps show. The outlines are found anew, since a catalog may have none."""
    grid = Grid.from_dataset(detection_input.ensemble)
    members = detection_input.ensemble.isel(member=slice(members_shown(grid, len(steps))))
    mapped = members.isel(time=steps)
    if isinstance(detection_input.criterion, LAVD):
        # This criterion follows particles into later times, so it needs the whole record.
        searched = members
        time_indices = steps
    else:
        searched = mapped
        time_indices = range(len(steps))
    rows = eddy_rows(searched, detection_input.criterion, None, OUTLINE_VERTICES)
    rows = rows.map_blocks(_only_outlines, meta=blocks.meta_like(rows))
    mean = mean_background(mapped, detection_input.criterion)

    # Computing both in one graph reads each field once.
    delayed_blocks = rows.to_delayed(optimize_graph=False)[..., 0, 0].tolist()
    row_blocks, mean_values = dask.compute(delayed_blocks, mean.data)
    backgrounds = [for_display(frame, detection_input.criterion, grid) for frame in mean.copy(data=mean_values)]
    return MapContents(backgrounds, join_blocks(row_blocks), time_indices)


def _only_outlines(rows: Rows) -> Rows:
    columns = {name: values for name, values in rows.columns.items() if name.startswith(("polarity", "boundary_"))}
    return rows._replace(columns=columns, frame_values={})


class MapPainter:
    """Draws the report's maps of one grid as WebP pictures, and tells at which pixel a place lies.

    Matplotlib is slow to draw cells and labels, so it draws each of those only once. A picture is then put together in
    matplotlib's buffer of pixels: each pixel takes the colour of its cell, the outlines are drawn over that, and
    stored images of the axes and of the colour bar go on top.
    """

    def __init__(self, grid: Grid) -> None:
        self._figure = Figure(dpi=_DPI)
        self._agg = FigureCanvasAgg(self._figure)
        self._canvas = Canvas(grid, new_axes(self._figure, projection_for(grid)))
        self._colour_bar_axes = self._lay_out()
        self._colour_bar_images: dict[tuple[float, str], Image.Image] = {}

    def _lay_out(self) -> Axes:
        """Fit the figure around the map and its margins, and return new axes for the colour bar."""
        ax = self._canvas.ax
        aspect = np.ptp(ax.get_xlim()) / np.ptp(ax.get_ylim())
        map_width = min(_MAX_MAP_WIDTH, _MAX_MAP_HEIGHT * aspect)
        map_height = min(_MAX_MAP_HEIGHT, _MAX_MAP_WIDTH / aspect)
        padding = max(0, (_MIN_INNER_WIDTH - map_width) / 2)
        width = _LEFT_MARGIN + map_width + 2 * padding + _RIGHT_MARGIN
        height = _BOTTOM_MARGIN + map_height + _TOP_MARGIN
        self._figure.set_size_inches(width, height)

        # A box is (left, bottom, width, height) in inches, and matplotlib takes it in shares of the figure.
        map_box = np.array([_LEFT_MARGIN + padding, _BOTTOM_MARGIN, map_width, map_height])
        colour_bar_box = np.array([width / 2 - 1.8, 0.45, 4, 0.12])
        figure_sides = np.array([width, height, width, height])
        ax.set_position(map_box / figure_sides)
        ax.apply_aspect()
        return self._figure.add_axes(tuple(colour_bar_box / figure_sides))

    @property
    def size_in_pixels(self) -> tuple[int, int]:
        """The width and height of every picture."""
        return self._figure.canvas.get_width_height()

    @property
    def colour_bar_share(self) -> float:
        """The height of the colour bar's strip, over the picture's width. The page crops it from the map of land."""
        return float(_COLOUR_BAR_STRIP / self._figure.get_figwidth())

    def pixels_of(self, positions: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray]:
        """Return the x and y of `positions` in pixels from a picture's top left corner."""
        projected = np.column_stack(self._canvas.project(positions))
        x, y_from_bottom = self._canvas.ax.transData.transform(projected).T
        _, height = self.size_in_pixels
        return x, height - y_from_bottom

    def land_map(self, water: np.ndarray | None) -> bytes:
        """Return a picture of only the land, which is where the (y, x) mask `water` is false."""
        colours = np.full((*self._canvas.grid.shape, 4), 255, np.uint8)
        if water is not None:
            colours[~water] = _LAND_RGBA
        self._fill_cells(colours)
        return _as_webp(self._picture_with_axes())

    def eddy_maps(self, contents: MapContents) -> list[bytes]:
        """Return a picture for each map of `contents`: its field, with the members' outlines over it."""
        map_indices = progress.show(range(len(contents.backgrounds)), "Drawing maps")
        # Each picture is compressed in another thread while the next is drawn.
        with ThreadPoolExecutor(1) as compressor:
            compressed = [compressor.submit(_as_webp, self._draw_map(contents, index)) for index in map_indices]
        return [future.result() for future in compressed]

    def _draw_map(self, contents: MapContents, index: int) -> Image.Image:
        """Return the picture of the map that has this index in `contents`."""
        field = contents.backgrounds[index]
        limit = _colour_limit(field.values)
        colours = _FIELD_COLOURS(field.values / limit / 2 + 0.5, bytes=True)
        colours[~np.isfinite(field.values)] = _LAND_RGBA
        self._fill_cells(colours)

        ax = self._canvas.ax
        lasting_artists = set(ax.collections)
        self._add_outlines(contents.outlines, contents.time_indices[index])
        self._canvas.shade_unobserved(field)
        new_artists = [artist for artist in ax.collections if artist not in lasting_artists]
        for artist in new_artists:
            # Cartopy fits its own clipping only when it draws the whole axes.
            artist.set_clip_path(None)
            artist.set_clip_box(ax.bbox)
            ax.draw_artist(artist)
            artist.remove()

        picture = self._picture_with_axes()
        if "long_name" in field.attrs:
            label = maps.label_of(field)
            members, _ = contents.outlines.shape
            if members > 1:
                label += f"; {contents.shapes} of {members} members"
            picture.alpha_composite(self._colour_bar_image(limit, label))
        return picture

    def _add_outlines(self, eddies: Rows, time_index: int) -> None:
        """Add every member's outlines at one time to the axes. The more eddies there are, the thinner the lines."""
        members, times = eddies.shape
        is_now = eddies.frame % times == time_index
        eddies_per_member = max(is_now.sum() / members, 1)
        style = {
            "linewidths": float(np.clip(14 / np.sqrt(eddies_per_member), 0.15, 0.8)),
            "alpha": maps.outline_alpha(members),
        }
        for polarity, colour in POLARITY_COLOURS.items():
            chosen = is_now & (eddies.columns["polarity"] == polarity)
            positions = {name: eddies.columns[f"boundary_{name}"][chosen] for name in self._canvas.grid.position_names}
            self._canvas.outlines(positions, groups=eddies.frame[chosen], colors=colour, **style)

    @property
    def _buffer(self) -> np.ndarray:
        """The (row, column, RGBA) bytes that matplotlib draws into. Writing to them changes the picture."""
        return np.asarray(self._agg.get_renderer().buffer_rgba())

    @cached_property
    def _cell_of_pixel(self) -> np.ndarray:
        """The number of the grid cell under each (row, column) pixel, counted from 1, and 0 outside the grid.

        Matplotlib draws each cell in a colour whose red, green and blue bytes spell its number, and the numbers are
        read back from the pixels. A colour holds 24 bits, so a larger grid takes a second pass.
        """
        shape = self._canvas.grid.shape
        numbers = np.arange(1, np.prod(shape) + 1).reshape(shape)
        byte_values = 256 ** np.arange(3)
        cells = np.zeros(self._buffer.shape[:2], int)
        for shift in range(0, numbers.size.bit_length(), 24):
            rgb = [(numbers >> shift) // byte_value % 256 / 255 for byte_value in byte_values]
            mesh = self._canvas.coloured_mesh(np.stack(rgb, axis=-1), antialiased=False)
            self._buffer[:] = 0
            self._canvas.ax.draw_artist(mesh)
            mesh.remove()
            cells += (self._buffer[..., :3] @ byte_values) << shift
        return cells

    def _fill_cells(self, colours: np.ndarray) -> None:
        """Give each pixel of the buffer its cell's colour from (y, x, RGBA) bytes, and make the rest white."""
        # The four bytes of a colour are moved as one 32-bit number, which is faster.
        white = np.full(4, 255, np.uint8)
        palette = np.append(white, colours).view(np.uint32)
        pixels = palette[self._cell_of_pixel]
        self._buffer.view(np.uint32)[..., 0] = pixels

    def _picture_with_axes(self) -> Image.Image:
        """Return a copy of what is in the buffer, with the map's frame, labels and gridlines over it."""
        picture = Image.fromarray(self._buffer.copy())
        picture.alpha_composite(self._axes_image)
        return picture

    @cached_property
    def _axes_image(self) -> Image.Image:
        self._canvas.ax.set_facecolor("none")
        return self._image_of(self._canvas.ax)

    def _colour_bar_image(self, limit: float, label: str) -> Image.Image:
        """Return the image of a colour bar from -`limit` to `limit`. Each different bar is drawn once."""
        if (limit, label) not in self._colour_bar_images:
            self._colour_bar_axes.clear()
            colours = ScalarMappable(Normalize(-limit, limit), _FIELD_COLOURS)
            bar = self._figure.colorbar(colours, self._colour_bar_axes, orientation="horizontal")
            bar.set_label(label, fontsize=self._font_size_to_fit(label))
            self._colour_bar_images[limit, label] = self._image_of(self._colour_bar_axes)
        return self._colour_bar_images[limit, label]

    def _font_size_to_fit(self, label: str) -> float:
        """Return the colour bar's font size in points, which shrinks if `label` would not fit under a narrow map."""
        room_in_points = 72 * (self._figure.get_figwidth() - 2 * _RIGHT_MARGIN)
        # A letter is on average a little more than half as wide as the font's size.
        return min(_LABEL_FONT_SIZE, room_in_points / (0.54 * len(label)))

    def _image_of(self, ax: Axes) -> Image.Image:
        """Return a transparent picture with only `ax` drawn on it. This overwrites the buffer."""
        self._buffer[:] = 0
        self._figure.draw_artist(ax)
        return Image.fromarray(self._buffer.copy())


def _colour_limit(values: np.ndarray) -> float:
    """Return the magnitude at which the colours end, which is the 98% quantile of the field's magnitude.

    It is rounded to one significant digit, so that most maps share a colour bar.
    """
    known = values[np.isfinite(values)]
    magnitude = np.quantile(abs(known), 0.98) if known.size else 0
    return float(f"{magnitude or 1:.1g}")


def _as_webp(picture: Image.Image) -> bytes:
    """Compress a picture, at the best of a few qualities that keeps it within the size allowed for a map.

    If none does, the lowest quality is used.
    """
    opaque = picture.convert("RGB")
    for quality in (80, 55, 30, 10):
        buffer = io.BytesIO()
        opaque.save(buffer, "webp", quality=quality, method=2)
        if buffer.tell() <= _MAX_BYTES_PER_MAP:
            break
    return buffer.getvalue()
