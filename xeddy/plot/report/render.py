"""The report of a tracked catalog: one HTML page that needs no network.

This module fills in the template in `page/`, beside which are the page's style and script. The pieces come from
`pictures.py`, `eddies.py`, `table.py` and `statistics.py`.
"""

import base64
import functools
import io
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jinja2
import xarray as xr
from matplotlib.figure import Figure
from PIL import Image

from xeddy.core import catalog_checks, source, times
from xeddy.core.grid import Grid
from xeddy.core.units import DAY
from xeddy.io.grids.description import describe
from xeddy.plot import maps
from xeddy.plot.report import eddies, inside
from xeddy.plot.report.pictures import MapPainter
from xeddy.plot.report.statistics import overall_statistics
from xeddy.plot.report.table import eddy_table
from xeddy.plot.titles import depth_in_words
from xeddy.statistics.strong_eddies import StrongEddies

# These bound the page's size, whatever the record's length.
_MAX_LIST_ITEMS = 100
_MAX_TEXT_LENGTH = 400
_MAX_COMMAND_LENGTH = 4000

_CHART_DPI = 150
# The attributes of a catalog that the page does not list as parameters.
_NOT_PARAMETERS = ("understood", "run", catalog_checks.SIZES, source.ATTRIBUTE)


class DemoStory(NamedTuple):
    """The account of its experiment that `xeddy demo` adds to the report. Other reports have an empty one."""

    findings: Sequence[str] = ()  # sentences that give the experiment's scores
    chapters: Mapping[str, bytes] = {}  # the PNG figures that open the page, each under its paragraph
    appendix: Mapping[str, bytes] = {}  # the PNG figures that are folded away, each by its caption


class ReportContents(NamedTuple):
    """Everything that a report shows."""

    catalog: xr.Dataset  # with tracks
    reported_eddies: eddies.ReportedEddies
    eddy_count: int  # the number of eddies in the consensus, whether or not the page lists them
    survival: xr.DataArray  # the computed (member, lifetime) survival curves
    strong_eddies: StrongEddies | None  # the same of the strong eddies, if any was seen born
    consensus_options: Mapping[str, float]  # the consensus's options: `radius` in metres, and `min_probability`
    maps: Mapping[int, bytes]  # a WebP picture for each of some time steps
    summary: Sequence[str]  # the result in a few sentences
    commands: Sequence[str]  # the command lines that made the catalog
    story: DemoStory = DemoStory()
    title: str | None = None  # by default it names the record's span of time
    shapes: str = "outlines"  # the word for what the maps draw of each eddy: "outlines" or "circles"
    stands_alone: bool = False  # true if no CSV files are written beside the page


def render_report(contents: ReportContents, painter: MapPainter) -> str:
    """Return the report as HTML. `painter` drew the maps, and tells at which pixel each place lies."""
    catalog = contents.catalog
    mapped_steps = sorted(contents.maps)
    time_labels = times.labels(catalog["time"])
    amplitude_unit = eddies.amplitude_display_unit(catalog)
    statistics = overall_statistics(catalog, contents.survival, contents.strong_eddies, contents.reported_eddies.table)
    water = maps.water_mask(catalog.isel(time=mapped_steps), Grid.from_dataset(catalog))
    measured = inside.quantities_of(catalog)
    measured_charts = inside.charts_by_polarity(contents.reported_eddies.histories, measured)
    table = eddy_table(
        contents.reported_eddies.histories,
        dict(zip(catalog["time"].to_index(), time_labels)),
        amplitude_unit,
        measured,
        is_ensemble=catalog.sizes["member"] > 1,
    )
    parameters = {name: value for name, value in catalog.attrs.items() if name not in _NOT_PARAMETERS}
    parameters.update(contents.consensus_options)
    usual_title = f"{depth_in_words(catalog).capitalize() or 'Eddies'}, {times.describe_span(catalog['time'])}"
    return template("report.html").render(
        title=usual_title if contents.title is None else contents.title,
        method=catalog.attrs.get("method", ""),
        story=contents.story,
        data=_script_data(contents, painter, time_labels, amplitude_unit),
        maps=[(time_labels[step], contents.maps[step]) for step in mapped_steps],
        shapes=contents.shapes,
        radius_km=contents.consensus_options["radius"] / 1e3,
        has_unobserved="spread_ratio" in catalog.coords,
        land_map=painter.land_map(water),
        colour_bar_share=painter.colour_bar_share,
        table=table,
        eddy_count=contents.eddy_count,
        full_table="catalog.eddy.histories()" if contents.stands_alone else "histories.csv",
        headlines=statistics.headlines,
        charts={caption: as_png(chart, _CHART_DPI, crop=False) for caption, chart in statistics.charts.items()},
        measured_charts={caption: as_png(chart, _CHART_DPI, crop=False) for caption, chart in measured_charts.items()},
        summary=contents.summary,
        assumptions=[*describe(catalog)[:_MAX_LIST_ITEMS], _describe_tracking(catalog.attrs)],
        commands=[_shorten(command, _MAX_COMMAND_LENGTH) for command in contents.commands[-_MAX_LIST_ITEMS:]],
        parameters=sorted(parameters.items())[:_MAX_LIST_ITEMS],
    )


