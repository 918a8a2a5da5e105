"""Charts of counts, distributions and reliability."""

from typing import Any, cast

import numpy as np
import xarray as xr
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.container import BarContainer
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from xeddy.core import times, units
from xeddy.statistics.lifetimes import kaplan_meier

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


def sizes(edges: np.ndarray, shares: np.ndarray, ax: Axes) -> None:
    """The (member, bin) shares of eddies by radius, whose bins have these `edges` in metres."""
    ax.stairs(shares.mean(axis=0), edges / 1e3, color=ENSEMBLE, linewidth=1.5)
    if len(shares) > 1:
        low, high = np.quantile(shares, [0.05, 0.95], axis=0)
        ax.stairs(high, edges / 1e3, baseline=low, fill=True, color=ENSEMBLE, alpha=0.25, linewidth=0)
    ax.set(xlabel="radius (km)", ylabel="share of eddies")


def in_shown_units(name: str, values: ArrayLike) -> np.ndarray:
    """Values in the unit in which they are shown."""
    return np.asarray(values, float) * _SHOWN.get(name, ("", 1.0))[1]


def survival_weights(lifetimes: np.ndarray, censored: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lifetimes in order, and the drop of the survival curve at each. What is left goes to the longest."""
    order, surviving = kaplan_meier(lifetimes, censored, np.zeros(lifetimes.size, int))
    return lifetimes[order], -np.diff(np.append(surviving[:-1], 0.0), prepend=1.0)


def distribution(found: xr.Dataset, name: str, ax: Axes, **style: Any) -> BarContainer:
    """The histogram of one variable over the members of an `occurrence` that have the eddy."""
    is_found = found["found"].values.astype(bool)
    values, weights = in_shown_units(name, found[name].values[is_found]), np.ones(is_found.sum())
    censored = np.zeros(values.size, bool)
    if name == "lifetime" and "censored" in found and values.size:
        censored = found["censored"].values[is_found].astype(bool)
        is_open_ended = values[censored].max(initial=-1) > values[~censored].max(initial=-1)
        values, weights = survival_weights(values, censored)
    style = {"bins": "auto", "density": values.size > 0, "color": ENSEMBLE, "alpha": 0.6, "label": "members", **style}
    style["bins"] = np.histogram_bin_edges(values, style["bins"], style.get("range"))
    bars = cast(BarContainer, ax.hist(values, weights=weights, **style)[2])
    observers = int(found["has_data"].sum()) if "has_data" in found else found.sizes["member"]
    title = f"found in {values.size} of {observers} members"
    if censored.any():
        title += f"; {censored.sum()} lower bounds"
        if is_open_ended:
            last = bars[int(np.clip(np.searchsorted(style["bins"], values[-1], side="right"), 1, len(bars))) - 1]
            last.set(hatch="///", edgecolor="white")
            title += " (hatched: or longer)"
    unit = found[name].attrs.get("units")
    ax.set(xlabel=_SHOWN.get(name, (f"{name} ({unit})" if unit else name,))[0], ylabel="probability density")
    ax.set_title(title, fontsize="medium")
    return bars


def survival(curves: xr.DataArray, ax: Axes, **style: Any) -> list[Line2D]:
    """The mean of (member, lifetime) curves and their 5-95% range, as far as the record shows them."""
    is_known = ((curves["at_risk"] > 0) | (curves == 0)).any("member") & (curves.max("member") > 0).shift(
        lifetime=1, fill_value=True
    )
    curves = curves.isel(lifetime=is_known.values)
    days, members = curves["lifetime"].values, curves.sizes["member"]
    style = {"color": ENSEMBLE, "label": "ensemble mean" if members > 1 else None, **style}
    lines = ax.step(days, curves.mean("member"), where="post", **style)
    if members > 1 and days.size:
        low, high = np.nanquantile(curves.values, [0.05, 0.95], axis=0)
        ax.fill_between(
            days, low, high, step="post", color=style["color"], alpha=0.25, linewidth=0, label="5-95% of members"
        )
        ax.legend(fontsize="small")
    ax.set(xlabel="lifetime (days)", ylabel="share of eddies that outlive it", ylim=(0, 1.02))
    return lines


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
