"""Map axes that suit a grid, and the drawing of fields, points and lines on them.

Places are passed as `positions`: a mapping from the grid's coordinate names to arrays of one shape. The names are "x"
and "y" in metres, "lon" and "lat" in degrees, or all four on a projected grid.

The seam of a map is the meridian at which its projection cuts the Earth open, which shows as both of its side edges.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any
from weakref import WeakSet

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PathCollection, QuadMesh
from matplotlib.colorbar import Colorbar
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.typing import ColorType

from xeddy.core.earth import earth_centred, lon_lat
from xeddy.core.grid import Grid
from xeddy.core.grid_coordinates import UNOBSERVED_SPREAD_RATIO

if TYPE_CHECKING:
    from cartopy.crs import Projection

LAND_COLOUR = "#d9d2c3"
UNOBSERVED_COLOUR = (0.78, 0.78, 0.78)
POLARITY_COLOURS = {1: "#1f5fbf", -1: "#c8352b"}
POLARITY_NAMES = {1: "cyclonic", -1: "anticyclonic"}

# A projection is chosen from at most this many of the grid's cells.
_SAMPLED_CELLS = 20_000
# A grid gets a polar projection if its centre, or else any of its cells, is poleward of these latitudes.
_POLAR_CENTRE_LATITUDE = 65
_POLAR_CELL_LATITUDE = 85
# A polar grid that spans more degrees of longitude than this surrounds the pole.
_CIRCUMPOLAR_SPAN = 300
# A cell that spans this share of the map's width has corners on both sides of the map's seam.
_TORN_CELL_WIDTH = 0.6
# A map whose width is more than this many times its height gets its colour bar below it.
_WIDE_ASPECT = 1.6

# The axes that already have their limits, labels and coastline. A second map on them must not add those again.
_DECORATED_AXES: WeakSet[Axes] = WeakSet()


def projection_for(grid: Grid) -> "Projection | None":
    """Return a cartopy projection that fits the grid, or None if the grid is a plane."""
    if not grid.on_sphere:
        return None
    import cartopy.crs as ccrs

    _, points = grid.nodes
    points = points[:: len(points) // _SAMPLED_CELLS + 1]
    lons, lats = lon_lat(points)
    centre_lon, centre_lat = map(float, lon_lat(points.mean(axis=0)))

    # A grid that reaches more than 60 degrees from its centre needs a map of the world. The cosine of 60 is 0.5.
    centre = earth_centred(np.array(centre_lon), np.array(centre_lat))
    squared_earth_radius = (points[0] ** 2).sum()
    if np.min(points @ centre) < 0.5 * squared_earth_radius:
        if grid.rectilinear_lonlat:
            return ccrs.PlateCarree(float(grid.x.mean()))
        return ccrs.PlateCarree(0.0 if grid.period_x else centre_lon)

    if abs(centre_lat) > _POLAR_CENTRE_LATITUDE or abs(lats).max() > _POLAR_CELL_LATITUDE:
        surrounds_pole = np.ptp((lons - centre_lon + 180) % 360) > _CIRCUMPOLAR_SPAN
        polar_projection = ccrs.NorthPolarStereo if centre_lat > 0 else ccrs.SouthPolarStereo
        return polar_projection(0.0 if surrounds_pole else centre_lon)

    if grid.rectilinear_lonlat:
        return ccrs.Mercator(centre_lon, min_latitude=-86, max_latitude=86)
    return ccrs.Stereographic(centre_lat, centre_lon)


def new_axes(figure: Figure | None = None, projection: "Projection | None" = None) -> Axes:
    """Return new axes that fill `figure`, or a new pyplot figure if none is given."""
    if figure is None:
        figure = _pyplot_figure((8, 6))
    return figure.add_subplot(projection=projection)


def panels(mosaic: Any, size: tuple[float, float], figure: Figure | None, ax: Any) -> dict[str, Axes]:
    """Return several axes by name, laid out as matplotlib's `subplot_mosaic` lays out `mosaic`.

    They replace `ax` if that is given. Otherwise they fill `figure`, or else a new figure of `size` inches.
    """
    if ax is not None:
        subfigure = ax.figure.add_subfigure(ax.get_subplotspec())
        ax.remove()
        return subfigure.subplot_mosaic(mosaic)
    if figure is None:
        figure = _pyplot_figure(size)
    return figure.subplot_mosaic(mosaic)


def _pyplot_figure(size: tuple[float, float]) -> Figure:
    # Importing pyplot chooses a backend, which the report and the commands do without.
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained")


def plain_text(text: str) -> str:
    """Escape dollar signs, between which matplotlib would read a user's label as a formula."""
    return text.replace("$", r"\$")


