"""The eddies that the report's page can mark, list and show through time."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from xeddy.core.catalog import positions_in
from xeddy.plot.canvas import POLARITY_NAMES
from xeddy.plot.report_maps import Painter
from xeddy.statistics.consensus import Plan
from xeddy.statistics.histories import Span, in_order_of_id, summarize_spans
from xeddy.statistics.summary import Agreement

# These bound the page's size, whatever the record's length.
MOST_EDDIES, MOST_MARKS, MOST_POINTS, MOST_POINTS_OF_ONE = 1000, 1500, 50_000, 200


class Cell(NamedTuple):
    text: str
    order: float  # what its column sorts by


class Listing(NamedTuple):
    headings: list[str]
    rows: list[tuple[int, list[Cell]]]  # each eddy's id and cells


class Shown(NamedTuple):
    """What the page needs of a consensus."""

    histories: pd.DataFrame  # of the longest-lived eddies, longest first
    table: pd.DataFrame  # their rows, and all rows of the maps' times; each with its `step`


class Tabulated(NamedTuple):
    """What the tables, the summary and the report need of a whole consensus."""

    histories: pd.DataFrame  # a row for every eddy
    shown: Shown
    agreement: Agreement


def tabulate(plan: Plan, spans: Iterable[Span], mapped_steps: Sequence[int]) -> Tabulated:
    """Go through a consensus in order of time, and keep each eddy's history and the rows that the page shows."""
    histories = []
    shown = None
    rows = 0
    significant_rows = 0
    for ended in summarize_spans(plan, spans):
        histories.append(ended.histories)
        shown = choose_shown([ended] if shown is None else [shown, ended], mapped_steps)
        rows += len(ended.table)
        significant_rows += int(ended.table["significant"].sum())
    assert shown is not None
    return Tabulated(in_order_of_id(histories), shown, Agreement(plan.min_probability, rows, significant_rows))


def choose_shown(parts: Sequence[tuple[pd.DataFrame, pd.DataFrame]], steps: Sequence[int]) -> Shown:
    """From pairs of histories and their rows. An earlier choice may be one of them."""
    histories, table = (pd.concat(own) for own in zip(*parts))
    keys = [
        name for name in ("times", "significant_share", "mean_probability", "amplitude", "radius") if name in histories
    ]
    longest = histories.sort_values("eddy_id").sort_values(keys, ascending=False).head(MOST_EDDIES)
    return Shown(longest, table[table["eddy_id"].isin(longest["eddy_id"]) | table["step"].isin(steps)].sort_index())


def amplitude_scale(unit: str | None) -> tuple[float, str]:
    """The factor from a catalog's amplitude to the one shown, and that one's unit."""
    return (100.0, "cm") if unit == "m" else (1.0, unit or "1")


def listing(shown: pd.DataFrame, labels: dict[Any, str], amplitude_unit: str | None, *, has_members: bool) -> Listing:
    """`labels` holds each time as text."""
    order = {time: number for number, time in enumerate(labels)}
    columns = {
        "eddy": _numbers(shown["eddy_id"], ".0f"),
        "polarity": [Cell(POLARITY_NAMES[sign], sign) for sign in shown["polarity"]],
        "first seen": [Cell(labels[time], order[time]) for time in shown["first_time"]],
        "seen for (days)": _numbers(shown["duration"], ".4g"),
    }
    if has_members:
        columns["probability"] = _numbers(shown["mean_probability"], ".2f")
        columns["significant"] = _numbers(shown["significant_share"], ".0%")
    columns["radius (km)"] = _with_interval(shown, "radius", 1e-3, ".0f")
    if "amplitude" in shown:
        factor, unit = amplitude_scale(amplitude_unit)
        columns[f"amplitude ({unit})"] = _with_interval(shown, "amplitude", factor, ".1f" if unit == "cm" else ".3g")
    columns["lifetime (days)"] = [
        cell._replace(text=f"≥ {cell.text}") if share > 0.5 else cell
        for cell, share in zip(_with_interval(shown, "lifetime", 1, ".0f"), shown["censored_share"])
    ]
    columns["path (km)"] = _numbers(shown["distance"] / 1e3, ".0f")
    if "first_lon" in shown:
        columns |= {
            "first longitude": _numbers(shown["first_lon"], ".2f"),
            "first latitude": _numbers(shown["first_lat"], ".2f"),
        }
    else:
        columns |= {f"first {axis} (km)": _numbers(shown[f"first_{axis}"] / 1e3, ".0f") for axis in "xy"}
    return Listing(
        list(columns), [(int(name), list(cells)) for name, *cells in zip(shown["eddy_id"], *columns.values())]
    )


def _numbers(values: pd.Series, layout: str) -> list[Cell]:
    return [Cell(f"{value:{layout}}", value) if np.isfinite(value) else Cell("", 0) for value in values]


def _with_interval(shown: pd.DataFrame, name: str, factor: float, layout: str) -> list[Cell]:
    middles, lows, highs = (_numbers(shown[name + suffix] * factor, layout) for suffix in ("", "_q05", "_q95"))
    return [
        middle if low.text == high.text else middle._replace(text=f"{middle.text} ({low.text}\N{EN DASH}{high.text})")
        for middle, low, high in zip(middles, lows, highs)
    ]


def marks(table: pd.DataFrame, steps: Sequence[int], painter: Painter) -> list[dict[str, Any]]:
    """For each map: its eddies as rows of id, x, y, polarity, significance and probability, and their numbers."""
    result = []
    for step in steps:
        own = table[table["step"] == step]
        shown = own.sort_values(["significant", "probability", "radius"], ascending=False).head(MOST_MARKS)
        x, y = painter.place(positions_in(shown)).T
        columns = [_whole(values) for values in (shown["eddy_id"], x, y, shown["polarity"], shown["significant"])]
        rows = list(zip(*columns, _rounded(shown["probability"])))
        result.append({"step": step, "marks": rows, "eddies": len(own), "significant": int(own["significant"].sum())})
    return result


def series(table: pd.DataFrame, ids: pd.Series, painter: Painter, amplitude_unit: str | None) -> dict[int, Any]:
    """Each of these eddies through time, thinned where it is long."""
    table = table[table["eddy_id"].isin(ids)]
    x, y = painter.place(positions_in(table)).T
    columns = {
        "step": table["step"].to_numpy(),
        "x": x.round(1),
        "y": y.round(1),
        "probability": table["probability"].to_numpy(),
    }
    for name, factor in (("radius", 1e-3), ("amplitude", amplitude_scale(amplitude_unit)[0]), ("lifetime", 1)):
        columns |= {name + end: table[name + end].to_numpy() * factor for end in ("", "_q05", "_q95") if name in table}
    kept = min(1.0, MOST_POINTS / max(len(table), 1))
    result = {}
    for name, rows in table.groupby("eddy_id").indices.items():
        count = min(rows.size, max(2, round(kept * rows.size)), MOST_POINTS_OF_ONE)
        rows = rows[np.linspace(0, rows.size - 1, count).round().astype(int)]
        own = {key: (_whole if key == "step" else _rounded)(values[rows]) for key, values in columns.items()}
        result[int(name)] = own | {"polarity": int(table["polarity"].iloc[rows[0]])}
    return result


def _whole(values: Any) -> list[int]:
    return np.rint(np.nan_to_num(np.asarray(values, float))).astype(int).tolist()


def _rounded(values: Any) -> list[float]:
    return [float(f"{value:.4g}") for value in np.nan_to_num(np.asarray(values, float))]
