"""A run as one HTML page that needs no network. `page/` holds its template, its style and its script."""

import base64
import io
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import dask
import jinja2
import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from PIL import Image

from xeddy.core import catalog_checks, times
from xeddy.core.grid import Grid
from xeddy.core.units import DAY
from xeddy.io.grids.description import describe
from xeddy.plot import charts, maps, report_eddies
from xeddy.plot.canvas import new_axes
from xeddy.plot.report_maps import Painter
from xeddy.statistics.counts import count
from xeddy.statistics.distributions import distribution
from xeddy.statistics.lifetimes import median_lifetime

# These bound the page's size, whatever the record's length.
MOST_COUNTS, MOST_LINES, LONGEST_TEXT, LONGEST_COMMAND = 2000, 100, 400, 4000

_SIZE_BINS, _BINS_TO_A_BAR = 240, 8


class Story(NamedTuple):
    """What the demo adds. Figures are PNGs, by the text that goes with them."""

    findings: Sequence[str] = ()
    chapters: Mapping[str, bytes] = {}
    appendix: Mapping[str, bytes] = {}


class Contents(NamedTuple):
    catalog: xr.Dataset
    shown: report_eddies.Shown
    eddy_count: int
    survival: xr.DataArray
    agreement: Mapping[str, float]  # `radius` and `min_probability`
    maps: Mapping[int, bytes]  # by step
    summary: Sequence[str]
    commands: Sequence[str]
    story: Story = Story()
    title: str | None = None  # by default, the record's span of time
    shapes: str = "outlines"  # what the maps draw of each eddy: that, or "circles"
    stands_alone: bool = False  # whether the page has no tables beside it


