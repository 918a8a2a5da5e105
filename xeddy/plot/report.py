"""A run as one HTML page that needs no network."""

import base64
import io
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jinja2
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from PIL import Image

from xeddy.core import edits, times
from xeddy.core.catalog import positions_in
from xeddy.core.grid import Grid
from xeddy.plot import charts, maps
from xeddy.plot.canvas import POLARITY_NAMES, Canvas, new_axes, projection_for
from xeddy.statistics.consensus import consensus
from xeddy.statistics.counts import count
from xeddy.statistics.table import to_dataframe

# These bound the page's size, whatever the record's length.
MOST_MAPS, MOST_ROWS, MOST_COUNTS, MOST_MARKS, MOST_LINES, LONGEST_TEXT = 16, 15, 2000, 1500, 100, 400

_TABLE = {
    "core_lon": ("longitude", 1, ".2f"),
    "core_lat": ("latitude", 1, ".2f"),
    "core_x": ("x (km)", 1e-3, ".0f"),
    "core_y": ("y (km)", 1e-3, ".0f"),
    "probability": ("probability", 1, ".2f"),
    "chance": ("chance", 1, ".2f"),
    "position_spread": ("position spread (km)", 1e-3, ".1f"),
    "radius": ("radius (km)", 1e-3, ".0f"),
    "amplitude": ("amplitude", 1, ".3g"),
    "lifetime": ("lifetime (days)", 1, ".0f"),
    "spread_ratio": ("spread ratio", 1, ".2f"),
}


class _Table(NamedTuple):
    caption: str
    headings: list[str]
    rows: list[list[str]]


class _Frame(NamedTuple):
    time: str
    map: bytes
    table: _Table


def render_report(
    catalog: xr.Dataset,
    chance: xr.DataArray,
    survival: xr.DataArray,
    min_probability: float,
    summary: Sequence[str],
    understood: Sequence[str],
    figures: Mapping[str, bytes] | None = None,
) -> str:
    """The page. `chance` is the catalog's probability map, and `figures` holds further PNGs by caption."""
    steps = np.unique(np.linspace(0, catalog.sizes["time"] - 1, MOST_MAPS).round().astype(int))
    labels, grid = times.labels(catalog["time"][steps]), Grid.from_dataset(catalog)
    agreed = consensus(
        catalog.isel(time=steps), radius=chance.attrs["radius"], min_probability=min_probability
    ).compute()
    frames = []
    for number, (step, label) in enumerate(zip(steps, labels)):
        table = to_dataframe(agreed.isel(time=number))
        picture = _draw_map(chance.isel(time=step).compute(), table, grid)
        frames.append(_Frame(label, picture, _likeliest_eddies(table, min_probability)))

    chart = Figure((9, 3), layout="constrained")
    thinned = catalog.isel(time=slice(None, None, catalog.sizes["time"] // MOST_COUNTS + 1))
    charts.counts(count(thinned).compute(), new_axes(chart))
    lifetimes = Figure((9, 3), layout="constrained")
    charts.survival(survival, new_axes(lifetimes))
    parameters = {
        name: value for name, value in catalog.attrs.items() if name not in ("understood", "run", edits.SIZES)
    }
    parameters |= {"radius": chance.attrs["radius"], "min_probability": min_probability}
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("xeddy.plot", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    pages.filters |= {"data_url": _data_url, "shorten": _shorten}
    return pages.get_template("report.html").render(
        span=times.span(catalog["time"]),
        summary=summary,
        time_count=catalog.sizes["time"],
        frames=frames,
        counts=as_png(chart),
        survival=as_png(lifetimes) if (survival["at_risk"] > 0).any() else None,
        figures=figures,
        understood=understood[:MOST_LINES],
        parameters=sorted(parameters.items())[:MOST_LINES],
    )


def as_png(figure: Figure, dpi: int = 100) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, bbox_inches="tight")
    return buffer.getvalue()


def _shorten(value: object) -> str:
    text = f"{value:.6g}" if isinstance(value, float) else str(value)
    return text if len(text) <= LONGEST_TEXT else f"{text[:LONGEST_TEXT]}…"


def _data_url(png: bytes) -> str:
    # A palette takes a third of the room, and these figures have few colours.
    smaller = io.BytesIO()
    Image.open(io.BytesIO(png)).convert("RGB").quantize(256, dither=Image.Dither.NONE).save(smaller, "png")
    return f"data:image/png;base64,{base64.b64encode(smaller.getvalue()).decode()}"


def _draw_map(chance: xr.DataArray, table: pd.DataFrame, grid: Grid) -> bytes:
    figure = Figure((10, 7))
    ax = new_axes(figure, projection_for(grid))
    maps.probability(chance, ax)
    if len(table) <= MOST_MARKS:
        size = float(np.clip(2500 / max(len(table), 1), 3, 14))
        canvas, is_significant = Canvas(grid, ax), table["significant"]
        canvas.points(positions_in(table[~is_significant]), s=size / 4, c="0.45", linewidths=0)
        canvas.points(positions_in(table[is_significant]), s=size, c="white", edgecolors="black", linewidths=0.4)
    return as_png(figure, 110)


def _likeliest_eddies(table: pd.DataFrame, min_probability: float) -> _Table:
    shown = table.sort_values(["significant", "probability", "area"], ascending=False).head(MOST_ROWS)
    columns = {
        name: style
        for name, style in _TABLE.items()
        if name in table and not (name in ("core_x", "core_y") and "core_lon" in table)
    }
    rows = []
    for eddy in shown.to_dict("records"):
        cells = [POLARITY_NAMES[eddy["polarity"]], "yes" if eddy["significant"] else "no"]
        for name, (_, factor, layout) in columns.items():
            low, high = (eddy.get(f"{name}_q{level}", eddy[name]) * factor for level in ("05", "95"))
            bound = "≥ " if name == "lifetime" and eddy["censored_share"] > 0.5 else ""
            cells.append(
                f"{bound}{eddy[name] * factor:{layout}}"
                + (f" ({low:{layout}} to {high:{layout}})" if high > low else "")
            )
        rows.append(cells)
    caption = (
        f"The first {len(shown)} of {len(table)} eddies with probability {min_probability:g} or more, of which "
        f"{table['significant'].sum()} are significant (white dots; the grey ones could be chance). Brackets hold "
        "5-95% of the members. eddies.csv has them all."
    )
    return _Table(caption, ["polarity", "significant", *(heading for heading, _, _ in columns.values())], rows)
