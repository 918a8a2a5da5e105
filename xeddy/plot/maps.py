"""Maps of fields, eddies, probabilities and tracks.

Each map is drawn on `ax`, or in a new figure if that is None. Its `style` keywords go to matplotlib, and its function
returns the main artist or artists.

A map's base rate is its mean over the water. An eddy is significant if the members agree on it beyond chance. The
spread ratio is a posterior's spread over its prior's, and water where it is near 1 is greyed out as unobserved.
"""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection, QuadMesh
from matplotlib.lines import Line2D
from matplotlib.patches import Circle

from xeddy.core import catalog as schema
from xeddy.core import times
from xeddy.core.grid import Grid
from xeddy.core.grid_coordinates import UNOBSERVED_SPREAD_RATIO
from xeddy.core.water import unpack_water
from xeddy.plot.canvas import POLARITY_COLOURS, POLARITY_NAMES, UNOBSERVED_COLOUR, Canvas, plain_text
from xeddy.plot.charts import probability_label
from xeddy.statistics.table import to_dataframe

with warnings.catch_warnings():
    # cmocean builds its colormaps in a way that matplotlib has deprecated.
    warnings.simplefilter("ignore", DeprecationWarning)
    import cmocean

SPREAD_COLOURS = cmocean.cm.amp

_SUPERSCRIPTS = {"-1": "⁻¹", "-2": "⁻²", "m2": "m²"}
_POLARITY_MARKERS = {1: "o", -1: "^"}
_BASE_RATE_COLOUR = "#e8590c"
# From this many eddies on, their outlines are drawn thin, so that the field still shows.
_MANY_EDDIES = 2000


def label_of(variable: xr.DataArray) -> str:
    """Return a variable's name and unit as the label of an axis or a colour bar."""
    unit = variable.attrs.get("units", "1")
    for plain, raised in _SUPERSCRIPTS.items():
        unit = unit.replace(plain, raised)
    name = plain_text(str(variable.attrs.get("long_name", variable.name or "")))
    return name if unit == "1" else f"{name} ({unit})"


def time_label(data: xr.Dataset | xr.DataArray) -> str:
    """Return the one time of `data`, or its span of times, as text."""
    return times.describe_span(data["time"].variable.set_dims(["time"]))


def water_mask(catalog: xr.Dataset, grid: Grid) -> np.ndarray | None:
    """Return the (y, x) cells that have data in any member and time, or None if the catalog does not record them."""
    if "water" not in catalog.coords:
        return None
    packed = catalog["water"].values
    in_any_frame = np.bitwise_or.reduce(packed.reshape(-1, packed.shape[-1]))
    return unpack_water(in_any_frame, grid.shape)


def outline_alpha(members: int) -> float:
    """Return the opacity for the outlines of this many members, at which they look solid only where most coincide."""
    return float(np.clip(2.5 / members**0.75, 0.04, 1))


def field(
    values: xr.DataArray, eddies: xr.Dataset | None, ax: Axes | None, *, add_colorbar: bool = True, **style: Any
) -> QuadMesh:
    """Draw a (y, x) field, and over it the cores and outlines of the catalog `eddies`, if one is given."""
    canvas = Canvas(Grid.from_dataset(values), ax)
    is_water = np.isfinite(values.values)
    if is_water.any():
        low, high = np.nanquantile(values.values, [0.01, 0.99])
        colours = colour_scale(low, high)
        if "norm" in style:
            # Matplotlib refuses limits beside a norm.
            del colours["vmin"], colours["vmax"]
        style = colours | style
    mesh = canvas.mesh(values.values, **style)
    canvas.shade_land(is_water)

    title = time_label(values) if "time" in values.coords else ""
    if eddies is not None:
        cores = to_dataframe(eddies)
        line_width = 0.6 if len(cores) < _MANY_EDDIES else 0.15
        for polarity in POLARITY_NAMES:
            _draw_outlines(canvas, eddies, polarity, colors="black", linewidths=line_width)
        size = _marker_size(len(cores)) / 5
        canvas.points(schema.positions_in(cores), s=size, c="white", edgecolors="black", linewidths=size / 20)
        title += f": {len(cores)} cores"
    if add_colorbar:
        canvas.colorbar(mesh, label_of(values), extend="both")
    grey_note = canvas.shade_unobserved(values)
    canvas.title(title + grey_note)
    return mesh


