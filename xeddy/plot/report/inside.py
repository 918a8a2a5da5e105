"""The report's part on what was measured in the eddies: their motion, their depth, and the values of other fields."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from xeddy.core import catalog as schema
from xeddy.core.units import DAY
from xeddy.plot.canvas import POLARITY_COLOURS, POLARITY_NAMES, new_axes, plain_text

# These bound the page's size, whatever was measured.
_MOST_COLUMNS = 16
_MOST_CHARTS = 6
_BIN_COUNT = 20


class Quantity(NamedTuple):
    """How the report shows one of a catalog's variables."""

    heading: str
    factor: float = 1.0  # from the catalog's unit to that of the heading
    number_format: str = ".3g"
    has_chart: bool = False


_KNOWN = {
    "top": Quantity("top (m)", number_format=".0f"),
    "bottom": Quantity("bottom (m)", number_format=".0f", has_chart=True),
    "tilt": Quantity("tilt (km)", 1e-3, ".0f"),
    "volume": Quantity("volume (km³)", 1e-9, ".0f"),
    "drift_u": Quantity("drift east (km/day)", DAY / 1e3, ".1f"),
    "drift_v": Quantity("drift north (km/day)", DAY / 1e3, ".1f"),
    "nonlinearity": Quantity("nonlinearity", number_format=".1f", has_chart=True),
}


def quantities_of(catalog: xr.Dataset) -> dict[str, Quantity]:
    """Return what the report shows of the added variables, by their names. Of a field, that is its mean and anomaly."""
    added = schema.added_variables(catalog)
    quantities = {name: quantity for name, quantity in _KNOWN.items() if name in added}
    for name in added:
        field, _, statistic = name.rpartition("_")
        if statistic in ("mean", "anomaly") and catalog[name].dtype.kind == "f":
            unit = catalog[name].attrs.get("units", "1")
            heading = f"{statistic} of {field}" + ("" if unit == "1" else f" ({unit})")
            quantities[name] = Quantity(heading, has_chart=statistic == "anomaly")
    return dict(list(quantities.items())[:_MOST_COLUMNS])


def charts_by_polarity(histories: pd.DataFrame, quantities: dict[str, Quantity]) -> dict[str, Figure]:
    """Draw a histogram of the eddies for each quantity that has a chart, and return the figures by their captions."""
    charts = {}
    charted = [name for name, quantity in quantities.items() if quantity.has_chart]
    for name in charted[:_MOST_CHARTS]:
        values = histories[name] * quantities[name].factor
        known = values[np.isfinite(values)]
        if len(known):
            by_polarity = {sign: known[histories["polarity"] == sign] for sign in POLARITY_NAMES}
            charts[_caption(name, quantities[name], by_polarity, histories)] = _histogram(by_polarity, quantities[name])
    return charts


def _caption(name: str, quantity: Quantity, by_polarity: dict[int, pd.Series], histories: pd.DataFrame) -> str:
    medians = [
        f"{values.median():{quantity.number_format}} in the {len(values)} {POLARITY_NAMES[sign]} eddies"
        for sign, values in by_polarity.items()
        if len(values)
    ]
    caption = f"The {quantity.heading}: its median is {', and '.join(medians)}."
    if name == "bottom" and "bottom_censored_share" in histories:
        share = (histories["bottom_censored_share"] > 0.5).mean()
        caption += f" For {share:.0%} of the eddies, the seabed or the data ended first."
    return caption


def _histogram(by_polarity: dict[int, pd.Series], quantity: Quantity) -> Figure:
    figure = Figure((4.6, 3.1), layout="constrained")
    ax = new_axes(figure)
    edges = np.histogram_bin_edges(pd.concat(by_polarity.values()).astype(float), _BIN_COUNT)
    for sign, values in by_polarity.items():
        counts, _ = np.histogram(values, edges)
        ax.stairs(counts, edges, color=POLARITY_COLOURS[sign], linewidth=1.5, label=POLARITY_NAMES[sign])
    ax.set(xlabel=plain_text(quantity.heading), ylabel="number of eddies")
    ax.legend(fontsize="small")
    return figure