def _script_data(
    contents: ReportContents, painter: MapPainter, time_labels: list[str], amplitude_unit: eddies.AmplitudeUnit
) -> dict[str, Any]:
    """Return what the page's script draws from. The top of `page/report.js` says what each entry holds."""
    histories, table = contents.reported_eddies
    seconds = times.in_seconds(contents.catalog["time"])
    return {
        "labels": time_labels,
        "days": ((seconds - seconds[0]) / DAY).round(4).tolist(),
        "size": painter.size_in_pixels,
        "members": contents.catalog.sizes["member"],
        "minProbability": contents.consensus_options["min_probability"],
        "amplitudeUnit": amplitude_unit.name,
        "frames": [eddies.map_marks(table, step, painter) for step in sorted(contents.maps)],
        "eddies": eddies.time_series(table, histories["eddy_id"], painter, amplitude_unit),
    }


@functools.cache
def template(name: str) -> jinja2.Template:
    """Return a page's template, which escapes every value that is put into it."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("xeddy.plot.report", "page"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters |= {"png_url": _png_url, "webp_url": _webp_url, "shorten": _shorten}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.get_template(name)


def _describe_tracking(attrs: Mapping[Any, Any]) -> str:
    """Return a few sentences on how a catalog with these attributes was tracked."""
    if "linking" not in attrs:
        return "The tracks are those that the catalog came with."
    if attrs["max_gap"]:
        gaps = f"It may go unseen for {attrs['max_gap']} time step(s)"
    else:
        gaps = "Its track ends when it is first missed"
    return (
        f"Tracks are linked by {attrs['linking']} (linking). An eddy may move {attrs['max_distance'] / 1e3:g} km a day "
        f"(max_distance), or two cells in a time step if that is farther. {gaps} (max_gap)."
    )


def as_png(figure: Figure, dpi: int = 100, *, crop: bool = True) -> bytes:
    """Return the figure as the bytes of a PNG file. To `crop` its empty margins, it must be laid out once more."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, bbox_inches="tight" if crop else None)
    return buffer.getvalue()


def _shorten(value: object, max_length: int = _MAX_TEXT_LENGTH) -> str:
    """Return the value as text, cut off after `max_length` characters."""
    text = f"{value:.6g}" if isinstance(value, float) else str(value)
    return text if len(text) <= max_length else f"{text[:max_length]}…"


def _webp_url(webp: bytes) -> str:
    return f"data:image/webp;base64,{base64.b64encode(webp).decode()}"


def _png_url(png: bytes) -> str:
    """Return a data URL of the picture in 256 colours, which are enough for a chart and take a third of the room."""
    picture = Image.open(io.BytesIO(png)).convert("RGB")
    buffer = io.BytesIO()
    picture.quantize(256, dither=Image.Dither.NONE).save(buffer, "png")
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
