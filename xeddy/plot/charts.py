"""Charts that are not maps: counts over time, distributions, survival curves and reliability.

Each function draws computed data on `ax`. Its `style` keywords go to matplotlib.
"""

from typing import Any, NamedTuple, cast

import numpy as np
import xarray as xr
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.container import BarContainer
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from xeddy.core import times, units
from xeddy.statistics.lifetimes import kaplan_meier

# The colour of whatever comes from the ensemble's members.
ENSEMBLE_COLOUR = "#1f5fbf"
# The style of the band that holds 90% of the members.
BAND_STYLE: dict[str, Any] = {"alpha": 0.25, "linewidth": 0, "label": "5-95% of members"}

_BAND_QUANTILES = [0.05, 0.95]


class _DisplayUnit(NamedTuple):
    """How a chart shows one of a catalog's variables."""

    label: str
    factor: float  # from the catalog's unit to that of the label


_DISPLAY_UNITS = {
    "lifetime": _DisplayUnit("lifetime (days)", 1.0),
    "area": _DisplayUnit("area (km²)", 1e-6),
    "radius": _DisplayUnit("radius (km)", 1e-3),
}


def in_display_units(name: str, values: ArrayLike) -> np.ndarray:
    """Convert values of the catalog's variable `name` to the unit in which charts show it, such as km for a radius."""
    factor = _DISPLAY_UNITS[name].factor if name in _DISPLAY_UNITS else 1.0
    return np.asarray(values, float) * factor


def _axis_label(variable: xr.DataArray) -> str:
    name = str(variable.name)
    if name in _DISPLAY_UNITS:
        return _DISPLAY_UNITS[name].label
    unit = variable.attrs.get("units")
    return f"{name} ({unit})" if unit else name


def time_axis(time: xr.DataArray, ax: Axes) -> np.ndarray:
    """Make the x axis of `ax` a time axis, and return the values to plot along it.

    Real dates are plotted as they are. Any other time, such as a model calendar's, becomes days since the first.
    """
    if time.dtype.kind == "M":
        locator = dates.AutoDateLocator(minticks=3, maxticks=8)
        ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
        return time.values
    seconds = times.in_seconds(time)
    ax.set_xlabel(f"days since {times.labels(time[:1])[0]}")
    return (seconds - seconds[0]) / units.DAY


def counts(count: xr.DataArray, ax: Axes, **style: Any) -> list[Line2D]:
    """Draw the (member, time) number of eddies as the members' mean and 5-95% range, and return the mean's line."""
    count = count.dropna("time", how="all")
    time = time_axis(count["time"], ax) if count.size else np.empty(0)
    is_ensemble = count.sizes["member"] > 1
    style = {
        "color": ENSEMBLE_COLOUR,
        "label": "ensemble mean" if is_ensemble else None,
        "marker": "o" if len(time) < 3 else "",
        **style,
    }
    lines = ax.plot(time, count.mean("member"), **style)
    if is_ensemble and count.size:
        low, high = np.nanquantile(count.values, _BAND_QUANTILES, axis=0)
        if len(time) > 1:
            ax.fill_between(time, low, high, color=style["color"], **BAND_STYLE)
        else:
            ax.vlines(time, low, high, color=style["color"], label=BAND_STYLE["label"])
        ax.legend(fontsize="small")
    ax.set_ylabel("number of eddies")
    return lines


def radius_histogram(edges: np.ndarray, shares: np.ndarray, ax: Axes) -> None:
    """Draw the (member, bin) shares of eddies by radius as the members' mean and 5-95% range. `edges` are in metres."""
    ax.stairs(shares.mean(axis=0), edges / 1e3, color=ENSEMBLE_COLOUR, linewidth=1.5)
    if len(shares) > 1:
        low, high = np.quantile(shares, _BAND_QUANTILES, axis=0)
        ax.stairs(high, edges / 1e3, baseline=low, fill=True, color=ENSEMBLE_COLOUR, **BAND_STYLE)
    ax.set(xlabel="radius (km)", ylabel="share of eddies")


