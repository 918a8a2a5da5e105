"""Charts of counts, distributions and reliability."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from xeddy.core import times, units

ENSEMBLE = "#1f5fbf"
# How each variable is shown: its label and the factor from SI.
_SHOWN = {"lifetime": ("lifetime (days)", 1.0), "area": ("area (km²)", 1e-6), "radius": ("radius (km)", 1e-3)}


def time_axis(time: xr.DataArray, ax: Axes) -> np.ndarray:
    """The values to plot for any kind of time, once the axis is labelled to suit."""
    if time.dtype.kind == "M":
        locator = dates.AutoDateLocator(minticks=3, maxticks=8)
        ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
        return time.values
    seconds = times.in_seconds(time)
    ax.set_xlabel(f"days since {times.labels(time[:1])[0]}")
    return (seconds - seconds[0]) / units.DAY


def counts(count: xr.DataArray, ax: Axes, **style: Any) -> list[Line2D]:
    """The (member, time) count's mean, and its 5-95% range."""
    count = count.dropna("time", how="all")
    when, members = time_axis(count["time"], ax) if count.size else np.empty(0), count.sizes["member"]
    style = {
        "color": ENSEMBLE,
        "label": "ensemble mean" if members > 1 else None,
        "marker": "o" if len(when) < 3 else "",
        **style,
    }
    lines = ax.plot(when, count.mean("member"), **style)
    if members > 1 and count.size:
        low, high = np.nanquantile(count.values, [0.05, 0.95], axis=0)
        band = {"color": style["color"], "label": "5-95% of members"}
        if len(when) > 1:
            ax.fill_between(when, low, high, alpha=0.25, linewidth=0, **band)
        else:
            ax.vlines(when, low, high, **band)
        ax.legend(fontsize="small")
    ax.set_ylabel("number of eddies")
    return lines


def in_shown_units(name: str, values: ArrayLike) -> np.ndarray:
    """Values in the unit in which they are shown."""
    return np.asarray(values, float) * _SHOWN.get(name, ("", 1.0))[1]


def distribution(found: xr.Dataset, name: str, ax: Axes, **style: Any) -> Any:
    """The histogram of one variable over the members of an `occurrence` that have the eddy."""
    values = in_shown_units(name, found[name].values[found["found"].values])
    style = {"bins": "auto", "density": values.size > 0, "color": ENSEMBLE, "alpha": 0.6, "label": "members", **style}
    bars = ax.hist(values, **style)[2]
    unit = found[name].attrs.get("units")
    ax.set(xlabel=_SHOWN.get(name, (f"{name} ({unit})" if unit else name,))[0], ylabel="probability density")
    ax.set_title(f"found in {values.size} of {found.sizes['member']} members", fontsize="medium")
    return bars


def reliability(scores: xr.Dataset, ax: Axes, **style: Any) -> list[Line2D]:
    """Observed frequency against forecast probability."""
    ax.plot([0, 1], [0, 1], color="0.5", linewidth=0.8, label="perfectly reliable")
    ax.axhline(float(scores["base_rate"]), color="0.5", linestyle=":", label="base rate")
    style = {"color": ENSEMBLE, "marker": "o", "label": "ensemble", **style}
    lines = ax.plot(scores["forecast_probability"], scores["observed_frequency"], clip_on=False, **style)
    reach = f"{scores.attrs['radius'] / 1e3:.3g} km"
    ax.set(
        xlabel=f"probability of a core within {reach}",
        ylabel="observed frequency",
        xlim=(0, 1),
        ylim=(0, 1),
        aspect="equal",
    )
    ax.legend(fontsize="small", loc="upper left")
    return lines
