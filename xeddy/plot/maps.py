"""Maps of fields, eddies, probabilities and tracks. Each returns its main artist."""

import warnings
from collections.abc import Sequence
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
from xeddy.core.grid import UNOBSERVED, Grid
from xeddy.core.water import unpack_water
from xeddy.plot.canvas import POLARITY_COLOURS, POLARITY_NAMES, Canvas
from xeddy.statistics.table import to_dataframe

with warnings.catch_warnings():
    # cmocean builds its colormaps in a way that matplotlib has deprecated.
    warnings.simplefilter("ignore", DeprecationWarning)
    import cmocean

_SUPERSCRIPTS = {"-1": "⁻¹", "-2": "⁻²", "m2": "m²"}


def label_of(variable: xr.DataArray) -> str:
    unit = variable.attrs.get("units", "1")
    for plain, raised in _SUPERSCRIPTS.items():
        unit = unit.replace(plain, raised)
    name = str(variable.attrs.get("long_name", variable.name or "")).replace("$", r"\$")
    return name if unit == "1" else f"{name} ({unit})"


def _time_label(ds: xr.Dataset | xr.DataArray) -> str:
    return times.span(ds["time"].variable.set_dims(["time"]))


def water_mask(catalog: xr.Dataset, grid: Grid) -> np.ndarray | None:
    if "water" not in catalog.coords:
        return None
    packed = catalog["water"].values
    return unpack_water(np.bitwise_or.reduce(packed.reshape(-1, packed.shape[-1])), grid.shape)


def _draw_outlines(canvas: Canvas, catalog: xr.Dataset, sign: int, **style: Any) -> LineCollection:
    chosen = catalog["polarity"].values == sign
    rings = {name: catalog[f"boundary_{name}"].values[chosen] for name in canvas.grid.position_names}
    return canvas.rings(rings, **style)


def outline_alpha(members: int) -> float:
    """So that outlines are solid only where most members coincide."""
    return float(np.clip(2.5 / members**0.75, 0.04, 1))


def _polarity_legend(canvas: Canvas) -> None:
    handles = [Line2D([], [], color=POLARITY_COLOURS[sign], label=name) for sign, name in POLARITY_NAMES.items()]
    canvas.ax.legend(handles=handles, loc="upper right", fontsize="small", framealpha=0.9).set_zorder(6)


def _marker_size(count: int) -> float:
    return float(np.clip(6000 / max(count, 1), 2, 45))


def field(
    values: xr.DataArray, eddies: xr.Dataset | None, ax: Axes | None, *, add_colorbar: bool = True, **style: Any
) -> QuadMesh:
    """A (y, x) field, under the cores and outlines of `eddies`."""
    canvas, data = Canvas(Grid.from_dataset(values), ax), values.values
    if np.isfinite(data).any():
        low, high = np.nanquantile(data, [0.01, 0.99])
        signed = low < 0 < high
        limits = {"vmin": -max(-low, high) if signed else low, "vmax": max(-low, high) if signed else high}
        style = {
            "cmap": cmocean.cm.balance if signed else cmocean.cm.haline,
            **({} if "norm" in style else limits),
            **style,
        }
    mesh = canvas.mesh(data, **style)
    canvas.land(np.isfinite(data))
    if eddies is not None:
        table = to_dataframe(eddies)
        for sign in POLARITY_NAMES:
            _draw_outlines(canvas, eddies, sign, colors="black", linewidths=0.6 if len(table) < 2000 else 0.15)
        size = _marker_size(len(table)) / 5
        canvas.points(schema.positions_in(table), s=size, c="white", edgecolors="black", linewidths=size / 20)
    if add_colorbar:
        canvas.colorbar(mesh, label_of(values), extend="both")
    counted = "" if eddies is None else f": {len(table)} cores"
    canvas.title((_time_label(values) if "time" in values.coords else "") + counted + canvas.unobserved(values))
    return mesh


