"""The report's section on all eddies together: how many there are, how large they are, and how long they live."""

from typing import NamedTuple

import dask
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from xeddy.core.grid import Grid
from xeddy.plot import charts
from xeddy.plot.canvas import new_axes
from xeddy.plot.report.table import with_range
from xeddy.statistics.counts import count
from xeddy.statistics.distributions import distribution
from xeddy.statistics.lifetimes import median_lifetimes
from xeddy.statistics.strong_eddies import StrongEddies

# A longer record is thinned to this many times for the chart of counts.
_MAX_CHARTED_TIMES = 2000
# Radii are counted in fine bins, from which the median is read. A bar of the chart joins several of them.
_RADIUS_BINS = 240
_BINS_PER_BAR = 8
_STRONG_COLOUR = "#e69f00"

_COUNT_CAPTION = "The number of eddies at each time."
_RADIUS_CAPTION = "The radii of the eddies. An eddy counts once for each time at which it is seen."
_LIFETIME_CAPTION = (
    "The lifetimes of the eddies whose birth was seen. One whose end was not seen counts for as long as it was seen."
)


class OverallStatistics(NamedTuple):
    """The charts and the headline numbers of a report."""

    charts: dict[str, Figure]  # by their captions
    headlines: dict[str, str]  # by their names, as {"median radius": "31.0 km (29.5-33.1)"}


def overall_statistics(
    catalog: xr.Dataset, survival: xr.DataArray, strong: StrongEddies | None, consensus: pd.DataFrame
) -> OverallStatistics:
    """Compute and draw the counts, radii and lifetimes of a catalog. What the record cannot tell is left out.

    `survival` holds the catalog's computed survival curves. `consensus` holds rows of its consensus, and only sets the
    range of the radii that are charted.
    """
    edges = _radius_bin_edges(consensus, Grid.from_dataset(catalog))
    counts, histograms = dask.compute(count(catalog), distribution(catalog, "radius", bins=edges.tolist()))

    figures = {_COUNT_CAPTION: _count_chart(counts)}
    headlines = {"eddies at a time": _median_and_range(counts.mean("time").values, ".0f")}

    totals = histograms.values.sum(axis=1)
    has_eddies = totals > 0
    if has_eddies.any():
        # The last bin is for the radii beyond the last edge. It counts in the totals, and is not drawn.
        shares = histograms.values[has_eddies, :-1] / totals[has_eddies, None]
        figures[_RADIUS_CAPTION] = _radius_chart(edges, shares)
        medians = np.array([np.interp(0.5, cumulative, edges[1:]) for cumulative in shares.cumsum(axis=1)])
        headlines["median radius"] = _median_and_range(medians / 1e3, ".1f", " km")

    if (survival["at_risk"] > 0).any():
        caption = _LIFETIME_CAPTION
        headlines["median lifetime"] = _lifetime_headline(survival)
        if strong is not None:
            caption += f" A strong eddy is one with {strong.definition}, and counts from when it first has that."
            headlines[f"median lifetime of strong eddies ({strong.definition})"] = _lifetime_headline(strong.survival)
        figures[caption] = _survival_chart(survival, strong)
    return OverallStatistics(figures, headlines)


def _radius_bin_edges(consensus: pd.DataFrame, grid: Grid) -> np.ndarray:
    """Return bin edges in metres that reach past nearly all the radii, or past ten cells if there are no eddies."""
    largest = consensus["radius_q95"].quantile(0.995) if len(consensus) else 0
    return np.linspace(0, 1.2 * (largest or 10 * grid.cell_size), _RADIUS_BINS + 1)


def _small_figure() -> Figure:
    return Figure((4.6, 3.1), layout="constrained")


def _count_chart(counts: xr.DataArray) -> Figure:
    figure = _small_figure()
    stride = counts.sizes["time"] // _MAX_CHARTED_TIMES + 1
    charts.counts(counts.isel(time=slice(None, None, stride)), new_axes(figure))
    return figure


def _radius_chart(edges: np.ndarray, shares: np.ndarray) -> Figure:
    """Draw the (member, bin) shares of eddies in the fine bins, joined into wider bars."""
    figure = _small_figure()
    bars = shares.reshape(len(shares), -1, _BINS_PER_BAR).sum(axis=2)
    charts.radius_histogram(edges[::_BINS_PER_BAR], bars, new_axes(figure))
    return figure


def _survival_chart(survival: xr.DataArray, strong: StrongEddies | None) -> Figure:
    figure = _small_figure()
    ax = new_axes(figure)
    if strong is None:
        charts.survival(survival, ax)
        return figure
    lines = charts.survival(survival, ax, label="all eddies")
    lines += charts.survival(strong.survival, ax, label="strong eddies", color=_STRONG_COLOUR)
    # Each curve has the members' 5-95% band, which one entry explains.
    ax.legend(handles=[*lines, *ax.collections[:1]], fontsize="small")
    return figure


def _lifetime_headline(survival: xr.DataArray) -> str:
    """Return the members' median lifetimes as text, after a "≥" if most of them are only lower bounds."""
    days, is_lower_bound = median_lifetimes(survival)
    text = _median_and_range(days.values, ".3g", " days")
    return f"≥ {text}" if is_lower_bound.sum() > days.count() / 2 else text


def _median_and_range(values: np.ndarray, number_format: str, unit: str = "") -> str:
    """Return the median of one value for each member as text, with their 5-95% range in brackets."""
    if not np.isfinite(values).any():
        return "unknown"
    low, median, high = np.nanquantile(values, [0.05, 0.5, 0.95])
    return with_range(f"{median:{number_format}}{unit}", f"{low:{number_format}}", f"{high:{number_format}}")