def probability(shares: xr.DataArray, ax: Axes | None, *, add_colorbar: bool = True, **style: Any) -> QuadMesh:
    """Draw one (y, x) map of `ds.eddy.probability` or `ds.eddy.occupancy`, with its base rate on the colour bar."""
    canvas = Canvas(Grid.from_dataset(shares), ax)
    mesh = canvas.mesh(shares.values, **{"cmap": cmocean.cm.tempo, "vmin": 0, "vmax": 1, **style})
    canvas.shade_land(np.isfinite(shares.values))

    base_rate = float(shares["base_rate"])
    title = f"{time_label(shares)}: base rate {base_rate:.2f}"
    if add_colorbar:
        label = probability_label(shares.attrs["radius"]) if shares.name == "probability" else label_of(shares)
        bar = canvas.colorbar(mesh, label)
        draw_across_bar = bar.ax.axvline if bar.orientation == "horizontal" else bar.ax.axhline
        draw_across_bar(base_rate, color=_BASE_RATE_COLOUR, linewidth=2.5)
        title += " (marked on the colour bar)"
    grey_note = canvas.shade_unobserved(shares)
    canvas.title(title + grey_note)
    return mesh


def outlines(catalog: xr.Dataset, ax: Axes | None, **style: Any) -> list[LineCollection]:
    """Draw every member's outlines from a catalog of one time. The cyclones' lines are returned first."""
    canvas = Canvas(Grid.from_dataset(catalog), ax)
    canvas.shade_land(water_mask(catalog, canvas.grid))
    members = catalog.sizes.get("member", 1)
    style = {"linewidths": 0.7, "alpha": outline_alpha(members), **style}
    lines = [
        _draw_outlines(canvas, catalog, polarity, **{"colors": colour, **style})
        for polarity, colour in POLARITY_COLOURS.items()
    ]
    _add_polarity_legend(canvas)
    grey_note = canvas.shade_unobserved(catalog)
    canvas.title(f"{time_label(catalog)}: outlines of {members} members{grey_note}")
    return lines


def cores_by_probability(canvas: Canvas, table: pd.DataFrame, **style: Any) -> list[PathCollection]:
    """Draw the cores in a table, coloured by its column `probability`. The cyclones' markers are returned first.

    Cyclones are circles, and anticyclones triangles. If the table has the column `significant`, the eddies that are not
    significant are small and pale.
    """
    size = _marker_size(len(table))
    style = {
        "cmap": cmocean.cm.matter,
        "vmin": 0,
        "vmax": 1,
        "s": size,
        "edgecolors": "black",
        "linewidths": size / 100,
        **style,
    }
    collections = []
    legend = []
    for polarity, marker in _POLARITY_MARKERS.items():
        cores = table[table["polarity"] == polarity]
        points = canvas.points(schema.positions_in(cores), c=cores["probability"], marker=marker, **style)
        if "significant" in cores and len(cores):
            points.set_sizes(np.where(cores["significant"], style["s"], style["s"] / 3))
            points.set_alpha(np.where(cores["significant"], 1.0, 0.35).tolist())
        collections.append(points)
        legend.append(Line2D([], [], color="0.3", marker=marker, linestyle="", label=POLARITY_NAMES[polarity]))
    if "significant" in table and not table["significant"].all():
        legend.append(Line2D([], [], color="0.75", marker="o", markersize=3, linestyle="", label="could be chance"))
    _add_legend(canvas, legend)
    return collections


