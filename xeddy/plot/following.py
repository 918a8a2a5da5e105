"""The figure of one eddy through time: its path in each member, and its probability, radius and lifetime.

An `eddy` here is a computed result of `ds.eddy.follow`, on (member, time). Its variable `found` says when each member
has the eddy.
"""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xeddy.core.catalog import positions_in
from xeddy.core.grid import Grid
from xeddy.plot import charts
from xeddy.plot.canvas import POLARITY_COLOURS, POLARITY_NAMES
from xeddy.statistics.member_tracks import main_tracks, tally_member_tracks
from xeddy.statistics.over_members import quantiles
from xeddy.statistics.rounding import SHARE_MARGIN

# The names of the figure's axes, as they are laid out.
PANELS = [["paths", "probability"], ["paths", "radius"], ["paths", "lifetime"]]


def follow(eddy: xr.Dataset, axes: dict[str, Axes], **style: Any) -> dict[str, Axes]:
    """Draw the eddy on the four `axes`, which have the names in `PANELS`, and return them."""
    polarity = 1 if eddy["polarity"].mean() >= 0 else -1
    style = {"color": POLARITY_COLOURS[polarity], **style}
    has_eddy = eddy["found"].any("time")

    _draw_paths(eddy, axes["paths"], style)
    title = f"The {POLARITY_NAMES[polarity]} eddy in {int(has_eddy.sum())} of {eddy.sizes['member']} members"
    axes["paths"].set_title(title, fontsize="medium")

    time = charts.time_axis(eddy["time"], axes["probability"])
    axes["probability"].plot(time, eddy["probability"].values.ravel(), marker=".", **style)
    axes["probability"].set(ylabel="probability", ylim=(0, 1.05))

    if "radius" in eddy:
        _draw_radius(eddy, axes["radius"], style["color"])
        axes["radius"].sharex(axes["probability"])

    lifetimes = _main_lifetimes(eddy).assign(found=has_eddy)
    charts.distribution(lifetimes, "lifetime", axes["lifetime"], color=style["color"])
    return axes


def _main_lifetimes(eddy: xr.Dataset) -> xr.Dataset:
    """Return `lifetime` and `censored` of the track that is the eddy most often in each member, as `histories` does."""
    in_consensus = eddy["probability"].values.ravel() >= eddy.attrs.get("min_probability", 0) - SHARE_MARGIN
    steps = np.flatnonzero(in_consensus) if in_consensus.any() else np.arange(in_consensus.size)
    values = {name: eddy[name].values.T[steps] for name in ("track", "lifetime", "censored")}
    main = main_tracks(tally_member_tracks(np.zeros_like(steps), values))
    main = main.set_index("member").reindex(range(eddy.sizes["member"]))
    return xr.Dataset({name: ("member", main[name].to_numpy(), eddy[name].attrs) for name in ("lifetime", "censored")})


def offsets_in_km(eddy: xr.Dataset, origin: xr.Dataset) -> np.ndarray:
    """Return the offsets in km of an eddy's cores from the `_central_core` of the eddy `origin`, as (member, time, 2).

    The offsets are east and north on the Earth, and along x and y on a plane. They lie on the plane that touches the
    central core, so no seam or periodic edge cuts a path.
    """
    grid = Grid.from_dataset(origin)
    member, time = _central_core(origin)
    centre = _core_points(origin, grid)[member, time]
    directions = np.concatenate(grid.directions(centre[None]))
    return grid.offsets(centre, _core_points(eddy, grid)) @ directions.T / 1e3


def _core_points(eddy: xr.Dataset, grid: Grid) -> np.ndarray:
    """Return the eddy's cores as (member, time, 3) points in metres."""
    return grid.points({name: values.values for name, values in positions_in(eddy).items()})


def _central_core(eddy: xr.Dataset) -> tuple[int, int]:
    """Return the member and time indices of the core from which paths are measured.

    The time is that at which most members have the eddy, and the member is the first of those. Offsets wrap round half
    a period from this core, so on a periodic grid it should lie among the paths.
    """
    exists = eddy["found"].values
    time = int(np.argmax(exists.sum(axis=0)))
    member = int(np.argmax(exists[:, time]))
    return member, time


def _draw_paths(eddy: xr.Dataset, ax: Axes, style: dict[str, Any]) -> None:
    """Draw each member's path in km from the central core, with a mark at each end."""
    offsets = offsets_in_km(eddy, eddy)
    exists = eddy["found"].values.astype(bool)
    paths = [offsets[member, exists[member]] for member in np.flatnonzero(exists.any(axis=1))]
    # The more paths there are, the fainter each one is.
    alpha = float(np.clip(2.5 / len(paths) ** 0.6, 0.12, 0.9))
    for path in paths:
        ax.plot(*path.T, **{"linewidth": 1, "alpha": alpha, **style})
    for end, marker, label in ((0, "o", "first seen"), (-1, "x", "last seen")):
        x, y = np.transpose([path[end] for path in paths])
        ax.scatter(x, y, s=14, marker=marker, color="0.25", linewidths=0.8, label=label, zorder=3)

    member, time = _central_core(eddy)
    centre = {name: float(value) for name, value in positions_in(eddy.isel(member=member, time=time)).items()}
    if "lon" in centre:
        hemisphere = "N" if centre["lat"] >= 0 else "S"
        ax.set_xlabel(f"km east of {centre['lon']:.2f}°E")
        ax.set_ylabel(f"km north of {abs(centre['lat']):.2f}°{hemisphere}")
    else:
        ax.set_xlabel(f"km from x = {centre['x'] / 1e3:.0f} km")
        ax.set_ylabel(f"km from y = {centre['y'] / 1e3:.0f} km")
    ax.set_aspect("equal", adjustable="datalim")
    ax.legend(fontsize="small")


def _draw_radius(eddy: xr.Dataset, ax: Axes, colour: str) -> None:
    """Draw the radius over time, as the median and 5-95% range of the members that have the eddy."""
    time = charts.time_axis(eddy["time"], ax)
    km = quantiles("radius", eddy["radius"].values.T / 1e3)
    ax.plot(time, km["radius"], color=colour, marker=".", label="median")
    ax.fill_between(time, km["radius_q05"], km["radius_q95"], color=colour, **charts.BAND_STYLE)
    ax.set(ylabel="radius (km)", ylim=(0, None))
