"""One eddy through time: the members' paths, and its probability, size and lifetime."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xeddy.core.catalog import positions_in
from xeddy.core.grid import Grid
from xeddy.plot import charts
from xeddy.plot.canvas import POLARITY_COLOURS, POLARITY_NAMES
from xeddy.statistics.over_members import quantiles


def follow(one: xr.Dataset, axes: dict[str, Axes], **style: Any) -> dict[str, Axes]:
    """`one` is a computed result of `follow`, with both its dims."""
    sign = 1 if one["polarity"].mean() >= 0 else -1
    style = {"color": POLARITY_COLOURS[sign], **style}
    _paths(one, axes["paths"], style)
    axes["paths"].set_title(
        f"The {POLARITY_NAMES[sign]} eddy in {_count(one)} of {one.sizes['member']} members", fontsize="medium"
    )

    when = charts.time_axis(one["time"], axes["probability"])
    axes["probability"].plot(when, one["probability"].values.ravel(), marker=".", **style)
    axes["probability"].set(ylabel="probability", ylim=(0, 1.05))
    if "radius" in one:
        charts.time_axis(one["time"], axes["radius"])
        axes["radius"].sharex(axes["probability"])
        _band(when, one["radius"].values / 1e3, axes["radius"], style["color"])
        axes["radius"].set(ylabel="radius (km)", ylim=(0, None))
    lives = one[["lifetime", "censored"]].max("time").assign(found=one["found"].any("time"))
    charts.distribution(lives, "lifetime", axes["lifetime"], color=style["color"])
    return axes


def _count(one: xr.Dataset) -> int:
    return int(one["found"].any("time").sum())


def kilometres_from(one: xr.Dataset, origin: xr.Dataset) -> np.ndarray:
    """(..., 2): the cores' places, east and north or along x and y, from the first core of `origin`."""
    grid = Grid.from_dataset(origin)
    points, own = (
        grid.points({axis: values.values for axis, values in positions_in(ds).items()}) for ds in (one, origin)
    )
    # At the time when most members have it, so that a periodic edge is as far off as it can be.
    time = int(np.argmax(origin["found"].values.sum(axis=0)))
    centre = own[[np.argmax(origin["found"].values[:, time])], time]
    return grid.offsets(centre[0], points) @ np.concatenate(grid.directions(centre)).T / 1e3


def _paths(one: xr.Dataset, ax: Axes, style: dict[str, Any]) -> None:
    """On the plane that touches the eddy, where no seam or periodic edge cuts it."""
    places, found = kilometres_from(one, one), one["found"].values.astype(bool)
    alpha = float(np.clip(2.5 / _count(one) ** 0.6, 0.12, 0.9))
    paths = [own[exists] for own, exists in zip(places, found) if exists.any()]
    for path in paths:
        ax.plot(*path.T, **{"linewidth": 1, "alpha": alpha, **style})
    for end, marker, label in ((0, "o", "first seen"), (-1, "x", "last seen")):
        x, y = np.transpose([path[end] for path in paths])
        ax.scatter(x, y, s=14, marker=marker, color="0.25", linewidths=0.8, label=label, zorder=3)
    time = int(np.argmax(found.sum(axis=0)))
    centre = positions_in(one.isel(member=int(np.argmax(found[:, time])), time=time))
    if "lon" in centre:
        ax.set(
            xlabel=f"km east of {float(centre['lon']):.2f}°E",
            ylabel=f"km north of {abs(float(centre['lat'])):.2f}°{'N' if centre['lat'] >= 0 else 'S'}",
        )
    else:
        ax.set(**{f"{axis}label": f"km from {axis} = {float(centre[axis]) / 1e3:.0f} km" for axis in "xy"})
    ax.set_aspect("equal", adjustable="datalim")
    ax.legend(fontsize="small")


def _band(when: np.ndarray, values: np.ndarray, ax: Axes, colour: str) -> None:
    """The median and 5-95% of (member, time) values, among the members that have one."""
    levels = quantiles("", values.T)
    ax.plot(when, levels[""], color=colour, marker=".", label="median")
    ax.fill_between(
        when, levels["_q05"], levels["_q95"], color=colour, alpha=0.25, linewidth=0, label="5-95% of members"
    )