def consensus(
    eddies: xr.Dataset, catalog: xr.Dataset, ax: Axes | None, *, add_colorbar: bool = True, **style: Any
) -> list[PathCollection]:
    """Draw the `eddies` of a consensus at one time, over the land and unobserved water of its `catalog`."""
    canvas = Canvas(Grid.from_dataset(eddies), ax)
    canvas.shade_land(water_mask(catalog, canvas.grid))
    table = to_dataframe(eddies)
    min_probability = eddies.attrs.get("min_probability", 0)
    # The colours need a range, even where min_probability is 1.
    points = cores_by_probability(canvas, table, **{"vmin": min(min_probability, 0.9), **style})
    if add_colorbar:
        canvas.colorbar(points[0], "probability")

    title = f"{time_label(eddies)}: {len(table)} eddies with probability ≥ {min_probability:g}"
    if "significant" in table:
        title += f", {table['significant'].sum()} significant"
    grey_note = canvas.shade_unobserved(catalog)
    canvas.title(title + grey_note)
    return points


def tracks(catalog: xr.Dataset, min_days: float, ax: Axes | None, **style: Any) -> list[LineCollection]:
    """Draw one member's tracks of `min_days` or more, with a dot at each start. The cyclones' lines come first."""
    canvas = Canvas(Grid.from_dataset(catalog), ax)
    canvas.shade_land(water_mask(catalog.isel(time=0, missing_dims="ignore"), canvas.grid))
    table = to_dataframe(catalog)
    table = table[table["lifetime"] >= min_days]
    lines = []
    for polarity, colour in POLARITY_COLOURS.items():
        cores = table[table["polarity"] == polarity]
        positions = {name: values.to_numpy() for name, values in schema.positions_in(cores).items()}
        lines.append(canvas.lines(_split_by_track(positions, cores), **{"colors": colour, "linewidths": 0.9, **style}))
        first_cores = cores.groupby("track").first()
        canvas.points(schema.positions_in(first_cores), s=5, c=colour, linewidths=0)
    _add_polarity_legend(canvas)

    title = f"{time_label(catalog)}: {table['track'].nunique()} tracks"
    if min_days:
        title += f" of {min_days:g} days or more"
    grey_note = canvas.shade_unobserved(catalog)
    canvas.title(title + grey_note)
    return lines


def spread(
    ratio: xr.DataArray,
    title: str,
    fixes: pd.DataFrame | None,
    ax: Axes | None,
    *,
    add_colorbar: bool = True,
    **style: Any,
) -> QuadMesh:
    """Draw a posterior's (y, x) spread ratio, and over it the paths of the ice floes or satellites that gave its data.

    `fixes` is the posterior's table of observations, with the columns `track`, `x` and `y`. On a longitude-latitude
    grid, `x` and `y` are in degrees.
    """
    grid = Grid.from_dataset(ratio)
    canvas = Canvas(grid, ax)
    colours = cmocean.cm.deep_r.with_extremes(over=UNOBSERVED_COLOUR)
    mesh = canvas.mesh(ratio.values, **{"cmap": colours, "vmin": 0, "vmax": UNOBSERVED_SPREAD_RATIO, **style})
    canvas.shade_land(np.isfinite(ratio.values))
    if fixes is not None:
        positions = {"x": fixes["x"].to_numpy(), "y": fixes["y"].to_numpy()}
        if grid.rectilinear_lonlat:
            positions = {"lon": positions["x"], "lat": positions["y"]}
        else:
            # This adds longitude and latitude, where the grid has them.
            positions = grid.positions(*grid.indices(positions)) | positions
        canvas.lines(_split_by_track(positions, fixes), colors="black", linewidths=0.6, alpha=0.8)
    if add_colorbar:
        canvas.colorbar(mesh, f"{label_of(ratio)} (grey: unobserved)", extend="max")
    canvas.title(title)
    return mesh


def census(values: xr.DataArray, ax: Axes | None, *, add_colorbar: bool = True, **style: Any) -> QuadMesh:
    """Draw one (y, x) variable of `ds.eddy.census`."""
    canvas = Canvas(Grid.from_dataset(values), ax)
    limit = float(np.nanmax(abs(values.values), initial=0)) or 1.0
    if values.name in ("propagation_u", "propagation_v"):
        colours = {"cmap": cmocean.cm.balance, "vmin": -limit, "vmax": limit}
    else:
        colours = {"cmap": cmocean.cm.tempo, "vmin": 0, "vmax": limit}
    mesh = canvas.mesh(values.values, **(colours | style))
    canvas.shade_land(np.isfinite(values.values))
    if add_colorbar:
        canvas.colorbar(mesh, label_of(values))
    canvas.title(str(values.name).replace("_", " "))
    return mesh