def render_report(contents: Contents, painter: Painter) -> str:
    """`painter` has the layout of the maps."""
    catalog, (shown, table), steps = contents.catalog, contents.shown, sorted(contents.maps)
    labels, members = times.labels(catalog["time"]), catalog.sizes["member"]
    unit = catalog["amplitude"].attrs.get("units") if "amplitude" in catalog else None
    seconds = times.in_seconds(catalog["time"])
    data = {
        "labels": labels,
        "days": ((seconds - seconds[0]) / DAY).round(4).tolist(),
        "size": painter.pixels,
        "members": members,
        "least": contents.agreement["min_probability"],
        "amplitudeUnit": report_eddies.amplitude_scale(unit)[1],
        "frames": report_eddies.marks(table, steps, painter),
        "eddies": report_eddies.series(table, shown["eddy_id"], painter, unit),
    }
    parameters = {
        name: value for name, value in catalog.attrs.items() if name not in ("understood", "run", catalog_checks.SIZES)
    }
    figures, intervals = _statistics(contents)
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("xeddy.plot", "page"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    pages.filters |= {"png_url": _png_url, "webp_url": _webp_url, "shorten": _shorten}
    pages.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return pages.get_template("report.html").render(
        title=f"Eddies, {times.span(catalog['time'])}" if contents.title is None else contents.title,
        shapes=contents.shapes,
        all_histories="catalog.eddy.histories()" if contents.stands_alone else "histories.csv",
        method=catalog.attrs.get("method", ""),
        data=data,
        radius=contents.agreement["radius"] / 1e3,
        has_unobserved="spread_ratio" in catalog.coords,
        maps=[(labels[step], contents.maps[step]) for step in steps],
        coasts=painter.coasts(maps.water_mask(catalog.isel(time=steps), Grid.from_dataset(catalog))),
        colour_bar_room=painter.colour_bar_room,
        eddy_count=contents.eddy_count,
        listing=report_eddies.listing(
            shown, dict(zip(catalog["time"].to_index(), labels)), unit, has_members=members > 1
        ),
        intervals=intervals,
        figures=figures,
        summary=contents.summary,
        story=contents.story,
        understood=[*describe(catalog)[:MOST_LINES], _describe_tracking(catalog.attrs)],
        commands=[_shorten(command, LONGEST_COMMAND) for command in contents.commands[-MOST_LINES:]],
        parameters=sorted((parameters | dict(contents.agreement)).items())[:MOST_LINES],
    )


def _statistics(contents: Contents) -> tuple[dict[str, bytes], dict[str, str]]:
    """Figures by their captions, and headline numbers by their names."""
    catalog, curves = contents.catalog, contents.survival
    radii = contents.shown.table["radius_q95"]
    largest = radii.quantile(0.995) if len(radii) else 0
    edges = np.linspace(0, 1.2 * (largest or 10 * Grid.from_dataset(catalog).cell_size), _SIZE_BINS + 1)
    counts, sizes = dask.compute(count(catalog), distribution(catalog, "radius", bins=edges.tolist()))
    sizes = sizes.values[sizes.values.sum(axis=1) > 0]
    drawings = [Figure((4.6, 3.1), layout="constrained") for _ in range(3)]
    charts.counts(counts.isel(time=slice(None, None, counts.sizes["time"] // MOST_COUNTS + 1)), new_axes(drawings[0]))
    figures = {"The number of eddies at each time.": drawings[0]}
    intervals = {"eddies at a time": _interval(counts.mean("time").values, ".0f")}
    if len(sizes):
        shares = sizes / sizes.sum(axis=1, keepdims=True)
        bars = shares[:, :-1].reshape(len(shares), -1, _BINS_TO_A_BAR).sum(axis=2)
        charts.sizes(edges[::_BINS_TO_A_BAR], bars, new_axes(drawings[1]))
        figures["Their sizes, counting every time."] = drawings[1]
        medians = [np.interp(0.5, np.cumsum(own[:-1]), edges[1:]) / 1e3 for own in shares]
        intervals["median radius"] = _interval(np.array(medians), ".1f", " km")
    if (curves["at_risk"] > 0).any():
        charts.survival(curves, new_axes(drawings[2]))
        figures["Lifetimes of those seen to be born. One whose end went unseen counts for as long as it was seen."] = (
            drawings[2]
        )
        days, are_bounds = zip(
            *(median_lifetime(curves.isel(member=[number])) for number in range(curves.sizes["member"]))
        )
        intervals["median lifetime"] = ("≥ " if np.mean(are_bounds) > 0.5 else "") + _interval(
            np.array(days), ".3g", " days"
        )
    return {caption: as_png(figure, 150) for caption, figure in figures.items()}, intervals


def _describe_tracking(attrs: Mapping[Any, Any]) -> str:
    if "linking" not in attrs:
        return "The tracks are those that the catalog came with."
    gaps = f"may go unseen for {attrs['max_gap']} step(s)" if attrs["max_gap"] else "ends when it is first missed"
    return (
        f"Tracks are linked by {attrs['linking']}. An eddy moves up to {attrs['max_distance'] / 1e3:g} km a day, or "
        f"two cells a step, and {gaps} (linking, max_distance, max_gap)."
    )


def _interval(of_members: np.ndarray, layout: str, unit: str = "") -> str:
    if not np.isfinite(of_members).any():
        return "unknown"
    low, middle, high = (f"{value:{layout}}" for value in np.nanquantile(of_members, [0.05, 0.5, 0.95]))
    return f"{middle}{unit}" + (f" ({low}\N{EN DASH}{high})" if low != high else "")


def as_png(figure: Figure, dpi: int = 100) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, bbox_inches="tight")
    return buffer.getvalue()


def _shorten(value: object, longest: int = LONGEST_TEXT) -> str:
    text = f"{value:.6g}" if isinstance(value, float) else str(value)
    return text if len(text) <= longest else f"{text[:longest]}…"


def _webp_url(webp: bytes) -> str:
    return f"data:image/webp;base64,{base64.b64encode(webp).decode()}"


def _png_url(png: bytes) -> str:
    # A palette takes a third of the room, and these figures have few colours.
    smaller = io.BytesIO()
    Image.open(io.BytesIO(png)).convert("RGB").quantize(256, dither=Image.Dither.NONE).save(smaller, "png")
    return f"data:image/png;base64,{base64.b64encode(smaller.getvalue()).decode()}"