def probability(chance: xr.DataArray, ax: Axes | None, *, add_colorbar: bool = True, **style: Any) -> QuadMesh:
    canvas, base_rate = Canvas(Grid.from_dataset(chance), ax), float(chance["base_rate"])
    mesh = canvas.mesh(chance.values, **{"cmap": cmocean.cm.tempo, "vmin": 0, "vmax": 1, **style})
    canvas.land(np.isfinite(chance.values))
    if add_colorbar:
        is_of_cores = chance.name == "probability"
        label = (
            f"probability of a core within {chance.attrs['radius'] / 1e3:.3g} km" if is_of_cores else label_of(chance)
        )
        bar = canvas.colorbar(mesh, label)
        (bar.ax.axvline if bar.orientation == "horizontal" else bar.ax.axhline)(
            base_rate, color="#e8590c", linewidth=2.5
        )
    marked = " (marked on the colour bar)" if add_colorbar else ""
    canvas.title(f"{_time_label(chance)}: base rate {base_rate:.2f}{marked}{canvas.unobserved(chance)}")
    return mesh


def outlines(catalog: xr.Dataset, ax: Axes | None, **style: Any) -> list[LineCollection]:
    """Every member's outlines at one time."""
    canvas, members = Canvas(Grid.from_dataset(catalog), ax), catalog.sizes.get("member", 1)
    canvas.land(water_mask(catalog, canvas.grid))
    style = {"linewidths": 0.7, "alpha": outline_alpha(members), **style}
    drawn = [
        _draw_outlines(canvas, catalog, sign, **{"colors": colour, **style})
        for sign, colour in POLARITY_COLOURS.items()
    ]
    _polarity_legend(canvas)
    canvas.title(f"{_time_label(catalog)}: outlines of {members} members" + canvas.unobserved(catalog))
    return drawn


def scored_cores(canvas: Canvas, table: pd.DataFrame, **style: Any) -> list[PathCollection]:
    """Cores coloured by their `probability`: circles for cyclones and triangles for anticyclones."""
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
    drawn, handles = [], []
    for (sign, name), marker in zip(POLARITY_NAMES.items(), "o^"):
        own = table[table["polarity"] == sign]
        points = canvas.points(schema.positions_in(own), c=own["probability"], marker=marker, **style)
        if "significant" in own and len(own):
            points.set_sizes(np.where(own["significant"], style["s"], style["s"] / 3))
            points.set_alpha(np.where(own["significant"], 1.0, 0.35).tolist())
        drawn.append(points)
        handles.append(Line2D([], [], color="0.3", marker=marker, linestyle="", label=name))
    if "significant" in table and not table["significant"].all():
        handles.append(Line2D([], [], color="0.75", marker="o", markersize=3, linestyle="", label="could be chance"))
    canvas.ax.legend(handles=handles, loc="upper right", fontsize="small", framealpha=0.9).set_zorder(6)
    return drawn


def consensus(
    agreed: xr.Dataset, catalog: xr.Dataset, ax: Axes | None, *, add_colorbar: bool = True, **style: Any
) -> list[PathCollection]:
    canvas, table = Canvas(Grid.from_dataset(agreed), ax), to_dataframe(agreed)
    canvas.land(water_mask(catalog, canvas.grid))
    least = agreed.attrs.get("min_probability", 0)
    drawn = scored_cores(canvas, table, **{"vmin": min(least, 0.9), **style})
    if add_colorbar:
        canvas.colorbar(drawn[0], "probability")
    counted = f"{len(table)} with probability {least:g} or more"
    if "significant" in table:
        counted = f"{table['significant'].sum()} significant eddies, of {counted}"
    canvas.title(f"{_time_label(agreed)}: {counted}{canvas.unobserved(catalog)}")
    return drawn


def tracks(catalog: xr.Dataset, shortest: float, ax: Axes | None, **style: Any) -> list[LineCollection]:
    """One member's tracks of `shortest` days or more, with a dot where each begins."""
    canvas, table = Canvas(Grid.from_dataset(catalog), ax), to_dataframe(catalog)
    canvas.land(water_mask(catalog.isel(time=0, missing_dims="ignore"), canvas.grid))
    table, drawn = table[table["lifetime"] >= shortest], []
    for sign, colour in POLARITY_COLOURS.items():
        own = table[table["polarity"] == sign]
        positions = {name: values.to_numpy() for name, values in schema.positions_in(own).items()}
        paths = [
            {name: values[rows] for name, values in positions.items()} for rows in own.groupby("track").indices.values()
        ]
        drawn.append(canvas.lines(paths, **{"colors": colour, "linewidths": 0.9, **style}))
        canvas.points(schema.positions_in(own.groupby("track").first()), s=5, c=colour, linewidths=0)
    _polarity_legend(canvas)
    lasting = f" of {shortest:g} days or more" if shortest else ""
    canvas.title(f"{_time_label(catalog)}: {table['track'].nunique()} tracks{lasting}" + canvas.unobserved(catalog))
    return drawn