def survival_weights(lifetimes: np.ndarray, censored: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the lifetimes in ascending order, and weights for them that make a histogram allow for censoring.

    A `censored` lifetime is only a lower bound. Each weight is the drop of the Kaplan-Meier survival curve at that
    lifetime. What is left of the curve goes to the longest lifetime, so that the weights sum to 1.
    """
    one_group = np.zeros(lifetimes.size, int)
    order, surviving = kaplan_meier(lifetimes, censored, one_group)
    ending_at_zero = np.append(surviving[:-1], 0.0)
    return lifetimes[order], -np.diff(ending_at_zero, prepend=1.0)


def distribution(occurrence: xr.Dataset, name: str, ax: Axes, **style: Any) -> BarContainer:
    """Draw the histogram of one eddy's variable `name`, over the members that have the eddy, and return its bars.

    `occurrence` is a result of `ds.eddy.occurrence` at one time. Lifetimes are weighted by `survival_weights`. If the
    longest of them is only a lower bound, its bar is hatched.
    """
    has_eddy = occurrence["found"].values.astype(bool)
    values = in_display_units(name, occurrence[name].values[has_eddy])
    weights = np.ones(values.size)
    censored = np.zeros(values.size, bool)
    longest_is_censored = False
    if name == "lifetime" and "censored" in occurrence and values.size:
        censored = occurrence["censored"].values[has_eddy].astype(bool)
        longest_is_censored = values[censored].max(initial=-1) > values[~censored].max(initial=-1)
        values, weights = survival_weights(values, censored)

    style = {
        "bins": "auto",
        "density": values.size > 0,
        "color": ENSEMBLE_COLOUR,
        "alpha": 0.6,
        "label": "members",
        **style,
    }
    # Numpy does not choose bins for weighted values, so they are chosen here without the weights.
    edges = np.histogram_bin_edges(values, style.pop("bins"), style.get("range"))
    bars = cast(BarContainer, ax.hist(values, bins=edges.tolist(), weights=weights, **style)[2])

    members_with_data = int(occurrence["has_data"].sum()) if "has_data" in occurrence else occurrence.sizes["member"]
    title = f"found in {values.size} of {members_with_data} members"
    if censored.any():
        title += f"; a lower bound in {censored.sum()}"
    if longest_is_censored:
        bar_of_longest = np.searchsorted(edges, values[-1], side="right") - 1
        bars[int(np.clip(bar_of_longest, 0, len(bars) - 1))].set(hatch="///", edgecolor="white")
        title += " (hatched: or longer)"
    ax.set(xlabel=_axis_label(occurrence[name]), ylabel="probability density")
    ax.set_title(title, fontsize="medium")
    return bars


def survival(curves: xr.DataArray, ax: Axes, **style: Any) -> list[Line2D]:
    """Draw (member, lifetime) survival curves as the members' mean and 5-95% range, and return the mean's line.

    The line ends where the record says nothing of longer lifetimes, or where every member's curve has reached 0.
    """
    is_known = ((curves["at_risk"] > 0) | (curves == 0)).any("member")
    had_survivors = (curves.max("member") > 0).shift(lifetime=1, fill_value=True)
    curves = curves.isel(lifetime=(is_known & had_survivors).values)
    days = curves["lifetime"].values
    is_ensemble = curves.sizes["member"] > 1
    style = {"color": ENSEMBLE_COLOUR, "label": "ensemble mean" if is_ensemble else None, **style}
    lines = ax.step(days, curves.mean("member"), where="post", **style)
    if is_ensemble and days.size:
        low, high = np.nanquantile(curves.values, _BAND_QUANTILES, axis=0)
        ax.fill_between(days, low, high, step="post", color=style["color"], **BAND_STYLE)
        ax.legend(fontsize="small")
    ax.set(xlabel="lifetime (days)", ylabel="share of eddies that live longer", ylim=(0, 1.02))
    return lines


def reliability(scores: xr.Dataset, ax: Axes, **style: Any) -> list[Line2D]:
    """Draw how often a true eddy was there against the probability given for it, and return that curve's line.

    `scores` is a result of `xeddy.score`.
    """
    ax.plot([0, 1], [0, 1], color="0.5", linewidth=0.8, label="perfectly reliable")
    ax.axhline(float(scores["base_rate"]), color="0.5", linestyle=":", label="base rate")
    style = {"color": ENSEMBLE_COLOUR, "marker": "o", "label": "ensemble", **style}
    lines = ax.plot(scores["forecast_probability"], scores["observed_frequency"], clip_on=False, **style)
    ax.set(xlabel=probability_label(scores.attrs["radius"]), ylabel="observed frequency")
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect="equal")
    ax.legend(fontsize="small", loc="upper left")
    return lines


def probability_label(radius: float) -> str:
    """Return the axis label for the probability of a core within `radius` metres."""
    return f"probability of a core within {radius / 1e3:.3g} km"