def composite(composites: xr.Dataset, axes: Sequence[Axes], **style: Any) -> list[QuadMesh]:
    """Draw a result of `ds.eddy.composite`, with each polarity on one of `axes` and one colour scale for all.

    The members are pooled, so that every eddy has the same weight. A dashed circle marks one radius.
    """
    mean, samples = pooled_mean(composites)
    low = float(np.nan_to_num(mean.min()))
    high = float(np.nan_to_num(mean.max()))
    style = colour_scale(low, high) | style
    meshes = []
    for ax, polarity in zip(axes, composites["polarity"].values.tolist()):
        meshes.append(ax.pcolormesh(composites["x"], composites["y"], mean.sel(polarity=polarity), **style))
        ax.add_patch(Circle((0, 0), 1, fill=False, linestyle="--", color="0.2"))
        ax.set(xlabel=composites["x"].attrs["long_name"], ylabel=composites["y"].attrs["long_name"], aspect="equal")
        eddy_count = int(samples.sel(polarity=polarity).max())
        ax.set_title(f"{POLARITY_NAMES[polarity]}: mean around {eddy_count} cores", fontsize="medium")
    axes[0].figure.colorbar(meshes[0], ax=list(axes), label=label_of_composite(composites), shrink=0.85)
    return meshes


def label_of_composite(composites: xr.Dataset) -> str:
    """Return the name and unit of the field in a composite, as the label of a colour bar."""
    return label_of(composites["mean"].rename(composites.attrs.get("field", "mean")))


def pooled_mean(composites: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """Return a composite's mean over the eddies of all members, and the number of eddies in it."""
    member_dims = ["member"] if "member" in composites.dims else []
    samples = composites["samples"].sum(member_dims)
    return (composites["mean"] * composites["samples"]).sum(member_dims) / samples.where(samples > 0), samples


def colour_scale(low: float, high: float) -> dict[str, Any]:
    """Return matplotlib's keywords for values from `low` to `high`. If they have both signs, the scale centres on 0."""
    if low < 0 < high:
        limit = max(-low, high)
        return {"cmap": cmocean.cm.balance, "vmin": -limit, "vmax": limit}
    return {"cmap": cmocean.cm.haline, "vmin": low, "vmax": high}


def _marker_size(count: int) -> float:
    """Return the area of each of `count` markers, in square points. It shrinks as they grow many."""
    return float(np.clip(6000 / max(count, 1), 2, 45))


def _split_by_track(positions: Mapping[str, np.ndarray], table: pd.DataFrame) -> list[dict[str, np.ndarray]]:
    """Split the positions of a table's rows into one path for each value of its column `track`."""
    rows_of_tracks = table.groupby("track").indices.values()
    return [{name: values[rows] for name, values in positions.items()} for rows in rows_of_tracks]


def _draw_outlines(canvas: Canvas, catalog: xr.Dataset, polarity: int, **style: Any) -> LineCollection:
    """Draw the outlines of the catalog's eddies that have this polarity."""
    has_polarity = catalog["polarity"].values == polarity
    positions = {name: catalog[f"boundary_{name}"].values[has_polarity] for name in canvas.grid.position_names}
    return canvas.outlines(positions, **style)


def _add_polarity_legend(canvas: Canvas) -> None:
    handles = [Line2D([], [], color=POLARITY_COLOURS[sign], label=name) for sign, name in POLARITY_NAMES.items()]
    _add_legend(canvas, handles)


def _add_legend(canvas: Canvas, handles: Sequence[Line2D]) -> None:
    legend = canvas.ax.legend(handles=handles, loc="upper right", fontsize="small", framealpha=0.9)
    # The legend must lie above the grey of unobserved water.
    legend.set_zorder(6)