def spread(
    ratio: xr.DataArray,
    when: str,
    fixes: pd.DataFrame | None,
    ax: Axes | None,
    *,
    add_colorbar: bool = True,
    **style: Any,
) -> QuadMesh:
    """The (y, x) spread ratio, under the tracks of the floes or satellites."""
    canvas = Canvas(Grid.from_dataset(ratio), ax)
    colours = cmocean.cm.deep_r.with_extremes(over=(0.78, 0.78, 0.78))
    mesh = canvas.mesh(ratio.values, **{"cmap": colours, "vmin": 0, "vmax": UNOBSERVED, **style})
    canvas.land(np.isfinite(ratio.values))
    if fixes is not None:
        positions = {name: fixes[name].to_numpy() for name in "xy"}
        if canvas.grid.rectilinear_lonlat:
            positions = {"lon": positions["x"], "lat": positions["y"]}
        else:
            positions = canvas.grid.positions(*canvas.grid.indices(positions)) | positions
        paths = [
            {name: values[rows] for name, values in positions.items()}
            for rows in fixes.groupby("track").indices.values()
        ]
        canvas.lines(paths, colors="black", linewidths=0.6, alpha=0.8)
    if add_colorbar:
        canvas.colorbar(mesh, f"{label_of(ratio)} (grey: unobserved)", extend="max")
    canvas.title(when)
    return mesh


def census(values: xr.DataArray, ax: Axes | None, *, add_colorbar: bool = True, **style: Any) -> QuadMesh:
    """One (y, x) variable of a census."""
    canvas, data = Canvas(Grid.from_dataset(values), ax), values.values
    limit = float(np.nanmax(abs(data), initial=0)) or 1.0
    is_signed = str(values.name).startswith("propagation")
    colours = {"cmap": cmocean.cm.balance, "vmin": -limit} if is_signed else {"cmap": cmocean.cm.tempo, "vmin": 0}
    mesh = canvas.mesh(data, **{**colours, "vmax": limit, **style})
    canvas.land(np.isfinite(data))
    if add_colorbar:
        canvas.colorbar(mesh, label_of(values))
    canvas.title(str(values.name).replace("_", " "))
    return mesh


def composite(around: xr.Dataset, axes: Sequence[Axes], **style: Any) -> list[QuadMesh]:
    """The mean over all members' eddies, for each polarity, on one scale of colours."""
    members = [dim for dim in around.dims if dim == "member"]
    samples = around["samples"].sum(members)
    mean = (around["mean"] * around["samples"]).sum(members) / samples.where(samples > 0)
    low, high = (float(np.nan_to_num(bound)) for bound in (mean.min(), mean.max()))
    limit = max(-low, high)
    colours = {"cmap": cmocean.cm.balance, "vmin": -limit, "vmax": limit}
    style = {**(colours if low < 0 < high else {"cmap": cmocean.cm.haline, "vmin": low, "vmax": high}), **style}
    meshes = []
    for ax, sign in zip(axes, around["polarity"].values.tolist()):
        meshes.append(ax.pcolormesh(around["x"], around["y"], mean.sel(polarity=sign), **style))
        ax.add_patch(Circle((0, 0), 1, fill=False, linestyle="--", color="0.2"))
        ax.set(xlabel=around["x"].attrs["long_name"], ylabel=around["y"].attrs["long_name"], aspect="equal")
        ax.set_title(f"{POLARITY_NAMES[sign]}, of {int(samples.sel(polarity=sign).max())} cores", fontsize="medium")
    axes[0].figure.colorbar(meshes[0], ax=list(axes), label=label_of(around["mean"]), shrink=0.85)
    return meshes
