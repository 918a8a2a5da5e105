"""Axes that suit a grid, and the drawing of fields, points and lines on them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PathCollection, QuadMesh
from matplotlib.colorbar import Colorbar
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.typing import ColorType

from xeddy.core.grid import UNOBSERVED, Grid, earth_centred, lon_lat

if TYPE_CHECKING:
    from cartopy.crs import Projection

LAND = "#d9d2c3"
POLARITY_COLOURS = {1: "#1f5fbf", -1: "#c8352b"}
POLARITY_NAMES = {1: "cyclonic", -1: "anticyclonic"}


def projection_for(grid: Grid) -> "Projection | None":
    """A cartopy projection that fits the grid, or None for a plane."""
    if not grid.on_sphere:
        return None
    import cartopy.crs as ccrs

    points = grid.nodes[1][:: len(grid.nodes[1]) // 20000 + 1]
    lons, lats = lon_lat(points)
    lon, lat = (float(value) for value in lon_lat(points.mean(axis=0)))
    if np.min(points @ earth_centred(np.array(lon), np.array(lat))) < 0.5 * (points[0] ** 2).sum():
        if grid.rectilinear_lonlat:
            return ccrs.PlateCarree(float(grid.x.mean()))
        return ccrs.PlateCarree(0.0 if grid.period_x else lon)
    if abs(lat) > 65 or abs(lats).max() > 85:
        around = np.ptp((lons - lon + 180) % 360) > 300
        return (ccrs.NorthPolarStereo if lat > 0 else ccrs.SouthPolarStereo)(0.0 if around else lon)
    return (
        ccrs.Mercator(lon, min_latitude=-86, max_latitude=86)
        if grid.rectilinear_lonlat
        else ccrs.Stereographic(lat, lon)
    )


def new_axes(figure: Figure | None = None, projection: "Projection | None" = None) -> Axes:
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(8, 6), layout="constrained")
    return figure.add_subplot(projection=projection)


def panels(mosaic: Any, size: tuple[float, float], figure: Figure | None, ax: Any) -> dict[str, Axes]:
    """Axes as `subplot_mosaic` makes them: in the place of `ax`, in `figure`, or in a new figure of `size`."""
    if ax is not None:
        room = ax.figure.add_subfigure(ax.get_subplotspec())
        ax.remove()
        return room.subplot_mosaic(mosaic)
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size, layout="constrained")
    return figure.subplot_mosaic(mosaic)


class Canvas:
    """A map on `ax`, or on new axes. Plain axes get kilometres on a plane or map, and otherwise degrees."""

    def __init__(self, grid: Grid, ax: Axes | None) -> None:
        self.grid = grid
        self.ax: Any = ax if ax is not None else new_axes(projection=projection_for(grid))
        self.projection = getattr(self.ax, "projection", None) if grid.on_sphere else None
        rows, columns = np.meshgrid(*(np.arange(size + 1) - 0.5 for size in grid.shape), indexing="ij")
        x, y = (values.reshape(rows.shape) for values in self.project(grid.positions(rows.ravel(), columns.ravel())))
        if grid.rectilinear_lonlat and grid.period_x:
            # The two ends lie on the map's seam, where rounding could put either on the wrong side.
            for end, inward in ((0, 1e-3), (-1, -1e-3)):
                x[:, end], y[:, end] = self.project(grid.positions(rows[:, end], columns[:, end] + inward))
        self._limits = np.nanmin(x), np.nanmax(x), np.nanmin(y), np.nanmax(y)
        corners = np.array([x[:-1, :-1], x[1:, :-1], x[:-1, 1:], x[1:, 1:]])
        # Cells with no known place, or torn by the map's seam.
        self._hidden = ~(np.ptp(corners, axis=0) < 0.6 * (self._limits[1] - self._limits[0]))
        self._corners = np.nan_to_num(x, nan=self._limits[0]), np.nan_to_num(y, nan=self._limits[2])
        if not getattr(self.ax, "_xeddy_framed", False):
            self._draw_frame()

    def project(self, positions: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray]:
        """Into the axes' own coordinates."""
        positions = {name: np.asarray(values, float) for name, values in positions.items()}
        if self.projection is not None:
            import cartopy.crs as ccrs

            lon, lat = positions["lon"], np.clip(positions["lat"], -90, 90)
            placed = self.projection.transform_points(ccrs.PlateCarree(), lon.ravel(), lat.ravel())
            placed[~np.isfinite(placed)] = np.nan
            return placed[:, 0].reshape(lon.shape), placed[:, 1].reshape(lon.shape)
        if self.grid.in_metres:
            return positions["x"] / 1e3, positions["y"] / 1e3
        middle = self.grid.x.mean() if self.grid.rectilinear_lonlat else lon_lat(self.grid.nodes[1].mean(axis=0))[0]
        return middle + (positions["lon"] - middle + 180) % 360 - 180, positions["lat"]

    def _draw_frame(self) -> None:
        ax = self.ax
        ax._xeddy_framed = True
        ax.set(xlim=self._limits[:2], ylim=self._limits[2:])
        if self.projection is not None:
            style = {"linewidth": 0.4, "color": "0.4", "alpha": 0.5, "x_inline": False, "y_inline": False}
            ax.gridlines(draw_labels={"bottom": "x", "left": "y"}, rotate_labels=False, **style)
            if scale := _installed_coastline():
                ax.coastlines(scale, linewidth=0.5)
        elif self.grid.in_metres:
            ax.set(xlabel="x (km)", ylabel="y (km)", aspect="equal")
        else:
            ax.set(xlabel="longitude (°E)", ylabel="latitude (°N)")

    def mesh(self, values: np.ndarray, **style: Any) -> QuadMesh:
        shown = np.ma.masked_where(self._hidden | np.isnan(values), values)
        return Axes.pcolormesh(self.ax, *self._corners, shown, rasterized=True, **style)

    def coloured_mesh(self, colours: np.ndarray, **style: Any) -> QuadMesh:
        """From (y, x, RGB)."""
        return Axes.pcolormesh(self.ax, *self._corners, np.dstack([colours, ~self._hidden]), **style)

    def shade(self, where: np.ndarray, colour: ColorType, **style: Any) -> None:
        if where.any():
            self.mesh(np.where(where, 1.0, np.nan), cmap=ListedColormap([colour]), **style)

    def land(self, water: np.ndarray | None) -> None:
        if water is not None:
            self.shade(~water, LAND, zorder=1.2)

    def unobserved(self, frame: xr.Dataset | xr.DataArray) -> str:
        """Grey out where a posterior is the prior on most days. Returns a remark for the title, if there is any."""
        if "spread_ratio" not in frame.coords:
            return ""
        where = np.median(frame["spread_ratio"].values.reshape(-1, *self.grid.shape), axis=0) > UNOBSERVED
        self.shade(where, (0.78, 0.78, 0.78, 0.88), zorder=4)
        return "\ngrey: unobserved, so eddies there come from the prior" if where.any() else ""

    def points(self, positions: Mapping[str, Any], **style: Any) -> PathCollection:
        return Axes.scatter(self.ax, *self.project(positions), **{"zorder": 3, **style})

    def lines(self, paths: Sequence[Mapping[str, np.ndarray]], **style: Any) -> LineCollection:
        """Tracks, which are wrapped and broken at a periodic edge."""
        segments = []
        if paths:
            joined = {name: np.concatenate([path[name] for path in paths]) for name in paths[0]}
            placed = np.column_stack(self.project(self.grid.wrapped(joined)))
            ends = np.cumsum([len(next(iter(path.values()))) for path in paths])
            segments = np.split(placed, np.union1d(ends[:-1], np.flatnonzero(self._jumps(placed)) + 1))
        return self._add_lines(segments, style)

    def rings(self, rings: Mapping[str, np.ndarray], group: np.ndarray | None = None, **style: Any) -> LineCollection:
        """(ring, vertex) outlines, which show on both sides of a periodic edge. Each `group` is one line, for speed."""
        placed = np.stack(self.project(rings), axis=-1)
        group = np.arange(len(placed)) if group is None else group
        if self.grid.on_sphere:
            placed[:, 1:][self._jumps(placed)] = np.nan
        else:
            copies = 1 + group.max(initial=0)
            for axis in np.flatnonzero(self.grid.periods):
                low, high = self._limits[2 * axis : 2 * axis + 2]
                turns = (placed[..., axis] < low).any(axis=1) * 1.0 - (placed[..., axis] > high).any(axis=1)
                shifted = placed[turns != 0]
                shifted[..., axis] += turns[turns != 0, None] * self.grid.periods[axis] / 1e3
                placed, group = np.concatenate([placed, shifted]), np.append(group, group[turns != 0] + copies)
                copies *= 2
        order = np.argsort(group, kind="stable")
        # NaN lifts the pen.
        apart = np.pad(placed[order], ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
        groups = np.split(apart, np.flatnonzero(np.diff(group[order])) + 1) if len(apart) else []
        return self._add_lines([own.reshape(-1, 2)[:-1] for own in groups], style)

    def _jumps(self, placed: np.ndarray) -> np.ndarray:
        """The steps along (..., vertex, 2) that cross the map."""
        return (abs(np.diff(placed, axis=-2)) > np.diff(self._limits)[::2] / 2).any(axis=-1)

    def _add_lines(self, segments: Sequence[np.ndarray], style: Mapping[str, Any]) -> LineCollection:
        return self.ax.add_collection(LineCollection(segments, **{"zorder": 2.5, **style}), autolim=False)

    def colorbar(self, artist: ScalarMappable, label: str, **style: Any) -> Colorbar:
        """Beside the map and as long as it, below it if the map is wide."""
        width, height = np.diff(self._limits)[::2]
        if width > 1.6 * height:
            place = self.ax.inset_axes([0.2, -0.13 * min(width / height / 2, 2.5), 0.6, 0.018 * width / height])
            return self.ax.figure.colorbar(artist, cax=place, label=label, orientation="horizontal", **style)
        return self.ax.figure.colorbar(
            artist, cax=self.ax.inset_axes([1.03, 0, 0.04 * max(1, height / width), 1]), label=label, **style
        )

    def title(self, text: str) -> None:
        # A fixed height, since cartopy's gridlines can leave the automatic one undefined.
        self.ax.set_title(text.replace("$", r"\$"), y=1.0, fontsize="medium")


def _installed_coastline() -> str | None:
    """The finest Natural Earth scale that is on this machine. Asking for another would download it."""
    from cartopy import config

    folders = [Path(config[key], "shapefiles/natural_earth/physical") for key in ("pre_existing_data_dir", "data_dir")]
    return next(
        (
            scale
            for scale in ("50m", "110m", "10m")
            if any((folder / f"ne_{scale}_coastline.shp").exists() for folder in folders)
        ),
        None,
    )