class Canvas:
    """A map of one grid, on which fields, points and lines are drawn.

    The map is on `ax`, or on new axes with the projection that fits the grid. Axes with no projection count kilometres
    if the grid is in metres, and otherwise degrees. The `style` keywords of each method go to matplotlib.
    """

    def __init__(self, grid: Grid, ax: Axes | None) -> None:
        self.grid = grid
        self.ax: Any = ax if ax is not None else new_axes(projection=projection_for(grid))
        self.projection = getattr(self.ax, "projection", None) if grid.on_sphere else None

        x, y = self._project_cell_corners()
        # The map's lower left and upper right corners, in the coordinates of the axes.
        self._low = np.array([np.nanmin(x), np.nanmin(y)])
        self._high = np.array([np.nanmax(x), np.nanmax(y)])
        self._extent = self._high - self._low
        # A cell is drawn unless the map's seam tears it, or its place is unknown, which makes its width NaN.
        cell_widths = np.ptp([x[:-1, :-1], x[1:, :-1], x[:-1, 1:], x[1:, 1:]], axis=0)
        self._is_drawn = cell_widths < _TORN_CELL_WIDTH * self._extent[0]
        self._corners = np.nan_to_num(x, nan=self._low[0]), np.nan_to_num(y, nan=self._low[1])

        if self.ax not in _DECORATED_AXES:
            _DECORATED_AXES.add(self.ax)
            self._decorate_axes()

    def project(self, positions: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray]:
        """Return the x and y of `positions` in the coordinates of the axes, with NaN where the map cannot show them."""
        positions = {name: np.asarray(values, float) for name, values in positions.items()}
        if self.projection is not None:
            import cartopy.crs as ccrs

            lon = positions["lon"]
            lat = np.clip(positions["lat"], -90, 90)
            projected = self.projection.transform_points(ccrs.PlateCarree(), lon.ravel(), lat.ravel())
            projected[~np.isfinite(projected)] = np.nan
            return projected[:, 0].reshape(lon.shape), projected[:, 1].reshape(lon.shape)
        if self.grid.in_metres:
            return positions["x"] / 1e3, positions["y"] / 1e3
        # Longitudes are kept within 180 degrees of the grid's middle, so that no seam cuts the map.
        if self.grid.rectilinear_lonlat:
            middle_lon = self.grid.x.mean()
        else:
            _, points = self.grid.nodes
            middle_lon, _ = lon_lat(points.mean(axis=0))
        return middle_lon + (positions["lon"] - middle_lon + 180) % 360 - 180, positions["lat"]

    def _project_cell_corners(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the x and y of the cells' corners in the coordinates of the axes, each as (y + 1, x + 1)."""
        grid = self.grid
        row_count, column_count = grid.shape
        rows, columns = np.meshgrid(np.arange(row_count + 1) - 0.5, np.arange(column_count + 1) - 0.5, indexing="ij")
        x, y = self.project(grid.positions(rows.ravel(), columns.ravel()))
        x = x.reshape(rows.shape)
        y = y.reshape(rows.shape)
        if grid.rectilinear_lonlat and grid.period_x:
            # The two ends lie on the map's seam, where rounding could put either on the wrong side.
            for end, inward in ((0, 1e-3), (-1, -1e-3)):
                x[:, end], y[:, end] = self.project(grid.positions(rows[:, end], columns[:, end] + inward))
        return x, y

    def _decorate_axes(self) -> None:
        """Set the limits and labels of the axes. A projection also gets gridlines, and any installed coastline."""
        ax = self.ax
        ax.set(xlim=(self._low[0], self._high[0]), ylim=(self._low[1], self._high[1]))
        if self.projection is not None:
            style = {"linewidth": 0.4, "color": "0.4", "alpha": 0.5, "x_inline": False, "y_inline": False}
            ax.gridlines(draw_labels={"bottom": "x", "left": "y"}, rotate_labels=False, **style)
            scale = _installed_coastline_scale()
            if scale is not None:
                ax.coastlines(scale, linewidth=0.5)
        elif self.grid.in_metres:
            ax.set(xlabel="x (km)", ylabel="y (km)", aspect="equal")
        else:
            ax.set(xlabel="longitude (°E)", ylabel="latitude (°N)")

    # The places are projected already, so these call the methods of plain `Axes`, and not cartopy's.

    def mesh(self, values: np.ndarray, **style: Any) -> QuadMesh:
        """Draw a (y, x) field through a colormap. Cells that are NaN stay empty."""
        masked = np.ma.masked_where(~self._is_drawn | np.isnan(values), values)
        return Axes.pcolormesh(self.ax, *self._corners, masked, rasterized=True, **style)

    def coloured_mesh(self, colours: np.ndarray, **style: Any) -> QuadMesh:
        """Fill each cell with its colour, given as (y, x, RGB) from 0 to 1."""
        with_opacity = np.dstack([colours, self._is_drawn])
        return Axes.pcolormesh(self.ax, *self._corners, with_opacity, **style)

    def points(self, positions: Mapping[str, Any], **style: Any) -> PathCollection:
        """Draw a marker at each position."""
        return Axes.scatter(self.ax, *self.project(positions), **{"zorder": 3, **style})

    def shade_land(self, water: np.ndarray | None) -> None:
        """Colour as land the cells where the (y, x) mask `water` is false. With no mask, nothing is drawn."""
        if water is not None:
            self._shade(~water, LAND_COLOUR, zorder=1.2)

    def shade_unobserved(self, data: xr.Dataset | xr.DataArray) -> str:
        """Grey out the water that has no observations nearby, judged by the median over the times of `data`.

        The coordinate `spread_ratio`, a posterior's spread over its prior's, is near 1 there. Data without it get no
        grey. The result is a line to add to the title, which is empty if nothing is grey.
        """
        if "spread_ratio" not in data.coords:
            return ""
        ratios = data["spread_ratio"].values.reshape(-1, *self.grid.shape)
        is_unobserved = np.median(ratios, axis=0) > UNOBSERVED_SPREAD_RATIO
        if not is_unobserved.any():
            return ""
        self._shade(is_unobserved, (*UNOBSERVED_COLOUR, 0.88), zorder=4)
        return "\ngrey: unobserved water, where no data constrain the eddies"

    def _shade(self, where: np.ndarray, colour: ColorType, **style: Any) -> None:
        if where.any():
            self.mesh(np.where(where, 1.0, np.nan), cmap=ListedColormap([colour]), **style)

    def lines(self, paths: Sequence[Mapping[str, np.ndarray]], **style: Any) -> LineCollection:
        """Draw a line through each path's positions. A line is broken where it crosses a periodic edge or the seam."""
        if not paths:
            return self._add_lines([], style)
        names = list(paths[0])
        joined = {name: np.concatenate([path[name] for path in paths]) for name in names}
        vertices = np.column_stack(self.project(self.grid.wrapped(joined)))
        path_ends = np.cumsum([len(path[names[0]]) for path in paths])
        after_jumps = np.flatnonzero(self._jumps_across_map(vertices)) + 1
        return self._add_lines(np.split(vertices, np.union1d(path_ends[:-1], after_jumps)), style)

    def outlines(
        self, positions: Mapping[str, np.ndarray], groups: np.ndarray | None = None, **style: Any
    ) -> LineCollection:
        """Draw closed outlines from (outline, vertex) positions. One that crosses a periodic edge shows on both sides.

        Outlines that have the same number in `groups` are joined into one line, which matplotlib draws much faster.
        By default each outline is a line of its own.
        """
        vertices = np.stack(self.project(positions), axis=-1)
        if groups is None:
            groups = np.arange(len(vertices))
        # Matplotlib leaves a gap in a line at each NaN.
        if self.grid.on_sphere:
            vertices[:, 1:][self._jumps_across_map(vertices)] = np.nan
        else:
            vertices, groups = self._with_periodic_copies(vertices, groups)
        if not len(vertices):
            return self._add_lines([], style)
        order = np.argsort(groups, kind="stable")
        with_gaps = np.pad(vertices[order], ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
        group_starts = np.flatnonzero(np.diff(groups[order])) + 1
        lines = [group.reshape(-1, 2)[:-1] for group in np.split(with_gaps, group_starts)]
        return self._add_lines(lines, style)

    def _with_periodic_copies(self, vertices: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Repeat, one period away, each of the (outline, vertex, 2) outlines that runs past a periodic edge.

        The copies are put in new groups. The result is all the outlines, and the group of each.
        """
        group_count = 1 + groups.max(initial=0)
        for axis in np.flatnonzero(self.grid.periods):
            is_below = (vertices[..., axis] < self._low[axis]).any(axis=1)
            is_above = (vertices[..., axis] > self._high[axis]).any(axis=1)
            sticks_out = is_below != is_above
            period_km = self.grid.periods[axis] / 1e3
            copies = vertices[sticks_out]
            copies[..., axis] += np.where(is_below[sticks_out], period_km, -period_km)[:, None]
            vertices = np.concatenate([vertices, copies])
            groups = np.append(groups, groups[sticks_out] + group_count)
            group_count *= 2
        return vertices, groups

    def _jumps_across_map(self, vertices: np.ndarray) -> np.ndarray:
        """Say which steps of a (..., vertex, 2) line are longer than half the map, as those across its seam are."""
        return (abs(np.diff(vertices, axis=-2)) > self._extent / 2).any(axis=-1)

    def _add_lines(self, lines: Sequence[np.ndarray], style: Mapping[str, Any]) -> LineCollection:
        return self.ax.add_collection(LineCollection(lines, **{"zorder": 2.5, **style}), autolim=False)

    def colorbar(self, artist: ScalarMappable, label: str, **style: Any) -> Colorbar:
        """Add the colour bar of `artist`: beside the map and as tall as it, or below the map if that is wide."""
        width, height = self._extent
        # The bar's place is (left, bottom, width, height) in shares of the map, so it has to allow for the map's shape.
        if width > _WIDE_ASPECT * height:
            aspect = width / height
            bar_axes = self.ax.inset_axes([0.2, -0.13 * min(aspect / 2, 2.5), 0.6, 0.018 * aspect])
            return self.ax.figure.colorbar(artist, cax=bar_axes, label=label, orientation="horizontal", **style)
        bar_axes = self.ax.inset_axes([1.03, 0, 0.04 * max(1, height / width), 1])
        return self.ax.figure.colorbar(artist, cax=bar_axes, label=label, **style)

    def title(self, text: str) -> None:
        """Put `text` above the map, exactly as it is written."""
        # The height is fixed, since cartopy's gridlines can leave the automatic one undefined.
        self.ax.set_title(plain_text(text), y=1.0, fontsize="medium")


def _installed_coastline_scale() -> str | None:
    """Return the scale of an installed Natural Earth coastline, or None. Cartopy would download any other scale."""
    from cartopy import config

    folders = [Path(config[key], "shapefiles/natural_earth/physical") for key in ("pre_existing_data_dir", "data_dir")]
    for scale in ("50m", "110m", "10m"):
        if any((folder / f"ne_{scale}_coastline.shp").exists() for folder in folders):
            return scale
    return None
