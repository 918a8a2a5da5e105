"""A vertical cut through one eddy or through a composite: the members' mean beside their spread."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh

from xeddy.core import catalog as schema
from xeddy.core import times
from xeddy.core.grid_coordinates import grid_coordinates
from xeddy.core.intervals import time_coordinates
from xeddy.errors import InputError
from xeddy.plot.canvas import LAND_COLOUR, POLARITY_NAMES
from xeddy.plot.maps import SPREAD_COLOURS, colour_scale, label_of_composite, pooled_mean
from xeddy.statistics.composites import composite

# The axis of a composite that each direction of a cut runs along.
AXIS_OF_DIRECTION = {"east": "x", "north": "y"}
_CONTOUR_COUNT = 8


def through_one_eddy(eddy: xr.Dataset, field: xr.DataArray, axis: str, **options: Any) -> xr.Dataset:
    """Return the cut through each member's own core, from a computed result of `follow` at one time.

    The cut has the form of a composite of one polarity. Its distances are in km, and `radius` marks the eddy's edge.
    """
    if not eddy["found"].any():
        raise InputError("No member has an eddy there at that time. Choose another place or time, or a larger radius=.")
    polarity = int(eddy["polarity"].mean().round())
    # With one radius for all members, a distance in radii is the same in km for each.
    radius = float(eddy["radius"].median())
    names = [*(f"core_{name}" for name in schema.positions_in(eddy)), "polarity"]
    variables = {name: eddy[name].variable for name in names} | {"radius": 0 * eddy["radius"].variable + radius}
    coords = grid_coordinates(eddy) | time_coordinates(eddy) | {"member": eddy["member"].variable}
    catalog = xr.Dataset(variables, coords).expand_dims("slot", axis=-1)

    cut = composite(catalog, field, only_along=axis, **options).sel(polarity=[polarity]).compute()
    label = cut[axis].attrs["long_name"].replace("in radii", "(km)")
    cut = cut.assign_coords({axis: (axis, cut[axis].values * radius / 1e3, {"long_name": label})})
    title = f"{times.describe_span(eddy['time'])}, in {int(eddy['found'].sum())} of {eddy.sizes['member']} members"
    return cut.assign_attrs(edge=radius / 1e3, title=title)


def panel_names(cut: xr.Dataset) -> list[list[str]]:
    """Return the layout of the figure: a row for each polarity, with a panel of spread if there are several members."""
    kinds = ["mean", "spread"] if cut.sizes["member"] > 1 else ["mean"]
    return [[f"{POLARITY_NAMES[polarity]} {kind}" for kind in kinds] for polarity in cut["polarity"].values.tolist()]


def draw(cut: xr.Dataset, axis: str, axes: dict[str, Axes], **style: Any) -> dict[str, Axes]:
    """Draw a computed composite on (member, polarity, depth, `axis`), on the `axes` that `panel_names` names."""
    wet_levels = np.flatnonzero((cut["samples"] > 0).any([dim for dim in cut.dims if dim != "depth"]))
    if wet_levels.size == 0:
        raise InputError("The field has no value around these eddies. Check that it covers their places.")
    cut = cut.isel(depth=slice(max(wet_levels[-1] + 1, 2)))
    mean, samples = pooled_mean(cut)
    mean_style = colour_scale(float(mean.min()), float(mean.max())) | style
    label = label_of_composite(cut)

    titles = []
    for polarity in cut["polarity"].values.tolist():
        detail = cut.attrs.get("title") or f"mean around {int(samples.sel(polarity=polarity).max())} cores"
        titles.append(f"{POLARITY_NAMES[polarity]}: {detail}")
    mean_axes = [ax for name, ax in axes.items() if name.endswith("mean")]
    _draw_column(mean, axis, mean_axes, titles, label, cut.attrs.get("edge", 1), mean_style)

    if spread_axes := [ax for name, ax in axes.items() if name.endswith("spread")]:
        spread = _standard_deviation(cut["mean"])
        spread_style = {"cmap": SPREAD_COLOURS, "vmin": 0, "vmax": float(np.nan_to_num(spread.max())) or 1}
        titles = ["standard deviation of the members"] * len(spread_axes)
        _draw_column(spread, axis, spread_axes, titles, label, cut.attrs.get("edge", 1), spread_style)
    return axes


def _standard_deviation(values: xr.DataArray) -> xr.DataArray:
    """Return the standard deviation over the members that have a value, or NaN where fewer than two do."""
    count = values.count("member")
    squares = ((values - values.sum("member") / count.where(count > 0)) ** 2).sum("member")
    return (squares / (count - 1).where(count > 1)) ** 0.5


def _draw_column(
    values: xr.DataArray,
    axis: str,
    axes: Sequence[Axes],
    titles: Sequence[str],
    label: str,
    edge: float,
    style: dict[str, Any],
) -> None:
    """Draw each polarity of `values` on one of the `axes`, with one colour bar, and a dashed line at each `edge`."""
    meshes: list[QuadMesh] = []
    distance, depth = values[axis].values, values["depth"].values
    for ax, title, section in zip(axes, titles, values.transpose("polarity", "depth", axis).values):
        meshes.append(ax.pcolormesh(distance, depth, section, **style))
        known = section[np.isfinite(section)]
        if known.size and np.ptp(known) > 1e-6 * abs(known).max():
            ax.contour(distance, depth, section, _CONTOUR_COUNT, colors="0.2", linewidths=0.4, linestyles="solid")
        for side in (-edge, edge):
            ax.axvline(side, color="0.2", linestyle="--", linewidth=0.8)
        ax.set(xlabel=values[axis].attrs["long_name"], ylabel="depth (m)", ylim=(depth[-1], depth[0]))
        ax.set_facecolor(LAND_COLOUR)
        ax.set_title(title, fontsize="medium")
    axes[0].figure.colorbar(meshes[0], ax=list(axes), label=label)
